"""Small web services on loopback, with the faults that real ones have."""

import json
import re
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from kit.sketches import ORIGIN

X, Y = ORIGIN
_GEOJSON = "application/geo+json"
SERVICE = "/arcgis/rest/services/Water/FeatureServer"


@dataclass
class Request:
    """`asked` has the parameters of the URL and of a form. `raw` is all that was sent."""

    url: str
    path: str
    asked: dict
    headers: dict
    raw: str


@dataclass
class Response:
    """A `length` above that of the body breaks the connection off."""

    body: object = b""
    status: int = 200
    headers: dict = field(default_factory=dict)
    length: int | None = None


@dataclass
class Server:
    url: str
    requests: list


@contextmanager
def serving(answer, tls=None):
    """A server that gives `answer(request)`: a `Response`, or only its body, which may be text or data for JSON."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            url, form = urlsplit(self.path), self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
            asked = dict(parse_qsl(url.query) + parse_qsl(form))
            whole = self.path if url.netloc else f"{server.url}{self.path}"
            requests.append(request := Request(whole, url.path, asked, self.headers, f"{whole}{self.headers}{form}"))
            reply = answer(request)
            reply = reply if isinstance(reply, Response) else Response(reply)
            body = json.dumps(reply.body) if isinstance(reply.body, dict) else reply.body
            body = body.encode() if isinstance(body, str) else body
            self.send_response(reply.status)
            for name, value in {"Content-Length": reply.length or len(body), **reply.headers}.items():
                self.send_header(name, str(value))
            with suppress(ConnectionError):  # the client has given up
                self.end_headers()
                self.wfile.write(body)

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as http:
        if tls:
            http.socket = tls.wrap_socket(http.socket, server_side=True)
        server = Server(f"http{'s' if tls else ''}://127.0.0.1:{http.server_port}", requests)
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            http.shutdown()


def street(count):
    """Mains of 10 m, end to end, as the fields and the vertices of each."""
    return [({"NAME": f"M{n}", "SIZE": 100}, [[X + 10 * n, Y], [X + 10 * n + 10, Y]]) for n in range(count)]


def coded(words):
    return {"type": "codedValue", "name": "d", "codedValues": [{"code": c, "name": w} for c, w in words.items()]}


def esri_field(name, kind, domain=None):
    return {"name": name, "type": f"esriFieldType{kind}", "domain": domain}


class ArcGIS:
    """A feature service with the one layer 515. Object IDs have gaps. A test changes its attributes to suit."""

    def __init__(self, count=25, *, cap=10, can_page=True, token=None, **about):
        self.cap, self.token, self.heeds_offset, self.lists_ids = cap, token, can_page, True
        self.features = [
            {"attributes": {"OBJECTID": 3 * n + 1, **fields}, "geometry": {"paths": [path]}}
            for n, (fields, path) in enumerate(street(count))
        ]
        self.about = {
            "id": 515, "name": "Water Line", "type": "Feature Layer", "geometryType": "esriGeometryPolyline",
            "fields": [esri_field("OBJECTID", "OID"), esri_field("NAME", "String"), esri_field("SIZE", "Integer")],
            "maxRecordCount": cap, "advancedQueryCapabilities": {"supportsPagination": can_page},
            "extent": {"spatialReference": {"wkid": 32633}},
        } | about  # fmt: skip

    def __call__(self, request):
        if self.token and request.asked.get("token") != self.token:
            code, message = (498, "Invalid token") if "token" in request.asked else (499, "Token Required")
            return {"error": {"code": code, "message": message, "details": [request.asked.get("token", "")]}}
        if request.path.endswith("/query"):
            return self.query(request.asked)
        if request.path.endswith("/515"):
            return self.about
        network = {"id": 9, "name": "Water Utility Network", "type": "Utility Network Layer"}
        return {"layers": [network, {key: self.about[key] for key in ("id", "name", "type")}], "tables": []}

    def query(self, asked):
        if asked.get("returnCountOnly") == "true":
            return {"count": len(self.features)}
        if not self.lists_ids and ("objectIds" in asked or "returnIdsOnly" in asked):
            return {"error": {"code": 400, "message": "Not supported"}}
        if asked.get("returnIdsOnly") == "true":
            ids = [each["attributes"]["OBJECTID"] for each in self.features]
            return {"objectIdFieldName": "OBJECTID", "objectIds": ids or None}
        rest = self.features[int(asked.get("resultOffset", 0)) if self.heeds_offset else 0 :]
        if "objectIds" in asked:
            wanted = set(map(int, asked["objectIds"].split(",")))
            rest = [each for each in rest if each["attributes"]["OBJECTID"] in wanted]
        size = min(int(asked.get("resultRecordCount", self.cap)), self.cap)
        head = {key: self.about.get(key) for key in ("geometryType", "fields")} | self.about["extent"]
        return head | {"exceededTransferLimit": len(rest) > size, "features": rest[:size]}


class OgcApi:
    """The collection `mains`. Its links hold a cursor, and no offset."""

    def __init__(self, count=25, *, cap=10, counts=True):
        self.cap, self.counts, self.links_to = cap, counts, None
        self.features = [
            {"type": "Feature", "id": n, "properties": fields, "geometry": {"type": "LineString", "coordinates": path}}
            for n, (fields, _) in enumerate(street(count))
            for path in [[[15 + n / 1e4, 45], [15 + (n + 1) / 1e4, 45]]]
        ]

    def __call__(self, request):
        if request.path.endswith("/collections"):
            return {"collections": [{"id": "mains"}, {"id": "catalogue", "itemType": "record"}]}
        if not request.path.endswith("/items"):
            return {"id": "mains", "links": [{"rel": "data", "href": "collections"}]}
        start = int(request.asked.get("cursor", "0"), 16)
        stop = start + min(self.cap, int(request.asked.get("limit", self.cap)))
        following = f"{self.links_to or request.url.partition('?')[0]}?cursor={stop:x}"
        links = [
            {"rel": "next", "type": "text/html", "href": "page.html"},
            {"rel": "next", "type": _GEOJSON, "href": following},
        ]
        page = {"type": "FeatureCollection", "features": self.features[start:stop]}
        page |= {"links": links if stop < len(self.features) else []}
        return page | ({"numberMatched": len(self.features)} if self.counts else {})


class Wfs:
    """A WFS 2.0 with the type `w:mains`."""

    _SPACES = 'xmlns:wfs="http://www.opengis.net/wfs/2.0" xmlns:gml="http://www.opengis.net/gml/3.2" xmlns:w="urn:w"'

    def __init__(self, count=25, *, cap=10, counts=True):
        self.cap, self.heeds_start, self.count = cap, True, count if counts else "unknown"
        self.members = [
            f'<wfs:member><w:mains gml:id="m.{n}"><w:geom><gml:LineString srsName="urn:ogc:def:crs:EPSG::32633">'
            f"<gml:posList>{re.sub(r'[][,]', '', str(path))}</gml:posList></gml:LineString></w:geom>"
            f"<w:NAME>{fields['NAME']}</w:NAME><w:SIZE>{fields['SIZE']}</w:SIZE></w:mains></wfs:member>"
            for n, (fields, path) in enumerate(street(count))
        ]

    def __call__(self, request):
        asked = {name.lower(): value for name, value in request.asked.items()}
        if asked.get("request") == "GetCapabilities":
            return (
                f'<wfs:WFS_Capabilities version="2.0.0" {self._SPACES}><wfs:FeatureTypeList><wfs:FeatureType>'
                "<wfs:Name>w:mains</wfs:Name><wfs:DefaultCRS>urn:ogc:def:crs:EPSG::32633</wfs:DefaultCRS>"
                "</wfs:FeatureType></wfs:FeatureTypeList></wfs:WFS_Capabilities>"
            )
        if asked.get("request") == "DescribeFeatureType":
            return (
                f'<schema xmlns="http://www.w3.org/2001/XMLSchema" targetNamespace="urn:w" {self._SPACES}>'
                '<element name="mains" type="w:mainsType" substitutionGroup="gml:AbstractFeature"/>'
                '<complexType name="mainsType"><complexContent><extension base="gml:AbstractFeatureType"><sequence>'
                '<element name="geom" type="gml:CurvePropertyType"/><element name="NAME" type="string"/>'
                '<element name="SIZE" type="int"/></sequence></extension></complexContent></complexType></schema>'
            )
        start = int(asked.get("startindex", 0)) if self.heeds_start else 0
        members = [] if asked.get("resulttype") == "hits" else self.members[start : start + self.cap]
        return (
            f'<wfs:FeatureCollection {self._SPACES} numberMatched="{self.count}" numberReturned="{len(members)}">'
            f"{''.join(members)}</wfs:FeatureCollection>"
        )
