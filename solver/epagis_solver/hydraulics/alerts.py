"""What went wrong in a run. Each node and device keeps one tally, so a long run takes no more memory."""

from typing import NamedTuple

import numpy as np

from epagis_solver.codes import LinkKind, OutletKind, RegulatorKind, Status
from epagis_solver.hydraulics.regulators import FLOW_TOLERANCE, HEAD_TOLERANCE
from epagis_solver.hydraulics.system import Nodes, System
from epagis_solver.jit import Array, Record, inlined, kernel, vectorised
from epagis_solver.parts import highest_connected, join, root_of
from epagis_solver.records import NONE, TALLY

_LEAST_PRESSURE = 0.1  # feet; a junction that an emitter has drained stays below it
_NOTICED = 10  # a regulator's error, in its tolerances


class Alerts(NamedTuple):
    """A *zone* is a part of the network that no device divides, so it is cut off as a whole or not at all."""

    zone: Array  # of each node; those of the fixed heads come last
    leader: Array  # for union-find on zones
    was_shut: Array  # each device when `leader` was made; neither 0 nor 1 at first
    cut_off: Array  # by zone
    negative_pressure: Array  # by node
    cannot_deliver: Array  # by device: a pump short of head, or a valve short of its setting
    beyond_curve: Array  # by device
    backflow: Array  # by outlet: an emitter that draws water in
    stalled: Array  # by outlet: an emitter that stays shut though it has pressure


def no_alerts(system: System) -> Alerts:
    state, links, devices = system.state[0], system.links, system.devices
    node_count, plain = len(system.nodes.head), slice(state["first_device"])
    highest = highest_connected(node_count, links.start[plain], links.end[plain])
    is_root = highest == np.arange(node_count)
    fixed = slice(state["first_fixed"], state["first_hanging"])
    is_root[fixed] = False
    number = np.cumsum(is_root) - 1
    zone_count = is_root.sum() + len(system.tanks)
    number[fixed] = np.arange(zone_count - len(system.tanks), zone_count)
    return Alerts(
        zone=number[highest].astype(np.uint32),
        leader=np.zeros(zone_count, np.int64),
        was_shut=np.full(len(devices), -1, np.int8),
        cut_off=np.zeros(zone_count, TALLY),
        negative_pressure=np.zeros(node_count, TALLY),
        cannot_deliver=np.zeros(len(devices), TALLY),
        beyond_curve=np.zeros(len(devices), TALLY),
        backflow=np.zeros(len(system.outlets), TALLY),
        stalled=np.zeros(len(system.outlets), TALLY),
    )


@inlined
def _count(tally: Record, time: int, value: float) -> None:
    if tally.steps == 0:
        tally.first = time
    tally.steps, tally.last, tally.worst = tally.steps + 1, time, max(tally.worst, value)


@kernel
def raise_alerts(
    options: Record, time: int, alerts: Alerts, devices: Array, source_count: int, nodes: Nodes, flow: Array
) -> None:
    changed = False
    for d in range(len(devices)):
        device = devices[d]
        changed |= alerts.was_shut[d] != (device.status <= Status.CLOSED)
        alerts.was_shut[d] = device.status <= Status.CLOSED
        if device.is_regulated and device.status == Status.HEAD_TOO_HIGH:
            continue  # it has slowed down on purpose, or else it misses its target
        if device.status == Status.HEAD_TOO_HIGH or device.status >= Status.FLOW_NOT_MET:
            _count(alerts.cannot_deliver[d], time, 0.0)
        elif device.kind == LinkKind.PUMP and device.status >= Status.OPEN and device.setting > 0.0:
            if flow[device.link] < 0.0:
                _count(alerts.cannot_deliver[d], time, 0.0)
            elif flow[device.link] > device.setting * device.most_flow:
                _count(alerts.beyond_curve[d], time, flow[device.link])
    if changed:
        _connect_zones(alerts.zone, alerts.leader, devices)

    first_source = len(alerts.leader) - source_count
    for zone in range(first_source):
        if alerts.leader[zone] < first_source:
            _count(alerts.cut_off[zone], time, 0.0)
    if not options.pressure_driven and _any_negative_pressure(nodes.head, nodes.elevation, nodes.outflow):
        for node in range(len(nodes.head)):
            deficit, zone = nodes.elevation[node] - nodes.head[node], alerts.zone[node]
            if deficit > 0.0 and nodes.outflow[node] > 0.0 and zone < first_source <= alerts.leader[zone]:
                _count(alerts.negative_pressure[node], time, deficit)


@kernel
def watch_regulators(state: Record, alerts: Alerts, regulators: Array, devices: Array, tanks: Array) -> None:
    """Call it after `raise_alerts`, which finds the parts that hang together."""
    for regulator in regulators:
        if regulator.available == 0:
            continue
        device, node, kind = devices[regulator.link], regulator.node, regulator.kind
        if node != NONE:
            near = device.end if regulator.sign > 0 else device.start
            part = alerts.leader[alerts.zone[node]]
            is_apart = alerts.leader[alerts.zone[near]] != part
            if state.first_fixed <= node < state.first_hanging:  # a tank that is full or empty shuts its own pipes
                tank = tanks[node - state.first_fixed]
                is_apart &= tank.least_volume < tank.volume < tank.most_volume
                is_apart &= kind != RegulatorKind.FLOAT_VALVE or alerts.leader[alerts.zone[device.start]] != part
            if is_apart:
                _count(regulator.cut_off, state.time, 0.0)
                continue
        noticed = _NOTICED * (FLOW_TOLERANCE * regulator.goal if kind == RegulatorKind.HOLDS_FLOW else HEAD_TOLERANCE)
        if abs(regulator.error) <= noticed:
            continue
        if not regulator.is_content:
            _count(regulator.unsettled, state.time, 0.0)
        elif kind == RegulatorKind.HOLDS_PRESSURE or kind == RegulatorKind.HOLDS_FLOW:
            _count(regulator.short if regulator.error < 0.0 else regulator.over, state.time, abs(regulator.error))


@kernel
def watch_emitters(options: Record, time: int, alerts: Alerts, outlets: Array, head: Array) -> None:
    """With no backflow allowed, a shut emitter opens so slowly that a step can converge before it does."""
    for k in range(len(outlets)):
        outlet = outlets[k]
        if outlet.kind != OutletKind.EMITTER:
            continue
        pressure = head[outlet.node] - outlet.datum
        if outlet.flow < -options.flow_tolerance:
            _count(alerts.backflow[k], time, -outlet.flow)
        elif not options.backflow and pressure > _LEAST_PRESSURE and outlet.flow < options.flow_tolerance:
            due = outlet.reference * (pressure / outlet.scale) ** (1.0 / outlet.exponent)
            if due > 2.0 * options.flow_tolerance:
                _count(alerts.stalled[k], time, due)


@kernel
def _connect_zones(zone: Array, leader: Array, devices: Array) -> None:
    for z in range(len(leader)):
        leader[z] = z
    for device in devices:
        if device.status > Status.CLOSED:
            join(leader, zone[device.start], zone[device.end])
    for z in range(len(leader)):
        leader[z] = root_of(leader, z)


@vectorised
def _any_negative_pressure(head: Array, elevation: Array, outflow: Array) -> bool:
    count = 0
    for node in range(len(head)):
        count += (head[node] < elevation[node]) & (outflow[node] > 0.0)
    return count > 0
