"""Which places water can get to."""

import numpy as np

from epagis_solver.cases.reach import Ways as Ways
from epagis_solver.cases.reach import flood_each
from epagis_solver.codes import LinkKind, Status
from epagis_solver.jit import Array
from epagis_solver.model import Model
from epagis_solver.records import NO_SETTING, NONE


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
    return np.asarray(tanks["node"][~is_empty | (tanks["lowest_head"] == tanks["highest_head"])])


def supplied_nodes(model: Model) -> Array:
    """For each node, has it a way from a source?"""
    forwards, backwards = directions(model)
    starts = np.append(model.start[forwards], model.end[backwards])
    ends = np.append(model.end[forwards], model.start[backwards])
    return supplied(ways_between(starts, ends, sources_of(model), np.zeros(len(model.elevation))))


def supplied(ways: Ways) -> Array:
    """For each place, has it a way from a source?"""
    return np.asarray(supplied_without(ways, np.full((1, 2), NONE))[0])


def supplied_without(ways: Ways, shut: Array) -> Array:
    """The same by case and place, for ways that avoid the two segments in each row of `shut`. -1 is no segment."""
    reached = np.empty((len(shut), len(ways.segment)), bool)
    flood_each(ways, np.ascontiguousarray(shut, np.int64), reached, np.empty(len(ways.segment), np.int64))
    return reached
