"""The hydraulic grade and the ground along a route, at every time of a run."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from epagis.errors import DataError
from epagis.maps.drawing import oriented_lines
from epagis.model.amounts import amount
from epagis.model.cells import TEXT
from epagis.model.column_names import field_numbers
from epagis.model.network import Network, units_of
from epagis.model.pipe_points import ground_between, node_levels
from epagis.model.plane import as_points
from epagis.model.units import Quantity
from epagis.simulation import statistics
from epagis.simulation.along_routes import heads_along
from epagis.simulation.result_columns import check_units, choose_moment
from epagis.simulation.results import Results, at_positions, feature_ids
from epagis.studies.ground import Ground
from epagis.topology.routes import Route, Router

_SAMPLE_SPACING, _MOST_SAMPLES = "5 m", 1500


class Mark(NamedTuple):
    """A pump, a valve, a tank, a reservoir or a closed pipe, and where a chart draws it."""

    kind: str  # "pump", "valve", "tank", "reservoir" or "pipe"
    name: str
    distance: float
    height: float
    is_closed: bool = False
    bottom: float = np.nan  # of a tank, with its top
    top: float = np.nan


class Profile:
    """Arrays by point of the route. A point is a node, or lies on the link after one. Values are in the model's units.

    `places` are the IDs to pass. The route is found with the statuses and flows of the `moment`, and then stays.
    """

    def __init__(
        self, router: Router, results: Results, places: Sequence[str], moment: int | str, ground: Ground | None = None
    ) -> None:
        self.network, self.results, self.raster = router.network, results, ground
        self.router, self.units = router, units_of(router.network)
        check_units(results, self.network)
        self.route: Route = router.route_in_run(places, results, moment)
        self.nodes, self.links = router.node_ids[self.route.nodes], router.link_ids[self.route.links]
        self.node_layers = router.skeleton.nodes["layer"].to_numpy()[self.route.nodes]
        self.link_layers = router.skeleton.links["layer"].to_numpy()[self.route.links]
        self._heads, self._closed = self._along(results)

        lengths = router.lengths[self.route.links]
        spacing = max(amount(_SAMPLE_SPACING, Quantity.LENGTH, self.units), lengths.sum() / _MOST_SAMPLES)
        # Each link has a point in its middle, where the line breaks while it is closed.
        pieces = np.append(np.maximum(np.ceil(lengths / spacing) if ground else 0 * lengths, 2), 1).astype(int)
        self.step = np.repeat(np.arange(len(pieces)), pieces)  # the node that each point is at, or comes after
        self.share = (np.arange(len(self.step)) - (pieces.cumsum() - pieces)[self.step]) / pieces[self.step]
        self.is_node = self.share == 0
        self.distance = self._between(np.cumsum([0, *lengths]))

    def _along(self, results: Results) -> tuple[np.ndarray, np.ndarray]:
        return heads_along(results, self.nodes, self.links)

    def _between(self, at_nodes: np.ndarray, closed: np.ndarray | None = None) -> np.ndarray:
        """Values at the points, straight between those of the nodes, which are on the last axis."""
        first, second = at_nodes[..., self.step], at_nodes[..., np.minimum(self.step + 1, len(self.nodes) - 1)]
        values = first + self.share * (second - first)
        if closed is not None:
            values[closed[..., self._link]] = np.nan
        return np.where(self.is_node, first, values)

    @cached_property
    def _link(self) -> np.ndarray:
        return np.asarray(np.minimum(self.step, len(self.links) - 1))

    def closed_at(self, moment: int | str) -> np.ndarray:
        """By link. For a statistic, those that are closed throughout."""
        return _closed_at(self._closed, moment)

    def head_at(self, moment: int | str) -> np.ndarray:
        """Blank along a closed link, and where no source reaches."""
        if isinstance(moment, str):
            return self.head_in(self.results, moment)
        return self._between(self._heads[moment], self._closed[moment])

    def head_in(self, results: Results, moment: int | str) -> np.ndarray:
        """The same in any run, such as that of another scenario."""
        if not isinstance(moment, str):
            return self._between(*(each[0] for each in self._along(at_positions(results, [moment]))))
        heads = pd.Series(statistics.reduced(results, "nodes", ["head"], moment)["head"], feature_ids(results, "nodes"))
        return self._between(heads.reindex(self.nodes).to_numpy(float), _closed_at(self._along(results)[1], moment))

    @cached_property
    def head_range(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest head of the run."""
        heads = self._between(self._heads, self._closed)
        return np.fmin.reduce(heads), np.fmax.reduce(heads)

    @cached_property
    def lines(self) -> np.ndarray:
        """Each link's line, the way that the route passes it."""
        skeleton, nodes = self.router.skeleton, self.route.nodes
        ends = skeleton.coordinates[np.column_stack([nodes[:-1], nodes[1:]])]
        return oriented_lines(skeleton.links.geometry.to_numpy()[self.route.links], ends)

    @cached_property
    def points(self) -> np.ndarray:
        along = shapely.line_interpolate_point(self.lines[self._link], self.share, normalized=True)
        return np.where(self.is_node, as_points(self.router.skeleton.coordinates[self.route.nodes])[self.step], along)

    @cached_property
    def sampled(self) -> np.ndarray:
        """The raster's heights; all blank if there is none."""
        return self.raster.at(self.points) if self.raster else np.full(len(self.step), np.nan)

    @cached_property
    def ground(self) -> np.ndarray:
        """From the raster, or else between the junctions. A tank's bottom may lie far above it."""
        levels, is_ground = (each[self.route.nodes] for each in node_levels(self.network))
        ends = np.array([self._link, self._link + 1])
        between = ground_between(levels[ends], is_ground[ends], self.share + self.step - self._link)
        return np.where(np.isnan(self.sampled), between, self.sampled)

    @cached_property
    def elevation(self) -> np.ndarray:
        """What pressures are measured from: a node's own elevation, and between nodes the ground."""
        return np.where(self.is_node, node_levels(self.network)[0][self.route.nodes][self.step], self.ground)

    @cached_property
    def is_in_the_streets(self) -> np.ndarray:
        """The junctions, and the points between two of them. Next to a source, no pressure is to be expected."""
        return np.asarray(self._between((self.node_layers == "junctions").astype(float)) == 1)

    def least_head(self, pressure: float) -> np.ndarray:
        """The head that gives a pressure."""
        return np.where(self.is_in_the_streets, self.elevation + pressure / self.units.pressure_per_length, np.nan)

    def worth_drawing(self, closed: np.ndarray) -> np.ndarray:
        """The points without those in the middle of links that a straight line passes anyway."""
        is_pipe = (self.link_layers == "pipes") & (self.raster is not None)
        return np.asarray(self.is_node | (closed | is_pipe)[self._link])

    @cached_property
    def names(self) -> pd.DataFrame:
        """The `dc_id` and `layer` of each point that is a node, and the `link` of each other."""
        at_nodes = pd.DataFrame({"dc_id": self.nodes[self.step], "layer": self.node_layers[self.step]}, dtype=TEXT)
        at_nodes.loc[~self.is_node] = None
        return at_nodes.assign(link=pd.Series(self.links[self._link], dtype=TEXT).mask(self.is_node))

    def marks(self, head: np.ndarray, closed: np.ndarray) -> list[Mark]:
        """What a chart draws beside the lines, for the heads of the points and the statuses of the links."""
        distance, ground = self.distance[self.is_node], self.ground[self.is_node]
        height, marks = np.where(np.isnan(head), self.ground, head)[self.is_node], []
        for row in np.flatnonzero((self.link_layers != "pipes") | closed):
            middle = distance[row : row + 2].mean(), height[row : row + 2].mean()
            marks.append(Mark(self.link_layers[row][:-1], self.links[row], *middle, bool(closed[row])))
        tanks, first_tank = self.network.tanks, len(self.router.node_ids) - len(self.network.tanks)
        for row in np.flatnonzero(self.node_layers != "junctions"):
            mark = Mark(self.node_layers[row][:-1], self.nodes[row], distance[row], height[row], bottom=ground[row])
            if mark.kind == "tank":
                bottom, depth = (
                    field_numbers(tanks, name)[self.route.nodes[row] - first_tank]
                    for name in ("elevation", "maximum_level")
                )
                mark = mark._replace(bottom=bottom, top=bottom + depth)
            marks.append(mark)
        return marks

    @property
    def stops(self) -> list[tuple[str, float]]:
        """The nodes to name over a chart, with their distances: both ends, and those that were asked for."""
        named = self.nodes.isin(self.route.places)
        named[[0, -1]] = True
        return list(zip(self.nodes[named], self.distance[self.is_node][named].tolist(), strict=True))


def other_moment(network: Network, results: Results, other: Network, run: Results, moment: int | str) -> int | str:
    """The moment of another scenario's run that matches one of this run."""
    if units_of(other).label(Quantity.LENGTH) != units_of(network).label(Quantity.LENGTH):
        raise DataError("One of the two models is in metres and the other in feet. Convert one of them.")
    return moment if isinstance(moment, str) else choose_moment(run, other, results.times[moment])


def _closed_at(closed: np.ndarray, moment: int | str) -> np.ndarray:
    return np.asarray(closed.all(axis=0) if isinstance(moment, str) else closed[moment])
