"""Esri File Geodatabase, in the form that ArcGIS 10 and Pro both open. Changes are made to a copy."""

import math
import re
import shutil
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio.errors
import shapely

from epagis.atomic import SavedMeanwhile, replacing
from epagis.atomic.exchange import Stamp, stamp_of
from epagis.atomic.holders import first_held
from epagis.errors import EpagisError, warn
from epagis.formats.stores import gdal, ogr
from epagis.formats.stores.arrow_tables import Fitted, Limits
from epagis.formats.stores.changes import Change
from epagis.formats.stores.coded_values import Subtypes, subtypes_in
from epagis.formats.stores.geodatabase.backup import keep_backup
from epagis.formats.stores.geodatabase.rows import RowFile, last_object_id
from epagis.formats.stores.presentation import Presenter, ShownLayer
from epagis.formats.stores.protocol import LayerInfo, Transaction, busy, locked_by_arcgis, refuse_read_only

_SQL_WORDS = (
    "add alter and as asc between by column create date delete desc drop exists for from group in insert into is "
    "like not null or order select set table update values where"
)
LIMITS = Limits(
    name_bytes=64,
    plain_names=True,
    reserved=frozenset({"objectid", "shape", "geometry", *_SQL_WORDS.split()}),
    largest_integer=2**31 - 1,
    lacks=frozenset({"flag", "zone"}),
    one_geometry_type=True,
)
_CATALOGUE = "a00000001.gdbtable"
# What ArcGIS builds on a feature class, and GDAL cannot put back.
_TIES = re.compile(r"<\w*:?(RelationshipClassNames|ControllerMemberships|AttributeRules|Subtypes)\b[^>]*(?<!/)>\s*<\w")


class Geodatabase(ogr.OgrFile):
    limits, can_update, keeps_ids = LIMITS, True, True

    def __init__(self, location: Path, *, as_target: bool) -> None:
        super().__init__(location)
        self._as_target = as_target
        self._stamps = self._current_stamps()

    def layers(self) -> list[LayerInfo]:
        return [] if self._as_target and not (self.location / _CATALOGUE).exists() else super().layers()

    def subtypes(self, layer: LayerInfo) -> Subtypes | None:
        definition = self._items["Definition"].get(layer.name, "")
        return subtypes_in(definition, cache(partial(gdal.read_domain, self.location)))

    @cached_property
    def _items(self) -> pd.DataFrame:
        return _items(self.location)

    def stamp(self, name: str) -> object:
        return self._stamps

    def last_feature_id(self, layer: LayerInfo) -> int:
        return last_object_id(self._table_files[layer.name])

    @cached_property
    def _table_files(self) -> dict[str, Path]:
        return _table_files(self.location)

    def refuse_if_busy(self, layers: Collection[LayerInfo]) -> None:
        files = sorted(self.location.iterdir()) if self.location.is_dir() else []
        if lock := next((file for file in files if file.suffix.lower() == ".lock"), None):
            raise locked_by_arcgis(self.location, lock.name)
        refuse_read_only([self.location] if files else [])
        if first_held(files):
            raise busy(self.location)

    @contextmanager
    def transaction(self) -> Iterator[Transaction]:
        with replacing(self.location, last_check=self._refuse_if_touched, keep_old=self._keep_backup) as scratch:
            self.refuse_if_busy(())
            if self._stamps:
                if not (self.location / _CATALOGUE).exists():
                    raise OSError("it is a folder with other files, and no geodatabase")
                shutil.copytree(self.location, scratch, copy_function=shutil.copyfile)
            editor = _Editor(scratch, self.location.with_suffix(".lyrx"))
            yield editor
        self._stamps = self._current_stamps()
        if editor.layer_file is not None:
            try:
                with replacing(self.location.with_suffix(".lyrx")) as scratch:
                    scratch.write_text(editor.layer_file, "utf-8")
            except EpagisError as error:
                warn(f"The layers were written, but not their styles. {error}")

    def _keep_backup(self, old: Path) -> None:
        if self._stamps:
            keep_backup(self.location, old, self._stamps, self._current_stamps())

    def _current_stamps(self) -> dict[str, Stamp]:
        return {file.name: stamp_of(file) for file in self.location.iterdir()} if self.location.is_dir() else {}

    def _refuse_if_touched(self) -> None:
        self.refuse_if_busy(())
        if self._current_stamps() != self._stamps:
            raise SavedMeanwhile(self.location)


