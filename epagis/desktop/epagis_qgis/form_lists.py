"""The lists of patterns and curves in a model's forms. A stored style knows only those that it was written with."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from qgis.core import QgsEditorWidgetSetup, QgsVariantUtils, QgsVectorLayer
from qgis.PyQt.QtCore import QObject, QTimer

from .environment import manifest
from .stored_model import StoredModel, field_index


class FormLists(QObject):
    """Keeps the lists in step with the tables, pending edits included."""

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._models: list[StoredModel] = []
        self._watched: set[str] = set()  # the IDs of the tables' layers
        self._soon = QTimer(self, singleShot=True, interval=0, timeout=self._renew)

    def follow(self, models: Sequence[StoredModel]) -> None:
        self._models = list(models)
        self._soon.start()

    def _renew(self) -> None:
        for model in self._models:
            for role, uses in manifest()["listed_in"].items():
                if (table := model.layer(role)) is None or not table.isValid() or field_index(table, "dc_id") < 0:
                    continue
                if table.id() not in self._watched:
                    self._watched.add(table.id())
                    table.destroyed.connect(partial(self._watched.discard, table.id()))
                    for signal in (table.layerModified, table.afterRollBack, table.dataChanged):
                        signal.connect(self._soon.start)
                names = _names_in(table)
                for name, column in uses:
                    for layer in model.layers_of(name):
                        _offer(layer, field_index(layer, column), names)


def _names_in(table: QgsVectorLayer) -> list[str]:
    index = field_index(table, "dc_id")
    # uniqueValues is faster, but it still has the rows whose deletion is pending.
    found = {row.attribute(index) for row in table.getFeatures()} if table.isModified() else table.uniqueValues(index)
    return sorted(str(name) for name in found if not QgsVariantUtils.isNull(name))


def _offer(layer: QgsVectorLayer, index: int, names: list[str]) -> None:
    """A box that the user has set up in another way is left alone."""
    if index < 0 or (box := layer.editorWidgetSetup(index)).type() != "ValueMap":
        return
    listed = box.config().get("map")
    if isinstance(listed, list) and listed and "(None)" in listed[0]:
        wanted = [listed[0], *({name: name} for name in names)]
        if wanted != listed:
            layer.setEditorWidgetSetup(index, QgsEditorWidgetSetup("ValueMap", {"map": wanted}))
