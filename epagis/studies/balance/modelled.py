"""What the model says of the districts: the way that water flows, the customers' use, and the mean pressure."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from epagis.model.arrays import Array
from epagis.model.network import Network
from epagis.model.units import still_flow
from epagis.simulation.base_case import BaseCase
from epagis.simulation.results import feature_ids, in_blocks, shown_values
from epagis.simulation.run import simulate
from epagis.studies.headlines import for_judging
from epagis.topology.graph import Skeleton

_HOUR, _DAY, _WEEK = timedelta(hours=1), timedelta(days=1), timedelta(days=7)
_PATTERN_SAMPLES = 12  # in an hour


class ModelRun:
    """An hourly run of one to seven whole days. Nodes and links are in the order of the skeleton."""

    def __init__(self, network: Network, skeleton: Skeleton) -> None:
        days = min(max(network.times.duration, _DAY), _WEEK) // _DAY
        network = for_judging(network, days * _DAY - _HOUR, age=False)
        network.times = replace(network.times, report_start=timedelta(0), report_step=_HOUR, statistic="NONE")
        self.base, self.results = BaseCase.of(network), simulate(network, quality=False)
        self._hours = np.asarray((self.results.times + network.times.start_clocktime) // _HOUR % 24)
        columns = feature_ids(self.results, "links").get_indexer(pd.Index(skeleton.links["dc_id"]))
        self.mean_flow, still = np.zeros(len(columns)), still_flow(self.base.units)
        self.flows_forward, self.flows_back = np.zeros((2, len(columns)), bool)
        for block in in_blocks(self.results):
            flow = np.nan_to_num(shown_values(block, "links")("flow")[:, columns])
            self.mean_flow += flow.sum(axis=0) / len(self._hours)
            self.flows_forward |= (flow > still).any(axis=0)
            self.flows_back |= (flow < -still).any(axis=0)
        self.demand = np.zeros(len(skeleton.nodes))
        usual = self.base.pattern_factors(np.arange(0, days * 86400, 900)).mean(axis=0)
        self.demand[: self.base.junction_count] = self.base.demands(usual)

    def pressures(self, zone: Array, weights: Array, count: int) -> Array:
        """The average zone pressure, by hour of the day and district. Junctions that are cut off do not count."""
        means, inside = [], np.flatnonzero((zone >= 0) & (weights > 0))
        for block in in_blocks(self.results):
            for pressure in shown_values(block, "nodes")("pressure")[:, inside]:
                weight = np.where(np.isnan(pressure), 0, weights[inside])
                total = np.bincount(zone[inside], weight, count)
                summed = np.bincount(zone[inside], weight * np.nan_to_num(pressure), count)
                means.append(summed / np.where(total > 0, total, np.nan))
        return pd.DataFrame(means).groupby(self._hours).mean().reindex(range(24)).to_numpy(float)

    def use(self, seconds: Array, group: Array, count: int) -> Array:
        """The mean demand in the hours that begin so many seconds into the run, by hour and group of junctions."""
        moments = (seconds + 3600 * n // _PATTERN_SAMPLES for n in range(_PATTERN_SAMPLES))
        factors = np.asarray(sum(map(self.base.pattern_factors, moments))) / _PATTERN_SAMPLES
        inside, by_pattern = np.flatnonzero(group[: self.base.junction_count] >= 0), []
        for pattern in range(factors.shape[1]):
            demands = self.base.demands((np.arange(factors.shape[1]) == pattern).astype(float))
            by_pattern.append(np.bincount(group[inside], demands[inside], count))
        return np.asarray(factors @ np.array(by_pattern))
