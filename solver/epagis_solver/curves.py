"""Curves given by their points."""

import numpy as np

from epagis_solver.jit import Array, Record, kernel

# Where a curve's points lie in the shared (2, n) array of x and y. A count of 0 means no curve.
CURVE = np.dtype([("first", "i4"), ("count", "i4")], align=True)


@kernel
def interpolate(xs: Array, ys: Array, curve: Record, x: float) -> float:
    """The curve's value at x, held at its ends."""
    first, last = curve.first, curve.first + curve.count - 1
    if x <= xs[first]:
        return ys[first]
    for k in range(first + 1, last + 1):
        if xs[k] >= x:
            width = xs[k] - xs[k - 1]
            return ys[k] if abs(width) < 1e-6 else ys[k] - (xs[k] - x) * (ys[k] - ys[k - 1]) / width
    return ys[last]


@kernel
def segment_at(points: Array, curve: Record, x: float) -> tuple[float, float]:
    """Intercept and slope of the segment that holds x. The end segments run on without limit."""
    k, last = curve.first + 1, curve.first + curve.count - 1
    while k < last and points[0, k] < x:
        k += 1
    slope = (points[1, k] - points[1, k - 1]) / (points[0, k] - points[0, k - 1])
    return points[1, k - 1] - slope * points[0, k - 1], slope
