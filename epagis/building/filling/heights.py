"""The `[[elevations]]` of a recipe, for the nodes and for the ground between them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.building.connecting.stages import Layers
from epagis.building.filling.elevations import elevations_from_raster, elevations_from_z
from epagis.building.filling.surfaces import Surface, along_links
from epagis.building.reading.assets import Loader
from epagis.building.reading.keys import get, refuse_unknown, within
from epagis.building.reading.rows import SOURCE_KEYS
from epagis.building.reading.stand_ins import ABOVE_GROUND
from epagis.building.repairs import repairs_of
from epagis.errors import DataError
from epagis.model.amounts import amount, metres, size_of, to_model_units
from epagis.model.plane import Plane, as_points
from epagis.model.rows import rows_of
from epagis.model.schema import COLUMNS, LINK_LAYERS, NODE_LAYERS
from epagis.model.units import Quantity

_VECTOR_KEYS = ("field", "blank", "where", "crs", "x", "y", "reach", *SOURCE_KEYS)
_SURFACE_REACH = "100 m"
_BESIDE = 2.0  # metres of pipe between an asset and a junction that takes its elevation
_SPACING = 25.0  # metres between the places where the ground along a main is read
_LEAST_RISE = 2.0  # metres above the straight line between a main's ends, for a high point


@dataclass(frozen=True)
class HeightSource:
    """`at` gives heights for the points of a layer. It is None for interpolation along the pipes."""

    place: str
    at: Callable[[gpd.GeoDataFrame, str], pd.Series] | None
    offset: float
    has_relief: bool = True

    def heights(self, points: gpd.GeoDataFrame, layer: str) -> pd.Series:
        assert self.at is not None
        with within(self.place):
            return (self.at(points, layer) + (self.offset if layer == "junctions" else 0)).round(3)


def height_sources(drawn: Layers, loader: Loader, tolerance: float) -> list[HeightSource]:
    """The recipe's sources, in its order."""
    entries = loader.mapper.recipe.entries("elevations")
    return [height_source(entry.place, entry.keys, drawn, loader, tolerance) for entry in entries]


def height_source(place: str, keys: dict[str, Any], drawn: Layers, loader: Loader, tolerance: float) -> HeightSource:
    with within(place):
        return HeightSource(place, *_source(keys, drawn, loader, tolerance))


def fill_elevations(layers: Layers, sources: list[HeightSource], loader: Loader) -> None:
    """Each source in turn gives elevations to the nodes that have none yet."""
    reservoirs = layers["reservoirs"]
    names = ["junctions", "tanks", *(["reservoirs"] if ABOVE_GROUND in reservoirs else [])]
    for name in names:
        layers[name]["elevation"] = layers[name].get("elevation", np.nan)
    for source in sources:
        if source.at is None:
            _interpolate(layers, names, loader)
            continue
        for name in names:
            nodes = layers[name]
            nodes["elevation"] = nodes["elevation"].fillna(source.heights(nodes[nodes["elevation"].isna()], name))
    if ABOVE_GROUND in reservoirs:
        level = reservoirs["elevation"] + reservoirs[ABOVE_GROUND]
        reservoirs["head"] = reservoirs["head"].fillna(level) if "head" in reservoirs else level


def read_ground(layers: Layers, sources: list[HeightSource], unit: str) -> None:
    """Find the high points of the mains, and the elevation of each customer."""
    if not (relief := [source for source in sources if source.has_relief]):
        return
    layers["high_points"] = _high_points(layers["pipes"], relief, _LEAST_RISE / size_of(unit, Quantity.LENGTH))
    if (customers := layers.get("customers")) is not None:
        for source in relief:
            found = source.heights(customers[customers["elevation"].isna()], "customers")
            customers["elevation"] = customers["elevation"].fillna(found)


def take_from_assets(layers: Layers, unit: str) -> None:
    """A junction that still has no elevation takes that of the pump, valve, tank or reservoir beside it."""
    junctions, pipes = layers["junctions"], layers["pipes"]
    if junctions["elevation"].notna().all():
        return
    offers = [
        layers[name].set_index(end)["elevation"]
        for name in ("pumps", "valves")
        for end in ("node1", "node2")
        if len(layers[name]) and "elevation" in layers[name]
    ]
    beside = pipes[pipes["length"] * size_of(unit, Quantity.LENGTH) <= _BESIDE]
    for name in (name for name in ("tanks", "reservoirs") if "elevation" in layers[name]):
        heights = layers[name].set_index("dc_id")["elevation"]
        connectors = pipes[pipes["asset_id"].isna() & pipes["dc_id"].str.contains("-link")]
        for links, near, far in (
            (beside, "node1", "node2"),
            (beside, "node2", "node1"),
            (connectors, "node1", "node2"),
        ):
            offers.append(pd.Series(links[near].map(heights).to_numpy(float), links[far]))
    if offers:
        offered = pd.concat([offer.astype(float) for offer in offers]).groupby(level=0).first()
        junctions["elevation"] = junctions["elevation"].fillna(junctions["dc_id"].map(offered).astype(float))


def report_missing_elevations(layers: Layers, loader: Loader) -> None:
    """A recipe that gives no elevations at all gets one warning instead."""
    for name in ("junctions", "tanks"):
        missing = layers[name]["elevation"].isna()
        if loader.mapper.recipe.entries("elevations") or not missing.all():
            loader.repairs.append(repairs_of("no-elevation", layers[name][missing], layer=name))
    if ABOVE_GROUND in (reservoirs := layers["reservoirs"]):
        loader.repairs.append(repairs_of("no-elevation", reservoirs[reservoirs["head"].isna()], layer="reservoirs"))


