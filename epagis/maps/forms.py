"""The form of each layer and table: which fields it shows, in what order, and what each accepts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import timedelta
from typing import Literal

import pandas as pd

from epagis.formats.layers.domains import choice_labels
from epagis.maps.themes import numbers
from epagis.maps.titles import describe, split_result, with_unit
from epagis.model.options import Energy, Options, Reactions, Times
from epagis.model.result_schema import PREFIX
from epagis.model.schema import Column, known_columns
from epagis.model.units import FLOW_UNITS, PRESSURE_UNITS, SETTING_QUANTITY, Quantity, Units

TOP, HIDDEN = "", "hidden"  # the sections that are no tabs
RESULTS, _OWN = ("Results", "Over the run"), "Other fields"
_DRAWING, _HYDRAULICS, _QUALITY, _ENERGY, _RECORDS = "Connections", "Hydraulics", "Water quality", "Energy", "Records"
_DEVICE = "Regulation"
TABS = (_DRAWING, _HYDRAULICS, _DEVICE, _QUALITY, _ENERGY, "Solver", _RECORDS, _OWN, *RESULTS)

_TOP = {
    "junctions": ("dc_id", "elevation", "demand", "pattern"),
    "reservoirs": ("dc_id", "head"),
    "tanks": ("dc_id", "elevation", "initial_level", "minimum_level", "maximum_level", "diameter"),
    "pipes": ("dc_id", "diameter", "roughness", "status"),
    "pumps": ("dc_id", "head_curve", "power", "status"),
    "valves": ("dc_id", "type", "setting", "diameter", "status"),
    "hydrants": ("dc_id", "elevation"),
    "isolation_valves": ("dc_id", "status", "operable"),
    "customers": ("dc_id", "demand", "category", "pattern"),
    "high_points": ("dc_id", "elevation"),
    "loggers": ("site", "dc_id", "elevation", "variable", "unit"),
    "options": ("units", "headloss", "demand_model", "demand_multiplier", "pattern", "quality"),
}
_SECTIONS = {
    _DRAWING: "node1 node2 length pipe position node distance",
    _QUALITY: "initial_quality source_type source_strength source_pattern bulk_coefficient wall_coefficient "
    "mixing_model mixing_fraction chemical_name chemical_units trace_node diffusivity tolerance "
    + " ".join(each.name for each in fields(Reactions)),
    _ENERGY: "efficiency_curve " + " ".join(f"energy_{each.name}" for each in fields(Energy)),
    "Solver": "trials accuracy head_error flow_change unbalanced extra_trials check_frequency max_check damp_limit "
    "htol qtol rqtol",
    _HYDRAULICS: "inlet_link inlet_level",
    _RECORDS: "tag description",
}
_SECTION_OF = {name: section for section, names in _SECTIONS.items() for name in names.split()}
# What epagis works out when the cell is blank. These get no default and no constraint.
_WORKED_OUT = {
    "dc_id": "given for you",
    **dict.fromkeys(("node1", "node2", "length", "pipe", "position"), "from the drawing"),
}
_REMEMBERED = {"pipes": ("diameter", "roughness", "material")}  # a main is drawn piece by piece
_RECORDED = {
    "customers": ("demand", "category", "pattern", "distance"),
    "pipes": ("spread_demand",),
}  # editing changes no result
_ROUGHNESS = {"H-W": "Hazen-Williams C", "C-M": "Manning n"}
_PLAIN_WORDS = {
    "H-W": "Hazen-Williams",
    "D-W": "Darcy-Weisbach",
    "C-M": "Chezy-Manning",
    "DDA": "Demands are always met (DDA)",
    "PDA": "Demands depend on pressure (PDA)",
    "AGE": "Water age",
    **{word: f"{label} ({word})" for word, (_, label) in (FLOW_UNITS | PRESSURE_UNITS).items()},
}
_SETTING_TITLES = {
    "units": "Flow units (a change converts no number)",
    "headloss": "Head loss formula (a change converts no number)",
    "pattern": "Default demand pattern",
    "start_clocktime": "Clock time at the start",
    "htol": "Head tolerance (ft)",
    "qtol": "Flow tolerance (ft³/s)",
    "rqtol": "Least head loss gradient",
    "energy_efficiency": "Pump efficiency (%)",
    "energy_price": "Price per kWh",
}
_SETTING_QUANTITIES = {
    **dict.fromkeys(("minimum_pressure", "required_pressure"), Quantity.PRESSURE),
    "head_error": Quantity.LENGTH,
    "flow_change": Quantity.FLOW,
    "global_bulk": Quantity.BULK_COEFFICIENT,
    "global_wall": Quantity.WALL_COEFFICIENT,
}
_SETTINGS = {"options": (("", Options), ("", Reactions), ("energy_", Energy)), "times": (("", Times),)}


@dataclass(frozen=True)
class Field:
    """One box of a form."""

    column: str
    label: str
    section: str
    choices: Mapping[str, str] = field(default_factory=dict)  # each stored word, and what the list shows for it
    refers_to: str | None = None  # the table whose IDs the list offers
    default: float | str | bool | None = None
    need: Literal["required", "advised"] | None = None
    limit: Literal["positive", "non-negative", "fraction"] | None = None
    allows_blank: bool = True  # whether a list of choices offers one
    blank_means: str = ""
    label_by_type: Mapping[str, str] = field(default_factory=dict)
    is_flag: bool = False
    is_long: bool = False
    read_only: bool = False
    remembered: bool = False  # the next new feature starts with the last value


def has_form(layer: str) -> bool:
    """Whether a layer or table is one that users edit."""
    return bool(known_columns(layer)) or layer in (*_TOP, *_SETTINGS, "controls", "rules")


def form_of(layer: str, frame: pd.DataFrame, units: Units | None) -> list[Field]:
    """A field for each column of the frame, in the order of the form."""
    columns = [str(name) for name in frame.columns if name != getattr(frame, "active_geometry_name", None)]
    settings = {each.column: each for each in _setting_fields(layer, units)}
    made = [settings.get(name) or _field(layer, frame, name, units) for name in columns]
    first = _TOP.get(layer, ())
    made = [replace(each, section=TOP) if each.column in first else each for each in made]
    return sorted(made, key=lambda each: first.index(each.column) if each.column in first else len(first))


def _field(layer: str, frame: pd.DataFrame, name: str, units: Units | None) -> Field:
    label = _label(layer, name, units)
    column = known_columns(layer).get(name)
    if is_internal(layer, name):
        return Field(name, label, HIDDEN, read_only=True)
    if name.startswith(PREFIX):
        return Field(name, label, RESULTS[bool(split_result(name)[1])], read_only=True)
    if layer not in _TOP:
        plain = Field(name, label, TOP, is_long=layer == "rules")
        return _constrained(plain, layer, frame, column, units) if column else plain
    usual = _OWN if column is None else _RECORDS if column.asset else _DEVICE if column.device else _HYDRAULICS
    plain = Field(name, label, _SECTION_OF.get(name, usual), read_only=name in _RECORDED.get(layer, ()))
    if name in _WORKED_OUT and (layer, name) != ("loggers", "dc_id"):
        return replace(plain, blank_means=_WORKED_OUT[name], limit=column.limit if column else None)
    return _constrained(plain, layer, frame, column, units) if column and not plain.read_only else plain


def is_internal(layer: str, name: str) -> bool:
    """Whether a column is one that epagis keeps for itself, and that no reader needs to see."""
    return name.startswith("epagis_")


def _constrained(plain: Field, layer: str, frame: pd.DataFrame, column: Column, units: Units | None) -> Field:
    cells = frame[column.name]
    # Another program's layers may hold numbers as text, or words as codes. Those boxes stay plain.
    if cells.dtype.kind not in {"number": "fiu", "flag": "b", "text": "OU"}.get(column.kind, cells.dtype.kind):
        return plain
    default = column.default
    if (layer, column.name) == ("pipes", "roughness"):
        default = _usual_roughness(cells, units)
    # A feature that is already incomplete must stay editable, and a junction on a main gets an elevation from it.
    lenient = cells.isna().any() or (layer, column.name) == ("junctions", "elevation")
    return replace(
        plain,
        choices=choice_labels(column),
        refers_to=column.refers_to if column.refers_to in ("patterns", "curves") else None,
        default=default,
        allows_blank=default is None,
        need=("advised" if lenient else "required") if column.required else None,
        limit=column.limit,
        label_by_type=_setting_labels(units) if (layer, column.name) == ("valves", "setting") and units else {},
        is_flag=column.kind == "flag",
        remembered=column.name in _REMEMBERED.get(layer, ()),
    )


def _usual_roughness(cells: pd.Series, units: Units | None) -> float | None:
    """The model's commonest roughness, or that of a new pipe if it has none yet."""
    if len(commonest := pd.Series(numbers(cells)).mode()):
        return float(commonest.iloc[0])
    return {"H-W": 130.0, "C-M": 0.011, "D-W": 0.1 if units.metric else 0.3}[units.headloss] if units else None


