"""Falls of head in a network whose links follow their tangents, for `LANES` cases at once.

Everything here is a change from the base solution, so single precision is enough.
"""

from typing import NamedTuple

import numpy as np

from epagis_solver.batch.vectors import at_least, in_any, load, single, store, where
from epagis_solver.hydraulics.pipe import linearise_pipes
from epagis_solver.hydraulics.system import Pipes
from epagis_solver.jit import Array, entry
from epagis_solver.records import NONE
from epagis_solver.sparse import ldl

_NOTHING = 1e-18  # smaller numbers would soon leave the range in which processors are quick
_ONE = np.uint64(1)  # unsigned indices spare Numba its test for negative ones


class Factor(NamedTuple):
    """A matrix as L D Lᵀ, in the layout of `ldl.Matrix`."""

    first: Array
    row: Array
    share: Array
    inverse: Array  # of each pivot


class Tangents(NamedTuple):
    """Links, and outlets as links to a fixed head. A loss is taken to be `bend · flow · |flow| / conductance`."""

    start: Array
    end: Array
    conductance: Array
    flow: Array
    bend: Array


@entry
def find_slopes(options: Array, pipes: Pipes, flow: Array) -> None:
    linearise_pipes(options[0], pipes, flow, np.int64(0), len(flow))


@entry
def eliminate(matrix: ldl.Matrix, head: Array) -> None:
    ldl.solve(matrix, head, True, 0.0)


@entry
def respond(factor: Factor, values: Array) -> None:
    """Turn the draw at each junction into the fall of its head."""
    first, row, share, inverse = factor
    for j in range(len(inverse)):
        draw, a, stop = load(values, j), np.uint64(first[j]), np.uint64(first[j + 1])
        if in_any(abs(draw) > _NOTHING):
            while a < stop:
                store(values, row[a], load(values, row[a]) + share[a] * draw)
                a += _ONE
    for j in range(len(inverse) - 1, -1, -1):
        fall, a, stop = inverse[j] * load(values, j), np.uint64(first[j]), np.uint64(first[j + 1])
        while a < stop:
            fall, a = fall + share[a] * load(values, row[a]), a + _ONE
        store(values, j, where(abs(fall) > _NOTHING, fall, 0.0))


@entry
def measure_links(links: Tangents, per_spare_flow: Array, falls: Array, found: Array, draws: Array) -> None:
    """Fill three rows of `found`: two sums of head times added flow, and the greatest share of a spare flow.

    The head is first that by which a link's tangent has left its law, and then the loss that it adds. If there is room
    in `draws`, it receives those that would make up for the first.
    """
    error = power = greatest = single(0.0)
    for k in range(len(links.start)):
        start, end, before = links.start[k], links.end[k], links.flow[k]
        loss = load(falls, end) - load(falls, start)
        added = links.conductance[k] * loss
        flow = added + before
        excess = links.bend[k] * (flow * abs(flow) - before * abs(before)) - added
        excess = where(abs(added) > 1e-4 * abs(before), excess, 0.0)  # below that it is only rounding
        error, power = error + abs(excess * loss), power + added * loss
        greatest = at_least(greatest, (abs(flow) - abs(before)) * per_spare_flow[k])
        if len(draws):
            store(draws, start, load(draws, start) - excess)
            store(draws, end, load(draws, end) + excess)
    store(found, 0, error)
    store(found, 1, power)
    store(found, 2, greatest)


@entry
def measure_nodes(nodes: Array, weight: Array, falls: Array, found: Array) -> None:
    """Fill three rows of `found`: the greatest weighted fall, its place among the `nodes`, and the sum of them."""
    greatest, place, total = single(0.0), single(NONE), single(0.0)
    for k in range(len(nodes)):
        share = at_least(weight[k] * load(falls, nodes[k]), 0.0)
        place, greatest, total = where(share > greatest, k, place), at_least(greatest, share), total + share
    store(found, 0, greatest)
    store(found, 1, place)
    store(found, 2, total)
