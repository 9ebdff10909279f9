"""The rows of one source, and their fields by name."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from epagis.building.reading.keys import get, suggestion
from epagis.building.recipe import Recipe
from epagis.errors import Code, DataError
from epagis.formats.sources import open_source
from epagis.formats.spreadsheets import TEXT_SUFFIXES, WORKBOOK_SUFFIXES, read_table
from epagis.locations import Location
from epagis.model.cells import PLAIN_NUMBERS, decimal_mark, read_numbers
from epagis.model.dates import FROM_1904, read_years

SOURCE_KEYS = ("layer", "encoding", "decimal")
_SHAPEFILE_NAME = 10


@dataclass(frozen=True)
class Rows:
    """`frame` is indexed by position in the source. `labels` holds each position's line number or feature ID."""

    frame: pd.DataFrame
    name: str
    labels: pd.Index
    noun: str = "feature"
    decimal: str | None = None
    in_recipe: bool = True  # whether a remedy may name a recipe's keys

    def only(self, chosen: Any) -> "Rows":
        return replace(self, frame=self.frame[chosen])

    def find(self, field: str) -> str | None:
        """The column of that name in any letter case, or cut short as in a shapefile."""
        if field in self.frame:
            return field
        folded = {column.strip().casefold(): column for column in reversed(self.frame.columns)}
        wanted = field.strip().casefold()
        return folded.get(wanted, folded.get(wanted[:_SHAPEFILE_NAME]))

    def field(self, field: str) -> pd.Series:
        column = self.find(field)
        if column is None or self.frame[column].dtype == "geometry":
            fields = [name for name in self.frame.columns if self.frame[name].dtype != "geometry"]
            raise DataError(f"'{self.name}' has no field '{field}'. {suggestion(field, fields)}")
        return self.frame[column]

    def numbers(self, field: str) -> pd.Series:
        numbers, unread = read_numbers(self.field(field), self.mark(field))
        remedy = (
            'Correct these, or list them in blank = ["…"] to count as missing.' if self.in_recipe else "Correct these."
        )
        self._refuse(field, unread, f"numbers. {remedy}", "bad-number")
        return numbers

    def years(self, field: str) -> pd.Series:
        years, unread = read_years(self.field(field), FROM_1904 in self.frame.attrs)
        self._refuse(field, unread, "dates with a year of four digits. Correct or clear these.", "bad-date")
        return years

    def mark(self, field: str) -> str:
        """The decimal mark of a field: as stated, or as the table shows."""
        values = self.field(field)
        remedy = 'State the decimal mark: decimal = "," or decimal = ".".' if self.in_recipe else PLAIN_NUMBERS
        return self.decimal or decimal_mark(
            values, self.frame, lambda position: f"'{self.name}', {self.noun} {self.labels[position]}", remedy
        )

    def _refuse(self, field: str, unread: pd.Series, wanted: str, code: Code) -> None:
        if unread.any():
            values = self.field(field)
            faults = [f"{self.noun} {self.labels[i]}: '{values[i]}'" for i in values.index[unread][:20]]
            raise DataError(f"In '{self.name}', {field} must hold {wanted}", faults, code=code)


def read_rows(recipe: Recipe, keys: Mapping[str, Any], key: str = "source", expected: Collection[str] = ()) -> Rows:
    """The layer or table that `keys[key]` names, or is."""
    layer, decimal = get(keys, "layer", str), get(keys, "decimal", str)
    if decimal not in (None, ".", ","):
        raise DataError(f'decimal must be "." or ",", not {decimal!r}.')
    if keys.get(key) is None:
        raise DataError(f'It has no {key}. Name its file, as in {key} = "mains.shp".')
    if isinstance(keys[key], pd.DataFrame):
        frame, name, noun = keys[key], "the frame", "row"
    else:
        path = recipe.location(get(keys, key, str))
        encoding = get(keys, "encoding", str, get(recipe.keys, "encoding", str))
        frame, name, noun = _read_file(path, layer, encoding, expected)
    if not frame.columns.astype(str).is_unique:
        raise DataError(f"'{name}' has two columns of one name. Rename one.")
    return Rows(frame.rename(columns=str).reset_index(drop=True), name, frame.index, noun, decimal)


def _read_file(
    path: Location, layer: str | None, encoding: str | None, expected: Collection[str]
) -> tuple[Any, str, str]:
    suffix = path.suffix.lower()
    if suffix == ".xls":
        raise DataError(f"'{path.name}' is a workbook of the old kind. Save it as .xlsx or CSV.")
    if suffix in TEXT_SUFFIXES + WORKBOOK_SUFFIXES and isinstance(path, Path) and path.is_file():
        return read_table(path, sheet=layer, encoding=encoding, expected=expected), path.name, "line"
    with open_source(path, encoding=encoding) as source:
        found = source.require(layer)
        return source.read(found), found.name, "feature"
