"""Kernels as plain Python, for the debugger and for coverage.

It is how every kernel runs under `NUMBA_DISABLE_JIT=1`, and how an inner kernel always runs when Python calls it.
"""

from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any

import numpy as np


class _Row:
    """One row of a structured array, with its fields as attributes, as Numba shows it."""

    __slots__ = ("_row",)

    def __init__(self, row: np.void) -> None:
        object.__setattr__(self, "_row", row)

    def __getattr__(self, name: str) -> Any:
        return _as_compiled(self._row[name])

    def __setattr__(self, name: str, value: Any) -> None:
        self._row[name] = value

    def __getitem__(self, name: str) -> Any:
        return _as_compiled(self._row[name])

    __setitem__ = __setattr__

    def __repr__(self) -> str:
        return repr(dict(zip(self._row.dtype.names, self._row.item(), strict=True)))


class _Rows(np.ndarray):
    """A structured array that gives such rows."""

    def __getitem__(self, index: Any) -> Any:
        return _as_compiled(super().__getitem__(index))

    def __setitem__(self, index: Any, value: Any) -> None:
        super().__setitem__(index, value._row if isinstance(value, _Row) else value)

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))


def _as_compiled(value: Any) -> Any:
    if isinstance(value, np.void):
        return _Row(value)
    if type(value) is np.ndarray and value.dtype.names:
        return value.view(_Rows)
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(_as_compiled, value))
    if isinstance(value, np.generic) and value.dtype in _WIDER:  # Numba computes in 64 bits, and NumPy does not
        return _WIDER[value.dtype](value)
    return value


_WIDER: dict[np.dtype[Any], Callable[[Any], Any]] = {np.dtype(np.float32): np.float64, np.dtype(np.uint32): int}


def interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """The kernel, taking the same arguments as when compiled. As there, dividing by zero is no error."""

    @wraps(function)
    def run(*arguments: Any, **keywords: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*map(_as_compiled, arguments), **keywords)

    return run
