"""Text and numbers, from cells of whatever type people keep them in."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from epagis.errors import DataError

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
_SPACES = "'\u2019\u00a0\u202f "  # between thousands
EITHER_MARK = r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}"  # 1,250 is 1250 in London and 1.25 in Paris
PLAIN_NUMBERS = "Write the numbers with no mark between thousands, and with a point before any decimals."
_FAR_SMALLER = 20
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


def _spelt(value: object) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def as_number(values: pd.Series, mark: str | None = None) -> pd.Series:
    """Floats, with NaN for what is blank or no number. Text may have either decimal mark.

    `1,200` could be either of two numbers. The decimal `mark` settles it, or else the rest of the column must.
    """
    if values.dtype.kind in "fiub":
        return values.astype(float)
    text = _number_text(values)
    if mark == "," or text.str.contains(f"[,{_SPACES}]" + (r"|\..*\." if mark else "")).any():
        text = _with_decimal_points(text, _is_written(values), mark)
    numbers = pa.array(text.where(text.str.fullmatch(_NUMBER)).str.removeprefix("+").array).cast(pa.float64())
    return pd.Series(numbers.to_numpy(zero_copy_only=False), values.index, name=values.name)


def typed_number(text: str) -> float:
    """One number as it was typed, or NaN. With no table to settle it, `1,200` is no number."""
    try:
        return float(text)
    except ValueError:
        return float(as_number(pd.Series([text])).iloc[0])


def read_numbers(values: pd.Series, mark: str) -> tuple[pd.Series, pd.Series]:
    """The numbers of a column with this decimal mark, and which of its cells are neither numbers nor blank."""
    numbers = as_number(values, mark)
    if values.dtype.kind in "fiub":
        return numbers, np.isinf(numbers)
    return numbers, ~np.isfinite(numbers) & ~is_blank(values) & (as_text(values) != "#N/A")


def decimal_mark(
    values: pd.Series, table: pd.DataFrame, place: Callable[[Any], str], remedy: str = PLAIN_NUMBERS
) -> str:
    """The decimal mark of a column, as its own cells show or else those of its table. Doubt is an error.

    `place` names a row for the message, from its label in the index.
    """
    text = _written(values)
    doubtful = text[text.str.fullmatch(EITHER_MARK)]
    if doubtful.empty:
        return "."
    marks = _marks_shown(text) or set().union(*(_marks_shown(_written(cells)) for _, cells in table.items()))
    if len(marks) == 1:
        return marks.pop()
    if not marks and not doubtful.str.contains(",").any() and not _may_be_thousands(doubtful, text):
        return "."
    raise DataError(
        f"{place(doubtful.index[0])}: in the {values.name} '{doubtful.iloc[0]}', the mark could be for decimals or for "
        f"thousands. {remedy}",
        code="doubtful-number",
    )


def _may_be_thousands(doubtful: pd.Series, text: pd.Series) -> bool:
    """As in 390, 780, 1.250. A program that wrote decimals would have written 780.000, or else 1.25."""
    whole = text[text.str.fullmatch("[1-9][0-9]*")].astype(float)
    if whole.empty or whole.max() >= 1000:
        return False
    return bool(doubtful.str.endswith("0").any() or _FAR_SMALLER * doubtful.astype(float).max() < whole.median())


def _number_text(values: pd.Series) -> pd.Series:
    return as_text(values).str.replace("\u2212", "-")


def _is_written(values: pd.Series) -> np.ndarray:
    """Which cells are text. A workbook's column may mix them with true numbers."""
    if values.dtype == object:
        return np.array([isinstance(value, str) for value in values], bool)
    return np.full(len(values), values.dtype.kind in "OU" and values.dtype != "geometry")


def _written(values: pd.Series) -> pd.Series:
    cells = values[_is_written(values)]
    return _number_text(cells).dropna() if len(cells) else pd.Series([], dtype=TEXT)


def _grouped(text: pd.Series, marks: str, groups: str, decimals: str = "") -> pd.Series:
    return text.str.fullmatch(f"[-+]?[1-9][0-9]{{0,2}}(?:[{marks}][0-9]{{3}}){groups}{decimals}")


def _must_be_grouped(text: pd.Series, mark: str) -> pd.Series:
    """The cells in which this mark can only be between thousands."""
    return _grouped(text, mark, "+", ",[0-9]*" if mark == "." else r"\.[0-9]*") | _grouped(text, mark, "{2,}")


def _marks_shown(text: pd.Series) -> set[str]:
    """The marks that some of the cells must be using for decimals."""
    text = text[text.str.contains("[.,]") & ~text.str.fullmatch(EITHER_MARK)]
    return {
        mark
        for mark, other in (".,", ",.")
        if text.str.fullmatch(f"[-+]?[0-9{_SPACES}]*[{mark}][0-9]+(?:[eE][-+]?[0-9]+)?").any()
        or _must_be_grouped(text, other).any()
    }


def _with_decimal_points(text: pd.Series, is_written: np.ndarray, mark: str | None) -> pd.Series:
    doubtful = text.str.fullmatch(EITHER_MARK) & is_written
    by_commas, by_points = _must_be_grouped(text, ","), _must_be_grouped(text, ".")
    has_comma = text.str.contains(",", regex=False)
    if mark is None:
        marks = _marks_shown(text[is_written])
        mark = min(marks) if len(marks) == 1 else None
        # A model's column is no export. A person may have typed 3,5 below the 1.125 that a program wrote.
        unsettled = (has_comma & (mark is None)) | (~has_comma & ("," in marks) & (not (mark and by_points.any())))
        text = text.mask(doubtful & unsettled)
    spaced = _grouped(text, _SPACES, "+", "(?:[.,][0-9]*)?")
    text = text.mask(spaced, text.str.replace(f"[{_SPACES}]", "", regex=True))
    text = text.mask(by_commas | (doubtful & has_comma & (mark == ".")), text.str.replace(",", ""))
    text = text.mask(by_points | (doubtful & ~has_comma & (mark == ",")), text.str.replace(".", ""))
    return text.str.replace(",", ".")


def is_blank(values: pd.Series) -> pd.Series:
    """Where a cell that should hold a number or a date holds nothing, or a word for nothing."""
    text = as_text(values)
    return text.isna() | text.str.upper().isin(NO_VALUE)


def without_null_dates(values: pd.Series) -> pd.Series:
    if values.dtype.kind != "M" or getattr(values.dtype, "tz", None):
        return values
    return values.mask(values == _NO_DATE)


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
