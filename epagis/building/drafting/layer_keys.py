"""The keys of each layer's section."""

from collections.abc import Callable, Mapping
from typing import Any

import geopandas as gpd

from epagis.building.drafting import vocabulary as words
from epagis.building.drafting.choices import settle_units, status_table
from epagis.building.drafting.doubts import note_what_is_unused
from epagis.building.drafting.evidence import ON_THE_MAIN
from epagis.building.drafting.fields import Fields
from epagis.building.drafting.kinds import Use
from epagis.building.drafting.pipe_keys import write_pipes
from epagis.building.drafting.schemas import SET_VALVES
from epagis.building.drafting.sections import SectionWriter, Setting
from epagis.building.drafting.text import Line, Section
from epagis.building.drafting.vocabulary import says, unit_in
from epagis.errors import DataError
from epagis.model.places import nearest_places
from epagis.model.schema import CONTROL_VALVES

_PER_PERSON = 150  # litres a day
_WITH_REACH = ("tanks", "reservoirs", "pumps", "valves", "hydrants", "isolation_valves")


def section_for(use: Use, setting: Setting, chosen: Mapping[str, Any]) -> Section:
    writer = SectionWriter(use, setting, chosen)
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


def _junctions(writer: SectionWriter) -> None:
    fields = writer.fields
    writer.height("elevation", fields.number_field("elevation"))
    named = (field for field in fields.filled if says(words.DEMAND, field) and fields.is_numeric(field))
    demand = fields.number_field("demand") or next(named, None)
    usual = "m3/s" if writer.setting.base_si else None
    writer.number("demand", demand, lambda field: _stated_flow_unit(fields, field) or usual, zero=True)


def _reservoirs(writer: SectionWriter) -> None:
    fields = writer.fields
    ground = fields.number_field("floor") or fields.number_field("elevation")
    head = fields.number_field("head") or fields.number_field("overflow")
    has_head = writer.height("head", head)
    if has_head and (not (field := writer.pick("head", head)) or fields.numbers(field).values.fillna(0).all()):
        return
    writer.height("elevation", ground if ground != head else None)
    writer.lines["above_ground"] = Line(0, "with no head given, the water stands at the level of the ground")
    writer.section.placeholders["head"] = "the head"


def _tanks(writer: SectionWriter) -> None:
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


def _pumps(writer: SectionWriter) -> None:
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


def _valves(writer: SectionWriter) -> None:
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


def _point_link(writer: SectionWriter) -> None:
    if writer.fields.dimension == 0:
        writer.height(
            "elevation", writer.fields.number_field("elevation", but=[writer.section.offered.get("duty_head")])
        )
        writer.named_pipe()
        for column in ("outlet", "reverse") if writer.setting.choices else ():
            if field := writer.pick(column, None):
                writer.lines[column] = Line(field)


def _isolation_valves(writer: SectionWriter) -> None:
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


def _demands(writer: SectionWriter) -> None:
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


_WRITERS: dict[str, Callable[[SectionWriter], None]] = {
    "pipes": write_pipes,
    "junctions": _junctions,
    "reservoirs": _reservoirs,
    "tanks": _tanks,
    "pumps": _pumps,
    "valves": _valves,
    "hydrants": lambda writer: None,
    "isolation_valves": _isolation_valves,
    "demands": _demands,
}
