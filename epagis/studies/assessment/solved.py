"""The ordinary run that an assessment reads, and the pressure zones of its model."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from epagis.errors import DataError
from epagis.model.arrays import Array
from epagis.model.cells import TEXT
from epagis.model.clock import format_time
from epagis.model.network import Network, units_of
from epagis.model.units import Quantity
from epagis.simulation.base_case import BaseCase
from epagis.simulation.results import Results, feature_ids, in_blocks, run_log, shown_values
from epagis.simulation.run import simulate
from epagis.studies.headlines import for_judging
from epagis.studies.old_results import inputs_of
from epagis.topology.graph import Skeleton
from epagis.topology.zones import zone_labels, zone_names

HOUR, DAY = 3600, 86400


def times_as_text(seconds: Array, rows: Array) -> pd.api.extensions.ExtensionArray:
    """The times at these rows, such as `8:00`. The row -1 gives a blank."""
    return pd.array([format_time(float(each)) for each in seconds], TEXT).take(rows, allow_fill=True)


def with_figures(layer: pd.DataFrame, **figures: Any) -> Any:
    """A layer with further columns, and with no stored results. A user's column of such a name is kept beside it."""
    own = {name: f"{name}_source" for name in layer.columns if str(name).lower() in figures}
    return inputs_of(layer).reset_index(drop=True).rename(columns=own).assign(**figures)


class Extreme:
    """Each feature's greatest or least value so far, and the row of the report times at which it first had it."""

    def __init__(self, width: int, *, least: bool = False) -> None:
        self._sign, self._best, self.row = -1 if least else 1, np.full(width, -np.inf), np.zeros(width, np.int64)

    def add(self, first_row: int, values: Array) -> None:
        signed = np.where(np.isnan(values), -np.inf, self._sign * values)
        best = signed.max(axis=0)
        self.row = np.where(best > self._best, first_row + signed.argmax(axis=0), self.row)
        self._best = np.maximum(best, self._best)

    @property
    def value(self) -> Array:
        return np.where(np.isneginf(self._best), np.nan, self._sign * self._best)


class Solved:
    """A model and its run. Nodes and links are in the order of `Network.nodes()` and `links()`."""

    def __init__(self, network: Network, duration: str | float | timedelta | None, *, age_hours: float) -> None:
        """It has water age too, if its run lasts `age_hours` or more."""
        network = for_judging(network, duration, age=True)
        self.has_age = bool(network.times.duration) and network.times.duration.total_seconds() >= age_hours * HOUR
        network.report = replace(network.report, status="YES")  # the log has what happens between report times
        times = network.times
        spans = (times.report_step, times.report_start, times.pattern_start)
        if times.pattern_step and not any(span % times.pattern_step for span in spans):
            network.times = replace(times, report_step=times.pattern_step)  # these times are solved anyway
        self.network, self.units, self.results = network, units_of(network), simulate(network, quality=self.has_age)
        if self.results.times.empty:
            raise DataError("The run reached no report time. Check the report start in the times.")
        self.skeleton = Skeleton.of(network)
        self.seconds = np.asarray(self.results.times.total_seconds(), np.int64)
        self.link_columns = feature_ids(self.results, "links").get_indexer(pd.Index(self.skeleton.links["dc_id"]))
        self.zone = zone_labels(self.skeleton)
        self.zone_names = zone_names(self.skeleton, self.zone)
        self.changes = run_log(self.results).changes.assign(seconds=lambda log: log["time"].dt.total_seconds())

    @cached_property
    def base(self) -> BaseCase:
        return BaseCase.of(self.network)

    @property
    def span(self) -> int:
        """The seconds from the first report time to the last."""
        return int(self.seconds[-1] - self.seconds[0])

    @cached_property
    def days(self) -> list[slice]:
        """The report times of each whole day, with both its ends. A run of less than a day has none."""
        edges = np.searchsorted(self.seconds, np.arange(self.seconds[0], self.seconds[-1] + 1, DAY))
        return [slice(first, last + 1) for first, last in pairwise(edges) if last > first]

    def blocks(self) -> Iterator[tuple[int, Results]]:
        """Some report times at once, and the row of the first."""
        first = 0
        for block in in_blocks(self.results):
            yield first, block
            first += len(block.times)

    def node_series(self, variable: str, nodes: Array) -> Array:
        return np.vstack([shown_values(block, "nodes")(variable)[:, nodes] for _, block in self.blocks()]).astype(float)

    def link_series(self, variable: str, links: Array) -> Array:
        """With 0 where a link is cut off."""
        columns = self.link_columns[links]
        parts = [shown_values(block, "links")(variable)[:, columns] for _, block in self.blocks()]
        return np.asarray(np.nan_to_num(np.vstack(parts).astype(float)))

    def nodes_of(self, layer: str) -> Array:
        return np.flatnonzero(self.skeleton.nodes["layer"].eq(layer))

    def links_of(self, layer: str) -> Array:
        return np.flatnonzero(self.skeleton.links["layer"].eq(layer))

    def zones_of(self, nodes: Array) -> pd.api.extensions.ExtensionArray:
        """The name of each node's zone. The node -1 has none."""
        return pd.array(self.zone_names, TEXT).take(np.where(nodes < 0, -1, self.zone[nodes]), allow_fill=True)

    def times_of(self, rows: Array) -> pd.api.extensions.ExtensionArray:
        return times_as_text(self.seconds, rows)

    def by_zone(self, nodes: Array, values: Array) -> Array:
        """The sums of values whose last axis runs over these nodes."""
        sums = [np.bincount(self.zone[nodes], row, len(self.zone_names)) for row in np.atleast_2d(values)]
        return np.reshape(sums, (*values.shape[:-1], len(self.zone_names))).astype(float)

    @property
    def volume_per_second(self) -> float:
        """What one unit of flow carries."""
        return self.units.factor(Quantity.VOLUME) / self.units.factor(Quantity.FLOW)
