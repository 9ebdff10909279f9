"""Which nodes water can get to."""

from typing import NamedTuple

import numpy as np

from epagis_solver import records as r
from epagis_solver.compiling import Array, entry
from epagis_solver.model import Model


class Ways(NamedTuple):
    """Water can go from the model's node n along `links[first[n]:first[n + 1]]`, to the nodes in `ends`."""

    first: Array
    links: Array
    ends: Array
    junction_count: int


def ways_of(model: Model) -> Ways:
    """A link that only the present heads keep shut is a way, and so is one that a pressure control may open."""
    kind, status, setting = model.link_kinds(), model.initial_statuses(), model.initial_settings()
    regulates = ((kind == r.PRV) | (kind == r.PSV)) & (setting != r.NO_SETTING)
    passable = (status != r.CLOSED) | regulates | (kind == r.CHECK_VALVE)
    passable &= (kind != r.PUMP) | (setting > 0)
    passable[model.controls["link"][model.controls["status"] != r.CLOSED]] = True
    both_ways = passable & ~regulates & (kind != r.CHECK_VALVE) & (kind != r.PUMP)
    links = np.append(np.flatnonzero(passable), np.flatnonzero(both_ways))
    starts = np.append(model.start[passable], model.end[both_ways])
    ends = np.append(model.end[passable], model.start[both_ways]).astype(np.int64)
    order = np.argsort(starts, kind="stable")
    first = np.searchsorted(starts[order], np.arange(len(model.elevation) + 1))
    return Ways(first, links[order], ends[order], model.junction_count)


def supplied(ways: Ways, stopped: Array) -> Array:
    """For each node, has it a way from a reservoir or tank that avoids the `stopped` links, a mask?"""
    reached = np.arange(len(ways.first) - 1) >= ways.junction_count
    _flood(ways, stopped, reached, np.empty(len(reached), np.int64))
    return reached


@entry
def _flood(ways: Ways, stopped: Array, reached: Array, pending: Array) -> None:
    count = 0
    for node in range(ways.junction_count, len(reached)):
        pending[count] = node
        count += 1
    while count > 0:
        count -= 1
        node = pending[count]
        for way in range(ways.first[node], ways.first[node + 1]):
            end = ways.ends[way]
            if not (reached[end] or stopped[ways.links[way]]):
                reached[end], pending[count] = True, end
                count += 1
