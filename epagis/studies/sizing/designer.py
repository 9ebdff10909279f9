"""Find the cheapest design that an ordinary run confirms."""

import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from epagis.errors import SimulationError
from epagis.model.arrays import Array
from epagis.model.units import METRES_PER_FOOT, Quantity
from epagis.simulation.batch.size_search import HOT, WARM, Loading, SizeSearch, tapered
from epagis.simulation.limits import Limits
from epagis.studies.sizing.problem import Judged, Problem
from epagis.studies.sizing.quick_rule import by_velocity
from epagis.studies.sizing.timed_steps import TimedSteps

_FIRST_VELOCITY, _FIRST_PASSES = 1 / METRES_PER_FOOT, 3  # feet per second
_RECORDS_TRIED, _MOST_MENDS = 8, 6
_MOST_MARGIN = 1.5  # feet, or feet per second
# Each stage's share of the effort, and its first temperature. Where tanks' levels depend on the design, a short search
# first shows roughly where they will stand, and later ones mend what the ordinary run finds.
_PLAIN_STAGES = ((1.0, HOT), (0.05, WARM))
_STAGES_WITH_TANKS = ((0.05, HOT), (0.6, HOT), *[(0.05, WARM)] * 4)
_TIMED_SHARE = 0.15
# A case with no time must hold at every time, and which is the worst depends on the design. A short search shows where
# to look. Those after the full one mend its design. Each has its share of the effort and of the time limit.
_SCOUTING, _FULL, _MENDING = (0.1, 0.1), (1.0, 0.6), (0.3, 0.1)
_ROUNDS = (_SCOUTING, _FULL, _MENDING, _MENDING, _MENDING)
_NEAR_ENOUGH = 1.15  # times the cost of a design that fails in time; narrowing does the rest


