"""The layers in a file, a folder or a zip, as they are stored."""

import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely
from pyproj.exceptions import CRSError

from epagis.errors import DataError, EpagisWarning, some_of
from epagis.formats.archives import unpack
from epagis.formats.stores import gdal, geojson, ogr, shapefiles
from epagis.formats.stores.fitting import FIELDS_TABLE, TEXTS_TABLE
from epagis.formats.stores.restoring import StandIn, restored, stand_ins, whole_texts
from epagis.model.schema import Domain

_GEOJSON = (".geojson", ".json")
_DATABASES = (".gpkg", ".gdb")
_BOOKKEEPING = (FIELDS_TABLE, TEXTS_TABLE, "layer_styles", "qgis_projects")
_DEEPEST_FOLDER = 3


@dataclass(frozen=True)
class LayerInfo:
    """Where one layer is."""

    name: str
    file: Path
    spatial: bool


class Source:
    """The layers at one path. Use `open_source`, since those of a zip last only as long as its block."""

    def __init__(self, path: Path, root: Path, encoding: str | None) -> None:
        self.path, self.root, self.encoding = path, root, encoding
        self.domains: dict[tuple[str, str], Domain] = {}  # by layer and column, of the layers read so far
        self.stored_names: dict[str, dict[str, str]] = {}  # likewise: by layer, the columns that were renamed
        self._loaded: dict[Path, dict[str, pd.DataFrame]] = {}
        files = _files_in(root) if root.is_dir() and root.suffix.lower() != ".gdb" else [root]
        self._all = [layer for file in files for layer in self._layers_in(file)]
        self.layers = [layer for layer in self._all if layer.name.lower() not in _BOOKKEEPING]

    def find(self, name: str) -> LayerInfo | None:
        """The layer of that name, in any letter case."""
        wanted = name.casefold()
        found = [layer for layer in self.layers if layer.name == name] or [
            layer
            for layer in self.layers
            if wanted in (layer.name.casefold(), layer.name.casefold().removeprefix("main."))
        ]
        found = found or [layer for layer in self.layers if self.place(layer).casefold() == wanted.replace("\\", "/")]
        if len(found) > 1:
            raise DataError(
                f"'{self.path}' has more than one layer '{name}': {some_of(map(self.place, found))}. "
                "Keep each model in a folder of its own."
            )
        return found[0] if found else None

    def require(self, name: str | None) -> LayerInfo:
        """The layer of that name, or with no name the only layer."""
        candidates = [layer for layer in self.layers if layer.spatial] or self.layers
        layer = self.find(name) if name is not None else candidates[0] if len(candidates) == 1 else None
        if layer is None:
            problem = f"has no layer '{name}'" if name is not None else "does not hold just one layer, so name one"
            raise DataError(f"'{self.path}' {problem}. Its layers are: {self.listing()}.")
        return layer

    def listing(self) -> str:
        return some_of((layer.name for layer in self.layers), 40) or "none"

    def read(self, layer: LayerInfo) -> pd.DataFrame:
        """A GeoDataFrame, or a DataFrame for a plain table, indexed by feature ID."""
        frame, domains = self._read_stored(layer)
        result = restored(frame, self._stand_ins.get(layer.name, []), self._texts)
        self.stored_names[layer.name] = dict(zip(result.columns, frame.columns, strict=True))
        for column, stored in self.stored_names[layer.name].items():
            if stored in domains and (domain := _domain(layer, domains[stored])):
                self.domains[layer.name, column] = domain
        return result

    def original_name(self, layer: LayerInfo) -> str:
        """The layer's name before its format's limits changed it."""
        return next((each.name for each in self._stand_ins.get(layer.name, []) if each.field is None), layer.name)

    def recorded_columns(self, layer: LayerInfo) -> set[str]:
        """The columns whose true names the source records, so that none need be guessed from a short one."""
        return {each.name for each in self._stand_ins.get(layer.name, []) if each.field is not None}

    def count(self, layer: LayerInfo) -> int:
        """The number of features, or -1 where it would take a full read to tell."""
        if layer.file.suffix.lower() in _GEOJSON:
            return -1
        with _reading(layer.file), ogr.quietly():
            inside = layer.name if layer.file.suffix.lower() in _DATABASES else None
            return int(pyogrio.read_info(layer.file, layer=inside)["features"])

    def _record(self, name: str) -> pd.DataFrame | None:
        """One of the tables that record stand-ins, if the source has it."""
        return next((self._read_stored(layer)[0] for layer in self._all if layer.name.lower() == name), None)

    @cached_property
    def _stand_ins(self) -> dict[str, list[StandIn]]:
        by_layer: dict[str, list[StandIn]] = {}
        for each in stand_ins(self._record(FIELDS_TABLE)):
            by_layer.setdefault(each.in_layer, []).append(each)
        return by_layer

    @cached_property
    def _texts(self) -> dict[str, str]:
        found = self._record(TEXTS_TABLE)
        return {} if found is None else whole_texts(found)

    def place(self, layer: LayerInfo) -> str:
        return layer.file.relative_to(self.root).as_posix() if layer.file != self.root else layer.name

    def _layers_in(self, file: Path) -> list[LayerInfo]:
        suffix = file.suffix.lower()
        with _reading(file), ogr.quietly():
            if suffix in _GEOJSON and geojson.holds_layers(file):
                frames = self._loaded[file] = geojson.read(file)
                return [LayerInfo(name, file, "geometry" in frame) for name, frame in frames.items()]
            if suffix in (".shp", ".dbf", *_GEOJSON):
                return [LayerInfo(file.stem, file, suffix != ".dbf")]
            return [LayerInfo(name, file, kind is not None) for name, kind in pyogrio.list_layers(file)]

    def _read_stored(self, layer: LayerInfo) -> tuple[pd.DataFrame, dict[str, str]]:
        suffix = layer.file.suffix.lower()
        with _reading(layer.file):
            if layer.file in self._loaded:
                return self._loaded[layer.file][layer.name].copy(), {}
            if suffix in (".shp", ".dbf"):
                return shapefiles.read(layer.file, self.encoding)
            if suffix in _GEOJSON:  # an ID such as 12:30 would be read as a time
                return _without_false_degrees(ogr.read_layer(layer.file, None, DATE_AS_STRING="YES")[0]), {}
            return ogr.read_layer(layer.file, layer.name)


