"""The linear system of one Newton trial."""

from epagis_solver.codes import LinkKind, Status
from epagis_solver.hydraulics.pump import pump_tangent
from epagis_solver.hydraulics.system import Links, Nodes, Pipes, Strands, Watched
from epagis_solver.hydraulics.valve import regulates, valve_tangent
from epagis_solver.jit import Array, Record, inlined, kernel, vectorised
from epagis_solver.records import CLOSED_RESISTANCE, NO_SETTING
from epagis_solver.sparse.ldl import Matrix

_PENALTY = 1e8  # the conductance that ties a node to the head that its valve holds
_SOFT = 1.0


@vectorised
def linearise_strands(state: Record, links: Links, pipes: Pipes, load: Array, strands: Strands) -> None:
    """Add up the pipes of each strand in series."""
    first_inner, first_strand, first_device = state.first_inner, state.first_strand, state.first_device
    slope, intercept = strands.slope, strands.intercept
    last_slope, last_intercept = pipes.slope[first_strand:first_device], pipes.intercept[first_strand:first_device]
    for s in range(len(last_slope)):
        slope[s], intercept[s] = last_slope[s], last_intercept[s]
    inner_slope, inner_intercept = pipes.slope[first_inner:], pipes.intercept[first_inner:]
    carried = load[state.first_hanging + first_inner :]
    for k in range(len(links.strand)):
        s = links.strand[k]
        slope[s] += inner_slope[k]
        intercept[s] += inner_intercept[k] + inner_slope[k] * carried[k]
    for s in range(len(last_slope)):
        conductance = 1.0 / slope[s]
        strands.conductance[s], strands.free_flow[s] = conductance, -intercept[s] * conductance


@kernel
def soften(still_strands: Array, strands: Strands) -> None:
    """No flow passes these strands, so any conductance gives the same heads. Their own, 1e7, only adds rounding."""
    for s in still_strands:
        if strands.conductance[s] > _SOFT:
            strands.free_flow[s] *= _SOFT / strands.conductance[s]
            strands.conductance[s] = _SOFT


@inlined
def holds_pressure(device: Record) -> bool:
    return (
        device.status == Status.ACTIVE
        and (device.kind == LinkKind.PRV or device.kind == LinkKind.PSV)
        and device.setting != NO_SETTING
    )


@inlined
def device_tangent(options: Record, device: Record, pipes: Pipes, flow: float, points: Array) -> tuple[float, float]:
    if device.kind == LinkKind.PUMP:
        intercept, slope = pump_tangent(device, flow, points, options.least_slope)
    elif device.kind > LinkKind.PUMP:
        intercept, slope = valve_tangent(device, flow, points, options.least_slope)
    elif device.status <= Status.CLOSED:
        intercept, slope = 0.0, CLOSED_RESISTANCE
    else:
        intercept, slope = pipes.intercept[device.link], pipes.slope[device.link]
    return intercept + device.lift, slope


@kernel
def linearise_devices(
    options: Record, devices: Array, pipes: Pipes, flow: Array, points: Array, strands: Strands
) -> None:
    first = len(strands.start) - len(devices)
    conductance, free_flow = strands.conductance[first:], strands.free_flow[first:]
    for d in range(len(devices)):
        device = devices[d]
        if holds_pressure(device):
            conductance[d] = free_flow[d] = 0.0
        else:
            intercept, slope = device_tangent(options, device, pipes, flow[device.link], points)
            conductance[d] = 1.0 / slope
            free_flow[d] = -intercept * conductance[d]


@kernel
def assemble(first_fixed: int, strands: Strands, nodes: Nodes, matrix: Matrix) -> None:
    """Continuity at each core junction."""
    coupling, equations = matrix.coupling, matrix.equations
    for k in range(len(coupling)):
        coupling[k] = 0.0
    for node in range(len(equations)):
        equation = equations[node]
        equation.rhs, equation.passed, equation.diagonal, equation.ground = -nodes.load[node], 0.0, 0.0, 0.0
    for s in range(len(strands.start)):
        start, end = strands.start[s], strands.end[s]
        conductance, free_flow = strands.conductance[s], strands.free_flow[s]
        equations[start].rhs -= free_flow
        equations[end].rhs += free_flow
        if max(start, end) >= first_fixed:
            equations[min(start, end)].ground += conductance
            equations[min(start, end)].rhs += conductance * nodes.head[max(start, end)]
        elif start != end:
            coupling[strands.place[s]] += conductance
            equations[start].diagonal += conductance
            equations[end].diagonal += conductance


@kernel
def hold_pressures(
    watched: Watched, devices: Array, outlets: Array, nodes: Nodes, flow: Array, strands: Strands, matrix: Matrix
) -> None:
    """Pin the node of each active PRV and PSV, and give the valve the flow that balanced that node a trial ago."""
    equations, surplus = matrix.equations, nodes.surplus
    for d in watched.at_held_nodes:
        surplus[devices[d].start], surplus[devices[d].end] = -nodes.load[devices[d].start], -nodes.load[devices[d].end]
    for k in watched.outlets_at_held_nodes:
        surplus[outlets[k].node] -= outlets[k].flow
    for d in watched.at_held_nodes:
        if not regulates(devices[d]):
            surplus[devices[d].start] -= flow[devices[d].link]
            surplus[devices[d].end] += flow[devices[d].link]
    for d in watched.at_held_nodes:
        valve, strand = devices[d], len(strands.start) - len(devices) + d
        if valve.status != Status.ACTIVE or not regulates(valve):
            continue
        if valve.kind == LinkKind.FCV:
            surplus[valve.start] -= valve.setting
            surplus[valve.end] += valve.setting
            continue
        if valve.kind == LinkKind.PRV:
            held, through = valve.end, -surplus[valve.end]
            equations[valve.start].rhs -= max(through, 0.0)
        else:
            held, through = valve.start, surplus[valve.start]
            equations[valve.end].rhs += max(through, 0.0)
            equations[valve.end].diagonal += 1.0 / CLOSED_RESISTANCE
            matrix.coupling[strands.place[strand]] += 1.0 / CLOSED_RESISTANCE
        strands.free_flow[strand] = through
        equations[held].ground += _PENALTY
        equations[held].rhs += _PENALTY * (nodes.elevation[held] + valve.setting)
