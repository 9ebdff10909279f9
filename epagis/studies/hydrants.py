"""Where the hydrants are, and the model with a junction at each."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.errors import DataError, option, some_of, warn
from epagis.model.amounts import Amount, read_option_or_column
from epagis.model.arrays import Array
from epagis.model.cells import as_text
from epagis.model.column_names import asset_ids, declared_fields
from epagis.model.network import Network, units_of
from epagis.model.pipe_points import DOUBTFUL_GROUND_METRES, ODD_HEIGHT_METRES, PipePoints, node_levels
from epagis.model.rows import picked
from epagis.model.schema import TIED_LAYERS
from epagis.model.units import METRES_PER_FOOT, Quantity, Units
from epagis.simulation.base_case import BaseCase
from epagis.simulation.batch.changes import as_ids
from epagis.simulation.limits import amounts_in
from epagis.studies.layer_numbers import numbers_in
from epagis.topology.segments import companion

ANSWERS = (
    *("node", "static_pressure", "hydrant_flow", "available_flow", "limit", "limiting_node", "limiting_pipe"),
    *("residual_pressure", "passes", "verdict", "storage_hours", "caution", "outcome", "proved", "lowest_pressure"),
)


@dataclass(frozen=True)
class Hydrants:
    """`layer` has their own columns, a `dc_id`, and the nearest junction of each one's pipe as `node`."""

    layer: gpd.GeoDataFrame
    points: PipePoints | None  # None if they are junctions
    cautions: dict[str, Array] = field(default_factory=dict)  # by code: each one's message, or None

    def tapped_into(self, base: BaseCase) -> BaseCase:
        """The base case with these as its points."""
        ids = pd.Index(self.layer["dc_id"])
        return base.with_points_at_junctions(ids) if self.points is None else base.with_points(ids, self.points)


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


def stated_fire_flows(given: Mapping[str, float | str] | pd.Series, units: Units) -> pd.Series:
    given = pd.Series(given)
    flows = pd.Series(amounts_in(given, "fire_flows", Quantity.FLOW, units), given.index)
    if (wrong := ~((flows > 0) & (flows < np.inf))).any():
        raise DataError(f"The fire flow at {some_of(flows.index[wrong])} is not a number above 0. Correct it.")
    return flows.set_axis(as_ids(flows.index))


def hydrants_named(network: Network, names: pd.Index) -> Hydrants:
    """The hydrants of these names: all in the model's layer of hydrants, or else all junctions."""
    if (layer := network.other_layers.get("hydrants")) is not None:
        ids = pd.Index(asset_ids(layer, "hydrant"))
        if (rows := ids.get_indexer(names)).min() >= 0:
            return find_hydrants(network, layer.iloc[rows].assign(dc_id=names))
        if (rows >= 0).any() and not names.isin(network.junctions["dc_id"]).all():
            raise DataError(f"The layer of hydrants has none called {some_of(names[rows < 0])}. Check their IDs.")
    return find_hydrants(network, list(names))


def _junctions(network: Network, wanted: pd.Series) -> Hydrants:
    ids = as_text(wanted).reset_index(drop=True)
    rows = pd.Index(as_text(network.junctions["dc_id"]), dtype=object).get_indexer(pd.Index(ids, dtype=object))
    if (rows < 0).any():
        raise DataError(f"The model has no junctions {some_of(ids[rows < 0])}. Check the IDs of the hydrants.")
    return _at_junctions(ids, network.junctions.geometry.array[rows])


def _at_junctions(ids: pd.Series, points: Any) -> Hydrants:
    layer = gpd.GeoDataFrame({"dc_id": ids.array, "node": ids.array, "geometry": points}, geometry="geometry")
    return Hydrants(layer, None)


