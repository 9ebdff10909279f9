"""Routes along the links: through given places, or from a place's source. maps/web/page/routes.js finds them alike."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from epagis.errors import DataError, some_of
from epagis.model.column_names import asset_ids, field_numbers
from epagis.model.network import Network, units_of
from epagis.model.pipe_points import PipePoints
from epagis.model.saved_routes import LINK
from epagis.model.units import still_flow
from epagis.topology.graph import Skeleton

if TYPE_CHECKING:
    from epagis.simulation.results import Results


class _Costs(NamedTuple):
    least: float = 1e-6
    idle_pump: float = 500.0  # in the model's lengths: enough to pass a station's running pump in place of an idle one
    # On the way to a source, these count beside the logarithm of a link's share of a node's inflow.
    still: float = 20.0
    against_the_flow: float = 100.0
    closed: float = 1e5


COSTS = _Costs()


class Route(NamedTuple):
    """Rows of `Network.nodes()` and `Network.links()`, in order. Each link lies between two of the nodes."""

    nodes: np.ndarray
    links: np.ndarray
    places: list[str]  # as they are saved: a node's ID, or `link:` and a link's


class _Place(NamedTuple):
    ends: tuple[int, ...]  # a node, or the two of a link
    link: int = -1


class Router:
    """Finds routes in a settled network. Arrays by link follow `Network.links()`."""

    def __init__(self, network: Network) -> None:
        self.network, self.skeleton = network, Skeleton.of(network)
        self.node_ids, self.link_ids = pd.Index(self.skeleton.nodes["dc_id"]), pd.Index(self.skeleton.links["dc_id"])

    @cached_property
    def lengths(self) -> np.ndarray:
        """A pump or a valve has none."""
        pipes = np.nan_to_num(field_numbers(self.network.pipes, "length"))
        return np.pad(pipes, (0, len(self.link_ids) - len(pipes)))

    def route(self, names: Sequence[str], closed: np.ndarray, flow: np.ndarray) -> Route:
        """The shortest way through the places or, to one place, the way by which most of its water comes.

        It passes a closed pipe or valve only if there is no other way.
        """
        places = [self._place(name) for name in names]
        saved = [LINK + self.link_ids[link] if link >= 0 else self.node_ids[ends[0]] for ends, link in places]
        if len(places) == 1:
            nodes, links = self._from_source(places[0], names[0], closed, flow)
        else:
            nodes, links = self._through(places, names, closed)
        return Route(np.array(nodes, int), np.array(links, int), saved)

    def route_in_run(self, names: Sequence[str], results: Results, moment: int | str) -> Route:
        """The route with the statuses and flows of a report time. For a statistic, that is the time of peak demand."""
        from epagis.simulation.result_columns import peak_position
        from epagis.simulation.results import at_positions, feature_ids, shown_values
        from epagis.simulation.statuses import closed_links

        rows = feature_ids(results, "links").get_indexer(self.link_ids)
        if (rows < 0).any():
            raise DataError(f"The results have no link {some_of(self.link_ids[rows < 0])}. Run the model again.")
        then = at_positions(results, [peak_position(results, self.network) if isinstance(moment, str) else moment])
        return self.route(names, closed_links(then)[0, rows], shown_values(then, "links")("flow")[0, rows])

    def distances_from(self, nodes: np.ndarray, limit: float) -> np.ndarray:
        """The length of pipe from each of some nodes to each other one, past no pump; infinite beyond the `limit`."""
        costs = np.where(self.skeleton.links["layer"].eq("pumps"), 2 * limit, self.lengths)
        graph = _Graph(self.skeleton, costs, costs).matrix
        return np.array([dijkstra(graph, indices=node, limit=limit)[nodes] for node in nodes])

    def _place(self, name: str) -> _Place:
        """A node comes before a link of the same ID. A hydrant or a customer stands for its pipe."""
        if len(rows := np.flatnonzero(self.node_ids == name)):
            return _Place((int(rows[0]),))
        rows = np.flatnonzero(self.link_ids == name.removeprefix(LINK))
        for layer in ("hydrants", "customers"):
            points = self.network.other_layers.get(layer)
            if not len(rows) and points is not None and (named := asset_ids(points, layer[:-1]) == name).any():
                point = PipePoints.of(self.network, layer, units_of(self.network), points[named].head(1))
                if not point.is_placed[0]:
                    raise DataError(f"The {layer[:-1]} '{name}' is near no pipe. Choose another place.")
                if (rows := point.pipe)[0] < 0:
                    return _Place((int(point.ends[0, 0]),))
        if not len(rows) or not self.skeleton.joined[rows[0]]:
            kind = "link" if name.startswith(LINK) else "node"
            others = "" if name.startswith(LINK) else ", nor a link, a hydrant or a customer with that ID"
            raise DataError(f"The model has no {kind} '{name.removeprefix(LINK)}'{others}. Choose another place.")
        return _Place(tuple(self.skeleton.ends[rows[0]].tolist()), int(rows[0]))

    def _through(self, places: list[_Place], names: Sequence[str], closed: np.ndarray) -> tuple[list[int], list[int]]:
        is_pump = self.skeleton.links["layer"].eq("pumps").to_numpy()
        costs = self.lengths + closed * np.where(is_pump, COSTS.idle_pump, self.lengths.sum() + COSTS.idle_pump)
        graph = _Graph(self.skeleton, costs, costs)
        nodes: list[int] = []
        links: list[int] = []
        for (before, place), pair in zip(pairwise(places), pairwise(names), strict=True):
            if (way := graph.way(nodes[-1:] or before.ends, place.ends)) is None:
                raise DataError(f"No links join '{pair[0]}' and '{pair[1]}'. Choose other places.")
            if not nodes:
                nodes = [end for end in before.ends if end != way[0]] + way[:1]
                links = [before.link] if len(nodes) > 1 else []
            nodes += way[1:]
            links += graph.links_of(way)
            if place.link >= 0 and links[-1:] != [place.link]:
                nodes.append(sum(place.ends) - nodes[-1])
                links.append(place.link)
        if not links:
            raise DataError(f"The route begins and ends at '{names[0]}'. Choose a second place, or give only one.")
        return nodes, links

    def _from_source(
        self, place: _Place, name: str, closed: np.ndarray, flow: np.ndarray
    ) -> tuple[list[int], list[int]]:
        """Each link costs the logarithm of its share of the inflow, so the cheapest way carries the most water."""
        skeleton, count = self.skeleton, len(self.node_ids)
        flow = np.where(np.abs(flow) > still_flow(units_of(self.network)), flow, 0.0)
        first, second = skeleton.ends.clip(0).T
        inflow = np.bincount(np.where(flow > 0, second, first), np.abs(flow), count)
        outflow = np.bincount(np.where(flow > 0, first, second), np.abs(flow), count)

        def cost(towards: np.ndarray, node: np.ndarray) -> np.ndarray:
            share = np.divide(towards, inflow[node], out=np.ones(len(flow)), where=towards > 0)
            costs = [COSTS.closed, -np.log(share), COSTS.still]
            return np.select([closed, towards > 0, towards == 0], costs, COSTS.against_the_flow)

        ends = place.ends[::-1] if place.link >= 0 and flow[place.link] < 0 else place.ends  # the upstream one first
        is_source = skeleton.sources | ((inflow == 0) & (outflow > 0))  # or a junction with a negative demand
        is_source[ends[-1]] = False
        graph = _Graph(skeleton, cost(-flow, first), cost(flow, second))
        if (way := graph.way(ends[:1], np.flatnonzero(is_source).tolist())) is None:
            raise DataError(f"No links join '{name}' to a source. Choose a second place.")
        return [*way[::-1], *ends[1:]], graph.links_of(way)[::-1] + [place.link] * (len(ends) - 1)


class _Graph:
    """The cheapest link from each node to each neighbour, by the costs from `node1` and from `node2`."""

    def __init__(self, skeleton: Skeleton, forwards: np.ndarray, backwards: np.ndarray) -> None:
        self._count, rows = len(skeleton.nodes), np.flatnonzero(skeleton.joined)
        starts, ends = np.vstack([skeleton.ends[rows], skeleton.ends[rows, ::-1]]).astype(np.int64).T
        costs = np.r_[forwards[rows], backwards[rows]] + COSTS.least
        order = np.argsort(costs, kind="stable")
        self._pairs, cheapest = np.unique((starts * self._count + ends)[order], return_index=True)
        kept = order[cheapest]
        self._links = np.tile(rows, 2)[kept]
        places = starts[kept].astype(np.int32), ends[kept].astype(np.int32)
        self.matrix = csr_array((costs[kept], places), shape=(self._count, self._count))

    def way(self, starts: Sequence[int], ends: Sequence[int]) -> list[int] | None:
        """The nodes of the cheapest way from any of the `starts` to any of the `ends`."""
        costs, before, _ = dijkstra(self.matrix, indices=list(starts), return_predecessors=True, min_only=True)
        if not np.isfinite(costs[list(ends)]).any():
            return None
        way = [ends[int(costs[list(ends)].argmin())]]
        while before[way[-1]] >= 0:
            way.append(int(before[way[-1]]))
        return way[::-1]

    def links_of(self, way: list[int]) -> list[int]:
        nodes = np.array(way, np.int64)
        return list(self._links[self._pairs.searchsorted(nodes[:-1] * self._count + nodes[1:])])
