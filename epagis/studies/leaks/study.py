"""Fit the model's errors and the leaks together, taking in the record a few weeks at a time.

Each pass solves every hour with the leaks found so far, and searches the linear problem about that solution.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, solve_triangular
from scipy.sparse import csr_array

from epagis.errors import DataError
from epagis.monitor import current_monitor
from epagis.simulation.snapshots import Response, State
from epagis.studies.field_data.record import Array
from epagis.studies.leaks.driven import DrivenModel
from epagis.studies.leaks.evidence import Change, Evidence, shares
from epagis.studies.leaks.noise import LEAST_USE, Bins, loadings
from epagis.studies.leaks.search import Search

_MOST_PERIODS, _MOST_CELLS = 27, 3e7
_DAYS_AT_ONCE = 56
_MOST_PASSES, _MOST_PASSES_ON_THE_WAY = 7, 3
_MOST_ERRORS = 300  # combinations of the model's errors; the loggers see no more
_FIRST_SCATTER = 100.0  # it damps the first steps
# Standard deviations of a group's use, as shares: at a loading on one day, over a whole day, and at a loading for good.
_USE_AT_A_LOADING, _USE_OF_A_DAY, _USE_ALWAYS = 0.3, 0.5, 0.5
_SEASON_DAYS = 180
_MOST_USE = 5.0
_FREE_METRES = 10.0


class LeakStudy:
    """The causes of a change are, in order: a leak on each of `pipes`, a fault of each gauge, a new setting of each
    pressure valve, and more or less use by each group of customers."""

    def __init__(self, model: DrivenModel) -> None:
        self.model, base, junctions = model, model.base, model.base.junction_count
        ends = np.array([base.start, base.end], np.int64)[:, : base.pipe_count]
        is_open = base.directions()[0][: base.pipe_count] | np.isin(np.arange(base.pipe_count), model.transfers)
        draws = (ends < junctions) & model.has_water[ends].all(axis=0) & is_open & (model.pipe_rows >= 0)
        self.pipes = np.flatnonzero(draws.any(axis=0))
        side, row = np.nonzero(draws[:, self.pipes])
        shared = 1 / draws.sum(axis=0)[self.pipes][row]
        self.at_junctions = csr_array((shared, (row, ends[side, self.pipes[row]])), (len(self.pipes), junctions))

        self.usual = model.usual_errors()
        self.errors = self.usual.like(np.zeros(sum(map(len, self.usual))))
        self.changes: list[Change] = []
        self.scatter, self.reversed = _FIRST_SCATTER, np.zeros(len(model.is_head), bool)
        use = model.inputs.patterns @ model.use_by_pattern * model.groups.sum(axis=1)
        self.mean_flow = max(use.sum(axis=1).mean() + model.inputs.metered.sum(axis=1).mean(), 1e-6)
        spans = (model.snapshots.highest - model.snapshots.lowest)[model.free_tanks] / 2
        free = np.full(len(model.free_transfers), 2 * self.mean_flow)
        self.spread = np.concatenate([np.full(use.shape[1], _USE_OF_A_DAY), free, spans + 1e-6])
        self._most = np.concatenate([np.full(use.shape[1], _MOST_USE), 50 * free, spans])
        self._least = np.tile(-self._most, (len(use), 1))
        # Customers who gave water back would shut the valve that feeds them.
        self._least[:, : use.shape[1]] = -0.95 * (model.inputs.patterns @ model.use_by_pattern).clip(min=0)
        self.unknowns = np.zeros((len(use), len(self.spread)))
        typical = np.nan_to_num(pd.DataFrame(model.observed).abs().mean().to_numpy())
        self._resolution = np.where(model.is_head, 0.003 * model.metre, 0.002 * typical + 1e-4 * self.mean_flow)
        self.misfit = np.where(model.is_head, 0.3 * model.metre, 0.05 * typical + 0.01 * self.mean_flow)
        self._hours = np.flatnonzero(model.is_sound & np.isfinite(model.observed).any(axis=1))
        if len(np.unique(self._hours // 24)) < 3 or len(self.pipes) == 0:
            raise DataError(
                "There are fewer than three days on which the pressures, the tanks' levels and the pumps' flows were "
                "all logged. Give a longer record, or leave out the site that has the gaps."
            )
        self._loading = loadings(use.sum(axis=1), model.inputs.transfers, self._hours)
        cells = (self._loading.max() + 1) * len(typical) * (2 * base.pipe_count + junctions)
        self._period_days = max(
            min(model.record.days // 3, 14),
            -(-model.record.days // int(np.clip(_MOST_CELLS / cells, 1, _MOST_PERIODS))),
        )
        self._usual_pressure: Array | None = None
        self._responses: dict[int, Response] = {}
        self._days_taken = self._passes = 0
        self._orifice = np.ones((0, len(self.pipes)))

    def run(self, repairs: Sequence[Change]) -> None:
        days = self.model.record.days
        self._start()
        step = self._period_days * max(1, round(_DAYS_AT_ONCE / self._period_days))
        ends = list(range(step + self._hours[0] // 24 // self._period_days * self._period_days, days - step // 3, step))
        ends.append(days)
        self._pass(ends[0], [], searches=False)
        for number, end in enumerate(ends):
            for turn in range(_MOST_PASSES if end in (ends[0], days) else _MOST_PASSES_ON_THE_WAY):
                if monitor := current_monitor():
                    monitor.report(
                        "Searching for leaks",
                        sum(ends[:number]) + turn * days * (end == days),
                        sum(ends[:-1]) + _MOST_PASSES * days,
                    )
                before = [change.cause for change in self.changes], self.scatter
                self._pass(end, [repair for repair in repairs if repair.end <= end or end == days], searches=True)
                is_steady = before[0] == [change.cause for change in self.changes] and self.scatter > 0.8 * before[1]
                if turn and is_steady and not self.search.is_cut_short:
                    break

    def _start(self) -> None:
        """Find the meters that count against their link's direction, and a first value of each hour's unknowns."""
        model, hours = self.model, self._hours
        for turn in range(4 if len(self.spread) > model.groups.shape[0] else 1):
            self._linearise(Bins(hours, self._loading, self._period_days, model.record.days))
            residuals = self._residuals(hours)
            if turn == 0:
                self.reversed = self._reversed_meters(residuals)
                residuals = residuals - 2 * model.observed * self.reversed
                model.observed[:, self.reversed] *= -1
            self._fit_hours(residuals)
        if len(model.free_transfers):
            use = (model.inputs.patterns @ model.use_by_pattern) @ model.groups.sum(axis=1)
            self._loading = loadings(use, model.with_unknowns(self.unknowns).transfers, hours)

    def _reversed_meters(self, residuals: Array) -> Array:
        """A meter does not know which way its pipe was drawn. Where a free transfer feeds it, the pumps' way counts."""
        model, observed = self.model, pd.DataFrame(self.model.observed).where(np.isfinite(residuals))
        pumped = model.snapshots.is_pump[model.transfers[model.free_transfers]] * self.mean_flow
        groups = model.groups.shape[0]
        computed = observed - residuals + self._by_unknown.mean(axis=0)[:, groups : groups + len(pumped)] @ pumped
        agreement = (observed * computed).sum() / np.sqrt((observed**2).sum() * (computed**2).sum())
        return np.asarray((agreement < -0.5) & ~model.is_head & ~model.is_storage)

    def leak_flows(self, changes: Sequence[Change]) -> Array:
        """By hour and leak. As from any orifice, the flow follows the root of the pressure."""
        edges, pipes = np.arange(len(self.unknowns) + 1) / 24, [change.cause for change in changes]
        flows = shares(np.reshape([change.course for change in changes], (-1, 4)), edges).T * [c.size for c in changes]
        if len(self._orifice):
            flows *= self._orifice[:, pipes][self.bins.state.clip(max=len(self._orifice) - 1)]
        return np.asarray(flows)

    @property
    def leaks(self) -> list[Change]:
        return [change for change in self.changes if change.cause < len(self.pipes)]

    def _leakage(self) -> csr_array:
        return csr_array(self.leak_flows(self.leaks)) @ self.at_junctions[[change.cause for change in self.leaks]]

    def _residuals(self, hours: Array) -> Array:
        model = self.model
        computed = model.readings(model.with_unknowns(self.unknowns), self.errors, self._leakage(), hours)
        return np.asarray(model.observed - computed)

    def _linearise(self, bins: Bins, fresh_from: int = 0) -> None:
        """Solve the mean of each state. Before the day `fresh_from`, little changes, so periods are renewed in turn."""
        model, self.bins = self.model, bins
        self._inputs = model.with_unknowns(self.unknowns).mixed(bins.means)
        self.states: list[State] = model.states(self._inputs, self.errors, bins.means @ self._leakage())
        snapshots = model.adjusted(self.errors)
        for number, state in enumerate(self.states):
            period = number // bins.loading_count
            if (period + 1) * self._period_days > fresh_from or (period + self._passes) % 3 == 0:
                self._responses[number] = snapshots.response(state, model.gauges)
        self._by_unknown = np.array([model.by_unknown(self._responses[number]) for number in range(len(self.states))])
        heights = (np.array([state.head for state in self.states]) - model.base.elevation)[
            :, : model.base.junction_count
        ]
        pressure = np.fmax(heights @ self.at_junctions.T, model.metre)
        if self._usual_pressure is None:
            self._usual_pressure = np.median(pressure, axis=0)
        self._orifice = np.sqrt(pressure / self._usual_pressure)

    def _fit_hours(self, residuals: Array) -> Array:
        """Move each hour's unknowns by a step of Gauss and Newton. Gives the residuals that this would leave."""
        left = residuals.copy()
        for hours, effects in zip(self.bins.hours_by_state, self._by_unknown, strict=True):
            hours = hours[np.isfinite(residuals[hours]).any(axis=1)]
            weights = np.isfinite(residuals[hours]) / self.misfit**2
            normal = np.einsum("hg,gu,gv->huv", weights, effects, effects, optimize=True) + np.diag(self.spread**-2)
            right = (weights * np.nan_to_num(residuals[hours])) @ effects - self.unknowns[hours] / self.spread**2
            moved = self.unknowns[hours] + np.linalg.solve(normal, right[..., None])[..., 0]
            moved = moved.clip(self._least[hours], self._most)
            left[hours] -= (moved - self.unknowns[hours]) @ effects.T
            self.unknowns[hours] = moved
        return left

    def _pass(self, days: int, repairs: Sequence[Change], searches: bool) -> None:
        hours = self._hours[self._hours < 24 * days]
        self._passes += 1
        self._linearise(
            Bins(hours, self._loading, self._period_days, days), fresh_from=self._days_taken - _DAYS_AT_ONCE
        )
        # The leaks of the latest hours have changed most, and the customers' use must make way for them.
        self._fit_hours(self._residuals(hours[hours >= 24 * (self._days_taken - 2 * _DAYS_AT_ONCE)]))
        self._days_taken = days
        self.residuals = self._fit_hours(self._residuals(hours))
        misfit = np.sqrt(np.nan_to_num(pd.DataFrame(self.residuals).pow(2).mean().to_numpy(), nan=1e12))
        self.misfit = np.fmax(misfit, 3 * self._resolution)
        evidence, solved, directions = self._evidence()
        self.search = search = Search(evidence, len(self.pipes), self.changes, 1 / self.scatter, solved)
        self.fit = search.run(repairs) if searches else search.fit()
        errors = (directions @ evidence.model_errors(self.fit))[: sum(map(len, self.usual))]
        self.errors = self.usual.like(errors * np.concatenate(self.usual))
        self.changes, self.scatter = search.changes, self.scatter * search.scatter

    def _evidence(self) -> tuple[Evidence, Array, Array]:
        """The linear problem, the latest solution's residuals in its terms, and its combinations of errors."""
        model, bins, usual = self.model, self.bins, np.concatenate(self.usual)
        groups, gauges, count = model.groups.shape[0], len(model.is_head), bins.loading_count
        noise = bins.noise(self.residuals, self._resolution)
        whole = bins.filled(self.residuals)  # as if no hour's unknowns had been fitted
        for hours, effects in zip(bins.hours_by_state, self._by_unknown, strict=True):
            whole[hours] += self.unknowns[hours] @ effects.T
        daily, is_read = bins.daily(whole), bins.is_read(self.residuals)
        use, levels = model.unmetered_use(self._inputs), self._inputs.patterns @ model.use_by_pattern
        # What the days show is doubled, as such changes last. Over months, the seasons change the day's pattern too.
        unsteady = 2 * bins.unsteadiness(self.unknowns[:, :groups], model.inputs.patterns @ model.use_by_pattern)
        unsteady = np.fmax(unsteady, _USE_AT_A_LOADING * model.record.days / _SEASON_DAYS).clip(max=_USE_AT_A_LOADING)
        readings = bins.state_means(model.observed)
        effects, errors, solved = [], [], np.zeros(daily.shape)
        for period in range(bins.period_count):
            blocks, by_cause, by_error, by_day = [], [], [], []
            for loading, state in enumerate(range(period * count, (period + 1) * count)):
                response, by_use = self._responses[state], self._by_unknown[state][:, :groups]
                spread = np.append(unsteady * np.fmax(levels[state], LEAST_USE), 3 * self.spread[groups:])
                lifts = response.to_lift[:, model.free_lifts] * _FREE_METRES * model.metre
                free = np.hstack([self._by_unknown[state] * spread, lifts])
                blocks.append(self.scatter * noise[loading] / max(bins.hours_a_day[state], 1e-3) + free @ free.T)
                by_day.append(by_use * levels[state] * _USE_OF_A_DAY)
                leaks = response.to_demand @ self.at_junctions.T * self._orifice[state]
                settings = response.to_lift[:, model.snapshots.holds_pressure]
                by_cause.append(np.hstack([leaks, np.eye(gauges), settings, by_use]))
                own = model.by_error(response, use[state], readings[state]) * usual
                by_error.append(np.hstack([own, np.kron(np.eye(count)[loading], by_use * _USE_ALWAYS)]))
            read = is_read[period * count : (period + 1) * count].ravel()
            covariance = (block_diag(*blocks) + np.vstack(by_day) @ np.vstack(by_day).T)[read][:, read]
            whitening = np.zeros((len(read), len(read)))
            whitening[np.ix_(read, read)] = solve_triangular(
                np.linalg.cholesky(covariance), np.eye(read.sum()), lower=True
            )
            effects.append(whitening @ np.vstack(by_cause))
            errors.append(whitening @ np.vstack(by_error))
            days = bins.period == period
            # The residuals become those of the model as it was given.
            fitted = np.divide(np.concatenate(self.errors), usual, out=np.zeros(len(usual)), where=usual > 0)
            solved[days] = daily[days] @ whitening.T
            daily[days] = solved[days] + errors[-1][:, : len(usual)] @ fitted
            for leak in self.leaks:
                daily[days] += leak.size * np.outer(
                    shares(leak.course, np.arange(len(days) + 1.0))[0, days], effects[-1][:, leak.cause]
                )
        directions = _seen_directions(errors)
        return (
            Evidence(
                daily, bins.weights, bins.period, np.array(effects), np.array([each @ directions for each in errors])
            ),
            solved,
            directions,
        )


def _seen_directions(errors: list[Array]) -> Array:
    """The combinations of errors that move the readings most, from sums of the periods with alternating signs."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(errors))
    sums = [np.tensordot(signs[first:-1:2], errors[first:-1:2], 1) for first in range(min(2, len(errors) - 1))]
    sketch = np.vstack([*sums, errors[-1]])
    variances, vectors = np.linalg.eigh(sketch @ sketch.T)
    kept = np.flatnonzero(variances > max(1e-3, 1e-11 * variances[-1]))[-_MOST_ERRORS:]
    return np.asarray(sketch.T @ (vectors[:, kept] / np.sqrt(variances[kept])))
