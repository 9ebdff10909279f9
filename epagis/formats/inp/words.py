"""Single fields of an INP line: keywords, numbers, times and quoted names."""

import math
import re
from collections.abc import Iterable

from epagis.model.clock import parse_hours

QUOTES = '"“”„'

# EPANET knows a keyword by its first letters. Those not listed here must be there in full.
_STEMS = {
    "AVERAGED": "AVERAGE",
    "CHEMICAL": "CHEM",
    "CONTINUE": "CONT",
    "EFFICIENCY": "EFFI",
    "GLOBAL": "GLOB",
    "JUNCTION": "JUNC",
    "PATTERN": "PATT",
    "PRIORITY": "PRIO",
    "RESERVOIR": "RESER",
    "SPEED": "SPEE",
}
_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_THOUSANDS = re.compile(r"[-−+]?[1-9][0-9]{0,2},[0-9]{3}")
# Curly quotes count only as a pair: in a file of another code page, they are bytes of its letters.
_FIELD = re.compile(rf'"([^"]*)"?|[“”„]([^{QUOTES}]*)[{QUOTES}](?![^ \t])|([^ \t]+)')
_AFTERNOON = re.compile(r"((?:1[3-9]|2[0-3])(?:[:.][0-9:]*)?) ?PM", re.IGNORECASE)


def keyword(field: str, words: Iterable[str]) -> str | None:
    """The first of `words` that EPANET would take `field` for."""
    upper = field.upper()
    return next((word for word in words if upper.startswith(_STEMS.get(word, word))), None)


def either(words: Iterable[str]) -> str:
    """`A, B or C`."""
    *others, last = words
    return f"{', '.join(others)} or {last}" if others else last


def split_fields(data: str) -> list[str]:
    """The fields of a line, of which those in quotes may hold spaces."""
    return [field for straight, curly, bare in _FIELD.findall(data) if (field := bare or (straight + curly).strip())]


def to_number(field: str) -> float | None:
    """A finite number with either decimal mark, and either minus sign."""
    field = field.replace("−", "-")
    if not _NUMBER.fullmatch(field):
        return None
    value = float(field.replace(",", "."))
    return value if math.isfinite(value) else None


def may_be_thousands(field: str) -> bool:
    """Whether a comma could as well group thousands, as in `1,200`."""
    return _THOUSANDS.fullmatch(field) is not None


def to_hours(text: str) -> float | None:
    """Hours in a time and its unit. As in EPANET, a fourth part, as in `0:00:00:00`, is ignored."""
    if afternoon := _AFTERNOON.fullmatch(text):
        text = afternoon[1]
    return parse_hours(re.sub(r"^((?:[^:\s]*:){2}[^:\s]*):\S*", r"\1", text).replace(",", "."))


def is_afternoon_twice(text: str) -> bool:
    """Whether a time is like `20 PM`, which EPANET refuses."""
    return _AFTERNOON.fullmatch(text) is not None


def format_number(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value)).removesuffix(".0")


def quoted(name: str) -> str:
    """A name as one field."""
    return f'"{name}"' if " " in name or "\t" in name else name
