"""Calls to the child that leave QGIS free. Every answer is handed over on the main thread."""

from __future__ import annotations

import threading
import traceback
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, ClassVar, Union

from qgis.core import Qgis, QgsApplication, QgsMessageLog, QgsTask
from qgis.PyQt.QtCore import QObject, pyqtSignal

from . import environment
from .child import Child, Event, TaskCancelled, TaskFailed
from .language import tr

OnFailure = Callable[[Exception], None]
# A task and its arguments, or what the main thread does in between. That is given the outcomes so far and `go_on`.
Step = Union[tuple[str, Mapping[str, Any]], Callable[[list[Event], Callable[..., None]], None]]
_SECONDS_PER_LOOK = 0.05


def percent_done(event: Event) -> int:
    return int(100 * (event.get("done") or 0) / event["total"]) if event.get("total") else 0


def log(text: str) -> None:
    QgsMessageLog.logMessage(text, "epagis", Qgis.MessageLevel.Info, False)


def as_failure(error: Exception) -> Exception:
    """What to tell the user of an exception that is being handled. An unforeseen one goes to the log in full."""
    if isinstance(error, (TaskFailed, TaskCancelled)):
        return error
    log(traceback.format_exc())
    text = tr("The plugin has failed: {error}. The details are in Log Messages.", error=repr(error))
    return TaskFailed(text)


class Job(QgsTask):
    """Long work, which shows in QGIS's status bar and can be cancelled there too."""

    reported = pyqtSignal(int, str)
    warned = pyqtSignal(str)  # in the middle of a long stage, when the user may want to cancel
    _paused = pyqtSignal(object)
    _running: ClassVar[set[Job]] = set()  # QGIS holds no Python reference to a task

    def __init__(
        self, title: str, work: Callable[[Job], Any], on_done: Callable[[Any], None], on_failure: OnFailure
    ) -> None:
        super().__init__(title, QgsTask.Flag.CanCancel | QgsTask.Flag.Silent)
        self._work, self._on_done, self._on_failure = work, on_done, on_failure
        self._result: Any = None
        self._error: Exception = TaskCancelled()
        self.on_cancel: Callable[[], None] = lambda: None
        self._paused.connect(self._call)

    def start(self) -> None:
        self._running.add(self)
        QgsApplication.taskManager().addTask(self)

    def report(self, percent: int, stage: str) -> None:
        self.setProgress(percent)
        self.reported.emit(percent, stage)

    def pause(self, step: Callable[[Callable[..., None]], None]) -> None:
        """Wait while the main thread takes a step. It ends by calling `go_on`, which may take a last action."""
        ended, errors = threading.Event(), []

        def guarded(action: Callable[[], None]) -> None:
            try:
                action()
            except Exception as error:  # the job would wait for ever
                errors.append(as_failure(error))
                ended.set()

        def go_on(last: Callable[[], None] = lambda: None) -> None:
            guarded(last)
            ended.set()

        self._paused.emit(lambda: guarded(lambda: step(go_on)))
        while not ended.wait(_SECONDS_PER_LOOK):
            if self.isCanceled():
                raise TaskCancelled
        if errors:
            raise errors[0]

    def _call(self, action: Callable[[], None]) -> None:
        if not self.isCanceled():
            action()

    def cancel(self) -> None:
        self.on_cancel()
        super().cancel()

    def run(self) -> bool:
        try:
            self._result = self._work(self)
        except Exception as error:  # QGIS would hide it, and the user would wait for ever
            self._error = as_failure(error)
            return False
        return True

    def finished(self, succeeded: bool) -> None:
        self._running.discard(self)
        if succeeded:
            self._on_done(self._result)
        else:
            self._on_failure(self._error)


class Engine(QObject):
    """The toolbar's and the dock's child. It lives on between runs, and keeps the last run's results."""

    stopped = pyqtSignal()
    _answered = pyqtSignal(object, object)

    def __init__(self) -> None:
        super().__init__()
        self.child: Child | None = None
        self._worker = ThreadPoolExecutor(1)
        self._newest: dict[str, object] = {}
        self._unanswered = 0
        self._answered.connect(self._hand_over)

    @property
    def is_busy(self) -> bool:
        """Whether a question has still to be answered."""
        return self._unanswered > 0

    @property
    def is_waking(self) -> bool:
        return "wake" in self._newest

    def job(
        self,
        title: str,
        steps: Sequence[Step],
        on_done: Callable[[list[Event]], None],
        on_failure: OnFailure,
        variables: Mapping[str, str] | None = None,
    ) -> Job:
        """A job, not yet started, that runs tasks one after another. Each outcome gains its task's `warnings`."""
        child = self._child(variables)

        def run_one(job: Job, task: str, arguments: Mapping[str, Any]) -> Event:
            warnings, is_under_way = [], False

            def listen(event: Event) -> None:
                nonlocal is_under_way
                if event["event"] == "warning":
                    warnings.append(event["message"])
                    if is_under_way:
                        job.warned.emit(event["message"])
                elif event["event"] == "progress":
                    is_under_way = (event.get("done") or 0) < (event.get("total") or 0)
                    job.report(percent_done(event), event.get("stage") or title)

            return child.call(task, arguments, listen, job.isCanceled) | {"warnings": warnings}

        def run_all(job: Job) -> list[Event]:
            outcomes: list[Event] = []
            for step in steps:
                if callable(step):
                    job.pause(partial(step, outcomes))
                else:
                    outcomes.append(run_one(job, *step))
            return outcomes

        return Job(title, run_all, on_done, on_failure)

    def ask(
        self,
        task: str,
        arguments: Mapping[str, Any],
        on_done: Callable[[Any], None],
        on_failure: OnFailure,
        variables: Mapping[str, str] | None = None,
    ) -> None:
        """Fetch a short task's data. A question that has not been put yet gives way to a newer one of its kind."""
        child, ticket = self._child(variables), object()
        self._newest[task] = ticket

        def put() -> None:
            try:
                if self._newest.get(task) is ticket:
                    try:
                        data = child.call(task, arguments)["data"]
                    finally:
                        if task == "wake":
                            self._newest.pop(task, None)
                    self._answered.emit(on_done, data)
                    return
            except Exception as error:  # the thread would hide it, and the user would wait for ever
                if child is self.child:
                    self._answered.emit(on_failure, as_failure(error))
                    return
            self._answered.emit(lambda nothing: None, None)

        self._unanswered += 1
        self._worker.submit(put)

    def stop(self) -> None:
        self._newest.clear()
        child, self.child = self.child, None
        if child is not None:
            child.stop()
        self.stopped.emit()

    def _child(self, variables: Mapping[str, str] | None = None) -> Child:
        if self.child is not None and variables and variables != self.child.variables:
            self.stop()
        if self.child is None:
            self.child = Child(environment.python(), variables)
        return self.child

    def _hand_over(self, receiver: Callable[[Any], None], answer: Any) -> None:
        self._unanswered -= 1
        receiver(answer)
