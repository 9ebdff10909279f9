"""The effect of isolating each pipe."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Unpack

from epagis.errors import DataError, UsageError, option
from epagis.model.units import Quantity
from epagis.tasks.outcome import Outcome
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.shared import (
    LAYER_SUFFIXES,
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
    write_study_layers,
)


@task("Pipe outages", "Operate", compiles=True)
def outages(
    model: Model,
    output: LayersOutput = None,
    *,
    pipe: Annotated[
        str | None,
        About(
            "Burst pipe", "answer for a burst of this pipe alone (default: every pipe)", metavar="ID", picks=("pipes",)
        ),
    ] = None,
    repair_duration: Annotated[
        str | None,
        About("Repair duration", "how long the segment stays shut, such as 8:00 (default: one moment)", metavar="TIME"),
    ] = None,
    at: StudyTime = None,
    valves: Annotated[
        Location | None,
        About(
            "Isolation valves",
            "a point layer (default: the model's isolation valves, or else both ends of every pipe)",
            "layer",
            metavar="FILE[:LAYER]",
        ),
    ] = None,
    customers: Annotated[
        Location | None,
        About("Customers", "a point layer (default: the model's customers)", "layer", metavar="FILE[:LAYER]"),
    ] = None,
    weight: Annotated[
        str | None,
        About(
            "Weight of each customer",
            "a column of the customers, or else of the junctions, to rank by",
            metavar="COLUMN",
        ),
    ] = None,
    minimum_pressure: Annotated[
        float | str | None,
        About(
            "Minimum pressure",
            "the pressure at which a demand stops (default: 0)",
            advanced=True,
            metavar="P",
            quantity=Quantity.PRESSURE,
        ),
    ] = None,
    required_pressure: Annotated[
        float | str | None,
        About(
            "Required pressure",
            "the pressure at which a demand is met in full (default: 20 psi or 14 m)",
            advanced=True,
            metavar="P",
            quantity=Quantity.PRESSURE,
        ),
    ] = None,
    map: MapOutput = None,
    notify: Annotated[
        Location | None,
        About(
            "Customers to notify",
            "for one burst, the customers that are cut off, with their own fields",
            "output",
            LAYER_SUFFIXES[::-1],
            metavar="FILE",
        ),
    ] = None,
    points_crs: PointsCrs = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    **reading: Unpack[Reading],
) -> Outcome:
    """Find who is cut off when each pipe is isolated for a repair.

    It also finds the valves to shut, and who else gets too little pressure. Give a repair duration to see
    whether the tanks last.

    Raises
    ------
    DataError
        The model has faults, or an argument is impossible.

    Examples
    --------
    >>> epagis.tasks.outages("town.inp", pipe="P20").data["pipes"]
    ['P20']
    """
    from epagis import answers
    from epagis.tasks.answered import outcome_of
    from epagis.tasks.faults import locating_faults

    if notify and pipe is None:
        raise UsageError(f"{option('notify')} is for one burst. Give {option('pipe')} too.")
    check_study_outputs(output, map)
    check_study_outputs(notify, None)
    network, encoding = read_model(model, **reading), reading.get("encoding")
    valve_layer, served = (read_points(each, network, encoding, points_crs, [weight]) for each in (valves, customers))
    if notify and served is None and "customers" not in network.other_layers:
        raise DataError(f"The model has no customers to notify. Give {option('customers')}.")
    with locating_faults(network):
        answer = answers.outages(
            network,
            valve_layer,
            at=at,
            pipe=pipe,
            minimum_pressure=minimum_pressure,
            required_pressure=required_pressure,
            repair_duration=repair_duration,
            customers=served,
            weight=weight,
            scheduler=scheduler,
            progress=True,
        )
    outcome = outcome_of(answer, output, map)
    notices = write_study_layers({"to_notify": answer.layers["to_notify"]}, notify, network) if notify else []
    return replace(outcome, outputs=[*outcome.outputs, *notices])
