"""Build a draft before it is written, so that it builds as it stands and can say what it lacks."""

from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.building.connecting.unfed import LINES
from epagis.building.drafting.doubts import impossible
from epagis.building.drafting.kinds import plural
from epagis.building.drafting.sections import Setting
from epagis.building.drafting.text import Line, Section
from epagis.building.pipeline import Built, run_recipe
from epagis.building.recipe import Recipe
from epagis.building.repairs import CHANGE_THE_ANSWER, NEED_ATTENTION, REPAIRS, common_words
from epagis.errors import DataError, EpagisError, counted, quietly, some_of
from epagis.model.amounts import size_of
from epagis.model.network import Network, units_of
from epagis.model.units import Quantity
from epagis.topology.checks import check
from epagis.topology.graph import Skeleton

_BY_WEIGHT = ("reservoirs", "demands", "valves", "pumps", "tanks", "pipes")
_FACING_BACKWARDS = ("wrong-way", "prv-never-opens")


def try_out(
    head: Section, sections: list[Section], summary: list[str], unknown: dict[str, list[str]], setting: Setting
) -> tuple[list[str], list[tuple[int, str]]]:
    """Comment out the sections that do not build, turn what faces the wrong way, and give a report and the repairs.

    `summary` is what the report says of the layers. `unknown` gives, by layer, the kinds that were not understood.
    """
    try:
        built = _built(head, sections)
    except EpagisError:
        mains = [section for section in sections if section.role == "pipes"]
        for section in sections:
            usable = [each for each in mains if not each.fault and section.role != "pipes"]
            try:
                _built(head, [*usable, section])
            except EpagisError as error:
                section.fault = " ".join(str(error).split())[:400]
                if all(each.fault for each in mains):
                    raise DataError(f"The mains in '{section.name}' cannot be used. {section.fault}") from None
        built = _built(head, sections)
    findings = check(built.network)
    if turned := _turn(sections, built.network, findings):
        again = _built(head, sections)
        after = check(again.network)
        if after["code"].isin(_FACING_BACKWARDS).sum() < findings["code"].isin(_FACING_BACKWARDS).sum():
            built, findings = again, after
        else:
            for section in turned:
                del section.lines["corrections"]
    faults = [f"The {each.role} of '{each.name}' are left out. {each.fault}" for each in sections if each.fault]
    sections = [section for section in sections if not section.fault]
    doubts = [*dict.fromkeys(f"'{each.name}': {doubt}" for each in sections for doubt in each.doubts)]
    checks = [f"CHECK: {each}" for each in (*doubts, *impossible(built.network), *_unsure(built.network))]
    lacking = _lacking(built.network, findings, sections, unknown, setting)
    return [*_joined(built), *summary, *faults, *checks, *lacking], _repairs(built.network)


def _repairs(network: Network) -> list[tuple[int, str]]:
    """Those that change the answer or need attention: how many, and what was done to what."""
    repairs, unit = network.other_layers["repairs"], units_of(network).label(Quantity.LENGTH)
    told = []
    for code in (*NEED_ATTENTION, *CHANGE_THE_ANSWER):
        for layer, group in repairs[repairs["code"] == code].groupby("layer"):
            widest = group["distance"].max() / size_of(unit, Quantity.LENGTH)
            gap = f" The widest gap is {widest:.2f} {unit}." if widest >= 0.005 else ""
            named = f"{plural(str(layer)).capitalize()} {some_of(group['dc_id'].dropna().unique(), 3)}"
            told.append((len(group), f"{named}: {common_words(group['message'], code)}{gap}"))
    return told


def _built(head: Section, sections: list[Section]) -> Built:
    keys: dict[str, Any] = head.keys()
    for section in (section for section in sections if not section.fault):
        keys.setdefault(str(section.role), []).append(section.keys())
    with quietly():
        return run_recipe(Recipe(keys, "", Path()))


def _turn(sections: list[Section], network: Network, findings: gpd.GeoDataFrame) -> list[Section]:
    """A point shows no direction, so the way that its pipe was drawn may be wrong for it."""
    repairs, turned = network.other_layers["repairs"], []
    backwards = findings[findings["code"].isin(_FACING_BACKWARDS)]
    for role in ("pumps", "valves"):
        points = repairs["dc_id"][(repairs["code"] == "inserted") & (repairs["layer"] == role)]
        ids = sorted(set(backwards["dc_id"][backwards["layer"] == role]) & set(points))
        section = next((each for each in sections if each.role == role and "elevation" in each.offered), None)
        if ids and section and not section.fault:
            check_note = "as their pipes are drawn, these would let no water through"
            section.lines["corrections"] = Line({dc_id: {"reverse": True} for dc_id in ids}, check_note)
            turned.append(section)
    return turned


def _unsure(network: Network) -> list[str]:
    repairs = network.other_layers["repairs"]
    ids = repairs["dc_id"][repairs["code"] == "direction-unsure"]
    return [f"The direction of {some_of(ids)} is a guess. {REPAIRS['direction-unsure']}"] if len(ids) else []


