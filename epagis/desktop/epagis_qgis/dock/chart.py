"""A small line chart. It is painted here, since not every QGIS has a plotting library."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from qgis.PyQt.QtCore import QPointF, QRectF, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QPainter, QPainterPath, QPen
from qgis.PyQt.QtWidgets import QApplication, QFileDialog, QMenu, QSizePolicy, QWidget

from ..language import tr

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#5b1a6e", "#66737f")
_HOUR_STEPS = (0.25, 0.5, 1, 2, 3, 6, 12, 24, 48, 168)
_FAINT = 0.3  # opacity
_GAP = 6  # pixels


@dataclass
class Line:
    """None among the `ys` leaves a gap. With `steps`, each value holds until the next x.

    A `faint` line is only a background, such as the run before. It comes after the others, and has no label.
    """

    label: str
    xs: Sequence[float]
    ys: Sequence[float | None]
    colour: str = COLOURS[0]
    steps: bool = False
    dots: bool = False
    faint: bool = False


def format_value(value: float | None) -> str:
    if value is None:
        return "no value"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 6) + 0.0:.4g}"


def ticks(low: float, high: float, most: int, *, hours: bool = False) -> list[float]:
    """Round numbers that span `low` to `high`."""
    if high - low <= 1e-6 * max(abs(low), abs(high), 1e-3):
        low, high = low - 0.5, high + 0.5
    least = (high - low) / max(most, 1)
    decade = 10.0 ** math.floor(math.log10(least))
    steps = [*(_HOUR_STEPS if hours else ()), *(factor * decade for factor in (1, 2, 5, 10))]
    step = next(step for step in steps if step >= least)
    return [step * n for n in range(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1)]


class Chart(QWidget):
    """Lines over one pair of axes. The legend gives each line's value at the cursor."""

    picked = pyqtSignal(float)  # the x that the user clicked or dragged to

    def __init__(self, name: str, hint: str = "") -> None:
        super().__init__(objectName=name, minimumHeight=140)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.lines: list[Line] = []
        self.y_title = self.x_title = ""
        self._hint, self._hours, self._from_zero = hint, False, False
        self._cursor: int | None = None
        self._plot, self._x_range, self._y_range = QRectF(), (0.0, 1.0), (0.0, 1.0)

    def draw(
        self, lines: list[Line], y_title: str = "", x_title: str = "", *, hours: bool = False, from_zero: bool = False
    ) -> None:
        self.lines, self.y_title, self.x_title = lines, y_title, x_title
        self._hours, self._from_zero = hours, from_zero
        self.update()

    def set_cursor(self, position: int | None) -> None:
        self._cursor = position
        self.update()

    def as_table(self) -> str:
        """The values with tabs between them, as a spreadsheet pastes them."""
        lines = [line for line in self.lines if not line.faint]
        labels = [f"'{line.label}" if line.label[:1] in "=+-@" else line.label for line in lines]
        rows = [[self.x_title, *(f"{label} {self.y_title}".strip() for label in labels)]]
        for position, x in enumerate(self.lines[0].xs):
            values = [x, *(line.ys[position] if position < len(line.ys) else None for line in lines)]
            rows.append(["" if value is None else self.locale().toString(float(value), "g", 7) for value in values])
        return "\n".join("\t".join(cells) for cells in rows)

    def paintEvent(self, event: Any) -> None:
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.fillRect(self.rect(), self.palette().base())
        if any(y is not None for line in self.lines for y in line.ys):
            self._paint_axes(painter, self._paint_legend(painter))
            for line in sorted(self.lines, key=lambda line: not line.faint):
                painter.setOpacity(_FAINT if line.faint else 1)
                self._paint_line(painter, line)
            self._paint_cursor(painter)
        else:
            painter.setPen(self._ink(150))
            text = tr("No values: these features are cut off from every source.") if self.lines else self._hint
            flags = int(Qt.AlignmentFlag.AlignCenter) | int(Qt.TextFlag.TextWordWrap)
            painter.drawText(self.rect().adjusted(20, 0, -20, 0), flags, text)
        painter.end()

    def mousePressEvent(self, event: Any) -> None:
        if event.buttons() & Qt.MouseButton.LeftButton and self.lines and self._plot.width() > 0:
            low, high = self._x_range
            self.picked.emit(low + (high - low) * (event.pos().x() - self._plot.left()) / self._plot.width())

    mouseMoveEvent = mousePressEvent

    def contextMenuEvent(self, event: Any) -> None:
        if self.lines:
            menu = QMenu(self)
            menu.addAction(tr("Copy values"), lambda: QApplication.clipboard().setText(self.as_table()))
            menu.addAction(tr("Copy picture"), lambda: QApplication.clipboard().setPixmap(self.grab()))
            menu.addAction(tr("Save picture…"), self._save_picture)
            menu.exec(event.globalPos())

    def _save_picture(self) -> None:
        path, _ = QFileDialog.getSaveFileName(self, tr("Save the chart"), "chart.png", "Picture (*.png)")
        if path:
            self.grab().save(path, "PNG")

    def _ink(self, opacity: int = 255) -> QColor:
        colour = QColor(self.palette().text().color())
        colour.setAlpha(opacity)
        return colour

    def _paint_legend(self, painter: QPainter) -> float:
        """Returns how far down it reaches."""
        metrics = painter.fontMetrics()
        x, y = _GAP + metrics.horizontalAdvance(self.y_title) + 2 * _GAP, _GAP + metrics.ascent()
        painter.setPen(self._ink())
        painter.drawText(_GAP, y, self.y_title)
        for line in (line for line in self.lines if line.label):
            has_cursor = self._cursor is not None and self._cursor < len(line.ys)
            text = f"{line.label}: {format_value(line.ys[self._cursor or 0])}" if has_cursor else line.label
            width = 18 + metrics.horizontalAdvance(f"{line.label}: 00000" if has_cursor else text) + _GAP
            if x + width > self.width():
                x, y = _GAP, y + metrics.height()
            painter.fillRect(QRectF(x, y - metrics.ascent() / 2, 12, 4), QColor(line.colour))
            painter.drawText(x + 16, y, text)
            x += width
        return y + metrics.height()

    def _paint_axes(self, painter: QPainter, top: float) -> None:
        metrics, height = painter.fontMetrics(), painter.fontMetrics().height()
        xs = [x for line in self.lines for x in line.xs]
        ys = [y for line in self.lines for y in line.ys if y is not None] + ([0.0] if self._from_zero else [])
        bottom = self.height() - 2 * height - _GAP
        y_ticks = ticks(min(ys), max(ys), max(2, int((bottom - top) / (2 * height))))
        left = 2 * _GAP + max(metrics.horizontalAdvance(f"{y:.6g}") for y in y_ticks)
        self._plot = plot = QRectF(left, top, self.width() - left - 2 * _GAP, bottom - top)
        x_ticks = ticks(min(xs), max(xs), int(plot.width() / (2.5 * height)), hours=self._hours)
        self._x_range = (min(xs), max(xs)) if self._hours and min(xs) < max(xs) else (x_ticks[0], x_ticks[-1])
        self._y_range = y_ticks[0], y_ticks[-1]
        right_of = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        for y in y_ticks:
            level = self._point(0, y).y()
            painter.setPen(self._ink(110 if y == 0 else 35))
            painter.drawLine(QPointF(plot.left(), level), QPointF(plot.right(), level))
            painter.setPen(self._ink(180))
            painter.drawText(QRectF(0, level - height, left - _GAP, 2 * height), right_of, f"{y:.6g}")
        centred = Qt.AlignmentFlag.AlignCenter
        for x in (x for x in x_ticks if self._x_range[0] <= x <= self._x_range[1]):
            place = self._point(x, 0).x()
            painter.drawLine(QPointF(place, bottom), QPointF(place, bottom + 3))
            painter.drawText(QRectF(place - 50, bottom + 3, 100, height), centred, f"{x:.6g}")
        painter.drawText(QRectF(plot.left(), bottom + height + 3, plot.width(), height), centred, self.x_title)

    def _paint_line(self, painter: QPainter, line: Line) -> None:
        path, before = QPainterPath(), None
        points = [None if y is None else self._point(x, y) for x, y in zip(line.xs, line.ys)]
        for point in points:
            if point is not None and before is None:
                path.moveTo(point)
            elif point is not None and before is not None and not line.dots:
                if line.steps:
                    path.lineTo(point.x(), before.y())
                path.lineTo(point)
            before = point
        painter.strokePath(path, QPen(QColor(line.colour), 1.8))
        for earlier, point, later in zip([None, *points], points, [*points[1:], None]):
            if point is not None and (line.dots or (earlier is None and later is None)):
                self._paint_dot(painter, point, line.colour)

    def _paint_cursor(self, painter: QPainter) -> None:
        position = self._cursor
        if position is None or position >= len(self.lines[0].xs):
            return
        x = self._point(self.lines[0].xs[position], 0).x()
        painter.setPen(self._ink(140))
        painter.drawLine(QPointF(x, self._plot.top()), QPointF(x, self._plot.bottom()))
        for line in (line for line in self.lines if not line.faint):
            if (y := line.ys[position]) is not None:
                self._paint_dot(painter, self._point(line.xs[position], y), line.colour)

    def _paint_dot(self, painter: QPainter, point: QPointF, colour: str) -> None:
        painter.setPen(self.palette().base().color())
        painter.setBrush(QColor(colour))
        painter.drawEllipse(point, 4, 4)

    def _point(self, x: float, y: float) -> QPointF:
        (left, right), (low, high), plot = self._x_range, self._y_range, self._plot
        across, up = (x - left) / (right - left), (y - low) / (high - low)
        return QPointF(plot.left() + across * plot.width(), plot.bottom() - up * plot.height())