class Designer:
    """`best` is the cheapest design so far that meets the limits or, if none does, the one that comes nearest."""

    def __init__(self, problem: Problem, seed: int, effort: float, time_limit: float | None) -> None:
        self._random, self._effort = np.random.default_rng(seed), effort
        self._whole_time, self._time_limit, self._began = time_limit or np.inf, np.inf, 0.0
        self._follows_tanks = bool(problem.base.has_tanks and (problem.time or problem.run))
        self._search: SizeSearch | None = None
        self.evaluations, self.was_cut_short = 0, False
        self._take_up(problem)
        # It compiles before any clock is started.
        problem.search(self.best.loadings, self.best.design, np.random.default_rng(0))

    def run(self, show: Callable[[float], object]) -> None:
        """Ctrl-C ends the search, and is raised only if no design meets the limits yet."""
        try:
            for done in self._rounds():
                show(done)
        except KeyboardInterrupt:
            self.was_cut_short = True
            self._collect()
            if self.best.shortfall:
                raise

    def _take_up(self, problem: Problem) -> None:
        self._problem, self.best = problem, problem.review(problem.options.widest)
        if ((as_it_is := problem.options.as_it_is) != self.best.design).any():
            self._judge(as_it_is)

    def _rounds(self) -> Iterator[float]:
        done, end = 0.0, time.monotonic()
        for this in _ROUNDS if self._problem.untimed else ((1.0, 1.0),):
            (effort, share), before, start = this, self.best, None
            if done and not before.shortfall and (harder := self._problem.with_worst_moments(before.design)):
                self._take_up(harder)
                start = before.design if this == _MENDING else None
            elif this == _MENDING:
                return
            self._began, end = time.monotonic(), end + share * self._whole_time
            self._time_limit = max(end - self._began, 1e-9)
            yield from (done + share * part for part in self._stages(self._effort * effort, start))
            done += share
            if self.best.shortfall and not before.shortfall and this == _MENDING:
                self.best = before  # the proof tells when it fails
                return

    def _stages(self, effort: float, start: Array | None) -> Iterator[float]:
        """From a design to `start` with, the search is only warm."""
        if self.best.cost == 0 and not self.best.shortfall:
            return
        stages: Sequence[tuple[float, float]] = _STAGES_WITH_TANKS if self._follows_tanks else _PLAIN_STAGES
        stages = stages if start is None else tuple((share, WARM) for share, _ in stages)
        whole = sum(share for share, _ in stages) + _TIMED_SHARE * self._follows_tanks
        latest, done = (None if start is None else self._judge(start)) or self.best, 0.0
        stated = {case.given.name for case in self._problem.cases if case.given.tank_level is not None}
        loadings = {(each.time, each.case): each for each in latest.loadings}
        design = self._first_design() if start is None else start
        for number, (share, hot) in enumerate(stages):
            self._search = search = self._problem.search(list(loadings.values()), design, self._random)
            for part in search.run(effort * share, hot, lambda: self._hurry(done, share / whole)):  # noqa: B023
                yield done + part * share / whole
            done += share / whole
            found = self._collect()
            latest = found if found and (search.records or number == 0) else latest
            design, more_heat = latest.design, any(later == HOT for _, later in stages[number + 1 :])
            # No size may mend a snapshot in which a tank has run dry. That is left to the steps in time.
            dry = {each.time for each in latest.loadings if each.case not in stated and each.snapshot.has_empty_tank}
            usable = [each for each in latest.loadings if each.time not in dry]
            if not more_heat and (dry or not search.records or not any(each.breaches for each in usable)):
                break
            for each in usable:
                if more_heat or each.breaches:
                    loadings[each.time, each.case] = each if more_heat else each._replace(limits=_tightened(each))
        if self._follows_tanks:
            yield from self._step_in_time(latest, done)

    def _first_design(self) -> Array:
        velocity = _FIRST_VELOCITY * self._problem.base.units.factor(Quantity.VELOCITY)
        try:
            return by_velocity(self._problem, velocity, _FIRST_PASSES)
        except SimulationError:
            return self.best.design

    def _hurry(self, done: float, share: float) -> float:
        """How much of a stage must be done by now, for the whole to end in time."""
        return ((time.monotonic() - self._began) / self._time_limit - done) / share

    def _step_in_time(self, latest: Judged, done: float) -> Iterator[float]:
        steps = TimedSteps(self._problem, latest)
        try:
            if latest.shortfall and not self.best.shortfall:
                self._judge(steps.bridged(latest.design, self.best.design))
            if self.best.shortfall or self.best.cost > _NEAR_ENOUGH * latest.cost:
                yield from (done for _ in self._widen(steps, latest.design))
            for design in () if self.best.shortfall else steps.narrowed(self.best):
                judged = self._judge(design)
                yield done
                if judged is None or any(each.case and each.breaches for each in judged.loadings) or self._is_late():
                    break  # the steps do not see the design cases
        finally:
            self.evaluations += steps.evaluations

    def _widen(self, steps: TimedSteps, design: Array) -> Iterator[None]:
        """To taper a design changes its run, which may then fall short again."""
        for _ in range(_MOST_MENDS):
            for wider in steps.widened(design):
                design = wider
                yield
                if self._is_late():
                    break
            judged = self._judge(design)
            if not judged or not judged.shortfall or (judged.design == design).all() or self._is_late():
                return
            design = judged.design

    def _is_late(self) -> bool:
        return time.monotonic() - self._began > self._time_limit

    def _collect(self) -> Judged | None:
        """Judge what the search has found. Gives its cheapest design, whether or not that holds."""
        search, self._search, first = self._search, None, None
        if search is None:
            return None
        self.evaluations += search.evaluations
        self.was_cut_short |= search.was_hurried
        count = len(search.records)
        backs = sorted({round(back) for back in np.geomspace(1, count, _RECORDS_TRIED)} if count else ())
        for design in [search.records[-back] for back in backs] or [search.least_breaching()]:
            judged = self._judge(design)
            first = first or judged
            if judged and not judged.shortfall:
                break
        return first

    def _judge(self, design: Array) -> Judged | None:
        """New sizes may turn a flow, so that a narrow pipe feeds a wide one after all. That is mended first."""
        problem = self._problem
        try:
            for _ in range(_MOST_MENDS):
                judged = problem.review(design)
                if ((design := tapered(problem.base, problem.sizes, design, judged.loadings)) == judged.design).all():
                    break
        except SimulationError:
            return None
        self.best = min(self.best, judged, key=lambda each: (each.shortfall, each.cost))
        return judged


def _tightened(loading: Loading) -> Limits:
    """The next design will move the tanks a little further, so it is asked for a little more."""
    limits = loading.limits
    tables = {"minimum pressure": limits.least.copy(), "maximum pressure": limits.most.copy()}
    tables["maximum velocity"] = limits.fastest.copy()
    for breach in loading.breaches:
        most = min(_MOST_MARGIN * breach.per_foot, abs(breach.limit) / 20)
        tables[breach.kind][breach.place] += np.clip(breach.limit - breach.value, -most, most)
    least, highest, fastest = tables.values()
    return Limits(least, highest, fastest, limits.units)
