"""How well some changes explain the daily residuals. Each has a cause, such as a leak on a pipe, and a course.

The problem is linear, and its noise has unit variance. The model's errors are integrated out, so a change scores only
for what no plausible error of the model could give. A score is twice the logarithm of a likelihood ratio.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from epagis.studies.field_data.record import Array


@dataclass(frozen=True)
class Change:
    """It begins at `start`, grows as a `power` of time until `peak`, and stays until `end`. Times are in days."""

    cause: int
    start: float
    peak: float
    power: float = 1.0
    end: float = np.inf
    size: float = 0.0
    repair: int | None = None  # the row of the repair that gives its pipe and its end

    @property
    def course(self) -> Array:
        return np.array([self.start, self.peak, self.power, self.end])


def shares(courses: Array, edges: Array) -> Array:
    """The mean share of its full size that each course has between each two edges."""
    start, peak, power, end = np.atleast_2d(courses).T[:, :, None]
    until, span = np.minimum(edges, end), np.maximum(peak - start, 1e-9)
    grown = ((until - start) / span).clip(0, 1)
    passed = span / (power + 1) * grown * grown * np.where(power == 2, grown, 1.0) + (until - peak).clip(min=0)
    return np.asarray(np.diff(passed) / np.diff(edges))


class Trials(NamedTuple):
    """What each of some changes would add to a score, its best size, and 1 / the variance of that size."""

    gain: Array
    size: Array
    precision: Array


class Evidence:
    """Daily residuals, and their derivatives for each period of some days.

    `effects` is by period, reading and cause. `errors` is by period, reading and an error of unit variance.
    """

    def __init__(self, residuals: Array, weights: Array, period: Array, effects: Array, errors: Array) -> None:
        self.residuals, self.weights, self.period, self.effects = residuals, weights, period, effects
        self.days, self.edges = len(weights), np.arange(len(weights) + 1.0)
        self._firsts = np.flatnonzero(np.diff(period, prepend=-1))
        totals = self.by_period(weights)
        stacked = (errors * np.sqrt(totals)[:, None, None]).reshape(-1, errors.shape[2])
        factor = np.linalg.cholesky(np.eye(stacked.shape[1]) + stacked.T @ stacked)
        self._to_errors = solve_triangular(factor, np.eye(len(factor)), lower=True).T
        self._errors = errors @ self._to_errors
        self.mimicked = self._errors.transpose(0, 2, 1) @ effects  # by period, error and cause
        self.fitted = np.einsum("prk,pr->k", self._errors, self.by_period(residuals.T * weights).T)
        self.matches, self.strength = self._matches(residuals), (effects**2).sum(axis=1)
        self._overlaps: dict[int, Array] = {}

    def by_period(self, daily: Array) -> Array:
        return np.add.reduceat(daily, self._firsts, axis=-1)

    def _matches(self, residuals: Array) -> Array:
        """By day and cause."""
        parts = np.split(residuals, self._firsts[1:])
        return np.vstack([part @ effects for part, effects in zip(parts, self.effects, strict=True)])

    def overlap(self, cause: int) -> Array:
        """By period and other cause."""
        if cause not in self._overlaps:
            self._overlaps[cause] = (self.effects[:, None, :, cause].copy() @ self.effects)[:, 0]
        return self._overlaps[cause]

    def left(self, fit: "Fit") -> Array:
        """The residuals that a fit leaves."""
        explained = (self._errors @ (self.fitted - fit.sizes @ fit.mimicked))[self.period]
        for cause, daily, size in zip(fit.causes, fit.daily, fit.sizes, strict=True):
            explained += size * daily[:, None] * self.effects[:, :, cause][self.period]
        return np.asarray(self.residuals - explained)

    def unexplained(self, fit: "Fit") -> Array:
        """How well what a fit leaves matches each cause, by day."""
        return self._matches(self.left(fit))

    def model_errors(self, fit: "Fit") -> Array:
        return np.asarray(self._to_errors @ (self.fitted - fit.sizes @ fit.mimicked))


class Fit:
    """The best sizes of some changes, and what one more would add to the score."""

    def __init__(self, evidence: Evidence, changes: Sequence[Change]) -> None:
        self._evidence, self.causes = evidence, np.array([change.cause for change in changes], np.int64)
        self.daily = shares(np.reshape([change.course for change in changes], (-1, 4)), evidence.edges)
        weighted, causes = self.daily * evidence.weights, self.causes
        self.mimicked = np.einsum("kp,pek->ke", evidence.by_period(weighted), evidence.mimicked[:, :, causes])
        self.normal = -self.mimicked @ self.mimicked.T
        for row, cause in enumerate(causes):
            shared = evidence.by_period(weighted * self.daily[row])
            self.normal[row] += (shared * evidence.overlap(cause)[:, causes].T).sum(axis=1)
        right = (weighted * evidence.matches[:, causes].T).sum(axis=1) - self.mimicked @ evidence.fitted
        self.covariance = np.linalg.inv(self.normal + np.diag(1e-9 * np.abs(self.normal.diagonal()) + 1e-12))
        self.sizes = self.covariance @ right
        self.score = float(self.sizes @ right)

    def with_each_cause(self, course: Array) -> Trials:
        """One more change with this course."""
        evidence, daily = self._evidence, shares(course, self._evidence.edges)[0]
        weighted = daily * evidence.weights
        mimicked = np.tensordot(evidence.by_period(weighted), evidence.mimicked, 1)
        overlaps = -self.mimicked @ mimicked
        for row, shared in enumerate(evidence.by_period(self.daily * weighted)):
            overlaps[row] += shared @ evidence.overlap(self.causes[row])
        strength = evidence.by_period(weighted * daily) @ evidence.strength
        return self._gains(weighted @ evidence.matches, strength, mimicked, overlaps)

    def with_each_course(self, cause: int, courses: Array) -> Trials:
        """One more change with this cause."""
        evidence, daily = self._evidence, shares(courses, self._evidence.edges)
        weighted = daily * evidence.weights
        mimicked = (evidence.by_period(weighted) @ evidence.mimicked[:, :, cause].copy()).T
        shared = self.daily * evidence.overlap(cause)[:, self.causes][evidence.period].T
        strength = (weighted * daily) @ evidence.strength[evidence.period, cause]
        overlaps = shared @ weighted.T - self.mimicked @ mimicked
        return self._gains(weighted @ evidence.matches[:, cause], strength, mimicked, overlaps)

    def _gains(self, match: Array, strength: Array, mimicked: Array, overlaps: Array) -> Trials:
        match = match - self._evidence.fitted @ mimicked - self.sizes @ overlaps
        own = strength - (mimicked**2).sum(axis=0) - (overlaps * (self.covariance @ overlaps)).sum(axis=0)
        own = np.maximum(own, 1e-8 * strength + 1e-12)
        return Trials(match**2 / own, match / own, own)
