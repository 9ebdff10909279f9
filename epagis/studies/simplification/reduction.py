"""Trim branches and merge pipes in series and in parallel, until nothing more can go. It knows numbers only.

A pipe loses `friction · flow^exponent + minor · flow²`. Each merge makes a new *edge* of two earlier ones, which
start as the pipes. Every step removes a junction or an edge and looks only at its neighbours, so the time is linear.

A junction between two edges gives its demand to their far ends, in the shares that keep the head loss at the time of
the peak. If little flows then, the greater share goes through the lesser resistance, which for water that passes
through keeps the loss to first order, in either direction.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from epagis.model.arrays import Array

NONE = -1
_MOST_CORRECTION = 10.0  # of a resistance
# A looped part that hangs on one junction is a branch too, unless it is so large that it is the network itself.
_MOST_IN_A_LOOPED_BRANCH, _MOST_SHARE_OF_JUNCTIONS = 30, 0.1


class Fate(IntEnum):
    KEPT = 0
    SERIES = 1
    PARALLEL = 2
    TRIMMED = 3


@dataclass(frozen=True)
class Graph:
    """In feet and cfs."""

    start: Array  # these are by pipe
    end: Array
    length: Array
    friction: Array
    minor: Array
    flow: Array  # a typical size, above 0
    peak_flow: Array  # from start to end, at the time of the highest demand
    is_one_way: Array
    may_merge: Array
    leaks: Array  # a pipe that leaks is not trimmed
    is_gate: Array  # closed, or a check valve: it merges only in series, and no demand is moved across it
    exponent: float
    may_go: Array  # these are by node; one that has a link which may not merge must stay
    takes_demand: Array
    demand: Array  # at its peak


@dataclass(slots=True)
class Edge:
    start: int
    end: int
    length: float
    friction: float
    minor: float
    flow: float
    peak_flow: float
    is_one_way: bool
    leaks: bool
    is_gate: bool = False
    error: float = 0.0  # an estimate of how wrong the heads along it are
    pieces: int = 1  # the pipes that draw it
    # What became of it: the edge that it joined, how, and where it lies in that one.
    parent: int = NONE
    fate: Fate = Fate.KEPT
    is_reversed: bool = False
    pieces_before: int = 0
    length_before: float = 0.0
    flow_share: float = 1.0


class Removal(NamedTuple):
    """`share` of the node's demand goes to `first`, and the rest to `second`."""

    node: int
    fate: Fate
    first: int
    second: int
    share: float


