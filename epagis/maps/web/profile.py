"""What the web map needs to draw a profile. page/routes.js and page/profile.js read it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from epagis.errors import DataError
from epagis.maps.drawing import Drawing, ShownProfile
from epagis.maps.scales import AMBER, EARTH, GROUND, RED, VIOLET, WATER
from epagis.maps.web.data import Json, pack
from epagis.model.network import units_of
from epagis.model.pipe_points import node_levels
from epagis.model.saved_routes import saved_routes
from epagis.model.units import Quantity
from epagis.topology.routes import COSTS, Route, Router

if TYPE_CHECKING:
    from epagis.simulation.results import Results


def profile_data(drawing: Drawing, results: Results, opening: int) -> Json:
    """For the report times of `results`. Saved routes are found at the position `opening` among them."""
    from epagis.simulation.limits import service_pressure

    network, shown = drawing.network, drawing.profile
    router, units, (levels, is_ground) = Router(network), units_of(network), node_levels(network)
    routes = [_route(shown.name or "This profile", shown.route) | _of_study(shown, router, results)] if shown else []
    for name, places in saved_routes(network).items():
        if not shown or name != shown.name:
            try:
                routes.append(_route(name, router.route_in_run(places, results, opening)))
            except DataError as error:
                routes.append({"name": name, "fault": str(error)})
    first, second = router.skeleton.ends.T
    arrays = {"first": first, "second": second, "lengths": router.lengths, "levels": levels, "isGround": is_ground}
    colours = {"water": WATER, "ground": GROUND, "earth": EARTH, "least": AMBER, "other": VIOLET, "under": RED}
    return {name: pack(np.ascontiguousarray(values, float)) for name, values in arrays.items()} | {
        "routes": routes,
        "isOpen": shown is not None,
        "leastPressure": shown.minimum_pressure if shown else service_pressure(units),
        "pressurePerLength": units.pressure_per_length,
        "pressureUnit": units.label(Quantity.PRESSURE),
        "costs": COSTS._asdict(),
        "colours": colours,
    }


def _route(name: str, route: Route) -> Json:
    return {"name": name, "nodes": route.nodes.tolist(), "links": route.links.tolist()}


def _of_study(shown: ShownProfile, router: Router, results: Results) -> Json:
    """The ground from a raster, and by time the heads and the closed links of another scenario."""
    from epagis.simulation.along_routes import heads_along

    data: Json = {"ground": np.column_stack([shown.distance, shown.ground]).round(3).tolist()}
    if shown.other:
        name, run = shown.other
        heads, closed = heads_along(run, router.node_ids[shown.route.nodes], router.link_ids[shown.route.links])
        rows = run.times.get_indexer(results.times)
        is_blank = np.isnan(heads[rows]) | (rows < 0)[:, None]
        known = np.where(is_blank, np.array(None), heads[rows].round(3))
        data["other"] = {"name": name, "heads": known.tolist(), "closed": closed[rows].astype(int).tolist()}
    return data
