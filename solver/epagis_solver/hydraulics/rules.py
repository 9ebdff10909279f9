"""Rule-based controls."""

import math

import numpy as np

from epagis_solver import records as r
from epagis_solver.codes import LinkKind, Relation, Status, Variable
from epagis_solver.hydraulics.controls import give_setting, restart
from epagis_solver.hydraulics.system import Nodes
from epagis_solver.hydraulics.valve import is_in_service, keeps_regulating
from epagis_solver.jit import Array, Record, inlined_strictly, kernel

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
) -> int:
    """Evaluate the rules for the time after `since` up to `now`, leaving on each link the action that wins it.

    Until the next solution only the clock and the tanks move. So the rules will say the same before the time that
    this gives, as long as `levels_are_as_ruled`.
    """
    for tank in tanks:
        tank.ruled_head, tank.ruled_margin = nodes.head[tank.node], math.inf
    wait = r.DAY
    clock_first, clock_now = (since + 1 + options.start_clocktime) % r.DAY, (now + options.start_clocktime) % r.DAY
    for rule in rules:
        holds = True
        for p in range(np.uint64(rule.first_premise), np.uint64(rule.end_premise)):
            premise = premises[p]
            if premise.is_or == holds:  # an OR after a truth changes nothing, and an AND after a falsehood ends it
                if holds:
                    continue
                break
            if premise.variable >= Variable.TIME:
                by_clock = premise.variable == Variable.CLOCKTIME
                holds, lasts = _time_holds(
                    premise, clock_first if by_clock else since + 1, clock_now if by_clock else now
                )
                wait = min(wait, lasts, r.DAY - clock_now)
                continue
            value = _value_of(premise, state, devices, tanks, nodes, flow)
            holds = _value_holds(premise, value)
            if state.first_fixed <= premise.node < state.first_hanging and premise.variable != Variable.DEMAND:
                _narrow_margin(tanks[premise.node - state.first_fixed], premise, value)
        first, stop = (rule.first_action, rule.first_else) if holds else (rule.first_else, rule.end_action)
        for a in range(first, stop):
            device = devices[actions[a].link]
            if device.claim == r.NONE or actions[a].priority > actions[device.claim].priority:
                device.claim = a
    return now + wait


@kernel
def levels_are_as_ruled(tanks: Array, head: Array) -> bool:
    for tank in tanks:  # noqa: SIM110 (a kernel cannot make a generator)
        if not abs(head[tank.node] - tank.ruled_head) < tank.ruled_margin:
            return False
    return True


@inlined_strictly
def _narrow_margin(tank: Record, premise: Record, value: float) -> None:
    """A premise turns at its tolerance from its limit. One on a time to fill or drain is always evaluated."""
    margin = abs(abs(value * premise.unit - premise.value) - _TOLERANCE) / premise.unit - r.TINY
    if premise.variable > Variable.LEVEL:
        tank.ruled_margin = 0.0
    elif margin < tank.ruled_margin:
        tank.ruled_margin = margin


@inlined_strictly
def _time_holds(premise: Record, first: int, now: int) -> tuple[bool, int]:
    """Whether it holds for the seconds from `first` to `now`, and for how many more the answer cannot change."""
    moment, relation = int(premise.value), premise.relation
    lasts = moment - now if moment >= now else r.DAY
    if relation <= Relation.UNEQUAL:
        passed = first <= moment <= now if first <= now else moment >= first or moment <= now
        return passed == (relation == Relation.EQUAL), 0 if passed else lasts
    if relation <= Relation.AT_MOST:
        return now < moment if relation == Relation.LESS else now <= moment, lasts
    return now > moment if relation == Relation.MORE else now >= moment, lasts


@inlined_strictly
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


@inlined_strictly
def _value_holds(premise: Record, value: float) -> bool:
    """As in EPANET, the tolerance widens `<` and `>` and narrows `<=` and `>=`."""
    value, limit, relation = value * premise.unit, premise.value, premise.relation
    if relation <= Relation.UNEQUAL:
        return abs(value - limit) <= _TOLERANCE if relation == Relation.EQUAL else abs(value - limit) >= _TOLERANCE
    if relation <= Relation.AT_MOST:
        return value <= limit + (_TOLERANCE if relation == Relation.LESS else -_TOLERANCE)
    return value >= limit + (-_TOLERANCE if relation == Relation.MORE else _TOLERANCE)


@kernel
def take_actions(actions: Array, devices: Array, points: Array, flow: Array) -> int:
    """Carry out the winning actions. Gives the last that changed its link, or NONE."""
    changed = r.NONE
    for a in range(len(actions)):
        action = actions[a]
        device = devices[np.uint64(action.link)]
        if device.claim != a:
            continue
        device.claim = r.NONE
        if keeps_regulating(device, action.setting):
            continue
        # A regulator that has shut its link is still in service, and a rule can take it out.
        is_shut = device.status <= Status.CLOSED
        is_shut &= not (device.is_regulated and is_in_service(device.kind, device.setting))
        if action.status == (Status.OPEN if is_shut else Status.CLOSED):
            if device.status == Status.CLOSED:
                restart(device, flow)
            device.status = action.status
            if device.kind > LinkKind.PIPE:
                device.setting = action.setting
        elif action.status == r.NONE and abs(device.setting - action.setting) > _TOLERANCE:
            give_setting(device, action.setting, points, flow)
        else:
            continue
        device.cause, changed = -action.rule - 1, a
    return changed
