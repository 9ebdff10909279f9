"""LDLᵀ elimination of a network's matrix.

The matrix is held as conductances: `coupling` between two nodes, and `ground` from a node to fixed heads. A pivot is
their sum, so elimination never subtracts (the Grassmann-Taksar-Heyman form). Conductances here run from 1e-8 to 1e8,
where the usual form cancels to noise; this one gives a zero pivot only where a part really has no fixed head.
"""

from typing import NamedTuple

import numpy as np

from epagis_solver.compiling import Array, inlined, kernel

# Columns up to this long have the place of each update stored. That takes memory as the square of the length, so
# longer ones, which only very large networks have, find their places as they go.
SHORT_COLUMN = 24
_ONE = np.uint64(1)  # unsigned indices spare Numba its test for negative ones


class Matrix(NamedTuple):
    """Column j of the lower triangle, fill included, is `coupling[first[j]:first[j + 1]]`, at the rows in `row`.

    `coupling` has one spare place at its end, and `ground` and `rhs` have rows for the fixed heads, so that assembly
    needs no branches.
    """

    first: Array
    row: Array
    target: Array
    coupling: Array
    ground: Array
    rhs: Array


@kernel
def solve(matrix: Matrix, x: Array) -> int:
    """Solve into `x`, using up the matrix. Gives -1, or the node whose pivot was zero."""
    first, row, target, coupling, ground, rhs = matrix
    size = len(first) - 1
    update = np.uint64(0)
    for j in range(size):
        begin, stop = np.uint64(first[j]), np.uint64(first[j + 1])
        pivot = grounded = ground[j]
        for a in range(begin, stop):
            pivot += coupling[a]
        if not pivot > 0.0:
            return j
        inverse, inflow = 1.0 / pivot, rhs[j]
        rhs[j] = inflow * inverse
        short = stop - begin <= np.uint64(SHORT_COLUMN)
        for a in range(begin, stop):
            share = coupling[a] * inverse
            coupling[a] = share
            ground[row[a]] += share * grounded
            rhs[row[a]] += share * inflow
            if short:
                b = a + _ONE
                while b < stop:  # a `range` here would be unrolled for lengths that never occur
                    coupling[target[update]] += share * coupling[b]
                    update += _ONE
                    b += _ONE
            else:
                _spread_long_column(first, row, coupling, a, stop)
    for k in range(size):
        column = np.uint64(size - 1 - k)
        value = rhs[column]
        for a in range(np.uint64(first[column]), np.uint64(first[column + _ONE])):
            value += coupling[a] * x[row[a]]
        x[column] = value
    return -1


@inlined
def _spread_long_column(first: Array, row: Array, coupling: Array, a: int, stop: np.uint64) -> None:
    """Add entry a's share of the entries below it to the column of its row, which holds all their rows."""
    share, column = coupling[a], np.uint64(row[a])
    place, after = np.uint64(first[column]), np.uint64(a) + _ONE
    if np.uint64(first[column + _ONE]) - place == stop - after:
        source, destination = coupling[after:stop], coupling[place:]
        for k in range(len(source)):
            destination[k] += share * source[k]
        return
    for b in range(after, stop):
        while row[place] != row[b]:
            place += _ONE
        coupling[place] += share * coupling[b]
