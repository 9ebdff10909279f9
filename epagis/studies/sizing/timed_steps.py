"""Improve a design one size at a time, by whole timed runs.

Annealing sees snapshots, in which the tanks' levels are given. But narrow pipes also drain the tanks. Here every
single change is run through time in one batch, and then the best of them are tried together.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from epagis.model.units import Quantity
from epagis.simulation import workers
from epagis.simulation.batch.kept import Layout, Wanted
from epagis.simulation.batch.worker import lanes_of
from epagis.simulation.chunks import report_times
from epagis.studies.sizing.problem import Problem
from epagis_solver.batch.cases import Cases, change_of
from epagis_solver.batch.vectors import LANES
from epagis_solver.jit import Array

_MOST_PASSES = 60
_WORST_BREACH = 100.0  # feet; a customer that is cut off has a pressure of any size


class TimedSteps:
    def __init__(self, problem: Problem, design: Array) -> None:
        model, limits, self._problem = problem.model_with(design), problem.limits, problem
        options = model.options.copy()
        options["accuracy"] = 1e-4
        if not problem.whole_run:
            options["duration"] = options["report_start"] = problem.time
        model = replace(model, options=options)
        self._lanes = lanes_of(model, problem.units, np.zeros(0, np.int64))
        self._nodes = np.flatnonzero(~(np.isnan(limits.least) & np.isnan(limits.most)))
        self._links = np.flatnonzero(~np.isnan(limits.fastest))
        wanted = Wanted(frozenset(["pressure", "velocity"]), self._nodes, self._links)
        self._layout = Layout(wanted, model, problem.units, self._lanes.numbering, len(report_times(model)))
        self._stop, self.evaluations = np.zeros(1, bool), 0

    def widened(self, design: Array) -> Iterator[Array]:
        """Designs that breach less and less. The last one meets the limits, unless no single change helps."""
        for _ in range(_MOST_PASSES):
            if (breach := self._breaches(design[None])[0]) == 0:
                return
            pipes, choices, extra = (
                np.append(*pair) for pair in zip(*map(partial(self._steps, design), (1, -1)), strict=True)
            )
            gain = breach - self._breaches(_singly(design, pipes, choices))
            order = np.argsort(-gain / np.maximum(extra, 1e-9), kind="stable")
            if len(order := order[gain[order] > 0]) == 0:
                return
            together = _together(design, pipes[order], choices[order])
            left = self._breaches(together)
            design = together[np.argmax(left <= max(left.min(), breach / 3))]  # in strides, as the ranking changes
            yield design

    def bridged(self, cheap: Array, sound: Array) -> Array:
        """The cheap design with just enough of the sound one's mains, the busiest first, to meet the limits."""
        pipes = np.argsort(-self._problem.largest_flows(sound), kind="stable")
        together = _together(cheap, pipes, np.maximum(cheap, sound)[pipes])
        holds = self._breaches(together) == 0
        return np.asarray(together[holds.argmax()]) if holds.any() else sound

    def narrowed(self, design: Array) -> Iterator[Array]:
        """Cheaper and cheaper designs that meet the limits in time, from one that does."""
        allowed = self._breaches(design[None])[0]  # an ordinary run passed it, so this is only rounding
        for _ in range(_MOST_PASSES if np.isfinite(allowed) else 0):
            pipes, choices, extra = self._steps(design, -1)
            pipes, choices, extra = pipes[extra < 0], choices[extra < 0], extra[extra < 0]
            order = np.argsort(extra, kind="stable")
            if len(order := order[self._breaches(_singly(design, pipes, choices))[order] <= allowed]) == 0:
                return
            together = _together(design, pipes[order], choices[order])
            design = together[np.flatnonzero(self._breaches(together) <= allowed)[-1]]
            yield design

    def _steps(self, design: Array, step: int) -> tuple[Array, Array, Array]:
        """The pipes that have a next size this way, that size, and what it adds to the cost."""
        cost = self._problem.options.cost
        pipes = np.flatnonzero((design + step >= 0) & (design + step < cost.shape[1]))
        return pipes, design[pipes] + step, cost[pipes, design[pipes] + step] - cost[pipes, design[pipes]]

    def _breaches(self, designs: Array) -> Array:
        breaches = np.zeros(len(designs))
        self.evaluations += len(designs)
        firsts = range(0, len(designs), LANES)
        jobs = (partial(self._breaches_of_block, designs[first : first + LANES]) for first in firsts)
        for finished in workers.on_threads(jobs, partial(self._stop.fill, True)):
            for number, found in finished:
                breaches[firsts[number] : firsts[number] + LANES] = found
        return breaches

    def _breaches_of_block(self, designs: Array) -> Array:
        problem, plan, count, none = self._problem, self._lanes.plan, len(designs), np.zeros(0, np.int64)
        rows, units, limits = self._lanes.numbering.link[problem.pipes], problem.units, problem.limits
        diameter, roughness = (
            change_of(rows, table[problem.owner, designs[:, problem.owner]], 1 / units.factor(quantity))
            for table, quantity in (
                (problem.options.diameter, Quantity.DIAMETER),
                (problem.options.roughness, Quantity.ROUGHNESS),
            )
        )
        devices, tanks = np.zeros((count, 0), plan.devices.dtype), np.zeros((count, 0), plan.tanks.dtype)
        cases, answers = (
            Cases(count, none, devices, none, tanks, diameter, roughness=roughness),
            self._layout.new_answers(count),
        )
        self._lanes.solve(cases, self._layout, answers, 0, self._stop)
        solved, breaches = answers.solved[:count], np.full(count, np.inf)
        pressure = answers.tables["pressure"][:, :, :count][:, :, solved] / units.factor(Quantity.PRESSURE)
        velocity = answers.tables["velocity"][:, :, :count][:, :, solved] / units.factor(Quantity.VELOCITY)
        excesses = (
            limits.least[self._nodes, None] - pressure,
            pressure - limits.most[self._nodes, None],
            velocity - limits.fastest[self._links, None],
        )
        breaches[solved] = sum(np.nansum(excess.clip(0, _WORST_BREACH), axis=(0, 1)) for excess in excesses)
        return breaches


def _singly(design: Array, pipes: Array, choices: Array) -> Array:
    designs = np.tile(design.astype(np.int16), (len(pipes), 1))
    designs[np.arange(len(pipes)), pipes] = choices
    return designs


def _together(design: Array, pipes: Array, choices: Array) -> Array:
    """With the first change, then the first few, and so on to all of them."""
    counts = np.unique(np.geomspace(1, len(pipes), 2 * LANES).round().astype(int))
    designs = np.tile(design, (len(counts), 1))
    for row, count in zip(designs, counts, strict=True):
        row[pipes[:count][::-1]] = choices[:count][::-1]
    return designs
