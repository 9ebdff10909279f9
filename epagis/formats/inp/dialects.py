"""What other programs put in their INP files, beyond EPANET's own sections and keywords."""

import re
from collections.abc import Sequence
from difflib import get_close_matches

from epagis.formats.inp.words import to_number

# The table among a network's other layers that holds what was kept: a `section` and a `text` for each line.
KEPT_TABLE = "inp_extras"

_OTHER_NAMES = {"VERTEX": "VERTICES", "VERTEXES": "VERTICES"}
_SHORTEST_NAME = 4  # EPANET 2.0 looks at no more letters
# These only draw or describe a model.
HARMLESS_SECTIONS = (
    *("MAP", "POLYGONS", "SYMBOLS", "PROFILES", "LAYERS", "LEGENDS", "CRS", "PROJECTION", "GEOREFERENCE"),
    *("NOTES", "COMMENTS", "DESCRIPTION", "DESCRIPTIONS", "METADATA", "PROJECT", "VERSION"),
)
# A setting with one of these words only turns energy into emissions, as MIKE+'s CARBON FACTOR does.
_EMISSIONS = re.compile(r"(?i)CARBON|CO2|EMISSION")
_NOT_MODELLED = {
    "VSD_PUMPS": "pumps that vary their speed to hold a pressure or flow",
    "TURBINES": "turbines",
    "RTC": "real-time controls",
}


def section_meant(name: str, sections: Sequence[str]) -> str | None:
    """The section that a shortened name such as COORDS stands for. A longer one, such as PIPE_SIZES, is another."""
    stem = name.removesuffix("S")
    shortened = (s for s in sections if name == s + "S" or (len(name) >= _SHORTEST_NAME and s.startswith(stem)))
    return _OTHER_NAMES.get(name) or next(shortened, None)


def refusal_of(name: str, sections: Sequence[str]) -> str:
    """Why a section that holds data cannot be passed over."""
    if name in _NOT_MODELLED:
        return (
            f"[{name}] holds {_NOT_MODELLED[name]}, which epagis cannot model, so the results would be wrong; "
            "replace them with EPANET's pumps, valves and controls, and delete the section"
        )
    if close := get_close_matches(name, sections, 1, 0.8):
        return f"expected a section of EPANET's, such as [{close[0]}]"
    return (
        f"[{name[:40]}] is not a section of EPANET's, and its data may change the results; "
        "if the model does not need it, delete it or move it below [END]"
    )


def is_harmless_setting(section: str, fields: Sequence[str]) -> bool:
    """Can a line whose keyword EPANET lacks be passed over? It can if it changes no result, or is switched off."""
    if section == "ENERGY" and any(map(_EMISSIONS.match, fields[:2])):
        return True
    numbers = [number for field in fields[1:] if (number := to_number(field)) is not None]
    ends_off = to_number(fields[-1]) == 0 or fields[-1].upper() in ("NONE", "OFF")
    return section == "REPORT" or (section != "TIMES" and ends_off and not any(numbers))
