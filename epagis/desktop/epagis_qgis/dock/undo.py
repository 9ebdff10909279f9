"""Take the model back to how it was at an earlier run. QGIS's own undo ends where edits are saved."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from qgis.PyQt.QtWidgets import QDialog, QDialogButtonBox, QWidget

from .. import project_layers
from ..child import Event
from ..language import tr
from ..session import Session
from ..stored_model import StoredModel
from ..widgets import choice, column, form, paragraph

_OCCASIONS = {
    "opened": tr("As it was read at {time}"),
    "run": tr("As it was run at {time}"),
    "before undo": tr("As it was before going back at {time}"),
    "restored": tr("As it was after going back at {time}"),
}


def offer_undo(session: Session) -> None:
    """Pending edits are saved first, so that going back can itself be undone."""

    def listed(outcome: Event) -> None:
        if not (points := outcome["data"]["points"]):
            session.tell(tr("There is nothing to undo. Earlier states are kept only until QGIS is closed."))
        elif (model := session.model) is not None:
            dialog = UndoDialog(points, session.iface.mainWindow())
            dialog.accepted.connect(lambda: _go_back(session, model, dialog.number()))
            dialog.finished.connect(dialog.deleteLater)
            dialog.open()

    session.start_on_model(tr("Reading"), "undo_list", {}, listed)


def _go_back(session: Session, model: StoredModel, number: int) -> None:
    def done(outcomes: list[Event]) -> None:
        session.scenarios.note_edit(model)
        session.run()

    session.start(
        tr("Going back"),
        [("undo_to", {"model": model.location, "number": number})],
        done,
        prepare=partial(_let_go, model),
    )


def _let_go(model: StoredModel) -> Callable[[], None]:
    """Even in a GeoPackage, a layer that is open for editing would not see the fields that come and go."""
    edit_again, take_up = model.stop_editing(), project_layers.let_go(model)

    def tidy_up() -> None:
        take_up()
        edit_again()

    return tidy_up


class UndoDialog(QDialog):
    def __init__(self, points: list[dict[str, Any]], parent: QWidget) -> None:
        super().__init__(parent, windowTitle=tr("Undo after Run"), minimumWidth=420)
        self._points = points
        states = [(each["number"], _OCCASIONS[each["occasion"]].format(time=each["time"])) for each in points]
        self._states = choice("state", states, self._describe)
        self._changes = paragraph()
        self._changes.setObjectName("changes")
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel, accepted=self.accept, rejected=self.reject)
        buttons.addButton(tr("Go back"), QDialogButtonBox.ButtonRole.AcceptRole)
        heading = paragraph(tr("This takes back the saved edits to the following, whoever made them:"))
        self.setLayout(column(form((tr("Go back to the model"), self._states)), heading, self._changes, None, buttons))
        self._describe()

    def number(self) -> int:
        return self._states.currentData()

    def _describe(self) -> None:
        self._changes.setText("\n".join(f"• {line}" for line in self._points[self._states.currentIndex()]["changes"]))
