"""Text, numbers and dates, from cells of whatever type people keep them in."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from epagis.errors import DataError, some_of

TEXT = pd.StringDtype("pyarrow", na_value=np.nan)
NO_VALUE = (
    "NULL",
    "<NULL>",
    "NONE",
    "NAN",
    "NAT",
    "NA",
    "N/A",
    "-",
)  # where a number or a date belongs; never in an ID
_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_NO_DATE = pd.Timestamp("1899-12-30")  # day 0 in Windows, which ArcGIS writes for a blank


def as_text(values: pd.Series) -> pd.Series:
    """Trimmed text, with blanks as missing. The number 12.0 becomes "12"; the text "12.0" stays as it is."""
    return pd.Series(pd.array(trimmed(values), TEXT), values.index, name=values.name, copy=False)


def trimmed(values: pd.Series) -> Any:
    """`as_text` as an Arrow array, on which a small table takes a tenth of the time."""
    if values.dtype != TEXT:
        if values.dtype.kind in "fO":
            values = values.astype(object)
            if pd.api.types.infer_dtype(values) not in ("string", "empty"):
                values = values.map(_spelt, "ignore")
        values = values.astype(TEXT)
    text = pa.array(values.array, pa.large_string())
    if text.null_count == len(text):
        return text
    text = pc.utf8_trim_whitespace(text)
    return pc.if_else(blank, None, text) if pc.any(blank := pc.equal(text, "")).as_py() else text


def arrow_text(values: Any) -> pa.Array:
    """Cells of text as large text, in one piece."""
    text = pa.array(values)
    text = text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    return text if text.type == pa.large_string() else text.cast(pa.large_string())


def letters_of(text: pa.Array) -> tuple[np.ndarray, pa.Buffer]:
    """Where each cell of large text begins, and all of them end to end."""
    _, offsets, letters = text.buffers()
    if text.null_count == len(text):
        return np.zeros(len(text) + 1, np.int64), pa.py_buffer(b"")
    bounds = np.frombuffer(offsets, np.int64)[text.offset : text.offset + len(text) + 1]
    return bounds, letters[bounds[0] : bounds[-1]]


def among(ids: pd.Series, others: Any) -> pd.Series:
    """Which IDs are among the others. `isin` would take the others one by one, in Python."""
    wanted, known = (pa.array(pd.Series(each, dtype=TEXT).array, pa.large_string()) for each in (ids, others))
    return pd.Series(np.asarray(pc.is_in(wanted, known, skip_nulls=True)), ids.index)


def _spelt(value: object) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def as_number(values: pd.Series) -> pd.Series:
    """Floats, with NaN for what is blank or no number.

    Text may have either decimal mark. `1,200` could be either of two numbers, and is one only if the rest of the
    column shows which.
    """
    if values.dtype.kind in "fiub":
        return values.astype(float)
    text = as_text(values).str.replace("\u2212", "-")
    if text.str.contains("[,'\u00a0\u202f ]").any():
        text = _with_decimal_points(text)
    numbers = pa.array(text.where(text.str.fullmatch(_NUMBER)).str.removeprefix("+").array).cast(pa.float64())
    return pd.Series(numbers.to_numpy(zero_copy_only=False), values.index, name=values.name)


def typed_number(text: str) -> float:
    """One number as it was typed, or NaN. With no table to settle it, `1,200` is no number."""
    try:
        return float(text)
    except ValueError:
        return float(as_number(pd.Series([text])).iloc[0])


def _with_decimal_points(text: pd.Series) -> pd.Series:
    def grouped(mark: str, groups: str, decimals: str = "") -> pd.Series:
        return text.str.fullmatch(f"[-+]?[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}}){groups}{decimals}")

    spaces = "'\u00a0\u202f "
    text = text.mask(grouped(spaces, "+", "(?:[.,][0-9]*)?"), text.str.replace(f"[{spaces}]", "", regex=True))
    by_commas = grouped(",", "+", r"\.[0-9]*") | grouped(",", "{2,}")
    by_points = grouped(".", "+", ",[0-9]*") | grouped(".", "{2,}")
    comma_in_doubt, point_in_doubt = grouped(",", ""), grouped(".", "")
    commas = bool((by_points | (text.str.fullmatch("[^.,]*,[^.,]*") & ~comma_in_doubt)).any())
    points = bool((by_commas | (text.str.fullmatch(r"[^.,]*\.[^.,]*") & ~point_in_doubt)).any())
    by_commas |= comma_in_doubt & (points and not commas)
    by_points |= point_in_doubt & bool(by_points.any() and not points)
    unsettled = (comma_in_doubt & (commas == points)) | (point_in_doubt & commas & ~by_points)
    text = text.mask(by_commas, text.str.replace(",", "")).mask(by_points, text.str.replace(".", ""))
    return text.str.replace(",", ".").mask(unsettled)


def is_blank(values: pd.Series) -> pd.Series:
    """Where a cell that should hold a number or a date holds nothing, or a word for nothing."""
    text = as_text(values)
    return text.isna() | text.str.upper().isin(NO_VALUE)


def without_null_dates(values: pd.Series) -> pd.Series:
    if values.dtype.kind != "M" or getattr(values.dtype, "tz", None):
        return values
    return values.mask(values == _NO_DATE)


def as_dates(values: pd.Series, what: str) -> pd.Series:
    """Days, from dates, years, or text in one of the usual orders. `what` names the cells in an error."""
    if values.dtype.kind == "M":
        return without_null_dates(pd.to_datetime(values).dt.tz_localize(None).dt.normalize())
    text = as_text(values).mask(is_blank(values))
    text = text.mask(text.str.fullmatch("0+"))
    distinct = pd.Series(text.dropna().unique(), dtype=object)
    day = distinct.str.replace(r"[T ]\d{1,2}:\d\d.*", "", regex=True).str.replace(r"^(\d{4})$", r"\1-01-01", regex=True)
    parts = day.str.extract(r"^(\d{1,2})([-/.])(\d{1,2})\2(\d{4})$")
    first, second = parts[0].astype(float), parts[2].astype(float)
    day_first, month_first = (first > 12).any() or (parts[1] == ".").any(), (second > 12).any()
    if day_first == month_first and (doubtful := first.notna() & (first != second)).any():
        raise DataError(
            f"In {what}, it is not clear whether the day or the month comes first: {some_of(distinct[doubtful], 3)}. "
            "Write dates as 2024-12-31."
        )
    month, day_of_month = (parts[2], parts[0]) if day_first else (parts[0], parts[2])
    day = day.mask(first.notna(), parts[3] + "-" + month + "-" + day_of_month)
    dates = pd.Series([_day(each) for each in day], distinct, dtype="datetime64[s]")
    if dates.hasnans:
        raise DataError(f"In {what}, {some_of(dates.index[dates.isna()], 3)} is no date. Write dates as 2024-12-31.")
    return without_null_dates(dates.reindex(text.astype(object)).set_axis(values.index))


def _day(text: str) -> np.datetime64 | None:
    """Only with a year of four digits, since the century of 1/2/03 is anyone's guess."""
    if not any(text[i : i + 4].isdigit() for i in range(len(text) - 3)):
        return None
    try:
        return np.datetime64(pd.Timestamp(text).date())
    except (ValueError, OverflowError):
        return None


def column_arrays(frame: pd.DataFrame) -> dict[Hashable, Any]:
    """Each column's own array. The public way, by a Series for each, costs as much as solving a small model."""
    private = getattr(frame, "_iter_column_arrays", None)
    arrays = private() if private else (column.values for _, column in frame.items())
    names: Any = frame.columns.array
    in_arrow: bool = isinstance(names, pd.arrays.ArrowStringArray)
    return dict(zip(names.__arrow_array__().to_pylist() if in_arrow else frame.columns, arrays, strict=True))


def column_array(frame: pd.DataFrame, name: Hashable) -> Any:
    """The same for one column."""
    private = getattr(frame, "_get_column_array", None)
    return private(frame.columns.get_loc(name)) if private else frame[name].values
