"""Which pipe a point belongs to, and where along it."""

from typing import Any, NamedTuple, Protocol, TypeGuard

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import shapely

from epagis.model.column_names import field_numbers, field_text
from epagis.model.plane import Plane, as_points, has_shape, in_crs_of, only
from epagis.model.rows import picked, rows_of
from epagis.model.schema import NODE_LAYERS
from epagis.model.shapes import line_ends, point_coordinates


class Layers(Protocol):
    """The frames that places are found in. A Network has them, and so may any namespace."""

    junctions: Any
    reservoirs: Any
    tanks: Any
    pipes: Any
    other_layers: Any


class Places(NamedTuple):
    """For each point: the row of its line (-1 for none), how far along it (0 to 1), and how many metres off it."""

    row: np.ndarray
    position: np.ndarray
    distance: np.ndarray

    @classmethod
    def nowhere(cls, count: int) -> "Places":
        return cls(np.full(count, -1), np.full(count, np.nan), np.full(count, np.nan))

    def only(self, chosen: np.ndarray) -> "Places":
        return Places(*(values[chosen] for values in self))

    def fill(self, chosen: np.ndarray, found: "Places") -> None:
        """Give the chosen points the places that were found for them."""
        for mine, theirs in zip(self, found, strict=True):
            mine[chosen] = theirs


def nearest_among(
    spots: np.ndarray, lines: np.ndarray, point: np.ndarray, line: np.ndarray, reach: float | None = None
) -> Places:
    """The place of each spot on the nearest of the lines that it is paired with, the way that the line is drawn.

    The pairs are `spots[point]` and `lines[line]`. Distances are in the unit of the coordinates.
    """
    gaps = shapely.distance(spots[point], lines[line])
    # Of lines that are equally near, take the same one whatever the order of the rows.
    order = np.lexsort((*shapely.bounds(lines[line]).T, gaps, point))
    chosen = order[np.unique(point[order], return_index=True)[1]]
    chosen = chosen[gaps[chosen] <= (np.inf if reach is None else reach)]
    point, line, places = point[chosen], line[chosen], Places.nowhere(len(spots))
    lengths = shapely.length(lines[line])
    along = shapely.line_locate_point(lines[line], spots[point]) / np.where(lengths > 0, lengths, 1)
    places.fill(point, Places(line, along, gaps[chosen]))
    return places


def nearest_on_lines(spots: np.ndarray, lines: np.ndarray, reach: float | None = None) -> Places:
    """`nearest_among` all the lines."""
    point, line = shapely.STRtree(lines).query_nearest(spots)
    return nearest_among(spots, lines, point, line, reach)


def in_metres(points: gpd.GeoDataFrame, lines: gpd.GeoDataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The points, in any CRS, and the lines as geometries in metres. What is no point or no line is None."""
    plane = Plane.of(lines)
    spots = as_points(plane.coordinates(point_coordinates(in_crs_of(points, lines).geometry.to_numpy())))
    shapes = plane.shapes(lines)
    return spots, only(shapes, has_shape(shapes) & (shapely.get_dimensions(shapes) == 1))


def nearest_places(points: gpd.GeoDataFrame, lines: gpd.GeoDataFrame, reach: float | None = None) -> Places:
    """The nearest place on the nearest line within `reach` metres, measured the way that the line is drawn."""
    return nearest_on_lines(*in_metres(points, lines), reach)


def places_on_pipes(network: Layers, points: pd.DataFrame, reach: float | None = None, chosen: Any = True) -> Places:
    """The row in `network.pipes` of each point, and its position from `node1`. The points may be in any CRS.

    A point whose `pipe` and `position` name a place keeps it, at a distance of 0. One with only a `pipe` goes to the
    nearest place on that pipe, or to its middle if it is not drawn. Any other goes to the nearest pipe. A place that
    is found from the drawing must be within `reach` metres. Only the `chosen` points get a place.
    """
    places, pipes = Places.nowhere(len(points)), network.pipes
    named = rows_of(field_text(points, "pipe"), field_text(pipes, "dc_id"))
    given = field_numbers(points, "position")
    is_given, is_drawn = (named >= 0) & (given >= 0) & (given <= 1), np.zeros(len(points), bool)
    if (chosen & ~is_given).any() and is_layer(points) and is_layer(pipes):
        is_drawn = has_shape(points.geometry.to_numpy())
    tied = chosen & (is_given | ((named >= 0) & ~is_drawn))
    places.fill(tied, Places(named[tied], np.where(is_given, given, 0.5)[tied], np.zeros(tied.sum())))
    if (loose := chosen & is_drawn & ~tied).any() and len(pipes):
        spots, lines = in_metres(points[loose], pipes)
        paired = np.flatnonzero(named[loose] >= 0)
        found = nearest_among(spots, lines, paired, named[loose][paired], reach)
        if (free := found.row < 0).any():
            found.fill(free, nearest_on_lines(spots[free], lines, reach))
        turned = drawn_backwards(network, found.row)
        places.fill(loose, found._replace(position=np.where(turned, 1 - found.position, found.position)))
    return places


def node_ids(network: Layers) -> pa.Array:
    """The IDs of the junctions, the reservoirs and the tanks, in that order."""
    return pa.concat_arrays([field_text(getattr(network, layer), "dc_id") for layer in NODE_LAYERS])


def end_rows(network: Layers, pipes: np.ndarray) -> np.ndarray:
    """By end and pipe: the rows among `node_ids` of the two nodes of some rows of the pipes; -1 for none."""
    rows = pa.array(pipes, mask=pipes < 0)
    names = [field_text(network.pipes, end).take(rows) for end in ("node1", "node2")]
    return rows_of(pa.concat_arrays(names), node_ids(network)).reshape(2, -1)


def is_layer(frame: pd.DataFrame) -> TypeGuard[gpd.GeoDataFrame]:
    """Whether a frame has geometry."""
    return isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name in frame.columns


def drawn_backwards(network: Layers, pipes: np.ndarray) -> np.ndarray:
    """Which of some rows of the pipes are drawn from `node2` to `node1`."""
    frames = [getattr(network, layer) for layer in NODE_LAYERS]
    shapes = np.concatenate([f.geometry.to_numpy() if is_layer(f) else np.full(len(f), None) for f in frames])
    nodes = np.stack([point_coordinates(picked(shapes, rows, None)) for rows in end_rows(network, pipes)], axis=1)
    drawn = line_ends(picked(network.pipes.geometry.to_numpy(), pipes, None))
    forwards, backwards = (np.linalg.norm(drawn - ends, axis=2).sum(axis=1) for ends in (nodes, nodes[:, ::-1]))
    return np.asarray(backwards < forwards)
