"""What is worked out once for a network's matrix: the order of elimination, the fill, and where updates land."""

import numpy as np

from epagis_solver.jit import Array, Integer, entry, inlined
from epagis_solver.sparse.ldl import EQUATION, SHORT_COLUMN, Matrix
from epagis_solver.sparse.ordering import minimum_degree_order


def analyse(size: int, fixed: int, start: Array, end: Array) -> tuple[Array, Matrix, Array]:
    """Plan the elimination of `size` unknowns joined by edges. Nodes from `size` on are the `fixed` heads.

    Gives each unknown's place in the order, the empty matrix, and where in `Matrix.coupling` each edge
    between two unknowns lies.
    """
    inside = (start < size) & (end < size) & (start != end)
    a, b = start[inside], end[inside]
    place = _minimum_degree_order(size, a, b)
    parent, count, height = np.full(size, -1), np.zeros(size, np.int64), np.zeros(size, np.int64)
    _count_fill(*_rows_of(size, place[a], place[b]), parent, count, height, np.full(size, -1))

    # Columns of one height in the elimination tree do not wait for each other, so the processor overlaps them, and
    # equal lengths side by side keep its branch predictions right. The fill stays the same.
    order = np.lexsort((count, height))
    moved = np.empty(size + 1, np.int64)
    moved[order], moved[-1] = np.arange(size), -1
    place, parent, count = moved[place], moved[parent[order]], count[order]

    first = np.concatenate([[0], np.cumsum(count)]).astype(np.uint32)
    short = count[count <= SHORT_COLUMN]
    matrix = Matrix(
        first=first,
        row=np.empty(first[-1], np.uint32),
        target=np.empty((short * (short - 1) // 2).sum(), np.uint32),
        coupling=np.zeros(first[-1]),
        equations=np.zeros(size + fixed, EQUATION),
    )
    a, b = place[a], place[b]
    found = np.empty(len(a), np.uint32)
    _lay_out(*_rows_of(size, a, b), parent, matrix, first[:-1].copy(), np.full(size, -1))
    _locate(matrix.first, matrix.row, np.minimum(a, b), np.maximum(a, b), found)
    edge_place = np.zeros(len(start), np.uint32)
    edge_place[inside] = found
    return place, matrix, edge_place


def _minimum_degree_order(size: int, a: Array, b: Array) -> Array:
    if len(a) == 0:
        return np.arange(size)
    diagonal = np.arange(size)
    return minimum_degree_order(*_rows_of(size, np.concatenate([a, diagonal]), np.concatenate([b, diagonal])))


def _rows_of(size: int, a: Array, b: Array) -> tuple[Array, Array]:
    """The lower triangle by rows: row i has the columns `columns[first[i]:first[i + 1]]`."""
    rows, columns = np.maximum(a, b), np.minimum(a, b)
    first = np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=size))])
    return first, np.sort(rows.astype(np.int64) << 32 | columns) & 0xFFFFFFFF


@entry
def _count_fill(first: Array, columns: Array, parent: Array, count: Array, height: Array, seen: Array) -> None:
    """Grow the elimination tree. A row of the factor holds the tree's paths from its entries up to the diagonal."""
    for i in range(len(parent)):
        seen[i] = i
        for k in range(first[i], first[i + 1]):
            j = columns[k]
            while seen[j] != i:
                seen[j] = i
                count[j] += 1
                if parent[j] < 0:
                    parent[j] = i
                    height[i] = max(height[i], height[j] + 1)
                j = parent[j]


@entry
def _lay_out(first: Array, columns: Array, parent: Array, matrix: Matrix, free: Array, seen: Array) -> None:
    """Walk the same paths to list each column's rows, then find where the short columns' updates land."""
    for i in range(len(parent)):
        seen[i] = i
        for k in range(first[i], first[i + 1]):
            j = columns[k]
            while seen[j] != i:
                seen[j] = i
                matrix.row[free[j]] = i
                free[j] += 1
                j = parent[j]
    update = 0
    for j in range(len(parent)):
        begin, stop = int(matrix.first[j]), int(matrix.first[j + 1])
        if stop - begin <= SHORT_COLUMN:
            for a in range(begin, stop):
                for b in range(a + 1, stop):
                    matrix.target[update] = _place_of(matrix.first, matrix.row, matrix.row[a], matrix.row[b])
                    update += 1


@entry
def _locate(first: Array, row: Array, columns: Array, rows: Array, places: Array) -> None:
    for k in range(len(places)):
        places[k] = _place_of(first, row, np.uint32(columns[k]), np.uint32(rows[k]))


@inlined
def _place_of(first: Array, row: Array, column: Integer, wanted: Integer) -> int:
    low, high = np.int64(first[column]), np.int64(first[column + 1]) - 1
    while low < high:
        middle = (low + high) >> 1
        if row[middle] < wanted:
            low = middle + 1
        else:
            high = middle
    return int(low)
