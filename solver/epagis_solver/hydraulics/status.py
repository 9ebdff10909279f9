"""The checks that open and close links between trials. Each says whether it changed anything."""

from epagis_solver.codes import Condition, LinkKind, Status
from epagis_solver.hydraulics.pump import pump_status
from epagis_solver.hydraulics.system import Nodes, Strands
from epagis_solver.hydraulics.tank import refuses
from epagis_solver.hydraulics.valve import check_valve_status, fcv_status, keeps_regulating, prv_status, psv_status
from epagis_solver.jit import Array, Record, kernel
from epagis_solver.parts import join, root_of
from epagis_solver.records import (
    NO_SETTING,
)


@kernel
def check_pressure_valves(options: Record, at_held_nodes: Array, devices: Array, nodes: Nodes, flow: Array) -> bool:
    changed = False
    for d in at_held_nodes:
        valve = devices[d]
        if (valve.kind != LinkKind.PRV and valve.kind != LinkKind.PSV) or valve.setting == NO_SETTING:
            continue
        before, upstream, downstream = valve.status, nodes.head[valve.start], nodes.head[valve.end]
        if valve.kind == LinkKind.PRV:
            target = nodes.elevation[valve.end] + valve.setting
            valve.status = prv_status(valve, flow[valve.link], upstream, downstream, target, options)
        else:
            target = nodes.elevation[valve.start] + valve.setting
            valve.status = psv_status(valve, flow[valve.link], upstream, downstream, target, options)
        valve.switches += valve.status != before
        changed |= valve.status != before
    return changed


@kernel
def check_links(options: Record, first_fixed: int, devices: Array, tanks: Array, head: Array, flows: Array) -> bool:
    """Check valves, pumps, flow control valves, and links to full or empty tanks."""
    changed = False
    for device in devices:
        flow, drop = flows[device.link], head[device.start] - head[device.end] - device.lift
        status = Status.OPEN if device.status <= Status.HELD_CLOSED else device.status
        if device.kind == LinkKind.CHECK_VALVE:
            status = check_valve_status(status, flow, drop, options)
        elif device.kind == LinkKind.PUMP and status >= Status.OPEN and device.setting > 0.0:
            status = pump_status(device, flow, -drop, options.head_tolerance)
        elif device.kind == LinkKind.FCV and device.setting != NO_SETTING:
            status = fcv_status(device, flow, drop, options)
        if device.inlet != 0 and device.kind != LinkKind.PUMP and status > Status.CLOSED:
            passing = Status.OPEN if device.status > Status.HELD_CLOSED else Status.CLOSED
            if check_valve_status(passing, device.inlet * flow, device.inlet * drop, options) == Status.CLOSED:
                status = Status.HELD_CLOSED
        for node, inflow in ((device.start, -flow), (device.end, flow)):
            if (
                node >= first_fixed
                and status > Status.CLOSED
                and refuses(tanks[node - first_fixed], head[node], inflow)
            ):
                status = Status.HELD_CLOSED
        device.switches += status != device.status
        changed |= status != device.status
        device.status = status
    return changed


@kernel
def check_pressure_controls(options: Record, controls: Array, devices: Array, head: Array) -> bool:
    changed = False
    for control in controls:
        excess = head[control.node] - control.head
        if (excess if control.condition == Condition.BELOW else -excess) > options.head_tolerance:
            continue
        device = devices[control.link]
        if keeps_regulating(device, control.setting):
            continue
        by_status = device.kind == LinkKind.PIPE or device.setting == NO_SETTING
        if (by_status and device.status != control.status) or (
            device.kind != LinkKind.PIPE and device.setting != control.setting
        ):
            device.status, device.cause, changed = control.status, control.number + 1, True
            device.switches += 1
            if device.kind != LinkKind.PIPE:
                device.setting = control.setting
    return changed


@kernel
def release_unfed_valve(machines: Array, strands: Strands, leader: Array, node: int) -> bool:
    """An active PRV cuts the matrix in two. Where that leaves `node` with no fixed head, the valve cannot regulate."""
    for k in range(len(leader)):
        leader[k] = k
    for s in range(len(strands.start)):
        if strands.conductance[s] > 0.0:
            join(leader, strands.start[s], strands.end[s])
    for valve in machines:
        if (
            valve.kind == LinkKind.PRV
            and valve.status == Status.ACTIVE
            and root_of(leader, valve.start) == root_of(leader, node)
        ):
            valve.status = Status.PRESSURE_NOT_MET
            return True
    return False
