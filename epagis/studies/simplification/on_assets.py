"""The results of a simplified model, put back on the features of the full one."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.errors import DataError, option, some_of
from epagis.maps.titles import time_in_words
from epagis.model.arrays import Array
from epagis.model.cells import TEXT, as_number, as_text
from epagis.model.clock import format_time
from epagis.model.column_names import asset_ids
from epagis.model.network import Network, settled, units_of
from epagis.model.pipe_points import PipePoints
from epagis.model.places import end_rows, is_layer
from epagis.model.rows import picked, rows_of
from epagis.model.simplified import RECORD
from epagis.model.units import METRES_PER_FOOT, Quantity
from epagis.printing import figure_text
from epagis.scenarios import apply_scenario
from epagis.scenarios.differences import in_terms_of
from epagis.scenarios.stored import Stored
from epagis.simulation.base_case import BaseCase
from epagis.simulation.leakage import leakage_at
from epagis.simulation.prepared import Prepared
from epagis.simulation.result_columns import choose_moment, rounded
from epagis.simulation.results import at_positions, feature_ids, shown_values
from epagis.simulation.run import simulate
from epagis.simulation.statuses import closed_links
from epagis.studies.answer import Answer, MapView, make_answer, study
from epagis.studies.cautions import cautions
from epagis.studies.simplification.change import Takers
from epagis.studies.simplification.removed_parts import REMEDY, Moment, solve_removed

_OTHER_DEMAND, _OTHER_LOSS_METRES = 0.05, 0.5  # the differences between the two models that get a caution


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
    full = settled(full)
    small, units = in_terms_of(full, small), units_of(full)
    small.times = replace(small.times, statistic="NONE")
    results = simulate(small, quality=False, progress=progress)
    if isinstance(position := choose_moment(results, small, at), str):
        raise DataError(f"Results are put back for one moment. Give {option('at')} a time, such as 8:00.")
    now = at_positions(results, [position])
    nodes, flows = shown_values(now, "nodes"), shown_values(now, "links")("flow")
    moment = Moment(nodes("head")[0], nodes("demand")[0], flows[0], closed_links(now)[0])

    prepared = (base := BaseCase.of(_with_patterns_of(full, small))).prepared
    node_ids, small_ids = prepared.ids["nodes"], feature_ids(results, "nodes")
    takers, ids = Takers.of(record, node_ids, small_ids), full.pipes["dc_id"]
    fate, link = _pipe_fates(record, full, small)
    lost = [*node_ids[(takers.first < 0) | (takers.second < 0)], *ids[(link < 0) & (fate != "trimmed")]]
    if lost:
        raise DataError(f"The simplified model has nothing that stands for {some_of(lost)}. {REMEDY}")

    factors = base.pattern_factors(np.array([int(results.times[position].total_seconds())]))[0]
    wanted = leakage_at(prepared, takers.heads(moment.head)).astype(float)
    wanted[: len(full.junctions)] += base.demands(factors)
    shares = (takers.first, takers.share), (takers.second, 1 - takers.share)
    expected = sum(np.bincount(node, wanted * share, len(small_ids)) for node, share in shares)
    supplied = np.divide(np.nan_to_num(moment.demand), expected, out=np.ones(len(small_ids)), where=expected > 0)
    supplied[len(small.junctions) :] = 1.0
    parts = [wanted * share * supplied.clip(0, 1)[node] * takers.is_gone for node, share in shares]
    flow, head, misfit = solve_removed(full, small, takers, parts, link, fate != "kept", moment)

    flow = np.where(fate == "kept", picked(moment.flow, link, np.nan), flow)
    flow[np.isnan(head[end_rows(full, np.arange(len(ids)))]).all(axis=0)] = np.nan
    is_shut = picked(moment.is_shut, rows_of(ids, small.pipes["dc_id"]), False)
    moved = np.bincount(takers.first, parts[0], len(small_ids)) + np.bincount(takers.second, parts[1], len(small_ids))
    demand = np.where(takers.is_gone, sum(parts), (moment.demand - moved)[takers.first])
    layers = _layers(full, prepared, fate, takers, flow, head, demand, is_shut)
    takes = np.unique(np.concatenate([node[takers.is_gone & (wanted * share > 0)] for node, share in shares]))
    junctions, time = layers["junction_results"], format_time(results.times[position])
    served = junctions[junctions["demand"] > 0].dropna(subset="pressure").nsmallest(1, "pressure")
    unit = units.label(Quantity.PRESSURE)
    return make_answer(
        MapView(full, closed=feature_ids(results, "links")[moment.is_shut]),
        layers,
        {
            "Pipes": f"{len(ids):,}, of which {(fate != 'kept').sum():,} were merged or trimmed",
            "Junctions": f"{len(junctions):,}, of which {takers.is_gone.sum():,} were removed",
            "Lowest pressure at a demand": "".join(
                f"{figure_text(low)} {unit} at '{name}'" for name, low in served[["dc_id", "pressure"]].to_numpy()
            ),
        },
        conditions={"time": time_in_words(time), "scenario": small.provenance.scenario or "base"},
        cautions=_cautions(small, pd.Series(supplied, small_ids).iloc[takes], misfit),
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


def _pipe_fates(record: pd.DataFrame, full: Network, small: Network) -> tuple[Array, Array]:
    """For each pipe of the full model, its fate, and the row of the simplified model's pipe that it is in, or -1."""
    ids, gone = full.pipes["dc_id"], record[record["layer"] == "pipes"]
    row, own = rows_of(ids, gone["dc_id"]), rows_of(ids, small.pipes["dc_id"])
    merged = picked(rows_of(gone["went_to"].mask(gone["fate"] == "trimmed"), small.pipes["dc_id"]), row, -1)
    return picked(gone["fate"].to_numpy(object), row, "kept"), np.where(row < 0, own, merged)


def _with_patterns_of(full: Network, small: Network) -> Network:
    """The demands follow what a calibration or a scenario did to the patterns and the multiplier."""
    full = copy.copy(full)
    full.options = replace(full.options, demand_multiplier=small.options.demand_multiplier)
    own = full.patterns[~full.patterns["dc_id"].isin(small.patterns["dc_id"])]
    full.patterns, full.times = pd.concat([own, small.patterns], ignore_index=True), small.times
    return full


def _cautions(small: Network, supplied: pd.Series, misfit: Array) -> Iterator[pd.DataFrame]:
    """Where the two models disagree. `supplied` is the share of its expected demand that each taker draws."""
    units, shares = units_of(small), supplied[(supplied - 1).abs() > _OTHER_DEMAND]
    messages = [
        f"it draws {share:.0%} of the demand that the full model has for it and its removed neighbours. "
        + ("All of them were given less" if share < 1 else "The extra was left at this junction")
        for share in shares
    ]
    yield cautions("other-demand", messages, "junction_results", shares.index)
    misfits = np.abs(misfit) > _OTHER_LOSS_METRES / METRES_PER_FOOT * units.factor(Quantity.LENGTH)
    messages = [
        f"the head loss of the merged pipe differs from that of its pieces by {figure_text(abs(size))} "
        f"{units.label(Quantity.LENGTH)}, so the pressures along it are less sure"
        for size in misfit[misfits]
    ]
    yield cautions("other-loss", messages, "pipe_results", small.pipes["dc_id"][misfits])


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
