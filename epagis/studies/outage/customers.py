"""Where the customers and the demand are: at junctions, or along the pipes between the valves."""

from dataclasses import dataclass
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.errors import DataError, some_of, warn
from epagis.model.arrays import Array
from epagis.model.cells import as_number, as_text
from epagis.model.column_names import asset_ids
from epagis.model.network import Network
from epagis.model.pipe_points import PipePoints
from epagis.model.schema import TIED_LAYERS
from epagis.simulation.base_case import BaseCase
from epagis.studies.layer_numbers import numbers_in
from epagis.topology.segments import Stretches, companion


@dataclass(frozen=True)
class Customers:
    """Each is at a junction, on a stretch, or nowhere. The other number is then -1."""

    layer: gpd.GeoDataFrame
    node: Array
    stretch: Array
    points: PipePoints
    are_demand: bool  # they are the model's own, so the junctions hold their demand


class Demand(NamedTuple):
    at_nodes: Array  # what is left at each junction
    along: Array  # by end and stretch: what is drawn along it, and is solved at the start or the end of its link
    of_customers: Array  # 0 for those whose demand is not known


def place_customers(
    network: Network, base: BaseCase, given: gpd.GeoDataFrame | None, stretches: Stretches
) -> Customers | None:
    if (layer := companion(network, "customers") if given is None else given) is None:
        return None
    is_own = given is None or given is network.other_layers.get("customers")
    are_demand = is_own and {"pipe", "position", "demand"} <= set(layer.columns)
    layer = layer.reset_index(drop=True)
    placed = PipePoints.of(network, "customers", base.units, layer)
    row, node = placed.pipe, np.where(placed.pipe < 0, placed.ends[0], -1)
    layer = layer.assign(dc_id=asset_ids(layer, "customer"))
    if (lost := (row < 0) & (node < 0)).all() and len(layer):
        raise DataError(
            f"No customer is within {TIED_LAYERS['customers']:g} m of a pipe. Check the CRS of both layers."
        )
    if lost.any():
        message = f"The customers {some_of(layer['dc_id'][lost])} are on no pipe, so they are not counted."
        warn(message)
    return Customers(layer, node, stretches.at(row, placed.position), placed, are_demand)


def weights_of(layer: pd.DataFrame, column: str, kind: str) -> Array:
    """A blank counts as 1."""
    weights = numbers_in(layer, column, kind, "weight")
    return np.where(np.isnan(weights), 1.0, weights)


def divide_demand(
    network: Network, base: BaseCase, customers: Customers | None, stretches: Stretches, factors: Array
) -> Demand:
    """The demand for these factors of the patterns. What a build gave to the ends of pipes goes back along them."""
    count, whole = len(stretches.link), base.demands(factors).clip(min=0)
    multiplier = network.options.demand_multiplier
    link = np.minimum(stretches.link, len(network.pipes) - 1)  # only pipes have any
    ends = np.stack([base.start[link], base.end[link]]).astype(np.int64)
    along = _spread_along(network, base, stretches, ends, whole) * multiplier
    drawn = np.zeros(len(customers.layer) if customers else 0)
    if customers and customers.are_demand:
        drawn = as_number(customers.layer["demand"]).fillna(0).clip(lower=0).to_numpy(float) * multiplier
        drawn *= factors[customer_patterns(base, customers.layer)]
        chosen = (customers.stretch >= 0) & customers.layer["pipe"].notna().to_numpy()
        position = customers.points.position[chosen]
        along += [
            np.bincount(customers.stretch[chosen], drawn[chosen] * share, count) for share in (1 - position, position)
        ]
    is_junction = ends < base.junction_count
    along = np.where(is_junction, along + np.where(is_junction[::-1], 0, along[::-1]), 0)

    # Demands may have been edited, or pipes split, since the build. The total stays that of the junctions.
    left = (whole - np.bincount(ends[is_junction], along[is_junction], len(whole))).clip(min=0)
    if along.sum() >= whole.sum():
        scale = whole.sum() / (along.sum() or 1)
        return Demand(0 * left, along * scale, drawn * scale)
    return Demand(left * ((whole.sum() - along.sum()) / left.sum()), along, drawn)


def _spread_along(network: Network, base: BaseCase, stretches: Stretches, ends: Array, whole: Array) -> Array:
    """The pipes' `spread_demand`, by length. It follows the patterns of the junctions that hold it."""
    along = np.zeros((2, len(stretches.link)))
    if "spread_demand" not in network.pipes:
        return along
    on_pipe = stretches.link < len(network.pipes)
    spread = as_number(network.pipes["spread_demand"]).fillna(0).clip(lower=0).to_numpy(float)
    along[:, on_pipe] = spread[stretches.link[on_pipe]] * (stretches.stop - stretches.start)[on_pipe] / 2
    usual = base.demands().clip(min=0)
    factor = np.full(base.node_count, np.nan)
    factor[: len(usual)] = whole.sum() / (usual.sum() or 1)
    np.divide(whole, usual, out=factor[: len(usual)], where=usual > 0)
    factor = factor[ends]
    return np.asarray(along * np.nan_to_num(np.where(np.isnan(factor), factor[::-1], factor)))


def customer_patterns(base: BaseCase, customers: pd.DataFrame) -> Array:
    """The number of each customer's pattern, or -1 for the last pattern, which is always 1."""
    columns = base.prepared.columns
    names = as_text(customers["pattern"] if "pattern" in customers else pd.Series(None, customers.index, object))
    return np.asarray(columns.find("patterns", names.fillna(columns.network.options.pattern).tolist())).clip(min=-1)
