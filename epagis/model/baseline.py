"""A network's drawing at the moment when it last agreed with the columns. Whatever differs from it later is an edit."""

import zlib
from collections.abc import Mapping
from enum import IntFlag
from functools import cached_property
from typing import Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from epagis.model.cells import TEXT, column_array, letters_of, trimmed
from epagis.model.column_names import declared_fields
from epagis.model.equality import same_texts
from epagis.model.rows import is_among
from epagis.model.schema import LAYERS, LINK_LAYERS, NODE_LAYERS, SHUT_WORDS, TIED_LAYERS
from epagis.model.shapes import line_ends, point_coordinates

Record = dict[str, pa.Table]  # by layer: a baseline in numbers and text, as it is stored
Marks = dict[str, np.ndarray]  # by layer of links: a sum of `Mark`s for each row

_LINK_COLUMNS = ("dc_id", "node1", "node2")
WATCHED = {
    **dict.fromkeys(NODE_LAYERS, ("dc_id",)),
    "pipes": (*_LINK_COLUMNS, "status", "length", "minor_loss"),
    **dict.fromkeys(("pumps", "valves"), _LINK_COLUMNS),
    **dict.fromkeys(TIED_LAYERS, ("dc_id",)),
    "isolation_valves": ("dc_id", "pipe", "status"),
}
_NUMBERS = ("length", "minor_loss")


class Mark(IntFlag):
    """What the columns of a link do not show."""

    MEASURED = 1  # its length came from its line
    HELD_CLOSED = 2  # it is closed whatever the isolation valve on it does
    DISPUTED = 4  # its line and its end nodes were both changed, and disagree


class Baseline:
    """The shapes and the `WATCHED` columns of a network at one moment.

    It holds on to the layers' own arrays, so it costs little until its `record` is asked for.
    """

    def __init__(self, cells: dict[str, dict[str, Any]], marks: Marks, references: Mapping[str, int]) -> None:
        self._cells, self.marks = cells, marks
        self.references = references  # `references.digests`, as far as they are known

    @classmethod
    def of(
        cls, layers: Mapping[str, Any], marks: Marks | None = None, references: Mapping[str, int] | None = None
    ) -> Self:
        """`layers` holds the six, tidied, and any others."""
        cells = {name: _cells_of(layers[name], name) for name in WATCHED if isinstance(layers.get(name), pd.DataFrame)}
        blank = {layer: np.zeros(len(layers[layer]), np.uint8) for layer in LINK_LAYERS}
        baseline = cls(cells, blank | (marks or {}), references or {})
        crs = layers["pipes"].crs
        for name in (name for name in cells if name in TIED_LAYERS):
            if crs is not None and getattr(layers[name], "crs", None) not in (None, crs):
                cells[name]["placed"] = layers[name].geometry.to_crs(crs).to_numpy()
        return baseline

    @staticmethod
    def from_record(record: Record, references: Mapping[str, int]) -> "Baseline":
        baseline = Baseline({}, {layer: record[layer]["marks"].to_numpy() for layer in LINK_LAYERS}, references)
        baseline.record = record
        return baseline

    @cached_property
    def record(self) -> Record:
        return {name: _table_of(cells, name, self.marks.get(name)) for name, cells in self._cells.items()}

    def digests(self) -> dict[str, int | None]:
        """By layer, a checksum that is much quicker to find than the record. None if only the record is left."""
        if not self._cells:
            return dict.fromkeys(self.record)
        return {name: _digest(cells, name) for name, cells in self._cells.items()}

    def has_edits_to_follow(self, layers: Mapping[str, Any]) -> bool:
        """A quick look at every shape and watched column. A value that bears on no other cell needs no following."""
        if [name for name in WATCHED if layers.get(name) is not None] != list(self._cells):
            return True
        for name, was in self._cells.items():
            frame = layers[name]
            if not isinstance(frame, pd.DataFrame) or not _same(_shapes_of(frame), was["geometry"]):
                return True
            for column in WATCHED[name]:
                now = _column_of(frame, name, column)
                if not _same(now, was[column]) and not (name == "pipes" and self._stands_alone(column, now)):
                    return True
        return False

    def _stands_alone(self, column: str, values: Any) -> bool:
        """Can an edited column of the pipes be solved as it is? A loop over cases then pays nothing for its edits."""
        if column in _NUMBERS:
            return values is not None and not np.isnan(values).any()
        if column != "status" or self.has_closed_valves:
            return False
        edited = values.filter(~same_texts(values, self._cells["pipes"]["status"]))
        return bool(is_among(_whole(edited), ("OPEN", "CLOSED")).all())

    @cached_property
    def has_closed_valves(self) -> bool:
        if "isolation_valves" not in (self._cells or self.record):
            return False
        return bool(is_among(pc.utf8_upper(self.column("isolation_valves", "status")), SHUT_WORDS).any())

    @cached_property
    def closed_pipes(self) -> frozenset[str]:
        is_closed = is_among(self.column("pipes", "status"), ["CLOSED"])
        return frozenset(self.column("pipes", "dc_id").filter(is_closed).to_pylist())

    def is_still(self, other: "Baseline") -> bool:
        """Is a later baseline of the same layers plainly no different?"""
        if any((marks & Mark.DISPUTED).any() for marks in self.marks.values()):
            return False
        pairs = [(self._cells.get(name), cells) for name, cells in other._cells.items()]
        return len(pairs) == len(self._cells) and all(
            one is not None and _same(one[name], two[name]) for one, two in pairs for name in two if name != "placed"
        )

    def column(self, layer: str, name: str) -> Any:
        """Text as an Arrow array, numbers as NumPy's."""
        if not self._cells:
            return _whole(self.record[layer][name].to_numpy() if name in _NUMBERS else self.record[layer][name])
        return _whole(self._cells[layer][name])

    def rows_of(self, layer: str, frame: pd.DataFrame) -> np.ndarray:
        """The row in the baseline of each feature, by its ID; -1 for one that it lacks."""
        ids = _column_of(frame, layer, "dc_id")
        if self._cells and _same(ids, self._cells[layer]["dc_id"]):
            return np.arange(len(ids))
        return np.asarray(pc.index_in(_whole(ids), self.column(layer, "dc_id")).fill_null(-1))

    def marks_for(self, layers: Mapping[str, Any]) -> Marks:
        """The marks in the order of other frames of the same links."""
        spare = np.zeros(1, np.uint8)
        return {name: np.append(self.marks[name], spare)[self.rows_of(name, layers[name])] for name in LINK_LAYERS}

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_record, (self.record, self.references)


