"""Balance the network at one time.

Trials and status checks come in EPANET's order. A solution is only as exact as ACCURACY, so giving EPANET's numbers
means taking EPANET's steps.
"""

import math

import numpy as np

from epagis_solver.codes import Outcome, Status
from epagis_solver.compiling import Array, Record, kernel
from epagis_solver.hydraulics import equations, flows, status
from epagis_solver.hydraulics.outlet import add_outlets, move_outlet_flows, outlets_agree
from epagis_solver.hydraulics.pipe import linearise_pipes
from epagis_solver.hydraulics.system import Links, Pipes, System
from epagis_solver.hydraulics.valve import regulates
from epagis_solver.records import NONE
from epagis_solver.sparse import ldl

_DAMPING = 0.6
_CUT_OFF = 1e-6  # a smaller pivot means that a zone hangs by closed links


@kernel
def balance(system: System, errors: Array) -> int:
    """Solve for the present loads. `errors` receives each trial's relative flow change, as far as it has room.

    Gives RUNNING if there is a solution, even an unbalanced one: `state.trials` and `state.error` tell which.
    """
    options, state = system.options[0], system.state[0]
    nodes, links, pipes, strands, matrix = system.nodes, system.links, system.pipes, system.strands, system.matrix
    devices, outlets, head, flow = system.devices, system.outlets, nodes.head, links.flow
    watched, machines = system.watched, devices[state.first_machine - state.first_device :]
    branch_changes, branch_flows, branch_largest = flows.measure_change(
        flow[: state.first_inner], nodes.load[state.first_hanging :]
    )
    damping, next_check, spread = 1.0, options.check_frequency, False
    exact, soft = options.exact, len(watched.still_strands) > 0
    for device in devices:
        device.switches = 0
    state.trials = 1
    while state.trials <= options.trials + options.extra_trials and not state.interrupted:
        linearise_pipes(options, pipes, flow, state.first_inner, state.first_machine)
        equations.linearise_strands(state, links, pipes, nodes.load, strands)
        if soft:
            equations.soften(watched.still_strands, strands)
        equations.linearise_devices(options, devices, pipes, flow, system.points, strands)
        equations.assemble(state.first_fixed, strands, nodes, matrix)
        add_outlets(options, outlets, matrix.equations)
        equations.hold_pressures(watched, devices, outlets, nodes, flow, strands, matrix)
        state.singular_node = ldl.solve(matrix, head, exact, _CUT_OFF if soft else 0.0)
        if state.singular_node != NONE:
            if exact and not status.release_unfed_valve(machines, strands, system.scratch, state.singular_node):
                return Outcome.SINGULAR
            exact, soft = not soft, False
            continue
        exact = options.exact

        link_changes, link_flows, link_largest = flows.move_flows(
            state, links, strands, nodes, watched.constant_power, damping
        )
        outlet_changes, outlet_flows, outlet_largest = move_outlet_flows(outlets, head, damping)
        flows.sum_tank_inflows(state.first_fixed, watched.at_fixed_heads, devices, flow, system.tanks)
        changes, total = branch_changes + link_changes + outlet_changes, branch_flows + link_flows + outlet_flows
        largest = max(branch_largest, link_largest, outlet_largest)
        branch_changes = branch_largest = 0.0
        state.error = changes / total if total > options.accuracy else changes
        if not math.isfinite(state.error):
            return Outcome.DIVERGED
        if state.trials <= len(errors):
            errors[state.trials - 1] = state.error

        damped = options.damp_limit > 0.0 and state.error <= options.damp_limit
        damping = _DAMPING if damped else 1.0
        changed = (damped or options.damp_limit <= 0.0) and status.check_pressure_valves(
            options, watched.at_held_nodes, devices, nodes, flow
        )
        converged = state.error <= options.accuracy and not 0.0 < options.flow_change < largest
        spread = converged and options.head_error > 0.0
        if spread:
            flows.spread_heads(options, state, links, pipes, strands, nodes)
            flows.settle_branches(state, flow, nodes.load)
            converged = _head_error(options, state, links, pipes, devices, system.points, head) <= options.head_error
        converged = converged and outlets_agree(outlets, head)

        if converged and state.trials > options.trials:
            break
        if converged or (state.trials == next_check and state.trials <= options.max_check):
            changed |= status.check_links(options, state.first_fixed, devices, system.tanks, head, flow)
            next_check = state.trials + options.check_frequency
        if converged and not (
            status.check_pressure_controls(options, system.pressure_controls, devices, head) or changed
        ):
            break
        state.trials += 1

    if not spread:
        flows.spread_heads(options, state, links, pipes, strands, nodes)
        flows.settle_branches(state, flow, nodes.load)
    flows.total_outflows(outlets, system.tanks, nodes)
    return Outcome.RUNNING


@kernel
def _head_error(
    options: Record, state: Record, links: Links, pipes: Pipes, devices: Array, points: Array, head: Array
) -> float:
    """The largest gap between a link's law and the heads at its ends."""
    linearise_pipes(options, pipes, links.flow, np.int64(0), state.first_machine)
    worst = 0.0
    for k in range(len(links.flow)):
        if k < state.first_device:
            intercept, slope = pipes.intercept[k], pipes.slope[k]
        else:
            device = devices[k - state.first_device]
            if device.status <= Status.CLOSED or regulates(device):
                continue
            intercept, slope = equations.device_tangent(options, device, pipes, links.flow[k], points)
        worst = max(worst, abs(head[links.start[k]] - head[links.end[k]] - intercept - slope * links.flow[k]))
    return worst
