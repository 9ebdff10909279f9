"""What is connected to, upstream or downstream of a feature."""

from collections.abc import Iterable
from datetime import timedelta
from typing import Literal, cast, get_args

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.errors import DataError, option, some_of, warn
from epagis.model.cells import TEXT, as_number, as_text
from epagis.model.network import Network, settled, units_of
from epagis.model.places import places_on_pipes
from epagis.model.plane import in_crs_of
from epagis.model.result_inputs import RUN_AGAIN, stale_results
from epagis.model.schema import CONTROL_VALVES, LINK_LAYERS, PIPE_VALVES
from epagis.model.units import Quantity, still_flow
from epagis.topology.graph import Skeleton
from epagis.topology.segments import valve_segments

Direction = Literal["connected", "upstream", "downstream"]
_DIRECTIONS = get_args(Direction)
_KINDS = ("pumps", "valves", "tanks", "reservoirs", "isolation_valves", *CONTROL_VALVES, *PIPE_VALVES)
_STUB_FEET = 3.4


def trace(
    network: Network,
    start: str,
    *,
    direction: Direction = "connected",
    stop_at: Iterable[str] = (),
    through_closed: bool = False,
    layer: str | None = None,
    at: str | float | timedelta | None = None,
) -> gpd.GeoDataFrame:
    """Find the features that are connected to, upstream or downstream of one.

    Parameters
    ----------
    network
        The model.
    start
        The ID of a node, a link or a hydrant.
    direction
        ``"connected"``, or ``"upstream"`` or ``"downstream"`` by the flow. The flow is that of the `result_flow`
        columns; if there are none, they are stale, or `at` is given, the model is solved first.
    stop_at
        Kinds of feature not to pass: ``"pumps"``, ``"valves"``, ``"tanks"``, ``"reservoirs"``,
        ``"isolation_valves"``, or a type of valve such as ``"PRV"``.
    through_closed
        Let a connected trace pass closed links and closed isolation valves.
    layer
        The layer of `start`, where a node and a link share its ID.
    at
        The time whose flows to follow, such as ``"8:00"``. By default, that of the highest demand.

    Returns
    -------
    geopandas.GeoDataFrame
        The points and lines reached, with `layer`, `dc_id` and `stop`, which is true where the trace was stopped.

    Raises
    ------
    DataError
        If no feature has the ID, or the direction or a kind of feature is unknown.
    SimulationError
        If the flows are needed, and the model cannot be solved.

    Examples
    --------
    >>> found = epagis.trace(epagis.read("town.inp"), "J200", direction="downstream", at="7:00")
    >>> int((found["layer"] == "junctions").sum())
    7
    """
    network = settled(network)
    if direction not in _DIRECTIONS:
        raise DataError(f"'{direction}' is not a direction. Choose from {some_of(_DIRECTIONS)}.")
    skeleton, kinds = Skeleton.of(network), _kinds(stop_at)
    links = skeleton.links
    node, link = _find(network, skeleton, str(start).strip(), layer)
    stop_node = skeleton.nodes["layer"].isin(kinds).to_numpy() & ~node
    stop_link = links["layer"].isin(kinds) | links["type"].isin(kinds) | (links["status"].eq("CV") & ("CV" in kinds))
    heed_closed = direction == "connected" and not through_closed
    valves, leaves_by = _isolation_valves(network, skeleton, link, "isolation_valves" in kinds, heed_closed)
    stop_link = (stop_link.to_numpy() | (skeleton.closed & heed_closed)) & ~link
    stop_link |= np.isin(np.arange(len(links)), valves["link"])

    if direction == "connected":
        ways = np.ones((len(links), 2), bool)  # whether a link may be entered from its node1, and from its node2
    else:
        flow = _flows(network, at) * (1 if direction == "downstream" else -1)
        ways = np.column_stack([flow > 0, flow < 0])
    ways &= skeleton.joined[:, None]
    node[skeleton.ends[link][ways[link, ::-1] & leaves_by]] = True
    ways &= ~np.append(stop_node, False)[skeleton.ends]
    node = skeleton.reached(node, ways[:, 0] & ~stop_link, ways[:, 1] & ~stop_link)
    entered = ways & np.append(node, False)[skeleton.ends]

    found = [
        skeleton.nodes[node].assign(stop=stop_node[node]),
        links.assign(stop=stop_link & ~link)[entered.any(axis=1) | link],
        _valves_met(valves, entered, link),
    ]
    table = pd.concat([frame[["layer", "dc_id", "stop", "geometry"]] for frame in found], ignore_index=True)
    return table.astype({"layer": TEXT, "dc_id": TEXT, "stop": bool})


def _kinds(stop_at: Iterable[str]) -> list[str]:
    known = {kind.lower().removesuffix("s"): kind for kind in _KINDS}
    words = [stop_at] if isinstance(stop_at, str) else list(stop_at)
    keys = [word.strip().lower().replace("-", "_").removesuffix("s") for word in words]
    if unknown := [word for word, key in zip(words, keys, strict=True) if key not in known]:
        raise DataError(f"A trace cannot stop at {some_of(unknown)}. Choose from {', '.join(_KINDS)}.")
    return [known[key] for key in keys]


