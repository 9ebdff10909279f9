"""What patterns and simple controls do before each solution."""

import numpy as np

from epagis_solver.codes import Condition, EndedBy, LinkKind, PumpLaw, Status
from epagis_solver.hydraulics.system import Nodes
from epagis_solver.hydraulics.tank import seconds_to_reach, volume_at
from epagis_solver.hydraulics.valve import keeps_regulating, position_valve
from epagis_solver.jit import Array, Record, inlined, kernel, vectorised
from epagis_solver.records import (
    DAY,
    NO_SETTING,
    NONE,
)


@vectorised
def set_demands(factor: Array, extra_demands: Array, nodes: Nodes) -> float:
    """Gives the system's demand, the sum of the positive categories."""
    total = 0.0
    for node in range(len(nodes.demand)):
        demand = nodes.base_demand[node] * factor[nodes.pattern[node]]
        nodes.demand[node] = demand
        total += demand if demand > 0.0 else 0.0
    for extra in extra_demands:
        demand = extra.base * factor[np.uint64(extra.pattern)]
        nodes.demand[np.uint64(extra.node)] += demand
        total += demand if demand > 0.0 else 0.0
    return total


@kernel
def follow_patterns(factor: Array, tanks: Array, machines: Array, points: Array, head: Array, flow: Array) -> None:
    for reservoir in tanks:
        if reservoir.pattern != NONE:
            head[reservoir.node] = reservoir.initial_head * factor[reservoir.pattern]
    for pump in machines:
        if pump.pattern != NONE:
            give_setting(pump, factor[pump.pattern], points, flow)


@inlined
def restart(device: Record, flow: Array) -> None:
    """A constant-power pump has no head at the trickle through a closed link, so it reopens at 1 cfs."""
    if device.kind == LinkKind.PUMP and device.law == PumpLaw.CONSTANT_POWER:
        flow[device.link] = 1.0


@kernel
def give_setting(device: Record, setting: float, points: Array, flow: Array) -> None:
    if device.kind == LinkKind.PUMP:
        if setting > 0.0 and device.status <= Status.CLOSED:
            restart(device, flow)
            device.status = Status.OPEN
        elif setting == 0.0 and device.status > Status.CLOSED:
            device.status = Status.CLOSED
    elif device.kind == LinkKind.FCV:
        device.status = Status.ACTIVE
    elif device.setting == NO_SETTING and device.status <= Status.CLOSED:
        device.status = Status.OPEN
    device.setting = setting
    position_valve(device, points)


@kernel
def apply_controls(
    options: Record,
    state: Record,
    controls: Array,
    devices: Array,
    tanks: Array,
    points: Array,
    head: Array,
    flow: Array,
) -> None:
    """Time and tank-level controls, in order, so that the last one wins."""
    for control in controls:
        if control.condition == Condition.AT_TIME:
            holds = control.time == state.time
        elif control.condition == Condition.AT_CLOCKTIME:
            holds = control.time == (state.time + options.start_clocktime) % DAY
        else:
            tank = tanks[control.node - state.first_fixed]
            volume, limit = (
                volume_at(options, tank, points, head[tank.node]),
                volume_at(options, tank, points, control.head),
            )
            slack = abs(tank.inflow)  # a second's worth, since steps are whole seconds
            holds = volume <= limit + slack if control.condition == Condition.BELOW else volume >= limit - slack
        if not holds:
            continue
        device = devices[control.link]
        status = Status.CLOSED if device.status <= Status.CLOSED else Status.OPEN
        setting = control.setting if device.kind > LinkKind.PIPE else device.setting
        if keeps_regulating(device, setting):
            continue
        if status == Status.CLOSED and control.status == Status.OPEN:
            restart(device, flow)
        if status != control.status or setting != device.setting:
            device.status, device.setting, device.cause = control.status, setting, control.number + 1
            position_valve(device, points)


@kernel
def until_next_control(
    options: Record, state: Record, controls: Array, devices: Array, tanks: Array, points: Array, head: Array, step: int
) -> int:
    """Shorten the step to the first control that would change its link."""
    for control in controls:
        wait = 0
        if control.condition == Condition.AT_TIME:
            wait = control.time - state.time
        elif control.condition == Condition.AT_CLOCKTIME:
            now = (state.time + options.start_clocktime) % DAY
            wait = control.time - now + (DAY if control.time < now else 0)
        else:
            tank = tanks[control.node - state.first_fixed]
            rising = control.condition == Condition.ABOVE and head[tank.node] < control.head and tank.inflow > 0.0
            falling = control.condition == Condition.BELOW and head[tank.node] > control.head and tank.inflow < 0.0
            if rising or falling:
                wait = seconds_to_reach(tank, volume_at(options, tank, points, control.head))
        if 0 < wait < step and not keeps_regulating(devices[control.link], control.setting):
            device = devices[control.link]
            if device.status != control.status or (device.kind > LinkKind.PIPE and device.setting != control.setting):
                step, state.ender = wait, control.number
                state.ended_by = EndedBy.TIMES if control.condition >= Condition.AT_TIME else EndedBy.CONTROL
    return step
