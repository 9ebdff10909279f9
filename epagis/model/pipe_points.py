"""The ground, the head and the pressure at points on pipes: hydrants, customers, loggers and high points."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from epagis.model.column_names import declared_fields, declared_numbers, field_numbers, field_text
from epagis.model.cutting import Closures
from epagis.model.places import Layers, Places, end_rows, places_on_pipes
from epagis.model.rows import is_among, picked, rows_of
from epagis.model.schema import NODE_LAYERS, SHUT_WORDS, TIED_LAYERS
from epagis.model.units import METRES_PER_FOOT, Quantity, Units

_LOW_GROUND_METRES = 3.0  # beside a main this near to the datum, an elevation of 0 may be true
DOUBTFUL_GROUND_METRES = 3.0
ODD_HEIGHT_METRES = 30.0  # above or below the main


def is_shut(valves: pd.DataFrame) -> np.ndarray:
    """Which isolation valves are closed."""
    return is_among(
        pc.utf8_upper(field_text(valves, declared_fields(valves, "isolation_valves").get("status"))), SHUT_WORDS
    )


def closed_valve_places(network: Layers, valves: pd.DataFrame | None) -> Places:
    """Where on the pipes the closed ones among these isolation valves are."""
    if valves is None:
        return Places.nowhere(0)
    places = places_on_pipes(network, valves, TIED_LAYERS["isolation_valves"], is_shut(valves))
    return places.only(places.row >= 0)


def ground_between(levels: np.ndarray, is_ground: np.ndarray, position: Any) -> np.ndarray:
    """The ground along pipes, from the levels of their nodes, by end and pipe.

    A tank's bottom and a reservoir's water may lie far above the ground, so such an end takes the ground of the other.
    With no ground at either end, the lower level has to do.
    """
    is_ground = is_ground & np.isfinite(levels)
    first, second = np.where(is_ground, levels, np.where(is_ground[::-1], levels[::-1], np.fmin(*levels)))
    return np.asarray(first + (second - first) * position)


def node_levels(network: Layers) -> tuple[np.ndarray, np.ndarray]:
    """The level of each node, and whether that is the ground: at junctions, and at reservoirs with an `elevation`."""
    junctions, reservoirs, tanks = (field_numbers(getattr(network, name), "elevation") for name in NODE_LAYERS)
    water = np.where(np.isnan(reservoirs), field_numbers(network.reservoirs, "head"), reservoirs)
    is_ground = np.concatenate([np.isfinite(junctions), np.isfinite(reservoirs), np.zeros(len(tanks), bool)])
    return np.concatenate([junctions, water, tanks]), is_ground


def surveyed(own: np.ndarray, ground: np.ndarray, units: Units) -> np.ndarray:
    """Each point's own elevation, or else the ground. Many layers hold 0 for "not surveyed"."""
    low = _LOW_GROUND_METRES / METRES_PER_FOOT * units.factor(Quantity.LENGTH)
    return np.where(np.isfinite(own) & ((own != 0) | ~(np.abs(ground) >= low)), own, ground)


def closures_of(network: Layers) -> Closures:
    """Where each pipe of a model is shut when it is closed."""
    is_check_valve = is_among(pc.utf8_upper(field_text(network.pipes, "status")), ["CV"])
    return Closures.of(is_check_valve, closed_valve_places(network, network.other_layers.get("isolation_valves")))


