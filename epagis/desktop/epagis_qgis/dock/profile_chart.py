"""The chart of a profile."""

from __future__ import annotations

from itertools import groupby
from typing import Any

from qgis.PyQt.QtCore import QPointF, QRectF, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QPainter, QPen, QPolygonF

from ..language import tr
from .chart import Chart, Line

_WATER, _GROUND, _LEAST, _OTHER, UNDER = "#2666ae", "#8a7355", "#e69f00", "#c03fd6", "#d55e00"
_MOST_NAMED = 8
_OUTLINES = {
    "reservoir": [(-5, 4), (5, 4), (0, -5)],
    "valve": [(-5, -4), (5, 4), (5, -4), (-5, 4)],
    "pipe": [(-5, 0), (0, 5), (5, 0), (0, -5)],
}


class ProfileChart(Chart):
    """It shows the data of the task `profile_values`. While the route stays, its heights only ever widen."""

    pointed = pyqtSignal(object)  # the number of the point under the mouse, or None

    def __init__(self, hint: str) -> None:
        super().__init__("profile", hint)
        self.setMouseTracking(True)
        self.setMinimumHeight(240)
        self._data: dict[str, Any] = {}
        self._span: list[float] = []

    def show_profile(self, data: dict[str, Any], other: str = "") -> None:
        if any(data.get(part) != self._data.get(part) for part in ("places", "distance")):
            self._span = []
            self._point_at(None)
        self._data = data
        if not data:
            self.draw([])
            return
        xs, heights, unit = data["distance"], data["heights"], data["length_unit"]
        lines = [
            Line(tr("Head"), xs, heights["head"], _WATER),
            Line(tr("Ground"), xs, heights["ground"], _GROUND),
            Line(tr("Head for the least pressure"), xs, heights["least"], _LEAST),
        ]
        if "other" in heights:
            lines.append(Line(other, xs, heights["other"], _OTHER))
        tops = [mark[-1] for mark in data["marks"]]
        known = [y for ys in (self._span, tops, heights["lowest"], heights["highest"]) for y in ys if y is not None]
        self._span = [min(known), max(known)] if known else []
        self.draw(lines, tr("Height ({unit})", unit=unit), tr("Distance along the pipes ({unit})", unit=unit))

    @property
    def cursor_point(self) -> int | None:
        return self._cursor

    def mouseMoveEvent(self, event: Any) -> None:
        if self._data and self._plot.width() > 0:
            xs = self._data["distance"]
            self._point_at(min(range(len(xs)), key=lambda n: abs(self._point(xs[n], 0).x() - event.pos().x())))

    mousePressEvent = mouseMoveEvent

    def leaveEvent(self, event: Any) -> None:
        self._point_at(None)

    def _point_at(self, number: int | None) -> None:
        self.set_cursor(number)
        self.pointed.emit(number)

    def _paint_axes(self, painter: QPainter, top: float) -> None:
        lines = self.lines
        self.lines = [*lines, Line("", [0.0] * len(self._span), self._span)]
        super()._paint_axes(painter, top)
        self.lines, heights = lines, self._data["heights"]
        self._fill(painter, heights["ground"], [self._y_range[0]] * len(heights["ground"]), _GROUND, 45)
        self._fill(painter, heights["highest"], heights["lowest"], _WATER, 45)
        self._fill(painter, heights["under"], heights["head"], UNDER, 200)

    def _fill(self, painter: QPainter, tops: list[Any], bottoms: list[Any], colour: str, opacity: int) -> None:
        shade = QColor(colour)
        shade.setAlpha(opacity)
        painter.setBrush(shade)
        painter.setPen(QPen(shade, 3) if colour == UNDER else QPen(Qt.PenStyle.NoPen))
        for is_gap, group in groupby(zip(self._data["distance"], tops, bottoms), lambda point: None in point):
            if not is_gap:
                points = list(group)
                outline = [*((x, top) for x, top, _ in points), *((x, bottom) for x, _, bottom in points[::-1])]
                painter.drawPolygon(QPolygonF([self._point(*corner) for corner in outline]))

    def _paint_cursor(self, painter: QPainter) -> None:
        marks = self._data["marks"]
        for kind, name, is_closed, distance, height, bottom, top in marks:
            place = self._point(distance, height)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(self._ink(110 if is_closed else 255))
            if kind == "tank":
                for level, colour in ((top, self._ink(70)), (height, QColor(_WATER))):
                    corners = (
                        self._point(distance, level) - QPointF(4, 0),
                        self._point(distance, bottom) + QPointF(4, 0),
                    )
                    painter.fillRect(QRectF(*corners), colour)
            elif kind == "pump":
                painter.drawEllipse(place, 5, 5)
            else:
                painter.drawPolygon(QPolygonF([place + QPointF(*corner) for corner in _OUTLINES[kind]]))
            if len(marks) <= _MOST_NAMED or kind != "valve":
                closed = tr("{name} (off)", name=name) if kind == "pump" else tr("{name} (closed)", name=name)
                text = closed if is_closed else name
                width = painter.fontMetrics().horizontalAdvance(text)
                painter.setPen(self._ink())
                painter.drawText(place + QPointF(8 if place.x() + 8 + width < self.width() else -8 - width, -4), text)
        super()._paint_cursor(painter)
