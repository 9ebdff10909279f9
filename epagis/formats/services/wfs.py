"""A Web Feature Service of version 2.0 or 1.1. We fetch its pages of GML, and GDAL reads each from a file."""

import re
import tempfile
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from xml.etree.ElementTree import Element

import geopandas as gpd
import pandas as pd
import shapely

from epagis.formats.services.client import Client, Parameters, Refused, parameters_of
from epagis.formats.services.features import is_north_first, with_axes_swapped
from epagis.formats.services.replies import Reply
from epagis.formats.services.service import Offered, Service
from epagis.formats.stores import ogr
from epagis.formats.stores.protocol import Stored

_PAGE_SIZE = 10_000
_EXTENT_MARGIN = 0.1  # degrees
# MapServer heeds the URN that it was asked for, but labels the reply EPSG:4326.
_GML_OPTIONS = {"DOWNLOAD_SCHEMA": "NO", "WRITE_GFS": "NO", "EXPOSE_GML_ID": "YES", "CONSIDER_EPSG_AS_URN": "YES"}
_VERSIONS = "2.0.0,1.1.0"
_NOT_ASKED = dict.fromkeys(
    (
        "version", "acceptVersions", "typeName", "typeNames", "count", "maxFeatures", "startIndex", "outputFormat",
        "resultType", "srsName",
    )
)  # fmt: skip
_CAPABILITIES = {**_NOT_ASKED, "service": "WFS", "request": "GetCapabilities", "acceptVersions": _VERSIONS}
# GDAL would fetch these itself, past our client.
_INCLUDED_SCHEMAS = re.compile(rb"<((?:\w+:)?(?:include|import))\b[^>]*?(/>|>.*?</\1>)", re.DOTALL)
# For these, GDAL would turn every straight line into a curve, which then has to be straightened.
_CURVED_TYPES = re.compile(rb":(Multi)?(Curve|Surface)PropertyType")
_MEMBER = re.compile(rb"<(\w+:)?(member|featureMembers?)(\s[^<>]*)?(?<!/)>\s*<[\w!]")
_LINKED_SCHEMAS = re.compile(rb"""\s\w+:schemaLocation\s*=\s*("[^"]*"|'[^']*')""")


def answers_as_wfs(client: Client) -> bool:
    found = client.get(client.address.url, _CAPABILITIES, None).xml
    return found is not None and found.tag.endswith("WFS_Capabilities")


