"""The table that holds a baseline, by which a later read can tell what was edited.

As plain rows and fields it would take as long to read as the layers themselves. So it is packed, and its Base64 text is
cut into rows that fit a shapefile. The packed form is a line of JSON, then Arrow IPC streams, then a CRC-32 of both.
The JSON has a digest of each layer, so the record of a layer that nobody has edited is never unpacked.
"""

import binascii
import json
import zlib
from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from epagis.errors import DataError
from epagis.formats.layers.inference.lineage import picked, text_of
from epagis.formats.stores.arrow_tables import Table
from epagis.model.baseline import WATCHED, Baseline, Mark, Record
from epagis.model.cells import TEXT, as_number, trimmed
from epagis.model.schema import LAYERS, LINK_LAYERS, NODE_LAYERS

RECORD_TABLE = "epagis_record"
_WIDTH = 252
_LONGEST_HEADING = 4096
_UNREADABLE = (LookupError, TypeError, ValueError, OSError, pa.ArrowException)


def record_table(baseline: Baseline, pipes_layer: str = "pipes") -> Table:
    """`pipes_layer` tells which model it is the record of, in a store that holds several."""
    record = baseline.record
    nodes = pa.concat_tables([record[layer] for layer in NODE_LAYERS])
    streams = {name: _stream(_packed(table, nodes) if name in LINK_LAYERS else table) for name, table in record.items()}
    streams |= {f"{layer} marks": _stream(record[layer].select(["marks"])) for layer in LINK_LAYERS}
    heading = {
        "pipes_layer": pipes_layer,
        "digests": {name: _digest(table) for name, table in record.items()},
        "sizes": {name: len(stream) for name, stream in streams.items()},
    }
    packed = b"".join([json.dumps(heading).encode(), b"\n", *streams.values()])
    text = binascii.b2a_base64(packed + zlib.crc32(packed).to_bytes(4), newline=False)
    offsets = np.append(np.arange(0, len(text), _WIDTH), len(text)).astype(np.int64)
    rows = pa.LargeStringArray.from_buffers(len(offsets) - 1, pa.py_buffer(offsets), pa.py_buffer(text))
    return Table(RECORD_TABLE, pd.DataFrame({"part": np.arange(len(rows)), "data": pd.array(rows, TEXT)}))


class StoredBaseline(Baseline):
    """A baseline that is unpacked only as far as it is needed."""

    def __init__(self, packed: pa.Buffer) -> None:
        line = packed[:_LONGEST_HEADING].to_pybytes().partition(b"\n")[0]
        heading, start = json.loads(line), len(line) + 1
        self.pipes_layer: str = heading["pipes_layer"]
        self._digests = {name: digest for name, digest in heading["digests"].items() if name in WATCHED}
        self._streams: dict[str, pa.Buffer] = {}
        for name, size in heading["sizes"].items():
            self._streams[name], start = packed[start : start + size], start + size
        self._unedited: Record = {}
        super().__init__({}, {layer: self._table(f"{layer} marks")["marks"].to_numpy() for layer in LINK_LAYERS})

    def is_still(self, other: Baseline) -> bool:
        self._unedited = {
            name: table for name, table in other.record.items() if _digest(table) == self._digests.get(name)
        }
        is_disputed = any((marks & Mark.DISPUTED).any() for marks in self.marks.values())
        return not is_disputed and self._unedited.keys() == self._digests.keys() == other.record.keys()

    @cached_property
    def record(self) -> Record:
        try:
            edited = [name for name in dict.fromkeys([*LAYERS, *self._digests]) if name not in self._unedited]
            record = self._unedited | {name: self._table(name) for name in edited}
            nodes = pa.concat_tables([record[layer] for layer in NODE_LAYERS])
            for layer in LINK_LAYERS:
                table, marks = record[layer], self.marks[layer]
                table = _unpacked(table, nodes, marks) if layer in edited else table.drop_columns("marks")
                record[layer] = table.append_column("marks", pa.array(marks))
            for name, table in record.items():
                table.select(WATCHED[name])
        except _UNREADABLE as error:
            raise DataError(f"Cannot read the table {RECORD_TABLE}. Delete it, and check the model.") from error
        return record

    def _table(self, name: str) -> pa.Table:
        table = pa.ipc.open_stream(self._streams[name]).read_all()
        table.validate(full=True)
        return table


