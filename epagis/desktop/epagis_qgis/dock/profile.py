"""The tab that draws the head and the ground along a route, which the user clicks on the map."""

from __future__ import annotations

from typing import Any

from qgis.core import Qgis, QgsGeometry, QgsPointXY, QgsProject, QgsRasterLayer
from qgis.gui import QgsRubberBand, QgsVertexMarker
from qgis.PyQt.QtCore import QSignalBlocker, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import QInputDialog, QLabel, QLineEdit, QMessageBox, QPushButton, QSlider, QWidget

from ..language import tr
from ..project_layers import let_go
from ..session import Session
from ..stored_model import LINK_LAYERS, NODE_LAYERS
from ..widgets import UnitLabel, button, choice, column, form, holder, paragraph, refill, row, scrolling, tool_button
from .chart import format_value
from .features import Found, PickTool
from .profile_chart import UNDER, ProfileChart

_NO_RUN = tr("Press Run to solve the model. You can then draw a profile.")
_NO_PLACES = tr("Press Pick places. Then click two or more places on the map, or one for the route from its source.")
_ROUTE = QColor(25, 227, 177, 140)


class ProfileTab(QWidget):
    time_chosen = pyqtSignal(int)  # a position among the report times, for the slider of the Results tab to follow

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._canvas = session, session.iface.mapCanvas()
        self._home: str | None = None  # of the model whose places these are
        self._places: list[str] = []
        self._routes: dict[str, list[str]] = {}
        self._data: dict[str, Any] = {}
        self._position = self._found_at = 0
        self._has_run = self._has_choices = self._ground_was_chosen = False
        self._clocks: list[str] = []
        self._band: Any = None
        self._marker: Any = None

        pick = QPushButton(tr("Pick places"), autoDefault=False)
        self._tool = PickTool(session, (*NODE_LAYERS, *LINK_LAYERS), pick, self._add)
        self._back = button(tr("Back"), lambda: self._follow(self._places[:-1]))
        self._clear = button(tr("Clear"), lambda: self._follow([]))
        self._route = choice("route", on_choose=self._open_route)
        self._save = tool_button(tr("Save the route…"), "/mActionFileSave.svg", self._save_route)
        self._remove = tool_button(tr("Remove the route"), "/mActionDeleteSelected.svg", self._remove_route)
        self._ground = choice("ground", on_choose=self._choose_ground)
        self._against = choice("against", on_choose=self._ask)
        self._least = QLineEdit(objectName="least pressure")
        self._least.editingFinished.connect(self._ask)
        self._least_unit = UnitLabel(self._least)
        self._slider, self._clock = QSlider(Qt.Orientation.Horizontal, objectName="time"), QLabel()
        self._slider.valueChanged.connect(self.time_chosen)
        self._chart = ProfileChart(_NO_PLACES)
        self._chart.pointed.connect(self._point_at)
        self._reading, self._note, self._hint = paragraph(), paragraph(), paragraph(_NO_RUN)
        self._reading.setObjectName("reading")
        self._note.setStyleSheet("background: #fde68a; color: black; padding: 4px")
        settings = form(
            (tr("Route"), row(self._route, self._save, self._remove)),
            (tr("Ground"), self._ground),
            (tr("Compare with"), self._against),
            (tr("Least pressure"), self._least),
        )
        picking = row(pick, self._back, self._clear)
        parts = column(picking, self._note, self._chart, self._reading, self._slider, self._clock, settings)
        parts.setContentsMargins(0, 0, 0, 0)
        self._controls = holder(parts)
        self.setLayout(column(scrolling(column(self._hint, self._controls))))
        self.layout().setContentsMargins(0, 0, 0, 0)
        session.ran.connect(self._show_run)
        session.model_chosen.connect(self._forget_run)
        self._forget_run()

    def close_down(self) -> None:
        self._has_run = False
        self._tool.put_away()
        self._draw_route()

    def show_time(self, position: int) -> None:
        self._position = position
        self._show_clock()
        self._ask()

    def _show_clock(self) -> None:
        with QSignalBlocker(self._slider):
            self._slider.setMaximum(max(len(self._clocks) - 1, 0))
            self._slider.setValue(self._position)
        self._clock.setText(self._clocks[self._slider.value()] if self._clocks else "")

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        self._offer_rasters()
        self._ask()

    def hideEvent(self, event: Any) -> None:
        super().hideEvent(event)
        if not event.spontaneous():  # as when QGIS is minimised
            self._tool.put_away()
            self._draw_route()

    def _forget_run(self) -> None:
        """The places stay for another scenario of the same model."""
        model = self._session.model
        self._has_run = False
        self._tool.put_away()
        if (home := model.base.location if model else None) != self._home:
            self._home, self._routes = home, {}
            self._against.clear()
            self._least.clear()  # the next model may have another unit
            self._least.setPlaceholderText("")
            self._follow([])
        self._draw_route()
        self._controls.hide()
        self._hint.show()

    def _show_run(self, outline: dict[str, Any]) -> None:
        self._has_run, self._has_choices, self._clocks = True, False, outline["clocks"]
        self._show_clock()
        self._hint.hide()
        self._controls.show()
        self._offer_rasters()
        self._ask()

    def _offer_rasters(self) -> None:
        """Until the user chooses, the ground is the first raster that may hold heights."""
        layers = [each for each in QgsProject.instance().mapLayers().values() if _may_hold_heights(each)]
        rasters = [(layer.source(), layer.name()) for layer in layers]
        wanted = [self._ground.currentData()] if self._ground_was_chosen else [source for source, _ in rasters]
        refill(self._ground, [("", tr("Elevations of the junctions")), *rasters], *wanted)

    def _choose_ground(self) -> None:
        self._ground_was_chosen = True
        self._ask()

    def _offer_choices(self, choices: dict[str, Any]) -> None:
        model = self._session.model
        self._routes, shown = choices["routes"], (model and model.scenario) or "base"
        others = [(name, name) for name in dict.fromkeys(["base", *choices["scenarios"]]) if name != shown]
        before = self._against.currentData()
        refill(self._against, [("", tr("No other scenario")), *others], before)
        self._offer_routes()
        if before and before != self._against.currentData():
            self._ask()

    def _offer_routes(self) -> None:
        same = [name for name, places in self._routes.items() if places == self._places]
        wanted = sorted(same, key=lambda name: name != self._route.currentData())
        refill(self._route, [("", tr("Picked places")), *((name, name) for name in self._routes)], *wanted)
        self._remove.setEnabled(bool(same))
        for widget in (self._back, self._clear, self._save):
            widget.setEnabled(bool(self._places))

    def _add(self, found: Found) -> None:
        place = found.dc_id if found.kind == "nodes" else f"link:{found.dc_id}"
        if found.dc_id is not None and self._places[-1:] != [place]:
            self._follow([*self._places, str(place)])

    def _open_route(self) -> None:
        self._follow(self._routes.get(self._route.currentData(), []))

    def _follow(self, places: list[str]) -> None:
        self._places, self._found_at = places, self._position
        self._offer_routes()
        if not places:
            self._show({})
        self._ask()

    def _ask(self) -> None:
        model, places, engine = self._session.model, self._places, self._session.engine
        if model is None or not self._has_run or not self.isVisible():
            return
        models = {"model": model.location, "home": model.base.location}
        if not self._has_choices:
            self._has_choices = True
            engine.ask("profile_choices", models, self._offer_choices, self._fail)
        if not places:
            return
        asked = {
            "places": places,
            "position": self._position,
            "found_at": self._found_at,
            "ground": self._ground.currentData() or None,
            "minimum_pressure": self._least.text().strip() or None,
            "against": self._against.currentData() or None,
        }

        def if_still_wanted(use: Any) -> Any:
            return lambda answer: use(answer) if places is self._places and self._has_run else None

        engine.ask("profile_values", models | asked, if_still_wanted(self._show), if_still_wanted(self._fail))

    def _fail(self, error: Exception) -> None:
        """The places stay, so that the user can go back by one, or undo the edit that broke the route."""
        self._show({})
        self._tell([str(error)])

    def _tell(self, notes: list[str]) -> None:
        self._note.setText("\n".join(notes))
        self._note.setVisible(bool(notes))

    def _show(self, data: dict[str, Any]) -> None:
        self._data = data
        self._chart.show_profile(data, self._against.currentText())
        self._tell(data.get("notes", []))
        if data:
            self._least.setPlaceholderText(format_value(data["least"]))
            self._least_unit.show_unit(data["pressure_unit"])
        self._draw_route()
        self._point_at(self._chart.cursor_point)

    def _layer(self) -> Any:
        """One that is in the model's CRS."""
        return self._session.model.layer("pipes") if self._session.model else None

    def _draw_route(self) -> None:
        self._band = self._taken_off(self._band)
        if not (self._data and self._has_run and self.isVisible()):
            self._marker = self._taken_off(self._marker)
            return
        self._band = QgsRubberBand(self._canvas)
        self._band.setColor(_ROUTE)
        self._band.setWidth(9)
        self._band.setToGeometry(QgsGeometry.fromWkt(self._data["route"]), self._layer())

    def _taken_off(self, item: Any) -> Any:
        if item is not None:
            self._canvas.scene().removeItem(item)
        return None

    def _point_at(self, number: int | None) -> None:
        data, self._marker = self._data, self._taken_off(self._marker)
        if not data:
            self._reading.clear()
        elif number is None:
            first, last, length = data["names"][0], data["names"][-1], format_value(data["distance"][-1])
            length += f" {data['length_unit']}"
            self._reading.setText(tr("From {first} to {last}: {length}", first=first, last=last, length=length))
        else:
            pressure, name = data["heights"]["pressure"][number], data["names"][number]
            value = format_value(pressure) + ("" if pressure is None else f" {data['pressure_unit']}")
            self._reading.setText(tr("Pressure at {name}: {value}", name=name, value=value))
            if None not in data["xy"][number] and (layer := self._layer()) is not None:
                self._marker = QgsVertexMarker(self._canvas)
                self._marker.setIconType(QgsVertexMarker.IconType.ICON_CIRCLE)
                self._marker.setColor(QColor("white"))
                self._marker.setFillColor(QColor(UNDER))
                self._marker.setIconSize(16)
                self._marker.setPenWidth(2)
                place = self._canvas.mapSettings().layerToMapCoordinates(layer, QgsPointXY(*data["xy"][number]))
                self._marker.setCenter(place)

    def _save_route(self) -> None:
        name, agreed = QInputDialog.getText(self, tr("Save the route"), tr("Name of the route"))
        if not agreed or not (name := name.strip()):
            return
        if name not in self._routes or self._agrees(tr("Replace the route {name}?", name=name)):
            self._store(name, self._places)

    def _remove_route(self) -> None:
        if self._agrees(tr("Remove the route {name} from the model?", name=self._route.currentData())):
            self._store(self._route.currentData(), [])

    def _agrees(self, question: str) -> bool:
        return bool(QMessageBox.question(self, tr("Profile"), question) == QMessageBox.StandardButton.Yes)

    def _store(self, name: str, places: list[str]) -> None:
        def done(outcomes: object) -> None:
            self._routes = {each: stops for each, stops in (self._routes | {name: places}).items() if stops}
            self._offer_routes()

        session, model = self._session, self._session.model
        if model is not None and (not model.base.must_be_released or session.save_edits([model.base])):
            arguments = {"model": model.base.location, "name": name, "places": places, "overwrite": True}
            session.start(tr("Saving the route"), [("save_route", arguments)], done, prepare=lambda: let_go(model.base))


def _may_hold_heights(layer: Any) -> bool:
    """A picture has several bands, or bytes."""
    is_file = isinstance(layer, QgsRasterLayer) and layer.isValid() and layer.providerType() == "gdal"
    return is_file and layer.bandCount() == 1 and layer.dataProvider().dataType(1) != Qgis.DataType.Byte
