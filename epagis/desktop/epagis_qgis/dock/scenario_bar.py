"""The row of the panel that chooses a scenario, and makes, renames, deletes and compares them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QInputDialog, QLabel, QMenu, QMessageBox, QToolButton, QWidget

from ..language import tr
from ..project_layers import scenario_parents
from ..session import Session
from ..widgets import choice, refill, row, tool_button

BASE = "base"  # what tasks call the model with no scenario
_INDENT = "\N{EM SPACE}"


class ScenarioBar(QWidget):
    """`compare` is given the names of two scenarios, and maps the second minus the first."""

    def __init__(self, session: Session, compare: Callable[[str, str], None]) -> None:
        super().__init__()
        self._session, self._compare = session, compare
        self._parents: dict[str, str | None] = {}
        self._names = choice("scenario")
        self._names.activated.connect(self._choose)
        self._comparing = tool_button(tr("Compare scenarios"), "/algorithms/mAlgorithmDifference.svg", self._offer)
        self._others = QMenu(self, objectName="compared")
        self._of_a_scenario: list[QToolButton] = [
            tool_button(tr("New child of this scenario"), "/mActionDuplicateLayer.svg", lambda: self._add(self._shown)),
            tool_button(tr("Rename this scenario"), "/mActionToggleEditing.svg", self._rename),
            tool_button(tr("Delete this scenario"), "/symbologyRemove.svg", self._remove),
        ]
        new = tool_button(tr("New scenario"), "/symbologyAdd.svg", lambda: self._add(None))
        self.setLayout(row(QLabel(tr("Scenario")), self._names, new, *self._of_a_scenario, self._comparing))
        self.layout().setContentsMargins(0, 0, 0, 0)
        self.layout().setSpacing(2)
        self.layout().insertSpacing(1, 4)
        self.layout().setStretchFactor(self._names, 1)
        for signal in (session.models_changed, session.model_chosen):
            signal.connect(self._load)
        session.job_changed.connect(self._enable)
        self._load()

    @property
    def _shown(self) -> str | None:
        return self._session.model.scenario if self._session.model else None

    def _load(self) -> None:
        model = self._session.model
        self._parents = scenario_parents(model) if model else {}
        if self._shown:
            self._parents.setdefault(self._shown, None)
        refill(self._names, [("", tr("Base")), *_family_tree(self._parents)], self._shown)
        self._names.setStyleSheet("font-weight: bold" if self._shown else "")
        self._enable()

    def _enable(self) -> None:
        self.setEnabled(self._session.model is not None and self._session.job is None)
        for each in self._of_a_scenario:
            each.setEnabled(bool(self._shown))
        self._comparing.setEnabled(bool(self._parents))

    def _choose(self) -> None:
        """The box names what is on the map, so it changes only when the map has."""
        name = self._names.currentData() or None
        self._names.setCurrentIndex(max(0, self._names.findData(self._shown)))
        if name or self._shown:
            self._session.scenarios.show(name)

    def _asked_name(self, title: str, proposed: str = "") -> str:
        name, accepted = QInputDialog.getText(self, title, tr("Its name:"), text=proposed)
        return name.strip() if accepted and name.strip() != proposed else ""

    def _add(self, parent: str | None) -> None:
        if name := self._asked_name(tr("New child of {name}", name=parent) if parent else tr("New scenario")):
            self._session.scenarios.add(name, parent)

    def _rename(self) -> None:
        if (shown := self._shown) and (name := self._asked_name(tr("Rename this scenario"), shown)):
            self._session.scenarios.rename(shown, name)

    def _remove(self) -> None:
        buttons = QMessageBox.StandardButton.Yes | QMessageBox.StandardButton.No
        text = tr("Delete the scenario '{name}' and all its changes? This cannot be undone.", name=self._shown)
        question = QMessageBox(QMessageBox.Icon.Warning, tr("Delete this scenario"), text, buttons, self)
        question.setTextFormat(Qt.TextFormat.PlainText)
        question.setDefaultButton(QMessageBox.StandardButton.No)
        if (shown := self._shown) and question.exec() == QMessageBox.StandardButton.Yes:
            self._session.scenarios.remove(shown)

    def _offer(self) -> None:
        shown = self._shown
        pairs = [(other, shown) for other in (BASE, *self._parents) if other != shown] if shown else []
        pairs = pairs or [(BASE, other) for other in self._parents]
        self._others.clear()
        for first, second in pairs:
            text = comparison_title(first, second).replace("&", "&&")
            self._others.addAction(text, partial(self._compare, first, second))
        self._others.popup(self._comparing.mapToGlobal(self._comparing.rect().bottomLeft()))


def comparison_title(first: str, second: str) -> str:
    first, second = (tr("Base") if name == BASE else name for name in (first, second))
    return tr("{second} against {first}", first=first, second=second)


def _family_tree(parents: Mapping[str, str | None]) -> list[tuple[str, str]]:
    """Each child is set in under its parent. One whose parent is unknown comes last."""

    def children(parent: str, depth: int) -> Iterator[tuple[str, str]]:
        for name in (name for name, its in parents.items() if (its or BASE).casefold() == parent.casefold()):
            yield name, _INDENT * depth + name
            if depth < len(parents):
                yield from children(name, depth + 1)

    placed = dict(children(BASE, 0))
    return [*placed.items(), *((name, name) for name in parents if name not in placed)]
