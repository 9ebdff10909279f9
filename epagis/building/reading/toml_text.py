"""TOML as people type it: curly quotes, decimal commas and Windows paths."""

import re
import tomllib
from typing import Any

from epagis.errors import DataError

_MOST_MENDED = 200  # lines; each costs a parse
_STRAIGHT = str.maketrans("“”„‟«»‘’‚\u00a0\u202f\u2212", '""""""\'\'\'  -')
_PATH = re.compile(r'(\b(?:source|template|table)\s*=\s*)"([^"\n]*\\[^"\n]*)"')
_ESCAPED = re.compile(r"\\\\|\\u[0-9a-fA-F]{4}")
_DECIMAL_COMMA = re.compile(r"(=\s*[-+]?\d+),(\d{1,2}|\d{4,}|(?<=\b0,)\d{3})(?=\s*(?:[,}#]|$))")
_CAPITAL_FLAG = re.compile(r"(?<==)\s*(?:true|false)(?=\s*(?:[,}#]|$))", re.IGNORECASE)
_COMMAS_IN_LIST = re.compile(r"^[^#\"'\n]*?(\d,\d+, +\d|\d, +\d+,\d)", re.MULTILINE)


def parse_toml(text: str, name: str) -> dict[str, Any]:
    """The tables of a recipe. A line that is not TOML is mended only where it can mean just one thing."""
    if found := _COMMAS_IN_LIST.search(text):  # valid TOML, but [0,5, 1,2] would be four numbers
        raise DataError(
            f"{name}, line {text.count(chr(10), 0, found.start(1)) + 1}: '{found[1]}' may hold a decimal comma. "
            "In a list, write decimal points, and a space after every comma."
        )
    lines = _PATH.sub(_with_plain_backslashes, text).split("\n")
    for _ in range(_MOST_MENDED):
        try:
            return tomllib.loads("\n".join(lines))
        except (RecursionError, ValueError) as error:
            reason = "it is nested too deeply" if isinstance(error, RecursionError) else str(error)
        place = re.search(r" \(at line (\d+), column \d+\)", reason)
        if place is None:
            raise DataError(f"{name} is not TOML: {reason}. Check that every quote and bracket is closed.")
        row = int(place[1]) - 1
        line, lines[row] = lines[row], _mended(lines[row])
        if line == lines[row]:
            break
    raise DataError(
        f"{name}, line {row + 1} is not TOML ({reason.replace(place[0] if place else '', '').lower()}): "
        f"{line.strip()[:200]}\nPut text in straight double quotes, write numbers with a decimal point and no "
        "thousands mark, and give each key once."
    )


def _with_plain_backslashes(found: re.Match[str]) -> str:
    """In "data\\new.shp", TOML would see a line break."""
    if "\\" not in _ESCAPED.sub("", found[2]):
        return found[0]
    return found[1] + '"' + found[2].replace("\\", "\\\\") + '"'


def _mended(line: str) -> str:
    line = _PATH.sub(_with_plain_backslashes, line.translate(_STRAIGHT))
    return _CAPITAL_FLAG.sub(lambda flag: flag[0].lower(), _DECIMAL_COMMA.sub(r"\1.\2", line))
