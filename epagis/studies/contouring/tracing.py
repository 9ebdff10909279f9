"""Lines and bands of equal value, traced on the triangles of a zone and clipped to its served area."""

from collections.abc import Iterator

import numpy as np
import shapely
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.tri import Triangulation

from epagis.studies.contouring.surface import ZoneMesh


class Tracer:
    """Traces the zones one after another. matplotlib does so only on an Axes."""

    def __init__(self) -> None:
        self._ax = Figure().add_subplot()

    def trace(self, mesh: ZoneMesh, values: np.ndarray, levels: np.ndarray) -> Iterator[tuple[int, object, object]]:
        """For each level but the last: its number, its lines, and the band above it. Either may be None."""
        triangles = Triangulation(mesh.xy[:, 0], mesh.xy[:, 1], mesh.triangles)
        area = _area(self._ax.tricontourf(triangles, mesh.margin, [0, mesh.margin.max() + 1]).get_paths()[0])
        # A value that is exactly on a level belongs to the band above it.
        values = values + 1e-6 * (levels[1] - levels[0])
        bands, lines = (
            draw(triangles, values, levels).get_paths() for draw in (self._ax.tricontourf, self._ax.tricontour)
        )
        for number, (band, line) in enumerate(zip(bands, lines, strict=False)):
            if np.size(band.vertices):
                strokes = shapely.MultiLineString([each for each in _pieces(line) if len(each) > 1])
                yield number, _clipped(strokes, area, 1), _clipped(_area(band), area, 2)


def _pieces(path: Path) -> list[np.ndarray]:
    if not np.size(path.vertices):
        return []
    return np.split(np.asarray(path.vertices), np.flatnonzero(np.asarray(path.codes) == Path.MOVETO)[1:])


def _area(path: Path) -> shapely.Geometry:
    """The rings of a filled contour as polygons. Outer ones run anticlockwise, and a hole is in the least around it."""
    rings = np.array([shapely.LinearRing(each) for each in _pieces(path) if len(each) > 3], object)
    if not len(rings):
        return shapely.MultiPolygon()
    filled, is_outer = np.asarray(shapely.polygons(rings)), shapely.is_ccw(rings)
    outer = np.flatnonzero(is_outer)[np.argsort(shapely.area(filled[is_outer]))]
    owner = np.where(is_outer, np.arange(len(rings)), -1)
    inner = np.flatnonzero(~is_outer)
    hole, around = shapely.STRtree(filled[outer]).query(shapely.get_point(rings[inner], 0), "intersects")
    order = np.argsort(-around, kind="stable")  # the least comes last, and stays
    owner[inner[hole[order]]] = outer[around[order]]
    parts = [shapely.Polygon(rings[row], list(rings[(owner == row) & ~is_outer])) for row in outer]
    area = shapely.MultiPolygon(parts)
    return area if area.is_valid else shapely.make_valid(area, method="structure", keep_collapsed=False)


def _clipped(shape: shapely.Geometry, area: shapely.Geometry, dimension: int) -> shapely.Geometry | None:
    parts = shapely.get_parts(shapely.intersection(shape, area))
    parts = parts[(shapely.get_dimensions(parts) == dimension) & ~shapely.is_empty(parts)]
    if not len(parts):
        return None
    return shapely.MultiPolygon(list(parts)) if dimension == 2 else shapely.MultiLineString(list(parts))
