"""The results of a simplified model, put back on the features of the full one.

Each merged pipe with what hangs on it, and each trimmed branch, is solved alone. Its removed junctions draw their own
demands, and the merged pipe's flow fixes what passes through. So a main that is fed from both ends has flows both ways.
"""

import copy
from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from epagis.errors import DataError, option, some_of
from epagis.maps.titles import time_in_words
from epagis.model.arrays import Array
from epagis.model.cells import TEXT, as_number, as_text
from epagis.model.clock import format_time
from epagis.model.column_names import asset_ids
from epagis.model.network import Network, settled, units_of
from epagis.model.options import Options
from epagis.model.pipe_points import PipePoints
from epagis.model.places import end_rows, is_layer
from epagis.model.rows import picked, rows_of
from epagis.model.simplified import RECORD
from epagis.model.units import METRES_PER_FOOT, Quantity
from epagis.printing import figure_text
from epagis.scenarios import apply_scenario
from epagis.scenarios.differences import in_terms_of
from epagis.scenarios.stored import Stored
from epagis.simulation.prepared import Prepared, prepare
from epagis.simulation.result_columns import choose_moment, rounded
from epagis.simulation.results import at_positions, feature_ids, shown_values
from epagis.simulation.run import simulate
from epagis.studies.answer import Answer, MapView, make_answer, study
from epagis.studies.cautions import cautions
from epagis.studies.leakage import leakage_at
from epagis.studies.simplification.change import Takers
from epagis_solver.codes import Status
from epagis_solver.patterns import select_period

_OTHER_DEMAND, _OTHER_LOSS_METRES = 0.05, 0.5  # the differences between the two models that get a caution
_REMEDY = "Give the model that was simplified, or simplify this one again."


class _Moment(NamedTuple):
    """The results of the simplified model at one time, in the order of its nodes and links."""

    head: Array
    demand: Array
    flow: Array
    is_shut: Array


