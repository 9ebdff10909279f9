"""LDLᵀ elimination of a network's matrix, which is held as conductances.

They run from 1e-8 (a closed link) to 1e8, so a pivot, the diagonal less what earlier columns removed, can be mostly
rounding. That rounding reaches EPANET's answers. *Stiff* columns, the only ones where it is large enough to matter,
are therefore scaled by a square root, as in a Cholesky factorisation, and round the same way.

Where that leaves no positive pivot, the `exact` form takes over: a pivot is then the sum of the conductances that
remain, and nothing is subtracted (Grassmann, Taksar and Heyman). It is zero only where a part has no fixed head.
"""

import math
from typing import NamedTuple

import numpy as np

from epagis_solver.compiling import Array, inlined, kernel

# Columns up to this long have the place of each update stored. That takes memory as the square of the length, so
# longer ones, which only very large networks have, find their places as they go.
SHORT_COLUMN = 24
_STIFF = 1e4
_ONE = np.uint64(1)  # unsigned indices spare Numba its test for negative ones


class Matrix(NamedTuple):
    """Column j of the lower triangle, fill included, is `coupling[first[j]:first[j + 1]]`, at the rows in `row`.

    The arrays by node have spare rows for the fixed heads.
    """

    first: Array
    row: Array
    target: Array
    coupling: Array
    diagonal: Array  # the sum of a node's couplings
    ground: Array  # its conductance to fixed heads
    rhs: Array
    passed: Array  # 0, and then what earlier columns remove from its diagonal or, if exact, add to its ground


@kernel
def solve(matrix: Matrix, x: Array, exact: bool) -> int:
    """Solve into `x`, using up the matrix. Gives -1, or the node whose pivot was not positive."""
    first, row, target, coupling, diagonal, ground, rhs, passed = matrix
    size = len(first) - 1
    update = np.uint64(0)
    for j in range(size):
        begin, stop = np.uint64(first[j]), np.uint64(first[j + 1])
        pivot, grounded, inflow = diagonal[j] + ground[j] - passed[j], ground[j] + passed[j], rhs[j]
        if exact:
            pivot = _sum_from(grounded, coupling, begin, stop)
        if not pivot > 0.0:
            return j
        inverse, root = 1.0 / pivot, 1.0
        if pivot > _STIFF and not exact:
            inverse, root = 1.0, math.sqrt(pivot)
            inflow /= root
            _divide(coupling, begin, stop, root)
        rhs[j], diagonal[j] = inflow * inverse, root
        short = stop - begin <= np.uint64(SHORT_COLUMN)
        a = begin
        while a < stop:  # a `range` would be unrolled for lengths that never occur
            share = coupling[a] * inverse
            passed[row[a]] += share * (grounded if exact else coupling[a])
            rhs[row[a]] += share * inflow
            coupling[a] = share
            if short:
                b = a + _ONE
                while b < stop:
                    coupling[target[update]] += share * coupling[b]
                    update += _ONE
                    b += _ONE
            else:
                _spread_long_column(first, row, coupling, a, stop)
            a += _ONE
    for k in range(size):
        column = np.uint64(size - 1 - k)
        value, a, stop = rhs[column], np.uint64(first[column]), np.uint64(first[column + _ONE])
        while a < stop:
            value += coupling[a] * x[row[a]]
            a += _ONE
        x[column] = value / diagonal[column]
    return -1


@inlined
def _sum_from(total: float, coupling: Array, a: np.uint64, stop: np.uint64) -> float:
    while a < stop:
        total += coupling[a]
        a += _ONE
    return total


@inlined
def _divide(coupling: Array, a: np.uint64, stop: np.uint64, root: float) -> None:
    while a < stop:
        coupling[a] /= root
        a += _ONE


@inlined
def _spread_long_column(first: Array, row: Array, coupling: Array, a: np.uint64, stop: np.uint64) -> None:
    """Add entry a's share of the entries below it to the column of its row, which holds all their rows."""
    share, column = coupling[a], np.uint64(row[a])
    place, after = np.uint64(first[column]), a + _ONE
    if np.uint64(first[column + _ONE]) - place == stop - after:
        source, destination = coupling[after:stop], coupling[place:]
        for k in range(len(source)):
            destination[k] += share * source[k]
        return
    for b in range(after, stop):
        while row[place] != row[b]:
            place += _ONE
        coupling[place] += share * coupling[b]
