"""Limits on pressure and velocity, and the places that breach them. Values are in the model's units."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from epagis.errors import DataError, some_of
from epagis.model.amounts import Amount, read_option, read_option_or_column
from epagis.model.arrays import Array
from epagis.model.cells import as_number, is_blank
from epagis.model.units import METRES_PER_FOOT, PSI_PER_FOOT, Quantity, Units
from epagis.simulation.batch.changes import as_ids

Limit: TypeAlias = "Amount | pd.Series | Mapping[str, Amount] | None"
Kind: TypeAlias = Literal["minimum pressure", "maximum pressure", "maximum velocity"]
# Feet, and feet per second: the rounding of a run's results, and far less than any model's error.
_SLACK = 1e-3
_CUT_OFF = -1e4  # feet of pressure: what it takes to draw a demand through closed links


def service_pressure(units: Units) -> float:
    """The usual least pressure of a supply: 14 m in a metric model, and 20 psi in any other."""
    feet = 14 / METRES_PER_FOOT if units.metric else 20 / (PSI_PER_FOOT * units.specific_gravity)
    return feet * units.factor(Quantity.PRESSURE)


def pressure_limit(name: str, value: Amount | None, units: Units) -> float:
    """The argument `name`, which may have a unit. By default it is the `service_pressure`."""
    if value is None:
        return service_pressure(units)
    if not 0 <= (limit := read_option(name, value, Quantity.PRESSURE, units)) < np.inf:
        raise DataError(
            f"The {name.replace('_', ' ')} is {value}. Give 0 or more, in {units.label(Quantity.PRESSURE)}."
        )
    return limit


class Breach(NamedTuple):
    kind: Kind
    place: int  # a node or a link
    value: float  # a pressure or a velocity, and its limit
    limit: float
    per_foot: float  # the model's units in one foot of head, or in one foot a second

    @property
    def size(self) -> float:
        """In feet or feet a second, so that breaches of different kinds can be added."""
        return abs(self.value - self.limit) / self.per_foot

    @property
    def is_cut_off(self) -> bool:
        return self.value < _CUT_OFF * self.per_foot


@dataclass(frozen=True)
class Limits:
    """By node or link of a base case. NaN where there is none."""

    least: Array
    most: Array
    fastest: Array
    units: Units

    def without(self, nodes: Array) -> "Limits":
        """With no limits at the nodes of a mask."""
        return replace(self, least=np.where(nodes, np.nan, self.least), most=np.where(nodes, np.nan, self.most))

    def excesses(self, pressure: Array, velocity: Array) -> Iterator[tuple[Kind, Array]]:
        """For each kind, the `size` of the breach at each place, or 0. The last axis is the nodes or the links."""
        for kind, values, limits, per_foot in self._kinds(pressure, velocity):
            excess = (limits - values if kind == "minimum pressure" else values - limits) / per_foot
            yield kind, np.where(excess > _SLACK, excess, 0.0)

    def breaches(self, pressure: Array, velocity: Array) -> list[Breach]:
        """Of one solution, the worst of each kind first."""
        kinds = zip(self._kinds(pressure, velocity), self.excesses(pressure, velocity), strict=True)
        return [
            Breach(kind, int(place), values[place], limits[place], per_foot)
            for (kind, values, limits, per_foot), (_, excess) in kinds
            for place in np.argsort(-excess, kind="stable")[: np.count_nonzero(excess)]
        ]

    def _kinds(self, pressure: Array, velocity: Array) -> Iterator[tuple[Kind, Array, Array, float]]:
        yield "minimum pressure", pressure, self.least, self.units.factor(Quantity.PRESSURE)
        yield "maximum pressure", pressure, self.most, self.units.factor(Quantity.PRESSURE)
        yield "maximum velocity", velocity, self.fastest, self.units.factor(Quantity.VELOCITY)


def amounts_in(given: pd.Series, name: str, quantity: Quantity, units: Units) -> Array:
    """The values of the argument `name`, any of which may have a unit. NaN for a blank, or for other text."""
    numbers = as_number(given).to_numpy(copy=True)
    for row in np.flatnonzero(np.isnan(numbers) & ~is_blank(given).to_numpy()):
        found = read_option_or_column(name, str(given.iloc[row]), quantity, units, ())
        numbers[row] = found if isinstance(found, float) else np.nan
    return numbers


def limit_values(limit: Limit, argument: str, ids: pd.Index, usual: Array, units: Units) -> Array:
    """A number holds wherever `usual` is true. A Series holds at its own IDs, but for its blanks."""
    values, name = np.full(len(ids), np.nan), argument.replace("_", " ")
    quantity, noun = (Quantity.VELOCITY, "links") if name.endswith("velocity") else (Quantity.PRESSURE, "junctions")
    if isinstance(limit, Mapping | pd.Series):
        given = pd.Series(limit)
        places, numbers = ids.get_indexer(as_ids(given.index)), amounts_in(given, argument, quantity, units)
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
    elif isinstance(limit, str):
        values[usual] = read_option(argument, limit, quantity, units)
    elif limit is not None:
        if isinstance(limit, bool) or not isinstance(limit, int | float | np.number) or np.isnan(limit):
            raise DataError(f"The {name} is {limit!r}. Give a number, or a Series of numbers by ID.")
        values[usual] = limit
    return np.where(np.isinf(values), np.nan, values)
