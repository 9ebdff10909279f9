"""The one table of units as people write them: "bar", "mWS", "m³/h", "ft/1000 ft"."""

import re
import unicodedata
from collections.abc import Collection
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

from epagis.errors import DataError
from epagis.model.units import KILOWATTS_PER_HORSEPOWER, METRES_PER_FOOT, PRESSURE_UNITS

Dimension: TypeAlias = Literal[
    "length", "pressure", "volume", "time", "mass", "power", "share",
    "flow", "velocity", "gradient", "concentration", "rate",
]  # fmt: skip


class Unit(NamedTuple):
    """A unit, and its size in metres, seconds, grams and kilowatts. That of a pressure is in metres of water."""

    dimension: Dimension
    size: float
    above_datum: bool = False


_FOOT, _DAY = METRES_PER_FOOT, 86400.0
_GALLON, _IMPERIAL_GALLON = 0.003785411784, 0.00454609
# EPANET's factors, so that a typed pressure is the one that a run in that unit reports.
_PSI, _KPA, _BAR = (_FOOT / PRESSURE_UNITS[code][0] for code in ("PSI", "KPA", "BAR"))
_SIZES: dict[Dimension, dict[str, float]] = {
    "length": {
        "m metre meter metres meters": 1.0,
        "cm": 0.01,
        "mm": 0.001,
        "km 1000m": 1000.0,
        "100m": 100.0,
        "ft foot feet '": _FOOT,
        "usft ftus ussurveyfoot": 1200 / 3937,
        "in inch inches \" ''": 0.0254,
        "0001ft": _FOOT / 1000,
        "100ft": 100 * _FOOT,
        "kft 1000ft": 1000 * _FOOT,
        "yd": 0.9144,
        "mi mile miles": 1609.344,
    },
    "pressure": {
        "mh2o mwc mca mws mce mhd": 1.0,
        "fth2o": _FOOT,
        "psi psig": _PSI,
        "kpa": _KPA,
        "mpa": 1000 * _KPA,
        "bar bars barg": _BAR,
        "mbar": _BAR / 1000,
    },
    "volume": {
        "m3 kl": 1.0,
        "l litre litres liter liters": 0.001,
        "ml": 1000.0,  # megalitres: nobody meters a town in millilitres
        "ft3 cf": _FOOT**3,
        "ccf hcf": 100 * _FOOT**3,
        "gal usgal gallon gallons": _GALLON,
        "kgal": 1e3 * _GALLON,
        "mgal": 1e6 * _GALLON,
        "impgal": _IMPERIAL_GALLON,
        "impmgal": 1e6 * _IMPERIAL_GALLON,
        "acreft": 43560 * _FOOT**3,
    },
    "time": {
        "s sec second seconds": 1.0,
        "min minute minutes": 60.0,
        "h hr hrs hour hours": 3600.0,
        "d day days": _DAY,
        "week": 7 * _DAY,
        "month": 365 * _DAY / 12,
        "quarter": 365 * _DAY / 4,
        "a yr year": 365 * _DAY,
    },
    "mass": {"g": 1.0, "mg": 1e-3, "ug": 1e-6},
    "power": {"kw": 1.0, "w": 0.001, "hp": KILOWATTS_PER_HORSEPOWER},
    "share": {"% percent": 0.01},
}
_UNITS = {
    word: Unit(dimension, size)
    for dimension, sizes in _SIZES.items()
    for words, size in sizes.items()
    for word in words.split()
} | dict.fromkeys(("maod", "masl", "mamsl", "mnn"), Unit("length", 1.0, above_datum=True))
_RATIOS: dict[tuple[Dimension, Dimension], Dimension] = {
    ("volume", "time"): "flow",
    ("length", "time"): "velocity",
    ("length", "length"): "gradient",
    ("mass", "volume"): "concentration",
}
# Ratios as they are written with no stroke: by a name, or in the heading of a column.
_SHORT_FORMS = {
    "ft3/s": "cfs ft3s",
    "gal/min": "gpm usgpm galmin",
    "gal/d": "gpd",
    "mgal/d": "mgd mgald",
    "impgal/min": "igpm",
    "impmgal/d": "imgd",
    "acreft/d": "afd",
    "l/s": "lps ls lsec",
    "l/min": "lpm lmin",
    "l/h": "lph lh lhr",
    "ml/d": "mld mlday",
    "m3/s": "cms m3s",
    "m3/h": "cmh m3h m3hr",
    "m3/d": "cmd m3d m3day",
    "m/s": "mps ms",
    "ft/s": "fps fts",
    "mg/l": "ppm mgl gm3",
    "ug/l": "ppb ugl",
}
_RATIO_OF = {word: ratio for ratio, words in _SHORT_FORMS.items() for word in words.split()}


@lru_cache(maxsize=1024)
def unit_named(text: str) -> Unit | None:
    """The unit that a text names, whatever its letter case, spaces and accents. None if it names none."""
    key = unicodedata.normalize("NFKD", text).lower().translate(str.maketrans("μ′’“”−", "u''\"\"-"))
    key = re.sub(r"\bper\b|[ ·*.](?=[a-z]+\^?-1$)", "/", key).removesuffix("-1")  # as in "L s-1"
    key = re.sub(r"""[^\w%/'"]|_""", "", key)
    key = key.strip("'\"") or key
    top, stroke, bottom = _RATIO_OF.get(key, key).partition("/")
    if not stroke:
        return _UNITS.get(top)
    over, under = _UNITS.get(top), _UNITS.get(bottom)
    if under and under.dimension == "time" and top in ("", "1"):
        return Unit("rate", 1 / under.size)
    if over and under and (dimension := _RATIOS.get((over.dimension, under.dimension))):
        return Unit(dimension, over.size / under.size)
    return None


def split_heading(text: str) -> tuple[str, str | None]:
    """A heading such as `diameter (mm)` as its title, and whatever is in brackets at its end."""
    found = re.search(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$", text)
    return (text[: found.start()], found[1].strip() or None) if found else (text, None)


def known_word(word: object, known: Collection[str], what: str) -> str:
    """A unit or a formula as EPANET spells it, from any letter case."""
    if str(word).upper() not in known:
        raise DataError(f"'{word}' is not {what}. Choose from {', '.join(known)}.")
    return str(word).upper()
