"""The bytes of a geodatabase's table, to set some cells and copy every other byte, shapes above all.

A `.gdbtable` has a header, a description of the fields, and rows of any length in any order. Its `.gdbtablx` gives the
place of each feature's row. A row has a bit for each field that may be blank, and then the cells that are not.
"""

import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from epagis.formats.stores.changes import FieldValues, Value

_HEADER, _INDEX_HEADER, _ROWS_PER_BLOCK = 40, 16, 1024
_TEXT, _OBJECT_ID, _SHAPE, _BINARY, _GUID, _GLOBAL_ID, _XML = 4, 6, 7, 8, 10, 11, 12
_NUMBERS = {0: "<h", 1: "<i", 2: "<f", 3: "<d", 13: "<q"}
_WIDTHS = {0: 2, 1: 4, 2: 4, 3: 8, 5: 8, _OBJECT_ID: 0, _GUID: 16, _GLOBAL_ID: 16, 13: 8, 14: 8, 15: 8, 16: 10}
_UTF8, _HAS_M, _HAS_Z = 1 << 8, 1 << 30, 1 << 31


@dataclass(frozen=True)
class _Field:
    name: str
    kind: int
    blank_bit: int  # 0 if it cannot be blank
    width: int | None  # None if each cell begins with its length


class RowFile:
    """One table. Its fields are checked against its rows: a table that is not understood is never written."""

    def __init__(self, path: Path) -> None:
        self.path, self._data = path, path.read_bytes()
        version, self._described_at = struct.unpack_from("<i28xq", self._data)
        self._described_size, _, self._flags, count = struct.unpack_from("<iiIH", self._data, self._described_at)
        if version != 3:
            raise OSError(f"{path.name} has 64-bit object IDs, which epagis cannot update")
        self._fields = list(self._read_fields(self._described_at + 14, count))
        self._mask_size = (sum(field.blank_bit > 0 for field in self._fields) + 7) // 8
        self.global_ids = [field.name for field in self._fields if field.kind == _GLOBAL_ID]
        self.first_fid: int | None = None

    def is_indexed(self, field: str) -> bool:
        listing = self.path.with_suffix(".gdbindexes")
        return listing.exists() and field.lower().encode("utf-16-le") in listing.read_bytes().lower()

    def set_cells(self, columns: Mapping[str, FieldValues]) -> None:
        places = {field.name.lower(): number for number, field in enumerate(self._fields)}
        changes: dict[int, dict[int, Value]] = {
            places[name.lower()]: dict(zip(cells.fids.tolist(), cells.values.to_pylist(), strict=True))
            for name, cells in columns.items()
        }
        index = np.fromfile(self.path.with_suffix(".gdbtablx"), np.uint8)
        entries, fids = _entries(index)
        starts = np.pad(entries, ((0, 0), (0, 8 - entries.shape[1]))).view("<u8")[:, 0]
        table = bytearray(self._data[:_HEADER] + self._data[self._described_at :][: self._described_size + 4])
        (longest,) = struct.unpack_from("<i", table, 8)
        for number in np.flatnonzero(starts).tolist():
            self.first_fid = self.first_fid or int(fids[number])
            row = self._changed(int(starts[number]), int(fids[number]), changes)
            starts[number], longest = len(table), max(longest, len(row))
            table += struct.pack("<i", len(row)) + row
        struct.pack_into("<i", table, 8, longest)
        struct.pack_into("<qq", table, 24, len(table), _HEADER)
        if len(table) >= 256 ** entries.shape[1]:
            raise OSError(f"{self.path.name} would grow too large")
        entries[:] = starts.view(np.uint8).reshape(-1, 8)[:, : entries.shape[1]]
        self.path.write_bytes(table)
        index.tofile(self.path.with_suffix(".gdbtablx"))
        self.path.with_suffix(".freelist").unlink(missing_ok=True)  # it lists the gaps between rows, and none is left

    def _changed(self, start: int, fid: int, changes: Mapping[int, Mapping[int, Value]]) -> bytes:
        data, at = self._data, start + 4 + self._mask_size
        blanks, parts = int.from_bytes(data[start + 4 : at], "little"), []
        for number, field in enumerate(self._fields):
            begin = at
            if not blanks & field.blank_bit:
                size, at = (field.width, at) if field.width is not None else _read_size(data, at)
                at += size
            if number not in changes or fid not in changes[number]:
                parts.append(data[begin:at])
            elif (value := changes[number][fid]) is not None:
                blanks &= ~field.blank_bit
                parts.append(self._encoded(field, value))
            elif field.blank_bit:
                blanks |= field.blank_bit
            else:
                raise OSError(f"the field {field.name} may not be blank")
        if at != start + 4 + struct.unpack_from("<i", data, start)[0]:
            raise OSError(f"the rows of {self.path.name} are in a form that epagis cannot update")
        return blanks.to_bytes(self._mask_size, "little") + b"".join(parts)

    def _encoded(self, field: _Field, value: Value) -> bytes:
        if field.kind == _TEXT:
            text = str(value).encode("utf-8" if self._flags & _UTF8 else "utf-16-le")
            return _size_bytes(len(text)) + text
        try:
            return struct.pack(_NUMBERS[field.kind], value)
        except (KeyError, struct.error):
            raise OSError(f"the field {field.name} cannot hold {value!r}") from None

    def _read_fields(self, at: int, count: int) -> Iterator[_Field]:
        data, bit = self._data, 1
        for _ in range(count):
            name = data[at + 1 : at + 1 + 2 * data[at]].decode("utf-16-le")
            at += 1 + 2 * data[at]
            at += 1 + 2 * data[at]  # the alias
            kind = data[at]
            at += 5 if kind == _TEXT else 2  # the type and the width
            flags, at = data[at], at + 1
            if kind == _SHAPE:
                at = self._after_grid(at)
            elif kind not in (*_WIDTHS, _TEXT, _BINARY, _XML):
                raise OSError(f"the field {name} holds rasters, and epagis cannot update such a table")
            elif kind not in (_OBJECT_ID, _BINARY, _GUID, _GLOBAL_ID, _XML):
                default, at = _read_size(data, at) if kind == _TEXT else (data[at], at + 1)
                at += default if flags & 4 else 0
            may_be_blank = bool(flags & 1) and kind != _OBJECT_ID
            yield _Field(name, kind, bit * may_be_blank, _WIDTHS.get(kind))
            bit <<= may_be_blank

    def _after_grid(self, at: int) -> int:
        """Pass over a shape field's CRS, its origins, scales and tolerances, its extent, and its index's grids."""
        at += 2 + int(struct.unpack_from("<H", self._data, at)[0])
        scaled = bool(self._data[at] & 2) + bool(self._data[at] & 4)
        extents = bool(self._flags & _HAS_M) + bool(self._flags & _HAS_Z)
        at += 1 + 8 * (4 + 3 * scaled + 4 + 2 * extents) + 1
        return at + 4 + 8 * int(struct.unpack_from("<I", self._data, at)[0])


