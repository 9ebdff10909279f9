"""Hours gathered into days and loadings, and the noise of their residuals.

A loading is a kind of hour, such as a night with the pump on. A state is one loading in one period of some days.
"""

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans, vq
from scipy.sparse import csr_array

from epagis.studies.field_data.record import Array

_LOADINGS, _LOADINGS_WITH_PUMPS = 4, 6
LEAST_USE = 0.3  # of a group's mean; its use varies as much as at this level, however low its pattern falls
_SHRINKAGE = 0.02  # of a covariance toward its diagonal


def loadings(use: Array, transfers: Array, hours: Array) -> Array:
    """The loading of every hour, from the customers' use and the pumped flows in those `hours`."""
    if np.ptp(use) <= 1e-6 * np.abs(use).max():  # the model has no pattern, but the town has
        return np.arange(len(use)) % 24 * _LOADINGS // 24
    flows = np.column_stack([use, transfers])
    count = _LOADINGS_WITH_PUMPS if transfers.shape[1] else _LOADINGS
    centres = kmeans(flows[hours[:: 1 + 7 * (len(hours) // 14_000)]], count, iter=5, seed=0)[0]
    return np.asarray(vq(flows, centres)[0], np.int64)


class Bins:
    """Some hours of the first `days` of a record."""

    def __init__(self, hours: Array, loading: Array, period_days: int, days: int) -> None:
        self._hours, self.loading_count, self._days = hours, loading.max() + 1, days
        self.period = np.arange(days) // period_days
        self.period_count = self.period[-1] + 1
        day = np.arange(len(loading)) // 24
        self.state = self.period[day.clip(max=days - 1)] * self.loading_count + loading  # by hour
        self._bin = (day * self.loading_count + loading)[hours]
        states = self.period_count * self.loading_count
        self.hours_by_state = [hours[self.state[hours] == state] for state in range(states)]
        self.weights = np.bincount(day[hours], minlength=days) / 24
        spans = np.bincount(self.period, self.weights).repeat(self.loading_count)
        self.hours_a_day = np.array(list(map(len, self.hours_by_state))) / np.fmax(spans, 1e-9)
        rows = [own if len(own) else hours[:1] for own in self.hours_by_state]  # any hour serves for an empty state
        counts = np.array(list(map(len, rows)))
        cells = (np.repeat(1 / counts, counts), (np.repeat(np.arange(states), counts), np.concatenate(rows)))
        self.means = csr_array(cells, (states, len(loading)))

    def is_read(self, values: Array) -> Array:
        """By state and gauge: has it a value in most hours?"""
        return np.asarray((self.means @ np.isfinite(values) > 0.5) & (self.hours_a_day > 0)[:, None])

    def state_means(self, values: Array) -> Array:
        return np.asarray(self.means @ np.nan_to_num(values) / np.fmax(self.means @ np.isfinite(values), 1e-9))

    def filled(self, values: Array) -> Array:
        """With gaps filled from the hours of the same state before and after them."""
        filled = values.copy()
        for hours in self.hours_by_state:
            if np.isnan(values[hours]).any():
                filled[hours] = pd.DataFrame(values[hours]).interpolate(limit_direction="both")
        return filled

    def daily(self, values: Array) -> Array:
        """By day, and by loading and gauge. A loading that a day has more of than usual counts for more."""
        state, means = self.state[self._hours], self.state_means(values)
        expected = self.hours_a_day[state] * self.weights[self._hours // 24]
        daily = means.reshape(self.period_count, self.loading_count, -1)[self.period].reshape(-1, values.shape[1])
        np.add.at(daily, self._bin, np.nan_to_num(values[self._hours] - means[state]) / expected[:, None])
        return np.asarray(daily.reshape(self._days, -1))

    def unsteadiness(self, use: Array, usual: Array) -> Array:
        """By group, the share by which its use at one loading varies from day to day, beyond that of the whole day."""
        fitted, levels = (pd.DataFrame(each[self._hours]).groupby(self._bin).mean() for each in (use, usual))
        day, loading = np.divmod(fitted.index.to_numpy(), self.loading_count)
        share = fitted.groupby(day).transform("sum") / levels.groupby(day).transform("sum").clip(lower=1e-9)
        changes = ((fitted - share * levels) / levels.clip(lower=LEAST_USE)).groupby(loading).diff()
        return np.asarray(np.sqrt((changes**2).mean().fillna(np.inf) / 2))

    def noise(self, residuals: Array, resolution: Array) -> Array:
        """By loading, the covariance that one hour would need to explain how the means change from day to day.

        A change from one day to the next holds little of any leak. With few days, changes from hour to hour help out.
        """
        table, found = pd.DataFrame(residuals[self._hours]), []
        groups, gauges = table.groupby(self._bin), residuals.shape[1]
        means, counts = groups.mean(), groups.size()
        hourly = table.groupby(self.state[self._hours]).diff() / np.sqrt(2)
        overall = _covariance(hourly.to_numpy())[0]
        for loading in range(self.loading_count):
            own, count = _covariance(hourly[self._bin % self.loading_count == loading].to_numpy())
            own = (count * own + gauges * overall) / (count + gauges)
            chosen = means.index % self.loading_count == loading
            spread = np.sqrt(1 / counts[chosen] + 1 / counts[chosen].shift())
            by_day, days = _covariance(means[chosen].diff().div(spread, axis=0).to_numpy())
            blend = (days * by_day + 3 * gauges * own) / (days + 3 * gauges)
            shrunk = _SHRINKAGE + gauges / (gauges + count)
            found.append(blend + np.diag(shrunk * blend.diagonal() + resolution**2))
        return np.array(found)


def _covariance(changes: Array) -> tuple[Array, int]:
    """About zero, and the number of rows that it rests on."""
    known = np.isfinite(changes)
    scaled = np.nan_to_num(changes) / np.sqrt(np.fmax(known.sum(axis=0), 1))
    return scaled.T @ scaled, int(known.any(axis=1).sum())
