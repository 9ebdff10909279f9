"""Balance the cases of a block, each at its own time.

The method and the status checks are those of `hydraulics.balance`. A lane that has balanced is left as it is while
the others go on, so its answer does not depend on them. Cases start from the model's own solution, where one trial
can pass the test on the sum of flows while a single main is still far off. So each strand's head is tested too.
"""

import math
from typing import Any

from epagis_solver.batch import matrix, outlets, pipes
from epagis_solver.batch.block import CONVERGED, RUNNING, SEEKING, Block, LaneNodes, MatrixLanes, NodeLanes, StrandLanes
from epagis_solver.batch.plan import Plan, Strands
from epagis_solver.batch.vectors import LANES, Vector, at_least, double, in_any, load, single, store, where
from epagis_solver.codes import LinkKind, Outcome, Status
from epagis_solver.hydraulics import status
from epagis_solver.hydraulics.equations import holds_pressure
from epagis_solver.hydraulics.flows import sum_tank_inflows
from epagis_solver.hydraulics.pump import pump_tangent
from epagis_solver.hydraulics.valve import valve_tangent
from epagis_solver.jit import Array, Record, expanded, inlined, kernel
from epagis_solver.records import CLOSED_RESISTANCE, TINY

_HEAD_PER_ACCURACY = 10.0  # feet; a strand's head is then off by less than half of this times the accuracy
_PENALTY = 1e8  # the conductance that ties a node to the head that its valve holds
_ROUNDING = 1e-10  # cfs
_ROUGH_TRIALS = 2


@kernel
def balance(plan: Plan, block: Block, roughly: bool) -> None:
    """Solve the running lanes for their present loads. One that fails stops running, and its outcome says why.

    `roughly` stops after a few trials, balanced or not. That gives a good guess, and no answer.
    """
    options, state, masks, nodes, strands = plan.options[0], plan.state[0], block.masks, block.nodes, block.strands
    store(masks, SEEKING, load(masks, RUNNING))
    for progress in block.progress:
        progress.next_check = options.check_frequency
    for s in range(state.first_machine - state.first_strand, len(strands.flow)):
        store(strands.slope, s, 0.0)
    _sum_surpluses(plan, block)
    trial = 0
    while in_any(load(masks, SEEKING)) and not (roughly and trial == _ROUGH_TRIALS):
        trial += 1
        pipes.linearise_strands(options, state, plan.pipes, block.pipes, nodes, strands)
        _linearise_devices(options, block.devices, plan.points, masks, strands)
        matrix.assemble(state.first_fixed, plan.strands, strands, nodes, block.matrix)
        outlets.add_outlets(options, plan.outlets, block.outlets, block.matrix)
        for lane in range(LANES):
            for d in plan.pressure_valves:
                if holds_pressure(block.devices[lane, d]):
                    valve, elevation = block.devices[lane, d], plan.nodes.elevation
                    _hold_pressure(valve, lane, elevation, plan.strands, nodes, strands, block.matrix)
        matrix.solve(plan.matrix, block.matrix, nodes.head, masks, SEEKING)

        for lane in range(LANES):
            for d in plan.watched.constant_power:
                _keep_forwards(block.devices[lane, d], lane, trial, nodes.head, strands)
        link_changes, link_flows, link_largest, head_error = _move_flows(plan.strands, strands, nodes.head, masks)
        changes, flows, largest = outlets.move_outlet_flows(plan.outlets, block.outlets, nodes.head, masks)
        changes, flows = changes + double(link_changes), flows + double(link_flows)
        error = where(flows > options.accuracy, changes / flows, changes)
        tolerance = min(_HEAD_PER_ACCURACY * options.accuracy, options.head_error or math.inf)
        converged = (error <= options.accuracy) & (head_error <= tolerance)
        converged = converged & (at_least(largest, double(link_largest)) <= (options.flow_change or math.inf))
        if in_any(converged):
            converged = converged & outlets.outlets_agree(options, plan.outlets, block.outlets, nodes.head)
        store(masks, CONVERGED, converged)
        store(block.spare, 0, error)
        _sum_surpluses(plan, block)
        for lane in range(LANES):
            if masks[SEEKING, lane]:
                masks[SEEKING, lane] = not _is_settled(plan, block, lane, trial)
            if masks[SEEKING, lane] and (trial >= options.trials or not math.isfinite(block.spare[0, lane])):
                masks[SEEKING, lane] = masks[RUNNING, lane] = False
                block.states[lane].outcome = Outcome.UNBALANCED


@expanded
def _is_settled(plan: Plan, block: Block, lane: int, trial: int) -> bool:
    """Check a lane's statuses. It is settled if it has converged and none has changed."""
    options, first_fixed, progress = plan.options[0], plan.state[0].first_fixed, block.progress[lane]
    devices, tanks, converged = block.devices[lane], block.tanks[lane], block.masks[CONVERGED, lane]
    head, flow = block.nodes.head[:, lane], block.strands.flow[:, lane]
    for d in plan.pressure_valves:
        if holds_pressure(devices[d]):  # its flow is the one that balanced its node a trial ago
            lag = block.nodes.surplus[devices[d].end if devices[d].kind == LinkKind.PRV else devices[d].start, lane]
            converged &= abs(lag) <= options.accuracy * abs(flow[devices[d].link]) + options.flow_tolerance
    nodes: Any = LaneNodes(plan.nodes.elevation, head, block.nodes.outflow[:, lane])
    changed = status.check_pressure_valves(options, plan.pressure_valves, devices, nodes, flow)
    if converged or (trial == progress.next_check and trial <= options.max_check):
        sum_tank_inflows(first_fixed, plan.watched.at_fixed_heads, devices, flow, tanks)
        changed |= status.check_links(options, first_fixed, devices, tanks, head, flow)
        progress.next_check = trial + options.check_frequency
    return converged and not (status.check_pressure_controls(options, plan.pressure_controls, devices, head) or changed)


