"""An OGC API Features service, or one of its collections."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import quote, unquote, urljoin

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError

from epagis.formats.services.client import Client, Parameters, Refused
from epagis.formats.services.features import Features, is_north_first, lines, points, typed_column, with_axes_swapped
from epagis.formats.services.replies import Reply
from epagis.formats.services.service import Offered, Service
from epagis.formats.stores.protocol import Stored

_PAGE_SIZES = (10_000, 1000)  # a server should give fewer if it must, but some refuse
_MOST_EMPTY_PAGES = 20
_DEGREES = "EPSG:4326"
_NOT_ASKED: dict[str, str | None] = {
    "f": None,
    "offset": None,
    "startindex": None,
    "limit": None,
    "crs": None,
}  # a browser's may have these

Feature = dict[str, Any]


def is_landing_page(client: Client) -> bool:
    try:
        links = (client.get(client.address.url, _for_json(client, client.address.url), None).json or {}).get("links")
    except Refused:
        return False
    kinds = [str(each.get("rel")) for each in links if isinstance(each, dict)] if isinstance(links, list) else []
    return any(kind.endswith("data") for kind in kinds)


class OgcApi(Service):
    def __init__(self, client: Client, root: str, collection: str | None) -> None:
        super().__init__(client)
        self._root, self._collection = f"{root}/collections", collection and unquote(collection)

    def offered(self) -> list[Offered]:
        if self._collection:
            return [Offered(self._collection, self._collection)]
        url = self.client.url_of(self._root)
        reply, found, visited = self.client.get(url, _for_json(self.client, url), "json"), [], set()
        while reply.json and reply.url not in visited:
            visited.add(reply.url)
            found += [each for each in reply.json["collections"] if each.get("itemType", "feature") == "feature"]
            if following := _next_link(reply.json, reply.url):
                reply = self.client.get(following, {}, "json")
        return [Offered(name, name) for name in dict.fromkeys(str(each["id"]) for each in found)]

    def download(self, layer: Offered) -> Stored:
        path = f"{self._root}/{quote(layer.key, safe=':')}"
        url, items = self.client.url_of(path), self.client.url_of(f"{path}/items")
        plain = _for_json(self.client, url)
        grid = _stored_grid(self.client.json(url, plain))
        reply = self._first_page(items, {**plain, "crs": grid})
        if grid and "Content-Crs" not in reply.headers:  # nobody can say whether it was heard
            reply = self._first_page(items, plain)
        features, ids = Features(), []
        for new in self._pages(layer, reply):
            shapes = _shapes([each.get("geometry") for each in new])
            features.add([each.get("properties") or {} for each in new], shapes)
            ids += [each.get("id") for each in new]
        stated = _stated_crs(reply.headers)
        frame = gpd.GeoDataFrame(features.frame({}, stated or _DEGREES))
        if stated and is_north_first(frame.crs):
            frame = with_axes_swapped(frame)
        if "id" not in frame and ids and None not in ids:  # a server takes the key out of the fields
            frame.insert(0, "id", typed_column(ids, None).to_pandas().array)
        return Stored(frame, {})

    def _pages(self, layer: Offered, reply: Reply) -> Iterator[list[Feature]]:
        """The new features of each page, from this one to the last."""
        crs, count = _stated_crs(reply.headers), _count_in(reply.json or {})
        seen: dict[object, object] = {}
        visited, given, empty_pages, previous = {reply.url}, 0, 0, None
        while True:
            page = reply.json or {}
            sent = page["features"]
            if sent and count is not None and (now := _count_in(page)) not in (None, count):
                raise self.miscounted(layer, given, now)  # rows have shifted from page to page
            if sent and _stated_crs(reply.headers) != crs:
                raise self.client.error(f"changed the CRS of '{layer.name}' from one page to the next. Try it in QGIS.")
            new = _new(sent, seen) if sent != previous else []
            yield new
            given, empty_pages, previous = given + len(new), 0 if sent else empty_pages + 1, sent
            self.client.report(layer.name, given, count)
            following = _next_link(page, reply.url)
            if following is None or (not new and given == count):
                break
            if not sent and (following in visited or empty_pages == _MOST_EMPTY_PAGES):
                break  # some servers link to a next page for ever
            if following in visited or (sent and not new):
                raise self.cut_short(layer, given)
            visited.add(following)
            reply = self.client.get(following, {}, "json")
        if count is not None and count != given:
            raise self.miscounted(layer, given, count)

    def _first_page(self, url: str, parameters: Parameters) -> Reply:
        for size in _PAGE_SIZES:
            try:
                return self.client.get(url, {**parameters, "limit": size}, "json")
            except Refused as error:
                if error.status != 400:
                    raise
        return self.client.get(url, parameters, "json")


def _for_json(client: Client, url: str) -> Parameters:
    """The standard asks for JSON in a header. Some servers heed only `f`, and others refuse it."""
    return _NOT_ASKED | ({"f": "json"} if client.get(url, _NOT_ASKED, None).is_web_page else {})


def _count_in(page: Mapping[str, Any]) -> int | None:
    count = page.get("numberMatched")
    return count if isinstance(count, int) else None


def _new(features: Sequence[Feature], seen: dict[object, object]) -> list[Feature]:
    """The features that no earlier page had. Some servers repeat an ID, so the fields must agree too."""
    new = [each for each in features if each.get("id") not in seen or seen[each["id"]] != each.get("properties")]
    seen |= {each["id"]: each.get("properties") for each in new if each.get("id") is not None}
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


def _shapes(shapes: Sequence[Any]) -> np.ndarray:
    """Points and lines are made all at once, which is several times as fast."""
    kinds: list[tuple[Any, Any]] = [
        (shape["type"], shape.get("coordinates")) if shape else (None, None) for shape in shapes
    ]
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
