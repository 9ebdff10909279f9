"""A copy of the model with a node at each point on a pipe. A run gives water quality only at nodes."""

import copy

import numpy as np
import pandas as pd

from epagis.model.conform import with_rows
from epagis.model.cutting import SHARED_BY_LENGTH, Spans
from epagis.model.network import Network, as_given
from epagis.model.pipe_points import PipePoints


def with_nodes_at(network: Network, points: PipePoints, names: np.ndarray) -> Network:
    """The points are in order of pipe and position. The piece that shuts keeps its pipe's ID, for the controls."""
    working, pipes = copy.copy(network), network.pipes.reset_index(drop=True)
    working.other_layers, rows, positions = {}, points.pipe, points.position
    first, second = network.nodes()["initial_quality"].to_numpy()[points.ends]
    junctions = {"dc_id": names, "elevation": points.ground, "initial_quality": first + positions * (second - first)}

    starts = np.diff(rows, prepend=-1) != 0  # the cuts of a pipe are together
    hosts, host = rows[starts], np.cumsum(starts) - 1
    spans, before = Spans.of(len(hosts), host, positions), host + np.arange(len(rows))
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
    working.junctions = with_rows(network.junctions, pd.DataFrame(junctions), "junctions")
    working.pipes = with_rows(pipes, added.drop(columns="geometry"), "pipes")
    return as_given(working)
