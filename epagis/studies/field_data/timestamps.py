"""The times of samples, as exports write them, and as hours from the start of a run."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta, tzinfo

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from epagis.errors import DataError, option, warn
from epagis.model.calendar import as_zone, start_of
from epagis.model.cells import TEXT, arrow_text, as_number, as_text, is_blank
from epagis.model.clock import format_time, parse_hours
from epagis.model.dates import DAY, DateOrder, days_of, from_day_numbers
from epagis.model.options import Times
from epagis.model.unit_words import unit_named

_STAMP = (
    f"^{DAY}"
    r"(?:(?:t|,? +)(?P<hour>\d{1,2})[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))? ?(?P<half>[ap]\.?m\.?)?"
    r" ?(?P<utc>z|utc|gmt)?(?:(?P<sign>[-+])(?P<east>\d\d):?(?P<east_minutes>\d\d)?)?)?$"
)
_COMPACT = r"^(\d{4})(\d\d)(\d\d)(?:[t ]?(\d\d):?(\d\d):?(\d\d)?)?"
_SPACES = "[\\s\u00a0\u202f]{2,}|[\t\n\u00a0\u202f]"
_EXCEL_DAYS = (30_000, 80_000)
_MIDNIGHT_AS_DATE = "1900-01-01 00:00:00"  # how pandas reads a workbook's 24:00
TIME_FIELDS = ("hours", "stamp", "offset")  # a row has hours, or a date and time with any hours east of UTC


def read_times(
    cells: pd.Series, unit: str | None, source: str, order: DateOrder | None, from_1904: bool = False
) -> pd.DataFrame:
    """The `TIME_FIELDS` of a column, blank where its cell is. With a `unit`, a number is a time since the start."""
    times = no_times(cells.index)
    if cells.dtype.kind == "m":
        return times.assign(hours=cells.dt.total_seconds() / 3600)
    if cells.dtype.kind == "M":
        stamps = cells.dt.tz_localize(None)
        offset = (stamps - cells.dt.tz_convert(None)).dt.total_seconds() / 3600 if cells.dt.tz else np.nan
        return times.assign(stamp=stamps.dt.round("s").astype("datetime64[ns]"), offset=offset)
    if cells.dtype == object:
        cells = cells.map(lambda cell: cell.total_seconds() / 3600 if isinstance(cell, timedelta) else cell)
    codes, written = pd.factorize(as_text(cells))
    distinct = pd.Series(written, dtype=TEXT)
    distinct = distinct[~is_blank(distinct)].str.lower().str.replace(_SPACES, " ", regex=True)

    def place(cell: str) -> str:
        return f"{source}, line {cells.index[codes == distinct.index[distinct == cell][0]][0]}"

    return _read_distinct(distinct, unit, order, from_1904, place).reindex(codes).set_axis(cells.index)


def no_times(index: pd.Index) -> pd.DataFrame:
    return pd.DataFrame({"hours": np.nan, "stamp": pd.Series(pd.NaT, index, "datetime64[ns]"), "offset": np.nan}, index)


def joined_date_and_time(dates: pd.Series, clock: pd.Series, from_1904: bool) -> pd.Series:
    """One text from two columns. A workbook gives a date its midnight, and may give a time a date."""
    day = as_text(dates).str.replace(r"[T ]00:00(:00)?$", "", regex=True)
    if (serial := as_number(day).dropna()).between(*_EXCEL_DAYS).all() and len(serial):
        day[serial.index] = from_day_numbers(serial, from_1904).dt.strftime("%Y-%m-%d")
    if clock.dtype.kind == "m" or clock.dtype == object:
        clock = clock.astype(object).map(lambda cell: format_time(cell) if isinstance(cell, timedelta) else cell)
    time, dated = as_text(clock), r"^\d{4}-\d\d-\d\d "
    if not time.dropna().str.contains(dated).all():
        time = time.replace(_MIDNIGHT_AS_DATE, "24:00")
    time = time.str.replace(dated, "", regex=True)
    if (share := as_number(time).dropna()).between(0, 1).all() and (share % 1).any():  # of a day, as Excel has it
        time[share.index] = (86400 * share).map(format_time)
    return (day + " " + time.where(time.str.contains("[:.]", na=True), time + ":00")).astype(TEXT)


def _read_distinct(
    text: pd.Series, unit: str | None, order: DateOrder | None, from_1904: bool, place: Callable[[str], str]
) -> pd.DataFrame:
    times = no_times(text.index)
    if text.empty:
        return times
    hours_in_unit = span.size / 3600 if unit and (span := unit_named(unit)) else 1
    # A lone mark in a time is for decimals: nobody groups the thousands of 1,250 hours.
    numbers = as_number(text[~text.str.contains(":", regex=False)].str.replace(",", ".")).reindex(text.index)
    if numbers.notna().all() and (unit or numbers.min() < _EXCEL_DAYS[0] or numbers.between(1e5, 1e7).any()):
        return times.assign(hours=numbers * hours_in_unit)
    if numbers.between(*_EXCEL_DAYS).all():
        return times.assign(stamp=from_day_numbers(numbers, from_1904).astype("datetime64[ns]"))
    for seconds in (1, 1000):  # since 1970
        if (numbers / seconds).between(6e8, 4e9).all() and not text.str.match(
            r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d"
        ).all():
            return times.assign(stamp=pd.to_datetime(numbers / seconds, unit="s").astype("datetime64[ns]"), offset=0.0)
    dated = _parts(text)
    if dated["a"].isna().all():
        times["hours"] = (numbers * hours_in_unit).fillna(text.map(parse_hours).astype(float))
    else:
        times = times.assign(stamp=_stamps(dated, text, order, place), offset=_offsets(dated))
    if (unread := times["hours"].isna() & times["stamp"].isna()).any():
        cell = text[unread].iloc[0]
        raise DataError(
            f"{place(cell)}: '{cell}' is not a time like the others. Write all times as 2024-12-31 23:45, or all as "
            "hours from the start of the run.",
            code="bad-date",
        )
    return times


def _parts(text: pd.Series) -> pd.DataFrame:
    """The groups of `_STAMP`. Arrow finds them ten times as fast as pandas."""
    if (compact := text.str.match(r"\d{8}")).any():
        text = text.mask(compact, text[compact].str.replace(_COMPACT, _spaced_out, regex=True))
    found = pc.extract_regex(arrow_text(text.array), _STAMP)
    groups = {field.name: pd.array(cells, TEXT) for field, cells in zip(found.type, found.flatten(), strict=True)}
    return pd.DataFrame(groups, text.index).apply(as_text)


def _number(digits: pd.Series) -> pd.Series:
    return digits.astype("float64[pyarrow]").astype(float)


def _spaced_out(found: re.Match[str]) -> str:
    year, month, day, hour, minute, second = found.groups()
    return f"{year}-{month}-{day}" + (f" {hour}:{minute}:{second or '00'}" if hour else "")


def _stamps(parts: pd.DataFrame, text: pd.Series, order: DateOrder | None, place: Callable[[str], str]) -> pd.Series:
    def doubt(row: int) -> str:
        return (
            f"{place(text[row])}: it is not clear whether the day or the month comes first in '{text[row]}'. Give "
            f"{option('date_order', 'day-first')} or {option('date_order', 'month-first')}."
        )

    day = parts.groupby(["a", "mark", "b", "c"], sort=False, dropna=False).ngroup()
    days = days_of(parts[~day.duplicated()], order, doubt).iloc[pd.factorize(day)[0]].set_axis(parts.index)
    hour = _number(parts["hour"]).fillna(0)
    half = parts["half"].str[:1]
    hour = hour.where(half.isna() | (hour > 12), hour % 12 + 12 * (half == "p"))
    minute, second = (_number(parts[name].str.replace(",", ".")).fillna(0) for name in ("minute", "second"))
    seconds = (3600 * hour + 60 * minute + second).round()
    sound = (seconds <= 86400) & (minute < 60) & (second < 61) & days.dt.year.between(1900, 2200)
    return (days.where(sound) + seconds.to_numpy().astype("timedelta64[s]")).astype("datetime64[ns]")


def _offsets(parts: pd.DataFrame) -> pd.Series:
    hours = _number(parts["east"]) + _number(parts["east_minutes"]).fillna(0) / 60
    return hours.where(parts["sign"] != "-", -hours).mask(hours.isna() & parts["utc"].notna(), 0.0)


def with_start_date(times: Times, samples: pd.DataFrame) -> Times:
    """The model's times, with the day of the first dated sample as their start date if they have none."""
    if times.start_date is not None or samples["stamp"].isna().all():
        return times
    first = samples["stamp"].min()
    if first.normalize() + times.start_clocktime > samples["stamp"].max():
        first -= timedelta(days=1)
    warn(
        f"The model has no start date, so its run was taken to start on {first.date()}, with the field data. If it "
        "stands for another day, set start_date in its times."
    )
    return replace(times, start_date=first.date())


