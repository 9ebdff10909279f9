"""Tidy, cut and re-end lines, on whole arrays."""

import geopandas as gpd
import numpy as np
import shapely

from epagis.building.repairs import combined, repairs_of
from epagis.errors import DataError
from epagis.model.cells import as_number
from epagis.model.cutting import SHARED_BY_LENGTH, cut
from epagis.model.plane import SAME_PLACE, Plane, has_shape, only
from epagis.model.shapes import line_ends


def single_lines(lines: gpd.GeoDataFrame) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """The features as flat, single lines with two distinct ends, and the repairs that this took."""
    if not isinstance(lines, gpd.GeoDataFrame):
        raise DataError("The pipes have no geometry. Give a layer of lines.")
    if lines.active_geometry_name != "geometry":
        lines = lines.rename_geometry("geometry")
    plane, shapes = Plane.of(lines), lines.geometry.to_numpy()
    if len(wrong := shapes[has_shape(shapes) & (shapely.get_dimensions(shapes) != 1)]):
        raise DataError(f"The pipes must be lines, but {len(wrong)} of them are of the kind {wrong[0].geom_type}.")

    shapes, parent = _parts(only(shapes, has_shape(shapes)))
    drawn = shapely.length(shapes) * max(plane.x, plane.y) > SAME_PLACE
    shapes, parent = shapes[drawn], parent[drawn]
    counts = np.bincount(parent, minlength=len(lines))
    ends = line_ends(shapes)
    rings = np.flatnonzero(plane.distances(ends[:, 0], ends[:, 1]) <= SAME_PLACE)
    repairs = [
        repairs_of("no-shape", lines[counts == 0]),
        repairs_of("multipart", lines[counts > 1]),
        repairs_of("ring", lines.iloc[parent[rings]]),
    ]
    halves = cut(shapes, plane, rings, np.full(len(rings), 0.5))
    return rows_for(lines, halves.shapes, parent[halves.parent]), combined(repairs)


def _parts(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    deep = shapely.has_z(shapes) | shapely.has_m(shapes)
    shapes[deep] = shapely.force_2d(shapes[deep])
    several = shapely.get_type_id(shapes) > shapely.GeometryType.LINESTRING
    if not several.any():
        return shapes, np.arange(len(shapes))
    for keep_direction in (True, False):
        shapes[several] = shapely.line_merge(shapes[several], directed=keep_direction)
        several &= shapely.get_num_geometries(shapes) > 1
    return shapely.get_parts(shapes, return_index=True)


def with_ends(shapes: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Lines with their first and last vertices at `ends`, by (line, end, axis)."""
    moved = (line_ends(shapes) != ends).any(axis=(1, 2))
    counts = shapely.get_num_coordinates(shapes[moved])
    xy, last = shapely.get_coordinates(shapes[moved]), np.cumsum(counts) - 1
    xy[last - counts + 1], xy[last] = ends[moved, 0], ends[moved, 1]
    shapes = shapes.copy()
    shapes[moved] = shapely.set_coordinates(shapes[moved], xy)
    return shapes


def rows_for(lines: gpd.GeoDataFrame, shapes: np.ndarray, parent: np.ndarray) -> gpd.GeoDataFrame:
    """A row for each piece, with the columns of its parent. Length and minor loss are shared among the pieces."""
    pieces = lines.iloc[parent].reset_index(drop=True)
    pieces["geometry"] = gpd.GeoSeries(shapes, crs=lines.crs)
    if (np.bincount(parent) > 1).any():
        lengths = shapely.length(Plane.of(lines).shapes(shapes))
        for name in pieces.columns.intersection(list(SHARED_BY_LENGTH)):
            pieces[name] = as_number(pieces[name]) * (lengths / np.bincount(parent, lengths)[parent])
    return pieces


def distinct_places(xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct coordinates in order, and which of them each row has."""
    places, which = np.unique(xy[:, 0] + 1j * xy[:, 1], return_inverse=True)
    return np.column_stack([places.real, places.imag]), which
