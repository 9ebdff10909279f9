"""The greatest flow that each of many junctions can give within limits, on top of a frozen snapshot's demands."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from epagis.model.units import Quantity
from epagis.simulation.base_case import BaseCase
from epagis.simulation.batch.draw_lanes import (
    base_solution,
    base_solution_alone,
    is_unsettled,
    no_limits,
    search_in_lanes,
)
from epagis.simulation.batch.near_draws import NearDraws
from epagis.simulation.batch.widening import SEARCH_ACCURACY, Sharing, Shortcut, link_flows
from epagis.simulation.batch.worker import Lanes
from epagis.simulation.fallback import solve_alone
from epagis.simulation.hydraulic_run import HydraulicRun
from epagis.simulation.moment import with_options
from epagis.simulation.taps import with_side_pipes
from epagis.simulation.workers import Workers
from epagis_solver.batch.plan import make_plan
from epagis_solver.cases import fire
from epagis_solver.cases.draw_search import SEARCH, Stage, begin_search, go_on
from epagis_solver.cases.draw_search import Limit as DrawLimit
from epagis_solver.cases.linear_network import Balanced
from epagis_solver.jit import Array
from epagis_solver.model import Model
from epagis_solver.records import NONE, record

__all__ = ["DrawLimit", "DrawLimits", "DrawSearch", "LimitValues"]

# In the model's units, and the base case's rows. A flow is NaN where nothing balances, and a row is -1 for none.
DRAW = record(
    alone=float,  # the flow that leaves the residual pressure
    available=float,  # the flow within all the limits
    limit=int,  # a DrawLimit, and the node or link that sets one elsewhere
    limiting_node=int,
    limiting_link=int,
    pressure_at_required=float,
    holds_at_required=bool,  # the limits elsewhere do
    storage_at_required=float,
    # What the available flow needs: a node under a vacuum, a pump beyond its curve, a rule that would act.
    vacuum=int,
    pump=int,
    rule=int,
    tank=int,  # the node of the first that it empties, after `storage` seconds
    storage=float,
    worsened_node=int,  # where it breaches a waived limit the most, and the pressure that it leaves at such a node
    worsened_link=int,
    worsened_pressure=float,
)
_SAMPLE_ACCURACY = 2e-3  # with little head to spare, the search's own error could fail a good answer
_NO_VACUUM = 0.1  # ft; a customer that is held to 0 is found only to within this
_FIRST_VELOCITY = 12.0  # ft/s in a junction's largest pipe, as the first guess of its flow
_WIDEST_GUESS = 1.5  # ft
_DEEPER_VACUUM = 10.0  # ft; a junction that has a vacuum with no draw is named only if the draw deepens it by this
_OUTLET_LENGTH, _OUTLET_BORE = 0.01, 10.0  # ft; a side pipe with no loss


class LimitValues(NamedTuple):
    """NaN where there is no limit. Each must hold with no draw."""

    least_pressure: Array  # by node
    most_velocity: Array  # by link


class DrawLimits(NamedTuple):
    """What must hold away from the draw."""

    kept: LimitValues
    waived: LimitValues  # these do not limit the draw, but a breach is noted
    watched_for_vacuum: Array  # a mask of the nodes
    greatest_flow: float = np.inf


class DrawSearch:
    """The solution with no draw, as `pressure` by node and `velocity` by link, and searches that start from it.

    Raises `SimulationError` if that solution does not balance.
    """

    def __init__(self, base: BaseCase, share: Sharing, stop: Array) -> None:
        self._base, self._share, self._stop, model, units = base, share, stop, base.model, base.units
        plan, place = make_plan(model, np.zeros(0, np.int64))
        self._lanes = lanes = Lanes(plan, place)
        in_lanes = None if model.is_regulated else base_solution(lanes)
        if (solution := in_lanes or base_solution_alone(model, lanes, stop)) is None:
            raise base.unbalanced()
        plan.options["accuracy"] = SEARCH_ACCURACY
        self._solution, self._head = solution, solution.head[place.node]
        flow = link_flows(plan, place, solution.flow, solution.load)
        self._flow, self._near = np.abs(flow), None
        if in_lanes:
            balanced = Balanced(model, self._head, flow, solution.outlet_flow, place.device_link)
            self._near = NearDraws(balanced, lanes, share)
        self.shortcut = Shortcut()  # of the first search
        self._per_cfs, self._per_foot = units.factor(Quantity.FLOW), units.factor(Quantity.PRESSURE)
        self._velocity_per_cfs = units.factor(Quantity.VELOCITY) / (np.pi / 4 * model.diameter**2)
        self.pressure = (self._head - model.elevation) * self._per_foot
        self.velocity = self._flow * self._velocity_per_cfs

    def greatest(
        self, nodes: Array, residual: Array, required: Array, limits: DrawLimits | None, title: str, workers: Workers
    ) -> Array:
        """A DRAW row for each junction, which must keep its `residual` pressure. A node of -1 is passed over.

        `required` is a flow to try as well, or NaN. A residual of NaN asks for no search.
        """
        place, model, chosen = self._lanes.numbering, self._base.model, np.flatnonzero(nodes >= 0)
        spare, first_draws = np.nan_to_num(self.pressure[nodes] - residual) / self._per_foot, self._first_draws()[nodes]
        # A block takes as long as its slowest junction, and those on like pipes at like pressures take alike.
        # The slowest go first, so that the cores end together.
        chosen = chosen[np.lexsort((spare[chosen], first_draws[chosen]))[::-1]]
        cases = np.zeros(len(chosen), fire.HYDRANT)
        cases["node"], cases["spare"] = place.node[nodes[chosen]], spare[chosen]
        cases["first_draw"], cases["required"] = first_draws[chosen], required[chosen] / self._per_cfs
        searcher = _Searcher(self._lanes, self._solution, self._in_lanes(limits), model, self._stop)
        found = np.zeros(len(nodes), fire.HYDRANT)
        for name in ("feature", "vacuum", "pump", "rule", "tank", "worsened"):
            found[name] = NONE
        found["head_at_required"] = np.nan
        if self._near and self._near.is_worthwhile(len(cases)):
            options = self._lanes.plan.options.copy()
            options["accuracy"] = _SAMPLE_ACCURACY
            closely = replace(searcher, lanes=replace(self._lanes, plan=self._lanes.plan._replace(options=options)))
            found[chosen], shortcut = self._near.search(cases, searcher, closely, searcher.limits, title, workers)
            self.shortcut = self.shortcut if self.shortcut.cases else shortcut
        else:
            found[chosen] = self._share.share(searcher, cases, title, workers)

        draws, node_of, link_of = np.zeros(len(nodes), DRAW), np.argsort(place.node), np.argsort(place.link)
        for name in ("limit", "storage_at_required", "rule", "storage"):
            draws[name] = found[name]
        draws["alone"], draws["available"] = found["alone"] * self._per_cfs, found["available"] * self._per_cfs
        draws["pressure_at_required"] = (found["head_at_required"] - model.elevation[nodes]) * self._per_foot
        draws["holds_at_required"] = found["share_at_required"] <= 1
        as_node = np.append(node_of, np.full(len(link_of), NONE))
        as_link = np.append(np.full(len(node_of), NONE), link_of)
        for name, field, rows in (
            ("limiting_node", "feature", as_node),
            ("limiting_link", "feature", as_link),
            ("worsened_node", "worsened", as_node),
            ("worsened_link", "worsened", as_link),
            ("vacuum", "vacuum", node_of),
            ("pump", "pump", place.device_link),
            ("tank", "tank", model.tanks["node"]),
        ):
            draws[name] = np.append(rows.astype(np.int64), NONE)[found[field]]
        if limits is not None:
            before, least = (each[draws["worsened_node"]] for each in (self.pressure, limits.waived.least_pressure))
            draws["worsened_pressure"] = before - found["worsening"] * (before - least)
        return draws

    def _in_lanes(self, limits: DrawLimits | None) -> fire.Limits:
        if limits is None:
            return no_limits(np.inf)
        place, head, elevation = self._lanes.numbering, self._head, self._base.model.elevation
        vacuum_head = np.empty(len(head))
        vacuum = np.where(head < elevation, head - _DEEPER_VACUUM, elevation - _NO_VACUUM)
        vacuum_head[place.node] = np.where(limits.watched_for_vacuum, vacuum, -np.inf)
        kept, waived = self._margins(limits.kept), self._margins(limits.waived)
        return fire.Limits(kept, waived, vacuum_head, float(limits.greatest_flow / self._per_cfs))

    def _margins(self, limits: LimitValues) -> fire.Margins:
        place, (customers, links) = self._lanes.numbering, (np.flatnonzero(~np.isnan(each)) for each in limits)
        customers = customers[np.argsort(place.node[customers])]
        return fire.Margins(
            customers=place.node[customers].astype(np.int64),
            per_spare_head=self._per_foot / (self.pressure - limits.least_pressure)[customers],
            links=place.link[links].astype(np.int64),
            base_flow=self._flow[links],
            per_spare_flow=self._velocity_per_cfs[links] / (limits.most_velocity - self.velocity)[links],
        )

    def _first_draws(self) -> Array:
        model, diameter = self._base.model, np.zeros(len(self._head))
        for ends in (model.start, model.end):
            np.maximum.at(diameter, ends, np.minimum(model.diameter, _WIDEST_GUESS))
        return _FIRST_VELOCITY * np.pi / 4 * diameter**2


@dataclass(frozen=True)
class _Searcher:
    """Fills in HYDRANT rows: in the lanes, and then on the ordinary engine whatever they could not settle."""

    lanes: Lanes
    solution: fire.BaseSolution
    limits: fire.Limits
    model: Model
    stop: Array

    def __call__(self, hydrants: Array) -> Array:
        if self.model.is_regulated:
            answers, rows = hydrants.copy(), np.arange(len(hydrants))
        else:
            answers = self._in_lanes(hydrants)
            rows = np.flatnonzero(is_unsettled(answers))
        for row in rows:
            if not self.stop[0]:
                _ScalarSearch(self, answers.view(np.recarray)[row]).run()
        return answers

    def _in_lanes(self, hydrants: Array) -> Array:
        return search_in_lanes(self.lanes, self.solution, self.limits, hydrants)[0]


class _ScalarSearch:
    """The lanes' own search for one hydrant, with each solution from the ordinary engine.

    The draw is at the end of a side pipe, where it does not depend on pressure. Rows are in the lanes' numbering.
    """

    def __init__(self, searcher: _Searcher, hydrant: Any) -> None:
        self._searcher, self._hydrant, model, place = searcher, hydrant, searcher.model, searcher.lanes.numbering
        node_of, link_of, one = np.argsort(place.node), np.argsort(place.link), np.ones(1)
        self._nodes = node_of + (node_of >= model.junction_count)
        self._links = link_of + (link_of >= model.pipe_count)
        mains = node_of[[hydrant.node]]
        self._model = with_side_pipes(model, mains, np.zeros(1, int), _OUTLET_LENGTH * one, _OUTLET_BORE * one, 0 * one)

    def run(self) -> None:
        hydrant, base, limits = self._hydrant, self._searcher.solution, self._searcher.limits
        search: Any = np.zeros(1, SEARCH).view(np.recarray)[0]
        begin_search(search, hydrant)
        while search.stage != Stage.DONE and not self._searcher.stop[0]:
            search.earlier_draw, search.draw = search.draw, search.next_draw
            search.earlier_own_share, search.earlier_share_elsewhere = search.own_share, search.share_elsewhere
            search.own_share = search.share_elsewhere = np.inf
            if run := self._solve(search.draw):
                search.own_share = (base.head - self._heads(run))[hydrant.node] / hydrant.spare
                search.share_elsewhere, search.feature = self._share_elsewhere(run, limits.kept)
            with np.errstate(all="ignore"):
                go_on(search, hydrant, limits.greatest_flow)
        hydrant.vacuum = hydrant.pump = hydrant.rule = hydrant.tank = hydrant.worsened = NONE
        hydrant.storage, hydrant.head_at_required = np.inf, np.nan
        if hydrant.available > 0 and (run := self._solve(hydrant.available)):
            self._review(run)
        if hydrant.required >= 0 and (run := self._solve(hydrant.required)):
            hydrant.head_at_required = self._heads(run)[hydrant.node]
            hydrant.share_at_required = self._share_elsewhere(run, limits.kept)[0]
            hydrant.storage_at_required = self._first_to_empty(run, hydrant.required)[1]

    def _solve(self, draw: float, seconds: int = 0) -> HydraulicRun | None:
        model = replace(self._model, base_demand=np.append(self._model.base_demand[:-1], draw))
        run, has_balanced = solve_alone(with_options(model, duration=seconds), self._searcher.stop)
        return run if has_balanced else None

    def _heads(self, run: HydraulicRun) -> Array:
        return np.asarray(run.system.nodes.head[run.numbering.node[self._nodes]])

    def _share_elsewhere(self, run: HydraulicRun, limits: fire.Margins) -> tuple[float, int]:
        """The greatest share that the draw uses of what a limit has to spare, and whose limit that is."""
        head = self._heads(run)
        of_customers = (self._searcher.solution.head - head)[limits.customers] * limits.per_spare_head
        of_customers[limits.customers == self._hydrant.node] = 0  # it has the residual instead
        flow = np.abs(run.tables["flow"][:][0, self._links[limits.links]])
        of_links = ((flow - limits.base_flow).clip(min=0) * limits.per_spare_flow) ** 2
        shares = np.concatenate([[0.0], of_customers, of_links])
        return shares.max(), np.concatenate([[NONE], limits.customers, len(head) + limits.links])[shares.argmax()]

    def _review(self, run: HydraulicRun) -> None:
        hydrant, searcher = self._hydrant, self._searcher
        vacuum_head = searcher.limits.vacuum_head
        if (margin := self._heads(run)[: len(vacuum_head)] - vacuum_head).min(initial=0) < 0:
            hydrant.vacuum = margin.argmin()
        hydrant.worsening, feature = self._share_elsewhere(run, searcher.limits.waived)
        hydrant.worsened = feature if hydrant.worsening > 1 else NONE
        devices, flow = run.system.devices.copy().view(np.recarray), np.zeros(len(searcher.solution.flow))
        strands = searcher.lanes.plan.devices["link"]
        flow[strands], devices["link"] = run.system.links.flow[devices["link"]], strands
        hydrant.pump = fire.pump_beyond_curve(devices, flow, searcher.solution.flow)
        hydrant.tank, hydrant.storage = self._first_to_empty(run, hydrant.available)
        if len(self._model.rules) and (later := self._solve(hydrant.available, 1)) and (idle := self._solve(0, 1)):
            cause = later.system.devices["cause"]  # of a rule, it is -1 less its number
            acting = cause[(cause < 0) & (cause != idle.system.devices["cause"])]
            hydrant.rule = -acting[0] - 1 if len(acting) else NONE

    def _first_to_empty(self, run: HydraulicRun, draw: float) -> tuple[int, float]:
        tanks, base_tanks = (each.view(np.recarray) for each in (run.system.tanks, self._searcher.solution.tanks))
        return fire.first_to_empty(tanks, base_tanks, draw)
