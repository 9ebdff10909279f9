"""Where points lie along pipes."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.model.cells import as_number, as_text
from epagis.model.network import Network
from epagis.topology.graph import Skeleton, rows_of
from epagis.topology.plane import SAME_PLACE, Plane, as_points, has_shape, in_crs_of, line_ends, only, point_coordinates

_BATCH = 50_000  # points at a time, since each takes some hundred bytes as a geometry


class Places(NamedTuple):
    """For each point: the row of its line (-1 for none), how far along it (0 to 1), and how many metres off it."""

    row: np.ndarray
    position: np.ndarray
    distance: np.ndarray


def nearest_places(points: gpd.GeoDataFrame, lines: gpd.GeoDataFrame, reach: float | None = None) -> Places:
    """The nearest place on the nearest line within `reach` metres, measured the way that the line is drawn."""
    plane = Plane.of(lines)
    spots = as_points(plane.coordinates(point_coordinates(in_crs_of(points, lines).geometry.to_numpy())))
    shapes = plane.shapes(lines)
    shapes = only(shapes, has_shape(shapes) & (shapely.get_dimensions(shapes) == 1))
    (point, line), gaps = shapely.STRtree(shapes).query_nearest(spots, return_distance=True)
    # Of lines that are equally near, take the same one whatever the order of the rows.
    order = np.lexsort((*shapely.bounds(shapes[line]).T, point))
    chosen = order[np.unique(point[order], return_index=True)[1]]
    if reach is not None:
        chosen = chosen[gaps[chosen] <= reach]
    point, line = point[chosen], line[chosen]
    places = Places(np.full(len(spots), -1), np.full(len(spots), np.nan), np.full(len(spots), np.nan))
    places.row[point], places.distance[point] = line, gaps[chosen]
    lengths = shapely.length(shapes[line])
    places.position[point] = shapely.line_locate_point(shapes[line], spots[point]) / np.where(lengths > 0, lengths, 1)
    return places


def places_on_pipes(network: Network, points: pd.DataFrame, reach: float | None = None) -> Places:
    """The row in `network.pipes` of each point, and its position from `node1`.

    A point whose `pipe` and `position` columns name a place keeps it, at a distance of 0. Any other goes to the
    nearest pipe within `reach` metres. The points may be in any CRS.
    """
    places = Places(np.full(len(points), -1), np.full(len(points), np.nan), np.full(len(points), np.nan))
    if {"pipe", "position"} <= set(points.columns):
        rows = rows_of(as_text(points["pipe"]), as_text(network.pipes["dc_id"]))
        positions = as_number(points["position"]).to_numpy()
        tied = (rows >= 0) & (positions >= 0) & (positions <= 1)
        places.row[tied], places.position[tied], places.distance[tied] = rows[tied], positions[tied], 0.0
    loose = places.row < 0
    if loose.any() and isinstance(points, gpd.GeoDataFrame) and len(network.pipes):
        row, position, distance = nearest_places(points[loose], network.pipes, reach)
        places.row[loose], places.distance[loose] = row, distance
        places.position[loose] = np.where(_drawn_backwards(network)[row], 1 - position, position)
    return places


def _drawn_backwards(network: Network) -> np.ndarray:
    skeleton = Skeleton.of(network)
    nodes = skeleton.end_coordinates()[: len(network.pipes)]
    drawn = line_ends(network.pipes.geometry.to_numpy())
    forwards, backwards = (np.linalg.norm(drawn - ends, axis=2).sum(axis=1) for ends in (nodes, nodes[:, ::-1]))
    return np.asarray(backwards < forwards)


def lines_near(xy: np.ndarray, lines: np.ndarray, reach: float) -> np.ndarray:
    """The rows of the coordinates, and of the lines, that are within reach of each other."""
    tree, pairs = shapely.STRtree(lines), [np.empty((2, 0), int)]
    for first in range(0, len(xy), _BATCH):
        found = tree.query(shapely.points(xy[first : first + _BATCH]), "dwithin", reach)
        pairs.append(found + np.array([[first], [0]]))
    return np.hstack(pairs)


def crossings(lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where lines, in metres, cross away from their ends: the pairs of rows, and the coordinates."""
    pairs = shapely.STRtree(lines).query(lines).T
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    pairs = pairs[shapely.crosses(lines[pairs[:, 0]], lines[pairs[:, 1]])]
    met = shapely.intersection(lines[pairs[:, 0]], lines[pairs[:, 1]])
    xy, pair = shapely.get_coordinates(met, return_index=True)
    ends = line_ends(lines[pairs[pair].ravel()]).reshape(-1, 4, 2)
    inside = (np.linalg.norm(ends - xy[:, None], axis=2) > SAME_PLACE).all(axis=1)
    return pairs[pair[inside]], xy[inside]
