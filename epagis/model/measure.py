"""Lengths on the ground, whatever the coordinates are in."""

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError

from epagis.errors import DataError
from epagis.model.units import METRES_PER_FOOT

# Grids made for surveying stay well inside this; their own lengths are the ones that a utility has on record.
_FAIR_SCALE_ERROR = 0.002


def as_crs(given: object) -> CRS:
    try:
        return CRS.from_user_input(given)
    except CRSError:
        raise DataError(f"'{given}' is not a coordinate reference system. Give one such as EPSG:32633.") from None


def ground_lengths(geometry: gpd.GeoSeries) -> np.ndarray:
    """The length of each line in metres; NaN where there is no line.

    Degrees are measured on the ellipsoid, and so is a projection that distorts the place, such as Web Mercator.
    Coordinates with no CRS are taken as metres.
    """
    lines, crs = geometry.to_numpy(), geometry.crs
    planar = np.where(shapely.is_empty(lines), np.nan, shapely.length(lines))
    if crs is None:
        return planar
    if _is_measured_on_globe(crs, lines):
        return np.where(np.isnan(planar), np.nan, _geodesic_lengths(lines, crs))
    return planar * crs.axis_info[0].unit_conversion_factor


def model_lengths(geometry: gpd.GeoSeries, metric: bool) -> np.ndarray:
    """The length of each line in metres, or in feet. Coordinates with no CRS are taken to be in that unit."""
    return np.asarray(ground_lengths(geometry) / (1.0 if metric or geometry.crs is None else METRES_PER_FOOT))


def units_per_metre(geometry: gpd.GeoSeries) -> float:
    """About how many coordinate units make a metre where the geometry lies; for tolerances."""
    return float(1 / metres_per_step(geometry).mean())


def metres_per_step(geometry: gpd.GeoSeries) -> np.ndarray:
    """The metres on the ground for one unit of x and for one of y, where the geometry lies."""
    crs, shapes = geometry.crs, geometry.to_numpy()
    if crs is None or not crs.axis_info:
        return np.ones(2)
    unit = np.full(2, crs.axis_info[0].unit_conversion_factor)
    if not _is_measured_on_globe(crs, shapes):  # the grid's own unit makes a gap of "0.5 m" exactly that
        return unit
    scales = _scales(shapes, crs)
    return scales if np.isfinite(scales).all() else np.ones(2) if crs.is_geographic else unit


def _scales(shapes: np.ndarray, crs: CRS) -> np.ndarray:
    """The metres on the ellipsoid for a unit east and a unit north, in the middle of the shapes. NaN if unknown."""
    corners = shapely.bounds(shapes)[:, :2]
    if not len(corners := corners[np.isfinite(corners).all(axis=1)]):
        return np.full(2, np.nan)
    middle, size = np.median(corners, axis=0), 2.0**-13 if crs.is_geographic else 16.0
    probes = np.asarray(shapely.linestrings([[middle, middle + step] for step in size * np.eye(2)]))
    return np.asarray(_geodesic_lengths(probes, crs) / size)


def _is_measured_on_globe(crs: CRS, shapes: np.ndarray) -> bool:
    if not crs.is_projected:
        return bool(crs.is_geographic)
    scales = _scales(shapes[:: max(1, len(shapes) // 1000)], crs) / crs.axis_info[0].unit_conversion_factor
    return bool(np.isfinite(scales).all() and (abs(scales - 1) > _FAIR_SCALE_ERROR).any())


def _geodesic_lengths(lines: np.ndarray, crs: CRS) -> np.ndarray:
    parts, owner = shapely.get_parts(lines, return_index=True)
    xy, part = shapely.get_coordinates(parts, return_index=True)
    globe = crs.geodetic_crs
    assert globe is not None
    degrees = np.degrees(globe.axis_info[0].unit_conversion_factor)  # a few French systems count in grads
    lon, lat = degrees * np.array(Transformer.from_crs(crs, globe, always_xy=True).transform(xy[:, 0], xy[:, 1]))
    steps = globe.get_geod().inv(lon[:-1], lat[:-1], lon[1:], lat[1:])[2]  # type: ignore[union-attr]
    within = part[:-1] == part[1:]
    return np.bincount(owner[part[1:][within]], steps[within], len(lines))
