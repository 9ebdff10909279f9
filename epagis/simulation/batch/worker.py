"""Solve a part of a batch: in the lanes, and then on the ordinary engine whatever they could not settle."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from epagis.model.units import Quantity, Units
from epagis.simulation.batch.changes import Changes
from epagis.simulation.batch.kept import Answers, Layout, Wanted
from epagis.simulation.batch.translation import Translator
from epagis.simulation.hydraulic_run import HydraulicRun
from epagis.simulation.troubles import failure_of, troubles_of
from epagis.simulation.variables import EngineSource
from epagis_solver.batch.block import Block, new_block
from epagis_solver.batch.cases import Cases
from epagis_solver.batch.plan import Plan, make_plan, started_from
from epagis_solver.batch.timeloop import solve_cases
from epagis_solver.batch.vectors import LANES
from epagis_solver.codes import Outcome, Variable
from epagis_solver.hydraulics.system import Numbering
from epagis_solver.jit import Array
from epagis_solver.model import Model
from epagis_solver.records import NONE

_LOOSEST_ACCURACY = 1e-3
_MOST_TRIALS = 100  # the other lanes wait for a restless one, so it is soon left to the ordinary engine


@dataclass
class Lanes:
    """A model laid out for the lanes, with the working memory that is not in use."""

    plan: Plan
    numbering: Numbering
    idle: list[Block] = field(default_factory=list)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"idle": []}

    def solve(self, cases: Cases, layout: Layout, answers: Answers, first: int, stop: Array) -> None:
        try:
            block = self.idle.pop()
        except IndexError:
            block = new_block(self.plan)
        solve_cases(self.plan, block, cases, layout.output(answers), first // LANES, stop)
        self.idle.append(block)


def lanes_of(model: Model, units: Units, switchable: Array) -> Lanes:
    """Its cases start from the model's own solution at time 0, if there is one."""
    plan, numbering = make_plan(model, switchable)
    snapshot, nothing = plan.options.copy(), np.zeros(0, np.int64)
    snapshot["duration"], snapshot["trials"], snapshot["accuracy"] = 0, _MOST_TRIALS, _LOOSEST_ACCURACY
    cold = Lanes(plan._replace(options=snapshot), numbering)
    layout = Layout(Wanted(frozenset(), nothing, nothing), model, units, numbering, 1)
    answers = layout.new_answers(1)
    unchanged = Cases(1, nothing, plan.devices[None, nothing], nothing, plan.tanks[None, nothing])
    cold.solve(unchanged, layout, answers, 0, np.zeros(1, bool))
    if answers.solved[0]:
        block = cold.idle[0]
        plan = started_from(plan, block.strands.flow[:, 0], block.devices[0], block.outlets.flow[:, 0])
    plan.options["accuracy"] = np.minimum(plan.options["accuracy"], _LOOSEST_ACCURACY)
    plan.options["trials"] = np.minimum(plan.options["trials"] + plan.options["extra_trials"], _MOST_TRIALS)
    return Lanes(plan, numbering, cold.idle)


@dataclass
class Worker:
    lanes: Lanes
    translator: Translator
    layout: Layout
    ids: Mapping[str, pd.Index]
    units: Units
    stop: Array = field(default_factory=lambda: np.zeros(1, bool))

    def __call__(self, changes: Changes) -> Answers:
        answers = self.layout.new_answers(changes.count)
        self.solve_into(answers, changes, 0)
        return answers

    def interrupt(self) -> None:
        self.stop[0] = True

    def solve_into(self, answers: Answers, changes: Changes, first: int) -> None:
        """`first` is where these cases begin among the answers, and is a whole number of blocks."""
        if self._suits_lanes(changes):
            cases = self.translator.for_lanes(changes, self.lanes.plan, self.lanes.numbering)
            self.lanes.solve(cases, self.layout, answers, first, self.stop)
        for case in np.flatnonzero(~answers.solved[first : first + changes.count]).tolist():
            if not self.stop[0]:
                self._solve_alone(self.translator.model_of(changes.part(case, case + 1)), answers, first + case)

    def _suits_lanes(self, changes: Changes) -> bool:
        """The lanes share their elevations, from which a rule measures a level. A reservoir's is its head."""
        premises, moved = self.translator.model.premises, changes.places("reservoirs.head")
        return not (len(moved) and np.isin(premises["node"][premises["variable"] == Variable.LEVEL], moved).any())

    def _solve_alone(self, model: Model, answers: Answers, case: int) -> None:
        run = HydraulicRun(model)
        for _ in run.chunks():
            if self.stop[0]:
                return
        source, reached = EngineSource(model, self.units, run.tables, run.device_link, False), run.tables["head"].length
        if run.state["outcome"] == Outcome.UNBALANCED:  # the solution that it stopped at is no answer
            reached -= int(np.concatenate(run.steps)["reported"][-1])
        datum = (model.elevation - self.translator.model.elevation) * self.units.factor(Quantity.PRESSURE)
        for name, places in self.layout.places.items():
            kind = "nodes" if name in ("pressure", "outflow") else "links"
            values = source.values(kind, "demand" if name == "outflow" else name, slice(0, reached))
            answers.tables[name][:reached, :, case] = (values + datum if name == "pressure" else values)[:, places]
            answers.tables[name][reached:, :, case] = np.nan
        first_of_kind = {
            kind: (kind, dc_id, text) for _, kind, dc_id, text in [*troubles_of(run, self.ids, self.units)][::-1]
        }
        answers.troubles[case], answers.warnings[case] = NONE, list(first_of_kind.values())
        if failure := failure_of(run, self.ids):
            answers.failures[case], answers.reached[case] = failure, reached
