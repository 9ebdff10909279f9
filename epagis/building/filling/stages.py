"""What the connected layers still lack: lengths and sizes, the junctions' values, and demands."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.building.connecting.ids import with_sound_ids
from epagis.building.connecting.junctions import are_linked
from epagis.building.connecting.stages import Layers
from epagis.building.connecting.twins import DEMAND_COLUMNS, Twins
from epagis.building.filling.customers import customers_of, odd_readings
from epagis.building.filling.demands import (
    allocate_meters,
    demands_by_length,
    demands_from_areas,
    shares_by_length,
    spread_in_areas,
)
from epagis.building.reading.assets import Loader, stacked
from epagis.building.reading.filters import matching
from epagis.building.reading.keys import get, refuse_unknown, within
from epagis.building.reading.rows import Rows
from epagis.building.recipe import Entry
from epagis.errors import DataError
from epagis.model.amounts import amount, metres, size_of
from epagis.model.cells import TEXT
from epagis.model.conform import conform
from epagis.model.measure import ground_lengths
from epagis.model.units import Quantity

_SHORTEST = 0.0001  # the last decimal that a length keeps


class _Allocated(NamedTuple):
    """One entry's demands by junction, and what it gave by category. `spread` is by the pipes' index."""

    demands: pd.DataFrame
    given: pd.Series
    spread: pd.Series | None = None
    customers: gpd.GeoDataFrame | None = None


def fill_sizes(layers: Layers, unit: str) -> pd.Series:
    """Measure the pipes that have no length, and give their IDs. A valve with no diameter takes that of its pipes."""
    pipes, valves = layers["pipes"], layers["valves"]
    measured = pd.Series(ground_lengths(pipes.geometry) / size_of(unit, Quantity.LENGTH), pipes.index).round(4)
    measured = measured.clip(lower=_SHORTEST)
    stated = pipes["length"].where(pipes["length"] > 0) if "length" in pipes else measured * np.nan
    pipes["length"] = stated.fillna(measured)
    if len(valves):
        widest = pd.concat(pipes.set_index(end)["diameter"] for end in ("node1", "node2")).groupby(level=0).max()
        beside = pd.concat([valves[end].map(widest) for end in ("node1", "node2")], axis=1).min(axis=1)
        valves["diameter"] = valves["diameter"].fillna(beside) if "diameter" in valves else beside
    return pipes["dc_id"][stated.isna()]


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


def allocate_demands(layers: Layers, loader: Loader, twins: Twins) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Put each junction's first demand in its layer. Gives the further ones, and the totals read and allocated."""
    tables, totals, customers, taken = [], [], [], set[str]()
    pipes = layers["pipes"] = layers["pipes"].reset_index(drop=True)
    spread = pd.Series(0.0, pipes.index)
    for entry in loader.mapper.recipe.entries("demands"):
        items = loader.entry("demands", entry) if "source" in entry.keys else None
        if items is not None:
            items = with_sound_ids({"customers": items}, taken)[0]["customers"]
            taken.update(items["dc_id"].to_numpy(object))
            items = loader.corrected_again("demands", items).reset_index(drop=True)
            if "node" in items:
                items["node"] = items["node"].map(twins.became).astype(TEXT).fillna(items["node"])
        with within(entry.place):
            table, given, along, metered = allocated(entry, items, layers, loader)
        tables.append(table)
        spread = spread if along is None else spread.add(along, fill_value=0)
        customers += [] if metered is None or metered.empty else [metered]
        placed = table.groupby(table["demand_category"].fillna(""))["demand"].sum()
        totals.append(pd.DataFrame({"given": given, "allocated": placed}).fillna(0.0))
    junctions = layers["junctions"] = conform(layers["junctions"], "junctions")
    if spread.any():
        pipes["spread_demand"] = spread
    if customers:
        layers["customers"] = stacked(customers)
    of_twins = twins.demands[twins.demands["dc_id"].isin(junctions["dc_id"])] if len(twins.demands) else twins.demands
    tables += [of_twins] if len(of_twins) else []
    if own := junctions["demand"].sum() + of_twins["demand"].sum():
        totals.append(pd.DataFrame({"given": own, "allocated": own}, ["at junctions"]))
    summed = pd.concat(totals).groupby(level=0).sum() if totals else pd.DataFrame(columns=["given", "allocated"])
    if not tables:
        return pd.DataFrame(columns=DEMAND_COLUMNS), summed
    return put_first_demands(junctions, tables), summed