def _points(network: Network, points: gpd.GeoDataFrame) -> Hydrants:
    points = points.reset_index(drop=True)
    if {"available_flow", "outcome"} <= set(points.columns):  # an earlier study's layer
        points = points.drop(columns=list(ANSWERS), errors="ignore")
    points = points.rename(columns={name: f"{name}_source" for name in points if str(name).lower() in ANSWERS})
    ids = asset_ids(points, "hydrant")
    placed, reach = PipePoints.of(network, "hydrants", units_of(network), points), TIED_LAYERS["hydrants"]
    if (lost := placed.pipe < 0).all() and len(points):
        raise DataError(f"No hydrant is within {reach:g} m of a pipe. Check the CRS of both layers.")
    if lost.any():
        warn(f"The hydrants {some_of(ids[lost])} are over {reach:g} m from any pipe, so have no result.")
    if (odd := placed.has_odd_elevation).any():
        warn(
            f"The hydrants {some_of(ids[odd])} have an elevation more than {ODD_HEIGHT_METRES:g} m (100 ft) from that "
            "of their main. It was used. Check it, and that it is in the model's units."
        )
    first, second = np.where(placed.ends < len(network.junctions), placed.ends, -1)
    nearer = np.where((first >= 0) & ((placed.position <= 0.5) | (second < 0)), first, second)
    node = as_text(network.junctions["dc_id"]).array.take(nearer, allow_fill=True)
    return Hydrants(points.assign(dc_id=ids, node=node), placed, _ground_cautions(network, placed))


def _ground_cautions(network: Network, placed: PipePoints) -> dict[str, Array]:
    """Where a hydrant's elevation could make its pressure wrong."""
    levels, is_ground = (picked(each, placed.ends, 0) for each in node_levels(network))
    share = np.fmin(placed.position, 1 - placed.position)
    # The ground may stay level with either end as far as the hydrant. A high point shows that it is not straight.
    doubt = np.where(is_ground.all(axis=0), np.abs(levels[1] - levels[0]) * share, 0.0)
    if "high_points" in network.other_layers:
        tops, rise = PipePoints.of(network, "high_points", placed.units), np.zeros(len(network.pipes) + 1)
        np.fmax.at(rise, tops.pipe, tops.elevation - tops.ground)
        doubt = np.fmax(doubt, rise[placed.pipe] * np.fmin(4 * share, 1))
    limit = DOUBTFUL_GROUND_METRES / METRES_PER_FOOT * placed.units.factor(Quantity.LENGTH)
    is_guessed = ((placed.elevation == placed.ground) & (doubt > limit)) | placed.has_doubtful_ground
    kinds = {
        "ground-guessed": (is_guessed, "it has no elevation, and the ground along its pipe is uncertain"),
        "odd-elevation": (placed.has_odd_elevation, "its elevation is far from that of its main"),
    }
    return {code: np.array([None, text])[mask.astype(int)] for code, (mask, text) in kinds.items()}


def amounts_of(
    layer: gpd.GeoDataFrame, given: Amount | None, argument: str, quantity: Quantity | None, units: Units
) -> Array:
    """One amount for all the hydrants, or the name of a column. By default their declared column. NaN for none."""
    column = "required_flow" if argument == "required" else argument
    name, given = column.replace("_", " "), read_option_or_column(argument, given, quantity, units, layer.columns)
    given = declared_fields(layer, "hydrants").get(column) if given is None else given
    if isinstance(given, str):
        return numbers_in(layer, given, "hydrants", name)
    if given is not None and not 0 <= given < np.inf:
        raise DataError(f"The {name} is {given:g}. Give 0 or more.")
    return np.full(len(layer), np.nan if given is None else float(given))


def with_laterals(
    base: BaseCase,
    layer: gpd.GeoDataFrame,
    lateral_length: Amount | None = None,
    lateral_diameter: Amount | None = None,
    barrel_loss: Amount | None = None,
) -> tuple[BaseCase, Array, tuple[Array, Array, Array]]:
    """The base case with the hydrants' laterals, the rows of those that have one, and those three amounts of all."""
    length = amounts_of(layer, lateral_length, "lateral_length", Quantity.LENGTH, base.units)
    diameter = amounts_of(layer, lateral_diameter, "lateral_diameter", Quantity.DIAMETER, base.units)
    coefficient = amounts_of(layer, barrel_loss, "barrel_loss", None, base.units)
    has_loss = ((length > 0) | (coefficient > 0)) & (base.points.node >= 0)
    if (lacking := has_loss & ~(diameter > 0)).any():
        raise DataError(
            f"The hydrants {some_of(layer['dc_id'][lacking])} have a lateral length or a barrel loss, but no "
            f"lateral diameter. Fill in their column lateral_diameter. "
            f"Fire flow also takes {option('lateral_diameter')}."
        )
    chosen = np.flatnonzero(has_loss)
    grown = base.with_laterals(chosen, length[chosen], diameter[chosen], np.nan_to_num(coefficient[chosen]))
    return grown, chosen, (length, diameter, coefficient)
