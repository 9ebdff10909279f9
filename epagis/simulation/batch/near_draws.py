"""The fire flows of a large model, each from a neighbourhood that is wide enough for it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array

from epagis.simulation.batch.draw_lanes import base_solution, is_unsettled, search_in_lanes
from epagis.simulation.batch.widening import SAMPLE, SEARCH_ACCURACY, Sharing, Shortcut, are_many, same_heads, widen
from epagis.simulation.batch.worker import Lanes
from epagis.simulation.workers import Workers
from epagis_solver.cases import fire
from epagis_solver.cases.draw_search import Limit
from epagis_solver.cases.linear_network import Balanced, LinearNetwork
from epagis_solver.cases.neighbourhood import Neighbourhood, Weights, sizes
from epagis_solver.hydraulics.system import Numbering
from epagis_solver.jit import Array
from epagis_solver.records import NONE, TINY, record

_SMALLEST, _LEAST_GAIN = 2400, 2.5  # links, and how many times as many the whole model must have
_SPREAD = 0.45  # a fire disturbs much more than the streets of the hydrants
_TOLERANCE = 0.005  # of a fall of head, by an estimate that lets no errors cancel
_LEAST_ERROR = 1e-3  # ft; an error that matters to no fall
_AGREEMENT = 0.01  # between a flow and that of the full solution
_TIGHTEST = 8  # the nodes with the least to spare may limit any hydrant, so they are in every neighbourhood

# `node` is in the model's numbering, as is `wanted`: a far node that may set the limit, or NONE.
_CASE = record(hydrant=fire.HYDRANT, node=int, wanted=int, open=bool)
Search = Callable[[Array], Array]  # fills in HYDRANT rows


class NearDraws:
    """Searches that start from the solution with no draw. HYDRANT rows are in the numbering of the whole `lanes`."""

    def __init__(self, base: Balanced, lanes: Lanes, sharing: Sharing) -> None:
        self._base, self._place, self._sharing = base, lanes.numbering, sharing
        self._sizes = list(sizes(_SMALLEST, len(base.flow), _LEAST_GAIN))

    def is_worthwhile(self, count: int) -> bool:
        return bool(self._sizes) and are_many(count)

    @cached_property
    def _linear(self) -> LinearNetwork:
        return LinearNetwork(self._base)

    def search(
        self, hydrants: Array, in_full: Search, closely: Search, limits: fire.Limits, title: str, where: Workers
    ) -> tuple[Array, Shortcut]:
        """`in_full` answers the hydrants for which no neighbourhood is wide enough, and `closely` a sample."""
        cases, node_of = np.zeros(len(hydrants), _CASE), np.argsort(self._place.node)
        cases["hydrant"], cases["node"], cases["wanted"], cases["open"] = (
            hydrants,
            node_of[hydrants["node"]],
            NONE,
            True,
        )
        far = _far_limits(limits, self._base, self._place)
        solver_of = partial(_NearSearcher, self._linear, self._place, limits, far)
        widen(self._linear, cases, self._sizes, _SPREAD, solver_of, self._sharing, title, where)

        found, near = cases["hydrant"].copy(), np.flatnonzero(~cases["open"])
        tried = near[(found["available"][near] > 0) | (found["required"][near] > 0)]
        tried = tried[np.argsort(found["available"][tried], kind="stable")]
        sample = tried[np.linspace(0, len(tried) - 1, min(SAMPLE, len(tried))).round().astype(int)]
        rows = np.flatnonzero(cases["open"])
        found[rows] = self._sharing.share(in_full, hydrants[rows], title, where)
        difference = _differences(found[sample], self._sharing.share(closely, hydrants[sample], None, where))
        if failed := int(np.count_nonzero(~(difference <= _AGREEMENT))):
            found[near] = self._sharing.share(in_full, hydrants[near], title, where)
        return found, Shortcut(len(near), len(sample), failed, float(difference.max(initial=0)))


def _differences(quick: Array, full: Array) -> Array:
    """The greater relative difference of the two flows, or infinity if only one answer keeps the limits."""
    of_flows = [np.abs(quick[name] - full[name]) / np.maximum(full[name], TINY) for name in ("alone", "available")]
    agree = ~(full["required"] >= 0) | ((quick["share_at_required"] <= 1) == (full["share_at_required"] <= 1))
    return np.where(agree, np.maximum(*of_flows), np.inf)


@dataclass(frozen=True)
class _FarLimits:
    """The limits in the model's numbering. Each weight is 1 over the head that a node has to spare."""

    kept: Weights
    waived: Weights
    vacuum: Weights
    per_spare_head: Array  # by node and by link, of those that are kept
    per_spare_flow: Array
    per_spare_of_any: Array  # by link, waived limits included
    tightest: Array