def _shapes_of(frame: pd.DataFrame) -> np.ndarray:
    name = frame.active_geometry_name if isinstance(frame, gpd.GeoDataFrame) else None
    if name is None or name not in frame.columns or not frame.columns.is_unique:
        return np.full(len(frame), None)
    return np.asarray(column_array(frame, name))


def _column_of(frame: pd.DataFrame, layer: str, name: str) -> Any:
    """Numbers are the frame's own array, which a later edit may change."""
    field = name if name in frame.columns else declared_fields(frame, layer).get(name) if name == "status" else None
    values = column_array(frame, field) if field and frame.columns.is_unique else None
    if name in _NUMBERS:
        return values if values is not None and values.dtype == float else None
    if values is None:
        return pa.nulls(len(frame), pa.large_string())
    return values.__arrow_array__() if values.dtype == TEXT else trimmed(frame[field])


def _whole(values: Any) -> Any:
    return values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values


def _cells_of(frame: pd.DataFrame, layer: str) -> dict[str, Any]:
    cells = {name: _column_of(frame, layer, name) for name in WATCHED[layer]} | {"geometry": _shapes_of(frame)}
    return {name: values.copy() if isinstance(values, np.ndarray) else values for name, values in cells.items()}


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, pa.Array | pa.ChunkedArray):
        return one is other or bool(
            one.equals(other) if type(one) is type(other) else _whole(one).equals(_whole(other))
        )
    if one is not None and one.dtype == object:  # geometries never change, so the same objects are the same shapes
        return bool(one.tobytes() == other.tobytes())
    if one is None or other is None:
        return False
    return np.array_equal(one, other) or np.array_equal(one, other, equal_nan=True)  # the first is much quicker


def _digest(cells: Mapping[str, Any], layer: str) -> int:
    shapes = cells.get("placed", cells["geometry"])
    digest = zlib.crc32(shapely.get_coordinates(shapes).data, zlib.crc32(shapely.get_num_coordinates(shapes)))
    for name in WATCHED[layer]:
        if name in _NUMBERS:
            digest = zlib.crc32(cells[name], digest)
        else:
            chunks = [letters_of(chunk) for chunk in getattr(cells[name], "chunks", [cells[name]])]
            for bounds, _ in chunks:
                digest = zlib.crc32(np.diff(bounds).astype("<u2").data, digest)
            for _, letters in chunks:
                digest = zlib.crc32(letters, digest)
    return digest


def _table_of(cells: Mapping[str, Any], layer: str, marks: np.ndarray | None) -> pa.Table:
    columns = {name: _whole(cells[name]) for name in WATCHED[layer]}
    shapes = cells.get("placed", cells["geometry"])
    if layer not in LINK_LAYERS:
        # A tidied node is one point, or none.
        xy = shapely.get_coordinates(shapes) if layer in LAYERS else np.empty((0, 2))
        xy = xy if len(xy) == len(shapes) > 0 else point_coordinates(shapes)
        return pa.table(columns | {"x": xy[:, 0], "y": xy[:, 1]})
    ends = line_ends(shapes)
    tips = dict(zip(("x1", "y1", "x2", "y2"), ends.reshape(-1, 4).T, strict=True))
    return pa.table(columns | tips | {"drawn": shapely.length(shapes), "side": _sides(shapes, ends), "marks": marks})


def _sides(lines: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """1 for a line that bends to the left and -1 to the right. Parallel links are often mirror images."""
    counts, sides = shapely.get_num_coordinates(lines), np.zeros(len(lines), np.int8)
    bent = counts > 2
    middle = shapely.get_coordinates(lines[bent])[np.cumsum(counts[bent]) - (counts[bent] + 1) // 2]
    chord, offset = ends[bent, 1] - ends[bent, 0], middle - ends[bent, 0]
    with np.errstate(all="ignore"):
        turn, least = chord[:, 0] * offset[:, 1] - chord[:, 1] * offset[:, 0], 1e-4 * (chord**2).sum(axis=1)
    sides[bent] = (turn > least).astype(np.int8) - (turn < -least)
    return sides
