"""A working copy of the model, with a node wherever a logger or a hydrant lies along a pipe."""

import copy
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import timedelta
from itertools import count
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.model.conform import with_rows
from epagis.model.network import Network, as_given, units_of
from epagis.model.units import Quantity
from epagis.studies.field_data.sites import Place

_HOUR = timedelta(hours=1)


def with_nodes_at(network: Network, places: Iterable[Place]) -> tuple[Network, dict[tuple[str, float], str]]:
    """The network with its pipes cut at the places, and the new node of each (pipe, position).

    The first piece keeps the pipe's ID, status and minor loss, so the cut changes no result.
    """
    cuts = sorted({(str(place.dc_id), place.position) for place in places if not np.isnan(place.position)})
    network = copy.copy(network)
    network.other_layers = {}
    if not cuts:
        return as_given(network), {}
    nodes, pipes = network.nodes().set_index("dc_id"), network.pipes.reset_index(drop=True)
    ground = nodes["elevation"].mask(nodes["layer"] == "reservoirs")
    names, rows = _free_names(network), pd.Index(pipes["dc_id"])
    made, junctions, pieces = {}, [], []
    for dc_id, positions in pd.Series([at for _, at in cuts]).groupby(np.array([pipe for pipe, _ in cuts])):
        row = rows.get_loc(dc_id)
        pipe, ends = pipes.iloc[row].to_dict(), [next(names) for _ in positions]
        heights = ground.reindex([pipe["node1"], pipe["node2"]]).ffill().bfill().fillna(0)
        qualities = nodes["initial_quality"].reindex(heights.index)
        for position, end in zip(positions, ends, strict=True):
            made[str(dc_id), position] = end
            between = {"elevation": heights, "initial_quality": qualities}
            junctions.append({"dc_id": end} | {k: np.interp(position, [0, 1], v) for k, v in between.items()})
        lengths = np.diff([0, *positions, 1]) * pipe["length"]
        pipes.loc[row, ["node2", "length"]] = [ends[0], lengths[0]]
        for start, end, length in zip(ends, [*ends[1:], pipe["node2"]], lengths[1:], strict=True):
            own = {"dc_id": start, "node1": start, "node2": end, "length": length, "minor_loss": 0.0, "status": "OPEN"}
            pieces.append(pipe | own)
    network.junctions = _extended(network.junctions, junctions, "junctions")
    network.pipes = _extended(pipes, pieces, "pipes")
    return as_given(network), made


def with_hydrant_draws(network: Network, tests: pd.DataFrame) -> tuple[Network, list[str]]:
    """For each test, with its `node` and `hours`, a junction whose demand is drawn in that pattern period alone.

    It is a junction of its own so that a factor on the customers' demand leaves it alone. Its demand is 0 until a case
    sets it. Tanks and pumps thus stand as they would have when the hydrant was opened.
    """
    network, units, times = copy.copy(network), units_of(network), network.times
    names = _free_names(network)
    outlets = [next(names) for _ in range(len(tests))]
    step = times.pattern_step or _HOUR
    periods = ((tests["hours"].to_numpy() + times.pattern_start / _HOUR) / (step / _HOUR) + 1e-6).astype(int)
    pulses = np.arange(periods.max() + 2) == periods[:, None]
    patterns = pd.DataFrame({"dc_id": np.repeat(outlets, pulses.shape[1]), "multiplier": pulses.ravel().astype(float)})
    network.patterns = pd.concat([network.patterns, patterns], ignore_index=True)
    # Far below ground, a pressure-driven model still gives the whole flow that was measured.
    deep = network.nodes()["elevation"].min() - 1000
    junctions = [{"dc_id": name, "elevation": deep, "pattern": name} for name in outlets]
    stub = {
        "length": 0.1,
        "diameter": units.factor(Quantity.DIAMETER),
        "roughness": network.pipes["roughness"].median(),
    }
    stubs = [
        stub | {"dc_id": name, "node1": node, "node2": name} for name, node in zip(outlets, tests["node"], strict=True)
    ]
    network.junctions = _extended(network.junctions, junctions, "junctions")
    network.pipes = _extended(network.pipes, stubs, "pipes")
    network.times = replace(times, report_start=timedelta(0), report_step=step, duration=tests["hours"].max() * _HOUR)
    return as_given(network), outlets


def _extended(frame: gpd.GeoDataFrame, rows: list[dict[str, Any]], layer: str) -> Any:
    return with_rows(frame, pd.DataFrame(rows).drop(columns="geometry", errors="ignore"), layer)


def _free_names(network: Network) -> Iterator[str]:
    taken = {*network.nodes()["dc_id"], *network.links()["dc_id"], *network.patterns["dc_id"]}
    return (name for number in count(1) if (name := f"~site{number}") not in taken)
