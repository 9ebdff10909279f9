"""The table that holds a baseline, by which a later read can tell what was edited.

As plain rows and fields it would take as long to read as the layers themselves. So it is packed, and its Base64 text is
cut into rows that fit a shapefile. The packed form has two sections. Each is a line of JSON, then Arrow IPC streams,
then a CRC-32 of both. The first is short: a digest of each layer and of each list of names, and the marks of the links.
The second has the drawing, and is read only if a digest shows that someone has edited a layer.
"""

import binascii
import json
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from epagis.formats.sources import LayerInfo, Source
from epagis.formats.stores.arrow_tables import Table
from epagis.model.baseline import WATCHED, Baseline, Mark, Record
from epagis.model.cells import TEXT, as_number, letters_of, trimmed
from epagis.model.rows import picked, text_of
from epagis.model.schema import LAYERS, LINK_LAYERS, NODE_LAYERS

RECORD_TABLE = "epagis_record"
_WIDTH = 252
_LONGEST_HEADING = 4096
_FIRST_ROWS = 4096
_TIPS = ("x1", "y1", "x2", "y2")


class DamagedRecord(Exception):
    """The table is not as epagis wrote it."""


def record_table(baseline: Baseline, pipes_layer: str = "pipes") -> Table:
    """`pipes_layer` tells which model it is the record of, in a store that holds several."""
    record = baseline.record
    nodes = pa.concat_tables([record[layer] for layer in NODE_LAYERS])
    marks = {layer: _stream(record[layer].select(["marks"])) for layer in LINK_LAYERS}
    links = {layer: _packed(record[layer], nodes) for layer in LINK_LAYERS}
    tables = {name: _stream(table) for name, table in (record | links).items()}
    heading = {"pipes_layer": pipes_layer, "digests": baseline.digests(), "references": dict(baseline.references)}
    ends_meet = not any(table[tip].to_numpy().any() for table in links.values() for tip in _TIPS)
    text = binascii.b2a_base64(
        _section(heading | {"ends_meet": ends_meet}, marks) + _section({}, tables), newline=False
    )
    offsets = np.append(np.arange(0, len(text), _WIDTH), len(text)).astype(np.int64)
    rows = pa.LargeStringArray.from_buffers(len(offsets) - 1, pa.py_buffer(offsets), pa.py_buffer(text))
    return Table(RECORD_TABLE, pd.DataFrame({"part": np.arange(len(rows)), "data": pd.array(rows, TEXT)}))


class StoredBaseline(Baseline):
    """A baseline that is read and unpacked only as far as it is needed, so its source must stay open.

    Both making it and asking for its `record` may raise `DamagedRecord`.
    """

    def __init__(self, source: Source, layer: LayerInfo) -> None:
        self._source, self._layer, self._unedited = source, layer, dict[str, Baseline]()
        first_rows = source.peek(layer, _FIRST_ROWS)
        self._all_rows = None if len(first_rows) == _FIRST_ROWS else first_rows
        try:
            front = _read_section(_decoded(first_rows))
        except DamagedRecord:  # the rows may be out of order, or the first section very long
            front = _read_section(self._whole)
        with _checked():
            self.pipes_layer: str = front.heading["pipes_layer"]
            self.ends_meet = front.heading.get("ends_meet") is True  # every line ended exactly on its nodes
            self._digests = {name: digest for name, digest in front.heading["digests"].items() if name in WATCHED}
            marks = {layer: _table(front.streams[layer])["marks"].to_numpy() for layer in LINK_LAYERS}
            references = dict(front.heading.get("references", {}))  # records of format 2 may have none
        self._front_size = front.size
        super().__init__({}, marks, references)

    def is_still(self, other: Baseline) -> bool:
        now = other.digests()
        self._unedited = {name: other for name, digest in now.items() if digest == self._digests.get(name)}
        is_disputed = any((marks & Mark.DISPUTED).any() for marks in self.marks.values())
        return not is_disputed and self._unedited.keys() == self._digests.keys() == now.keys()

    @cached_property
    def record(self) -> Record:
        streams = _read_section(self._whole[self._front_size :]).streams
        edited = [name for name in dict.fromkeys([*LAYERS, *self._digests]) if name not in self._unedited]
        record = {name: other.record[name] for name, other in self._unedited.items()}
        with _checked():
            record |= {name: _table(streams[name]) for name in edited}
            nodes = pa.concat_tables([record[layer] for layer in NODE_LAYERS])
            for layer in LINK_LAYERS:
                table, marks = record[layer], self.marks[layer]
                table = _unpacked(table, nodes, marks) if layer in edited else table.drop_columns("marks")
                record[layer] = table.append_column("marks", pa.array(marks))
            for name, table in record.items():
                table.select(WATCHED[name])
        return record

    @cached_property
    def _whole(self) -> pa.Buffer:
        return _decoded(self._source.read(self._layer) if self._all_rows is None else self._all_rows)


class _Section(NamedTuple):
    heading: dict[str, Any]
    streams: dict[str, pa.Buffer]
    size: int


def _section(heading: dict[str, Any], streams: Mapping[str, pa.Buffer]) -> bytes:
    sizes = {name: len(stream) for name, stream in streams.items()}
    packed = b"".join([json.dumps(heading | {"sizes": sizes}).encode(), b"\n", *streams.values()])
    return packed + zlib.crc32(packed).to_bytes(4)


def _read_section(packed: pa.Buffer) -> _Section:
    with _checked():
        line = packed[:_LONGEST_HEADING].to_pybytes().partition(b"\n")[0]
        heading, streams, start = json.loads(line), {}, len(line) + 1
        for name, size in heading["sizes"].items():
            streams[name], start = packed[start : start + size], start + size
        if zlib.crc32(packed[:start]).to_bytes(4) != packed[start : start + 4].to_pybytes():
            raise DamagedRecord
    return _Section(heading, streams, start + 4)


@contextmanager
def _checked() -> Iterator[None]:
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, OSError, pa.ArrowException) as error:
        raise DamagedRecord from error


def _table(stream: pa.Buffer) -> pa.Table:
    table = pa.ipc.open_stream(stream).read_all()
    table.validate(full=True)
    return table


def _packed(links: pa.Table, nodes: pa.Table) -> pa.Table:
    """Most of a link follows from its nodes. Only the bits that differ from that are kept, and those are mostly 0."""
    columns = {name: text_of(links, name) for name in links.column_names if name != "marks"}
    for end in "12":
        rows = pc.index_in(columns[f"node{end}"], text_of(nodes, "dc_id"), skip_nulls=True)
        columns[f"node{end}"] = pc.if_else(rows.is_null(), columns[f"node{end}"], None)
        columns[f"step{end}"] = np.diff(rows.fill_null(-1).to_numpy(), prepend=0).astype(np.int32)
    numbers = {name: links[name].to_numpy() for name in (*_TIPS, "drawn", "length") if name in columns}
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


def _decoded(frame: pd.DataFrame) -> pa.Buffer:
    with _checked():
        frame = frame.rename(columns=str.lower)
        parts, rows = as_number(frame["part"]), trimmed(frame["data"])
        rows = rows if parts.is_monotonic_increasing else rows.take(np.argsort(parts.to_numpy()))
        text = letters_of(rows.combine_chunks() if isinstance(rows, pa.ChunkedArray) else rows)[1]
        return pa.py_buffer(binascii.a2b_base64(text))
