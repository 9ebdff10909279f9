"""The sections of a draft, as data and as TOML."""

import json
import os
import re
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from epagis.locations import Address, WebAddress, shown

_WIDTH = 118


class Line(NamedTuple):
    """A key with its value. `check` says why it is a guess, and is None for a fact."""

    value: Any
    check: str | None = None


@dataclass
class Section:
    """One table of a recipe; the keys at the top have no `role`. One with a `fault` is written as a comment.

    `placeholders` says, by column, what was made up because the layer does not have it. `doubts` go into the report
    too, and `remarks` only into the recipe.
    """

    role: str | None
    name: str = ""
    heading: str = ""
    lines: dict[str, Line] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    placeholders: dict[str, str] = field(default_factory=dict)
    offered: dict[str, Any] = field(default_factory=dict)  # by column: the field or constant that was chosen
    fault: str | None = None
    fields: list[str] = field(default_factory=list)  # of its layer
    units: dict[str, tuple[str | None, tuple[str, ...]]] = field(default_factory=dict)  # by column: now, and others
    tables: dict[str, Any] = field(default_factory=dict)  # the look-ups, as the Build dialog lists them

    def keys(self) -> dict[str, Any]:
        return {
            key: str(line.value) if isinstance(line.value, Address | WebAddress) else line.value
            for key, line in self.lines.items()
        }

    def text(self, folder: Path) -> str:
        lines = [f"[[{self.role}]]"] if self.role else []
        for key, (value, check) in self.lines.items():
            note = "" if check is None else f"  # CHECK: {_one_line(check)}" if check else "  # CHECK"
            lines.append(f"{key} = {_toml(value, folder)}{note}")
        if self.fault:
            lines = [*comment(f"CHECK: this is left out. {self.fault}"), *(f"# {line}" for line in lines)]
        checks = (f"# CHECK: {_one_line(each)}" for each in (*self.doubts, *self.remarks))
        return "\n".join([*comment(self.heading), *lines, *checks])


def comment(text: str) -> list[str]:
    return textwrap.wrap(_one_line(text), _WIDTH, initial_indent="# ", subsequent_indent="#   ")


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f]", " ", text)


def _relative(file: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(file, folder)).as_posix()
    except ValueError:  # on another drive
        return file.absolute().as_posix()


def _toml(value: object, folder: Path) -> str:
    if isinstance(value, Mapping):
        pairs = (
            f"{k if re.fullmatch(r'[A-Za-z_]+', k) else _toml(k, folder)} = {_toml(v, folder)}"
            for k, v in value.items()
        )
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(_toml(item, folder) for item in value) + "]"
    if isinstance(value, Path):
        value = _relative(value, folder)
    elif isinstance(value, Address | WebAddress):
        value = shown(value)
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")  # JSON's plain values are TOML's too
