"""The work of each pump, and the capacity of each pump station against its demand."""

from collections.abc import Iterator
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.errors import SimulationError, quietly
from epagis.model.arrays import Array
from epagis.model.cells import TEXT
from epagis.model.clock import format_time
from epagis.model.devices import device_rows
from epagis.model.plane import midpoints
from epagis.model.units import Quantity, still_flow
from epagis.scenarios.out_of_service import pumps_out_of_service
from epagis.simulation.batch.study_solver import StudySolver
from epagis.simulation.result_columns import rounded
from epagis.simulation.translation.curves_and_patterns import CurveStore
from epagis.simulation.translation.links import pumps as pump_rows
from epagis.studies.assessment.solved import DAY, HOUR, Solved, with_figures
from epagis.studies.assessment.zones import ZoneFlows
from epagis.studies.cautions import cautions
from epagis.topology.stations import pump_stations


@dataclass(frozen=True)
class Pumping:
    pumps: gpd.GeoDataFrame
    stations: gpd.GeoDataFrame
    flow: Array  # by report time and pump
    cautions: list[pd.DataFrame]


def pumping_of(solved: Solved, flows: ZoneFlows) -> Pumping:
    pumps = solved.network.pumps.reset_index(drop=True)
    ids, among = pd.Index(pumps["dc_id"]), np.searchsorted(flows.links, solved.links_of("pumps"))
    members = [ids.get_indexer(pd.Index(names)) for names in pump_stations(solved.network)]
    names, station = pd.array([" + ".join(ids[rows]) for rows in members], TEXT), np.zeros(len(pumps), np.int64)
    for number, rows in enumerate(members):
        station[rows] = number
    flow, (suction, delivery) = flows.flow[:, among], flows.sides[among].T
    duration, energy = solved.base.duration, solved.results.energy.reindex(ids)
    per_day, ran = DAY / duration if duration else np.nan, energy["utilization"].to_numpy() > 0
    logs = dict(iter(solved.changes[solved.changes["layer"].eq("pumps")].groupby("dc_id")))
    switches = [_switches(logs.get(name), has_run) for name, has_run in zip(ids, ran, strict=True)]
    starts = [each.index[(each > 0) & (each.index > 0)].to_numpy() for each in switches]
    in_an_hour = [np.searchsorted(times, times + HOUR) - np.arange(len(times)) for times in starts]
    busiest = [
        format_time(at[n.argmax()] // 60 * 60) if len(n) else None for at, n in zip(starts, in_an_hour, strict=True)
    ]
    hours = energy["utilization"].to_numpy() * 24 / 100
    efficiency = np.where(ran, energy["efficiency"], np.nan)
    layer = with_figures(
        pumps,
        zone=solved.zones_of(solved.skeleton.ends[solved.links_of("pumps"), 1]),
        in_station=names[station],
        daily_hours=rounded(hours),
        daily_starts=rounded(np.array([len(times) for times in starts]) * per_day),
        most_starts=np.array([n.max(initial=0) if duration else np.nan for n in in_an_hour], float),
        starts_time=pd.array(busiest, TEXT),
        mean_efficiency=rounded(efficiency),
        curve_efficiency=rounded(np.where(pumps["efficiency_curve"].notna(), efficiency, np.nan)),
        daily_energy=rounded(energy["mean_kw"].to_numpy() * hours),
        daily_cost=rounded(energy["daily_cost"].to_numpy()),
    )

    firsts = np.array([rows[0] for rows in members], np.int64)
    zone, lifts = delivery[firsts], (suction != delivery)[firsts]
    has_surface = np.isin(zone, solved.zone[solved.skeleton.sources])
    together = lifts[:, None] & lifts & (zone[:, None] == zone) | np.eye(len(members), dtype=bool)
    pumped = np.reshape([flow[:, rows].sum(axis=1) for rows in members], (len(members), len(flow)))
    # What the pumps give, less what goes into the tanks, is what the zone uses and passes on.
    needed = together @ pumped - np.where(lifts[:, None], flows.stored.T[zone], 0)
    demand = np.where(has_surface, _highest_daily_mean(solved, needed), needed.max(axis=1)).clip(min=0)
    tried_at = np.where(pumped > 0.5 * pumped.max(axis=1, keepdims=True), needed, -np.inf)
    tried_at = np.where(pumped.max(axis=1) > 0, tried_at.argmax(axis=1), needed.argmax(axis=1))
    # Pumps that hold a target, or feed a closed zone, give only what is asked of them. A run cannot show their limit.
    is_solved = has_surface & ~np.isin(np.arange(len(members)), station[device_rows(pumps, "pumps")])
    tried_at = np.where(is_solved, tried_at, -1)
    is_out = ids.isin(pumps_out_of_service(solved.network))
    total, firm = _capacities(solved, [rows[~is_out[rows]] for rows in members], flow, tried_at)
    others = np.where(together & ~np.eye(len(members), dtype=bool), np.nan_to_num(total), 0).sum(axis=1)
    sums = layer.groupby(station)[["daily_starts", "daily_energy", "daily_cost"]].sum(min_count=1)
    useful = (layer["daily_energy"] * layer["mean_efficiency"]).groupby(station).sum(min_count=1)
    running = np.array([_seconds_running([switches[row] for row in rows], duration) for rows in members])
    stations = gpd.GeoDataFrame(
        {
            "dc_id": names,
            "zone": layer["zone"].array[firsts],
            "pump_count": np.bincount(station),
            "capacity": rounded(total),
            "firm_capacity": rounded(firm),
            "other_capacity": rounded(others),
            "station_demand": rounded(demand),
            "capacity_cover": rounded(
                100 * (firm + others) / np.where(demand > still_flow(solved.units), demand, np.nan)
            ),
            "capacity_time": solved.times_of(tried_at),
            "daily_hours": rounded(running * per_day / HOUR),
            "mean_efficiency": rounded((useful / sums["daily_energy"].where(sums["daily_energy"] > 0)).to_numpy()),
            **{name: rounded(sums[name].to_numpy()) for name in sums.columns},
        },
        geometry=gpd.array.from_shapely(midpoints(pumps.geometry.to_numpy()[firsts]), solved.network.crs),
    )
    transfers = flows.transfers(solved)
    by_gravity = transfers["taker"][~transfers["link"].isin(solved.links_of("pumps"))]
    has_more = np.isin(zone, np.r_[by_gravity, solved.zone[solved.nodes_of("reservoirs")]]) | ~lifts
    out = cautions("out-of-service", "it is out of service, so it adds no capacity", "pumps", ids[is_out])
    return Pumping(layer, stations, flow, [out, *_cautions(stations, is_solved, has_more)])


def _cautions(stations: pd.DataFrame, is_solved: Array, has_other_supply: Array) -> Iterator[pd.DataFrame]:
    is_known = stations["firm_capacity"].notna()
    kinds = {
        "rated-capacity": (
            ~is_solved & stations["capacity"].notna(),
            "it has no tank to fill, or holds a target, so its capacity is the design flow of its pumps' curves",
        ),
        "other-supply": (
            has_other_supply & stations["capacity_cover"].notna(),
            "its zone has another supply than pumps, so its demand is only what was pumped in the run",
        ),
        "capacity-unknown": (~is_known, "its capacity could not be found, so it was not judged"),
        "no-standby": (
            stations["pump_count"].eq(1) & stations["capacity_cover"].notna() & stations["other_capacity"].eq(0),
            "the model gives it one pump. If it has a standby, add that pump with the status CLOSED",
        ),
    }
    for code, (mask, text) in kinds.items():
        yield cautions(code, text, "pump_stations", stations["dc_id"][np.asarray(mask, bool)])


def _switches(log: pd.DataFrame | None, has_run: bool) -> pd.Series:
    """By the seconds from the start: 1 where a pump starts, and -1 where it stops. It is off before the run."""
    if log is not None:
        states, seconds = [log["before"].iloc[0], *log["after"]], [0.0, *log["seconds"]]
        is_on = pd.Series([not state.startswith("CLOSED") for state in states], seconds)
    else:
        is_on = pd.Series([has_run], [0.0])
    on = is_on.groupby(level=0).last().astype(int)
    steps = on - on.shift(fill_value=0)
    return pd.Series(steps.loc[steps.to_numpy() != 0])


def _seconds_running(switches: list[pd.Series], duration: int) -> float:
    """For how long any of some pumps runs."""
    running = pd.concat(switches).groupby(level=0).sum().cumsum()
    return float(np.diff(np.r_[running.index, duration])[running.to_numpy() > 0].sum())


def _highest_daily_mean(solved: Solved, series: Array) -> Array:
    days = [slice(day.start, day.stop - 1) for day in solved.days] or [slice(None)]
    return np.asarray(np.max([series[:, day].mean(axis=1) for day in days], axis=0))


def _capacities(solved: Solved, members: list[Array], flow: Array, rows: Array) -> tuple[Array, Array]:
    """Each station's flow with all its pumps, and with the one out that it misses most.

    It is solved at the station's row of the report times. With the row -1, the design flows are added up.
    """
    prepared, pumps = solved.base.prepared, solved.network.pumps
    design = pump_rows(prepared.columns, solved.units, CurveStore(prepared.columns))[1]
    design = np.where(pumps["head_curve"].notna(), design * solved.units.factor(Quantity.FLOW), np.nan)
    speeds = solved.link_series("setting", solved.links_of("pumps")).max(axis=0)
    speeds = np.where(speeds > 0, speeds, 1.0)
    speeds = np.where(device_rows(pumps, "pumps"), pumps["maximum_speed"].fillna(1.0), speeds)
    total = np.array([(design * speeds)[each].sum() for each in members])
    firm = total - [(design * speeds)[each].max(initial=0) for each in members]
    to_solve: dict[int, list[int]] = {}
    for station in np.flatnonzero((rows >= 0) & np.array([len(each) > 0 for each in members], bool)).tolist():
        total[station] = firm[station] = np.nan
        if len(members[station]) == 1 and (given := flow[rows[station], members[station][0]]) > 0:
            total[station] = given
        else:
            to_solve.setdefault(int(solved.seconds[rows[station]]), []).append(station)
    times = sorted(to_solve)
    for time, base in zip(times, solved.base.resumed_at_each(times) if times else (), strict=True):
        solver = StudySolver(base.frozen())
        for station in to_solve[time]:
            ids, count = pumps["dc_id"].iloc[members[station]].tolist(), len(members[station])
            is_on = pd.DataFrame(np.vstack([np.ones(count, bool), ~np.eye(count, dtype=bool)]), columns=ids)
            changes = {"pumps.speed": is_on * speeds[members[station]], "pumps.status": is_on}
            try:
                with quietly():
                    batch = solver.run(changes, variables=["flow"], links=ids)
            except SimulationError:
                continue
            given = batch.links["flow"].to_numpy(float).clip(min=0).sum(axis=1)
            total[station], firm[station] = given[0], given[1:].min()
    return total, np.where([len(each) == 1 for each in members], 0.0, firm)
