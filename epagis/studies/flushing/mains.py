"""The model at one moment, with its pipes cut into pieces at the hydrants, valves and customers."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import islice

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.errors import DataError, some_of
from epagis.model.arrays import Array
from epagis.model.network import Network
from epagis.model.pipe_points import PipePoints, closures_of
from epagis.model.places import Places
from epagis.model.references import controlled_links
from epagis.model.units import Quantity
from epagis.simulation.base_case import BaseCase, TappedPoints
from epagis.studies.fire.watched import HARMLESS_FALL, NEGLIGIBLE, Watched, tap_in
from epagis.studies.flushing.criteria import STIRRING, Criteria
from epagis.studies.hydrants import Hydrants, with_laterals
from epagis.topology.graph import Skeleton
from epagis.topology.segments import valve_segments

_LARGEST_DEAD_END = 1000  # nodes; it bounds a search that only chooses the words of a reason
_BESIDE = 1e-5  # of a pipe's length: more than the rounding of a cut's position


class Mains:
    """Arrays by node or link follow `base`, and are in the model's units. A link here is often a piece of a pipe."""

    def __init__(
        self,
        network: Network,
        moment: BaseCase,
        hydrants: Hydrants,
        valve_layer: gpd.GeoDataFrame | None,
        criteria: Criteria,
        avoided: Collection[str],
    ) -> None:
        self.network, self.hydrants, self.valve_layer, self.criteria = network, hydrants, valve_layer, criteria
        valves = _usable_valves(network, moment, valve_layer)
        if unknown := set(avoided) - {*hydrants.layer["dc_id"], *valves["dc_id"]}:
            raise DataError(f"No hydrant and no open, operable valve is called {some_of(sorted(unknown))}. Check that.")
        valves = valves[~valves["dc_id"].isin(avoided)].reset_index(drop=True)
        tapped, self.watched = _cut_at(
            network, moment.frozen(), hydrants, valves[:0] if valve_layer is None else valves
        )
        self.hydrant_node = tapped.points.node  # on the main; it draws at a junction of its own
        self.base = base = with_laterals(tapped, hydrants.layer)[0].with_a_junction_for_each_point()
        self._measure_links()
        self.valves = valves.assign(piece=self._pieces_at(valves))
        self.has_valve = np.isin(np.arange(base.link_count), self.valves["piece"])

        self.has_water, ordinary = base.has_water(), base.solve()
        self.pressure, usual_flow = ordinary.pressure[0], np.abs(ordinary.flow[0])
        self.stirring_flow = usual_flow + STIRRING * base.units.factor(Quantity.VELOCITY) * self.flow_per_velocity
        self._limit_pressures()
        self._join_links()
        self.is_usable = (self.hydrant_node >= 0) & ~hydrants.layer["dc_id"].isin(avoided).to_numpy()  # by hydrant
        self.hydrant_at: dict[int, int] = {}
        for row in np.flatnonzero(self.is_usable).tolist():
            self.hydrant_at.setdefault(int(self.hydrant_node[row]), row)

    def _measure_links(self) -> None:
        base, units = self.base, self.base.units
        pieces, pipes, machines = base.pieces, slice(base.pipe_count), (0, base.link_count - base.pipe_count)
        # The row in the network's pipes, or -1 for a lateral, a pump or a valve.
        self.pipe = np.where(base.main_of < len(self.network.pipes), base.main_of, -1)
        self.is_main = (base.main_of >= 0) & (np.arange(base.link_count) < base.pipe_count)
        self.length = np.pad(base.model.length[pipes], machines) * units.factor(Quantity.LENGTH) * (self.pipe >= 0)
        area = np.pi / 4 * base.model.diameter**2
        self.flow_per_velocity = area * units.factor(Quantity.FLOW) / units.factor(Quantity.VELOCITY)
        self.scouring_flow = np.pad(self.criteria.scouring_flows(base), machines) * (self.pipe >= 0)
        self.is_too_wide = (self.pipe >= 0) & (base.diameter > self.criteria.maximum_diameter * (1 + 1e-9))
        self.span = np.tile([0.0, 1.0], (base.link_count, 1))  # where on its pipe each link starts and stops
        stop = pd.Series(pieces.share).groupby(pieces.pipe).cumsum().to_numpy()
        self.span[pieces.link] = np.column_stack([stop - pieces.share, stop]).round(9).clip(0, 1)

    def _pieces_at(self, valves: pd.DataFrame) -> Array:
        """The link that each valve shuts: the piece after it, or the last one."""
        links = np.flatnonzero(self.is_main)
        along = self.base.main_of[links] + self.span[links, 0]
        order = np.argsort(along)
        places = valves["main"].to_numpy() + np.minimum(valves["position"].to_numpy() + _BESIDE, 1 - 1e-9)
        return np.asarray(links[order][np.searchsorted(along[order], places, side="right") - 1])

    def _limit_pressures(self) -> None:
        """A place that is too low already may fall very little. No junction may come under a vacuum."""
        base, watched, per_foot = self.base, self.watched, self.base.units.factor(Quantity.PRESSURE)
        usual, least = (
            watched.pressures(self.pressure, self.has_water),
            watched.minimums(self.criteria.minimum_pressure),
        )
        self.is_low = usual < least
        least = np.where(
            self.is_low, usual - HARMLESS_FALL * per_foot, np.minimum(least, usual - NEGLIGIBLE * per_foot)
        )
        is_junction = self.has_water & (np.arange(base.node_count) < base.prepared.model.junction_count)
        no_vacuum = np.where(is_junction, np.minimum(0, self.pressure - HARMLESS_FALL * per_foot), -np.inf)
        self.least_pressure = np.fmax(watched.by_node(least, base.node_count).least, no_vacuum)

    def _join_links(self) -> None:
        base = self.base
        forwards, backwards = base.directions()
        self.is_open, self.sources = forwards, set(base.sources.tolist())
        # By node: each open link, the node at its other end, and whether water can go that way.
        self.links_at: list[list[tuple[int, int, bool]]] = [[] for _ in range(base.node_count)]
        for link in np.flatnonzero(forwards & (base.main_of >= 0)).tolist():
            start, end = int(base.start[link]), int(base.end[link])
            self.links_at[start].append((link, end, True))
            self.links_at[end].append((link, start, bool(backwards[link])))

    def is_joint(self, node: int) -> bool:
        """Whether it is a node of the model, and not a place along a pipe."""
        return not self.base.prepared.model.junction_count <= node < self.base.junction_count

    def cuts_off(self, link: int, shut: Collection[int]) -> bool:
        """Whether shutting one more link would leave the smaller part beside it with no source."""
        closed, ends = {link, *shut}, (int(self.base.start[link]), int(self.base.end[link]))
        parts, searches = [{end} for end in ends], [self._spread(end, closed) for end in ends]
        while True:
            for side, search in enumerate(searches):
                if (node := next(search, None)) is None:
                    return self.sources.isdisjoint(parts[side])
                if node in parts[1 - side]:
                    return False
                parts[side].add(node)

    def is_dead_end(self, nodes: Array) -> bool:
        """Whether water can come to the first of a run's nodes only by way of the others."""
        start, closed = int(nodes[0]), {link for node in nodes[1:] for link, _, _ in self.links_at[node]}
        behind = [start, *islice(self._spread(start, closed), _LARGEST_DEAD_END)]
        return len(behind) <= _LARGEST_DEAD_END and self.sources.isdisjoint(behind)

    def _spread(self, start: int, closed: Collection[int]) -> Iterator[int]:
        seen, queue = {start}, [start]
        for node in queue:
            for link, other, _ in self.links_at[node]:
                if other not in seen and link not in closed:
                    seen.add(other)
                    queue.append(other)
                    yield other


