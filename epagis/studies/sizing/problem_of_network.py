"""From the caller's network and limits to a `Problem`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from epagis.errors import DataError, option, some_of
from epagis.model.cells import as_number
from epagis.model.clock import as_timedelta
from epagis.model.column_names import asset_ids
from epagis.model.network import Network
from epagis.model.units import Quantity
from epagis.simulation.batch.changes import as_ids
from epagis.simulation.moment import peak_time, pressure_head
from epagis.simulation.prepared import Prepared, prepare
from epagis.studies.hydrants import Hydrants, find_hydrants, tap
from epagis.studies.sizing.limits import Limit, Limits, limit_values
from epagis.studies.sizing.price_list import options_for
from epagis.studies.sizing.problem import Fire, Problem
from epagis_solver.codes import OutletKind
from epagis_solver.jit import Array
from epagis_solver.model import Model

Places: TypeAlias = Literal["everywhere", "customers", "sized"]
_ACCURACY = 1e-5  # the finest that a run takes, since the cheapest design meets its limits by millimetres
_TRIALS = 200


@dataclass(frozen=True, kw_only=True)
class Brief:
    """What the caller asks of a design; see `size_pipes`."""

    pipes: Iterable[str] | None = None
    minimum_pressure: Limit = None
    maximum_pressure: Limit = None
    maximum_velocity: Limit = None
    limits_at: Places = "everywhere"
    keep_existing: bool | Iterable[str] = False
    at: str | float | timedelta | None = None
    whole_run: bool = False
    fire_flows: Mapping[str, float | str] | pd.Series | None = None
    fire_pressure: float | None = None


def pose(network: Network, prices: pd.DataFrame, brief: Brief) -> tuple[Problem, Array]:
    """The problem, and the rows of the pipes that are sized."""
    prepared = prepare(network, quality=False)
    model, units, columns = prepared.model, prepared.units, prepared.columns
    rows = _pipe_rows(prepared.ids["links"][: len(network.pipes)], brief.pipes)
    keepable = np.full(len(rows), brief.keep_existing is True)
    if not isinstance(brief.keep_existing, bool):
        keepable = np.isin(rows, _pipe_rows(prepared.ids["links"][: len(network.pipes)], brief.keep_existing, True))
    length, diameter, roughness = (columns.number("pipes", name)[rows] for name in ("length", "diameter", "roughness"))
    options = options_for(prices, length, diameter, roughness, keepable)
    limits = _limits(prepared, rows, brief)
    time = peak_time(model) if brief.at is None else round(as_timedelta(brief.at).total_seconds())
    everywhere = np.arange(len(rows))
    problem = Problem(
        _for_design(model, time), prepared.ids, units, rows, everywhere, options, limits, time, brief.whole_run
    )
    if brief.fire_flows is not None and len(brief.fire_flows):
        residual = pressure_head(brief.fire_pressure, units, "fire pressure")
        problem = _with_fires(problem, network, prepared, _fire_flows(brief.fire_flows), residual)
    return problem, rows


def _with_fires(problem: Problem, network: Network, prepared: Prepared, flows: pd.Series, residual: float) -> Problem:
    """A hydrant that stands part-way along a pipe splits it, and both pieces get the same size."""
    model, limits = problem.model, problem.limits
    tapped = tap(network, prepared, model, _hydrants(network, flows.index))
    if (tapped.node < 0).any():
        raise DataError(f"The hydrants {some_of(flows.index[tapped.node < 0])} are near no pipe. Move them.")
    taps, links = range(model.junction_count, tapped.model.junction_count), tapped.original_pipe
    links = np.append(links, np.arange(model.pipe_count, len(model.start)))
    names = np.insert(problem.ids["nodes"].to_numpy(object), taps.start, [""] * len(taps))
    names[tapped.node[tapped.node >= taps.start]] = flows.index[tapped.node >= taps.start]
    least, most = (np.insert(each, taps.start, np.full(len(taps), np.nan)) for each in (limits.least, limits.most))
    fires = []
    for name, node, flow, elevation in zip(flows.index, tapped.node, flows, tapped.elevation, strict=True):
        during = np.minimum(least, residual)
        during[node] = residual + elevation - tapped.model.elevation[node]
        fire_limits = Limits(during, np.full(len(most), np.nan), np.full(len(links), np.nan))
        fires.append(Fire(name, int(node), flow / problem.units.factor(Quantity.FLOW), fire_limits))
    pieces = np.flatnonzero(np.isin(tapped.original_pipe, problem.pipes))
    return replace(
        problem,
        model=tapped.model,
        ids={"nodes": pd.Index(names), "links": problem.ids["links"][links]},
        pipes=pieces,
        owner=np.searchsorted(problem.pipes, tapped.original_pipe[pieces]),
        limits=Limits(least, most, limits.fastest[links]),
        fires=fires,
        taps=taps,
    )


def _pipe_rows(ids: pd.Index, wanted: Iterable[str] | None, may_be_empty: bool = False) -> Array:
    names = ids if wanted is None else as_ids(wanted if isinstance(wanted, str) else list(wanted))
    rows = ids.get_indexer(names)
    if (rows < 0).any():
        raise DataError(f"The model has no pipes called {some_of(names[rows < 0])}. Check their IDs.")
    if len(rows) == 0 and not may_be_empty:
        raise DataError(f"There are no pipes to size. Name some with {option('pipes')}.")
    return np.unique(rows)


def _for_design(model: Model, time: int) -> Model:
    """A design must deliver every demand in full, so a pressure-driven model is solved as demand-driven."""
    options = model.options.copy()
    options["pressure_driven"], options["accuracy"], options["log_detail"] = False, _ACCURACY, 0
    options["trials"], options["duration"] = (
        np.maximum(options["trials"], _TRIALS),
        np.maximum(options["duration"], time),
    )
    options["stop_unbalanced"], options["extra_trials"] = False, 10
    options["report_start"], options["report_step"] = 0, options["hydraulic_step"]
    return replace(model, options=options, outlets=model.outlets[model.outlets["kind"] != OutletKind.PRESSURE_DEMAND])


def _limits(prepared: Prepared, rows: Array, brief: Brief) -> Limits:
    model, ids, units = prepared.model, prepared.ids, prepared.units
    if brief.limits_at not in get_args(Places):
        raise DataError(
            f"{option('limits_at')} cannot be '{brief.limits_at}'. Choose from {', '.join(get_args(Places))}."
        )
    nodes, links = np.ones(len(model.elevation), bool), np.arange(len(model.start)) < model.pipe_count
    if brief.limits_at == "customers":
        nodes[: model.junction_count] = model.base_demand > 0
        nodes[model.extra_demands["node"][model.extra_demands["base"] > 0]] = True
    elif brief.limits_at == "sized":
        nodes = np.isin(np.arange(len(nodes)), [model.start[rows], model.end[rows]])
        links = np.isin(np.arange(len(links)), rows)
    junctions, per_foot = slice(model.junction_count), units.factor(Quantity.PRESSURE)
    lowest = pressure_head(None, units, "") * per_foot if brief.minimum_pressure is None else brief.minimum_pressure
    least, most = np.full((2, len(nodes)), np.nan)
    for values, limit, name in ((least, lowest, "minimum"), (most, brief.maximum_pressure, "maximum")):
        given = _without(limit, ids["nodes"][model.junction_count :])
        values[junctions] = limit_values(
            given, f"{name} pressure", ids["nodes"][junctions], nodes[junctions], "junctions"
        )
    if (crossed := least > most).any():
        raise DataError(f"The minimum pressure is above the maximum at {some_of(ids['nodes'][crossed])}. Correct one.")
    fastest = limit_values(brief.maximum_velocity, "maximum velocity", ids["links"], links, "links")
    if (fastest <= 0).any():
        raise DataError(f"The maximum velocity is {np.nanmin(fastest):g}. Give a number above 0.")
    return Limits(least / per_foot, most / per_foot, fastest / units.factor(Quantity.VELOCITY))


def _without(limit: Limit, sources: pd.Index) -> Limit:
    """A table of all the nodes may list the reservoirs and tanks, whose pressure no pipe sets."""
    if not isinstance(limit, Mapping | pd.Series):
        return limit
    given = pd.Series(limit)
    return given[~as_ids(given.index).isin(sources)]


def _fire_flows(given: Mapping[str, float | str] | pd.Series) -> pd.Series:
    flows = as_number(pd.Series(given))
    if (wrong := ~((flows > 0) & (flows < np.inf))).any():
        raise DataError(f"The fire flow at {some_of(flows.index[wrong])} is not a number above 0. Correct it.")
    return flows.set_axis(as_ids(flows.index))


def _hydrants(network: Network, names: pd.Index) -> Hydrants:
    """They are all features of the model's layer of hydrants, or else all junctions."""
    if (layer := network.other_layers.get("hydrants")) is not None:
        ids = pd.Index(asset_ids(layer, "hydrant"))
        if (rows := ids.get_indexer(names)).min() >= 0:
            return find_hydrants(network, layer.iloc[rows].assign(dc_id=names))
        if (rows >= 0).any() and not names.isin(network.junctions["dc_id"]).all():
            raise DataError(f"The layer of hydrants has none called {some_of(names[rows < 0])}. Check their IDs.")
    return find_hydrants(network, list(names))
