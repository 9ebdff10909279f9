"""An ArcGIS feature service or map service, or one of its layers."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError

from epagis.errors import DataError, warn
from epagis.formats.services.client import Client, Parameters, parameters_of
from epagis.formats.services.features import Features, area, lines, points
from epagis.formats.services.service import Offered, Service
from epagis.formats.stores.coded_values import Subtype, Subtypes
from epagis.formats.stores.protocol import LayerInfo, Stored
from epagis.model.schema import Domain

_TYPES = {
    **dict.fromkeys(("OID", "SmallInteger", "Integer", "BigInteger"), pa.int64()),
    **dict.fromkeys(("Single", "Double"), pa.float64()),
    **dict.fromkeys(("String", "GUID", "GlobalID", "XML", "TimeOnly"), pa.string()),
    "Date": pa.timestamp("ms"),
    "DateOnly": pa.date32(),
    "TimestampOffset": pa.timestamp("ms", "UTC"),
}
_LARGEST_PAGE, _LARGEST_LOT = 5000, 1000
_COUNTS_TAKEN = 3  # while people edit, the count and the list of IDs may be of different moments
# An address that was copied from a query may have these, and they would thin or bend the features.
_NOT_ASKED = dict.fromkeys(
    (
        "resultOffset", "resultRecordCount", "returnCountOnly", "returnIdsOnly", "returnDistinctValues",
        "returnExtentOnly", "returnM", "returnTrueCurves", "maxAllowableOffset", "geometryPrecision",
        "quantizationParameters", "orderByFields", "outSR",
    )
)  # fmt: skip


class FeatureService(Service):
    def __init__(self, client: Client, root: str, number: str | None) -> None:
        super().__init__(client)
        self._root, self._number = root, number

    def offered(self) -> list[Offered]:
        if self._number is not None:
            about = self._about(self._number)
            if not _has_rows(about):
                kind = str(about.get("type", "group")).lower()
                raise self.client.error(f"is a {kind}, which has no features. Take the number off the end of it.")
            return [Offered(self._number, about.get("name") or self._number, bool(about.get("geometryType")))]
        about = self.client.json(self.client.url_of(self._root), {"f": "json"}, may_post=True)
        listed = [(each, kind == "layers") for kind in ("layers", "tables") for each in about.get(kind) or ()]
        return [Offered(str(each["id"]), each["name"], spatial) for each, spatial in listed if _has_rows(each)]

    def download(self, layer: Offered) -> Stored:
        about = self._about(layer.key)
        if (about.get("ownershipBasedAccessControlForFeatures") or {}).get("allowOthersToQuery") is False:
            warn(
                f"The service shows each account only the features of '{layer.name}' that it made. Some may be hidden."
            )
        fields = about.get("fields") or ()
        domains = {field["name"]: domain for field in fields if (domain := _domain(field.get("domain")))}
        return Stored(_Query(self, layer, f"{self._root}/{layer.key}/query", about).frame(), domains)

    def subtypes(self, layer: LayerInfo) -> Subtypes | None:
        about = self._about(self.by_name[layer.name].key)
        # Where a layer has both, `types` may be no more than the classes of its symbols.
        for field, listed, code in (("subtypeField", "subtypes", "code"), ("typeIdField", "types", "id")):
            if about.get(field) and about.get(listed):
                return Subtypes(about[field], {str(each.get(code)): _subtype(each) for each in about[listed]})
        return None

    def _about(self, number: str) -> dict[str, Any]:
        url = self.client.url_of(f"{self._root}/{number}")
        return self.client.readings.once(url, lambda: self.client.json(url, {"f": "json"}, may_post=True))


class _Query:
    """Gets all the features of one layer: by pages if the server can, and by their IDs whatever those missed."""

    def __init__(self, service: Service, layer: Offered, path: str, about: Mapping[str, Any]) -> None:
        self._service, self._client, self._layer, self._about = service, service.client, layer, about
        self._url = self._client.url_of(path)
        self._where = parameters_of(self._url).get("where") or "1=1"
        kinds = {f["name"]: str(f.get("type")).removeprefix("esriFieldType") for f in about.get("fields") or ()}
        self._types = {
            name: _TYPES.get(kind) for name, kind in kinds.items() if kind not in ("Geometry", "Blob", "Raster")
        }
        self._id_field = about.get("objectIdField") or next((name for name in kinds if kinds[name] == "OID"), None)
        self._page_size = min(max(int(about.get("maxRecordCount") or 1000), 1), _LARGEST_PAGE)
        self._reference = (about.get("extent") or {}).get("spatialReference")
        self._features = Features()
        self._ids: dict[int, None] = {}  # of the features so far, in their order
        self._count: int | None = None

    def frame(self) -> pd.DataFrame:
        self._count = self._counted()
        can_page = (self._about.get("advancedQueryCapabilities") or {}).get("supportsPagination")
        is_at_end = self._take_pages(can_page=bool(can_page)) if can_page or not self._id_field else False
        wanted = None
        for _ in range(_COUNTS_TAKEN if self._id_field else 0):
            if (wanted := self._listed_ids()) is None:
                is_at_end = is_at_end if can_page else self._take_pages(can_page=False)
                break
            self._take_ids([each for each in wanted if each not in self._ids])
            if len(wanted) == self._count and wanted.keys() <= self._ids.keys():
                break
            self._count = self._counted()
        if wanted is not None and self._count not in (None, len(wanted)):
            wanted = None  # the server cuts the list short, and does not say so
        frame = self._features.frame(self._types, self._crs(), spatial=bool(self._about.get("geometryType")))
        if self._id_field:
            frame = frame.set_axis(pd.Index(list(self._ids), dtype="int64")).sort_index()
        if wanted is not None:
            frame = frame[frame.index.isin(wanted)]  # the others were deleted meanwhile
        for count in (self._count, None if wanted is None else len(wanted)):
            if count not in (None, len(frame)):
                raise self._service.miscounted(self._layer, len(frame), count)
        if self._count is None and wanted is None and not is_at_end:
            raise self._service.cut_short(self._layer, len(frame))
        return frame

    def _ask(self, parameters: Parameters) -> dict[str, Any]:
        asked = {**_NOT_ASKED, "f": "json", "where": self._where, **parameters}
        return self._client.json(self._url, asked, may_post=True)

    def _counted(self) -> int | None:
        """None for a server that is too old to count."""
        count = self._ask({"returnCountOnly": "true"}).get("count")
        return None if count is None else int(count)

    def _listed_ids(self) -> dict[int, None] | None:
        """None if the server will not list them all. Then the count alone is the check."""
        try:
            reply = self._ask({"returnIdsOnly": "true"})
        except DataError:
            if not self._features:
                raise
            return None
        is_whole = "objectIds" in reply and not reply.get("exceededTransferLimit")
        return dict.fromkeys(sorted(map(int, reply["objectIds"] or ()))) if is_whole else None

    def _take_pages(self, *, can_page: bool) -> bool:
        """Did it come to the last page?"""
        offset, previous = 0, None
        while True:
            paging = {"resultOffset": offset, "resultRecordCount": self._page_size, "orderByFields": self._id_field}
            page = self._page(paging if can_page else {})
            features = page["features"]
            if features and (features == previous or not self._keep(features)):
                return False  # it ignores the offset
            # The flag may be set on a short or an empty page.
            if not page.get("exceededTransferLimit") and (not features or len(self._features) >= (self._count or 0)):
                return True
            offset, previous = offset + (len(features) or self._page_size), features
            if not can_page or (not features and offset > (self._count or 0)):
                return False

    def _take_ids(self, ids: list[int]) -> None:
        size = min(self._page_size, _LARGEST_LOT)
        for start in range(0, len(ids), size):
            lot = ids[start : start + size]
            while lot and self._keep(self._page({"objectIds": ",".join(map(str, lot))})["features"]):
                lot = [each for each in lot if each not in self._ids]

    def _page(self, parameters: Parameters) -> dict[str, Any]:
        self._client.report(self._layer.name, len(self._features), self._count)
        shape = {"returnGeometry": "true", "returnZ": "true" if self._about.get("hasZ") else None}
        page = self._ask({"outFields": "*", **shape, **parameters})
        self._reference = page.get("spatialReference") or self._reference
        return page

    def _keep(self, features: list[dict[str, Any]]) -> bool:
        """Keep those that are new. Were there any?"""
        if self._id_field and features:
            field = next((n for n in features[0]["attributes"] if n.casefold() == self._id_field.casefold()), None)
            by_id = {int(each["attributes"][field or self._id_field]): each for each in features}
            features = [each for number, each in by_id.items() if number not in self._ids]
            self._ids |= dict.fromkeys(by_id)
        shapes = _shapes([each.get("geometry") or {} for each in features], has_z=bool(self._about.get("hasZ")))
        self._features.add([each.get("attributes") or {} for each in features], shapes)
        return bool(features)

    def _crs(self) -> CRS | None:
        reference = self._reference or {}
        numbers = filter(None, map(reference.get, ("latestWkid", "wkid")))
        names = [f"{authority}:{number}" for number in numbers for authority in ("EPSG", "ESRI")]
        for name in filter(None, (*names, reference.get("wkt2"), reference.get("wkt"))):
            with suppress(CRSError):
                return CRS.from_user_input("EPSG:3857" if name == "ESRI:102100" else name)
        if names or reference.get("wkt"):
            warn(f"The CRS of '{self._layer.name}' is not known: {reference!s:.200}. State its crs in the recipe.")
        return None


def _has_rows(layer: Mapping[str, Any]) -> bool:
    """Groups, rasters, annotation and the utility network itself have none that a model could use."""
    return layer.get("type", "Table") in ("Feature Layer", "Table") and not layer.get("subLayerIds")


def _domain(about: Mapping[str, Any] | None) -> Domain | None:
    if not about or not about.get("codedValues"):
        return None
    return Domain(about.get("name", ""), {str(each["code"]): each.get("name") for each in about["codedValues"]})


def _subtype(about: Mapping[str, Any]) -> Subtype:
    own = {
        name: each for name, each in (about.get("domains") or {}).items() if each and each.get("type") != "inherited"
    }
    return Subtype(about.get("name"), {name: _domain(each) for name, each in own.items()})


def _shapes(shapes: Sequence[Mapping[str, Any]], *, has_z: bool) -> np.ndarray:
    if any("curvePaths" in shape or "curveRings" in shape for shape in shapes):
        raise ValueError("true curves, which were not asked for")
    made = lines([shape.get("paths") or () for shape in shapes])
    placed = [row for row, shape in enumerate(shapes) if shape.get("x") not in (None, "NaN")]
    made[placed] = points([(shapes[row]["x"], shapes[row]["y"], shapes[row].get("z")) for row in placed])
    for row, shape in _with(shapes, "rings"):
        made[row] = area(shape)
    for row, shape in _with(shapes, "points"):
        made[row] = shapely.multipoints(points(shape))
    # Without Z, a third number would be a measure.
    return made if has_z or not shapely.has_z(made).any() else shapely.force_2d(made)


def _with(shapes: Sequence[Mapping[str, Any]], key: str) -> Iterable[tuple[int, Any]]:
    return ((row, shape[key]) for row, shape in enumerate(shapes) if shape.get(key))
