"""Amounts and units as people write them: "0.5 m", "in", "m3/yr"."""

import re
import unicodedata

from epagis.errors import DataError
from epagis.model.units import KILOWATTS_PER_HORSEPOWER, METRES_PER_FOOT, PRESSURE_UNITS, Quantity, Units


def _spelled(sizes: dict[str, float]) -> dict[str, float]:
    return {name: size for names, size in sizes.items() for name in names.split()}


_GALLON, _IMPERIAL_GALLON, _CUBIC_FOOT, _DAY = 0.003785411784, 0.00454609, METRES_PER_FOOT**3, 86400.0
_LENGTHS = _spelled(
    {
        "m metre meter metres meters": 1.0,
        "cm": 0.01,
        "mm": 0.001,
        "km": 1000.0,
        "ft foot feet": METRES_PER_FOOT,
        "usft ftus ussurveyfoot": 1200 / 3937,
        "in inch inches": 0.0254,
        "0001ft": METRES_PER_FOOT / 1000,
        "yd": 0.9144,
        "mi": 1609.344,
    }
)
_VOLUMES = _spelled(
    {
        "m3 kl": 1.0,
        "l": 0.001,
        "ml": 1000.0,  # megalitres: nobody meters a town in millilitres
        "ft3 cf": _CUBIC_FOOT,
        "ccf hcf": 100 * _CUBIC_FOOT,
        "gal": _GALLON,
        "kgal": 1e3 * _GALLON,
        "mgal": 1e6 * _GALLON,
        "impgal": _IMPERIAL_GALLON,
        "impmgal": 1e6 * _IMPERIAL_GALLON,
        "acreft": 43560 * _CUBIC_FOOT,
    }
)
_TIMES = _spelled(
    {
        "s sec": 1.0,
        "min": 60.0,
        "h hr hour": 3600.0,
        "d day": _DAY,
        "week": 7 * _DAY,
        "month": 365 * _DAY / 12,
        "quarter": 365 * _DAY / 4,
        "a yr year": 365 * _DAY,
    }
)
_FLOWS = {f"{volume}/{time}": v / t for volume, v in _VOLUMES.items() for time, t in _TIMES.items()}
_FLOW_NAMES = "cfs=ft3/s gpm=gal/min gpd=gal/d mgd=mgal/d imgd=impmgal/d afd=acreft/d lps=l/s lpm=l/min mld=ml/d"
_FLOWS |= {name: _FLOWS[unit] for name, unit in (pair.split("=") for pair in _FLOW_NAMES.split())}
_FLOWS |= {"cmh": _FLOWS["m3/h"], "cmd": _FLOWS["m3/d"], "cms": _FLOWS["m3/s"]}
_PRESSURES = {label.lower(): 1 / per_foot for per_foot, label in PRESSURE_UNITS.values()}

_LENGTH_UNITS = (_LENGTHS, "m, cm, mm, km, ft, US ft, in, yd or mi")
_UNITS_OF = {
    Quantity.LENGTH: _LENGTH_UNITS,
    Quantity.DIAMETER: _LENGTH_UNITS,
    Quantity.ROUGHNESS: _LENGTH_UNITS,
    Quantity.VOLUME: (_VOLUMES, "m3, L, ML, ft3, ccf, gal, kgal, Mgal or acre-ft"),
    Quantity.FLOW: (_FLOWS, "L/s, m3/d, m3/yr, gpm, kgal/month or any other volume per time"),
    Quantity.PRESSURE: (_PRESSURES, "m, ft, psi, kPa or bar"),
    Quantity.POWER: ({"kw": 1.0, "w": 0.001, "hp": KILOWATTS_PER_HORSEPOWER}, "kW, W or hp"),
}
_AMOUNT = re.compile(r"\s*([-+]?(?:\d+(?:\.\d*|,\d{1,2})?|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s,.].*)?")


def size_of(unit: str, quantity: Quantity) -> float:
    """The size of a unit against the others of its kind; for lengths, in metres."""
    sizes, examples = _UNITS_OF[quantity]
    if (key := _key(unit)) not in sizes:
        raise DataError(f"'{unit}' is not a unit of {quantity}. Use {examples}.")
    return sizes[key]


def _key(unit: str) -> str:
    return re.sub(r"[\s.^_-]", "", unicodedata.normalize("NFKC", unit).lower())


def to_model_units(unit: str, quantity: Quantity | None, units: Units) -> float:
    """The factor from `unit` to the model's unit of the same quantity."""
    if quantity is None or quantity not in _UNITS_OF or not units.label(quantity):
        raise DataError(f"This value takes no unit, so remove '{unit}'.")
    return size_of(unit, quantity) / size_of(units.label(quantity), quantity)


def amount(value: object, quantity: Quantity, units: Units) -> float:
    """A value such as "12 L/s" in the model's units. A bare number is in them already."""
    number, unit = _split(value)
    return number if unit is None else float(f"{number * to_model_units(unit, quantity, units):.12g}")


def is_amount(value: object) -> bool:
    """Whether a value is a number with a unit after it."""
    found = _AMOUNT.fullmatch(value) if isinstance(value, str) else None
    return bool(found and found[2])


def quantity_of_setting(value: object) -> Quantity | None:
    """Whether a unit, or an amount in it, is a valve's pressure or its flow."""
    unit = _key(_split(value)[1] or "" if is_amount(value) else str(value))
    return next((q for q in (Quantity.PRESSURE, Quantity.FLOW) if unit in _UNITS_OF[q][0]), None)


def metres(value: object, bare_unit: str = "m") -> float:
    """A distance such as "40 ft" in metres."""
    number, unit = _split(value)
    if number < 0:
        raise DataError(f"The distance '{value}' is negative.")
    return number * size_of(unit or bare_unit, Quantity.LENGTH)


def _split(value: object) -> tuple[float, str | None]:
    found = _AMOUNT.fullmatch(str(value))
    if not found or not abs(number := float(found[1].replace(",", "."))) < 1e12:
        raise DataError(f'Cannot read \'{value}\'. Give a number and its unit, such as "0.5 m" or "12 L/s".')
    return number, found[2]