def read_record(frame: pd.DataFrame) -> StoredBaseline | None:
    """None if the table is damaged."""
    try:
        packed = pa.py_buffer(binascii.a2b_base64(_joined(frame.rename(columns=str.lower))))
        is_whole = len(packed) > 4 and zlib.crc32(packed[:-4]).to_bytes(4) == packed[-4:].to_pybytes()
        return StoredBaseline(packed) if is_whole else None
    except _UNREADABLE:
        return None


def _digest(table: pa.Table) -> int:
    digest = 0
    for name in (name for name in table.column_names if name != "marks"):
        column = text_of(table, name)
        if pa.types.is_floating(column.type):
            digest = zlib.crc32(column.to_numpy(), digest)
        else:
            offsets, letters = _letters(column)
            digest = zlib.crc32(letters, zlib.crc32(np.diff(offsets).astype("<u2").data, digest))
    return digest


def _letters(text: pa.Array) -> tuple[np.ndarray, pa.Buffer]:
    """Where each cell begins, and all of them end to end."""
    _, offsets, letters = text.buffers()
    if text.null_count == len(text):
        return np.zeros(len(text) + 1, np.int64), pa.py_buffer(b"")
    bounds = np.frombuffer(offsets, np.int64)[text.offset : text.offset + len(text) + 1]
    return bounds, letters[bounds[0] : bounds[-1]]


def _packed(links: pa.Table, nodes: pa.Table) -> pa.Table:
    """Most of a link follows from its nodes. Only the bits that differ from that are kept, and those are mostly 0."""
    columns = {name: text_of(links, name) for name in links.column_names if name != "marks"}
    for end in "12":
        rows = pc.index_in(columns[f"node{end}"], text_of(nodes, "dc_id"), skip_nulls=True)
        columns[f"node{end}"] = pc.if_else(rows.is_null(), columns[f"node{end}"], None)
        columns[f"step{end}"] = np.diff(rows.fill_null(-1).to_numpy(), prepend=0).astype(np.int32)
    numbers = {name: links[name].to_numpy() for name in ("x1", "y1", "x2", "y2", "drawn", "length") if name in columns}
    expected = _tips(columns, nodes) | {"drawn": _chords(numbers)}
    expected["length"] = np.where(links["marks"].to_numpy() & Mark.MEASURED, numbers["drawn"], 0.0)
    return pa.table(columns | {name: _bits(values) ^ _bits(expected[name]) for name, values in numbers.items()})


def _unpacked(links: pa.Table, nodes: pa.Table, marks: np.ndarray) -> pa.Table:
    columns = {name: text_of(links, name) for name in links.column_names}

    def restored(name: str, expected: np.ndarray) -> np.ndarray:
        return np.asarray((columns[name].to_numpy() ^ _bits(expected)).view(float))

    numbers = {name: restored(name, expected) for name, expected in _tips(columns, nodes).items()}
    numbers["drawn"] = restored("drawn", _chords(numbers))
    if "length" in columns:
        numbers["length"] = restored("length", np.where(marks & Mark.MEASURED, numbers["drawn"], 0.0))
    for end in "12":
        named, others = text_of(nodes, "dc_id", np.cumsum(columns.pop(f"step{end}"))), columns[f"node{end}"]
        columns[f"node{end}"] = named if others.null_count == len(others) else pc.coalesce(others, named)
    return pa.table(columns | numbers)


def _tips(columns: Mapping[str, pa.Array], nodes: pa.Table) -> dict[str, np.ndarray]:
    """Where the lines would end if they ended at their nodes."""
    rows = {end: np.cumsum(columns[f"step{end}"]) for end in "12"}
    return {axis + end: picked(nodes[axis].to_numpy(), rows[end], 0.0) for end in "12" for axis in "xy"}


def _chords(tips: Mapping[str, np.ndarray]) -> np.ndarray:
    """By operations that round alike on every computer, as `hypot` does not."""
    with np.errstate(all="ignore"):
        across, up = tips["x2"] - tips["x1"], tips["y2"] - tips["y1"]
        chords = np.sqrt(across * across + up * up)
    return np.where(np.isnan(chords), 0.0, chords)  # the bits of a computed NaN differ between processors


def _bits(values: np.ndarray) -> np.ndarray:
    return np.asarray(values).view(np.uint64)


def _stream(table: pa.Table) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as writer:
        writer.write_table(table)
    return sink.getvalue()


def _joined(frame: pd.DataFrame) -> pa.Buffer:
    parts, rows = as_number(frame["part"]), trimmed(frame["data"])
    rows = rows if parts.is_monotonic_increasing else rows.take(np.argsort(parts.to_numpy()))
    return _letters(rows.combine_chunks() if isinstance(rows, pa.ChunkedArray) else rows)[1]
