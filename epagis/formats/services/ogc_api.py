"""An OGC API Features service, or one of its collections."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import quote, unquote, urljoin

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError

from epagis.errors import DataError
from epagis.formats.services.client import Client, Parameters, Refused
from epagis.formats.services.features import Features, is_north_first, lines, points, typed_column, with_axes_swapped
from epagis.formats.services.replies import Reply
from epagis.formats.services.service import Offered, Service
from epagis.formats.stores.protocol import Stored

_PAGE_SIZES = (10_000, 1000)  # a server should give fewer if it must, but some refuse
_DEGREES = "EPSG:4326"
_NOT_ASKED = {"f": None, "offset": None, "startindex": None, "limit": None, "crs": None}  # a browser's may have these


def is_landing_page(client: Client) -> bool:
    try:
        links = (client.get(client.address.url, _NOT_ASKED, None).json or {}).get("links")
    except DataError as error:
        if error.code == "not-signed-in":
            raise
        return False
    return isinstance(links, list) and any(
        str(each.get("rel")).endswith("data") for each in links if isinstance(each, dict)
    )


class OgcApi(Service):
    def __init__(self, client: Client, root: str, collection: str | None) -> None:
        super().__init__(client)
        self._root, self._collection = f"{root}/collections", collection and unquote(collection)

    def offered(self) -> list[Offered]:
        if self._collection:
            return [Offered(self._collection, self._collection)]
        reply, found, visited = self.client.get(self.client.url_of(self._root), _NOT_ASKED, "json"), [], set()
        while reply.json and reply.url not in visited:
            visited.add(reply.url)
            found += [
                str(each["id"]) for each in reply.json["collections"] if each.get("itemType", "feature") == "feature"
            ]
            if following := _next_link(reply.json, reply.url):
                reply = self.client.get(following, {}, "json")
        return [Offered(name, name) for name in dict.fromkeys(found)]

    def download(self, layer: Offered) -> Stored:
        path = f"{self._root}/{quote(layer.key, safe=':')}"
        grid = _stored_grid(self.client.json(self.client.url_of(path), _NOT_ASKED))
        url = self.client.url_of(f"{path}/items")
        reply = self._first_page(url, {"crs": grid})
        if grid and "Content-Crs" not in reply.headers:  # nobody can say whether it was heard
            reply = self._first_page(url, {})
        stated = _stated_crs(reply.headers)
        crs = CRS.from_user_input(stated or _DEGREES)
        features, count, visited = Features(), None, {reply.url}
        seen: dict[object, Mapping[str, Any]] = {}
        previous: object = None
        while True:
            page = reply.json or {}
            matched = page.get("numberMatched")
            if isinstance(matched, int):
                if count not in (None, matched) and page["features"]:  # rows have shifted from page to page
                    raise self.miscounted(layer, len(features), matched)
                count = matched if count is None else count
            if _stated_crs(reply.headers) != stated:
                raise self.client.error(f"changed the CRS of '{layer.name}' from one page to the next. Try it in QGIS.")
            new = _new(page["features"], seen) if page["features"] != previous else []
            features.add(
                [each.get("properties") or {} for each in new], _shapes([each.get("geometry") for each in new])
            )
            self.client.report(layer.name, len(features), count)
            following, previous = _next_link(page, reply.url), page["features"]
            if following is None or (not new and len(features) >= (count or 0) and (count is not None or not previous)):
                break
            if following in visited or (previous and not new):
                raise self.cut_short(layer, len(features))
            visited.add(following)
            reply = self.client.get(following, {}, "json")
        if count not in (None, len(features)):
            raise self.miscounted(layer, len(features), count)
        frame = features.frame({}, _DEGREES if crs.equals(_DEGREES, ignore_axis_order=True) else crs)
        if stated and is_north_first(crs):
            frame = with_axes_swapped(gpd.GeoDataFrame(frame))
        if "id" not in frame and len(seen) == len(frame) > 0:  # a server takes the key out of the fields
            frame.insert(0, "id", typed_column(list(seen), None).to_pandas().array)
        return Stored(frame, {})

    def _first_page(self, url: str, parameters: Parameters) -> Reply:
        for size in _PAGE_SIZES:
            try:
                return self.client.get(url, {**_NOT_ASKED, "limit": size, **parameters}, "json")
            except Refused as error:
                if error.status != 400:
                    raise
        return self.client.get(url, {**_NOT_ASKED, **parameters}, "json")


def _new(features: Sequence[Mapping[str, Any]], seen: dict[object, Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """Those that no earlier page had. Some servers give one ID to several features, so their fields must agree too."""
    new = [each for each in features if each.get("id") not in seen or seen[each["id"]] != each.get("properties")]
    seen |= {each["id"]: each.get("properties") for each in new if each.get("id") is not None}  # type: ignore[misc]
    return new


def _next_link(page: Mapping[str, Any], url: str) -> str | None:
    links = [each for each in page.get("links") or () if each.get("rel") == "next"]
    links.sort(key=lambda each: "json" not in (each.get("type") or "json"))
    return urljoin(url, links[0]["href"]) if links else None


def _stored_grid(collection: Mapping[str, Any]) -> str | None:
    """The projected CRS that a collection is kept in, unless its northing comes first, which servers get wrong."""
    with suppress(CRSError):
        name = collection.get("storageCrs") or collection.get("storageCRS")
        if name and collection.get("crs") and (crs := CRS.from_user_input(name)).is_projected:
            return None if is_north_first(crs) else str(name)
    return None


def _stated_crs(headers: Mapping[str, str]) -> str | None:
    name = headers.get("Content-Crs", "").strip("<> ")
    return None if not name or "CRS84" in name else name


def _shapes(shapes: Sequence[Mapping[str, Any] | None]) -> np.ndarray:
    """Points and lines are made all at once, which is several times as fast."""
    kinds = [(shape["type"], shape.get("coordinates")) if shape else (None, None) for shape in shapes]
    made = lines(
        [[at] if kind == "LineString" else at or () if kind == "MultiLineString" else () for kind, at in kinds]
    )
    placed = [row for row, (kind, at) in enumerate(kinds) if kind == "Point" and at]
    made[placed] = points([kinds[row][1] for row in placed])
    others = [
        row for row, (kind, _) in enumerate(kinds) if kind not in (None, "Point", "LineString", "MultiLineString")
    ]
    made[others] = [shapely.geometry.shape(shapes[row]) for row in others]
    return made
