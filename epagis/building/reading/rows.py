"""The rows of one source, and their fields by name."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from epagis.building.reading.keys import get, suggestion
from epagis.building.recipe import Recipe
from epagis.errors import Code, DataError
from epagis.formats.drawings import DRAWING_LAYERS, GROUP_FIELDS, read_drawing
from epagis.formats.sources import LayerInfo, Source, open_source
from epagis.formats.spreadsheets import TEXT_SUFFIXES, WORKBOOK_SUFFIXES, read_table
from epagis.locations import Location, WebAddress
from epagis.model.cells import PLAIN_NUMBERS, as_text, decimal_mark, read_numbers
from epagis.model.dates import FROM_1904, read_years

SOURCE_KEYS = ("layer", "encoding", "decimal", "coded_values")
_SHAPEFILE_NAME = 10


@dataclass(frozen=True)
class Rows:
    """`frame` is indexed by position in the source. `labels` holds each position's line number or feature ID.

    `codes` and `words` hold the coded fields of the source in both ways. `frame` has them in one.
    """

    frame: pd.DataFrame
    name: str
    labels: pd.Index
    noun: str = "feature"
    decimal: str | None = None
    in_recipe: bool = True  # whether a remedy may name a recipe's keys
    codes: pd.DataFrame | None = None
    words: pd.DataFrame | None = None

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

    def coded(self, field: str) -> tuple[pd.Series, pd.Series] | None:
        """The codes and the words of a field, if it is coded."""
        column, index = self.field(field).name, self.frame.index
        if self.codes is None or self.words is None or column not in self.words:
            return None
        return self.codes[column].loc[index], self.words[column].loc[index]

    def named_by(self, field: str, terms: Iterable[object], values: pd.Series | None = None) -> pd.Series:
        """A field to compare with terms that may be codes or words. A term that is one of `values` stands for that."""
        values = self.field(field) if values is None else values
        both = self.coded(field)
        if both is None:
            return values
        others = {str(term).strip().lower() for term in terms} - set(as_text(values).str.lower().dropna())
        for spelling in map(as_text, both):
            if (is_named := spelling.str.lower().isin(others)).any():
                values = as_text(values).mask(is_named, spelling)
        return values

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
    if (coded := get(keys, "coded_values", str)) not in (None, "words", "codes"):
        raise DataError(f'coded_values must be "words" or "codes", not {coded!r}.')
    if isinstance(keys[key], pd.DataFrame):
        return replace(rows_in(keys[key], "the frame", "row"), decimal=decimal)
    path = recipe.location(get(keys, key, str))
    encoding = get(keys, "encoding", str, get(recipe.keys, "encoding", str))
    as_words = coded == "words" if coded else isinstance(path, WebAddress)
    return replace(read_file(path, layer, encoding, expected, as_words=as_words), decimal=decimal)


def rows_in(frame: pd.DataFrame, name: str, noun: str = "feature") -> Rows:
    if not frame.columns.astype(str).is_unique:
        raise DataError(f"'{name}' has two columns of one name. Rename one.")
    return Rows(frame.rename(columns=str).reset_index(drop=True), name, frame.index, noun)


def rows_of_layer(source: Source, layer: LayerInfo, *, as_words: bool) -> Rows:
    rows = rows_in(source.read(layer), layer.name)
    words = source.words(layer, rows.frame)
    if words.columns.empty:
        return rows
    frame = rows.frame.assign(**{str(name): words[name] for name in words}) if as_words else rows.frame
    return replace(rows, frame=frame, codes=rows.frame[words.columns], words=words)


def read_file(
    path: Location, layer: str | None, encoding: str | None, expected: Collection[str], *, as_words: bool
) -> Rows:
    suffix = path.suffix.lower()
    if suffix == ".xls":
        raise DataError(f"'{path.name}' is a workbook of the old kind. Save it as .xlsx or CSV.")
    if suffix == ".dwg":
        raise DataError(f"epagis cannot read a DWG file. Save '{path.name}' as DXF in your CAD program.")
    if isinstance(path, Path) and path.is_file():
        if suffix in TEXT_SUFFIXES + WORKBOOK_SUFFIXES:
            return rows_in(read_table(path, sheet=layer, encoding=encoding, expected=expected), path.name, "line")
        if suffix in GROUP_FIELDS and layer and layer.lower() in DRAWING_LAYERS:
            return rows_in(read_drawing(path)[layer.lower()], path.name)
    with open_source(path, encoding=encoding) as source:
        return rows_of_layer(source, source.require(layer), as_words=as_words)
