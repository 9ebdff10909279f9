"""Outflows that depend on pressure: emitters, leaks and pressure-driven demands.

Each is a link from its junction to a fixed head at its datum. A pressure-driven demand is idle while its
`reference`, the full demand, is not positive.
"""

import math

from epagis_solver.codes import OutletKind
from epagis_solver.hydraulics.system import Movement
from epagis_solver.jit import Array, Record, inlined, kernel

BARRIER_SLOPE = 1e9
LARGEST_DEMAND_STEP = 0.4
FLOW_AGREEMENT = 1e-4


@kernel
def add_outlets(options: Record, outlets: Array, equations: Array) -> None:
    """Linearise each outlet at its present flow, and add it to its junction's equation."""
    for outlet in outlets:
        if outlet.reference > 0.0:
            outlet.loss, slope = _outlet_loss(options, outlet)
            outlet.conductance = 1.0 / slope
            equations[outlet.node].ground += outlet.conductance
            equations[outlet.node].rhs += (outlet.loss + outlet.datum) * outlet.conductance - outlet.flow


@inlined
def _outlet_loss(options: Record, outlet: Record) -> tuple[float, float]:
    flow, exponent = outlet.flow, outlet.exponent
    ratio = abs(flow) / outlet.reference
    secant = outlet.scale / outlet.reference * (ratio if exponent == 2.0 else (ratio + 1e-100) ** (exponent - 1.0))
    loss, slope = secant * flow, secant * exponent
    if outlet.kind == OutletKind.EMITTER:
        if slope < options.least_slope:
            slope = options.least_slope / exponent
            loss = slope * flow
        if options.backflow:
            return loss, slope
    rise, steepness = _barrier(-flow)
    loss, slope = loss - rise, slope + steepness
    if outlet.kind == OutletKind.PRESSURE_DEMAND:
        rise, steepness = _barrier(flow - outlet.reference)
        loss, slope = loss + rise, slope + steepness
    return loss, slope


@inlined
def _barrier(excess: float) -> tuple[float, float]:
    """A smooth wall, and its slope: nothing below zero and very steep above."""
    scaled = BARRIER_SLOPE * excess
    root = math.sqrt(scaled * scaled + 1e-6)
    return (scaled + root) / 2.0, BARRIER_SLOPE / 2.0 * (1.0 + scaled / root)


@kernel
def move_outlet_flows(outlets: Array, head: Array, damping: float) -> Movement:
    """Take the Newton step."""
    changes = flows = largest = 0.0
    for outlet in outlets:
        if outlet.reference > 0.0:
            change = damping * (head[outlet.node] - outlet.datum - outlet.loss) * outlet.conductance
            if outlet.kind == OutletKind.PRESSURE_DEMAND:
                limit = LARGEST_DEMAND_STEP * outlet.reference
                change = min(max(change, -limit), limit)
            outlet.flow += change
            changes, flows, largest = changes + abs(change), flows + abs(outlet.flow), max(largest, abs(change))
    return Movement(changes, flows, largest)


@kernel
def outlets_agree(outlets: Array, head: Array) -> bool:
    """Do the demands and leaks match their formulas? A junction's leaks are listed together, and judged together."""
    mismatch = 0.0
    for k in range(len(outlets)):
        outlet = outlets[k]
        if outlet.kind == OutletKind.EMITTER or outlet.reference <= 0.0:
            continue
        share = max(head[outlet.node] - outlet.datum, 0.0) / outlet.scale
        if outlet.kind == OutletKind.PRESSURE_DEMAND and share >= 1.0:
            mismatch += outlet.reference - outlet.flow
        else:
            mismatch += outlet.reference * share ** (1.0 / outlet.exponent) - outlet.flow
        if outlet.kind == OutletKind.LEAK and k + 1 < len(outlets) and outlets[k + 1].node == outlet.node:
            continue
        if abs(mismatch) > FLOW_AGREEMENT:
            return False
        mismatch = 0.0
    return True
