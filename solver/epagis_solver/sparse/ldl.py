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

from epagis_solver.jit import Array, Integer, inlined, inlined_strictly, kernel
from epagis_solver.records import record

# Columns up to this long have the place of each update stored. That takes memory as the square of the length, so
# longer ones, which only very large networks have, find their places as they go.
SHORT_COLUMN = 24
_STIFF = 1e4
_ONE, _TWO, _THREE = np.uint64(1), np.uint64(2), np.uint64(3)  # unsigned indices spare Numba its test for negative ones


# One node's equation. Its fields are used together, so they lie together.
EQUATION = record(
    rhs=float,
    passed=float,  # 0, and then what earlier columns remove from the diagonal or, if exact, add to the ground
    diagonal=float,  # the sum of the node's couplings; elimination, which works in place, leaves the column's scale
    ground=float,  # its conductance to fixed heads
)


class Matrix(NamedTuple):
    """Column j of the lower triangle, fill included, is `coupling[first[j]:first[j + 1]]`, at the rows in `row`."""

    first: Array
    row: Array
    target: Array  # where in `coupling` each update of a short column lands
    coupling: Array
    equations: Array  # with spare rows for the fixed heads


@kernel
def solve(matrix: Matrix, x: Array, exact: bool, least_pivot: float) -> int:
    """Solve into `x`, using up the matrix. Gives -1, or the node whose pivot was not above `least_pivot`."""
    first, row, _, coupling, equations = matrix
    update = np.uint64(0)
    for j in range(len(first) - 1):
        equation, begin, stop = equations[j], np.uint64(first[j]), np.uint64(first[j + 1])
        pivot, grounded = equation.diagonal + equation.ground - equation.passed, math.nan
        if exact:
            grounded = equation.ground + equation.passed
            pivot = _sum_from(grounded, coupling, begin, stop)
        if not pivot > least_pivot:
            return j
        inverse, root = 1.0 / pivot, 1.0
        if pivot > _STIFF and not exact:
            inverse, root = 1.0, math.sqrt(pivot)
            equation.rhs /= root
            _divide(coupling, begin, stop, root)
        inflow, count = equation.rhs, stop - begin
        equation.rhs, equation.diagonal = inflow * inverse, root
        # Most columns have two or three entries. With the count a constant, their loops become straight code.
        if count == _TWO:
            update = _eliminate(matrix, begin, _TWO, update, inverse, inflow, grounded, exact)
        elif count == _THREE:
            update = _eliminate(matrix, begin, _THREE, update, inverse, inflow, grounded, exact)
        else:
            update = _eliminate(matrix, begin, count, update, inverse, inflow, grounded, exact)
    column = np.uint64(len(first) - 1)
    while column > 0:
        column -= _ONE
        value, a, stop = equations[column].rhs, np.uint64(first[column]), np.uint64(first[column + _ONE])
        while a < stop:
            value += coupling[a] * x[row[a]]
            a += _ONE
        x[column] = value / equations[column].diagonal
    return -1


@inlined_strictly
def _eliminate(
    matrix: Matrix,
    begin: Integer,
    count: Integer,
    update: Integer,
    inverse: float,
    inflow: float,
    grounded: float,
    exact: bool,
) -> Integer:
    """Pass one column on to the later ones, and leave its multipliers in its place. Gives the next `update`."""
    first, row, target, coupling, equations = matrix
    a = np.uint64(0)
    while a < count:  # a `range` would be unrolled for lengths that never occur
        conductance, neighbour = coupling[begin + a], equations[row[begin + a]]
        coupling[begin + a] = share = conductance * inverse
        neighbour.rhs += share * inflow
        neighbour.passed += share * (grounded if exact else conductance)
        if count <= np.uint64(SHORT_COLUMN):
            b = a + _ONE
            while b < count:
                coupling[target[update]] += share * coupling[begin + b]
                update += _ONE
                b += _ONE
        else:
            _spread_long_column(first, row, coupling, begin + a, begin + count)
        a += _ONE
    return update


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


@kernel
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
