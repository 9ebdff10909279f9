"""The layers last read from the model that is open in the QGIS plugin, so that a run need not read them again.

GDAL takes some 20 ms to open a layer, and a model has over twenty. SQLite gives the raw rows of a small one much
sooner. A layer is reused only if its rows, and all that defines it, are equal to those that it was read from.
"""

import sqlite3
from collections.abc import Callable, Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

from epagis.formats.stores.geopackage.database import quoted
from epagis.formats.stores.protocol import LayerInfo, Stored

_LARGEST_FILE = 30e6  # bytes; in a larger one, opening is not what takes the time
_DEFINITIONS = ("gpkg_geometry_columns", "gpkg_spatial_ref_sys", "gpkg_data_columns", "gpkg_data_column_constraints")
_CATALOGUE = (
    "SELECT name, sql FROM sqlite_master WHERE type IN ('table', 'view')",
    "SELECT table_name, data_type FROM gpkg_contents",
    "SELECT * FROM gpkg_geometry_columns",
)

_recent: dict[Path, dict[str, tuple[Any, Stored]]] = {}
_listing: dict[str, Any] = {}


def remember(file: Path) -> bool:
    """From now on, remember the layers of this file and of no other. False if it is not a small GeoPackage."""
    file = file.resolve()
    is_small = file.suffix.lower() == ".gpkg" and file.is_file() and file.stat().st_size <= _LARGEST_FILE
    layers = _recent.get(file, {})
    _recent.clear()
    if is_small:
        _recent[file] = layers
    return is_small


class Reader:
    """For one opening of a file. It looks at all the remembered layers at once, and again if the file's stamps move."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self._stamps: object = None
        self._contents: dict[str, Any] = {}

    @property
    def remembers(self) -> bool:
        return self._file in _recent

    def read_or_reuse(self, layer: str, stamps: object, read: Callable[[], Stored]) -> Stored:
        if (layers := _recent.get(self._file)) is None:
            return read()
        if stamps != self._stamps:
            self._stamps, self._contents = stamps, _contents(self._file, layers)
        if layer not in layers or layers[layer][0] != self._contents.get(layer):
            before = self._contents.get(layer) or _contents(self._file, [layer]).get(layer)
            stored = read()
            if before is None or before != _contents(self._file, [layer]).get(layer):  # it was saved meanwhile
                return stored
            layers[layer] = before, stored
        frame, domains = layers[layer][1]
        return Stored(frame.copy(), dict(domains))


def listed(file: Path, list_layers: Callable[[], list[LayerInfo]]) -> list[LayerInfo]:
    """The layers of a remembered file. GDAL is asked again only if the file's tables are not the same."""
    try:
        with closing(sqlite3.connect(file, timeout=0)) as database:
            database.text_factory = bytes
            catalogue = [database.execute(query).fetchall() for query in _CATALOGUE]
    except sqlite3.Error:
        return list_layers()
    if _listing.get("catalogue") != (file.absolute(), catalogue):
        _listing.update(layers=list_layers(), catalogue=(file.absolute(), catalogue))
    return list(_listing["layers"])


def _contents(file: Path, layers: Iterable[str]) -> dict[str, Any]:
    """A view is left out, and so is everything in a file that is locked."""
    try:
        with closing(sqlite3.connect(file, timeout=0)) as database:
            database.text_factory = bytes
            query = "SELECT name, sql FROM sqlite_master WHERE type = 'table'"
            tables = {name.decode(errors="replace"): sql for name, sql in database.execute(query)}

            def rows(table: str) -> list[Any]:
                return database.execute(f"SELECT * FROM {quoted(table)}").fetchall()

            shared = [rows(name) for name in _DEFINITIONS if name in tables]
            return {name: (tables[name], shared, rows(name)) for name in layers if name in tables}
    except sqlite3.Error:
        return {}
