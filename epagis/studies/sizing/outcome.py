"""A design put into the model, with its bill of quantities."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.building.connecting.ids import made_unique
from epagis.model.arrays import Array
from epagis.model.cells import TEXT
from epagis.model.network import Network, units_of
from epagis.model.units import Quantity
from epagis.studies.old_results import without_results
from epagis.studies.sizing.options import ACTIONS, LEAVE, NEW, NOTHING, RELINE, REPLACE, TWIN, does

BILL, LABELS = "bill_of_quantities", "size_labels"
_OF_A_TWIN = ["dc_id", "node1", "node2", "length", "minor_loss", "status"]  # what it takes from its main
_LONGEST_STEM = 26  # of an ID, which has 31 letters at most


def sized_network(network: Network, rows: Array, chosen: Array) -> Network:
    """With the `chosen` option of each of these pipes. Twins are added after the last pipe, in their mains' order."""
    sized, is_twin = without_results(network).copy(), does(chosen, TWIN)
    mains, count = sized.pipes, len(sized.pipes)
    was = np.full(count + is_twin.sum(), np.nan)
    was[rows] = mains["diameter"].to_numpy(float)[rows]
    pipes: Any = mains
    if is_twin.any():
        twins = mains.iloc[rows[is_twin]][[*_OF_A_TWIN, mains.active_geometry_name]]
        twins = twins.assign(dc_id=made_unique(twins["dc_id"].str[:_LONGEST_STEM] + "_twin", network.links()["dc_id"]))
        pipes = pd.concat([mains, twins], ignore_index=True)
    worked = np.where(is_twin, count + np.cumsum(is_twin) - 1, rows)
    cost, action = was * 0, np.where(np.isnan(was), np.array(None), LEAVE)
    cost[worked], action[worked] = chosen["cost"], np.array(ACTIONS, object)[chosen["action"]]
    is_laid = ~does(chosen, NOTHING)
    for name in ("diameter", "roughness"):
        values = pipes[name].to_numpy(float, copy=True)
        values[worked[is_laid]] = chosen[name][is_laid]
        pipes[name] = values
    pipes["status"] = pipes["status"].mask(action == NOTHING, "CLOSED")
    sized.pipes = pipes.assign(size_action=pd.array(action, TEXT), size_was=was, size_cost=cost)
    return sized


def size_labels(sized: Network) -> gpd.GeoDataFrame:
    """A point half-way along each pipe that is laid or relined, with the words that a map writes there."""
    pipes, unit = sized.pipes, units_of(sized).label(Quantity.DIAMETER)
    pipes = pipes[pipes["size_action"].isin([NEW, REPLACE, TWIN, RELINE])]
    labels = [f"{name}: {size:g} {unit}" for name, size in zip(pipes["dc_id"], pipes["diameter"], strict=True)]
    middles = shapely.line_interpolate_point(pipes.geometry.to_numpy(), 0.5, normalized=True)
    return gpd.GeoDataFrame({"label": labels}, geometry=middles, crs=pipes.crs)


def bill_of(chosen: Array, length: Array, prices: pd.DataFrame, relining: pd.DataFrame | None) -> pd.DataFrame:
    """A row for each kind of work and size, with the other columns of its price list."""
    work = pd.DataFrame({"pipes": 1, "length": length, "cost": chosen["cost"]}, index=chosen["size"])
    parts = []
    for action, table in ((NEW, prices), (REPLACE, prices), (TWIN, prices), (RELINE, relining)):
        if table is not None:
            totals = work[does(chosen, action)].groupby(level=0).sum().round(2)
            own = table.drop(columns=["unit_cost", *totals, "geometry"], errors="ignore").dropna(axis=1, how="all")
            columns = [own, totals[["pipes", "length"]], table["unit_cost"], totals["cost"]]
            parts.append(pd.concat(columns, axis=1, join="inner").assign(size_action=action))
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
