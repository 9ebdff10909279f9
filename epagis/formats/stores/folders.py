"""A folder or a zip, with whatever layers it holds."""

import re
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import pandas as pd

from epagis.atomic import finish_interrupted
from epagis.formats.stores import geojson, kind_of, open_store, shapefiles
from epagis.formats.stores.archives import unpack
from epagis.formats.stores.coded_values import Subtypes
from epagis.formats.stores.protocol import LayerInfo, Store, Stored, Transaction, WholeFile

_DEEPEST_FOLDER = 3


class Folder(Store):
    """The stores in a folder, read as one."""

    location: Path

    def __init__(self, location: Path, encoding: str | None) -> None:
        self.location, self.encoding = location, encoding

    @property
    def root(self) -> Path:
        return self.location.absolute()

    @cached_property
    def _parts(self) -> dict[LayerInfo, Store]:
        files = _files_in(self.root)
        loose = shapefiles.Shapefiles(self.root, [f for f in files if kind_of(f) == "shapefile"], self.encoding)
        stores = [loose, *(open_store(file) for file in files if kind_of(file) != "shapefile")]
        return {layer: store for store in stores for layer in store.layers()}

    def layers(self) -> list[LayerInfo]:
        return list(self._parts)

    def read(self, layer: LayerInfo) -> Stored:
        return self._parts[layer].read(layer)

    def subtypes(self, layer: LayerInfo) -> Subtypes | None:
        return self._parts[layer].subtypes(layer)

    def peek(self, layer: LayerInfo, count: int) -> pd.DataFrame:
        return self._parts[layer].peek(layer, count)

    def count(self, layer: LayerInfo) -> int:
        return self._parts[layer].count(layer)

    def part_with(self, layer: LayerInfo) -> Store:
        return self._parts[layer].part_with(layer)

    def qgis_source(self, name: str, *, relative: bool = False) -> tuple[str, str]:
        found = [store for layer, store in self._parts.items() if layer.name == name]
        return (found[0] if found else shapefiles.Shapefiles(self.location)).qgis_source(name, relative=relative)


class Zip(WholeFile, Folder):
    """It is read from an unpacked copy, and written as shapefiles."""

    limits = shapefiles.LIMITS

    def __init__(self, location: Path, encoding: str | None, *, as_target: bool) -> None:
        super().__init__(location)
        self.encoding, self._as_target = encoding, as_target
        self._unpacked: tempfile.TemporaryDirectory[str] | None = None

    @property
    def root(self) -> Path:
        if self._unpacked is None:
            self._unpacked = tempfile.TemporaryDirectory(prefix="epagis-", ignore_cleanup_errors=True)
            if not self._as_target:
                unpack(self.location, Path(self._unpacked.name))
        return Path(self._unpacked.name)

    def part_with(self, layer: LayerInfo) -> Store:
        return self

    def qgis_source(self, name: str, *, relative: bool = False) -> tuple[str, str]:
        return "ogr", f"/vsizip/{self.location.absolute().as_posix()}|layername={name}"

    @contextmanager
    def transaction(self) -> Iterator[Transaction]:
        with self._replacing() as scratch:
            folder = scratch.with_name("layers")
            with shapefiles.Shapefiles(folder).transaction() as transaction:
                yield transaction
            with zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED) as archive:
                for file in sorted(folder.iterdir()):
                    archive.write(file, file.name)

    def close(self) -> None:
        if self._unpacked is not None:
            self._unpacked.cleanup()


def _files_in(folder: Path, depth: int = 0) -> list[Path]:
    """The loose layers of a folder; failing those its databases; failing those, whatever its subfolders have."""
    finish_interrupted(folder)
    kinds = {e: kind_of(e) for e in sorted(folder.iterdir()) if not e.name.startswith((".", "epagis-before-"))}
    loose = shapefiles.layer_files(kinds)
    shapes = [file for file in loose if file.suffix.lower() == ".shp"]
    stems = {file.stem.lower() for file in shapes}
    collections = [entry for entry, kind in kinds.items() if kind == "geojson" and _is_geojson(entry)]
    whole = [file for file in collections if geojson.holds_layers(file)]
    single = [file for file in collections if file not in whole and file.stem.lower() not in stems]
    databases = [entry for entry, kind in kinds.items() if kind in ("geopackage", "geodatabase")]
    found = shapes + single or whole + databases or [entry for entry, kind in kinds.items() if kind == "geoparquet"]
    if not found and depth < _DEEPEST_FOLDER:
        found = [file for inner, kind in kinds.items() if inner.is_dir() for file in _files_in(inner, depth + 1)]
    return found + [file for file in loose if file not in shapes]


def _is_geojson(file: Path) -> bool:
    with file.open("rb") as opened:
        return file.suffix.lower() == ".geojson" or re.search(rb'"Feature(Collection)?"', opened.read(4096)) is not None
