"""The tab that chooses what colours the map, and at which time."""

from __future__ import annotations

from functools import partial
from typing import Any

from qgis.PyQt import sip
from qgis.PyQt.QtCore import QSignalBlocker, Qt, QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import QLabel, QSlider, QWidget

from ..language import tr
from ..session import Session
from ..widgets import button, choice, column, form, holder, paragraph, refill, row, scrolling, tool_button
from . import result_colours
from .history import History

_OWN_STYLE = "own style"
_COLOURED = {"junctions": "result_pressure", "pipes": "result_velocity"}  # with what each shows at first
_MILLISECONDS_PER_FRAME = 250


class ResultsTab(QWidget):
    time_shown = pyqtSignal(int)  # its position among the report times

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._outline: dict[str, Any] = {}
        self._asked_time: str | None = None
        self._model = session.model
        self._is_stored = True  # False from when a run is solved until its results are in the layers
        self._values = result_colours.MapValues(session.iface.mapCanvas())
        self._shown = {role: choice(role, on_choose=partial(self._choose, role)) for role in _COLOURED}
        self._slider = QSlider(Qt.Orientation.Horizontal, objectName="time")
        self._slider.valueChanged.connect(self._move)
        self._clock = QLabel(objectName="clock")
        self._play = tool_button(tr("Play"), "/temporal_navigation/forward.svg", self._play_or_pause, checkable=True)
        self._timer = QTimer(self, interval=_MILLISECONDS_PER_FRAME, timeout=self._advance)
        back = tool_button(tr("Earlier"), "/temporal_navigation/previous.svg", lambda: self._step(-1))
        on = tool_button(tr("Later"), "/temporal_navigation/next.svg", lambda: self._step(1))
        self._store = button(
            tr("Store this time"), lambda: session.run(at=self._outline["times"][self._slider.value()])
        )
        self._history = History(session, self._lose)
        for chart in self._history.charts.values():
            chart.picked.connect(self._go_to_hour)
        self._stale = paragraph(tr("You have edited the model since these results. Press Run."))
        self._stale.setStyleSheet("background: #fde68a; color: black; padding: 4px")
        self._watched: list[Any] = []
        self._restyled = QTimer(self, singleShot=True, interval=0, timeout=self._notice_own_styles)
        choices = form((tr("Junctions"), self._shown["junctions"]), (tr("Pipes"), self._shown["pipes"]))
        timing = row(back, self._play, on, self._slider), row(self._clock, None, self._store)
        self._controls = holder(column(self._stale, choices, *timing, self._history))
        self._controls.layout().setContentsMargins(0, 0, 0, 0)
        self._hint = paragraph()
        self._hint.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.setLayout(column(scrolling(column(self._hint, self._controls))))
        self.layout().setContentsMargins(0, 0, 0, 0)
        session.map_needs = self._needs
        session.solved.connect(self._show_first_colours)
        session.ran.connect(self._show_run)
        session.run_ended.connect(self._end_run)
        session.model_chosen.connect(self._change_model)
        self._forget()

    def go_to(self, position: int) -> None:
        self._slider.setValue(position)

    def close_down(self) -> None:
        self._forget(keeps_model=True)
        self._history.clear()
        self._values.close_down()

    def _change_model(self) -> None:
        """Between the scenarios of one model, the time and the charted features stay."""
        old, self._model = self._model, self._session.model
        if not (old and self._model and old.base == self._model.base):
            self._asked_time = None
            self._history.start_afresh()
        self._forget()

    def _forget(self, reason: str = "", *, keeps_model: bool = False) -> None:
        self._outline, self._is_stored = {}, True
        self._play.setChecked(False)
        self._timer.stop()
        self._values.forget(keeps_model=keeps_model)
        self._history.forget()
        self._watch([])
        self._controls.hide()
        self._hint.setText(reason + tr("Press Run to solve the model.\nYou can then play the results and chart them."))
        self._hint.show()

    def _lose(self, error: Exception) -> None:
        self._forget(str(error).partition("\n")[0] + "\n\n", keeps_model=self._is_stored)

    def _needs(self) -> dict[str, Any]:
        columns = {role: [name] for role, name in self._columns().items()}
        return {"columns": columns, "time_shown": self._asked_time} if self._outline else {}

    def _show_first_colours(self, values: dict[str, Any]) -> None:
        """In the classes of the last run, which seldom change."""
        self._is_stored = False
        if values:
            self._values.show(self._session.model, values)

    def _end_run(self, is_stored: bool) -> None:
        if is_stored:
            self._is_stored = True
            self._show_time()
        elif not self._is_stored:
            self._forget()

    def _show_run(self, outline: dict[str, Any]) -> None:
        self._outline, model = outline, self._session.model
        for role in self._shown:
            self._offer_styles(role)
        times = outline["times"]
        with QSignalBlocker(self._slider):
            self._slider.setMaximum(len(times) - 1)
            self._slider.setValue(
                times.index(self._asked_time) if self._asked_time in times else outline["first_shown"]
            )
        self._watch(model.layers() if model else [])
        self._hint.hide()
        self._controls.show()
        self._history.show_run(outline)
        self._restyle()

    def _own_styled(self) -> dict[str, Any]:
        """By role, the layers that the user has styled."""
        model = self._session.model
        layers = {role: model.layer(role) for role in _COLOURED} if model else {}
        return {role: each for role, each in layers.items() if each is not None and result_colours.is_users_own(each)}

    def _offer_styles(self, role: str) -> None:
        box, layer = self._shown[role], self._session.model.layer(role) if self._session.model else None
        has_own = layer is not None and result_colours.has_own_style(layer)
        own = [(_OWN_STYLE, tr("Your own style"))] if has_own else []
        wanted = _OWN_STYLE if role in self._own_styled() else box.currentData()
        refill(box, [*self._outline["variables"][role], *own], wanted, _COLOURED[role])

    def _notice_own_styles(self) -> None:
        if self._outline and self._session.job is None and (roles := self._own_styled()):
            for role in roles:
                self._offer_styles(role)
            self._show_time()

    def _watch(self, layers: list[Any]) -> None:
        for layer in (layer for layer in self._watched if not sip.isdeleted(layer)):
            layer.layerModified.disconnect(self._stale.show)
            layer.rendererChanged.disconnect(self._restyled.start)
        for layer in layers:
            layer.layerModified.connect(self._stale.show)
            layer.rendererChanged.connect(self._restyled.start)
        self._watched = layers
        self._stale.hide()

    def _columns(self) -> dict[str, str]:
        chosen = {role: box.currentData() for role, box in self._shown.items()}
        return {role: name for role, name in chosen.items() if name not in (None, _OWN_STYLE)}

    def _ask(self, task: str, arguments: dict[str, Any], use: Any) -> None:
        model, outline = self._session.model, self._outline
        if model is None or not outline:
            return

        def answered(data: Any) -> None:
            if outline is self._outline:
                use(model, data)

        asked = {"model": model.location, "columns": self._columns(), **arguments}
        self._session.engine.ask(task, asked, answered, self._lose)

    def _choose(self, role: str) -> None:
        self._history.follow("nodes" if role == "junctions" else "links", self._shown[role].currentData())
        self._restyle()

    def _restyle(self) -> None:
        def apply(model: Any, styles: dict[str, str]) -> None:
            for role in result_colours.FOLLOW_THE_TIME:
                layer = model.layer(role)
                if layer is not None and role not in styles:
                    result_colours.restore_own_style(layer)
                elif layer is not None and (role in _COLOURED or not result_colours.is_users_own(layer)):
                    result_colours.apply_style(layer, styles[role], labels=role not in _COLOURED)

        model = self._session.model
        self._show_time()
        self._ask("run_styles", {"short_names": model is not None and model.is_shapefiles}, apply)

    def _move(self, position: int) -> None:
        self._asked_time = self._outline["times"][position] if self._outline else None
        self._show_time()

    def _show_time(self) -> None:
        if not self._outline:
            return
        position, outline = self._slider.value(), self._outline
        is_stored = outline["times"][position] == outline["stored"]
        stored_clock = dict(zip(outline["times"], outline["clocks"])).get(outline["stored"], outline["stored"].lower())
        self._values.name_times(outline["clocks"][position], stored_clock)
        self._clock.setText(outline["clocks"][position])
        self._store.setEnabled(not is_stored)
        self._store.setToolTip(
            tr(
                "Attribute tables and labels show the stored results: {time}. "
                "This stores the time that is on the map instead.",
                time=outline["stored"].lower(),
            )
        )
        self._history.show_time(position)
        self.time_shown.emit(position)
        is_stored &= self._is_stored
        columns = {role: [name] for role, name in self._columns().items()}
        for role, layer in self._own_styled().items() if not is_stored else ():
            if role not in columns:
                columns[role] = result_colours.follow_the_time(layer, outline["changing"][role])
        self._ask("run_values", {"columns": columns, "position": None if is_stored else position}, self._values.show)

    def _step(self, count: int) -> None:
        self._slider.setValue((self._slider.value() + count) % (self._slider.maximum() + 1))

    def _go_to_hour(self, hour: float) -> None:
        hours = self._outline["hours"]
        self._slider.setValue(min(range(len(hours)), key=lambda position: abs(hours[position] - hour)))

    def _play_or_pause(self) -> None:
        if self._play.isChecked():
            self._timer.start()
        else:
            self._timer.stop()

    def _advance(self) -> None:
        """A large model plays as fast as it can be drawn, and skips no time."""
        session = self._session
        if not (session.engine.is_busy or session.job or session.iface.mapCanvas().isDrawing()):
            self._step(1)
