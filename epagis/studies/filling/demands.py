"""The demands of a model's junctions, from meters, houses or polygons."""

from typing import Any, Literal, TypeAlias, get_args

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.building.connecting.ids import with_sound_ids
from epagis.building.connecting.junctions import are_linked
from epagis.building.connecting.twins import DEMAND_COLUMNS
from epagis.building.filling.stages import allocated, put_first_demands
from epagis.building.reading.assets import stacked
from epagis.building.reading.rows import Rows
from epagis.building.reading.stand_ins import SOURCE_ROW
from epagis.building.recipe import Entry
from epagis.errors import DataError, UsageError, counted, option, some_of
from epagis.model.amounts import amount, to_model_units
from epagis.model.cells import TEXT, as_number, as_text
from epagis.model.column_names import declared_fields, declared_numbers, declared_text
from epagis.model.customer_lines import customer_lines
from epagis.model.network import Network, units_of
from epagis.model.pipe_points import PipePoints
from epagis.model.plane import in_crs_of
from epagis.model.schema import TIED_COLUMNS
from epagis.model.units import Quantity
from epagis.studies.answer import Answer, MapView, make_answer, study
from epagis.studies.cautions import cautions
from epagis.studies.filling.shared import (
    Ids,
    chosen_rows,
    loader_for,
    repair_cautions,
    rows_of_source,
    to_change,
    with_fields_set_aside,
)

Replace: TypeAlias = Literal["category", "all", "nothing"]


