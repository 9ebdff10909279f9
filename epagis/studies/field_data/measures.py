"""What loggers measure, the words that exports use for it, and its units."""

import re
import unicodedata
from typing import NamedTuple

from epagis.errors import DataError
from epagis.model import unit_words
from epagis.model.amounts import HEAD_UNITS, size_of, to_model_units
from epagis.model.unit_words import Dimension, Unit, split_heading
from epagis.model.units import Quantity, Units

RESIDUAL = "residual"  # the pressure during a hydrant test
QUANTITIES = {
    "pressure": Quantity.PRESSURE,
    RESIDUAL: Quantity.PRESSURE,
    "head": Quantity.LENGTH,
    "level": Quantity.LENGTH,
    "flow": Quantity.FLOW,
    "demand": Quantity.FLOW,
    "velocity": Quantity.VELOCITY,
    "quality": Quantity.QUALITY,
}
HEIGHTS = ("pressure", RESIDUAL, "head", "level")
VARIABLES = tuple(name for name in QUANTITIES if name != RESIDUAL)
_WORDS = {
    "pressure": "pressure press pres druck pression presion pressao pressione druk",
    "head": "head hgl grade piezometric",
    "level": "level lvl depth niveau nivel livello fullstand wasserstand",
    "flow": "flow flowrate discharge durchfluss debit caudal vazao portata debiet",
    "demand": "demand consumption",
    "velocity": "velocity",
    "quality": "quality chlorine chlor chlore cloro cl2 chloramine fluoride concentration conc tracer age",
}
_FILLERS = {"rate", "water", "free", "total", "measured", "observed", "value", "avg", "mean", "pv", "in", "residual"}
_MEASURED_IN: dict[Dimension, str] = {
    "pressure": "pressure",
    "flow": "flow",
    "velocity": "velocity",
    "concentration": "quality",
}
_UNITS_OF_AGE = ("h", "hr", "hrs", "hours", "d", "days")
_VARIABLE_OF = {word: variable for variable, words in _WORDS.items() for word in words.split()}
_TOKEN = re.compile(r"[^\s_.,:;|\\-]+")


class Label(NamedTuple):
    """A column's heading or a SCADA tag, such as `J12 pressure (psi)`, in its parts."""

    rest: str
    variable: str | None
    unit: str | None


def simplified(text: object) -> str:
    """Without case, accents or marks: `m³/h` gives `m3h`."""
    return re.sub(r"[^a-z0-9%]", "", unicodedata.normalize("NFKD", str(text)).lower().replace("μ", "u"))


def unit_named(text: object) -> Unit | None:
    """A unit that a logger's values can have."""
    unit = unit_words.unit_named(text) if isinstance(text, str) else None
    return unit if unit and unit.dimension in (*_MEASURED_IN, "length", "time", "share") else None


def is_plainly_unit(word: str) -> bool:
    """Whether a word is a unit even where none is expected. Those in `Flow in` and `Pressure min` are not."""
    if (unit := unit_named(word)) is None:
        return False
    if unit.dimension == "time":
        return simplified(word) in _UNITS_OF_AGE
    return unit.dimension != "length" or (unit.size in HEAD_UNITS and simplified(word) != "")


def variable_measured_in(text: object) -> str | None:
    """What a unit must measure, if that is certain."""
    unit = unit_named(text)
    return None if unit is None else "head" if unit.above_datum else _MEASURED_IN.get(unit.dimension)


def variable_named(text: object) -> str | None:
    return read_label(str(text)).variable


def split_unit(text: str) -> tuple[str, str | None]:
    """The unit is whatever is in brackets at the end, or else the last word if that is a unit."""
    if (parts := split_heading(text))[0] != text:
        return parts
    for found in (re.search(r"[\s_,]([^\s_,]+_[^\s_,]+)$", text), re.search(r"[\s_,]([^\s_,]+)$", text)):
        if found and is_plainly_unit(found[1]):
            return text[: found.start()], found[1]
    return text, None


def read_label(text: str) -> Label:
    rest, unit = split_unit(text.strip())
    if unit and not unit_named(unit) and simplified(unit) in _VARIABLE_OF:  # as in J12 (pressure)
        rest, unit = f"{rest} {unit}", None
    variables = [_VARIABLE_OF[word] for word in map(simplified, _TOKEN.findall(rest)) if word in _VARIABLE_OF]
    if not variables:
        return Label(rest.strip(), None, unit)
    ours = {*_VARIABLE_OF, *_FILLERS}
    others = [token for token in _TOKEN.finditer(rest) if simplified(token[0]) not in ours]
    site = rest[others[0].start() : others[-1].end()] if others else ""
    return Label(site, "pressure" if "pressure" in variables else variables[-1], unit)


def factor_to_model(unit: str, variable: str, units: Units) -> float | None:
    """What to multiply a value by, for it to be in the model's units. None if the unit does not fit the variable."""
    given, quantity = unit_named(unit), QUANTITIES[variable]
    if quantity == Quantity.QUALITY:
        if simplified(unit) == simplified(units.quality):
            return 1.0
        own = unit_named(units.quality)
        return given.size / own.size if given and own and given.dimension == own.dimension else None
    if given and given.dimension == "pressure" and quantity == Quantity.LENGTH:
        if variable == "head" and given.size not in HEAD_UNITS:
            return None
        return size_of(unit, Quantity.PRESSURE, units.specific_gravity) * to_model_units("m", quantity, units)
    try:
        return to_model_units(unit, quantity, units)
    except DataError:
        return None
