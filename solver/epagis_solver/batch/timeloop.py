"""Run a batch of cases, a block at a time. Each lane keeps its own clock, since its tanks and controls are its own."""

from typing import Any, NamedTuple

from epagis_solver.batch import loads, output
from epagis_solver.batch.balance import balance
from epagis_solver.batch.block import REPORTING, RUNNING, Block, LaneNodes
from epagis_solver.batch.cases import Cases, take_cases, take_model_values
from epagis_solver.batch.pipes import spread_heads
from epagis_solver.batch.plan import Plan
from epagis_solver.batch.vectors import LANES, at_least, in_any, load, store, where
from epagis_solver.codes import Outcome, OutletKind
from epagis_solver.hydraulics.controls import apply_controls, follow_patterns
from epagis_solver.hydraulics.timeloop import pass_time
from epagis_solver.jit import Array, entry, expanded
from epagis_solver.patterns import Patterns, select_period
from epagis_solver.records import NONE


class Multipliers(NamedTuple):
    """The multipliers of patterns that differ from case to case."""

    column: Array  # of `values`, or NONE, for each of the model's multipliers; empty if none differs
    values: Array  # by case and column


@entry
def solve_cases(
    plan: Plan, block: Block, cases: Cases, multipliers: Multipliers, kept: output.Output, first_block: int, stop: Array
) -> None:
    """Solve the cases into `kept`, from its block `first_block` on. Another thread may set `stop[0]`."""
    options = plan.options[0]
    take_model_values(plan, block)
    for first in range(0, cases.size, LANES):
        number = first_block + first // LANES
        take_cases(plan, block, cases, first)
        while in_any(load(block.masks, RUNNING)) and not stop[0]:
            _begin_step(plan, block, multipliers, first)
            balance(plan, block, False)
            needs_heads = len(plan.schedule.rules) > 0
            for lane in range(LANES):
                state, progress = block.states[lane], block.progress[lane]
                progress.is_due = block.masks[RUNNING, lane] and state.next_report <= state.time <= options.duration
                needs_heads |= progress.is_due
            if needs_heads:
                spread_heads(options, plan.state[0], plan.pipes, block.pipes, block.nodes, block.strands)
                loads.total_outflows(plan, block)
                _report(plan, block, kept, number)
            _end_step(plan, block)
        for lane in range(LANES):
            kept.solved[number * LANES + lane] = block.states[lane].outcome == Outcome.FINISHED
            output.review_tanks(block.tanks[lane], kept.troubles[number * LANES + lane])


@expanded
def _begin_step(plan: Plan, block: Block, multipliers: Multipliers, first_case: int) -> None:
    """What patterns and simple controls do before a solution."""
    options, schedule, points, new_period = plan.options[0], plan.schedule, plan.points, False
    first_machine = plan.state[0].first_machine - plan.state[0].first_device
    for lane in range(LANES):
        if not block.masks[RUNNING, lane]:
            continue
        state, devices, tanks = block.states[lane], block.devices[lane], block.tanks[lane]
        factor, head, flow = block.factor[:, lane], block.nodes.head[:, lane], block.strands.flow[:, lane]
        period = (state.time + options.pattern_start) // options.pattern_step
        if period != state.pattern_period:
            state.pattern_period, new_period = period, True
            select_period(Patterns(schedule.patterns.multipliers, schedule.patterns.first, factor), period)
            for p in range(len(factor) if len(multipliers.column) else 0):
                first, stop = int(schedule.patterns.first[p]), int(schedule.patterns.first[p + 1])
                column = multipliers.column[first + period % (stop - first)]
                if column != NONE:
                    factor[p] = multipliers.values[first_case + lane, column]
        follow_patterns(factor, tanks, devices[first_machine:], points, head, flow)
        apply_controls(options, state, schedule.controls, devices, tanks, points, head, flow)
    if new_period:
        loads.set_demands(plan, block)
        loads.gather_loads(plan, block)
    for k in range(len(plan.outlets)):
        if plan.outlets[k].kind == OutletKind.PRESSURE_DEMAND:
            full = at_least(load(block.outlets.reference, k), 0.0)
            store(block.outlets.flow, k, where(load(block.masks, RUNNING), full, load(block.outlets.flow, k)))


@expanded
def _report(plan: Plan, block: Block, kept: output.Output, number: int) -> None:
    troubles = kept.troubles[number * LANES :]
    output.review_nodes(plan, block, troubles)
    for lane in range(LANES):
        if block.progress[lane].is_due:
            output.review_devices(plan, block, lane, troubles[lane])
    for leader in block.progress:
        if not leader.is_due:
            continue
        time = leader.report
        for lane in range(LANES):
            progress = block.progress[lane]
            block.masks[REPORTING, lane] = progress.is_due and progress.report == time
            if block.masks[REPORTING, lane]:
                progress.is_due, progress.report = False, time + 1
                block.states[lane].next_report += plan.options[0].report_step
        output.write_results(plan, block, kept, number, time)


@expanded
def _end_step(plan: Plan, block: Block) -> None:
    options = plan.options[0]
    for lane in range(LANES):
        state = block.states[lane]
        if block.masks[RUNNING, lane] and state.time >= options.duration:
            block.masks[RUNNING, lane], state.outcome = False, Outcome.FINISHED
        elif block.masks[RUNNING, lane]:
            nodes: Any = LaneNodes(plan.nodes.elevation, block.nodes.head[:, lane], block.nodes.outflow[:, lane])
            devices, tanks, flow = block.devices[lane], block.tanks[lane], block.strands.flow[:, lane]
            state.time += pass_time(options, state, plan.schedule, devices, tanks, plan.points, nodes, flow, 2**62)
