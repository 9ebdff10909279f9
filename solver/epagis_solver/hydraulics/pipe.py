"""Head loss in pipes. Each law is one loop with no branches or library calls, so that it is vectorised."""

import math

import numpy as np

from epagis_solver.compiling import Array, Integer, Record, inlined, kernel, vectorised
from epagis_solver.hydraulics.system import Pipes
from epagis_solver.model import Model
from epagis_solver.records import DARCY_WEISBACH, HAZEN_WILLIAMS
from epagis_solver.vector_math import exp, log

_HAZEN_EXPONENT = 1.852
_LAMINAR_LIMIT, _TURBULENT_LIMIT = 2000.0, 4000.0
_SWAMEE_JAIN = math.log(10.0) ** 2 / 4  # 0.25 / log10(x)² is this / ln(x)²
_LEAST_FLOW = 1e-100  # keeps the logarithm finite


def pipe_constants(model: Model, order: Array) -> Pipes:
    """What the laws need of each pipe, in the given order."""
    length, diameter, roughness = model.length[order], model.diameter[order], model.roughness[order]
    area = np.pi / 4 * diameter**2
    formula = model.options["formula"][0]
    if formula == HAZEN_WILLIAMS:
        resistance = 4.727 * length / (roughness**_HAZEN_EXPONENT * diameter**4.871)
    elif formula == DARCY_WEISBACH:
        resistance = length / (64.4 * diameter * area**2)
    else:
        resistance = length * (roughness / (1.49 * area)) ** 2 * (diameter / 4) ** -1.333
    return Pipes(
        resistance=resistance,
        minor=model.minor[order],
        relative_roughness=roughness / (3.7 * diameter),
        reynolds_per_flow=diameter / (area * model.viscosity),
        slope=np.zeros(len(order)),
        intercept=np.zeros(len(order)),
    )


@kernel
def linearise_pipes(options: Record, pipes: Pipes, flow: Array, first: Integer, stop: int) -> None:
    """Set the slope and intercept of pipes `first` to `stop` to their tangents at the present flow."""
    resistance, minor = pipes.resistance[first:stop], pipes.minor[first:stop]
    slope, intercept, flow = pipes.slope[first:stop], pipes.intercept[first:stop], flow[first:stop]
    if options.formula == DARCY_WEISBACH:
        roughness, reynolds = pipes.relative_roughness[first:stop], pipes.reynolds_per_flow[first:stop]
        _darcy_weisbach(resistance, minor, roughness, reynolds, flow, slope, intercept)
    else:
        exponent = _HAZEN_EXPONENT if options.formula == HAZEN_WILLIAMS else 2.0
        _power_law(exponent, options.least_slope, resistance, minor, flow, slope, intercept)


@vectorised
def _power_law(
    exponent: float, least_slope: float, resistance: Array, minor: Array, flow: Array, slope: Array, intercept: Array
) -> None:
    """Hazen-Williams and Chezy-Manning. Near zero flow, where the slope would vanish, the law is a straight line."""
    linear_slope = least_slope / exponent
    for k in range(len(flow)):
        size = abs(flow[k])
        secant = resistance[k] * exp((exponent - 1.0) * log(size + _LEAST_FLOW))
        linear = secant < linear_slope
        fitting = minor[k] * size
        slope[k] = (linear_slope if linear else exponent * secant) + 2.0 * fitting
        intercept[k] = -flow[k] * ((0.0 if linear else (exponent - 1.0) * secant) + fitting)


@vectorised
def _darcy_weisbach(
    resistance: Array,
    minor: Array,
    roughness: Array,
    reynolds_per_flow: Array,
    flow: Array,
    slope: Array,
    intercept: Array,
) -> None:
    for k in range(len(flow)):
        size = abs(flow[k])
        reynolds = size * reynolds_per_flow[k]
        factor, growth = _friction_factor(roughness[k], reynolds)
        laminar = reynolds <= _LAMINAR_LIMIT
        secant = resistance[k] * (64.0 / reynolds_per_flow[k] if laminar else factor * size)
        bend = 0.0 if laminar else resistance[k] * (factor + growth) * size
        fitting = minor[k] * size
        slope[k] = secant + bend + 2.0 * fitting
        intercept[k] = -flow[k] * (bend + fitting)


@inlined
def _friction_factor(roughness: float, reynolds: float) -> tuple[float, float]:
    """f and Re · df/dRe above the laminar range: Swamee-Jain, led into from 64 / Re by a Hermite cubic."""
    turbulent = reynolds >= _TURBULENT_LIMIT
    viscous = 5.74 * exp(-0.9 * log(reynolds if turbulent else _TURBULENT_LIMIT))
    argument = roughness + viscous
    inverse = 1.0 / (log(argument) * argument)
    factor = _SWAMEE_JAIN * (inverse * argument) * (inverse * argument)
    growth = 1.8 * factor * viscous * inverse

    t = reynolds * (1.0 / _LAMINAR_LIMIT) - 1.0
    begin, begin_slope, end_slope = 64.0 / _LAMINAR_LIMIT, -64.0 / _LAMINAR_LIMIT, 0.5 * growth
    square = 3.0 * (factor - begin) - 2.0 * begin_slope - end_slope
    cube = 2.0 * (begin - factor) + begin_slope + end_slope
    blend = begin + t * (begin_slope + t * (square + t * cube))
    blend_growth = (1.0 + t) * (begin_slope + t * (2.0 * square + 3.0 * t * cube))
    return (factor if turbulent else blend), (growth if turbulent else blend_growth)
