"""Valves: their head loss, and when they regulate."""

import numpy as np

from epagis_solver.codes import LinkKind, Status
from epagis_solver.curves import interpolate, segment_at
from epagis_solver.jit import Array, Record, inlined, inlined_strictly, kernel
from epagis_solver.records import (
    CLOSED_RESISTANCE,
    NO_SETTING,
    TINY,
)


def held_nodes(devices: Array) -> Array:
    """The nodes whose pressure the PRVs and PSVs among these may hold."""
    return np.append(devices["end"][devices["kind"] == LinkKind.PRV], devices["start"][devices["kind"] == LinkKind.PSV])


@inlined
def regulates(valve: Record) -> bool:
    """Is it a PRV, PSV or FCV that follows a setting?"""
    return (
        valve.kind == LinkKind.PRV or valve.kind == LinkKind.PSV or valve.kind == LinkKind.FCV
    ) and valve.setting != NO_SETTING


@inlined
def is_in_service(kind: int, setting: float) -> bool:
    """Does this setting leave a pump switched on, or a valve free to regulate?"""
    return setting > 0.0 if kind == LinkKind.PUMP else setting != NO_SETTING


@inlined
def keeps_regulating(device: Record, setting: float) -> bool:
    """A control can only switch a regulator on and off. Is it on, and would this setting leave it so?"""
    return device.is_regulated and is_in_service(device.kind, device.setting) and is_in_service(device.kind, setting)


@inlined_strictly
def valve_tangent(valve: Record, flow: float, points: Array, least_slope: float) -> tuple[float, float]:
    """Intercept and slope of the head loss of any valve but an active PRV or PSV."""
    size, minor = abs(flow), valve.minor
    if valve.status == Status.HELD_CLOSED:  # in EPANET a GPV or PBV goes on passing water that the tank never sees
        return 0.0, CLOSED_RESISTANCE
    if valve.kind == LinkKind.GPV and valve.status != Status.CLOSED:
        size = max(size, TINY)
        intercept, slope = segment_at(points, valve.curve, size)
        slope = max(slope, TINY)
        loss = intercept + slope * size
        return (-loss if flow < 0.0 else loss) - slope * flow, slope
    if valve.setting != NO_SETTING:
        if valve.kind == LinkKind.PBV and valve.setting != 0.0 and minor * size * size <= valve.setting:
            return valve.setting - flow / CLOSED_RESISTANCE, 1.0 / CLOSED_RESISTANCE
        if valve.kind == LinkKind.FCV and valve.status == Status.ACTIVE:
            return -valve.setting * CLOSED_RESISTANCE, CLOSED_RESISTANCE
        if valve.kind == LinkKind.TCV:
            minor = valve.setting * valve.minor_per_coefficient
        elif valve.kind == LinkKind.PCV:
            minor = valve.throttled
    if valve.status <= Status.CLOSED:
        return 0.0, CLOSED_RESISTANCE
    return open_valve_tangent(minor, flow, least_slope)


@inlined_strictly
def open_valve_tangent(minor: float, flow: float, least_slope: float) -> tuple[float, float]:
    size = abs(flow)
    if minor <= 0.0:
        return 0.0, TINY
    if 2.0 * minor * size < least_slope:
        return 0.0, least_slope / 2.0
    return -minor * size * flow, 2.0 * minor * size


@kernel
def position_valve(valve: Record, points: Array) -> None:
    """Work out a PCV's loss at its setting, which is percent open."""
    opening, curve = valve.setting, valve.curve
    if valve.kind != LinkKind.PCV or opening == NO_SETTING:
        return
    if opening <= 0.0:
        valve.throttled = CLOSED_RESISTANCE
        return
    capacity, last = opening, curve.first + curve.count - 1
    if curve.count > 0 and opening < 100.0:
        if opening < points[0, curve.first]:
            capacity = opening / points[0, curve.first] * points[1, curve.first]
        elif opening > points[0, last]:
            # EPANET heads for (1, 1) here, not (100, 100).
            x, y = points[0, last], points[1, last]
            capacity = y + (opening - x) / (1.0 - x) * (1.0 - y)
        else:
            capacity = interpolate(points[0], points[1], curve, opening)
    share = min(max(capacity / 100.0, TINY), 1.0)
    valve.throttled = min(valve.minor / (share * share), CLOSED_RESISTANCE)


@kernel
def prv_status(valve: Record, flow: float, upstream: float, downstream: float, target: float, options: Record) -> int:
    margin, status = options.head_tolerance, valve.status
    if status == Status.CLOSED:
        if upstream >= target + margin and downstream < target - margin:
            return Status.ACTIVE
        return Status.OPEN if downstream + margin < upstream < target - margin else Status.CLOSED
    if status > Status.CLOSED and flow < -options.flow_tolerance:
        return Status.CLOSED
    if status == Status.ACTIVE and upstream - valve.minor * flow * flow < target - margin:
        return Status.OPEN
    return Status.ACTIVE if status == Status.OPEN and downstream >= target + margin else status


@kernel
def psv_status(valve: Record, flow: float, upstream: float, downstream: float, target: float, options: Record) -> int:
    margin, status = options.head_tolerance, valve.status
    if status == Status.CLOSED:
        if upstream <= downstream + margin:
            return Status.CLOSED
        if downstream > target + margin:
            return Status.OPEN
        return Status.ACTIVE if upstream >= target + margin else Status.CLOSED
    if status > Status.CLOSED and flow < -options.flow_tolerance:
        return Status.CLOSED
    if status == Status.ACTIVE and downstream + valve.minor * flow * flow > target + margin:
        return Status.OPEN
    return Status.ACTIVE if status == Status.OPEN and upstream < target - margin else status


@kernel
def fcv_status(valve: Record, flow: float, drop: float, options: Record) -> int:
    if drop < -options.head_tolerance or flow < -options.flow_tolerance:
        return Status.FLOW_NOT_MET
    if valve.status == Status.ACTIVE and drop / (flow * flow) < valve.minor:
        return Status.FLOW_NOT_MET
    return Status.ACTIVE if valve.status == Status.FLOW_NOT_MET and flow >= valve.setting else valve.status


@kernel
def check_valve_status(status: int, flow: float, drop: float, options: Record) -> int:
    if drop < -options.head_tolerance or flow < -options.flow_tolerance:
        return Status.CLOSED
    return Status.OPEN if drop > options.head_tolerance else status
