"""From one hydraulic solution to the next."""

from typing import NamedTuple

import numpy as np

from epagis_solver.codes import EndedBy, Outcome, OutletKind, Status
from epagis_solver.hydraulics import controls, energy, regulators, rules
from epagis_solver.hydraulics.alerts import Alerts, raise_alerts, watch_emitters, watch_regulators
from epagis_solver.hydraulics.balance import balance
from epagis_solver.hydraulics.events import log_changes
from epagis_solver.hydraulics.flows import gather_loads
from epagis_solver.hydraulics.ledger import enter_flows
from epagis_solver.hydraulics.status import check_pressure_controls
from epagis_solver.hydraulics.system import Nodes, Numbering, Schedule, System
from epagis_solver.hydraulics.tank import fill_tanks, seconds_to_reach
from epagis_solver.hydraulics.valve import position_valve
from epagis_solver.jit import Array, Record, entry, expanded, inlined, kernel
from epagis_solver.patterns import select_period
from epagis_solver.records import NONE, record

_MOST_SWITCHES = 10  # by controls on pressures, each of which sends the regulators searching again

# One hydraulic solution, and the `length` of time for which it holds. See `EndedBy` for the last two.
STEP = record(time=int, length=int, trials=int, error=float, reported=bool, ended_by="i1", ender="i4")


class Rows(NamedTuple):
    """Solutions in the model's numbering and in single precision, as EPANET keeps them."""

    head: Array
    outflow: Array
    flow: Array
    status: Array  # these two are by device
    setting: Array


class Output(NamedTuple):
    """Where one call of `advance` leaves its work."""

    steps: Array
    reports: Rows  # one row for each report time
    solutions: Rows  # one row for each step, or no rows if they are not wanted
    events: Array
    errors: Array  # of the trials of one solution
    ledger: Array  # one row, kept up only for the status report


@entry
def advance(
    system: System, schedule: Schedule, numbering: Numbering, alerts: Alerts, meters: Array, output: Output, until: int
) -> tuple[int, int]:
    """Solve until `output` is full, the run ends, or the solution that holds at time `until` is in the system.

    Gives the numbers of steps and of reports written.
    """
    options, state, devices, tanks = system.options[0], system.state[0], system.devices, system.tanks
    nodes, flow, points = system.nodes, system.links.flow, system.points
    machines = devices[state.first_machine - state.first_device :]
    factor = schedule.patterns.factor
    step_count = report_count = state.event_count = 0
    room_for_events = len(output.events) - len(devices) - len(tanks) - len(output.errors)
    while state.outcome == Outcome.RUNNING and step_count < len(output.steps) and not state.interrupted:
        if state.time == 0:
            for valve in machines:
                position_valve(valve, points)
        period = (state.time + options.pattern_start) // options.pattern_step
        if period != state.pattern_period:
            state.pattern_period = period
            select_period(schedule.patterns, period)
            state.system_demand = controls.set_demands(factor, schedule.extra_demands, nodes)
            gather_loads(state.first_hanging, system.links, system.outlets, nodes)
        for outlet in system.outlets:
            if outlet.kind == OutletKind.PRESSURE_DEMAND:
                outlet.flow = max(outlet.reference, 0.0)
        controls.follow_patterns(factor, tanks, machines, points, nodes.head, flow)
        controls.apply_controls(options, state, schedule.controls, devices, tanks, points, nodes.head, flow)

        is_shown = state.time % options.report_step == 0 or state.time >= min(
            state.next_report, options.duration, until
        )
        state.outcome = _regulate_and_balance(system, factor, output.errors, is_shown)
        if state.outcome != Outcome.RUNNING:
            break
        raise_alerts(options, state.time, alerts, devices, len(tanks), nodes, flow)
        watch_emitters(options, state.time, alerts, system.outlets, nodes.head)
        watch_regulators(state, alerts, system.regulators, devices, tanks)
        if options.log_detail > 0:
            log_changes(state, devices, tanks, nodes.head, output.errors, output.events)
        step = output.steps[step_count]
        step.time, step.length, step.trials, step.error = state.time, 0, state.trials, state.error
        step.reported = state.next_report <= state.time <= options.duration
        if step.reported:
            _write_row(numbering, nodes, flow, devices, output.reports, report_count)
            state.next_report += options.report_step
            report_count += 1
        if len(output.solutions.flow) > 0:
            _write_row(numbering, nodes, flow, devices, output.solutions, step_count)
        step_count += 1

        energy.measure_power(options, meters, devices, points, nodes.head, flow)
        state.ended_by = EndedBy.TIMES
        if options.stop_unbalanced and state.trials > options.trials and state.error > options.accuracy:
            state.outcome = Outcome.UNBALANCED
        elif state.time >= min(options.duration, until):
            state.outcome = Outcome.FINISHED
        else:
            planned = min(_planned_step(options, state), until - state.time)
            stop = state.time + regulators.longest_step(state, system.regulators, planned)
            step.length = pass_time(options, state, schedule, devices, tanks, points, nodes, flow, stop)
        step.ended_by, step.ender = state.ended_by, state.ender
        if step.length > 0 or options.duration == 0:
            hours = step.length / 3600 if step.length > 0 else 1.0
            energy.add_energy(state, meters, devices, flow, factor, hours)
            if options.log_detail > 0:
                enter_flows(output.ledger[0], nodes.demand, system.outlets, tanks, hours)
        state.time += step.length
        if options.log_detail > 0 and state.event_count > room_for_events:
            break
    return step_count, report_count


