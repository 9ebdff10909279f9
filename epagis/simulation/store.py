"""Where a run keeps its rows of results: in memory, or in a temporary file when there are many."""

import tempfile
import threading
import weakref
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from epagis.errors import EpagisError

Rows = slice | NDArray[np.int64]


class MemoryTable:
    """Rows are written into `space(n)`, and as many as were filled are then kept."""

    def __init__(self, length: int, width: int, dtype: DTypeLike) -> None:
        self._array = np.empty((length, width), dtype)
        self.length = 0

    def space(self, count: int) -> NDArray[Any]:
        return self._array[self.length : self.length + count]

    def keep(self, rows: NDArray[Any]) -> None:
        self.length += len(rows)

    def __getitem__(self, rows: Rows) -> NDArray[Any]:
        return self._array[rows]


class DiskTable:
    """The same in a file. It is read and not mapped, since mapped pages count as the process's memory."""

    def __init__(self, length: int, width: int, dtype: DTypeLike) -> None:
        self._file = tempfile.TemporaryFile(prefix="epagis-")  # noqa: SIM115 (it lives as long as the table)
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self._width, self._dtype = width, np.dtype(dtype)
        self.length = 0

    def space(self, count: int) -> NDArray[Any]:
        return np.empty((count, self._width), self._dtype)

    def keep(self, rows: NDArray[Any]) -> None:
        try:
            with self._lock:
                self._file.seek(self.length * self._width * self._dtype.itemsize)
                self._file.write(rows.data)
        except OSError as error:
            raise EpagisError(
                f"Cannot keep the results in {tempfile.gettempdir()}: {error.strerror}. "
                "Make room there, or lengthen the report step."
            ) from error
        self.length += len(rows)

    def __getitem__(self, rows: Rows) -> NDArray[Any]:
        positions = range(self.length)[rows] if isinstance(rows, slice) else rows
        array = self.space(len(positions))
        with self._lock:
            for position, row in zip(positions, array, strict=True):
                self._file.seek(int(position) * row.nbytes)
                self._file.readinto(row.data)
        return array

    def __reduce__(self) -> tuple[Any, ...]:
        """A temporary file stays behind, so a pickle holds the rows."""
        return MemoryTable, (0, self._width, self._dtype), {"_array": self[:], "length": self.length}


Table = MemoryTable | DiskTable
