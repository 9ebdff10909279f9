"""Numbers and years that are kept as text, in the spellings of any country."""

import re
from datetime import date, timedelta

import numpy as np
import pandas as pd

from epagis.model.cells import as_number, as_text, is_blank

_EITHER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"  # 1,250 is 1250 in London and 1.25 in Paris
_FIRST_YEAR, _LAST_YEAR = 1700, 2200


def decimal_marks(values: pd.Series) -> set[str]:
    """The marks that some of the values must be using for their decimals."""
    text = _written(values)
    plain = text[~text.str.fullmatch(_EITHER)]
    return {
        mark
        for mark, other in (".,", ",.")
        if plain.str.fullmatch(rf"[-+]?(?:[\d '\{other}]*\{mark}\d+|\d{{1,3}}(?:\{other}\d{{3}}){{2,}})").any()
    }


def in_doubt(values: pd.Series) -> pd.Series:
    """The values whose mark could as well group thousands."""
    text = _written(values)
    return text[text.str.fullmatch(_EITHER)]


def _written(values: pd.Series) -> pd.Series:
    """The cells that are text. A workbook's column may mix them with true numbers."""
    if values.dtype == object:
        values = values[[isinstance(value, str) for value in values]]
    return as_text(values if values.dtype.kind == "O" and values.dtype != "geometry" else pd.Series([])).dropna()


def read_numbers(values: pd.Series, mark: str) -> tuple[pd.Series, pd.Series]:
    """The numbers, with `mark` for the decimals of those that could be read both ways, and which are no numbers."""
    if values.dtype.kind in "fiub":
        numbers = as_number(values)
        return numbers, np.isinf(numbers)
    text = as_text(values)
    either = text.str.fullmatch(_EITHER, na=False)
    grouped = text.index.isin(in_doubt(values).index) & ~text.str.contains(mark, regex=False, na=False)
    # A fourth decimal settles a value's meaning.
    numbers = as_number(text.mask(either, text + "0").mask(grouped, text.str.replace("[.,]", "", regex=True)))
    return numbers, ~np.isfinite(numbers) & ~is_blank(values) & (text != "#N/A")


def read_years(values: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The year of each date, and which values are no dates or leave their century open.

    Only the year is wanted, so it does not matter whether the day or the month comes first.
    """
    text = as_text(values)
    text = text.mask(is_blank(values) | text.str.fullmatch(r"(?:0+|-1|-?9999.*|1899-12-30.*)", na=False))
    years = text.map({cell: _year(cell) for cell in text.dropna().unique()}).astype(float)
    return years, years.isna() & text.notna()


def _year(text: str) -> int | None:
    if re.fullmatch(r"-?\d{11,13}", text):  # milliseconds from 1970, as ArcGIS exports them
        return (date(1970, 1, 1) + timedelta(milliseconds=int(text))).year
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):  # days from 1900, as Excel keeps them
        return (date(1899, 12, 30) + timedelta(days=int(text[:5]))).year
    compact = re.match(r"(\d{4})(?:0[1-9]|1[0-2])(?:[0-2]\d|3[01])(?:\d{6}|T|$)", text)
    day_part = re.split(r"[T ]\d{1,2}:\d{2}", text)[0]
    years = {compact[1]} if compact else set(re.findall(r"(?<!\d)\d{4}(?!\d)", day_part))
    return year if len(years) == 1 and _FIRST_YEAR <= (year := int(years.pop())) <= _LAST_YEAR else None
