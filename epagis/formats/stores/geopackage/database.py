"""A connection to a GeoPackage as the SQLite database that it is."""

import re
import sqlite3
import struct
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry

NOW = "strftime('%Y-%m-%dT%H:%M:%fZ','now')"
_PATIENCE = 3  # seconds for another program to finish saving
_STANDARD_TRIGGER = re.compile(
    r"rtree_|gpkg_|trigger_(insert|delete)_feature_count_|.*_(zoom|tile_\w+)_(insert|update)$"
)
_ENVELOPE_BYTES = (0, 32, 48, 48, 64)
_EMPTY = 0x10


class IsLocked(Exception):
    """Another program is writing."""


class Database(sqlite3.Connection):
    def value(self, query: str, *arguments: object) -> Any:
        """The first cell of the answer, or None."""
        row = self.execute(query, arguments).fetchone()
        return row and row[0]

    def has(self, table: str, schema: str = "main") -> bool:
        return bool(self.value(f"SELECT 1 FROM {schema}.sqlite_master WHERE name = ? COLLATE NOCASE", table))

    def columns_of(self, table: str, schema: str = "main") -> dict[str, str]:
        """The declared type of each column."""
        return dict(self.execute("SELECT name, upper(type) FROM pragma_table_info(?, ?)", [table, schema]))

    def key_of(self, table: str) -> str | None:
        query = "SELECT name FROM pragma_table_info(?, 'main') WHERE pk AND upper(type) = 'INTEGER'"
        key: str | None = self.value(query, table)
        return key

    def shapes_of(self, table: str) -> str | None:
        query = "SELECT column_name FROM main.gpkg_geometry_columns WHERE table_name = ?"
        return self.value(query, table) if self.has("gpkg_geometry_columns") else None

    def insert(self, table: str, row: Mapping[str, object]) -> None:
        """Insert those of the row's cells that the table has columns for."""
        present = {name.lower() for name in self.columns_of(table)}
        cells = {name: value for name, value in row.items() if name.lower() in present}
        names, marks = ", ".join(map(quoted, cells)), ", ".join("?" * len(cells))
        self.execute(f"INSERT INTO main.{quoted(table)} ({names}) VALUES ({marks})", list(cells.values()))

    def rows(self, query: str, *arguments: object) -> list[dict[str, Any]]:
        """The answer's rows, by their columns' names in lower case."""
        found = self.execute(query, arguments)
        return [dict(zip((column[0].lower() for column in found.description), row, strict=True)) for row in found]

    @contextmanager
    def without_users_triggers(self) -> Iterator[None]:
        """Switch off the triggers, which would stamp every feature as edited, or call functions of a GIS.

        SQLite cannot switch them off, so they are dropped and made again, within the transaction.
        """
        query = "SELECT name, tbl_name, sql FROM main.sqlite_master WHERE type = 'trigger' ORDER BY rowid"
        triggers = [row for row in self.execute(query) if not _STANDARD_TRIGGER.match(row[0])]
        for name, _, _ in triggers:
            self.execute(f"DROP TRIGGER main.{quoted(name)}")
        yield
        for _, table, statement in triggers:
            if self.has(table):
                self.execute(statement)


@contextmanager
def connected(path: Path) -> Iterator[Database]:
    """Whatever the block does not commit is undone."""
    try:
        with closing(sqlite3.connect(path, _PATIENCE, isolation_level=None, factory=Database)) as database:
            database.execute("PRAGMA cache_size = -262144")  # in kB; readers must wait once it overflows
            # The triggers of the spatial index call these.
            database.create_function("ST_IsEmpty", 1, _is_empty, deterministic=True)
            for place, name in enumerate(("ST_MinX", "ST_MaxX", "ST_MinY", "ST_MaxY")):
                database.create_function(name, 1, partial(_extreme, place), deterministic=True)
            yield database
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_BUSY:
            raise IsLocked from error
        raise OSError(str(error)) from error


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def as_blob(shape: BaseGeometry | None, srs_id: int) -> bytes | None:
    if shape is None:
        return None
    wkb: bytes = shapely.to_wkb(shape, flavor="iso", byte_order=1)
    if shape.is_empty:
        return struct.pack("<2sBBi", b"GP", 0, 1 | _EMPTY, srs_id) + wkb
    west, south, east, north = shape.bounds
    return struct.pack("<2sBBi4d", b"GP", 0, 1 | 2, srs_id, west, east, south, north) + wkb


def with_srs_id(blob: bytes | None, srs_id: int) -> bytes | None:
    return blob and blob[:4] + struct.pack("<i" if blob[3] & 1 else ">i", srs_id) + blob[8:]


def _is_empty(blob: bytes | None) -> bool | None:
    return None if blob is None else bool(blob[3] & _EMPTY)


def _extreme(place: int, blob: bytes | None) -> float | None:
    return None if blob is None else _envelope(blob)[place]


@lru_cache(1)
def _envelope(blob: bytes) -> tuple[float, ...]:
    if _ENVELOPE_BYTES[blob[3] >> 1 & 7]:
        return struct.unpack_from("<4d" if blob[3] & 1 else ">4d", blob, 8)
    west, south, east, north = shapely.from_wkb(blob[8:]).bounds
    return west, east, south, north