def _source(
    keys: dict[str, Any], drawn: Layers, loader: Loader, tolerance: float
) -> tuple[Callable[[gpd.GeoDataFrame, str], pd.Series] | None, float, bool]:
    vector = "source" in keys and ("field" in keys or keys.get("z") is True)
    further = _VECTOR_KEYS if vector else ("band", "field")
    refuse_unknown(keys, ("source", "z", "value", "along_pipes", "unit", "offset", *further))
    units, unit = loader.mapper.units, get(keys, "unit", str)
    kinds = ("field", "z", "value", "along_pipes") if vector else ("source", "z", "value", "along_pipes")
    if sum(keys.get(key, False) is not False for key in kinds) != 1:
        raise DataError(
            'Give one of source = "dem.tif", source with field = "HEIGHT", z = true, along_pipes = true or value = 100.'
        )
    offset = amount(keys.get("offset", 0), Quantity.LENGTH, units)
    if get(keys, "along_pipes", bool):
        return None, offset, False
    if "value" in keys:
        value = amount(f"{keys['value']} {unit}" if unit else keys["value"], Quantity.LENGTH, units)
        return lambda nodes, _: pd.Series(value, nodes.index), offset, False
    if "source" in keys and not vector:
        path, band = loader.mapper.recipe.path(get(keys, "source", str, "")), get(keys, "band", int, 1)
        to = units.label(Quantity.LENGTH)
        return lambda nodes, _: elevations_from_raster(nodes, path, unit=unit, to=to, band=band), offset, True
    if unit is None:
        raise DataError(f'Say what unit {keys.get("field", "Z")} is in: unit = "m" or unit = "ft".')
    factor = to_model_units(unit, Quantity.LENGTH, units)
    if vector:
        rows, shapes = loader.placed_rows(keys)
        spec = {key: keys[key] for key in ("field", "blank") if key in keys}
        values = loader.mapper.column(rows, COLUMNS["junctions"]["elevation"], spec) if "field" in keys else None
        surface = Surface(shapes, values, drawn["pipes"])
        reach = metres(keys.get("reach", _SURFACE_REACH), units.label(Quantity.LENGTH))
        return lambda nodes, _: surface.at(nodes, reach) * factor, offset, True

    def from_z(nodes: gpd.GeoDataFrame, layer: str) -> pd.Series:
        heights = pd.Series(np.nan, nodes.index)
        for name in (layer, "pipes") if layer in drawn else ():  # a surveyed point outranks the pipe through it
            heights = heights.fillna(elevations_from_z(nodes, drawn[name], reach=max(2 * tolerance, 0.01)))
        return heights * factor

    return from_z, offset, True


def _interpolate(layers: Layers, names: list[str], loader: Loader) -> None:
    take_from_assets(layers, loader.mapper.units.label(Quantity.LENGTH))
    nodes = pd.concat([layers[name].reindex(columns=["dc_id", "elevation"]) for name in NODE_LAYERS])
    links = pd.concat([layers[name].reindex(columns=["node1", "node2", "length"]) for name in LINK_LAYERS])
    ends = np.column_stack([rows_of(links[end], nodes["dc_id"]) for end in ("node1", "node2")])
    lengths = pd.to_numeric(links["length"], errors="coerce").fillna(1).to_numpy(float)
    filled = pd.Series(along_links(nodes["elevation"].to_numpy(float), ends, lengths).round(3), nodes["dc_id"])
    for name in (name for name in names if len(layers[name])):
        frame = layers[name]
        blank = frame["elevation"].isna()
        frame["elevation"] = frame["elevation"].fillna(frame["dc_id"].map(filled))
        loader.repairs.append(repairs_of("elevation-estimated", frame[blank & frame["elevation"].notna()], layer=name))


def _high_points(pipes: gpd.GeoDataFrame, sources: list[HeightSource], least_rise: float) -> gpd.GeoDataFrame:
    """On each main, the highest place and the one that stands furthest above the line between its ends.

    The hydraulic grade is straight along a pipe, so the pressure can only be lower than at both ends at such a rise.
    """
    plane = Plane.of(pipes)
    xy, pipe = shapely.get_coordinates(shapely.segmentize(plane.shapes(pipes), _SPACING), return_index=True)
    points = gpd.GeoDataFrame(geometry=as_points(xy / (plane.x, plane.y)), crs=pipes.crs)
    heights = pd.Series(np.nan, points.index)
    for source in sources:
        heights = heights.fillna(source.heights(points[heights.isna()], "junctions"))
    z, along = heights.to_numpy(), np.r_[0, np.cumsum(np.hypot(*np.diff(xy, axis=0).T))]
    first, last = np.searchsorted(pipe, pipe), np.searchsorted(pipe, pipe, "right") - 1
    position = (along - along[first]) / np.maximum(along[last] - along[first], 1e-9)
    profile = pd.DataFrame({"pipe": pipe, "z": z, "rise": z - z[first] - position * (z[last] - z[first])})
    by_pipe = profile[profile["rise"] >= least_rise].groupby("pipe")
    top = by_pipe["z"].idxmax().to_numpy(int)
    top = top[z[top] > np.maximum(z[first], z[last])[top]]
    rows = np.union1d(by_pipe["rise"].idxmax().to_numpy(int), top)
    hosts = pipes["dc_id"].iloc[pipe[rows]].reset_index(drop=True)
    names = hosts + "-high" + hosts.duplicated().map({True: "2", False: ""}).astype(hosts.dtype)
    columns = {"dc_id": names, "pipe": hosts, "position": position[rows], "elevation": z[rows]}
    return gpd.GeoDataFrame(columns, geometry=points.geometry.array[rows])
