"""Balance the network at one time.

Trials and status checks come in EPANET's order. A solution is only as exact as ACCURACY, so giving EPANET's numbers
means taking EPANET's steps.
"""

import math

import numpy as np

from epagis_solver.codes import Code, Outcome, Status
from epagis_solver.hydraulics import equations, flows, status
from epagis_solver.hydraulics.outlet import add_outlets, move_outlet_flows, outlets_agree
from epagis_solver.hydraulics.pipe import linearise_pipes
from epagis_solver.hydraulics.regulators import flows_have_settled
from epagis_solver.hydraulics.system import Links, Movement, Pipes, System
from epagis_solver.hydraulics.valve import regulates
from epagis_solver.jit import Array, Record, inlined_strictly, kernel
from epagis_solver.records import NONE
from epagis_solver.sparse import ldl

_DAMPING = 0.6
_CUT_OFF = 1e-6  # a smaller pivot means that a zone hangs by closed links


class Elimination(Code):
    """How a trial's matrix is solved. When one way finds no pivot, the trial is made again in the next."""

    SOFTENED = 0  # dead ends with no demand get a small conductance, which keeps their rounding out of the answer
    AS_EPANET = 1  # with EPANET's rounding
    EXACT = 2  # nothing is subtracted; see `sparse.ldl`


class Solved(Code):
    """Which heads and flows belong to the latest trial."""

    CORE = 0  # trials work on the skeleton alone
    WHOLE_NETWORK = 1


@kernel
def balance(system: System, errors: Array) -> int:
    """Solve for the present loads. `errors` receives each trial's relative flow change, as far as it has room.

    Gives RUNNING if there is a solution, even an unbalanced one: `state.trials` and `state.error` tell which.
    """
    options, state, watched = system.options[0], system.state[0], system.watched
    nodes, links, pipes, strands, matrix = system.nodes, system.links, system.pipes, system.strands, system.matrix
    devices, outlets, head, flow = system.devices, system.outlets, nodes.head, links.flow
    machines = devices[state.first_machine - state.first_device :]
    spare = system.scratch.view(np.float64)
    for device in devices:
        device.switches = 0

    # A branch carries the demands beyond it, so it reaches its flow in the first trial and then moves no more.
    in_branches = flows.measure_change(flow[: state.first_inner], nodes.load[state.first_hanging :])
    elimination, solved = _first_elimination(options, watched.still_strands), Solved.CORE
    damping, next_link_check = 1.0, options.check_frequency
    state.trials = 1
    while state.trials <= options.trials + options.extra_trials and not state.interrupted:
        # Replace each law by its tangent, and solve for the heads.
        linearise_pipes(options, pipes, flow, state.first_inner, state.first_machine)
        equations.linearise_strands(state, links, pipes, nodes.load, strands)
        if elimination == Elimination.SOFTENED:
            equations.soften(watched.still_strands, strands)
        equations.linearise_devices(options, devices, pipes, flow, system.points, strands)
        equations.assemble(state.first_fixed, strands, nodes, matrix)
        add_outlets(options, outlets, matrix.equations)
        equations.hold_pressures(watched, devices, outlets, nodes, flow, strands, matrix)
        least_pivot = _CUT_OFF if elimination == Elimination.SOFTENED else 0.0
        state.singular_node = ldl.solve(matrix, head, elimination == Elimination.EXACT, least_pivot)
        if state.singular_node != NONE:
            if elimination != Elimination.EXACT:
                elimination += 1
            elif not status.release_unfed_valve(machines, strands, system.scratch, state.singular_node):
                return Outcome.SINGULAR
            continue
        if elimination == Elimination.EXACT and not options.exact:
            elimination = Elimination.AS_EPANET

        # Move the flows to suit the heads, and measure how far they moved.
        in_links = flows.move_flows(state, links, strands, nodes, watched.constant_power, damping, spare)
        in_outlets = move_outlet_flows(outlets, head, damping)
        flows.sum_tank_inflows(state.first_fixed, watched.at_fixed_heads, devices, flow, system.tanks)
        state.error, largest_change = _flow_error(options, in_branches, in_links, in_outlets)
        in_branches, solved = Movement(0.0, in_branches.flows, 0.0), Solved.CORE
        if not math.isfinite(state.error):
            return Outcome.DIVERGED
        if state.trials <= len(errors):
            errors[state.trials - 1] = state.error

        # With a DAMPLIMIT, pressure valves wait until the error is within it, and from then on steps are damped.
        is_damped = options.damp_limit > 0.0 and state.error <= options.damp_limit
        damping, switched = _DAMPING if is_damped else 1.0, False
        if is_damped or options.damp_limit <= 0.0:
            switched = status.check_pressure_valves(options, watched.at_held_nodes, devices, nodes, flow)

        converged = state.error <= options.accuracy and not 0.0 < options.flow_change < largest_change
        if converged and options.head_error > 0.0:
            flows.solve_hanging_nodes(options, state, links, pipes, strands, nodes)
            solved = Solved.WHOLE_NETWORK
            converged = _head_error(options, state, links, pipes, devices, system.points, head) <= options.head_error
        converged = converged and outlets_agree(outlets, head)
        if len(system.regulators) > 0:
            converged &= flows_have_settled(state, system.regulators, devices, flow, options.trials // 2)

        # The other links are checked at intervals and at convergence, but not in the extra trials.
        if converged and state.trials > options.trials:
            break
        if converged or (state.trials == next_link_check and state.trials <= options.max_check):
            switched |= status.check_links(options, state.first_fixed, devices, system.tanks, head, flow)
            next_link_check = state.trials + options.check_frequency
        if converged:
            if len(system.regulators) == 0:  # or else they wait for the end of the regulators' search
                switched |= status.check_pressure_controls(options, system.pressure_controls, devices, head)
            if not switched:
                break
        state.trials += 1

    if solved == Solved.CORE:
        flows.solve_hanging_nodes(options, state, links, pipes, strands, nodes)
    flows.total_outflows(outlets, system.tanks, nodes)
    return Outcome.RUNNING


@inlined_strictly
def _first_elimination(options: Record, still_strands: Array) -> int:
    if options.exact:
        return Elimination.EXACT
    return Elimination.SOFTENED if len(still_strands) > 0 else Elimination.AS_EPANET


@inlined_strictly
def _flow_error(options: Record, branches: Movement, links: Movement, outlets: Movement) -> tuple[float, float]:
    """The sum of the changes over the sum of the flows, unless hardly anything flows; and the largest change."""
    changes, total = branches.changes + links.changes + outlets.changes, branches.flows + links.flows + outlets.flows
    largest = max(branches.largest, links.largest, outlets.largest)
    return changes / total if total > options.accuracy else changes, largest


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
