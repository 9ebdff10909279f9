"""The storage that each zone needs, and how its tanks behave in the run."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.model.arrays import Array
from epagis.model.cells import TEXT
from epagis.model.clock import format_time
from epagis.simulation.refill import Refill
from epagis.simulation.result_columns import rounded
from epagis.simulation.tanks_and_pumps import percent_full
from epagis.studies.assessment.criteria import Criteria
from epagis.studies.assessment.solved import DAY, HOUR, Solved, with_figures
from epagis.studies.assessment.zones import ZoneFlows
from epagis.studies.cautions import cautions
from epagis.studies.tank_volumes import tank_volumes

NEEDS = ("balancing_storage", "fire_storage", "emergency_storage", "storage_needed")


@dataclass(frozen=True)
class Storage:
    tanks: gpd.GeoDataFrame
    zones: pd.DataFrame
    levels: list[pd.Series]  # of each tank, by the seconds from the start
    cautions: list[pd.DataFrame]


def storage_of(solved: Solved, flows: ZoneFlows, criteria: Criteria, fire_flows: Array) -> Storage:
    """`fire_flows` has the greatest that is required in each zone."""
    tanks, nodes = solved.network.tanks.reset_index(drop=True), solved.nodes_of("tanks")
    lowest, highest = (tanks[name].to_numpy(float) for name in ("minimum_level", "maximum_level"))
    stores, reported = tanks["diameter"].to_numpy(float) > 0, solved.node_series("head", nodes)
    reported = (reported - tanks["elevation"].to_numpy(float)).clip(lowest, highest)
    levels = [_with_turns(solved, name, series) for name, series in zip(tanks["dc_id"], reported.T, strict=True)]
    levels = [series.clip(low, high) for series, low, high in zip(levels, lowest, highest, strict=True)]
    working, turnover = np.zeros(len(tanks)), np.full(len(tanks), np.nan)
    for row in np.flatnonzero(stores):
        volumes = tank_volumes(solved.base, nodes[row], np.r_[lowest[row], highest[row], levels[row]])
        working[row], held, seconds = volumes[1] - volumes[0], volumes[2:], levels[row].index.to_numpy(float)
        if solved.days and held.any():
            turnover[row] = 100 * DAY * -np.diff(held).clip(max=0).sum() / np.trapezoid(held, seconds)
    zones = _needs(solved, flows, criteria, fire_flows, solved.by_zone(nodes, working))
    of_zone = zones.iloc[solved.zone[nodes]].reset_index(drop=True)
    share = (working / of_zone["working_volume"]).where(stores)
    least = np.array([series.min() for series in levels], float)
    layer = with_figures(
        tanks,
        zone=solved.zones_of(nodes),
        working_volume=rounded(np.where(stores, working, np.nan)),
        **{name: rounded((of_zone[name] * share).to_numpy()) for name in NEEDS},
        storage_cover=of_zone["storage_cover"].where(stores),
        lowest_level=rounded(least),
        lowest_share=np.round(np.where(stores, percent_full(least, lowest, highest), np.nan), 3),
        lowest_time=pd.array(
            [format_time(round(series.index.to_numpy()[series.argmin()] / 60) * 60) for series in levels], TEXT
        ),
        highest_level=rounded(np.array([series.max() for series in levels], float)),
        refill_shortfall=np.round(percent_full(_refill_shortfalls(solved, nodes, reported), 0, highest - lowest), 3),
        turnover=rounded(turnover),
    )
    has_reservoir = np.isin(solved.zone[nodes], solved.zone[solved.nodes_of("reservoirs")])
    text = "its zone has a reservoir too, which was not counted as storage"
    told = [
        cautions("fixed-level", "its diameter is 0, so it was not judged", "tanks", tanks["dc_id"][~stores]),
        cautions("reservoir-in-zone", text, "tanks", tanks["dc_id"][stores & has_reservoir]),
    ]
    if len(bare := np.flatnonzero(zones["storage_zone"].isna() & (flows.drawn.max(axis=0) > 0))) and len(tanks):
        text = "The zone '{}' draws on no tank, so its storage was not judged. Its source must hold its reserves."
        told.append(cautions("no-storage", map(text.format, solved.zone_names[bare])))
    return Storage(layer, zones, levels, told)


def _with_turns(solved: Solved, tank: str, reported: Array) -> pd.Series:
    """A tank's levels at the report times, and wherever between them it begins to fill or to empty."""
    log = solved.changes
    turns = log[log["layer"].eq("tanks") & log["dc_id"].eq(tank) & log["seconds"].between(*solved.seconds[[0, -1]])]
    levels = pd.Series(np.r_[reported, turns["value"]], np.r_[solved.seconds, turns["seconds"]]).dropna()
    return levels[~levels.index.duplicated()].sort_index()