@study("Fill in demands")
def fill_demands(
    network: Network,
    source: gpd.GeoDataFrame,
    *,
    field: str | None = None,
    unit: str | None = None,
    each: float | str | None = None,
    total: float | str | None = None,
    category: str | None = None,
    pattern: str | None = None,
    replace: Replace = "category",
    junctions: Ids = None,
    pipes: Ids = None,
    by: Literal["area", "length"] | None = None,
    reach: float | str | None = None,
    id_field: str | None = None,
) -> Answer:
    """Give junctions their demands from meters, houses or polygons.

    Parameters
    ----------
    network
        The model, which is left as it is.
    source
        Points or polygons, in any CRS.
    field, unit
        The field of each feature's demand, and its unit, such as ``"m3/yr"``. With `each` or `total`, the field is a
        count or a weight, such as the number of people, and has no unit.
    each
        The demand of one feature, or of one of what `field` counts, such as ``"150 L/d"``.
    total
        Scale the new demands of the chosen junctions to this sum.
    category, pattern
        Those of the new demands.
    replace
        Which demands of the chosen junctions are replaced: those of this `category`, `all`, or `nothing`. Inflows stay.
    junctions
        The IDs of those to change. Each gets what it would get if all were chosen.
    pipes
        The IDs of the pipes that supply customers. By default, all.
    by
        Whether a polygon is shared by the `area` nearest to each junction, or by the `length` of the pipes in it.
    reach
        How far from a pipe a point may be. By default, any distance.
    id_field
        The field that names each customer.

    Returns
    -------
    Answer
        Its `network` is the changed model. Points become its customers.

    Raises
    ------
    DataError
        A field, an ID or the pattern is unknown, or no demand reaches the junctions.
    UsageError
        The arguments do not say how much each feature takes.

    Examples
    --------
    >>> import geopandas as gpd
    >>> town = epagis.read("town.inp")
    >>> houses = gpd.GeoDataFrame(geometry=town.pipes.interpolate(0.3, normalized=True))
    >>> epagis.fill_demands(town, houses, total=20, replace="all").summary["Demand now"]
    '20 L/s'
    """
    changed, units = to_change(network), units_of(network)
    if replace not in get_args(Replace):
        raise UsageError(f"{option('replace')} must be one of {', '.join(get_args(Replace))}, not {replace!r}.")
    if pattern and pattern not in set(changed.patterns["dc_id"]):
        raise DataError(f"The model has no pattern '{pattern}'. Add it first, or leave out {option('pattern')}.")
    chosen = chosen_rows(changed.junctions, junctions, "junctions")
    serving = changed.pipes[chosen_rows(changed.pipes, pipes, "pipes")]
    rows = rows_of_source(source, changed)
    demand = _demands(rows, changed, field, unit, each, total)
    items = _items(rows, changed, demand, id_field, category=category, pattern=pattern)

    loader, keys = loader_for(changed), {name: value for name, value in {"by": by, "reach": reach}.items() if value}
    layers = {"pipes": serving, "junctions": changed.junctions[are_linked(changed.junctions, serving)]}
    table, _, spread, customers = allocated(Entry("", keys), items, layers, loader)
    table = table[table["dc_id"].isin(changed.junctions["dc_id"][chosen])]
    if not (placed := table["demand"].sum()) > 0:
        raise DataError("No demand reaches these junctions. Check the layer, its field, and what is selected.")
    factor = 1.0 if total is None else amount(total, Quantity.FLOW, units) / placed
    before = _all_demands(changed)
    goes = before["dc_id"].isin(changed.junctions["dc_id"][chosen]) & (before["demand"] > 0)
    others = before[goes & ~_gives_way(before["demand_category"], category, replace)]
    goes &= _gives_way(before["demand_category"], category, replace)
    _put_demands(changed, before, goes, table.assign(demand=table["demand"] * factor))
    _put_spread(changed, before, goes, chosen, None if spread is None else spread * factor)
    if customers is not None:
        customers = customers.drop(columns=SOURCE_ROW).assign(demand=customers["demand"] * factor)
    added = _put_customers(changed, customers, chosen, category, replace)

    def flow(value: float) -> str:
        return f"{value:.6g} {units.label(Quantity.FLOW)}"

    figures = {"allocated": placed * factor, "replaced": before["demand"][goes].sum()}
    now = _all_demands(changed)["demand"].clip(lower=0).sum()
    summary = {
        "In the layer": flow(demand.sum()) if total is None else "",
        "Allocated": f"{flow(placed * factor)} to {counted(table['dc_id'].nunique(), 'junctions')}",
        "Replaced": flow(figures["replaced"]),
        "Demand now": flow(now),
        "New customers": f"{added:,}" if added else "",
    }
    blank = "it has no value in the field, so it takes nothing"
    told = [*repair_cautions(loader.repairs, {"demands": "areas" if customers is None else "customers"})]
    told.append(
        cautions("no-value", blank, "areas" if customers is None else "customers", items["dc_id"][demand.isna()])
    )
    if len(others) and replace == "category":
        names = some_of(others["demand_category"].fillna("(none)").unique())
        text = f"These junctions keep {flow(others['demand'].sum())} of the categories {names}. "
        told.append(cautions("demands-kept", f"{text}If that is the same water, use {option('replace', 'all')}."))
    return make_answer(
        MapView(changed),
        {"junctions": changed.junctions},
        summary,
        conditions={"category": category or "", "pattern": pattern or "the model's default"},
        cautions=told,
        figures={name: float(value) for name, value in figures.items()},
        network=changed,
    )


def _demands(
    rows: Rows, network: Network, field: str | None, unit: str | None, each: float | str | None, total: object
) -> pd.Series:
    """Of each feature, in the model's flow units."""
    if unit and (each is not None or not field):
        raise UsageError(f"{option('unit')} is for a {option('field')} of demands, with no {option('each')}.")
    if not unit and each is None and total is None:
        raise UsageError(
            f"Say how much each feature takes: give {option('field')} and its {option('unit')}, "
            f"or {option('each')}, or {option('total')}."
        )
    units = units_of(network)
    factor = to_model_units(unit, Quantity.FLOW, units) if unit else 1.0
    factor = factor if each is None else amount(each, Quantity.FLOW, units)
    return (rows.numbers(field) if field else pd.Series(1.0, rows.frame.index)) * factor


def _items(rows: Rows, network: Network, demand: pd.Series, id_field: str | None, **labels: str | None) -> Any:
    """The features as a build has them, with their own fields."""
    index = rows.frame.index
    ids = as_text(rows.field(id_field)) if id_field else declared_text(rows.frame, "customers", "dc_id")
    items = with_fields_set_aside(rows.frame, "customers", TIED_COLUMNS["customers"]).assign(
        dc_id=ids.array, demand=demand, **{name: pd.Series(label, index, TEXT) for name, label in labels.items()}
    )
    items[SOURCE_ROW] = "feature " + as_text(pd.Series(rows.labels, index))
    return with_sound_ids({"customers": items})[0]["customers"]


