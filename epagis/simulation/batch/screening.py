"""Which of many shutoffs lower no head by more than it can spare, without solving each in full.

Demands are fixed here, so no head falls by less than it would if they gave way.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from epagis.simulation.batch.translation import unchanged_cases
from epagis.simulation.batch.widening import (
    BASE_ACCURACY,
    SEARCH_ACCURACY,
    Sharing,
    are_many,
    link_flows,
    same_heads,
    widen,
)
from epagis.simulation.batch.worker import Lanes
from epagis.simulation.workers import Workers
from epagis_solver.batch.block import RUNNING, Block, new_block
from epagis_solver.batch.plan import Plan, make_plan
from epagis_solver.batch.vectors import LANES, vectors
from epagis_solver.cases.far_field import measure_nodes
from epagis_solver.cases.linear_network import Balanced, LinearNetwork
from epagis_solver.cases.neighbourhood import Neighbourhood, Weights, sizes, thinned
from epagis_solver.cases.reach import Rows
from epagis_solver.cases.shutoff import Shutoffs, solve_shutoffs
from epagis_solver.codes import LinkKind, OutletKind, Status
from epagis_solver.hydraulics.skeleton import find_skeleton
from epagis_solver.hydraulics.system import Numbering
from epagis_solver.jit import Array
from epagis_solver.model import Model
from epagis_solver.records import DEVICE, NONE, TINY, joined, record

_SMALLEST, _LEAST_GAIN = 1200, 4.0  # links, and how many times as many the whole model must have
_SPREAD = 0.4
_MOST_LINKS = 256  # that one case may shut here
_MOST_TRIALS = 12  # the other lanes wait for a restless one
_SAFE_SHARE, _FAR_SAFETY = 0.9, 2.0  # of what a head can spare; and the factor on a fall that tangents gave
_TOLERANCE = 0.25  # of the greatest fall
_LEAST_ERROR = 0.01  # ft
_NO_ROWS = np.zeros(0, np.int64)

# `share` is the most that the case uses of what can be spared, and is infinite until that is known.
_CASE = record(number=int, node=int, share=float, open=bool)


class Spare(NamedTuple):
    """What may be lost, by node. A case is harmless if each fall is within the first, and their cost is under 1."""

    head: Array  # in feet; infinite where no fall matters
    cost: Array  # of a fall of one foot


class Closings(NamedTuple):
    """In the engine's units."""

    links: csr_array  # masks by case: the links that it shuts, which include all those of the nodes that it leaves dry
    dry: csr_array
    added: csr_array  # by case and node, to its demand


class Screen:
    """A frozen model with fixed demands, and its solution. If the lanes find none, no case is called harmless."""

    def __init__(self, model: Model, demand: Array, spare: Spare, sharing: Sharing) -> None:
        """`demand` is what each junction is given in the model's own solution."""
        outlets = model.outlets[model.outlets["kind"] != OutletKind.PRESSURE_DEMAND]
        options = model.options.copy()
        options["pressure_driven"], options["flow_change"] = False, 0.0
        model = replace(model, base_demand=demand, outlets=outlets, options=options)
        self._spare, self._sharing, self._base = spare, sharing, None
        if not model.is_regulated:
            plan, place = make_plan(model, _NO_ROWS)
            if (solved := _settled(plan, block := new_block(plan))) is not None:
                flow = link_flows(plan, place, solved[0].strands.flow, block.nodes.load[:, 0].astype(float))
                self._base = Balanced(model, solved[1][place.node], flow, solved[0].outlets["flow"], place.device_link)
        self._linear: LinearNetwork | None = None

    def shares(self, closings: Closings, title: str, where: Workers) -> Array:
        """The share that each case uses of what can be spared. It is under 1 only if the case is surely harmless."""
        cases, base = np.zeros(closings.links.shape[0], _CASE), self._base
        cases["number"], cases["share"] = np.arange(len(cases)), np.inf
        if base is None:
            return cases["share"]
        model, links = base.model, closings.links
        draws = _draws(base, closings)
        # Where water is only left over, heads only rise. But a control may answer that by stopping a pump.
        only_rise = ((draws > TINY).sum(axis=1) == 0) & (len(model.controls) == 0)
        is_machine = np.arange(len(base.flow)) >= model.pipe_count
        is_machine[model.pipe_count :] &= model.machines["kind"] != LinkKind.TCV
        is_plain = (links @ is_machine.astype(int) == 0) & (np.diff(links.indptr) <= _MOST_LINKS)
        cases["share"][only_rise], cases["open"] = 0.0, ~only_rise & is_plain & (np.diff(links.indptr) > 0)
        cases["node"] = np.append(np.minimum(model.start, model.end)[links.indices], 0)[links.indptr[:-1]]
        screener = _Screener(base, closings, draws, self._spare)
        if (widths := list(sizes(_SMALLEST, len(base.flow), _LEAST_GAIN))) and are_many(cases["open"].sum()):
            self._linear = self._linear or LinearNetwork(base)
            solver_of = partial(_NearScreener, screener, self._linear)
            widen(self._linear, cases, widths, _SPREAD, solver_of, self._sharing, title, where)
        if len(left := np.flatnonzero(cases["open"])):
            # A block takes as long as its slowest case, and those that turn like flows aside take alike.
            left = left[np.argsort(-abs(draws[left]).sum(axis=1), kind="stable")]
            if whole := screener.in_whole(left):
                cases["share"][left] = self._sharing.share(whole, left, title, where)
        return np.asarray(cases["share"] / _SAFE_SHARE)


