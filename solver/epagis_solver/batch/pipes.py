"""The laws of `hydraulics.pipe` on vectors, and the sums along strands and branches."""

import math

from epagis_solver.batch.block import NodeLanes, PipeLanes, StrandLanes
from epagis_solver.batch.plan import LOSS_PER_COEFFICIENT, Pipes
from epagis_solver.batch.powers import exp2, log2
from epagis_solver.batch.vectors import Vector, at_least, double, load, single, store, where
from epagis_solver.codes import Formula
from epagis_solver.hydraulics.pipe import HAZEN_EXPONENT, LAMINAR_LIMIT, SWAMEE_JAIN, TURBULENT_LIMIT
from epagis_solver.jit import Integer, Record, inlined, kernel

LEAST_FLOW = 1e-12  # keeps logarithms finite
_QUARTER_PI, _LN_2 = math.pi / 4, math.log(2.0)


@kernel
def find_resistances(formula: int, viscosity: float, plan: Pipes, pipes: PipeLanes, first: int, stop: int) -> None:
    """Each power is a whole one times a small one, whose logarithm has little error to pass on."""
    for k in range(first, stop):
        diameter, roughness, length = load(pipes.diameter, k), load(pipes.roughness, k), plan.length[k]
        inverse = 1.0 / diameter
        fourth = (inverse * inverse) * (inverse * inverse)
        if formula == Formula.HAZEN_WILLIAMS:
            rest = exp2((5.0 - 4.871) * log2(diameter) + (2.0 - HAZEN_EXPONENT) * log2(roughness))
            factor = 4.727 * rest / (roughness * roughness)
        elif formula == Formula.DARCY_WEISBACH:
            factor = single(1.0 / (64.4 * _QUARTER_PI**2))
            store(pipes.relative_roughness, k, roughness * inverse * (1.0 / 3.7))
            store(pipes.reynolds_per_flow, k, inverse * (1.0 / (_QUARTER_PI * viscosity)))
        else:
            factor = roughness * roughness * exp2(-0.333 * log2(diameter)) * (4.0**1.333 / (1.49 * _QUARTER_PI) ** 2)
        store(pipes.resistance, k, length * factor * fourth * inverse)
        store(pipes.minor, k, LOSS_PER_COEFFICIENT * load(pipes.coefficient, k) * fourth)


@inlined
def _loss(formula: int, least: Vector, pipes: PipeLanes, k: Integer, flow: Vector) -> tuple[Vector, Vector, Vector]:
    """A pipe's head loss, its slope, and the size of its flow."""
    size, resistance = abs(flow) + LEAST_FLOW, load(pipes.resistance, k)
    if formula == Formula.HAZEN_WILLIAMS:
        secant = at_least(resistance * size * exp2((HAZEN_EXPONENT - 2.0) * log2(size)), least)
        slope = HAZEN_EXPONENT * secant
    elif formula == Formula.DARCY_WEISBACH:
        factor, growth = _friction_factor(load(pipes.relative_roughness, k), size * load(pipes.reynolds_per_flow, k))
        secant = at_least(resistance * size * factor, least)
        slope = at_least(resistance * size * (2.0 * factor + growth), least)
    else:
        secant = at_least(resistance * size, least)
        slope = 2.0 * secant
    fitting = load(pipes.minor, k) * size
    return (secant + fitting) * flow, slope + 2.0 * fitting, size


@inlined
def _friction_factor(roughness: Vector, reynolds: Vector) -> tuple[Vector, Vector]:
    """f and Re · df/dRe: 64 / Re, then a Hermite cubic, then Swamee-Jain."""
    viscous = 5.74 * exp2(-0.9 * log2(at_least(reynolds, TURBULENT_LIMIT)))
    argument = roughness + viscous
    inverse = 1.0 / (_LN_2 * log2(argument) * argument)
    factor = SWAMEE_JAIN * (inverse * argument) * (inverse * argument)
    growth = 1.8 * factor * viscous * inverse

    t, begin = reynolds * (1.0 / LAMINAR_LIMIT) - 1.0, 64.0 / LAMINAR_LIMIT
    square = 3.0 * factor - begin - 0.5 * growth
    cube = begin - 2.0 * factor + 0.5 * growth
    blend = begin + t * (t * (square + t * cube) - begin)
    blend_growth = (1.0 + t) * (t * (2.0 * square + 3.0 * t * cube) - begin)
    laminar, turbulent, viscous_factor = t <= 0.0, reynolds >= TURBULENT_LIMIT, 64.0 / reynolds
    return (
        where(turbulent, factor, where(laminar, viscous_factor, blend)),
        where(turbulent, growth, where(laminar, -viscous_factor, blend_growth)),
    )


@kernel
def linearise_strands(
    options: Record, state: Record, plan: Pipes, pipes: PipeLanes, nodes: NodeLanes, strands: StrandLanes
) -> None:
    """The conductance and free flow of every strand of pipes, as if it were open."""
    formula, least, carried = options.formula, single(options.least_slope / 2.0), state.first_hanging
    count = state.first_machine - state.first_strand
    for s in range(count):
        store(strands.single_flow, s, load(strands.flow, s))
        store(strands.loss, s, 0.0)
        store(strands.slope, s, 0.0)
        store(strands.size, s, 0.0)
    for k in range(state.first_inner, state.first_machine):
        s = plan.strand[k]
        loss, slope, size = _loss(
            formula, least, pipes, k, load(strands.single_flow, s) + load(nodes.load, carried + k)
        )
        store(strands.loss, s, load(strands.loss, s) + loss)
        store(strands.slope, s, load(strands.slope, s) + slope)
        store(strands.size, s, load(strands.size, s) + size)
    for s in range(count):
        conductance = double(1.0 / load(strands.slope, s))
        store(strands.conductance, s, conductance)
        store(strands.free_flow, s, load(strands.flow, s) - conductance * double(load(strands.loss, s)))


@kernel
def spread_heads(
    options: Record, state: Record, plan: Pipes, pipes: PipeLanes, nodes: NodeLanes, strands: StrandLanes
) -> None:
    """The heads of the hanging nodes, from those of the core."""
    formula, least, carried = options.formula, single(options.least_slope / 2.0), state.first_hanging
    for s in range(len(strands.flow)):
        store(strands.single_flow, s, load(strands.flow, s))
    for k in range(state.first_strand - 1, -1, -1):
        flow = load(strands.single_flow, plan.strand[k]) + load(nodes.load, carried + k)
        store(
            nodes.head, carried + k, load(nodes.head, plan.start[k]) - double(_loss(formula, least, pipes, k, flow)[0])
        )
