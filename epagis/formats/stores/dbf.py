"""The bytes of a dBASE table, for the two things that GDAL cannot do to one.

It rounds numbers to 15 decimals, and it cannot change some fields while leaving the others exactly as they are.
"""

import struct
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_BLOCK = 32  # the size of the header and of each field's descriptor
_NUMBER_WIDTH, _NUMBER_DECIMALS = 24, 15  # holds the shortest exact form of any double
_TEXT_WIDTH = 32
_MOST_FIELDS = 255


@dataclass
class _Field:
    descriptor: bytes
    cells: np.ndarray  # a row of bytes for each record

    @property
    def name(self) -> str:
        return self.descriptor[:11].split(b"\0")[0].decode(errors="replace").strip()


def text_and_language(path: Path) -> tuple[bytes, int]:
    """The field names and records, and the byte that names the code page (0 for none)."""
    data = path.read_bytes()
    start = struct.unpack_from("<H", data, 8)[0]
    names = [data[i : i + 11].split(b"\0")[0] for i in range(_BLOCK, start - _BLOCK + 1, _BLOCK)]
    return b" ".join([*names, data[start:]]), data[29]


def write_exact_numbers(path: Path, table: pa.Table) -> None:
    """Write the floats of `table`, which fills the first records, with every digit."""
    data = np.fromfile(path, np.uint8)
    for field, values in zip(_fields(data)[1:], table.columns, strict=False):
        if pa.types.is_floating(values.type):
            field.cells[: len(values)] = _cells(values, field.cells.shape[1])
    data.tofile(path)


def copy_with_fields(source: Path, target: Path, columns: Mapping[str, pa.Array], rows: np.ndarray) -> None:
    """Copy a table, replacing or adding the fields in `columns`, whose values belong to the records `rows`."""
    data = np.fromfile(source, np.uint8)
    fields = _fields(data)
    count = len(fields[0].cells)
    places = {field.name: i for i, field in enumerate(fields) if i}
    for name, values in columns.items():
        number = not pa.types.is_large_string(values.type)
        kind, width, decimals = (b"N", _NUMBER_WIDTH, _NUMBER_DECIMALS) if number else (b"C", _TEXT_WIDTH, 0)
        cells = np.full((count, width), ord(" "), np.uint8)
        cells[rows] = _cells(values, width)
        place = places.get(name, len(fields))
        fields[place : place + 1] = [_Field(struct.pack("<11sc4xBB14x", name.encode(), kind, width, decimals), cells)]
    if len(fields) - 1 > _MOST_FIELDS:
        raise OSError(
            f"with the results, {source.name} would have more than the {_MOST_FIELDS} fields that it can hold"
        )
    records = np.hstack([field.cells for field in fields])
    header = bytearray(data[:_BLOCK].tobytes())
    struct.pack_into("<HH", header, 8, _BLOCK * len(fields) + 1, records.shape[1])
    with target.open("wb") as file:
        file.writelines([header, *(field.descriptor for field in fields), b"\r", records.tobytes(), b"\x1a"])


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


def _cells(values: pa.Array | pa.ChunkedArray, width: int) -> np.ndarray:
    text = values.cast(pa.large_string()).fill_null("")
    if pa.types.is_large_string(values.type):
        padded = pc.ascii_rpad(text, width)
    else:
        text = text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
        long = pc.greater(pc.binary_length(text), width)  # such as -0.0000012345678901234567
        exponents = pa.array([repr(value) for value in values.filter(long).to_pylist()], text.type)
        padded = pc.ascii_lpad(pc.replace_with_mask(text, long, exponents), width)
    return np.frombuffer(padded.cast(pa.binary(width)).buffers()[1] or b"", np.uint8, len(values) * width).reshape(
        -1, width
    )
