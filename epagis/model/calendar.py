"""The dates of a run: from its start date and time zone to moments, and back."""

import re
from datetime import date, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import pandas as pd

from epagis.errors import DataError
from epagis.model.clock import as_timedelta
from epagis.model.options import Times

# Stands in for the start date of a model that has none. No country changes its clocks in the weeks after it.
FIRST_DAY = date(2000, 1, 1)
DATE_FORM, ZONE_FORM = "a date such as 2024-12-31", "a time zone such as Europe/London, UTC or UTC+02:00"
_DATE = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[T ]00:00(?::00(?:\.0+)?)?)?")
_OFFSET = re.compile(r"(?:UTC|GMT|Z)?\s*(?:([-+])(0?\d|1[0-4])(?::?([0-5]\d))?)?", re.IGNORECASE)


def parse_date(value: object) -> date | None:
    """A day, from a date or from text that has the year first. None for anything else."""
    found = _DATE.fullmatch(str(value).strip())
    try:
        day = date(*map(int, found.groups())) if found else None
    except ValueError:
        return None
    return day if day and 1900 <= day.year <= 2200 else None


def parse_zone(value: object) -> tzinfo | None:
    """A time zone, from its IANA name or its offset from UTC. None for anything else."""
    text = str(value).strip()
    if text and (found := _OFFSET.fullmatch(text)):
        offset = timedelta(hours=int(found[2] or 0), minutes=int(found[3] or 0))
        return timezone(-offset if found[1] == "-" else offset)
    try:
        return ZoneInfo(text)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


def as_zone(value: object) -> tzinfo:
    if (zone := parse_zone(value)) is None:
        raise DataError(f"The time zone is '{value}', but must be {ZONE_FORM}.")
    return zone


def start_of(times: Times) -> pd.Timestamp:
    """When the run starts. It has a time zone only if the model has both a date and a zone."""
    day = FIRST_DAY if times.start_date is None else parse_date(times.start_date)
    if day is None:
        raise DataError(f"The start date is '{times.start_date}', but must be {DATE_FORM}.")
    start = datetime(day.year, day.month, day.day) + as_timedelta(times.start_clocktime)
    if times.start_date is None or times.time_zone is None:
        return pd.Timestamp(start)
    zone = as_zone(times.time_zone)
    return pd.Timestamp(start.replace(tzinfo=zone).timestamp(), unit="s", tz=zone)


def moments(times: Times, elapsed: pd.TimedeltaIndex) -> pd.DatetimeIndex:
    """The date and time that each elapsed time falls on, in the model's time zone if it has one."""
    return start_of(times) + elapsed


def local_times(times: Times, elapsed: pd.TimedeltaIndex) -> pd.DatetimeIndex:
    """`moments` as a clock on the wall shows them. An hour repeats or is skipped where the clocks change."""
    return moments(times, elapsed).tz_localize(None)
