"""Rule-based controls."""

import math

from epagis_solver import records as r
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
            if premise.variable >= r.TIME:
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
    if premise.variable == r.CLOCKTIME:
        first, now = (first + start_clocktime) % r.DAY, (now + start_clocktime) % r.DAY
    moment, relation = int(premise.value), premise.relation
    if relation <= r.UNEQUAL:
        passed = first <= moment <= now if first <= now else moment >= first or moment <= now
        return passed == (relation == r.EQUAL)
    if relation <= r.AT_MOST:
        return now < moment if relation == r.LESS else now <= moment
    return now > moment if relation == r.MORE else now >= moment


@kernel
def _value_of(premise: Record, state: Record, devices: Array, tanks: Array, nodes: Nodes, flow: Array) -> float:
    """NaN where there is none, which makes every comparison false."""
    variable, node = premise.variable, premise.node
    if variable == r.SYSTEM_DEMAND:
        return state.system_demand
    if premise.link != r.NONE:
        device = devices[premise.link]
        if variable == r.FLOW:
            return abs(flow[device.link])
        if variable == r.SETTING:
            return math.nan if device.setting == r.NO_SETTING else device.setting
        return r.CLOSED if device.status <= r.CLOSED else r.ACTIVE if device.status == r.ACTIVE else r.OPEN
    if variable == r.DEMAND:
        return nodes.outflow[node]
    if variable <= r.LEVEL:
        return nodes.head[node] - (nodes.elevation[node] if variable == r.LEVEL else 0.0)
    if state.first_fixed <= node < state.first_hanging:
        tank = tanks[node - state.first_fixed]
        if tank.area > 0.0 and variable == r.FILL_TIME and tank.inflow > r.TINY:
            return (tank.most_volume - tank.volume) / tank.inflow
        if tank.area > 0.0 and variable == r.DRAIN_TIME and tank.inflow < -r.TINY:
            return (tank.least_volume - tank.volume) / tank.inflow
    return math.nan


@kernel
def _value_holds(premise: Record, value: float) -> bool:
    """As in EPANET, the tolerance widens `<` and `>` and narrows `<=` and `>=`."""
    value, limit, relation = value * premise.unit, premise.value, premise.relation
    if relation <= r.UNEQUAL:
        return abs(value - limit) <= _TOLERANCE if relation == r.EQUAL else abs(value - limit) >= _TOLERANCE
    if relation <= r.AT_MOST:
        return value <= limit + (_TOLERANCE if relation == r.LESS else -_TOLERANCE)
    return value >= limit + (-_TOLERANCE if relation == r.MORE else _TOLERANCE)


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
        if action.status == (r.OPEN if device.status <= r.CLOSED else r.CLOSED):
            if device.status == r.CLOSED:
                restart(device, flow)
            device.status = action.status
            if device.kind > r.PIPE:
                device.setting = action.setting
        elif action.status == r.NONE and abs(device.setting - action.setting) > _TOLERANCE:
            give_setting(device, action.setting, points, flow)
        else:
            continue
        device.cause, changed = -action.rule - 1, True
    return changed
