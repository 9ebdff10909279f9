"""Bring the geometry of a layer to single points or single lines, and take their coordinates."""

from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from shapely import GeometryType

from epagis.errors import DataError, some_of
from epagis.model.schema import LINK_LAYERS

_PLAIN = {"pipes": (GeometryType.LINESTRING,)} | dict.fromkeys(
    ("pumps", "valves"), (GeometryType.LINESTRING, GeometryType.POINT)
)


def with_plain_shapes(frame: gpd.GeoDataFrame, table: str, notes: list[str]) -> gpd.GeoDataFrame:
    """Empty shapes become missing ones, multipart shapes single ones, and an outline such as a tank's its middle."""
    shapes = frame.geometry.to_numpy()
    plain = np.isin(shapely.get_type_id(shapes), (GeometryType.MISSING, *_PLAIN.get(table, [GeometryType.POINT])))
    if plain.all() and not shapely.is_empty(shapes).any():
        return frame
    shapes = shapes.copy()
    shapes[shapely.is_empty(shapes)] = None
    ids = frame["dc_id"].to_numpy() if "dc_id" in frame else frame.index.to_numpy()
    wrapped = ~plain & (shapely.get_num_geometries(shapes) == 1)
    shapes[wrapped] = shapely.get_geometry(shapes[wrapped], 0)
    kinds, dimensions = shapely.get_type_id(shapes), shapely.get_dimensions(shapes)
    wrong = np.isin(dimensions, (0, 2) if table == "pipes" else () if table in LINK_LAYERS else (1,))
    if wrong.any():
        raise DataError(
            f"The {table} {some_of(ids[wrong])} are not drawn as {'lines' if table == 'pipes' else 'points'}. "
            f"Redraw them, or check that this is the layer of {table}."
        )
    for row in np.flatnonzero((dimensions == 1) & (kinds != GeometryType.LINESTRING)):
        shapes[row] = _merged(shapes[row])
    broken = np.flatnonzero((dimensions == 1) & (shapely.get_type_id(shapes) != GeometryType.LINESTRING))
    for row in broken:
        shapes[row] = shapely.linestrings(shapely.get_coordinates(shapes[row], include_z=shapes[row].has_z))
    if len(broken):
        notes.append(f"The {table} {some_of(ids[broken])} are in parts that do not meet, which were joined in order.")
    spread = (dimensions == 2) | ((dimensions == 0) & (kinds != GeometryType.POINT))
    shapes[spread] = shapely.centroid(shapes[spread])
    if spread.any():
        notes.append(f"The {table} {some_of(ids[spread])} are outlines or several points; their middles were taken.")
    return with_shapes(frame, shapes)


def with_shapes(frame: gpd.GeoDataFrame, shapes: np.ndarray) -> gpd.GeoDataFrame:
    return frame.set_geometry(gpd.array.GeometryArray(shapes, frame.crs))


def with_crs(frame: gpd.GeoDataFrame, crs: Any) -> gpd.GeoDataFrame:
    """The same coordinates, said to be in another CRS or in none."""
    return frame.set_crs(crs, allow_override=True)


def line_ends(lines: np.ndarray) -> np.ndarray:
    """The first and last vertex of each geometry, by (line, end, axis); NaN where there is none."""
    counts = shapely.get_num_coordinates(lines)
    corners, last = (
        np.append(shapely.get_coordinates(lines).view(complex), complex(np.nan, np.nan)),
        np.cumsum(counts) - 1,
    )
    rows = np.column_stack([last - counts + 1, last])
    rows[counts == 0] = -1
    return np.asarray(corners.take(rows).view(float).reshape(-1, 2, 2))


def point_coordinates(shapes: np.ndarray) -> np.ndarray:
    """The x and y of each point, or of the middle of any other geometry; NaN where there is none."""
    others = shapely.get_type_id(shapes) > shapely.GeometryType.POINT
    if others.any():
        shapes = np.where(others, shapely.centroid(shapes), shapes)
    return line_ends(shapes)[:, 0]


def _merged(parts: shapely.Geometry) -> shapely.Geometry:
    """One line, if the parts meet end to end. It runs the way that the first part was drawn."""
    line = shapely.line_merge(parts)
    if not isinstance(line, shapely.LineString):
        return parts
    first, second = (line.project(shapely.Point(xy)) for xy in shapely.get_coordinates(parts)[:2])
    return line if first <= second else shapely.reverse(line)