def put_first_demands(junctions: gpd.GeoDataFrame, tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Each junction that has no demand takes its first one from the tables. Gives the further ones."""
    columns = ["pattern", "demand_category"]
    table = pd.concat(tables).groupby(["dc_id", *columns], dropna=False, as_index=False, sort=False).sum()
    rows = pd.Index(junctions["dc_id"]).get_indexer(table["dc_id"])
    first = ~table["dc_id"].duplicated().to_numpy() & (junctions["demand"].to_numpy()[rows] == 0)
    for name in ("demand", *columns):
        junctions.loc[junctions.index[rows[first]], name] = table[name].to_numpy()[first]
    further: pd.DataFrame = table[~first].iloc[np.argsort(rows[~first], kind="stable")]
    return further[["dc_id", "demand", *columns]].reset_index(drop=True)


def allocated(entry: Entry, items: gpd.GeoDataFrame | None, layers: Layers, loader: Loader) -> _Allocated:
    keys, units = entry.keys, loader.mapper.units
    pipes, junctions = layers["pipes"], layers["junctions"]
    if condition := get(keys, "pipes", str):
        pipes = pipes[matching(Rows(pipes, "the pipes", pipes.index), condition)]
        if pipes.empty:
            raise DataError(f'No pipe meets "{condition}", so nothing can take the demand.')
        junctions = junctions[are_linked(junctions, pipes)]
    total = amount(keys["total"], Quantity.FLOW, units) if "total" in keys else None
    if (by := get(keys, "by", str)) not in (None, "area", "length", "place"):
        raise DataError(f'by must be "area", "length" or "place", not {by!r}.')
    if items is None:
        refuse_unknown(keys, ("source", "total", "by", "pipes", "pattern", "category"))
        if total is None or by in ("area", "place"):
            raise DataError('Give a source, or a demand to spread by length of pipe, such as total = "5 L/s".')
        category = get(keys, "category", str, "")
        labels = {"pattern": get(keys, "pattern", str), "demand_category": category or None}
        table = demands_by_length(total, pipes, junctions).assign(**labels).astype(dict.fromkeys(labels, TEXT))
        return _Allocated(table, pd.Series({category: total}), shares_by_length(total, pipes, junctions))

    areas = (shapely.get_dimensions(items.geometry.to_numpy()) == 2).any()
    loader.repairs.append(odd_readings(items, units, compared=not areas))
    if total is not None:
        if not items["demand"].sum() > 0:
            raise DataError("The demands do not add up to more than 0, so they cannot be scaled to the total.")
        items["demand"] *= total / items["demand"].sum()
    spread = customers = None
    if by and areas == (by == "place"):
        raise DataError(f'by = "{by}" is for {"points" if areas else "polygons"}, and this source has none. Remove it.')
    if areas and by == "length":
        table, repairs, spread = spread_in_areas(items, junctions, pipes)
    elif areas:
        table, repairs = demands_from_areas(items, junctions)
    else:
        reach = metres(keys["reach"], units.label(Quantity.LENGTH)) if "reach" in keys else None
        table, repairs, places, pipe_ids, nodes = allocate_meters(items, pipes, junctions, reach, at_place=bool(by))
        customers = customers_of(items, places, pipe_ids, nodes)
    loader.repairs.append(repairs)
    categories = items["category"].fillna("") if "category" in items else pd.Series("", items.index)
    return _Allocated(table, items["demand"].groupby(categories).sum(), spread, customers)
