"""How a task declares a parameter, and how a value from a command line or a dialog is read for it."""

from __future__ import annotations

import math
import os
import re
import types
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, Union, get_args, get_origin

from epagis.errors import UsageError, option
from epagis.model.units import Quantity

Location: TypeAlias = str | os.PathLike[str]  # a path, or a postgresql:// address

# A task reads a model, layer, file or folder, and writes an output. A layer is FILE, FILE:LAYER or a model's layer.
Kind: TypeAlias = Literal[
    "model", "layer", "file", "folder", "output", "crs",
    "flag", "choice", "integer", "number", "amount", "number_or_text", "range", "text", "list", "pairs", "data",
]  # fmt: skip
INPUT_KINDS = ("model", "layer", "file", "folder")
_PLAIN_KINDS: dict[Any, Kind] = {bool: "flag", int: "integer", float: "number", str: "text", tuple: "range"}
_EXAMPLES: dict[str, str] = {
    Quantity.LENGTH: "10 ft",
    Quantity.DIAMETER: "4 in",
    Quantity.VOLUME: "50 m3",
    Quantity.VELOCITY: "5 ft/s",
    Quantity.FLOW: "25 L/s",
    Quantity.PRESSURE: "1.5 bar",
    Quantity.POWER: "20 kW",
    Quantity.ROUGHNESS: "0.1 mm for Darcy-Weisbach",
    Quantity.UNIT_HEADLOSS: "2 m/km",
    Quantity.BULK_COEFFICIENT: "-0.02/h",
    Quantity.WALL_COEFFICIENT: "-1 ft/d",
    "m": "3 ft",
    "s": "2 min",
}


@dataclass(frozen=True)
class About:
    """The declaration of a parameter, as in `Annotated[float, About("Residual pressure", "...")]`.

    Attributes
    ----------
    label
        Its name in a dialog.
    help
        One phrase, with no full stop and no flag. Say what a blank value means.
    kind
        Only for locations and a CRS. Other kinds follow from the type.
    suffixes
        The file types that a dialog offers, the usual one first. An empty one means a folder.
    choices
        For choices that a `Literal` cannot list.
    advanced
        A dialog shows it only on request.
    guarded
        An output is refused if it exists and `overwrite` is off, or if it is one of the inputs. Without this, the task
        makes such checks itself.
    metavar, flag
        The value's name in `--help`, and the flag if it is not the parameter's name.
    positional
        The command takes it without a flag. That is the rule for a required parameter other than `output`.
    spaced
        The command takes the list as separate words, and not with commas between.
    old_name
        A name that an earlier release gave it, which the command still takes as a flag.
    switches
        The command has one flag for each choice. This gives the help of each.
    quantity
        What a number measures. A unit may then be typed after it, and a dialog shows the model's unit beside the box.
        The task passes the value to the library as it is. "m" or "s" is for a bare number that is in that unit in every
        model, and "none" for a pure number. Every number that is not a whole one must declare this.
    picks
        For IDs: the model's layers that they are from. QGIS then offers a click on the map, and the selection.
    layer_in
        With `picks`, for one ID: the parameter that is told its layer, since a node and a link may share an ID.
    field_of
        For the name of a field: the parameter that gives its layer, or `pipes` for the model's. QGIS lists the fields.
    """

    label: str
    help: str
    kind: Kind | None = None
    suffixes: Sequence[str] = ()
    choices: Sequence[str] = ()
    advanced: bool = False
    guarded: bool = True
    metavar: str | None = None
    flag: str | None = None
    positional: bool | None = None
    spaced: bool = False
    old_name: str | None = None
    switches: Mapping[str, str] | None = None
    quantity: Quantity | Literal["m", "s", "none"] | None = None
    picks: Sequence[str] = ()
    layer_in: str | None = None
    field_of: str | None = None

    def __hash__(self) -> int:
        return hash((self.label, self.help))


