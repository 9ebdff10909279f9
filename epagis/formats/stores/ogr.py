"""One layer to or from a file, through pyogrio."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyogrio
import pyogrio.errors
import shapely

from epagis.formats.stores.fitting import DOMAIN_KEY, Fitted
from epagis.formats.stores.restoring import as_frame

GDAL_ERRORS = (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, pa.ArrowException)
_SHAPES = "epagis geometry"
_MULTI = {
    "MultiPoint": shapely.MultiPoint,
    "MultiLineString": shapely.MultiLineString,
    "MultiPolygon": shapely.MultiPolygon,
}
_HARMLESS = "|".join(
    [
        "'crs' was not provided",
        "Measured .M. geometry",
        ".*will be written as a",
        ".*not successfully written",  # such numbers are written again, exactly
        ".*Non-conformant content",
        ".*may only be partially supported",
        "Several features with id",
    ]
)


@contextmanager
def quietly(**config: str) -> Iterator[None]:
    """Hold back GDAL's remarks on what epagis has dealt with, and set its options for a while."""
    before = {name: pyogrio.get_gdal_config_option(name) for name in config}
    pyogrio.set_gdal_config_options(config)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", _HARMLESS)
            yield
    finally:
        pyogrio.set_gdal_config_options(before)


def read_layer(path: Path, layer: str | None, **options: Any) -> tuple[pd.DataFrame, dict[str, str]]:
    """A layer indexed by feature ID, and the name of the coded-value domain of each column that has one."""
    with quietly():
        meta, table = pyogrio.read_arrow(path, layer=layer, return_fids=True, **options)
        for column in (column for column in table.columns if not pa.types.is_dictionary(column.type)):
            column.validate(full=True)  # text that is not UTF-8; a code outside its domain is no fault
        spatial = meta["geometry_type"] is not None
        attributes = table.select(range(1, table.num_columns - spatial))
        frame = as_frame(attributes).set_axis(pd.Index(table.column(0).to_numpy()))
        domains = {
            f.name: f.metadata[DOMAIN_KEY].decode() for f in attributes.schema if DOMAIN_KEY in (f.metadata or {})
        }
        if not spatial:
            return frame, domains
        try:
            shapes = shapely.from_wkb(table.column(-1).to_numpy(zero_copy_only=False), on_invalid="fix")
        except (NotImplementedError, shapely.errors.GEOSException):  # true curves, which only this path straightens
            shapes = shapely.from_wkb(pyogrio.raw.read(path, layer=layer, columns=[])[2], on_invalid="fix")
    if (measured := shapely.has_m(shapes)).any():  # distances along a route, which no other format of ours keeps
        kept = shapes[measured]
        shapes[measured] = np.where(shapely.has_z(kept), shapely.force_3d(kept), shapely.force_2d(kept))
    frame = frame.rename(columns={"geometry": "geometry_1"})
    return gpd.GeoDataFrame(frame, geometry=gpd.array.from_shapely(shapes, crs=meta["crs"])), domains


def write_layer(fitted: Fitted, path: Path, driver: str, **options: Any) -> None:
    """Write a table in batches, so that a long one need not be in memory and Ctrl-C is heard."""
    schema = fitted.attributes.schema
    if fitted.shapes:
        schema = schema.append(pa.field(_SHAPES, pa.binary()))
    stopped_by: list[BaseException] = []

    def batches() -> Iterator[pa.RecordBatch]:
        try:
            for attributes, shapes in fitted.batches():
                geometry = [] if shapes is None else [_as_wkb(shapes, fitted.geometry_type or "")]
                yield from pa.Table.from_arrays([*attributes.columns, *geometry], schema=schema).to_batches()
        except GeneratorExit:
            raise
        except BaseException as error:  # GDAL would turn it into an error of its own
            stopped_by.append(error)

    try:
        with quietly(OGR_SQLITE_SYNCHRONOUS="OFF", OGR_SQLITE_JOURNAL="MEMORY"):
            pyogrio.write_arrow(
                pa.RecordBatchReader.from_batches(schema, batches()),
                path,
                layer=fitted.name,
                driver=driver,
                geometry_name=_SHAPES if fitted.shapes else None,
                geometry_type=fitted.geometry_type,
                crs=fitted.crs and fitted.crs.to_wkt(),
                **options,
            )
    except (*GDAL_ERRORS, RuntimeError) as error:
        raise OSError(f"in the layer {fitted.name}, {error}") from error
    if stopped_by:
        raise stopped_by[0]


def _as_wkb(shapes: np.ndarray, geometry_type: str) -> pa.Array:
    if multi := _MULTI.get(geometry_type.removesuffix(" Z")):
        shapes = np.array(
            [s if s is None or s.is_empty or isinstance(s, multi) else multi([s]) for s in shapes], object
        )
    return pa.array(shapely.to_wkb(shapes, flavor="iso"), pa.binary())
