"""The page of controls and rules. They are built from lists or typed, and are checked either way."""

from __future__ import annotations

import re
from functools import partial
from typing import Any

from qgis.PyQt.QtCore import QSignalBlocker
from qgis.PyQt.QtGui import QFontDatabase, QTextCursor
from qgis.PyQt.QtWidgets import QLabel, QPlainTextEdit

from ..control_checks import read_controls, typing_pause
from ..dialogs.controls import ControlDialog, RuleDialog, fault_label
from ..environment import manifest
from ..language import tr
from ..session import Session
from ..unit_labels import unit_labels
from ..widgets import button, column, row
from .model_tables import Page, cells, rows_of, unit_settings

_FAULTS_SHOWN = 2
_EXAMPLES = {
    "controls": "LINK Pump-1 OPEN IF NODE Tank-1 BELOW 2",
    "rules": "RULE night\nIF SYSTEM CLOCKTIME >= 10 PM\nTHEN PUMP Pump-1 STATUS IS OPEN",
}
_WORDS = {
    "controls": (tr("Controls"), tr("New control…"), tr("Edit control…")),
    "rules": (tr("Rules"), tr("New rule…"), tr("Edit rule…")),
}


class ControlsPage(Page):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._texts = {role: QPlainTextEdit(objectName=role, placeholderText=text) for role, text in _EXAMPLES.items()}
        self._faults = {role: fault_label(f"faults of {role}") for role in self._texts}
        self._buttons: dict[str, tuple[Any, Any]] = {}
        self._pause = typing_pause(self, partial(self._check, *self._texts))
        parts: list[Any] = [self.trouble]
        for role, box in self._texts.items():
            box.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
            box.setLineWrapMode(QPlainTextEdit.LineWrapMode.NoWrap)
            box.setMinimumHeight(50)
            box.textChanged.connect(partial(self._write, role))
            title, new, edit = _WORDS[role]
            self._buttons[role] = button(new, partial(self._build, role)), button(edit, partial(self._edit, role))
            self._buttons[role][1].setToolTip(tr("Opens the one that the text cursor is in."))
            parts += [row(QLabel(title), None, *self._buttons[role]), box, self._faults[role]]
        self.setLayout(column(*parts))

    def load(self) -> None:
        for role, box in self._texts.items():
            layer = self.shown_table(role)
            texts = [] if layer is None else cells(layer, rows_of(layer), role[:-1])
            # Rows with no text of ours come from another program, and must not be written over.
            for widget in (box, *self._buttons[role]):
                widget.setEnabled(layer is not None and (not texts or any(texts)))
            with QSignalBlocker(box):
                box.setPlainText(_between(role).join(filter(None, texts)))
            self._faults[role].hide()
        self._pause.start()

    def _write(self, role: str) -> None:
        parts = re.split(r"\n(?=\s*RULE\s)" if role == "rules" else r"\n", self._texts[role].toPlainText(), flags=re.I)
        if (layer := self.table(role)) is not None:
            self.write(layer, rows_of(layer), [{role[:-1]: part.strip()} for part in parts if part.strip()])
        self._pause.start()

    def _check(self, *roles: str) -> None:
        """One after the other, as a question gives way to a newer one of its kind."""

        def show(answer: dict[str, Any]) -> None:
            faults = answer["faults"]
            more = [tr("And {count} more.", count=len(faults) - _FAULTS_SHOWN)] if len(faults) > _FAULTS_SHOWN else []
            self._faults[roles[0]].setText("\n".join([*faults[:_FAULTS_SHOWN], *more]))
            self._faults[roles[0]].setVisible(bool(faults))
            self._check(*roles[1:])

        if not roles or self.session.job is not None:
            return
        if (text := self._texts[roles[0]].toPlainText()).strip():
            read_controls(self.session, roles[0], text, show)
        else:
            show({"faults": []})

    def _edit(self, role: str) -> None:
        def read(answer: dict[str, Any]) -> None:
            if answer["read"]:
                self._build(role, answer["read"][0], place)
            else:
                self.session.tell(tr("This text cannot be read. Correct it, or delete it and make a new one."))

        self._pause.stop()
        if (place := _around_cursor(self._texts[role], role)) is None:
            self.session.tell(tr("First click in the text of a control or a rule."))
        else:
            read_controls(self.session, role, place.selection().toPlainText(), read)

    def _build(self, role: str, parts: dict[str, Any] | None = None, place: QTextCursor | None = None) -> None:
        """Open the builder on a new one, or on the `parts` that were read from a `place` in the text."""
        box = self._texts[role]

        def put() -> None:
            cursor, text = place, dialog.text()
            if cursor is None:
                cursor, text = QTextCursor(box.document()), (_between(role) if box.toPlainText() else "") + text
                cursor.movePosition(QTextCursor.MoveOperation.End)
            cursor.insertText(text)
            box.setTextCursor(cursor)

        self._pause.stop()
        units = unit_labels(unit_settings(self.table("options")), manifest())
        if role == "controls":
            dialog: ControlDialog | RuleDialog = ControlDialog(self.session, units, parts)
        else:
            names = set(re.findall(r"(?im)^\s*RULE\s+([^\s;]+)", box.toPlainText())) - {(parts or {}).get("name")}
            dialog = RuleDialog(self.session, units, parts, names)
        dialog.accepted.connect(put)
        dialog.finished.connect(dialog.deleteLater)
        dialog.open()


def _between(role: str) -> str:
    return "\n\n" if role == "rules" else "\n"


def _around_cursor(box: QPlainTextEdit, role: str) -> QTextCursor | None:
    """The lines of the control or the rule that the cursor is in, or else before. Comments around it are left out."""
    lines, here = box.toPlainText().split("\n"), box.textCursor().blockNumber()
    worded = [number for number, line in enumerate(lines) if line.partition(";")[0].strip()]
    starts = [number for number in worded if role == "controls" or re.match(r"(?i)\s*RULE\s", lines[number])]
    if not starts:
        return None
    first = max((number for number in starts if number <= here), default=starts[0])
    following = min((number for number in starts if number > first), default=len(lines))
    last = box.document().findBlockByNumber(max(number for number in worded if number < following))
    cursor = QTextCursor(box.document().findBlockByNumber(first))
    cursor.setPosition(last.position() + last.length() - 1, QTextCursor.MoveMode.KeepAnchor)
    return cursor
