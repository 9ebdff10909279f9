"""Charts of the features that the user has clicked, over the whole run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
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
from .plotted import pump_line

_ROLES = (*NODE_LAYERS, *LINK_LAYERS)
_CHARTED_AT_FIRST = {"nodes": "pressure", "links": "flow"}
_DUTY_COLOUR = "#c1121f"
_ONLY_OF = {"level": "tanks", "full": "tanks", "lift": "pumps", "speed": "pumps"}
_HINT = tr("Press Pick, then click junctions, tanks, pipes or pumps on the map. A second click takes one away.")


@dataclass
class _Charted:
    role: str
    colour: str
    mark: QgsRubberBand
    values: dict[str, list[Any]] = field(default_factory=dict)  # by variable
    previous: dict[str, list[Any]] = field(default_factory=dict)  # likewise, in the run before
    curve: list[list[float]] = field(default_factory=list)  # a pump's, at full speed


class History(QWidget):
    """A chart of nodes and one of links, and all the results of the last feature picked, at the chosen time."""

    def __init__(self, session: Session, on_lost: Callable[[Exception], None]) -> None:
        super().__init__()
        self._session, self._on_lost = session, on_lost
        self._features: dict[tuple[str, str], _Charted] = {}
        self._outline: dict[str, Any] = {}
        self._variables = {kind: choice(f"{kind}_variable", on_choose=self._draw) for kind in _CHARTED_AT_FIRST}
        self._position: int | None = None
        self._models_run: list[str | None] = [None, None]  # the locations of the run before, and of this one
        self._previous_hours: list[float] = []
        self._duty = Chart("duty_chart")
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
        self.setLayout(
            column(row(pick, self._search, button(tr("Clear"), self.clear)), *charts, self._duty, self._facts)
        )
        self.layout().setContentsMargins(0, 0, 0, 0)

    def show_run(self, outline: dict[str, Any]) -> None:
        """The same features stay, so that the effect of an edit is seen at once."""
        self._outline = outline
        self._models_run = [self._models_run[1], self._session.model.location if self._session.model else None]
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
        self._draw_duty()
        self._describe()

    def clear(self) -> None:
        for key in list(self._features):
            self._drop(key)
        self._draw()

    def forget(self) -> None:
        """The features stay chosen for the next run."""
        self._outline = {}
        self._tool.put_away()
        for feature in self._features.values():
            feature.values, feature.previous = {}, {}
        self._draw()

    def start_afresh(self) -> None:
        self._models_run = [None, None]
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
            self._features[key] = _Charted(found.role, colour, self._mark(found, colour))
            self._suit_variable(found)
            self._fetch()

    def _suit_variable(self, found: Found) -> None:
        """A tank alone is charted by its level, and nothing is charted by a variable that it lacks."""
        box = self._variables[found.kind]
        if found.role == "tanks" and sum(kind == "nodes" for kind, _ in self._features) == 1:
            box.setCurrentIndex(max(0, box.findData("level")))
        elif _ONLY_OF.get(box.currentData(), found.role) != found.role or (
            found.role == "pumps" and box.currentData() not in (*_ONLY_OF, "quality")
        ):
            box.setCurrentIndex(box.findData(_CHARTED_AT_FIRST[found.kind]))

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
            arguments = {"model": self._session.model.location, "previous": self._models_run[0], **ids}
            self._session.engine.ask("run_series", arguments, self._take, self._on_lost)

    def _take(self, series: dict[str, Any]) -> None:
        if not self._outline:
            return
        previous = series.get("previous", {})
        self._previous_hours = previous.get("hours", [])
        for (kind, dc_id), feature in self._features.items():
            feature.values, feature.previous = series[kind].get(dc_id, {}), previous.get(kind, {}).get(dc_id, {})
            feature.curve = series["curves"].get(dc_id, [])
        self._draw()

    def _draw(self) -> None:
        for kind, chart in self.charts.items():
            name = self._variables[kind].currentData()
            features = {dc_id: each for (its, dc_id), each in self._features.items() if its == kind and each.values}
            lines = [
                Line(dc_id, self._outline["hours"], feature.values[name], feature.colour)
                for dc_id, feature in features.items()
                if name in feature.values
            ]
            earlier = [
                Line("", self._previous_hours, feature.previous[name], feature.colour, faint=True)
                for feature in features.values()
                if name in feature.values and feature.previous.get(name, feature.values[name]) != feature.values[name]
            ]
            x_title = tr("Hours from the start (faint: the run before)") if earlier else tr("Hours from the start")
            chart.draw([*lines, *earlier], self._outline["titles"][kind][name] if lines else "", x_title, hours=True)
            self._variables[kind].setVisible(bool(features))
        self.charts["links"].setVisible(bool(self.charts["links"].lines))
        self.charts["nodes"].setVisible(bool(self.charts["nodes"].lines) or not self.charts["links"].lines)
        self._draw_duty()
        self._describe()

    def _draw_duty(self) -> None:
        """The last pump that was picked: its curve at its present speed, and where on it the pump works."""
        pumps = [(dc_id, each) for (_, dc_id), each in self._features.items() if "lift" in each.values]
        self._duty.setVisible(bool(pumps) and self._position is not None)
        if not pumps or self._position is None:
            return
        dc_id, pump = pumps[-1]
        flows, lifts, speeds, statuses = (pump.values[name] for name in ("flow", "lift", "speed", "status"))
        running = [
            at for at, status in enumerate(statuses) if status != "CLOSED" and flows[at] and lifts[at] is not None
        ]
        now = [self._position] if self._position in running else []
        speed = speeds[now[0]] if now else 1.0
        curve = [(flow * speed, head * speed**2) for flow, head in pump_line(pump.curve)]  # the affinity laws
        label = tr("Duty point") if now else tr("Stopped now")
        lines = [
            Line(dc_id, [flow for flow, _ in curve], [head for _, head in curve], pump.colour),
            Line(label, [flows[at] for at in now], [lifts[at] for at in now], _DUTY_COLOUR, dots=True),
            Line("", [flows[at] for at in running], [lifts[at] for at in running], pump.colour, dots=True, faint=True),
        ]
        titles = self._outline["titles"]["links"]
        self._duty.draw(lines, titles["lift"], titles["flow"], from_zero=True)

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
