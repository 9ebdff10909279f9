"""The emitters, leaks and pressure-driven demands of `hydraulics.outlet`, on vectors."""

import math

from epagis_solver.batch.block import SEEKING, MatrixLanes, OutletLanes
from epagis_solver.batch.matrix import add
from epagis_solver.batch.pipes import LEAST_FLOW
from epagis_solver.batch.powers import exp2, log2
from epagis_solver.batch.vectors import (
    Mask,
    Vector,
    at_least,
    at_most,
    double,
    load,
    single,
    square_root,
    store,
    where,
)
from epagis_solver.codes import OutletKind
from epagis_solver.hydraulics.outlet import BARRIER_SLOPE, FLOW_AGREEMENT, LARGEST_DEMAND_STEP
from epagis_solver.jit import Array, Record, inlined, kernel


@inlined
def in_use(lanes: OutletLanes, k: int) -> Mask:
    return (load(lanes.reference, k) > 0.0) & (load(lanes.scale, k) < math.inf)


@inlined
def _power(value: Vector, exponent: float) -> Vector:
    if exponent == 1.0:
        return value
    if exponent == 0.5:
        return square_root(value)
    return double(exp2(at_most(at_least(exponent * log2(single(value + LEAST_FLOW)), -120.0), 120.0)))


@inlined
def _barrier(excess: Vector) -> tuple[Vector, Vector]:
    scaled = BARRIER_SLOPE * excess
    root = square_root(scaled * scaled + 1e-6)
    return 0.5 * (scaled + root), 0.5 * BARRIER_SLOPE * (1.0 + scaled / root)


@kernel
def add_outlets(options: Record, outlets: Array, lanes: OutletLanes, matrix: MatrixLanes) -> None:
    for k in range(len(outlets)):
        outlet, flow, reference = outlets[k], load(lanes.flow, k), load(lanes.reference, k)
        secant = load(lanes.scale, k) / reference * _power(abs(flow) / reference, outlet.exponent - 1.0)
        secant = at_least(secant, options.least_slope / outlet.exponent)
        loss, slope = secant * flow, secant * outlet.exponent
        if outlet.kind != OutletKind.EMITTER or not options.backflow:
            rise, steepness = _barrier(-flow)
            loss, slope = loss - rise, slope + steepness
        if outlet.kind == OutletKind.PRESSURE_DEMAND:
            rise, steepness = _barrier(flow - reference)
            loss, slope = loss + rise, slope + steepness
        used = in_use(lanes, k)
        loss, conductance = where(used, loss, 0.0), where(used, 1.0 / slope, 0.0)
        store(lanes.loss, k, loss)
        store(lanes.conductance, k, conductance)
        add(matrix.ground, outlet.node, conductance)
        add(matrix.rhs, outlet.node, (loss + outlet.datum) * conductance - flow)


@inlined
def move_outlet_flows(outlets: Array, lanes: OutletLanes, head: Array, masks: Array) -> tuple[Vector, Vector, Vector]:
    """Take the Newton step. Gives the sum of the changes, the sum of the flows, and the largest change."""
    seeking = load(masks, SEEKING)
    changes = flows = largest = double(0.0)
    for k in range(len(outlets)):
        outlet = outlets[k]
        change = (load(head, outlet.node) - outlet.datum - load(lanes.loss, k)) * load(lanes.conductance, k)
        if outlet.kind == OutletKind.PRESSURE_DEMAND:
            limit = LARGEST_DEMAND_STEP * abs(load(lanes.reference, k))
            change = at_most(at_least(change, -limit), limit)
        flow = load(lanes.flow, k) + where(seeking, change, 0.0)
        store(lanes.flow, k, flow)
        changes, flows, largest = changes + abs(change), flows + abs(flow), at_least(largest, abs(change))
    return changes, flows, largest


@inlined
def outlets_agree(options: Record, outlets: Array, lanes: OutletLanes, head: Array) -> Mask:
    """Does each flow match its formula? The sum over a large network hides a single one that does not."""
    worst = double(0.0)
    for k in range(len(outlets)):
        outlet, flow = outlets[k], load(lanes.flow, k)
        share = (load(head, outlet.node) - outlet.datum) / load(lanes.scale, k)
        if outlet.kind == OutletKind.PRESSURE_DEMAND:
            share = at_most(share, 1.0)
        size = load(lanes.reference, k) * _power(abs(share), 1.0 / outlet.exponent)
        backwards = -1.0 if outlet.kind == OutletKind.EMITTER and options.backflow else 0.0
        mismatch = abs(where(share > 0.0, size, backwards * size) - flow) - 0.1 * options.accuracy * size
        worst = at_least(worst, where(in_use(lanes, k), mismatch, 0.0))
    return worst <= FLOW_AGREEMENT
