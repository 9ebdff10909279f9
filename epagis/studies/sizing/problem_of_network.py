"""From the caller's network and limits to a `Problem`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from epagis.errors import DataError, option, some_of
from epagis.model.amounts import Amount
from epagis.model.arrays import Array
from epagis.model.column_names import asset_ids
from epagis.model.network import Network
from epagis.model.units import Quantity, Units
from epagis.simulation.base_case import BaseCase
from epagis.simulation.batch.changes import as_ids
from epagis.simulation.limits import Limit, Limits, amounts_in, limit_values, pressure_limit, service_pressure
from epagis.studies.hydrants import Hydrants, find_hydrants
from epagis.studies.sizing.price_list import options_for
from epagis.studies.sizing.problem import Fire, Problem

LimitsAt: TypeAlias = Literal["everywhere", "customers", "sized"]
_ACCURACY = 1e-5  # the finest that a run takes, since the cheapest design meets its limits by millimetres
_TRIALS = 200


@dataclass(frozen=True, kw_only=True)
class Criteria:
    """What the caller asks of a design; see `size_pipes`."""

    pipes: Iterable[str] | None = None
    minimum_pressure: Limit = None
    maximum_pressure: Limit = None
    maximum_velocity: Limit = None
    limits_at: LimitsAt = "everywhere"
    keep_existing: bool | Iterable[str] = False
    at: str | float | timedelta | None = None
    whole_run: bool = False
    fire_flows: Mapping[str, float | str] | pd.Series | None = None
    fire_pressure: Amount | None = None


def problem_of(network: Network, prices: pd.DataFrame, criteria: Criteria) -> tuple[Problem, Array]:
    """The problem, and the rows of the pipes that are sized."""
    base = BaseCase.of(network)
    units, columns = base.units, base.prepared.columns
    rows = _pipe_rows(base.ids["links"][: len(network.pipes)], criteria.pipes)
    keepable = np.full(len(rows), criteria.keep_existing is True)
    if not isinstance(criteria.keep_existing, bool):
        keepable = np.isin(rows, _pipe_rows(base.ids["links"][: len(network.pipes)], criteria.keep_existing, True))
    length, diameter, roughness = (columns.number("pipes", name)[rows] for name in ("length", "diameter", "roughness"))
    options = options_for(prices, length, diameter, roughness, keepable)
    limits, time = _limits(base, rows, criteria), base.seconds_at(criteria.at)
    problem = Problem(_for_design(base, time), rows, np.arange(len(rows)), options, limits, time, criteria.whole_run)
    if criteria.fire_flows is not None and len(criteria.fire_flows):
        residual = pressure_limit("fire_pressure", criteria.fire_pressure, units)
        problem = _with_fires(problem, network, _fire_flows(criteria.fire_flows, units), residual)
    return problem, rows


def _with_fires(problem: Problem, network: Network, flows: pd.Series, residual: float) -> Problem:
    """A hydrant that stands part-way along a pipe splits it, and both pieces get the same size."""
    whole, limits = problem.base, problem.limits
    base = _hydrants(network, flows.index).tapped_into(whole)
    if (lost := base.points.node < 0).any():
        raise DataError(f"The hydrants {some_of(flows.index[lost])} are near no pipe. Move them.")
    least, most, fastest = (np.full(count, np.nan) for count in (base.node_count, base.node_count, base.link_count))
    nodes, links = (
        base.rows_of("nodes", np.arange(whole.node_count)),
        base.rows_of("links", np.arange(whole.link_count)),
    )
    unlimited, fires = Limits(least.copy(), most.copy(), fastest.copy(), base.units), []
    least[nodes], most[nodes], fastest[links] = limits.least, limits.most, limits.fastest
    for name, node, flow, height in zip(flows.index, base.points.node, flows, base.point_height, strict=True):
        during = np.minimum(least, residual)
        during[node] = residual + height
        fires.append(Fire(name, int(node), flow, replace(unlimited, least=during)))
    pieces = np.flatnonzero(np.isin(base.main_of, problem.pipes))
    owner = np.searchsorted(problem.pipes, base.main_of[pieces])
    limits = Limits(least, most, fastest[base.main_of], base.units)
    return replace(problem, base=base, pipes=pieces, owner=owner, limits=limits, fires=fires)


def _pipe_rows(ids: pd.Index, wanted: Iterable[str] | None, may_be_empty: bool = False) -> Array:
    names = ids if wanted is None else as_ids(wanted if isinstance(wanted, str) else list(wanted))
    rows = ids.get_indexer(names)
    if (rows < 0).any():
        raise DataError(f"The model has no pipes called {some_of(names[rows < 0])}. Check their IDs.")
    if len(rows) == 0 and not may_be_empty:
        raise DataError(f"There are no pipes to size. Name some with {option('pipes')}.")
    return np.unique(rows)


def _for_design(base: BaseCase, time: int) -> BaseCase:
    """A design must deliver every demand in full, so a pressure-driven model is solved as demand-driven."""
    trials = max(base.prepared.columns.network.options.trials, _TRIALS)
    base = base.with_service(None).with_duration(max(base.duration, time), base.hydraulic_step)
    return base.with_options(accuracy=_ACCURACY, trials=trials, stop_unbalanced=False, extra_trials=10)


def _limits(base: BaseCase, rows: Array, criteria: Criteria) -> Limits:
    ids, units = base.ids, base.units
    if criteria.limits_at not in get_args(LimitsAt):
        raise DataError(
            f"{option('limits_at')} cannot be '{criteria.limits_at}'. Choose from {', '.join(get_args(LimitsAt))}."
        )
    nodes, links = np.ones(base.node_count, bool), np.arange(base.link_count) < base.pipe_count
    if criteria.limits_at == "customers":
        nodes = base.is_customer
    elif criteria.limits_at == "sized":
        nodes = np.isin(np.arange(len(nodes)), [base.start[rows], base.end[rows]])
        links = np.isin(np.arange(len(links)), rows)
    junctions = slice(base.junction_count)
    lowest = service_pressure(units) if criteria.minimum_pressure is None else criteria.minimum_pressure
    least, most = np.full((2, len(nodes)), np.nan)
    for values, limit, name in ((least, lowest, "minimum"), (most, criteria.maximum_pressure, "maximum")):
        given = _without(limit, ids["nodes"][base.junction_count :])
        values[junctions] = limit_values(given, f"{name}_pressure", ids["nodes"][junctions], nodes[junctions], units)
    if (crossed := least > most).any():
        raise DataError(f"The minimum pressure is above the maximum at {some_of(ids['nodes'][crossed])}. Correct one.")
    fastest = limit_values(criteria.maximum_velocity, "maximum_velocity", ids["links"], links, units)
    if (fastest <= 0).any():
        raise DataError(f"The maximum velocity is {np.nanmin(fastest):g}. Give a number above 0.")
    return Limits(least, most, fastest, units)


def _without(limit: Limit, sources: pd.Index) -> Limit:
    """A table of all the nodes may list the reservoirs and tanks, whose pressure no pipe sets."""
    if not isinstance(limit, Mapping | pd.Series):
        return limit
    given = pd.Series(limit)
    return given[~as_ids(given.index).isin(sources)]


def _fire_flows(given: Mapping[str, float | str] | pd.Series, units: Units) -> pd.Series:
    given = pd.Series(given)
    flows = pd.Series(amounts_in(given, "fire_flows", Quantity.FLOW, units), given.index)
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
