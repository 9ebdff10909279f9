"""The boxes and tables of the Build dialog. Each shows what the draft holds, and tells what the user changes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from qgis.PyQt.QtCore import QSignalBlocker
from qgis.PyQt.QtWidgets import (
    QAbstractItemView,
    QCheckBox,
    QComboBox,
    QGroupBox,
    QHeaderView,
    QLineEdit,
    QTableWidget,
    QTableWidgetItem,
    QWidget,
)

from ..environment import manifest
from ..language import tr
from ..widgets import choice, column, form, paragraph, refill

_MEANINGS = {
    "in service": tr("In service"),
    "left out": tr("Left out"),
    "OPEN": tr("Open"),
    "CLOSED": tr("Closed"),
    "CV": tr("Check valve"),
}


def _text_box(name: str, on_edit: Callable[[str], None]) -> QLineEdit:
    def finish() -> None:
        if box.isModified():
            box.setModified(False)
            on_edit(box.text().strip())

    box = QLineEdit(objectName=name)
    box.editingFinished.connect(finish)
    return box


def _show_text(box: QLineEdit, value: Any) -> None:
    """A draft may arrive while the user is typing in the next box."""
    if not box.isModified() and box.text() != (text := "" if value is None else str(value)):
        box.setText(text)


def unit_box(name: str, unit: str | None, units: Sequence[str], on_choose: Callable[[str], None]) -> QComboBox:
    """With no `unit`, the field is read in the model's."""
    box = choice(name, on_choose=lambda: on_choose(box.currentData()))
    refill(box, [(each, each or tr("Model's unit")) for each in dict.fromkeys([unit or "", *units])])
    box.setToolTip(tr("The unit that the values are in"))
    return box


class ModelSettings(QGroupBox):
    """`on_choose` is given a key of the recipe and its value. None leaves it to the draft."""

    def __init__(self, on_choose: Callable[[str, Any], None]) -> None:
        super().__init__(tr("Model"), enabled=False)
        self._lists: dict[str, QComboBox] = {}
        rows = []

        def choose(name: str) -> None:
            on_choose(name, self._lists[name].currentData())

        for setting in (each for each in manifest()["settings"] if each["name"] in ("units", "headloss")):
            name, items = (
                setting["name"],
                [(word, tr(label)) for word, label in setting["choices"] if word not in (None, "C-M")],
            )
            self._lists[name] = choice(name, items, partial(choose, name))
            rows.append((tr(setting["label"]), self._lists[name]))
        self._tolerance = _text_box("tolerance", lambda text: on_choose("tolerance", text or None))
        self._tolerance.setToolTip(tr("The widest gap that the build closes, such as 0.5 m or 2 ft."))
        flags = {
            "split_at_tees": (tr("Join tees"), False, True),
            "split_at_crossings": (tr("Join mains that cross"), False, True),
            "unfed": (tr("Set aside parts with no source"), "keep", "set aside"),
        }
        self._flags = {key: (QCheckBox(label, objectName=key), values) for key, (label, *values) in flags.items()}
        for key, (box, values) in self._flags.items():
            box.clicked.connect(lambda is_on, key=key, values=values: on_choose(key, values[is_on]))
        boxes = (box for box, _ in self._flags.values())
        self.setLayout(column(form(*rows, (tr("Tolerance"), self._tolerance)), *boxes))

    def show_settings(self, settings: Mapping[str, Any]) -> None:
        self.setEnabled(True)
        for key, box in self._lists.items():
            with QSignalBlocker(box):
                box.setCurrentIndex(box.findData(settings[key]))
        _show_text(self._tolerance, settings["tolerance"])
        for key, (box, values) in self._flags.items():
            box.setEnabled(key in settings)
            box.setChecked(settings.get(key) == values[True])


