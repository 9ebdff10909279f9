"""A comparison as an `Answer`."""

import re
import textwrap
from collections.abc import Iterator, Mapping
from datetime import timedelta

import pandas as pd

from epagis.errors import counted, some_of
from epagis.maps.caption import model_conditions
from epagis.maps.compared_run import BaseRun, dead_band
from epagis.maps.titles import time_in_words, with_unit
from epagis.model.amounts import Amount
from epagis.model.network import Network, units_of
from epagis.model.schema import LINK_LAYERS
from epagis.model.units import Quantity
from epagis.printing import TextTable, figure_text, plain_records
from epagis.scenarios.vocabulary import OPERATION
from epagis.studies import comparison
from epagis.studies.answer import Answer, MapView, make_answer, study
from epagis.studies.cautions import cautions
from epagis.studies.comparison import Comparison
from epagis.studies.comparison.layers import FALLS, RISES, STAYS, without_customers_values
from epagis.studies.headlines import FIGURES, POINT_LAYERS, headline_text

_CHANGES_SHOWN = 8
_FEWEST_THAT_CROWD = 20
_LAYER_ORDER = (
    "changes",
    "tanks",
    "reservoirs",
    "pumps",
    "valves",
    "junctions",
    "pipes",
    "changed_links",
    *POINT_LAYERS,
)


@study("Comparison")
def compare(
    base: Network,
    other: Network | None = None,
    *,
    scenario: str | None = None,
    base_scenario: str | None = None,
    at: str | float | timedelta | None = None,
    service_pressure: Amount | None = None,
    duration: str | float | timedelta | None = None,
    progress: bool = False,
) -> Answer:
    """Solve two models or scenarios and find what differs, as `epagis.compare` does.

    Returns
    -------
    Answer
        It has the layers of a `Comparison`. A junction that only the other model cuts off has a caution. So has a
        customer that falls below the service pressure, and a high point that falls below zero.

    Raises
    ------
    DataError
        A model has faults, a scenario does not fit, or the runs share no report time.
    SimulationError
        A model cannot be solved.

    Examples
    --------
    >>> town = epagis.read("town.inp")
    >>> summer = town.copy()
    >>> summer.options.demand_multiplier = 1.3
    >>> answer = epagis.answers.compare(town, summer, service_pressure="2 bar", duration=0)
    >>> answer.conditions["limits"]
    'a service pressure of 20.4 m'
    >>> answer.write("summer.html")
    """
    found = comparison.compare(**locals())
    second = base if other is None else other
    names = base_scenario or base.provenance.scenario, scenario or second.provenance.scenario
    labels = (
        names[0] or "Base",
        names[1] or (second.path.stem if second.path and second.path != base.path else "Other"),
    )
    files = dict.fromkeys(model_conditions(each)["model"] or "a model in memory" for each in (second, base))
    layers = {name: found.layers[name] for name in _LAYER_ORDER if name in found.layers}
    # A link is still there when its control is removed, and so is a junction that loses a demand.
    is_part = found.changes["layer"].isin([*OPERATION, "demands"])
    layers["changes"] = found.changes.assign(feature_change=found.changes["change"].mask(is_part, "edited"))
    crowded = _crowded(found)
    run = BaseRun(found.base, found.base_results, labels)
    return make_answer(
        MapView(found.other, found.other_results, found.time, run, layers=_uncluttered(layers, crowded)),
        layers,
        {
            "Changes": _describe_changes(found.changes),
            "Too many to mark on a map": f"the edited {' and '.join(crowded)}" if crowded else "",
            **dict(_pressure_facts(found)),
        },
        conditions={
            "model": " against ".join(files),
            "scenario": f"{names[1] or 'base'} against {names[0] or 'base'}" if any(names) else "base",
            "time": time_in_words(found.time),
            "limits": f"a service pressure of {_service_pressure(found)}",
        },
        cautions=[
            cautions("cut-off", "it is cut off in the other model", "junctions", _newly_cut_off(found)),
            *_harm_at_points(found),
            *_false_flows(found),
        ],
        figures={"changes": len(found.changes), "time": found.time, "figures": plain_records(found.summary)},
        tables=[_whole_run_table(found, labels)],
    )


