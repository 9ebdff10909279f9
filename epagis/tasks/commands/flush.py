"""A plan to flush the mains."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Unpack

from epagis.errors import UsageError, option
from epagis.model.units import Quantity
from epagis.tasks.guards import split_layer, suffix_of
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
    StudyTime,
    check_study_outputs,
    read_model,
    read_points,
)
from epagis.tasks.tables import named_steps

_LAYER = "FILE[:LAYER]"


@task("Flushing plan", "Maintain", compiles=True)
def flush(
    model: Model,
    output: LayersOutput = None,
    *,
    book: Annotated[
        Location | None,
        About(
            "Field book", "a page (.html) with one sheet to print for each step", "output", (".html",), metavar="FILE"
        ),
    ] = None,
    mains: Annotated[
        Location | None,
        About(
            "Zone or mains to flush",
            "a layer of polygons, or a selection of the model's pipes (default: all mains)",
            "layer",
            metavar=_LAYER,
        ),
    ] = None,
    pipes: Annotated[
        Sequence[str],
        About("Pipes to flush", "their IDs, with commas between", advanced=True, metavar="IDS", picks=("pipes",)),
    ] = (),
    velocity: Annotated[
        float | str | None,
        About(
            "Velocity",
            "the velocity to reach (default: 1.5 m/s or 5 ft/s, or none if a shear stress is given)",
            metavar="V",
            quantity=Quantity.VELOCITY,
        ),
    ] = None,
    shear: Annotated[
        float | None,
        About(
            "Shear stress (Pa)", "the shear stress to reach, in pascals", advanced=True, metavar="PA", quantity="none"
        ),
    ] = None,
    turnovers: Annotated[
        float, About("Turnovers", "how many times the water in a run is replaced", metavar="N", quantity="none")
    ] = 3.0,
    minimum_pressure: Annotated[
        float | str | None,
        About(
            "Minimum pressure",
            "the pressure to leave at every customer (default: 20 psi or 14 m)",
            metavar="P",
            quantity=Quantity.PRESSURE,
        ),
    ] = None,
    maximum_diameter: Annotated[
        float | str | None,
        About(
            "Maximum diameter",
            "wider mains are not flushed (default: 305 mm or 12 in)",
            metavar="D",
            quantity=Quantity.DIAMETER,
        ),
    ] = None,
    maximum_length: Annotated[
        float | str | None,
        About(
            "Maximum length of a run",
            "it is longer only if its nearest hydrants are farther (default: 450 m or 1,500 ft)",
            advanced=True,
            metavar="L",
            quantity=Quantity.LENGTH,
        ),
    ] = None,
    outlets: Annotated[
        int,
        About("Outlets", "how many outlets of 65 mm (2.5 in) may be open on one hydrant", advanced=True, metavar="N"),
    ] = 2,
    at: StudyTime = None,
    hydrants: Annotated[
        Location | None,
        About(
            "Hydrants",
            "a point layer (default: the model's hydrants, or else every junction)",
            "layer",
            advanced=True,
            metavar=_LAYER,
        ),
    ] = None,
    valves: Annotated[
        Location | None,
        About(
            "Isolation valves",
            "a point layer (default: the model's isolation valves, or else both ends of every pipe)",
            "layer",
            advanced=True,
            metavar=_LAYER,
        ),
    ] = None,
    avoid: Annotated[
        Sequence[str],
        About(
            "Hydrants and valves to avoid",
            "their IDs, with commas between",
            metavar="IDS",
            picks=("hydrants", "isolation_valves"),
        ),
    ] = (),
    earlier: Annotated[
        Location | None,
        About(
            "Earlier plan",
            "its steps, whose column decision may say fix or forbid",
            "layer",
            metavar=_LAYER,
        ),
    ] = None,
    fix: Annotated[
        Sequence[str], About("Steps to fix", "numbers in the earlier plan, with commas between", metavar="STEPS")
    ] = (),
    forbid: Annotated[
        Sequence[str], About("Steps to forbid", "numbers in the earlier plan, with commas between", metavar="STEPS")
    ] = (),
    map: MapOutput = None,
    points_crs: PointsCrs = None,
    overwrite: Overwrite = False,
    **reading: Unpack[Reading],
) -> Outcome:
    """Plan the unidirectional flushing of the mains.

    Each step shuts some valves and opens a hydrant, so that clean water scours a run of main while every customer
    keeps their pressure. Each main that cannot be cleaned gets a reason.

    Raises
    ------
    DataError
        The model has faults, or an argument is impossible.

    Examples
    --------
    >>> epagis.tasks.flush("town.inp", "flushing.gpkg", pipes=["P20", "P21"]).data["share_cleaned"]
    1.0
    """
    from epagis import plan_flushing
    from epagis.formats.sources import read_layer
    from epagis.simulation.progress import compile_notice
    from epagis.tasks.answered import outcome_of
    from epagis.tasks.faults import locating_faults

    if mains and pipes:
        raise UsageError(f"Give either {option('mains')} or {option('pipes')}, not both.")
    if book and suffix_of(book) not in (".html", ".htm"):
        raise UsageError(f"{option('book')} must end in .html. For a PDF, print that page from a browser.")
    check_study_outputs(output, map)
    network, encoding = read_model(model, **reading), reading.get("encoding")
    with locating_faults(network), compile_notice(True):
        plan = plan_flushing(
            network,
            mains=read_layer(*split_layer(mains), encoding=encoding) if mains else pipes or None,
            velocity=velocity,
            shear=shear,
            turnovers=turnovers,
            minimum_pressure=minimum_pressure,
            maximum_diameter=maximum_diameter,
            maximum_length=maximum_length,
            outlets=outlets,
            at=at,
            hydrants=read_points(hydrants, network, encoding, points_crs),
            valves=read_points(valves, network, encoding, points_crs),
            avoid=avoid,
            earlier=named_steps(earlier, network, encoding) if earlier else None,
            fix=fix,
            forbid=forbid,
        )
    outcome = outcome_of(plan.as_map(), output, map)
    return replace(outcome, outputs=[*outcome.outputs, *outcome_of(plan, book).outputs])
