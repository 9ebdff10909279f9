"""A network's columns as typed arrays, with IDs resolved to positions.

Validation and the solver both read the model through one `Columns`, so the solver sees exactly what was validated,
whatever the user has done to the frames, and each column is converted once.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from epagis.errors import DataError
from epagis.model.cells import TEXT, arrow_text, column_arrays
from epagis.model.conform import conform_column
from epagis.model.controls import Rule
from epagis.model.network import Network
from epagis.model.schema import COLUMNS, LINK_LAYERS, NODE_LAYERS
from epagis.model.text_memory import memory_for

BLANK, UNKNOWN = -1, -2
_GROUPS = {"nodes": NODE_LAYERS, "links": LINK_LAYERS}
_TABLES = (*NODE_LAYERS, *LINK_LAYERS, "demands", "patterns", "curves")
_TEXT_COLUMNS = [
    (table, c.name) for table in _TABLES for c in COLUMNS[table].values() if c.kind == "text" and not c.asset
]
_KINDS = {"number": np.dtype(float), "flag": np.dtype(bool)}
_NUMBER_COLUMNS = {
    table: [(c.name, _KINDS[c.kind]) for c in COLUMNS[table].values() if c.kind in _KINDS and not c.asset]
    for table in _TABLES
}
# The small tables, which a loop over cases seldom changes.
EQUIPMENT = ("reservoirs", "tanks", "pumps", "valves", "patterns", "curves")
_Method = TypeVar("_Method", bound=Callable[..., Any])


def _remembered(method: _Method) -> _Method:
    @wraps(method)
    def wrapper(self: "Columns", *key: str) -> Any:
        if (found := self.memory.get((method, key))) is None:
            found = self.memory[method, key] = method(self, *key)
        return found

    return cast(_Method, wrapper)


def from_text(function: _Method) -> _Method:
    """Remember a function of `Columns` that reads only text columns. Its result serves later runs: do not change it."""

    @wraps(function)
    def wrapper(columns: "Columns", *key: Hashable) -> Any:
        if (found := columns.text_memory.get((function, key))) is None:
            found = columns.text_memory[function, key] = function(columns, *key)
        return found

    return cast(_Method, wrapper)


def from_parts(*parts: str) -> Callable[[_Method], _Method]:
    """The same for one that also reads the numbers of some tables, or the "operation". Its latest result is kept."""

    def remembering(function: _Method) -> _Method:
        @wraps(function)
        def wrapper(columns: "Columns", *arguments: object) -> Any:
            inputs = [*map(columns.contents, parts), *arguments]
            known = columns.text_memory.get(wrapper)
            if known is None or known[0] != inputs:
                known = columns.text_memory[wrapper] = inputs, function(columns, *arguments)
            return known[1]

        return cast(_Method, wrapper)

    return remembering


class Columns:
    """`table` is a layer or side table, or `nodes` or `links` for their three layers end to end.

    The arrays that it gives may be shared with other runs. Do not write to them.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.memory: dict[object, Any] = {}

    @cached_property
    def text_memory(self) -> dict[object, Any]:
        """Where results that depend only on text are kept. It outlives this object if all the text is in Arrow."""
        texts = [self.cells(table).get(name) for table, name in _TEXT_COLUMNS]
        present = [text for text in texts if text is not None]
        if not all(isinstance(text, pd.arrays.ArrowStringArray) for text in present):
            return self.memory
        shape = [text is None for text in texts], [self.size(table) for table in _TABLES]
        return memory_for([text.__arrow_array__() for text in present], shape)

    @_remembered
    def contents(self, part: str) -> object:
        """Equal for equal numbers in a table, or for equal controls and rules if `part` is "operation"."""
        if part == "operation":
            return self._operation()
        cells, contents = self.cells(part), []
        for name, kind in _NUMBER_COLUMNS[part]:
            values = cells.get(name)
            is_plain = isinstance(values, np.ndarray) and values.dtype == kind
            contents.append(np.asarray(values if is_plain else self.number(part, name)).tobytes())
        return contents

    def _operation(self) -> object:
        """A rule that was given lists can change, so it equals nothing else."""
        controls, rules = list(self.network.controls), list(self.network.rules)
        parts: list[Any] = [(r.premises, r.actions, r.else_actions) if type(r) is Rule else [r] for r in rules]
        fixed = all(type(part) is tuple for three in parts for part in three)
        return (controls, rules) if fixed else object()

    @_remembered
    def frame(self, table: str) -> pd.DataFrame:
        frame = getattr(self.network, table)
        if not isinstance(frame, pd.DataFrame):
            raise DataError(f"network.{table} must be a DataFrame, not {type(frame).__name__}.")
        if not frame.columns.is_unique:
            twice = frame.columns[frame.columns.duplicated()][0]
            raise DataError(f"The {table} have two columns called '{twice}'. Rename or drop one.")
        return frame

    @_remembered
    def cells(self, table: str) -> dict[Hashable, Any]:
        """The frame's own arrays, by column."""
        return column_arrays(self.frame(table))

    @_remembered
    def size(self, table: str) -> int:
        return sum(len(self.frame(layer)) for layer in _GROUPS.get(table, [table]))

    @from_text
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
        """Floats, or booleans for a flag, with blanks at their default or NaN."""
        if table in _GROUPS:
            return np.concatenate([self.number(layer, name) for layer in _GROUPS[table]])
        values, column = self.cells(table).get(name), COLUMNS[table][name]
        kind = bool if column.kind == "flag" else float
        if self.size(table) == 0:
            return np.empty(0, kind)
        if type(values) is not np.ndarray or values.dtype != kind or column.kind not in ("number", "flag"):
            return np.asarray(conform_column(self.frame(table), table, column).to_numpy())
        if column.default is not None and np.count_nonzero(blank := np.isnan(values)):
            return np.where(blank, column.default, values)
        return values.copy()  # the user may edit the frame in place afterwards

    @from_text
    def text(self, table: str, name: str) -> pa.Array:
        """Trimmed text, null where blank. The column must be one of the model's, and not an asset's."""
        if table in _GROUPS:
            return pa.concat_arrays([self.text(layer, name) for layer in _GROUPS[table]])
        if self.size(table) == 0:
            return pa.nulls(0, pa.large_string())
        if (values := self.cells(table).get(name)) is not None and values.dtype == TEXT:
            text = arrow_text(values)
            if text.null_count == len(text) or _is_tidy(text):
                return text
        return arrow_text(conform_column(self.frame(table), table, COLUMNS[table][name]).array)

    @from_text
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

    @from_text
    def is_one_of(self, table: str, name: str, *words: str) -> NDArray[np.bool_]:
        wanted = [choice in words for choice in COLUMNS[table][name].choices]
        return np.array([*wanted, False, False])[self.choice(table, name)]

    @from_text
    def ids(self, table: str) -> pa.Array:
        """The IDs that can be referred to: one for each feature, pattern or curve."""
        ids = self.text(table, "dc_id")
        return pc.unique(ids).drop_null() if table in ("patterns", "curves") else ids

    def id_of(self, table: str, row: int) -> str:
        return str(self.text(table, "dc_id")[int(row)].as_py() or "")

    def find(self, table: str, ids: Sequence[str | None]) -> NDArray[np.int64]:
        """Positions among `ids(table)`, or BLANK or UNKNOWN."""
        return _positions(pa.array([None if i is None else str(i) for i in ids], pa.large_string()), self.ids(table))

    @from_text
    def position(self, table: str, dc_id: str | None) -> int:
        """The same for one ID."""
        return int(self.find(table, [dc_id])[0])

    @from_text
    def reference(self, table: str, name: str) -> NDArray[np.int64]:
        """The position of what each cell refers to, or BLANK or UNKNOWN."""
        if name in ("node1", "node2"):
            ends = self._node_positions()[self.size("nodes") :].reshape(2, -1)[int(name == "node2")]
            return np.asarray(ends if table == "links" else ends[self.rows(table)])
        if table in _GROUPS:
            return np.concatenate([self.reference(layer, name) for layer in _GROUPS[table]])
        return _positions(self.text(table, name), self.ids(str(COLUMNS[table][name].refers_to)))

    @from_text
    def first_with_same_id(self, group: str) -> NDArray[np.int64]:
        if group == "nodes":
            return self._node_positions()[: self.size("nodes")]
        return _positions(self.ids(group), self.ids(group))

    @from_text
    def grouped(self, table: str) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Rows of the patterns or curves, sorted by whose they are, and where each one's rows begin."""
        owner = _positions(self.text(table, "dc_id"), self.ids(table))
        rows = np.argsort(owner, kind="stable")
        return rows, np.searchsorted(owner[rows], np.arange(len(self.ids(table)) + 1))

    def curve(self, position: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        rows, first = self.grouped("curves")
        points = rows[first[position] : first[position + 1]]
        return self.number("curves", "dc_x")[points], self.number("curves", "dc_y")[points]

    @from_text
    def _node_positions(self) -> NDArray[np.int64]:
        """Of the nodes themselves, the links' starts and their ends, so that the IDs are hashed only once."""
        wanted = [self.ids("nodes"), self.text("links", "node1"), self.text("links", "node2")]
        return _positions(pa.concat_arrays(wanted), self.ids("nodes"))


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
    return np.asarray(positions)
