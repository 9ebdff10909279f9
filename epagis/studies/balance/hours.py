"""Each district hour by hour: its net inflow, the use to expect, and its pressure."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from epagis.errors import counted, some_of
from epagis.model.arrays import Array
from epagis.model.network import Network, units_of
from epagis.model.units import Quantity
from epagis.studies.balance import meters
from epagis.studies.balance.districts import Districts, rows_of_sites
from epagis.studies.balance.modelled import ModelRun
from epagis.studies.balance.readings import Readings
from epagis.studies.cautions import cautions
from epagis.studies.tank_volumes import tank_volumes
from epagis.topology.graph import Skeleton
from epagis.topology.zones import junction_lengths

_FULL = 0.02  # of a tank's range; this near its top or its bottom, a level may rest


@dataclass
class Hours:
    """Arrays are by hour and district, in the model's units, with NaN for what is unknown."""

    readings: Readings
    districts: Districts
    inflow: Array  # through the meters, less what leaves through them
    stored: Array
    use: Array  # the model's demand, with the customers' meters in its place where they were read
    metered_use: Array  # the part of it at those meters
    pressure: Array
    mean_pressure: Array  # by district
    has_tank: Array
    has_loggers: Array
    faults: dict[int, Array] = field(default_factory=dict)  # by site and hour: a number of `meters.REASONS`
    needs: dict[int, Array] = field(default_factory=dict)  # by site: the districts whose balance needs it
    cautions: list[pd.DataFrame] = field(default_factory=list)

    @classmethod
    def blank(cls, readings: Readings, districts: Districts) -> "Hours":
        count = len(districts.names)
        inflow, stored, use, metered, pressure = np.zeros((5, len(readings.clock), count))
        has_tank, has_loggers = np.zeros((2, count), bool)
        unknown = (use + np.nan, metered, pressure + np.nan, np.full(count, np.nan))
        return cls(readings, districts, inflow, stored, *unknown, has_tank, has_loggers)

    def tell(self, code: str, message: str, district: int) -> None:
        self.cautions.append(cautions(code, message, "districts", [self.districts.names[district]]))

    def add_flows(self, flows: Array, may_be_steady: Array) -> None:
        """`flows` is by hour and meter. The tanks must have been added."""
        districts, hour = self.districts, self.readings.clock.hour.to_numpy()
        faults = meters.flow_faults(flows, may_be_steady)
        net = self.in_step(self._summed(np.where(faults > 0, np.nan, flows))) - self.stored
        for meter in np.flatnonzero(districts.signs.any(axis=1)):
            site, signs = int(districts.meters[meter]), districts.signs[meter]
            faults[meters.dead_hours(flows[:, meter], signs, net, hour), meter] = meters.ZERO
            self.faults[site], self.needs[site] = faults[:, meter], np.flatnonzero(signs)
            if not np.nan_to_num(flows[:, meter]).any():
                for district in self.needs[site]:
                    name = self.readings.sites["site"][site]
                    self.tell("meter-idle", f"the meter '{name}' reads zero throughout. Check that it works", district)
        self.inflow = self._summed(np.where(faults > 0, np.nan, flows))

    def _summed(self, flows: Array) -> Array:
        signs = self.districts.signs
        is_unknown = (np.isnan(flows) @ np.abs(signs) > 0) | ~self.districts.is_sealed
        return np.where(is_unknown, np.nan, np.nan_to_num(flows) @ signs)

    def in_step(self, flows: Array) -> Array:
        """Flows spread over the same hours as the storage is, in the districts that have a tank.

        Two hourly levels give the storage between the middles of their hours. Without this, a pump that starts at
        night would look like a leak.
        """
        return np.where(self.has_tank, _at_hours((flows[1:] + flows[:-1]) / 2), flows)

    def add_pressures(self, sites: Array, zones: Array, per_head: float) -> None:
        """Loggers give the changes about the mean. Where none was read, the pressure stays as it is."""
        for zone in np.unique(zones[zones >= 0]):
            heads = pd.DataFrame(self.readings.values[:, sites[zones == zone]])
            level = (
                np.nanmean(heads.to_numpy(float)) * per_head
                if np.isnan(self.mean_pressure[zone])
                else self.mean_pressure[zone]
            )
            logged = level + (heads - heads.mean()).mean(axis=1) * per_head
            usual = logged.groupby(self.readings.clock.hour.to_numpy()).transform("mean")
            self.pressure[:, zone] = logged.fillna(usual).fillna(pd.Series(self.pressure[:, zone]))
            self.mean_pressure[zone], self.has_loggers[zone] = level, True


def _at_hours(between: Array) -> Array:
    """From values between each hour and the next, to those of the hours."""
    padded = np.concatenate([between[:1], between, between[-1:]])
    return np.asarray((padded[1:] + padded[:-1]) / 2)


def without_model(readings: Readings, districts: Districts, per_head: float) -> Hours:
    """A pressure that has the name of a meter is the average pressure of its district."""
    hours, names = Hours.blank(readings, districts), pd.Index(readings.sites["site"])
    hours.add_flows(readings.values[:, districts.meters], np.zeros(len(districts.meters), bool))
    loggers = readings.of_variable("pressure")
    hours.add_pressures(loggers, names[districts.meters].get_indexer(names[loggers]), per_head)
    return hours


