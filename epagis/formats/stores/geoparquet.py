"""GeoParquet 1.1: a folder with a file for each table, or one file of another program's."""

import json
from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager
from functools import cached_property
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import shapely
from pyproj import CRS

from epagis.formats.stores import kind_of, loose_files
from epagis.formats.stores.arrow_tables import Fitted, Limits
from epagis.formats.stores.changes import Change
from epagis.formats.stores.loose_files import FileEditor, Stamps, file_of
from epagis.formats.stores.protocol import LayerInfo, Store, Stored, Transaction
from epagis.formats.stores.restored_frames import as_frame
from epagis.formats.stores.shapes import as_wkb, without_measures

_ENDINGS = (".parquet", ".geoparquet")
_DEFAULT_CRS = "OGC:CRS84"  # of a file that does not mention one. A file with none says null


class GeoParquet(Store):
    """A feature's ID is the number of its row."""

    location: Path
    limits, can_update = Limits(reserved=frozenset({"geometry"})), True

    def __init__(self, location: Path) -> None:
        self.location = location

    @cached_property
    def _layers(self) -> list[LayerInfo]:
        path = self.location.absolute()
        entries = sorted(path.iterdir()) if path.is_dir() else [path]
        files = [e for e in entries if e.is_file() and kind_of(e) == "geoparquet" and not e.name.startswith(".")]
        return [LayerInfo(file.stem, file, bool(_geo(pq.read_schema(file)))) for file in files]

    def layers(self) -> list[LayerInfo]:
        return self._layers

    def count(self, layer: LayerInfo) -> int:
        return int(pq.read_metadata(layer.file).num_rows)

    def read(self, layer: LayerInfo) -> Stored:
        table = _read(file_of(layer))
        geo = _geo(table.schema)
        columns = geo.get("columns", {})
        hidden = {geo.get("primary_column"), "__index_level_0__", *map(_box_column, columns.values())}
        plain = {name: _plain(table[name]) for name in table.column_names if name not in hidden}
        frame = as_frame(pa.table(plain), zoned=True).reindex(range(len(table)))
        if not geo:
            return Stored(frame, {})
        primary = geo["primary_column"]
        if columns[primary]["encoding"].upper() == "WKB":
            shapes = shapely.from_wkb(table[primary].to_numpy(zero_copy_only=False), on_invalid="fix")
        else:
            shapes = gpd.read_parquet(file_of(layer), columns=[primary]).geometry.to_numpy()
        crs = columns[primary].get("crs", _DEFAULT_CRS)
        geometry = gpd.array.from_shapely(without_measures(shapes), crs=crs and CRS.from_user_input(crs))
        return Stored(gpd.GeoDataFrame(frame.rename(columns={"geometry": "geometry_1"}), geometry=geometry), {})

    @cached_property
    def _stamps(self) -> Stamps:
        return Stamps(self._layers, _ENDINGS)

    def stamp(self, name: str) -> object:
        return self._stamps.of(name)

    def refuse_if_busy(self, layers: Collection[LayerInfo]) -> None:
        loose_files.refuse_if_busy(layers, _ENDINGS)

    def qgis_source(self, name: str, *, relative: bool = False) -> tuple[str, str]:
        file = next((file_of(each) for each in self._layers if each.name == name), self.location / f"{name}.parquet")
        return "ogr", f"./{file.name}" if relative else str(file.absolute())

    def transaction(self) -> AbstractContextManager[Transaction]:
        folder = self.location.absolute()
        return _Editor(folder, folder, self._stamps).committing()


