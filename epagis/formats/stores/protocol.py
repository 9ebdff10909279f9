"""What every store of layers offers."""

import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol

import pandas as pd

from epagis.atomic import replacing, unchanged_since_now
from epagis.atomic.exchange import stamp_of
from epagis.errors import EpagisError
from epagis.formats.stores.arrow_tables import Fitted, Limits
from epagis.formats.stores.changes import Change
from epagis.formats.stores.coded_values import Subtypes
from epagis.formats.stores.presentation import Presenter, ShownLayer
from epagis.locations import Location
from epagis.model.schema import Domain


@dataclass(frozen=True)
class LayerInfo:
    """Where one layer is."""

    name: str
    file: Location
    spatial: bool


class Stored(NamedTuple):
    """A layer under its stored field names, indexed by feature ID, and the coded values of its fields."""

    frame: pd.DataFrame
    domains: dict[str, Domain]


class Transaction(Protocol):
    """Changes that reach a store together when their block ends, or not at all."""

    def write(self, table: Fitted, replaced: LayerInfo | None) -> None:
        """Add a layer, or put it in the place of its namesake."""

    def drop(self, layer: LayerInfo) -> None:
        """Remove a layer. Only a store that `can_update` is asked to."""
        raise TypeError("This store can only be written as a whole.")

    def update(self, layer: LayerInfo, change: Change) -> None:
        """Change some cells and features of a layer, and leave the rest exactly as it is."""
        raise TypeError("This store can only be written as a whole.")

    def present(self, presenter: Presenter, layers: Sequence[ShownLayer], *, are_all: bool) -> None:
        """Keep the styles of these layers and, if they `are_all` that a map should show, a project of them."""
        return


class Store(Protocol):
    """The layers at one location, which need not exist yet. It knows nothing of water."""

    location: Location
    limits: Limits = Limits()
    can_update: bool = False  # otherwise a transaction replaces all that the store held
    keeps_ids: bool = False  # a feature's ID is more than its place in the file

    def layers(self) -> list[LayerInfo]:
        """Every layer and plain table."""

    def read(self, layer: LayerInfo) -> Stored:
        """All of one layer."""

    def subtypes(self, layer: LayerInfo) -> Subtypes | None:
        """The kinds that Esri's formats sort a layer's features into."""
        return None

    def peek(self, layer: LayerInfo, count: int) -> pd.DataFrame:
        """So many rows from the top of a plain table or, where that would save little, all of them."""
        return self.read(layer).frame

    def count(self, layer: LayerInfo) -> int:
        """The number of features, or -1 where it would take a full read to tell."""
        return -1

    def stamp(self, name: str) -> object:
        """A value that changes whenever a layer is saved, or None if the format has none.

        It is no later than any reading of the layer through this store. A transaction raises `SavedMeanwhile` if a
        layer that it changes has another by then. After a transaction, it is that of the layer as it was written.
        """
        return None

    def last_feature_id(self, layer: LayerInfo) -> int:
        """The highest ID that the layer has ever given, though its feature may be gone; 0 if that is not known."""
        return 0

    def transaction(self) -> AbstractContextManager[Transaction]:
        raise EpagisError(f"epagis reads '{self.location}', but cannot write to it.")

    def refuse_if_busy(self, layers: Collection[LayerInfo]) -> None:
        """Raise an error if these layers cannot be changed safely now."""
        return

    def qgis_source(self, name: str, *, relative: bool = False) -> tuple[str, str]:
        """QGIS's provider for a layer, and its data source. A `relative` one counts from the store's folder."""
        place = f"./{self.location.name}" if relative else self.location.absolute()
        return "ogr", f"{place}|layername={name}"

    def part_with(self, layer: LayerInfo) -> "Store":
        """The store that a layer is really in, where a folder holds several."""
        return self

    def find_elsewhere(self, name: str) -> LayerInfo | None:
        """A layer that `layers` does not list, such as one of another schema."""
        return None

    def close(self) -> None:
        """Give up connections and temporary files."""
        return


class WholeFile(Store):
    """A store that is one file, which can only be replaced."""

    location: Path

    def __init__(self, location: Path) -> None:
        self.location = location
        self._stamp, self._last_check = stamp_of(location), unchanged_since_now(location)

    def stamp(self, name: str) -> object:
        return self._stamp

    @contextmanager
    def _replacing(self) -> Iterator[Path]:
        with replacing(self.location, last_check=self._last_check) as scratch:
            yield scratch
            stamp = stamp_of(scratch)
        self._stamp = stamp


def busy(what: object, where: str = "QGIS or another program") -> EpagisError:
    message = f"'{what}' is open in {where}. Nothing was changed. Close it there, or write to another file."
    return EpagisError(message, code="in-use")


def locked_by_arcgis(what: object, lock: object) -> EpagisError:
    return EpagisError(
        f"'{what}' is open in ArcGIS. Nothing was changed. Close it there, or write to another file. If ArcGIS has "
        f"crashed, delete the .lock files that it left, such as '{lock}'.",
        code="in-use",
    )


def refuse_read_only(paths: Iterable[Path]) -> None:
    if path := next((path for path in paths if not os.access(path, os.W_OK)), None):
        raise EpagisError(f"'{path}' is read-only. Nothing was changed. Write to another file.")
