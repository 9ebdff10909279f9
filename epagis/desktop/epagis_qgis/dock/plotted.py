"""The pages that edit patterns and curves: a table of numbers under their plot."""

from __future__ import annotations

import math
import re
from itertools import takewhile
from typing import Any, ClassVar

from qgis.core import QgsFeature
from qgis.PyQt.QtCore import QSignalBlocker
from qgis.PyQt.QtWidgets import QApplication, QHeaderView, QInputDialog, QTableWidget, QTableWidgetItem

from ..environment import manifest
from ..language import tr
from ..session import Session
from ..stored_model import field_index
from ..widgets import choice, column, refill, row, tool_button
from .chart import Chart, Line
from .model_tables import Page, cell, cells, rows_of

Rows = list[list[float]]
_HEADING = re.compile(r"[^-+.,\d]")  # a mistyped number is not taken for one
_MOST_HEADING_LINES = 2  # names, and units
_HOURS_PER_UNIT = {"SEC": 1 / 3600, "MIN": 1 / 60, "HOU": 1.0, "DAY": 24.0}
# The layer and the column that name a curve, and what its x and y then are.
_CURVE_USES = (
    ("pumps", "head_curve", tr("Flow ({flow})"), tr("Head ({length})")),
    ("pumps", "efficiency_curve", tr("Flow ({flow})"), tr("Efficiency (%)")),
    ("tanks", "volume_curve", tr("Level ({length})"), tr("Volume ({length}³)")),
    ("valves", "curve", tr("Flow ({flow}), or % open"), tr("Head loss ({length}), or % of capacity")),
    ("valves", "setting_curve", tr("Flow ({flow})"), tr("Pressure ({pressure})")),
)


def to_number(text: Any) -> float:
    """With either decimal mark. 1,200 could mean two things, and raises ValueError like any other non-number."""
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", str(text).strip()):
        raise ValueError(text)
    if not math.isfinite(number := float(str(text).replace(",", "."))):
        raise ValueError(text)
    return number


def to_hours(text: str) -> float | None:
    """From 6, 0:30 or 15 MIN."""
    value, _, unit = text.strip().upper().partition(" ")
    try:
        hours = sum(to_number(part) / 60**place for place, part in enumerate(value.split(":")))
    except ValueError:
        return None
    return hours * _HOURS_PER_UNIT.get(unit.strip()[:3], 1.0)


def pump_line(points: Rows) -> Rows:
    """What is solved. Through one point, or three that start at no flow, it is the curve H = A − B·Q^C."""
    if len(points) == 1:
        flow, head = points[0]
        points = [[0.0, head * 4 / 3], [flow, head], [2 * flow, 0.0]]
    if len(points) != 3 or points[0][0] != 0:
        return points
    (_, shutoff), (flow, head), (most_flow, least_head) = points
    if not (0 < flow < most_flow and shutoff > head > least_head):
        return points
    exponent = math.log((shutoff - least_head) / (shutoff - head)) / math.log(most_flow / flow)
    flows = [most_flow * step / 40 for step in range(41)]
    return [[each, shutoff - (shutoff - head) * (each / flow) ** exponent] for each in flows]