@study("Results on the assets")
def results_on_assets(
    full: Network,
    simplified: Network,
    *,
    scenario: str | None = None,
    at: str | float | timedelta | None = None,
    record: pd.DataFrame | None = None,
    progress: bool = False,
) -> Answer:
    """Solve a simplified model, and give its flows and pressures at the pipes, junctions and customers of the full one.

    Parameters
    ----------
    full
        The model that was simplified.
    simplified
        What `simplify` made of it. It may have been calibrated or edited since.
    scenario
        A scenario of the simplified model. If the full model has one of that name, it is applied there too.
    at
        A report time. By default that of highest demand.
    record
        The table `simplified`, for a model that has lost it, as an INP file has.
    progress
        Show the progress of a long run.

    Returns
    -------
    Answer
        The layers `pipe_results`, `junction_results` and, if there are customers, `customer_results`. A flow is
        positive from the `node1` to the `node2` of the full model's pipe.

    Raises
    ------
    DataError
        There is no record, or the two models do not belong together.
    SimulationError
        The simplified model cannot be solved.

    Examples
    --------
    >>> town = epagis.read("town.inp")
    >>> answer = epagis.results_on_assets(town, epagis.simplify(town, 150, duration=0), at="8:00")
    >>> len(answer.layers["pipe_results"]) == len(town.pipes)
    True
    """
    record = _record_of(small := settled(simplified), record)
    if scenario is not None:
        small = apply_scenario(small, scenario)
        full = apply_scenario(full, scenario) if Stored.of(full).find(scenario) else full
    full = copy.copy(settled(full))
    small, units = in_terms_of(full, small), units_of(full)
    small.times = replace(small.times, statistic="NONE")
    results = simulate(small, quality=False, progress=progress)
    if isinstance(position := choose_moment(results, small, at), str):
        raise DataError(f"Results are put back for one moment. Give {option('at')} a time, such as 8:00.")
    nodes, links = (shown_values(at_positions(results, [position]), kind) for kind in ("nodes", "links"))
    moment = _Moment(nodes("head")[0], nodes("demand")[0], links("flow")[0], links("status")[0] <= Status.CLOSED)

    # The demands follow what a calibration or a scenario did to the patterns and the multiplier.
    full.options = replace(full.options, demand_multiplier=small.options.demand_multiplier)
    own = full.patterns[~full.patterns["dc_id"].isin(small.patterns["dc_id"])]
    full.patterns, full.times = pd.concat([own, small.patterns], ignore_index=True), small.times
    prepared = prepare(full, quality=False)
    node_ids, small_ids = prepared.ids["nodes"], feature_ids(results, "nodes")
    takers, ids = Takers.of(record, node_ids, small_ids), full.pipes["dc_id"]
    row = rows_of(ids, (gone := record[record["layer"] == "pipes"])["dc_id"])
    fate = picked(gone["fate"].to_numpy(object), row, "kept")
    link = rows_of(
        pd.Series(np.where(row < 0, ids, picked(gone["went_to"].to_numpy(object), row, None))), small.pipes["dc_id"]
    )
    link[fate == "trimmed"] = -1
    lost = [*node_ids[(takers.first < 0) | (takers.second < 0)], *ids[(link < 0) & (fate != "trimmed")]]
    if lost:
        raise DataError(f"The simplified model has nothing that stands for {some_of(lost)}. {_REMEDY}")

    wanted = _demands_at(prepared, results.times[position].total_seconds())
    wanted += leakage_at(prepared, takers.heads(moment.head))
    shares = (takers.first, takers.share), (takers.second, 1 - takers.share)
    expected = sum(np.bincount(node, wanted * share, len(small_ids)) for node, share in shares)
    supplied = np.divide(np.nan_to_num(moment.demand), expected, out=np.ones(len(small_ids)), where=expected > 0)
    supplied[len(small.junctions) :] = 1.0
    parts = [wanted * share * supplied.clip(0, 1)[node] * takers.is_gone for node, share in shares]
    flow, head, misfit = _solve_removed(full, small, takers, parts, link, fate != "kept", moment)

    flow = np.where(fate == "kept", picked(moment.flow, link, np.nan), flow)
    flow[np.isnan(head[end_rows(full, np.arange(len(ids)))]).all(axis=0)] = np.nan
    is_shut = picked(moment.is_shut, rows_of(ids, small.pipes["dc_id"]), False)
    demand = sum(parts) + np.where(
        takers.is_gone, 0, moment.demand[takers.first] - _moved(takers, parts, len(small_ids))[takers.first]
    )
    layers = _layers(full, prepared, fate, takers, flow, head, demand, is_shut)
    takes = np.isin(np.arange(len(small_ids)), [takers.first[takers.is_gone], takers.second[takers.is_gone]])
    differs = takes & (np.abs(supplied - 1) > _OTHER_DEMAND)
    misfits = np.abs(misfit) > _OTHER_LOSS_METRES / METRES_PER_FOOT * units.factor(Quantity.LENGTH)
    junctions, time = layers["junction_results"], format_time(results.times[position])
    served = junctions[junctions["demand"] > 0].dropna(subset="pressure").nsmallest(1, "pressure")
    unit = units.label(Quantity.PRESSURE)
    return make_answer(
        MapView(full),
        layers,
        {
            "Pipes": f"{len(ids):,}, of which {(fate != 'kept').sum():,} were merged or trimmed",
            "Junctions": f"{len(junctions):,}, of which {takers.is_gone.sum():,} were removed",
            "Lowest pressure at a demand": "".join(
                f"{figure_text(low)} {unit} at '{name}'" for name, low in served[["dc_id", "pressure"]].to_numpy()
            ),
        },
        conditions={"time": time_in_words(time), "scenario": small.provenance.scenario or "base"},
        cautions=[
            cautions(
                "other-demand",
                [
                    f"it draws {share:.0%} of the demand that the full model has for it and its removed neighbours. "
                    + ("All of them were given less" if share < 1 else "The extra was left at this junction")
                    for share in supplied[differs]
                ],
                "junction_results",
                small_ids[differs],
            ),
            cautions(
                "other-loss",
                [
                    f"the head loss of the merged pipe differs from that of its pieces by {figure_text(abs(size))} "
                    f"{units.label(Quantity.LENGTH)}, so the pressures along it are less sure"
                    for size in misfit[misfits]
                ],
                "pipe_results",
                small.pipes["dc_id"][misfits],
            ),
        ],
        figures={"time": time, "pipes": len(ids), "junctions": len(junctions)},
    )


