"""Pumps and valves that regulate themselves, and inlets that fill tanks from the top.

A regulator has one *position*: the square of a pump's speed, a valve's setting, or a float valve's opening. It is never
an unknown of the network's matrix. The network is balanced in the ordinary way at one position after another, and a
secant search drives each regulator's *error* to 0. An error is defined so that it grows with the position.

All regulators move together at first, which settles most steps in two or three solutions. Those that still disturb
each other after that take turns, so that each can bracket its answer.
"""

import math

from epagis_solver.codes import EndedBy, LinkKind, PumpLaw, RegulatorKind, Status
from epagis_solver.curves import interpolate
from epagis_solver.hydraulics import float_valve
from epagis_solver.hydraulics.controls import restart
from epagis_solver.hydraulics.pump import pump_tangent
from epagis_solver.hydraulics.system import Nodes
from epagis_solver.hydraulics.tank import volume_at
from epagis_solver.hydraulics.valve import is_in_service
from epagis_solver.jit import Array, Record, inlined, kernel
from epagis_solver.records import IDLE_SPEED, TINY

HEAD_TOLERANCE, FLOW_TOLERANCE = 0.005, 2e-4  # feet, and a share of the target
_OPENING_TOLERANCE = 1e-3
_ROUNDS_TOGETHER, _MOST_ROUNDS, _ROUNDS_EACH = 12, 100, 20
_MOST_CHANGE, _DOUBTFUL_CHANGE = 100.0, 4.0  # of a slope, from one solution to the next
_MOST_TRIALS_TO_SETTLE = 10
_WIDE = 10.0  # the ratio of the ends of a bracket
_ABOVE_THE_INLET = 3.0  # feet; a setting this far above a PRV's inlet pressure is sure to open it fully


@kernel
def begin_search(
    state: Record,
    regulators: Array,
    devices: Array,
    tanks: Array,
    factor: Array,
    head: Array,
    flow: Array,
    seconds: int,
    is_shown: bool,
) -> None:
    """Put each regulator at its first guess, for a step of so many `seconds`. `is_shown` is for `float_valve`."""
    state.rounds, state.turn, state.movers = 0, 0, 0
    for r in range(len(regulators)):
        regulator = regulators[r]
        device, kind = devices[regulator.link], regulator.kind
        regulator.goal = regulator.value * regulator.scale * factor[regulator.pattern]
        regulator.seconds, regulator.may_stop, regulator.restarts = seconds, True, 0
        regulator.slope, regulator.with_one_more = regulator.usual_slope, math.nan
        _forget(regulator)
        if kind == RegulatorKind.TOP_INLET:
            device.inlet = 1 if device.end == regulator.node else -1
            top = tanks[regulator.node - state.first_fixed].elevation + regulator.value
            device.lift = device.inlet * max(top - head[regulator.node], 0.0)
            continue
        if regulator.size == 0:
            continue
        if math.isnan(regulator.position):
            _start_from_devices(regulators[r : r + regulator.size], devices)
        if kind == RegulatorKind.TIMED_VALVE:
            regulator.position = regulator.goal
        elif kind == RegulatorKind.FLOAT_VALVE:
            float_valve.begin(regulator, tanks[regulator.node - state.first_fixed], head, is_shown)
        _put(regulators[r : r + regulator.size], devices, head, flow)


@kernel
def _start_from_devices(station: Array, devices: Array) -> None:
    """A model that resumes a run has the positions in its settings."""
    lead, position = station[0], 0.0
    for member in station:
        device = devices[member.link]
        position = max(position, device.setting**2 if device.kind == LinkKind.PUMP else device.setting)
        lead.running += device.setting > IDLE_SPEED
    lead.position = min(max(position, lead.least), lead.most)


@inlined
def _forget(regulator: Record) -> None:
    """What the search has learnt holds no longer, but for its slope."""
    regulator.low, regulator.high, regulator.earlier_position = -math.inf, math.inf, math.nan


@kernel
def _put(station: Array, devices: Array, head: Array, flow: Array) -> None:
    """Give a valve its setting, or the pumps of a station their speed. Those that are switched off stay so."""
    lead = station[0]
    lead.available, lead.running = 0, max(lead.running, 1)
    for member in station:
        device = devices[member.link]
        if not is_in_service(device.kind, device.setting):
            continue
        lead.available += 1
        if lead.kind == RegulatorKind.FLOAT_VALVE:
            float_valve.put(lead, device, head, flow)
        elif device.kind != LinkKind.PUMP:
            device.setting = lead.position
        elif lead.available > lead.running:
            device.status, device.setting = Status.CLOSED, IDLE_SPEED
        else:
            device.setting = math.sqrt(lead.position)
            if device.status == Status.CLOSED:
                device.status, flow[device.link] = Status.OPEN, device.setting * device.most_flow / 2
                restart(device, flow)
    lead.running = min(lead.running, lead.available)


