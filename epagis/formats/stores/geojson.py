"""One GeoJSON file for many layers.

Each feature names its layer in the property `epagis_layer`. Tables with no geometry go in the member `epagis`, which
other programs pass over. GDAL is not used: it rounds coordinates and gives a property one type in all layers.
"""

import codecs
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import shapely
from pyproj import CRS

from epagis.atomic import replacing
from epagis.formats.stores.fitting import Fitted, Fitter, Limits, Table
from epagis.formats.stores.restoring import as_frame

LIMITS = Limits(reserved=frozenset({"geometry"}), largest_integer=2**53, lacks=frozenset({"date", "datetime", "bytes"}))
_LAYER = "epagis_layer"
_MARK = b'"epagis_layer"'
_TYPES = {"bool": pa.bool_(), "int32": pa.int64(), "int64": pa.int64(), "large_string": pa.large_string()}


def write(tables: list[Table], path: Path) -> None:
    """Coordinates stay in the layers' CRS, which the member `crs` names, as QGIS writes and reads it."""
    drawn = [table.frame for table in tables if isinstance(table.frame, gpd.GeoDataFrame)]
    crs: CRS | None = next((frame.crs for frame in drawn if frame.crs), None)
    for table in tables:
        if isinstance(table.frame, gpd.GeoDataFrame) and table.frame.crs not in (None, crs):
            table.frame = table.frame.to_crs(crs)
    described: dict[str, dict[str, Any]] = {}
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="\n") as file:
        file.write(f'{{"type": "FeatureCollection",\n"crs": {_dumps(_crs_member(crs))},\n"features": [')
        separator = "\n"
        for fitted in Fitter(LIMITS).fit_all(tables):
            described[fitted.name] = {"fields": {field.name: str(field.type) for field in fitted.attributes.schema}}
            if not fitted.shapes:
                described[fitted.name]["rows"] = [row for rows, _ in fitted.batches() for row in _rows(rows)]
                continue
            for feature in _features(fitted):
                file.write(separator + feature)
                separator = ",\n"
        file.write(f'\n],\n"epagis": {_dumps(described)}}}\n')


def holds_layers(path: Path) -> bool:
    """Is this a file of many layers, as `write` makes?"""
    with path.open("rb") as file:
        start = file.read(1 << 16)
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise ValueError("it is in UTF-16, which GeoJSON does not allow")
    return _MARK in start


def read(path: Path) -> dict[str, pd.DataFrame]:
    """Every layer and table of a file that `write` made, and that QGIS may since have edited."""
    document = json.loads(path.read_bytes())
    crs = ((document.get("crs") or {}).get("properties") or {}).get("name") if "crs" in document else "EPSG:4326"
    described = document.get("epagis", {})
    features: dict[str, list[dict]] = {name: [] for name, table in described.items() if "rows" not in table}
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


def _frame(rows: list[dict], types: dict[str, str]) -> pd.DataFrame:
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


def _features(fitted: Fitted) -> Iterator[str]:
    for attributes, shapes in fitted.batches():
        assert shapes is not None
        rows = _rows(attributes) or [{}] * len(shapes)
        for row, shape in zip(rows, shapely.to_geojson(shapes), strict=True):
            properties = _dumps({_LAYER: fitted.name} | row)
            yield f'{{"type": "Feature", "properties": {properties}, "geometry": {shape or "null"}}}'


def _rows(table: pa.Table) -> list[dict]:
    """JSON has no infinity, so that becomes a blank."""
    return [
        {name: None if isinstance(value, float) and not math.isfinite(value) else value for name, value in row.items()}
        for row in table.to_pylist()
    ]


def _crs_member(crs: CRS | None) -> dict | None:
    if crs is None:
        return None
    authority = crs.to_authority(min_confidence=100)
    return {
        "type": "name",
        "properties": {"name": "urn:ogc:def:crs:{}::{}".format(*authority) if authority else crs.to_wkt()},
    }


def _dumps(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
