"""GeoPackage 1.2. GDAL's default, 1.4, draws warnings from QGIS 3.22.

GDAL writes new layers to a scratch file. That becomes the GeoPackage if there is none; otherwise one SQLite transaction
takes them in, with all other changes, so that QGIS may keep the file open.

GDAL and Python each have their own SQLite. They never have the file open at once, as closing it lifts all locks.
"""

import sqlite3
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path

import pandas as pd
import shapely

from epagis.atomic import SavedMeanwhile, as_write_error, replacing, staging_folder
from epagis.atomic.exchange import Stamp, stamp_of
from epagis.atomic.holders import first_held
from epagis.formats.stores import ogr
from epagis.formats.stores.arrow_tables import Fitted, Limits
from epagis.formats.stores.changes import Change
from epagis.formats.stores.geopackage import features, layers, recent_layers, styles
from epagis.formats.stores.geopackage.database import Database, IsLocked, connected
from epagis.formats.stores.presentation import Presenter, ShownLayer
from epagis.formats.stores.protocol import LayerInfo, Stored, Transaction, busy, refuse_read_only

LIMITS = Limits(reserved=frozenset({"fid", "geom", "geometry"}), lacks=frozenset({"zone"}))
_JOURNALS = ("-wal", "-shm", "-journal")


class GeoPackage(ogr.OgrFile):
    limits, can_update, keeps_ids = LIMITS, True, True

    def __init__(self, location: Path, *, as_target: bool) -> None:
        super().__init__(location)
        self._file, self._as_target = location.resolve(), as_target
        self._is_new = as_target and not _is_database(self._file)
        if not self._is_new and self._beside("-journal").exists():
            # After a crash only a program that may write can undo the half-done work, and GDAL opens it to read.
            with suppress(OSError, IsLocked), connected(self._file) as database:
                database.has("gpkg_contents")
        self._stamps: list[Stamp] | None
        self._stamps, self._reader = self._current_stamps(), recent_layers.Reader(self._file)

    def layers(self) -> list[LayerInfo]:
        if not self._as_target:
            return recent_layers.listed(self.location, super().layers) if self._reader.remembers else super().layers()
        if self._is_new:
            return []
        with self._telling(), connected(self._file) as database:  # GDAL refuses a file that has only rasters
            return [LayerInfo(name, self.location.absolute(), drawn) for name, drawn in layers.listed(database)]

    def read(self, layer: LayerInfo) -> Stored:
        return self._reader.read_or_reuse(layer.name, self._current_stamps(), partial(super().read, layer))

    def peek(self, layer: LayerInfo, count: int) -> pd.DataFrame:
        return self.read(layer).frame if self._reader.remembers else super().peek(layer, count)

    def stamp(self, name: str) -> object:
        return self._stamps

    def last_feature_id(self, layer: LayerInfo) -> int:
        return self._last_feature_ids.get(layer.name, 0)

    @cached_property
    def _last_feature_ids(self) -> dict[str, int]:
        with self._telling(), connected(self._file) as database:
            return layers.last_feature_ids(database)

    def refuse_if_busy(self, layers: Collection[LayerInfo]) -> None:
        """A program that merely has the file open is no hindrance. One that is in the middle of saving is."""
        if not self._is_new:
            refuse_read_only([self._file, self._file.parent])
            with self._telling(), connected(self._file) as database:
                database.execute("BEGIN IMMEDIATE")
            self._stamps = self._current_stamps()  # closing has taken in any log that a crash left

    @contextmanager
    def transaction(self) -> Iterator[Transaction]:
        if self._is_new:
            with replacing(self.location, last_check=self._clear_journals) as scratch:
                yield (editor := _Editor(scratch, self.location.name, None))
                with connected(scratch) as database:
                    database.execute("PRAGMA synchronous = OFF")
                    database.execute("BEGIN")
                    editor.apply(database)
            self._stamps = self._current_stamps()
            return
        refuse_read_only([self._file])
        with self._telling(), staging_folder(self._file.parent) as place:
            yield (editor := _Editor(place / "new.gpkg", self.location.name, self._file))
            with connected(self._file) as database:
                if editor.scratch.exists():
                    database.execute("ATTACH ? AS new", [str(editor.scratch)])
                database.execute("BEGIN IMMEDIATE")
                if self._current_stamps() != self._stamps:
                    raise SavedMeanwhile(self.location)
                others_saves, self._stamps = database.value("PRAGMA main.data_version"), None
                editor.apply(database)
                with suppress(sqlite3.Error):  # a user may copy the file alone, without QGIS's log
                    database.execute("PRAGMA main.wal_checkpoint(PASSIVE)")
                    stamps = self._current_stamps()
                    if database.value("PRAGMA main.data_version") == others_saves:  # one may have waited for the lock
                        self._stamps = stamps

    @contextmanager
    def _telling(self) -> Iterator[None]:
        try:
            with as_write_error(self.location):
                yield
        except IsLocked:
            raise busy(self.location, "QGIS or another program, which has locked it") from None

    def _beside(self, ending: str) -> Path:
        return Path(f"{self._file}{ending}")

    def _current_stamps(self) -> list[Stamp]:
        stamps = map(stamp_of, (self._file, self._beside("-wal")))
        return [stamp for stamp in stamps if stamp and stamp[0]]  # a mere reader makes an empty log

    def _clear_journals(self) -> None:
        """SQLite would play the journal of a deleted file of this name into the new one."""
        if _is_database(self._file):
            raise SavedMeanwhile(self.location)
        if first_held(map(self._beside, _JOURNALS)):
            raise busy(self.location)
        for ending in _JOURNALS:
            self._beside(ending).unlink(missing_ok=True)


