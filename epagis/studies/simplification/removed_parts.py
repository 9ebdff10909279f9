"""The flows and heads inside what was merged or trimmed.

Each merged pipe with what hangs on it, and each trimmed branch, is solved alone. Its removed junctions draw their own
demands, and the merged pipe's flow fixes what passes through. So a main that is fed from both ends has flows both ways.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from epagis.errors import DataError, some_of
from epagis.model.arrays import Array
from epagis.model.network import Network
from epagis.model.options import Options
from epagis.model.places import end_rows
from epagis.simulation.run import simulate
from epagis.studies.simplification.change import Takers

REMEDY = "Give the model that was simplified, or simplify this one again."


class Moment(NamedTuple):
    """The results of the simplified model at one time, in the order of its nodes and links."""

    head: Array
    demand: Array
    flow: Array
    is_shut: Array


def solve_removed(
    full: Network, small: Network, takers: Takers, parts: list[Array], link: Array, is_gone: Array, moment: Moment
) -> tuple[Array, Array, Array]:
    """The flow of each pipe that has gone, the head of every node, and by merged pipe the head that its pieces miss.

    `link` is the merged pipe of each pipe, and `parts` the demands that the first and the second takers drew.
    """
    count, pipes, merged = len(takers.first), np.flatnonzero(is_gone), np.unique(link[is_gone & (link >= 0)])
    flow, head, misfit = np.zeros(len(link)), takers.heads(moment.head).astype(float), np.zeros(len(small.pipes))
    if not len(pipes):
        return flow, head, misfit
    # Each merged pipe gets its own copies of its two end nodes, numbered after the nodes.
    ends, tips = end_rows(full, pipes), end_rows(small, np.arange(len(small.pipes)))
    of_merged, at_tip = (link[pipes] >= 0) & ~takers.is_gone[ends], takers.first[ends][:, None] == tips[:, link[pipes]]
    if (astray := (of_merged & ~at_tip.any(axis=1)).any(axis=0)).any():
        moved = small.pipes["dc_id"].iloc[np.unique(link[pipes[astray]])]
        raise DataError(f"The merged pipes {some_of(moved)} have other ends now. {REMEDY}")
    ends = np.where(of_merged, count + 2 * link[pipes] + at_tip[:, 1], ends)
    node = np.append(takers.first, tips.T.ravel())  # in the simplified model
    is_free = np.append(takers.is_gone, np.tile([False, True], len(small.pipes)))
    part = connected_components(coo_array((np.ones(len(pipes)), tuple(ends)), (len(node),) * 2), directed=False)[1]
    used, inlet, outlet = np.unique(ends), np.zeros(len(node), int), np.full(len(node), -1)
    inlet[part[used[~is_free[used]]]], outlet[part[far := count + 2 * merged + 1]] = (
        node[used[~is_free[used]]],
        tips[1, merged],
    )
    to_outlet = [outlet[part[:count]] == taker for taker in (takers.first, takers.second)]
    demand = np.append(sum(parts), np.zeros(2 * len(small.pipes)))
    drawn_there = np.bincount(part[:count], parts[0] * to_outlet[0] + parts[1] * to_outlet[1], len(node))
    demand[far] = np.nan_to_num(moment.flow[merged]) - drawn_there[part[far]]

    flow[pipes], heads = _solve_apart(full, pipes, ends, is_free, demand)
    heads += moment.head[inlet[part]]
    missed = np.zeros(len(node))
    missed[part[far]] = moment.head[tips[1, merged]] - heads[far]
    toward = takers.share * to_outlet[0] + (1 - takers.share) * to_outlet[1]
    heads = heads[:count] + np.where(toward > 0, toward * missed[part[:count]], 0)
    misfit[merged] = np.where(moment.is_shut[merged], 0, np.nan_to_num(missed[part[far]]))
    return flow, np.where(takers.is_gone & np.isfinite(heads), heads, head), misfit


def _solve_apart(full: Network, pipes: Array, ends: Array, is_free: Array, demand: Array) -> tuple[Array, Array]:
    """The flows of some pipes, and the heads at their `ends`, counted from each part's one end that is not free."""
    free, names = np.unique(ends[is_free[ends]]), np.where(is_free[ends], ends, -1).astype(str)
    sizes = pd.DataFrame(full.pipes)[["length", "diameter", "roughness", "minor_loss"]].iloc[pipes]
    given = full.options
    apart = Network(
        options=Options(units=given.units, headloss=given.headloss, viscosity=given.viscosity, accuracy=1e-5),
        reservoirs=pd.DataFrame({"dc_id": ["-1"], "head": 0.0}),
        junctions=pd.DataFrame({"dc_id": free.astype(str), "elevation": 0.0, "demand": demand[free]}),
        pipes=sizes.assign(dc_id=pipes.astype(str), node1=names[0], node2=names[1]),
    )
    solved, heads = simulate(apart), np.zeros(len(is_free))
    heads[free] = solved.nodes["head"].to_numpy()[0, :-1]
    return solved.links["flow"].to_numpy()[0], heads