class _PlottedPage(Page):
    role: ClassVar[str]
    columns: ClassVar[tuple[str, ...]]
    first_rows: ClassVar[Rows]
    new_text: ClassVar[str]
    delete_text: ClassVar[str]
    paste_hint: ClassVar[str]

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        word = self.role[:-1]
        self.rows: Rows = []
        self.names = choice(word, on_choose=self._show)
        self.chart = Chart(f"{word}_chart", tr("The model has none. Press + to add one."))
        self.grid = QTableWidget(0, len(self.columns), objectName=f"{word}_table")
        self.grid.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.grid.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)
        self.grid.itemChanged.connect(self._take_cell)
        naming = row(
            self.names,
            tool_button(self.new_text, "/symbologyAdd.svg", self._add),
            tool_button(self.delete_text, "/symbologyRemove.svg", lambda: self._store([])),
        )
        changing = row(
            tool_button(tr("Add a row"), "/mActionNewTableRow.svg", self._add_row),
            tool_button(tr("Delete the selected rows"), "/mActionDeleteSelected.svg", self._delete_rows),
            tool_button(tr("Replace all with the copied numbers"), "/mActionEditPaste.svg", self._paste),
            None,
        )
        self.setLayout(column(naming, self.chart, self.trouble, self.grid, changing))

    def draw(self) -> None:
        raise NotImplementedError

    def setting(self, table: str, name: str) -> str:
        layer = self.table(table)
        found = [] if layer is None else rows_of(layer)
        return str(cell(layer, found[0], name) or "") if found else ""

    def load(self, wanted: str | None = None) -> None:
        layer = self.table(self.role)
        ids = [] if layer is None else cells(layer, rows_of(layer), "dc_id")
        names = dict.fromkeys(str(name) for name in ids if name is not None)
        refill(self.names, [(name, name) for name in names], wanted or self.names.currentData())
        self._show()

    def _stored(self, layer: Any, name: str | None) -> list[QgsFeature]:
        stored = rows_of(layer)
        return [each for each, dc_id in zip(stored, cells(layer, stored, "dc_id")) if name and str(dc_id) == name]

    def _show(self) -> None:
        self.complain("")
        layer = self.shown_table(self.role)
        stored = [] if layer is None else self._stored(layer, self.names.currentData())
        try:
            self.rows = [[to_number(cell(layer, each, name)) for name in self.columns] for each in stored]
        except ValueError:
            self.rows = []
            self.complain(tr("One of its cells is not a single number. Edit it in the attribute table."))
        with QSignalBlocker(self.grid):
            self.grid.setRowCount(len(self.rows))
            for place, values in enumerate(self.rows):
                for side, value in enumerate(values):
                    self.grid.setItem(place, side, QTableWidgetItem(f"{value:.10g}"))
        self.draw()

    def _store(self, rows: Rows, name: str | None = None) -> None:
        name, layer = name or self.names.currentData(), self.table(self.role)
        if layer is not None and name:
            new = [{"dc_id": name, **dict(zip(self.columns, values))} for values in rows]
            self.write(layer, self._stored(layer, name), new)
            self.load(name)

    def _take_cell(self, item: QTableWidgetItem) -> None:
        text, layer, name = item.text(), self.table(self.role), self.names.currentData()
        try:
            self.rows[item.row()][item.column()] = to_number(text)
        except ValueError:
            with QSignalBlocker(self.grid):
                item.setText(f"{self.rows[item.row()][item.column()]:.10g}")
            self.complain(tr("'{text}' is not a number. Write one with no mark between thousands.", text=text))
            return
        self.complain("")
        stored = self._stored(layer, name)[item.row() : item.row() + 1]
        self.write(layer, stored, [dict(zip(self.columns, self.rows[item.row()]))])
        self.draw()

    def _add(self) -> None:
        name, accepted = QInputDialog.getText(self, self.new_text, tr("Its name:"))
        if accepted and self.names.findData(name.strip()) >= 0:
            self.load(name.strip())
        elif accepted and name.strip():
            self._store(self.first_rows, name.strip())

    def _add_row(self) -> None:
        if self.rows:
            place = self.grid.currentRow() if self.grid.currentRow() >= 0 else len(self.rows) - 1
            self._store([*self.rows[: place + 1], *self.rows[place:]])
            self.grid.setCurrentCell(place + 1, 0)

    def _delete_rows(self) -> None:
        if chosen := {index.row() for index in self.grid.selectedIndexes()}:
            self._store([values for place, values in enumerate(self.rows) if place not in chosen])

    def _paste(self) -> None:
        width = len(self.columns)
        copied = [line.strip() for line in QApplication.clipboard().text().strip().splitlines()]
        heading = list(takewhile(_HEADING.match, copied[:_MOST_HEADING_LINES]))
        lines = [re.split(r"[;\s]+|, ", line) for line in copied[len(heading) :]]
        try:
            numbers = [to_number(word) for words in lines for word in words if word]
        except ValueError:
            numbers = []
        is_shaped = all(len(words) == width for words in lines) or (width == 1 and len(lines) == 1)
        if numbers and is_shaped:
            self._store([numbers[start : start + width] for start in range(0, len(numbers), width)])
            if heading:
                self.complain(tr("The heading '{text}' was left out.", text=" ".join(" ".join(heading).split())))
        else:
            self.complain(self.paste_hint)


class PatternsPage(_PlottedPage):
    role, columns, first_rows = "patterns", ("multiplier",), [[1.0]] * 24
    new_text, delete_text = tr("New pattern"), tr("Delete this pattern")
    paste_hint = tr("Copy one column of numbers first.")

    def draw(self) -> None:
        step = to_hours(self.setting("times", "pattern_step")) or 1.0
        hours = [step * period for period in range(len(self.rows) + 1)]
        factors = [factor for (factor,) in self.rows]
        label = tr("Mean {value}", value=f"{sum(factors) / len(factors):.3g}") if factors else ""
        lines = [Line(label, hours, [*factors, factors[-1]], steps=True)] if factors else []
        self.chart.draw(lines, tr("Multiplier"), tr("Hours of the pattern"), hours=True, from_zero=True)
        self.grid.setHorizontalHeaderLabels([tr("Multiplier")])
        self.grid.setVerticalHeaderLabels([f"{round(h * 60) // 60}:{round(h * 60) % 60:02}" for h in hours[:-1]])


class CurvesPage(_PlottedPage):
    role, columns, first_rows = "curves", ("dc_x", "dc_y"), [[10.0, 30.0]]
    new_text, delete_text = tr("New curve"), tr("Delete this curve")
    paste_hint = tr("Copy two columns of numbers first.")

    def draw(self) -> None:
        use, *titles = self._use()
        units = manifest()["units"].get(self.setting("options", "units").upper(), {"flow": "?", "length": "?"})
        x_title, y_title = (title.format(**units) for title in titles)
        points = sorted(self.rows)
        solved = pump_line(points) if use == "head_curve" else points
        drawn = ((solved, False), (points, True)) if points else ()
        lines = [Line("", [x for x, _ in rows], [y for _, y in rows], dots=dots) for rows, dots in drawn]
        self.chart.draw(lines, y_title, x_title, from_zero=True)
        self.grid.setHorizontalHeaderLabels([x_title, y_title])

    def _use(self) -> tuple[str, str, str]:
        for role, name, x_title, y_title in _CURVE_USES:
            layer = self.session.model.layer(role) if self.session.model else None
            index = -1 if layer is None else field_index(layer, name)
            if layer is not None and index >= 0 and self.names.currentData() in map(str, layer.uniqueValues(index)):
                return name, x_title, y_title
        return "", "X", "Y"
