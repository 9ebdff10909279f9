"""Layers while they are being read: columns that later sections fill in by ID."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from epagis.formats.inp.source import STRING, InpRows
from epagis.model.cells import TEXT
from epagis.model.schema import COLUMNS, Column


def columns_in(table: str, section: str) -> dict[int, Column]:
    """The columns of a table that have a fixed place in a section, by that place."""
    return {c.inp[1]: c for c in COLUMNS[table].values() if c.inp and c.inp[0] == section}


def read_column(rows: InpRows, column: Column, position: int | np.ndarray) -> Any:
    """One field of every row, as the column's kind of value."""
    if column.kind == "number":
        return rows.numbers(
            position, {"dc_x": "x value", "dc_y": "y value"}.get(column.name, column.name.replace("_", " "))
        )
    if column.kind == "flag":
        return rows.keywords(position, ("YES", "NO")) == "YES"
    return rows.keywords(position, column.choices) if column.choices else rows.text(position)


@dataclass
class DraftLayer:
    """The columns of one layer or side table, and the line that each row came from."""

    name: str
    lines: np.ndarray
    columns: dict[str, Any] = field(default_factory=dict)  # NumPy arrays, or Arrow arrays of text

    @classmethod
    def read(cls, name: str, rows: InpRows, but: tuple[str, ...] = ()) -> "DraftLayer":
        """The columns that the schema places in the table's own section, `but` for some."""
        placed = columns_in(name, name.upper()).items()
        return cls(name, rows.lines, {c.name: read_column(rows, c, at) for at, c in placed if c.name not in but})

    def __len__(self) -> int:
        return len(self.lines)

    def put(self, column: str, rows: np.ndarray, values: Any) -> None:
        """Set some rows of a column. Where a row comes twice, the last value holds."""
        if not len(rows):
            return
        if column not in self.columns:
            self.columns[column] = np.full(len(self), np.nan if COLUMNS[self.name][column].kind == "number" else None)
        self.columns[column] = as_numpy(self.columns[column])
        self.columns[column][rows] = as_numpy(values)

    def frame(self, geometry: gpd.array.GeometryArray | None = None) -> pd.DataFrame:
        """Every column of the model, in the schema's order, with defaults for what the file left out."""
        columns = {name: self._finished(column) for name, column in COLUMNS[self.name].items() if not column.asset}
        if geometry is None:
            return pd.DataFrame(columns)
        return gpd.GeoDataFrame(pd.DataFrame(columns | {"geometry": geometry}), copy=False)

    def _finished(self, column: Column) -> Any:
        values = self.columns.get(column.name)
        if column.kind == "text":
            text = pa.nulls(len(self), STRING) if values is None else pa.array(values, STRING)
            return pd.array(text if column.default is None else text.fill_null(column.default), dtype=TEXT)
        if column.kind == "flag":
            return values
        numbers = np.full(len(self), np.nan) if values is None else values
        return numbers if column.default is None else np.where(np.isnan(numbers), column.default, numbers)


def as_numpy(values: Any) -> Any:
    return values.to_numpy(zero_copy_only=False) if isinstance(values, pa.Array) else values


@dataclass
class Family:
    """The three node layers or the three link layers, which share their IDs. Positions run through all three."""

    noun: str
    tables: Mapping[str, DraftLayer]

    @cached_property
    def ids(self) -> pa.Array:
        return self.stacked("dc_id")

    def stacked(self, *columns: str) -> pa.Array:
        """Columns of text through all three layers, one after the other."""
        return pa.concat_arrays([table.columns[column] for column in columns for table in self.tables.values()])

    def split(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """A value for each position, by layer."""
        return {name: values[self.start(name) :][: len(table)] for name, table in self.tables.items()}

    def find(self, ids: pa.Array) -> np.ndarray:
        """The position of each ID, or -1."""
        if not len(ids):
            return np.empty(0, int)
        return np.asarray(pc.index_in(ids, value_set=self.ids).fill_null(-1), int)

    def start(self, layer: str) -> int:
        names = list(self.tables)
        return sum(len(self.tables[name]) for name in names[: names.index(layer)])

    def within(self, layer: str, positions: np.ndarray) -> np.ndarray:
        """Which positions are in a layer."""
        return (positions >= self.start(layer)) & (positions < self.start(layer) + len(self.tables[layer]))

    def put(self, column: str, positions: np.ndarray, values: Any, layer: str | None = None) -> None:
        """Set a column at some positions, in one layer or in all. Positions elsewhere are passed over."""
        values = np.broadcast_to(as_numpy(values), positions.shape)
        for name in [layer] if layer else self.tables:
            inside = self.within(name, positions)
            self.tables[name].put(column, positions[inside] - self.start(name), values[inside])

    def having(self, layer: str, column: str, word: str, positions: np.ndarray) -> np.ndarray:
        """Which positions are in a layer and have a word in a column."""
        found = self.within(layer, positions)
        found[found] = self.tables[layer].columns[column][positions[found] - self.start(layer)] == word
        return found
