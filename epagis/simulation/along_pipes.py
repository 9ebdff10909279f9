"""Pressures at places along pipes: at customers, and at the high points of mains."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from epagis.model.clock import format_time
from epagis.model.column_names import field_text
from epagis.model.network import Network, units_of
from epagis.model.pipe_points import PipePoints
from epagis.model.places import node_ids
from epagis.model.result_schema import STATISTICS
from epagis.model.rows import picked, rows_of
from epagis.model.units import Quantity
from epagis.simulation.results import Results, at_positions, feature_ids, in_blocks, shown_values, stored_statistic
from epagis.simulation.variables import Values

PLACED_LAYERS = ("customers", "high_points")
COLUMNS = ("result_pressure", *(f"result_pressure_{statistic}" for statistic in STATISTICS))
_LAST_CLOSED = 2  # among the status codes
_VALUES_AT_ONCE = 1_000_000


class _SolvedPoints:
    """The points of a layer, with their pipes and nodes as columns of the results."""

    def __init__(self, points: PipePoints) -> None:
        self.points, self.link = points, points.pipe

    @classmethod
    def of(cls, network: Network, layer: str, results: Results) -> "_SolvedPoints | None":
        """None if no point of such a layer is on the network."""
        if not len(network.other_layers.get(layer, ())):
            return None
        points = PipePoints.of(network, layer, units_of(network))
        ends = picked(rows_of(node_ids(network), feature_ids(results, "nodes")), points.ends, -1)
        link = picked(rows_of(field_text(network.pipes, "dc_id"), feature_ids(results, "links")), points.pipe, -1)
        return cls(replace(points, pipe=link, ends=ends)) if points.is_placed.any() else None

    def pressures(self, results: Results, *, of_closed: bool = True) -> Iterator[Values]:
        """By report time and point, a few times at once."""
        for block in in_blocks(results):
            heads, states = shown_values(block, "nodes")("head"), shown_values(block, "links")("status")
            step = max(1, _VALUES_AT_ONCE // len(self.link))
            for rows in (slice(first, first + step) for first in range(0, len(heads), step)):
                closed = states[rows] <= _LAST_CLOSED
                pressures = self.points.pressures(heads[rows], closed if of_closed else None)
                yield pressures if of_closed else np.where(closed[:, self.link] & (self.link >= 0), np.nan, pressures)


def pressure_columns(results: Results, network: Network, layer: str, moment: int | str) -> dict[str, Values]:
    """The result columns of a layer, at the position of a report time or as a statistic.

    Results that hold only a statistic give none: the least of a sum is not the sum of the least values.
    """
    places = _SolvedPoints.of(network, layer, results)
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


def high_point_warnings(results: Results, network: Network) -> Iterator[tuple[float, str, str, str]]:
    """A warning for each main whose ground rises above the hydraulic grade between its ends."""
    places = _SolvedPoints.of(network, "high_points", results)
    if places is None or not len(results.times):
        return
    low, first, done = np.full(len(places.link), np.nan), np.full(len(places.link), -1), 0
    for pressures in places.pressures(results, of_closed=False):
        low, dry = np.fmin(low, np.fmin.reduce(pressures)), pressures < 0
        first = np.where((first < 0) & dry.any(axis=0), done + dry.argmax(axis=0), first)
        done += len(pressures)
    unit = places.points.units.label(Quantity.PRESSURE)
    found = pd.DataFrame({"link": places.link, "low": low, "first": first})[(first >= 0) & (places.link >= 0)]
    for link, lowest, row in found.groupby("link").min().itertuples():
        name, time = feature_ids(results, "links")[link], results.times[row]
        message = (
            f"Pipe '{name}' rises above the hydraulic grade between its ends, first at {format_time(time)}. The "
            f"pressure at its high point falls to {lowest:.3g} {unit}, so the flow that was solved may not pass."
        )
        yield time.total_seconds(), "high-point", name, message
