"""A pipe's friction from its size, and the size that has a given friction. All in feet and cfs."""

import numpy as np

from epagis_solver.codes import Formula
from epagis_solver.hydraulics.pipe import HAZEN_EXPONENT, TURBULENT_LIMIT
from epagis_solver.jit import Array
from epagis_solver.model import Model

_ITERATIONS = 12  # each gains a digit or more


def exponent_of(model: Model) -> float:
    return HAZEN_EXPONENT if model.options["formula"][0] == Formula.HAZEN_WILLIAMS else 2.0


def friction_of(model: Model, length: Array, diameter: Array, roughness: Array, flow: Array) -> Array:
    """Head loss / flow^exponent. For Darcy-Weisbach it is right at this flow, if that is turbulent."""
    formula, area = model.options["formula"][0], np.pi / 4 * diameter**2
    if formula == Formula.HAZEN_WILLIAMS:
        return np.asarray(4.727 * length / roughness**HAZEN_EXPONENT / diameter**4.871)
    if formula == Formula.CHEZY_MANNING:
        return np.asarray(length * (roughness / (1.49 * area)) ** 2 * (diameter / 4) ** -1.333)
    reynolds = np.maximum(flow * diameter / (area * model.viscosity), TURBULENT_LIMIT)
    factor = 0.25 / np.log10(np.minimum(roughness / (3.7 * diameter), 0.5) + 5.74 / reynolds**0.9) ** 2
    return np.asarray(factor * length / (64.4 * diameter * area**2))


def diameter_for(model: Model, friction: Array, length: Array, guess: Array, roughness: Array, flow: Array) -> Array:
    diameter = guess
    for _ in range(_ITERATIONS):
        diameter = diameter * (friction_of(model, length, diameter, roughness, flow) / friction) ** 0.2
    return diameter