def _newly_cut_off(found: Comparison) -> pd.Series:
    """The junctions with no pressure in the other model alone: at the time shown or, with a demand, at any time."""
    junctions = found.layers["junctions"]
    return junctions["dc_id"][_dry_only_in("other", junctions) | junctions["cut_off"].isin(["other"])]


def _dry_only_in(side: str, junctions: pd.DataFrame) -> pd.Series:
    """At the time shown. A junction that only one model has is not cut off in the one that lacks it."""
    opposite, own, absent = ("base", "added", "removed") if side == "other" else ("other", "removed", "added")
    is_fed_there = junctions[f"{opposite}_pressure"].notna() | junctions["change"].isin([own])
    return junctions[f"{side}_pressure"].isna() & is_fed_there & ~junctions["change"].isin([absent])


def _harm_at_points(found: Comparison) -> Iterator[pd.DataFrame]:
    unit = units_of(found.base).label(Quantity.PRESSURE)
    for layer, code in zip(POINT_LAYERS, ("low-customer", "high-point"), strict=True):
        if (points := found.layers.get(layer)) is not None:
            is_harmed = points["service"].isin([FALLS]) | points["cut_off"].isin(["other"])
            fallen = points[is_harmed].sort_values("other_lowest", na_position="first")
            messages = [
                f"its pressure falls to {figure_text(low)} {unit}" if pd.notna(low) else "it is cut off"
                for low in fallen["other_lowest"]
            ]
            yield cautions(code, [f"{text} in the other model" for text in messages], layer, fallen["dc_id"])


def _false_flows(found: Comparison) -> Iterator[pd.DataFrame]:
    """A demand-driven run draws the demand of a part that is cut off through the closed links around that part."""
    if ":" not in found.time:
        return
    links = pd.concat([pd.DataFrame(found.layers[name]).assign(layer=name) for name in LINK_LAYERS], ignore_index=True)
    junctions, band = found.layers["junctions"].set_index("dc_id"), dead_band("flow", units_of(found.base)) or 0.0
    for side in ("base", "other"):
        flow, dry = links[f"{side}_flow"], junctions.index[junctions[f"{side}_pressure"].isna()]
        edge = links[flow.eq(0) & (links["node1"].isin(dry) != links["node2"].isin(dry))]
        inflow = flow.groupby(links["node2"]).sum().sub(flow.groupby(links["node1"]).sum(), fill_value=0)
        lost = (inflow - junctions[f"{side}_demand"]).loc[lambda excess: excess > band].index
        lost = lost.intersection(pd.Index([*edge["node1"], *edge["node2"]]))
        feeding = links[(links["node2"].isin(lost) & (flow > 0)) | (links["node1"].isin(lost) & (flow < 0))]
        text = f"its flow in the {side} model is too high, as it includes demand that is cut off"
        yield from (cautions("false-flow", text, str(name), ids) for name, ids in feeding.groupby("layer")["dc_id"])


def _crowded(found: Comparison) -> list[str]:
    """The layers with so many edits, as a calibration makes, that their marks would hide the results."""
    edited = found.changes[found.changes["change"] == "edited"].groupby("layer")["dc_id"].nunique()
    sizes = {name: len(frame) for name, frame in found.layers.items()}
    return [
        str(name)
        for name, count in edited.items()
        if name in sizes and count > max(_FEWEST_THAT_CROWD, sizes[str(name)] / 4)
    ]


def _uncluttered(layers: Mapping[str, pd.DataFrame], crowded: list[str]) -> dict[str, pd.DataFrame]:
    marked = {name: layers[name] for name in ("changes", "changed_links")}
    shown = {name: rows[~((rows["change"] == "edited") & rows["layer"].isin(crowded))] for name, rows in marked.items()}
    return shown | {name: layers[name].dropna(subset="service") for name in POINT_LAYERS if name in layers}


def _service_pressure(found: Comparison) -> str:
    return f"{found.service_pressure:.4g} {units_of(found.base).label(Quantity.PRESSURE)}"