@dataclass(frozen=True)
class PipePoints:
    """Points with their place and their elevation, in the model's units. Row -1 stands for none.

    Nodes are in the order of `Network.nodes()`. A point at a junction has no pipe, and that junction at both ends.
    """

    pipe: np.ndarray  # a row of the pipes
    position: np.ndarray  # from 0 at node1 to 1 at node2
    ends: np.ndarray  # by end and point: a row of the nodes
    ground: np.ndarray  # at the main
    elevation: np.ndarray  # the point's own, or else the ground
    doubt: np.ndarray  # how much higher the elevation is if the tank or reservoir at an end is at ground level
    closures: Closures  # of each point's pipe
    units: Units

    @classmethod
    def of(cls, network: Layers, layer: str, units: Units, points: pd.DataFrame | None = None) -> "PipePoints":
        """The points of one of the `TIED_LAYERS`, which may be missing, or other `points` of that kind."""
        points = network.other_layers.get(layer, pd.DataFrame()) if points is None else points
        node = np.full(len(points), -1)
        if layer == "customers" and "node" in points:
            node = rows_of(field_text(points, "node"), field_text(network.junctions, "dc_id"))
        places = places_on_pipes(network, points, TIED_LAYERS[layer], node < 0)
        return cls.at(network, places, units, declared_numbers(points, layer, "elevation"), node)

    @classmethod
    def at(cls, network: Layers, places: Places, units: Units, own: Any = np.nan, node: Any = -1) -> "PipePoints":
        """Points at known places, with their `own` elevations. One that is on no pipe is at its `node`."""
        pipe, ends = places.row, np.where(places.row < 0, node, end_rows(network, places.row))
        levels, is_ground = node_levels(network)
        along = np.nan_to_num(places.position)
        at_ends = picked(levels, ends, np.nan)
        ground = ground_between(at_ends, picked(is_ground, ends, False), along)
        elevation = surveyed(np.asarray(own), ground, units)
        doubt = np.where(elevation == own, 0.0, ground_between(at_ends, np.isfinite(at_ends), along) - ground)
        # With no valve to tell, a pipe is shut at its tank, which closes it when full or empty, or else in its middle.
        at_tank = ends >= len(levels) - len(network.tanks)
        likeliest = 0.5 + 0.5 * at_tank[1] - 0.5 * at_tank[0]
        closures = closures_of(network).of_pipes(pipe).or_at(likeliest)
        return cls(pipe, places.position, ends, ground, elevation, doubt, closures, units)

    def __len__(self) -> int:
        return len(self.pipe)

    @property
    def is_placed(self) -> np.ndarray:
        return np.asarray((self.ends >= 0).all(axis=0))

    @property
    def has_odd_elevation(self) -> np.ndarray:
        """Which points are so far above or below their main that their elevation is likely to be wrong."""
        odd = ODD_HEIGHT_METRES / METRES_PER_FOOT * self.units.factor(Quantity.LENGTH)
        return np.asarray(np.abs(self.elevation - self.ground) > odd)

    @property
    def has_doubtful_ground(self) -> np.ndarray:
        """Which points have no elevation of their own, on a pipe that may or may not climb to a tank or reservoir."""
        limit = DOUBTFUL_GROUND_METRES / METRES_PER_FOOT * self.units.factor(Quantity.LENGTH)
        return np.asarray(np.abs(self.doubt) > limit)

    def heads(self, node_heads: np.ndarray, is_closed: np.ndarray | None = None) -> np.ndarray:
        """The head at each point. The last axis of `node_heads` is the nodes, and that of `is_closed` the links.

        The head is straight along an open pipe. On a closed one it is that of the node on the point's side of the
        closure, and NaN between two closed valves.
        """
        first, second = (np.where(self.is_placed, node_heads[..., end], np.nan) for end in self.ends)
        heads = first + np.nan_to_num(self.position) * (second - first)
        if is_closed is None or not is_closed.shape[-1]:
            return np.asarray(heads)
        side = self.closures.side_of(self.position)
        beside = np.where(side < 0, first, np.where(side > 0, second, np.nan))
        return np.where(is_closed[..., self.pipe] & (self.pipe >= 0), beside, heads)

    def pressures(self, node_heads: np.ndarray, is_closed: np.ndarray | None = None) -> np.ndarray:
        """The pressure at each point, from heads in the model's unit of length."""
        per_length = self.units.factor(Quantity.PRESSURE) / self.units.factor(Quantity.LENGTH)
        return np.asarray((self.heads(node_heads, is_closed) - self.elevation) * per_length)
