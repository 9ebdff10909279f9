"""Bring each source's geometry into the model's CRS."""

from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS
from pyproj.exceptions import ProjError

from epagis.building.reading.keys import get
from epagis.building.reading.rows import Rows
from epagis.errors import DataError, warn
from epagis.model.amounts import size_of
from epagis.model.cells import as_text
from epagis.model.plane import as_points
from epagis.model.units import Quantity

_DEGREE_FIELDS = (("lon", "lat"), ("long", "lat"), ("lng", "lat"), ("longitude", "latitude"))
COORDINATE_FIELDS = (("x", "y"), ("easting", "northing"), ("point_x", "point_y"), ("xcoord", "ycoord"), *_DEGREE_FIELDS)
_LOCAL = "Local grid"


def read_crs(value: object) -> CRS | None:
    """A CRS such as EPSG:32633, or a unit of length for a local grid that has none."""
    if value is None:
        return None
    if isinstance(value, str) and value.lower() in ("m", "ft", "us ft"):
        size = size_of(value, Quantity.LENGTH)
        return CRS(f'LOCAL_CS["{_LOCAL}",UNIT["{value}",{size!r}],AXIS["x",EAST],AXIS["y",NORTH]]')
    try:
        crs = CRS.from_user_input(value if isinstance(value, str | int | CRS) else "")
    except (ProjError, ValueError):
        crs = None
    if crs is None or not (crs.is_projected or crs.is_geographic or crs.is_engineering):
        raise DataError(f'{value!r:.80} is not a CRS. Give one such as "EPSG:32633", or "m" or "ft" for a local grid.')
    return crs


def is_local(crs: CRS | None) -> bool:
    return crs is not None and crs.name == _LOCAL


def model_crs(stated: object, pipes: gpd.GeoSeries, name: str, unit: str) -> CRS:
    """The recipe's CRS, or else that of the pipes, or else a local grid in the model's unit of length."""
    if crs := read_crs(stated) or pipes.crs:
        return crs
    left, bottom, right, top = pipes.total_bounds
    if max(abs(left), abs(right)) <= 180 and max(abs(bottom), abs(top)) <= 90 and max(right - left, top - bottom) < 3:
        raise DataError(f"'{name}' has no CRS, and looks to be in degrees. Say which, as in crs = \"EPSG:4326\".")
    message = f"'{name}' has no CRS, so its coordinates were taken to be in {unit}. State crs in the recipe."
    warn(message)
    return read_crs(unit)  # type: ignore[return-value]


def shapes_of(rows: Rows, keys: Mapping[str, Any]) -> gpd.GeoSeries | None:
    """The geometry of a layer, or of a table with coordinates or WKT; None for a table with neither."""
    frame, crs = rows.frame, read_crs(keys.get("crs"))
    stated = get(keys, "x", str), get(keys, "y", str)
    if any(stated) and not all(stated):
        raise DataError("Give both x and y, or neither.")
    if isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name and not any(stated):
        return frame.geometry.set_crs(crs, allow_override=True) if crs else frame.geometry
    pair = stated if all(stated) else next((pair for pair in COORDINATE_FIELDS if all(map(rows.find, pair))), None)
    if pair:
        xy = np.column_stack([rows.numbers(name) for name in pair])
        xy[(xy == 0).all(axis=1)] = np.nan  # where a billing system puts what it could not place
        in_degrees = tuple(name.lower() for name in pair) in _DEGREE_FIELDS
        return gpd.GeoSeries(as_points(xy), frame.index, crs=crs or ("EPSG:4326" if in_degrees else None))
    if name := rows.find("wkt") or rows.find("geometry"):
        text = as_text(frame[name]).fillna("POINT EMPTY").to_numpy(object)
        return gpd.GeoSeries(shapely.from_wkt(text, on_invalid="ignore"), frame.index, crs=crs)
    return None


def in_model_crs(shapes: gpd.GeoSeries, crs: CRS, name: str) -> gpd.GeoSeries:
    """A source with no CRS is taken to be in the model's."""
    if shapes.crs is None or shapes.crs == crs:
        placed = shapes.set_crs(crs, allow_override=True)
    elif is_local(crs):
        raise DataError(f"'{name}' is in {shapes.crs.name}, but the pipes have no CRS. State theirs, as crs.")
    else:
        try:
            placed = shapes.to_crs(crs)
        except ProjError:
            raise DataError(f"Cannot bring '{name}' from {shapes.crs.name} into {crs.name}. Check both.") from None
    reach = np.abs(shapely.get_coordinates(placed.to_numpy()))
    if (reach > ((400, 100) if crs.is_geographic else 1e10)).any():
        raise DataError(f"'{name}' has coordinates that do not fit {(shapes.crs or crs).name}. State its true crs.")
    return placed
