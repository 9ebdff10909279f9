"""Everything in a file, a folder or a project that could go into a recipe."""

import os
import posixpath
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from epagis.building.reading.filters import sql_list, sql_name
from epagis.building.reading.geometry import COORDINATE_FIELDS, shapes_of
from epagis.building.reading.rows import Rows, rows_in, rows_of_layer
from epagis.errors import DataError, EpagisError
from epagis.formats.drawings import GROUP_FIELDS, TEXTS, read_drawing
from epagis.formats.layers.about import ABOUT_TABLE
from epagis.formats.sources import open_source
from epagis.formats.spreadsheets import TEXT_SUFFIXES, WORKBOOK_SUFFIXES, read_table
from epagis.locations import AnyLocation, Location, as_location

Listed = tuple[str, AnyLocation, str | None]  # a layer's name in a project, its file, and its name in that file
_SINGLE_LAYER = (".shp", ".geojson", ".fgb", ".tab", ".mif")
_VECTORS = (*_SINGLE_LAYER, ".gpkg", ".gdb", ".json", ".sqlite", ".gml", ".parquet", ".zip", *GROUP_FIELDS)
_TABLES = (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES)
# GDAL is asked whether any other file is a raster.
_NO_RASTERS = (
    ".dbf .shx .prj .cpg .qix .sbn .sbx .xml .xsd .qml .qmd .qgs .qgz .lyr .lyrx .aprx .mxd .ovr .aux .tfw .hdr .toml "
    ".inp .rpt .out .pdf .png .jpg .jpeg .gif .svg .html .md .py .doc .docx .xls .lock .gpkg-wal .gpkg-shm"
)
_NO_PLACE = "it is a table with no coordinates. A recipe can join it as a catalogue"
_UNREAD = {
    ".dwg": "epagis cannot read DWG. Save it as DXF",
    ".xls": "it is a workbook of the old kind. Save it as .xlsx",
    ".mdb": "it is a personal geodatabase. Export its layers",
    **dict.fromkeys((".osm", ".pbf"), "its tags are not fields. Export it with a field for each tag"),
}
_DEEPEST = 3


@dataclass(eq=False)
class Found:
    """One layer or table. `keys` name it in a recipe, and `context` is the folder and the file that it is in.

    `meanings`, `units` and `in_service` are what a schema or the values have shown, and outrank the fields' names.
    """

    name: str
    keys: dict[str, Any]
    rows: Rows
    shapes: gpd.GeoSeries
    context: str = ""
    schema: str | None = None
    meanings: dict[str, list[str]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)  # by field
    in_service: dict[str, dict[str, bool]] = field(default_factory=dict)  # by field and value
    left_out: Counter[str] = field(default_factory=Counter)  # how many rows, by what they are
    unknown_kinds: Counter[str] = field(default_factory=Counter)  # how many more rows are left out, by their value

    @cached_property
    def fields(self) -> list[str]:
        return [str(name) for name, kind in self.rows.frame.dtypes.items() if kind != "geometry"]


@dataclass
class Survey:
    """`others` may be rasters. `skipped` gives the reason for each file that could not be used."""

    layers: list[Found] = field(default_factory=list)
    others: dict[str, Path] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)


def survey(sources: AnyLocation | Sequence[Listed], encoding: str | None) -> Survey:
    found = Survey()
    if isinstance(sources, list | tuple):
        for name, location, layer in sources:
            _look_at(found, as_location(location), encoding, name=name, layer=layer)
        return found
    root = as_location(sources)  # type: ignore[arg-type]
    if not isinstance(root, Path) or not root.is_dir() or root.suffix.lower() in _VECTORS:
        found.layers += _vector_layers(found, root, encoding, None, "") if root.suffix.lower() not in _TABLES else []
        if isinstance(root, Path):
            found.layers += _table(root, encoding, "") if root.suffix.lower() in _TABLES else []
            found.others |= {root.name: root} if root.suffix.lower() == ".gpkg" else {}
    else:
        for file in _files(root):
            _look_at(found, file, encoding, root=root)
    names: set[str] = set()
    for each in found.layers:
        each.name = f"{each.context}/{each.name}" if each.name in names else each.name
        names.add(each.name)
    return found


def _files(folder: Path, depth: int = 0) -> Iterator[Path]:
    """The files of a folder and of its subfolders, but for the models that epagis wrote."""
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith((".", "~", "__")))
    if depth and any(entry.stem == ABOUT_TABLE for entry in entries):
        return
    for entry in entries:
        if not entry.is_dir() or entry.suffix.lower() in _VECTORS or (entry / "hdr.adf").exists():
            yield entry
        elif depth < _DEEPEST and os.access(entry, os.R_OK):
            yield from _files(entry, depth + 1)


