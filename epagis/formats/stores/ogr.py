"""One layer to or from a file, through pyogrio."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import pyarrow as pa
import pyogrio
import pyogrio.errors
import shapely

from epagis.errors import warn
from epagis.formats.library_warnings import without_warnings_of
from epagis.formats.stores import gdal
from epagis.formats.stores.arrow_tables import Fitted
from epagis.formats.stores.protocol import LayerInfo, Store, Stored
from epagis.formats.stores.restored_frames import as_frame
from epagis.formats.stores.shapes import as_wkb, without_measures

GDAL_ERRORS = (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, pa.ArrowException)
OUR_DOMAINS = "epagis_"  # how their names begin. They come from the schema, so they need not be read
_DOMAIN_KEY = b"GDAL:OGR:domain_name"
_SHAPES = "epagis geometry"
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
        with without_warnings_of("pyogrio", _HARMLESS):
            yield
    finally:
        pyogrio.set_gdal_config_options(before)


class OgrFile(Store):
    """Any file that GDAL reads."""

    location: Path

    def __init__(self, location: Path) -> None:
        self.location = location

    def layers(self) -> list[LayerInfo]:
        with quietly():
            listed = pyogrio.list_layers(gdal.literally(self.location))
        return [LayerInfo(name, self.location.absolute(), kind is not None) for name, kind in listed]

    def read(self, layer: LayerInfo) -> Stored:
        frame, names = read_layer(self.location, layer.name)
        try:
            domains = {field: gdal.read_domain(self.location, name) for field, name in names.items()}
        except OSError as error:
            warn(f"The codes of '{layer.name}' were read without their domain: {error}.")
            domains = {}
        return Stored(frame, {field: domain for field, domain in domains.items() if domain})

    def peek(self, layer: LayerInfo, count: int) -> pd.DataFrame:
        return read_layer(self.location, layer.name, max_features=count, batch_size=count)[0]

    def count(self, layer: LayerInfo) -> int:
        with quietly():
            return int(pyogrio.read_info(gdal.literally(self.location), layer=layer.name)["features"])


def read_layer(path: Path, layer: str | None, **options: Any) -> tuple[pd.DataFrame, dict[str, str]]:
    """A layer indexed by feature ID, and the name of the user's domain of each column that has one."""
    path = gdal.literally(path)
    with quietly():
        meta, table = pyogrio.read_arrow(path, layer=layer, return_fids=True, **options)
        for column in (column for column in table.columns if not pa.types.is_dictionary(column.type)):
            column.validate(full=True)  # text that is not UTF-8; a code outside its domain is no fault
        spatial = meta["geometry_type"] is not None
        attributes = table.select(range(1, table.num_columns - spatial))
        frame = as_frame(attributes).set_axis(pd.Index(table.column(0).to_numpy()))
        named = {field.name: (field.metadata or {}).get(_DOMAIN_KEY, b"").decode() for field in attributes.schema}
        domains = {field: name for field, name in named.items() if name and not name.startswith(OUR_DOMAINS)}
        if not spatial:
            return frame, domains
        try:
            shapes = shapely.from_wkb(table.column(-1).to_numpy(zero_copy_only=False), on_invalid="fix")
        except (NotImplementedError, shapely.errors.GEOSException):  # true curves, which only this path straightens
            shapes = shapely.from_wkb(pyogrio.raw.read(path, layer=layer, columns=[])[2], on_invalid="fix")
    frame = frame.rename(columns={"geometry": "geometry_1"})
    geometry = gpd.array.from_shapely(without_measures(shapes), crs=meta["crs"])
    return gpd.GeoDataFrame(frame, geometry=geometry), domains


def write_layer(fitted: Fitted, path: Path, driver: str, **options: Any) -> None:
    """Write a table in batches, so that a long one need not be in memory and Ctrl-C is heard.

    To keep `fitted.fids`, name their field in the layer option `FID`.
    """
    fields = [_described(field, fitted, driver) for field in fitted.attributes.schema]
    fids = [] if fitted.fids is None else [pa.array(fitted.fids, pa.int32() if driver == "OpenFileGDB" else pa.int64())]
    fields += [pa.field(options["layer_options"]["FID"], each.type) for each in fids]
    schema = pa.schema([*fields, *([pa.field(_SHAPES, pa.binary())] if fitted.shapes else [])])
    stopped_by: list[BaseException] = []

    def batches() -> Iterator[pa.RecordBatch]:
        try:
            done = 0
            for attributes, shapes in fitted.batches():
                size = len(attributes) if shapes is None else len(shapes)
                geometry = [] if shapes is None else [as_wkb(shapes, fitted.geometry_type or "")]
                columns = [*attributes.columns, *(each[done : done + size] for each in fids), *geometry]
                yield from pa.Table.from_arrays(columns, schema=schema).to_batches()
                done += size
        except GeneratorExit:
            raise
        except BaseException as error:  # GDAL would turn it into an error of its own
            stopped_by.append(error)

    try:
        with quietly(OGR_SQLITE_SYNCHRONOUS="OFF", OGR_SQLITE_JOURNAL="MEMORY"):
            pyogrio.write_arrow(
                pa.RecordBatchReader.from_batches(schema, batches()),
                gdal.literally(path),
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


def _described(field: pa.Field, fitted: Fitted, driver: str) -> pa.Field:
    if driver == "GPKG" and pa.types.is_timestamp(field.type):  # the standard has no time without a Z
        return field.with_type(pa.timestamp("ms", "UTC"))
    if driver == "OpenFileGDB" and field.name in fitted.domains:
        return field.with_metadata({_DOMAIN_KEY: fitted.domains[field.name].name})
    return field