def _draws(base: Balanced, closings: Closings) -> csr_array:
    """By case and node: the water that a node that is not dry must now find elsewhere."""
    model, count = base.model, len(base.flow)
    ends = np.column_stack([model.start, model.end]).ravel()
    inflow = csr_array((np.outer(base.flow, [-1, 1]).ravel(), ends, np.arange(count + 1) * 2), (count, len(base.head)))
    draws = closings.links.astype(float) @ inflow + closings.added
    draws = csr_array(draws - draws.multiply(closings.dry))
    draws.data[draws.indices >= model.junction_count] = 0
    draws.eliminate_zeros()
    return draws


def _rows(table: csr_array, places: Array) -> Rows:
    return Rows(table.indptr.astype(np.int64), places[table.indices].astype(np.int64))


def _settled(plan: Plan, block: Block) -> tuple[Plan, Array] | None:
    """The plan that starts from its own solution, and the heads of that."""
    options, nothing = plan.options.copy(), Rows(np.zeros(2, np.int64), _NO_ROWS)
    options["accuracy"], shutoffs = BASE_ACCURACY, Shutoffs(nothing, nothing, np.zeros(0))
    solve_shutoffs(
        plan._replace(options=options), block, unchanged_cases(plan, LANES), shutoffs, 0, np.zeros(0), vectors(0)
    )
    if not block.masks[RUNNING, 0]:
        return None
    options["accuracy"], options["trials"] = SEARCH_ACCURACY, _MOST_TRIALS
    devices, outlets = plan.devices.copy(), plan.outlets.copy()
    # A status that follows the heads is a good guess. One that a control gave would stick.
    devices["status"] = np.where(block.devices[0]["cause"] == 0, block.devices[0]["status"], devices["status"])
    outlets["flow"], strands = block.outlets.flow[:, 0], plan.strands._replace(flow=block.strands.flow[:, 0].copy())
    return plan._replace(options=options, devices=devices, outlets=outlets, strands=strands), block.nodes.head[
        :, 0
    ].copy()


def _for_shutting(plan: Plan, place: Numbering, devices: Array, most: int) -> Plan:
    """The plan with only the links that are `devices` in their own right, and then spare ones for cases to shut."""
    plan, spare = thinned(plan, np.isin(place.device_link[: len(plan.devices)], devices)), np.zeros(most, DEVICE)
    spare["kind"], spare["status"], spare["pattern"] = LinkKind.PIPE, Status.OPEN, NONE
    return plan._replace(devices=joined(plan.devices, spare))


