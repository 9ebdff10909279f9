"""Patterns and curves."""

import numpy as np

from epagis.model.columns import Columns, from_parts, from_text
from epagis_solver.jit import Array
from epagis_solver.patterns import Patterns


@from_parts("patterns")
def engine_patterns(columns: Columns) -> Patterns:
    """The model's patterns, and after them one that is always 1."""
    rows, first = columns.grouped("patterns")
    multipliers = np.append(columns.number("patterns", "multiplier")[rows], 1.0)
    return Patterns(multipliers, np.append(first, len(multipliers)), np.ones(len(first)))


@from_text
def pattern_or(columns: Columns, table: str, name: str, default: str | None = None) -> Array:
    """Each row's pattern. A blank takes the `default` one or, if there is none such, the constant one."""
    fallback = -1 if default is None else columns.position("patterns", default)
    patterns = columns.reference(table, name)
    return np.where(patterns >= 0, patterns, fallback if fallback >= 0 else len(columns.ids("patterns")))


class CurveStore:
    """Gathers the points of the curves in use. A curve is stored once for each use, since the use gives its units."""

    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        self._parts = [np.zeros((2, 0))]
        self._count = 0

    def add(self, position: int, x_unit: float = 1.0, y_unit: float = 1.0) -> tuple[int, int]:
        """Store a curve, and give its CURVE record."""
        xs, ys = self._columns.curve(position)
        self._parts.append(np.array([xs / x_unit, ys / y_unit]))
        self._count += len(xs)
        return self._count - len(xs), len(xs)

    def points(self) -> Array:
        return np.concatenate(self._parts, axis=1)
