"""Pressures at places along pipes: at customers, and at the high points of mains."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epagis.model.cells import as_number, as_text
from epagis.model.clock import format_time
from epagis.model.network import Network, units_of
from epagis.model.result_schema import STATISTICS
from epagis.model.schema import NODE_LAYERS
from epagis.model.units import Quantity
from epagis.simulation.results import Results, at_positions, feature_ids, in_blocks, shown_values, stored_statistic
from epagis.simulation.variables import Values

PLACED_LAYERS = ("customers", "high_points")
COLUMNS = ("result_pressure", *(f"result_pressure_{statistic}" for statistic in STATISTICS))
_LAST_CLOSED = 2  # among the status codes
_VALUES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Places:
    """Points by their rows in the results, with -1 for none. One that names a junction has it at both ends."""

    link: np.ndarray
    ends: np.ndarray
    position: np.ndarray
    elevation: np.ndarray
    pressure_per_length: float

    @classmethod
    def of(cls, network: Network, layer: str, nodes: pd.Index, links: pd.Index) -> "Places | None":
        """None if the network has no such layer that is tied to its pipes."""
        points = network.other_layers.get(layer)
        if points is None or points.empty or not {"pipe", "position"} <= set(points.columns):
            return None
        blank, pipes = pd.Series(np.nan, points.index), network.pipes
        row = _rows(pd.Index(as_text(pipes["dc_id"])), points["pipe"])
        link = np.append(_rows(links, pipes["dc_id"]), -1)[row]
        ends = np.column_stack([np.append(_rows(nodes, pipes[e]), -1)[row] for e in ("node1", "node2")])
        ends[row < 0] = _rows(nodes, points.get("node", blank))[row < 0, None]
        position = as_number(points["position"]).fillna(0.5).clip(0, 1).to_numpy()

        ground = np.full(len(nodes) + 1, np.nan)
        for frame in (getattr(network, name) for name in NODE_LAYERS):
            if "elevation" in frame:
                ground[_rows(nodes, frame["dc_id"])] = as_number(frame["elevation"])
        ground[-1] = np.nan
        first, second = np.where(np.isnan(ground[ends]), ground[ends[:, ::-1]], ground[ends]).T
        own = as_number(points.get("elevation", blank)).to_numpy()
        elevation = np.where(np.isnan(own), first + position * (second - first), own)
        units = units_of(network)
        return cls(link, ends, position, elevation, units.factor(Quantity.PRESSURE) / units.factor(Quantity.LENGTH))

    def pressures(self, results: Results, *, of_closed: bool = True) -> Iterator[Values]:
        """By report time and point, a few times at once. On a closed pipe, a point has the head of the nearer end."""
        for block in in_blocks(results):
            heads, states = shown_values(block, "nodes")("head"), shown_values(block, "links")("status")
            heads = np.column_stack([heads, np.full(len(heads), np.nan)])
            step = max(1, _VALUES_AT_ONCE // len(self.link))
            for rows in (slice(first, first + step) for first in range(0, len(heads), step)):
                first, second = heads[rows][:, self.ends[:, 0]], heads[rows][:, self.ends[:, 1]]
                closed = (states[rows][:, self.link] <= _LAST_CLOSED) & (self.link >= 0)
                nearer = np.where(self.position <= 0.5, first, second) if of_closed else np.nan
                head = np.where(closed, nearer, first + self.position * (second - first))
                yield (head - self.elevation) * self.pressure_per_length


def _rows(among: pd.Index, ids: pd.Series) -> np.ndarray:
    return among.get_indexer(pd.Index(as_text(ids)))


def pressure_columns(results: Results, network: Network, layer: str, moment: int | str) -> dict[str, Values]:
    """The result columns of a layer, at the position of a report time or as a statistic.

    Results that hold only a statistic give none: the least of a sum is not the sum of the least values.
    """
    places = Places.of(network, layer, feature_ids(results, "nodes"), feature_ids(results, "links"))
    if places is None or stored_statistic(results):
        return {}
    low, high = np.full((2, len(places.link)), np.nan)
    total, count = np.zeros((2, len(places.link)))
    for pressures in places.pressures(results):
        low, high = np.fmin(low, np.fmin.reduce(pressures)), np.fmax(high, np.fmax.reduce(pressures))
        total, count = total + np.nansum(pressures, axis=0), count + np.isfinite(pressures).sum(axis=0)
    mean = total / np.where(count > 0, count, np.nan)
    if isinstance(moment, str):
        shown = {"AVERAGED": mean, "MINIMUM": low, "MAXIMUM": high, "RANGE": high - low}[moment]
    else:
        shown = next(places.pressures(at_positions(results, [moment])))[0]
    return dict(zip(COLUMNS, (shown, low, high, mean), strict=True))


def dry_high_points(results: Results, places: Places | None, unit: str) -> Iterator[tuple[float, str, str, str]]:
    """A warning for each main whose ground rises above the hydraulic grade between its ends."""
    if places is None or not len(results.times):
        return
    low, first, done = np.full(len(places.link), np.nan), np.full(len(places.link), -1), 0
    for pressures in places.pressures(results, of_closed=False):
        low, dry = np.fmin(low, np.fmin.reduce(pressures)), pressures < 0
        first = np.where((first < 0) & dry.any(axis=0), done + dry.argmax(axis=0), first)
        done += len(pressures)
    found = pd.DataFrame({"link": places.link, "low": low, "first": first})[(first >= 0) & (places.link >= 0)]
    for link, lowest, row in found.groupby("link").min().itertuples():
        name, time = feature_ids(results, "links")[link], results.times[row]
        message = (
            f"Pipe '{name}' rises above the hydraulic grade between its ends, first at {format_time(time)}. The "
            f"pressure at its high point falls to {lowest:.3g} {unit}, so the flow that was solved may not pass."
        )
        yield time.total_seconds(), "high-point", name, message
