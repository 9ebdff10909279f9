"""A network's columns as typed arrays, with IDs resolved to positions.

Validation and the solver both read the model through one `Columns`, so the solver sees exactly what was validated,
whatever the user has done to the frames, and each column is converted once.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from epagis.errors import DataError
from epagis.model.cells import TEXT
from epagis.model.conform import conform_column
from epagis.model.network import Network
from epagis.model.schema import COLUMNS, LINK_LAYERS, NODE_LAYERS

BLANK, UNKNOWN = -1, -2
_GROUPS = {"nodes": NODE_LAYERS, "links": LINK_LAYERS}
_Method = TypeVar("_Method", bound=Callable[..., Any])


def _remembered(method: _Method) -> _Method:
    @wraps(method)
    def wrapper(self: "Columns", *key: str) -> Any:
        if (method, key) not in self.memory:
            self.memory[method, key] = method(self, *key)
        return self.memory[method, key]

    return cast(_Method, wrapper)


class Columns:
    """`table` is a layer or side table, or `nodes` or `links` for their three layers end to end."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.memory: dict[object, Any] = {}

    @_remembered
    def frame(self, table: str) -> pd.DataFrame:
        frame = getattr(self.network, table)
        if not isinstance(frame, pd.DataFrame):
            raise DataError(f"network.{table} must be a DataFrame, not {type(frame).__name__}.")
        if not frame.columns.is_unique:
            twice = frame.columns[frame.columns.duplicated()][0]
            raise DataError(f"The {table} have two columns called '{twice}'. Rename or drop one.")
        return pd.DataFrame(frame, copy=False)  # a plain frame gives its columns faster than a GeoDataFrame

    def size(self, table: str) -> int:
        return sum(len(self.frame(layer)) for layer in _GROUPS.get(table, [table]))

    def rows(self, layer: str) -> slice:
        """Where a layer lies among all nodes or all links."""
        group = NODE_LAYERS if layer in NODE_LAYERS else LINK_LAYERS
        first = sum(self.size(before) for before in group[: group.index(layer)])
        return slice(first, first + self.size(layer))

    def place(self, group: str, position: int) -> tuple[str, int]:
        """The layer and row of a position among all nodes or all links."""
        layer = next(layer for layer in _GROUPS[group] if position < self.rows(layer).stop)
        return layer, int(position) - self.rows(layer).start

    @_remembered
    def number(self, table: str, name: str) -> NDArray[Any]:
        """Floats, or booleans for a flag, with blanks at their default or NaN. Do not write to them."""
        if table in _GROUPS:
            return np.concatenate([self.number(layer, name) for layer in _GROUPS[table]])
        frame, column = self.frame(table), COLUMNS[table][name]
        if self.size(table) == 0:
            return np.empty(0, bool if column.kind == "flag" else float)
        if column.kind == "number" and name in frame and (values := frame[name]).dtype == float:
            array = values.to_numpy()
            return array if column.default is None else np.where(np.isnan(array), column.default, array)
        return conform_column(frame, table, column).to_numpy()

    @_remembered
    def text(self, table: str, name: str) -> pa.Array:
        """Trimmed text, null where blank."""
        if table in _GROUPS:
            return pa.concat_arrays([self.text(layer, name) for layer in _GROUPS[table]])
        frame = self.frame(table)
        if len(frame) == 0:
            return pa.nulls(0, pa.large_string())
        if name in frame and (values := frame[name]).dtype == TEXT:
            text = _as_arrow(values)
            if text.null_count == len(text) or _is_tidy(text):
                return text
        return _as_arrow(conform_column(frame, table, COLUMNS[table][name]))

    @_remembered
    def choice(self, table: str, name: str) -> NDArray[np.int64]:
        """Positions in the column's choices, or BLANK or UNKNOWN."""
        if table in _GROUPS:
            return np.concatenate([self.choice(layer, name) for layer in _GROUPS[table]])
        column, text = COLUMNS[table][name], self.text(table, name)
        choices = pa.array(column.choices, pa.large_string())
        codes = _positions(text, choices)
        if (codes == UNKNOWN).any():
            codes = _positions(pc.utf8_upper(text), choices)
        if isinstance(column.default, str):
            codes[codes == BLANK] = column.choices.index(column.default)
        return codes

    def is_one_of(self, table: str, name: str, *words: str) -> NDArray[np.bool_]:
        wanted = [choice in words for choice in COLUMNS[table][name].choices]
        return np.array([*wanted, False, False])[self.choice(table, name)]

    @_remembered
    def ids(self, table: str) -> pa.Array:
        """The IDs that can be referred to: one for each feature, pattern or curve."""
        ids = self.text(table, "dc_id")
        return pc.unique(ids).drop_null() if table in ("patterns", "curves") else ids

    def id_of(self, table: str, row: int) -> str:
        return str(self.text(table, "dc_id")[int(row)].as_py() or "")

    def find(self, table: str, ids: Sequence[str | None]) -> NDArray[np.int64]:
        """Positions among `ids(table)`, or BLANK or UNKNOWN."""
        return _positions(pa.array([None if i is None else str(i) for i in ids], pa.large_string()), self.ids(table))

    @_remembered
    def reference(self, table: str, name: str) -> NDArray[np.int64]:
        """The position of what each cell refers to, or BLANK or UNKNOWN."""
        if name in ("node1", "node2"):
            ends = self._node_positions[self.size("nodes") :].reshape(2, -1)[int(name == "node2")]
            return ends if table == "links" else ends[self.rows(table)]
        if table in _GROUPS:
            return np.concatenate([self.reference(layer, name) for layer in _GROUPS[table]])
        return _positions(self.text(table, name), self.ids(str(COLUMNS[table][name].refers_to)))

    def first_with_same_id(self, group: str) -> NDArray[np.int64]:
        if group == "nodes":
            return self._node_positions[: self.size("nodes")]
        return _positions(self.ids(group), self.ids(group))

    @_remembered
    def grouped(self, table: str) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Rows of the patterns or curves, sorted by whose they are, and where each one's rows begin."""
        owner = _positions(self.text(table, "dc_id"), self.ids(table))
        rows = np.argsort(owner, kind="stable")
        return rows, np.searchsorted(owner[rows], np.arange(len(self.ids(table)) + 1))

    def curve(self, position: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        rows, first = self.grouped("curves")
        points = rows[first[position] : first[position + 1]]
        return self.number("curves", "dc_x")[points], self.number("curves", "dc_y")[points]

    @cached_property
    def _node_positions(self) -> NDArray[np.int64]:
        """Of the nodes themselves, the links' starts and their ends, so that the IDs are hashed only once."""
        wanted = [self.ids("nodes"), self.text("links", "node1"), self.text("links", "node2")]
        return _positions(pa.concat_arrays(wanted), self.ids("nodes"))


def _as_arrow(values: pd.Series) -> pa.Array:
    text = pa.array(values.array)
    text = text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    return text if text.type == pa.large_string() else text.cast(pa.large_string())


def _is_tidy(text: pa.Array) -> bool:
    """No empty cells and no outer white space. Most columns hold only visible ASCII, which their bytes show at once."""
    _, offsets, data = text.buffers()
    bounds = np.frombuffer(offsets, np.int64)[text.offset : text.offset + len(text) + 1]
    if text.null_count == 0 and bounds[0] < bounds[-1]:
        letters = np.frombuffer(data, np.int8)[bounds[0] : bounds[-1]]
        if letters.min() > ord(" "):
            return bool((bounds[1:] > bounds[:-1]).all())
    return bool(pc.utf8_trim_whitespace(text).equals(text)) and pc.min(pc.binary_length(text)).as_py() > 0


def _positions(wanted: pa.Array, among: pa.Array) -> NDArray[np.int64]:
    if wanted.null_count == len(wanted):
        return np.full(len(wanted), BLANK)
    found = pc.index_in(wanted, among, skip_nulls=True)
    positions = (found.fill_null(UNKNOWN) if found.null_count else found).to_numpy().astype(np.int64)
    if wanted.null_count:
        positions[wanted.is_null().to_numpy(zero_copy_only=False)] = BLANK
    return positions
