"""The head that the network asks of a pump or a station."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Unpack

from epagis.model.units import Quantity
from epagis.tasks.outcome import Outcome
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.shared import (
    MAP_SUFFIXES,
    LayersOutput,
    Model,
    Overwrite,
    Reading,
    StudyTime,
    check_study_outputs,
    read_model,
)


@task("System curve", "Plan", command="system-curve")
def system_curve(
    model: Model,
    pumps: Annotated[
        Sequence[str],
        About(
            "Pumps",
            "the ID of a pump, or those of pumps in parallel with commas between",
            metavar="IDS",
            picks=("pumps",),
        ),
    ],
    output: LayersOutput = None,
    *,
    station: Annotated[bool, About("Whole station", "include the pumps that are in parallel with it")] = False,
    at: StudyTime = None,
    maximum_flow: Annotated[
        float | str | None,
        About(
            "Largest flow",
            "the flow at which the curve ends (default: well past the operating points)",
            advanced=True,
            metavar="FLOW",
            quantity=Quantity.FLOW,
        ),
    ] = None,
    chart: Annotated[
        Location | None,
        About("Chart", "a page (.html) or a picture (.png, .svg, .pdf)", "output", MAP_SUFFIXES, metavar="FILE"),
    ] = None,
    overwrite: Overwrite = False,
    **reading: Unpack[Reading],
) -> Outcome:
    """Draw the system curve of a pump or a station, with the operating points.

    The curve is the head that the network needs at each flow. Its band shows how it moves over the run.

    Raises
    ------
    DataError
        A pump is unknown, or the model has faults.

    Examples
    --------
    >>> epagis.tasks.system_curve("town.inp", ["Booster"], chart="booster.png").data["exists"]
    True
    """
    from epagis import system_curve as find_curve
    from epagis.tasks.answered import outcome_of
    from epagis.tasks.faults import locating_faults

    check_study_outputs(output, chart)
    network = read_model(model, **reading)
    with locating_faults(network):
        answer = find_curve(network, pumps, maximum_flow=maximum_flow, at=at, station=station)
    return outcome_of(answer, output, chart)
