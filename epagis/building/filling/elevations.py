"""Elevations from a raster, or from the Z of the geometry. Where there is none, the answer is NaN and never 0."""

import os
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from epagis.errors import DataError, import_extra, warn
from epagis.formats.library_warnings import without_warnings_of
from epagis.model.amounts import metres, size_of
from epagis.model.plane import SAME_PLACE, Plane, as_points, in_crs_of
from epagis.model.shapes import point_coordinates
from epagis.model.units import Quantity

_TILE = 1024  # cells a side that are read at once, so that a raster of any size fits in memory
_ON_EARTH = (-500.0, 9000.0)  # metres; anything else is a no-data value that the file does not declare


def elevations_from_raster(
    points: gpd.GeoDataFrame, raster: str | os.PathLike[str], *, unit: str | None = None, to: str = "m", band: int = 1
) -> pd.Series:
    """The ground's elevation at points, interpolated between the four nearest cells of a raster.

    Parameters
    ----------
    points
        Points in any CRS.
    raster
        A GeoTIFF, or any raster that GDAL reads, in any CRS. This needs the extra ``raster``.
    unit
        The unit of the raster's values, such as ``"ft"``. It may be left out if the raster states it.
    to
        The unit of the result.
    band
        The band, counted from 1.

    Returns
    -------
    pandas.Series
        NaN for a point that is off the raster, or on a cell with no data.

    Raises
    ------
    DataError
        The raster cannot be read, or neither it nor `unit` says what its heights are in.

    Examples
    --------
    >>> import geopandas as gpd
    >>> hydrants = gpd.read_file("assets.gpkg", layer="wHydrant")
    >>> int(epagis.steps.elevations_from_raster(hydrants, "dem.tif").count())
    85
    """
    rasterio, path = import_extra("rasterio", "raster", "Reading elevations from a raster"), Path(raster)
    if not path.exists():
        raise DataError(f"'{path}' does not exist. Check its name, and the folder that you are in.")
    try:
        with without_warnings_of("rasterio"):
            dataset = rasterio.open(path)
        with dataset:
            if not 1 <= band <= dataset.count:
                raise DataError(f"'{path.name}' has no band {band}; it has {dataset.count}.")
            size = size_of(unit, Quantity.LENGTH) if unit else _stated_unit(dataset, band, path)
            heights = _interpolated(dataset, band, size, _cell_coordinates(points, dataset, path))
    except (rasterio.errors.RasterioError, ProjError) as error:
        raise DataError(f"Cannot read the raster '{path.name}': {error}. Check that it opens in QGIS.") from error
    return pd.Series(heights / size_of(to, Quantity.LENGTH), points.index, name="elevation")


def _stated_unit(dataset: Any, band: int, path: Path) -> float:
    if stated := dataset.units[band - 1]:
        return size_of(stated, Quantity.LENGTH)
    axes = CRS.from_user_input(dataset.crs).axis_info if dataset.crs else []
    if len(axes) < 3:
        raise DataError(
            f'\'{path.name}\' does not say what unit its heights are in. Add unit = "m" or unit = "ft".',
            code="no-units",
        )
    return axes[2].unit_conversion_factor


def _cell_coordinates(points: gpd.GeoDataFrame, dataset: Any, path: Path) -> np.ndarray:
    """Row and column of each point, counted from the raster's corner."""
    x, y = point_coordinates(points.geometry.to_numpy()).T
    if dataset.crs and points.crs and not points.crs.is_engineering:
        x, y = Transformer.from_crs(points.crs, CRS.from_user_input(dataset.crs), always_xy=True).transform(x, y)
    elif dataset.crs or (points.crs and not points.crs.is_engineering):
        message = f"'{path.name}' or the network has no CRS, so they were taken to share their coordinates."
        warn(message)
    a, b, c, d, e, f = (~dataset.transform)[:6]
    with np.errstate(invalid="ignore"):
        return np.column_stack([d * x + e * y + f, a * x + b * y + c])


