"""The runs of main that lead from a junction to a hydrant."""

import heapq
from typing import NamedTuple

import numpy as np

from epagis.model.arrays import Array
from epagis.studies.flushing.mains import Mains

_DETOUR = 4.0  # a main that needs no cleaning counts as so many times its length, in choosing a way to a hydrant
_NEAREST = 3  # so many hydrants are tried even beyond the usual length of a run
_FARTHEST = 4.0  # times that length


class Run(NamedTuple):
    """Links in the order of the flow. `nodes` has one more, and ends at the hydrant."""

    links: Array
    nodes: Array
    hydrant: int


class Entry(NamedTuple):
    """Where a run may start: a node of the model, and the first piece of a pipe there."""

    node: int
    link: int


class RunFinder:
    """Finds runs by the shortest ways to the hydrants."""

    def __init__(self, mains: Mains) -> None:
        self._mains = mains
        self._length, self._main_of = mains.length.tolist(), mains.base.main_of.tolist()

    def runs_from(self, entry: Entry, wanted: Array, passable: Array, most: int | None = None) -> list[Run]:
        """The runs that clean a `wanted` piece of the entry's pipe, the nearest first."""
        mains, longest, pipe = self._mains, self._mains.criteria.maximum_length, self._main_of[entry.link]
        came_by: dict[int, tuple[int, int]] = {}
        runs: list[Run] = []
        # The cost, the node, the link and the node before, the length, that beyond the first pipe, and if it cleans.
        queue = [(0.0, entry.node, -1, -1, 0.0, 0.0, False)]
        while queue and len(runs) != most:
            cost, node, link, before, length, beyond, cleans = heapq.heappop(queue)
            if node in came_by or (length > longest and (len(runs) >= _NEAREST or beyond > _FARTHEST * longest)):
                continue
            came_by[node] = link, before
            if cleans and node in mains.hydrant_at and (len(runs) < _NEAREST or self._adds(node, came_by, wanted)):
                runs.append(self._run_to(node, came_by))
            if link >= 0 and node >= mains.base.junction_count:
                continue
            for onward, other, can_flow in mains.links_at[node]:
                is_own = self._main_of[onward] == pipe
                if can_flow and passable[onward] and other not in came_by and (is_own or cleans):
                    piece, is_wanted = self._length[onward], bool(wanted[onward])
                    further = cost + piece * (1 if is_wanted else _DETOUR), other, onward, node, length + piece
                    heapq.heappush(queue, (*further, 0.0 if is_own else beyond + piece, cleans or is_wanted))
        return runs

    def _adds(self, node: int, came_by: dict[int, tuple[int, int]], wanted: Array) -> bool:
        """Whether the way to a hydrant has a wanted link after the hydrant before it."""
        while True:
            link, node = came_by[node]
            if link < 0 or wanted[link] or node in self._mains.hydrant_at:
                return link >= 0 and bool(wanted[link])

    def _run_to(self, end: int, came_by: dict[int, tuple[int, int]]) -> Run:
        links, nodes = [], [end]
        while (way := came_by[nodes[-1]])[0] >= 0:
            links.append(way[0])
            nodes.append(way[1])
        return Run(np.array(links[::-1]), np.array(nodes[::-1]), self._mains.hydrant_at[end])
