"""Follow each pipe and junction through all the steps of a reduction, to where it ends up."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from epagis.model.arrays import Array
from epagis.studies.simplification.reduction import NONE, Fate, Reduction


@dataclass(frozen=True)
class NodeFates:
    """By node. One that went hangs on one or two that stay, and `first` takes `share` of its demand."""

    fate: Array
    first: Array
    second: Array
    share: Array


@dataclass(frozen=True)
class PipeFates:
    """By pipe. Those that are kept or in series draw their edge."""

    fate: Array
    edge: Array  # the one that it ends up in
    is_reversed: Array
    order: Array  # among the pipes that draw the edge
    length_before: Array
    flow_share: Array


def node_fates(reduction: Reduction, count: int) -> NodeFates:
    first, second, share, fate = list(range(count)), list(range(count)), [1.0] * count, [Fate.KEPT] * count
    for node, how, one, two, part in reversed(reduction.removals):
        if one == two:  # trimmed, so it goes wherever its feeder went
            first[node], second[node], share[node], fate[node] = first[one], second[one], share[one], how
            continue
        takers = (first[one], second[one], first[two], second[two])
        shares = (part * share[one], part * (1 - share[one]), (1 - part) * share[two], (1 - part) * (1 - share[two]))
        first[node], second[node], fate[node] = min(takers), max(takers), how
        if first[node] != second[node]:
            share[node] = sum(each for taker, each in zip(takers, shares, strict=True) if taker == first[node])
    nodes = NodeFates(np.array(fate, np.int8), np.array(first), np.array(second), np.array(share).clip(0, 1))
    nodes.fate[(nodes.fate == Fate.SERIES) & (nodes.first == nodes.second)] = Fate.TRIMMED
    return nodes


def pipe_fates(reduction: Reduction, count: int) -> PipeFates:
    edges = reduction.edges
    root, fate = list(range(len(edges))), [edge.fate for edge in edges]
    is_reversed, order, before = [False] * len(edges), [0] * len(edges), [0.0] * len(edges)
    flow_share = [1.0] * len(edges)
    for number in reversed(range(len(edges))):  # an edge comes after those that it was made of
        edge = edges[number]
        if (up := edge.parent) == NONE:
            continue
        root[number], fate[number], is_reversed[number] = root[up], max(edge.fate, fate[up]), edge.is_reversed
        pieces, length = edge.pieces_before, edge.length_before
        if is_reversed[up]:
            is_reversed[number] = not edge.is_reversed
            pieces, length = edges[up].pieces - pieces - edge.pieces, edges[up].length - length - edge.length
        order[number], before[number] = order[up] + pieces, before[up] + length
        flow_share[number] = flow_share[up] * edge.flow_share
    return PipeFates(
        fate=np.array(fate[:count], int),
        edge=np.array(root[:count], int),
        is_reversed=np.array(is_reversed[:count], bool),
        order=np.array(order[:count], int),
        length_before=np.array(before[:count]),
        flow_share=np.array(flow_share[:count]),
    )


def lead_pipes(pipes: PipeFates, length: Array, is_gate: Array) -> Array:
    """For each pipe, the one that gives the merged pipe its ID and its columns: its gate, or else its longest piece."""
    drawn = np.flatnonzero(pipes.fate <= Fate.SERIES)
    leads = pd.Series(np.where(is_gate, np.inf, length)[drawn], drawn).groupby(pipes.edge[drawn]).idxmax()
    return np.asarray(leads.reindex(pipes.edge, fill_value=NONE).to_numpy(np.int64))
