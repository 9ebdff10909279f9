"""Short ways to make and arrange Qt's widgets."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from html import escape
from itertools import groupby
from typing import Any

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QSignalBlocker, Qt
from qgis.PyQt.QtGui import QPalette
from qgis.PyQt.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QLayout,
    QLineEdit,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

_UNIT_MARGIN = 6  # pixels


def column(*parts: QWidget | QLayout | None) -> QVBoxLayout:
    """One above another. None takes up the spare room."""
    return _filled(QVBoxLayout(), parts)


def row(*parts: QWidget | QLayout | None) -> QHBoxLayout:
    """Side by side. None takes up the spare room."""
    return _filled(QHBoxLayout(), parts)


def _filled(layout: QBoxLayout, parts: Iterable[QWidget | QLayout | None]) -> QBoxLayout:
    for part in parts:
        if part is None:
            layout.addStretch()
        elif isinstance(part, QLayout):
            layout.addLayout(part)
        else:
            layout.addWidget(part)
    return layout


def form(*rows: tuple[str, QWidget | QLayout]) -> QFormLayout:
    layout = QFormLayout()
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    for label, field in rows:
        layout.addRow(label, field)
    return layout


def holder(layout: QLayout) -> QWidget:
    widget = QWidget()
    widget.setLayout(layout)
    return widget


def scrolling(layout: QLayout) -> QScrollArea:
    area = QScrollArea(widgetResizable=True, frameShape=QScrollArea.Shape.NoFrame)
    area.setWidget(holder(layout))
    return area


def paragraph(text: str = "") -> QLabel:
    """A label that wraps. It is plain text, so that an ID such as <b> shows as it is."""
    label = QLabel(text, wordWrap=True, textFormat=Qt.TextFormat.PlainText)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return label


class UnitLabel(QLabel):
    """The unit of a bare number, at the end of its box. It hides while the box holds a unit or a column's name."""

    def __init__(self, box: QLineEdit) -> None:
        super().__init__(box, objectName="unit", textFormat=Qt.TextFormat.PlainText)
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setForegroundRole(QPalette.ColorRole.Text)
        self._unit = ""
        box.setLayout(row(None, self))
        box.layout().setContentsMargins(0, 0, _UNIT_MARGIN, 0)
        box.textChanged.connect(self._refresh)

    def show_unit(self, unit: str) -> None:
        self._unit = unit
        self._refresh()

    def _refresh(self) -> None:
        box = self.parent()
        numbers = re.sub(r"[^,=]*=|(?<=\d)[eE](?=[-+\d])", "", box.text())  # without the IDs of ID=FLOW
        self.setText(self._unit if re.fullmatch(r"[-+\d\s.,;]*", numbers) else "")
        box.setTextMargins(0, 0, self.sizeHint().width() + _UNIT_MARGIN, 0)


class Summary(QLabel):
    """A task's summary. Lines that are laid out in columns become a table, which wraps to a narrow panel."""

    def __init__(self, name: str) -> None:
        super().__init__(objectName=name, wordWrap=True, textFormat=Qt.TextFormat.RichText, visible=False)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)

    def show_text(self, summary: str) -> None:
        lines = [[escape(cell) for cell in re.split(r" {2,}", line.strip())] for line in summary.splitlines()]
        self.setText("".join(_as_table(list(rows)) for _, rows in groupby(lines, len)))
        self.setVisible(bool(lines))


def _as_table(rows: list[list[str]]) -> str:
    if len(rows[0]) > max(4, len(rows)):  # too wide for the panel, so it is turned on its side
        rows = [list(cells) for cells in zip(*rows)]
    if len(rows[0]) == 1:
        return "".join(f"<div style='margin-top: 4px'>{text}</div>" for (text,) in rows if text)
    cells = (f"<td width=36%><b>{name}</b></td><td>{'</td><td>'.join(facts)}</td>" for name, *facts in rows)
    return f"<table width=100% style='margin-top: 4px'><tr>{'</tr><tr>'.join(cells)}</tr></table>"


def button(text: str, on_click: Callable[[], Any]) -> QPushButton:
    made = QPushButton(text, autoDefault=False)
    made.clicked.connect(lambda: on_click())
    return made


def tool_button(text: str, theme_icon: str, on_click: Callable[[], Any], *, checkable: bool = False) -> QToolButton:
    """A button with one of QGIS's icons, whose text is its tooltip."""
    made = QToolButton(text=text, toolTip=text, checkable=checkable, autoRaise=True)
    made.setIcon(QgsApplication.getThemeIcon(theme_icon))
    made.clicked.connect(lambda: on_click())
    return made


class _Choice(QComboBox):
    def wheelEvent(self, event: Any) -> None:
        """Scrolling down a page must not change the settings that pass under the mouse."""
        event.ignore()


def choice(name: str, items: Iterable[tuple[Any, str]] = (), on_choose: Callable[[], Any] | None = None) -> QComboBox:
    """A drop-down of (value, label), which does not make its panel wider to fit a long label."""
    box = _Choice(objectName=name, minimumContentsLength=8)
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    refill(box, items)
    if on_choose is not None:
        box.currentIndexChanged.connect(lambda: on_choose())
    return box


def refill(box: QComboBox, items: Iterable[tuple[Any, str]], *wanted: Any) -> None:
    """Replace the items with no signal, and choose the first of `wanted` that is among them."""
    with QSignalBlocker(box):
        box.clear()
        for value, label in items:
            box.addItem(label, value)
        box.setCurrentIndex(next((index for index in map(box.findData, wanted) if index >= 0), 0))