@contextmanager
def open_source(path: str | os.PathLike[str], *, encoding: str | None = None) -> Iterator[Source]:
    """Open a GeoPackage, geodatabase, shapefile, GeoJSON file, anything else that GDAL reads, or a folder or zip."""
    path = Path(path)
    if not path.exists():
        raise DataError(f"'{path}' does not exist. Check its name, and the folder that you are in.")
    if path.suffix.lower() != ".zip" or path.is_dir():
        yield Source(path, path.absolute(), encoding)
        return
    with tempfile.TemporaryDirectory(prefix="epagis-", ignore_cleanup_errors=True) as folder:
        unpack(path, Path(folder))
        yield Source(path, Path(folder), encoding)


def read_layer(path: str | os.PathLike[str], layer: str | None = None, *, encoding: str | None = None) -> pd.DataFrame:
    """One layer as it is stored, indexed by feature ID. The name may be left out if there is only one."""
    with open_source(path, encoding=encoding) as source:
        return source.read(source.require(layer))


def _files_in(folder: Path, depth: int = 0) -> list[Path]:
    """The loose layers of a folder; failing those its databases; failing those, whatever its subfolders have."""
    with _reading(folder):
        entries = [entry for entry in sorted(folder.iterdir()) if not entry.name.startswith(".")]
        folders = [entry for entry in entries if entry.is_dir() and entry.suffix.lower() != ".gdb"]
        shapes = [entry for entry in entries if entry.suffix.lower() == ".shp"]
        stems = {file.stem.lower() for file in shapes}
        tables = [entry for entry in entries if entry.suffix.lower() == ".dbf" and entry.stem.lower() not in stems]
        collections = [entry for entry in entries if entry.suffix.lower() in _GEOJSON and _is_geojson(entry)]
        whole = [file for file in collections if geojson.holds_layers(file)]
        single = [file for file in collections if file not in whole and file.stem.lower() not in stems]
    found = shapes + single or whole + [entry for entry in entries if entry.suffix.lower() in _DATABASES]
    if not found and depth < _DEEPEST_FOLDER:
        found = [file for inner in folders for file in _files_in(inner, depth + 1)]
    return found + tables


def _is_geojson(file: Path) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as opened:
        return file.suffix.lower() == ".geojson" or re.search(rb'"Feature(Collection)?"', opened.read(4096)) is not None


def _without_false_degrees(frame: pd.DataFrame) -> pd.DataFrame:
    """GeoJSON that names no CRS is in degrees by the standard, but many programs write other coordinates into it."""
    if isinstance(frame, gpd.GeoDataFrame) and frame.crs and frame.crs.is_geographic:
        reach = np.abs(shapely.get_coordinates(frame.geometry.to_numpy())).max(axis=0, initial=0)
        if reach[0] > 360 or reach[1] > 90:
            return frame.set_crs(None, allow_override=True)
    return frame


def _domain(layer: LayerInfo, name: str) -> Domain | None:
    try:
        return gdal.read_domain(layer.file, name)
    except OSError as error:
        warnings.warn(f"The codes of '{layer.name}' were read without their domain: {error}.", EpagisWarning, 2)
        return None


@contextmanager
def _reading(file: Path) -> Iterator[None]:
    try:
        yield
    except (*ogr.GDAL_ERRORS, OSError, ValueError, KeyError, CRSError, shapely.errors.ShapelyError) as error:
        reason = str(error).split(";")[0].rstrip(".")
        remedy = "Save it as UTF-8" if re.search("(?i)utf-?(8|16)", reason) else "Check that it opens in QGIS or ArcGIS"
        raise DataError(f"Cannot read '{file.name}': {reason}. {remedy}.") from error