def _pressure_facts(found: Comparison) -> Iterator[tuple[str, str]]:
    units, junctions = units_of(found.base), found.layers["junctions"].set_index("dc_id")
    unit, band = units.label(Quantity.PRESSURE), dead_band("pressure", units) or 0.0
    now, worst = junctions["diff_pressure"], junctions["diff_pressure_worst"].dropna()
    when = f"at {found.time}" if ":" in found.time else f"({found.time.lower()})"
    lost, regained = (
        _dry_only_in("other", junctions),
        _dry_only_in("base", junctions) & junctions["other_pressure"].notna(),
    )
    if ":" not in found.time:  # a statistic passes over the times at which a junction is cut off
        lost, regained = lost | junctions["cut_off"].isin(["other"]), regained | junctions["cut_off"].isin(["base"])
    for verb, moved, switched, how in (("falls", -now, lost, "cut off"), ("rises", now, regained, "no longer cut off")):
        lines = (
            [f"{counted(switched.sum(), 'junctions')} {how}: {some_of(junctions.index[switched])}"]
            if switched.any()
            else []
        )
        if len(moved := moved[(moved > band) & ~(lost | regained)]):
            most = f"by up to {figure_text(moved.max())} {unit} at '{moved.idxmax()}'"
            lines.append(f"at {counted(len(moved), 'junctions')}, {most}")
        yield f"Pressure {verb} {when}", "\n".join(lines) or "nowhere"
    dry = {
        name: rows["dc_id"][rows["cut_off"].isin(["other"])] for name, rows in found.layers.items() if "cut_off" in rows
    }
    lines = [f"{counted(len(ids), name)}: {some_of(ids)}" for name, ids in dry.items() if len(ids)]
    yield "Newly cut off in the run", "\n".join(lines)
    if len(found.base_results.times) > 1 and worst.abs().max() > band:
        where = str(worst.abs().idxmax())
        change = f"{figure_text(worst[where], signed=True)} {unit} at '{where}'"
        yield "Greatest change of the run", change + (", apart from what is cut off" if lines else "")
    for verdict in (FALLS, RISES, STAYS):
        lines = []
        for layer in (name for name in ("junctions", "customers") if name in found.layers):
            rows = found.layers[layer][found.layers[layer]["service"].isin([verdict])]
            if len(ids := rows.sort_values("other_lowest", na_position="first")["dc_id"]):
                lines.append(f"{counted(len(ids), layer)}: {some_of(ids)}")
        if lines or verdict != STAYS:
            yield f"{verdict.capitalize()} {_service_pressure(found)}", "\n".join(lines) or "none"


def _whole_run_table(found: Comparison, labels: tuple[str, str]) -> TextTable:
    summary = found.summary
    sides = {name: [headline_text(name, summary[side]) for side in ("base", "other")] for name in FIGURES}
    rows = [
        [with_unit(title, unit), *sides[name], figure_text(difference, signed=True)]
        for name, title, unit, difference in summary[["title", "unit", "difference"]].itertuples()
        if not set(sides[name]) <= {"0", "-"}
    ]
    return TextTable([["Over the whole run", *labels, "Difference"], *rows])


def _rounded(text: str) -> str:
    return re.sub(r"\d+\.\d{7,}", lambda number: f"{float(number[0]):.6g}", text)


def _describe_changes(changes: pd.DataFrame) -> str:
    """The first few changes. A page shows them too, so a customer's own values are left out."""
    first = without_customers_values(changes.head(_CHANGES_SHOWN)).drop(columns="geometry").fillna("")
    lines = [counted(len(changes), "changes") + (":" if len(changes) else ". The models are the same.")]
    for change, layer, dc_id, field, base, other in first.itertuples(index=False):
        what = " ".join(filter(None, [change, layer, dc_id and f"'{dc_id}'", field]))
        values = [textwrap.shorten(_rounded(text), 70, placeholder=" ...") for text in (base, other)]
        detail = " to ".join(text or "blank" for text in values) if change == "edited" else "".join(values)
        lines.append(f"{what}: {detail}" if any(values) else what)
    if len(changes) > _CHANGES_SHOWN:
        lines.append(f"and {len(changes) - _CHANGES_SHOWN:,} more, in the layer changes")
    return "\n".join(lines)