class _Table(QTableWidget):
    """Rows of plain cells, with a box in the last column. They are made again only when the rows are others."""

    def __init__(self, name: str, headings: Sequence[str]) -> None:
        super().__init__(0, len(headings), objectName=name, tabKeyNavigation=False)
        self.setHorizontalHeaderLabels(headings)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.verticalHeader().hide()
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionMode(QAbstractItemView.SelectionMode.NoSelection)
        self._shown: object = None

    def boxes(self, key: object, cells: Sequence[Sequence[str]], make: Callable[[int], QWidget]) -> list[Any]:
        last = self.columnCount() - 1
        if key != self._shown:
            self._shown = key
            for line in range(self.rowCount()):  # losing the focus is not an edit
                self.cellWidget(line, last).blockSignals(True)
                self.cellWidget(line, last).hide()
            self.setRowCount(0)
            self.setRowCount(len(cells))
            for line in range(len(cells)):
                self.setCellWidget(line, last, make(line))
        for line, texts in enumerate(cells):
            for place, text in enumerate(texts):
                self.setItem(line, place, QTableWidgetItem(text))
        return [self.cellWidget(line, last) for line in range(len(cells))]


class ValuesPage(QWidget):
    """A number for each value of a field. `on_type` is given the layer, the value and the text."""

    def __init__(self, name: str, heading: str, on_type: Callable[[str, str, str], None]) -> None:
        super().__init__()
        self._name, self._on_type, self._help = name, on_type, paragraph()
        self._table = _Table(f"{name} table", [tr("Value"), tr("Features"), heading])
        self.setLayout(column(self._help, self._table))

    def show_table(self, layer: str, table: Mapping[str, Any], help: str) -> None:
        values = [value for value, _, _ in table["rows"]]

        def make(line: int) -> QWidget:
            return _text_box(f"{self._name} of {values[line] or 'others'}", partial(self._on_type, layer, values[line]))

        cells = [(value or tr("All others"), f"{count:,}") for value, count, _ in table["rows"]]
        self._help.setText(help)
        for box, (_, _, entry) in zip(self._table.boxes((layer, values), cells, make), table["rows"]):
            _show_text(box, f"{entry:g}" if isinstance(entry, float) else entry)
            box.setPlaceholderText(tr("As all others"))


class StatusPage(QWidget):
    """`on_choose` is given the layer, a field, and the meanings of some of its values."""

    def __init__(self, on_choose: Callable[[str, str, dict[str, str]], None]) -> None:
        super().__init__()
        self._on_choose, self._layer = on_choose, ""
        self._table = _Table("status table", [tr("Field"), tr("Value"), tr("Features"), tr("Means")])
        self._more = choice("status field", on_choose=lambda: on_choose(self._layer, self._more.currentData(), {}))
        help = tr("Say which features are left out. For open and closed, first choose the Status in the tab Fields.")
        self.setLayout(column(paragraph(help), self._table, form((tr("Add a field"), self._more))))

    def _confirm(self, field: str) -> None:
        """Whoever changes one value of a field has seen the others, so they are no longer in doubt."""
        lines = [line for line in range(self._table.rowCount()) if self._table.item(line, 0).text() == field]
        meanings = {self._table.item(line, 1).text(): self._table.cellWidget(line, 3).currentData() for line in lines}
        self._on_choose(self._layer, field, meanings)

    def show_table(self, layer: str, table: Mapping[str, Any]) -> None:
        self._layer, rows = layer, table["rows"]

        def make(line: int) -> QWidget:
            field, value, _, _, meanings = rows[line]
            items = [(each, _MEANINGS[each]) for each in meanings]
            return choice(f"{field} {value}", items, partial(self._confirm, field))

        key = layer, [(field, value, meanings) for field, value, _, _, meanings in rows]
        cells = [(field, value, f"{count:,}") for field, value, count, _, _ in rows]
        for box, (*_, meaning, _) in zip(self._table.boxes(key, cells, make), rows):
            with QSignalBlocker(box):
                box.setCurrentIndex(box.findData(meaning))
        refill(self._more, [(field, field) for field in ("", *table["other_fields"])])
