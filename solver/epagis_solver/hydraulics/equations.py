"""The linear system of one Newton trial."""

from epagis_solver.compiling import Array, Record, inlined, kernel, vectorised
from epagis_solver.hydraulics.pump import pump_tangent
from epagis_solver.hydraulics.system import Links, Nodes, Pipes, Strands
from epagis_solver.hydraulics.valve import regulates, valve_tangent
from epagis_solver.records import ACTIVE, CLOSED, CLOSED_RESISTANCE, FCV, NO_SETTING, PRV, PSV, PUMP
from epagis_solver.sparse.ldl import Matrix

_PENALTY = 1e8  # the conductance that ties a node to the head that its valve holds


@vectorised
def linearise_strands(state: Record, links: Links, pipes: Pipes, load: Array, strands: Strands) -> None:
    """Add up the pipes of each strand in series."""
    first_inner, first_strand, first_device = state.first_inner, state.first_strand, state.first_device
    # The sums are made in the arrays that will hold their reciprocals.
    slope, intercept = strands.conductance, strands.free_flow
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


@inlined
def holds_pressure(device: Record) -> bool:
    return device.status == ACTIVE and (device.kind == PRV or device.kind == PSV) and device.setting != NO_SETTING


@inlined
def device_tangent(options: Record, device: Record, pipes: Pipes, flow: float, points: Array) -> tuple[float, float]:
    if device.kind == PUMP:
        return pump_tangent(device, flow, points, options.least_slope)
    if device.kind > PUMP:
        return valve_tangent(device, flow, points, options.least_slope)
    if device.status <= CLOSED:
        return 0.0, CLOSED_RESISTANCE
    return pipes.intercept[device.link], pipes.slope[device.link]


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
    coupling, diagonal, ground, rhs = matrix.coupling, matrix.diagonal, matrix.ground, matrix.rhs
    for k in range(len(coupling)):
        coupling[k] = 0.0
    for node in range(len(rhs)):
        diagonal[node] = ground[node] = matrix.passed[node] = 0.0
        rhs[node] = -nodes.load[node]
    for s in range(len(strands.start)):
        start, end, conductance = strands.start[s], strands.end[s], strands.conductance[s]
        rhs[start] -= strands.free_flow[s]
        rhs[end] += strands.free_flow[s]
        if max(start, end) >= first_fixed:
            ground[min(start, end)] += conductance
            rhs[min(start, end)] += conductance * nodes.head[max(start, end)]
        elif start != end:
            coupling[strands.place[s]] += conductance
            diagonal[start] += conductance
            diagonal[end] += conductance


@kernel
def hold_pressures(devices: Array, outlets: Array, nodes: Nodes, flow: Array, strands: Strands, matrix: Matrix) -> None:
    """Pin the node of each active PRV and PSV, and give the valve the flow that balanced that node a trial ago."""
    surplus = nodes.outflow  # free until the solution is complete
    for node in range(len(matrix.rhs)):
        surplus[node] = -nodes.load[node]
    for outlet in outlets:
        surplus[outlet.node] -= outlet.flow
    for device in devices:
        if not regulates(device):
            surplus[device.start] -= flow[device.link]
            surplus[device.end] += flow[device.link]
    first = len(strands.start) - len(devices)
    for d in range(len(devices)):
        valve = devices[d]
        if valve.status != ACTIVE or not regulates(valve):
            continue
        if valve.kind == FCV:
            surplus[valve.start] -= valve.setting
            surplus[valve.end] += valve.setting
            continue
        if valve.kind == PRV:
            held, through = valve.end, -surplus[valve.end]
            matrix.rhs[valve.start] -= max(through, 0.0)
        else:
            held, through = valve.start, surplus[valve.start]
            matrix.rhs[valve.end] += max(through, 0.0)
            matrix.coupling[strands.place[first + d]] += 1.0 / CLOSED_RESISTANCE
            matrix.diagonal[valve.end] += 1.0 / CLOSED_RESISTANCE
        strands.free_flow[first + d] = through
        matrix.ground[held] += _PENALTY
        matrix.rhs[held] += _PENALTY * (nodes.elevation[held] + valve.setting)
