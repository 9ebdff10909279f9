"""The readings by the hour of the local clock, with the changes of that clock."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from epagis.errors import DataError, option
from epagis.model.arrays import Array
from epagis.model.calendar import local_times
from epagis.model.network import Network
from epagis.model.unit_words import unit_named
from epagis.studies.field_data.files import Observed, read_samples
from epagis.studies.field_data.matched_samples import FieldData, match
from epagis.studies.field_data.measures import variable_measured_in
from epagis.studies.field_data.record import Record

_HOUR = pd.Timedelta(hours=1)
_LAST_HOUR_OF_A_CHANGE, _MONTHS_OF_A_CHANGE = 3, (3, 4, 9, 10, 11)
_FLOW_UNITS = {"LPS": "L/s", "LPM": "L/min", "CMH": "m3/h", "CMD": "m3/d", "MLD": "Ml/d", "CMS": "m3/s"}
_FLOW_UNITS |= {"GPM": "gpm", "MGD": "mgd", "CFS": "cfs"}


@dataclass(frozen=True)
class Readings:
    """Hourly means, from the first hour with a reading to the last. A pressure or a level has become a head."""

    sites: pd.DataFrame  # as a `Record` has them
    values: Array  # by hour and site; NaN for a gap
    clock: pd.DatetimeIndex  # the local start of each hour; one is missing or repeated where the clocks change
    run_start: pd.Timestamp  # on that clock
    is_zoned: bool

    @classmethod
    def of(cls, network: Network, data: FieldData) -> Self:
        record = Record.of(network, data)
        first, last = np.flatnonzero(np.isfinite(record.values).any(axis=1))[[0, -1]]
        hours = pd.to_timedelta(np.append(0.0, record.first_hour + np.arange(first, last + 1)), "h")
        clock, is_zoned = local_times(data.times, hours).round("s"), data.times.time_zone is not None
        readings = cls(record.sites, record.values[first : last + 1], clock[1:], clock[0], is_zoned)
        return readings if is_zoned else readings._with_guessed_changes(data.samples)

    def _with_guessed_changes(self, samples: pd.DataFrame) -> Self:
        """With no time zone, a change of the clocks shows as one early hour that the files lack or hold twice."""
        stamps = samples.loc[samples["stamp"].notna() & samples["offset"].isna(), "stamp"]
        rows = stamps.dt.floor("h").value_counts().reindex(self.clock, fill_value=0).to_numpy()
        before, after = np.r_[0, rows[:-1]], np.r_[rows[1:], 0]
        may_change = (self.clock.hour <= _LAST_HOUR_OF_A_CHANGE) & self.clock.month.isin(_MONTHS_OF_A_CHANGE)
        may_change &= (self.clock.day_of_week == 6) & (before > 0) & (before == after)
        kept = np.repeat(np.arange(len(rows)), 1 + (may_change & (rows == 2 * before)) - (may_change & (rows == 0)))
        return replace(self, values=self.values[kept], clock=self.clock[kept])

    def clock_changes(self) -> pd.Series:
        """By date: "forward" or "back"."""
        steps = np.diff(self.clock) / _HOUR
        changed = np.flatnonzero(steps != 1)
        return pd.Series(np.where(steps[changed] > 1, "forward", "back"), self.clock[changed + 1].normalize(), object)

    def of_variable(self, *variables: str, on_link: bool = False) -> Array:
        return np.flatnonzero(self.sites["variable"].isin(variables) & (self.sites["on_link"] == on_link))


def matched(
    network: Network | None, observed: Observed | Sequence[Observed], **reading: Any
) -> tuple[Network, FieldData]:
    """With no model, it makes one in which each site is a meter that feeds a junction of the same name."""
    samples, flows = None, ["flow"] if network is None else ["flow", "demand"]
    if network is None:
        if reading["sites"] is not None:
            raise DataError(f"{option('sites')} places the meters on a model. Give a model, or leave it out.")
        samples = read_samples(observed, (), reading["date_order"], reading["encoding"])
        network = _one_pipe_for_each_site(samples, reading["unit"], reading["time_zone"])
    data = match(network, observed, **reading, any_time=True, samples=samples)
    if not data.samples["variable"][data.samples["left_out"].isna()].isin(flows).any():
        raise DataError(
            "The field data has no flows. A balance needs the readings of the meters that feed the districts."
        )
    return network, data


def _one_pipe_for_each_site(samples: pd.DataFrame, unit: str | None, time_zone: str | None) -> Network:
    stated = [*samples["unit"].dropna().unique(), unit]
    if (flow := next((each for each in stated if variable_measured_in(each) == "flow"), None)) is None:
        raise DataError(
            "With no model, the flows must state their unit. Put it in the heading, as in 'North (L/s)', or give "
            f"{option('unit', 'L/s')}.",
            code="no-units",
        )
    if samples["stamp"].isna().all():
        raise DataError(
            "With no model, the readings need dates. Write their times as 2024-12-31 23:45.", code="bad-date"
        )
    own = (code for code, word in _FLOW_UNITS.items() if unit_named(word) == unit_named(flow))
    names = [name for name in samples["site"].dropna().unique() if name]
    source = "source" + "_" * max(map(len, names), default=0)  # longer than any site's name
    network = Network(
        units=next(own, "LPS"),
        headloss="H-W",
        junctions=pd.DataFrame({"dc_id": names, "elevation": 0.0}),
        reservoirs=pd.DataFrame({"dc_id": [source], "head": 0.0}),
        pipes=pd.DataFrame(
            {"dc_id": names, "node1": source, "node2": names, "length": 1.0, "diameter": 1.0, "roughness": 1.0}
        ),
    )
    network.times = replace(network.times, start_date=samples["stamp"].min().date(), time_zone=time_zone)
    return network
