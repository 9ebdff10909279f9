"""What the toolbar and the dock's tabs share: the chosen model, the child, and the job that is under way."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

from qgis.core import Qgis, QgsProject, QgsSettings
from qgis.PyQt.QtCore import QObject, QTimer, QUrl, pyqtSignal
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QApplication, QCheckBox, QMessageBox

from . import environment, project_layers
from .child import Event, TaskCancelled, TaskFailed
from .dialogs.set_up import SetUpDialog
from .engine import Engine, Job, Step, as_failure, log
from .form_lists import FormLists
from .language import tr
from .running import Run
from .shown_scenarios import ShownScenarios
from .shown_tables import ShownTables
from .source_links import SourceLink
from .stored_model import StoredModel, is_temporary, normal, role_of, whereabouts

_SAVES_UNASKED = "epagis/save_without_asking"
_WAKING = tr("Starting epagis. The first time, this can take a minute")
_ERROR = Qgis.MessageLevel.Critical


def _ignore(answer: object) -> None:
    """For work that is only done early. A fault in it shows again when the user asks for that work."""


def _with_all_warnings(outcomes: list[Event]) -> Event:
    return outcomes[-1] | {"warnings": [note for outcome in outcomes for note in outcome["warnings"]]}


class Session(QObject):
    models_changed = pyqtSignal()
    model_chosen = pyqtSignal()
    job_changed = pyqtSignal()
    job_ended = pyqtSignal()  # after what follows the job, which may have started another
    progressed = pyqtSignal(int, str)
    reported = pyqtSignal(str, list, object)  # a summary, the faults, and the CRS of their places
    attention_wanted = pyqtSignal()  # there are faults that the user must see
    solved = pyqtSignal(object)  # the values for the map's new colours, which a run gives before anything else
    ran = pyqtSignal(object)  # the outline of a run's results, which may not be stored yet
    run_ended = pyqtSignal(bool)  # whether its results are stored

    def __init__(self, iface: Any) -> None:
        super().__init__()
        self.iface, self.engine = iface, Engine()
        self.models: list[StoredModel] = []
        self.model: StoredModel | None = None
        self.job: Job | None = None
        self._is_unasked = False  # of the job
        self._run_next: Callable[[], None] | None = None
        self.shown_tables = ShownTables()
        self._message: Any = None
        self._look_again = QTimer(self, singleShot=True, timeout=self.find_models)
        self.map_needs: Callable[[], dict[str, Any]] = dict  # what `run_solve` needs to know of the results on the map
        self._chosen_meanwhile: StoredModel | None = None  # by a click on its layer, during a job
        self._form_lists = FormLists(self)
        self.models_changed.connect(lambda: self._form_lists.follow(self.models))
        self.scenarios = ShownScenarios(self)
        for signal, receiver in self._connections():
            signal.connect(receiver)

    def _connections(self) -> list[tuple[Any, Callable[..., None]]]:
        project = QgsProject.instance()
        return [
            (project.layersAdded, self._look_soon),
            (project.layersWillBeRemoved, self._look_soon),
            (project.layersRemoved, self._look_soon),
            (project.projectSaved, self.scenarios.store_soon),
            (project.cleared, self._leave_project),
            (self.iface.currentLayerChanged, self._follow_active_layer),
        ]

    def close(self) -> None:
        for signal, receiver in self._connections():
            signal.disconnect(receiver)
        self._form_lists.follow([])
        self._look_again.stop()
        self.cancel()
        self.scenarios.close()
        self.engine.stop()

    @property
    def is_behind(self) -> bool:
        """Whether it has yet to follow what has just happened in the project."""
        return self._look_again.isActive() or self.scenarios.is_behind

    @property
    def can_run(self) -> bool:
        """Run waits its turn behind a job that the user did not ask for."""
        return self.job is None or self._is_unasked

    def _look_soon(self) -> None:
        self._look_again.start(0)

    def _leave_project(self) -> None:
        """Nothing that the panel shows belongs to the next project, even if that has the same model."""
        self.cancel()
        self.scenarios.store_now()
        self.models, self.model, self._chosen_meanwhile = [], None, None
        self.models_changed.emit()
        self.model_chosen.emit()

    def _active_model(self) -> StoredModel | None:
        place = whereabouts(self.iface.activeLayer())
        return next(
            (model for model in self.models if place and place[0] in (model.location, model.base.location)), None
        )

    def _follow_active_layer(self) -> None:
        if self._look_again.isActive():  # layers come or go, so it is QGIS that has moved on, and not the user
            return
        if self.job is not None:
            self._chosen_meanwhile = self._active_model()
        elif (model := self._active_model()) is not None:
            self.choose(model)

    def _activate_chosen_model(self) -> None:
        """The active layer is never one of another model, since the user would edit that and run this."""
        if self.model is not None and self._active_model() not in (None, self.model):
            role = role_of((whereabouts(self.iface.activeLayer()) or ("", ""))[1]) or "pipes"
            if layers := self.model.layers_of(role) or self.model.layers_of("pipes"):
                self.iface.setActiveLayer(layers[0])

    def find_models(self) -> None:
        if self.job is not None:  # its layers may be released
            return
        self.models = StoredModel.in_project()
        self.models_changed.emit()
        clicked, self._chosen_meanwhile = self._chosen_meanwhile, None
        if clicked in self.models:
            self.choose(clicked)
        if self.model not in self.models:
            remembered = StoredModel(QgsProject.instance().readEntry("epagis", "model")[0])
            wanted = self.model.base if self.model else remembered
            self.choose(next((each for each in self.models if each.base == wanted), next(iter(self.models), None)))
        self._activate_chosen_model()

    def choose(self, model: StoredModel | None) -> None:
        model = next((each for each in self.models if each == model), model)  # with its scenario and its base
        if model == self.model:
            return
        self.model = model
        self._activate_chosen_model()
        self.model_chosen.emit()
        if model is not None and len(self.models) > 1:
            QgsProject.instance().writeEntry("epagis", "model", model.base.location)
        if model is not None and environment.is_ready():  # so that the first run need not wait for the libraries
            self.engine.ask(
                "wake", {"solver": True}, _ignore, _ignore, model.base.variables() if self.job is None else None
            )
            self._read_ahead(model)

    def _read_ahead(self, model: StoredModel) -> None:
        if environment.is_ready():
            self.engine.ask("read_ahead", {"model": model.location}, _ignore, _ignore)

    def open(self, location: str, *, is_changed: bool = True) -> None:
        """Show a stored model, ready to be edited. If it is on the map already, a tool may have changed it."""
        model = StoredModel(normal(location))
        is_new = is_changed and not any(model in (each, each.base) for each in self.models)
        role = role_of((whereabouts(self.iface.activeLayer()) or ("", ""))[1])
        if is_changed:
            project_layers.add_model(location)
        self.models = StoredModel.in_project()
        self.models_changed.emit()
        if (shown := next((each for each in self.models if model in (each, each.base)), None)) is None:
            return
        if shown == self.model:  # the results in memory are not its own
            self.model_chosen.emit()
            self._read_ahead(shown)
        self.choose(shown)
        if shown != model:
            self.scenarios.renew()
        elif is_changed:
            self.scenarios.note_edit(shown)
        elif (layer := shown.layer(role or "pipes")) is not None:
            self.iface.setActiveLayer(layer)
        pipes = model.layer("pipes")
        if is_new and pipes is not None:
            project_layers.turn_on_snapping()
            self.iface.setActiveLayer(pipes)
            if len(QgsProject.instance().layerTreeRoot().children()) == 1:
                QgsProject.instance().setCrs(pipes.crs())
            if pipes.featureCount() > 0:
                # QGIS is about to zoom to a project's first layers, and takes an empty shapefile to lie at 0, 0.
                zoom = partial(project_layers.zoom_to, self.iface.mapCanvas(), pipes.crs(), pipes.extent().scaled(1.1))
                QTimer.singleShot(0, zoom)

    def show_outputs(self, outcome: Event, title: str, *, open_pages: bool = True) -> list[Any]:
        """Returns the layers of a study."""
        layers = []
        for output in sorted(outcome["outputs"], key=lambda output: output["kind"] != "model"):  # answers on top
            has_layers = not output["path"].lower().endswith((".inp", ".zip", ".geojson"))
            if output["kind"] == "model" and has_layers and is_temporary(output["path"]):
                layers += project_layers.add_temporary_model(output["path"], tr("{name} (temporary)", name=title))
                self.tell(tr("These layers are temporary and cannot be edited. To keep a model, save it to a file."))
            elif output["kind"] == "model" and has_layers:
                self.open(output["path"])
            elif "scenario_changes" in output["layers"]:
                project_layers.refresh_scenario_tables(StoredModel(normal(output["path"])))
                self.find_models()
                self.scenarios.renew()
            elif output["kind"] in ("layers", "table"):
                layers += project_layers.add_study(output["path"], output["layers"], title)
            elif output["kind"] == "page" and open_pages:
                QDesktopServices.openUrl(QUrl.fromLocalFile(str(Path(output["path"]).resolve())))
        return layers

    def set_up(self, then: Callable[[], object] = lambda: None) -> None:
        dialog = SetUpDialog(self.engine, self.iface.mainWindow())
        dialog.accepted.connect(lambda: self.tell(tr("epagis is ready."), Qgis.MessageLevel.Success))
        dialog.accepted.connect(then)
        dialog.finished.connect(dialog.deleteLater)
        dialog.show()

    def start(
        self,
        title: str,
        steps: Sequence[Step],
        on_done: Callable[[list[Event]], None],
        on_failure: Callable[[Exception], None] | None = None,
        prepare: Callable[[], Callable[[], None]] = lambda: lambda: None,
        unasked: bool = False,
    ) -> bool:
        """Run tasks in the background, and say whether they have started.

        `prepare` is called first, and what it returns is called however they end.
        An `unasked` job leaves the last message on the screen.
        """
        if self.job is not None:
            self.tell(tr("epagis is busy ({job}). Wait, or cancel that first.", job=self.job.description()))
            return False
        if not environment.is_ready():
            self.set_up(lambda: self.start(title, steps, on_done, on_failure, prepare))
            return False

        def ending(then: Callable[[Any], None]) -> Callable[[Any], None]:
            def end(answer: Any) -> None:
                self.job = None
                try:
                    try:
                        tidy_up()
                    finally:
                        self.job_changed.emit()
                    then(answer)
                except Exception as error:  # a dialog may be waiting to hear of the end
                    (on_failure or self.fail)(as_failure(error))
                self._look_soon()
                waiting, self._run_next = self._run_next, None
                if waiting is not None:
                    waiting()
                self.job_ended.emit()

            return end

        try:
            variables = self.model.base.variables() if self.model else {}
            self.job = self.engine.job(title, steps, ending(on_done), ending(on_failure or self.fail), variables)
            tidy_up = prepare()
        except Exception as error:
            self.job = None
            (on_failure or self.fail)(as_failure(error))
            return False
        self._is_unasked = unasked
        self.job.reported.connect(self.progressed)
        self.job.warned.connect(self._warn_at_once)
        if not unasked:
            self._withdraw_message()
        self.job_changed.emit()
        self.progressed.emit(0, _WAKING if self.engine.is_waking else title)
        self.job.start()
        return True

    def start_on_model(
        self, title: str, task: str, arguments: Mapping[str, Any], on_done: Callable[[Event], None]
    ) -> None:
        """Run one task on the chosen model, as the user now sees it, or on the `scenario` that is named."""
        if self.model is None or not self.save_edits():
            return
        if arguments.get("scenario"):
            self.scenarios.note_edit(self.model)  # no answer may leave out edits that could not be stored before
            steps = [(task, {"model": self.model.base.location, **arguments})]
            self.scenarios.start(title, steps, lambda outcomes: on_done(_with_all_warnings(outcomes)))
        else:
            steps = [(task, {"model": self.model.location, **arguments})]
            self.start(title, steps, lambda outcomes: on_done(outcomes[0]))

    def cancel(self) -> None:
        self._run_next = None
        if self.job is not None:
            self.job.cancel()

    def run(self, at: str | None = None) -> None:
        """Solve the chosen model, and store the results in its own layers."""
        if self.job is not None and self.can_run:
            self._run_next = partial(self.run, at)
            return
        # Saving edits changes nothing on the map, and drawing it again would take a core from the run.
        canvas = self.iface.mapCanvas()
        was_frozen = canvas.isFrozen()
        canvas.freeze(True)
        try:
            self._start_run(at)
        finally:
            canvas.freeze(was_frozen)

    def _start_run(self, at: str | None) -> None:
        model = self.model
        if model is None:
            self.tell(tr("There is no model in this project. Open one, or try the sample town."))
            return
        link = SourceLink.of(model)
        link = link if link and link.is_followed else None
        if not self.save_edits(sources=link.unsaved() if link else ()):
            return
        try:
            syncing: list[Step] = [link.sync_step(model)] if link and self.job is None else []
        except TaskFailed as error:
            self.fail(error)
            return
        Run(self, model, at, syncing).start()

    def save_edits(self, others: Iterable[StoredModel] = (), sources: Iterable[Any] = ()) -> bool:
        """Save the pending edits of the chosen model, and of some other models and layers, if the user agrees."""
        if (typing := QApplication.focusWidget()) is not None:  # a cell is stored when it loses the focus
            typing.clearFocus()
        layers = [layer for model in (self.model, *others) if model for layer in model.unsaved()] + [*sources]
        if layers and not QgsSettings().value(_SAVES_UNASKED, False, bool):
            names = ", ".join(escape(layer.name()) for layer in layers)
            buttons = QMessageBox.StandardButton.Save | QMessageBox.StandardButton.Cancel
            text = tr("<p>epagis reads the saved model. Save your edits to <b>{names}</b>?</p>", names=names)
            question = QMessageBox(QMessageBox.Icon.Question, tr("Save edits"), text, buttons, self.iface.mainWindow())
            question.setCheckBox(QCheckBox(tr("Always save without asking"), question))
            if question.exec() != QMessageBox.StandardButton.Save:
                return False
            QgsSettings().setValue(_SAVES_UNASKED, question.checkBox().isChecked())
        return self.commit(layers)

    def commit(self, layers: list[Any]) -> bool:
        """Layers stay open for editing. Tables are closed, as the panel opens them again when it needs to."""
        if (outdated := next(filter(self.shown_tables.was_saved_meanwhile, layers), None)) is not None:
            text = tr(
                "Someone else has saved {layer} since it was shown here, so nothing was saved. In the Settings tab, "
                "press Discard and repeat your changes.",
                layer=outdated.name(),
            )
            self.tell(text, _ERROR)
            return False
        for layer in layers:
            if not layer.commitChanges(not layer.isSpatial()):
                reason = " ".join(layer.commitErrors())
                self.tell(tr("QGIS could not save {layer}: {reason}", layer=layer.name(), reason=reason), _ERROR)
                return False
        return True

    def report(self, outcome: Event) -> int:
        """List an outcome in the Findings tab. Returns how many errors, warnings and notes it has."""
        told = {fault["message"] for fault in outcome["faults"]}
        given = dict.fromkeys(outcome.get("warnings", ()))
        notes = [note for note in given if not any(message.startswith(note) for message in told)]
        faults = [*outcome["faults"], *({"severity": "note", "message": note} for note in notes)]
        log(outcome["summary"])
        self.reported.emit(outcome["summary"], faults, outcome.get("crs"))
        return len(faults)

    def fail(self, error: Exception) -> None:
        if isinstance(error, TaskCancelled):
            self.tell(tr("Cancelled."))
            return
        message, faults = str(error), getattr(error, "faults", [])
        headline = message.partition("\n")[0]
        log(message)
        listed = faults or [{"severity": "error", "message": message}]
        self.reported.emit(headline if faults else "", listed, getattr(error, "crs", None))
        self.attention_wanted.emit()
        self.tell(headline, _ERROR)

    def tell(self, text: str, level: Any = Qgis.MessageLevel.Info, *, stays: bool = False) -> None:
        """A message over the map, in place of our last one. An error stays until it is closed."""
        self._withdraw_message()
        bar = self.iface.messageBar()
        self._message = bar.createMessage("epagis", escape(text, quote=False))
        bar.pushWidget(self._message, level, 0 if stays or level == _ERROR else 5)

    def _warn_at_once(self, text: str) -> None:
        log(text)
        self.tell(text, Qgis.MessageLevel.Warning, stays=True)

    def _withdraw_message(self) -> None:
        if self._message in self.iface.messageBar().items():
            self.iface.messageBar().popWidget(self._message)