def _joined(built: Built) -> list[str]:
    network = built.network
    units, skeleton = units_of(network), Skeleton.of(network)
    part = skeleton.parts(np.ones(len(skeleton.links), bool))[skeleton.ends[: len(network.pipes), 0]]
    kept = np.bincount(part, network.pipes["length"])
    unfed = network.other_layers.get(LINES, pd.DataFrame(columns=["part", "part_length"]))
    aside = unfed.drop_duplicates("part")["part_length"].to_numpy(float)
    total, parts = kept.sum() + aside.sum(), np.r_[kept[kept > 0], aside]
    scale, unit = (1000, "km") if units.metric else (5280, "miles")
    report = [f"Of {total / scale:,.1f} {unit} of mains, {parts.max() / total:.1%} is joined in one piece."]
    if len(parts) > 1:
        report[0] += f" The rest is in {counted(len(parts) - 1, 'parts')}."
    if len(aside):
        report.append(
            f"No source feeds {aside.sum() / total:.1%} of the length, with a demand of {built.demand_set_aside:.3g} "
            f"{units.label(Quantity.FLOW)}. The build sets that aside."
        )
    return report


def _lacking(
    network: Network,
    findings: gpd.GeoDataFrame,
    sections: list[Section],
    unknown: dict[str, list[str]],
    setting: Setting,
) -> list[str]:
    missing = []
    errors = findings[findings["severity"] == "error"]
    if network.tanks.empty and network.reservoirs.empty:
        missing.append("a tank or a reservoir")
        errors = errors[errors["dc_id"].notna()]
    for name, column in (("junctions", "elevation"), ("tanks", "elevation"), ("reservoirs", "head")):
        nodes = getattr(network, name)
        if len(blank := nodes["dc_id"][nodes[column].isna()]):
            missing.append(f"the {column}{'s' if len(blank) > 1 else ''} of {counted(len(blank), name)}")
            is_blank = (errors["code"] == "missing-value") & (errors["layer"] == name) & errors["dc_id"].isin(blank)
            errors = errors[~is_blank]
    for (code, layer), group in errors.groupby(["code", errors["layer"].fillna("model")]):
        missing.append(f"a remedy for {code} in the {layer}, at {some_of(group['dc_id'].fillna(''), 3)}")
    remedy = setting.advice("add its section", "add a filtered copy of the layer to the project, and say what it holds")
    wanted = [
        f"The meaning of {some_of(kinds)} in '{name}'. If one is a source, a tank, a pump or a valve, {remedy}."
        for name, kinds in unknown.items()
    ]
    wanted += _to_supply(network, sections)
    doubts = ["only its tanks feed it"] if _has_no_inflow(network) else []
    doubts += ["it lacks the kinds of feature that were not understood"] if unknown else []
    if missing:
        report = [f"A run still needs: {'; '.join(missing)}."]
    else:
        report = [
            f"The model can run, but {', and '.join(doubts)}." if doubts else "The model has all that a run needs."
        ]
    listed = [f"{number}. {each}" for number, each in enumerate(wanted, 1)]
    return [*report, *(["For a believable run, supply:", *listed] if listed else [])]


def _has_no_inflow(network: Network) -> bool:
    """A well may be a junction with a negative demand."""
    return network.reservoirs.empty and not any(
        (each["demand"] < 0).any() for each in (network.junctions, network.demands)
    )


def _to_supply(network: Network, sections: list[Section]) -> list[str]:
    """What changes the pressures most comes first."""
    wanted = []
    if network.tanks.empty and network.reservoirs.empty:
        wanted.append("A source: a tank or a reservoir, with its water level.")
    elif _has_no_inflow(network):
        wanted.append("A source: the works, well or spring that fills the tanks. With none, they only drain.")
    if network.junctions["elevation"].isna().any():
        wanted.append("The ground: a raster, contours or spot heights that cover the mains.")
    if not (network.junctions["demand"].any() or len(network.demands)):
        wanted.append("The demand: meters with their use, or a total. With none, no water is drawn.")
    for role in _BY_WEIGHT:
        made_up = [
            f"{' and '.join(each.placeholders.values())} in '{each.name}'"
            for each in sections
            if each.role == role and each.placeholders
        ]
        if made_up:
            wanted.append(
                f"{plural(role).capitalize()}: {'; '.join(dict.fromkeys(made_up))}. Placeholders are used for now."
            )
    tanks = [each for each in sections if each.role == "tanks"]
    if floorless := [each.name for each in tanks if not each.lines.keys() & {"elevation", "overflow_elevation"}]:
        wanted.append(f"The elevation of each tank's floor in {some_of(floorless)}. The ground is used for now.")
    if len(network.pumps) and len(network.tanks):
        wanted.append("The controls that start and stop the pumps. With none, every pump runs all the time.")
    return wanted