class _Editor(FileEditor):
    def write(self, table: Fitted, replaced: LayerInfo | None) -> None:
        schema = table.attributes.schema
        if table.shapes:
            column = {"encoding": "WKB", "crs": table.crs and table.crs.to_json_dict()}
            column |= _extent(table.table.frame.geometry.to_numpy())  # a series repeats its shapes
            geo = {"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": column}}
            schema = schema.append(pa.field("geometry", pa.binary())).with_metadata({"geo": json.dumps(geo)})
        with pq.ParquetWriter(self.new_file(table.name, ".parquet", replaced), schema) as writer:
            for attributes, shapes in table.batches():
                geometry = [] if shapes is None else [as_wkb(shapes, "")]
                writer.write_table(pa.Table.from_arrays([*attributes.columns, *geometry], schema=schema))

    def update(self, layer: LayerInfo, change: Change) -> None:
        self.touch(layer)
        table = _read(file_of(layer))
        count, metadata = len(table), dict(table.schema.metadata or {})
        metadata.pop(b"pandas", None)  # it would describe the old rows and columns
        table = table.take(pa.array([*range(count), *(new.copy_of for new in change.added)], pa.int64()))
        for name, cells in change.fields.items():
            given = {count + i: new.values[name] for i, new in enumerate(change.added) if name in new.values}
            values = pa.concat_arrays([cells.values, pa.array(given.values(), cells.values.type)])
            table = _with_cells(table, name, [*cells.fids.tolist(), *given], values, anew=cells.is_ours)
        if change.changes_shapes and (geo := _geo(table.schema)):
            shapes = change.shapes | {count + i: new.shape for i, new in enumerate(change.added)}
            table, metadata[b"geo"] = _with_shapes(table, geo, shapes)
        kept = np.delete(np.arange(len(table)), np.array(change.removed, int))
        pq.write_table(table.take(kept).replace_schema_metadata(metadata), self.staged(file_of(layer)))


def _read(file: Path) -> pa.Table:
    with pq.ParquetFile(file) as opened:  # closed at once, as an open file counts as busy
        return opened.read()


def _geo(schema: pa.Schema) -> dict[str, Any]:
    return dict(json.loads((schema.metadata or {}).get(b"geo", "{}")))


def _box_column(column: Mapping[str, Any]) -> str | None:
    """The column of bounding boxes that some programs add to speed up searches."""
    return next(iter(column.get("covering", {}).get("bbox", {}).get("xmin", ())), None)


def _plain(values: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_dictionary(values.type):
        return values.cast(values.type.value_type)
    if pa.types.is_decimal(values.type):
        is_whole = values.type.scale == 0 and values.type.precision <= 18
        return values.cast(pa.int64()) if is_whole else values.cast(pa.string()).cast(pa.float64())
    return values.cast(pa.float64()) if pa.types.is_floating(values.type) else values


def _extent(shapes: np.ndarray) -> dict[str, Any]:
    _, first = np.unique(2 * shapely.get_type_id(shapes) + shapely.has_z(shapes), return_index=True)
    types = [shape.geom_type + (" Z" if shape.has_z else "") for shape in shapes[first] if shape is not None]
    boxes = shapely.bounds(shapes)
    boxes = boxes[np.isfinite(boxes).all(axis=1)]
    box = {"bbox": [*boxes[:, :2].min(axis=0).tolist(), *boxes[:, 2:].max(axis=0).tolist()]} if len(boxes) else {}
    return {"geometry_types": types, **box}


def _with_cells(table: pa.Table, name: str, rows: list[int], values: pa.Array, *, anew: bool = False) -> pa.Table:
    old = pa.nulls(len(table), values.type) if anew else table[name].combine_chunks()
    if pa.types.is_dictionary(old.type) or pa.types.is_null(old.type):
        old = old.cast(values.type)
    picks = np.arange(len(table))
    picks[rows] = len(table) + np.arange(len(rows))
    try:
        column = pa.concat_arrays([old, values.cast(old.type)]).take(picks)
    except pa.ArrowException as error:
        raise OSError(f"in the field {name}, {error}") from error
    if name not in table.column_names:
        return table.append_column(name, column)
    field = table.schema.field(name).with_type(column.type).with_nullable(True)
    return table.set_column(table.column_names.index(name), field, column)


def _with_shapes(table: pa.Table, geo: dict[str, Any], shapes: Mapping[int, Any]) -> tuple[pa.Table, bytes]:
    name, new = geo["primary_column"], np.array(list(shapes.values()), object)
    column = geo["columns"][name]
    if column["encoding"].upper() != "WKB":
        raise OSError("epagis changes shapes only in GeoParquet that is encoded as WKB")
    table = _with_cells(table, name, list(shapes), as_wkb(new, ""))
    if boxes := _box_column(column):
        corners = [dict(zip(("xmin", "ymin", "xmax", "ymax"), box, strict=True)) for box in shapely.bounds(new)]
        table = _with_cells(table, boxes, list(shapes), pa.array(corners, table[boxes].type))
    column.pop("bbox", None)
    column |= _extent(shapely.from_wkb(table[name].to_numpy(zero_copy_only=False), on_invalid="fix"))
    return table, json.dumps(geo).encode()
