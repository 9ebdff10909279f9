"""Settle the one CRS of a model whose layers may have several, or none."""

from collections.abc import Mapping
from typing import cast

import geopandas as gpd
import pandas as pd
from pyproj import CRS

from epagis.errors import DataError, option, some_of
from epagis.formats.sources import LayerInfo
from epagis.model.measure import as_crs
from epagis.model.schema import LAYERS
from epagis.model.shapes import with_crs

_LONGITUDE_AND_LATITUDE = "EPSG:4326"


def in_one_crs(
    frames: Mapping[str, pd.DataFrame],
    layers: Mapping[str, LayerInfo],
    given: CRS | None,
    recorded: str | None,
    notes: list[str],
) -> tuple[dict[str, pd.DataFrame], CRS | None]:
    """The frames, of which those that stated no CRS now have one, and the CRS to bring them all to: the pipes'."""
    drawn = {role: frame for role, frame in frames.items() if isinstance(frame, gpd.GeoDataFrame)}
    stated = {role: _stated(frame, layers[role], given) for role, frame in drawn.items()}
    exact = as_crs(recorded) if recorded else None
    if exact is not None:
        stated = {role: exact if crs is None or _same(crs, exact) else crs for role, crs in stated.items()}
    filled = [role for role in ("pipes", *LAYERS) if role in drawn and len(drawn[role])] or list(drawn)
    known = [crs for role in filled if (crs := stated[role]) is not None]
    unstated = [role for role in dict.fromkeys(filled) if stated[role] is None]
    if given is not None and known and not unstated and not any(_same(crs, given) for crs in known):
        raise DataError(
            f"The layers say that they are in {known[0].name}, not {given.name}. To reproject them, convert them with "
            f"{option('to_crs')}. If they are wrong, assign the right CRS to them in a GIS."
        )
    common = given or next(iter(known), None)
    if common is None:
        return dict(frames) | {role: with_crs(frame, None) for role, frame in drawn.items()}, None
    if unstated and given is None:
        names = some_of(layers[role].name for role in unstated)
        notes.append(f"The layers {names} have no CRS, and were taken to be in {common.name} like the others.")
    crss = {role: common if crs is None or _same(crs, common) else crs for role, crs in stated.items()}
    if moved := [layers[role].name for role, crs in crss.items() if crs is not common and len(drawn[role])]:
        notes.append(f"The layers {some_of(moved)} were reprojected to {common.name}.")
    for role, frame in drawn.items():
        cast("gpd.array.GeometryArray", frame.geometry.array).crs = crss[role]
    return dict(frames), common


def brought_to(frame: pd.DataFrame, crs: CRS | None) -> pd.DataFrame:
    """A layer that is no part of the model, in the model's CRS."""
    if crs is None or not isinstance(frame, gpd.GeoDataFrame):
        return frame
    return frame.set_crs(crs, allow_override=True) if frame.crs is None or _same(frame.crs, crs) else frame.to_crs(crs)


def _stated(frame: gpd.GeoDataFrame, layer: LayerInfo, given: CRS | None) -> CRS | None:
    """GeoJSON that names no CRS is read as degrees, which the user may know better."""
    crs = frame.crs
    if crs is None or crs.name.startswith("Undefined"):
        return None
    assumed = layer.file.suffix.lower().endswith("json") and given is not None
    return None if assumed and crs.equals(_LONGITUDE_AND_LATITUDE, ignore_axis_order=True) else crs


def _same(one: CRS, other: CRS) -> bool:
    """Equal, or as equal as a .prj can show."""
    if one.equals(other, ignore_axis_order=True):
        return True
    try:
        return CRS(other.to_wkt("WKT1_ESRI")).equals(CRS(one.to_wkt("WKT1_ESRI")))
    except RuntimeError:  # pyproj's errors
        return False
