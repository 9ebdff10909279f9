"""Which places water can get to."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from epagis_solver.cases.reach import UNREACHED, Rows, find_lost, grow_tree
from epagis_solver.cases.reach import Ways as Ways
from epagis_solver.codes import LinkKind, RegulatorKind, Status
from epagis_solver.jit import Array
from epagis_solver.model import Model
from epagis_solver.records import NO_SETTING, NONE

_PLACES_AT_ONCE = 4_000_000


def ways_between(starts: Array, ends: Array, sources: Array, segment: Array) -> Ways:
    """Water goes from the `starts` to the `ends`. `segment` has each place's."""
    count, segment = len(segment), segment.astype(np.int64)
    places = _rows(segment, np.arange(count), segment.max(initial=-1) + 1)
    feeder, fed = np.full(count, UNREACHED, np.int64), np.zeros(count, np.int64)
    ways = Ways(_rows(starts, ends, count), _rows(ends, starts, count), segment, places, feeder, fed)
    grow_tree(ways, np.unique(sources).astype(np.int64), np.empty(count, np.int64))
    return ways


def _rows(keys: Array, items: Array, count: int) -> Rows:
    order = np.argsort(keys, kind="stable")
    return Rows(np.searchsorted(keys[order], np.arange(count + 1)).astype(np.int64), items[order].astype(np.int64))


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
    # A regulator opens what it has shut, and a top inlet passes water one way.
    links, is_inlet = model.regulators["link"], model.regulators["kind"] == RegulatorKind.TOP_INLET
    own, at_end = links[~is_inlet], model.end[links] == model.regulators["node"]
    forwards[own] |= np.where(kind[own] == LinkKind.PUMP, setting[own] > 0, setting[own] != NO_SETTING)
    backwards = forwards & ~regulates & (kind != LinkKind.CHECK_VALVE) & (kind != LinkKind.PUMP)
    backwards[links[is_inlet & at_end]] = forwards[links[is_inlet & ~at_end]] = False
    return forwards, backwards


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
    return np.asarray(ways.feeder != UNREACHED)


def lost_without(ways: Ways, shut: Array) -> csr_array:
    """A mask by case and place of those that lose their ways when the two segments in a row of `shut` are shut.

    -1 is no segment. The memory that it may need is that of one of the `batches`.
    """
    count, shut = len(ways.segment), np.ascontiguousarray(shut, np.int64)
    lost = Rows(np.zeros(len(shut) + 1, np.int64), np.empty(_most_lost(ways, shut).sum(), np.int64))
    find_lost(ways, shut, lost, np.zeros(count, bool), np.empty(count, np.int64), np.empty(count, np.int64))
    places = lost.items[: lost.first[-1]].copy()
    return csr_array((np.ones(len(places), bool), places, lost.first), (len(shut), count))


def batches(shut: Array, *ways: Ways) -> Iterator[slice]:
    """Rows of `shut` that `lost_without` can take at once, for any of these ways. There is at least one slice."""
    batch = np.cumsum(np.max([_most_lost(each, shut) for each in ways], axis=0)) // _PLACES_AT_ONCE
    edges = [0, *(np.flatnonzero(np.diff(batch)) + 1).tolist(), len(shut)]
    return map(slice, edges, edges[1:])


def _most_lost(ways: Ways, shut: Array) -> Array:
    fed = np.bincount(ways.segment, ways.fed, shut.max(initial=0) + 1)
    return np.asarray(np.append(fed, 0)[shut].sum(axis=1).clip(max=len(ways.segment)).astype(np.int64))
