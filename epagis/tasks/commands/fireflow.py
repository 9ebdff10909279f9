"""The flow that each hydrant can give."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Unpack

from epagis.errors import UsageError, counted, option, some_of
from epagis.model.units import Quantity
from epagis.printing import as_lines
from epagis.tasks.guards import suffix_of
from epagis.tasks.outcome import Outcome, Output
from epagis.tasks.parameters import About, Location, split_pairs
from epagis.tasks.registry import task
from epagis.tasks.shared import (
    LayersOutput,
    MapOutput,
    Model,
    Overwrite,
    PointsCrs,
    Reading,
    Scheduler,
    StudyTime,
    check_study_outputs,
    layers_output,
    map_output,
    read_model,
    read_points,
    write_study_layers,
    write_study_map,
)

if TYPE_CHECKING:
    import geopandas as gpd
    import pandas as pd

    from epagis.errors import Fault
    from epagis.model.network import Network
    from epagis.studies.fire.study import Conditions

_LOWEST_SHOWN, _CAUTIONS_SHOWN = 5, 3
_CURVE_SUFFIXES = (".csv", ".png", ".svg", ".pdf")
_OR_A_COLUMN = ", or the name of a column of the hydrants"


@task("Fire flow", "Studies")
def fireflow(
    model: Model,
    output: LayersOutput = None,
    *,
    hydrants: Annotated[
        Location | None,
        About(
            "Hydrants",
            "a point layer, or a CSV file with coordinates (default: the model's hydrants, or else every junction)",
            "layer",
            metavar="FILE[:LAYER]",
        ),
    ] = None,
    junctions: Annotated[
        Sequence[str] | None,
        About(
            "Junctions", "test these junctions or, with no IDs, all of them", advanced=True, metavar="ID", spaced=True
        ),
    ] = None,
    required: Annotated[
        float | str | None,
        About("Required flow", f"the flow that each must give{_OR_A_COLUMN}", metavar="FLOW", quantity=Quantity.FLOW),
    ] = None,
    residual: Annotated[
        float | str | None,
        About(
            "Residual pressure",
            "the pressure to leave at the hydrant (default: 20 psi or 14 m)",
            metavar="P",
            quantity=Quantity.PRESSURE,
        ),
    ] = None,
    minimum_pressure: Annotated[
        float | str | None,
        About(
            "Minimum pressure",
            "the pressure to leave at every customer (default: the residual)",
            metavar="P",
            old_name="minimum",
            quantity=Quantity.PRESSURE,
        ),
    ] = None,
    at: StudyTime = None,
    demand_factor: Annotated[
        float, About("Demand factor", "multiplies the demands of that time", metavar="F", quantity="none")
    ] = 1.0,
    tank_level: Annotated[
        str | None,
        About(
            "Tank level",
            "a level, a share such as 30%, minimum or maximum; for some tanks, as in T1=2.5,T2=minimum "
            "(default: as in the run)",
            metavar="LEVEL",
            quantity=Quantity.LENGTH,
        ),
    ] = None,
    pumps_out: Annotated[
        Sequence[str], About("Pumps out of service", "their IDs, with commas between", metavar="IDS")
    ] = (),
    fire_duration: Annotated[
        str | None, About("Fire duration", "how long the tanks must last, such as 2:00", metavar="TIME")
    ] = None,
    maximum_velocity: Annotated[
        float | str | None,
        About(
            "Maximum velocity",
            "the velocity that no pipe may exceed",
            advanced=True,
            metavar="V",
            quantity=Quantity.VELOCITY,
        ),
    ] = None,
    maximum_flow: Annotated[
        float | str | None,
        About(
            "Maximum flow",
            "the most that a hydrant is credited with",
            advanced=True,
            metavar="FLOW",
            quantity=Quantity.FLOW,
        ),
    ] = None,
    lateral_length: Annotated[
        float | str | None,
        About(
            "Lateral length",
            f"the length of the pipe from the main to the hydrant{_OR_A_COLUMN}",
            advanced=True,
            metavar="L",
            quantity=Quantity.LENGTH,
        ),
    ] = None,
    lateral_diameter: Annotated[
        float | str | None,
        About(
            "Lateral diameter",
            f"the diameter of that pipe{_OR_A_COLUMN}",
            advanced=True,
            metavar="D",
            quantity=Quantity.DIAMETER,
        ),
    ] = None,
    barrel_loss: Annotated[
        float | str | None,
        About(
            "Barrel loss",
            f"the hydrant's minor loss coefficient, at that diameter{_OR_A_COLUMN}",
            advanced=True,
            metavar="K",
            quantity="none",
        ),
    ] = None,
    map: MapOutput = None,
    curves: Annotated[
        Location | None,
        About(
            "Hydrant curves",
            "pressure against flow, as a table (.csv) or a chart (.png, .svg, .pdf)",
            "output",
            _CURVE_SUFFIXES,
            metavar="FILE",
        ),
    ] = None,
    points_crs: PointsCrs = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    **reading: Unpack[Reading],
) -> Outcome:
    """Find the fire flow available at each hydrant.

    It is the most that a hydrant can give while it and every customer keep their pressure. Read the column
    `caution` before you rely on a flow.

    Raises
    ------
    DataError
        The model has faults, or an argument is impossible.

    Examples
    --------
    >>> epagis.tasks.fireflow("town.inp", "fire.gpkg", junctions=["J40", "J100"], required=45).data["fail"]
    1
    """
    from epagis.studies.fire import fire_flow, hydrant_curves
    from epagis.tasks.faults import crs_of, locating_faults

    if hydrants and junctions is not None:
        raise UsageError(f"Give either {option('hydrants')} or {option('junctions')}, not both.")
    if curves and suffix_of(curves) not in _CURVE_SUFFIXES:
        raise UsageError(f"{option('curves')} must end in {', '.join(_CURVE_SUFFIXES)}.")
    check_study_outputs(output, map)
    network = read_model(model, **reading)
    numbers = (required, lateral_length, lateral_diameter, barrel_loss)
    points = read_points(hydrants, network, reading.get("encoding"), points_crs, numbers)
    tested = points if junctions is None else junctions or network.junctions["dc_id"]
    conditions: Conditions = {
        "at": at,
        "demand_factor": demand_factor,
        "tank_level": _levels(tank_level),
        "pumps_out": pumps_out,
        "lateral_length": lateral_length,
        "lateral_diameter": lateral_diameter,
        "barrel_loss": barrel_loss,
    }
    with locating_faults(network):
        layer = fire_flow(
            network,
            tested,
            residual=residual,
            minimum_pressure=minimum_pressure,
            required=required,
            maximum_velocity=maximum_velocity,
            maximum_flow=maximum_flow,
            fire_duration=fire_duration,
            scheduler=scheduler,
            progress=True,
            **conditions,
        )
    outputs = write_study_layers({"fire_flow": layer, "pipes": network.pipes}, output, network)
    outputs += write_study_map({"fire_flow": layer}, map, network)
    if curves:
        outputs.append(_write_curves(hydrant_curves(network, tested, **conditions), curves, network))
    counts = {"hydrants": len(layer), "cautions": int(layer["caution"].notna().sum())}
    if "passes" in layer:
        counts |= {"pass": int(layer["passes"].sum()), "fail": int((~layer["passes"]).sum())}
    summary = _describe(layer, counts, conditions, fire_duration, network)
    return Outcome(summary, outputs, _faults(layer, network), crs_of(network), counts)


def _levels(text: str | None) -> str | dict[str, str] | None:
    if text is None or "=" not in str(text):
        return text
    return {name.strip(): level for name, _, level in (part.rpartition("=") for part in split_pairs(text))}


def _write_curves(curves: pd.DataFrame, path: Location, network: Network) -> Output:
    from epagis.model.network import units_of

    if suffix_of(path) == ".csv":
        from epagis.outputs import write_layers

        write_layers({"hydrant_curves": curves}, path)
        return layers_output(path)
    from epagis.studies.fire.chart import write_curves

    write_curves(curves, units_of(network), Path(path))
    return map_output(path)


def _faults(layer: gpd.GeoDataFrame, network: Network) -> list[Fault]:
    from epagis.model.plane import in_crs_of
    from epagis.tasks.faults import faults_of

    doubt = layer["caution"].where(layer["outcome"] == "solved", layer["outcome"])
    found = in_crs_of(layer[doubt.notna()], network.pipes)
    message = "Hydrant '" + found["dc_id"] + "': " + doubt.dropna() + "."
    return faults_of(found.assign(severity="warning", code="fire-flow", layer="fire_flow", message=message))


def _describe(
    layer: pd.DataFrame, counts: dict[str, int], conditions: Conditions, fire_duration: str | None, network: Network
) -> str:
    from epagis.model.network import units_of

    unit, flows, low = (
        units_of(network).label(Quantity.FLOW),
        layer["available_flow"].dropna(),
        layer.attrs["low_customers"],
    )
    design = {
        f"demands × {conditions['demand_factor']:g}": conditions["demand_factor"] != 1,
        f"tank level {conditions['tank_level']}": conditions["tank_level"],
        f"pumps out: {some_of(conditions['pumps_out'])}": conditions["pumps_out"],
    }
    has_loss = conditions["lateral_length"] is not None or conditions["barrel_loss"] is not None
    facts = {
        "Time": layer.attrs["time"],
        "Design case": "; ".join(text for text, applies in design.items() if applies),
        "Hydrants": ", ".join(f"{count:,} {kind}" for kind, count in layer["outcome"].value_counts().items()) or "none",
        "Available flow": f"{flows.min():,.1f} to {flows.max():,.1f} {unit}, median {flows.median():,.1f}"
        if len(flows)
        else "",
        "Required flow": f"{counts['pass']:,} pass, {counts['fail']:,} fail" if "pass" in counts else "",
        "Cautions": counted(counts["cautions"], "hydrants") if counts["cautions"] else "none",
        "Low with no fire": f"the customers at {some_of(low)}, which are held to a pressure of 0" if low else "",
        "Not counted": "; ".join(
            ["the loss in the hydrant and its lateral"] * (not has_loss)
            + ["how long the tanks last"] * (fire_duration is None and len(network.tanks) > 0)
        ),
    }
    lines = [as_lines(facts)]
    if len(flows):
        lowest = layer.loc[flows.nsmallest(_LOWEST_SHOWN).index]
        lines += [
            "Lowest",
            *(f"  '{row.dc_id}': {row.available_flow:,.1f} {unit}, {_reason(row)}" for row in lowest.itertuples()),
        ]
    cautions = layer["caution"].value_counts().index
    if len(cautions):
        lines.append("At the available flow")
    lines += [
        f"  of {some_of(layer['dc_id'][layer['caution'] == text], 3)}: {text}" for text in cautions[:_CAUTIONS_SHOWN]
    ]
    if len(cautions) > _CAUTIONS_SHOWN:
        lines.append("  The column `caution` has the rest.")
    return "\n".join(lines)


def _reason(hydrant: Any) -> str:
    if hydrant.outcome != "solved":
        return str(hydrant.outcome)
    return {
        "velocity": f"limited by the velocity in pipe '{hydrant.limiting_pipe}'",
        "maximum flow": "the maximum flow",
    }.get(hydrant.limit, f"limited by the pressure at '{hydrant.limiting_node}'")