@dataclass(frozen=True)
class _Shutter:
    """Solves cases in the lanes of a neighbourhood or of the whole model."""

    closings: Closings
    spare: Spare
    lanes: Lanes
    head: Array  # of the lanes' base solution
    nodes: Array  # those of the whole model that it has
    row: Array  # by node of the whole model: its row in the lanes
    strand: Array  # by link of the whole model, for those that the cases shut

    def __call__(self, numbers: Array) -> Array:
        greatest, cost, *_ = self.solve(numbers, _NO_ROWS)
        return np.asarray(np.maximum(greatest, cost))

    def solve(self, numbers: Array, noted: Array) -> tuple[Array, Array, Array, Array]:
        """By case: the greatest share of a spare head, the cost, the greatest fall, and the falls at `noted` nodes."""
        plan, count, (links, dry, added) = self.lanes.plan, len(numbers), (each[numbers] for each in self.closings)
        shutoffs = Shutoffs(_rows(links, self.strand), _rows(added, self.row), added.data.astype(float))
        dry_rows, dry_lanes = self.row[dry.indices], np.arange(count).repeat(np.diff(dry.indptr)) % LANES
        rows, noted, cases = self.row[self.nodes].astype(np.uint32), self.row[noted], unchanged_cases(plan, LANES)
        weights = 1 / self.spare.head[self.nodes], self.spare.cost[self.nodes], np.ones(len(rows))
        measures = [(rows[each > 0], each[each > 0].astype(np.float32)) for each in weights[: 3 if len(noted) else 2]]
        blocks, falls = -(-count // LANES), vectors(len(self.head))
        found, at_noted = np.zeros((blocks, 3, 3, LANES), np.float32), np.zeros((len(noted), blocks, LANES), np.float32)
        has_balanced = np.zeros((blocks, LANES), bool)
        with self.lanes.block() as block:
            for k, first in enumerate(range(0, count, LANES)):
                solve_shutoffs(plan, block, cases, shutoffs, first, self.head, falls)
                here = slice(dry.indptr[first], dry.indptr[min(first + LANES, count)])
                falls[dry_rows[here], dry_lanes[here]] = 0
                for measure, result in zip(measures, found[k], strict=False):
                    measure_nodes(*measure, falls, result)
                has_balanced[k], at_noted[:, k] = block.masks[RUNNING], falls[noted]
        greatest, cost, fall = (found[:, measure, row].ravel()[:count] for measure, row in ((0, 0), (1, 2), (2, 0)))
        greatest = np.where(has_balanced.ravel()[:count], greatest, np.inf)
        return greatest, np.nan_to_num(cost), fall, at_noted.reshape(len(noted), blocks * LANES)[:, :count]


@dataclass(frozen=True)
class _Screener:
    base: Balanced
    closings: Closings
    draws: csr_array
    spare: Spare

    def in_whole(self, numbers: Array) -> _Shutter | None:
        base, links = self.base, self.closings.links[numbers]
        plan, place = make_plan(replace(base.model, initial_flow=base.flow), np.unique(links.indices))
        plan = _for_shutting(plan, place, base.devices, np.diff(links.indptr).max())
        return self.shutter(Lanes(plan, place, [new_block(plan)]), np.arange(len(base.head)), np.arange(len(base.flow)))

    def shutter(self, lanes: Lanes, nodes: Array, links: Array) -> _Shutter | None:
        """For lanes that have these `nodes` and `links` of the whole model."""
        base, place = self.base, lanes.numbering
        row, strand = np.full(len(base.head), NONE), np.full(len(base.flow), NONE)
        row[nodes], strand[links] = place.node[: len(nodes)], lanes.plan.pipes.strand[place.link[: len(links)]]
        if (solved := _settled(lanes.plan, lanes.idle[0])) is None:
            return None
        matters = nodes[np.isfinite(self.spare.head[nodes])]
        if not same_heads(solved[1][row[matters]], base.head[matters]):
            return None
        return _Shutter(self.closings, self.spare, replace(lanes, plan=solved[0]), solved[1], nodes, row, strand)


@dataclass(frozen=True)
class _NearScreener:
    """Answers those of some cases, which lie close together, for which one neighbourhood is wide enough."""

    screener: _Screener
    linear: LinearNetwork
    size: int

    def __call__(self, cases: Array) -> Array:
        screener, model, spare = self.screener, self.linear.base.model, self.screener.spare
        turned = abs(screener.draws[cases["number"]]).sum(axis=1) / 2
        cases, order = cases.copy(), np.argsort(turned, kind="stable")
        numbers, turned = cases["number"][order], np.maximum(turned[order], TINY)
        links = screener.closings.links[numbers]
        shut = np.unique(links.indices)
        nodes = np.concatenate([model.start[shut], model.end[shut], screener.closings.added[numbers].indices])
        near = Neighbourhood(self.linear, screener.draws[numbers], nodes, _NO_ROWS, self.size)
        plan, place = near.plan(near.link_here[shut])
        plan = _for_shutting(plan, place, find_skeleton(near.model).devices, np.diff(links.indptr).max())
        if (shutter := screener.shutter(Lanes(plan, place, [near.new_block(plan)]), near.nodes, near.links)) is None:
            return cases
        greatest, cost, fall, at_edge = shutter.solve(numbers, near.edge)
        weights = [Weights(np.flatnonzero(each), each[each != 0]) for each in (1 / spare.head, spare.cost)]
        field = near.far_field(at_edge, weights)
        error = field.error / turned
        is_close = error <= _TOLERANCE * fall + _LEAST_ERROR
        share = np.maximum(np.maximum(greatest, field.greatest[0]), cost + field.total[1])
        is_safe = is_close & (_FAR_SAFETY * share < _SAFE_SHARE)
        cases["share"][order] = np.where(is_safe, _FAR_SAFETY * share, np.inf)
        cases["open"][order] = ~is_safe & ~(is_close & (share > _FAR_SAFETY)) & np.isfinite(share)
        return cases
