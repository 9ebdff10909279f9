"""Where the hydrants are, and the junction that each draws from."""

import warnings
from collections.abc import Iterable

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.errors import DataError, EpagisWarning, some_of
from epagis.model.cells import as_text
from epagis.model.naming import asset_ids
from epagis.model.network import Network
from epagis.topology.locating import places_on_pipes

_REACH_METRES = 50.0
_ANSWERS = (
    "node",
    "static_pressure",
    "hydrant_flow",
    "available_flow",
    "limiting_node",
    "residual_pressure",
    "passes",
    "outcome",
)


def hydrant_layer(network: Network, hydrants: gpd.GeoDataFrame | Iterable[str] | str | None) -> gpd.GeoDataFrame:
    """The hydrants with their own columns, a `dc_id` and a `node`, which is blank for those near no pipe."""
    if hydrants is None:
        hydrants = network.other_layers.get("hydrants")
    if isinstance(hydrants, pd.DataFrame):
        is_selection = "dc_id" in hydrants and hydrants.columns.equals(network.junctions.columns)
        return _junctions(network, hydrants["dc_id"]) if is_selection else _points(network, hydrants)
    if hydrants is None:
        return _junctions(network, network.junctions["dc_id"])
    return _junctions(network, pd.Series([hydrants] if isinstance(hydrants, str) else list(hydrants), dtype=object))


def _junctions(network: Network, wanted: pd.Series) -> gpd.GeoDataFrame:
    ids = as_text(wanted).reset_index(drop=True)
    rows = pd.Index(as_text(network.junctions["dc_id"])).get_indexer(ids)
    if (rows < 0).any():
        raise DataError(f"The model has no junctions {some_of(ids[rows < 0])}. Check the IDs of the hydrants.")
    return gpd.GeoDataFrame({"dc_id": ids, "node": ids}, geometry=network.junctions.geometry.array[rows])


def _points(network: Network, points: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Each draws from the nearer end of its pipe, or from the other end if that one is a tank or reservoir."""
    points = points.reset_index(drop=True)
    if {"available_flow", "outcome"} <= set(points.columns):  # an earlier study's layer
        points = points.drop(columns=list(_ANSWERS), errors="ignore")
    points = points.rename(columns={name: f"{name}_source" for name in points if str(name).lower() in _ANSWERS})
    ids = asset_ids(points, "hydrant")
    places = places_on_pipes(network, points, _REACH_METRES)
    first, second = (
        as_text(network.pipes[end]).reset_index(drop=True).reindex(places.row) for end in ("node1", "node2")
    )
    junctions = as_text(network.junctions["dc_id"])
    takes_first = first.isin(junctions).to_numpy() & ((places.position <= 0.5) | ~second.isin(junctions).to_numpy())
    node = as_text(pd.Series(np.where(takes_first, first, second), dtype=object))
    node = node.where(node.isin(junctions))
    if len(node) and node.isna().all():
        raise DataError(f"No hydrant is within {_REACH_METRES:g} m of a pipe. Check the CRS of both layers.")
    if node.isna().any():
        message = (
            f"The hydrants {some_of(ids[node.isna()])} are over {_REACH_METRES:g} m from any pipe, so have no result."
        )
        warnings.warn(message, EpagisWarning, stacklevel=4)
    return points.assign(dc_id=ids, node=node)
