"""What a design must meet: its design cases, and the limits at junctions, customers and high points."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self, get_args

import numpy as np
import pandas as pd

from epagis.errors import DataError, option, some_of
from epagis.model.arrays import Array
from epagis.model.column_names import asset_ids
from epagis.model.network import Network
from epagis.model.pipe_points import PipePoints
from epagis.model.places import Places
from epagis.model.units import Quantity
from epagis.simulation.along_pipes import PLACED_LAYERS
from epagis.simulation.base_case import BaseCase
from epagis.simulation.batch.changes import as_ids
from epagis.simulation.design_case import designed
from epagis.simulation.limits import Limit, Limits, limit_values, service_pressure
from epagis.studies.hydrants import hydrants_named
from epagis.studies.sizing.criteria import Criteria, DesignCase, LimitsAt, design_cases

POINT_LAYERS = {"customers": "customer", "high_points": "high point", "hydrants": "hydrant"}
_ACCURACY = 1e-5  # the finest that a run takes, since the cheapest design meets its limits by millimetres
_TRIALS = 200
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Case:
    """A design case with its limits."""

    given: DesignCase
    time: int
    limits: Limits
    at_points: Array  # the least pressure at each point, or NaN
    hydrant: int = -1  # among the points

    def snapshot(self, moment: BaseCase) -> BaseCase:
        """From the ordinary run at its time."""
        given = self.given
        snapshot = designed(moment, given.demand_factor, given.tank_level, given.pumps_out).frozen()
        return snapshot if self.hydrant < 0 else snapshot.with_draw(moment.points.node[self.hydrant], given.fire_flow)


@dataclass(frozen=True)
class Requirements:
    """The first case is the design moment, whose limits are those of the whole run too."""

    base: BaseCase  # every demand is met in full
    cases: Sequence[Case]
    points: pd.DataFrame  # the hydrants, customers and high points: `layer`, `dc_id` and their places

    @classmethod
    def of(cls, network: Network, base: BaseCase, rows: Array, criteria: Criteria, twinned: Sequence[int] = ()) -> Self:
        """`rows` are the pipes that are sized. The last pipes are the twins of those that are `twinned`."""
        given, limits = design_cases(criteria, base.units), _limits(base, rows, criteria)
        limits.fastest[base.pipe_count - len(twinned) : base.pipe_count] = limits.fastest[list(twinned)]
        names = pd.Index([each.hydrant for each in given if each.hydrant is not None]).unique()
        points = _points(network, base, names)
        usual = np.where(points["layer"] == "high_points", 0.0, _at_customers(points, base, rows, criteria, limits))
        usual[: len(names)], cases, nothing = np.nan, [], np.full(base.node_count, np.nan)
        for each in given:
            case = Case(each, base.seconds_at(each.at), limits, usual.copy())
            if each.pressure is not None:
                least = np.minimum(limits.least, each.pressure) if each.hydrant else limits.least * 0 + each.pressure
                at_points = np.where(
                    usual > 0, np.minimum(usual, each.pressure) if each.hydrant else each.pressure, usual
                )
                case = replace(case, limits=replace(limits, least=least), at_points=at_points)
            if each.hydrant is not None:
                unlimited = Limits(case.limits.least, nothing, np.full(base.link_count, np.nan), base.units)
                case = replace(case, limits=unlimited, hydrant=int(names.get_indexer(pd.Index([each.hydrant]))[0]))
                case.at_points[case.hydrant] = each.pressure
            cases.append(case)
        return cls(_for_design(base, max(case.time for case in cases)), cases, points)

    @property
    def untimed(self) -> list[Case]:
        """The further cases that were given no time. A fire, or the loss of a pump, may come at any."""
        return [case for case in self.cases[1:] if case.given.at is None and self.base.duration]

    def tapped(self, network: Network, *, only_critical: bool) -> Self:
        """With a junction at each point, or only at those where a limit can be breached first."""
        whole, kept = self.base, self._critical() if only_critical else np.ones(len(self.points), bool)
        points = self.points[kept]
        pipe, position, elevation, node = (
            points[name].to_numpy() for name in ("pipe", "position", "elevation", "start")
        )
        placed = PipePoints.at(network, Places(pipe, position, 0 * position), whole.units, elevation, node)
        base = whole.with_points(pd.Index(points["dc_id"]), placed)
        base = replace(base, points=base.points._replace(node=np.where(pipe < 0, node, base.points.node)))
        nodes = base.rows_of("nodes", np.arange(whole.node_count))
        links = base.rows_of("links", np.arange(whole.link_count))
        cases = []
        for case in self.cases:
            least, most = np.full((2, base.node_count), np.nan)
            fastest = np.full(base.link_count, np.nan)
            least[nodes], most[nodes], fastest[links] = case.limits.least, case.limits.most, case.limits.fastest
            limits = Limits(least, most, fastest[base.main_of], base.units)
            cases.append(replace(case, limits=limits, at_points=case.at_points[kept]))
        return replace(self, base=base, cases=cases, points=points)

    def _critical(self) -> Array:
        """The head is straight along a pipe, so only a need above the line between its neighbours' needs can bind."""
        points, units = self.points, self.base.units
        per_length = units.factor(Quantity.PRESSURE) / units.factor(Quantity.LENGTH)
        pipe, along, elevation = (points[name].fillna(0).to_numpy() for name in ("pipe", "position", "elevation"))
        kept = (points["layer"] == "hydrants").to_numpy(copy=True)
        for case in self.cases:
            at_nodes, need = (
                self.base.elevation + case.limits.least / per_length,
                elevation + case.at_points / per_length,
            )
            first, second = at_nodes[points["start"]], at_nodes[points["end"]]
            rows = np.flatnonzero(np.isfinite(need) & ~(need <= first + along * (second - first) + _ROUNDING))
            rows = rows[np.lexsort((along[rows], pipe[rows]))]
            while len(rows) > 2:
                a, b, c = rows[:-2], rows[1:-1], rows[2:]
                sag = (need[c] - need[a]) * (along[b] - along[a]) - (need[b] - need[a]) * (along[c] - along[a])
                is_under = (pipe[a] == pipe[c]) & (pipe[a] >= 0) & (along[a] < along[b]) & (along[b] < along[c])
                if not (is_under := is_under & (sag >= -_ROUNDING)).any():
                    break
                rows = np.setdiff1d(rows, b[is_under], assume_unique=True)
            kept[rows] = True
        return kept


