"""The share of the water at each junction and in each pipe that comes from each source."""

import copy
from collections.abc import Iterable
from dataclasses import replace
from datetime import timedelta

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.errors import DataError, option, some_of
from epagis.model.cells import TEXT
from epagis.model.clock import as_timedelta, format_time
from epagis.model.network import Network, settled
from epagis.model.options import Reactions
from epagis.model.schema import NODE_LAYERS
from epagis.printing import TextTable
from epagis.simulation.prepared import prepare
from epagis.simulation.progress import compile_notice
from epagis.simulation.result_columns import moment_among
from epagis.simulation.results import Results, at_positions
from epagis.simulation.run import solve_qualities
from epagis.studies.answer import Answer, MapView, make_answer, study
from epagis.studies.cautions import cautions, run_cautions

_DAY, _FOR_A_SNAPSHOT = 86_400, timedelta(days=3)
_MUCH_STORED, _TRACE = 10.0, 0.5  # percent
_MOST_SOURCES = 100


@study("Source shares")
def source_shares(
    network: Network,
    sources: Iterable[str] | str | None = None,
    *,
    at: str | float | timedelta | None = None,
    duration: str | float | timedelta | None = None,
    progress: bool = False,
) -> Answer:
    """Find how much of the water at each junction and in each pipe comes from each source.

    Parameters
    ----------
    network
        The model.
    sources
        The IDs of nodes whose water to follow. By default, the reservoirs and the junctions with an inflow. A model
        with none of these takes its tanks.
    at
        A time of the run. By default, the shares are means over its last day.
    duration
        The length of the run. By default the model's, or three days if that is 0.
    progress
        Show a progress bar.

    Returns
    -------
    Answer
        The layers `junction_shares` and `pipe_shares` have `from_ID` in percent for each source, the main `source`
        and its `share`. `stored` is the rest: water that was in the pipes and tanks at the start, or that has passed
        none of the `sources`. The table `sources` has each one's share of all the water that is used.

    Raises
    ------
    DataError
        The model has faults, or a source is unknown.
    SimulationError
        The model cannot be solved.

    Examples
    --------
    >>> answer = epagis.source_shares(epagis.read("town.inp"), duration=72)
    >>> bool(answer.layers["junction_shares"]["share"].max() > 99)
    True
    """
    network = settled(network)
    inflows = _inflows(network)
    given = [sources] if isinstance(sources, str) else [] if sources is None else list(map(str, sources))
    names = _sources(network, given, inflows)
    length = (network.times.duration or _FOR_A_SNAPSHOT) if duration is None else as_timedelta(duration, "duration")
    with compile_notice(progress):
        marked = (_with_tracer(network, name, is_inflow=name in inflows) for name in names)
        runs = solve_qualities([prepare(each, duration=length) for each in marked], progress=progress)
    times = runs[0].times
    if at is None:
        rows = (
            np.flatnonzero(times.total_seconds() > max(times[-1].total_seconds() - _DAY, 0))
            if len(times) > 1
            else np.array([0])
        )
        when = f"mean from {format_time(times[rows[0]])} to {format_time(times[-1])}"
    elif isinstance(moment := moment_among(times, at), int):
        rows, when = np.array([moment]), format_time(times[moment])
    else:
        raise DataError(f"{option('at')} must be a time, such as 48:00.")
    shown = {name: at_positions(run, rows) for name, run in zip(names, runs, strict=True)}
    junctions, pipes = _layer(network.junctions, shown, "nodes"), _layer(network.pipes, shown, "links")

    ids = network.junctions["dc_id"]
    drawn = shown[names[0]].nodes["demand"][ids].clip(lower=0).to_numpy(float)
    used = [np.nansum(run.nodes["quality"][ids].to_numpy(float) * drawn) / (drawn.sum() or 1) for run in shown.values()]
    mostly = [int(junctions["source"].eq(name).sum()) for name in names]
    table = pd.DataFrame({"source": pd.array(names, TEXT), "share": np.round(used, 2), "junctions": mostly})
    lines = [[name, f"{share:.1f} %", f"{count:,}"] for name, share, count in table.itertuples(index=False)]
    told, stored = [run_cautions(runs[0])], max(100 - sum(used), 0.0)
    if not given:
        slow = junctions[(junctions["stored"] > _MUCH_STORED) & (drawn.sum(axis=0) > 0)]
        texts = [f"{share:.0f} % of its water was there at the start. Run for longer" for share in slow["stored"]]
        told.append(cautions("run-too-short", texts, "junction_shares", slow["dc_id"]))
    if (junctions.filter(regex="^from_").sum(axis=1) > 105).any():
        told.append(
            cautions("sources-overlap", "Some water passes more than one source, so shares add up to over 100 %.")
        )
    rest = "From elsewhere" if given else "Stored at the start"
    return make_answer(
        MapView(network),
        {"junction_shares": junctions, "pipe_shares": pipes, "sources": table},
        {"Sources": f"{len(names):,}", rest: f"{stored:.1f} % of the water used"},
        conditions={"time": when},
        cautions=told,
        figures={"shares": dict(zip(names, map(float, used), strict=True)), "stored": float(stored)},
        tables=[TextTable([["Source", "Of the water used", "Main source of junctions"], *lines])],
    )