class _Editor(Transaction):
    """Collects the steps, so that the file is locked only while they are applied."""

    def __init__(self, scratch: Path, file_name: str, existing: Path | None) -> None:
        self.scratch, self._file_name, self._existing = scratch, file_name, existing
        self._steps: list[Callable[[Database], None]] = []

    def write(self, table: Fitted, replaced: LayerInfo | None) -> None:
        # A series repeats each shape at every time, so a spatial index would cost much and find little.
        indexed = table.shapes and table.table.further_rows is None
        options = {"SPATIAL_INDEX": "YES" if indexed else "NO", "FID": "fid"}
        version = "1.2"
        if self._existing:
            with connected(self._existing) as database:
                if database.value("PRAGMA user_version") >= 10400:  # its spatial indexes have other triggers
                    version = "1.4"
                # The user's views, triggers and relations name these two columns.
                old = replaced.name if replaced else ""
                names = {"FID": database.key_of(old), "GEOMETRY_NAME": database.shapes_of(old)}
            taken = {name.lower() for name in table.attributes.column_names}
            options |= {key: name for key, name in names.items() if name and name.lower() not in taken}
        ogr.write_layer(table, self.scratch, "GPKG", dataset_options={"VERSION": version}, layer_options=options)
        if self._existing:
            self._steps.append(partial(layers.take_in, name=table.name, replaced=replaced.name if replaced else None))
        if table.last_fid:
            self._steps.append(partial(layers.reserve_feature_ids, name=table.name, last=table.last_fid))
        self._steps.append(partial(layers.add_domains, name=table.name, domains=table.domains))
        if table.shapes:
            shapes = table.table.frame.geometry.to_numpy()
            if len(set(shapely.has_z(shapes[~shapely.is_missing(shapes)]).tolist())) > 1:
                self._steps.append(partial(layers.make_z_optional, name=table.name))

    def drop(self, layer: LayerInfo) -> None:
        self._steps += [partial(layers.drop, name=layer.name), partial(styles.remove_ours, name=layer.name)]

    def update(self, layer: LayerInfo, change: Change) -> None:
        self._steps.append(partial(features.update, name=layer.name, change=change))

    def present(self, presenter: Presenter, layers: Sequence[ShownLayer], *, are_all: bool) -> None:
        project = self._file_name if are_all else None
        self._steps.append(partial(styles.present, presenter=presenter, layers=layers, project=project))

    def apply(self, database: Database) -> None:
        with database.without_users_triggers():
            for step in self._steps:
                step(database)
        database.execute("COMMIT")


def _is_database(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(16) == b"SQLite format 3\0"