class Reduction:
    """Edge k is pipe k, for as many as there are pipes. No step takes an error in head above `tolerance`."""

    def __init__(self, graph: Graph, tolerance: float = math.inf) -> None:
        columns = (getattr(graph, field.name).tolist() for field in fields(Edge) if hasattr(graph, field.name))
        self.edges = list(map(Edge, *columns))
        self.removals: list[Removal] = []
        self._exponent, self._tolerance = graph.exponent, tolerance
        self._may_go, self._takes_demand = graph.may_go.tolist(), graph.takes_demand.tolist()
        self._demand = graph.demand.tolist()
        self._hidden = [0.0] * len(self._demand)  # the head that is lost in the branches trimmed to each node
        self._around: list[dict[int, int]] = [{} for _ in self._demand]  # the edge to each neighbour
        for pipe in np.flatnonzero(graph.may_merge).tolist():
            self._connect(pipe)
        # Dead ends go first: trimming is exact, and a chain that leads only to one needs no merging.
        self._waiting = deque(node for node, around in enumerate(self._around) if len(around) == 2)
        self._waiting.extendleft(node for node, around in enumerate(self._around) if len(around) == 1)
        self._reduce()
        self._trim_looped_branches()
        self._reduce()

    def _reduce(self) -> None:
        while self._waiting:
            if self._may_go[node := self._waiting.popleft()]:
                if len(around := self._around[node]) == 1:
                    self._trim(node, *around)
                elif len(around) == 2:
                    self._merge_series(node, *around)

    def _revisit(self, node: int) -> None:
        if len(self._around[node]) == 1:
            self._waiting.appendleft(node)
        elif len(self._around[node]) == 2:
            self._waiting.append(node)

    def _connect(self, number: int) -> None:
        edge = self.edges[number]
        if (twin := self._around[edge.start].get(edge.end)) is not None:
            if edge.is_gate or self.edges[twin].is_gate:
                self._may_go[edge.start] = self._may_go[edge.end] = False
                return
            number = self._merge_parallel(twin, number)
        self._around[edge.start][edge.end] = self._around[edge.end][edge.start] = number

    def _remove(self, removal: Removal) -> None:
        node, _, first, second, share = removal
        for neighbour in self._around[node]:
            del self._around[neighbour][node]
        self._around[node].clear()
        self._demand[first] += share * self._demand[node]
        self._demand[second] += (1 - share) * self._demand[node]
        self.removals.append(removal)

    def _trim(self, node: int, feeder: int) -> None:
        edge = self.edges[self._around[node][feeder]]
        hidden = self._hidden[node] + self._resistance(edge) * self._demand[node] ** self._exponent + edge.error
        if self._takes_demand[feeder] and not (edge.leaks or edge.is_gate) and hidden <= self._tolerance:
            self._hidden[feeder] = max(self._hidden[feeder], hidden)
            edge.fate = Fate.TRIMMED
            self._remove(Removal(node, Fate.TRIMMED, feeder, feeder, 1.0))
            self._revisit(feeder)

    def _trim_looped_branches(self) -> None:
        """Search depth first from the nodes that stay. A subtree that reaches no higher than its root hangs on it."""
        around, order, lowest, is_held = self._around, dict[int, int](), dict[int, int](), dict[int, bool]()
        most = min(_MOST_IN_A_LOOPED_BRANCH, _MOST_SHARE_OF_JUNCTIONS * (len(around) - len(self.removals)))
        visited, branches = list[int](), list[tuple[int, list[int]]]()

        def visit(node: int) -> tuple[int, Iterator[int]]:
            order[node] = lowest[node] = len(visited)
            visited.append(node)
            edges = (self.edges[number] for number in around[node].values())
            is_held[node] = not self._may_go[node] or any(edge.leaks or edge.is_gate for edge in edges)
            return node, iter(around[node])

        for root in (node for node, may_go in enumerate(self._may_go) if not may_go and node not in order):
            path = [visit(root)]
            while path:
                node, neighbours = path[-1]
                if (neighbour := next(neighbours, None)) is None:
                    path.pop()
                    feeder = path[-1][0] if path else node
                    hangs = lowest[node] >= order[feeder] and not is_held[node] and self._takes_demand[feeder]
                    if hangs and len(visited) - order[node] <= most:
                        branches.append((feeder, visited[order[node] :]))
                    lowest[feeder], is_held[feeder] = (
                        min(lowest[feeder], lowest[node]),
                        is_held[feeder] or is_held[node],
                    )
                elif neighbour in order:
                    lowest[node] = min(lowest[node], order[neighbour])
                else:
                    path.append(visit(neighbour))
        gone = set[int]()
        for feeder, nodes in branches:
            edges = [self.edges[number] for number in {each for node in nodes for each in around[node].values()}]
            hidden = sum(self._resistance(edge) * abs(edge.peak_flow) ** self._exponent + edge.error for edge in edges)
            if (hidden := hidden + max(self._hidden[node] for node in nodes)) > self._tolerance:
                continue
            self._hidden[feeder] = max(self._hidden[feeder], hidden)
            for node in (node for node in nodes if node not in gone):
                for number in around[node].values():
                    self.edges[number].fate = Fate.TRIMMED
                self._remove(Removal(node, Fate.TRIMMED, feeder, feeder, 1.0))
            gone.update(nodes)
            self._revisit(feeder)

    def _resistance(self, edge: Edge) -> float:
        """With its minor loss as friction, which is right at its typical flow."""
        return float(edge.friction + edge.minor * edge.flow ** (2 - self._exponent))

    def _merge_series(self, node: int, first: int, second: int) -> None:
        one, two = self.edges[self._around[node][first]], self.edges[self._around[node][second]]
        if (one.is_gate and one.start == node) or (two.is_gate and two.end == node):  # a check valve keeps its way
            first, second, one, two = second, first, two, one
        is_gate, twin = one.is_gate or two.is_gate, self._around[first].get(second)
        if (one.is_gate and two.is_gate) or (twin is not None and (is_gate or self.edges[twin].is_gate)):
            return
        takes = self._takes_demand[first] and not one.is_gate, self._takes_demand[second] and not two.is_gate
        if self._demand[node] and not any(takes):
            return
        edge, share = self._in_series(node, one, two, takes)
        if edge.error > self._tolerance:
            return
        one.parent = two.parent = len(self.edges)
        one.fate = two.fate = Fate.SERIES
        one.is_reversed, two.is_reversed = one.start == node, two.end == node
        two.pieces_before, two.length_before = one.pieces, one.length
        self.edges.append(edge)
        self._remove(Removal(node, Fate.SERIES, first, second, share))
        self._connect(one.parent)
        self._revisit(first)
        self._revisit(second)

    def _in_series(self, node: int, one: Edge, two: Edge, takes: tuple[bool, bool]) -> tuple[Edge, float]:
        """The edge through `one` and then `two`, and the share of the node's demand that goes to its start."""
        near, far, demand, power = self._resistance(one), self._resistance(two), self._demand[node], self._exponent
        inflow = one.peak_flow if one.end == node else -one.peak_flow
        outflow = two.peak_flow if two.start == node else -two.peak_flow
        loss = near * math.copysign(abs(inflow) ** power, inflow) + far * math.copysign(abs(outflow) ** power, outflow)
        fitting = math.copysign((abs(loss) / (near + far)) ** (1 / power), loss)  # the flow that has that loss
        share, error, correction = far / (near + far), near * far / (near + far) * demand**power, 1.0
        is_one_way = one.is_one_way and two.is_one_way
        if takes[0] != takes[1]:
            # All the demand goes to one end, so the resistance must make up for it, if the water runs only one way.
            share, crossed, flow = (1.0, one, outflow) if takes[0] else (0.0, two, inflow)
            error = self._resistance(crossed) * ((crossed.flow + demand) ** power - crossed.flow**power)
            if demand and is_one_way and fitting * flow > 0:
                correction = min(max((fitting / flow) ** power, 1 / _MOST_CORRECTION), _MOST_CORRECTION)
        elif demand and inflow > outflow:
            trust = min(1.0, (inflow**2 + outflow**2) / (one.flow**2 + two.flow**2))
            share += trust * (min(max((inflow - fitting) / (inflow - outflow), 0.0), 1.0) - share)
        # The junction's head is then read off the shares, and a customer's off its place along the line.
        lost, along = near / (near + far), one.length / (one.length + two.length)
        astray = 0.0 if one.is_gate or two.is_gate else max(abs(1 - share - lost), abs(along - lost))
        error += astray * (near * one.flow**power + far * two.flow**power) + self._hidden[node]
        edge = Edge(
            start=one.start + one.end - node,
            end=two.start + two.end - node,
            length=one.length + two.length,
            friction=correction * (one.friction + two.friction),
            minor=correction * (one.minor + two.minor),
            flow=(1 - share) * one.flow + share * two.flow,
            peak_flow=(1 - share) * inflow + share * outflow,
            is_one_way=is_one_way,
            leaks=one.leaks or two.leaks,
            is_gate=one.is_gate or two.is_gate,
            error=error + one.error + two.error,
            pieces=one.pieces + two.pieces,
        )
        return edge, share

    def _merge_parallel(self, one: int, two: int) -> int:
        """The new edge is drawn as the one that carries more."""
        main, side = sorted((self.edges[one], self.edges[two]), key=self._resistance)
        power, is_reversed = self._exponent, side.start != main.start
        friction = (self._resistance(main) ** (-1 / power) + self._resistance(side) ** (-1 / power)) ** -power
        edge = replace(
            main,
            friction=friction,
            minor=0.0,
            flow=main.flow + side.flow,
            peak_flow=main.peak_flow + (-side.peak_flow if is_reversed else side.peak_flow),
            leaks=main.leaks or side.leaks,
            error=max(main.error, side.error),
        )
        main.fate, side.fate, side.is_reversed = Fate.SERIES, Fate.PARALLEL, is_reversed
        for each in (main, side):
            each.parent, each.flow_share = len(self.edges), (friction / self._resistance(each)) ** (1 / power)
        self.edges.append(edge)
        return main.parent
