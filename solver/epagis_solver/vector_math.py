"""Powers and logarithms as a table and a short series, good to about 1e-14.

A call to the C library's `pow` or `log` stops a loop from being vectorised, and the pipe laws would spend most of
their time in them. Here a number's exponent and first four bits pick a table's cell, and the series covers the 3 %
by which it can differ from the cell's middle.
"""

import math
from collections.abc import Callable

import numpy as np

from epagis_solver.jit import inlined

LEAST, MOST = 2.0**-80, 2.0**48  # the tables' range; outside it, results are wrong but no table is overrun
_CELL_SHIFT = 52 - 4
_HALF_CELL = 1 << (_CELL_SHIFT - 1)
_FIRST_CELL, _LAST_CELL = (np.array([LEAST, MOST]).view(np.int64) >> _CELL_SHIFT).tolist()
_MIDDLES = (np.arange(_FIRST_CELL, _LAST_CELL + 1) << _CELL_SHIFT | _HALF_CELL).view(np.float64)
_TERMS = np.arange(1, 9)

_LOGARITHMS = np.array([math.log(middle) for middle in _MIDDLES])
_LOGARITHM_SERIES = tuple((-((-1.0) ** _TERMS) / _TERMS).tolist())


@inlined
def _locate(x: float) -> tuple[np.uint32, float]:
    """The cell of a positive number, and its relative distance from the cell's middle."""
    cell = np.uint64(np.float64(x).view(np.uint64) >> np.uint64(_CELL_SHIFT))
    middle = np.uint64(cell << np.uint64(_CELL_SHIFT) | np.uint64(_HALF_CELL)).view(np.float64)
    return np.uint32(min(np.uint32(cell - np.uint64(_FIRST_CELL)), np.uint32(len(_MIDDLES) - 1))), (x - middle) / middle


@inlined
def _series(c: tuple[float, ...], r: float) -> float:
    """The sum of c[k] · r^(k + 1), in pairs that do not wait for each other."""
    r2 = r * r
    low, high = (c[0] + r * c[1]) + r2 * (c[2] + r * c[3]), (c[4] + r * c[5]) + r2 * (c[6] + r * c[7])
    return r * (low + r2 * r2 * high)


@inlined
def log(x: float) -> float:
    cell, distance = _locate(x)
    return _LOGARITHMS[cell] + _series(_LOGARITHM_SERIES, distance)


def power_function(exponent: float) -> Callable[[float], float]:
    """A kernel that raises a number to this power."""
    table, binomials = np.float_power(_MIDDLES, exponent), tuple(np.cumprod((exponent + 1 - _TERMS) / _TERMS).tolist())

    def power(x: float) -> float:
        cell, distance = _locate(x)
        return table[cell] + table[cell] * _series(binomials, distance)

    power.__qualname__ += f"_{exponent}"  # Numba names machine code after the function
    return inlined(power)
