"""The placemarks of a KML or KMZ file, each with its folder.

GDAL forgets which folder lies in which, so that it cannot tell Water/Mains from Sewer/Mains.
"""

import html
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.errors import DataError, counted, warn
from epagis.formats.stores.archives import unpack
from epagis.model.cells import TEXT

FOLDER = "Folder"
# ArcGIS exports the fields as a table in each description, with a row for each field.
_TABLE_ROW = re.compile(r"(?is)<tr\b[^>]*>\s*<t[dh]\b[^>]*>([^<]+)</t[dh]>\s*<td\b[^>]*>([^<]*)</td>\s*</tr>")
_JOINED: dict[str, Any] = {
    "Point": shapely.MultiPoint,
    "LineString": shapely.MultiLineString,
    "Polygon": shapely.MultiPolygon,
}


def read_kml(path: Path) -> gpd.GeoDataFrame:
    """All fields are text. A placemark with shapes of several kinds is given once for each kind."""
    root = _root_of(path)
    if links := len(root.findall(".//{*}NetworkLink")):
        warn(f"'{path.name}' has {counted(links, 'links')} to other files. Their placemarks are not read.")
    rows, shapes, numbers = [], [], []
    for number, (folders, placemark) in enumerate(_placemarks(root, ()), 1):
        fields = _fields(placemark)
        place = {FOLDER: "/".join(folders) or _name_of(root.find("{*}Document")) or path.stem}
        fields = place | {f"{name}_1" if name in (FOLDER, "geometry") else name: v for name, v in fields.items()}
        try:
            found = list(_shapes(placemark))
        except (ValueError, IndexError, shapely.errors.GEOSException):
            name = _name_of(placemark) or f"number {number}"
            raise DataError(f"In '{path.name}', the placemark {name} has faulty coordinates. Draw it again.") from None
        rows += [fields] * len(found)
        numbers += [number] * len(found)
        shapes += found
    frame = pd.DataFrame(rows or {FOLDER: []}, pd.Index(numbers, dtype="int64"), dtype=TEXT)
    return gpd.GeoDataFrame(frame, geometry=gpd.array.from_shapely(shapes, "EPSG:4326"))


def _root_of(path: Path) -> Element:
    if path.suffix.lower() == ".kmz":
        with tempfile.TemporaryDirectory(prefix="epagis-", ignore_cleanup_errors=True) as folder:
            unpack(path, Path(folder))
            files = sorted(Path(folder).glob("*.[kK][mM][lL]"), key=lambda file: (file.stem != "doc", file))
            text = files[0].read_bytes() if files else b""
    else:
        text = path.read_bytes()
    if b"<!ENTITY" in text:  # they can expand without end
        raise ValueError("it declares XML entities")
    if b"xmlns:xsi" not in text:  # some exports use this prefix without declaring it
        text = re.sub(rb'\sxsi:schemaLocation="[^"]*"', b"", text)
    try:
        return fromstring(text.lstrip())
    except ParseError as error:
        raise ValueError(str(error)) from None


def _placemarks(parent: Element, folders: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Element]]:
    """The outermost document is the file itself, and no folder."""
    for child in parent:
        kind = child.tag.rpartition("}")[2]
        if kind == "Placemark":
            yield folders, child
        elif kind in ("Folder", "Document"):
            is_named = _name_of(child) and not (kind == "Document" and parent.tag.endswith("kml"))
            yield from _placemarks(child, (*folders, _name_of(child)) if is_named else folders)


def _name_of(element: Element | None) -> str:
    return "" if element is None else element.findtext("{*}name", "").strip()


def _fields(placemark: Element) -> dict[str, str | None]:
    description = placemark.findtext("{*}description", "")
    table = {html.unescape(name).strip(): html.unescape(value) for name, value in _TABLE_ROW.findall(description)}
    fields = {"Name": _name_of(placemark), **(table or {"Description": description})}
    fields |= {each.get("name", ""): each.findtext("{*}value", "") for each in placemark.iterfind(".//{*}Data")}
    fields |= {each.get("name", ""): each.text or "" for each in placemark.iterfind(".//{*}SimpleData")}
    return {name: None if value.strip() in ("", "<Null>") else value.strip() for name, value in fields.items() if name}


def _shapes(placemark: Element) -> Iterator[shapely.Geometry]:
    parts: dict[str, list[Any]] = {
        "Point": [shapely.Point(_vertices(each)[0]) for each in placemark.iterfind(".//{*}Point")],
        "LineString": [shapely.LineString(_vertices(each)) for each in placemark.iterfind(".//{*}LineString")],
        "Polygon": [_polygon(each) for each in placemark.iterfind(".//{*}Polygon")],
    }
    yield from (found[0] if len(found) == 1 else _JOINED[kind](found) for kind, found in parts.items() if found)


def _polygon(element: Element) -> shapely.Polygon:
    outer, inner = (element.findall(f"{{*}}{side}BoundaryIs/{{*}}LinearRing") for side in ("outer", "inner"))
    return shapely.Polygon(_vertices(outer[0]), [_vertices(ring) for ring in inner])


def _vertices(element: Element) -> np.ndarray:
    """A height above the ground is no elevation."""
    tuples = re.sub(r"\s*,\s*", ",", element.findtext("{*}coordinates", "")).split()
    vertices = np.array([[*each.split(","), 0][:3] for each in tuples], float)
    if vertices.shape[1] < 3:
        raise ValueError("a vertex needs a longitude and a latitude")
    return vertices[:, :2] if "relative" in element.findtext("{*}altitudeMode", "") else vertices
