"""A working copy of the model, with a node wherever a logger or a hydrant lies along a pipe."""

import copy
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import timedelta
from itertools import count, islice
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.model.conform import with_rows
from epagis.model.cutting import SHARED_BY_LENGTH, Spans
from epagis.model.network import Network, as_given, units_of
from epagis.model.pipe_points import PipePoints
from epagis.model.places import Places
from epagis.model.rows import rows_of
from epagis.model.units import Quantity
from epagis.studies.field_data.sites import Place

_HOUR = timedelta(hours=1)


def with_nodes_at(network: Network, places: Iterable[Place]) -> tuple[Network, dict[tuple[str, float], str]]:
    """The network with its pipes cut at the places, and the new node of each (pipe, position).

    The piece that shuts when a pipe is closed keeps the pipe's ID, so that its controls act where they did.
    """
    cuts = sorted({(str(place.dc_id), place.position) for place in places if not np.isnan(place.position)})
    working = copy.copy(network)
    working.other_layers = {}
    if not cuts:
        return as_given(working), {}
    pipes = network.pipes.reset_index(drop=True)
    rows, positions = rows_of([pipe for pipe, _ in cuts], pipes["dc_id"]), np.array([at for _, at in cuts])
    points = PipePoints.at(network, Places(rows, positions, np.zeros(len(rows))), units_of(network))
    names = np.array(list(islice(_free_names(network), len(cuts))), object)
    first, second = network.nodes()["initial_quality"].to_numpy()[points.ends]
    junctions = {"dc_id": names, "elevation": points.ground, "initial_quality": first + positions * (second - first)}

    starts = np.diff(rows, prepend=-1) != 0  # the cuts of a pipe are together
    hosts, host = rows[starts], np.cumsum(starts) - 1
    spans, before = Spans.of(len(hosts), host, positions), host + np.arange(len(cuts))
    pieces = pd.DataFrame(pipes).iloc[hosts[spans.parent]].reset_index(drop=True)
    pieces.loc[before, "node2"] = pieces.loc[before + 1, "node1"] = names
    for name in pieces.columns.intersection(list(SHARED_BY_LENGTH)):
        pieces[name] *= spans.share
    shuts = points.closures.of_pipes(np.flatnonzero(starts)).keep_status(spans)
    pieces.loc[~shuts, "status"] = "OPEN"
    keepers = np.flatnonzero(shuts)[np.unique(spans.parent[shuts], return_index=True)[1]]
    added = pieces.drop(index=keepers).assign(dc_id=names)
    changed = pieces.columns.intersection(["node1", "node2", *SHARED_BY_LENGTH])
    pipes.loc[hosts, changed] = pieces.loc[keepers, changed].set_axis(hosts)
    working.junctions = _extended(network.junctions, junctions, "junctions")
    working.pipes = _extended(pipes, added, "pipes")
    return as_given(working), dict(zip(cuts, names, strict=True))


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


def _extended(frame: gpd.GeoDataFrame, rows: Any, layer: str) -> Any:
    return with_rows(frame, pd.DataFrame(rows).drop(columns="geometry", errors="ignore"), layer)


def _free_names(network: Network) -> Iterator[str]:
    taken = {*network.nodes()["dc_id"], *network.links()["dc_id"], *network.patterns["dc_id"]}
    return (name for number in count(1) if (name := f"~site{number}") not in taken)