class Wfs(Service):
    def offered(self) -> list[Offered]:
        asked = parameters_of(self.client.address.url)
        chosen = (asked.get("typenames") or asked.get("typename") or "").split(",")
        names = [name.strip() for name in map(_name_of, self._capabilities.iterfind(".//{*}FeatureType"))]
        offered = [Offered(name, name.rpartition(":")[2]) for name in names]
        return [each for each in offered if chosen == [""] or each.key in chosen or each.name in chosen]

    def download(self, layer: Offered) -> Stored:
        hits = self._ask("GetFeature", layer, {"resultType": "hits"}).xml_root
        count = _number(hits, "numberMatched" if self._is_version_2 else "numberOfFeatures")
        with tempfile.TemporaryDirectory(prefix="epagis-", ignore_cleanup_errors=True) as folder:
            schema = Path(folder, "schema.xsd")
            described = _INCLUDED_SCHEMAS.sub(b"", self._ask("DescribeFeatureType", layer, {}).body)
            schema.write_bytes(_CURVED_TYPES.sub(b":GeometryPropertyType", described))
            pages, is_at_end = self._pages(layer, count, schema)
        frame = pd.concat(pages, ignore_index=True) if pages else gpd.GeoDataFrame(geometry=[])
        if "gml_id" in frame and len(pages) > 1:  # pages that are in no fixed order overlap, and miss as many
            frame = frame[~frame.duplicated() | frame["gml_id"].isna()] if frame["gml_id"].duplicated().any() else frame
        # A server with a limit may count no further than that.
        is_count_capped = count in (None, self._limit) or (is_at_end and count == len(pages[0]) if pages else False)
        if count is not None and len(frame) != count and not (is_count_capped and len(frame) > count):
            raise self.miscounted(layer, len(frame), count)
        if len(frame) < sum(map(len, pages)) and is_count_capped:
            raise self.cut_short(layer, len(frame))
        if not is_at_end and (count is None or len(frame) == self._limit):
            raise self.cut_short(layer, len(frame))
        if isinstance(frame, gpd.GeoDataFrame) and frame.crs is None and (crs := self._crs_of(layer)):
            frame = frame.set_crs(crs)
        if isinstance(frame, gpd.GeoDataFrame) and _is_transposed(frame, self._feature_type(layer)):
            frame = with_axes_swapped(frame)
        return Stored(frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), {})

    def _pages(self, layer: Offered, count: int | None, schema: Path) -> tuple[list[pd.DataFrame], bool]:
        """The pages, and whether an empty one came after them. That is asked for even when the count is reached."""
        pages: list[pd.DataFrame] = []
        size = (
            {"count": _PAGE_SIZE}
            if self._is_version_2 and self._constraint("ImplementsResultPaging") != "FALSE"
            else {}
        )
        while True:
            start = sum(map(len, pages))
            self.client.report(layer.name, start, count)
            paging = {"startIndex": start if start or size else None, **size}
            try:
                reply = self._ask("GetFeature", layer, {"srsName": self._crs_of(layer), **paging})
            except Refused:
                if count is None or start < count or not pages:
                    raise
                return pages, False
            page = self._read(reply, layer, schema.with_name(f"{start}.gml"), schema)
            if page is None:
                return pages, True
            if pages and _are_alike(page, pages[-1]):
                return pages, False  # it ignores the start
            pages.append(page)

    def _read(self, reply: Reply, layer: Offered, file: Path, schema: Path) -> pd.DataFrame | None:
        root = reply.xml_root
        if root is None or root.tag != "FeatureCollection":
            raise ValueError("something else in place of features")
        if b"truncatedResponse>" in reply.body:
            said = " ".join(replace(reply, body=reply.body.split(b"truncatedResponse>")[1] + b">").text.split())
            raise self.client.error(f"broke off '{layer.name}': \"{said:.400}\".", "rows-missing")
        if not (_number(root, "numberReturned") or _MEMBER.search(reply.body)):
            return None
        file.write_bytes(_LINKED_SCHEMAS.sub(b"", reply.body, count=1))
        frame = ogr.read_layer(file, None, XSD=str(schema), **_GML_OPTIONS)[0]
        file.unlink()
        if frame.empty or len(frame) < (_number(root, "numberReturned") or 0):
            raise ValueError(f"only {len(frame)} of the features of a page could be read")
        return frame

    def _ask(self, request: str, layer: Offered, parameters: Parameters) -> Reply:
        named = {"typeName": layer.key} | ({"typeNames": layer.key} if self._is_version_2 else {})
        if request == "GetFeature" and self._is_version_2:
            del named["typeName"]
        asked = {"service": "WFS", "version": self._capabilities.get("version"), "request": request, **named}
        return self.client.get(self.client.address.url, {**_NOT_ASKED, **asked, **parameters}, "xml")

    @cached_property
    def _capabilities(self) -> Element:
        url = self.client.address.url
        found = self.client.readings.once((url, "capabilities"), lambda: self.client.get(url, _CAPABILITIES, "xml").xml)
        if found is None or not found.tag.endswith("WFS_Capabilities"):
            raise self.client.error("is not a WFS. Check the address.")
        if found.get("version", "1.0").startswith("1.0"):
            raise self.client.error(
                "is a WFS of version 1.0, which cannot say whether it gave every feature. Ask for an export."
            )
        return found

    @property
    def _is_version_2(self) -> bool:
        return self._capabilities.get("version", "").startswith("2")

    @property
    def _limit(self) -> int | None:
        """The most features that the server gives at once, if it says."""
        stated = self._constraint("CountDefault") or self._constraint("DefaultMaxFeatures")
        return int(stated) if stated.isdecimal() else None

    def _constraint(self, name: str) -> str:
        found = self._capabilities.find(f".//{{*}}Constraint[@name='{name}']")
        return "" if found is None else "".join(found.itertext()).strip().upper()

    def _feature_type(self, layer: Offered) -> Element:
        return next(each for each in self._capabilities.iterfind(".//{*}FeatureType") if _name_of(each) == layer.key)

    def _crs_of(self, layer: Offered) -> str | None:
        """In the form of a URN, for which alone the order of the axes is beyond doubt."""
        kind = self._feature_type(layer)
        name = (kind.findtext("{*}DefaultCRS") or kind.findtext("{*}DefaultSRS") or "").strip()
        return re.sub(r"^EPSG:(\d+)$", r"urn:ogc:def:crs:EPSG::\1", name) or None


def _is_transposed(frame: gpd.GeoDataFrame, feature_type: Element) -> bool:
    """Some servers put the longitude first though the CRS says otherwise. The extent that they state shows it."""
    corners = [feature_type.findtext(f"{{*}}WGS84BoundingBox/{{*}}{side}Corner") for side in ("Lower", "Upper")]
    sample = frame[~(frame.geometry.isna() | frame.geometry.is_empty)].head(1)
    if not all(corners) or sample.empty or not is_north_first(frame.crs):
        return False
    west, south, east, north = map(float, f"{corners[0]} {corners[1]}".split())
    extent = shapely.box(west, south, east, north).buffer(_EXTENT_MARGIN)
    as_read, swapped = (
        each.to_crs("EPSG:4326").intersects(extent).all() for each in (sample, with_axes_swapped(sample))
    )
    return bool(swapped and not as_read)


def _name_of(feature_type: Element) -> str:
    return feature_type.findtext("{*}Name", "").strip()


def _number(element: Element | None, attribute: str) -> int | None:
    text = "" if element is None else element.get(attribute, "")
    return int(text) if text.isdecimal() else None


def _are_alike(page: pd.DataFrame, other: pd.DataFrame) -> bool:
    """Some servers make up new IDs for each reply."""
    return all(name in other and page[name].equals(other[name]) for name in page.columns if name != "gml_id")
