"""Map what differs between two models, and what that does."""

from __future__ import annotations

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Unpack

from epagis.errors import UsageError, counted, option, some_of, warn
from epagis.locations import shown
from epagis.monitor import begin_stage
from epagis.tasks.guards import suffix_of
from epagis.tasks.outcome import Outcome, as_lines
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.scenario_shared import Duration, ServicePressure, as_columns, figure_text, plain_records, read_either
from epagis.tasks.shared import (
    GIS_SUFFIXES,
    MAP_SUFFIXES,
    MODEL_SUFFIXES,
    Model,
    Overwrite,
    Reading,
    map_output,
    write_study_layers,
)

if TYPE_CHECKING:
    from epagis.studies.comparison import Comparison

_CHANGES_SHOWN = 8
_LAYER_ORDER = ("changes", "tanks", "reservoirs", "pumps", "valves", "junctions", "pipes", "changed_links")


@task("Compare two models or scenarios", "Scenarios")
def compare(
    model: Model,
    other: Annotated[
        Location | None,
        About(
            "Other model",
            "the model to compare with the first (default: a scenario of the first)",
            "model",
            MODEL_SUFFIXES,
            positional=True,
        ),
    ] = None,
    output: Annotated[
        Location | None,
        About("Comparison", "layers of the changes and the differences", "output", GIS_SUFFIXES, metavar="OUT"),
    ] = None,
    *,
    base_scenario: Annotated[
        str | None, About("Base scenario", "the scenario of the first model to start from", metavar="NAME")
    ] = None,
    at: Annotated[
        str | None,
        About("Time to show", "a report time such as 8:00, or a statistic (default: the peak demand)", metavar="TIME"),
    ] = None,
    service_pressure: ServicePressure = None,
    duration: Duration = None,
    map: Annotated[
        Location | None,
        About("Map", "a web map (.html) or a picture (.png, .svg, .pdf)", "output", MAP_SUFFIXES, metavar="FILE"),
    ] = None,
    overwrite: Overwrite = False,
    **reading: Unpack[Reading],
) -> Outcome:
    """Map what differs between two models or scenarios, and what that does to the results.

    Give a second model, a scenario, or both. The scenario is one of the second model, or of the first if there is no
    second. Every difference is the second less the first, in the units of the first.

    Raises
    ------
    DataError
        A model has faults, or a scenario does not fit.
    SimulationError
        A model cannot be solved.

    Examples
    --------
    >>> town = epagis.read("town.inp")
    >>> town.options.demand_multiplier = 1.3
    >>> epagis.write(town, "summer.inp")
    >>> epagis.tasks.compare("town.inp", "summer.inp", "difference.gpkg", duration="0").data["changes"]
    1
    """
    from epagis.outputs import check_output
    from epagis.studies.comparison import compare
    from epagis.tasks.faults import crs_of

    first: Any = {**reading, "scenario": base_scenario}
    scenario = reading.get("scenario")
    if other is None and scenario is None:
        raise UsageError(f"There is nothing to compare with. Give a second model, or {option('scenario')}.")
    if output:
        if suffix_of(output) in (".shp", ".csv"):
            raise UsageError(f"A comparison has several layers, which '{shown(output)}' cannot hold. Write a .gpkg.")
        check_output(output, model=False)
    if map:
        from epagis.maps.output import check_map_path

        check_map_path(Path(map))
    base, second = read_either(model, **first), read_either(other or model, **reading)
    begin_stage("Solving")
    found = compare(base, second, at=at, service_pressure=service_pressure, duration=duration, progress=True)
    labels = (base_scenario or "Base", scenario or Path(shown(other or model)).stem)
    layers = {name: found.layers[name] for name in _LAYER_ORDER}
    outputs = write_study_layers(layers, output, found.other)
    if map:
        from epagis.maps.output import write_map

        against = found.base, found.base_results
        write_map(
            found.other,
            found.other_results,
            Path(map),
            at=found.time,
            base=against,
            layers=_uncluttered(layers),
            labels=labels,
        )
        outputs.append(map_output(map))
    data = {"changes": len(found.changes), "time": found.time, "figures": plain_records(found.summary)}
    return Outcome(_describe(found, labels), outputs, crs=crs_of(base), data=data)


