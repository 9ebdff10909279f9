"""The values that differ from case to case, and how they get into the lanes."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from epagis_solver.batch.block import RUNNING, Block
from epagis_solver.batch.pipes import find_resistances
from epagis_solver.batch.plan import Plan
from epagis_solver.batch.vectors import LANES, double, load, load_from, store, where
from epagis_solver.codes import Status
from epagis_solver.hydraulics.valve import position_valve
from epagis_solver.jit import Array, expanded, kernel
from epagis_solver.records import TINY


class Change(NamedTuple):
    """Case c gives row `rows[j]` the value `unit · values[c · case_step + j · column_step]`."""

    rows: Array
    values: Array
    case_step: int
    column_step: int
    unit: float


def change_of(rows: Array, table: Array, unit: float = 1.0) -> Change:
    """From a table of floats with a row for each case, and no negative stride. It is not copied."""
    case_step, column_step = (stride // table.itemsize for stride in table.strides)
    span = 1 + (len(table) - 1) * case_step + (len(rows) - 1) * column_step if table.size else 0
    values = as_strided(table, (span,), (table.itemsize,), writeable=False)
    return Change(rows.astype(np.int64, copy=False), values, case_step, column_step, unit)


UNCHANGED = change_of(np.zeros(0), np.zeros((0, 0)))


class Cases(NamedTuple):
    """In the engine's units and numbering."""

    size: int
    device_rows: Array
    devices: Array  # DEVICE rows, by case and by `device_rows`
    tank_rows: Array
    tanks: Array
    diameter: Change = UNCHANGED
    valve_diameter: Change = UNCHANGED
    roughness: Change = UNCHANGED
    coefficient: Change = UNCHANGED
    demand: Change = UNCHANGED
    demand_factor: Change = UNCHANGED
    emitter_scale: Change = UNCHANGED


@expanded
def take_model_values(plan: Plan, block: Block) -> None:
    """Give every lane the model's own values."""
    for k in range(len(plan.pipes.diameter)):
        store(block.pipes.diameter, k, plan.pipes.diameter[k])
    for k in range(len(plan.pipes.length)):
        store(block.pipes.roughness, k, plan.pipes.roughness[k])
        store(block.pipes.coefficient, k, plan.pipes.coefficient[k])
    for node in range(len(plan.nodes.base_demand)):
        store(block.nodes.base_demand, node, plan.nodes.base_demand[node])
        store(block.nodes.demand_factor, node, 1.0)
    for k in range(len(plan.outlets)):
        store(block.outlets.scale, k, plan.outlets[k].scale)
        store(block.outlets.reference, k, plan.outlets[k].reference)


@expanded
def take_cases(plan: Plan, block: Block, cases: Cases, first: int) -> None:
    """Put the cases from `first` on into the lanes, at time 0. Lanes beyond the last case do not run."""
    pipes, nodes, count = block.pipes, block.nodes, min(LANES, cases.size - first)
    _scatter(cases.diameter, first, count, pipes.diameter)
    _scatter(cases.valve_diameter, first, count, pipes.diameter)
    _scatter(cases.roughness, first, count, pipes.roughness)
    _scatter(cases.coefficient, first, count, pipes.coefficient)
    _scatter(cases.demand, first, count, nodes.base_demand)
    _scatter(cases.demand_factor, first, count, nodes.demand_factor)
    _scatter(cases.emitter_scale, first, count, block.outlets.scale)
    find_resistances(plan.options[0].formula, plan.viscosity, plan.pipes, pipes, 0, len(plan.pipes.length))
    for s in range(len(plan.strands.flow)):
        store(block.strands.flow, s, plan.strands.flow[s])
    for k in range(len(plan.outlets)):
        store(block.outlets.flow, k, where(load(block.outlets.scale, k) < np.inf, double(plan.outlets[k].flow), 0.0))
    for lane in range(LANES):
        case = first + min(lane, count - 1)
        block.masks[RUNNING, lane], block.states[lane], block.progress[lane].report = lane < count, plan.state[0], 0
        _take_rows(plan.devices, cases.device_rows, cases.devices[case], block.devices[lane])
        _take_rows(plan.tanks, cases.tank_rows, cases.tanks[case], block.tanks[lane])
        for device in block.devices[lane]:
            position_valve(device, plan.points)
            if device.status <= Status.CLOSED:
                block.strands.flow[device.link, lane] = TINY
        for tank in block.tanks[lane]:
            nodes.head[tank.node, lane] = tank.initial_head


@kernel
def _scatter(change: Change, first: int, count: int, target: Array) -> None:
    values, step = change.values, change.case_step
    for j in range(len(change.rows)):
        row, place = change.rows[j], first * step + j * change.column_step
        if count == LANES and step == 1:
            store(target, row, change.unit * load_from(values, place))
        else:
            for lane in range(count):
                target[row, lane] = change.unit * values[np.uint64(place + lane * step)]


@kernel
def _take_rows(model: Array, rows: Array, changed: Array, target: Array) -> None:
    for k in range(len(model)):
        target[k] = model[k]
    for j in range(len(rows)):
        target[rows[j]] = changed[j]
