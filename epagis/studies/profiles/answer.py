"""A profile as an `Answer`."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from datetime import timedelta
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.errors import UsageError, counted, option
from epagis.maps.caption import model_conditions
from epagis.maps.drawing import ShownProfile
from epagis.maps.titles import time_in_words
from epagis.model.amounts import Amount
from epagis.model.cells import TEXT
from epagis.model.network import Network, settled, units_of
from epagis.model.saved_routes import saved_route
from epagis.model.schema import LINK_LAYERS
from epagis.model.units import Quantity
from epagis.simulation.limits import pressure_limit
from epagis.simulation.result_columns import choose_moment, moment_name, rounded
from epagis.simulation.results import Results
from epagis.simulation.run import simulate
from epagis.studies.answer import Answer, MapView, make_answer, study
from epagis.studies.cautions import cautions, run_cautions, with_caution_column
from epagis.studies.ground import Ground
from epagis.studies.profiles.study import Profile, other_moment
from epagis.topology.routes import Router

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@study("Profile")
def profile(
    network: Network,
    places: str | Iterable[str] = (),
    *,
    route: str | None = None,
    at: str | float | timedelta | None = None,
    ground: str | os.PathLike[str] | None = None,
    ground_unit: str | None = None,
    minimum_pressure: Amount | None = None,
    against: Network | None = None,
    results: Results | None = None,
) -> Answer:
    """Give the hydraulic grade and the ground along a route.

    Parameters
    ----------
    network
        The model.
    places
        The IDs to pass, in order, by the shortest route. One place gives the main route from its source. A
        place is a node, a link, a hydrant or a customer. Write `"link:10"` for a link that shares its ID with a node.
    route
        The name of a route that is saved in the model, in place of `places`.
    at
        A report time, or `MINIMUM`, `MAXIMUM` or `AVERAGED`. The default is that of `Results.attach`.
    ground, ground_unit
        A raster of the ground, to sample along the pipes, and the unit of its heights. By default that is the unit
        that it states, or else the model's, unless the junctions' elevations clearly show otherwise.
    minimum_pressure
        The lowest pressure allowed. The default is 14 m or 20 psi.
    against
        Another scenario or model, whose head is given along the same route.
    results
        A run of the model, which is then not solved again.

    Returns
    -------
    Answer
        The layer `profile` has the points of the route, and `profile_links` its links. Its picture is the chart, and
        its page is the web map with the chart open.

    Raises
    ------
    DataError
        A place, the route or the time is unknown, no links join the places, or the raster cannot be used.
    SimulationError
        The model cannot be solved.

    Examples
    --------
    >>> answer = epagis.profile(epagis.read("town.inp"), ["Wells", "Beacon"], at="2:00")
    >>> answer.layers["profile"]["dc_id"].iloc[[0, -1]].tolist()
    ['Wells', 'Beacon']
    >>> answer.write("profile.png")
    """
    network = settled(network)
    names = [str(places)] if isinstance(places, str | int) else [str(place) for place in places]
    if bool(names) == (route is not None):
        raise UsageError(f"Give either the places to pass, or a saved route as {option('route')}.")
    least = pressure_limit("minimum_pressure", minimum_pressure, units := units_of(network))
    raster = Ground.of(network, ground, ground_unit)
    results = results or simulate(network, quality=False)
    moment = choose_moment(results, network, at)
    found = Profile(Router(network), results, saved_route(network, route) if route else names, moment, raster)
    other, base = None, None
    if against is not None:
        against = settled(against)
        run, name = simulate(against, quality=False), _name_of(against, network)
        other = f"Head in {name}", found.head_in(run, other_moment(network, results, against, run, moment))
        base = name, run
    points, links = _points(found, moment, least, other), _links(found, moment)
    length, pressure = units.label(Quantity.LENGTH), units.label(Quantity.PRESSURE)
    time = moment_name(results, moment)

    def draw(_: Answer, figure: Figure) -> None:
        from epagis.studies.profiles.chart import draw_profile

        draw_profile(figure.subplots(), found, moment, least, other)

    in_streets = points[found.is_in_the_streets[points.index]].dropna(subset="pressure")
    pipes = links[links["layer"] == "pipes"]
    summary = {
        "Route": f"from '{found.nodes[0]}' to '{found.nodes[-1]}': {found.distance[-1]:,.0f} {length}, "
        + counted(len(links), "links")
    }
    figures = {"length": float(found.distance[-1]), "places": found.route.places}
    if len(in_streets):
        lowest = in_streets.nsmallest(1, "pressure").iloc[0]
        where = f"at '{lowest['dc_id']}'" if pd.notna(lowest["dc_id"]) else f"on '{lowest['link']}'"
        summary["Lowest pressure"] = f"{lowest['pressure']:,.1f} {pressure}, {where}"
        figures["lowest_pressure"] = float(lowest["pressure"])
    if (losses := pipes["head_drop"].abs().dropna()).any():
        summary["Largest loss"] = (
            f"{losses.max():,.2f} {length}, in pipe '{pipes['dc_id'][losses.nlargest(1).index].iloc[0]}'"
        )
    sampled = found.worth_drawing(np.zeros(len(links), bool)) & (raster is not None)
    shown = ShownProfile(found.route, route or "", least, found.distance[sampled], found.ground[sampled], base)
    told = pd.concat(_cautions(found, points, in_streets, links, least)).drop_duplicates()
    owner = told.assign(layer=np.where(told["layer"].isin(LINK_LAYERS), "profile_links", "profile"))
    layers = {"profile": points.reset_index(drop=True), "profile_links": links}
    return make_answer(
        # The page draws the route itself. Layers of one time would be at odds with its slider.
        MapView(
            network, results, time, layers={name: rows[:0] for name, rows in layers.items()}, draw=draw, profile=shown
        ),
        {name: with_caution_column(name, rows, owner) for name, rows in layers.items()},
        summary,
        conditions={
            "route": route or "",
            "time": time_in_words(time),
            "ground": str(raster or "straight between the junctions"),
            "limits": f"at least {least:.4g} {pressure}",
            "against": base[0] if base else "",
        },
        cautions=[
            told,
            *(raster.cautions(int(np.isnan(found.sampled).sum())) if raster else []),
            run_cautions(results),
        ],
        figures=figures,
    )


def _name_of(other: Network, network: Network) -> str:
    mine, theirs = model_conditions(network), model_conditions(other)
    return next((theirs[key] for key in ("model", "scenario") if theirs[key] not in ("", mine[key])), "the other model")


def _points(found: Profile, moment: int | str, least: float, other: tuple[str, np.ndarray] | None) -> gpd.GeoDataFrame:
    head = found.head_at(moment)
    numbers = {
        "distance": found.distance,
        "elevation": found.elevation,
        "ground": found.ground,
        "head": head,
        "pressure": (head - found.elevation) * found.units.pressure_per_length,
        "head_min": found.head_range[0],
        "head_max": found.head_range[1],
        "least_head": found.least_head(least),
        **({"other_head": other[1]} if other else {}),
    }
    table = found.names.assign(**{name: rounded(values) for name, values in numbers.items()})
    table["distance"] = found.distance  # a sum of lengths keeps all its digits
    layer = gpd.GeoDataFrame(table, geometry=found.points, crs=found.network.crs)
    return layer[found.worth_drawing(found.closed_at(moment))]


def _links(found: Profile, moment: int | str) -> gpd.GeoDataFrame:
    distance, head = found.distance[found.is_node], found.head_at(moment)[found.is_node]
    table = {
        "dc_id": pd.array(found.links, TEXT),
        "layer": pd.array(found.link_layers, TEXT),
        "from_distance": distance[:-1],
        "to_distance": distance[1:],
        "head_drop": np.where(found.closed_at(moment), np.nan, rounded(-np.diff(head))),
        "closed": found.closed_at(moment),
    }
    return gpd.GeoDataFrame(table, geometry=found.lines, crs=found.network.crs)


def _cautions(
    found: Profile, points: pd.DataFrame, in_streets: pd.DataFrame, links: pd.DataFrame, least: float
) -> Iterator[pd.DataFrame]:
    """Each is at its feature of the model."""
    unit, nodes = found.units.label(Quantity.PRESSURE), points.dropna(subset="dc_id")
    for layer, closed in links[links["closed"]].groupby("layer"):
        text = f"it is {'off' if layer == 'pumps' else 'closed'}, so no water passes here"
        yield cautions("closed-link", text, str(layer), closed["dc_id"])
    yield cautions("cut-off", "it is cut off from every source", "junctions", nodes["dc_id"][nodes["head"].isna()])
    for layer, inlets in links[links["dc_id"].isin(found.network.tanks["inlet_link"])].groupby("layer"):
        text = "it fills a tank from the top, so its drop includes the fall from the inlet to the water"
        yield cautions("top-inlet", text, str(layer), inlets["dc_id"])
    if "other_head" in nodes:
        for layer, lacking in nodes[nodes["other_head"].isna()].groupby("layer"):
            text = "the other scenario lacks it, or has it cut off"
            yield cautions("not-in-other", text, str(layer), lacking["dc_id"])
    # A pipe is told of only if it is worse than both its ends, which are told of themselves.
    ends = np.fmin(nodes["pressure"].to_numpy()[:-1], nodes["pressure"].to_numpy()[1:])
    worst = in_streets.groupby("link")["pressure"].min().reindex(links["dc_id"]).to_numpy()
    for code, low, high, text in (
        ("head-below-ground", -np.inf, 0, "the head is below the ground"),
        ("low-pressure", 0, least, "it is under the least pressure"),
    ):
        told = in_streets[in_streets["dc_id"].notna() & in_streets["pressure"].between(low, high, "left")]
        yield cautions(code, [f"{text}, at {p:,.1f} {unit}" for p in told["pressure"]], "junctions", told["dc_id"])
        is_told = (low <= worst) & (worst < high) & (ends >= high)
        texts = [f"{text} on high ground between its ends, at {p:,.1f} {unit}" for p in worst[is_told]]
        yield cautions(code, texts, "pipes", links["dc_id"][is_told])
