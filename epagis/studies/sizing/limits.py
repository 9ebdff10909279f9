"""The limits that a design must meet, and the places where it does not."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from epagis.errors import DataError, some_of
from epagis.model.cells import as_number, is_blank
from epagis.simulation.batch.changes import as_ids
from epagis_solver.jit import Array

Limit: TypeAlias = "float | pd.Series | Mapping[str, float] | None"
Kind: TypeAlias = Literal["minimum pressure", "maximum pressure", "maximum velocity"]
# Feet, and feet per second: the rounding of a run's results, and far less than any model's error.
_SLACK = 1e-3
_CUT_OFF = -1e4  # feet of pressure: what it takes to draw a demand through closed links


class Breach(NamedTuple):
    kind: Kind
    place: int  # a node or link of the engine's model
    value: float  # a pressure head or a velocity, and its limit
    limit: float

    @property
    def is_cut_off(self) -> bool:
        return self.value < _CUT_OFF


@dataclass(frozen=True)
class Limits:
    """In feet and seconds, by node or link of the engine's model. NaN where there is none."""

    least: Array
    most: Array
    fastest: Array

    def excesses(self, pressure: Array, velocity: Array) -> Iterator[tuple[Kind, Array, Array, Array]]:
        """For each kind: by how much each value is beyond its limit, or 0; the values; and the limits."""
        for kind, values, limits, sign in (
            ("minimum pressure", pressure, self.least, -1),
            ("maximum pressure", pressure, self.most, 1),
            ("maximum velocity", velocity, self.fastest, 1),
        ):
            excess = sign * (values - limits)
            yield kind, np.where(excess > _SLACK, excess, 0.0), values, limits  # type: ignore[misc]

    def breaches(self, pressure: Array, velocity: Array) -> list[Breach]:
        """Of one solution, the worst of each kind first."""
        return [
            Breach(kind, int(place), values[place], limits[place])
            for kind, excess, values, limits in self.excesses(pressure, velocity)
            for place in np.argsort(-excess, kind="stable")[: np.count_nonzero(excess)]
        ]


def limit_values(limit: Limit, name: str, ids: pd.Index, usual: Array, noun: str) -> Array:
    """A number holds wherever `usual` is true. A Series holds at its own IDs, but for its blanks."""
    values = np.full(len(ids), np.nan)
    if isinstance(limit, Mapping | pd.Series):
        given = pd.Series(limit)
        places, numbers = ids.get_indexer(as_ids(given.index)), as_number(given).to_numpy()
        if (places < 0).any():
            raise DataError(
                f"The {name} is given for {some_of(given.index[places < 0])}, but the model has no such {noun}."
            )
        if (wrong := np.isnan(numbers) & ~is_blank(given).to_numpy()).any():
            raise DataError(
                f"The {name} of {some_of(given.index[wrong])} is not a number. Correct it, or leave it blank."
            )
        if given.index.has_duplicates:
            raise DataError(f"The {name} is given twice for {some_of(given.index[given.index.duplicated()])}.")
        values[places] = numbers
    elif limit is not None:
        if isinstance(limit, bool) or not isinstance(limit, int | float | np.number) or np.isnan(limit):
            raise DataError(f"The {name} is {limit!r}. Give a number, or a Series of numbers by ID.")
        values[usual] = limit
    return np.where(np.isinf(values), np.nan, values)
