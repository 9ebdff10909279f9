"""The tab that lists the last job's errors and warnings by kind. A click zooms to the place."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry, QgsPointXY
from qgis.PyQt.QtCore import QSize, Qt, QTimer
from qgis.PyQt.QtGui import QFontMetrics
from qgis.PyQt.QtWidgets import (
    QLabel,
    QLineEdit,
    QSplitter,
    QStyle,
    QStyledItemDelegate,
    QTreeWidget,
    QTreeWidgetItem,
    QWidget,
)

from ..child import Event
from ..finding_groups import Group, grouped
from ..language import tr
from ..session import Session
from ..widgets import Summary, button, choice, column, holder, refill, row, scrolling
from .features import by_id, zoom_near

_LISTED_AT_ONCE = 200  # in each group
_MOST_OPEN_AT_FIRST = 6  # more would push the later groups out of sight
_TYPING_PAUSE = 200  # milliseconds
_INDENT, _ICON_SIZE, _MARGINS = 14, 16, 14  # pixels
_ICONS = {
    "error": QStyle.StandardPixmap.SP_MessageBoxCritical,  # that of QGIS is grey, and fainter than a warning's
    "warning": QStyle.StandardPixmap.SP_MessageBoxWarning,
}
_NOTE_ICON = QStyle.StandardPixmap.SP_MessageBoxInformation
_SEVERITIES = (("", tr("All")), ("error", tr("Errors")), ("warning", tr("Warnings")), ("note", tr("Notes")))


class _Wrapping(QStyledItemDelegate):
    """Qt does not make the rows of a tree as high as their wrapped text."""

    def sizeHint(self, option: Any, index: Any) -> QSize:
        width = self.parent().viewport().width() - 2 * _INDENT - _MARGINS
        width -= 0 if index.parent().isValid() else _ICON_SIZE
        metrics = QFontMetrics(index.data(Qt.ItemDataRole.FontRole) or option.font)
        box = metrics.boundingRect(0, 0, width, 0, int(Qt.TextFlag.TextWordWrap), index.data() or "")
        return QSize(width, box.height() + 8)


class _Tree(QTreeWidget):
    def __init__(self) -> None:
        super().__init__(objectName="findings", wordWrap=True, alternatingRowColors=True, indentation=_INDENT)
        self.setHeaderHidden(True)
        self.setExpandsOnDoubleClick(False)
        self.setItemDelegate(_Wrapping(self))
        self.setIconSize(QSize(_ICON_SIZE, _ICON_SIZE))
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOn)

    def keyPressEvent(self, event: Any) -> None:
        """Enter acts as a click. Qt's own activation also follows a click on some desktops, which would act twice."""
        if event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter) and self.currentItem() is not None:
            self.itemClicked.emit(self.currentItem(), 0)
        else:
            super().keyPressEvent(event)

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self.scheduleDelayedItemsLayout()


class FindingsTab(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._faults: list[Event] = []
        self._groups: list[Group] = []
        self._crs: str | None = None
        self._summary = Summary("summary")
        self._words = QLineEdit(objectName="filter", placeholderText=tr("Filter by ID or word"))
        self._words.setClearButtonEnabled(True)
        self._pause = QTimer(self, singleShot=True, interval=_TYPING_PAUSE, timeout=self._list)
        self._words.textChanged.connect(lambda: self._pause.start())
        self._words.returnPressed.connect(self._list)
        self._severity = choice("severity", _SEVERITIES, self._list)
        self._count = QLabel(objectName="count")
        self._tree = _Tree()
        self._tree.itemClicked.connect(self._open)
        listing = holder(column(row(self._words, self._severity), self._tree))
        listing.layout().setContentsMargins(0, 0, 0, 0)
        parts = QSplitter(Qt.Orientation.Vertical, childrenCollapsible=False)
        parts.addWidget(scrolling(column(self._summary, None)))
        parts.addWidget(listing)
        parts.setSizes([700, 1700])
        self.setLayout(column(parts, row(button(tr("Check the model"), self._check), None, self._count)))
        session.reported.connect(self._show)
        session.model_chosen.connect(lambda: session.reported.emit("", [], None))

    def _check(self) -> None:
        def done(outcome: Event) -> None:
            self._session.report(outcome | {"summary": outcome["summary"].rpartition("\n")[2]})

        self._session.start_on_model(tr("Checking the model"), "check", {}, done)

    def _show(self, summary: str, faults: list[Event], crs: str | None) -> None:
        self._faults, self._crs = faults, crs
        listed = {fault["message"] for fault in faults}  # a summary quotes some of them
        lines = [line for line in summary.splitlines() if line.strip() not in listed and "more like it" not in line]
        self._summary.show_text("\n".join(lines))
        if not faults or any(fault["severity"] == "error" for fault in faults):  # an old filter must hide no error
            self._words.clear()
            refill(self._severity, _SEVERITIES)
        self._list()

    def _list(self) -> None:
        self._pause.stop()
        self._groups = grouped(self._faults, self._severity.currentData() or None, self._words.text())
        self._tree.clear()
        count, bold = sum(len(group.faults) for group in self._groups), self.font()
        bold.setBold(True)
        for group in self._groups:
            heading = QTreeWidgetItem(self._tree, [f"{group.title} ({len(group.faults):,})"])
            heading.setIcon(0, self.style().standardIcon(_ICONS.get(group.severity, _NOTE_ICON)))
            heading.setFont(0, bold)
            self._list_more(heading, group)
            heading.setExpanded(count <= _MOST_OPEN_AT_FIRST or len(self._groups) == 1)
        shown = tr("{count} of {total} shown", count=f"{count:,}", total=f"{len(self._faults):,}")
        self._count.setText(shown if count < len(self._faults) else "")

    def _list_more(self, heading: QTreeWidgetItem, group: Group) -> None:
        """While some findings are not listed, the last row says so. It becomes the first of the next ones."""
        first = max(heading.childCount() - 1, 0)
        texts = [fault["message"] for fault in group.faults[first : first + _LISTED_AT_ONCE]]
        if left := len(group.faults) - first - len(texts):
            texts.append(tr("{count} more. Click to list them.", count=f"{left:,}"))
        for place, text in enumerate(texts, first):
            item = heading.child(place) or QTreeWidgetItem(heading)
            item.setText(0, text)
            item.setData(0, Qt.ItemDataRole.UserRole, place if place < first + _LISTED_AT_ONCE else -1)

    def _open(self, item: QTreeWidgetItem) -> None:
        if (heading := item.parent()) is None:
            item.setExpanded(not item.isExpanded())
            return
        group = self._groups[self._tree.indexOfTopLevelItem(heading)]
        if (place := item.data(0, Qt.ItemDataRole.UserRole)) < 0:
            self._list_more(heading, group)
        else:
            self._zoom(group.faults[place])

    def _zoom(self, fault: Event) -> None:
        model = self._session.model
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
