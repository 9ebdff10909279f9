"""The dock: the chosen model, Run, the progress of a job, and the tabs."""

from __future__ import annotations

from typing import Any

from qgis.gui import QgsDockWidget
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtWidgets import QCheckBox, QProgressBar, QTabWidget

from .. import environment
from ..language import tr
from ..session import Session
from ..source_links import SourceLink
from ..stored_model import StoredModel
from ..widgets import button, choice, column, holder, paragraph, refill, row, scrolling, tool_button
from .findings import FindingsTab
from .profile import ProfileTab
from .results import ResultsTab
from .scenario_bar import ScenarioBar, comparison_title
from .settings import SettingsTab
from .studies import StudiesTab
from .undo import offer_undo

_NO_MODEL = tr("This project has no model yet. Use the epagis toolbar to open one, make one, or try the sample town.")
_LETTERS_ACROSS = 58  # what the widest tab needs


class Dock(QgsDockWidget):
    def __init__(self, session: Session) -> None:
        super().__init__("epagis", session.iface.mainWindow())
        self.setObjectName("epagis_dock")
        self._session = session
        self._is_new = True
        self._models = choice("model", on_choose=lambda: session.choose(StoredModel(self._models.currentData())))
        self._run = button(tr("Run"), session.run)
        self._run.setIcon(environment.icon("run"))
        self._undo = tool_button(tr("Undo after Run…"), "/mActionUndo.svg", lambda: offer_undo(session))
        self._follow = QCheckBox(tr("Follow the source layers"), objectName="follow")
        self._follow.setToolTip(tr("Each run first takes in the changes of the layers that the model was built from."))
        self._follow.clicked.connect(self._set_following)
        self._progress = QProgressBar(objectName="progress")
        self._stage = paragraph()
        self._busy = holder(column(self._stage, row(self._progress, button(tr("Cancel"), session.cancel))))
        self._busy.layout().setContentsMargins(0, 0, 0, 0)
        self._hint = paragraph(_NO_MODEL)
        self.results, self.findings, self.studies = ResultsTab(session), FindingsTab(session), StudiesTab(session)
        self.profile = ProfileTab(session)
        self.results.time_shown.connect(self.profile.show_time)
        self.profile.time_chosen.connect(self.results.go_to)
        self._tabs = QTabWidget(objectName="tabs")
        self._tabs.addTab(self.results, tr("Results"))
        self._tabs.addTab(self.profile, tr("Profile"))
        self._tabs.addTab(self.findings, tr("Findings"))
        settings = column(SettingsTab(session))
        settings.setContentsMargins(0, 0, 0, 0)
        # It scrolls, or else a second panel on this side would push the window off a small screen.
        self._tabs.addTab(scrolling(settings), tr("Settings"))
        self._tabs.addTab(self.studies, tr("Studies"))
        top = row(self._models, self._undo, self._run)
        top.setStretch(0, 1)
        self._scenarios = ScenarioBar(session, self._compare)
        self.setWidget(holder(column(top, self._scenarios, self._follow, self._busy, self._hint, self._tabs)))
        for signal in (session.models_changed, session.model_chosen, session.job_changed):
            signal.connect(self._show_state)
        session.progressed.connect(self._show_progress)
        session.reported.connect(self._count_findings)
        session.attention_wanted.connect(self._show_findings)
        self._show_state()

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        if self._is_new:
            self._is_new = False
            QTimer(self, singleShot=True, timeout=self._widen).start(0)

    def _widen(self) -> None:
        """Qt would open the panel as narrow as it can be. The user may still make it narrower."""
        window = self._session.iface.mainWindow()
        wanted = min(_LETTERS_ACROSS * self.fontMetrics().horizontalAdvance("x"), window.width() // 3)
        if self.width() < wanted:
            window.resizeDocks([self], [wanted], Qt.Orientation.Horizontal)

    def close_down(self) -> None:
        self.results.close_down()
        self.profile.close_down()
        self.studies.close_down()

    def _show_state(self) -> None:
        session = self._session
        models = [(model.location, model.base.name) for model in session.models]
        refill(self._models, models, session.model and session.model.location)
        self._models.setToolTip(session.model.base.location if session.model else "")
        link = SourceLink.of(session.model)
        self._follow.setVisible(link is not None)
        self._follow.setChecked(link is not None and link.is_followed)
        self._scenarios.setVisible(session.model is not None)
        self._busy.setVisible(session.job is not None)
        self._hint.setVisible(session.model is None and session.job is None)
        for widget in (self._models, self._undo):
            widget.setEnabled(session.model is not None and session.job is None)
        self._run.setEnabled(session.model is not None and session.can_run)

    def _compare(self, first: str, second: str) -> None:
        self._tabs.setCurrentWidget(self.studies)
        self.studies.compare_scenarios(first, second, comparison_title(first, second))

    def _set_following(self, is_followed: bool) -> None:
        if (link := SourceLink.of(self._session.model)) is not None:
            link.is_followed = is_followed
            link.save()

    def _show_progress(self, percent: int, stage: str) -> None:
        self._progress.setMaximum(100 if percent else 0)
        self._progress.setValue(percent)
        self._stage.setText(tr(stage) + "…")

    def _count_findings(self, summary: str, faults: list[object]) -> None:
        count = f" ({len(faults)})" if faults else ""
        self._tabs.setTabText(self._tabs.indexOf(self.findings), tr("Findings") + count)

    def _show_findings(self) -> None:
        self._tabs.setCurrentWidget(self.findings)
        self.setUserVisible(True)
