"""Head loss in pipes. The loops have no branches or library calls, so that they are vectorised."""

import math

import numpy as np

from epagis_solver.codes import Formula
from epagis_solver.hydraulics.system import Pipes
from epagis_solver.hydraulics.valve import open_valve_tangent
from epagis_solver.jit import Array, Integer, Record, inlined, kernel, vectorised
from epagis_solver.model import Model
from epagis_solver.records import NO_SETTING
from epagis_solver.vector_math import LEAST, log, power_function

HAZEN_EXPONENT = 1.852
LAMINAR_LIMIT, TURBULENT_LIMIT = 2000.0, 4000.0
SWAMEE_JAIN = math.log(10.0) ** 2 / 4  # 0.25 / log10(x)² is this / ln(x)²
_hazen_power, _viscous_power = power_function(HAZEN_EXPONENT - 1.0), power_function(-0.9)


def pipe_constants(model: Model, order: Array) -> Pipes:
    """What the laws need of each pipe or throttle valve, in the given order."""
    valves, ones = model.machines, np.ones(len(model.machines))
    throttled = np.where(
        valves["setting"] == NO_SETTING, valves["minor"], valves["setting"] * valves["minor_per_coefficient"]
    )
    length, roughness = np.append(model.length, ones)[order], np.append(model.roughness, ones)[order]
    diameter = model.diameter[order]
    area = np.pi / 4 * diameter**2
    formula = model.options["formula"][0]
    power = np.float_power  # unlike `**`, it gives the same last bit on every processor
    if formula == Formula.HAZEN_WILLIAMS:
        resistance = 4.727 * length / power(roughness, HAZEN_EXPONENT) / power(diameter, 4.871)
    elif formula == Formula.DARCY_WEISBACH:
        resistance = length / (64.4 * diameter * area**2)
    else:
        resistance = length * (roughness / (1.49 * area)) ** 2 * power(diameter / 4, -1.333)
    return Pipes(
        resistance=resistance,
        minor=np.append(model.minor, throttled)[order],
        relative_roughness=roughness / (3.7 * diameter),
        reynolds_per_flow=diameter / (area * model.viscosity),
        slope=np.zeros(len(order)),
        intercept=np.zeros(len(order)),
        viscous=np.zeros(len(order)),
        logarithm=np.zeros(len(order)),
        throttles=np.flatnonzero(order >= model.pipe_count).astype(np.uint32),
    )


@kernel
def linearise_pipes(options: Record, pipes: Pipes, flow: Array, first: Integer, stop: int) -> None:
    """Set the slope and intercept of pipes `first` to `stop` to their tangents at the present flow."""
    resistance, minor = pipes.resistance[first:stop], pipes.minor[first:stop]
    slope, intercept, flows = pipes.slope[first:stop], pipes.intercept[first:stop], flow[first:stop]
    if options.formula == Formula.DARCY_WEISBACH:
        roughness, reynolds = pipes.relative_roughness[first:stop], pipes.reynolds_per_flow[first:stop]
        viscous, logarithm = pipes.viscous[first:stop], pipes.logarithm[first:stop]
        _swamee_jain_terms(roughness, reynolds, flows, viscous, logarithm)
        _darcy_weisbach(resistance, minor, roughness, reynolds, viscous, logarithm, flows, slope, intercept)
    else:
        exponent = HAZEN_EXPONENT if options.formula == Formula.HAZEN_WILLIAMS else 2.0
        _power_law(exponent, options.least_slope, resistance, minor, flows, slope, intercept)
    for k in pipes.throttles:
        if first <= k < stop:
            pipes.intercept[k], pipes.slope[k] = open_valve_tangent(pipes.minor[k], flow[k], options.least_slope)


@vectorised
def _power_law(
    exponent: float, least_slope: float, resistance: Array, minor: Array, flow: Array, slope: Array, intercept: Array
) -> None:
    """Hazen-Williams and Chezy-Manning. Near zero flow, where the slope would vanish, the law is a straight line."""
    linear_slope = least_slope / exponent
    for k in range(len(flow)):
        size = abs(flow[k])
        secant = resistance[k] * (size if exponent == 2.0 else _hazen_power(size + LEAST))
        linear = secant < linear_slope
        fitting = minor[k] * size
        slope[k] = (linear_slope if linear else exponent * secant) + 2.0 * fitting
        intercept[k] = -flow[k] * ((0.0 if linear else (exponent - 1.0) * secant) + fitting)


@vectorised
def _swamee_jain_terms(
    roughness: Array, reynolds_per_flow: Array, flow: Array, viscous: Array, logarithm: Array
) -> None:
    """With the rest of the law in one loop, they would be too long for the compiler to vectorise."""
    for k in range(len(flow)):
        reynolds = abs(flow[k]) * reynolds_per_flow[k]
        viscous[k] = 5.74 * _viscous_power(reynolds if reynolds > TURBULENT_LIMIT else TURBULENT_LIMIT)
    for k in range(len(flow)):
        logarithm[k] = log(roughness[k] + viscous[k])


@vectorised
def _darcy_weisbach(
    resistance: Array,
    minor: Array,
    roughness: Array,
    reynolds_per_flow: Array,
    viscous: Array,
    logarithm: Array,
    flow: Array,
    slope: Array,
    intercept: Array,
) -> None:
    for k in range(len(flow)):
        size = abs(flow[k])
        reynolds = size * reynolds_per_flow[k]
        factor, growth = _friction_factor(roughness[k], viscous[k], logarithm[k], reynolds)
        laminar = reynolds <= LAMINAR_LIMIT
        secant = resistance[k] * (64.0 / reynolds_per_flow[k] if laminar else factor * size)
        bend = 0.0 if laminar else resistance[k] * (factor + growth) * size
        fitting = minor[k] * size
        slope[k] = secant + bend + 2.0 * fitting
        intercept[k] = -flow[k] * (bend + fitting)


@inlined
def _friction_factor(roughness: float, viscous: float, logarithm: float, reynolds: float) -> tuple[float, float]:
    """f and Re · df/dRe above the laminar range: Swamee-Jain, led into from 64 / Re by a Hermite cubic."""
    turbulent = reynolds >= TURBULENT_LIMIT
    argument = roughness + viscous
    inverse = 1.0 / (logarithm * argument)
    factor = SWAMEE_JAIN * (inverse * argument) * (inverse * argument)
    growth = 1.8 * factor * viscous * inverse

    t = reynolds * (1.0 / LAMINAR_LIMIT) - 1.0
    begin, begin_slope, end_slope = 64.0 / LAMINAR_LIMIT, -64.0 / LAMINAR_LIMIT, 0.5 * growth
    square = 3.0 * (factor - begin) - 2.0 * begin_slope - end_slope
    cube = 2.0 * (begin - factor) + begin_slope + end_slope
    blend = begin + t * (begin_slope + t * (square + t * cube))
    blend_growth = (1.0 + t) * (begin_slope + t * (2.0 * square + 3.0 * t * cube))
    return (factor if turbulent else blend), (growth if turbulent else blend_growth)
