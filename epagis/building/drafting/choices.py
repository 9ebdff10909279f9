"""What the user chooses in the boxes and tables of the Build dialog, in place of a draft's guesses."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from epagis.building.drafting import vocabulary as words
from epagis.building.drafting.fields import Fields
from epagis.building.drafting.text import Line, Section
from epagis.errors import DataError
from epagis.model.amounts import metres, split_amount

LEFT_OUT, IN_SERVICE = "left out", "in service"
POSITIONS = ("OPEN", "CLOSED", "CV")
OTHERS = ""  # in a table of values: all those that have no entry of their own

_HEIGHTS = ("m", "ft", "cm", "mm")
_FLOWS = ("L/s", "m3/h", "m3/s", "L/d", "m3/d", "m3/month", "m3/yr", "gpm", "gal/d", "gal/month", "kgal/month")
_UNITS = {
    **dict.fromkeys(("elevation", "head", "overflow_elevation", "duty_head"), _HEIGHTS),
    **dict.fromkeys(("minimum_level", "maximum_level", "initial_level"), _HEIGHTS),
    "diameter": ("mm", "in", "cm", "m", "ft"),
    "capacity": ("m3", "L", "ML", "gal", "kgal", "Mgal", "ft3"),
    "power": ("kW", "hp", "W"),
    "setting": ("m", "bar", "psi", "kPa", "L/s", "m3/h", "gpm"),
    "duty_flow": _FLOWS,
    "demand": (*_FLOWS, "kgal/yr", "ccf/month", "ccf/yr"),
}


@dataclass(frozen=True)
class LayerChoices:
    """`units` are by column. `statuses` are by field and value, and the other tables by value."""

    units: Mapping[str, str] = field(default_factory=dict)
    statuses: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    roughness: Mapping[str, str] = field(default_factory=dict)
    diameter: Mapping[str, str] = field(default_factory=dict)

    def in_service(self, name: str) -> dict[str, bool]:
        return {value: meaning != LEFT_OUT for value, meaning in self.statuses.get(name, {}).items()}

    def positions(self, name: str | None) -> dict[str, str]:
        return {value: word for value, word in self.statuses.get(name or "", {}).items() if word in POSITIONS}

    def roughnesses(self) -> dict[str, float]:
        return {value: _amount(text, "Roughness", value, with_unit=False) for value, text in self.roughness.items()}

    def sizes(self, unit: str) -> dict[str, str]:
        """A bare number is in `unit`."""
        sizes = {value: _amount(text, "Sizes", value, with_unit=True) for value, text in self.diameter.items()}
        return {value: f"{size:g} {split_amount(self.diameter[value])[1] or unit}" for value, size in sizes.items()}


@dataclass(frozen=True)
class Choices:
    """`model` holds keys of the top of a recipe, and `layers` is by name."""

    model: Mapping[str, Any] = field(default_factory=dict)
    layers: Mapping[str, LayerChoices] = field(default_factory=dict)

    def __post_init__(self) -> None:
        try:
            metres(self.model.get("tolerance", 0))
        except DataError as error:
            raise DataError(f"In the box Tolerance: {error}") from None

    def of(self, layer: str) -> LayerChoices:
        return self.layers.get(layer, LayerChoices())


def _amount(text: str, table: str, value: str, *, with_unit: bool) -> float:
    try:
        number, unit = split_amount(text)
        if number > 0 and (not unit or (with_unit and metres(text))):
            return number
    except DataError:
        pass
    row = f"'{value}'" if value else "the other values"
    raise DataError(f"In the table {table}, '{text}' will not do for {row}. Give a number above 0.")


def settle_units(section: Section, chosen: LayerChoices) -> None:
    """Read the section's fields in the chosen units, and note in `section.units` what may be chosen."""
    if section.role == "elevations":
        if "unit" in section.lines:
            if unit := chosen.units.get("elevation"):
                section.lines["unit"] = Line(unit)
            section.units["elevation"] = section.lines["unit"].value, _HEIGHTS
        return
    for column in _UNITS.keys() & section.lines.keys():
        value = section.lines[column].value
        spec = value if isinstance(value, dict) else {"field": value}
        if "map" in spec or spec.get("field") != section.offered.get(column) or spec["field"] not in section.fields:
            continue
        if (unit := chosen.units.get(column)) in _UNITS[column]:
            section.lines[column] = Line(spec := spec | {"unit": unit})
        section.units[column] = spec.get("unit"), _UNITS[column]


def value_table(fields: Fields, name: str, given: Mapping[str, Any], default: Any) -> dict[str, Any]:
    """The rows of a field's look-up: each value, how many features have it, and its entry. The commonest are first."""
    counts = fields.text(name).value_counts()
    rows: list[list[Any]] = [[value, int(count), given.get(str(value))] for value, count in counts.items()][:200]
    others = len(fields.shapes) - sum(count for _, count, entry in rows if entry is not None)
    return {"field": name, "rows": [*rows, [OTHERS, others, default]]}


def status_table(whole: Fields, section: Section, chosen: LayerChoices) -> dict[str, Any]:
    """Each value of the fields that tell what is in service or closed, with its meaning and those that it may have."""
    position, idle, rows = section.offered.get("status"), whole.idle_values(), []
    closed = section.lines["status"].value.get("map", {}) if position and _is_look_up(section) else {}
    closed = {{"true": "1", "false": "0"}.get(value, value): word for value, word in closed.items()}
    likely = {*idle, *whole.values_in_service(), *whole.unknown_statuses(position), *chosen.statuses, position}
    names = [name for name in whole.kinds if name in likely or words.says(words.LIFE, name)]
    for name in names:
        usual = [IN_SERVICE] if name != position else POSITIONS[: 3 if section.role == "pipes" else 2]
        for value, count in whole.kinds[name].items():
            meaning = closed.get(value, usual[0]) if name == position else usual[0]
            rows.append(
                [name, value, int(count), LEFT_OUT if value in idle.get(name, ()) else meaning, [*usual, LEFT_OUT]]
            )
    return {"rows": rows, "other_fields": [name for name in whole.kinds if name not in names]}


def _is_look_up(section: Section) -> bool:
    return "status" in section.lines and isinstance(section.lines["status"].value, dict)
