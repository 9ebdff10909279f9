"""The places that must keep their pressure in a fire: junctions with a demand, customers and high points."""

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epagis.model.arrays import Array
from epagis.model.column_names import asset_ids
from epagis.model.cutting import Closures
from epagis.model.network import Network
from epagis.model.pipe_points import PipePoints
from epagis.model.units import Quantity
from epagis.simulation.base_case import BaseCase, TappedPoints
from epagis.studies.hydrants import Hydrants

NOUNS = {"junctions": "junction", "customers": "customer", "high_points": "high point"}
# Feet, and feet per second. A change this small neither breaks a limit nor worsens a breach. It is one number for
# both, so that a fire that breaks a limit also worsens the breach once more demand has broken that limit already.
NEGLIGIBLE = 0.05
# Feet. It takes the place of that number where the pressure is too low in the ordinary run. Those places are the same
# in every design case, so a harsher case never allows a greater fall.
HARMLESS_FALL = 1.0


class PressureLimits(NamedTuple):
    """By node: the least pressure, or NaN, and the watched place that asks for it."""

    least: Array
    place: Array


@dataclass(frozen=True)
class Watched:
    """By place. `height` is the pressure at its node, less its own."""

    layer: Array
    ids: Array
    node: Array
    height: Array
    ends: Array  # by end and place: its pipe's nodes, as rows of the network

    def minimums(self, at_customers: float) -> Array:
        """A high point must only stay out of a vacuum."""
        return np.where(self.layer == "high_points", 0.0, at_customers)

    def pressures(self, at_nodes: Array, has_water: Array) -> Array:
        return np.where(has_water[self.node], at_nodes[self.node] - self.height, np.nan)

    def by_node(self, least: Array, node_count: int) -> PressureLimits:
        """From each place's least pressure, or NaN. Of several at one node, the highest need counts."""
        at_node, place = least + self.height, np.full(node_count, -1)
        chosen = np.flatnonzero(~np.isnan(least))
        chosen = chosen[np.argsort(-at_node[chosen], kind="stable")]
        nodes, first = np.unique(self.node[chosen], return_index=True)
        place[nodes] = chosen[first]
        return PressureLimits(np.append(at_node, np.nan)[place], place)

    def name(self, place: int) -> str:
        return f"{NOUNS[self.layer[place]]} '{self.ids[place]}'"


def tap_in(network: Network, base: BaseCase, hydrants: Hydrants) -> tuple[BaseCase, Watched]:
    """The base case with the hydrants as its points, and with a junction at each customer and high point too."""
    junctions = np.flatnonzero(base.is_customer)
    ids, count = base.ids["nodes"][junctions].to_numpy(object), len(junctions)
    parts = [(np.full(count, "junctions", object), ids, junctions, np.zeros(count), np.tile(junctions, (2, 1)))]
    layers = {name: network.other_layers[name] for name in list(NOUNS)[1:] if len(network.other_layers.get(name, ()))}
    if not layers:
        return hydrants.tapped_into(base), Watched(*parts[0])

    points = _joined([PipePoints.of(network, name, base.units) for name in layers])
    ids = np.concatenate([asset_ids(rows, NOUNS[name]).to_numpy(object) for name, rows in layers.items()])
    base, node = _with_both(base, hydrants, pd.Index(ids), points)
    per_length = base.units.factor(Quantity.PRESSURE) / base.units.factor(Quantity.LENGTH)
    layer = np.array(list(layers), object).repeat([len(rows) for rows in layers.values()])
    columns = layer, ids, node, (points.elevation - base.elevation[node]) * per_length, points.ends
    parts.append(tuple(column[..., node >= 0] for column in columns))  # type: ignore[arg-type]
    return base, Watched(*(np.concatenate(column, axis=-1) for column in zip(*parts, strict=True)))


def _with_both(base: BaseCase, hydrants: Hydrants, ids: pd.Index, points: PipePoints) -> tuple[BaseCase, Array]:
    """The base case, and the nodes of the other `points`. A case's pipes can be cut only once."""
    own_ids, count = pd.Index(hydrants.layer["dc_id"]), len(hydrants.layer)
    if hydrants.points is None:
        own, base = hydrants.tapped_into(base).points, base.with_points(ids, points)
        node = base.points.node
    else:  # a closed pipe that has hydrants is shut as it is for them
        is_shared = np.isin(points.pipe, hydrants.points.pipe)
        closures = hydrants.points.closures.of_pipes(_first_rows(hydrants.points.pipe, points.pipe))
        closures = Closures(*np.where(is_shared, closures, points.closures))
        base = base.with_points(own_ids.append(ids), _joined([hydrants.points, replace(points, closures=closures)]))
        own, node = TappedPoints(own_ids, *(each[:count] for each in base.points[1:])), base.points.node[count:]
    node = np.where(points.pipe < 0, points.ends[0], node)

    # The search leaves a hydrant's own node to its residual pressure, so a place there needs a node of its own.
    shared = np.flatnonzero((node >= 0) & np.isin(node, own.node))
    nothing, base = np.zeros(len(shared)), replace(base, points=TappedPoints(ids, node, points.elevation))
    base = base.with_laterals(shared, nothing, nothing + base.units.factor(Quantity.DIAMETER), nothing)
    return replace(base, points=own), base.points.node


def _first_rows(values: Array, wanted: Array) -> Array:
    distinct, first = np.unique(values, return_index=True)
    return np.asarray(np.append(first, -1)[pd.Index(distinct).get_indexer(pd.Index(wanted))])


def _joined(parts: list[PipePoints]) -> PipePoints:
    names = [field.name for field in fields(PipePoints) if field.name != "units"]
    columns: Any = {name: np.concatenate([getattr(part, name) for part in parts], axis=-1) for name in names}
    return replace(parts[0], **columns | {"closures": Closures(*columns["closures"])})
