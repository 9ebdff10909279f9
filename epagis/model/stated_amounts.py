"""Cells that state their own unit, as pipe sizes often do: 2", 1.25 in, DN150, 1 1/2."""

import re
import unicodedata

import pandas as pd

from epagis.errors import DataError
from epagis.model.amounts import amount, is_amount
from epagis.model.cells import EITHER_MARK, as_text, read_numbers
from epagis.model.units import Quantity, Units

_NUMBER = r"\d+(?:[.,]\d{1,2}|\.\d+)?|\.\d+"
_INCH = r"""(?:"|''|″|′′|”|“|’’|in\.?|inch|inches|zoll|pouces?|po|pulg\.?|pulgadas?|pol\.?|pollici|duim|cal[ea]?)"""
_MARK = r"(?:d\.?n\.?|nw|d[ea]?|[oi]d|ø|⌀|φ|∅)?\s*"
_FRACTION = re.compile(rf"{_MARK}(?:(\d+)\s*(?:{_INCH}|[-+ ])\s*)?([1-9]\d?)\s*/\s*(2|4|8|16)\s*{_INCH}?")
_INCHES = re.compile(rf"{_MARK}({_NUMBER})\s*-?{_INCH}")
_METRIC = re.compile(rf"(?:d\.?n\.?|nw|d[ea]|[oi]d)\s*({_NUMBER})\s*(?:mm)?")
_WITH_WALL = re.compile(rf"{_MARK}({_NUMBER})\s*[x×]\s*({_NUMBER})\s*(?:mm)?")
_DIAMETER_SIGN = re.compile(r"^[dø⌀φ∅]\s*(?=\d)")
_THICKEST_WALL = 0.2  # of the outside diameter; 150x100 is a reducer


def stated_size(text: str) -> str | float | None:
    """A size as an amount such as "1.5 in", as a bare number, or None if it is neither."""
    text = re.sub(r"(?<=\d)(?=[¼½¾⅛⅜⅝⅞])", " ", text.strip())
    text = unicodedata.normalize("NFKC", text).lower().replace("\u2044", "/")
    if (found := _FRACTION.fullmatch(text)) and int(found[2]) < int(found[3]):
        return f"{int(found[1] or 0) + int(found[2]) / int(found[3])} in"
    if found := _INCHES.fullmatch(text):
        return f"{_number(found[1])} in"
    if found := _METRIC.fullmatch(text):
        return f"{_number(found[1])} mm"
    if found := _WITH_WALL.fullmatch(text):
        outside, wall = _number(found[1]), _number(found[2])
        return f"{outside - 2 * wall:.6g} mm" if wall <= _THICKEST_WALL * outside else None
    text = _DIAMETER_SIGN.sub("", text)
    return _number(text) if re.fullmatch(_NUMBER, text) else text if is_amount(text) else None


def stated_amounts(cells: pd.Series, quantity: Quantity | None, units: Units, factor: float = 1.0) -> pd.Series:
    """The cells that are no plain numbers because they state their own unit, in the model's."""
    if quantity is None or cells.dtype.kind != "O":
        return pd.Series([], dtype=float)
    text = as_text(cells[read_numbers(cells, ".")[1]]).dropna()
    amounts = {cell: _cell_amount(cell, quantity, units, factor) for cell in text.unique()}
    return text.astype(object).map(amounts).astype(float).dropna()


def _cell_amount(text: str, quantity: Quantity, units: Units, factor: float) -> float | None:
    """A cell in the model's units. `factor` is for one that turns out to state no unit."""
    stated = stated_size(text) if quantity == Quantity.DIAMETER else text if is_amount(text) else None
    if not isinstance(stated, str):
        return None if stated is None else stated * factor
    if not stated.endswith(" in") and re.search(rf"(?<![\d.,]){EITHER_MARK}(?![\d.,])", text):
        return None  # the mark may be between thousands
    try:
        return amount(stated, quantity, units)
    except DataError:
        return None


def _number(text: str) -> float:
    return float(text.replace(",", "."))