def _usable_valves(network: Network, moment: BaseCase, layer: gpd.GeoDataFrame | None) -> pd.DataFrame:
    """The open valves that a crew can shut. `link` is a row of the network's links, and `main` of the base case's."""
    valves = valve_segments(network, layer).valves
    names = pd.Index(Skeleton.of(network).links["dc_id"].iloc[valves["link"]])
    valves = valves.assign(main=moment.ids["links"].get_indexer(names))
    usable = ~valves["closed"].to_numpy(bool) & (valves["main"].to_numpy() < moment.pipe_count)
    if layer is None:  # a check valve or a controlled pipe stands for a station, where no valve is assumed
        usable &= moment.directions()[1][valves["main"]] & ~names.isin(controlled_links(vars(network)))
    return pd.DataFrame(valves[usable])


def _cut_at(network: Network, base: BaseCase, hydrants: Hydrants, valves: pd.DataFrame) -> tuple[BaseCase, Watched]:
    """The base case with the hydrants as its points, and with a junction at each valve and customer too."""
    valves, own = valves[valves["link"] < len(network.pipes)], hydrants.points
    count = 0 if own is None else len(own)
    pipe, position, elevation = (
        valves["link"].to_numpy(int),
        valves["position"].to_numpy(),
        np.full(len(valves), np.nan),
    )
    if own is not None:
        pipe, position = np.append(own.pipe, pipe), np.append(own.position, position)
        elevation = np.append(own.elevation, elevation)
    points = PipePoints.at(network, Places(pipe, position, np.zeros(len(pipe))), base.units, elevation)
    points = replace(points, closures=closures_of(network).of_pipes(pipe))
    names = gpd.GeoDataFrame({"dc_id": [*hydrants.layer["dc_id"][:count], *valves["dc_id"]]})
    base, watched = tap_in(network, base, Hydrants(names, points) if len(pipe) else hydrants)
    if own is None:
        return hydrants.tapped_into(base), watched
    return replace(base, points=TappedPoints(*(each[:count] for each in base.points))), watched  # type: ignore[arg-type]
