"""Colour a model's own layers by a result at any time, without writing to them.

A style reads the values for the chosen time from variables of the map canvas or the project. Where those are not
set, as in a project that has just been opened, it reads the stored result fields.
"""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from qgis.core import QgsMapLayer, QgsProject, QgsReadWriteContext, QgsVectorLayer
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtXml import QDomDocument

from ..project_variables import TIME, set_variables
from ..stored_model import StoredModel

FOLLOW_THE_TIME = ("junctions", "pipes", "pumps", "valves")
_LEGEND = "epagis/legend"  # what the legend was when epagis last styled the layer
_BREAKS = "epagis/breaks"
_APPLIED = "epagis/applied_style"
_OWN_STYLE = "epagis/own_style"
_SYMBOLS = QgsMapLayer.StyleCategory.Symbology


def is_users_own(layer: QgsVectorLayer) -> bool:
    """Whether the user has styled a layer. One plain symbol is what QGIS gives a layer that has no style."""
    if layer.renderer() is None:
        return False
    is_plain = layer.renderer().type() == "singleSymbol" and not layer.customProperty(_LEGEND)
    return not is_plain and not _is_as_styled(layer)


def _is_as_styled(layer: QgsVectorLayer) -> bool:
    """A style from an earlier version has no record of its breaks."""
    has_our_breaks = (layer.customProperty(_BREAKS) or _breaks(layer)) == _breaks(layer)
    return layer.customProperty(_LEGEND) == _legend(layer) and has_our_breaks


def has_own_style(layer: QgsVectorLayer) -> bool:
    return is_users_own(layer) or bool(layer.customProperty(_OWN_STYLE))


def apply_style(layer: QgsVectorLayer, qml: str, *, labels: bool = False) -> None:
    """Replace the symbols. If they were the user's, they are kept in the project for `restore_own_style`.

    The symbol of a pump or a valve is also a label, so that no junction hides it.
    """
    digest = hashlib.sha256(qml.encode()).hexdigest()
    if layer.customProperty(_APPLIED) == digest and _is_as_styled(layer):
        return  # most runs leave the classes as they were, and the map need not be drawn twice
    if is_users_own(layer):
        layer.setCustomProperty(_OWN_STYLE, _exported(layer))
    _import(layer, qml, _SYMBOLS | QgsMapLayer.StyleCategory.Labeling if labels else _SYMBOLS)
    layer.setCustomProperty(_LEGEND, _legend(layer))
    layer.setCustomProperty(_BREAKS, _breaks(layer))
    layer.setCustomProperty(_APPLIED, digest)


def restore_own_style(layer: QgsVectorLayer) -> None:
    if not is_users_own(layer) and (qml := layer.customProperty(_OWN_STYLE)):
        _import(layer, qml)
        layer.setCustomProperty(_LEGEND, "none of ours")


def follow_the_time(layer: QgsVectorLayer, changing: Sequence[Sequence[str]]) -> list[str]:
    """Let the user's own style read its result fields at the slider's time. Returns the columns that it reads."""
    before = qml = _exported(layer)
    columns = []
    for column, field, expression in changing:
        stored, live = escape(f'"{field}"'), escape(expression)
        qml = qml.replace(live, stored).replace(f' attr="{field}"', f' attr="{stored}"').replace(stored, live)
        if live in qml:
            columns.append(column)
    if qml != before:
        _import(layer, qml)
    return columns


def _exported(layer: QgsVectorLayer) -> str:
    document = QDomDocument()
    layer.exportNamedStyle(document, QgsReadWriteContext(), _SYMBOLS)
    return document.toString()


def _import(layer: QgsVectorLayer, qml: str, categories: Any = _SYMBOLS) -> None:
    document = QDomDocument()
    document.setContent(qml)
    layer.importNamedStyle(document, categories)
    layer.emitStyleChanged()
    layer.triggerRepaint()


def _legend(layer: QgsVectorLayer) -> str:
    items = layer.renderer().legendSymbolItems()
    return "|".join(f"{item.label()}={item.symbol().color().name()}" for item in items if item.symbol())


def _breaks(layer: QgsVectorLayer) -> str:
    classes = layer.renderer().ranges() if layer.renderer().type() == "graduatedSymbol" else []
    return "|".join(f"{each.upperValue():.5g}" for each in classes)


class MapValues:
    """The variables that hold the results on the map, and the project's variable that names their time.

    A saved project has only the stored results and their time, so that nothing outlives its run.
    """

    def __init__(self, canvas: QgsMapCanvas) -> None:
        self._canvas = canvas
        self._values: Mapping[str, Mapping[str, Any]] = {}
        self._model: StoredModel | None = None
        self._shared: list[str] = []  # the names that the project has too
        self._time: str | None = None
        self._stored_time: str | None = None
        self._put_back = QTimer(singleShot=True, interval=0, timeout=self._tell_layouts)
        QgsProject.instance().writeProject.connect(self._leave_out)
        QgsProject.instance().layoutManager().layoutAdded.connect(self._put_back.start)

    def close_down(self) -> None:
        self._put_back.stop()
        QgsProject.instance().writeProject.disconnect(self._leave_out)
        QgsProject.instance().layoutManager().layoutAdded.disconnect(self._put_back.start)

    def _leave_out(self, project: QDomDocument) -> None:
        """QGIS has written the canvas by now, but not yet the project's variables."""
        scopes = project.elementsByTagName("expressionContextScope")
        for scope in map(scopes.at, range(scopes.count())):
            variables = scope.childNodes()
            for variable in [variables.at(place) for place in range(variables.count())]:
                if variable.toElement().attribute("name") in self._values:
                    scope.removeChild(variable)
        if self._values:
            self._share({})
            set_variables({TIME: self._stored_time})
            self._put_back.start()

    def _tell_layouts(self) -> None:
        self._share(self._values)
        if self._time is not None:
            set_variables({TIME: self._time})

    def name_times(self, shown: str, stored: str | None) -> None:
        self._time, self._stored_time = shown, stored
        set_variables({TIME: shown})

    def forget(self, *, keeps_model: bool) -> None:
        """The map goes back to stored results, whose time is known only if they are those of the same model."""
        self.show(None, {})
        if self._time is not None:
            set_variables({TIME: self._stored_time if keeps_model else None})
        self._time = self._stored_time = None

    def show(self, model: StoredModel | None, values: Mapping[str, Mapping[str, Any]]) -> None:
        if values == self._values:
            return
        scope = self._canvas.expressionContextScope()
        for name in self._values:
            scope.removeVariable(name)
        for name, by_id in values.items():
            scope.setVariable(name, by_id, True)
        for shown in filter(None, {model, self._model}):
            for layer in (layer for role in FOLLOW_THE_TIME for layer in shown.layers_of(role)):
                layer.triggerRepaint()
        self._values, self._model = values, model
        self._share(values)

    def _share(self, values: Mapping[str, Mapping[str, Any]]) -> None:
        """A print layout sees the project's variables and not the canvas's. Its own can hold only text."""
        values = values if QgsProject.instance().layoutManager().printLayouts() else {}
        set_variables(dict.fromkeys(self._shared) | dict(values))
        self._shared = list(values)
