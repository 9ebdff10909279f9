"""Change some cells and features of a GeoPackage's layer."""

from collections.abc import Mapping

import pyarrow as pa
import shapely
from shapely.geometry.base import BaseGeometry

from epagis.formats.stores.changes import Change, FieldValues, NewFeature, by_features
from epagis.formats.stores.geopackage.database import NOW, Database, as_blob, quoted


def update(database: Database, name: str, change: Change) -> None:
    table, key = f"main.{quoted(name)}", quoted(database.key_of(name) or "rowid")
    if database.value("SELECT type FROM main.sqlite_master WHERE name = ? COLLATE NOCASE", name) != "table":
        raise OSError(f"{name} is a view, and only a table can be changed")
    _provide_fields(database, name, change.fields)
    for new in change.added:
        _add(database, name, new)
    for fids, columns in by_features(change.fields):
        statement = f"UPDATE {table} SET {', '.join(f'{quoted(field)} = ?' for field in columns)} WHERE {key} = ?"
        for batch in pa.table([*columns.values(), fids], [*columns, ""]).to_batches(10_000):
            database.executemany(statement, zip(*(column.to_pylist() for column in batch.columns), strict=True))
    for fid, shape in change.shapes.items():
        for column, blob in _shape_cell(database, name, shape).items():
            database.execute(f"UPDATE {table} SET {quoted(column)} = ? WHERE {key} = ?", [blob, fid])
    database.executemany(f"DELETE FROM {table} WHERE {key} = ?", [[int(fid)] for fid in change.removed])
    database.execute(f"UPDATE main.gpkg_contents SET last_change = {NOW} WHERE table_name = ?", [name])


def _provide_fields(database: Database, name: str, fields: Mapping[str, FieldValues]) -> None:
    types = {column.lower(): kind for column, kind in database.columns_of(name).items()}
    for field, cells in fields.items():
        fitting = ("TEXT",) if cells.is_text else ("REAL", "DOUBLE", "FLOAT")
        if cells.is_ours and not types.get(field.lower(), "").startswith(fitting):
            if field.lower() in types:
                database.execute(f"ALTER TABLE main.{quoted(name)} DROP COLUMN {quoted(field)}")
            database.execute(f"ALTER TABLE main.{quoted(name)} ADD COLUMN {quoted(field)} {fitting[0]}")


def _add(database: Database, name: str, new: NewFeature) -> None:
    row: dict[str, object] = {}
    if new.copy_of is not None:
        key = database.key_of(name) or "rowid"
        (row,) = database.rows(f"SELECT * FROM main.{quoted(name)} WHERE {quoted(key)} = ?", new.copy_of)
        query = 'SELECT i.name FROM pragma_index_list(?) AS l, pragma_index_info(l.name) AS i WHERE l."unique"'
        for unique in (key, *(column for (column,) in database.execute(query, [name]) if column)):
            row.pop(unique.lower(), None)
    given = new.values | _shape_cell(database, name, new.shape)
    database.insert(name, row | {field.lower(): value for field, value in given.items()})


def _shape_cell(database: Database, name: str, shape: BaseGeometry | None) -> dict[str, bytes | None]:
    """The cell for a shape, if the layer has shapes. The layer's extent grows to hold it."""
    if not database.shapes_of(name):
        return {}
    (layer,) = database.rows("SELECT * FROM main.gpkg_geometry_columns WHERE table_name = ?", name)
    if shape is not None and not shape.is_empty:
        database.execute(
            "UPDATE main.gpkg_contents SET min_x = min(min_x, ?), min_y = min(min_y, ?), max_x = max(max_x, ?),"
            " max_y = max(max_y, ?) WHERE table_name = ?",
            [*shape.bounds, name],
        )
        if layer["m"] == 1 and not shapely.has_m(shape):
            database.execute("UPDATE main.gpkg_geometry_columns SET m = 2 WHERE table_name = ?", [name])
    return {layer["column_name"]: as_blob(shape, layer["srs_id"])}
