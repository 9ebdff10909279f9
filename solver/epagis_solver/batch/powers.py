"""Logarithms and powers of single-precision vectors, good to a few parts in ten million."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from epagis_solver.batch.vectors import Vector, bits_of, from_bits, single
from epagis_solver.jit import Array, inlined

_FRACTION_BITS = 23
_ROOT_HALF = int(np.float32(0.5**0.5).view(np.int32))
_ROUNDER = 1.5 * 2**_FRACTION_BITS  # adding it leaves the nearest integer in the lowest bits


def _polynomial(function: Callable[[Array], Array], degree: int, low: float, high: float) -> tuple[float, ...]:
    fit = Chebyshev.interpolate(function, degree, [low, high]).convert(kind=Polynomial)
    return tuple(fit.coef.astype(np.float32).tolist())


_LOGARITHM = _polynomial(lambda x: np.log2(1 + x) / x, 6, 0.5**0.5 - 1, 2**0.5 - 1)
_POWER = _polynomial(np.exp2, 5, -0.5, 0.5)


@inlined
def log2(value: Vector) -> Vector:
    """Of positive numbers."""
    bits, c = bits_of(value), _LOGARITHM
    exponent = (bits - _ROOT_HALF) >> _FRACTION_BITS
    x = from_bits(bits - (exponent << _FRACTION_BITS)) - 1.0
    square = x * x
    high = (c[4] + x * c[5]) + square * c[6]
    return single(exponent) + x * ((c[0] + x * c[1]) + square * ((c[2] + x * c[3]) + square * high))


@inlined
def exp2(value: Vector) -> Vector:
    """Of numbers between -126 and 127."""
    shifted, c = single(value) + _ROUNDER, _POWER
    x = value - (shifted - _ROUNDER)
    square = x * x
    power = (c[0] + x * c[1]) + square * ((c[2] + x * c[3]) + square * (c[4] + x * c[5]))
    return from_bits(bits_of(power) + (bits_of(shifted) << _FRACTION_BITS))
