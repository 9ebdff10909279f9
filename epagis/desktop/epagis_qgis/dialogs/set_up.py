"""The set-up dialog: one button, or the name of an environment that exists."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path

from qgis.core import QgsFeedback, QgsSettings
from qgis.gui import QgsCollapsibleGroupBoxBasic, QgsFileWidget
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QDialog, QPlainTextEdit, QProgressBar, QWidget

from .. import environment
from ..child import Child, TaskFailed, find_python
from ..engine import Engine, Job
from ..installation import Installation
from ..language import tr
from ..widgets import button, column, paragraph, row

_INTRODUCTION = tr(
    "epagis needs its own copy of Python and of some libraries. Set-up downloads them (about 300 MB) and compiles "
    "the solver for this computer. This takes a few minutes, once, and 1 GB of disk. It needs no administrator, and "
    "does not change QGIS."
)


class SetUpDialog(QDialog):
    """It is accepted once epagis can run."""

    _said = pyqtSignal(str)

    def __init__(self, engine: Engine, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle(tr("Set up epagis"))
        self.setMinimumWidth(540)
        self._engine = engine
        self._job: Job | None = None
        is_own = environment.is_ready() and not environment.named_environment()
        self._state = paragraph(tr("epagis is set up and ready.") if environment.is_ready() else "")
        self._progress = QProgressBar(visible=False)
        self._log = QPlainTextEdit(readOnly=True, visible=False)
        self._said.connect(self._log.appendPlainText)
        self._install = button(tr("Set up again") if is_own else tr("Set up"), self._set_up)
        self._install.setDefault(True)
        self._close = button(tr("Close"), self.reject)
        self._named = QgsFileWidget()
        self._named.setObjectName("environment")
        self._named.setStorageMode(QgsFileWidget.StorageMode.GetDirectory)
        self._named.setFilePath(environment.named_environment())
        self._existing = QgsCollapsibleGroupBoxBasic(tr("Use an environment that exists"))
        hint = paragraph(tr("For a computer with no internet: the folder of a Python environment that has epagis."))
        self._existing.setLayout(column(hint, row(self._named, button(tr("Use"), self._use_named))))
        self._existing.setCollapsed(not environment.named_environment())
        parts = paragraph(_INTRODUCTION), self._existing, self._state, self._progress, self._log
        self.setLayout(column(*parts, row(None, self._install, self._close)))
        if os.environ.get("EPAGIS_PYTHON"):
            self._install.setEnabled(False)
            self._existing.setEnabled(False)
            self._state.setText(tr("The variable EPAGIS_PYTHON names the environment. Remove it to choose here."))

    def reject(self) -> None:
        if self._job is None:
            super().reject()
        else:
            self._job.cancel()

    def _set_up(self) -> None:
        self._engine.stop()  # Windows cannot replace the files of a running program
        home, wheel, proxy = environment.home(), environment.wheel(), environment.proxy_variables()

        def install(job: Job) -> str:
            feedback = QgsFeedback()
            job.on_cancel = feedback.cancel
            steps = {"on_step": job.report, "on_line": self._said.emit, "is_cancelled": job.isCanceled}
            Installation(home, wheel, lambda address: environment.download(address, feedback), proxy, **steps).run()
            return ""

        self._log.show()
        self._start(tr("Setting up epagis"), install)

    def _use_named(self) -> None:
        named = self._named.filePath()

        def try_it(job: Job) -> str:
            python = find_python(named)
            if python is None:
                raise TaskFailed(tr("There is no Python in '{name}'. Choose the folder of an environment.", name=named))
            job.report(10, tr("Starting epagis"))
            _check_version(python, job.isCanceled)
            return named

        self._start(tr("Trying the environment"), try_it)

    def _start(self, title: str, work: Callable[[Job], str]) -> None:
        self._job = Job(title, work, self._finish, self._fail)
        self._job.reported.connect(self._show_progress)
        self._set_busy(True)
        self._job.start()

    def _show_progress(self, percent: int, stage: str) -> None:
        self._progress.setValue(percent)
        self._state.setText(tr(stage) + "…")

    def _set_busy(self, busy: bool) -> None:
        self._install.setEnabled(not busy)
        self._existing.setEnabled(not busy)
        self._progress.setVisible(busy)
        self._close.setText(tr("Cancel") if busy else tr("Close"))

    def _finish(self, named: str) -> None:
        self._job = None
        QgsSettings().setValue(environment.NAMED_PYTHON, named)
        self._engine.stop()
        self.accept()

    def _fail(self, error: Exception) -> None:
        self._job = None
        self._set_busy(False)
        self._state.setText(str(error) or tr("Cancelled. What was downloaded is kept for the next try."))


def _check_version(python: Path, is_cancelled: Callable[[], bool]) -> None:
    child = Child(python)
    try:
        found = child.call("wake", {}, is_cancelled=is_cancelled)["data"]["version"]
    finally:
        child.stop()
    wanted = environment.manifest()["version"]
    if found != wanted:
        raise TaskFailed(f"That environment has epagis {found}, but this plugin needs {wanted}. Install that there.")