def _points(network: Network, base: BaseCase, hydrants: pd.Index) -> pd.DataFrame:
    """The hydrants come first, in their order."""
    fires = hydrants_named(network, hydrants).points if len(hydrants) else None
    if fires is None:
        junctions = base.ids["nodes"].get_indexer(hydrants)
        fires = PipePoints.at(network, Places.nowhere(len(hydrants)), base.units, node=junctions)
    if not fires.is_placed.all():
        raise DataError(f"The hydrants {some_of(hydrants[~fires.is_placed])} are near no pipe. Move them.")
    parts = [_placed("hydrants", hydrants, fires)]
    for layer in PLACED_LAYERS:
        if len(frame := network.other_layers.get(layer, pd.DataFrame())):
            parts.append(
                _placed(layer, asset_ids(frame, POINT_LAYERS[layer]), PipePoints.of(network, layer, base.units))
            )
    return pd.concat(parts, ignore_index=True)


def _placed(layer: str, ids: Iterable[str], points: PipePoints) -> pd.DataFrame:
    places = {"pipe": points.pipe, "position": points.position, "start": points.ends[0], "end": points.ends[1]}
    table = pd.DataFrame({"layer": layer, "dc_id": np.array(list(ids), object), "elevation": points.elevation} | places)
    return table[points.is_placed]


def _at_customers(points: pd.DataFrame, base: BaseCase, rows: Array, criteria: Criteria, limits: Limits) -> Array:
    """The one minimum pressure, or else that of the nearer end of the customer's pipe. Elsewhere, no vacuum."""
    least = limits.least[np.where(points["position"] > 0.5, points["end"], points["start"])]
    if criteria.limits_at == "sized":
        least = np.where((points["pipe"] < 0) | points["pipe"].isin(rows), least, np.nan)
    elif not isinstance(criteria.minimum_pressure, Mapping | pd.Series):
        least = np.full(len(points), np.fmax.reduce(limits.least, initial=0.0))
    return np.asarray(np.fmax(least, 0.0))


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
