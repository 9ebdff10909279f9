"""Each district day by day: its night flow, the night use to expect, and the leakage that these leave."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epagis.errors import DataError, option
from epagis.model.arrays import Array
from epagis.model.cells import TEXT
from epagis.studies.balance.hours import Hours
from epagis.studies.balance.meters import REASONS
from epagis.studies.balance.rises import Trend, trend_of


def night_hours(night: str) -> range:
    """The hours of the clock in a span such as 01:00-05:00."""
    found = re.fullmatch(r"\s*(\d\d?)(?::00)?\s*(?:-|–|to)\s*(\d\d?)(?::00)?\s*", str(night))
    if not found or not int(found[1]) < int(found[2]) <= 12:
        raise DataError(
            f"{option('night')} is '{night}'. Give whole hours between midnight and noon, such as 01:00-05:00."
        )
    return range(int(found[1]), int(found[2]))


class Calendar:
    """Takes figures of days from arrays by hour and district. A figure is NaN if any of its hours is."""

    def __init__(self, clock: pd.DatetimeIndex, night: range) -> None:
        self.day, self.dates = pd.factorize(clock.normalize(), sort=True)
        self.hours, self.at_night = np.bincount(self.day), clock.hour.isin(night)
        self.is_whole, self.has_night = np.ones((2, len(self.dates)), bool)
        self.is_whole[0], self.has_night[0] = clock[0].hour == 0, clock[0].hour <= night[0]
        self.is_whole[-1] &= clock[-1].hour == 23
        self.has_night[-1] &= clock[-1].hour >= night[-1]

    def of_days(self, values: Array) -> Array:
        return self._taken(values, np.ones(len(values), bool), self.is_whole, "mean")

    def of_nights(self, values: Array, figure: str = "mean") -> Array:
        return self._taken(values, self.at_night, self.has_night, figure)

    def _taken(self, values: Array, chosen: Array, is_covered: Array, figure: str) -> Array:
        hours, day = pd.DataFrame(values[chosen]), self.day[chosen]
        taken = hours.groupby(day).agg(figure).mask(hours.isna().groupby(day).any())
        return np.where(is_covered[:, None], taken.reindex(range(len(self.dates))).to_numpy(float), np.nan)

    def usual(self, values: Array) -> Array:
        """Each day's mean of the hours that are known."""
        return pd.DataFrame(values).groupby(self.day).mean().to_numpy(float)


@dataclass(frozen=True)
class Days:
    table: pd.DataFrame  # by district, and then by date
    trends: list[Trend]

    def of(self, district: int) -> pd.DataFrame:
        count = len(self.table) // len(self.trends)
        return self.table.iloc[district * count : (district + 1) * count]


def daily_figures(hours: Hours, calendar: Calendar, allowance: Array, exponent: float) -> Days:
    """A district with an `allowance` for its night use, or with no known use, is judged by its lowest hour.

    Any other is judged by the mean of the night, against the mean of its use in the same hours.
    """
    net = hours.in_step(hours.inflow) - hours.stored
    lowest, by_lowest = calendar.of_nights(net, "min"), np.isfinite(allowance) | np.isnan(hours.use).all(axis=0)
    night_flow = np.where(by_lowest, lowest, calendar.of_nights(net))
    night_use = np.where(
        by_lowest, allowance + calendar.of_nights(hours.metered_use), calendar.of_nights(hours.in_step(hours.use))
    )
    pressure = hours.pressure.clip(min=0)
    driving = np.where(np.isnan(pressure), np.nan, np.where(pressure > 0, pressure**exponent, 0))
    at_night = calendar.of_nights(driving)
    factor = calendar.usual(driving) / np.where(at_night > 0, at_night, np.nan)
    excess = np.where(np.isnan(night_use), night_flow, night_flow - night_use)
    trends = [trend_of(*series) for series in zip(excess.T, night_flow.T, strict=True)]
    columns = {
        "net_inflow": calendar.of_days(net),
        "stored": calendar.of_days(hours.stored),
        "night_flow": night_flow,
        "lowest_hour": lowest,
        "night_use": night_use,
        "night_pressure": calendar.of_nights(hours.pressure),
        "pressure_factor": factor,
        "leakage": (night_flow - night_use) * np.where(np.isnan(factor), 1, factor),
        "rise": np.column_stack([trend.rises for trend in trends]),
    }
    names, count = hours.districts.names, len(calendar.dates)
    table = {
        "date": np.tile(calendar.dates, len(names)),
        "zone": pd.array(np.repeat(names, count), TEXT),
        "hours": np.tile(calendar.hours, len(names)),
        **{name: values.T.ravel() for name, values in columns.items()},
        "remark": pd.array([text or None for text in _remarks(hours, calendar).T.ravel()], TEXT),
    }
    return Days(pd.DataFrame(table), trends)


def _remarks(hours: Hours, calendar: Calendar) -> Array:
    """By day and district: why a figure is blank, and how the clocks changed."""
    remarks = np.full((len(calendar.dates), len(hours.districts.names)), "", object)
    remarks[~calendar.is_whole] += "; the record covers only part of the day"
    for date, way in hours.readings.clock_changes().items():
        remarks[calendar.dates.get_loc(date)] += f"; the clocks went {way}"
    for site, faults in hours.faults.items():
        name = hours.readings.sites["site"][site]
        for fault in np.unique(faults[faults > 0]):
            days, counts = np.unique(calendar.day[faults == fault], return_counts=True)
            texts = np.array([f"; {name}: {REASONS[fault]} for {count} h" for count in counts], object)
            remarks[np.ix_(days, hours.needs[site])] += texts[:, None]
    return np.asarray(np.frompyfunc(lambda text: text[2:], 1, 1)(remarks))
