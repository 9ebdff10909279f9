"""The tab that lists the last job's errors and warnings. A click zooms to the place."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication, QgsCoordinateReferenceSystem, QgsGeometry, QgsPointXY
from qgis.PyQt.QtCore import QSize, Qt
from qgis.PyQt.QtWidgets import QListWidget, QListWidgetItem, QSplitter, QStyledItemDelegate, QWidget

from ..child import Event
from ..language import tr
from ..session import Session
from ..widgets import Summary, button, column, row, scrolling
from .features import by_id, zoom_near

_MOST_LISTED = 1000
_ROOM_FOR_ICON = 50  # pixels, with the margins
_ICONS = {"error": "/mIconCritical.svg", "warning": "/mIconWarning.svg"}


class _Wrapping(QStyledItemDelegate):
    """Qt's own wrapping leaves out the icon's width, and so cuts off the last line of some messages."""

    def sizeHint(self, option: Any, index: Any) -> QSize:
        width = self.parent().viewport().width() - _ROOM_FOR_ICON
        box = option.fontMetrics.boundingRect(0, 0, width, 0, int(Qt.TextFlag.TextWordWrap), index.data())
        return QSize(width, box.height() + 8)


class FindingsTab(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._faults: list[Event] = []
        self._crs: str | None = None
        self._summary = Summary("summary")
        self._list = QListWidget(objectName="findings", wordWrap=True, alternatingRowColors=True)
        self._list.setItemDelegate(_Wrapping(self._list))
        self._list.setIconSize(QSize(16, 16))
        self._list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._list.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOn)
        self._list.setResizeMode(QListWidget.ResizeMode.Adjust)
        self._list.itemClicked.connect(self._zoom)
        self._list.itemActivated.connect(self._zoom)
        parts = QSplitter(Qt.Orientation.Vertical, childrenCollapsible=False)
        parts.addWidget(scrolling(column(self._summary, None)))
        parts.addWidget(self._list)
        parts.setSizes([1000, 1400])
        self.setLayout(column(parts, row(button(tr("Check the model"), self._check), None)))
        session.reported.connect(self._show)
        session.model_chosen.connect(lambda: session.reported.emit("", [], None))

    def _check(self) -> None:
        def done(outcome: Event) -> None:
            self._session.report(outcome | {"summary": outcome["summary"].rpartition("\n")[2]})

        self._session.start_on_model(tr("Checking the model"), "check", {}, done)

    def _show(self, summary: str, faults: list[Event], crs: str | None) -> None:
        self._faults, self._crs = sorted(faults, key=lambda fault: fault["severity"] != "error"), crs
        listed = {fault["message"] for fault in faults}  # a summary quotes some of them
        lines = [line for line in summary.splitlines() if line.strip() not in listed and "more like it" not in line]
        self._summary.show_text("\n".join(lines))
        self._list.clear()
        for fault in self._faults[:_MOST_LISTED]:
            icon = QgsApplication.getThemeIcon(_ICONS.get(fault["severity"], "/mIconInfo.svg"))
            self._list.addItem(QListWidgetItem(icon, fault["message"]))
        if len(faults) > _MOST_LISTED:
            self._list.addItem(
                tr("{count} more. The algorithm Check a model maps them all.", count=f"{len(faults) - _MOST_LISTED:,}")
            )

    def _zoom(self, item: QListWidgetItem) -> None:
        if self._list.row(item) >= _MOST_LISTED:
            return
        fault, model = self._faults[self._list.row(item)], self._session.model
        canvas = self._session.iface.mapCanvas()
        has_feature = model is not None and fault.get("layer") and fault.get("id")
        found = by_id(model, fault["id"], [fault["layer"]]) if model and has_feature else None
        if found is not None:
            found.layer.selectByIds([found.fid])
            self._session.iface.setActiveLayer(found.layer)
        if fault.get("x") is not None:  # it may be more exact than the feature, such as where two pipes cross
            place = QgsGeometry.fromPointXY(QgsPointXY(fault["x"], fault["y"]))
            zoom_near(canvas, model, self._their_crs(), place)
        elif found is not None and not found.geometry.isNull():
            zoom_near(canvas, model, found.layer.crs(), found.geometry)
        else:
            self._session.tell(tr("This finding has no place on the map."))

    def _their_crs(self) -> QgsCoordinateReferenceSystem:
        pipes = self._session.model.layer("pipes") if self._session.model else None
        return pipes.crs() if pipes is not None and not self._crs else QgsCoordinateReferenceSystem(self._crs or "")