def elapsed_hours(samples: pd.DataFrame, times: Times, zone: str | None) -> pd.Series:
    """NaN for a sample with no time, or with one that happened twice. `zone` is that of the loggers' clocks."""
    dated = samples[samples["stamp"].notna()]
    if dated.empty:
        return samples["hours"]
    start, stamps, offsets = start_of(times), dated["stamp"], pd.to_timedelta(dated["offset"], "h")
    if start.tz is None:
        if zone is not None:
            raise DataError(f"To use {option('time_zone')}, the model needs its own. Set time_zone in its times.")
        if offsets.notna().any():
            first = offsets.dropna().iloc[stamps[offsets.notna()].argmin()]
            stamps = stamps - (offsets - first).fillna(timedelta(0))
            warn(
                f"The model has no time zone, so its clock was taken to be UTC{first.total_seconds() / 3600:+g}, "
                "as the field data is. If it is not, set time_zone in its times."
            )
        return samples["hours"].fillna((stamps - start) / timedelta(hours=1))
    in_utc = stamps - offsets
    for _, series in dated[offsets.isna()].groupby(["source", "site", "variable"], dropna=False):
        in_utc.loc[series.index] = _in_utc(series, start.tz if zone is None else as_zone(zone))
    return samples["hours"].fillna((in_utc - start.tz_convert(None)) / timedelta(hours=1))


def _in_utc(series: pd.DataFrame, zone: tzinfo) -> pd.Series:
    stamps = series["stamp"]
    if (skipped := stamps.dt.tz_localize(zone, ambiguous=np.ones(len(stamps), bool), nonexistent="NaT").isna()).any():
        row = series[skipped].iloc[0]
        raise DataError(
            f"{row['source']}, line {row['line']}: the clocks of {zone} skipped {row['stamp']}, so this logger keeps "
            f"another time. Name it, as in {option('time_zone', 'UTC')}.",
            code="bad-date",
        )
    try:
        zoned = pd.DatetimeIndex(stamps).tz_localize(zone, ambiguous="infer")
    except Exception:  # its class depends on the version of pandas
        zoned = pd.DatetimeIndex(stamps).tz_localize(zone, ambiguous="NaT")
    return zoned.tz_convert(None).to_series(stamps.index)
