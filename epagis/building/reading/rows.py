"""The rows of one source, and their fields by name."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from epagis.building.reading import cells
from epagis.building.reading.keys import get, suggestion
from epagis.building.recipe import Recipe
from epagis.errors import DataError
from epagis.formats.sources import open_source
from epagis.formats.spreadsheets import TEXT_SUFFIXES, WORKBOOK_SUFFIXES, read_table
from epagis.locations import Location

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
        remedy = 'Correct these, or list them in blank = ["…"] to count as missing.'
        return self._read(field, lambda values: cells.read_numbers(values, self.mark(field)), f"numbers. {remedy}")

    def years(self, field: str) -> pd.Series:
        return self._read(field, cells.read_years, "dates with a year of four digits. Correct or clear these.")

    def mark(self, field: str) -> str:
        """The decimal mark of a field: as stated, or as its own values show, or as those of the other fields do."""
        values = self.field(field)
        doubtful = cells.in_doubt(values)
        if self.decimal or doubtful.empty:
            return self.decimal or "."
        marks = cells.decimal_marks(values) or set().union(*(cells.decimal_marks(v) for _, v in self.frame.items()))
        if len(marks) == 1:
            return marks.pop()
        if not marks and not doubtful.str.contains(",").any():
            return "."
        position, value = doubtful.index[0], doubtful.iloc[0]
        raise DataError(
            f"'{self.name}', {self.noun} {self.labels[position]}: in the {field} '{value}', the mark may part "
            'decimals or thousands. Say which mark parts decimals: decimal = "," or decimal = ".".'
        )

    def _read(self, field: str, reader: Callable[[pd.Series], tuple[pd.Series, pd.Series]], wanted: str) -> pd.Series:
        values = self.field(field)
        read, unread = reader(values)
        if unread.any():
            faults = [f"{self.noun} {self.labels[i]}: '{values[i]}'" for i in values.index[unread][:20]]
            raise DataError(f"In '{self.name}', {field} must hold {wanted}", faults)
        return read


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
