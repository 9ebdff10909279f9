"""The table that holds a baseline, by which a later read can tell what was edited.

Each layer's record is an Arrow IPC stream, compressed with Zstandard. Its Base64 text is cut into rows that fit a
shapefile. As plain rows and fields it would take as long to read as the layers themselves.
"""

import binascii
import zlib

import numpy as np
import pandas as pd
import pyarrow as pa

from epagis.formats.stores.fitting import Table
from epagis.model.baseline import WATCHED, Baseline, Record
from epagis.model.cells import TEXT, as_number, trimmed
from epagis.model.schema import LAYERS

RECORD_TABLE = "epagis_record"
_WIDTH = 252


def record_table(baseline: Baseline, pipes_layer: str = "pipes") -> Table:
    """`pipes_layer` tells which model it is the record of, in a store that holds several."""
    streams = {name.encode(): _stream(table) for name, table in baseline.record.items()}
    heading = b" ".join(b"%s:%d" % (name, len(stream)) for name, stream in streams.items())
    packed = b"".join([pipes_layer.encode(), b"\n", heading, b"\n", *streams.values()])
    text = binascii.b2a_base64(packed + zlib.crc32(packed).to_bytes(4), newline=False)
    offsets = np.append(np.arange(0, len(text), _WIDTH), len(text)).astype(np.int64)
    rows = pa.LargeStringArray.from_buffers(len(offsets) - 1, pa.py_buffer(offsets), pa.py_buffer(text))
    return Table(RECORD_TABLE, pd.DataFrame({"part": np.arange(len(rows)), "data": pd.array(rows, TEXT)}))


def read_record(frame: pd.DataFrame) -> tuple[str, Baseline] | None:
    """The name of the layer of pipes, and the baseline. None if the table is damaged."""
    frame = frame.rename(columns=str.lower)
    try:
        packed = memoryview(binascii.a2b_base64(_joined(frame)))
        if len(packed) < 5 or zlib.crc32(packed[:-4]).to_bytes(4) != packed[-4:]:
            return None
        pipes_layer, heading, _ = bytes(packed[:4096]).split(b"\n", 2)
        start, record = len(pipes_layer) + len(heading) + 2, Record()
        for name, size in (part.split(":") for part in heading.decode().split()):
            record[name] = pa.ipc.open_stream(pa.py_buffer(packed[start : start + int(size)])).read_all()
            record[name].validate(full=True)
            start += int(size)
        record = {name: table for name, table in record.items() if name in WATCHED}
        is_whole = all({*WATCHED[name]} <= {*record[name].column_names} for name in (*LAYERS, *record))
        return (pipes_layer.decode(), Baseline.from_record(record)) if is_whole else None
    except (KeyError, ValueError, OSError, pa.ArrowException):
        return None


def _stream(table: pa.Table) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as writer:
        writer.write_table(table)
    return sink.getvalue()


def _joined(frame: pd.DataFrame) -> pa.Buffer:
    parts = as_number(frame["part"])
    rows = trimmed(frame["data"]) if frame["data"].dtype != TEXT else pa.array(frame["data"].array, pa.large_string())
    rows = rows if parts.is_monotonic_increasing else rows.take(np.argsort(parts.to_numpy()))
    rows = rows.combine_chunks() if isinstance(rows, pa.ChunkedArray) else rows
    if not len(rows):
        return pa.py_buffer(b"")
    _, offsets, text = rows.buffers()
    bounds = np.frombuffer(offsets, np.int64)
    return text[bounds[rows.offset] : bounds[rows.offset + len(rows)]]