def _label(layer: str, name: str, units: Units | None) -> str:
    title, unit = describe(layer, name, units)
    if units and (layer, name) == ("pipes", "roughness"):
        unit = _ROUGHNESS.get(units.headloss, unit)
    elif units and (layer, name) == ("valves", "setting"):
        unit = f"{units.label(Quantity.PRESSURE)}, {units.label(Quantity.FLOW)} or other, by type"
    elif units and name == "source_strength":
        unit = f"{'concentration' if units.quality in ('', 'h', '%') else units.quality}, or mass per minute"
    return with_unit(title, unit)


def _setting_labels(units: Units) -> dict[str, str]:
    measured = {kind: f"Setting: {what.value} ({units.label(what)})" for kind, what in SETTING_QUANTITY.items()}
    return measured | {"TCV": "Setting: loss coefficient", "PCV": "Setting: opening (%)", "GPV": "Setting (not used)"}


def _setting_fields(table: str, units: Units | None) -> Iterator[Field]:
    """The fields of the one-row tables, whose cells are all text."""
    for prefix, group in _SETTINGS.get(table, ()):
        for declared in fields(group):
            name = prefix + declared.name
            words = ("YES", "NO") if declared.type is bool else declared.metadata.get("choices", ())
            unit = units.label(_SETTING_QUANTITIES.get(name)) if units else ""
            unit = "hours:minutes" if declared.type in (timedelta, timedelta | None) else unit
            yield Field(
                name,
                with_unit(_SETTING_TITLES.get(name, name.replace("_", " ").capitalize()), unit),
                TOP if table == "times" else _SECTION_OF.get(name, _HYDRAULICS),
                choices={word: _PLAIN_WORDS.get(word, word.capitalize()) for word in words},
                refers_to="patterns" if declared.name == "pattern" else None,
                allows_blank=declared.default is None,
            )
