"""One GeoJSON file for many layers.

Each feature names its layer in the property `epagis_layer`. Tables with no geometry go in the member `epagis`, which
other programs pass over. GDAL is not used: it rounds coordinates and gives a property one type in all layers.
"""

import codecs
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, TextIO

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import shapely
from pyproj import CRS

from epagis.formats.stores import ogr
from epagis.formats.stores.arrow_tables import Fitted, Limits
from epagis.formats.stores.protocol import LayerInfo, Stored, Transaction, WholeFile
from epagis.formats.stores.restored_frames import as_frame

LIMITS = Limits(reserved=frozenset({"geometry"}), largest_integer=2**53, lacks=frozenset({"date", "datetime", "bytes"}))
_LAYER = "epagis_layer"
_MARK = b'"epagis_layer"'
_TYPES = {"bool": pa.bool_(), "int32": pa.int64(), "int64": pa.int64(), "large_string": pa.large_string()}


class GeoJSON(WholeFile):
    """A file of many layers, as epagis writes it, or another program's file of one."""

    limits = LIMITS

    def __init__(self, location: Path, *, as_target: bool) -> None:
        super().__init__(location)
        self._as_target = as_target

    @cached_property
    def _frames(self) -> dict[str, pd.DataFrame] | None:
        return {} if self._as_target else _read(self.location) if holds_layers(self.location) else None

    def layers(self) -> list[LayerInfo]:
        file = self.location.absolute()
        if self._frames is None:
            return [LayerInfo(file.stem, file, True)]
        return [LayerInfo(name, file, "geometry" in frame) for name, frame in self._frames.items()]

    def read(self, layer: LayerInfo) -> Stored:
        if self._frames is not None:
            return Stored(self._frames[layer.name].copy(), {})
        # An ID such as 12:30 would be read as a time.
        return Stored(_without_false_degrees(ogr.read_layer(self.location, None, DATE_AS_STRING="YES")[0]), {})

    def qgis_source(self, name: str, *, relative: bool = False) -> tuple[str, str]:
        place = f"./{self.location.name}" if relative else self.location.absolute()
        return "ogr", f"{place}|subset={_LAYER} = '" + name.replace("'", "''") + "'"

    @contextmanager
    def transaction(self) -> Iterator[Transaction]:
        with self._replacing() as scratch, scratch.open("w", encoding="utf-8", newline="\n") as file:
            writer = _Writer(file)
            yield writer
            writer.finish()


class _Writer(Transaction):
    """Coordinates stay in the first layer's CRS, which the member `crs` names, as QGIS writes and reads it."""

    def __init__(self, file: TextIO) -> None:
        self._file, self._separator = file, ""
        self._crs: CRS | None = None
        self._described: dict[str, dict[str, Any]] = {}

    def write(self, table: Fitted, replaced: LayerInfo | None) -> None:
        described: dict[str, Any] = self._described.setdefault(table.name, {})
        described["fields"] = {field.name: str(field.type) for field in table.attributes.schema}
        if not table.shapes:
            described["rows"] = [row for rows, _ in table.batches() for row in _rows(rows)]
            return
        if not self._separator:
            self._crs = self._crs or table.crs
        for feature in _features(table, self._crs):
            self._begin()
            self._file.write(self._separator + feature)
            self._separator = ",\n"

    def finish(self) -> None:
        self._begin()
        self._file.write(f'\n],\n"epagis": {_dumps(self._described)}}}\n')

    def _begin(self) -> None:
        if not self._separator:
            self._file.write(f'{{"type": "FeatureCollection",\n"crs": {_dumps(_crs_member(self._crs))},\n"features": [')
            self._separator = "\n"


def holds_layers(path: Path) -> bool:
    """Is this a file of many layers, as epagis writes it?"""
    with path.open("rb") as file:
        start = file.read(1 << 16)
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise ValueError("it is in UTF-16, which GeoJSON does not allow")
    return _MARK in start