def _refill_shortfalls(solved: Solved, nodes: Array, levels: Array) -> Array:
    found = np.full(len(nodes), np.nan)
    if solved.days and len(nodes):
        refill = Refill.of(solved.base)._replace(last_day=(solved.days[-1].start, solved.days[-1].stop - 1))
        per_length = solved.units.pressure_per_length
        rows = np.searchsorted(nodes, refill.tanks)
        low, unfilled = refill.lacks(pressures := levels[:, rows] * per_length)
        # A tank that has settled to a lower cycle refills, but not if it runs empty in that cycle.
        from_empty = (refill.wanted - refill.margin - pressures[solved.days[-1].stop - 1]).clip(min=0)
        found[rows] = np.where(low[solved.days[-1]].any(axis=0), from_empty, unfilled) / per_length
    return found


def _needs(solved: Solved, flows: ZoneFlows, criteria: Criteria, fire_flows: Array, working: Array) -> pd.DataFrame:
    """By zone. One that has tanks also holds the storage of the zones that draw on it and have none."""
    home, names = _storage_zones(solved, flows, working > 0), pd.Series(solved.zone_names)
    served = np.flatnonzero(home >= 0)
    demand, fire = np.zeros_like(flows.drawn), np.zeros(len(home))
    np.add.at(demand.T, home[served], flows.drawn.T[served])
    np.maximum.at(fire, home[served], (fire_flows * criteria.in_zones("fire_duration", names))[served])
    reserve = (flows.drawn.mean(axis=0) * criteria.in_zones("emergency_hours", names))[served]
    balancing = np.full(len(home), np.nan)
    for day in solved.days:
        steps = np.diff(solved.seconds[day])[:, None]
        drawn = demand[day][:-1] * steps
        ahead = np.cumsum(drawn - drawn.sum(axis=0) * steps / steps.sum(), axis=0)  # of a supply at the day's mean
        balancing = np.fmax(balancing, np.ptp(ahead, axis=0))
    parts = np.array([balancing, fire * HOUR, np.bincount(home[served], reserve, len(home)) * HOUR])
    parts = np.where(working > 0, parts * solved.volume_per_second, np.nan)
    needed = parts.sum(axis=0)
    return pd.DataFrame(
        {
            "storage_zone": pd.array(solved.zone_names, TEXT).take(home, allow_fill=True),
            "working_volume": rounded(working),
            **{name: rounded(values) for name, values in zip(NEEDS, (*parts, needed), strict=True)},
            "storage_cover": rounded(100 * working / np.where(needed > 0, needed, np.nan)),
        }
    )


def _storage_zones(solved: Solved, flows: ZoneFlows, has_tanks: Array) -> Array:
    """For each zone, the nearest with tanks on the way that most of its water comes; -1 if there is none."""
    home = np.where(has_tanks, np.arange(len(has_tanks)), -1)
    passed = flows.transfers(solved).groupby(["taker", "giver"])["flow"].sum().sort_values().reset_index()
    chief = passed.drop_duplicates("taker", keep="last")
    chief = chief[~has_tanks[chief["taker"]] & ~chief["taker"].isin(solved.zone[solved.nodes_of("reservoirs")])]
    takers, givers = chief["taker"].to_numpy(), chief["giver"].to_numpy()
    while (home[takers] != home[givers]).any():
        home[takers] = home[givers]
    return home
