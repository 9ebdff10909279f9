"""Where the pieces of the mains, the hydrants and the valves are drawn, in the model's CRS."""

from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from epagis.model.arrays import Array
from epagis.model.cutting import cut
from epagis.model.places import drawn_backwards
from epagis.model.plane import Plane, has_shape, in_crs_of, midpoints
from epagis.studies.flushing.mains import Mains
from epagis.topology.graph import Skeleton

_OFF_THE_JUNCTION = 0.12  # of its pipe: an assumed valve is drawn there, to show which pipe it shuts


class Shapes:
    """Geometries by link, by hydrant and by row of `Mains.valves`. What is not drawn is None."""

    def __init__(self, mains: Mains) -> None:
        network = mains.network
        self.plane, lines = Plane.of(network.pipes), network.pipes.geometry.to_numpy().copy()
        is_drawn = has_shape(lines) & (shapely.get_type_id(lines) == shapely.GeometryType.LINESTRING)
        turned = drawn_backwards(network, np.arange(len(lines))) & is_drawn
        lines[turned], lines[~is_drawn] = shapely.reverse(lines[turned]), None
        self._lines, self._pipes = lines, network.pipes

        links = np.flatnonzero(np.append(is_drawn, False)[mains.pipe])
        links = links[np.lexsort((mains.span[links, 0], mains.pipe[links]))]
        later, pipes = links[mains.span[links, 0] > 0], np.flatnonzero(is_drawn)
        self.links = np.full(mains.base.link_count, None, object)
        rows = np.searchsorted(pipes, mains.pipe[later])
        self.links[links] = cut(lines[pipes], self.plane, rows, mains.span[later, 0]).shapes

        self.hydrants = self._points_of(mains.hydrants.layer)
        if (points := mains.hydrants.points) is not None:
            self.hydrants = _or_else(self.hydrants, self._along(points.pipe, points.position))
        self.valves = self._of_valves(mains)

    def _of_valves(self, mains: Mains) -> Array:
        link, position = mains.valves["link"].to_numpy(int), mains.valves["position"].to_numpy(float)
        own = midpoints(Skeleton.of(mains.network).links.geometry.to_numpy()[link])
        is_on_pipe = link < len(self._lines)
        if mains.valve_layer is None:
            position = position.clip(_OFF_THE_JUNCTION, 1 - _OFF_THE_JUNCTION)
            own[is_on_pipe] = None
        else:
            own[is_on_pipe] = self._points_of(mains.valve_layer)[mains.valves["row"][is_on_pipe].to_numpy(int)]
        return _or_else(own, self._along(np.where(is_on_pipe, link, -1), position))

    def _points_of(self, layer: gpd.GeoDataFrame) -> Array:
        return midpoints(in_crs_of(layer, self._pipes).geometry.to_numpy())

    def _along(self, pipes: Array, position: Array) -> Array:
        lines = np.append(self._lines, np.array([None]))[pipes]
        return np.asarray(shapely.line_interpolate_point(lines, np.nan_to_num(position), normalized=True))

    def joined(self, links: Array) -> Any:
        """One line of pieces that follow each other along a pipe."""
        pieces = self.links[links]
        if len(pieces) == 1 or pieces[0] is None:
            return pieces[0]
        return shapely.remove_repeated_points(
            shapely.LineString(shapely.get_coordinates(pieces, include_z=pieces[0].has_z))
        )


def _or_else(shapes: Array, others: Array) -> Array:
    return np.where(has_shape(shapes), shapes, others)
