"""Put a scenario on the map in place of its base, and see that the edits made there reach the scenario.

The map shows the scenario's working copy. The base's layers stay in the project, hidden and read-only.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from qgis.core import Qgis
from qgis.PyQt.QtCore import QObject, QTimer

from . import environment, project_layers, project_variables
from .child import Event, TaskFailed
from .engine import Step, log
from .language import tr
from .stored_model import StoredModel, normal

if TYPE_CHECKING:
    from .session import Session


_MILLISECONDS_OF_LULL = 15_000  # to store edits takes seconds, which must not come between one run and the next


def places_of(base: StoredModel) -> dict[str, str]:
    """The arguments by which the tasks of working copies find them."""
    return {"model": base.location, "folder": str(base.copies_folder)}


class ShownScenarios(QObject):
    """The scenarios of the session's model."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session = session
        self._edited: list[StoredModel] = []  # working copies whose saved edits the model does not have yet
        self._checked: set[StoredModel] = set()  # bases that have been searched for edits left by a crash
        self._watched: set[str] = set()  # the IDs of the copies' layers
        self._modified: set[StoredModel] = set()  # copies with pending edits
        self._is_closed = False
        self._soon = QTimer(self, singleShot=True, interval=0, timeout=self._catch_up)
        self._lull = QTimer(self, singleShot=True, interval=_MILLISECONDS_OF_LULL, timeout=self._use_lull)
        session.models_changed.connect(self._follow_layers)
        session.model_chosen.connect(self._follow_model)
        session.job_ended.connect(self._follow_job)

    @property
    def is_behind(self) -> bool:
        return self._soon.isActive()

    def close(self) -> None:
        self._is_closed = True
        self._soon.stop()
        self.store_now()

    def store_soon(self) -> None:
        self._soon.start()

    def store_now(self) -> None:
        """QGIS waits for this, as the project is closing. What fails is tried again when the model is next opened."""
        self._lull.stop()
        edited, self._edited = self._edited, []
        if (child := self._session.engine.child) is None:
            return
        for copy in edited:
            try:
                child.call("working_copy_store", places_of(copy.base) | {"name": copy.scenario})
            except TaskFailed as error:
                log(str(error))

    def show(self, name: str | None, first: Sequence[Step] = (), said: Sequence[Event] = (), run: bool = False) -> None:
        """Show a scenario, or with None the base, after some steps. It is run if the map has results, or if asked.

        `said` are the outcomes of a job just before, whose warnings still hold.
        """
        session, model = self._session, self._session.model
        if model is None or not session.save_edits():
            return
        base, has_results = model.base, run or bool(session.map_needs())

        def done(outcomes: list[Event]) -> None:
            shown = self._put_on_map(base, name, outcomes[-1]["data"] if name else {})
            if not self._told_warnings([*said, *outcomes]) and has_results and shown == session.model:
                session.run()

        opening = [("working_copy_open", places_of(base) | {"name": name})] if name else []
        if first or opening or self._edited:
            self.start(tr("Opening the scenario"), [*first, *opening], done)
        else:
            done([])

    def add(self, name: str, parent: str | None) -> None:
        self.show(name, [self._step("scenario_new", name=name, parent=parent)])

    def rename(self, name: str, new_name: str) -> None:
        """The working copy of the old name goes, so the scenario must first have all its edits."""
        if self._session.model is not None:
            self.note_edit(self._session.model)
        self._leave_copy([self._step("scenario_rename", name=name, new_name=new_name)], name, new_name)

    def remove(self, name: str) -> None:
        self._leave_copy([self._step("scenario_remove", name=name)], name, None)

    def renew(self) -> None:
        """Show what a tool has made of the model or its scenarios."""
        if (model := self._session.model) is not None and model.scenario and self._session.job is None:
            self.show(model.scenario if model.scenario in project_layers.scenario_parents(model) else None)

    def note_edit(self, copy: StoredModel) -> None:
        if copy.scenario and copy not in self._edited and not self._is_closed:
            self._edited.append(copy)
            self._soon.start()

    def start(self, title: str, steps: Sequence[Step], on_done: Callable[[list[Event]], None]) -> None:
        """Run tasks on the chosen model's scenario tables, once those hold all the saved edits."""
        if (model := self._session.model) is not None and self._session.save_edits([model.base]):
            self._start(model.base, title, steps, on_done, False)

    def _start(
        self, base: StoredModel, title: str, steps: Sequence[Step], on_done: Callable[[Any], None], unasked: bool
    ) -> None:
        edited = [copy for copy in self._edited if copy.base == base]
        storing = [("working_copy_store", places_of(base) | {"name": copy.scenario}) for copy in edited]

        def prepare() -> Callable[[], None]:
            self._edited = [copy for copy in self._edited if copy not in edited]
            self._checked.add(base)
            return project_layers.let_go(base)

        every = [*storing, ("working_copy_store", places_of(base)), *steps]
        self._session.start(title, every, on_done, prepare=prepare, unasked=unasked)

    def _step(self, task: str, **arguments: Any) -> Step:
        return task, {"model": self._session.model and self._session.model.base.location, **arguments}

    def _leave_copy(self, steps: list[Step], name: str, next_name: str | None) -> None:
        session, model = self._session, self._session.model
        if model is None or not session.save_edits():
            return

        def leave(outcomes: list[Event]) -> None:
            has_results = bool(session.map_needs())
            self._put_on_map(model.base, None, {})
            discarding = ("working_copy_discard", places_of(model.base) | {"name": name})
            self.show(next_name, [discarding], outcomes, has_results)

        self.start(tr("Changing the scenarios"), steps, leave)

    def _put_on_map(self, base: StoredModel, name: str | None, copy: dict[str, Any]) -> StoredModel:
        session, shown = self._session, self._shown_of(base)
        wanted = StoredModel(normal(copy["path"])) if name else base
        if name and shown == wanted and all(layer.isValid() for layer in shown.layers()):
            project_layers.refresh(shown)
        else:
            project_layers.replace_on_map(shown, base, wanted.location, name, copy.get("layers", ()))
        session.open(wanted.location, is_changed=False)
        return wanted

    def _shown_of(self, base: StoredModel) -> StoredModel:
        return next((each for each in StoredModel.in_project() if each.base == base), base)

    def _told_warnings(self, outcomes: list[Event]) -> bool:
        """They stay on the screen, as they may say that edits have not reached the scenario."""
        if warnings := list(dict.fromkeys(note for outcome in outcomes for note in outcome["warnings"])):
            self._session.report({"summary": "", "faults": [], "warnings": warnings})
            self._session.tell(warnings[0], Qgis.MessageLevel.Warning, stays=True)
        return bool(warnings)

    def _follow_layers(self) -> None:
        models = self._session.models
        self._checked &= {model.base for model in models}
        for model in models:
            if not model.scenario:  # the user may have removed the scenario's layers
                project_layers.bring_back(model)
            for layer in model.layers() if model.scenario else ():
                if layer.id() not in self._watched:
                    self._watched.add(layer.id())
                    layer.destroyed.connect(partial(self._watched.discard, layer.id()))
                    layer.afterCommitChanges.connect(partial(self._note_commit, model))
                    layer.layerModified.connect(partial(self._modified.add, model))

    def _note_commit(self, copy: StoredModel) -> None:
        """QGIS also commits a layer that has no edits, when it stops editing it."""
        if copy in self._modified:
            self.note_edit(copy)
            if not copy.unsaved():
                self._modified.discard(copy)

    def _follow_model(self) -> None:
        if (model := self._session.model) is not None:
            project_variables.set_variables({project_variables.SCENARIO: model.scenario or tr("Base")})
            self._soon.start()

    def _follow_job(self) -> None:
        if self._edited:
            self._lull.start()
        else:
            self._catch_up()

    def _use_lull(self) -> None:
        if self._session.engine.is_busy or any(copy.unsaved() for copy in self._edited):
            self._lull.start()
        else:
            self._catch_up()

    def _catch_up(self) -> None:
        """Store the edits that were just saved, and those that were left when QGIS last ended."""
        session, model = self._session, self._session.model
        if session.job is not None or model is None or self._is_closed or not environment.is_ready():
            return
        base = self._edited[0].base if self._edited else model.base
        if base.must_be_released and base.unsaved():
            return
        is_new = base not in self._checked and base.copies_folder.is_dir()
        if is_new and model.scenario and model.base == base and not model.unsaved():  # the base may have moved on
            self._checked.add(base)
            self.renew()
        elif is_new or self._edited:
            self._start(base, tr("Saving the scenario"), [], self._follow_stored, True)

    def _follow_stored(self, outcomes: list[Event]) -> None:
        """If a colleague has changed the scenario too, the user's version has got another name."""
        self._told_warnings(outcomes)
        if (model := self._session.model) is not None and model.scenario:
            moved = {old: new for outcome in outcomes for old, new in outcome["data"]["stored_as"].items()}
            if (name := moved.get(model.scenario, model.scenario)) != model.scenario and not model.unsaved():
                self.show(name, said=outcomes)
