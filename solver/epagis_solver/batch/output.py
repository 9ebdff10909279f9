"""The kept results of each case, and the first feature that has each kind of trouble."""

import math
from enum import IntEnum
from typing import NamedTuple

from epagis_solver.batch.block import REPORTING, Block
from epagis_solver.batch.plan import Plan
from epagis_solver.batch.vectors import LANES, Mask, Vector, at_most, in_all, in_any, load, single, store, where
from epagis_solver.codes import LinkKind, OutletKind, Status
from epagis_solver.jit import Array, expanded, inlined
from epagis_solver.parts import join, root_of
from epagis_solver.records import NO_SETTING, NONE

_LEAST_BACKFLOW = 1e-4  # cfs


class Trouble(IntEnum):
    """Those of nodes, then those of devices."""

    CUT_OFF = 0
    NEGATIVE_PRESSURE = 1
    EMITTER_INFLOW = 2
    WATER_BALANCE = 3
    PUMP_HEAD = 4
    PUMP_FLOW = 5
    VALVE_SETTING = 6


class Table(NamedTuple):
    """Row (time · len(rows) + j) · blocks + b of `values` holds feature `rows[j]` for block b, times `unit[j]`."""

    rows: Array
    unit: Array
    values: Array


class Output(NamedTuple):
    blocks: int
    pressure: Table
    outflow: Table
    flow: Table
    velocity: Table
    status: Table  # these two are of devices
    setting: Table
    troubles: Array  # by case and kind: a node or a device, or NONE
    solved: Array  # by case


@inlined
def _write(table: Table, time: int, j: int, blocks: int, number: int, mask: Mask, value: Vector) -> None:
    row, value = (time * len(table.rows) + j) * blocks + number, value * table.unit[j] + 0.0  # never -0
    store(table.values, row, value if in_all(mask) else where(mask, value, load(table.values, row)))


@expanded
def write_results(plan: Plan, block: Block, output: Output, number: int, time: int) -> None:
    """Write the reporting lanes of block `number`, at the report time that they share."""
    mask, nodes, flows, blocks = load(block.masks, REPORTING), block.nodes, block.strands.single_flow, output.blocks
    carried = plan.state[0].first_hanging
    for j, node in enumerate(output.pressure.rows):
        pressure = single(load(nodes.head, node) - plan.nodes.elevation[node])
        _write(output.pressure, time, j, blocks, number, mask, pressure)
    for j, node in enumerate(output.outflow.rows):
        _write(output.outflow, time, j, blocks, number, mask, load(nodes.outflow, node))
    for j, k in enumerate(output.flow.rows):
        flow = load(flows, plan.pipes.strand[k]) + load(nodes.load, carried + k)
        _write(output.flow, time, j, blocks, number, mask, flow)
    for j, k in enumerate(output.velocity.rows):
        flow, diameter = (
            load(flows, plan.pipes.strand[k]) + load(nodes.load, carried + k),
            load(block.pipes.diameter, k),
        )
        _write(output.velocity, time, j, blocks, number, mask, abs(flow) / (math.pi / 4 * diameter * diameter))
    for j, d in enumerate(output.status.rows):
        _write(output.status, time, j, blocks, number, mask, load(block.status, d))
    for j, d in enumerate(output.setting.rows):
        _write(output.setting, time, j, blocks, number, mask, load(block.setting, d))


@inlined
def _note(troubles: Array, kind: int, feature: int) -> None:
    if troubles[kind] == NONE:
        troubles[kind] = feature


@expanded
def review_devices(plan: Plan, block: Block, lane: int, troubles: Array) -> None:
    """Make a lane's devices ready to be written, and note their troubles and the zones that they cut off."""
    zone, leader, any_shut = plan.nodes.zone, block.leader, False
    for d, device in enumerate(block.devices[lane]):
        flow = block.strands.flow[device.link, lane]
        block.status[d, lane] = device.status
        block.setting[d, lane] = 0.0 if device.setting == NO_SETTING else device.setting
        if device.status <= Status.CLOSED:
            block.strands.single_flow[device.link, lane], any_shut = 0.0, True
        running = device.kind == LinkKind.PUMP and device.status >= Status.OPEN and device.setting > 0.0
        if device.status == Status.HEAD_TOO_HIGH or (running and flow < 0.0):
            _note(troubles, Trouble.PUMP_HEAD.value, d)
        elif running and flow > device.setting * device.most_flow:
            _note(troubles, Trouble.PUMP_FLOW.value, d)
        elif device.status >= Status.FLOW_NOT_MET:
            _note(troubles, Trouble.VALVE_SETTING.value, d)
    if any_shut and troubles[Trouble.CUT_OFF.value] == NONE:
        for z in range(len(leader)):
            leader[z] = z
        for device in block.devices[lane]:
            if device.status > Status.CLOSED:
                join(leader, zone[device.start], zone[device.end])
        for device in block.devices[lane]:
            for node in (device.start, device.end):
                if root_of(leader, zone[node]) < len(leader) - len(plan.tanks):
                    _note(troubles, Trouble.CUT_OFF.value, node)


@expanded
def review_nodes(plan: Plan, block: Block, troubles: Array) -> None:
    """Note for each lane that is due the customer with the lowest pressure below 0, and an emitter with an inflow."""
    nodes, state, lowest, place = block.nodes, plan.state[0], single(0.0), single(NONE)
    for node in range(0 if plan.options[0].pressure_driven else len(nodes.outflow)):
        if not state.first_fixed <= node < state.first_hanging:
            pressure = single(load(nodes.head, node) - plan.nodes.elevation[node])
            pressure = where(load(nodes.outflow, node) > 0.0, pressure, 0.0)
            place, lowest = where(pressure < lowest, node, place), at_most(lowest, pressure)
    store(block.spare, 0, place)
    for lane in range(LANES):
        if block.progress[lane].is_due:
            _note(troubles[lane], Trouble.NEGATIVE_PRESSURE.value, int(block.spare[0, lane]))
    for k, outlet in enumerate(plan.outlets):
        if outlet.kind == OutletKind.EMITTER and in_any(load(block.outlets.flow, k) < -_LEAST_BACKFLOW):
            for lane in range(LANES):
                if block.progress[lane].is_due and block.outlets.flow[k, lane] < -_LEAST_BACKFLOW:
                    _note(troubles[lane], Trouble.EMITTER_INFLOW.value, outlet.node)


@expanded
def review_tanks(tanks: Array, troubles: Array) -> None:
    """At the end of one lane's run."""
    for tank in tanks:
        if tank.made.steps > 0 or tank.lost.steps > 0:
            _note(troubles, Trouble.WATER_BALANCE.value, tank.node)
