"""Elevations from spot heights and contours, and from the elevations of the network's other nodes."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.interpolate import LinearNDInterpolator
from scipy.sparse import coo_array
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree, QhullError

from epagis.building.connecting.lines import distinct_places
from epagis.model.parts import label_parts
from epagis.model.plane import Plane, has_shape
from epagis.model.shapes import point_coordinates

_VERTEX_SPACING = 25.0  # metres along a contour, lest triangles cross it
_MARGIN = 2000.0  # metres round the network, beyond which heights are not triangulated


class Surface:
    """The ground as triangles between spot heights, or between the vertices of contours."""

    def __init__(self, shapes: gpd.GeoSeries, heights: pd.Series | None, network: gpd.GeoDataFrame) -> None:
        """With no `heights`, they are the Z of the shapes, where 0 counts as none."""
        self.plane = plane = Plane.of(network)
        drawn = has_shape(shapes.to_numpy())
        spacing = _VERTEX_SPACING / max(plane.x, plane.y)
        xyz, owner = shapely.get_coordinates(
            shapely.segmentize(shapes.to_numpy()[drawn], spacing), include_z=True, return_index=True
        )
        z = np.where(xyz[:, 2] == 0, np.nan, xyz[:, 2]) if heights is None else heights.to_numpy(float)[drawn][owner]
        low, high = plane.coordinates(network.total_bounds.reshape(2, 2))
        xy = plane.coordinates(xyz[:, :2])
        usable = np.isfinite(z) & ((xy > low - _MARGIN) & (xy < high + _MARGIN)).all(axis=1)
        self.origin = low  # far from 0, Qhull loses the precision that it needs
        self.sites, site = distinct_places(xy[usable] - low)
        self.heights = np.bincount(site, z[usable]) / np.maximum(np.bincount(site), 1)
        try:
            self.between = LinearNDInterpolator(self.sites, self.heights) if len(self.sites) > 2 else None
        except QhullError:  # they lie in one line
            self.between = None

    def at(self, points: gpd.GeoDataFrame, reach: float) -> pd.Series:
        """A point outside all the triangles takes the nearest height within `reach` metres."""
        xy = self.plane.coordinates(point_coordinates(points.geometry.to_numpy())) - self.origin
        heights = np.full(len(xy), np.nan)
        if self.between is not None:
            order = np.lexsort((xy[:, 0], xy[:, 1] // 100))  # each search starts from the last triangle
            heights[order] = self.between(xy[order])
        if len(self.sites) and (outside := np.isnan(heights) & np.isfinite(xy).all(axis=1)).any():
            nearest = KDTree(self.sites).query(xy[outside], distance_upper_bound=reach)[1]
            heights[outside] = np.append(self.heights, np.nan)[nearest]
        return pd.Series(heights, points.index)


def along_links(heights: np.ndarray, ends: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Fill blank heights: in a straight line along a run of pipes, level on a dead end, and as a mean at a tee."""
    count, known = len(heights), np.isfinite(heights)
    part = label_parts(count, ends)
    wanted = ~known & np.isin(part, part[known])
    filled = heights.copy()
    if wanted.any():
        weights = coo_array((1 / np.maximum(lengths, 0.01), (ends[:, 0], ends[:, 1])), shape=(count, count))
        rows = laplacian(weights + weights.T).tocsr()[np.flatnonzero(wanted)].tocsc()
        filled[wanted] = spsolve(rows[:, np.flatnonzero(wanted)], -(rows[:, np.flatnonzero(known)] @ heights[known]))
    return filled