@expanded
def _regulate_and_balance(system: System, factor: Array, errors: Array, is_shown: bool) -> int:
    """Balance the network until its regulators are content. With none, that is once."""
    options, state, rows, devices = system.options[0], system.state[0], system.regulators, system.devices
    tanks, nodes, flow = system.tanks, system.nodes, system.links.flow
    regulators.begin_search(
        state, rows, devices, tanks, factor, nodes.head, flow, _planned_step(options, state), is_shown
    )
    switches = 0
    while True:
        outcome = balance(system, errors)
        if len(rows) == 0 or outcome != Outcome.RUNNING or state.interrupted:
            break
        if regulators.search_on(options, state, rows, devices, tanks, system.points, nodes, flow):
            continue
        if switches == _MOST_SWITCHES:
            state.trials = options.trials + 1  # as when controls keep a model with no regulators from settling
            break
        if not check_pressure_controls(options, system.pressure_controls, devices, nodes.head):
            break
        regulators.resume_after_controls(rows, devices, nodes.head, flow)
        switches += 1
    return outcome


@inlined
def _planned_step(options: Record, state: Record) -> int:
    """To the next pattern period or report time. As in EPANET, both ignore their START."""
    step = min(options.hydraulic_step, options.report_step - state.time % options.report_step)
    return min(step, (state.pattern_period + 1) * options.pattern_step - state.time)


@kernel
def _until_next_limit(state: Record, tanks: Array, head: Array, step: int) -> int:
    """Shorten the step to the first tank that fills or empties."""
    for t in range(len(tanks)):
        tank, wait = tanks[t], 0
        if tank.area > 0.0 and tank.inflow > 0.0 and head[tank.node] < tank.highest_head:
            wait = seconds_to_reach(tank, tank.most_volume)
        elif tank.area > 0.0 and tank.inflow < 0.0 and head[tank.node] > tank.lowest_head:
            wait = seconds_to_reach(tank, tank.least_volume)
        if 0 < wait < step:
            step, state.ender = wait, t
            state.ended_by = EndedBy.TANK_FULL if tank.inflow > 0.0 else EndedBy.TANK_EMPTY
    return step


@kernel
def pass_time(
    options: Record,
    state: Record,
    schedule: Schedule,
    devices: Array,
    tanks: Array,
    points: Array,
    nodes: Nodes,
    flow: Array,
    until: int,
) -> int:
    """Move the tanks on until a new solution is needed, or to time `until`. Gives the seconds that passed."""
    longest = _until_next_limit(state, tanks, nodes.head, min(_planned_step(options, state), until - state.time))
    longest = controls.until_next_control(
        options, state, schedule.controls, devices, tanks, points, nodes.head, longest
    )
    now, stop, same_until = state.time, state.time + longest, 0
    while now < stop and not state.interrupted:
        since, now = now, min(now + options.rule_step - now % options.rule_step, stop) if len(schedule.rules) else stop
        fill_tanks(options, tanks, points, nodes.head, since, now - since)
        if len(schedule.rules) == 0 or (now < same_until and rules.levels_are_as_ruled(tanks, nodes.head)):
            continue
        same_until = rules.claim_links(
            options, state, schedule.rules, schedule.premises, schedule.actions, devices, tanks, nodes, flow, since, now
        )
        action = rules.take_actions(schedule.actions, devices, points, flow)
        if action != NONE:
            if now < stop:
                state.ended_by, state.ender = EndedBy.RULE, action
            break
    return now - state.time


@kernel
def _write_row(numbering: Numbering, nodes: Nodes, flow: Array, devices: Array, rows: Rows, row: int) -> None:
    heads, outflows, flows = rows.head[row], rows.outflow[row], rows.flow[row]
    for node in range(len(heads)):
        heads[node], outflows[node] = nodes.head[numbering.node[node]], nodes.outflow[numbering.node[node]]
    for link in range(len(flows)):
        flows[link] = np.float32(flow[numbering.link[link]]) * numbering.sign[link] + np.float32(0)  # never -0
    for d in range(len(devices)):
        rows.status[row, d], rows.setting[row, d] = devices[d].status, devices[d].setting
        if devices[d].status <= Status.CLOSED:
            flows[numbering.device_link[d]] = 0.0
