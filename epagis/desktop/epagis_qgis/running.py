"""One press of Run: solve, show the results from memory, and then store them in the model's layers."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from qgis.core import Qgis
from qgis.PyQt.QtCore import QTimer

from . import project_layers
from .child import Event, TaskFailed
from .engine import Step
from .language import tr
from .stored_model import StoredModel, field_index

if TYPE_CHECKING:
    from .session import Session

_MILLISECONDS_PER_LOOK = 20
_MOST_SECONDS_OF_DRAWING = 3  # after these, the results are stored while the map is still being drawn


class Run:
    """The steps of the job, and what QGIS does between them."""

    def __init__(self, session: Session, model: StoredModel, at: str | None, syncing: list[Step]) -> None:
        self._session, self._model, self._at, self._syncing = session, model, at, syncing
        self._canvas = session.iface.mapCanvas()
        self._take_up: Callable[[], None] | None = None
        self._is_shown = self._has_ended = self._froze_the_map = False

    def start(self) -> None:
        session, model = self._session, {"model": self._model.location}
        series = any(name.endswith("_series") for name in project_layers.stored_layers(self._model.location))
        steps = [
            *self._syncing,
            ("run_solve", model | {"at": self._at, "series": series} | session.map_needs()),
            self._colour_the_map,
            ("run_outline", model | {"at": self._at}),
            self._show_the_rest,
            ("run_store", model),
            ("read_ahead", model | {"after_run": True}),
        ]
        session.start(tr("Running the model"), steps, self._report, self._fail, self._prepare)

    def _prepare(self) -> Callable[[], None]:
        edit_again = self._model.stop_editing()
        if self._syncing:
            self._take_up = self._model.release()

        def tidy_up() -> None:
            self._has_ended = True
            if self._froze_the_map:
                self._canvas.freeze(False)
            if self._take_up is not None:
                self._take_up()
            project_layers.refresh(self._model)
            edit_again()

        return tidy_up

    def _colour_the_map(self, outcomes: list[Event], go_on: Callable[..., None]) -> None:
        if self._model == self._session.model:
            self._session.solved.emit(outcomes[-1]["data"])
        go_on()

    def _show_the_rest(self, outcomes: list[Event], go_on: Callable[..., None]) -> None:
        """A style needs the result fields even where it does not read them, so a first run waits for those."""
        junctions = self._model.layer("junctions")
        if junctions is not None and field_index(junctions, "result_pressure") >= 0:
            self._show(outcomes[-1])
        deadline = time.monotonic() + _MOST_SECONDS_OF_DRAWING

        def look() -> None:
            if self._has_ended:
                return
            if (self._session.engine.is_busy or self._canvas.isDrawing()) and time.monotonic() < deadline:
                QTimer.singleShot(_MILLISECONDS_PER_LOOK, look)
            else:
                go_on(self._release)

        QTimer.singleShot(_MILLISECONDS_PER_LOOK, look)

    def _release(self) -> None:
        if self._take_up is None and self._model.must_be_released:
            if self._model.unsaved():
                raise TaskFailed(tr("You edited the model during the run, so its results were not stored. Run again."))
            self._model.stop_editing()
            self._canvas.stopRendering()
            self._canvas.freeze(True)  # the picture stays while its layers are empty
            self._froze_the_map = True
            self._take_up = self._model.release()

    def _show(self, outline: Event) -> None:
        if not self._is_shown and self._model == self._session.model:
            self._is_shown = True
            self._session.ran.emit(outline["data"])

    def _fail(self, error: Exception) -> None:
        self._session.run_ended.emit(False)
        self._session.fail(error)

    def _report(self, outcomes: list[Event]) -> None:
        session, model, (*synced, solved, outline, stored, _) = self._session, self._model, outcomes
        told: list[Any] = [
            *synced,
            stored | {"warnings": solved["warnings"] + outline["warnings"] + stored["warnings"]},
        ]
        faults, notes = ([item for each in told for item in each[part]] for part in ("faults", "warnings"))
        summary = "\n".join(each["summary"] for each in told)
        session.report(stored | {"summary": summary, "faults": faults, "warnings": notes})
        self._show(outline)
        session.run_ended.emit(True)
        if others := [each.name for each in session.models if each != model and each.unsaved()]:
            text = tr("Solved {model}, and not {other}, which you are editing.", model=model.name, other=others[0])
            session.tell(text, Qgis.MessageLevel.Warning)
        elif faults:
            text = tr("Solved. Warnings: {count}. See the Findings tab.", count=len(faults))
            session.tell(text, Qgis.MessageLevel.Warning)
        elif len(notes) == 1:
            session.tell(tr("Solved. {note}", note=notes[0]))
        elif notes:
            session.tell(tr("Solved. See the notes in the Findings tab."))
        else:
            session.tell(tr("Solved, with no warnings."), Qgis.MessageLevel.Success)
