"""A small model that stands for a large one in some cases that lie close together.

It has the links that those cases disturb the most, and every pump, regulating valve and tank, with their own laws.
The *far* links follow their tangents, so they reduce to a few straight links between the nodes at its edge. After a
case is solved, the falls of head at the edge give those of all the far nodes, and an estimate of the error.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from epagis_solver.batch.block import Block, new_block
from epagis_solver.batch.plan import Plan, make_plan
from epagis_solver.batch.vectors import LANES, vectors
from epagis_solver.cases.far_field import Tangents, measure_links, measure_nodes, respond
from epagis_solver.cases.linear_network import LinearNetwork
from epagis_solver.codes import LinkKind, Status, Variable
from epagis_solver.hydraulics.system import Numbering, Watched
from epagis_solver.jit import Array
from epagis_solver.model import Model
from epagis_solver.parts import highest_connected
from epagis_solver.records import CLOSED_RESISTANCE, DEVICE, NO_SETTING, NONE, TANK, joined

# A straight link with less than this share of the conductance at both its ends is left out. The second is for a device
# or a node that may set a limit: it may lie far away, where weak links are all that tie it to the cases.
_WEAK, _WEAK_IF_WATCHED = 1e-2, 2e-4
_FAINT = 1e-12  # of a head of 1
_LARGEST_HOLE = 400  # nodes
_GROWTH = 2.5
_WIDER_GAIN = 4.0  # a wider neighbourhood has fewer cases to share its making, so it must save so much more


class Weights(NamedTuple):
    """Some nodes of the whole model, and what a fall of one foot counts for at each."""

    nodes: Array
    weight: Array


class FarField(NamedTuple):
    """By case. The last three have a row for each of the `Weights` that were asked for."""

    error: Array  # head times flow. Divided by a case's flow, it estimates the error of the head there
    flow_share: Array  # the greatest share of a link's spare flow
    head_error: Array  # in the difference of head between the case's two nodes
    greatest: Array
    node: Array  # where that is
    total: Array


def sizes(smallest: int, link_count: int, least_gain: float) -> Iterator[int]:
    """The counts of links in ever wider neighbourhoods, if the whole model has `least_gain` times the first."""
    size, gain = float(smallest), least_gain
    while size * gain <= link_count:
        yield int(size)
        size, gain = size * _GROWTH, least_gain * _WIDER_GAIN


def thinned(plan: Plan, is_kept: Array) -> Plan:
    """The plan with only some of its devices. The others stay as strands, which the lanes no longer switch."""
    number = np.cumsum(is_kept) - 1

    def kept(devices: Array) -> Array:
        return np.asarray(number[devices[is_kept[devices]]].astype(devices.dtype))

    def renumbered(rows: Array) -> Array:
        rows = rows.copy()
        rows["link"] = np.append(number, NONE)[rows["link"]]
        return rows

    others = ("outlets_at_held_nodes", "still_strands")
    watched = Watched(**{name: rows if name in others else kept(rows) for name, rows in plan.watched._asdict().items()})
    return plan._replace(
        devices=plan.devices[is_kept],
        watched=watched,
        pressure_valves=kept(plan.pressure_valves),
        pressure_controls=renumbered(plan.pressure_controls),
    )


class Neighbourhood:
    """`nodes` and `links` are its rows in the whole model, and `node_here` and `link_here` the reverse, or NONE.

    Its `model` has one more reservoir, and then the straight links as its last valves.
    """

    def __init__(self, linear: LinearNetwork, draws: csr_array, nodes: Array, watched: Array, size: int) -> None:
        """For cases with these `draws` by case and node. It has about `size` links, the `nodes` and those `watched`."""
        self._linear, whole = linear, linear.base.model
        is_near, part = self._choose(draws, np.append(nodes, watched), size)
        is_exact = is_near[whole.start] & is_near[whole.end]
        self.nodes, self.links = np.flatnonzero(is_near), np.flatnonzero(is_exact)
        self.node_here = np.where(is_near, np.cumsum(is_near) - 1, NONE)
        self.link_here = np.where(is_exact, np.cumsum(is_exact) - 1, NONE)
        self._far = np.flatnonzero(np.append(~is_exact, ~is_near[whole.outlets["node"]]))
        self._far_links = Tangents(*(each[self._far] for each in linear.links))
        is_held = np.zeros(len(is_near), bool)
        is_held[linear.row] = is_near
        self._factor, self._falls = linear.factor_with(is_held), vectors(len(is_near))

        crossing = np.flatnonzero(is_near[whole.start] != is_near[whole.end])
        leaves = is_near[whole.start[crossing]]
        ends = np.stack([whole.start[crossing], whole.end[crossing]])
        inner, outer = np.where(leaves, ends, ends[::-1])
        outflow = np.bincount(self.node_here[inner], linear.base.flow[crossing] * (2 * leaves - 1), len(self.nodes))
        at_junction = inner < whole.junction_count
        self.edge, of_edge = np.unique(inner[at_junction].astype(np.int64), return_inverse=True)
        outer, conductance = outer[at_junction], linear.links.conductance[crossing[at_junction]]
        self._beyond, of_beyond = np.unique(linear.row[outer], return_inverse=True)
        self._feeds = csr_array((conductance, (of_beyond, of_edge)), (len(self._beyond), len(self.edge)))
        is_device = linear.exact_links & ~linear.is_feed
        watched = np.concatenate([watched, whole.start[is_device], whole.end[is_device]])
        weak = np.where(np.isin(self.edge, watched), _WEAK_IF_WATCHED, _WEAK)
        self._straight = self._reduce(of_edge, outer, part[outer], conductance, weak)
        self.model = self._as_model(outflow)

    def _choose(self, draws: csr_array, nodes: Array, size: int) -> tuple[Array, Array]:
        """A mask of its nodes, and a label for each connected part of the others."""
        linear, whole = self._linear, self._linear.base.model
        score = linear.influence(draws)
        is_chosen = linear.exact_links | (score > np.partition(score, -size)[-size])
        is_near = np.arange(len(linear.row)) >= whole.junction_count
        for chosen in (whole.start[is_chosen], whole.end[is_chosen], draws.indices, nodes, linear.named_nodes):
            is_near[chosen] = True
        at_start, at_end = is_near[whole.start], is_near[whole.end]
        is_far = ~at_start & ~at_end
        part = highest_connected(len(is_near), whole.start[is_far], whole.end[is_far])
        # A small hole with many ways in would reduce to more links than it has.
        ways_in = np.bincount(part[np.where(at_start, whole.end, whole.start)[at_start != at_end]], minlength=len(part))
        count = np.bincount(part, minlength=len(part))
        is_near |= ((count < _LARGEST_HOLE) & (count < ways_in * (ways_in - 3) / 4))[part]
        return is_near, part

    def _reduce(
        self, of_edge: Array, outer: Array, part: Array, conductance: Array, weak: Array
    ) -> tuple[Array, Array, Array]:
        """The far links as straight ones: their two places in `edge`, and their conductance. The ground is last.

        `weak` is by node of the edge, and the others are by link that crosses it. A head of 1 at one such node, and 0
        at the others, gives that node's links. Far parts do not touch each other, so a lane serves one node of each.
        """
        count, falls, rows = len(self.edge), self._falls, self._linear.row[outer]
        pairs, pair = np.unique(part * (count + 1) + of_edge, return_inverse=True)
        first = np.searchsorted(pairs // (count + 1), part)
        width, turn = np.searchsorted(pairs // (count + 1), part, "right") - first, pair - first
        found = []
        for begin in range(0, width.max(initial=1) - 1, LANES):
            falls[:], now = 0, (turn >= begin) & (turn < begin + LANES)
            np.add.at(falls, (rows[now], turn[now] - begin), conductance[now])
            respond(self._factor, falls)
            link, lane = np.nonzero((begin + np.arange(LANES) < turn[:, None]) & (falls[rows] > _FAINT))
            other = pairs[first[link] + begin + lane] % (count + 1)
            found.append((other, of_edge[link], conductance[link] * falls[rows[link], lane]))
        start, end, far_conductance, *_ = self._far_links
        grounded = np.flatnonzero(np.maximum(start, end) >= len(self._factor.inverse))
        falls[:] = 0
        np.add.at(falls[:, 0], np.minimum(start, end)[grounded], far_conductance[grounded])
        respond(self._factor, falls)
        found.append((of_edge, np.full(len(rows), count), conductance * falls[rows, 0]))

        one, other, values = map(np.concatenate, zip(*found, strict=True))
        links = csr_array((values.astype(float), (one, other)), (count + 1, count + 1)).tocoo()
        total = np.bincount(links.row, links.data, count + 1) + np.bincount(links.col, links.data, count + 1)
        least = total * np.append(weak, 0.0)
        is_strong = links.data > np.minimum(least[links.row], least[links.col])
        return links.row[is_strong], links.col[is_strong], links.data[is_strong]

    def _as_model(self, outflow: Array) -> Model:
        """`outflow` is what each of its nodes passes to the far links in the base solution."""
        base, nodes, links, here = self._linear.base, self.nodes, self.links, np.append(self.node_here, NONE)
        whole, ground, link_here = base.model, len(nodes), np.append(self.link_here, NONE)
        junctions, pipes = nodes[nodes < whole.junction_count], links[links < whole.pipe_count]

        def renumbered(rows: Array) -> Array:
            rows = rows.copy()
            for name in {"node", "start", "end", "link"}.intersection(rows.dtype.names or ()):
                rows[name] = (link_here if name == "link" else here)[rows[name]]
            return rows

        outlets = whole.outlets.copy()
        outlets["flow"] = base.outlet_flow
        outlets = renumbered(outlets[self.node_here[outlets["node"]] != NONE])
        start, end = here[whole.start[links]], here[whole.end[links]]
        places, (one, other, conductance) = np.append(here[self.edge], ground), self._straight
        one, other = places[one], places[other]
        # A demand that depends on pressure must stay as it is, and every node needs some way to a fixed head.
        leader = highest_connected(ground + 1, np.append(start, one), np.append(end, other))[: len(junctions)]
        is_tied = leader == np.arange(len(junctions))
        is_tied[outlets["node"]] |= outflow[outlets["node"]] != 0
        tied = np.flatnonzero(is_tied)
        one, other = np.append(one, tied), np.append(other, np.full(len(tied), ground))
        flow = np.append(np.zeros(len(conductance)), outflow[tied])
        self._conductance = np.append(conductance, np.full(len(tied), 1 / CLOSED_RESISTANCE))
        head = np.append(base.head[nodes], 0.0)
        self._free_flow = flow - self._conductance * (head[one] - head[other])
        demand = whole.base_demand[junctions] + np.where(is_tied, 0.0, outflow[: len(junctions)])

        premises = renumbered(whole.premises)
        of_system = premises["variable"] == Variable.SYSTEM_DEMAND
        missing = whole.base_demand.clip(min=0).sum() - demand.clip(min=0).sum()
        premises["value"][of_system] -= missing * premises["unit"][of_system]
        reservoir, straight = np.zeros(1, TANK), np.zeros(len(one), DEVICE)
        reservoir["node"], reservoir["pattern"] = ground, NONE
        straight["kind"], straight["status"], straight["setting"] = LinkKind.GPV, Status.CLOSED, NO_SETTING
        return replace(
            whole,
            elevation=np.append(whole.elevation[nodes], 0.0),
            base_demand=demand,
            demand_pattern=whole.demand_pattern[junctions],
            tanks=joined(renumbered(whole.tanks), reservoir),
            outlets=outlets,
            start=np.append(start, one).astype(whole.start.dtype),
            end=np.append(end, other).astype(whole.end.dtype),
            initial_flow=np.append(base.flow[links], flow),
            diameter=np.append(whole.diameter[links], np.ones(len(one))),
            length=whole.length[pipes],
            roughness=whole.roughness[pipes],
            minor=whole.minor[pipes],
            pipe_kind=whole.pipe_kind[pipes],
            pipe_status=whole.pipe_status[pipes],
            machines=joined(renumbered(whole.machines[links[len(pipes) :] - whole.pipe_count]), straight),
            pump_energy=whole.pump_energy[:0],
            controls=renumbered(whole.controls),
            premises=premises,
            actions=renumbered(whole.actions),
        )

    def plan(self, switchable: Array) -> tuple[Plan, Numbering]:
        """Its model laid out for the lanes, which need a block from `new_block`. `switchable` are its own rows."""
        plan, numbering = make_plan(self.model, switchable)
        plan.strands.link_count[len(plan.strands.start) - len(self._conductance) :] = 0
        return thinned(plan, numbering.device_link < len(self.links)), numbering

    def new_block(self, plan: Plan) -> Block:
        """The straight links are neither pipes nor devices to the lanes, which so leave their laws as they are here."""
        block, straight = new_block(plan), slice(len(plan.strands.start) - len(self._conductance), None)
        block.strands.conductance[straight] = self._conductance[:, None]
        block.strands.free_flow[straight] = self._free_flow[:, None]
        block.strands.size[straight] = 1 / CLOSED_RESISTANCE
        return block

    def far_field(
        self, at_edge: Array, weights: Sequence[Weights], per_spare_flow: Array | None = None, of: Array | None = None
    ) -> FarField:
        """From the falls of head by node of the `edge` and by case. Only far nodes and links count.

        `per_spare_flow` is by link of the whole model. `of` has two nodes there for each case, or NONE.
        """
        linear, falls, count, found = self._linear, self._falls, at_edge.shape[1], vectors(3)
        at_edge = np.pad(np.nan_to_num(at_edge.astype(np.float32)), ((0, 0), (0, -count % LANES)))
        inflows, edge_rows, none = self._feeds @ at_edge, linear.row[self.edge], vectors(0)
        spare = np.zeros(len(linear.links.start), np.float32)
        spare[: len(linear.base.flow)] = 0 if per_spare_flow is None else per_spare_flow
        spare, weights = spare[self._far], [_among(each, self.node_here == NONE) for each in weights]
        in_rows = [(linear.row[nodes], weight.astype(np.float32)) for nodes, weight in weights]
        of_links, of_nodes = np.zeros((3, at_edge.shape[1])), np.zeros((3, len(weights), at_edge.shape[1]))
        head_error = np.zeros(count)
        for first in range(0, count, LANES):
            lanes = slice(first, first + LANES)
            falls[:] = 0
            falls[self._beyond] = inflows[:, lanes]
            respond(self._factor, falls)
            falls[edge_rows] = at_edge[:, lanes]
            asked = none[:, 0] if of is None else np.flatnonzero(of[0, lanes] != NONE)
            draws = vectors(len(falls)) if len(asked) else none
            measure_links(self._far_links, spare, falls, found, draws)
            of_links[:, lanes] = found
            for k, (rows, weight) in enumerate(in_rows):
                measure_nodes(rows, weight, falls, found)
                of_nodes[:, k, lanes] = found
            if of is not None and len(asked):
                respond(linear.factor, draws)
                draws[len(linear.factor.inverse) :] = 0
                head_error[first + asked] = np.abs(np.subtract(*draws[linear.row[of[:, first + asked]], asked]))

        # What the far links take, beyond what the straight ones do, is the error of leaving out the weak ones.
        (one, other, conductance), grounded = self._straight, np.pad(at_edge[:, :count], ((0, 1), (0, 0))).astype(float)
        coupling = csr_array((conductance, (one, other)), (len(grounded),) * 2)
        total = coupling.sum(axis=0) + coupling.sum(axis=1)
        taken = np.einsum("ec,ec->c", grounded, total[:, None] * grounded - 2 * (coupling @ grounded))
        (error, power, flow_share), (greatest, place, sums) = of_links[:, :count], of_nodes[..., :count]
        node = [np.append(each.nodes, NONE)[at.astype(int)] for each, at in zip(weights, place, strict=True)]
        return FarField(error + np.abs(power - taken), flow_share, head_error, greatest, np.array(node), sums)


def _among(weights: Weights, mask: Array) -> Weights:
    chosen = mask[weights.nodes]
    return Weights(weights.nodes[chosen], weights.weight[chosen])