def _all_demands(network: Network) -> pd.DataFrame:
    """The junctions' own demands, in their order, and then the further ones."""
    parts = [pd.DataFrame(network.junctions[DEMAND_COLUMNS]), network.demands[DEMAND_COLUMNS]]
    return pd.concat([part for part in parts if len(part)], ignore_index=True)


def _gives_way(categories: pd.Series, category: str | None, replace: Replace) -> np.ndarray:
    if replace != "category":
        return np.full(len(categories), replace == "all")
    return np.asarray(categories.fillna("").str.casefold() == (category or "").casefold(), bool)


def _put_demands(network: Network, before: pd.DataFrame, goes: pd.Series, new: pd.DataFrame) -> None:
    junctions, count = network.junctions, len(network.junctions)
    junctions.loc[goes.to_numpy()[:count], ["demand", "pattern", "demand_category"]] = [0.0, None, None]
    parts = [network.demands[~goes.to_numpy()[count:]], put_first_demands(junctions, [new])]
    network.demands = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def _put_spread(
    network: Network, before: pd.DataFrame, goes: pd.Series, chosen: np.ndarray, spread: pd.Series | None
) -> None:
    """The pipes keep telling how much of their junctions' demand is drawn along them."""
    pipes = network.pipes

    def at_ends(by_junction: pd.Series) -> pd.DataFrame:
        return pd.DataFrame({end: pipes[end].map(by_junction).astype(float) for end in ("node1", "node2")})

    if "spread_demand" in pipes:
        drawn = before["demand"].clip(lower=0)
        old, kept = (at_ends(each.groupby(before["dc_id"]).sum()).sum(axis=1) for each in (drawn, drawn.mask(goes, 0)))
        pipes["spread_demand"] = as_number(pipes["spread_demand"]) * (kept / old).fillna(1)
    if spread is not None:
        share = at_ends(pd.Series(chosen, network.junctions["dc_id"])).mean(axis=1)
        pipes["spread_demand"] = (spread * share).add(pipes.get("spread_demand", 0.0), fill_value=0)


def _put_customers(
    network: Network, new: gpd.GeoDataFrame | None, chosen: np.ndarray, category: str | None, replace: Replace
) -> int:
    """Customers go with their demands. Each belongs to the nearer end of its pipe. Gives the number of new ones.

    One that has no demand stays, unless a new one stands in its place.
    """
    others = network.other_layers

    def are_chosen(customers: pd.DataFrame) -> np.ndarray:
        if chosen.all():
            return np.ones(len(customers), bool)
        points = PipePoints.of(network, "customers", units_of(network), customers)
        nodes = np.where(points.position > 0.5, points.ends[::-1], points.ends)
        nearer = np.where(nodes[0] < len(chosen), nodes[0], nodes[1])
        return np.asarray(np.isin(nearer, np.flatnonzero(chosen)))

    parts: list[Any] = []
    if isinstance(old := others.get("customers"), gpd.GeoDataFrame) and len(old):
        goes = are_chosen(old) & _gives_way(declared_text(old, "customers", "category"), category, replace)
        is_there_again = (
            in_crs_of(old, network.pipes).geometry.to_wkb().isin([] if new is None else new.geometry.to_wkb())
        )
        goes &= ~np.isnan(declared_numbers(old, "customers", "demand")) | is_there_again.to_numpy()
        names = {field: name for name, field in declared_fields(old, "customers").items()}
        parts.append(in_crs_of(old[~goes], network.pipes).rename(columns=names))
    if new is not None:
        taken = declared_text(parts[0], "customers", "dc_id").dropna() if parts else ()
        new = new[are_chosen(new)]
        parts.append(
            with_sound_ids({"customers": new.drop(columns="asset_id", errors="ignore")}, taken)[0]["customers"]
            if len(taken)
            else new
        )
    if parts:
        customers = others["customers"] = stacked(parts)
        if {"dc_id", "pipe", "position"} <= set(customers):
            others["customer_lines"] = customer_lines(customers, network.pipes)
    return 0 if new is None else len(new)