def _read(path: Path) -> dict[str, pd.DataFrame]:
    """Every layer and table of a file that epagis wrote, and that QGIS may since have edited."""
    document = json.loads(path.read_bytes())
    crs = ((document.get("crs") or {}).get("properties") or {}).get("name") if "crs" in document else "EPSG:4326"
    described = document.get("epagis", {})
    features: dict[str, list[dict[str, Any]]] = {name: [] for name, table in described.items() if "rows" not in table}
    for feature in document["features"]:
        if not (name := (feature.get("properties") or {}).pop(_LAYER, None)):
            raise ValueError(f"a feature has no {_LAYER}. Fill that in with pipes, junctions or another layer's name")
        features.setdefault(name, []).append(feature)
    frames = {name: _frame(table["rows"], table["fields"]) for name, table in described.items() if "rows" in table}
    for name, members in features.items():
        frame = _frame([member["properties"] for member in members], described.get(name, {}).get("fields", {}))
        texts = np.array([member.get("geometry") and json.dumps(member["geometry"]) for member in members], object)
        frames[name] = gpd.GeoDataFrame(frame, geometry=gpd.array.from_shapely(shapely.from_geojson(texts), crs=crs))
    return frames


def _frame(rows: list[dict[str, Any]], types: dict[str, str]) -> pd.DataFrame:
    # QGIS gives each feature the properties of all layers; a blank one that is not this layer's is left out.
    names = dict.fromkeys(types) | dict.fromkeys(name for row in rows for name in row if row[name] is not None)
    columns = {}
    for name in names:
        values = [row.get(name) for row in rows]
        try:
            columns[name] = pa.array(values, _TYPES.get(types[name], pa.float64()) if name in types else None)
        except (pa.ArrowException, OverflowError):
            columns[name] = pa.array([None if value is None else str(value) for value in values], pa.string())
    return as_frame(pa.table(columns)).reindex(range(len(rows)))


def _features(fitted: Fitted, crs: CRS | None) -> Iterator[str]:
    for attributes, shapes in fitted.batches():
        assert shapes is not None
        if crs and fitted.crs not in (None, crs):
            shapes = np.asarray(gpd.array.from_shapely(shapes, crs=fitted.crs).to_crs(crs))
        rows = _rows(attributes) or [{}] * len(shapes)
        for row, shape in zip(rows, shapely.to_geojson(shapes), strict=True):
            properties = _dumps({_LAYER: fitted.name} | row)
            yield f'{{"type": "Feature", "properties": {properties}, "geometry": {shape or "null"}}}'


def _rows(table: pa.Table) -> list[dict[str, Any]]:
    """JSON has no infinity, so that becomes a blank."""
    return [
        {name: None if isinstance(value, float) and not math.isfinite(value) else value for name, value in row.items()}
        for row in table.to_pylist()
    ]


def _without_false_degrees(frame: pd.DataFrame) -> pd.DataFrame:
    """GeoJSON that names no CRS is in degrees by the standard, but many programs write other coordinates into it."""
    if isinstance(frame, gpd.GeoDataFrame) and frame.crs and frame.crs.is_geographic:
        reach = np.abs(shapely.get_coordinates(frame.geometry.to_numpy())).max(axis=0, initial=0)
        if reach[0] > 360 or reach[1] > 90:
            cells = pd.DataFrame(frame).drop(columns="geometry")
            return gpd.GeoDataFrame(cells, geometry=gpd.array.from_shapely(frame.geometry.to_numpy()))
    return frame


def _crs_member(crs: CRS | None) -> dict[str, Any] | None:
    if crs is None:
        return None
    authority = crs.to_authority(min_confidence=100)
    return {
        "type": "name",
        "properties": {"name": "urn:ogc:def:crs:{}::{}".format(*authority) if authority else crs.to_wkt()},
    }


def _dumps(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
