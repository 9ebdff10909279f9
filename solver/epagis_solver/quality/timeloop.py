"""Route the water through a series of hydraulic solutions."""

from typing import NamedTuple

import numpy as np

from epagis_solver.codes import Analysis, NodeKind
from epagis_solver.jit import Array, entry, kernel
from epagis_solver.patterns import select_period
from epagis_solver.quality.parcels import front_of, move_ring
from epagis_solver.quality.reactions import measure_transfer, react
from epagis_solver.quality.transport import transport
from epagis_solver.quality.visit_order import follow_flows, load_flows, sort_nodes
from epagis_solver.quality.water import Water
from epagis_solver.records import DAY

SMALLEST_RING = 4


class QualityRows(NamedTuple):
    """One row for each report time. `reaction_rate` has no columns unless a chemical reacts."""

    node_quality: Array
    link_quality: Array
    reaction_rate: Array


@entry
def route(water: Water, steps: Array, flows: Array, outflows: Array, reports: QualityRows) -> tuple[int, int]:
    """Gives the numbers of steps finished and of reports written. It stops early if the pool may run out."""
    options, settings, state = water.options[0], water.settings[0], water.state[0]
    report_count = 0
    for s in range(len(steps)):
        step = steps[s]
        length = step.length if step.time + step.length <= options.duration else 0
        if not state.begun:
            if step.reported:
                _write_row(water, reports, report_count)
                report_count += 1
            _begin_step(water, step.time, flows[s], outflows[s])
            state.begun, state.elapsed = True, 0
        counted = step.time + length >= options.report_start
        while state.elapsed < length:
            if state.interrupted or state.pool_used + 2 * state.pool_live > len(water.pool):  # every ring may double
                return s, report_count
            seconds = min(options.quality_step, length - state.elapsed)
            state.elapsed += seconds
            if settings.kind == Analysis.AGE:
                state.clock = (step.time + state.elapsed) / 3600
                volume = state.link_volume
                for tank in water.vessels[len(water.graph.start) :]:
                    volume += tank.volume
                state.reacted -= volume * seconds / 3600
            react(settings, state, water.reactants, water.vessels, water.pool, float(seconds), counted)
            added = transport(water, float(seconds)) if state.is_sorted else 0.0
            state.source_mass += added if counted and settings.kind == Analysis.CHEMICAL else 0.0
        state.begun = False
    return len(steps), report_count


@kernel
def _begin_step(water: Water, time: int, flow: Array, outflow: Array) -> None:
    options, settings, state, graph = water.options[0], water.settings[0], water.state[0], water.graph
    if follow_flows(graph.direction, water.vessels, flow):
        state.late_count, state.is_sorted = sort_nodes(graph, water.plan), True
    if state.is_sorted:
        load_flows(graph, water.plan, water.stations, flow, outflow)
    select_period(water.patterns, (time + options.pattern_start) // options.pattern_step)
    if settings.diffusivity > 0.0:
        measure_transfer(settings, water.reactants, flow)


@kernel
def _write_row(water: Water, reports: QualityRows, row: int) -> None:
    nodes, links, rates = reports.node_quality[row], reports.link_quality[row], reports.reaction_rate[row]
    state, graph = water.state[0], water.graph
    clock, node_clock = state.clock, state.clock if state.is_sorted else 0.0
    for node in range(len(nodes)):
        nodes[node] = water.leaving[node] + node_clock
    for station in water.stations:
        if station.kind == NodeKind.TANK:
            nodes[station.node] = station.quality + node_clock
    for k in range(len(links)):
        vessel = water.vessels[k]
        if vessel.count == 1:  # the running sums lose a pipe that holds far less than passes through it
            links[k] = front_of(vessel, water.pool).value * vessel.scale + clock
        elif vessel.volume > 0.0:
            links[k] = max(vessel.content * vessel.scale / vessel.volume + clock, 0.0)
        else:
            links[k] = (nodes[graph.start[k]] + nodes[graph.end[k]]) / 2.0
    for k in range(len(rates)):
        rates[k] = 0.0
    for reactant in water.reactants:
        if reactant.vessel < len(rates) and reactant.mass_rate > 0.0:
            rates[reactant.vessel] = DAY * reactant.mass_rate / water.vessels[reactant.vessel].volume


@entry
def repack(state: Array, vessels: Array, pool: Array, new_pool: Array) -> None:
    """Move every queue into a new pool, side by side, each in the smallest ring that has room to spare."""
    state[0].pool_used = 0
    for vessel in vessels:
        capacity = np.int64(SMALLEST_RING)
        while capacity <= vessel.count:
            capacity *= 2
        move_ring(state[0], vessel, pool, new_pool, capacity)