@kernel
def flows_have_settled(state: Record, regulators: Array, devices: Array, flow: Array, trials: int) -> bool:
    """Call it at every trial. The network's accuracy may be too coarse for the search of a small regulator."""
    settled = True
    for regulator in regulators:
        if regulator.kind == RegulatorKind.TIMED_VALVE or regulator.kind == RegulatorKind.TOP_INLET:
            continue
        now = flow[devices[regulator.link].link]
        share = 10 * FLOW_TOLERANCE if regulator.kind == RegulatorKind.FOLLOWS_FLOW else 0.02
        settled &= abs(now - regulator.earlier_flow) <= share * abs(now) + 10 * TINY
        settled &= state.trials > 1 or regulator.kind != RegulatorKind.FOLLOWS_FLOW  # a PRV's flow is a trial behind
        regulator.earlier_flow = now
    return settled or state.trials >= min(_MOST_TRIALS_TO_SETTLE, trials)


@kernel
def search_on(
    options: Record,
    state: Record,
    regulators: Array,
    devices: Array,
    tanks: Array,
    points: Array,
    nodes: Nodes,
    flow: Array,
) -> bool:
    """Take in the latest solution. Says whether any regulator has moved, so that another is needed."""
    head, count = nodes.head, len(regulators)
    for r in range(count):
        regulator = regulators[r]
        regulator.is_content = True
        if regulator.available > 0:
            _measure(options, state, regulators[r : r + regulator.size], devices, tanks, points, nodes, flow)
    state.rounds += 1
    if state.rounds > _MOST_ROUNDS + _ROUNDS_EACH * count:
        return False

    first, movers, has_moved = state.turn, state.movers, False
    state.movers = 0
    for k in range(count):
        r = (first + k) % count
        regulator = regulators[r]
        station = regulators[r : r + regulator.size]
        others_moved = movers > regulator.has_moved
        regulator.has_moved = False
        if regulator.available == 0:
            continue
        _learn(regulator, others_moved)
        if has_moved and state.rounds > _ROUNDS_TOGETHER:
            continue
        if _restage(options, station, devices, points, head, flow):
            _forget(regulator)
        elif regulator.is_content or not _move(regulator, devices[regulator.link], nodes):
            continue
        _put(station, devices, head, flow)
        regulator.has_moved = has_moved = True
        state.turn, state.movers = r, state.movers + 1
    return has_moved


@kernel
def _measure(
    options: Record,
    state: Record,
    station: Array,
    devices: Array,
    tanks: Array,
    points: Array,
    nodes: Nodes,
    flow: Array,
) -> None:
    """Find the error. A regulator is content if that is small, or if it can go no further."""
    lead = station[0]
    device, node, tolerance = devices[lead.link], lead.node, HEAD_TOLERANCE
    if lead.kind == RegulatorKind.HOLDS_PRESSURE:
        wanted = nodes.elevation[node] + lead.goal
        lead.error = lead.sign * (nodes.head[node] - wanted)
        if state.first_fixed <= node < state.first_hanging:  # a tank answers only in time: aim at the end of the step
            tank = tanks[node - state.first_fixed]
            excess = tank.volume + tank.inflow * lead.seconds - volume_at(options, tank, points, wanted)
            lead.error = lead.sign * excess / float_valve.mean_area(tank)
    elif lead.kind == RegulatorKind.HOLDS_FLOW:
        lead.error, tolerance = _delivered(station, devices, flow) - lead.goal, FLOW_TOLERANCE * lead.goal
    elif lead.kind == RegulatorKind.FOLLOWS_FLOW:
        setting = interpolate(points[0], points[1], lead.curve, _delivered(station, devices, flow))
        lead.error = lead.position - lead.goal * setting
    elif lead.kind == RegulatorKind.FLOAT_VALVE:
        tank = tanks[node - state.first_fixed]
        volume = volume_at(options, tank, points, tank.elevation + lead.shut_level)
        volume -= volume_at(options, tank, points, tank.elevation + lead.open_level)
        float_valve.measure(lead, device, tank, max(volume, TINY), nodes.head)
        tolerance = _OPENING_TOLERANCE
    lead.is_at_most, lead.is_at_least = lead.position >= lead.most, lead.position <= lead.least
    if lead.kind == RegulatorKind.HOLDS_PRESSURE and device.kind == LinkKind.PRV:
        lead.is_at_most |= device.status > Status.CLOSED and device.status != Status.ACTIVE
        lead.is_at_least |= device.status <= Status.CLOSED
    lead.is_content = abs(lead.error) <= tolerance or (lead.is_at_least if lead.error > 0.0 else lead.is_at_most)
    lead.is_short = lead.error < -tolerance


@kernel
def _delivered(station: Array, devices: Array, flow: Array) -> float:
    total = 0.0
    for member in station:
        device = devices[member.link]
        total += flow[device.link] if device.status > Status.CLOSED else 0.0
    return total


