"""Logarithms and powers as plain arithmetic, good to about 1e-14.

A call to the C library's `log` or `pow` stops a loop from being vectorised, and the pipe laws spend most of their
time in them.
"""

import math

import numpy as np

from epagis_solver.compiling import inlined

_LN2 = math.log(2.0)
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in a float's low bits
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))


@inlined
def log(x: float) -> float:
    """Natural logarithm of a positive number: its binary exponent, plus the artanh series of what is left."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    z2 = z * z
    low = (2.0 + z * (2 / 3)) + z2 * (2 / 5 + z * (2 / 7))
    high = (2 / 9 + z * (2 / 11)) + z2 * ((2 / 13 + z * (2 / 15)) + z2 * (2 / 17))
    whole = np.int64(exponent + _ROUNDER_BITS).view(np.float64) - _ROUNDER
    return whole * _LN2 + s * (low + z2 * z2 * high)


@inlined
def exp(x: float) -> float:
    """e to a power within ±700: a power of two, times the Taylor series of what is left."""
    rounded = x * (1 / _LN2) + _ROUNDER
    r = x - (rounded - _ROUNDER) * _LN2
    r2 = r * r
    r4 = r2 * r2
    low = (1.0 + r) + r2 * (1 / 2 + r * (1 / 6))
    middle = (1 / 24 + r * (1 / 120)) + r2 * (1 / 720 + r * (1 / 5040))
    high = (1 / 40320 + r * (1 / 362880)) + r2 * (1 / 3628800 + r * (1 / 39916800))
    scale = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    return scale * (low + r4 * (middle + r4 * high))
