"""What the Profile tab of the QGIS plugin asks about the last run. None of these is a command or a tool."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias, TypeVar
from weakref import WeakKeyDictionary

from epagis.errors import EpagisError, quietly
from epagis.locations import same_store
from epagis.tasks import session
from epagis.tasks.ground import GroundRaster
from epagis.tasks.outcome import Outcome
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.shared import Model, read_model

if TYPE_CHECKING:
    import numpy as np

    from epagis.model.network import Network
    from epagis.simulation.results import Results
    from epagis.studies.ground import Ground

Home: TypeAlias = Annotated[Location, About("Home", "the model that keeps the routes and the scenarios", "model")]
_Made = TypeVar("_Made")
# For as long as a run is kept, the latest of each thing that was made from it, with what it was made for.
_MADE: WeakKeyDictionary[Any, dict[str, tuple[object, Any]]] = WeakKeyDictionary()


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
    import numpy as np
    import shapely

    from epagis.model.shapes import point_coordinates
    from epagis.model.units import Quantity
    from epagis.simulation.limits import pressure_limit
    from epagis.studies.profiles.study import Profile, other_moment
    from epagis.topology.routes import Router

    run = _kept(model)
    network, results, last = run.network, run.results, len(run.results.times) - 1
    position, found_at = min(position, last), min(found_at, last)
    router = _once(run, "router", None, lambda: Router(network))
    with quietly():
        raster, notes = _once(run, "ground", ground, lambda: _ground(network, ground))
        found = _once(
            run, "profile", (places, found_at, ground), lambda: Profile(router, results, places, found_at, raster)
        )
        heights = {"head": found.head_at(position), "ground": found.ground}
    least = pressure_limit("minimum_pressure", minimum_pressure or None, found.units)
    heights |= {"least": found.least_head(least), "lowest": found.head_range[0], "highest": found.head_range[1]}
    heights["pressure"] = (heights["head"] - found.elevation) * found.units.pressure_per_length
    heights["under"] = np.where(found.is_in_the_streets & (heights["head"] < found.ground), found.ground, np.nan)
    if against:
        try:
            other, its_run = _once(run, "other", against, lambda: _solved(home, against))
            heights["other"] = found.head_in(its_run, other_moment(network, results, other, its_run, position))
        except EpagisError as error:
            notes = [*notes, str(error)]
    marks = found.marks(heights["head"], found.closed_at(position))
    drawn = found.lines[~shapely.is_missing(found.lines)]
    return Outcome(
        data={
            "places": found.route.places,
            "distance": found.distance.tolist(),
            "names": found.names["dc_id"].fillna(found.names["link"]).tolist(),
            "heights": {name: _plain(values) for name, values in heights.items()},
            "xy": _plain(point_coordinates(found.points)),
            "route": shapely.MultiLineString(list(drawn)).wkt,
            "marks": [[*mark[:2], mark.is_closed, *_plain(np.array(mark[2:4] + mark[5:]))] for mark in marks],
            "length_unit": found.units.label(Quantity.LENGTH),
            "pressure_unit": found.units.label(Quantity.PRESSURE),
            "least": least,
            "notes": notes,
        }
    )


def _kept(model: Location) -> session.KeptRun:
    if (run := session.last_run(model)) is None:
        raise EpagisError("The results over time are no longer in memory. Press Run.")
    return run


def _once(run: session.KeptRun, name: str, made_for: object, make: Callable[[], _Made]) -> _Made:
    made = _MADE.setdefault(run.attached, {})
    if name not in made or made[name][0] != made_for:
        made[name] = made_for, make()
    found: _Made = made[name][1]
    return found


def _ground(network: Network, raster: Location | None) -> tuple[Ground | None, list[str]]:
    """The tab may have chosen the raster itself, so one that is no use stops nothing."""
    from epagis.studies.ground import Ground

    try:
        ground = Ground.of(network, raster, None)
    except EpagisError as error:
        return None, [str(error)]
    return ground, [text for told in ground.cautions(0) for text in told["message"]] if ground else []


def _solved(home: Location, scenario: str) -> tuple[Network, Results]:
    from epagis.simulation.run import simulate

    with quietly():
        network = read_model(home, scenario=scenario)
        return network, simulate(network, quality=False)


def _plain(values: np.ndarray) -> Any:
    """With None for a blank, as JSON needs."""
    import numpy as np

    return np.where(np.isfinite(values), values, np.array(None)).tolist()
