"""Set a model up for fire flows, and share its hydrants among the workers. Values are in the engine's units."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from epagis.simulation.hydraulic_run import HydraulicRun
from epagis.simulation.moment import Workers
from epagis.simulation.workers import answer_cases
from epagis_solver.batch.block import Block, new_block
from epagis_solver.batch.cases import Cases
from epagis_solver.batch.plan import Plan, make_plan
from epagis_solver.batch.vectors import LANES
from epagis_solver.cases.draw_search import MOST_DRAW, SEARCH
from epagis_solver.cases.fire import HYDRANT, Calm, Limits, find_fire_flows
from epagis_solver.codes import Outcome
from epagis_solver.hydraulics.system import Numbering
from epagis_solver.jit import Array
from epagis_solver.model import Model
from epagis_solver.records import NONE, TINY

_CALM_ACCURACY, _ACCURACY = 1e-5, 2e-2  # the lanes also hold each head to ten times this, in feet
_NO_VACUUM = 0.1  # ft; a customer that is held to 0 is found only to within this
_FIRST_VELOCITY = 12.0  # ft/s in a junction's largest pipe, as the first guess of its fire flow
_WIDEST_GUESS = 1.5  # ft
_DEEPER_VACUUM = 1.0  # ft; a junction that has a vacuum with no fire is named only if the fire deepens it by this


@dataclass
class _Study:
    plan: Plan
    calm: Calm
    limits: Limits
    block: Block

    def __reduce__(self) -> tuple[Callable[..., "_Study"], tuple[Plan, Calm, Limits]]:
        return _new_study, (self.plan, self.calm, self.limits)  # each worker makes its own working memory

    def __call__(self, hydrants: Array) -> Array:
        plan, answers, none = self.plan, hydrants.copy(), np.zeros(0, np.int64)
        devices, tanks = (np.zeros((LANES, 0), rows.dtype) for rows in (plan.devices, plan.tanks))
        cases, searches = Cases(LANES, none, devices, none, tanks), np.zeros(LANES, SEARCH)
        find_fire_flows(plan, self.block, cases, self.calm, self.limits, searches, answers)
        return answers


def _new_study(plan: Plan, calm: Calm, limits: Limits) -> _Study:
    return _Study(plan, calm, limits, new_block(plan))


class FireSearch:
    """A frozen model and its solution with no fire. Nodes and links go in and come out in the model's numbering."""

    def __init__(self, model: Model, plan: Plan, numbering: Numbering, calm: Calm, block: Block) -> None:
        self._model, self._plan, self._numbering, self._calm, self._block = model, plan, numbering, calm, block
        self.head = calm.head[numbering.node]
        strand_flow = np.append(calm.flow, 0.0)[plan.pipes.strand]
        self.flow = np.abs(strand_flow + calm.load[plan.state["first_hanging"][0] :])[numbering.link]

    @classmethod
    def of(cls, model: Model) -> Self | None:
        """None if the model does not balance."""
        plan, numbering = make_plan(model, np.zeros(0, np.int64))
        block = new_block(plan)
        calm = (
            _solve_calm(plan, block, _CALM_ACCURACY)
            or _solve_calm(plan, block, plan.options["accuracy"][0])
            or _solve_calm_alone(model, plan, block, numbering)
        )
        plan.options["accuracy"] = _ACCURACY
        return None if calm is None else cls(model, plan, numbering, calm, block)

    def limits(self, least_head: Array, most_flow: Array, may_not_drain: Array, greatest_flow: float) -> Limits:
        """The first is by node and the second by link. They are NaN where there is no limit, and hold with no fire."""
        model, place = self._model, self._numbering
        customers, links = np.flatnonzero(~np.isnan(least_head)), np.flatnonzero(~np.isnan(most_flow))
        customers = customers[np.argsort(place.node[customers])]
        vacuum_head = np.empty(len(self.head))
        vacuum = np.where(self.head < model.elevation, self.head - _DEEPER_VACUUM, model.elevation - _NO_VACUUM)
        vacuum_head[place.node] = np.where(may_not_drain, vacuum, -np.inf)
        return Limits(
            customers=place.node[customers].astype(np.int64),
            per_spare_head=1 / (self.head - least_head)[customers],
            links=place.link[links].astype(np.int64),
            calm_flow=self.flow[links],
            per_spare_flow=1 / (most_flow - self.flow)[links],
            vacuum_head=vacuum_head,
            greatest_flow=float(greatest_flow),
        )

    def answers(self, nodes: Array, spare: Array, required: Array, limits: Limits, workers: Workers) -> Array:
        """A HYDRANT row for each node."""
        place = self._numbering
        cases = np.zeros(-(-len(nodes) // LANES) * LANES, HYDRANT)
        cases["required"] = np.nan
        first_draws = self._first_draws()[nodes]
        # A block takes as long as its slowest hydrant, and those on like pipes at like pressures take alike.
        # The slowest go first, so that the cores end together.
        order = np.lexsort((spare, first_draws))[::-1]
        for name, values in {
            "node": place.node[nodes],
            "spare": spare,
            "first_draw": first_draws,
            "required": required,
        }.items():
            cases[name][: len(nodes)] = values[order]
        study = _Study(self._plan, self._calm, limits, self._block)
        solved = answer_cases(study, cases.reshape(-1, LANES), link_count=len(place.link), title="Fire flow", **workers)
        answers = np.empty(len(nodes), HYDRANT)
        answers[order] = solved.ravel()[: len(nodes)]

        node_of = np.argsort(place.node)
        feature_of = np.append(node_of, len(node_of) + np.argsort(place.link))
        for name, original in (("feature", feature_of), ("vacuum", node_of), ("pump", place.device_link)):
            answers[name] = np.append(original, NONE)[answers[name]]
        return answers

    def _first_draws(self) -> Array:
        model, diameter = self._model, np.zeros(len(self.head))
        for ends in (model.start, model.end):
            np.maximum.at(diameter, ends, np.minimum(model.diameter, _WIDEST_GUESS))
        return _FIRST_VELOCITY * np.pi / 4 * diameter**2


def _solve_calm(plan: Plan, block: Block, accuracy: float) -> Calm | None:
    """It is the case of a trickle drawn at a source, which changes nothing. So it needs no kernel of its own."""
    options, none, nothing = plan.options.copy(), np.zeros(0, np.int64), np.zeros(0)
    options["accuracy"] = accuracy
    trickles = np.zeros((1, LANES), HYDRANT)
    trickles["node"], trickles["spare"], trickles["first_draw"] = plan.tanks["node"][0], np.inf, MOST_DRAW
    trickles["required"] = [0.0] + [np.nan] * (LANES - 1)  # lane 0 is solved again after the rules have been tried
    head, load, cause = np.zeros(len(block.nodes.head)), np.zeros(len(block.nodes.load)), plan.devices["cause"].copy()
    guess = Calm(head, load, plan.strands.flow, plan.outlets["flow"].copy(), plan.devices, plan.tanks, cause)
    limits = Limits(none, nothing, none, nothing, nothing, nothing, TINY)
    if np.isnan(_Study(plan._replace(options=options), guess, limits, block)(trickles)["head_at_required"][0, 0]):
        return None
    head, load, flow, outlet_flow = (
        lanes[:, 0].astype(float)
        for lanes in (block.nodes.head, block.nodes.load, block.strands.flow, block.outlets.flow)
    )
    return Calm(
        head, load, flow, outlet_flow, block.devices[0].copy(), block.tanks[0].copy(), block.devices[1]["cause"].copy()
    )


def _solve_calm_alone(model: Model, plan: Plan, block: Block, numbering: Numbering) -> Calm | None:
    """Placeholder diameters lose more head than the lanes can hold. The ordinary engine still shows who has none."""
    run = HydraulicRun(model)
    steps = np.concatenate([chunk.steps for chunk in run.chunks()])
    if run.state["outcome"] != Outcome.FINISHED or (steps["trials"] > model.options["trials"]).any():
        return None
    head = np.empty(len(numbering.node))
    head[numbering.node] = run.system.nodes.head[run.numbering.node]
    load, outlet_flow, cause = block.nodes.load[:, 0].astype(float), plan.outlets["flow"], plan.devices["cause"]
    return Calm(head, load, plan.strands.flow, outlet_flow.copy(), plan.devices, plan.tanks, cause.copy())
