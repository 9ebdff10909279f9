"""Distances in metres on layers in any CRS, on whole arrays."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import shapely

from epagis.model.measure import metres_per_step
from epagis.model.shapes import point_coordinates, with_crs

SAME_PLACE = 0.001  # metres: places nearer than this differ only by rounding


@dataclass(frozen=True)
class Plane:
    """Metres on the ground per unit of x and of y, around the middle of a layer.

    A stretch, unlike a projection, keeps straight lines straight. So a place found in metres lies exactly on the
    user's line, and their coordinates never make a round trip.
    """

    x: float = 1.0
    y: float = 1.0

    @classmethod
    def of(cls, layer: gpd.GeoDataFrame | gpd.GeoSeries) -> "Plane":
        """The plane of a layer. Coordinates with no CRS count as metres."""
        return cls(*metres_per_step(layer.geometry).tolist())

    def coordinates(self, xy: np.ndarray) -> np.ndarray:
        """Coordinates in metres."""
        return np.asarray(xy * (self.x, self.y))

    def shapes(self, layer: gpd.GeoDataFrame | gpd.GeoSeries | np.ndarray) -> np.ndarray:
        """Flat geometries in metres."""
        shapes = layer if isinstance(layer, np.ndarray) else layer.geometry.to_numpy()
        if self.x == self.y == 1 and not shapely.has_z(shapes).any():
            return shapes
        return shapely.transform(shapes, self.coordinates)

    def distances(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Metres between two arrays of coordinates."""
        return np.asarray(np.linalg.norm(self.coordinates(first - second), axis=-1))


def has_shape(shapes: np.ndarray) -> np.ndarray:
    """Which geometries are there, and have finite coordinates."""
    return np.asarray(np.isfinite(shapely.bounds(shapes)).all(axis=1))


def only(shapes: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The geometries, with None for those that are not chosen, so that each keeps its row."""
    return np.where(chosen, shapes, np.array(None))


def as_points(xy: np.ndarray) -> np.ndarray:
    """Points at coordinates, with None for NaN."""
    known = np.isfinite(xy).all(axis=1)
    points = np.full(len(xy), None, object)
    points[known] = shapely.points(xy[known])
    return points


def midpoints(shapes: np.ndarray) -> np.ndarray:
    """A point on each geometry: halfway along a line, so that it lies on it."""
    lines = (shapely.get_dimensions(shapes) == 1) & has_shape(shapes)
    points = np.array(shapes, object)
    points[lines] = shapely.line_interpolate_point(points[lines], 0.5, normalized=True)
    return as_points(point_coordinates(points))


def in_crs_of(layer: gpd.GeoDataFrame, other: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """`layer` in the CRS of `other`. If either has none, they are taken to share their coordinates."""
    if layer.crs is None or other.crs is None:
        return with_crs(layer, other.crs)
    return layer if layer.crs == other.crs else layer.to_crs(other.crs)
