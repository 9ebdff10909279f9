"""Dates from cells, in the spellings of any country and as spreadsheets count them."""

import re
from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from epagis.errors import DataError, some_of
from epagis.model.cells import as_text, is_blank, without_null_dates

DateOrder: TypeAlias = Literal["day-first", "month-first"]
FROM_1904 = "days_from_1904"  # in the `attrs` of a table whose workbook counts its days from then

# The three parts of a day, in lower case and in any order.
DAY = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ]) ?(?P<b>\d{1,2}|[a-z]{3,9})(?:[-/. ]|[,.] )(?P<c>\d{1,4})\.?"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_FIRST_YEAR, _LAST_YEAR = 1700, 2200
# Twelve digits that begin as a date does, such as 202402011200, are a date and a time.
_MILLISECONDS = r"^(?!20\d\d[01]\d[0-3]\d{5}$)(-?\d{11,13})$"
_TIME_OF_DAY = r"[Tt ]\d{1,2}:\d\d.*"


def from_day_numbers(days: pd.Series, from_1904: bool = False) -> pd.Series:
    """Dates and times from a spreadsheet's count of days, to the second."""
    start = np.datetime64("1904-01-01" if from_1904 else "1899-12-30", "s")
    return pd.Series(start + (86400 * days.to_numpy(float)).round().astype("timedelta64[s]"), days.index)


def days_of(parts: pd.DataFrame, order: DateOrder | None, doubt: Callable[[int], str]) -> pd.Series:
    """The days, from the groups of `DAY`; NaT where they make none.

    One order holds for the whole column: that which is stated, or else that which some date must have. Dates with
    points have the day first. `doubt` gives the message for a row whose order stays open.
    """
    a, b, c = (pd.to_numeric(parts[name], errors="coerce") for name in "abc")
    named = [parts[name].str[:3].map({month: n for n, month in enumerate(_MONTHS, 1)}).astype(float) for name in "ab"]
    year_first = parts["a"].str.len().eq(4) & a.notna()
    open_to_doubt = a.notna() & b.notna() & ~year_first
    day_first = order != "month-first"
    if order is None and open_to_doubt.any():
        day_first = bool((open_to_doubt & ((a > 12) | (parts["mark"] == "."))).any())
        if day_first == (open_to_doubt & (b > 12)).any() and (doubtful := open_to_doubt & (a != b)).any():
            raise DataError(doubt(parts.index[doubtful][0]), code="doubtful-date")
    month_first = named[0].notna() | (open_to_doubt & (not day_first))
    year = a.where(year_first, c)
    year = year.where(year >= 100, year + np.where(year < 70, 2000, 1900))
    month = named[0].fillna(a).where(month_first, named[1].fillna(b))
    day = c.where(year_first, b.where(month_first, a))
    # NumPy's calendar, since a GIS writes 9999-12-31 for a pipe that is still in use.
    months = (12 * (year - 1970) + month - 1).where(month.between(1, 12)).to_numpy(float).astype("datetime64[M]")
    days = months + (day - 1).to_numpy(float).astype("timedelta64[D]")
    return pd.Series(days.astype("datetime64[s]"), parts.index).where(days.astype("datetime64[M]") == months)


def as_dates(values: pd.Series, what: str) -> pd.Series:
    """Days, from dates, years, or text in one of the usual orders. `what` names the cells in an error."""
    if values.dtype.kind == "M":
        return without_null_dates(pd.to_datetime(values).dt.tz_localize(None).dt.normalize())
    text = as_text(values).mask(is_blank(values))
    text = text.mask(text.str.fullmatch("0+"))
    distinct = pd.Series(text.dropna().unique(), dtype=object)
    day = (
        distinct.str.lower().str.replace(_TIME_OF_DAY, "", regex=True).str.replace(r"^(\d{4})$", r"\1-1-1", regex=True)
    )
    day = day.where(day.str.contains(r"\d{4}"), "")  # the century of 1/2/03 is anyone's guess
    parts, remedy = day.str.extract(f"^{DAY}$"), "Write dates as 2024-12-31."

    def doubt(row: int) -> str:
        return f"In {what}, it is not clear whether the day or the month comes first: '{distinct[row]}'. {remedy}"

    dates = days_of(parts, None, doubt).fillna(_counted_days(day, False))
    others = day[dates.isna() & parts["a"].isna()]
    dates = dates.fillna(pd.Series([_spelt_out(each) for each in others], others.index, "datetime64[s]"))
    if dates.hasnans:
        raise DataError(f"In {what}, {some_of(distinct[dates.isna()], 3)} is no date. {remedy}", code="bad-date")
    return without_null_dates(dates.set_axis(distinct).reindex(text.astype(object)).set_axis(values.index))


def _spelt_out(text: str) -> np.datetime64 | None:
    """Such as 20240201, 2024-02 or 1st February 2024."""
    try:
        return np.datetime64(pd.Timestamp(text).date()) if text else None
    except (ValueError, OverflowError):
        return None


def _counted_days(text: pd.Series, from_1904: bool) -> pd.Series:
    """The cells that count days as a spreadsheet does, or milliseconds from 1970 as ArcGIS exports them."""
    days, milliseconds = (text.str.extract(form)[0].astype(float) for form in (r"^(\d{5})(?:[.,]\d+)?$", _MILLISECONDS))
    from_1970 = (milliseconds // 86_400_000).to_numpy().astype("datetime64[D]").astype("datetime64[s]")
    return from_day_numbers(days, from_1904).fillna(pd.Series(from_1970, text.index))


def read_years(values: pd.Series, from_1904: bool = False) -> tuple[pd.Series, pd.Series]:
    """The year of each date, and which values are no dates or leave their century open.

    Only the year is wanted, so it does not matter whether the day or the month comes first.
    """
    text = as_text(values)
    text = text.mask(is_blank(values) | text.str.fullmatch(r"(?:0+|-1|-?9999.*|1899-12-30.*)", na=False))
    distinct = pd.Series(text.dropna().unique(), dtype=object)
    found = _counted_days(distinct, from_1904).dt.year.fillna(distinct.map(_year).astype(float))
    years = text.map(dict(zip(distinct, found, strict=True))).astype(float)
    return years, years.isna() & text.notna()


def _year(text: str) -> int | None:
    compact = re.match(r"(\d{4})(?:0[1-9]|1[0-2])(?:[0-2]\d|3[01])(?:\d{6}|T|$)", text)
    years = {compact[1]} if compact else set(re.findall(r"(?<!\d)\d{4}(?!\d)", re.sub(_TIME_OF_DAY, "", text)))
    return year if len(years) == 1 and _FIRST_YEAR <= (year := int(years.pop())) <= _LAST_YEAR else None
