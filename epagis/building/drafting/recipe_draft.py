"""Draft a recipe by reading the layers as an analyst would."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj.exceptions import ProjError

from epagis.building.drafting.choices import Choices, settle_units
from epagis.building.drafting.gaps import Gaps, measure_gaps
from epagis.building.drafting.ground import elevation_sections, is_in_feet
from epagis.building.drafting.kinds import Use
from epagis.building.drafting.layer_keys import section_for
from epagis.building.drafting.roles import uses_of
from epagis.building.drafting.schemas import known_layers
from epagis.building.drafting.sections import Setting
from epagis.building.drafting.survey import Listed, Survey, survey
from epagis.building.drafting.text import Line, Section, comment
from epagis.building.drafting.trial import try_out
from epagis.building.recipe import VERSION
from epagis.errors import DataError, counted, quietly, some_of
from epagis.formats.readings import reading_once
from epagis.locations import AnyLocation, shown
from epagis.model.amounts import split_amount
from epagis.model.cells import TEXT
from epagis.model.plane import in_crs_of
from epagis.model.units import METRES_PER_FOOT, METRIC_FLOW_UNITS

_UNITED_STATES = shapely.union_all([shapely.box(-125, 25.8, -66, 49.1), shapely.box(-170, 18, -130, 72)])
_UNITED_STATES = _UNITED_STATES.union(shapely.box(-83, 24.4, -80, 26))
_MUCH_JOINED = 0.05  # of the length


@dataclass(frozen=True)
class DraftedLayer:
    """What a draft made of one layer.

    `columns` gives the field or the constant that was chosen for each column of its `role`, or None. `guessed` are the
    columns that hold a placeholder. `reason` says why a layer has no role. `units` and `tables` are a `Section`'s.
    """

    name: str
    role: str | None
    count: int
    fields: list[str]
    columns: dict[str, Any]
    guessed: list[str]
    reason: str | None
    units: dict[str, Any]
    tables: dict[str, Any]


@dataclass(frozen=True)
class Draft:
    """The recipe as TOML, what a trial build of it showed, and the choices that it makes.

    `repairs` has the count and the words of each kind of repair that changes the answer.
    """

    text: str
    report: list[str]
    layers: list[DraftedLayer]
    repairs: list[tuple[int, str]]


@reading_once()
def draft(
    sources: AnyLocation | Sequence[Listed],
    folder: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    roles: Mapping[str, str | None] | None = None,
    fields: Mapping[str, Mapping[str, Any]] | None = None,
    choices: Choices | None = None,
) -> Draft:
    """A recipe that will be kept in `folder`. It builds as it stands, and every guess is marked CHECK.

    `sources` is a file, a folder or a service, or a list of (name, file, layer). By a layer's name, `roles` and
    `fields` take the place of the guesses. So do `choices`, with which the report names the Build dialog's boxes.
    """
    roles, fields = roles or {}, fields or {}
    found = survey(sources, encoding)
    files = [each.keys["source"] for each in found.layers]
    places = [folder, sources, *(file.parent for file in files if isinstance(file, Path))]
    schemas = known_layers(dict.fromkeys(Path(each) for each in places if isinstance(each, str | Path)))
    with quietly():
        uses, unused = uses_of(found.layers, roles, schemas, choices or Choices())
        if not any(use.role == "pipes" for use in uses):
            raise DataError(_no_mains(sources, found, unused))
        setting = _setting(uses, fields, choices)
        assets = [use for use in uses if use.role != "elevations"]
        sections = [section_for(use, setting, fields.get(use.fields.found.name, {})) for use in assets]
        rasters = {name: path for name, path in found.others.items() if roles.get(name, "elevations")}
        for section in elevation_sections(uses, rasters, setting, unused, fields):
            settle_units(section, (choices or Choices()).of(section.name))
            sections.append(section)
        gaps = measure_gaps(setting.mains)
    fed = any(use.role in ("tanks", "reservoirs") for use in uses)
    head = _head(setting, gaps, encoding, fed=fed, crs_guessed=uses[0].fields.shapes.crs is None)
    unused = found.skipped | unused
    unknown = {
        layer.name: [kind for kind, _ in layer.unknown_kinds.most_common()]
        for layer in found.layers
        if layer.unknown_kinds and layer.name not in unused
    }
    report, repairs = try_out(head, sections, _summary(found, unused, setting), unknown, setting)

    opening = ["A recipe for a build. Each line marked CHECK is a guess: confirm it or correct it.", *report]
    parts = ["\n".join(line for each in opening for line in comment(each))]
    parts += [section.text(Path(folder)) for section in (head, *sections)]
    parts += _suggestions(sections, setting)
    if unused:
        lines = (comment(f"This layer is not used: {name}, as {why.rstrip('.')}.") for name, why in unused.items())
        parts.append("\n".join(line for each in lines for line in each))
    return Draft("\n\n".join(parts) + "\n", report, _described(found, sections, unused), repairs)


def _summary(found: Survey, unused: Mapping[str, str], setting: Setting) -> list[str]:
    used = [layer for layer in found.layers if layer.name not in unused]
    schemas = dict.fromkeys(layer.schema for layer in used if layer.schema)
    summary = [f"The layers were recognised as {' and '.join(schemas)}."] if schemas else []
    for layer in used:
        kinds = ", ".join(kind for kind, _ in layer.unknown_kinds.most_common(8))
        counts = {f"other kinds ({kinds})": layer.unknown_kinds.total(), **layer.left_out}
        if left_out := [f"{what}: {count:,}" for what, count in counts.items() if count]:
            summary.append(f"Left out of '{layer.name}': {'; '.join(left_out)}.")
    if any(layer.left_out["check valves"] for layer in used):
        when = setting.advice("Give", "After the build, give")
        summary.append(f"CHECK: With no check valves, water can flow both ways. {when} their pipes the status CV.")
    if unused:
        reasons = setting.advice("The end of the recipe gives the reasons.", "Click a layer to see the reason.")
        summary.append(f"Not used: {some_of(unused, 12)}. {reasons}")
    return summary


def _no_mains(sources: AnyLocation | Sequence[Listed], found: Survey, unused: Mapping[str, str]) -> str:
    where = "The project" if isinstance(sources, list | tuple) else f"'{shown(sources)}'"  # type: ignore[arg-type]
    listed = "; ".join(
        f"{layer.name} ({unused[layer.name]})" if layer.name in unused else layer.name for layer in found.layers
    )
    unread = "".join(f" {name}: {why.rstrip('.')}." for name, why in list(found.skipped.items())[:3])
    return (
        f"{where} has no layer of lines that could be the mains. Its layers with features: {listed or 'none'}.{unread}"
    )


def _setting(uses: list[Use], chosen: Mapping[str, Mapping[str, Any]], choices: Choices | None) -> Setting:
    layers = [use.fields for use in uses if use.role == "pipes"]
    frames = []
    for each in layers:
        field = chosen.get(each.found.name, {}).get("dc_id", each.id_field())
        ids = each.text(field) if field in each.found.fields else pd.Series(None, each.shapes.index, TEXT)
        frames.append(gpd.GeoDataFrame({"asset_id": ids}, geometry=each.shapes))
    mains = pd.concat([in_crs_of(frame, frames[0]) for frame in frames], ignore_index=True)
    mains = mains[shapely.get_dimensions(mains.geometry.to_numpy()) == 1].reset_index(drop=True)
    if mains.crs is None and _seems_in_degrees(mains):
        mains = mains.set_crs("EPSG:4326")
    sizes = layers[0].size_fields()
    unit = layers[0].size_unit(sizes[0]) if sizes else None
    us = unit in ("in", None) if is_in_feet(mains.crs) else unit == "in" and _may_be_in_the_us(mains)
    stated = [each.numbers(field).values if (field := each.number_field("roughness")) else None for each in layers]
    darcy = all(values is not None and values[values > 0].median() < 10 for values in stated)
    model = choices.model if choices else {}
    us = model["units"] not in METRIC_FLOW_UNITS if "units" in model else us
    darcy = model["headloss"] == "D-W" if "headloss" in model else darcy
    return Setting(us, darcy, unit == "m", mains, choices)


def _seems_in_degrees(mains: gpd.GeoDataFrame) -> bool:
    bounds = mains.total_bounds
    return bool((np.abs(bounds) <= [180, 90, 180, 90]).all() and (bounds[2:] - bounds[:2]).max() < 3)


def _may_be_in_the_us(mains: gpd.GeoDataFrame) -> bool:
    """Many countries size their pipes in inches, and measure all else in metres."""
    try:
        return mains.crs is None or bool(mains.head(1).to_crs("EPSG:4326").intersects(_UNITED_STATES).all())
    except ProjError:
        return True


def _head(setting: Setting, gaps: Gaps, encoding: str | None, *, fed: bool, crs_guessed: bool) -> Section:
    def distance(metres: float) -> str:
        return str(setting.either(f"{metres:.2g} m", f"{metres / METRES_PER_FOOT:.2g} ft"))

    feet = float(np.ceil(gaps.tolerance / METRES_PER_FOOT * 10) / 10)
    closes = f"it closes {counted(gaps.closed, 'gaps')}"
    closes += f", the widest of {distance(gaps.widest)}" if gaps.closed else ""
    closes += f", and leaves {gaps.left_open:,} wider ones" if gaps.left_open else ""
    joins = gaps.crossing_gain >= _MUCH_JOINED
    crossing = (
        f"this joins a further {gaps.crossing_gain:.0%} of the length" if joins else "true joins all mains that cross"
    )
    lines = {
        "version": Line(VERSION),
        "units": Line(setting.either("LPS", "GPM"), "the flow units of the model, which also choose feet or metres"),
        "headloss": Line("D-W" if setting.darcy else "H-W", "it must suit the roughness"),
        "tolerance": Line(setting.either(f"{gaps.tolerance:g} m", f"{feet:g} ft"), closes),
        "split_at_tees": Line(True),
        "split_at_crossings": Line(joins, crossing),
    }
    if fed:
        lines["unfed"] = Line("set aside", 'parts with no source go to a layer of their own; "keep" leaves them in')
    chosen = setting.choices.model if setting.choices else {}
    lines |= {key: Line(value) for key, value in chosen.items() if key in lines}
    if "tolerance" in chosen and not split_amount(chosen["tolerance"])[1]:
        lines["tolerance"] = Line(f"{chosen['tolerance']} {setting.either('m', 'ft')}")
    crs = setting.mains.crs
    if crs is None:
        lines["crs"] = Line(setting.either("m", "ft"), 'the mains have no CRS. Give theirs, such as "EPSG:32633"')
    elif crs_guessed:
        lines["crs"] = Line("EPSG:4326", "the mains have no CRS, and seem to be in degrees")
    if encoding:
        lines["encoding"] = Line(encoding)
    return Section(None, lines=lines)


def _suggestions(sections: list[Section], setting: Setting) -> list[str]:
    """Sections to add. Each builds once its # marks are taken off, and its file is there."""
    roles = {section.role for section in sections if not section.fault}
    parts = []
    if "elevations" not in roles:
        unit = setting.either("m", "ft")
        parts.append(
            "# CHECK: no elevations were found. Name a raster of the ground, or contours with their field:\n"
            f'# [[elevations]]\n# source = "dem.tif"\n# unit = "{unit}"'
        )
    if "demands" not in roles and not any("demand" in section.lines for section in sections):
        total = setting.either("10 L/s", "150 gpm")
        parts.append(
            f'# CHECK: no meters were found. Name them, or spread a total:\n# [[demands]]\n# total = "{total}"'
        )
    return parts


def _described(found: Survey, sections: list[Section], unused: Mapping[str, str]) -> list[DraftedLayer]:
    """A layer in several roles is described by its first."""
    by_name = {section.name: section for section in reversed(sections)}
    sizes = {layer.name: (len(layer.shapes), layer.fields) for layer in found.layers}
    described = []
    for name in dict.fromkeys([*sizes, *filter(None, by_name), *unused]):
        section = by_name.get(name, Section(None))
        count, fields = sizes.get(name, (0, []))
        reason = section.fault or unused.get(name)
        chosen = section.offered, [*section.placeholders], reason, section.units, section.tables
        described.append(DraftedLayer(name, section.role, count, fields, *chosen))
    return described