def _interpolated(dataset: Any, band: int, size: float, cells: np.ndarray) -> np.ndarray:
    """Heights in metres. Next to cells with no data, the others share the weight."""
    heights, shape = np.full(len(cells), np.nan), np.array(dataset.shape)
    inside = np.flatnonzero(((cells >= 0) & (cells <= shape)).all(axis=1))
    tiles = (cells[inside] // _TILE).astype(int) @ [shape[1], 1]
    for chosen in pd.Series(inside).groupby(tiles).indices.values():
        rows = inside[chosen]
        centred = (cells[rows] - 0.5).clip(0, shape - 1)
        low = centred.astype(int)
        high, share = np.minimum(low + 1, shape - 1), centred - low
        first, last = low.min(axis=0), high.max(axis=0)
        window = tuple(zip(first.tolist(), (last + 1).tolist(), strict=True))
        block = dataset.read(band, window=window, masked=True).astype(float).filled(np.nan)
        block = (block * dataset.scales[band - 1] + dataset.offsets[band - 1]) * size
        block[~((block > _ON_EARTH[0]) & (block < _ON_EARTH[1]))] = np.nan

        sides = np.stack([low, high]) - first
        values = block[sides[:, None, :, 0], sides[None, :, :, 1]]
        weights = np.stack([1 - share, share])
        weights = weights[:, None, :, 0] * weights[None, :, :, 1] * np.isfinite(values)
        own = np.isfinite(block[tuple((np.minimum(cells[rows].astype(int), shape - 1) - first).T)])
        heights[rows[own]] = (np.nan_to_num(values) * weights).sum(axis=(0, 1))[own] / weights.sum(axis=(0, 1))[own]
    return heights


def elevations_from_z(points: gpd.GeoDataFrame, features: gpd.GeoDataFrame, *, reach: str | float = 1.0) -> pd.Series:
    """The Z of the nearest line or point of a layer, interpolated along the line.

    Parameters
    ----------
    points
        Points in any CRS.
    features
        Lines or points with Z. A Z of exactly 0 counts as none, since a GIS puts that where nothing was surveyed.
    reach
        How far from a point a feature may be, such as ``"3 ft"``, or a number of metres.

    Returns
    -------
    pandas.Series
        Elevations in the unit of Z, and NaN where nothing with a Z is within reach.

    Raises
    ------
    DataError
        The reach cannot be read.

    Examples
    --------
    >>> import geopandas as gpd
    >>> from shapely import LineString, Point
    >>> main = gpd.GeoDataFrame(geometry=[LineString([(0, 0, 10), (100, 0, 20)])])
    >>> epagis.steps.elevations_from_z(gpd.GeoDataFrame(geometry=[Point(25, 0)]), main).tolist()
    [12.5]
    """
    plane = Plane.of(features)
    parts = shapely.get_parts(features.geometry.to_numpy())
    xyz, owner = shapely.get_coordinates(parts, include_z=True, return_index=True)
    xy, z = plane.coordinates(xyz[:, :2]), xyz[:, 2]
    known = np.isfinite(xyz).all(axis=1) & (z != 0) & (abs(z) < 1e5)
    # Each stretch between two known vertices is a candidate, and so is each known vertex on its own.
    spans = np.flatnonzero(known[:-1] & known[1:] & (owner[:-1] == owner[1:]))
    alone = np.setdiff1d(np.flatnonzero(known), np.r_[spans, spans + 1])
    first, second = np.r_[spans, alone], np.r_[spans + 1, alone]
    shapes = np.r_[shapely.linestrings(np.stack([xy[spans], xy[spans + 1]], axis=1)), shapely.points(xy[alone])]

    spots = plane.coordinates(point_coordinates(in_crs_of(points, features).geometry.to_numpy()))
    limit = max(metres(reach), SAME_PLACE)
    point, found = shapely.STRtree(shapes).query_nearest(as_points(spots), max_distance=limit)
    first, second = first[found], second[found]
    along, offset = xy[second] - xy[first], spots[point] - xy[first]
    share = ((along * offset).sum(axis=1) / np.maximum((along**2).sum(axis=1), 1e-12)).clip(0, 1)
    heights = pd.Series(z[first] + share * (z[second] - z[first])).groupby(point).mean()
    return heights.reindex(range(len(points))).set_axis(points.index).rename("elevation")