@dataclass(frozen=True)
class Parameter:
    """A declaration, together with what the function's signature says."""

    name: str
    about: About
    kind: Kind
    choices: tuple[str, ...]
    default: Any
    required: bool

    @classmethod
    def of(cls, name: str, annotation: Any, default: Any, required: bool) -> Parameter:
        declared, about = get_args(annotation)[0], get_args(annotation)[-1]
        members = get_args(declared) if get_origin(declared) in (Union, types.UnionType) else (declared,)
        members = tuple(member for member in members if member is not type(None))
        choices = tuple(about.choices or (get_args(members[0]) if get_origin(members[0]) is Literal else ()))
        kind = about.kind or ("choice" if choices else _kind_of(members))
        if kind in ("number", "number_or_text") and about.quantity not in (None, "none"):
            kind = "amount"
        return cls(name, about, kind, choices, default, required)

    @property
    def quantity(self) -> str | None:
        """What it measures, if it takes a unit."""
        return None if self.about.quantity in (None, "none") else str(self.about.quantity)

    @property
    def help(self) -> str:
        """The declared help, and for an amount that a unit may be typed."""
        if self.quantity is None:
            return self.about.help
        unit = self.quantity if self.quantity in ("m", "s") else "the model's unit"
        return f"{self.about.help}; in {unit}, or with its own, such as {_EXAMPLES[self.quantity]}"

    @property
    def positional(self) -> bool:
        usual = self.required and self.name != "output" and not self.about.flag
        return usual if self.about.positional is None else self.about.positional

    @property
    def flag(self) -> str:
        return self.about.flag or f"--{self.name.replace('_', '-')}"

    def read(self, value: Any) -> Any:
        """The value as the function takes it. A dialog gives None or an empty text for a box that was left blank."""
        if value is None or (isinstance(value, str) and not value.strip()):
            if self.required:
                raise UsageError(f"Give {option(self.name)}: {self.about.help}.")
            return self.default
        try:
            return _read(self, value)
        except (TypeError, ValueError):
            raise UsageError(f"{option(self.name)} must be {self._expected()}, not {value!r}.") from None

    def _expected(self) -> str:
        return {
            "choice": f"one of {', '.join(self.choices)}",
            "flag": "true or false",
            "integer": "a whole number",
            "number": "a number",
            "range": "two numbers, such as 20,160",
            "pairs": f"written as {self.about.metavar or 'NAME=VALUE'}",
            "list": "a list",
        }.get(self.kind, "a text")


def _kind_of(members: tuple[Any, ...]) -> Kind:
    if set(members) == {float, str}:
        return "number_or_text"
    base = get_origin(members[0]) or members[0]
    if base in (Mapping, dict) and get_args(members[0]) == (str, str):
        return "pairs"
    if base in (Sequence, list) and get_args(members[0]) == (str,):
        return "list"
    return _PLAIN_KINDS.get(base, "data")


def _read(parameter: Parameter, value: Any) -> Any:
    match parameter.kind:
        case "choice":
            spelt = [choice.lower() for choice in parameter.choices]
            return parameter.choices[spelt.index(str(value).strip().lower())]
        case "flag":
            return bool(("false", "true").index(value.lower()) if isinstance(value, str) else value)
        case "integer":
            if not _number(value).is_integer():
                raise ValueError(value)
            return int(_number(value))
        case "number":
            return _number(value)
        case "amount" | "number_or_text":
            return _number_or_text(value)
        case "range":
            ends = value.split(";") if isinstance(value, str) and ";" in value else _items(value)
            low, high = map(_number_or_text if parameter.quantity else _number, ends)
            return low, high
        case "list":
            return [str(item) for item in _items(value)]
        case "pairs":
            return dict(value) if isinstance(value, Mapping) else dict(map(_pair, split_pairs(value)))
        case "output" | "model" | "layer" | "file" | "folder":
            return os.fspath(value)
        case _:
            return value


def _number(value: Any) -> float:
    if isinstance(value, str) and "," in value:
        from epagis.model.cells import typed_number

        value = typed_number(value)
    if math.isnan(number := float(value)):
        raise ValueError(value)
    return number


def _number_or_text(value: Any) -> Any:
    """Text is left to the library, which knows the model's units and columns."""
    try:
        return _number(value)
    except ValueError:
        if isinstance(value, str):
            return value
        raise


def _items(value: Any) -> list[Any]:
    return [item.strip() for item in value.split(",") if item.strip()] if isinstance(value, str) else list(value)


def split_pairs(value: Any) -> list[str]:
    """`A=1,5,B=2` as its two pairs. A comma between digits is a decimal mark, unless a name follows it."""
    if not isinstance(value, str):
        return list(value)
    return [pair.strip() for pair in re.split(r",(?!(?<=\d,)\d[^,=]*(?:,|$))", value) if pair.strip()]


def _pair(text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not name or not value:
        raise ValueError(text)
    return name, value
