"""M values, the distances along a route, for a shape that an edit has redrawn."""

import struct

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry


def with_measures(shape: BaseGeometry, old: BaseGeometry | None) -> BaseGeometry:
    """Points or lines, each vertex with the M of the nearest place on `old`. With no old shape, M is not a number."""
    parts = [_measured_wkb(part, old) for part in shapely.get_parts(shape)]
    wkb = _heading(shape) + struct.pack("<I", len(parts)) + b"".join(parts) if hasattr(shape, "geoms") else parts[0]
    return shapely.from_wkb(wkb)


def _measured_wkb(part: BaseGeometry, old: BaseGeometry | None) -> bytes:
    """Shapely reads M, but has no other way to set it."""
    vertices = shapely.get_coordinates(part, include_z=part.has_z)
    count = b"" if part.geom_type == "Point" else struct.pack("<I", len(vertices))
    return _heading(part) + count + np.column_stack([vertices, _measures_at(vertices, old)]).astype("<f8").tobytes()


def _heading(shape: BaseGeometry) -> bytes:
    kind = {"Point": 1, "LineString": 2, "MultiPoint": 4, "MultiLineString": 5}[shape.geom_type]
    return struct.pack("<BI", 1, kind + (3000 if shape.has_z else 2000))


def _measures_at(vertices: np.ndarray, old: BaseGeometry | None) -> np.ndarray:
    known = shapely.get_coordinates(old, include_m=True)
    if len(known) < 2:
        return np.full(len(vertices), known[0, 2] if len(known) else np.nan)
    distances = np.concatenate([[0], np.hypot(*np.diff(known[:, :2], axis=0).T).cumsum()])
    along = shapely.line_locate_point(shapely.LineString(known[:, :2]), shapely.points(vertices))
    return np.asarray(np.interp(along, distances, known[:, 2]))
