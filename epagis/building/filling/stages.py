"""What the connected layers still lack: lengths and sizes, then elevations and demands from the recipe's sources."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.building.connecting.junctions import are_linked
from epagis.building.connecting.stages import Layers
from epagis.building.filling.demands import demands_by_length, demands_from_areas, demands_from_points
from epagis.building.filling.elevations import elevations_from_raster, elevations_from_z
from epagis.building.reading.assets import Loader
from epagis.building.reading.filters import matching
from epagis.building.reading.keys import get, refuse_unknown, within
from epagis.building.reading.rows import Rows
from epagis.building.recipe import Entry
from epagis.building.repairs import repairs_of
from epagis.errors import DataError
from epagis.model.amounts import amount, metres, size_of, to_model_units
from epagis.model.cells import TEXT
from epagis.model.conform import conform
from epagis.model.measure import ground_lengths
from epagis.model.units import Quantity

_HEIGHTS_FROM = ("source", "z", "value")


def fill_sizes(layers: Layers, unit: str) -> None:
    """Measure the pipes that have no length, and give a valve with no diameter that of the pipes it joins."""
    pipes, valves = layers["pipes"], layers["valves"]
    measured = pd.Series(ground_lengths(pipes.geometry) / size_of(unit, Quantity.LENGTH), pipes.index).round(4)
    pipes["length"] = pipes["length"].where(pipes["length"] > 0, measured) if "length" in pipes else measured
    if len(valves):
        widest = pd.concat(pipes.set_index(end)["diameter"] for end in ("node1", "node2")).groupby(level=0).max()
        beside = pd.concat([valves[end].map(widest) for end in ("node1", "node2")], axis=1).min(axis=1)
        valves["diameter"] = valves["diameter"].fillna(beside) if "diameter" in valves else beside


def fill_junctions(layers: Layers, loader: Loader) -> None:
    """A `[junctions]` with no source gives its values to every junction that has none."""
    junctions = layers["junctions"]
    for entry in loader.mapper.recipe.entries("junctions"):
        if "source" not in entry.keys:
            with within(entry.place):
                rows = Rows(junctions[["dc_id"]], "the junctions, which have no source", junctions.index)
                for name, values in loader.mapped("junctions", rows, entry.keys).items():
                    junctions[name] = junctions[name].fillna(values) if name in junctions else values
    loader.mapper.notes.clear()


def fill_elevations(layers: Layers, drawn: Layers, loader: Loader, tolerance: float) -> None:
    """Each source in turn gives elevations to the junctions and tanks that have none yet."""
    entries = loader.mapper.recipe.entries("elevations")
    for name in ("junctions", "tanks"):
        nodes = layers[name]
        heights = nodes["elevation"].copy() if "elevation" in nodes else pd.Series(np.nan, nodes.index)
        for entry in entries:
            with within(entry.place):
                heights = heights.fillna(_heights(entry.keys, nodes[heights.isna()], drawn, name, loader, tolerance))
        nodes["elevation"] = heights


def report_missing_elevations(layers: Layers, loader: Loader) -> None:
    """A recipe that gives no elevations at all gets one warning instead."""
    for name in ("junctions", "tanks"):
        missing = layers[name]["elevation"].isna()
        if loader.mapper.recipe.entries("elevations") or not missing.all():
            loader.repairs.append(repairs_of("no-elevation", layers[name][missing], layer=name))


def _heights(
    keys: dict[str, Any], nodes: gpd.GeoDataFrame, drawn: Layers, layer: str, loader: Loader, tolerance: float
) -> pd.Series:
    refuse_unknown(keys, (*_HEIGHTS_FROM, "unit", "band", "offset"))
    units, unit = loader.mapper.units, get(keys, "unit", str)
    if sum(keys.get(key, False) is not False for key in _HEIGHTS_FROM) != 1:
        raise DataError('Give one of source = "dem.tif", z = true or value = 100.')
    if "source" in keys:
        path, band = loader.mapper.recipe.path(get(keys, "source", str, "")), get(keys, "band", int, 1)
        heights = elevations_from_raster(nodes, path, unit=unit, to=units.label(Quantity.LENGTH), band=band)
    elif get(keys, "z", bool):
        if unit is None:
            raise DataError('Say what unit Z is in: unit = "m" or unit = "ft".')
        heights = pd.Series(np.nan, nodes.index)
        for name in (layer, "pipes"):  # a surveyed point outranks the pipe through it
            heights = heights.fillna(elevations_from_z(nodes, drawn[name], reach=max(2 * tolerance, 0.01)))
        heights *= to_model_units(unit, Quantity.LENGTH, units)
    else:
        value = f"{keys.get('value')} {unit}" if unit else keys.get("value")
        heights = pd.Series(amount(value, Quantity.LENGTH, units), nodes.index)
    offset = amount(keys.get("offset", 0), Quantity.LENGTH, units)
    return (heights + (offset if layer == "junctions" else 0)).round(3)


def allocate_demands(layers: Layers, loader: Loader) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Put each junction's first demand in its layer. Gives the further ones, and the totals read and allocated."""
    tables, totals = [], []
    for entry in loader.mapper.recipe.entries("demands"):
        items = loader.entry("demands", entry) if "source" in entry.keys else None
        with within(entry.place):
            table, given = _allocated(entry, items, layers, loader)
        tables.append(table)
        placed = table.groupby(table["demand_category"].fillna(""))["demand"].sum()
        totals.append(pd.DataFrame({"given": given, "allocated": placed}).fillna(0.0))
    junctions = layers["junctions"] = conform(layers["junctions"], "junctions")
    if own := junctions["demand"].sum():
        totals.append(pd.DataFrame({"given": own, "allocated": own}, ["at junctions"]))
    summed = pd.concat(totals).groupby(level=0).sum() if totals else pd.DataFrame(columns=["given", "allocated"])
    if not tables:
        return pd.DataFrame(), summed

    columns = ["pattern", "demand_category"]
    table = pd.concat(tables).groupby(["dc_id", *columns], dropna=False, as_index=False, sort=False).sum()
    rows = pd.Index(junctions["dc_id"]).get_indexer(table["dc_id"])
    first = ~table["dc_id"].duplicated().to_numpy() & (junctions["demand"].to_numpy()[rows] == 0)
    for name in ("demand", *columns):
        junctions.loc[junctions.index[rows[first]], name] = table[name].to_numpy()[first]
    further = table[~first].iloc[np.argsort(rows[~first], kind="stable")]
    return further[["dc_id", "demand", *columns]].reset_index(drop=True), summed


