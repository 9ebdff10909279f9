"""Where the hydrants are, and the model with a junction at each."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.errors import DataError, some_of, warn
from epagis.model.cells import TEXT, as_number, as_text
from epagis.model.column_names import asset_ids
from epagis.model.network import Network
from epagis.model.units import METRES_PER_FOOT, Quantity
from epagis.simulation.prepared import Prepared
from epagis.studies.layer_numbers import numbers_in
from epagis.topology.pipe_places import places_on_pipes
from epagis.topology.segments import closed_valve_places, companion
from epagis_solver.cases.taps import with_taps
from epagis_solver.jit import Array
from epagis_solver.model import Model

_REACH_METRES = 50.0
_AT_A_JUNCTION = 0.1  # feet
_ODD_HEIGHT = 30 / METRES_PER_FOOT  # above or below the main
ANSWERS = (
    *("node", "static_pressure", "hydrant_flow", "available_flow", "limit", "limiting_node", "limiting_pipe"),
    *("residual_pressure", "passes", "storage_hours", "caution", "outcome"),
)


@dataclass(frozen=True)
class Hydrants:
    """`layer` has their own columns, a `dc_id`, and the nearest junction of each one's pipe as `node`."""

    layer: gpd.GeoDataFrame
    pipe: Array  # a row of the pipes; -1 for a hydrant that is a junction, or is near no pipe
    position: Array  # from 0 at node1 to 1 at node2


@dataclass(frozen=True)
class Tapped:
    """A model with a junction wherever a hydrant stands part-way along a pipe."""

    model: Model
    node: Array  # of each hydrant, or -1
    elevation: Array  # of each hydrant
    original_pipe: Array  # of each pipe


def find_hydrants(network: Network, hydrants: gpd.GeoDataFrame | Iterable[str] | str | None) -> Hydrants:
    """From a point layer or from junction IDs. By default the network's `hydrants`, or else every junction."""
    if hydrants is None:
        hydrants = companion(network, "hydrants")
    if isinstance(hydrants, pd.DataFrame):
        is_selection = "dc_id" in hydrants and hydrants.columns.equals(network.junctions.columns)
        return _junctions(network, hydrants["dc_id"]) if is_selection else _points(network, hydrants)
    if hydrants is None:
        return _at_junctions(as_text(network.junctions["dc_id"]), network.junctions.geometry.array)
    return _junctions(network, pd.Series([hydrants] if isinstance(hydrants, str) else list(hydrants), dtype=object))


def _junctions(network: Network, wanted: pd.Series) -> Hydrants:
    ids = as_text(wanted).reset_index(drop=True)
    rows = pd.Index(as_text(network.junctions["dc_id"]), dtype=object).get_indexer(pd.Index(ids, dtype=object))
    if (rows < 0).any():
        raise DataError(f"The model has no junctions {some_of(ids[rows < 0])}. Check the IDs of the hydrants.")
    return _at_junctions(ids, network.junctions.geometry.array[rows])


def _at_junctions(ids: pd.Series, points: Any) -> Hydrants:
    layer = gpd.GeoDataFrame({"dc_id": ids.array, "node": ids.array, "geometry": points}, geometry="geometry")
    return Hydrants(layer, np.full(len(ids), -1), np.full(len(ids), np.nan))


def _points(network: Network, points: gpd.GeoDataFrame) -> Hydrants:
    points = points.reset_index(drop=True)
    if {"available_flow", "outcome"} <= set(points.columns):  # an earlier study's layer
        points = points.drop(columns=list(ANSWERS), errors="ignore")
    points = points.rename(columns={name: f"{name}_source" for name in points if str(name).lower() in ANSWERS})
    ids = asset_ids(points, "hydrant")
    places = places_on_pipes(network, points, _REACH_METRES)
    if (lost := places.row < 0).all() and len(points):
        raise DataError(f"No hydrant is within {_REACH_METRES:g} m of a pipe. Check the CRS of both layers.")
    if lost.any():
        message = f"The hydrants {some_of(ids[lost])} are over {_REACH_METRES:g} m from any pipe, so have no result."
        warn(message)
    first, second = (
        as_text(network.pipes[end]).reset_index(drop=True).reindex(places.row) for end in ("node1", "node2")
    )
    junctions = as_text(network.junctions["dc_id"])
    takes_first = first.isin(junctions).to_numpy() & ((places.position <= 0.5) | ~second.isin(junctions).to_numpy())
    node = pd.Series(np.where(takes_first, first, second), dtype=TEXT)
    return Hydrants(points.assign(dc_id=ids, node=node.where(node.isin(junctions))), places.row, places.position)


