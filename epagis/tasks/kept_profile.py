"""The profile of a kept run, as the plugin draws it. The route is found once, so that the slider costs little."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import shapely

from epagis.errors import EpagisError, quietly
from epagis.model.network import Network
from epagis.model.shapes import point_coordinates
from epagis.model.units import Quantity
from epagis.simulation.limits import pressure_limit
from epagis.simulation.results import Results
from epagis.simulation.run import simulate
from epagis.studies.ground import Ground
from epagis.studies.profiles.study import Profile, other_moment
from epagis.tasks import session
from epagis.tasks.parameters import Location
from epagis.tasks.shared import read_model
from epagis.topology.routes import Router

_Made = TypeVar("_Made")
# For as long as a run is kept, the latest of each thing that was made from it, with what it was made for.
_MADE: WeakKeyDictionary[Any, dict[str, tuple[object, Any]]] = WeakKeyDictionary()


def chart_data(
    run: session.KeptRun,
    home: Location,
    places: Sequence[str],
    position: int,
    found_at: int,
    ground: Location | None,
    minimum_pressure: str | None,
    against: str | None,
) -> dict[str, Any]:
    """See the task `profile_values`."""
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
    return {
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


def _once(run: session.KeptRun, name: str, made_for: object, make: Callable[[], _Made]) -> _Made:
    made = _MADE.setdefault(run.attached, {})
    if name not in made or made[name][0] != made_for:
        made[name] = made_for, make()
    found: _Made = made[name][1]
    return found


def _ground(network: Network, raster: Location | None) -> tuple[Ground | None, list[str]]:
    """The tab may have chosen the raster itself, so one that is no use stops nothing."""
    try:
        ground = Ground.of(network, raster, None)
    except EpagisError as error:
        return None, [str(error)]
    return ground, [text for told in ground.cautions(0) for text in told["message"]] if ground else []


def _solved(home: Location, scenario: str) -> tuple[Network, Results]:
    with quietly():
        network = read_model(home, scenario=scenario)
        return network, simulate(network, quality=False)


def _plain(values: np.ndarray) -> Any:
    """With None for a blank, as JSON needs."""
    return np.where(np.isfinite(values), values, np.array(None)).tolist()