def _inflows(network: Network) -> list[str]:
    ids = [frame["dc_id"][frame["demand"] < 0] for frame in (network.junctions, network.demands)]
    return list(dict.fromkeys(name for each in ids for name in each))


def _sources(network: Network, given: list[str], inflows: list[str]) -> list[str]:
    names = list(dict.fromkeys(given))
    if unknown := set(names).difference(*(getattr(network, layer)["dc_id"] for layer in NODE_LAYERS)):
        raise DataError(f"The model has no node {some_of(sorted(unknown))}. Check {option('sources')}.")
    tanks = network.tanks
    fixed = tanks["dc_id"][(tanks["diameter"] == 0) & tanks["volume_curve"].isna()]
    names = names or [*network.reservoirs["dc_id"], *fixed, *inflows] or list(tanks["dc_id"])
    if not names:
        raise DataError("The model has no reservoir, tank or inflow. Add one.")
    if len(names) > _MOST_SOURCES:
        raise DataError(f"There are {len(names):,} sources. Choose up to {_MOST_SOURCES} in {option('sources')}.")
    return names


def _with_tracer(network: Network, source: str, *, is_inflow: bool) -> Network:
    """The model with the water of one source marked as 100, and all other water as 0.

    A trace would mark all that passes a junction. So an inflow brings a chemical that does not react.
    """
    twin = copy.copy(network)
    for layer in NODE_LAYERS:
        nodes = getattr(network, layer)
        strength = np.where(nodes["dc_id"].eq(source).to_numpy(bool) & is_inflow, 100.0, np.nan)
        blank = pd.Series(None, nodes.index, TEXT)
        setattr(
            twin,
            layer,
            nodes.assign(initial_quality=0.0, source_strength=strength, source_type=blank, source_pattern=blank),
        )
    twin.pipes = network.pipes.assign(bulk_coefficient=np.nan, wall_coefficient=np.nan)
    twin.tanks = twin.tanks.assign(bulk_coefficient=np.nan)
    twin.reactions = Reactions()
    twin.options = replace(network.options, quality="CHEMICAL" if is_inflow else "TRACE", trace_node=source)
    return twin


def _layer(features: gpd.GeoDataFrame, runs: dict[str, Results], kind: str) -> gpd.GeoDataFrame:
    means = {name: getattr(run, kind)["quality"].mean().reindex(features["dc_id"]) for name, run in runs.items()}
    shares = pd.DataFrame(means).astype(float).fillna(0).reset_index(drop=True)
    largest = shares.max(axis=1)
    columns = {
        "dc_id": features["dc_id"].array,
        "source": shares.idxmax(axis=1).where(largest >= _TRACE).astype(TEXT),
        "share": largest,
        "stored": (100 - shares.sum(axis=1)).clip(lower=0),
    }
    table = pd.DataFrame(columns).join(shares.add_prefix("from_")).round(2)
    return gpd.GeoDataFrame(table, geometry=features.geometry.array)
