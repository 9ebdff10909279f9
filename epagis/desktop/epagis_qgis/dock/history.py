"""Charts of the features that the user has clicked, over the whole run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from qgis.core import Qgis, QgsApplication
from qgis.gui import QgsFilterLineEdit, QgsRubberBand
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import QPushButton, QWidget

from ..language import tr
from ..session import Session
from ..stored_model import LINK_LAYERS, NODE_LAYERS
from ..widgets import button, choice, column, paragraph, refill, row
from .chart import COLOURS, Chart, Line, format_value
from .features import Found, PickTool, by_id, zoom_near

_ROLES = (*NODE_LAYERS, *LINK_LAYERS)
_CHARTED_AT_FIRST = {"nodes": "pressure", "links": "flow"}
_HINT = tr("Press Pick, then click junctions, tanks, pipes or pumps on the map. A second click takes one away.")


@dataclass
class _Charted:
    role: str
    colour: str
    mark: QgsRubberBand
    values: dict[str, list[Any]]  # by variable


class History(QWidget):
    """A chart of nodes and one of links, and all the results of the last feature picked, at the chosen time."""

    def __init__(self, session: Session, on_lost: Callable[[Exception], None]) -> None:
        super().__init__()
        self._session, self._on_lost = session, on_lost
        self._features: dict[tuple[str, str], _Charted] = {}
        self._outline: dict[str, Any] = {}
        self._variables = {kind: choice(f"{kind}_variable", on_choose=self._draw) for kind in _CHARTED_AT_FIRST}
        self._position: int | None = None
        self.charts = {"nodes": Chart("nodes_chart", _HINT), "links": Chart("links_chart")}
        pick = QPushButton(QgsApplication.getThemeIcon("/mActionIdentify.svg"), tr("Pick"))
        pick.setToolTip(_HINT)
        self._tool = PickTool(session, _ROLES, pick, self._toggle)
        self._search = QgsFilterLineEdit(objectName="find", placeholderText=tr("Find by ID"))
        self._search.setShowSearchIcon(True)
        self._search.returnPressed.connect(self._find)
        self._facts = paragraph()
        self._facts.setObjectName("facts")
        charts = [part for kind, chart in self.charts.items() for part in (self._variables[kind], chart)]
        self.setLayout(column(row(pick, self._search, button(tr("Clear"), self.clear)), *charts, self._facts))
        self.layout().setContentsMargins(0, 0, 0, 0)

    def show_run(self, outline: dict[str, Any]) -> None:
        """The same features stay, so that the effect of an edit is seen at once."""
        self._outline = outline
        for kind, box in self._variables.items():
            refill(box, outline["titles"][kind].items(), box.currentData(), _CHARTED_AT_FIRST[kind])
        self._fetch()

    def follow(self, kind: str, shown: str) -> None:
        """Chart what the map shows, if that changes with time."""
        name = shown.removeprefix("result_").removesuffix("_min").removesuffix("_max")
        if shown.startswith("result_") and (index := self._variables[kind].findData(name)) >= 0:
            self._variables[kind].setCurrentIndex(index)

    def show_time(self, position: int | None) -> None:
        self._position = position
        for chart in self.charts.values():
            chart.set_cursor(position)
        self._describe()

    def clear(self) -> None:
        for key in list(self._features):
            self._drop(key)
        self._draw()

    def forget(self) -> None:
        self._outline = {}
        self._tool.put_away()
        self.clear()

    def _find(self) -> None:
        model, text = self._session.model, self._search.text().strip()
        found = by_id(model, text, _ROLES) if model and text else None
        if found is None:
            self._session.tell(tr("No node or link has the ID '{name}'.", name=text))
            return
        if not found.geometry.isNull():
            zoom_near(self._session.iface.mapCanvas(), model, found.layer.crs(), found.geometry)
        if (found.kind, found.dc_id) not in self._features:
            self._toggle(found)

    def _toggle(self, found: Found) -> None:
        if found.dc_id is None:
            self._session.tell(tr("This feature is new. Press Run to give it an ID and results."))
        elif (key := (found.kind, found.dc_id)) in self._features:
            self._drop(key)
            self._draw()
        else:
            used = [each.colour for each in self._features.values()]
            colour = min(COLOURS, key=used.count)
            self._features[key] = _Charted(found.role, colour, self._mark(found, colour), {})
            self._fetch()

    def _mark(self, found: Found, colour: str) -> QgsRubberBand:
        is_line = found.geometry.type() == Qgis.GeometryType.Line
        mark = QgsRubberBand(self._session.iface.mapCanvas(), found.geometry.type())
        mark.setToGeometry(found.geometry, found.layer)
        mark.setStrokeColor(QColor(colour))
        mark.setFillColor(QColor(0, 0, 0, 0))
        mark.setSecondaryStrokeColor(QColor("white"))
        mark.setIconSize(20)
        mark.setWidth(5 if is_line else 3)
        return mark

    def _drop(self, key: tuple[str, str]) -> None:
        self._session.iface.mapCanvas().scene().removeItem(self._features.pop(key).mark)

    def _fetch(self) -> None:
        if self._features and self._session.model is not None:
            ids = {kind: [dc_id for each, dc_id in self._features if each == kind] for kind in self.charts}
            arguments = {"model": self._session.model.location, **ids}
            self._session.engine.ask("run_series", arguments, self._take, self._on_lost)

    def _take(self, series: dict[str, dict[str, dict[str, list[Any]]]]) -> None:
        for (kind, dc_id), feature in self._features.items():
            feature.values = series[kind].get(dc_id, {})
        self._draw()

    def _draw(self) -> None:
        for kind, chart in self.charts.items():
            name = self._variables[kind].currentData()
            lines = [
                Line(dc_id, self._outline["hours"], feature.values[name], feature.colour)
                for (each, dc_id), feature in self._features.items()
                if each == kind and name in feature.values
            ]
            chart.draw(
                lines, self._outline["titles"][kind][name] if lines else "", tr("Hours from the start"), hours=True
            )
            self._variables[kind].setVisible(bool(lines))
        self.charts["links"].setVisible(bool(self.charts["links"].lines))
        self.charts["nodes"].setVisible(bool(self.charts["nodes"].lines) or not self.charts["links"].lines)
        self._describe()

    def _describe(self) -> None:
        self._facts.setVisible(bool(self._features) and self._position is not None)
        if not self._features or self._position is None:
            return
        (kind, dc_id), feature = list(self._features.items())[-1]
        facts = []
        for name, values in feature.values.items():
            title, _, unit = self._outline["titles"][kind].get(name, name).removesuffix(")").partition(" (")
            value = values[min(self._position, len(values) - 1)]
            text = value.lower() if isinstance(value, str) else format_value(value)
            facts.append(f"{title.lower()} {text}\N{NO-BREAK SPACE}{unit if value is not None else ''}".strip())
        named = f"{feature.role[:-1].capitalize()} {dc_id}"
        self._facts.setText(f"{named}: {', '.join(facts) or tr('not in the last run')}.")
