"""Rule-based controls."""

import math

from epagis_solver import records as r
from epagis_solver.codes import LinkKind, Relation, Status, Variable
from epagis_solver.compiling import Array, Record, kernel
from epagis_solver.hydraulics.controls import give_setting, restart
from epagis_solver.hydraulics.system import Nodes

_TOLERANCE = 0.001


@kernel
def claim_links(
    options: Record,
    state: Record,
    rules: Array,
    premises: Array,
    actions: Array,
    devices: Array,
    tanks: Array,
    nodes: Nodes,
    flow: Array,
    since: int,
    now: int,
) -> None:
    """Evaluate the rules for the time after `since` up to `now`, leaving on each link the action that wins it."""
    for rule in rules:
        holds = True
        for premise in premises[rule.first_premise : rule.end_premise]:
            if premise.is_or == holds:  # an OR after a truth changes nothing, and an AND after a falsehood ends it
                if holds:
                    continue
                break
            if premise.variable >= Variable.TIME:
                holds = _time_holds(premise, since + 1, now, options.start_clocktime)
            else:
                holds = _value_holds(premise, _value_of(premise, state, devices, tanks, nodes, flow))
        first, stop = (rule.first_action, rule.first_else) if holds else (rule.first_else, rule.end_action)
        for a in range(first, stop):
            device = devices[actions[a].link]
            if device.claim == r.NONE or actions[a].priority > actions[device.claim].priority:
                device.claim = a


@kernel
def _time_holds(premise: Record, first: int, now: int, start_clocktime: int) -> bool:
    if premise.variable == Variable.CLOCKTIME:
        first, now = (first + start_clocktime) % r.DAY, (now + start_clocktime) % r.DAY
    moment, relation = int(premise.value), premise.relation
    if relation <= Relation.UNEQUAL:
        passed = first <= moment <= now if first <= now else moment >= first or moment <= now
        return passed == (relation == Relation.EQUAL)
    if relation <= Relation.AT_MOST:
        return now < moment if relation == Relation.LESS else now <= moment
    return now > moment if relation == Relation.MORE else now >= moment


@kernel
def _value_of(premise: Record, state: Record, devices: Array, tanks: Array, nodes: Nodes, flow: Array) -> float:
    """NaN where there is none, which makes every comparison false."""
    variable, node = premise.variable, premise.node
    if variable == Variable.SYSTEM_DEMAND:
        return state.system_demand
    if premise.link != r.NONE:
        device = devices[premise.link]
        if variable == Variable.FLOW:
            return abs(flow[device.link])
        if variable == Variable.SETTING:
            return math.nan if device.setting == r.NO_SETTING else device.setting
        return (
            Status.CLOSED
            if device.status <= Status.CLOSED
            else Status.ACTIVE
            if device.status == Status.ACTIVE
            else Status.OPEN
        )
    if variable == Variable.DEMAND:
        return nodes.outflow[node]
    if variable <= Variable.LEVEL:
        return nodes.head[node] - (nodes.elevation[node] if variable == Variable.LEVEL else 0.0)
    if state.first_fixed <= node < state.first_hanging:
        tank = tanks[node - state.first_fixed]
        if tank.area > 0.0 and variable == Variable.FILL_TIME and tank.inflow > r.TINY:
            return (tank.most_volume - tank.volume) / tank.inflow
        if tank.area > 0.0 and variable == Variable.DRAIN_TIME and tank.inflow < -r.TINY:
            return (tank.least_volume - tank.volume) / tank.inflow
    return math.nan


@kernel
def _value_holds(premise: Record, value: float) -> bool:
    """As in EPANET, the tolerance widens `<` and `>` and narrows `<=` and `>=`."""
    value, limit, relation = value * premise.unit, premise.value, premise.relation
    if relation <= Relation.UNEQUAL:
        return abs(value - limit) <= _TOLERANCE if relation == Relation.EQUAL else abs(value - limit) >= _TOLERANCE
    if relation <= Relation.AT_MOST:
        return value <= limit + (_TOLERANCE if relation == Relation.LESS else -_TOLERANCE)
    return value >= limit + (-_TOLERANCE if relation == Relation.MORE else _TOLERANCE)


@kernel
def take_actions(actions: Array, devices: Array, points: Array, flow: Array) -> bool:
    """Carry out the winning actions. Says whether any changed its link."""
    changed = False
    for a in range(len(actions)):
        action = actions[a]
        device = devices[action.link]
        if device.claim != a:
            continue
        device.claim = r.NONE
        if action.status == (Status.OPEN if device.status <= Status.CLOSED else Status.CLOSED):
            if device.status == Status.CLOSED:
                restart(device, flow)
            device.status = action.status
            if device.kind > LinkKind.PIPE:
                device.setting = action.setting
        elif action.status == r.NONE and abs(device.setting - action.setting) > _TOLERANCE:
            give_setting(device, action.setting, points, flow)
        else:
            continue
        device.cause, changed = -action.rule - 1, True
    return changed
