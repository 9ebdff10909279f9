"""Finding a model's features on the map: by a click, or by ID."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from qgis.core import QgsExpression, QgsFeatureRequest, QgsGeometry, QgsRectangle, QgsVariantUtils, QgsVectorLayer
from qgis.gui import QgsMapCanvas, QgsMapToolEmitPoint
from qgis.PyQt.QtWidgets import QAbstractButton

from ..project_layers import zoom_to
from ..session import Session
from ..stored_model import NODE_LAYERS, StoredModel, field_index

_REACH = 8  # pixels
_PIPES_ACROSS = 5  # about how many pipes span the map after a zoom


@dataclass(frozen=True)
class Found:
    role: str
    dc_id: str | None
    layer: QgsVectorLayer
    fid: int
    geometry: QgsGeometry

    @property
    def kind(self) -> str:
        return "nodes" if self.role in NODE_LAYERS else "links"


def by_id(model: StoredModel, dc_id: str, roles: Sequence[str]) -> Found | None:
    for role in roles:
        layer = model.layer(role)
        if layer is not None and (index := field_index(layer, "dc_id")) >= 0:
            field = QgsExpression.quotedColumnRef(layer.fields().at(index).name())
            request = QgsFeatureRequest().setFilterExpression(f"to_string({field}) LIKE {_exactly(dc_id)}")
            for feature in layer.getFeatures(request):
                return _found(role, layer, feature)
    return None


def selected(model: StoredModel, roles: Sequence[str]) -> list[Found]:
    layers = [(role, layer) for role in roles for layer in model.layers_of(role)]
    return [_found(role, layer, feature) for role, layer in layers for feature in layer.getSelectedFeatures()]


def _exactly(text: str) -> str:
    """A pattern for LIKE. QGIS's = compares texts as numbers where it can, so that 007 would be 7."""
    return QgsExpression.quotedString(text.replace("%", "\\%").replace("_", "\\_"))


def zoom_near(canvas: QgsMapCanvas, model: StoredModel | None, crs: Any, place: QgsGeometry) -> None:
    """Show a place with a few pipes around it."""
    box, pipes = place.boundingBox(), model.layer("pipes") if model else None
    side = 2 * max(box.width(), box.height())
    if pipes is not None and pipes.featureCount() > 0 and pipes.crs() == crs:
        whole = max(pipes.extent().width(), pipes.extent().height())
        side = max(side, whole * min(0.5, _PIPES_ACROSS / 2 / math.sqrt(pipes.featureCount())))
    side = side or (0.002 if crs.isGeographic() else 200)
    zoom_to(canvas, crs, QgsRectangle.fromCenterAndSize(box.center(), side, side))
    canvas.flashGeometries([place], crs)


class PickTool(QgsMapToolEmitPoint):
    """While its button is down, a click on the map gives the nearest feature. Layers on show come first, then nodes."""

    def __init__(
        self, session: Session, roles: Sequence[str], switch: QAbstractButton, on_pick: Callable[[Found], None]
    ) -> None:
        super().__init__(session.iface.mapCanvas())
        self._session, self._roles, self._on_pick = session, roles, on_pick
        self._button = switch  # Qt keeps no button alive that is in no window
        switch.setCheckable(True)
        self.setButton(switch)
        switch.clicked.connect(self._switch)
        self.canvasClicked.connect(self._pick)

    def put_away(self) -> None:
        if self.canvas().mapTool() is self:
            self._session.iface.actionPan().trigger()

    def _switch(self, on: bool) -> None:
        if on:
            self.canvas().setMapTool(self)
        else:
            self.put_away()

    def _pick(self, point: Any) -> None:
        model, settings = self._session.model, self.canvas().mapSettings()
        side = 2 * _REACH * self.canvas().mapUnitsPerPixel()
        near = []
        for role in self._roles:
            if model is None or (layer := model.layer(role)) is None:
                continue
            box = settings.mapToLayerCoordinates(layer, QgsRectangle.fromCenterAndSize(point, side, side))
            spot = QgsGeometry.fromPointXY(settings.mapToLayerCoordinates(layer, point))
            request = QgsFeatureRequest(box).setFlags(QgsFeatureRequest.Flag.ExactIntersect)
            for feature in layer.getFeatures(request):
                near.append(
                    (
                        (layer not in self.canvas().layers(), _rank(role)),
                        feature.geometry().distance(spot),
                        _found(role, layer, feature),
                    )
                )
        if near:
            self._on_pick(min(near, key=lambda each: each[:2])[2])


def _rank(role: str) -> int:
    """As the layers are drawn: tanks, pumps and valves over junctions, and those over pipes."""
    return {"junctions": 2, "pipes": 3, "pumps": 1, "valves": 1}.get(role, 0)


def _found(role: str, layer: QgsVectorLayer, feature: Any) -> Found:
    index = field_index(layer, "dc_id")
    value = feature.attribute(index) if index >= 0 else None
    value = int(value) if isinstance(value, float) and value.is_integer() else value
    dc_id = None if QgsVariantUtils.isNull(value) else str(value).strip()
    return Found(role, dc_id, layer, feature.id(), feature.geometry())