def _uncluttered(layers: dict[str, Any]) -> dict[str, Any]:
    """Edits to much of a layer, as a calibration makes, would hide the results under their marks."""
    changes, links = layers["changes"], layers["changed_links"]
    is_edit = changes["change"] == "edited"
    edited = changes[is_edit].groupby("layer")["dc_id"].nunique()
    crowded = [name for name, count in edited.items() if name in layers and count > max(20, len(layers[name]) / 4)]
    if crowded:
        warn(f"Too many {' and '.join(crowded)} were edited to mark on the map.")
    return layers | {
        "changes": changes[~(is_edit & changes["layer"].isin(crowded))],
        "changed_links": links[~((links["change"] == "edited") & links["layer"].isin(crowded))],
    }


def _describe(found: Comparison, labels: tuple[str, str]) -> str:
    from epagis.maps.catalogue import dead_band
    from epagis.model.network import units_of
    from epagis.model.units import Quantity
    from epagis.studies.comparison import FALLS, RISES, STAYS

    units, junctions = units_of(found.base), found.layers["junctions"].set_index("dc_id")
    unit, worst = units.label(Quantity.PRESSURE), junctions["diff_pressure_worst"].dropna()
    band, facts = dead_band("pressure", units) or 0.0, {}
    now, when = junctions["diff_pressure"], f"at {found.time}" if ":" in found.time else f"({found.time.lower()})"
    for title, moved in ((f"Pressure falls {when}", -now[now < -band]), (f"Pressure rises {when}", now[now > band])):
        facts[title] = "nowhere"
        if len(moved):
            most = f"by up to {figure_text(moved.max())} {unit} at '{moved.idxmax()}'"
            facts[title] = f"at {counted(len(moved), 'junctions')}, {most}"
    if len(found.base_results.times) > 1 and worst.abs().max() > band:
        where = str(worst.abs().idxmax())
        facts["Greatest change of the run"] = f"{figure_text(worst[where], signed=True)} {unit} at '{where}'"
    for verdict in (FALLS, RISES, STAYS):
        ids = junctions[junctions["service"] == verdict].sort_values("other_lowest", na_position="first").index
        named = f"{counted(len(ids), 'junctions')}: {some_of(ids)}" if len(ids) else "none" * (verdict != STAYS)
        facts[f"{verdict.capitalize()} {found.service_pressure:g} {unit}"] = named
    summary = found.summary.dropna(subset=["base", "other"], how="all")
    summary = summary[(summary[["base", "other"]] != 0).any(axis=1)]
    rows = [
        [
            f"{row['title']} ({row['unit']})" if row["unit"] else row["title"],
            figure_text(row["base"]),
            figure_text(row["other"]),
            figure_text(row["difference"], signed=True),
        ]
        for _, row in summary.iterrows()
    ]
    table = as_columns([["Over the whole run", *labels, "Difference"], *rows])
    return "\n\n".join([_describe_changes(found), as_lines(facts), f"{table}\nThe layers show {_moment(found.time)}."])


def _moment(time: str) -> str:
    return f"the differences at {time}, and the worst of the run" if ":" in time else f"the statistic {time.lower()}"


def _describe_changes(found: Comparison) -> str:
    changes = found.changes.drop(columns="geometry").fillna("")
    lines = [f"{counted(len(changes), 'changes')}" + (":" if len(changes) else ". The models are the same.")]
    for change, layer, dc_id, field, base, other in changes.head(_CHANGES_SHOWN).itertuples(index=False):
        what = " ".join(filter(None, [change, layer, dc_id and f"'{dc_id}'", field]))
        values = [_short(text) for text in (base, other)]
        detail = " to ".join(text or "blank" for text in values) if change == "edited" else "".join(values)
        lines.append(f"  {what}: {detail}" if any(values) else f"  {what}")
    if len(changes) > _CHANGES_SHOWN:
        lines.append(f"  and {len(changes) - _CHANGES_SHOWN:,} more, in the layer changes")
    return "\n".join(lines)


def _short(text: str) -> str:
    return textwrap.shorten(text, 70, placeholder=" ...")
