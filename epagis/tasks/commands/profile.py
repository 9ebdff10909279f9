"""The hydraulic grade and the ground along a route."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Unpack

from epagis.errors import DataError, UsageError, option
from epagis.locations import shown
from epagis.model.schema import LAYERS
from epagis.model.units import Quantity
from epagis.tasks.ground import GroundRaster, GroundUnit
from epagis.tasks.guards import suffix_of
from epagis.tasks.outcome import Outcome, Output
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

Places = Annotated[
    Sequence[str],
    About(
        "Places",
        "the IDs to pass, with commas between; one ID gives the route from its source",
        metavar="IDS",
        picks=LAYERS,
    ),
]


@task("Profile", "Run")
def profile(
    model: Model,
    output: LayersOutput = None,
    *,
    places: Places = (),
    route: Annotated[
        str | None, About("Saved route", "a route that is saved in the model, in place of the places", metavar="NAME")
    ] = None,
    at: StudyTime = None,
    ground: GroundRaster = None,
    ground_unit: GroundUnit = None,
    minimum_pressure: Annotated[
        float | str | None,
        About(
            "Minimum pressure",
            "the lowest pressure allowed (default: 14 m or 20 psi)",
            metavar="P",
            quantity=Quantity.PRESSURE,
        ),
    ] = None,
    against: Annotated[
        str | None, About("Against the scenario", "another scenario to draw as well, or base", metavar="NAME")
    ] = None,
    save: Annotated[
        str | None, About("Save the route as", "keep the route in the model under this name", metavar="NAME")
    ] = None,
    map: Annotated[
        Location | None,
        About(
            "Chart",
            "a picture (.png, .svg, .pdf), or a web map with the chart (.html)",
            "output",
            MAP_SUFFIXES,
            metavar="FILE",
        ),
    ] = None,
    overwrite: Overwrite = False,
    **reading: Unpack[Reading],
) -> Outcome:
    """Draw the hydraulic grade and the ground along a route.

    Give two or more places, or one place for the route by which most of its water comes.

    Raises
    ------
    DataError
        A place is unknown, or no links join the places.

    Examples
    --------
    >>> epagis.tasks.profile("town.inp", places=["Wells", "Beacon"], map="profile.png").data["places"]
    ['Wells', 'Beacon']
    """
    from epagis import profile as find_profile
    from epagis.tasks.answered import outcome_of
    from epagis.tasks.faults import locating_faults

    check_study_outputs(output, map)
    if save is not None:
        _check_route_home(model, save)
    network = read_model(model, **reading)
    of_other: Any = {**reading, "scenario": against}
    other = read_model(model, **of_other) if against else None
    with locating_faults(network):
        answer = find_profile(
            network,
            places,
            route=route,
            at=at,
            ground=ground,
            ground_unit=ground_unit,
            minimum_pressure=minimum_pressure,
            against=other,
        )
    saved = save_route(model, save, answer.figures["places"], overwrite, **reading).outputs if save else []
    outcome = outcome_of(answer, output, map)
    return replace(outcome, outputs=[*outcome.outputs, *saved])


@task("Save the route of a profile", "Run", listed=False)
def save_route(
    model: Model,
    name: Annotated[str, About("Name", "of the route")],
    places: Places = (),
    overwrite: Overwrite = False,
    **reading: Unpack[Reading],
) -> Outcome:
    """Keep a route in the model or, with no places, remove it."""
    from epagis.model.saved_routes import saved_routes, table_with_route
    from epagis.outputs import update_tables

    _check_route_home(model, name)
    of_whole: Any = {**reading, "scenario": None, "as_of": None, "zone": None}
    whole, name = read_model(model, **of_whole), name.strip()
    if saved_routes(whole).get(name, places) != places and not overwrite:
        raise DataError(
            f"The model already has a route '{name}'. Choose another name, or add {option('overwrite')}.",
            code="name-taken",
        )
    tables = table_with_route(whole, name, places)
    update_tables(model, tables, network=whole)
    written = Output(shown(model), "file", note=": its table of routes, and nothing else")
    return Outcome(outputs=[written])


def _check_route_home(model: Location, name: str) -> None:
    if suffix_of(model) == ".inp":
        raise UsageError(f"An INP file has no place for routes. Convert '{shown(model)}' to a GeoPackage first.")
    if not name.strip():
        raise UsageError("A route needs a name.")
