"""Build a draft before it is written, so that it builds as it stands and can say what it lacks."""

from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.building.connecting.unfed import LINES
from epagis.building.drafting.text import Line, Section
from epagis.building.pipeline import Built, run_recipe
from epagis.building.recipe import Recipe
from epagis.errors import DataError, EpagisError, counted, quietly, some_of
from epagis.model.network import Network, units_of
from epagis.model.units import Quantity
from epagis.topology.checks import check
from epagis.topology.graph import Skeleton

_FACING_BACKWARDS = ("wrong-way", "prv-never-opens")


def try_out(head: Section, sections: list[Section]) -> list[str]:
    """Comment out the sections that do not build, turn what faces the wrong way, and report on the model."""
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
    return [*_joined(built), *_lacking(built.network, findings, sections)]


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


def _lacking(network: Network, findings: gpd.GeoDataFrame, sections: list[Section]) -> list[str]:
    missing = []
    errors = findings[findings["severity"] == "error"]
    if network.tanks.empty and network.reservoirs.empty:
        missing.append("a tank or a reservoir")
        errors = errors[errors["dc_id"].notna()]
    if len(blank := network.junctions["dc_id"][network.junctions["elevation"].isna()]):
        missing.append(f"the elevations of {counted(len(blank), 'junctions')}")
        is_blank = (errors["code"] == "missing-value") & (errors["layer"] == "junctions") & errors["dc_id"].isin(blank)
        errors = errors[~is_blank]
    for (code, layer), group in errors.groupby(["code", errors["layer"].fillna("model")]):
        missing.append(f"a remedy for {code} in the {layer}, at {some_of(group['dc_id'].fillna(''), 3)}")
    report = [f"A run still needs: {'; '.join(missing)}." if missing else "The model has all that a run needs."]
    if not (network.junctions["demand"].any() or len(network.demands)):
        report.append("No demand was found, so no water would be drawn.")
    for section in sections:
        if section.fault:
            report.append(f"The {section.role} of '{section.name}' are left out. {section.fault}")
        elif section.placeholders:
            what = " and ".join(section.placeholders.values())
            report.append(f"In '{section.name}', a placeholder stands in for {what}. The results depend on it.")
    return report
