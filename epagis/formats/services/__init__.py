"""Web services as sources of layers: ArcGIS feature services, OGC API Features and WFS. They are only read.

A layer arrives whole, or there is an error. Importing this package does not import the HTTP client.
"""

import re
from contextlib import ExitStack
from urllib.parse import urlsplit

from epagis.errors import DataError
from epagis.formats.stores.protocol import Store
from epagis.locations import WebAddress

# Another program is called MapServer too, so ArcGIS's is known by the folder that it is in.
_ARCGIS = re.compile(r"(?i)(?P<root>.*/FeatureServer|.*/services/.*/MapServer)(?:/(?P<number>\d+)(?:/query)?)?/?")
_COLLECTIONS = re.compile(r"(?P<root>.*)/collections(?:/(?P<name>[^/]+)(?:/items)?)?/?")
_WFS = re.compile(r"(?i).*/(wfs|ows|WFSServer)/?")
_ARCGIS_PAGE = re.compile(r"(?i).*/(rest/services\b.*|home/.*\.html|apps/.*|datasets/.*|maps/.*)")
_FORMS = (
    "Give the address of an ArcGIS service, which ends in /FeatureServer or /FeatureServer/0, of an OGC API Features "
    "service or collection, or of a WFS."
)


def open_service(address: WebAddress) -> Store:
    """The service at an address. Its kind is told by the form of the address or, failing that, by asking it."""
    from epagis.formats.services import arcgis, client, ogc_api, wfs

    path, asked = urlsplit(address.url).path, client.parameters_of(address.url)
    with ExitStack() as unless_opened:
        server = client.Client(address)
        unless_opened.callback(server.close)
        service: Store
        if _WFS.fullmatch(path) or asked.get("service", "").lower() == "wfs":
            service = wfs.Wfs(server)
        elif found := _ARCGIS.fullmatch(path):
            service = arcgis.FeatureService(server, found["root"], found["number"])
        elif found := _COLLECTIONS.fullmatch(path):
            service = ogc_api.OgcApi(server, found["root"], found["name"])
        elif ogc_api.is_landing_page(server):
            service = ogc_api.OgcApi(server, path.rstrip("/"), None)
        elif not _ARCGIS_PAGE.fullmatch(path) and wfs.answers_as_wfs(server):
            service = wfs.Wfs(server)
        else:
            raise DataError(f"'{address.name}' is not a service of features. {_FORMS}", code="service-failed")
        unless_opened.pop_all()
    return service
