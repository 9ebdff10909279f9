"""Controls and rules. Those that are disabled are left out."""

import math

import numpy as np

from epagis.model.columns import Columns, from_parts
from epagis.model.controls import CONDITIONS, LINK_SUBJECTS, NODE_SUBJECTS, RELATIONS, Action, Premise
from epagis.model.units import Quantity, Units
from epagis.model.validation.operation import named_features
from epagis.simulation.translation.links import setting_units, valve_kinds
from epagis_solver import records as r
from epagis_solver.codes import Condition, LinkKind, Relation, Status, Variable
from epagis_solver.jit import Array

_STATUSES = {"OPEN": Status.OPEN, "CLOSED": Status.CLOSED, "ACTIVE": Status.ACTIVE}
_CONDITIONS = dict(
    zip(CONDITIONS, (Condition.ABOVE, Condition.BELOW, Condition.AT_TIME, Condition.AT_CLOCKTIME), strict=True)
)
_RELATIONS = dict(
    zip(
        RELATIONS,
        (Relation.EQUAL, Relation.UNEQUAL, Relation.LESS, Relation.AT_MOST, Relation.MORE, Relation.AT_LEAST),
        strict=True,
    )
)
_VARIABLES = {
    "DEMAND": (Variable.DEMAND, Quantity.FLOW),
    "HEAD": (Variable.HEAD, Quantity.LENGTH),
    "GRADE": (Variable.HEAD, Quantity.LENGTH),
    "LEVEL": (Variable.LEVEL, Quantity.LENGTH),
    "PRESSURE": (Variable.LEVEL, Quantity.PRESSURE),
    "FLOW": (Variable.FLOW, Quantity.FLOW),
    "FILLTIME": (Variable.FILL_TIME, None),
    "DRAINTIME": (Variable.DRAIN_TIME, None),
    "STATUS": (Variable.STATUS, None),
    "SETTING": (Variable.SETTING, None),
    "TIME": (Variable.TIME, None),
    "CLOCKTIME": (Variable.CLOCKTIME, None),
}


class _Translator:
    def __init__(self, columns: Columns, units: Units) -> None:
        self.nodes, self._links = named_features(columns)
        self._units, self._pipe_count = units, columns.size("pipes")
        kinds = np.append(np.full(columns.size("pumps"), LinkKind.PUMP), valve_kinds(columns))
        self._kinds, self._setting_units = kinds.tolist(), setting_units(kinds, units).tolist()

    def _link(self, dc_id: str | None) -> tuple[int, int, float]:
        """Position, kind, and the unit of its setting."""
        link = self._links[dc_id]
        machine = link - self._pipe_count
        return (link, LinkKind.PIPE, 1.0) if machine < 0 else (link, self._kinds[machine], self._setting_units[machine])

    def action(self, action: Action, in_rule: bool) -> tuple[int, int, float]:
        """Link, status and setting. A rule's number leaves the status to the link's state when it acts."""
        link, kind, unit = self._link(action.link)
        if action.value in _STATUSES:
            status = _STATUSES[str(action.value)]
            return link, status, float(status == Status.OPEN) if kind == LinkKind.PUMP else r.NO_SETTING
        setting = float(action.value) / unit
        if in_rule and kind != LinkKind.PIPE:
            return link, r.NONE, setting
        return link, Status.ACTIVE if kind > LinkKind.PUMP else Status.OPEN if setting > 0 else Status.CLOSED, setting

    def premise(self, premise: Premise) -> tuple[bool, int, int, int, int, float, float]:
        (variable, quantity), relation = _VARIABLES[premise.attribute], _RELATIONS[premise.relation]
        node = self.nodes[premise.dc_id] if premise.subject in NODE_SUBJECTS else r.NONE
        link, _, setting_unit = self._link(premise.dc_id) if premise.subject in LINK_SUBJECTS else (r.NONE, 0, 1.0)
        unit = self._units.factor(quantity) if quantity else setting_unit if variable == Variable.SETTING else 1.0
        if variable == Variable.STATUS:
            value = _STATUSES[str(premise.value)] if relation <= Relation.UNEQUAL else math.nan
        else:
            is_time = variable in (Variable.FILL_TIME, Variable.DRAIN_TIME, Variable.TIME, Variable.CLOCKTIME)
            value = float(premise.value) * (3600 if is_time else 1)
        if variable == Variable.DEMAND and premise.subject == "SYSTEM":
            variable = Variable.SYSTEM_DEMAND
        return premise.logic == "OR", variable, node, link, relation, value, unit


def controls(columns: Columns, units: Units, elevation: Array) -> Array:
    rows = _controls_by_height(columns, units).copy()
    rows["head"] += np.where(rows["node"] == r.NONE, 0.0, elevation[rows["node"]])
    return rows


@from_parts("operation")
def _controls_by_height(columns: Columns, units: Units) -> Array:
    """CONTROL rows whose `head` counts from their node's elevation."""
    if not columns.network.controls:
        return np.zeros(0, r.CONTROL)
    translator, rows = _Translator(columns, units), []
    junction_count, heights = columns.size("junctions"), (Quantity.PRESSURE, Quantity.LENGTH)
    pressure_unit, level_unit = map(units.factor, heights)
    for number, control in enumerate(columns.network.controls):
        if not control.enabled:
            continue
        condition, node, head, time = _CONDITIONS[control.condition], r.NONE, 0.0, 0
        if condition >= Condition.AT_TIME:
            time = int(3600 * control.value)  # cut, not rounded, as in EPANET
            time = time % r.DAY if condition == Condition.AT_CLOCKTIME else time
        else:
            node = translator.nodes[control.node]
            head = control.value / (pressure_unit if node < junction_count else level_unit)
        rows.append((number, *translator.action(control.action, False), condition, node, head, time))
    return np.array(rows, r.CONTROL)


@from_parts("operation")
def rules(columns: Columns, units: Units) -> tuple[Array, Array, Array]:
    """RULE, PREMISE and ACTION rows."""
    rows, premises, actions = [], [], []  # type: list[object], list[tuple[object, ...]], list[object]
    enabled = [(number, rule) for number, rule in enumerate(columns.network.rules) if rule.enabled]
    if enabled:
        translator = _Translator(columns, units)
    for number, rule in enabled:
        first_premise, first_action = len(premises), len(actions)
        premises += [translator.premise(premise) for premise in rule.premises]
        premises[first_premise] = (False, *premises[first_premise][1:])  # an OR with nothing before it is an IF
        actions += [(number, rule.priority, *translator.action(a, True)) for a in (*rule.actions, *rule.else_actions)]
        first_else = first_action + len(rule.actions)
        rows.append((number, first_premise, first_action, first_else, len(premises), len(actions)))
    return np.array(rows, r.RULE), np.array(premises, r.PREMISE), np.array(actions, r.ACTION)