class _Editor(Transaction):
    def __init__(self, scratch: Path, lyrx: Path) -> None:
        self.path, self._lyrx = scratch, lyrx
        self.layer_file: str | None = None
        self._domains: set[str] = set()

    def write(self, table: Fitted, replaced: LayerInfo | None) -> None:
        options = {"FID": "OBJECTID"} | (_grid(table) if table.shapes else {})
        if replaced:
            place = self._items["Path"].get(replaced.name, "").strip("\\").split("\\")
            options |= {"FEATURE_DATASET": place[0]} if len(place) > 1 and table.shapes else {}
            self.drop(replaced)
        if domains := {each.name: each for each in table.domains.values() if each.name not in self._domains}:
            gdal.add_domains(self.path, domains.values(), [n for n in domains if n.startswith(ogr.OUR_DOMAINS)])
            self._domains.update(domains)
        ogr.write_layer(table, self.path, "OpenFileGDB", layer_options=options)
        if table.fids is not None and table.last_fid > table.fids.max(initial=0):
            gdal.reserve_feature_ids(self.path, table.name, table.last_fid)

    def drop(self, layer: LayerInfo) -> None:
        definitions = self._items["Definition"]
        related = definitions[definitions.str.contains("RelationshipClassInfo")]
        if _TIES.search(definitions.get(layer.name, "")) or any(f">{layer.name}<" in text for text in related):
            raise EpagisError(
                f"The layer '{layer.name}' of '{self.path.name}' has relationships, subtypes or rules, which would be "
                "lost if it were replaced. Nothing was changed. Write to a new geodatabase."
            )
        gdal.drop_layer(self.path, layer.name)

    def update(self, layer: LayerInfo, change: Change) -> None:
        """GDAL encodes a shape anew whenever it saves a feature, which flattens curves, so we set the cells."""
        file = _table_files(self.path)[layer.name]
        gdal.change_structure(self.path, layer.name, change, RowFile(file).global_ids)
        rows = RowFile(file)
        rows.set_cells(change.fields)
        if rows.first_fid is not None and any(map(rows.is_indexed, change.fields)):
            copy = shutil.copytree(self.path, self.path.parent.parent / "indexed.gdb")
            gdal.rebuild_indexes(copy, layer.name, rows.first_fid)
            for index in copy.glob(f"{file.stem}.*.atx"):
                if not index.name.lower().endswith(("shape_length.atx", "shape_area.atx")):
                    index.replace(self.path / index.name)
            shutil.rmtree(copy)

    def present(self, presenter: Presenter, layers: Sequence[ShownLayer], *, are_all: bool) -> None:
        if are_all:
            existing = self._lyrx.read_text("utf-8-sig", errors="replace") if self._lyrx.is_file() else None
            self.layer_file = presenter.arcgis_layers(self.path.name, layers, existing)

    @cached_property
    def _items(self) -> pd.DataFrame:
        return _items(self.path)


def _items(geodatabase: Path) -> pd.DataFrame:
    """The `Path` and the `Definition` of everything in a geodatabase, by name. Those of ArcGIS 9 have no such table."""
    try:
        items = ogr.read_layer(geodatabase, "GDB_Items", LIST_ALL_TABLES="YES")[0]
    except pyogrio.errors.DataLayerError:
        items = pd.DataFrame(columns=["Name", "Path", "Definition"])
    return pd.DataFrame(items[["Name", "Path", "Definition"]]).fillna("").drop_duplicates("Name").set_index("Name")


def _table_files(geodatabase: Path) -> dict[str, Path]:
    names = ogr.read_layer(geodatabase / _CATALOGUE, None)[0]["Name"]
    return {name: geodatabase / f"a{number:08x}.gdbtable" for number, name in zip(names.index, names, strict=True)}


def _grid(fitted: Fitted) -> dict[str, str]:
    """A geodatabase rounds coordinates to a grid, by default of 0.1 mm. Ask for the finest that fits."""
    reach = np.abs(shapely.bounds(fitted.table.frame.geometry.to_numpy()))
    if not np.isfinite(reach).any():
        return {}
    farthest = float(reach[np.isfinite(reach)].max())
    digits = math.ceil(math.log10(max(2 * farthest, 1000)))  # with room for the network to grow
    origin = str(-(10**digits))
    return {"XORIGIN": origin, "YORIGIN": origin, "XYSCALE": f"1e{15 - digits}"}
