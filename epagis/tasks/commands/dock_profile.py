"""What the Profile tab of the QGIS plugin asks about the last run. None of these is a command or a tool."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, TypeAlias

from epagis.errors import EpagisError, quietly
from epagis.locations import same_store
from epagis.tasks import session
from epagis.tasks.ground import GroundRaster
from epagis.tasks.outcome import Outcome
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.shared import Model, read_model

Home: TypeAlias = Annotated[Location, About("Home", "the model that keeps the routes and the scenarios", "model")]


@task("Routes and scenarios for a profile", "Run", listed=False)
def profile_choices(model: Model, home: Home) -> Outcome:
    """Give the saved routes with their places, and the names of the scenarios."""
    from epagis.model.saved_routes import saved_routes
    from epagis.scenarios.stored import Stored

    with quietly():
        whole = _kept(model).network if same_store(model, home) else read_model(home)
        return Outcome(data={"routes": saved_routes(whole), "scenarios": list(Stored.of(whole).names)})


@task("The profile at one time", "Run", listed=False)
def profile_values(
    model: Model,
    home: Home,
    places: Annotated[Sequence[str], About("Places", "the IDs to pass")],
    position: Annotated[int, About("Position", "among the report times")],
    found_at: Annotated[int, About("Found at", "the position whose flows and statuses decide the route")] = 0,
    ground: GroundRaster = None,
    minimum_pressure: Annotated[str | None, About("Minimum pressure", "as the user typed it")] = None,
    against: Annotated[str | None, About("Against", "another scenario, or base")] = None,
) -> Outcome:
    """Give the lines of the chart, the place of each of their points, and the route's shape."""
    from epagis.tasks.kept_profile import chart_data

    return Outcome(data=chart_data(_kept(model), home, places, position, found_at, ground, minimum_pressure, against))


def _kept(model: Location) -> session.KeptRun:
    if (run := session.last_run(model)) is None:
        raise EpagisError("The results over time are no longer in memory. Press Run.")
    return run
