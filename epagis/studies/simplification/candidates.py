"""What may be merged and what must stay, as a graph for the reduction."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from epagis.errors import DataError, some_of
from epagis.model.arrays import Array
from epagis.model.cells import as_text
from epagis.model.columns import Columns
from epagis.model.network import Network
from epagis.model.units import Quantity
from epagis.simulation.batch.changes import as_ids
from epagis.simulation.friction import exponent_of, friction_of
from epagis.simulation.prepared import Prepared
from epagis.simulation.results import Results, feature_ids, in_blocks, shown_values
from epagis.studies.simplification.reduction import Graph
from epagis.studies.simplification.scenarios import Named

_SLOWEST = 0.1  # feet per second: the typical flow of a pipe that has next to none
_ONE_WAY = 0.7  # the least ratio of a flow's mean to its root mean square
_NO, _YES = ("0", "FALSE", "F", "NO", "N"), ("1", "TRUE", "T", "YES", "Y", "X")


def marked(network: Network, layer: str, ids: Iterable[str] | None, column: str | None) -> Array:
    """The features of a layer that the user names, or marks in a column."""
    frame = getattr(network, layer)
    known, found = pd.Index(as_text(frame["dc_id"])), np.zeros(len(frame), bool)
    if ids is not None:
        names = as_ids(ids if isinstance(ids, str) else list(ids))
        if ((rows := known.get_indexer(names)) < 0).any():
            raise DataError(f"The model has no {layer} called {some_of(names[rows < 0])}. Check the IDs to keep.")
        found[rows] = True
    if column is not None and column in frame:
        words = as_text(frame[column]).str.upper().fillna(_NO[0])
        if (odd := ~words.isin(_NO + _YES)).any():
            raise DataError(
                f"The column '{column}' of the {layer} has the values {some_of(frame[column][odd].unique())}. Mark "
                "what is to be kept with 1 or yes, and leave the rest blank, 0 or no."
            )
        found |= words.isin(_YES).to_numpy()
    return found


class Usual(NamedTuple):
    """What a run of the full model shows, in its units."""

    mean_flow: Array
    flow: Array  # the root mean square
    peak_flow: Array  # at the time of the highest demand
    pressure: Array  # the mean


def usual_of(results: Results, junction_count: int) -> Usual:
    flows, squares, peak_flow = np.zeros((3, len(feature_ids(results, "links"))))
    pressures, peak = np.zeros(len(feature_ids(results, "nodes"))), -np.inf
    for block in in_blocks(results):
        flow, demand = block.links["flow"].to_numpy(), block.nodes["demand"].to_numpy()[:, :junction_count]
        flows, squares = flows + flow.sum(axis=0, dtype=float), squares + np.square(flow).sum(axis=0, dtype=float)
        pressures += np.nansum(shown_values(block, "nodes")("pressure"), axis=0, dtype=float)
        if (totals := demand.clip(min=0).sum(axis=1, dtype=float)).max() > peak:
            peak, peak_flow = totals.max(), flow[totals.argmax()].astype(float)
    count = len(results.times)
    return Usual(flows / count, np.sqrt(squares / count), peak_flow, pressures / count)


def graph_of(
    network: Network,
    prepared: Prepared,
    diameter: float,
    kept_junctions: Array,
    kept_pipes: Array,
    named: Named,
    usual: Usual,
) -> Graph:
    model, columns, units, ids = prepared.model, prepared.columns, prepared.units, prepared.ids
    pipes, junctions = slice(len(network.pipes)), slice(model.junction_count)
    may_merge = np.zeros(len(model.start), bool)
    may_merge[pipes] = (columns.number("pipes", "diameter")[pipes] <= diameter * (1 + 1e-9)) & ~kept_pipes
    may_merge &= ~ids["links"].isin(named.links) & (model.start != model.end)

    may_go = np.zeros(len(model.elevation), bool)
    may_go[junctions] = ~kept_junctions & (model.base_demand >= 0)
    may_go[junctions] &= np.isnan(columns.number("junctions", "source_strength"))
    may_go &= ~ids["nodes"].isin(named.nodes)
    may_go[model.start[~may_merge]] = may_go[model.end[~may_merge]] = False
    may_go[model.extra_demands["node"][model.extra_demands["base"] < 0]] = False

    peaks = np.maximum.reduceat(np.abs(model.patterns.multipliers), model.patterns.first[:-1].astype(np.int64))
    demand = np.zeros(len(may_go))
    demand[junctions] = np.abs(model.base_demand) * peaks[model.demand_pattern].clip(min=1e-9)
    extra, coefficients = model.extra_demands, columns.number("junctions", "emitter_coefficient")
    np.add.at(demand, extra["node"], np.abs(extra["base"]) * peaks[extra["pattern"]].clip(min=1e-9))
    head = np.nan_to_num(usual.pressure[junctions] / units.factor(Quantity.PRESSURE)).clip(min=1.0)
    demand[junctions] += np.fmax(coefficients, 0) / units.factor(Quantity.EMITTER) * head**units.emitter_exponent
    # A demand that the multiplier or its pattern makes 0 must not be moved to a tank either.
    demand[junctions] += 1e-12 * (columns.number("junctions", "demand") != 0)
    np.add.at(demand, columns.reference("demands", "dc_id"), 1e-12)

    size, length, roughness = model.diameter[pipes], model.length[pipes], model.roughness[pipes]
    flow = np.fmax(usual.flow[pipes] / units.factor(Quantity.FLOW), _SLOWEST * np.pi / 4 * size**2)
    return Graph(
        start=model.start[pipes],
        end=model.end[pipes],
        length=length,
        friction=friction_of(model, length, size, roughness, flow),
        minor=model.minor[pipes],
        flow=flow,
        peak_flow=usual.peak_flow[pipes] / units.factor(Quantity.FLOW),
        is_one_way=np.abs(usual.mean_flow[pipes]) >= _ONE_WAY * usual.flow[pipes],
        may_merge=may_merge[pipes],
        leaks=(columns.number("pipes", "leak_area") + columns.number("pipes", "leak_expansion"))[pipes] > 0,
        is_gate=is_gate(columns)[pipes],
        exponent=exponent_of(model),
        may_go=may_go,
        takes_demand=(np.arange(len(may_go)) < model.junction_count) & ~ids["nodes"].isin(named.own_demand),
        demand=demand,
    )


def is_gate(columns: Columns) -> Array:
    """Which pipes are closed, or are check valves."""
    return columns.is_one_of("pipes", "status", "CLOSED", "CV")
