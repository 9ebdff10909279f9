"""The keys of each layer's section."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np

from epagis.building.drafting import vocabulary as words
from epagis.building.drafting.choices import OTHERS, Choices, settle_units, status_table, value_table
from epagis.building.drafting.doubts import note_what_is_unused
from epagis.building.drafting.evidence import ON_THE_MAIN
from epagis.building.drafting.fields import Fields
from epagis.building.drafting.kinds import Use
from epagis.building.drafting.schemas import SET_VALVES
from epagis.building.drafting.text import Line, Section
from epagis.building.drafting.vocabulary import says, unit_in
from epagis.errors import DataError, counted
from epagis.model.places import nearest_places
from epagis.model.rows import is_among
from epagis.model.schema import CONTROL_VALVES

_PER_PERSON = 150  # litres a day
_SAMPLE = 500
_WITH_REACH = ("tanks", "reservoirs", "pumps", "valves", "hydrants", "isolation_valves")


@dataclass(frozen=True)
class Setting:
    """What all sections share. `mains` has the `asset_id` of each. Only the Build dialog gives `choices`."""

    us: bool
    darcy: bool
    base_si: bool  # the sizes are in metres, so flows and powers are likely to be in m³/s and W
    mains: gpd.GeoDataFrame
    choices: Choices | None = None

    def either(self, metric: Any, us: Any) -> Any:
        return us if self.us else metric

    def advice(self, for_recipe: str, for_dialog: str) -> str:
        return for_recipe if self.choices is None else for_dialog


class _Writer:
    """Fills one section. `chosen` is the user's choice by column: a field, a constant, or None for neither."""

    def __init__(self, use: Use, setting: Setting, chosen: Mapping[str, Any]) -> None:
        self.use, self.fields, self.setting, self.chosen = use, use.fields, setting, chosen
        found = use.fields.found
        heading = f"{found.name} ({len(use.fields.shapes):,}). Fields: {', '.join(found.fields) or 'none'}"
        self.section = Section(use.role, found.name, heading, source_lines(use), fields=found.fields)
        self.choices = (setting.choices or Choices()).of(found.name)
        self.lines = self.section.lines

    def pick(self, column: str, guess: str | None) -> str | None:
        """The field for a column."""
        choice = self.section.offered[column] = self.chosen.get(column, guess)
        return choice if isinstance(choice, str) and choice in self.fields.found.fields else None

    def placeholder(self, column: str, value: Any, what: str) -> None:
        if self.chosen.get(column) is None:
            self.lines[column] = Line(value, f"a placeholder, as no field was found for {what}")
            self.section.placeholders[column] = what

    def spec(self, field: str, unit: str | None = None, *, sizes: bool = False, zero: bool = False) -> dict[str, Any]:
        """A field of numbers. Unless `zero` is a true value, it counts as missing."""
        numbers = self.fields.numbers(field, sizes=sizes)
        if numbers.in_doubt:
            self.lines["decimal"] = Line(self.setting.either(",", "."), f"in {field}, a comma may part thousands")
        blanks = [*numbers.blanks, *([0] if not zero and not sizes and (numbers.values == 0).any() else [])]
        return {"field": field} | ({"unit": unit} if unit else {}) | ({"blank": blanks} if blanks else {})

    def number(
        self,
        column: str,
        guess: str | None,
        unit: Callable[[str], str | None] | None = None,
        *,
        otherwise: Any = None,
        what: str = "",
        zero: bool = False,
    ) -> bool:
        """A column of numbers, with `otherwise` for the rows or the layers that lack it. Is it given?"""
        if field := self.pick(column, guess):
            spec = self.spec(field, unit(field) if unit else None, zero=zero)
            values = self.fields.numbers(field).values
            if otherwise is not None and (lacking := int((values.isna() | (values == 0) & (not zero)).sum())):
                spec["default"] = otherwise
                self.section.placeholders[column] = f"{what} of {counted(lacking, 'features')}"
            check = "the field and its unit" if "unit" in spec else "the field, taken to be in the model's units"
            self.lines[column] = Line(
                spec if len(spec) > 1 else field, f"{check}, and the default" if "default" in spec else check
            )
        elif otherwise is not None:
            self.placeholder(column, otherwise, what)
        return bool(field) or self.chosen.get(column) is not None

    def height(self, column: str, guess: str | None, **rest: Any) -> bool:
        return self.number(column, guess, lambda field: self.fields.unit(field, words.LENGTHS), **rest)

    def status(self) -> None:
        field = self.pick("status", self.fields.status_field())
        whole = Fields(self.fields.found)  # the rows that were left out may show the word for closed
        if not field:
            return
        closed, opened = (
            whole.closed_values(field) or self.fields.closed_values(field) or self._open_flags(field) or ([], [])
        )
        listed = dict.fromkeys(closed, "CLOSED") | dict.fromkeys(opened, "OPEN") | self.choices.positions(field)
        if listed:
            closed = [value for value, word in listed.items() if word == "CLOSED"]
            if self.fields.rows.frame[field].dtype.kind == "b":
                listed = {"true" if value == "1" else "false": word for value, word in listed.items()}
            count = int(self.fields.text(field).isin(closed).sum())
            self.lines["status"] = Line(
                {"field": field, "map": listed}, f"this makes {count:,} closed, and the rest open"
            )

    def _open_flags(self, field: str) -> tuple[list[str], list[str]] | None:
        flags = self.fields.flag_values(field)
        return flags[::-1] if flags else None

    def named_pipe(self) -> bool:
        """A field that mostly holds the ID of the nearest main."""
        fields, mains = self.fields, self.setting.mains
        step = max(1, len(fields.shapes) // _SAMPLE)
        candidates = [f for f in fields.filled if is_among(fields.text(f).dropna(), mains["asset_id"]).mean() > 0.5]
        guess = None
        if candidates and fields.dimension == 0:
            rows = nearest_places(gpd.GeoDataFrame(geometry=fields.shapes.iloc[::step]), mains).row
            nearest = mains["asset_id"].array.take(rows, allow_fill=True)
            named = {f: fields.text(f).iloc[::step] for f in candidates if f != self.section.offered.get("dc_id")}
            agree = {
                f: (ids == nearest).sum() / max(ids.count(), 1) + 0.5 * says(words.MAINS, f) for f, ids in named.items()
            }
            guess = max((f for f in agree if agree[f] >= 0.5), key=agree.__getitem__, default=None)
        if field := self.pick("pipe", guess):
            self.lines["pipe"] = Line(field, "it holds the IDs of the mains")
        return bool(field)


def source_lines(use: Use) -> dict[str, Line]:
    """The keys that choose the rows."""
    lines = {key: Line(value) for key, value in use.fields.found.keys.items()}
    if use.conditions:
        tests, reasons = zip(*use.conditions, strict=True)
        own = [lines["where"].value] if "where" in lines else []  # a layer of a drawing
        lines["where"] = Line(" AND ".join([*own, *tests]), "it " + ", and ".join(dict.fromkeys(reasons)))
    return lines


def section_for(use: Use, setting: Setting, chosen: Mapping[str, Any]) -> Section:
    writer = _Writer(use, setting, chosen)
    if field := writer.pick("dc_id", use.fields.id_field()):
        writer.lines["dc_id"] = Line(field, "each feature should keep this ID for good")
    _WRITERS[use.role](writer)
    if setting.choices and use.role in _WITH_REACH and use.fields.dimension != 1:
        writer.section.offered["reach"] = chosen.get("reach", writer.lines.get("reach", Line(None)).value)
    for column, value in chosen.items():
        if value is not None and column != "unit" and not (isinstance(value, str) and value in use.fields.found.fields):
            if column not in writer.section.offered:
                raise DataError(
                    f"The {use.role} have no column '{column}'. Choose from {', '.join(writer.section.offered)}."
                )
            writer.lines[column] = Line({"value": value} if column in ("category", "pattern") else value)
    settle_units(writer.section, writer.choices)
    note_what_is_unused(writer.section, use, in_dialog=setting.choices is not None)
    if setting.choices:
        writer.section.tables["statuses"] = status_table(Fields(use.fields.found), writer.section, writer.choices)
    known = use.fields.values_in_service()
    known.pop(writer.section.offered.get("status", ""), None)  # its look-up names what it lacks
    if known:
        writer.lines["known_values"] = Line(known, "these count as in service. A later build names any other value")
    return writer.section


def _pipes(writer: _Writer) -> None:
    fields, setting = writer.fields, writer.setting
    guesses = fields.size_fields()
    if first := writer.pick("diameter", guesses[0] if guesses else None):
        chain: list[dict[str, Any]] = []
        lacking = np.ones(len(fields.shapes), bool)
        for field in dict.fromkeys([first, *guesses]):
            numbers, text = fields.numbers(field, sizes=True), fields.text(field)
            unit = writer.choices.units.get("diameter") if field == first else None
            spec = writer.spec(field, unit or fields.size_unit(field), sizes=True)
            odd = fields.impossible_sizes(field, spec["unit"])
            filled = text.notna() & ~text.isin(map(str, numbers.blanks)) & ~(numbers.values <= 0)
            given = (filled & ~numbers.values.isin(odd)).to_numpy()
            if (given & lacking).any() or not chain:
                chain.append(spec | ({"blank": [*spec.get("blank", []), *odd]} if odd else {}))
                if odd:
                    listed = f"{', '.join(f'{size:g}' for size in odd[:8])} {spec['unit']}"
                    writer.section.doubts.append(f"In {field}, {listed} cannot be a size, and counts as missing.")
            lacking &= ~given
        default: Any = None
        if lacking.any():
            values = fields.numbers(first, sizes=True).values
            usual = values[(values > 0) & ~values.isin(chain[0].get("blank", []))].mode()
            default = f"{usual.iloc[0]:g} {chain[0]['unit']}" if len(usual) else setting.either("100 mm", "4 in")
            writer.section.placeholders["diameter"] = f"the size of {counted(lacking.sum(), 'features')}"
        for spec in reversed(chain):
            default = spec | ({} if default is None else {"default": default})
        unit = chain[0]["unit"]
        if unit == fields.unit(first, words.LENGTHS):
            reason = "the field states this unit"
        elif fields.standard_share(first, unit) >= 0.6:
            reason = "the unit was judged from the series of sizes"
        elif first in fields.called("inside"):
            reason = "these are inside diameters, and the unit is the one that makes them possible"
        else:
            reason = "few of these are trade sizes. They are taken to be inside diameters, but may be codes"
        writer.lines["diameter"] = Line(default, reason)
    else:
        _coded_sizes(writer)
    _roughness(writer)
    writer.status()


def _coded_sizes(writer: _Writer) -> None:
    """Sizes that are part of a code, or that the user has given to the keys of a catalogue."""
    fields, setting = writer.fields, writer.setting
    keyed = next(filter(fields.has_size_keys, fields.called("diameter")), None)
    field, sizes = (None if "diameter" in writer.chosen else fields.size_codes()) or (keyed, {})
    sizes = sizes | writer.choices.sizes(setting.either("mm", "in"))
    default = sizes.pop(OTHERS, None)
    if field and sizes:
        spec = {"field": field, "map": sizes}
        if others := int((~fields.text(field).isin(sizes)).sum()):
            if default is None:
                default = fields.text(field).map(sizes).mode().get(0, setting.either("150 mm", "6 in"))
                writer.section.placeholders["diameter"] = f"the size of {counted(others, 'features')}"
            spec["default"] = default
        writer.lines["diameter"] = Line(spec, "the sizes were read from these codes")
    else:
        writer.placeholder("diameter", default := default or setting.either("150 mm", "6 in"), "the size")
        if keyed:
            how = setting.advice("with a map", "in the tab Sizes")
            doubt = f"{keyed} seems to hold the keys of a catalogue, and not sizes. Give each key its size {how}."
            writer.section.doubts.append(doubt)
    if field and setting.choices and writer.chosen.get("diameter") is None:
        writer.section.tables["diameter"] = value_table(fields, field, sizes, default)


def _roughness(writer: _Writer) -> None:
    fields, darcy = writer.fields, writer.setting.darcy
    stated = fields.number_field("roughness")
    if stated:
        median = fields.numbers(stated).values.loc[lambda values: values > 0].median()
        stated = stated if (median < 10 if darcy else 40 <= median <= 160) else None
    material, chosen = writer.pick("material", fields.material_field()), writer.choices.roughnesses()
    usual = chosen.get(OTHERS, 0.1 if darcy else 110)
    spec: Any = None
    if material:
        kinds = sorted(fields.text(material).value_counts().index[:60])
        known: dict[str, float] = (
            {} if darcy else {kind: value for kind in kinds if (value := words.roughness_of(kind))}
        )
        known = known | {kind: value for kind, value in chosen.items() if kind != OTHERS}
        spec = {"field": material, "map": known, "default": usual} if known else chosen.get(OTHERS)
        if (others := [kind for kind in kinds if kind not in known]) and not darcy:
            writer.section.remarks.append(f"these materials take the default roughness: {', '.join(others)}")
        if writer.setting.choices:
            writer.section.tables["roughness"] = value_table(fields, material, known, usual if spec or darcy else 120)
    if field := writer.pick("roughness", stated):
        spec = writer.spec(field, zero=True) | {"default": spec or usual}
        writer.lines["roughness"] = Line(spec, "it must suit the head loss formula")
    elif spec:
        writer.lines["roughness"] = Line(spec, "typical values for mains in service" if not chosen else None)
    else:
        writer.placeholder("roughness", usual if darcy else 120, "the roughness")


def _junctions(writer: _Writer) -> None:
    fields = writer.fields
    writer.height("elevation", fields.number_field("elevation"))
    named = (field for field in fields.filled if says(words.DEMAND, field) and fields.is_numeric(field))
    demand = fields.number_field("demand") or next(named, None)
    usual = "m3/s" if writer.setting.base_si else None
    writer.number("demand", demand, lambda field: _stated_flow_unit(fields, field) or usual, zero=True)


def _reservoirs(writer: _Writer) -> None:
    fields = writer.fields
    ground = fields.number_field("floor") or fields.number_field("elevation")
    head = fields.number_field("head") or fields.number_field("overflow")
    has_head = writer.height("head", head)
    if has_head and (not (field := writer.pick("head", head)) or fields.numbers(field).values.fillna(0).all()):
        return
    writer.height("elevation", ground if ground != head else None)
    writer.lines["above_ground"] = Line(0, "with no head given, the water stands at the level of the ground")
    writer.section.placeholders["head"] = "the head"


def _tanks(writer: _Writer) -> None:
    fields, either = writer.fields, writer.setting.either

    def level(meaning: str, *, absolute: bool = False) -> str | None:
        """A field of levels above the floor, or else one that holds them as elevations."""
        field = fields.number_field(meaning)
        return field if field and (fields.numbers(field).values.median() > either(60, 200)) == absolute else None

    floor, tallest = fields.number_field("floor"), level("maximum_level")
    top = fields.number_field("overflow") or level("maximum_level", absolute=True)
    # A field called height or level is more likely to be about the water than about the ground.
    of_water = [*fields.called("maximum_level"), *fields.called("initial_level")]
    ground = None if floor or top else fields.number_field("elevation", but=of_water)
    has_floor = writer.height("elevation", floor or ground)
    if ground and "elevation" not in writer.chosen:
        writer.section.doubts.append(f"{ground} was taken for the floor of each tank. A tower's floor is higher.")
    has_top = writer.height("overflow_elevation", top)
    if has_top and not has_floor:
        writer.section.remarks.append("each floor is put at the top water level minus the highest level")
    if has_floor and has_top and not tallest and writer.chosen.get("maximum_level") is None:
        writer.pick("maximum_level", None)
        writer.lines["maximum_level"] = Line(
            either("4 m", "15 ft"), "only for a tank that lacks one of those elevations"
        )
    else:
        writer.height("maximum_level", tallest, otherwise=either("4 m", "15 ft"), what="the highest level")
    writer.height("minimum_level", level("minimum_level"), zero=True)
    start = level("initial_level")
    if not writer.height("initial_level", start, zero=True) or (start and fields.numbers(start).values.hasnans):
        writer.lines["initial_fill"] = Line(0.75, "a tank with no level given starts three quarters full")

    def volume_unit(field: str) -> str:
        usual = fields.numbers(field).values.loc[lambda values: values > 0].median()
        return fields.unit(field, words.VOLUMES) or str(
            either("L" if usual > 50_000 else "m3", "Mgal" if usual < 100 else "gal")
        )

    width, capacity = fields.number_field("diameter"), fields.number_field("capacity")
    if width and fields.numbers(width).values.median() > either(100, 330):
        width = None  # the size of its inlet
    if not (width and fields.numbers(width).values.gt(0).all()) and (capacity or writer.chosen.get("capacity")):
        writer.height("diameter", width)
        writer.number("capacity", capacity, volume_unit, otherwise=either("200 m3", "50 kgal"), what="the capacity")
    else:
        writer.number("capacity", None, volume_unit)
        writer.height("diameter", width, otherwise=either("10 m", "30 ft"), what="the diameter")


def _pumps(writer: _Writer) -> None:
    fields, either = writer.fields, writer.setting.either
    flow, head = fields.number_field("duty_flow"), fields.number_field("duty_head")
    power = None if flow and head else fields.number_field("power")

    usual = "W" if writer.setting.base_si else str(either("kW", "hp"))

    def power_unit(field: str) -> str:
        return fields.unit(field, {"hp|horse": "hp", "kw|k w": "kW"}) or usual

    by_power = writer.number("power", power, power_unit)
    if by_power and not (power and not fields.numbers(power).values.gt(0).all()):
        writer.section.offered |= dict.fromkeys(("duty_flow", "duty_head"))
    else:
        flow_unit = either("m3/h", "gpm")
        writer.number(
            "duty_flow",
            flow,
            lambda field: _stated_flow_unit(fields, field) or flow_unit,
            otherwise=either("10 L/s", "150 gpm"),
            what="the duty flow",
        )
        writer.height("duty_head", head, otherwise=either("30 m", "100 ft"), what="the duty head")
    _point_link(writer)


def _valves(writer: _Writer) -> None:
    fields = writer.fields
    typed = next(
        (name for name in fields.kinds if fields.values_that(name, lambda v: v.upper() in CONTROL_VALVES)), None
    )
    kinds = {writer.use.type or "PRV"}
    if field := writer.pick("type", None if writer.use.type else typed):
        labels = {value: value.upper() for value in fields.text(field).dropna().unique()}
        listed = {
            value: kind if kind in SET_VALVES else "TCV" if kind in CONTROL_VALVES else "PRV"
            for value, kind in labels.items()
        }
        kinds = set(listed.values())
        writer.lines["type"] = Line({"field": field, "map": listed, "default": "PRV"}, "")
    else:
        writer.lines["type"] = Line({"value": min(kinds)}, "" if writer.use.type else "they are taken to be PRVs")

    def pressure_unit(field: str) -> str | None:
        in_bar = not writer.setting.us and fields.numbers(field).values.max() <= 12
        return (
            (fields.unit(field, words.PRESSURES) or ("bar" if in_bar else None))
            if kinds <= {"PRV", "PSV", "PBV"}
            else None
        )

    has_setting = writer.number(
        "setting", fields.number_field("setting"), pressure_unit, otherwise=0, what="the setting"
    )
    if not has_setting and kinds != {"TCV"}:
        writer.lines["status"] = Line(
            {"value": "OPEN"}, "they stay fully open. Remove this line when you give the setting"
        )
    elif "setting" in writer.section.placeholders and (field := writer.pick("setting", fields.number_field("setting"))):
        unset = ["", *map(str, writer.lines["setting"].value.get("blank", []))]
        writer.lines["status"] = Line(
            {"field": field, "map": dict.fromkeys(unset, "OPEN")}, "with no setting, fully open"
        )
    _point_link(writer)


def _point_link(writer: _Writer) -> None:
    if writer.fields.dimension == 0:
        writer.height(
            "elevation", writer.fields.number_field("elevation", but=[writer.section.offered.get("duty_head")])
        )
        writer.named_pipe()
        for column in ("outlet", "reverse") if writer.setting.choices else ():
            if field := writer.pick(column, None):
                writer.lines[column] = Line(field)


def _isolation_valves(writer: _Writer) -> None:
    writer.status()
    field = writer.pick("operable", next(writer.fields.called("operable"), None))
    if field and (flags := writer.fields.flag_values(field)):
        plain = writer.fields.text(field).dropna().isin(["0", "1"]).all()
        listed = dict.fromkeys(flags[0], True) | dict.fromkeys(flags[1], False)
        writer.lines["operable"] = Line(field if plain else {"field": field, "map": listed}, "")
    writer.named_pipe()
    gaps = nearest_places(gpd.GeoDataFrame(geometry=writer.fields.shapes), writer.setting.mains).distance
    if (gaps <= ON_THE_MAIN).mean() >= 0.5 and ((gaps > ON_THE_MAIN) & (gaps <= 2)).any():
        reach = writer.setting.either("0.3 m", "1 ft")
        writer.lines["reach"] = Line(
            reach, "most lie on the mains, so those further off are taken to be on other lines"
        )


def _demands(writer: _Writer) -> None:
    fields, either = writer.fields, writer.setting.either

    def mostly_filled(pattern: str) -> str | None:
        named = (field for field in fields.filled if says(pattern, field) and fields.is_numeric(field))
        return next((field for field in named if fields.numbers(field).values.notna().mean() >= 0.3), None)

    def unit(field: str) -> str:
        """By the field's name, or else whichever makes the usual customer a home."""
        usual = fields.numbers(field).values.loc[lambda values: values > 0].median()
        volume, period = unit_in(field, words.VOLUMES), unit_in(field, words.PERIODS)
        volume = volume or either("L" if period == "d" and usual > 30 else "m3", "gal" if usual > 60 else "kgal")
        litres = usual * {"L": 1, "m3": 1e3, "ML": 1e6, "gal": 3.8, "kgal": 3.8e3, "ccf": 2.8e3, "Mgal": 3.8e6}[volume]
        period = period or ("yr" if litres > 45e3 else "month" if litres > 3e3 else "d" if litres > 100 else None)
        guess = _stated_flow_unit(fields, field) or (f"{volume}/{period}" if period else either("L/s", "gpm"))
        writer.section.offered["unit"] = writer.chosen.get("unit") or guess
        return str(writer.section.offered["unit"])

    writer.section.offered["unit"] = None
    guess = fields.number_field("demand") or mostly_filled(words.DEMAND) or mostly_filled(r"^flow")
    people = mostly_filled(words.PEOPLE)
    if not writer.number("demand", guess, unit, zero=True):
        if people:
            spec = writer.spec(people, "L/d", zero=True) | {"factor": _PER_PERSON}
            writer.lines["demand"] = Line(spec, f"{_PER_PERSON} litres a day for each person")
        else:
            writer.placeholder("demand", either("400 L/d", "250 gal/d"), "the use")
    if field := writer.pick(
        "category", next((name for name in fields.called("category") if name in fields.kinds), None)
    ):
        writer.lines["category"] = Line(field, "")
    if writer.named_pipe():
        writer.lines["by"] = Line("place")


def _stated_flow_unit(fields: Fields, field: str) -> str | None:
    volume, period = unit_in(field, words.VOLUMES), unit_in(field, words.PERIODS)
    return fields.unit(field, words.FLOW_UNITS) or (f"{volume}/{period}" if volume and period else None)


_WRITERS: dict[str, Callable[[_Writer], None]] = {
    "pipes": _pipes,
    "junctions": _junctions,
    "reservoirs": _reservoirs,
    "tanks": _tanks,
    "pumps": _pumps,
    "valves": _valves,
    "hydrants": lambda writer: None,
    "isolation_valves": _isolation_valves,
    "demands": _demands,
}
