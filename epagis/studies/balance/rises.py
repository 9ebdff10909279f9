"""The nights on which a district's leakage stepped up, and its level now."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from epagis.model.arrays import Array

NIGHTS = 7  # that give a level
_LEAST_BEFORE, _LASTING = 3, 3  # nights; a weekend's use is no rise
_DEVIATIONS, _LEAST_SHARE = 3.0, 0.05  # of the scatter from night to night, and of the night flow
_WEEKLY_DEVIATIONS = 4.0  # of the scatter of a step between two weeks
_DEVIATION_PER_STEP = 1.4826 / np.sqrt(2)  # from the median step between two nights, if the scatter is normal


class Trend(NamedTuple):
    rises: Array  # by day: the size of a rise that began then, or NaN
    recent: Array  # the days that give the level now
    is_new: bool  # the last rise has not yet lasted


def _weekly_steps(values: Array, least: float) -> Iterator[tuple[int, float]]:
    """Steps that the scatter of single nights hides: a week lies above the week before, night for night."""
    if len(values) < 4 * NIGHTS:  # too few to tell the scatter
        return
    changes = values[NIGHTS:] - values[:-NIGHTS]
    weeks = sliding_window_view(changes, NIGHTS)
    steps, scatter = weeks.mean(axis=1), _DEVIATION_PER_STEP * np.median(np.abs(changes))
    is_step = steps > max(_WEEKLY_DEVIATIONS * scatter * np.sqrt(2 / NIGHTS), least, 1e-9)
    for first in np.flatnonzero(is_step & ((weeks > steps[:, None] / 4).sum(axis=1) >= NIGHTS - 1)):
        if steps[first] == steps[max(first - NIGHTS, 0) : first + NIGHTS].max():
            yield int(first) + NIGHTS, float(steps[first])


def trend_of(excess: Array, night_flow: Array) -> Trend:
    """`excess` is each night's flow above the expected use, or NaN."""
    days, rises = np.flatnonzero(np.isfinite(excess)), np.full(len(excess), np.nan)
    values, since = excess[days], 0
    if len(days) > _LEAST_BEFORE:
        scatter = _DEVIATION_PER_STEP * np.median(np.abs(np.diff(values)))
        least = max(_DEVIATIONS * scatter, _LEAST_SHARE * np.median(np.abs(night_flow[days])), 1e-9)
        for night in range(len(days)):
            if night - since >= _LEAST_BEFORE:
                before = values[max(since, night - NIGHTS) : night]
                after = values[night : night + _LASTING] - np.median(before)
                if after.min() > least * _LASTING / len(after):  # at the record's end, fewer nights must show more
                    rises[days[night]], since = np.median(after), night
        for night, size in _weekly_steps(values, _LEAST_SHARE * np.median(np.abs(night_flow[days]))):
            if np.isnan(rises[days[night - NIGHTS : night + NIGHTS]]).all():
                rises[days[night]], since = size, max(since, night)
    return Trend(rises, days[max(since, len(days) - NIGHTS) :], since > 0 and len(days) - since < _LASTING)