@kernel
def _learn(regulator: Record, others_moved: bool) -> None:
    """Take the slope from the last two solutions, and narrow the bracket."""
    step = regulator.position - regulator.earlier_position
    if abs(step) > 0.0:
        slope, earlier = (regulator.error - regulator.earlier_error) / step, regulator.slope
        # Where nothing answers, the steps grow. A slope that another's move has bent is trusted less.
        change = _DOUBTFUL_CHANGE if others_moved or slope <= 0.0 else _MOST_CHANGE
        regulator.slope = max(min(max(slope, earlier / change), earlier * change), 1e-9)
        if regulator.slope == slope and abs(step) > 1e-5 * regulator.position:
            regulator.usual_slope = slope
    if others_moved:
        _forget(regulator)
    regulator.earlier_position, regulator.earlier_error = regulator.position, regulator.error
    if regulator.error < 0.0:
        regulator.low = regulator.position
    else:
        regulator.high = regulator.position


@kernel
def _move(regulator: Record, device: Record, nodes: Nodes) -> bool:
    """Choose the next position. Says no if the error jumps across 0, so that there is no answer."""
    low, high, start, most = regulator.low, regulator.high, regulator.position, regulator.most
    if high - low <= 1e-7 * abs(start) + 1e-12:  # a solution that was not quite balanced may have set one end
        regulator.restarts += 1
        if regulator.restarts > 2:
            return False
        _forget(regulator)
        low, high = -math.inf, math.inf
    if regulator.kind == RegulatorKind.HOLDS_PRESSURE and device.kind == LinkKind.PRV:
        floor = nodes.elevation[device.end]
        most = max(nodes.head[device.start] - floor + _ABOVE_THE_INLET, start + _ABOVE_THE_INLET)
        if device.status != Status.ACTIVE:  # its setting has no effect until it passes the outlet's pressure
            start = nodes.head[device.end] - floor
    if regulator.kind == RegulatorKind.FOLLOWS_FLOW:  # its answer is near the curve's value, however flat the error
        most = start + _MOST_CHANGE * abs(regulator.error)
    position = min(max(start - regulator.error / regulator.slope, regulator.least), most)
    if not low < position < high:
        position = (max(low, regulator.least) + min(high, most)) / 2
    if regulator.kind == RegulatorKind.FLOAT_VALVE and low >= 0.0 and _WIDE * low < high <= most:
        # An oversized valve does all its work when nearly shut, where a secant would only creep.
        position = min(position, math.sqrt(max(low, float_valve.LEAST_OPENING) * high))
    regulator.position = position
    return True


@kernel
def _restage(options: Record, station: Array, devices: Array, points: Array, head: Array, flow: Array) -> bool:
    """Start or stop a pump, so that the fewest run that can hold the target, or shorten a float valve's step."""
    lead = station[0]
    if not lead.is_content:
        return False
    if lead.kind == RegulatorKind.FLOAT_VALVE:
        return float_valve.shorten_step(lead)
    if lead.is_short and lead.running < lead.available:
        lead.running, lead.may_stop = lead.running + 1, False
        if not math.isnan(lead.with_one_more):
            lead.position = lead.with_one_more
        return True
    if lead.is_short or lead.running < 2 or not lead.may_stop:
        return False
    # Try one fewer if their curves allow it. The station's own pipes may not, and then it is started again.
    total, spare, seen = _delivered(station, devices, flow), False, 0
    for member in station:
        pump = devices[member.link]
        if pump.setting > IDLE_SPEED and seen < lead.running - 1:
            speed, pump.setting, seen = pump.setting, math.sqrt(lead.most), seen + 1
            share = max(total / (lead.running - 1), 1e-6)
            intercept, slope = pump_tangent(pump, share, points, options.least_slope)
            spare |= pump.status <= Status.CLOSED or -intercept - slope * share >= head[pump.end] - head[pump.start]
            spare |= pump.law == PumpLaw.CONSTANT_POWER
            pump.setting = speed
    if spare:
        lead.running, lead.with_one_more, lead.position = lead.running - 1, lead.position, lead.most
    return spare


@kernel
def resume_after_controls(regulators: Array, devices: Array, head: Array, flow: Array) -> None:
    """A control on a pressure has switched a link, which may be a regulator."""
    for r in range(len(regulators)):
        regulator = regulators[r]
        _forget(regulator)
        if regulator.size > 0:
            _put(regulators[r : r + regulator.size], devices, head, flow)


@kernel
def longest_step(state: Record, regulators: Array, seconds: int) -> int:
    """How long the solution holds for the float valves, up to so many seconds."""
    for r in range(len(regulators)):
        if regulators[r].kind == RegulatorKind.FLOAT_VALVE and regulators[r].available > 0:
            wait = float_valve.longest_step(regulators[r], seconds)
            if wait < seconds:
                seconds, state.ended_by, state.ender = wait, EndedBy.FLOAT_VALVE, r
    return seconds