def _record_of(small: Network, record: pd.DataFrame | None) -> pd.DataFrame:
    record = small.other_layers.get(RECORD) if record is None else record
    texts = ("layer", "dc_id", "fate", "went_to", "rest_to")
    if record is None or not {*texts, "share"} <= set(record):
        raise DataError(
            f"The simplified model has no table '{RECORD}', which says where each feature went. Give the full model "
            f"first and the simplified one second. For an INP file, give that table as {option('record')}."
        )
    return pd.DataFrame({name: as_text(record[name]) for name in texts} | {"share": as_number(record["share"])})


def _demands_at(prepared: Prepared, seconds: float) -> Array:
    """By node, in the model's unit."""
    model, options = prepared.model, prepared.model.options[0]
    patterns = model.patterns._replace(factor=model.patterns.factor.copy())
    select_period(patterns, int((seconds + options["pattern_start"]) // options["pattern_step"]))
    demand, extra = np.zeros(len(model.elevation)), model.extra_demands
    demand[: model.junction_count] = model.base_demand * patterns.factor[model.demand_pattern]
    np.add.at(demand, extra["node"], extra["base"] * patterns.factor[extra["pattern"]])
    return demand * prepared.units.factor(Quantity.FLOW)


def _moved(takers: Takers, parts: list[Array], count: int) -> Array:
    return np.asarray(np.bincount(takers.first, parts[0], count) + np.bincount(takers.second, parts[1], count))


def _solve_removed(
    full: Network, small: Network, takers: Takers, parts: list[Array], link: Array, is_gone: Array, moment: _Moment
) -> tuple[Array, Array, Array]:
    """The flow of each pipe that has gone, the head of every node, and by merged pipe the head that its pieces miss.

    `link` is the merged pipe of each pipe, and `parts` the demands that the first and the second takers drew.
    """
    count, pipes, merged = len(takers.first), np.flatnonzero(is_gone), np.unique(link[is_gone & (link >= 0)])
    flow, head, misfit = np.zeros(len(link)), takers.heads(moment.head).astype(float), np.zeros(len(small.pipes))
    if not len(pipes):
        return flow, head, misfit
    # Each merged pipe gets its own copies of its two end nodes, numbered after the nodes.
    ends, tips = end_rows(full, pipes), end_rows(small, np.arange(len(small.pipes)))
    of_merged, at_tip = (link[pipes] >= 0) & ~takers.is_gone[ends], takers.first[ends][:, None] == tips[:, link[pipes]]
    if (astray := (of_merged & ~at_tip.any(axis=1)).any(axis=0)).any():
        moved = small.pipes["dc_id"].iloc[np.unique(link[pipes[astray]])]
        raise DataError(f"The merged pipes {some_of(moved)} have other ends now. {_REMEDY}")
    ends = np.where(of_merged, count + 2 * link[pipes] + at_tip[:, 1], ends)
    node = np.append(takers.first, tips.T.ravel())  # in the simplified model
    is_free = np.append(takers.is_gone, np.tile([False, True], len(small.pipes)))
    part = connected_components(coo_array((np.ones(len(pipes)), tuple(ends)), (len(node),) * 2), directed=False)[1]
    used, inlet, outlet = np.unique(ends), np.zeros(len(node), int), np.full(len(node), -1)
    inlet[part[used[~is_free[used]]]], outlet[part[far := count + 2 * merged + 1]] = (
        node[used[~is_free[used]]],
        tips[1, merged],
    )
    to_outlet = [outlet[part[:count]] == taker for taker in (takers.first, takers.second)]
    demand = np.append(sum(parts), np.zeros(2 * len(small.pipes)))
    drawn_there = np.bincount(part[:count], parts[0] * to_outlet[0] + parts[1] * to_outlet[1], len(node))
    demand[far] = np.nan_to_num(moment.flow[merged]) - drawn_there[part[far]]

    # All the inlets are one reservoir with no head, so the solved heads count from each part's own inlet.
    free, names = used[is_free[used]], np.where(is_free[ends], ends, -1).astype(str)
    sizes = pd.DataFrame(full.pipes)[["length", "diameter", "roughness", "minor_loss"]].iloc[pipes]
    given = full.options
    apart = Network(
        options=Options(units=given.units, headloss=given.headloss, viscosity=given.viscosity, accuracy=1e-5),
        reservoirs=pd.DataFrame({"dc_id": ["-1"], "head": 0.0}),
        junctions=pd.DataFrame({"dc_id": free.astype(str), "elevation": 0.0, "demand": demand[free]}),
        pipes=sizes.assign(dc_id=pipes.astype(str), node1=names[0], node2=names[1]),
    )
    solved, heads = simulate(apart), np.zeros(len(node))
    flow[pipes], heads[free] = solved.links["flow"].to_numpy()[0], solved.nodes["head"].to_numpy()[0, :-1]
    heads += moment.head[inlet[part]]
    missed = np.zeros(len(node))
    missed[part[far]] = moment.head[tips[1, merged]] - heads[far]
    toward = takers.share * to_outlet[0] + (1 - takers.share) * to_outlet[1]
    heads = heads[:count] + np.where(toward > 0, toward * missed[part[:count]], 0)
    misfit[merged] = np.where(moment.is_shut[merged], 0, np.nan_to_num(missed[part[far]]))
    return flow, np.where(takers.is_gone & np.isfinite(heads), heads, head), misfit


def _layers(
    full: Network,
    prepared: Prepared,
    fate: Array,
    takers: Takers,
    flow: Array,
    head: Array,
    demand: Array,
    is_shut: Array,
) -> dict[str, gpd.GeoDataFrame]:
    model, units, count = prepared.model, prepared.units, len(full.junctions)
    speed = np.abs(flow) / units.factor(Quantity.FLOW) / (np.pi / 4 * model.diameter[: len(flow)] ** 2)
    pressure = (head / units.factor(Quantity.LENGTH) - model.elevation) * units.factor(Quantity.PRESSURE)
    layers = {
        "pipe_results": full.pipes[["dc_id", "node1", "node2", "diameter", "geometry"]].assign(
            fate=pd.array(fate, TEXT), flow=rounded(flow), velocity=rounded(speed * units.factor(Quantity.VELOCITY))
        ),
        "junction_results": full.junctions[["dc_id", "geometry"]].assign(
            fate=pd.array(np.where(takers.is_gone[:count], "removed", "kept"), TEXT),
            **{name: rounded(v[:count]) for name, v in {"demand": demand, "head": head, "pressure": pressure}.items()},
        ),
    }
    if is_layer(customers := full.other_layers.get("customers", pd.DataFrame())) and len(customers):
        at_customers = rounded(PipePoints.of(full, "customers", units).pressures(head, is_shut))
        columns = {"dc_id": asset_ids(customers, "customer"), "pressure": at_customers}
        layers["customer_results"] = gpd.GeoDataFrame(columns, geometry=customers.geometry.rename("geometry"))
    return layers