def _find(network: Network, skeleton: Skeleton, start: str, layer: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Which node or link the trace starts from. A hydrant stands for its pipe."""
    node, link = (
        (frame["dc_id"].eq(start) & (frame["layer"].eq(layer) if layer else True)).to_numpy(bool, copy=True)
        for frame in (skeleton.nodes, skeleton.links)
    )
    if node.any() and link.any():
        layers = [*skeleton.nodes["layer"][node], *skeleton.links["layer"][link]]
        example = option("layer", layers[0])
        raise DataError(f"'{start}' is in the {' and the '.join(layers)}. Name its layer, as in {example}.")
    hydrants = network.other_layers.get("hydrants", pd.DataFrame())
    if not (node.any() or link.any()) and layer in (None, "hydrants") and "dc_id" in hydrants:
        rows = places_on_pipes(network, hydrants[as_text(hydrants["dc_id"]) == start]).row
        link[rows[rows >= 0]] = True
    if not (node.any() or link.any()):
        raise DataError(f"There is no '{start}' among the {layer or 'nodes, links and hydrants'}. Check the ID.")
    return node, link


def _isolation_valves(
    network: Network, skeleton: Skeleton, start: np.ndarray, every: bool, closed: bool
) -> tuple[gpd.GeoDataFrame, np.ndarray]:
    """The isolation valves that stop the trace, and the ends by which it can leave the links that it starts from."""
    layer = network.other_layers.get("isolation_valves")
    if every and layer is None:
        raise DataError("The model has no layer isolation_valves to stop at. Add one to its recipe.")
    columns = {"dc_id": pd.array([], TEXT), "link": np.empty(0, int), "position": np.empty(0)}
    valves = gpd.GeoDataFrame(columns, geometry=[], crs=network.crs)
    if layer is not None and len(layer) and (every or closed):
        table = valve_segments(network, cast("gpd.GeoDataFrame", layer)).valves
        table = table[table["link"] < len(network.pipes)]  # the model's own SOV valves are links
        # A closed valve adds nothing to the metre of closed pipe that a build gives it.
        feet = as_number(network.pipes["length"]).to_numpy()[table["link"]] / units_of(network).factor(Quantity.LENGTH)
        table = table[every | (table["closed"] & ~(skeleton.closed[table["link"]] & (feet < _STUB_FEET)))]
        shapes = np.full(len(table), None)
        if isinstance(layer, gpd.GeoDataFrame):
            shapes = in_crs_of(layer, valves).geometry.to_numpy()[table["row"].to_numpy(int)]
        valves = gpd.GeoDataFrame(table[list(columns)], geometry=shapes, crs=network.crs)

    # From a pipe with valves on it, the trace starts in the longest stretch between them.
    leaves_by, keep = np.ones((start.sum(), 2), bool), np.ones(len(valves), bool)
    for slot, link in enumerate(np.flatnonzero(start)):
        on_link = np.flatnonzero(valves["link"] == link)
        stretch = np.diff(np.r_[0, valves["position"].to_numpy()[on_link], 1]).round(9).argmax()
        leaves_by[slot] = stretch == 0, stretch == len(on_link)
        keep[on_link] = np.isin(np.arange(len(on_link)), [stretch - 1, stretch])
    return valves[keep], leaves_by


def _valves_met(valves: gpd.GeoDataFrame, entered: np.ndarray, start: np.ndarray) -> gpd.GeoDataFrame:
    """The first valve from each end by which a pipe was entered. The valves are in order along their pipes."""
    link = valves["link"]
    met = start[link] | (entered[link, 0] & ~link.duplicated()) | (entered[link, 1] & ~link.duplicated(keep="last"))
    return gpd.GeoDataFrame(valves[met].assign(layer="isolation_valves", stop=True))


def has_flows(network: Network) -> bool:
    return all("result_flow" in frame for frame in (getattr(network, layer) for layer in LINK_LAYERS) if len(frame))


def _flows(network: Network, at: str | float | timedelta | None) -> np.ndarray:
    frames = [getattr(network, layer) for layer in LINK_LAYERS]
    stale = at is None and stale_results(network)
    if stale:
        message = f"{stale.removesuffix(RUN_AGAIN)} The model was solved again for this trace."
        warn(message)
    if at is not None or stale or not has_flows(network):
        from epagis.simulation.run import simulate

        solved = simulate(network, quality=False).attach(network, at=at)
        frames = [getattr(solved, layer) for layer in LINK_LAYERS]
    flow = np.concatenate([np.empty(0), *(as_number(frame["result_flow"]) for frame in frames if len(frame))])
    return np.where(abs(flow) > still_flow(units_of(network)), flow, 0.0)
