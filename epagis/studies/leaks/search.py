"""The search for the fewest changes that explain the daily residuals."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from epagis.studies.field_data.record import Array
from epagis.studies.leaks.evidence import Change, Evidence, Fit, shares

_HOUR = 1 / 24
_SHORTEST = 1.5  # days; anything shorter may be a fire or a flushing
_MARGIN = 10.0  # of the score, over what the best of all causes and days gives by chance
_GROWTH_COST = 8.0
_LOOK_AHEAD = 3  # several changes that are not yet found hide each other
_MOST_CHANGES = 80
_CURVATURE = 0.02  # the share of a step's score that a straight line may get wrong
_SQUARE_OF_MEDIAN = 0.455  # of a standard normal variable's size


class Search:
    """Adds, moves and drops changes while the score rises. The first `pipes` causes are leaks, and are positive.

    `scatter` is how many times larger the scores of chance are than noise alone would give. `solved` are the
    residuals that the model left when it was last solved. The further a fit moves from them, the less is the linear
    problem to be trusted, and the search `is_cut_short` until the model has been solved again.
    """

    def __init__(
        self, evidence: Evidence, pipes: int, changes: Sequence[Change], least_scatter: float, solved: Array
    ) -> None:
        self._solved, self.is_cut_short = solved, False
        self._repaired: dict[int | None, float] = {}
        self.evidence, self.changes, self._pipes = evidence, list(changes), pipes
        self.scatter = self.least_scatter = least_scatter
        self.threshold = 2 * np.log(evidence.effects.shape[2] * evidence.days) + _MARGIN
        self._end_cost = 2 * np.log(evidence.days) + _MARGIN
        self._steps = _HOUR * 3.0 ** np.arange(np.ceil(np.log(24 * evidence.days / 4) / np.log(3)))

    def run(self, repairs: Sequence[Change]) -> Fit:
        """`repairs` are changes of which only the cause and the end are known."""
        self._repaired = {repair.repair: repair.end for repair in repairs}
        self._measure_scatter()
        self._sweep(widely=False)
        for repair in repairs:
            self._take_in(repair)
        self._add()
        self._sweep()
        while self._drop():
            self._sweep(widely=False)
        return self.fit()

    def fit(self) -> Fit:
        """Give the changes their best sizes."""
        self._measure_scatter()
        fit = Fit(self.evidence, self.changes)
        self.changes = [replace(change, size=size) for change, size in zip(self.changes, fit.sizes, strict=True)]
        return fit

    def others(self, row: int) -> Fit:
        return Fit(self.evidence, self.changes[:row] + self.changes[row + 1 :])

    def _measure_scatter(self) -> Array:
        """From how well the residuals match leaks over a day, and over weeks. Errors that last score more in these."""
        evidence, scatters = self.evidence, []
        matches = evidence.unexplained(Fit(evidence, self.changes))
        sums, strength = (
            each[:, : self._pipes] * evidence.weights[:, None] for each in (matches, evidence.strength[evidence.period])
        )
        for days in {1, int(np.clip(evidence.days // 6, 1, 28))}:
            total, variance = (np.add.reduceat(each, np.arange(0, evidence.days, days)) for each in (sums, strength))
            seen = variance > 1e-6 * variance.max()
            scatters.append(np.median(total[seen] ** 2 / variance[seen]) / _SQUARE_OF_MEDIAN if seen.any() else 1.0)
        self.scatter = max(*scatters, self.least_scatter)
        return matches

    def _costs(self, courses: Array, repaired: bool) -> Array:
        """What a change must score. One that is older than the record rests on the model alone, and must score more."""
        start, peak, _, end = np.atleast_2d(courses).T
        if repaired:
            return np.asarray(self.scatter * (_MARGIN + _GROWTH_COST * (peak > start)))
        lasts = np.isinf(end)
        cost = self.threshold * (1 + (lasts & (peak < 1))) + _GROWTH_COST * (peak > start) + self._end_cost * ~lasts
        return np.asarray(self.scatter * cost)

    def _cost(self, change: Change) -> float:
        return float(self._costs(change.course, change.repair is not None)[0])

    def _value(self, changes: Sequence[Change]) -> float:
        return Fit(self.evidence, changes).score - sum(map(self._cost, changes))

    def _best_course(self, fit: Fit, change: Change, courses: Array) -> tuple[Change, float]:
        days, courses = self.evidence.days, np.vstack([change.course, courses])
        courses[:, [0, 1, 3]] = np.round(courses[:, [0, 1, 3]] * 24) / 24
        courses[:, 0] = courses[:, 0].clip(0, days - _HOUR)
        courses[:, 3] = np.where((courses[:, 3] >= days) & (change.repair is None), np.inf, courses[:, 3])
        courses[:, 1] = np.maximum(np.minimum(courses[:, 1], np.minimum(courses[:, 3], days)), courses[:, 0])
        gains, sizes, _ = fit.with_each_course(change.cause, courses)
        lasting = np.minimum(courses[:, 3], days) - courses[:, 0] >= _SHORTEST
        is_possible = lasting & ((sizes > 0) | (change.cause >= self._pipes))
        values = np.where(is_possible, gains, -self.threshold) - self._costs(courses, change.repair is not None)
        start, peak, power, end = courses[best := values.argmax()].tolist()
        return replace(change, start=start, peak=peak, power=power, end=end), float(values[best])

    def _best_cause(self, fit: Fit, change: Change) -> Change:
        if change.repair is not None:
            return change
        gains, sizes, _ = fit.with_each_cause(change.course)
        gains[: self._pipes] *= sizes[: self._pipes] > 0
        return replace(change, cause=int(gains.argmax()))

    def _anywhere(self, end: float, count: int) -> Array:
        """Sudden and growing courses with this end, spread over the record."""
        last = min(end, self.evidence.days)
        times = np.unique(np.append(np.linspace(0, last, count), (last - self._steps[3:]).clip(min=0)))
        growing = [(start, peak, power, end) for start, peak, power in product(times, times, (1, 2)) if peak > start]
        sudden = [(start, start, 1, end) for start in np.append(times, np.linspace(0, last, 4 * count))]
        return np.array([*growing, *sudden])

    def _nearby(self, change: Change) -> Array:
        start, peak, power, end = change.course
        moves = np.append(self._steps, -self._steps)
        pairs = [(1, 0), (0, 1), (1, 1), (1, -1), (1, -0.4), (0.4, -1)]
        courses = [(start + a * move, peak + b * move, power, end) for move in moves for a, b in pairs]
        middle, span = (start + peak) / 2, peak - start
        courses += [(middle + move, middle + move, 1, end) for move in [0, *moves]]
        courses += [(peak - span * part, peak, 3 - power, end) for part in (0.5, 0.6, 0.7, 0.8, 1.25, 1.4, 1.7, 2)]
        if change.repair is None:
            ends = [np.inf, *(min(end, self.evidence.days) + moves), *np.linspace(start, self.evidence.days, 30)]
        else:  # a job sheet may give only the day
            ends = list(self._repaired[change.repair] + _HOUR * np.arange(-6, 25, 2))
        return np.array([*courses, *((start, peak, power, each) for each in ends)])

    def _polished(self, fit: Fit, change: Change, *, widely: bool = True) -> tuple[Change, float]:
        """The best change near this one, and what it adds to the fit, less its cost."""
        value = -np.inf
        if widely:
            change = self._best_course(fit, change, self._anywhere(change.end, 10))[0]
        for turn in range(12):
            before, change = value, self._best_cause(fit, change) if turn % 3 == 0 else change
            change, value = self._best_course(fit, change, self._nearby(change))
            if value - before < 0.5 * self.scatter:
                break
        return change, value

    def _sweep(self, rows: Sequence[int] | None = None, *, widely: bool = True) -> None:
        for row in range(len(self.changes)) if rows is None else rows:
            self.changes[row] = self._polished(self.others(row), self.changes[row], widely=widely)[0]

    def _candidates(self, matches: Array) -> list[Change]:
        """A few changes that the residuals hint at."""
        evidence = self.evidence
        times = np.unique(np.linspace(0, evidence.days, 25).round())
        boxes = [(start, start, 1, end) for start, end in product(times, times[:-1]) if end > start]
        courses = np.vstack([self._anywhere(np.inf, 12), np.reshape(boxes, (-1, 4))])
        daily = shares(courses, evidence.edges)
        daily -= (daily @ evidence.weights / evidence.weights.sum())[:, None]
        sums = (daily * evidence.weights) @ matches
        sums[:, : self._pipes] = sums[:, : self._pipes].clip(min=0)
        scores = sums**2 / (evidence.by_period(daily**2 * evidence.weights) @ evidence.strength + 1e-9)
        found = []
        for _ in range(2):
            course, cause = np.unravel_index(scores.argmax(), scores.shape)
            found.append(Change(int(cause), *courses[course].tolist()))
            alike = evidence.overlap(int(cause)).sum(axis=0)
            scores[:, alike**2 > 0.5 * alike[cause] * evidence.strength.sum(axis=0)] = 0
        return [*found, self._best_cause(Fit(evidence, self.changes), Change(0, 0.0, 0.0))]

    def _add(self) -> None:
        kept, doubtful, matches = list(self.changes), 0, self._measure_scatter()
        while doubtful < _LOOK_AHEAD and len(self.changes) < _MOST_CHANGES:
            fit = Fit(self.evidence, self.changes)
            change, value = max(
                (self._polished(fit, each) for each in self._candidates(matches)), key=lambda each: each[1]
            )
            if (gain := value + self._cost(change)) < self.threshold * self.least_scatter:
                break
            if gain < _CURVATURE * self.evidence.weights @ ((self.evidence.left(fit) - self._solved) ** 2).sum(axis=1):
                self.is_cut_short = value > 0
                break
            self.changes.append(change)
            normal = Fit(self.evidence, self.changes).normal
            is_close = normal[-1] ** 2 > 0.1 * normal[-1, -1] * normal.diagonal()
            for _ in range(2 if is_close.sum() > 1 else 0):
                self._sweep(np.flatnonzero(is_close).tolist(), widely=False)
            matches, doubtful = self._measure_scatter(), doubtful + 1
            if self._value(self.changes) > self._value(kept):
                kept, doubtful = list(self.changes), 0
        self.changes = kept
        self._measure_scatter()

    def _drop(self) -> bool:
        """Drop the changes that do not earn their cost, once those most like them have taken up what they can."""
        count = len(self.changes)
        while self.changes:
            fit, before, value = Fit(self.evidence, self.changes), list(self.changes), self._value(self.changes)
            variances = fit.covariance.diagonal()
            worth = fit.sizes**2 / variances * ((fit.sizes > 0) | (fit.causes >= self._pipes))
            worth /= [self._cost(change) for change in before]
            if worth.min() < 1:
                del self.changes[worth.argmin()]
                continue
            times = np.array([(change.start, change.end) for change in before])
            is_close = fit.covariance**2 > 0.15 * np.outer(variances, variances)
            for row in [row for row in worth.argsort() if is_close[row].sum() > 1 and before[row].repair is None][:4]:
                # Two bursts side by side that begin and end together are one, whose place is between two middles.
                is_twin = is_close[row] & np.isclose(times, times[row], rtol=0, atol=_SHORTEST).all(axis=1)
                is_twin[row] = False
                sizes = fit.sizes * is_twin
                slack = _CURVATURE * sizes @ fit.normal @ sizes
                del self.changes[row]
                self._sweep(2 * np.flatnonzero(np.delete(is_close[row], row)).tolist())
                if self._value(self.changes) > value - slack:
                    break
                self.changes = list(before)
            else:
                break
        return len(self.changes) < count

    def _take_in(self, repair: Change) -> None:
        """Give a repair to the change that it explains best, or else make it a change of its own."""
        if any(change.repair == repair.repair for change in self.changes):
            return
        trials = [[*self.changes, self._polished(Fit(self.evidence, self.changes), repair)[0]]]
        alike = self.evidence.overlap(repair.cause).sum(axis=0)
        for row, change in enumerate(self.changes):
            is_near = alike[change.cause] > 0.5 * np.sqrt(
                alike[repair.cause] * self.evidence.strength[:, change.cause].sum()
            )
            if change.repair is None and change.start < repair.end and is_near:
                pinned = replace(change, cause=repair.cause, end=repair.end, repair=repair.repair)
                trials.append(
                    [*self.changes[:row], self._polished(self.others(row), pinned)[0], *self.changes[row + 1 :]]
                )
        best = max(trials, key=self._value)
        if self._value(best) > self._value(self.changes) or len(best) == len(self.changes):
            self.changes = best
