"""Build a simple control or a rule from lists. Its text is shown, and checked at each change."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from functools import cache, partial
from typing import Any

from qgis.PyQt import sip
from qgis.PyQt.QtCore import QSignalBlocker, Qt
from qgis.PyQt.QtGui import QFontDatabase
from qgis.PyQt.QtWidgets import (
    QCheckBox,
    QComboBox,
    QCompleter,
    QDialog,
    QDialogButtonBox,
    QLabel,
    QLineEdit,
    QPlainTextEdit,
    QWidget,
)

from ..control_checks import features_of, read_controls, typing_pause
from ..dock.model_tables import cell
from ..language import tr
from ..session import Session
from ..stored_model import LINK_LAYERS, NODE_LAYERS
from ..widgets import UnitLabel, button, choice, column, form, paragraph, refill, row, scrolling, tool_button

_NOUNS = {
    "tanks": tr("Tank"),
    "junctions": tr("Junction"),
    "reservoirs": tr("Reservoir"),
    "pumps": tr("Pump"),
    "valves": tr("Valve"),
    "pipes": tr("Pipe"),
    "system": tr("System"),
}
_ATTRIBUTES = {  # the words in the list, and the quantity of the value
    "LEVEL": (tr("level"), "length"),
    "PRESSURE": (tr("pressure"), "pressure"),
    "HEAD": (tr("head"), "length"),
    "DEMAND": (tr("demand"), "flow"),
    "FILLTIME": (tr("hours to fill"), ""),
    "DRAINTIME": (tr("hours to drain"), ""),
    "FLOW": (tr("flow"), "flow"),
    "STATUS": (tr("status"), ""),
    "SETTING": (tr("setting"), "setting"),
    "CLOCKTIME": (tr("time of day"), ""),
    "TIME": (tr("time into the run"), ""),
}
_OF_CONTROLS = {"tanks": ["LEVEL"], "junctions": ["PRESSURE"], "system": ["CLOCKTIME", "TIME"]}
_OF_RULES = {
    "tanks": ["LEVEL", "HEAD", "DEMAND", "FILLTIME", "DRAINTIME"],
    "junctions": ["PRESSURE", "HEAD", "DEMAND"],
    "reservoirs": ["HEAD", "DEMAND"],
    "pumps": ["STATUS", "FLOW", "SETTING"],
    "valves": ["STATUS", "FLOW", "SETTING"],
    "pipes": ["STATUS", "FLOW"],
    "system": ["CLOCKTIME", "TIME", "DEMAND"],
}
_RELATIONS = {
    "<": tr("is below"),
    ">": tr("is above"),
    "<=": tr("is at most"),
    ">=": tr("is at least"),
    "=": tr("is"),
    "<>": tr("is not"),
}
_STATUSES = {"OPEN": tr("open"), "CLOSED": tr("closed"), "ACTIVE": tr("active")}
_SETTINGS = {"PRV": "pressure", "PSV": "pressure", "PBV": "pressure", "FCV": "flow"}
_HINTS = {"CLOCKTIME": "22:00", "TIME": "6:30"}


def fault_label(name: str) -> QLabel:
    label = paragraph()
    label.setObjectName(name)
    label.setStyleSheet("color: #d32f2f")
    return label


def _offer(box: QComboBox, labels: Mapping[str, str], values: Iterable[str], wanted: str | None = None) -> None:
    """What was read from a text is offered too, even if the list would not have it."""
    listed = dict.fromkeys([*values, *([wanted] if wanted else [])])
    refill(box, [(value, labels.get(value, value.lower())) for value in listed], wanted, box.currentData())


class _Clause(QWidget):
    """A row that names a feature, and ends with a value. Its boxes are named after the row, as in "if 1 id"."""

    def __init__(self, dialog: _Builder, name: str, roles: Iterable[str], dc_id: str | None, of: Iterable[str]) -> None:
        super().__init__()
        self.dialog, self.name = dialog, name
        roles = [role for role in roles if role == "system" or dialog.has(role)] or list(roles)
        named = next((role for role in of if role == "system" or dialog.has(role, dc_id)), None)
        self.role = self.list_of("kind", self._list_ids)
        _offer(self.role, _NOUNS, roles, named)
        self.ids = self.list_of("id")
        self.ids.setEditable(True)
        self.ids.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.ids.completer().setCompletionMode(QCompleter.CompletionMode.PopupCompletion)
        self.ids.completer().setFilterMode(Qt.MatchFlag.MatchContains)
        self.ids.completer().setCaseSensitivity(Qt.CaseSensitivity.CaseSensitive)
        self.value = QLineEdit(objectName=f"{name} value", minimumWidth=90)
        self.unit = UnitLabel(self.value)
        self._list_ids()
        if dc_id:
            self.ids.setEditText(dc_id)
        self.ids.editTextChanged.connect(self._follow)
        self.value.textChanged.connect(self._follow)

    def list_of(self, box: str, first: Any = None) -> QComboBox:
        made = choice(f"{self.name} {box}", on_choose=first)
        made.setMinimumContentsLength(6)
        made.currentIndexChanged.connect(self._follow)
        return made

    def lay_out(self, *boxes: QWidget) -> None:
        self.setLayout(row(*boxes))
        self.layout().setContentsMargins(0, 0, 0, 0)
        for place in range(len(boxes)):
            self.layout().setStretch(place, 1)
        for first, second in zip(boxes, boxes[1:]):
            self.setTabOrder(first, second)
        self.show_choices()

    def _list_ids(self) -> None:
        role = self.role.currentData()
        ids = [] if role == "system" else sorted(self.dialog.features(role))
        with QSignalBlocker(self.ids):
            self.ids.clear()
            self.ids.addItems(ids)
            if selected := self.dialog.selected(role):
                self.ids.setCurrentText(selected)
        self.ids.setEnabled(role != "system")

    def _follow(self, *_: object) -> None:
        if self.layout() is not None:
            self.show_choices()
            self.dialog.changed()

    def show_choices(self) -> None:
        """Fit the later boxes to the earlier ones."""
        raise NotImplementedError

    def show_unit(self, quantity: str) -> None:
        if quantity == "setting":
            valve = self.dialog.features("valves").get(self.ids.currentText(), {})
            is_valve = self.role.currentData() == "valves"
            quantity = _SETTINGS.get(str(valve.get("type")).upper(), "") if is_valve else ""
        self.unit.show_unit(self.dialog.units.get(quantity, ""))

    def feature(self) -> str:
        """Such as TANK T1."""
        dc_id = self.ids.currentText().strip()
        if (role := self.role.currentData()) == "system":
            return "SYSTEM"
        return f"{role[:-1].upper()} " + (f'"{dc_id}"' if " " in dc_id else dc_id or "?")

    def number(self) -> str:
        return self.value.text().strip() or "?"


class _Action(_Clause):
    def __init__(self, dialog: _Builder, name: str, parts: Mapping[str, Any] | None) -> None:
        link, value = (parts["link"], parts["value"]) if parts else (None, None)
        super().__init__(dialog, name, ("pumps", "valves", "pipes"), link, LINK_LAYERS if link else ())
        self._state = self.list_of("state")
        refill(self._state, [(value if value in _STATUSES else "SETTING", "")] if value else [])
        self.value.setText("" if value in _STATUSES else value)
        self.lay_out(self.role, self.ids, self._state, self.value)

    def show_choices(self) -> None:
        role, states = self.role.currentData(), ["OPEN", "CLOSED"]
        states += ["ACTIVE"] if role == "valves" and self.dialog.table == "rules" else []
        states += [] if role == "pipes" else ["SETTING"]
        labels = _STATUSES | {"SETTING": tr("to the speed") if role == "pumps" else tr("to the setting")}
        _offer(self._state, labels, states, None if self._state.currentText() else self._state.currentData())
        self.value.setEnabled(self._state.currentData() == "SETTING")
        self.show_unit("setting" if self.value.isEnabled() else "")

    def state(self) -> str:
        return self.number() if self.value.isEnabled() else self._state.currentData()

    def text(self) -> str:
        return f"{self.feature()} {'SETTING' if self.value.isEnabled() else 'STATUS'} IS {self.state()}"


class _Condition(_Clause):
    def __init__(self, dialog: _Builder, name: str, parts: Mapping[str, Any] | None, is_first: bool = True) -> None:
        self._offered = _OF_RULES if dialog.table == "rules" else _OF_CONTROLS
        self._read = dict(parts or {})  # it fills the boxes once
        subject = self._read.get("subject")
        among = {None: (), "SYSTEM": ("system",)}.get(subject, LINK_LAYERS if self._is_of_link() else NODE_LAYERS)
        super().__init__(dialog, name, self._offered, self._read.get("dc_id"), among)
        self.logic, self._attribute, self._relation, self._status = map(
            self.list_of, ("logic", "property", "relation", "status")
        )
        _offer(self.logic, {"AND": tr("and"), "OR": tr("or")}, ("AND", "OR"), self._read.get("logic"))
        self.value.setText("" if self._read.get("value") in _STATUSES else self._read.get("value"))
        boxes = self.role, self.ids, self._attribute, self._relation, self.value, self._status
        self.lay_out(*(() if is_first else (self.logic,)), *boxes)
        self._read.clear()

    def _is_of_link(self) -> bool:
        return self._read.get("subject") in ("LINK", "PIPE", "PUMP", "VALVE")

    def show_choices(self) -> None:
        role, read = self.role.currentData(), self._read
        labels = {name: label for name, (label, _) in _ATTRIBUTES.items()}
        attributes = [*self._offered.get(role, ["LEVEL"])]
        if read.get("attribute"):
            self._offered = self._offered | {role: [*attributes, read["attribute"]]}
        _offer(self._attribute, labels, attributes, read.get("attribute"))
        attribute = self._attribute.currentData()
        relations = ["=", "<>"] if attribute == "STATUS" else list(_RELATIONS)
        if self.dialog.table == "controls":
            relations = ["="] if role == "system" else ["<", ">"]
        _offer(self._relation, _RELATIONS, relations, read.get("relation"))
        _offer(self._status, _STATUSES, _STATUSES, read.get("value") if attribute == "STATUS" else None)
        self._status.setHidden(attribute != "STATUS")
        self.value.setHidden(attribute == "STATUS")
        self.value.setPlaceholderText(_HINTS.get(attribute, ""))
        self.show_unit(_ATTRIBUTES.get(attribute, ("", ""))[1])

    def text(self) -> str:
        attribute, relation = self._attribute.currentData(), self._relation.currentData()
        if attribute == "STATUS":
            return f"{self.feature()} STATUS {'IS' if relation == '=' else 'NOT'} {self._status.currentData()}"
        if self.dialog.table == "rules":
            return f"{self.feature()} {attribute} {relation} {self.number()}"
        if self.role.currentData() == "system":
            return f"AT {attribute} {self.number()}"
        return f"IF NODE {self.feature().partition(' ')[2]} {'BELOW' if relation == '<' else 'ABOVE'} {self.number()}"


class _Builder(QDialog):
    """OK can be pressed only while the text is one that a run would take."""

    table: str

    def __init__(self, session: Session, units: Mapping[str, str], parts: Mapping[str, Any], title: str) -> None:
        super().__init__(session.iface.mainWindow(), windowTitle=title, minimumWidth=720)
        if session.model is None:
            raise ValueError("No model is open.")
        self._session, self._model, self.units = session, session.model, units
        self.features = cache(lambda role: {row["dc_id"]: row for row in features_of(self._model, role)})
        self._pause = typing_pause(self, self._check)
        self._comment = QLineEdit(" ".join(parts.get("comment", "").split()), objectName="comment")
        self._comment.textChanged.connect(self.changed)
        self._enabled = QCheckBox(tr("In use"), checked=parts.get("enabled", True))
        self._enabled.toggled.connect(self.changed)
        self._text = QPlainTextEdit(objectName="text", readOnly=True, focusPolicy=Qt.FocusPolicy.ClickFocus)
        self._text.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self._faults = fault_label("faults")
        kinds = QDialogButtonBox.StandardButton
        self._buttons = QDialogButtonBox(kinds.Ok | kinds.Cancel, accepted=self.accept, rejected=self.reject)
        self._ok = self._buttons.button(kinds.Ok)

    def lay_out(self, clauses: Any, lines: int) -> None:
        self._text.setFixedHeight(lines * self._text.fontMetrics().lineSpacing() + 14)
        comment = form((tr("Comment"), row(self._comment, self._enabled)))
        self.setLayout(column(clauses, comment, self._text, self._faults, self._buttons))
        self.changed()

    def has(self, role: str, dc_id: str | None = None) -> bool:
        if dc_id is not None:
            return any(row["dc_id"] == dc_id for row in features_of(self._model, role, [dc_id]))
        layer = self._model.layer(role)
        return layer is not None and layer.featureCount() != 0

    def selected(self, role: str) -> str | None:
        """The feature that is selected on the map, if there is just one."""
        layer = self._model.layer(role)
        if layer is None or layer.selectedFeatureCount() != 1:
            return None
        return str(cell(layer, layer.selectedFeatures()[0], "dc_id"))

    def changed(self, *_: object) -> None:
        if self.layout() is not None:
            self._text.setPlainText(self.text())
            self._ok.setEnabled(False)
            self._pause.start()

    def text(self) -> str:
        raise NotImplementedError

    def comment(self) -> str:
        return f" ;{self._comment.text().strip()}" if self._comment.text().strip() else ""

    def objection(self) -> str | None:
        if any(line.partition(";")[0].split().count("?") for line in self.text().splitlines()):
            return tr("Fill in the empty boxes.")
        if any(";" in each.number() for each in self.findChildren(_Clause) if each.value.isEnabled()):
            return tr("A value cannot hold a semicolon.")
        return None

    def _check(self) -> None:
        def show(text: str, answer: dict[str, Any]) -> None:
            if not sip.isdeleted(self) and text == self.text():
                self._faults.setText("\n".join(answer["faults"][:3]))
                self._ok.setEnabled(not answer["faults"])

        if objection := self.objection():
            self._faults.setText(objection)
        else:
            read_controls(self._session, self.table, self.text(), partial(show, self.text()))


class ControlDialog(_Builder):
    table = "controls"

    def __init__(self, session: Session, units: Mapping[str, str], parts: Mapping[str, Any] | None) -> None:
        super().__init__(session, units, parts or {}, tr("Control"))
        self._action = _Action(self, "set", parts and parts["action"])
        self._condition = _Condition(self, "when", parts and _as_premise(parts))
        self.lay_out(form((tr("Set"), self._action), (tr("When"), self._condition)), 2)

    def text(self) -> str:
        link = self._action.feature().partition(" ")[2]
        disabled = "" if self._enabled.isChecked() else " DISABLED"
        return f"LINK {link} {self._action.state()} {self._condition.text()}{disabled}{self.comment()}"


def _as_premise(control: Mapping[str, Any]) -> dict[str, Any]:
    if control["node"] is None:
        return {"subject": "SYSTEM", "attribute": control["condition"], "value": control["value"]}
    relation = "<" if control["condition"] == "BELOW" else ">"
    return {"subject": "NODE", "dc_id": control["node"], "relation": relation, "value": control["value"]}


class RuleDialog(_Builder):
    table = "rules"

    def __init__(
        self, session: Session, units: Mapping[str, str], parts: Mapping[str, Any] | None, names: Collection[str]
    ) -> None:
        """`names` are those of the other rules."""
        parts = parts or {"premises": [None], "actions": [None], "else_actions": []}
        super().__init__(session, units, parts, tr("Rule"))
        self._names = names
        free = next(str(number) for number in range(1, len(names) + 2) if str(number) not in names)
        self._name = QLineEdit(parts.get("name", free), objectName="name")
        priority = parts.get("priority", "0")
        self._priority = QLineEdit("" if float(priority) == 0 else priority, objectName="priority")
        self._priority.setToolTip(tr("Where two rules act on one link, the higher priority wins."))
        for box in (self._name, self._priority):
            box.textChanged.connect(self.changed)
        self._clauses: dict[str, list[Any]] = {"if": [], "then": [], "else": []}
        self._lists = {part: column() for part in self._clauses}
        titles = {"if": tr("If"), "then": tr("Then"), "else": tr("Else")}
        adding = {"if": tr("Add a condition"), "then": tr("Add an action"), "else": tr("Add an action for Else")}
        rows = [(tr("Name"), row(self._name, QLabel(tr("Priority")), self._priority))]
        for part, key in (("if", "premises"), ("then", "actions"), ("else", "else_actions")):
            for each in parts[key]:
                self._add(part, each)
            more = button(adding[part], partial(self._add, part, None))
            rows.append((titles[part], column(self._lists[part], row(more, None))))
        self.lay_out(scrolling(column(form(*rows), None)), 7)
        self.resize(860, 560)

    def _add(self, part: str, parts: Mapping[str, Any] | None) -> None:
        clauses = self._clauses[part]
        name = f"{part} {len(clauses) + 1}"
        clause = _Condition(self, name, parts, not clauses) if part == "if" else _Action(self, name, parts)
        remove = tool_button(tr("Remove"), "/symbologyRemove.svg", partial(self._remove, part, clause))
        remove.setEnabled(bool(clauses) or part == "else")
        clause.layout().addWidget(remove)
        clauses.append(clause)
        self._lists[part].addWidget(clause)
        self.changed()

    def _remove(self, part: str, clause: _Clause) -> None:
        self._clauses[part].remove(clause)
        clause.value.clear()
        clause.hide()
        clause.deleteLater()
        self.changed()

    def text(self) -> str:
        lines = [f"RULE {self._name.text().strip() or '?'}{self.comment()}"]
        for part, clauses in self._clauses.items():
            for place, clause in enumerate(clauses):
                word = clause.logic.currentData() if part == "if" else "AND"
                lines.append(f"{word if place else part.upper()} {clause.text()}")
        lines += [f"PRIORITY {self._priority.text().strip()}"] if self._priority.text().strip() else []
        return "\n".join(lines if self._enabled.isChecked() else [*lines, "DISABLED"])

    def objection(self) -> str | None:
        if self._name.text().strip() in self._names:
            return tr("Another rule has this name.")
        return super().objection()
