"""The periods of the day in which a PRV holds one setting."""

from collections.abc import Sequence
from datetime import timedelta
from math import gcd
from typing import NamedTuple, Self

import numpy as np

from epagis.errors import DataError, option
from epagis.model.arrays import Array
from epagis.model.clock import as_timedelta, format_time
from epagis.model.options import Times

DAY, HOUR = 86_400, 3_600
_SHORTEST_PERIOD, _SHORTEST_STEP = 900, 60
Time = str | float | timedelta


class Periods(NamedTuple):
    """`starts` are seconds after midnight, in order. The last period goes on until the first begins."""

    starts: Array
    clock: int  # at the start of the run

    @classmethod
    def whole_day(cls, times: Times) -> Self:
        return cls(np.zeros(1, np.int64), _seconds(times.start_clocktime) % DAY)

    @classmethod
    def timed(cls, times: Times, interval: Time | None) -> Self:
        """Periods that begin with those of the demand patterns. By default they are as long, from 15 to 60 minutes."""
        if interval is None:
            step = _seconds(times.pattern_step)
            step = step if 0 < step <= HOUR and HOUR % step == 0 else HOUR
            length = next(n for n in range(step, HOUR + 1, step) if n >= _SHORTEST_PERIOD and HOUR % n == 0)
        elif (length := _seconds(as_timedelta(interval, "interval"))) < _SHORTEST_PERIOD or DAY % length:
            raise DataError(
                f"{option('interval')} is {format_time(length)}. Give 0:15 or more, and a length that goes evenly into "
                "24 hours, such as 1:00."
            )
        clock = _seconds(times.start_clocktime) % DAY
        return cls(np.arange((clock - _seconds(times.pattern_start)) % length, DAY, length), clock)

    @classmethod
    def day_and_night(cls, times: Times, night: str | Sequence[Time]) -> Self:
        """`night` is its start and its end on the clock, as a pair or as in "22:00-6:00"."""
        given = night.replace("\u2013", "-").split("-") if isinstance(night, str) else list(night)
        starts = np.unique([_seconds(as_timedelta(time, "night")) % DAY for time in given if len(given) == 2])
        if len(starts) != 2:
            raise DataError(f"{option('night')} is '{night}'. Give its start and its end, such as 22:00-6:00.")
        return cls(starts, _seconds(times.start_clocktime) % DAY)

    def at(self, seconds: Array) -> Array:
        """The period of each time of the run."""
        return np.asarray((np.searchsorted(self.starts, (self.clock + seconds) % DAY, "right") - 1) % len(self.starts))

    def judging_step(self, times: Times, hydraulic_step: int) -> int:
        """The step that meets every change of a setting or of a demand."""
        changes = (self.starts - self.clock).tolist() if len(self.starts) > 1 else []
        step = gcd(hydraulic_step, _seconds(times.pattern_step), _seconds(times.pattern_start), DAY, *changes)
        return max(step, _SHORTEST_STEP)


def best_two_periods(settings: Array) -> Array:
    """For each period, 0 or 1: the two parts of the day in which the highest of some timed settings are least."""
    count = settings.shape[1]

    def total(part: Array) -> float:
        return float(sum(side.sum() * settings[:, side].max(axis=1).sum() for side in (part, ~part)))

    periods = np.arange(count)
    parts = ((first <= periods) & (periods < last) for first in range(count) for last in range(first + 1, count))
    return min(parts, key=total, default=periods < 0).astype(np.int64)


def _seconds(time: timedelta) -> int:
    return round(time.total_seconds())