def _look_at(
    found: Survey,
    file: Location,
    encoding: str | None,
    *,
    root: Path | None = None,
    name: str | None = None,
    layer: str | None = None,
) -> None:
    suffix = file.suffix.lower()
    context = file.relative_to(root).as_posix() if root and isinstance(file, Path) else ""
    layers: list[Found] = []
    try:
        if suffix in _TABLES and isinstance(file, Path):
            layers = _table(file, encoding, context, layer)
            if not layers and suffix != ".txt":
                found.skipped[name or file.name] = _NO_PLACE
        elif suffix in _UNREAD:
            found.skipped[name or file.name] = _UNREAD[suffix]
        elif suffix in _VECTORS or not isinstance(file, Path):
            layers = _vector_layers(found, file, encoding, layer, context)
    except EpagisError as error:
        if suffix not in (".txt", ".json", ".gpkg"):  # these are often something else
            found.skipped[name or file.name] = str(error)
    if isinstance(file, Path) and (suffix not in (*_VECTORS, *_TABLES, *_NO_RASTERS.split()) or suffix == ".gpkg"):
        found.others |= {} if name and layers else {name or context: file}
    for each in layers:
        each.name = name if name and len(layers) == 1 else each.name
    found.layers += layers


def _vector_layers(
    found: Survey, location: Location, encoding: str | None, only: str | None, context: str
) -> list[Found]:
    if isinstance(location, Path) and location.suffix.lower() in GROUP_FIELDS and location.is_file() and not only:
        return list(_drawing(location, context))
    layers = []
    with open_source(location, encoding=encoding) as source:
        if context and source.find(ABOUT_TABLE):
            return []  # a model that was built here before
        tables = [each.name for each in source.layers if not each.spatial and each.name != "layer_styles"]
        found.skipped |= dict.fromkeys(() if only else tables, _NO_PLACE)
        for layer in [source.require(only)] if only else [each for each in source.layers if each.spatial]:
            rows = rows_of_layer(source, layer, as_words=True)
            if not isinstance(rows.frame, gpd.GeoDataFrame) or rows.frame.geometry.isna().all():
                found.skipped[layer.name] = "it has no shapes"
                continue
            keys: dict[str, Any] = {"source": location}
            keys |= (
                {} if location.suffix.lower() in _SINGLE_LAYER and len(source.layers) == 1 else {"layer": layer.name}
            )
            keys |= {} if rows.words is None else {"coded_values": "words"}
            layers.append(Found(layer.name, keys, rows, rows.frame.geometry, context))
    return layers


def _drawing(file: Path, context: str) -> Iterator[Found]:
    """Each CAD layer or KML folder is judged as a layer of its own, once for each kind of shape that it has."""
    column = GROUP_FIELDS[file.suffix.lower()]
    parts = [
        (shapes, str(part[column].iloc[0]), part)
        for shapes, frame in read_drawing(file).items()
        if shapes != TEXTS
        for _, part in frame.groupby(frame[column].str.lower(), sort=False)
    ]
    kinds = Counter(group for _, group, _ in parts)
    for shapes, group, part in parts:
        name = group if kinds[group] == 1 else f"{group} ({shapes.removeprefix('all ')})"
        keys = {"source": file, "layer": shapes, "where": f"{sql_name(column)} IN {sql_list([group])}"}
        rows = rows_in(part.dropna(axis="columns", how="all"), name)
        yield Found(
            name,
            keys,
            rows,
            gpd.GeoSeries(rows.frame["geometry"]),
            posixpath.join(context, posixpath.dirname(group)).rstrip("/"),
        )


def _table(file: Path, encoding: str | None, context: str, sheet: str | None = None) -> list[Found]:
    """A table with coordinates or WKT."""
    sheet = sheet if file.suffix.lower() in WORKBOOK_SUFFIXES else None
    expected = ["wkt", *(name for pair in COORDINATE_FIELDS for name in pair)]
    frame: pd.DataFrame = read_table(file, sheet=sheet, encoding=encoding, expected=expected)
    rows = Rows(frame.reset_index(drop=True), file.name, frame.index, "line")
    try:
        shapes = shapes_of(rows, {})
    except DataError:
        shapes = None
    if shapes is None or shapes.isna().all():
        return []
    return [Found(file.stem, {"source": file} | ({"layer": sheet} if sheet else {}), rows, shapes, context)]
