"""The project's layers as sources for a recipe, which can name only files, database tables and web services."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from qgis.core import (
    QgsDataSourceUri,
    QgsMapLayer,
    QgsProject,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

from ..child import TaskFailed
from ..database_logins import login_variables
from ..stored_model import IS_STUDY, StoredModel, whereabouts

_MOST_FEATURES_UNASKED = 250_000
_MOST_DOWNLOADED_UNASKED = 25_000
_ARCGIS = "arcgisfeatureserver"
_SERVICES = (_ARCGIS, "oapif", "wfs")
_READ_DIRECTLY = (".gpkg", ".shp", ".gdb", ".geojson")


@dataclass
class Source:
    name: str
    layer: QgsMapLayer

    @property
    def is_costly(self) -> bool:
        """A very large layer, or one on a server, is read only if the user gives it a role.

        QGIS knows the size of an ArcGIS layer without asking, so a small one is read at once.
        """
        if isinstance(self.layer, QgsRasterLayer):
            return False
        if self.layer.providerType() == _ARCGIS:
            return self.layer.featureCount() > _MOST_DOWNLOADED_UNASKED
        is_local = self.layer.providerType() in ("ogr", "memory", "delimitedtext", "spatialite")
        return not is_local or self.layer.featureCount() > _MOST_FEATURES_UNASKED

    def original(self) -> tuple[str, str | None] | None:
        """The file or address, and the layer in it, if that holds just what the user sees. A later sync follows it."""
        layer = self.layer
        if isinstance(layer, QgsRasterLayer):
            return layer.source(), None
        provider = layer.dataProvider()
        if layer.subsetString() or layer.isModified() or layer.crs() != provider.crs():
            return None
        if layer.fields().count() != provider.fields().count():  # joined or virtual fields
            return None
        if layer.providerType() == "postgres":
            return None if login_variables(QgsDataSourceUri(layer.source())) else whereabouts(layer)
        if layer.providerType().lower() in _SERVICES:
            return _service_of(layer)
        parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
        path = Path(parts.get("path") or "")
        is_plain = layer.providerType() == "ogr" and not parts.get("vsiPrefix") and not parts.get("geometryType")
        name = parts.get("layerName") or None  # for a file of one layer it is Qt's NULL
        return (str(path), name) if is_plain and path.suffix.lower() in _READ_DIRECTLY else None

    def copy_to(self, geopackage: Path) -> tuple[str, str]:
        options = QgsVectorFileWriter.SaveVectorOptions()
        options.driverName, options.layerName = "GPKG", self.name
        if "fid" in map(str.lower, self.layer.fields().names()):  # it stays a field, as its values may repeat
            options.layerOptions = ["FID=epagis_fid"]
        if geopackage.exists():
            options.actionOnExistingFile = QgsVectorFileWriter.ActionOnExistingFile.CreateOrOverwriteLayer
        context = QgsProject.instance().transformContext()
        status, message, *_ = QgsVectorFileWriter.writeAsVectorFormatV3(self.layer, str(geopackage), context, options)
        if status != QgsVectorFileWriter.WriterError.NoError:
            raise TaskFailed(f"Cannot copy the layer '{self.name}' to '{geopackage}': {message}")
        return str(geopackage), self.name


def project_sources() -> list[Source]:
    """In the order of the Layers panel, each with a name of its own. Models and their studies are left out."""
    taken = {layer.id() for model in StoredModel.in_project() if _is_ours(model) for layer in model.layers()}
    sources: dict[str, Source] = {}
    for layer in _usable(node.layer() for node in QgsProject.instance().layerTreeRoot().findLayers()):
        if layer.id() not in taken:
            names = (layer.name() + f" {number}" * (number > 1) for number in range(1, len(sources) + 2))
            name = next(name for name in names if name.lower() not in sources)
            sources[name.lower()] = Source(name, layer)
    return list(sources.values())


def _service_of(layer: QgsVectorLayer) -> tuple[str, str | None] | None:
    """None if QGIS filters the layer, or signs in for it in a way that the engine cannot. Then it is copied."""
    uri, kind = QgsDataSourceUri(layer.source()), layer.providerType().lower()
    url, name = uri.param("url"), uri.param("typename")
    has_token = kind == _ARCGIS and os.environ.get("EPAGIS_ARCGIS_TOKEN")
    signs_in = uri.authConfigId() or uri.username() or uri.password() or "http-header:" in layer.source()
    has_secret = re.search(r"(?i)^\w+://[^/?]*@|[?&;]\w*(token|key|password)=", url)
    if not url or has_secret or (signs_in and not has_token) or uri.sql() or uri.param("bbox") or uri.param("filter"):
        return None
    if kind == "wfs" and "service=wfs" not in url.lower():
        url += f"{'&' if '?' in url else '?'}service=WFS"
    return url, name or None


def _is_ours(model: StoredModel) -> bool:
    """A utility's raw layers may also be called pipes and junctions, but they have no end nodes."""
    return any(layer.fields().lookupField("node1") >= 0 for layer in model.layers_of("pipes"))


def _usable(layers: Iterable[QgsMapLayer | None]) -> Iterable[QgsMapLayer]:
    for layer in layers:
        if layer is None or not layer.isValid() or layer.customProperty(IS_STUDY):
            continue
        is_heights = isinstance(layer, QgsRasterLayer) and layer.providerType() == "gdal" and layer.bandCount() == 1
        if is_heights or isinstance(layer, QgsVectorLayer):
            yield layer
