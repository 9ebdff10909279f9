"""Time patterns."""

from typing import NamedTuple

from epagis_solver.jit import Array, kernel


class Patterns(NamedTuple):
    """Pattern p is `multipliers[first[p]:first[p + 1]]`; `factor[p]` is its value in the present period."""

    multipliers: Array
    first: Array
    factor: Array


@kernel
def select_period(patterns: Patterns, period: int) -> None:
    for p in range(len(patterns.factor)):
        first = patterns.first[p]
        patterns.factor[p] = patterns.multipliers[first + period % (patterns.first[p + 1] - first)]
