"""The routes of profiles that a model keeps, in a table among its other layers."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from epagis.errors import DataError, some_of
from epagis.model.cells import TEXT, as_number, as_text

ROUTES = "profile_routes"  # a row for each place: `route`, `stop` (its number), and a `node` or a `link`
LINK = "link:"  # before the ID of a place that is a link, since a node may have the same ID
NAMING = {"node": "nodes", "link": "links"}  # the fields that name features, and what they name


def route_tables(other_layers: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    """The table of routes under its name in the model, if the model has one."""
    fields = {"route", "stop", *NAMING}
    named = {name: rows for name, rows in other_layers.items() if str(name).lower() == ROUTES}
    return {name: rows for name, rows in named.items() if isinstance(rows, pd.DataFrame) and fields <= set(rows)}


def saved_routes(network: Any) -> dict[str, list[str]]:
    """The places of each of a model's routes, by its name."""
    routes: dict[str, list[str]] = {}
    for rows in route_tables(network.other_layers).values():
        places = as_text(rows["node"]).fillna(LINK + as_text(rows["link"]))
        table = pd.DataFrame({"route": as_text(rows["route"]), "stop": as_number(rows["stop"]), "place": places})
        for name, stops in table.dropna(subset="place").groupby("route", sort=False):
            routes[str(name)] = stops.sort_values("stop", kind="stable")["place"].tolist()
    return routes


def saved_route(network: Any, name: str) -> list[str]:
    """The places of one route."""
    if name not in (routes := saved_routes(network)):
        raise DataError(f"The model has no saved route '{name}'. It has {some_of(routes, 20) or 'none'}.")
    return routes[name]


def table_with_route(network: Any, name: str, places: Sequence[str]) -> dict[str, pd.DataFrame]:
    """The table of routes by its name, with this route in place of any of that name. No places remove the route."""
    tables = route_tables(network.other_layers)
    if not tables and any(layer.lower() == ROUTES for layer in network.other_layers):
        raise DataError(f"The model has a layer '{ROUTES}' that holds no routes. Rename it, and save the route again.")
    given = pd.Series(places, dtype=TEXT)
    is_link = given.str.startswith(LINK)
    rows = pd.DataFrame(
        {
            "route": pd.Series(name, given.index, TEXT),
            "stop": given.index + 1,
            "node": given.mask(is_link),
            "link": given.str.removeprefix(LINK).where(is_link),
        }
    )
    for table, old in tables.items():
        return {table: pd.concat([old[~as_text(old["route"]).isin([name])], rows], ignore_index=True)}
    return {ROUTES: rows}
