"""The tab that lists the last job's errors and warnings by kind. A click zooms to the place."""

from __future__ import annotations

from functools import partial
from typing import Any

from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry, QgsPointXY
from qgis.PyQt.QtCore import QSignalBlocker, QSize, Qt, QTimer
from qgis.PyQt.QtGui import QFontMetrics
from qgis.PyQt.QtWidgets import (
    QLabel,
    QLineEdit,
    QMessageBox,
    QSplitter,
    QStyle,
    QStyledItemDelegate,
    QTreeWidget,
    QTreeWidgetItem,
    QWidget,
)

from .. import project_layers
from ..child import Event
from ..engine import Step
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
_REPAIRS = {  # by the code of a finding: the words on its button
    "near-miss": tr("Snap"),
    "coincident-nodes": tr("Merge"),
    "missed-tee": tr("Join"),
    "crossing": tr("Join"),
    "lone-source": tr("Connect"),
    "lone-node": tr("Delete"),
    "duplicate-pipe": tr("Delete"),
}
_DOUBTS = {  # the findings that may be right as they are
    "crossing": tr("Mains often cross at different depths, and are not joined. Join all {count} crossings?"),
    "duplicate-pipe": tr("Two mains may lie side by side. Delete all {count} of these pipes?"),
}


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
        self._tree.currentItemChanged.connect(lambda: self._offer_repairs())
        self._repair_one = button("", lambda: self._repair(self._chosen()[0]))
        self._repair_group = button("", lambda: self._repair(self._chosen()[1]))
        self._repair_one.setToolTip(tr("Repair the chosen finding, and save the model."))
        self._repair_group.setToolTip(tr("Repair each finding that this group lists, and save the model."))
        self._tolerance = QLineEdit("1 m", objectName="tolerance", maximumWidth=70)
        self._tolerance.setToolTip(tr("The widest gap that counts as a miss, such as 0.5 m or 3 ft."))
        repairs = row(self._repair_one, self._repair_group, None, self._count)
        listing = holder(column(row(self._words, self._severity), self._tree, repairs))
        listing.layout().setContentsMargins(0, 0, 0, 0)
        parts = QSplitter(Qt.Orientation.Vertical, childrenCollapsible=False)
        parts.addWidget(scrolling(column(self._summary, None)))
        parts.addWidget(listing)
        parts.setSizes([700, 1700])
        checking = row(button(tr("Check the model"), self._check), None, QLabel(tr("Tolerance")), self._tolerance)
        self.setLayout(column(parts, checking))
        self._offer_repairs()
        session.job_changed.connect(self._offer_repairs)
        session.reported.connect(self._show)
        session.model_chosen.connect(lambda: session.reported.emit("", [], None))

    def _check(self) -> None:
        def done(outcome: Event) -> None:
            self._session.report(outcome | {"summary": outcome["summary"].rpartition("\n")[2]})

        self._session.start_on_model(tr("Checking the model"), "check", self._how_near(), done)

    def _how_near(self) -> dict[str, str]:
        return {"tolerance": self._tolerance.text().strip() or "1 m"}

    def _chosen(self) -> tuple[list[Event], list[Event]]:
        """The chosen finding, if there is one, and all those that its group lists."""
        item = self._tree.currentItem() or (self._tree.topLevelItem(0) if len(self._groups) == 1 else None)
        if item is None:
            return [], []
        faults = self._groups[self._tree.indexOfTopLevelItem(item.parent() or item)].faults
        place = item.data(0, Qt.ItemDataRole.UserRole) if item.parent() else -1
        return [faults[place]] if place >= 0 else [], faults

    def _offer_repairs(self) -> None:
        one, group = self._chosen()
        verb = _REPAIRS.get(group[0].get("code") or "") if group and self._session.model else None
        self._repair_one.setText(tr("{verb} this", verb=verb))
        self._repair_group.setText(tr("{verb} all {count}", verb=verb, count=f"{len(group):,}"))
        self._repair_one.setVisible(bool(verb and one))
        self._repair_group.setVisible(bool(verb) and (len(group) > 1 or not one))
        for each in (self._repair_one, self._repair_group):
            each.setEnabled(self._session.job is None)

    def _repair(self, faults: list[Event]) -> None:
        session, model, code = self._session, self._session.model, faults[0]["code"]
        if code in _DOUBTS and len(faults) > 1:
            question = _DOUBTS[code].format(count=f"{len(faults):,}")
            if QMessageBox.question(self, tr("Repair"), question) != QMessageBox.StandardButton.Yes:
                return
        if model is None or not session.save_edits():
            return

        def done(outcomes: list[Event]) -> None:
            _, repaired, checked = outcomes
            changes, left = repaired["data"]["changes"], repaired["faults"]
            session.scenarios.note_edit(model)
            told = tr("Repaired {count} of {total}.", count=f"{len(changes):,}", total=f"{len(faults):,}")
            summary = "\n".join([told, checked["summary"].rpartition("\n")[2]])
            listed = [*left, *checked["faults"], *({"severity": "note", **each} for each in changes)]
            session.report(checked | {"summary": summary, "faults": listed, "warnings": repaired["warnings"]})
            if not self._groups:  # the filter has nothing left to show
                self._words.clear()
                self._list()
            session.tell(" ".join([told, *(each["message"] for each in (left or changes)[:1] if len(faults) == 1)]))

        which = {"kinds": [code], "ids": [fault["id"] for fault in faults]}
        if code == "crossing":  # one pipe may cross several
            which["at"] = [f"{fault['x']!r} {fault['y']!r}" for fault in faults]
        place, near = {"model": model.location}, self._how_near()
        steps: list[Step] = [
            ("read_ahead", place),  # so that the repair can be undone
            ("repair", place | near | which | {"in_place": True}),
            ("check", place | near),
        ]
        session.start(tr("Repairing"), steps, done, prepare=partial(project_layers.let_go, model))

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
        with QSignalBlocker(self._tree):
            self._tree.clear()
        self._groups = grouped(self._faults, self._severity.currentData() or None, self._words.text())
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
        self._offer_repairs()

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