def last_object_id(table: Path) -> int:
    """The highest object ID that a table has given, with those of deleted rows; 0 if its IDs have 64 bits."""
    with table.with_suffix(".gdbtablx").open("rb") as index:
        version, _, count = struct.unpack("<3i", index.read(12))
    return int(count) if version == 3 else 0


def _entries(index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A view of each entry's bytes, and its feature ID. A block of entries is left out if it has no feature."""
    blocks, _, width = struct.unpack_from("<3i", index[:_INDEX_HEADER].tobytes(), 4)
    end = _INDEX_HEADER + blocks * _ROWS_PER_BLOCK * width
    present = np.arange(blocks)
    if blocks and (words := struct.unpack_from("<i", index[end : end + 4].tobytes())[0]):
        present = np.flatnonzero(np.unpackbits(index[end + 16 : end + 16 + 4 * words], bitorder="little"))[:blocks]
    fids = (present[:, None] * _ROWS_PER_BLOCK + np.arange(_ROWS_PER_BLOCK) + 1).ravel()
    return index[_INDEX_HEADER:end].reshape(-1, width), fids


def _read_size(data: bytes, at: int) -> tuple[int, int]:
    """A number in seven bits to the byte, and the place after it."""
    size = shift = 0
    while True:
        size |= (data[at] & 0x7F) << shift
        at, shift = at + 1, shift + 7
        if data[at - 1] < 0x80:
            return size, at


def _size_bytes(size: int) -> bytes:
    return bytes([size]) if size < 0x80 else bytes([size & 0x7F | 0x80]) + _size_bytes(size >> 7)
