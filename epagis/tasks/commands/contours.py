"""Contours of pressure or head."""

from __future__ import annotations

from typing import Annotated, Literal, Unpack

from epagis.model.units import Quantity
from epagis.tasks.ground import GroundRaster, GroundUnit
from epagis.tasks.outcome import Outcome
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.shared import (
    LayersOutput,
    MapOutput,
    Model,
    Overwrite,
    PointsCrs,
    Reading,
    check_study_outputs,
    read_model,
    read_points,
)


@task("Contours", "Run")
def contours(
    model: Model,
    output: LayersOutput = None,
    *,
    variable: Annotated[Literal["pressure", "head"], About("Variable", "what to draw")] = "pressure",
    interval: Annotated[
        float | str | None,
        About(
            "Interval",
            "the step between two contours, in the model's unit or such as 0.5 bar (default: a round one)",
            metavar="STEP",
            quantity="none",  # a pressure or a length, as the variable is
        ),
    ] = None,
    at: Annotated[
        str | None,
        About("Time", "such as 18:00, or MINIMUM or MAXIMUM over the run (default: peak demand)", metavar="TIME"),
    ] = None,
    ground: GroundRaster = None,
    ground_unit: GroundUnit = None,
    plots: Annotated[
        Location | None,
        About("Plots of land", "points or polygons at which to give the pressure", "layer", metavar="FILE[:LAYER]"),
    ] = None,
    reach: Annotated[
        float | str | None,
        About(
            "Reach",
            "how far from a main the served area reaches (default: 100 m, or more where pipes are long)",
            advanced=True,
            metavar="L",
            quantity=Quantity.LENGTH,
        ),
    ] = None,
    map: MapOutput = None,
    points_crs: PointsCrs = None,
    overwrite: Overwrite = False,
    **reading: Unpack[Reading],
) -> Outcome:
    """Draw contours of pressure or head over the served area.

    It also gives the pressure that each of some plots of land would have.

    Raises
    ------
    DataError
        The model has no coordinates or has faults, or an argument is impossible.

    Examples
    --------
    >>> epagis.tasks.contours("town.inp", "contours.gpkg", interval=10).outputs[0].layers
    ('bands', 'contour_lines')
    """
    from epagis import contours as find_contours
    from epagis.tasks.answered import outcome_of
    from epagis.tasks.faults import locating_faults

    check_study_outputs(output, map)
    network = read_model(model, **reading)
    places = read_points(plots, network, reading.get("encoding"), points_crs)
    with locating_faults(network):
        answer = find_contours(
            network,
            variable=variable,
            interval=interval,
            at=at,
            ground=ground,
            ground_unit=ground_unit,
            reach=reach,
            plots=places,
        )
    return outcome_of(answer, output, map)
