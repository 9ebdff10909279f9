"""The loggers' readings as hourly means, and what each is in the model's terms."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epagis.errors import DataError, some_of, warn
from epagis.model.calendar import local_times
from epagis.model.network import Network, units_of
from epagis.model.options import Times
from epagis.model.pipe_points import PipePoints, node_levels, surveyed
from epagis.model.places import Places, node_ids
from epagis.model.rows import picked, rows_of
from epagis.studies.field_data.matched_samples import FieldData

Array: TypeAlias = NDArray[Any]
_USED = ("pressure", "head", "level", "flow", "demand")
_MOST_DAYS = 3660
_COUNTER_HOURS, _COUNTER_RISES, _COUNTER_FALLS = 48, 0.25, 0.01  # the last two are shares of the hours


@dataclass(frozen=True)
class Record:
    """Whole days of readings. A pressure or a level has become a head, in the model's unit of length."""

    sites: pd.DataFrame  # site, variable, dc_id, on_link, position, shape and is_head
    values: Array  # by hour and site; NaN for a gap
    first_hour: float  # of the model's run
    times: Times

    @classmethod
    def of(cls, network: Network, data: FieldData, least_days: int = 0) -> "Record":
        samples = data.samples[data.samples["left_out"].isna()]
        is_used = samples["variable"].isin(_USED) & samples["hydrant"].isna()
        if not is_used.all():
            warn("Hydrant tests, velocities and water quality were not used. They say nothing of lost water.")
            samples = samples[is_used]
        clock = data.times.start_clocktime / timedelta(hours=1)
        hours = np.floor(samples["hours"].to_numpy() + clock + 1e-6).astype(np.int64)
        if (count := len(np.unique(hours))) < max(24 * least_days, 1):
            raise DataError(
                f"The field data has readings in {count} different hours. Give at least {max(least_days, 1)} days of "
                "pressures, flows and levels, with a reading every hour or more often."
            )
        first, days = 24 * (hours.min() // 24), hours.max() // 24 - hours.min() // 24 + 1
        if days > _MOST_DAYS:
            ends = samples.iloc[np.array([hours.argmin(), hours.argmax()])]
            where = " to ".join(f"{row.source}, line {row.line}" for row in ends.itertuples())
            raise DataError(f"The field data spans over ten years, from {where}. Check these dates.", code="bad-date")
        groups = samples.groupby(["site", "variable"], sort=False)
        sites = groups["elevation"].first().reset_index()
        places = [data.places[key] for key in zip(sites["site"], sites["variable"], strict=True)]
        sites = sites.assign(
            **{name: [getattr(place, name) for place in places] for name in ("dc_id", "on_link", "position", "shape")},
            is_head=~sites["variable"].isin(["flow", "demand"]),
        )
        cells, size = (hours - first) * len(sites) + groups.ngroup().to_numpy(), 24 * days * len(sites)
        counts = np.bincount(cells, minlength=size)
        means = np.bincount(cells, samples["observed"].to_numpy(float), size) / np.where(counts, counts, np.nan)
        values = means.reshape(-1, len(sites))
        _refuse_counters(values, sites)
        return cls(sites, _as_heads(values, sites, network), first - clock, data.times)

    @property
    def days(self) -> int:
        return len(self.values) // 24

    def dates(self, days: Any) -> pd.DatetimeIndex:
        """The local time, so many days into the record. It is NaT for what is not finite."""
        hours = np.round(24 * np.where(np.isfinite(days), days, np.nan)) + self.first_hour
        return local_times(self.times, pd.to_timedelta(hours, "h"))


def _refuse_counters(values: Array, sites: pd.DataFrame) -> None:
    """A flow falls every night. A counter's total falls only when it rolls over."""
    is_flow = ~sites["is_head"].to_numpy()
    flows = pd.DataFrame(np.abs(values[:, is_flow]))
    steps = flows - flows.ffill().shift()
    hours, rises, falls = steps.count(), (steps > 0).sum(), (steps < 0).sum()
    is_counter = (hours >= _COUNTER_HOURS) & (rises > _COUNTER_RISES * hours) & (falls < _COUNTER_FALLS * hours)
    if is_counter.any():
        raise DataError(
            f"The flows of {some_of(sites['site'][is_flow][is_counter.to_numpy()])} only rise, as a counter's totals "
            "do. Give rates of flow: the difference of two totals, divided by the time between them."
        )


def _as_heads(values: Array, sites: pd.DataFrame, network: Network) -> Array:
    units, along = units_of(network), sites["position"].notna().to_numpy()
    ground = picked(node_levels(network)[0], rows_of(sites["dc_id"].tolist(), node_ids(network)), np.nan)
    pipes = rows_of(sites["dc_id"][along].tolist(), network.pipes["dc_id"])
    places = Places(pipes, sites["position"].to_numpy(float)[along], np.zeros(len(pipes)))
    ground[along] = PipePoints.at(network, places, units).ground
    datum = surveyed(sites["elevation"].to_numpy(float), ground, units)
    gain = np.where(sites["variable"] == "pressure", 1 / units.pressure_per_length, 1)
    return np.asarray(values * gain + np.where(sites["variable"].isin(["pressure", "level"]), datum, 0.0))
