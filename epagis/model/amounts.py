"""Amounts as people type them, such as "0.5 m" or "1,5 m/s", in the units of a model."""

import re
from collections.abc import Container, Iterator
from contextlib import contextmanager
from typing import TypeAlias, overload

from epagis.errors import DataError, option
from epagis.model.cells import typed_number
from epagis.model.unit_words import Dimension, unit_named
from epagis.model.units import METRES_PER_FOOT, Quantity, Units

Amount: TypeAlias = float | str  # a number in the model's unit, or a number and its unit

_LENGTHS: tuple[Dimension, str] = ("length", "m, cm, mm, km, ft, US ft, in, yd or mi")
_DIMENSIONS: dict[Quantity, tuple[Dimension, str]] = {
    Quantity.LENGTH: _LENGTHS,
    Quantity.DIAMETER: _LENGTHS,
    Quantity.ROUGHNESS: _LENGTHS,
    Quantity.VOLUME: ("volume", "m3, L, ML, ft3, ccf, gal, kgal, Mgal or acre-ft"),
    Quantity.FLOW: ("flow", "L/s, m3/d, m3/yr, gpm, kgal/month or any other volume per time"),
    Quantity.PRESSURE: ("pressure", "m, ft, psi, kPa or bar"),
    Quantity.POWER: ("power", "kW, W or hp"),
    Quantity.VELOCITY: ("velocity", "m/s or ft/s"),
    Quantity.UNIT_HEADLOSS: ("gradient", "m/km or ft/1000 ft"),
    Quantity.BULK_COEFFICIENT: ("rate", "1/d or 1/h"),
    Quantity.WALL_COEFFICIENT: ("velocity", "m/d or ft/d"),
}
HEAD_UNITS = (1.0, 0.01, 0.001, METRES_PER_FOOT)  # the lengths that a pressure is given in; "4 in" is a pipe's size
# The number, and then the unit. Only those such as "1/d" and "0.001 ft" begin with a digit.
_AMOUNT = re.compile(
    r"^\s*([-+\u2212]?(?:\d(?:[\d.,]|[' \u00a0\u202f]\d{3})*|[.,]\d+)(?:[eE][-+]?\d+)?)"
    r"(?:\s*([^\d\s,._].*?|(?<=\s)(?:1/[^\d\s]+|0\.001 ?ft)))?\s*$"
)


@overload
def read_option(name: str, value: Amount, quantity: Quantity | None, units: Units) -> float: ...
@overload
def read_option(name: str, value: Amount | None, quantity: Quantity | None, units: Units) -> float | None: ...
def read_option(name: str, value: Amount | None, quantity: Quantity | None, units: Units) -> float | None:
    """The argument `name` of a function, in the model's units. A bare number is in them already; None stays None."""
    if value is None:
        return None
    if isinstance(value, int | float):
        return float(value)
    with naming_option(name):
        return amount(value, quantity, units)


def read_option_or_column(
    name: str, value: Amount | None, quantity: Quantity | None, units: Units, columns: Container[str]
) -> Amount | None:
    """The same for an argument that may name one of `columns` instead. Text that is no amount comes back as it is."""
    if isinstance(value, str) and (value in columns or not _AMOUNT.fullmatch(value)):
        return value
    return read_option(name, value, quantity, units)


def read_seconds(name: str, value: Amount | None) -> float | None:
    """An argument such as 90 or "1.5 min", in seconds."""
    if value is None or isinstance(value, int | float):
        return value
    with naming_option(name):
        number, word = split_amount(value)
        if (unit := unit_named(word or "s")) is None or unit.dimension != "time":
            raise DataError(f"'{word}' is not a unit of time. Use s, min or h.", code="bad-unit")
    return number * unit.size


@contextmanager
def naming_option(name: str) -> Iterator[None]:
    """Inside, the error of a value that cannot be read names the option that it was given for."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{option(name)}: {error}", code=error.code) from None


def amount(value: object, quantity: Quantity | None, units: Units) -> float:
    """A value such as "12 L/s" in the model's units. A bare number is in them already."""
    number, unit = split_amount(value)
    return number if unit is None else float(f"{number * to_model_units(unit, quantity, units):.12g}")


def metres(value: object, bare_unit: str = "m") -> float:
    """A distance such as "40 ft" in metres."""
    number, unit = split_amount(value)
    if number < 0:
        raise DataError(f"The distance '{value}' is negative.")
    return number * size_of(unit or bare_unit, Quantity.LENGTH)


def split_amount(value: object) -> tuple[float, str | None]:
    """The number of an amount, and its unit if it has one."""
    found = _AMOUNT.fullmatch(str(value))
    if not found or not abs(number := typed_number(found[1])) < 1e12:
        remedy = 'Give a number and its unit, such as "0.5 m" or "12 L/s", with no mark between thousands.'
        raise DataError(f"Cannot read '{value}'. {remedy}", code="bad-number")
    return number, found[2]


def is_amount(value: object) -> bool:
    """Whether a value is a number with a unit after it."""
    found = _AMOUNT.fullmatch(value) if isinstance(value, str) else None
    return bool(found and found[2])


def to_model_units(unit: str, quantity: Quantity | None, units: Units) -> float:
    """The factor from `unit` to the model's unit of the same quantity."""
    if quantity is None or quantity not in _DIMENSIONS or unit_named(own := units.label(quantity)) is None:
        raise DataError(f"This value takes no unit, so remove '{unit}'.", code="bad-unit")
    return size_of(unit, quantity, units.specific_gravity) / size_of(own, quantity, units.specific_gravity)


def size_of(unit: str, quantity: Quantity, specific_gravity: float = 1.0) -> float:
    """The size of a unit against the others of its kind. Lengths are in metres, and pressures in metres of head."""
    if (size := _size(unit, quantity, specific_gravity)) is None:
        raise DataError(f"'{unit}' is not a unit of {quantity}. Use {_DIMENSIONS[quantity][1]}.", code="bad-unit")
    return size


def _size(text: str, quantity: Quantity, specific_gravity: float = 1.0) -> float | None:
    if (unit := unit_named(text)) is None:
        return None
    if quantity == Quantity.PRESSURE and unit.dimension == "length":
        return unit.size if unit.size in HEAD_UNITS and not unit.above_datum else None
    if unit.dimension != _DIMENSIONS[quantity][0]:
        return None
    return unit.size / specific_gravity if quantity == Quantity.PRESSURE else unit.size


def quantity_of_setting(value: object) -> Quantity | None:
    """Whether a unit, or an amount in it, is a valve's pressure or its flow."""
    unit = split_amount(value)[1] or "" if is_amount(value) else str(value)
    return next((quantity for quantity in (Quantity.PRESSURE, Quantity.FLOW) if _size(unit, quantity)), None)
