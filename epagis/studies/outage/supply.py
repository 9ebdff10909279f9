"""Who is supplied from where: the network as parts that valves can shut off, with the customers in each."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from epagis.topology.graph import label_parts
from epagis.topology.segments import Segments
from epagis_solver.cases.reach import Ways, directions, flood_each, sources_of, supplied, ways_between
from epagis_solver.codes import Status
from epagis_solver.compiling import Array
from epagis_solver.model import Model


class Numbers(NamedTuple):
    """The engine's number of each node and link that `Segments` knows."""

    node: Array
    link: Array


class Losses(NamedTuple):
    """Masks by case and part."""

    cut_off: Array
    inside: Array  # those of them that lie in a shut segment


@dataclass(frozen=True)
class Supply:
    """A *part* is a set of nodes and stretches of one segment among which water passes freely."""

    ways: Ways
    from_reservoirs: Ways
    of_node: Array
    of_stretch: Array
    has_water: Array
    has_reservoir: Array

    def losses(self, shut: Array) -> Losses:
        """Each row of `shut` holds two segments, or one and -1."""
        cut_off = self.has_water & ~_reached(self.ways, shut)
        segment = self.ways.segment
        return Losses(cut_off, cut_off & ((segment == shut[:, :1]) | (segment == shut[:, 1:])))

    def left_on_storage(self, shut: Array, losses: Losses) -> Array:
        """The parts that keep their water, but now have it only from tanks."""
        if len(self.ways.sources) == len(self.from_reservoirs.sources):
            return np.zeros_like(losses.cut_off)
        return np.asarray(self.has_reservoir & ~_reached(self.from_reservoirs, shut) & ~losses.cut_off)


def _reached(ways: Ways, shut: Array) -> Array:
    reached = np.empty((len(shut), len(ways.segment)), bool)
    flood_each(ways, np.ascontiguousarray(shut, np.int64), reached, np.empty(len(ways.segment), np.int64))
    return reached


def totals(mask: Array, amounts: Array) -> Array:
    """By case and column, the sums of the masked parts' `amounts`. Few are masked, so a sparse product is quick."""
    return np.asarray(csr_array(mask) @ amounts)


def supply_of(model: Model, segments: Segments, numbers: Numbers) -> Supply:
    node_count, stretches = len(model.elevation), segments.stretches
    place, link = node_count + np.arange(len(stretches.link)), numbers.link[stretches.link]
    forwards, backwards = (mask[link] for mask in directions(model))
    is_first, is_last = (np.diff(stretches.link, **{side: -1}) != 0 for side in ("prepend", "append"))
    # Water enters a closed pipe from both ends, as far as its closed valve. It does not come out again.
    is_closed = ~forwards & (link < model.pipe_count) & (model.initial_statuses()[link] == Status.CLOSED)
    before = stretches.before_valve[~segments.valves["closed"].to_numpy(bool)]
    joints = (
        (model.start[link], place, is_first, forwards | is_closed, backwards),
        (place, model.end[link], is_last, forwards, backwards | is_closed),
        (place, place + 1, np.isin(place - node_count, before), forwards | is_closed, backwards | is_closed),
    )
    first, second, ahead, back = (np.concatenate([joint[k][joint[2]] for joint in joints]) for k in (0, 1, 3, 4))

    segment = np.append(np.empty(node_count, np.int64), stretches.segment)
    segment[numbers.node] = segments.of_node
    is_free = ahead & back & (segment[first] == segment[second])
    part = label_parts(len(segment), np.column_stack([first, second])[is_free])
    of_part = np.empty(part.max(initial=-1) + 1, np.int64)
    of_part[part] = segment
    starts = part[np.append(first[ahead & ~is_free], second[back & ~is_free])]
    ends = part[np.append(second[ahead & ~is_free], first[back & ~is_free])]
    ways = ways_between(starts, ends, np.unique(part[sources_of(model)]), of_part)
    reservoirs = np.unique(part[model.tanks["node"][model.tanks["area"] == 0]]).astype(np.int64)
    from_reservoirs = ways._replace(sources=reservoirs)
    return Supply(
        ways, from_reservoirs, part[:node_count], part[node_count:], supplied(ways), supplied(from_reservoirs)
    )