def _allocated(
    entry: Entry, items: gpd.GeoDataFrame | None, layers: Layers, loader: Loader
) -> tuple[pd.DataFrame, pd.Series]:
    """The demands of one entry by junction, and what it gave by category."""
    keys, units = entry.keys, loader.mapper.units
    pipes, junctions = layers["pipes"], layers["junctions"]
    if condition := get(keys, "pipes", str):
        pipes = pipes[matching(Rows(pipes, "the pipes", pipes.index), condition)]
        if pipes.empty:
            raise DataError(f'No pipe meets "{condition}", so nothing can take the demand.')
        junctions = junctions[are_linked(junctions, pipes)]
    total = amount(keys["total"], Quantity.FLOW, units) if "total" in keys else None
    if (by := get(keys, "by", str)) not in (None, "area", "length"):
        raise DataError(f'by must be "area" or "length", not {by!r}.')
    if items is None:
        refuse_unknown(keys, ("source", "total", "by", "pipes", "pattern", "category"))
        if total is None or by == "area":
            raise DataError('Give a source, or a demand to spread by length of pipe, such as total = "5 L/s".')
        category = get(keys, "category", str, "")
        labels = {"pattern": get(keys, "pattern", str), "demand_category": category or None}
        table = demands_by_length(total, pipes, junctions).assign(**labels).astype(dict.fromkeys(labels, TEXT))
        return table, pd.Series({category: total})

    if total is not None:
        if not items["demand"].sum() > 0:
            raise DataError("The demands do not add up to more than 0, so they cannot be scaled to the total.")
        items["demand"] *= total / items["demand"].sum()
    if (shapely.get_dimensions(items.geometry.to_numpy()) == 2).any():
        table, repairs = demands_from_areas(items, junctions, pipes=pipes if by == "length" else None)
    elif by:
        raise DataError("by is for polygons, and this source has none. Remove it.")
    else:
        reach = metres(keys["reach"], units.label(Quantity.LENGTH)) if "reach" in keys else None
        table, repairs = demands_from_points(items, pipes, junctions, reach=reach)
    loader.repairs.append(repairs)
    categories = items["category"].fillna("") if "category" in items else pd.Series("", items.index)
    return table, items["demand"].groupby(categories).sum()
