"""Which places water can get to."""

from typing import NamedTuple

import numpy as np

from epagis_solver.codes import LinkKind, Status
from epagis_solver.jit import Array, entry, kernel
from epagis_solver.model import Model
from epagis_solver.records import NO_SETTING, NONE


class Ways(NamedTuple):
    """Water can go from place p to the places `ends[first[p]:first[p + 1]]`. It starts at the `sources`."""

    first: Array
    ends: Array
    sources: Array
    segment: Array  # of each place


def ways_between(starts: Array, ends: Array, sources: Array, segment: Array) -> Ways:
    order = np.argsort(starts, kind="stable")
    first = np.searchsorted(starts[order], np.arange(len(segment) + 1))
    return Ways(first, *(part.astype(np.int64) for part in (ends[order], sources, segment)))


def directions(model: Model) -> tuple[Array, Array]:
    """Which links can pass water forwards, and which backwards.

    A link that only the present heads keep shut can, and so can one that a control may open.
    """
    kind, status, setting = model.link_kinds(), model.initial_statuses(), model.initial_settings()
    regulates = ((kind == LinkKind.PRV) | (kind == LinkKind.PSV)) & (setting != NO_SETTING)
    forwards = (status != Status.CLOSED) | regulates | (kind == LinkKind.CHECK_VALVE)
    forwards &= (kind != LinkKind.PUMP) | (setting > 0)
    forwards[model.pipe_count :] |= model.machines["pattern"] != NONE
    for orders in (model.controls, model.actions) if model.options["duration"][0] > 0 else (model.controls,):
        forwards[orders["link"][orders["status"] != Status.CLOSED]] = True
    return forwards, forwards & ~regulates & (kind != LinkKind.CHECK_VALVE) & (kind != LinkKind.PUMP)


def sources_of(model: Model) -> Array:
    """The nodes of the reservoirs, and of the tanks that are not empty."""
    tanks = model.tanks
    is_empty = (tanks["initial_head"] <= tanks["lowest_head"]) | (tanks["volume"] <= tanks["least_volume"])
    return tanks["node"][~is_empty | (tanks["lowest_head"] == tanks["highest_head"])]


def supplied_nodes(model: Model) -> Array:
    """For each node, has it a way from a source?"""
    forwards, backwards = directions(model)
    starts = np.append(model.start[forwards], model.end[backwards])
    ends = np.append(model.end[forwards], model.start[backwards])
    return supplied(ways_between(starts, ends, sources_of(model), np.zeros(len(model.elevation))))


def supplied(ways: Ways, *shut: int) -> Array:
    """For each place, has it a way from a source that avoids the `shut` segments, of which there may be two?"""
    reached = np.empty((1, len(ways.segment)), bool)
    flood_each(ways, np.array([[*shut, NONE, NONE][:2]], np.int64), reached, np.empty(len(ways.segment), np.int64))
    return reached[0]


@entry
def flood_each(ways: Ways, shut: Array, reached: Array, pending: Array) -> None:
    """For each pair of segments in `shut`, fill a row of `reached`."""
    for case in range(len(shut)):
        _flood(ways, shut[case, 0], shut[case, 1], reached[case], pending)


@kernel
def _flood(ways: Ways, one: int, other: int, reached: Array, pending: Array) -> None:
    for place in range(len(reached)):
        reached[place] = False
    count = 0
    for source in ways.sources:
        if ways.segment[source] != one and ways.segment[source] != other:
            reached[source], pending[count] = True, source
            count += 1
    while count > 0:
        count -= 1
        place = pending[count]
        for way in range(ways.first[place], ways.first[place + 1]):
            end = ways.ends[way]
            if not reached[end] and ways.segment[end] != one and ways.segment[end] != other:
                reached[end], pending[count] = True, end
                count += 1
