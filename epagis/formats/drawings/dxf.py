"""A DXF drawing as assets: a symbol is a point, and not the strokes that it is drawn with."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.errors import some_of, warn
from epagis.formats.stores import ogr
from epagis.model.cells import TEXT, as_text

LAYER = "Layer"
_KEPT = (LAYER, "BlockName", "Linetype", "EntityHandle", "Text")
_DECORATION = "Dimension|Leader|Hatch|Wipeout|Solid|Trace"
_LARGEST_SYMBOL = 0.1  # of the drawing's width
_CIRCLE_VERTICES = 16


def read_dxf(path: Path) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """The shapes of the model space, and its texts. A closed line is given twice: as a line and as an area."""
    with ogr.quietly(DXF_INLINE_BLOCKS="FALSE"):
        entities, blocks = (gpd.GeoDataFrame(ogr.read_layer(path, name)[0]) for name in ("entities", "blocks"))
    is_decoration = as_text(entities["SubClasses"]).str.contains(_DECORATION, na=False)
    entities = entities[~is_decoration & ~entities["PaperSpace"].fillna(False).astype(bool)]
    _warn_of_large_blocks(path, entities, blocks)
    attributes = _attributes(entities["BlockAttributes"]).rename(columns={name: f"{name}_1" for name in _KEPT})
    fields = entities[list(_KEPT)].join(attributes)
    frame = gpd.GeoDataFrame(fields, geometry=entities.geometry)
    is_text = frame["Text"].notna() & frame["BlockName"].isna()
    texts, frame = frame[is_text], frame[~is_text].drop(columns="Text")

    shapes = frame.geometry.to_numpy().copy()
    is_ring = (shapely.get_type_id(shapes) == 1) & shapely.is_closed(shapes) & (shapely.get_num_points(shapes) > 3)
    circles = np.flatnonzero(is_ring)[_are_circles(shapes[is_ring])]
    shapes[circles], is_ring[circles] = shapely.centroid(shapes[circles]), False
    xy, ring = shapely.get_coordinates(shapes[is_ring], return_index=True)
    areas = np.asarray(shapely.polygons(shapely.linearrings(xy, indices=ring)) if len(xy) else [], object)
    return gpd.GeoDataFrame(pd.concat([frame.set_geometry(shapes), frame[is_ring].set_geometry(areas)])), texts


def _attributes(listed: pd.Series) -> pd.DataFrame:
    """A field for each attribute of the blocks. GDAL gives each as its tag, a space and its value."""
    rows = {row: dict(pair.partition(" ")[::2] for pair in pairs) for row, pairs in listed.dropna().items()}
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), dtype="int64"), dtype=TEXT)


def _are_circles(rings: np.ndarray) -> np.ndarray:
    """GDAL gives a circle as a ring of many vertices."""
    roundness = 4 * np.pi * shapely.area(shapely.convex_hull(rings)) / np.maximum(shapely.length(rings), 1e-30) ** 2
    return np.asarray((shapely.get_num_points(rings) > _CIRCLE_VERTICES) & (roundness > 0.995))


def _warn_of_large_blocks(path: Path, entities: gpd.GeoDataFrame, blocks: gpd.GeoDataFrame) -> None:
    """A whole network may be pasted into a drawing as one block."""
    placed = entities[entities["BlockName"].notna()]
    strokes = blocks[blocks["Block"].isin(placed["BlockName"]) & (shapely.length(blocks.geometry.to_numpy()) > 0)]
    scales = placed["BlockScale"].map(lambda scale: abs(scale[0])).groupby(placed["BlockName"]).max()
    limit = _LARGEST_SYMBOL * _width(entities)
    large = [name for name, block in strokes.groupby("Block") if _width(block) * scales[name] > limit]
    if large:
        warn(
            f"In '{path.name}', the blocks {some_of(large)} are too large to be symbols, but each is read as one "
            "point. If they hold mains, explode them in your CAD program."
        )


def _width(frame: pd.DataFrame) -> float:
    left, bottom, right, top = shapely.total_bounds(frame["geometry"].to_numpy()) if len(frame) else np.zeros(4)
    return float(max(right - left, top - bottom))
