"""The head and the ground all over the served area. Places are in metres, and values in the model's units."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from epagis.building.filling.surfaces import Surface
from epagis.errors import DataError, quietly
from epagis.maps.drawing import oriented_lines
from epagis.model.column_names import field_numbers
from epagis.model.network import Network, units_of
from epagis.model.pipe_points import ground_between, node_levels
from epagis.model.plane import Plane, as_points
from epagis.model.shapes import point_coordinates
from epagis.model.units import METRES_PER_FOOT, Quantity
from epagis.studies.ground import Ground
from epagis.topology.graph import Skeleton
from epagis.topology.zones import pressure_zones

_LEAST_REACH = 100.0  # metres
_CELLS_IN_REACH, _WITH_A_RASTER = 3, 8
_MOST_CELLS, _MOST_ALONG_PIPES = 400_000, 200_000


@dataclass(frozen=True)
class ZoneMesh:
    """The triangles in and around one zone, with values at their corners."""

    zone: int
    xy: np.ndarray
    triangles: np.ndarray
    head: np.ndarray
    ground: np.ndarray
    margin: np.ndarray  # above 0 in the zone's served area, and 0 on its edge


class ServedArea:
    """The land within `reach` of the mains. Each place belongs to the zone of its nearest main.

    Its *sites* are the junctions, and places along the open pipes. `head` is by node, and blank where there is none.
    """

    def __init__(
        self,
        network: Network,
        head: np.ndarray,
        closed: np.ndarray,
        has_demand: np.ndarray,
        reach: float | None,
        raster: Ground | None,
    ) -> None:
        self.network, self.raster, self.skeleton = network, raster, Skeleton.of(network)
        skeleton, pipes, self.missed = self.skeleton, len(network.pipes), 0
        self.is_placed = np.isfinite(skeleton.coordinates).all(axis=1)
        if len(np.unique(skeleton.coordinates[self.is_placed], axis=0)) < 2:
            raise DataError("The model has no coordinates, so it has no contours. Give its nodes their places.")
        ends = skeleton.ends
        with quietly():  # of a column that it replaces in its copy
            self.zone_names = pressure_zones(network).nodes()["pressure_zone"].to_numpy(object)
        usual = pd.factorize(self.zone_names)[0]
        # A link that is closed just now may part two grades within one zone.
        self.node_zone = skeleton.parts((usual[ends[:, 0]] == usual[ends[:, 1]]) & ~closed)
        is_live = self.is_placed & np.isfinite(head)
        # A zone with no demand, such as the suction pipes of a station, serves no land.
        if (has_demand & is_live).any():
            is_live &= np.isin(self.node_zone, self.node_zone[has_demand & is_live])
        junctions = np.flatnonzero(is_live & ~skeleton.sources)
        if not len(junctions):
            raise DataError("No junction with coordinates has water at this time, so there are no contours.")
        rows = np.flatnonzero((is_live[ends].all(axis=1) & ~closed)[:pipes])
        lines = oriented_lines(skeleton.links.geometry.to_numpy()[rows], skeleton.end_coordinates()[rows])
        self.plane = self._plane_of(lines, rows)
        self._origin = skeleton.coordinates[junctions].min(axis=0)
        self.mains = shapely.transform(lines, self.in_metres)
        lengths = shapely.length(self.mains)
        self.reach = reach or max(_LEAST_REACH, float(f"{0.6 * np.percentile(np.append(lengths, 0), 80):.1g}"))

        counts = np.ceil(lengths / max(self.reach / _CELLS_IN_REACH, lengths.sum() / _MOST_ALONG_PIPES)).astype(int)
        pipe = np.repeat(np.arange(len(rows)), counts)
        share = (np.arange(len(pipe)) - (counts.cumsum() - counts)[pipe] + 0.5) / counts[pipe]
        along, of_pipe = shapely.line_interpolate_point(lines[pipe], share, normalized=True), ends[rows[pipe]].T
        levels, is_ground = node_levels(network)
        self.sites = self.in_metres(np.vstack([skeleton.coordinates[junctions], point_coordinates(along)]))
        self.site_zone = self.node_zone[np.r_[junctions, of_pipe[0]]]
        self._site_head = np.r_[head[junctions], head[of_pipe[0]] * (1 - share) + head[of_pipe[1]] * share]
        self._site_ground = np.r_[levels[junctions], ground_between(levels[of_pipe], is_ground[of_pipe], share)]
        self._tree = KDTree(self.sites)

    def _plane_of(self, lines: np.ndarray, rows: np.ndarray) -> Plane:
        """With no CRS, the pipes' own lengths give the scale of the drawing."""
        if self.network.crs is not None:
            return Plane.of(self.skeleton.nodes)
        metres = field_numbers(self.network.pipes, "length")[rows] * METRES_PER_FOOT
        metres /= units_of(self.network).factor(Quantity.LENGTH)
        drawn = shapely.length(lines)
        scale = float(np.median(metres[drawn > 0] / drawn[drawn > 0])) if (drawn > 0).any() else 1.0
        return Plane(scale, scale)

    def in_metres(self, xy: np.ndarray) -> np.ndarray:
        return self.plane.coordinates(xy - self._origin)

    def in_model(self, xy: np.ndarray) -> np.ndarray:
        return np.asarray(xy / (self.plane.x, self.plane.y) + self._origin)

    def nearest(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distance to the nearest site, and its zone."""
        distance, site = self._tree.query(xy)
        return distance, self.site_zone[site]

    def head_at(self, xy: np.ndarray, zone: int) -> np.ndarray:
        """The grade of one zone. It is straight along each pipe, and level beyond the outermost."""
        own = self.site_zone == zone
        return _interpolated(self.sites[own], self._site_head[own], xy)

    def ground_at(self, xy: np.ndarray) -> np.ndarray:
        ground = self.raster.at(as_points(self.in_model(xy))).copy() if self.raster else np.full(len(xy), np.nan)
        if (gaps := np.isnan(ground)).any():
            ground[gaps] = _interpolated(self.sites, self._site_ground, xy[gaps])
            self.missed += int((self.nearest(xy[gaps])[0] < self.reach).sum()) if self.raster else 0
        return ground

    @cached_property
    def _corners(self) -> np.ndarray:
        """The sites, so that each junction has its own value, and a grid that reaches a little past the edge."""
        cell = self.reach / (_WITH_A_RASTER if self.raster else _CELLS_IN_REACH)
        # Squares of the reach that hold a site, and those around them, cover the area however far apart its towns lie.
        side = 1.5 * self.reach
        around = np.mgrid[-1:2, -1:2].reshape(2, -1).T
        squares = _distinct((_distinct(np.floor(self.sites / side))[:, None] + around).reshape(-1, 2))
        across = int(np.clip(np.sqrt(_MOST_CELLS / len(squares)), 2, np.ceil(side / cell)))
        within = (np.mgrid[:across, :across].reshape(2, -1).T + 0.5) / across
        within[:, 0] += np.tile(np.resize([-0.25, 0.25], across), across) / across  # squares are slow to triangulate
        grid = ((squares[:, None] + within) * side).reshape(-1, 2)
        distance = self.nearest(grid)[0]
        kept = (distance < self.reach + 2 * side / across) & (distance > 0.2 * side / across)
        return _distinct(np.vstack([self.sites, grid[kept]]))

    def meshes(self) -> Iterator[ZoneMesh]:
        """All zones share one set of triangles, so that their edges meet."""
        from matplotlib.tri import Triangulation

        corners = self._corners
        triangles, ground = Triangulation(*corners.T).triangles, self.ground_at(corners)
        distance, nearest_zone = self.nearest(corners)
        corner_zone = np.where(distance < self.reach, nearest_zone, -1)[triangles]
        for zone in np.unique(self.site_zone).tolist():
            used, own = np.unique(triangles[(corner_zone == zone).any(axis=1)], return_inverse=True)
            if not len(used):
                continue
            xy, is_own = corners[used], self.site_zone == zone
            low, high = xy.min(axis=0) - 2 * self.reach, xy.max(axis=0) + 2 * self.reach
            others = self.sites[~is_own & ((self.sites > low) & (self.sites < high)).all(axis=1)]
            to_own, to_other = (KDTree(sites).query(xy)[0] for sites in (self.sites[is_own], others))
            margin = np.minimum(self.reach, to_other) - to_own
            yield ZoneMesh(zone, xy, own.reshape(-1, 3), self.head_at(xy, zone), ground[used], margin)


def _distinct(xy: np.ndarray) -> np.ndarray:
    return pd.DataFrame(xy).drop_duplicates().to_numpy()


def _interpolated(sites: np.ndarray, values: np.ndarray, xy: np.ndarray) -> np.ndarray:
    known, wanted = (gpd.GeoDataFrame(geometry=as_points(each)) for each in (sites, xy))
    return Surface(known.geometry, pd.Series(values), known).at(wanted, np.inf).to_numpy()
