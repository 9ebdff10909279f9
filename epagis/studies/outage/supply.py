"""Who is supplied from where: the network as parts that valves can shut off, with the customers in each."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from epagis.model.arrays import Array
from epagis.model.parts import label_parts
from epagis.simulation.base_case import BaseCase
from epagis.simulation.reach import Ways, batches, lost_without, supplied, ways_between
from epagis.topology.segments import Segments


class BaseRows(NamedTuple):
    """The base case's row of each node and link that `Segments` knows."""

    node: Array
    link: Array


@dataclass(frozen=True)
class Supply:
    """A *part* is a set of nodes and stretches of one segment among which water passes freely."""

    ways: Ways
    from_reservoirs: Ways
    from_any_inlet: Ways  # also from an inflow or an empty tank, and through a pump that a control may start
    of_node: Array
    of_stretch: Array
    has_water: Array

    def cut_off(self, shut: Array) -> csr_array:
        """A mask by case and part. Each row of `shut` holds two segments, or one and -1."""
        return lost_without(self.ways, shut)

    def batches(self, shut: Array) -> Iterator[slice]:
        """Rows of `shut` whose masks fit in memory together."""
        return batches(shut, self.ways, self.from_reservoirs, self.from_any_inlet)

    def inside(self, shut: Array, cut_off: csr_array) -> csr_array:
        """Those of the parts that are cut off that lie in a shut segment."""
        case = np.arange(len(shut)).repeat(np.diff(cut_off.indptr))
        is_inside = (self.ways.segment[cut_off.indices, None] == shut[case]).any(axis=1)
        return csr_array((is_inside, cut_off.indices, cut_off.indptr), cut_off.shape)

    def is_dry(self, shut: Array) -> Array:
        """By case and part: those that are cut off, and those that never have water."""
        return np.asarray(self.cut_off(shut).toarray() | ~self.has_water)

    def parts_of(self, node: Array, stretch: Array) -> Array:
        """Of points that are each at a node, on a stretch, or nowhere. The other numbers are -1."""
        return np.where(node >= 0, self.of_node[node], np.where(stretch >= 0, self.of_stretch[stretch], -1))

    def left_on_storage(self, shut: Array, cut_off: csr_array) -> csr_array:
        """The parts that keep their water, but now have it only from tanks."""
        lost = lost_without(self.from_reservoirs, shut)
        lost.data &= self.has_water[lost.indices]
        return lost > cut_off


def supply_of(base: BaseCase, running: BaseCase, segments: Segments, numbers: BaseRows) -> Supply:
    """`running` is the model with all its controls. A pump that they will start is a way from the reservoirs."""
    node_count = base.node_count
    segment = np.append(np.empty(node_count, np.int64), segments.stretches.segment)
    segment[numbers.node] = segments.of_node
    first, second, ahead, back = joints = _joints(base, segments, numbers)
    is_free = ahead & back & (segment[first] == segment[second])
    part = label_parts(len(segment), np.column_stack([first, second])[is_free])
    of_part = np.empty(part.max(initial=-1) + 1, np.int64)
    of_part[part] = segment

    def ways_from(sources: Array, first: Array, second: Array, ahead: Array, back: Array) -> Ways:
        starts, ends = part[np.append(first[ahead], second[back])], part[np.append(second[ahead], first[back])]
        return ways_between(starts[starts != ends], ends[starts != ends], np.unique(part[sources]), of_part)

    ways = ways_from(base.sources, *joints)
    later = _joints(running, segments, numbers)
    inlets = np.append(np.flatnonzero(running.demands() < 0), np.arange(base.junction_count, node_count))
    from_reservoirs, from_any_inlet = ways_from(base.reservoirs, *later), ways_from(inlets, *later)
    parts = part[:node_count], part[node_count:]
    return Supply(ways, from_reservoirs, from_any_inlet, *parts, supplied(ways))


def _joints(base: BaseCase, segments: Segments, numbers: BaseRows) -> list[Array]:
    """Where places (the nodes, then the stretches) meet: the two places, and whether water can pass each way."""
    node_count, stretches = base.node_count, segments.stretches
    place, link = node_count + np.arange(len(stretches.link)), numbers.link[stretches.link]
    forwards, backwards = (mask[link] for mask in base.directions())
    is_first, is_last = (np.diff(stretches.link, **{side: -1}) != 0 for side in ("prepend", "append"))
    # Water enters a closed pipe from both ends, as far as its closed valve. It does not come out again.
    is_closed = ~forwards & (link < base.pipe_count)
    before_open_valve = stretches.before_valve[~segments.valves["closed"].to_numpy(bool)]
    kinds = (
        (is_first, (base.start[link], place, forwards | is_closed, backwards)),
        (is_last, (place, base.end[link], forwards, backwards | is_closed)),
        (before_open_valve, (place, place + 1, forwards | is_closed, backwards | is_closed)),
    )
    return [np.concatenate([columns[k][chosen] for chosen, columns in kinds]) for k in range(4)]
