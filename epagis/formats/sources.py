"""The layers of a store under their true names and types, whatever stand-ins its format needed."""

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cached_property
from pathlib import Path

import pandas as pd
import shapely
from pyproj.exceptions import CRSError

from epagis.errors import DataError, some_of
from epagis.formats.stores import ogr, open_store
from epagis.formats.stores.arrow_tables import BOOKKEEPING, FIELDS_TABLE, TEXTS_TABLE
from epagis.formats.stores.coded_values import in_words
from epagis.formats.stores.folders import Folder
from epagis.formats.stores.protocol import LayerInfo as LayerInfo
from epagis.formats.stores.protocol import Store
from epagis.formats.stores.restored_frames import OF_THE_MODEL, StandIn, restored, stand_ins, whole_texts
from epagis.locations import AnyLocation, Location, as_location
from epagis.model.as_read import AsRead, LayerAsRead, snapshot
from epagis.model.schema import Domain


class Source:
    """The layers at one location. Use `open_source`, since they can be read only while its block lasts."""

    def __init__(self, path: Location, store: Store, encoding: str | None) -> None:
        self.path, self.store, self.encoding = path, store, encoding
        self.domains: dict[tuple[str, str], Domain] = {}  # by layer and column, of the layers read so far
        self.stored_names: dict[str, dict[str, str]] = {}  # likewise: by layer, the stored field of each column
        self.as_read = AsRead(encoding=encoding)  # likewise
        with reading(path):
            self.root: Location = store.root if isinstance(store, Folder) else path.absolute()
            self.tables = store.layers()  # with those that only keep the books
        self.layers = [layer for layer in self.tables if layer.name.lower() not in BOOKKEEPING]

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
        if name is not None:
            layer = self.find(name) or self.store.find_elsewhere(name)
        else:
            layer = candidates[0] if len(candidates) == 1 else None
        if layer is None:
            problem = f"has no layer '{name}'" if name is not None else "does not hold just one layer, so name one"
            raise DataError(f"'{self.path}' {problem}. Its layers are: {self.listing()}.")
        return layer

    def listing(self) -> str:
        return some_of((layer.name for layer in self.layers), 40) or "none"

    def read(self, layer: LayerInfo) -> pd.DataFrame:
        """A GeoDataFrame, or a DataFrame for a plain table, indexed by feature ID."""
        with reading(layer.file):
            store = self.store.part_with(layer)
            stamp = store.stamp(layer.name)
            frame, domains = self.store.read(layer)
        result = restored(frame, self._stand_ins.get(layer.name, []), self.texts)
        names = self.stored_names[layer.name] = dict(zip(result.columns, frame.columns, strict=True))
        self.domains |= {(layer.name, column): domains[stored] for column, stored in names.items() if stored in domains}
        home = store.location.absolute()
        self.as_read.layers[layer.name] = LayerAsRead(home, layer.file, stamp, snapshot(result), names)
        return result

    def read_once(self, layer: LayerInfo) -> pd.DataFrame:
        """As `read`, but a layer that has been read already is not read again. Do not change the frame."""
        known = self.as_read.layers.get(layer.name)
        return known.frame if known and known.file == layer.file and known.frame is not None else self.read(layer)

    def words(self, layer: LayerInfo, frame: pd.DataFrame) -> pd.DataFrame:
        """The coded fields of a layer that was read, with the words of its domains and subtypes for the codes."""
        domains = {column: domain for (name, column), domain in self.domains.items() if name == layer.name}
        with reading(layer.file):
            return in_words(frame, domains, self.store.subtypes(layer))

    def peek(self, layer: LayerInfo, count: int) -> pd.DataFrame:
        """The first rows of one of our own plain tables, as stored. Some stores give all of them."""
        with reading(layer.file):
            return self.store.peek(layer, count)

    def original_name(self, layer: LayerInfo) -> str:
        """The layer's name before its format's limits changed it."""
        return next((each.name for each in self._stand_ins.get(layer.name, []) if each.field is None), layer.name)

    def recorded_columns(self, layer: LayerInfo) -> set[str]:
        """The columns whose true names the source records, so that none need be guessed from a short one."""
        return {each.name for each in self._stand_ins.get(layer.name, []) if each.field is not None}

    def came_with_a_model(self, layer: LayerInfo) -> bool:
        """Did epagis make this layer, as a part of a model that it wrote?"""
        return any(each.type == OF_THE_MODEL for each in self._stand_ins.get(layer.name, []))

    def count(self, layer: LayerInfo) -> int:
        """The number of features, or -1 where it would take a full read to tell."""
        with reading(layer.file):
            return self.store.count(layer)

    def place(self, layer: LayerInfo) -> str:
        if isinstance(layer.file, Path) and isinstance(self.root, Path) and layer.file != self.root:
            return layer.file.relative_to(self.root).as_posix()
        return layer.name

    def part_with(self, layer: LayerInfo) -> "Source":
        """The store that a layer is really in, where this is a folder of several."""
        store = self.store.part_with(layer)
        return self if store is self.store else Source(store.location, store, self.encoding)

    @cached_property
    def record(self) -> list[StandIn]:
        return stand_ins(self._bookkeeping(FIELDS_TABLE))

    @cached_property
    def texts(self) -> dict[str, str]:
        """The whole text that each stub stands for."""
        found = self._bookkeeping(TEXTS_TABLE)
        return {} if found is None else whole_texts(found)

    @cached_property
    def _stand_ins(self) -> dict[str, list[StandIn]]:
        by_layer: dict[str, list[StandIn]] = {}
        for each in self.record:
            by_layer.setdefault(each.in_layer, []).append(each)
        return by_layer

    def _bookkeeping(self, name: str) -> pd.DataFrame | None:
        for layer in (layer for layer in self.tables if layer.name.lower() == name):
            with reading(layer.file):
                return self.store.read(layer).frame
        return None


@contextmanager
def open_source(path: AnyLocation, *, encoding: str | None = None) -> Iterator[Source]:
    """Open any store, any other file that GDAL reads, or a folder or zip of them."""
    place = as_location(path)
    with reading(place):
        store = open_store(place, encoding=encoding)
    with closing(store):
        with reading(place):
            if isinstance(place, Path) and not place.exists():
                raise DataError(f"'{place}' does not exist. Check its name, and the folder that you are in.")
        yield Source(place, store, encoding)


def read_layer(path: AnyLocation, layer: str | None = None, *, encoding: str | None = None) -> pd.DataFrame:
    """One layer as it is stored, indexed by feature ID. The name may be left out if there is only one."""
    with open_source(path, encoding=encoding) as source:
        return source.read(source.require(layer))


@contextmanager
def reading(file: Location) -> Iterator[None]:
    """Turn the errors of the libraries that read a file into ours."""
    try:
        yield
    except PermissionError as error:
        raise DataError(
            f"Cannot read '{error.filename or file}': {error.strerror}. Ask its owner for access."
        ) from error
    except (*ogr.GDAL_ERRORS, OSError, ValueError, KeyError, CRSError, shapely.errors.ShapelyError) as error:
        reason = str(error).split(";")[0].rstrip(".")
        remedy = "Save it as UTF-8" if re.search("(?i)utf-?(8|16)", reason) else "Check that it opens in QGIS or ArcGIS"
        raise DataError(f"Cannot read '{file.name}': {reason}. {remedy}.") from error