def tap(network: Network, prepared: Prepared, model: Model, hydrants: Hydrants) -> Tapped:
    """`model` is the prepared one, at any moment."""
    nodes = prepared.ids["nodes"].get_indexer(pd.Index(hydrants.layer["node"]))
    elevation = model.elevation[nodes]
    on_pipes = np.flatnonzero(hydrants.pipe >= 0)
    if len(on_pipes) == 0:
        return Tapped(model, nodes, elevation, np.arange(model.pipe_count))
    pipes, positions = hydrants.pipe[on_pipes], hydrants.position[on_pipes]
    elevation[on_pipes] = _ground_along(model, pipes, positions)

    nearer = np.where(positions <= 0.5, model.start[pipes], model.end[pipes])
    inside = (np.minimum(positions, 1 - positions) * model.length[pipes] > _AT_A_JUNCTION) | (nearer != nodes[on_pipes])
    places = np.column_stack([pipes, positions.clip(1e-6, 1 - 1e-6).round(6)])[inside]
    distinct, place_of = np.unique(places, axis=0, return_inverse=True)
    nodes[on_pipes[inside]] = model.junction_count + place_of.ravel()
    closed = closed_valve_places(network, companion(network, "isolation_valves"))
    closures = closed.row + closed.position.clip(1e-7, 1 - 1e-7)
    tapped, original = with_taps(model, distinct[:, 0].astype(np.int64), distinct[:, 1], closures)
    own = _own_elevations(hydrants.layer, elevation, prepared.units.factor(Quantity.LENGTH))
    return Tapped(tapped, nodes, own, original)


def _ground_along(model: Model, pipes: Array, positions: Array) -> Array:
    """Between the junctions at a pipe's ends. A tank's bottom and a reservoir's water may lie far above the ground."""
    ends = np.stack([model.start[pipes], model.end[pipes]])
    levels, is_junction = model.elevation[ends], ends < model.junction_count
    levels = np.where(is_junction, levels, np.where(is_junction[::-1], levels[::-1], levels.min(axis=0)))
    return np.asarray(levels[0] + (levels[1] - levels[0]) * positions)


def _own_elevations(layer: gpd.GeoDataFrame, ground: Array, length_unit: float) -> Array:
    """The layer's `elevation` where it is filled. Many layers hold 0 for "not surveyed"."""
    column = next((name for name in layer if str(name).lower() == "elevation"), None)
    if column is None:
        return ground
    own = as_number(layer[column]).to_numpy(float) / length_unit
    is_filled = np.isfinite(own) & ((own != 0) | (np.abs(ground) < _ODD_HEIGHT / 10))
    if (odd := is_filled & (np.abs(own - ground) > _ODD_HEIGHT)).any():
        warn(
            f"The hydrants {some_of(layer['dc_id'][odd])} have an elevation more than 30 m (100 ft) from that of "
            "their main. It was used. Check it, and that it is in the model's units."
        )
    return np.where(is_filled, own, ground)


def amounts_of(layer: gpd.GeoDataFrame, given: float | str | None, name: str) -> Array:
    """One number for all the hydrants, or the name of a column of them. NaN where there is none."""
    if not isinstance(given, str):
        if given is not None and not 0 <= given < np.inf:
            raise DataError(f"The {name} is {given}. Give 0 or more.")
        return np.full(len(layer), np.nan if given is None else float(given))
    return numbers_in(layer, given, "hydrants", name)
