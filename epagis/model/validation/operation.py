"""Faults of controls and rules."""

from collections.abc import Iterator
from numbers import Real

import numpy as np

from epagis.model import controls as words
from epagis.model.columns import Columns, from_parts
from epagis.model.controls import Action, Control, Premise, Rule
from epagis.model.validation.fault import Finding

_LARGEST = 1e12


@from_parts("operation")
def operation_faults(columns: Columns) -> list[Finding]:
    """The `dc_id` of a control's fault is its link, and that of a rule's is its name."""
    return list(_faults(columns))


def _faults(columns: Columns) -> Iterator[Finding]:
    controls, rules = columns.network.controls, columns.network.rules
    if not (all(isinstance(c, Control) for c in controls) and all(isinstance(r, Rule) for r in rules)):
        yield Finding("bad-control", "controls", None, "", "Controls must be epagis.Control, and rules epagis.Rule.")
        return
    if not (controls or rules):
        return
    judge = _Judge(columns)
    for row, control in enumerate(controls):
        problems = [
            judge.on(control.action, ("OPEN", "CLOSED")),
            (judge.condition(control), judge.missing("NODE", control.node)),
        ]
        for problem, missing in problems:
            if problem:
                yield Finding(
                    "bad-control", "controls", row, control.action.link, f"Control {row + 1} {problem}", missing=missing
                )
    for row, rule in enumerate(rules):
        problems = [
            (judge.premise(premise), judge.missing(premise.subject, premise.dc_id)) for premise in rule.premises
        ]
        problems += [judge.on(action, words.STATUS_WORDS) for action in (*rule.actions, *rule.else_actions)]
        if not (rule.premises and rule.actions and _is_number(rule.priority)):
            problems.append(("needs a condition, an action, and a number for its priority.", None))
        for problem, missing in problems:
            if problem:
                yield Finding("bad-control", "rules", row, rule.name, f"Rule '{rule.name}' {problem}", missing=missing)


@from_parts("operation")
def named_features(columns: Columns) -> tuple[dict[str | None, int], dict[str | None, int]]:
    """The positions of the nodes and of the links that controls and rules name; negative for those that are missing."""
    controls, rules = columns.network.controls, columns.network.rules
    premises = [premise for rule in rules for premise in rule.premises]
    nodes = {c.node for c in controls} | {p.dc_id for p in premises if p.subject in words.NODE_SUBJECTS}
    links = {p.dc_id for p in premises if p.subject in words.LINK_SUBJECTS} | {c.action.link for c in controls}
    links |= {action.link for rule in rules for action in (*rule.actions, *rule.else_actions)}
    return _positions(columns, "nodes", list(nodes)), _positions(columns, "links", list(links))


def _positions(columns: Columns, group: str, ids: list[str | None]) -> dict[str | None, int]:
    return dict(zip(ids, columns.find(group, ids).tolist(), strict=True))


def _is_number(value: object) -> bool:
    return isinstance(value, (float, int, Real)) and abs(float(value)) < _LARGEST


class _Judge:
    """Finds the problem with one part of a control or rule, or None, and the feature that it lacks."""

    def __init__(self, columns: Columns) -> None:
        self.nodes, self.links = named_features(columns)
        first_valve = columns.rows("valves").start
        self.check_valves = {
            *np.flatnonzero(columns.is_one_of("pipes", "status", "CV")).tolist(),
            *(np.flatnonzero(columns.is_one_of("valves", "type", "CV")) + first_valve).tolist(),
        }
        self.general_valves = set((np.flatnonzero(columns.is_one_of("valves", "type", "GPV")) + first_valve).tolist())
        self.first_valve = first_valve

    def missing(self, subject: str, dc_id: str | None) -> str | None:
        """The ID, if the model has no such node or link."""
        return dc_id if (self.nodes if subject in words.NODE_SUBJECTS else self.links).get(dc_id, 0) < 0 else None

    def on(self, action: Action, statuses: tuple[str, ...]) -> tuple[str | None, str | None]:
        return self.action(action, statuses), self.missing("LINK", action.link)

    def action(self, action: Action, statuses: tuple[str, ...]) -> str | None:
        link = self.links[action.link]
        if link < 0:
            return f"acts on link '{action.link}', which does not exist. Correct the name, or delete it."
        if link in self.check_valves:
            return (
                f"acts on '{action.link}', a check valve, which only the flow can open or close. Act on another link."
            )
        if action.value in statuses:
            return None
        if link in self.general_valves:
            return f"gives GPV '{action.link}' the value {action.value}. A GPV can only be OPEN or CLOSED."
        if not _is_number(action.value) or (link < self.first_valve and float(action.value) < 0):
            return f"gives link '{action.link}' the value {action.value!r}. Give OPEN, CLOSED or a setting."
        return None

    def condition(self, control: Control) -> str | None:
        if control.condition not in words.CONDITIONS or not _is_number(control.value):
            return f"needs a number and one of {', '.join(words.CONDITIONS)}."
        if control.condition in ("ABOVE", "BELOW") and self.nodes[control.node] < 0:
            return f"watches node '{control.node}', which does not exist. Correct the name, or delete it."
        return None

    def premise(self, premise: Premise) -> str | None:
        attributes: tuple[str, ...] = words.SYSTEM_ATTRIBUTES
        if premise.subject != "SYSTEM":
            if premise.subject not in words.NODE_SUBJECTS + words.LINK_SUBJECTS:
                return f"tests a '{premise.subject}'. Use NODE, LINK or SYSTEM."
            is_node = premise.subject in words.NODE_SUBJECTS
            attributes = words.NODE_ATTRIBUTES if is_node else words.LINK_ATTRIBUTES
            if (self.nodes if is_node else self.links)[premise.dc_id] < 0:
                return f"tests {premise.subject.lower()} '{premise.dc_id}', which does not exist. Correct the name."
        if premise.attribute not in attributes:
            return f"tests '{premise.attribute}'. Use one of {', '.join(attributes)}."
        if premise.relation not in words.RELATIONS or premise.logic not in ("AND", "OR"):
            return f"needs AND or OR, and one of {' '.join(words.RELATIONS)}."
        if not (premise.value in words.STATUS_WORDS if premise.attribute == "STATUS" else _is_number(premise.value)):
            return f"compares {premise.attribute} with {premise.value!r}. Give a number, or a word for STATUS."
        return None