def with_model(network: Network, skeleton: Skeleton, run: ModelRun, readings: Readings, districts: Districts) -> Hours:
    hours, count, sites = Hours.blank(readings, districts), len(districts.names), readings.sites
    _add_tanks(hours, network, skeleton, run)
    hours.add_flows(*_directed_flows(hours, skeleton, run))
    _add_use(hours, skeleton, run)
    weights = junction_lengths(skeleton, network.pipes["length"].to_numpy(float))
    of_day = run.pressures(districts.of_node, weights, count)
    hours.pressure, hours.mean_pressure = of_day[readings.clock.hour], of_day.mean(axis=0)
    loggers = readings.of_variable("pressure", "head")
    ids, junctions = pd.Index(sites["dc_id"].iloc[loggers]), len(network.junctions)
    at_node = np.r_[districts.of_node[:junctions], -1][pd.Index(network.junctions["dc_id"]).get_indexer(ids)]
    on_pipe = districts.of_link[pd.Index(skeleton.links["dc_id"]).get_indexer(ids)]
    zones = np.where(sites["position"].iloc[loggers].isna(), at_node, on_pipe)
    hours.add_pressures(loggers, zones, units_of(network).pressure_per_length)
    return hours


def _directed_flows(hours: Hours, skeleton: Skeleton, run: ModelRun) -> tuple[Array, Array]:
    """The flows with the signs of their links, and which of them a pump or a valve may hold steady."""
    sites = hours.readings.sites.iloc[hours.districts.meters]
    flows, on_link = hours.readings.values[:, hours.districts.meters], sites["on_link"].to_numpy(bool)
    rows = pd.Index(skeleton.links["dc_id"]).get_indexer(pd.Index(sites["dc_id"]))
    way = np.where(on_link, run.flows_forward[rows].astype(int) - run.flows_back[rows], 1)
    is_turned = way * np.nansum(np.sign(flows), axis=0) < 0
    if (told := is_turned & on_link).any():
        text = f"The sign of the flows at {some_of(sites['site'][told])} was turned, to match the model."
        hours.cautions.append(cautions("meter-reversed", text))
    for meter in np.flatnonzero(on_link & run.flows_forward[rows] & run.flows_back[rows] & ~(flows < 0).any(axis=0)):
        for district in np.flatnonzero(hours.districts.signs[meter]):
            text = (
                f"the meter '{sites['site'].iloc[meter]}' never reads below zero, but the model's flow there runs both "
                f"ways. It was taken to flow from '{skeleton.links['node1'].iloc[rows[meter]]}'"
            )
            hours.tell("meter-direction", text, int(district))
    links = skeleton.links.iloc[rows]
    may_be_steady = ~on_link | (links["layer"].eq("pumps") | links["type"].isin(["FCV"])).to_numpy(bool)
    return np.where(is_turned, -flows, flows), may_be_steady


def _add_tanks(hours: Hours, network: Network, skeleton: Skeleton, run: ModelRun) -> None:
    readings, units, first = hours.readings, units_of(network), len(skeleton.nodes) - len(network.tanks)
    sites, rows = rows_of_sites(readings, readings.of_variable("level", "head", "pressure"), network.tanks)
    site_of = dict(zip(rows.tolist(), sites.tolist(), strict=True))
    flow_of_an_hours_volume = units.factor(Quantity.FLOW) / units.factor(Quantity.VOLUME) / 3600
    for row, tank in enumerate(network.tanks.to_dict("records")):
        if (zone := hours.districts.of_node[first + row]) < 0:
            continue
        hours.has_tank[zone] = True
        if (site := site_of.get(row)) is None:
            hours.stored[:, zone] = np.nan
            hours.tell(
                "not-logged", f"it has no balance, as the level of its tank '{tank['dc_id']}' is not given", zone
            )
            continue
        levels, low, high = readings.values[:, site] - tank["elevation"], tank["minimum_level"], tank["maximum_level"]
        margin, faults = _FULL * (high - low), np.where(np.isnan(levels), meters.MISSING, 0)
        faults[meters.stuck_hours(levels, may_be_steady=True) & (levels < high - margin)] = meters.STUCK
        faults[(levels < -margin) | (levels > 2 * high)] = meters.SPIKE
        faults[(levels == 0) & (low > 0)] = meters.ZERO
        if above := int(np.count_nonzero((levels > high + margin) & (faults == 0))):
            text = f"its tank '{tank['dc_id']}' is above the model's maximum level in {counted(above, 'hours')}"
            hours.tell("tank-above-top", f"{text}. What it took in then counts as leakage. Check both levels", zone)
        volumes = np.where(faults > 0, np.nan, tank_volumes(run.base, first + row, np.nan_to_num(levels)))
        hours.stored[:, zone] += _at_hours(np.diff(volumes)) * flow_of_an_hours_volume
        hours.faults[site], hours.needs[site] = faults, np.array([zone])


def _add_use(hours: Hours, skeleton: Skeleton, run: ModelRun) -> None:
    """Customers follow the clock on the wall, also after it changes. A gap of their meter takes the model's demand."""
    readings, zone, count = hours.readings, hours.districts.of_node, len(hours.districts.names)
    sites, rows = rows_of_sites(readings, readings.of_variable("flow", "demand"), skeleton.nodes)
    is_customer = ~skeleton.sources[rows] & (run.demand[rows] >= 0) & (zone[rows] >= 0)
    sites, rows, group = sites[is_customer], rows[is_customer], np.where(run.demand < 0, -1, zone)
    group[rows] = count + np.arange(len(rows))
    seconds = np.asarray((readings.clock - readings.run_start).total_seconds(), np.int64)
    use, read = run.use(seconds, group, count + len(rows)), readings.values[:, sites]
    hours.metered_use = np.where(np.isnan(read), use[:, count:], read) @ (zone[rows, None] == np.arange(count))
    hours.use = use[:, :count] + hours.metered_use
