"""GeoPackage 1.2. GDAL's default, 1.4, draws warnings from QGIS 3.22."""

import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np
import pyarrow as pa

from epagis.atomic import replacing
from epagis.errors import EpagisError
from epagis.formats.stores import gdal, ogr
from epagis.formats.stores.fitting import Fitted, Fitter, Limits, Table
from epagis.formats.stores.styles import is_ours, sealed

LIMITS = Limits(reserved=frozenset({"fid", "geom", "geometry"}))
_STYLE_COLUMNS = {
    "f_table_catalog": "TEXT(256)",
    "f_table_schema": "TEXT(256)",
    "f_table_name": "TEXT(256)",
    "f_geometry_column": "TEXT(256)",
    "styleName": "TEXT(30)",
    "styleQML": "TEXT",
    "styleSLD": "TEXT",
    "useAsDefault": "BOOLEAN",
    "description": "TEXT",
    "owner": "TEXT(30)",
    "ui": "TEXT(30)",
    "update_time": "DATETIME DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ','now'))",
}


def write(tables: list[Table], path: Path) -> None:
    """Write a new GeoPackage. Styles that a user saved in the one it replaces are carried over."""
    with replacing(path) as scratch:
        refuse_if_open(path)
        styles = {}
        for fitted in gdal.with_domains(tables, Fitter(LIMITS), scratch):
            write_layer(fitted, scratch)
            styles[fitted.name] = fitted.table.styles(fitted.field_names)
        with editing(scratch) as database:
            _insert_styles(database, [row for row in _users_styles(path) if row["f_table_name"] in styles])
            for layer, ours in styles.items():
                add_styles(database, layer, ours)


def write_layer(fitted: Fitted, path: Path) -> None:
    # A series repeats each shape at every time, so a spatial index would cost much and find little.
    indexed = fitted.shapes and fitted.table.further_rows is None
    options = {"SPATIAL_INDEX": "YES" if indexed else "NO"}
    ogr.write_layer(fitted, path, "GPKG", dataset_options={"VERSION": "1.2"}, layer_options=options)


def refuse_if_open(path: Path) -> None:
    """Replacing a database under a program that is using it would lose that program's edits, or corrupt it."""
    if not path.is_file():
        return
    locked = False
    try:  # this also clears a journal that a crash left behind
        with closing(sqlite3.connect(path, timeout=1, isolation_level=None)) as database:
            database.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        locked = error.sqlite_errorcode == sqlite3.SQLITE_BUSY
    # QGIS keeps a write-ahead log, which lasts until the last program has closed the file.
    if locked or Path(f"{path.resolve()}-wal").exists():
        raise EpagisError(
            f"'{path}' is open in QGIS or another program. Nothing was changed. "
            "Close it there, or write to another file."
        )


@contextmanager
def editing(path: Path) -> Iterator[sqlite3.Connection]:
    """A connection to a scratch GeoPackage, committed if the block succeeds."""
    try:
        with closing(sqlite3.connect(path)) as database, database:
            database.execute("PRAGMA synchronous = OFF")
            # The spatial index's triggers name these. They are called only when a geometry or an ID changes.
            for function in ("ST_IsEmpty", "ST_MinX", "ST_MaxX", "ST_MinY", "ST_MaxY"):
                database.create_function(function, 1, lambda shape: None)
            yield database
    except sqlite3.Error as error:
        raise OSError(str(error)) from error


def set_fields(database: sqlite3.Connection, layer: str, columns: Mapping[str, pa.Array], fids: np.ndarray) -> None:
    """Fill the fields in `columns` for the features `fids`, adding those that the layer lacks."""
    table = _quoted(layer)
    described = database.execute(f"PRAGMA table_info({table})").fetchall()
    types = {name.lower(): kind.upper() for _, name, kind, *_ in described}
    key = next((_quoted(name) for _, name, *_, is_key in described if is_key), "rowid")
    for name, values in columns.items():
        fitting = ("TEXT",) if pa.types.is_large_string(values.type) else ("REAL", "DOUBLE", "FLOAT")
        if types.get(name.lower()) not in (None, *fitting):
            database.execute(f"ALTER TABLE {table} DROP COLUMN {_quoted(name)}")
        if types.get(name.lower()) not in fitting:
            database.execute(f"ALTER TABLE {table} ADD COLUMN {_quoted(name)} {fitting[0]}")
    update = f"UPDATE {table} SET {', '.join(f'{_quoted(name)} = ?' for name in columns)} WHERE {key} = ?"
    for batch in pa.table([*columns.values(), fids], [*columns, ""]).to_batches(10_000):
        database.executemany(update, zip(*(column.to_pylist() for column in batch.columns), strict=True))
    database.execute(
        "UPDATE gpkg_contents SET last_change = strftime('%Y-%m-%dT%H:%M:%fZ','now') WHERE table_name = ?", [layer]
    )


def add_styles(database: sqlite3.Connection, layer: str, styles: list) -> None:
    """Give a layer our styles, in place of our earlier ones. A layer that the user has styled is left alone."""
    saved = [row for row in _styles(database) if row["f_table_name"] == layer]
    if not styles or not all(is_ours(row["styleQML"]) for row in saved):
        return
    if saved:
        database.execute("DELETE FROM layer_styles WHERE f_table_name = ?", [layer])
    shapes = database.execute("SELECT column_name FROM gpkg_geometry_columns WHERE table_name = ?", [layer]).fetchone()
    place = {
        "f_table_catalog": "",
        "f_table_schema": "",
        "f_table_name": layer,
        "f_geometry_column": (shapes or [""])[0],
    }
    rows = [
        place
        | {"styleName": s.name, "styleQML": sealed(s.qml), "useAsDefault": s.default, "description": s.description}
        for s in styles
    ]
    _insert_styles(database, rows)


def _styles(database: sqlite3.Connection) -> list[dict]:
    if not database.execute("SELECT 1 FROM sqlite_master WHERE name = 'layer_styles'").fetchone():
        return []
    rows = database.execute("SELECT * FROM layer_styles")
    names = {name.lower(): name for name in _STYLE_COLUMNS}
    return [
        {names.get(column[0].lower()): value for column, value in zip(rows.description, row, strict=True)}
        for row in rows
    ]


def _users_styles(path: Path) -> list[dict]:
    if path.is_file():
        with suppress(sqlite3.Error), closing(sqlite3.connect(path)) as database:
            rows = [row | {"f_geometry_column": "geom"} for row in _styles(database)]
            return [row for row in rows if not is_ours(row["styleQML"])]
    return []


def _insert_styles(database: sqlite3.Connection, rows: Iterable[dict]) -> None:
    for row in rows:
        definitions = ", ".join(f"{name} {kind}" for name, kind in _STYLE_COLUMNS.items())
        database.execute(
            f"CREATE TABLE IF NOT EXISTS layer_styles (id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, {definitions})"
        )
        database.execute(
            "INSERT OR IGNORE INTO gpkg_contents (table_name, data_type, identifier, srs_id) "
            "VALUES ('layer_styles', 'attributes', 'layer_styles', 0)"
        )
        present = {name.lower() for _, name, *_ in database.execute("PRAGMA table_info(layer_styles)")}
        names = [name for name in _STYLE_COLUMNS if name in row and name.lower() in present]
        marks = ", ".join(f":{name}" for name in names)
        database.execute(f"INSERT INTO layer_styles ({', '.join(names)}) VALUES ({marks})", {n: row[n] for n in names})


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
