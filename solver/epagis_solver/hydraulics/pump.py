"""Pumps: their curves, and when they cannot run."""

from epagis_solver.codes import PumpLaw, Status
from epagis_solver.curves import segment_at
from epagis_solver.jit import Array, Record, kernel
from epagis_solver.records import (
    CLOSED_RESISTANCE,
    TINY,
)

HEAD_FLOW_PER_HORSEPOWER = 8.814


@kernel
def pump_tangent(pump: Record, flow: float, points: Array, least_slope: float) -> tuple[float, float]:
    """Intercept and slope of the head loss, which is minus the gain."""
    speed, size = pump.setting, abs(flow)
    if pump.status <= Status.CLOSED or speed == 0.0:
        return 0.0, CLOSED_RESISTANCE
    if pump.law == PumpLaw.SEGMENTS:
        gain, rise = segment_at(points, pump.curve, size / speed)
        return -gain * speed * speed, -rise * speed
    if pump.law == PumpLaw.CONSTANT_POWER:
        work = pump.coefficient * speed * speed * speed
        slope = work / size / size
        if slope > CLOSED_RESISTANCE:
            return 0.0, CLOSED_RESISTANCE
        return (0.0, TINY) if slope < TINY else (-2.0 * work / flow, slope)
    shutoff = pump.shutoff_head * speed * speed
    if abs(pump.exponent - 1.0) < TINY:
        return -shutoff, pump.coefficient * speed
    secant = pump.coefficient * speed * (size / speed + 1e-100) ** (pump.exponent - 1.0)
    if pump.exponent * secant < least_slope:
        return -shutoff, least_slope
    return -shutoff - (pump.exponent - 1.0) * secant * flow, pump.exponent * secant


@kernel
def pump_status(pump: Record, flow: float, gain: float, tolerance: float) -> int:
    if pump.law == PumpLaw.CONSTANT_POWER:
        return Status.HELD_CLOSED if flow < TINY else Status.OPEN
    return Status.HEAD_TOO_HIGH if gain > pump.setting * pump.setting * pump.shutoff_head + tolerance else Status.OPEN
