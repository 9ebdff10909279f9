"""New flows from new heads, and the flows and heads of the nodes that hang from the core."""

import numpy as np

from epagis_solver.codes import OutletKind, Status
from epagis_solver.hydraulics.pipe import linearise_pipes
from epagis_solver.hydraulics.system import Links, Movement, Nodes, Pipes, Strands
from epagis_solver.jit import Array, Record, inlined, kernel, vectorised

_ROUNDING = 1e-10  # cfs


@kernel
def gather_loads(first_hanging: int, links: Links, outlets: Array, nodes: Nodes) -> None:
    """Pass each hanging node's fixed demand up toward the core."""
    load = nodes.load
    for node in range(len(load)):
        load[node] = nodes.demand[node]
    for outlet in outlets:
        if outlet.kind == OutletKind.PRESSURE_DEMAND:
            outlet.reference = nodes.demand[outlet.node]
            load[outlet.node] = min(outlet.reference, 0.0)
    carried = load[first_hanging:]
    for k in range(len(carried)):
        load[links.start[k]] += carried[k]


@inlined
def _larger(largest: int, size: float) -> int:
    """A running maximum kept as a float's bits, which sort like the float; loops on integers are vectorised."""
    return max(largest, int(np.float64(size).view(np.int64)))


@vectorised
def measure_change(old: Array, new: Array) -> Movement:
    changes, flows, largest = 0.0, 0.0, 0
    for k in range(len(old)):
        change = abs(new[k] - old[k])
        changes, flows, largest = changes + change, flows + abs(new[k]), _larger(largest, change)
    return Movement(changes, flows, np.int64(largest).view(np.float64))


@vectorised
def move_flows(
    state: Record, links: Links, strands: Strands, nodes: Nodes, constant_power: Array, damping: float, spare: Array
) -> Movement:
    """Take the Newton step in every link but the branches. `spare` has room for a number for each inner pipe."""
    head, wanted = nodes.head, strands.flow
    for s in range(len(wanted)):
        wanted[s] = strands.free_flow[s] + strands.conductance[s] * (head[strands.start[s]] - head[strands.end[s]])
    # A constant-power pump halves its flow rather than reverse it. Against a dead end the new flow is 0 but for
    # rounding, whose sign decides in EPANET. Here it is halved once and then stops, which is what EPANET mostly does.
    least = _ROUNDING if state.trials == 1 else -_ROUNDING
    for pump in constant_power:
        flow, s = links.flow[state.first_device + pump], state.first_device + pump - state.first_strand
        if flow + damping * (wanted[s] - flow) < least:
            wanted[s] = flow - 0.5 * flow / damping

    changes, flows, largest = 0.0, 0.0, 0
    inner, carried = links.flow[state.first_inner :], nodes.load[state.first_hanging + state.first_inner :]
    for k in range(len(links.strand)):  # apart from the sums, which can then run on vector registers
        spare[k] = wanted[links.strand[k]]
    for k in range(len(links.strand)):
        change = damping * (carried[k] + spare[k] - inner[k])
        inner[k] += change
        changes, flows, largest = changes + abs(change), flows + abs(inner[k]), _larger(largest, abs(change))
    last = links.flow[state.first_strand :]
    for s in range(len(last)):
        change = damping * (wanted[s] - last[s])
        last[s] += change
        changes, flows, largest = changes + abs(change), flows + abs(last[s]), _larger(largest, abs(change))
    return Movement(changes, flows, np.int64(largest).view(np.float64))


@kernel
def sum_tank_inflows(first_fixed: int, at_fixed_heads: Array, devices: Array, flow: Array, tanks: Array) -> None:
    for tank in tanks:
        tank.inflow = 0.0
    for d in at_fixed_heads:
        device = devices[d]
        if device.start >= first_fixed and device.status > Status.CLOSED:
            tanks[device.start - first_fixed].inflow -= flow[device.link]
        if device.end >= first_fixed and device.status > Status.CLOSED:
            tanks[device.end - first_fixed].inflow += flow[device.link]


@kernel
def solve_hanging_nodes(
    options: Record, state: Record, links: Links, pipes: Pipes, strands: Strands, nodes: Nodes
) -> None:
    """Their heads and the flows in branches, as the latest trial would have found them with every node in the matrix.

    A branch reaches its flow in the first trial. So it is linearised at its old flow if that was the only trial,
    and otherwise at the new one.
    """
    head, hanging, carried = nodes.head, nodes.head[state.first_hanging :], nodes.load[state.first_hanging :]
    branch_count = state.first_inner
    if min(state.trials, options.trials + options.extra_trials) > 1:
        _settle_branches(state, links.flow, nodes.load)
    linearise_pipes(options, pipes, links.flow, np.int64(0), branch_count)
    for back in range(len(links.strand)):
        inner = np.uint64(len(links.strand) - 1 - back)
        k = inner + np.uint64(branch_count)
        flow = carried[k] + strands.flow[links.strand[inner]]
        hanging[k] = head[links.start[k]] - (pipes.intercept[k] + pipes.slope[k] * flow)
    for back in range(branch_count):
        k = np.uint64(branch_count - 1 - back)
        hanging[k] = head[links.start[k]] - (pipes.intercept[k] + pipes.slope[k] * carried[k])
    _settle_branches(state, links.flow, nodes.load)


@kernel
def _settle_branches(state: Record, flow: Array, load: Array) -> None:
    carried = load[state.first_hanging :]
    for k in range(state.first_inner):
        flow[k] = carried[k]


@kernel
def total_outflows(outlets: Array, tanks: Array, nodes: Nodes) -> None:
    for node in range(len(nodes.outflow)):
        nodes.outflow[node] = nodes.demand[node]
    for outlet in outlets:
        if outlet.reference > 0.0:
            nodes.outflow[outlet.node] += outlet.flow - (
                outlet.reference if outlet.kind == OutletKind.PRESSURE_DEMAND else 0.0
            )
    for tank in tanks:
        nodes.outflow[tank.node] = tank.inflow
