"""Continuity at the core junctions, and its solution by the exact form of `sparse.ldl`, on vectors."""

import numpy as np

from epagis_solver.batch.block import MatrixLanes, NodeLanes, StrandLanes
from epagis_solver.batch.plan import Pattern, Strands
from epagis_solver.batch.vectors import Mask, Vector, double, load, store, where
from epagis_solver.jit import Array, Integer, inlined, kernel
from epagis_solver.sparse.ldl import SHORT_COLUMN

_ONE = np.uint64(1)  # unsigned indices spare Numba its test for negative ones


@inlined
def add(array: Array, row: Integer, value: Vector) -> None:
    store(array, row, load(array, row) + value)


@kernel
def assemble(first_fixed: int, plan: Strands, strands: StrandLanes, nodes: NodeLanes, matrix: MatrixLanes) -> None:
    coupling, ground, rhs = matrix
    for entry in range(len(coupling)):
        store(coupling, entry, 0.0)
    for node in range(len(rhs)):
        store(ground, node, 0.0)
        store(rhs, node, -load(nodes.load, node))
    for s in range(len(plan.start)):
        start, end = plan.start[s], plan.end[s]
        conductance, free_flow = load(strands.conductance, s), load(strands.free_flow, s)
        add(rhs, start, -free_flow)
        add(rhs, end, free_flow)
        if max(start, end) >= first_fixed:
            add(ground, min(start, end), conductance)
            add(rhs, min(start, end), conductance * load(nodes.head, max(start, end)))
        elif start != end:
            add(coupling, plan.place[s], conductance)


@kernel
def solve(pattern: Pattern, matrix: MatrixLanes, head: Array, masks: Array, mask_row: int) -> None:
    """Find the heads of the masked lanes, using up the matrix. A singular lane gets heads that are not finite."""
    (first, row, target), (coupling, ground, rhs) = pattern, matrix
    update = np.uint64(0)
    for j in range(len(first) - 1):
        begin, stop = np.uint64(first[j]), np.uint64(first[j + 1])
        pivot, a = load(ground, j), begin
        while a < stop:
            pivot, a = pivot + load(coupling, a), a + _ONE
        inverse, a = double(1.0) / pivot, begin
        while a < stop:
            share, b = load(coupling, a) * inverse, a + _ONE
            store(coupling, a, share)
            add(rhs, row[a], share * load(rhs, j))
            add(ground, row[a], share * load(ground, j))
            if stop - begin <= np.uint64(SHORT_COLUMN):
                while b < stop:
                    add(coupling, target[update], share * load(coupling, b))
                    b, update = b + _ONE, update + _ONE
            else:
                place = np.uint64(first[row[a]])
                while b < stop:
                    if row[place] == row[b]:
                        add(coupling, place, share * load(coupling, b))
                        b += _ONE
                    place += _ONE
            a += _ONE
        store(rhs, j, load(rhs, j) * inverse)
    mask: Mask = load(masks, mask_row)
    for j in range(len(first) - 2, -1, -1):
        value, a, stop = load(rhs, j), np.uint64(first[j]), np.uint64(first[j + 1])
        while a < stop:
            value, a = value + load(coupling, a) * load(head, row[a]), a + _ONE
        store(head, j, where(mask, value, load(head, j)))
