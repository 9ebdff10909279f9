"""Solve a part of a batch: in the lanes, and then on the ordinary engine whatever they could not settle."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from epagis.model.units import Quantity, Units
from epagis.simulation.base_case import BaseCase
from epagis.simulation.batch.changes import OUT_OF_SERVICE, Changes
from epagis.simulation.batch.kept import Answers, Layout, Wanted
from epagis.simulation.batch.translation import OWN_MULTIPLIERS, Translator, unchanged_cases
from epagis.simulation.fallback import solve_alone
from epagis.simulation.troubles import failure_of, troubles_of
from epagis.simulation.variables import EngineSource
from epagis_solver.batch.block import Block, new_block
from epagis_solver.batch.plan import Plan, make_plan, started_from
from epagis_solver.batch.timeloop import solve_cases
from epagis_solver.batch.vectors import LANES
from epagis_solver.cases.moment import kept_shut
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

    @contextmanager
    def block(self) -> Iterator[Block]:
        """Working memory for one thread."""
        try:
            block = self.idle.pop()
        except IndexError:
            block = new_block(self.plan)
        yield block
        self.idle.append(block)


def lanes_of(base: BaseCase, switchable: Array) -> Lanes:
    """Lanes whose cases start from the base case's own solution at its start, if there is one."""
    plan, numbering = make_plan(base.model, switchable)
    if base.model.is_regulated:  # its cases all go to the ordinary engine
        return Lanes(plan, numbering)
    snapshot = plan.options.copy()
    snapshot["duration"], snapshot["trials"], snapshot["accuracy"] = 0, _MOST_TRIALS, _LOOSEST_ACCURACY
    layout, block = Layout(Wanted.of(base, ()), base, numbering), new_block(plan)
    answers, unchanged = layout.new_answers(1), unchanged_cases(plan, 1)
    cold, output = plan._replace(options=snapshot), layout.output(answers)
    solve_cases(cold, block, unchanged, OWN_MULTIPLIERS, output, 0, np.zeros(1, bool))
    if answers.solved[0]:
        plan = started_from(plan, block.strands.flow[:, 0], block.devices[0], block.outlets.flow[:, 0])
    plan.options["accuracy"] = np.minimum(plan.options["accuracy"], _LOOSEST_ACCURACY)
    plan.options["trials"] = np.minimum(plan.options["trials"] + plan.options["extra_trials"], _MOST_TRIALS)
    return Lanes(plan, numbering, [block])


@dataclass
class Worker:
    """Solves cases. Threads can share it, and it can be pickled."""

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

    def values(self, changes: Changes) -> dict[str, Array]:
        """Each of the engine's tables by report time, feature and case. A case that did not balance is NaN."""
        answers = self(changes)
        solved = answers.solved[: changes.count]
        return {name: np.where(solved, table[..., : changes.count], np.nan) for name, table in answers.tables.items()}

    def interrupt(self) -> None:
        self.stop[0] = True

    def solve_into(self, answers: Answers, changes: Changes, first: int) -> None:
        """`first` is where these cases begin among the answers, and is a whole number of blocks."""
        if self._suits_lanes(changes):
            for cases, plan in self._plans(changes):
                if cases is None:
                    self._solve_in_lanes(plan, changes, answers, first)
                    continue
                part = self.layout.new_answers(len(cases))
                self._solve_in_lanes(plan, changes.part(cases), part, 0)
                answers.put(first + cases, part)
        for case in np.flatnonzero(~answers.solved[first : first + changes.count]).tolist():
            if not self.stop[0]:
                self._solve_alone(self.translator.model_of(changes.part(slice(case, case + 1))), answers, first + case)

    def _solve_in_lanes(self, plan: Plan, changes: Changes, answers: Answers, first: int) -> None:
        cases = self.translator.for_lanes(changes, plan, self.lanes.numbering)
        multipliers, output = self.translator.multipliers(changes), self.layout.output(answers)
        with self.lanes.block() as block:
            solve_cases(plan, block, cases, multipliers, output, first // LANES, self.stop)

    def _plans(self, changes: Changes) -> Iterator[tuple[Array | None, Plan]]:
        """Lanes share their controls, so cases that put a controlled link out of service are solved apart.

        Gives the cases of each plan, or None for all.
        """
        plan, shut = self.lanes.plan, changes.columns.get(OUT_OF_SERVICE)
        if shut is None or changes.count == 0:
            yield None, plan
            return
        orders = plan.pressure_controls, plan.schedule.controls, plan.schedule.actions
        devices = np.searchsorted(self.lanes.numbering.device_link, shut.places)
        controlled = np.isin(devices, np.concatenate([each["link"] for each in orders]))
        groups, group_of = np.unique(shut.values[:, controlled], axis=0, return_inverse=True)
        for number, group in enumerate(groups):
            out = devices[controlled][group]
            on_pressure, controls, actions = (kept_shut(each, out, plan.devices["kind"]) for each in orders)
            schedule = plan.schedule._replace(controls=controls, actions=actions)
            cases = np.flatnonzero(group_of.ravel() == number) if len(groups) > 1 else None
            yield cases, plan._replace(pressure_controls=on_pressure, schedule=schedule)

    def _suits_lanes(self, changes: Changes) -> bool:
        """The lanes have no regulators. And they share their elevations, from which a rule measures a level.

        A reservoir's elevation is its head.
        """
        if self.translator.model.is_regulated:
            return False
        premises, moved = self.translator.model.premises, changes.places("reservoirs.head")
        return not (len(moved) and np.isin(premises["node"][premises["variable"] == Variable.LEVEL], moved).any())

    def _solve_alone(self, model: Model, answers: Answers, case: int) -> None:
        run, answers.solved[case] = solve_alone(model, self.stop)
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
