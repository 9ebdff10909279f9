"""The pressure at customers and high points, where they stand, while a segment is shut."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from epagis.model.arrays import Array
from epagis.model.pipe_points import PipePoints
from epagis.model.units import Quantity
from epagis.simulation.base_case import BaseCase
from epagis.studies.outage.supply import BaseRows, Supply
from epagis.topology.segments import Segments


@dataclass(frozen=True)
class StandingPoints:
    """Points whose `ends` are rows of `nodes`, which are nodes of the base case."""

    points: PipePoints
    nodes: Array
    elevation: Array  # of the nodes
    is_closed: Array  # by pipe, with no segment shut
    stretch: Array
    part: Array  # of the supply; -1 for a point that is on no pipe
    first_shut: csr_array  # by segment and point: 1 + the first stretch of the point's pipe that the segment holds

    @classmethod
    def of(cls, points: PipePoints, base: BaseCase, supply: Supply, segments: Segments, numbers: BaseRows) -> Self:
        stretches, stretch = segments.stretches, segments.stretches.at(points.pipe, points.position)
        nodes, ends = np.unique(numbers.node[points.ends], return_inverse=True)
        ends, link_count = np.where(points.is_placed, ends.reshape(2, -1), -1), len(numbers.link)
        first = np.unique(stretches.segment.astype(np.int64) * link_count + stretches.link, return_index=True)[1]
        of_link = csr_array(
            (first + 1, (stretches.segment[first], stretches.link[first])), (len(segments) + 1, link_count)
        )
        on_pipe = np.flatnonzero(points.pipe >= 0)
        hosts = csr_array((np.ones(len(on_pipe), int), (points.pipe[on_pipe], on_pipe)), (link_count, len(points)))
        is_closed = base.ids["links"][numbers.link].isin(base.closed_links)
        part = supply.parts_of(np.where(points.pipe < 0, points.ends[0], -1), stretch)
        return cls(replace(points, ends=ends), nodes, base.elevation[nodes], is_closed, stretch, part, of_link @ hosts)

    def pressures(self, at_nodes: Array, segments: Array, is_dry: Array) -> Array:
        """By case and point, from the pressures by case at `nodes`. `is_dry` is by case and part, and gives NaN."""
        points = self.points
        per_length = points.units.factor(Quantity.PRESSURE) / points.units.factor(Quantity.LENGTH)
        node_heads = at_nodes / per_length + self.elevation
        heads, shut = points.heads(node_heads, self.is_closed), self.first_shut[segments].tocoo()
        case, point = shut.row, shut.col  # on a pipe that is shut, a point has the head of the end on its own side
        heads[case, point] = node_heads[case, points.ends[(self.stretch[point] >= shut.data) * 1, point]]
        return np.where(is_dry[:, self.part], np.nan, (heads - points.elevation) * per_length)
