"""The pressure and the water age at each customer."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import timedelta

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.errors import SimulationError, counted, quietly
from epagis.model.arrays import Array
from epagis.model.column_names import asset_ids, declared_numbers
from epagis.model.controls import timed_count
from epagis.model.pipe_points import PipePoints
from epagis.model.plane import in_crs_of, midpoints
from epagis.simulation.result_columns import rounded
from epagis.simulation.results import Results, at_positions, in_blocks, shown_values
from epagis.simulation.run import simulate
from epagis.simulation.statuses import closed_links
from epagis.studies.assessment.solved import DAY, HOUR, Extreme, Solved, times_as_text
from epagis.studies.cautions import cautions
from epagis.studies.headlines import for_judging, served_junctions
from epagis.topology.segments import companion

_STILL_RISING = 6.0  # hours of age gained in the last day


@dataclass(frozen=True)
class Service:
    """The customers, and the junctions with a demand that no customer stands for."""

    layer: gpd.GeoDataFrame
    node: Array  # the nearest node of each one's zone, or -1
    age_at_nodes: Array
    age_hours: float  # the length of the run that the ages come from
    cautions: list[pd.DataFrame]


def service_of(solved: Solved, age_hours: float) -> Service:
    """With `age_hours` of NaN, no water age is found."""
    network, told = solved.network, list[pd.DataFrame]()
    customers, points = companion(network, "customers"), PipePoints.of(network, "customers", solved.units)
    junctions = _junctions_of_their_own(solved, customers, points)
    ids, shapes = solved.skeleton.nodes["dc_id"].iloc[junctions], solved.skeleton.nodes.geometry.to_numpy()[junctions]
    if customers is not None and len(customers):
        ids = pd.concat([asset_ids(customers, "customer"), ids])
        shapes = np.r_[midpoints(in_crs_of(customers, network.pipes).geometry.to_numpy()), shapes]
    is_past = (points.position > 0.5) & (points.ends[1] < len(network.junctions))
    is_past |= points.ends[0] >= len(network.junctions)
    node = np.r_[np.where(points.is_placed, np.where(is_past, *points.ends[::-1]), -1), junctions].astype(np.int64)

    low, high = Extreme(len(node), least=True), Extreme(len(node))
    dry, swing, swing_row = np.full(len(node), -1), np.full(len(node), np.nan), np.zeros(len(node), np.int64)
    # The hours after the last whole day are taken with those before them, as one more day.
    last_day = slice(int(np.searchsorted(solved.seconds, solved.seconds[-1] - DAY)), len(solved.seconds))
    for day in solved.days + ([] if solved.days and not solved.span % DAY else [last_day]):
        least, most, row = Extreme(len(node), least=True), Extreme(len(node)), day.start
        for block in in_blocks(at_positions(solved.results, day)):
            values = shown_values(block, "nodes")
            at_points = points.pressures(values("head"), closed_links(block)) if len(points) else None
            pressure = values("pressure")[:, junctions]
            pressure = pressure if at_points is None else np.hstack([at_points, pressure])
            for each in (least, most, low, high):
                each.add(row, pressure)
            is_dry = np.isnan(pressure) & (node >= 0)
            dry = np.where((dry < 0) & is_dry.any(axis=0), row + is_dry.argmax(axis=0), dry)
            row += len(pressure)
        swing_row = np.where(most.value - least.value <= swing, swing_row, least.row)
        swing = np.fmax(swing, most.value - least.value)

    ages, before, age_hours = _ages(solved, age_hours, told)
    along = np.nan_to_num(points.position)

    def at_places(values: Array) -> Array:
        first, second = values[points.ends]
        # The water in a tank or a reservoir tells little of that in the pipe to it.
        between = np.where((points.ends < len(network.junctions)).all(axis=0), first + along * (second - first), np.nan)
        own = np.where(node < 0, np.nan, values[node])
        return np.append(np.where(np.isnan(between), own[: len(points)], between), own[len(points) :])

    layer = gpd.GeoDataFrame(
        {
            "dc_id": ids.array,
            "layer": np.where(np.arange(len(node)) < len(points), "customers", "junctions"),
            "zone": solved.zones_of(node),
            "elevation": rounded(np.r_[points.elevation, network.junctions["elevation"].to_numpy(float)[junctions]]),
            "lowest_pressure": rounded(np.where(dry < 0, low.value, np.fmin(low.value, 0))),
            "lowest_time": solved.times_of(np.where(node < 0, -1, np.where(dry < 0, low.row, dry))),
            "highest_pressure": rounded(high.value),
            "highest_time": solved.times_of(np.where(np.isnan(high.value), -1, high.row)),
            "pressure_swing": rounded(swing) if solved.span else np.nan,
            "swing_time": solved.times_of(np.where(np.isnan(swing) | (solved.span == 0), -1, swing_row)),
            "water_age": rounded(at_places(ages.value)),
            "age_time": ages.times.array.take(np.where(node < 0, -1, node), allow_fill=True),
            "cut_off": dry >= 0,
        },
        geometry=gpd.array.from_shapely(shapes, network.crs),
    )
    is_rising = at_places(ages.value - before) > _STILL_RISING
    told += _cautions(layer, points, is_rising)
    return Service(layer, node, ages.value, age_hours, told)


def _junctions_of_their_own(solved: Solved, customers: pd.DataFrame | None, points: PipePoints) -> Array:
    """The rows of the junctions with more demand than the customers on their pipes account for."""
    network, ids = solved.network, pd.Index(solved.skeleton.nodes["dc_id"])
    served = ids.get_indexer(served_junctions(network))
    if customers is None or not points.is_placed.any():
        return np.asarray(served)
    demands = pd.concat([network.junctions[["dc_id", "demand"]], network.demands[["dc_id", "demand"]]])
    held = np.bincount(ids.get_indexer(pd.Index(demands["dc_id"])), demands["demand"].fillna(0), len(ids))
    drawn = np.nan_to_num(declared_numbers(customers, "customers", "demand"))[points.is_placed]
    beside = sum(np.bincount(end[points.is_placed], drawn, len(ids)) for end in points.ends)
    return np.asarray(served[(held > 1.01 * beside)[served]])


def _cautions(layer: pd.DataFrame, points: PipePoints, is_rising: Array) -> Iterator[pd.DataFrame]:
    customers = layer["dc_id"].iloc[: len(points)]
    kinds = {
        "near-no-pipe": (~points.is_placed, "it is near no pipe, so it was not judged"),
        "odd-elevation": (points.has_odd_elevation, "its elevation is far from that of its main"),
        "ground-guessed": (points.has_doubtful_ground, "it has no elevation, and the ground at its main is uncertain"),
    }
    for code, (mask, text) in kinds.items():
        yield cautions(code, text, "service", customers[mask])
    text = "its water was still growing older when the run ended, so its true age is higher"
    yield cautions("age-rising", text, "service", layer["dc_id"][is_rising])


@dataclass(frozen=True)
class _Ages:
    value: Array
    times: pd.Series


def _ages(solved: Solved, hours: float, told: list[pd.DataFrame]) -> tuple[_Ages, Array, float]:
    """By node, the highest age on the last day, and on the day before. All water starts young, so the run is long."""
    results = solved.results if solved.has_age else _longer_run(solved, hours, told)
    last, before = Extreme(len(solved.zone)), Extreme(len(solved.zone))
    if results is None or np.isnan(hours):
        return _Ages(last.value, pd.Series(solved.times_of(np.full(len(solved.zone), -1)))), before.value, np.nan
    seconds = np.asarray(results.times.total_seconds())
    for extreme, end in ((last, seconds[-1]), (before, seconds[-1] - DAY)):
        rows = np.flatnonzero((seconds > end - DAY) & (seconds <= end))
        for block in in_blocks(at_positions(results, rows)) if len(rows) else ():
            extreme.add(results.times.get_loc(block.times[0]), shown_values(block, "nodes")("quality"))  # type: ignore[arg-type]
    times = times_as_text(seconds, np.where(np.isnan(last.value), -1, last.row))
    return _Ages(last.value, pd.Series(times)), before.value, seconds[-1] / HOUR


def _longer_run(solved: Solved, hours: float, told: list[pd.DataFrame]) -> Results | None:
    if np.isnan(hours) or not solved.network.times.duration:
        return None
    network = for_judging(solved.network, hours, age=True)
    start = max(network.times.duration - timedelta(days=2), timedelta(0))
    network.times = replace(network.times, report_start=start)
    network.report = replace(network.report, status="NO")
    try:
        with quietly():
            results = simulate(network)
    except SimulationError as error:
        told.append(cautions("age-not-found", f"Water age was not judged, as its run of {hours:g} h failed. {error}"))
        return None
    if timed := timed_count(network.controls, network.rules):
        text = (
            f"Water age comes from a run of {hours:g} h, which is longer than the model's. Its controls and rules that "
            f"go by the time from the start ({timed:,}) do not repeat, so the ages may be wrong. Give them clock times."
        )
        told.append(cautions("age-controls", text))
    if more := set(results.warnings["message"][results.warnings["time"] > solved.results.times[-1]]):
        text = f"The run of {hours:g} h for water age gave {counted(len(more), 'warnings')} of its own, such as: "
        told.append(cautions("age-run", text + min(more)))
    return results
