"""What loggers measure, the words that exports use for it, and its units."""

import re
import unicodedata
from dataclasses import replace
from typing import NamedTuple

from epagis.model.units import FLOW_UNITS, METRES_PER_FOOT, Quantity, Units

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
_FLOW_SPELLINGS = {
    "CFS": "cfs ft3s",
    "GPM": "gpm usgpm galmin",
    "MGD": "mgd mgald",
    "IMGD": "imgd",
    "AFD": "afd",
    "LPS": "lps ls lsec",
    "LPM": "lpm lmin",
    "MLD": "mld mlday",
    "CMH": "cmh m3h m3hr",
    "CMD": "cmd m3d m3day",
    "CMS": "cms m3s",
}


class Unit(NamedTuple):
    """`size` times the unit `base` of a model. `variable` is what it must measure, if that is certain."""

    kind: str
    base: str
    size: float = 1.0
    variable: str | None = None


def _units() -> dict[str, Unit]:
    spelt = {
        "m metre metres meter meters": Unit("height", "METERS"),
        "cm": Unit("height", "METERS", 0.01),
        "mm": Unit("height", "METERS", 0.001),
        "ft feet": Unit("height", "FEET"),
        "maod masl mamsl mnn": Unit("height", "METERS", 1, "head"),
        "mh2o mwc mca mws mce mhd": Unit("height", "METERS", 1, "pressure"),
        "fth2o": Unit("height", "FEET", 1, "pressure"),
        "psi psig": Unit("height", "PSI", 1, "pressure"),
        "kpa": Unit("height", "KPA", 1, "pressure"),
        "mpa": Unit("height", "KPA", 1000, "pressure"),
        "bar barg": Unit("height", "BAR", 1, "pressure"),
        "mbar": Unit("height", "BAR", 0.001, "pressure"),
        "lh lhr": Unit("flow", "CMH", 0.001, "flow"),
        "ms mps": Unit("velocity", "", 1 / METRES_PER_FOOT, "velocity"),
        "fts fps": Unit("velocity", "", 1, "velocity"),
        "mgl ppm gm3": Unit("mass", "", 1, "quality"),
        "ugl ppb": Unit("mass", "", 0.001, "quality"),
        "h hr hrs hours": Unit("age", ""),
        "d days": Unit("age", "", 24),
        "% percent": Unit("share", ""),
    } | {words: Unit("flow", base, 1, "flow") for base, words in _FLOW_SPELLINGS.items()}
    return {word: unit for words, unit in spelt.items() for word in words.split()}


_UNITS = _units()
_VARIABLE_OF = {word: variable for variable, words in _WORDS.items() for word in words.split()}
_BRACKETED = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")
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
    return _UNITS.get(simplified(text))


def variable_named(text: object) -> str | None:
    return read_label(str(text)).variable


def split_unit(text: str) -> tuple[str, str | None]:
    """The unit is whatever is in brackets at the end, or else the last word if that is a unit."""
    if found := _BRACKETED.search(text):
        return text[: found.start()], found[1].strip() or None
    for found in (re.search(r"[\s_,]([^\s_,]+_[^\s_,]+)$", text), re.search(r"[\s_,]([^\s_,]+)$", text)):
        if found and unit_named(found[1]):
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
        return given.size / own.size if given and own and given.kind == own.kind else None
    if given is None:
        return None
    if given.kind == "height" and quantity in (Quantity.PRESSURE, Quantity.LENGTH):
        if variable == "head" and given.base not in ("METERS", "FEET"):
            return None
        return given.size / replace(units, pressure=given.base).factor(Quantity.PRESSURE) * units.factor(quantity)
    if given.kind == "flow" and quantity == Quantity.FLOW:
        return given.size / FLOW_UNITS[given.base][0] * units.factor(quantity)
    return given.size * units.factor(quantity) if given.kind == "velocity" == variable else None
