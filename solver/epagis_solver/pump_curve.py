"""The curve through a pump's points. It needs no Numba, so that a model can be checked without loading it."""

import math
from typing import Any

from numpy.typing import NDArray

_TINY, _HUGE = 1e-6, 1e15


def is_power_function(flows: NDArray[Any]) -> bool:
    """One point, or three from zero flow, stand for a smooth curve; any others are joined by straight lines."""
    return len(flows) == 1 or (len(flows) == 3 and flows[0] == 0)


def fit_power_function(flows: NDArray[Any], heads: NDArray[Any]) -> tuple[float, float, float] | None:
    """a, b and c of head = a - b · flow^c, or None if no such curve goes through the points."""
    if len(flows) == 1:
        flows, heads = flows * [0, 1, 2], heads * [1.33334, 1, 0]
    (_, design_flow, high_flow), (shutoff, design_head, low_head) = flows, heads
    gaps = (shutoff, shutoff - design_head, design_head - low_head, design_flow, high_flow - design_flow)
    if not all(_TINY <= gap < _HUGE for gap in gaps):
        return None
    exponent = math.log((shutoff - low_head) / (shutoff - design_head)) / math.log(high_flow / design_flow)
    return (shutoff, (shutoff - design_head) / design_flow**exponent, exponent) if 0 < exponent <= 20 else None
