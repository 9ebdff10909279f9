"""The flow that each hydrant can give."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Unpack

from epagis.errors import UsageError, option
from epagis.model.units import Quantity
from epagis.tasks.guards import suffix_of
from epagis.tasks.outcome import Outcome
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
    read_model,
    read_points,
)

_CURVE_SUFFIXES = (".csv", ".png", ".svg", ".pdf")
_OR_A_COLUMN = ", or the name of a column of the hydrants"


@task("Fire flow", "Plan", compiles=True)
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
            "Junctions",
            "test these junctions or, with no IDs, all of them",
            advanced=True,
            metavar="ID",
            spaced=True,
            picks=("junctions",),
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
        Sequence[str], About("Pumps out of service", "their IDs, with commas between", metavar="IDS", picks=("pumps",))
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
            "an upper limit on the flow that is reported for a hydrant",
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

    It is the highest flow that leaves the minimum pressure at the hydrant and at every customer. Read the column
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
    from epagis import answers
    from epagis.tasks.answered import outcome_of
    from epagis.tasks.faults import locating_faults

    if hydrants and junctions is not None:
        raise UsageError(f"Give either {option('hydrants')} or {option('junctions')}, not both.")
    if curves and suffix_of(curves) not in _CURVE_SUFFIXES:
        raise UsageError(f"{option('curves')} must end in {', '.join(_CURVE_SUFFIXES)}.")
    check_study_outputs(output, map)
    network = read_model(model, **reading)
    numbers = (required, lateral_length, lateral_diameter, barrel_loss)
    points = read_points(hydrants, network, reading.get("encoding"), points_crs, numbers)
    tested = points if junctions is None else junctions or network.junctions["dc_id"]
    conditions: dict[str, Any] = {
        "at": at,
        "demand_factor": demand_factor,
        "tank_level": _levels(tank_level),
        "pumps_out": pumps_out,
        "lateral_length": lateral_length,
        "lateral_diameter": lateral_diameter,
        "barrel_loss": barrel_loss,
    }
    with locating_faults(network):
        answer = answers.fire_flow(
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
    outcome = outcome_of(answer, output, map)
    charts = outcome_of(answers.hydrant_curves(network, tested, **conditions), curves).outputs if curves else []
    return replace(outcome, outputs=[*outcome.outputs, *charts])


def _levels(text: str | None) -> str | dict[str, str] | None:
    if text is None or "=" not in str(text):
        return text
    return {name.strip(): level for name, _, level in (part.rpartition("=") for part in split_pairs(text))}
