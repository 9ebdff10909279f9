"""Times as people type and read them."""

import math
import re
from datetime import timedelta

from epagis.errors import DataError

_HOURS_PER_UNIT = {"SEC": 1 / 3600, "MIN": 1 / 60, "HOU": 1.0, "DAY": 24.0}
_UNIT_LETTERS = {"S": "SEC", "H": "HOU", "HR": "HOU", "HRS": "HOU", "D": "DAY"}
_TIME = re.compile(r"\s*([-+0-9.:]+(?:[eE][-+]?\d+)?)\s*([A-Za-z]*)\s*")
_LONGEST_HOURS = 1000 * 8760


def parse_hours(text: str) -> float | None:
    """Hours in `1.5`, `1:30`, `90 MIN` or `1:30 PM`; None if the text is no time."""
    if not (found := _TIME.fullmatch(text)):
        return None
    unit = _UNIT_LETTERS.get(found[2].upper(), found[2].upper()[:3])
    try:
        parts = [float(part) for part in found[1].split(":")]
    except ValueError:
        return None
    if len(parts) > 3 or not all(0 <= part < math.inf for part in parts):
        return None
    hours, minutes, seconds = [*parts, 0.0, 0.0][:3]
    hours = hours + minutes / 60 + seconds / 3600
    if unit in ("AM", "PM"):
        return None if hours >= 13 else hours - 12 * (hours >= 12) + 12 * (unit == "PM")
    if unit in _HOURS_PER_UNIT and len(parts) == 1:
        # Division, not a rounded reciprocal: control times are truncated, so the last bit matters.
        hours = {"SEC": hours / 3600, "MIN": hours / 60}.get(unit, hours * _HOURS_PER_UNIT[unit])
    elif unit:
        return None
    return hours if hours <= _LONGEST_HOURS else None


def as_timedelta(value: str | float | timedelta, what: str = "time") -> timedelta:
    """A time that a user gave as text, as hours or as a timedelta, to the nearest second."""
    hours = value.total_seconds() / 3600 if isinstance(value, timedelta) else parse_hours(str(value))
    if hours is None or hours < 0:
        raise DataError(f"Cannot read the {what} '{value}'. Give hours (8, 8.5), h:mm (8:30) or a unit (3 days).")
    return timedelta(seconds=int(3600 * hours + 0.5))


def format_time(time: timedelta | float) -> str:
    """`h:mm`, or `h:mm:ss` where the seconds matter, from a timedelta or from seconds."""
    seconds = round(time.total_seconds() if isinstance(time, timedelta) else time)
    text = f"{seconds // 3600}:{seconds // 60 % 60:02d}"
    return f"{text}:{seconds % 60:02d}" if seconds % 60 else text