@kernel
def _linearise_devices(options: Record, devices: Array, points: Array, masks: Array, strands: StrandLanes) -> None:
    """Closed pipes, pumps and valves. `strands.slope` is left at 0 for those whose law is a straight line."""
    for lane in range(LANES):
        if not masks[SEEKING, lane]:
            continue
        for device in devices[lane]:
            if device.kind <= LinkKind.PIPE and device.status > Status.CLOSED:
                continue
            s, flow = device.link, strands.flow[device.link, lane]
            if device.kind <= LinkKind.PIPE:
                intercept, slope = 0.0, CLOSED_RESISTANCE
            elif device.kind == LinkKind.PUMP:
                intercept, slope = pump_tangent(device, flow, points, options.least_slope)
            elif holds_pressure(device):
                intercept, slope = 0.0, math.inf
            else:
                intercept, slope = valve_tangent(device, flow, points, options.least_slope)
            strands.conductance[s, lane], strands.free_flow[s, lane] = 1.0 / slope, -intercept / slope
            strands.slope[s, lane] = slope if TINY < slope < CLOSED_RESISTANCE else 0.0
            strands.size[s, lane] = abs(flow) + pipes.LEAST_FLOW


@expanded
def _sum_surpluses(plan: Plan, block: Block) -> None:
    """Only devices meet at a node that a valve holds."""
    surplus, devices, held = block.nodes.surplus, plan.devices, plan.watched.at_held_nodes
    for d in held:
        store(surplus, devices[d].start, -load(block.nodes.load, devices[d].start))
        store(surplus, devices[d].end, -load(block.nodes.load, devices[d].end))
    for k in plan.watched.outlets_at_held_nodes:
        matrix.add(surplus, plan.outlets[k].node, -load(block.outlets.flow, k))
    for d in held:
        matrix.add(surplus, devices[d].start, -load(block.strands.flow, devices[d].link))
        matrix.add(surplus, devices[d].end, load(block.strands.flow, devices[d].link))


@inlined
def _hold_pressure(
    valve: Record,
    lane: int,
    elevation: Array,
    plan: Strands,
    nodes: NodeLanes,
    strands: StrandLanes,
    equations: MatrixLanes,
) -> None:
    """Pin the node of an active PRV or PSV, and give the valve the flow that balanced that node a trial ago."""
    flow = strands.flow[valve.link, lane]
    if valve.kind == LinkKind.PRV:
        held, through = valve.end, flow - nodes.surplus[valve.end, lane]
        equations.rhs[valve.start, lane] -= max(through, 0.0)
    else:
        held, through = valve.start, flow + nodes.surplus[valve.start, lane]
        equations.rhs[valve.end, lane] += max(through, 0.0)
        equations.coupling[plan.place[valve.link], lane] += 1.0 / CLOSED_RESISTANCE
    strands.free_flow[valve.link, lane] = through
    equations.ground[held, lane] += _PENALTY
    equations.rhs[held, lane] += _PENALTY * (elevation[held] + valve.setting)


@inlined
def _keep_forwards(pump: Record, lane: int, trial: int, head: Array, strands: StrandLanes) -> None:
    """A constant-power pump halves its flow rather than reverse it."""
    s, drop = pump.link, head[pump.start, lane] - head[pump.end, lane]
    if strands.free_flow[s, lane] + strands.conductance[s, lane] * drop < (_ROUNDING if trial == 1 else -_ROUNDING):
        strands.free_flow[s, lane], strands.conductance[s, lane] = 0.5 * strands.flow[s, lane], 0.0


@inlined
def _move_flows(
    plan: Strands, strands: StrandLanes, head: Array, masks: Array
) -> tuple[Vector, Vector, Vector, Vector]:
    """Take the Newton step.

    Gives the sum of the links' changes, the sum of their flows, the largest change, and a bound on the head by which
    a strand's tangent has left its law.
    """
    seeking = load(masks, SEEKING)
    changes = flows = largest = head_error = single(0.0)
    for s in range(len(plan.start)):
        drop, flow = load(head, plan.start[s]) - load(head, plan.end[s]), load(strands.flow, s)
        wanted = load(strands.free_flow, s) + load(strands.conductance, s) * drop
        store(strands.flow, s, where(seeking, wanted, flow))
        change, size = abs(single(wanted - flow)), load(strands.size, s)
        in_all_links = change * plan.link_count[s]
        changes, flows, largest = changes + in_all_links, flows + size, at_least(largest, change)
        head_error = at_least(head_error, load(strands.slope, s) * change * in_all_links / size)
    return changes, flows, largest, head_error
