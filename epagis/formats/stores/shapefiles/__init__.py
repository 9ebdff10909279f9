"""Shapefiles in a folder."""

import re
from collections.abc import Collection, Iterable
from contextlib import AbstractContextManager
from functools import cached_property
from pathlib import Path

from epagis.formats.stores import loose_files, ogr
from epagis.formats.stores.arrow_tables import Fitted, Limits
from epagis.formats.stores.changes import Change
from epagis.formats.stores.loose_files import FileEditor, Stamps, beside, file_of
from epagis.formats.stores.protocol import LayerInfo, Store, Stored, Transaction
from epagis.formats.stores.shapefiles import dbf, reader, shp

LIMITS = Limits(
    name_bytes=10,
    plain_names=True,
    text_bytes=254,
    largest_integer=10**17,
    lacks=frozenset({"flag", "datetime", "bytes"}),
    one_geometry_type=True,
)
_SPATIAL_INDEXES = (".qix", ".sbn", ".sbx", ".fbn", ".fbx", ".fix")
_FIELD_INDEXES = (".idm", ".ind", ".ain", ".aih", ".ixs", ".mxs", ".mdx", ".cdx")
_INDEX_OF_ONE_FIELD = re.compile(r"\.([^.]+)\.atx")  # ArcGIS's


class Shapefiles(Store):
    """The given .shp and lone .dbf files, which may be in subfolders, or else all those of the folder itself."""

    location: Path
    limits, can_update = LIMITS, True

    def __init__(self, folder: Path, files: list[Path] | None = None, encoding: str | None = None) -> None:
        self.location, self._given, self._encoding = folder, files, encoding

    @cached_property
    def _layers(self) -> list[LayerInfo]:
        files = self._given
        if files is None:
            files = layer_files(sorted(self.location.iterdir())) if self.location.is_dir() else []
        return [LayerInfo(file.stem, file.absolute(), file.suffix.lower() == ".shp") for file in files]

    def layers(self) -> list[LayerInfo]:
        return self._layers

    def read(self, layer: LayerInfo) -> Stored:
        return Stored(reader.read(file_of(layer), self._encoding), {})

    def count(self, layer: LayerInfo) -> int:
        table = beside(file_of(layer)).get(".dbf")
        return dbf.record_count(table) if table else -1

    @cached_property
    def _stamps(self) -> Stamps:
        return Stamps(self._layers, reader.PARTS)

    def stamp(self, name: str) -> object:
        return self._stamps.of(name)

    def refuse_if_busy(self, layers: Collection[LayerInfo]) -> None:
        loose_files.refuse_if_busy(layers, reader.PARTS)

    def qgis_source(self, name: str, *, relative: bool = False) -> tuple[str, str]:
        file = next((file_of(each) for each in self._layers if each.name == name), self.location / f"{name}.shp")
        return "ogr", f"./{file.name}" if relative else str(file.absolute())

    def transaction(self) -> AbstractContextManager[Transaction]:
        folder = self.location.absolute()
        # Where each layer has a folder of its own, a table at the top would hide them from the next reader.
        home = next((file_of(layer).parent for layer in self._layers if layer.spatial), folder)
        return _Editor(folder, home, self._stamps, self._encoding).committing()


class _Editor(FileEditor):
    def __init__(self, folder: Path, home: Path, stamps: Stamps, encoding: str | None) -> None:
        super().__init__(folder, home, stamps)
        self._encoding = encoding

    def derived_from(self, file: Path) -> list[Path]:
        endings = (*reader.PARTS, ".qpj", *_SPATIAL_INDEXES, *_FIELD_INDEXES)
        return [each for end, each in beside(file).items() if end in endings or _INDEX_OF_ONE_FIELD.fullmatch(end)]

    def write(self, table: Fitted, replaced: LayerInfo | None) -> None:
        path = self.new_file(table.name, ".shp" if table.shapes else ".dbf", replaced)
        ogr.write_layer(table, path, "ESRI Shapefile", encoding="UTF-8", layer_options={"2GB_LIMIT": "YES"})
        if table.table.further_rows is None:  # a series has 7 digits, and may not fit in memory
            dbf.write_exact_numbers(path.with_suffix(".dbf"), table.attributes)

    def update(self, layer: LayerInfo, change: Change) -> None:
        parts = beside(file_of(layer))
        self.touch(layer, _outdated_indexes(parts, change))
        encoding = reader.encoding_to_write(parts, self._encoding)
        dbf.copy_changed(parts[".dbf"], self.staged(parts[".dbf"]), change, encoding)
        if change.changes_shapes and ".shp" in parts:
            index = self.staged(parts.get(".shx", parts[".shp"].with_suffix(".shx")))
            shp.copy_changed(parts[".shp"], parts.get(".shx"), self.staged(parts[".shp"]), index, change)


def layer_files(entries: Iterable[Path]) -> list[Path]:
    """The .shp files among a folder's entries, and then the .dbf files that are tables on their own."""
    visible = [entry for entry in entries if not entry.name.startswith(".")]
    shapes = [entry for entry in visible if entry.suffix.lower() == ".shp"]
    stems = {file.stem.lower() for file in shapes}
    return shapes + [entry for entry in visible if entry.suffix.lower() == ".dbf" and entry.stem.lower() not in stems]


def _outdated_indexes(parts: dict[str, Path], change: Change) -> list[Path]:
    """A GIS trusts an index, and would select the wrong features by one that is out of date."""
    fields, rows_change = {name.lower() for name in change.fields}, bool(change.added or len(change.removed))
    outdated = {*_FIELD_INDEXES, *(_SPATIAL_INDEXES if change.changes_shapes else ())}
    if ".idm" in parts and not rows_change:  # GDAL's lists its fields
        indexed = re.findall(r"<fieldname>(.*?)<", parts[".idm"].read_text("utf-8", errors="replace").lower())
        outdated -= set() if fields & set(indexed) else {".idm", ".ind"}
    for ending in parts:
        if (index := _INDEX_OF_ONE_FIELD.fullmatch(ending)) and (rows_change or index[1] in fields):
            outdated.add(ending)
    return [file for ending, file in parts.items() if ending in outdated]
