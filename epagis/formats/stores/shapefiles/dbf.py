"""The bytes of a dBASE table, for the two things that GDAL cannot do to one.

It rounds numbers to 15 decimals, and it cannot change some fields while leaving the others exactly as they are.
"""

import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from epagis.formats.stores.changes import Change

_BLOCK = 32  # the size of the header and of each field's descriptor
_NUMBER_WIDTH, _NUMBER_DECIMALS = 24, 15  # holds the shortest exact form of any double
_TEXT_WIDTH = 32
_MOST_FIELDS, _MOST_BYTES = 255, 254
_SPACE = ord(" ")


@dataclass
class _Field:
    descriptor: bytes
    cells: np.ndarray  # a row of bytes for each record

    def name(self, encoding: str) -> str:
        return self.descriptor[:11].split(b"\0")[0].decode(encoding, "replace").strip()


def text_and_language(path: Path) -> tuple[bytes, int]:
    """The field names and records, and the byte that names the code page (0 for none)."""
    data = path.read_bytes()
    start = struct.unpack_from("<H", data, 8)[0]
    names = [data[i : i + 11].split(b"\0")[0] for i in range(_BLOCK, start - _BLOCK + 1, _BLOCK)]
    return b" ".join([*names, data[start:]]), data[29]


def record_count(path: Path) -> int:
    with path.open("rb") as file:
        return int.from_bytes(file.read(8)[4:], "little")


def write_exact_numbers(path: Path, table: pa.Table) -> None:
    """Write the floats of `table`, which fills the first records, with every digit."""
    data = np.fromfile(path, np.uint8)
    for field, values in zip(_fields(data)[1:], table.columns, strict=False):
        if pa.types.is_floating(values.type):
            field.cells[: len(values)] = _cells(values, field.cells.shape[1])
    data.tofile(path)


def copy_changed(source: Path, target: Path, change: Change, encoding: str) -> None:
    """Copy a table with a change made. A feature's ID is the number of its record."""
    data = np.fromfile(source, np.uint8)
    fields = _fields(data)
    count, copied = len(fields[0].cells), [new.copy_of for new in change.added]
    if copied:
        for field in fields:
            blank = np.full(field.cells.shape[1], _SPACE, np.uint8)
            field.cells = np.vstack([field.cells, *(blank if fid is None else field.cells[fid] for fid in copied)])
    places = {field.name(encoding): i for i, field in enumerate(fields) if i}
    for name, cells in change.fields.items():
        place = places.get(name, len(fields))
        if cells.is_ours:
            fields[place : place + 1] = [_blank_field(name, len(fields[0].cells), is_text=cells.is_text)]
        given = {count + i: new.values[name] for i, new in enumerate(change.added) if name in new.values}
        _set(fields[place], cells.fids, cells.values, encoding)
        _set(fields[place], np.array(list(given), int), pa.array(given.values(), cells.values.type), encoding)
    if len(fields) - 1 > _MOST_FIELDS:
        raise OSError(
            f"with the results, {source.name} would have more than the {_MOST_FIELDS} fields that it can hold"
        )
    records = np.delete(np.hstack([field.cells for field in fields]), np.array(change.removed, int), axis=0)
    header = bytearray(data[:_BLOCK].tobytes())
    struct.pack_into("<IHH", header, 4, len(records), _BLOCK * len(fields) + 1, records.shape[1])
    header[28] &= ~1  # it has no .mdx index any more
    with target.open("wb") as file:
        file.writelines([header, *(field.descriptor for field in fields), b"\r", records.tobytes(), b"\x1a"])


def _blank_field(name: str, count: int, *, is_text: bool) -> _Field:
    kind, width, decimals = (b"C", _TEXT_WIDTH, 0) if is_text else (b"N", _NUMBER_WIDTH, _NUMBER_DECIMALS)
    descriptor = struct.pack("<11sc4xBB14x", name.encode(), kind, width, decimals)
    return _Field(descriptor, np.full((count, width), _SPACE, np.uint8))


def _set(field: _Field, rows: np.ndarray, values: pa.Array, encoding: str) -> None:
    """Set some cells. The field is made wider if they need it."""
    if not len(rows):
        return
    if pa.types.is_large_string(values.type):
        try:
            texts = [(text or "").encode(encoding) for text in values.to_pylist()]
        except UnicodeError as error:
            raise OSError(f"the encoding {encoding} cannot hold '{error.args[1]}'") from None
        _widen(field, max(map(len, texts)))
        width = field.cells.shape[1]
        field.cells[rows] = np.frombuffer(b"".join(text.ljust(width) for text in texts), np.uint8).reshape(-1, width)
    else:
        longest = pc.max(pc.binary_length(values.cast(pa.large_string()))).as_py() or 0
        _widen(field, min(longest, _NUMBER_WIDTH))
        field.cells[rows] = _cells(values, field.cells.shape[1])


def _widen(field: _Field, width: int) -> None:
    if width > _MOST_BYTES:
        raise OSError(f"a shapefile cannot hold a text of {width} bytes")
    if (more := width - field.cells.shape[1]) > 0:
        sides = (0, more) if field.descriptor[11:12] == b"C" else (more, 0)
        field.cells = np.pad(field.cells, ((0, 0), sides), constant_values=_SPACE)
        field.descriptor = field.descriptor[:16] + bytes([width]) + field.descriptor[17:]


def _fields(data: np.ndarray) -> list[_Field]:
    """Views of the fields' bytes. The first, with no descriptor, is the mark of a deleted record."""
    count, start, size = struct.unpack_from("<IHH", data[:_BLOCK].tobytes(), 4)
    if len(data) < start + count * size:
        raise OSError("a .dbf file is cut short")
    records = data[start : start + count * size].reshape(count, size)
    fields, offset = [_Field(b"", records[:, :1])], 1
    for at in range(_BLOCK, start - _BLOCK + 1, _BLOCK):
        descriptor = data[at : at + _BLOCK].tobytes()
        if descriptor.startswith(b"\r"):
            break
        fields.append(_Field(descriptor, records[:, offset : offset + descriptor[16]]))
        offset += descriptor[16]
    return fields


def _cells(numbers: pa.Array | pa.ChunkedArray, width: int) -> np.ndarray:
    text = numbers.cast(pa.large_string()).fill_null("")
    text = text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    long = pc.greater(pc.binary_length(text), width)  # such as -0.0000012345678901234567
    exponents = pa.array([repr(value) for value in numbers.filter(long).to_pylist()], text.type)
    padded = pc.ascii_lpad(pc.replace_with_mask(text, long, exponents), width).cast(pa.binary(width))
    return np.frombuffer(padded.buffers()[1] or b"", np.uint8, len(numbers) * width).reshape(-1, width)
