"""CAD drawings and KML files, in which shapes of every kind lie together, sorted only by layer or folder.

They are given as four layers, one for each kind of shape. A field names each feature's CAD layer or its folder.
"""

from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely

from epagis.formats.drawings import dxf, kml
from epagis.formats.readings import current_readings
from epagis.formats.sources import reading

POINTS, LINES, AREAS, TEXTS = DRAWING_LAYERS = ("all points", "all lines", "all areas", "all texts")
GROUP_FIELDS = {".dxf": dxf.LAYER, ".kml": kml.FOLDER, ".kmz": kml.FOLDER}


def read_drawing(path: Path) -> dict[str, gpd.GeoDataFrame]:
    """The four layers, indexed by each feature's number in the file. Do not change the frames."""
    with reading(path):
        return current_readings().once(path.absolute(), lambda: _by_shape(path))


def _by_shape(path: Path) -> dict[str, gpd.GeoDataFrame]:
    shapes, texts = dxf.read_dxf(path) if path.suffix.lower() == ".dxf" else (kml.read_kml(path), None)
    drawn = shapes.geometry.to_numpy()
    heights, owner = shapely.get_coordinates(drawn, include_z=True, return_index=True)
    is_flat = np.bincount(owner, np.nan_to_num(heights[:, 2]) != 0, len(drawn)) == 0  # 0 is how both say "no height"
    shapes = shapes.set_geometry(gpd.array.from_shapely(np.where(is_flat, shapely.force_2d(drawn), drawn), shapes.crs))
    dimensions = shapely.get_dimensions(drawn)
    layers = {name: shapes[dimensions == dimension] for dimension, name in enumerate((POINTS, LINES, AREAS))}
    return layers | {TEXTS: shapes.iloc[:0] if texts is None else texts}