def _far_limits(limits: fire.Limits, base: Balanced, place: Numbering) -> _FarLimits:
    node_of, link_of = np.argsort(place.node), np.argsort(place.link)
    kept, waived = (Weights(node_of[each.customers], each.per_spare_head) for each in (limits.kept, limits.waived))
    nodes = node_of[rows := np.flatnonzero(np.isfinite(limits.vacuum_head))]
    vacuum = Weights(nodes, 1 / (base.head[nodes] - limits.vacuum_head[rows]))
    of_nodes, (of_kept, of_waived) = np.zeros(len(node_of)), np.zeros((2, len(link_of)))
    of_nodes[kept.nodes], of_kept[link_of[limits.kept.links]] = kept.weight, limits.kept.per_spare_flow
    of_waived[link_of[limits.waived.links]] = limits.waived.per_spare_flow
    tightest = np.concatenate([each.nodes[np.argsort(-each.weight)[:_TIGHTEST]] for each in (kept, waived)])
    return _FarLimits(kept, waived, vacuum, of_nodes, of_kept, np.maximum(of_kept, of_waived), tightest)


@dataclass(frozen=True)
class _NearSearcher:
    """Answers those of some cases, which lie close together, for which one neighbourhood is wide enough."""

    linear: LinearNetwork
    place: Numbering
    limits: fire.Limits
    far: _FarLimits
    size: int

    def __call__(self, cases: Array) -> Array:
        cases, base, count = cases.copy(), self.linear.base, len(cases)
        # A far node that sets a limit needs its own ways from the sources, as a hydrant does.
        wanted = np.unique(cases["wanted"][cases["wanted"] != NONE])
        nodes = np.append(cases["node"], wanted)
        draws = csr_array((np.ones(len(nodes)), nodes, np.arange(len(nodes) + 1)), (len(nodes), len(base.head)))
        near = Neighbourhood(self.linear, draws, nodes, np.append(wanted, self.far.tightest), self.size)
        plan, here = near.plan(np.zeros(0, np.int64))
        lanes, rows = Lanes(plan, here, [near.new_block(plan)]), here.node[:-1]
        if (solution := base_solution(lanes)) is None or not same_heads(solution.head[rows], base.head[near.nodes]):
            return cases
        plan.options["accuracy"] = SEARCH_ACCURACY

        # The features of its own lanes, as those of the whole model's. NONE stays so.
        node_count, link_count = len(here.node), len(here.link)
        feature = np.full(node_count + link_count + 1, NONE)
        feature[rows] = self.place.node[near.nodes]
        feature[node_count + here.link[: len(near.links)]] = len(base.head) + self.place.link[near.links]
        order = np.lexsort((cases["hydrant"]["spare"], cases["hydrant"]["first_draw"]))
        hydrants, at = cases["hydrant"][order], cases["node"][order]
        hydrants["node"] = rows[near.node_here[at]]
        noted = np.append(rows[near.node_here[near.edge]], hydrants["node"])
        found, falls = search_in_lanes(lanes, solution, self._limits_here(feature[:-1], node_count), hydrants, noted)
        for name in ("node", "feature", "vacuum", "worsened"):
            found[name] = feature[found[name]]
        devices = np.searchsorted(self.place.device_link, near.links[here.device_link[: len(plan.devices)]])
        found["pump"] = np.append(devices, NONE)[found["pump"]]

        own_fall = falls[:, len(near.edge) + np.arange(count), np.arange(count)]
        is_good, wanted = self._judge(near, found, falls[:, : len(near.edge)], own_fall)
        cases["hydrant"][order[is_good]], cases["open"][order] = found[is_good], ~is_good
        cases["wanted"][order] = np.where(wanted == NONE, cases["wanted"][order], wanted)
        return cases

    def _limits_here(self, feature: Array, node_count: int) -> fire.Limits:
        """`feature` is that of the whole lanes for each of a neighbourhood's."""
        limits, count = self.limits, len(self.place.node)
        here = np.full(count + len(self.place.link) + 1, NONE)
        here[feature] = np.arange(len(feature))

        def margins(whole: fire.Margins) -> fire.Margins:
            nodes, links = here[whole.customers], here[count + whole.links]
            at_nodes, on_links = nodes != NONE, links != NONE
            of_links = links[on_links] - node_count, whole.base_flow[on_links], whole.per_spare_flow[on_links]
            return fire.Margins(nodes[at_nodes], whole.per_spare_head[at_nodes], *of_links)

        vacuum = (
            np.append(limits.vacuum_head, -np.inf)[feature[:node_count]] if len(limits.vacuum_head) else np.zeros(0)
        )
        return fire.Limits(margins(limits.kept), margins(limits.waived), vacuum, limits.greatest_flow)

    def _judge(self, near: Neighbourhood, found: Array, at_edge: Array, own_fall: Array) -> tuple[Array, Array]:
        """Which answers stand, and for each of the others a far node that may be the reason, or NONE."""
        far, is_good, wanted = self.far, ~is_unsettled(found), np.full(len(found), NONE)
        node_of = np.append(np.argsort(self.place.node), np.full(len(self.place.link) + 1, NONE))

        def is_exact(error: Array, fall: Array) -> Array:
            return np.asarray(error <= _TOLERANCE * fall + _LEAST_ERROR)

        rows = np.flatnonzero(is_good & (found["available"] > 0))
        now = found[rows]
        feature, model = np.where(now["limit"] == Limit.ELSEWHERE, now["feature"], NONE), self.linear.base.model
        limiting, by_pipe = node_of[feature], feature >= len(self.place.node)
        pipes = np.argsort(self.place.link)[feature[by_pipe] - len(self.place.node)]
        # What sets the limit is a customer's head over a fixed one, or the head that a pipe loses.
        ends = np.stack([limiting, np.full(len(rows), model.junction_count)])
        ends[:, by_pipe] = model.start[pipes], model.end[pipes]
        weights = far.kept, far.waived, far.vacuum
        field = near.far_field(at_edge[fire.AVAILABLE][:, rows], weights, far.per_spare_of_any, ends)
        fall = own_fall[fire.AVAILABLE, rows]
        fall[limiting != NONE] = 1 / far.per_spare_head[limiting[limiting != NONE]]
        is_far = field.greatest > [
            np.full(len(rows), 1 - _TOLERANCE),
            np.maximum(now["worsening"], 1),
            np.where(now["vacuum"] == NONE, 1, np.inf),
        ]
        is_close = is_exact(np.maximum(field.error / now["available"], field.head_error), fall)
        flow_error = field.head_error[by_pipe] * self.linear.links.conductance[pipes]
        is_close[by_pipe] &= flow_error * far.per_spare_flow[pipes] <= _TOLERANCE / 2
        wanted[rows] = np.select([*is_far, ~is_exact(field.head_error, fall)], [*field.node, limiting], NONE)
        is_good[rows] = is_close & ~is_far.any(axis=0) & (field.flow_share < 1 - _AGREEMENT)

        rows = np.flatnonzero(is_good & (found["alone"] > found["available"]))
        error = near.far_field(at_edge[fire.ALONE][:, rows], ()).error / found["alone"][rows]
        is_good[rows] = is_exact(error, own_fall[fire.ALONE, rows])

        rows = np.flatnonzero(is_good & (found["required"] > 0))
        now, fall = found[rows], own_fall[fire.REQUIRED, rows]
        field = near.far_field(at_edge[fire.REQUIRED][:, rows], [far.kept], far.per_spare_flow)
        error, share = field.error / now["required"], now["share_at_required"]
        is_far = (share <= 1) & (np.maximum(field.greatest[0], field.flow_share) > 1 - _AGREEMENT)
        wanted[rows[is_far]] = field.node[0][is_far]
        # So close to a limit, only the full solution can say on which side a hydrant is.
        is_near_limit = (np.abs(fall - now["spare"]) <= error + _LEAST_ERROR) | (np.abs(share - 1) <= _TOLERANCE)
        is_near_limit |= np.abs(now["available"] - now["required"]) <= _TOLERANCE * now["required"]
        is_good[rows] = is_exact(error, fall) & ~is_far & ~is_near_limit
        return is_good, wanted
