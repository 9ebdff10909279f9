"""The boxes of a tool's dialog that are filled from the map: IDs by a click or a selection, and fields from a list."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from qgis.core import Qgis, QgsApplication, QgsProcessingParameters
from qgis.PyQt.QtCore import QObject
from qgis.PyQt.QtWidgets import QLineEdit, QMenu, QPushButton, QStyle

from ..child import TaskFailed
from ..dock.features import Found, PickTool
from ..language import tr
from ..selection import SELECTED, on_the_map, selected_features
from ..stored_model import StoredModel
from ..widgets import button


class IdBox(QObject):
    """Two buttons in a box of IDs. While the user clicks on the map, the dialog is out of the way."""

    def __init__(self, dialog: Any, wrappers: Mapping[str, Any], declared: Mapping[str, Any], session: Any) -> None:
        super().__init__(dialog)
        self._dialog, self._wrappers, self._declared, self._session = dialog, wrappers, declared, session
        self._box: QLineEdit = wrappers[declared["name"].upper()].wrappedWidget()
        self._tool: PickTool | None = None
        self._message: Any = None
        self._add("/mActionIdentify.svg", tr("Click on the map"), self._begin)
        self._add("/mActionSelectRectangle.svg", tr("Use the selected features"), self._take_selection)
        if declared["layer_in"]:  # a typed ID may be of any layer
            self._box.textEdited.connect(lambda: self._name_layer(""))

    def offer_selection(self) -> None:
        try:
            selected_features(self._model(), self._declared)
        except TaskFailed:
            return
        self._take_selection()

    def _add(self, icon: str, tip: str, on_click: Callable[[], None]) -> None:
        action = self._box.addAction(QgsApplication.getThemeIcon(icon), QLineEdit.ActionPosition.LeadingPosition)
        action.setToolTip(tip)
        action.triggered.connect(lambda: on_click())

    def _model(self) -> StoredModel | None:
        return on_the_map(self._session.models, self._wrappers["MODEL"].parameterValue())

    def _warn(self, text: str) -> None:
        self._dialog.messageBar().pushMessage(text, Qgis.MessageLevel.Warning, 6)

    def _take_selection(self) -> None:
        try:
            found = selected_features(self._model(), self._declared)
        except TaskFailed as error:
            self._warn(str(error))
            return
        if self._declared["kind"] == "list":
            self._box.setText(SELECTED)
        else:
            for each in found:
                self._put(each)

    def _put(self, found: Found) -> None:
        """A second click on a feature takes it out of a list."""
        kind, name = self._declared["kind"], str(found.dc_id)
        items = [each.strip() for each in self._box.text().split(",") if each.strip() not in ("", SELECTED)]
        others = [each for each in items if each.partition("=")[0] != name]
        if kind == "text":
            items = [name]
        elif len(others) == len(items):
            items.append(f"{name}=" if kind == "pairs" else name)
        elif kind == "list":
            items = others
        self._box.setText(",".join(items))
        self._name_layer(found.role)

    def _name_layer(self, role: str) -> None:
        if name := self._declared["layer_in"]:
            self._wrappers[name.upper()].wrappedWidget().setText(role)

    def _begin(self) -> None:
        if (model := self._model()) is None:
            self._warn(tr("To click on its features, first open this model on the map."))
            return
        self._session.choose(model)
        canvas, bar = self._session.iface.mapCanvas(), self._session.iface.messageBar()
        self._tool = self._tool or PickTool(self._session, self._declared["picks"], QPushButton(), self._clicked)
        canvas.setMapTool(self._tool)
        canvas.mapToolSet.connect(self._end)
        self._message = bar.createMessage(self._declared["label"], tr("Click on the map."))
        self._message.layout().addWidget(button(tr("Done"), self._end))
        bar.pushWidget(self._message, Qgis.MessageLevel.Info, 0)
        bar.widgetRemoved.connect(self._follow_message)
        self._dialog.hide()

    def _clicked(self, found: Found) -> None:
        if found.dc_id is None:
            self._message.setText(tr("This feature has no ID yet. Type one, or press Run."))
            return
        self._put(found)
        self._session.iface.mapCanvas().flashGeometries([found.geometry], found.layer.crs())
        self._message.setText(self._box.text().replace(",", ", ") or tr("Click on the map."))
        if self._declared["kind"] == "text":
            self._end()

    def _follow_message(self, removed: Any) -> None:
        if removed is self._message:
            self._message = None
            self._end()

    def _end(self, *_: Any) -> None:
        """Also when the user takes another map tool, or closes the message."""
        canvas, bar = self._session.iface.mapCanvas(), self._session.iface.messageBar()
        canvas.mapToolSet.disconnect(self._end)
        bar.widgetRemoved.disconnect(self._follow_message)
        if self._message is not None:
            bar.popWidget(self._message)
        if self._tool is not None:
            self._tool.put_away()
        self._dialog.show()


def add_list(box: QLineEdit, name: str, tip: str, items: Callable[[], Sequence[str]], none: str, several: bool) -> None:
    """An arrow in a box opens a list to choose from. A value can still be typed."""
    menu = QMenu(box, objectName=name)

    def take(item: str) -> None:
        others = [each.strip() for each in box.text().split(",")] if several else []
        box.setText(",".join(filter(None, dict.fromkeys([*others, item]))))

    def show_list() -> None:
        menu.clear()
        for item in items():
            menu.addAction(item.replace("&", "&&"), partial(take, item))
        if menu.isEmpty():
            menu.addAction(none).setEnabled(False)
        menu.setMinimumWidth(box.width())
        menu.popup(box.mapToGlobal(box.rect().bottomLeft()))

    icon = box.style().standardIcon(QStyle.StandardPixmap.SP_ArrowDown)
    arrow = box.addAction(icon, QLineEdit.ActionPosition.TrailingPosition)
    arrow.setToolTip(tip)
    arrow.triggered.connect(lambda: show_list())


def add_field_list(dialog: Any, wrappers: Mapping[str, Any], declared: Mapping[str, Any], session: Any) -> None:
    def fields() -> list[str]:
        if (source := wrappers.get(declared["field_of"].upper())) is None or declared["field_of"] == "pipes":
            model = on_the_map(session.models, wrappers["MODEL"].parameterValue())
            layer = model.layer(declared["field_of"]) if model else None
        else:
            definition, context = source.parameterDefinition(), dialog.processingContext()
            layer = QgsProcessingParameters.parameterAsSource(definition, source.parameterValue(), context)
        return [] if layer is None else layer.fields().names()

    box = wrappers[declared["name"].upper()].wrappedWidget()
    add_list(box, "fields", tr("Choose a field"), fields, tr("Choose the layer first"), False)
