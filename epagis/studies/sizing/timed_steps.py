"""Improve a design one size at a time, by whole timed runs.

Annealing sees snapshots, in which the tanks' levels are given. But narrow pipes also drain the tanks. Here every
single change is run through time in one batch, and then the best of them are tried together.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from epagis.model.arrays import Array
from epagis.model.units import Quantity
from epagis.simulation.batch.changes import Changes, Column
from epagis.simulation.batch.size_search import widenings
from epagis.simulation.batch.study_solver import StudySolver
from epagis.studies.sizing.problem import Judged, Problem

_MOST_PASSES, _STRIDES = 60, 32
_ACCURACY = 1e-4
_LEAST_GAIN = 1e-4  # of the breach; a pass runs every change through time, and is not worth less
_WORST_BREACH = 100.0  # feet; a customer that is cut off has a pressure of any size


class TimedSteps:
    def __init__(self, problem: Problem, start: Judged) -> None:
        self._problem = problem
        base = problem.base_with(start.design).with_options(accuracy=_ACCURACY)
        if problem.run is None:
            base = base.with_options(duration=problem.time, report_start=problem.time)
        self._limits = limits = problem.cases[0].limits if problem.run is None else problem.run.limits
        self._nodes = np.flatnonzero(~(np.isnan(limits.least) & np.isnan(limits.most)))
        self._links = np.flatnonzero(~np.isnan(limits.fastest))
        self._solver, self.evaluations = StudySolver(base), 0
        nodes = self._nodes if problem.run is None else np.append(self._nodes, problem.run.refill.tanks)
        self._worker = self._solver.worker(
            ["pressure", "velocity"], nodes, self._links, switchable=problem.sizes.optional
        )

    def widened(self, design: Array) -> Iterator[Array]:
        """Designs that breach less and less. The last one meets the limits, unless single changes hardly help."""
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
            if left.min() > (1 - _LEAST_GAIN) * breach:
                return
            design = together[np.argmax(left <= max(left.min(), breach / 3))]  # in strides, as the ranking changes
            yield design

    def bridged(self, cheap: Array, sound: Array) -> Array:
        """The cheap design with just enough of the sound one's mains, the busiest first, to meet the limits."""
        pipes = np.argsort(-self._problem.largest_flows(sound), kind="stable")
        together = _together(cheap, pipes, np.maximum(cheap, sound)[pipes])
        holds = self._breaches(together) == 0
        return np.asarray(together[holds.argmax()]) if holds.any() else sound

    def narrowed(self, sound: Judged) -> Iterator[Array]:
        """Cheaper and cheaper designs that meet the limits in time, from one that does."""
        design, problem = sound.design, self._problem
        allowed = self._breaches(design[None])[0]  # an ordinary run passed it, so this is only rounding
        for _ in range(_MOST_PASSES if np.isfinite(allowed) else 0):
            pipes, choices, extra = self._steps(design, -1)
            order = np.argsort(extra, kind="stable")
            if problem.sizes.tapers:
                loadings = problem.review(design).loadings
                excess = widenings(problem.base, problem.sizes, _singly(design, pipes, choices), loadings).sum(axis=1)
                order = order[excess[order] <= widenings(problem.base, problem.sizes, design[None], loadings).sum()]
            if len(order := order[self._breaches(_singly(design, pipes[order], choices[order])) <= allowed]) == 0:
                return
            together = _together(design, pipes[order], choices[order])
            design = together[np.flatnonzero(self._breaches(together) <= allowed)[-1]]
            yield design

    def _steps(self, design: Array, step: int) -> tuple[Array, Array, Array]:
        """The groups that can go this way; the cheapest choice above, or nearest cheaper one below; what it adds."""
        cost = self._problem.sizes.cost
        extra, ahead = cost - cost[np.arange(len(design)), design, None], np.arange(cost.shape[1]) - design[:, None]
        rank = np.where(ahead > 0, extra, np.inf) if step > 0 else np.where((ahead < 0) & (extra < 0), -ahead, np.inf)
        pipes = np.flatnonzero(np.isfinite(rank).any(axis=1))
        choices = rank[pipes].argmin(axis=1)
        return pipes, choices, extra[pipes, choices]

    def _breaches(self, designs: Array) -> Array:
        self.evaluations += len(designs)
        return self._solver.share(self._breaches_of_part, designs, None)

    def _breaches_of_part(self, designs: Array) -> Array:
        problem, sizes, limits, units = self._problem, self._problem.sizes, self._limits, self._limits.units
        tables = {"pipes.diameter": sizes.diameter, "pipes.roughness": sizes.roughness}
        columns = {key: Column(sizes.pieces, sizes.of(table, designs)) for key, table in tables.items()}
        found = self._worker.values(Changes(len(designs), columns))
        pressure, levels = np.split(found["pressure"], [len(self._nodes)], axis=1)
        velocity, per_foot = found["velocity"], units.factor(Quantity.PRESSURE)
        excesses = (
            (limits.least[self._nodes, None] - pressure) / per_foot,
            (pressure - limits.most[self._nodes, None]) / per_foot,
            (velocity - limits.fastest[self._links, None]) / units.factor(Quantity.VELOCITY),
        )
        breaches = sum(np.nansum(excess.clip(0, _WORST_BREACH), axis=(0, 1)) for excess in excesses)
        if problem.run is not None:
            breaches += problem.run.refill.shortfall(levels.swapaxes(1, 2)) / per_foot
        return np.where(
            np.isnan(found["pressure"]).any(axis=(0, 1)) | np.isnan(velocity).any(axis=(0, 1)), np.inf, breaches
        )


def _singly(design: Array, pipes: Array, choices: Array) -> Array:
    designs = np.tile(design.astype(np.int16), (len(pipes), 1))
    designs[np.arange(len(pipes)), pipes] = choices
    return designs


def _together(design: Array, pipes: Array, choices: Array) -> Array:
    """With the first change, then the first few, and so on to all of them."""
    counts = np.unique(np.geomspace(1, len(pipes), _STRIDES).round().astype(int))
    designs = np.tile(design, (len(counts), 1))
    for row, count in zip(designs, counts, strict=True):
        row[pipes[:count][::-1]] = choices[:count][::-1]
    return designs
