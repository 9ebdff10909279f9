"""A balanced network with each link replaced by its tangent: what stands for the far parts of a large model."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import depth_first_order

from epagis_solver.batch.vectors import LANES, vectors
from epagis_solver.cases.far_field import Factor, Tangents, eliminate, find_slopes, respond
from epagis_solver.codes import LinkKind, OutletKind, Status
from epagis_solver.hydraulics.pipe import pipe_constants
from epagis_solver.jit import Array
from epagis_solver.model import Model
from epagis_solver.records import CLOSED_RESISTANCE, NONE, TINY
from epagis_solver.sparse.analysis import analyse

_SLOWEST = 0.1  # ft/s; the tangent of a still pipe would lose no head at all
_LEAST_SLOPE = 1e-5
_ROUNDING = 1e-5  # a smaller share of a fall of head may be only that
_TRACE, _LEAST_SHARE = 1e-30, 1e-15


class Balanced(NamedTuple):
    """A frozen model's solution, in its own numbering."""

    model: Model
    head: Array
    flow: Array
    outlet_flow: Array
    devices: Array  # the links that are devices


class LinearNetwork:
    """Its rows are the junctions in their order of elimination, and then the fixed heads. Threads can share it."""

    def __init__(self, base: Balanced) -> None:
        self.base, model = base, base.model
        count, fixed = model.junction_count, len(model.tanks)
        place, self._matrix, self._edge = analyse(count, fixed, model.start, model.end)
        self.row = np.append(place, np.arange(count, count + fixed)).astype(np.uint32)
        self.exact_links, self.named_nodes = _always_exact(base)
        is_reservoir = np.append(np.zeros(count, bool), model.tanks["area"] == 0)
        is_pipe = np.arange(len(base.flow)) < model.pipe_count
        self.is_feed = is_pipe & (is_reservoir[model.start] | is_reservoir[model.end])  # a reservoir's own pipes
        conductance, size = _link_tangents(base, self.exact_links)
        of_outlets, outlet_size = _outlet_tangents(base)
        self.links = Tangents(
            self.row[np.append(model.start, model.outlets["node"])],
            np.append(self.row[model.end], np.full(len(of_outlets), count, np.uint32)),
            np.append(conductance, of_outlets).astype(np.float32),
            np.append(base.flow, base.outlet_flow).astype(np.float32),
            (0.5 / np.append(size, outlet_size)).astype(np.float32),
        )
        self.factor = self.factor_with(np.zeros(count + fixed, bool))
        self._order = self._neighbours_together()

    def factor_with(self, is_held: Array) -> Factor:
        """The factor when some rows keep their heads. The response leaves those at 0."""
        matrix, (start, end, conductance, *_) = self._matrix, self.links
        count, size = len(matrix.first) - 1, len(is_held)
        is_free = ~is_held & (np.arange(size) < count)
        at_start, at_end = is_free[start], is_free[end]
        inside = np.flatnonzero(at_start & at_end & (start != end))
        coupling = np.bincount(self._edge[inside], conductance[inside], len(matrix.row)).astype(float)
        edge = np.flatnonzero(at_start != at_end)
        ground = np.bincount(np.where(at_start[edge], start[edge], end[edge]), conductance[edge], size) + _TRACE
        # The exact form keeps no pivots. With the ground as the inflow, it leaves the ground that it met over each.
        equations = np.zeros(size, matrix.equations.dtype)
        equations["ground"] = equations["rhs"] = ground
        eliminate(matrix._replace(coupling=coupling, equations=equations), np.zeros(size))
        inverse = np.where(is_free, equations["rhs"] / (ground + equations["passed"]), 0.0)[:count]
        coupling[coupling < _LEAST_SHARE] = 0
        return Factor(matrix.first, matrix.row, coupling.astype(np.float32), inverse.astype(np.float32))

    def influence(self, draws: csr_array) -> Array:
        """By link: how far it would leave its tangent in some cases, which have these draws by case and node."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (draws.shape[0], LANES))
        falls = vectors(len(self.row))
        nodes = np.unique(draws.indices[draws.indices < self.base.model.junction_count])
        # With random signs, the mean square of a lane is the sum of the cases' squares.
        falls[self.row[nodes]] = draws[:, nodes].T @ signs
        respond(self.factor, falls)
        start, end, conductance, _, bend = (each[: len(self.base.flow)] for each in self.links)
        loss = falls.take(start, axis=0) - falls.take(end, axis=0)
        square = np.einsum("kl,kl->k", loss, loss).astype(float)
        square[square < _ROUNDING**2 * np.einsum("nl,nl->n", falls, falls)[start]] = 0
        return np.asarray(square * np.sqrt(square) * conductance * conductance * bend)

    def groups(self, nodes: Array, span: int, most: int) -> list[Array]:
        """Divide cases, each at a node, into groups of at `most` so many within `span` nodes. Gives their rows."""
        position, crossing = self._order
        order = np.argsort(position[nodes], kind="stable")
        at = position[nodes][order]

        def divided(first: int, stop: int) -> Iterator[Array]:
            width = at[stop - 1] - at[first]
            if width <= span:
                yield from np.array_split(order[first:stop], -((first - stop) // most))
                return
            low, high = at[first] + width // 4, at[stop - 1] - width // 4
            cut = int(np.searchsorted(at, low + crossing[low:high].argmin(), "right"))
            yield from divided(first, cut)
            yield from divided(cut, stop)

        return list(divided(0, len(nodes)))

    def _neighbours_together(self) -> tuple[Array, Array]:
        """Each node's position in an order that keeps neighbours together, and how many links pass each position.

        A branch of the elimination tree is a connected part of the network, so the order walks that tree.
        """
        first, model, size = self._matrix.first.astype(np.int64), self.base.model, len(self.row)
        parent = np.full(size, size)
        has_parent = np.flatnonzero(np.diff(first))
        parent[has_parent] = self._matrix.row[first[has_parent]]
        tree = csr_array((np.ones(size), (parent, np.arange(size))), (size + 1, size + 1))
        walked = np.argsort(depth_first_order(tree, size, return_predecessors=False))[self.row]
        # A node that parts two branches goes with one of its neighbours, and not with the rest of the dividing line.
        inside = np.maximum(model.start, model.end) < model.junction_count
        ends, position = np.stack([model.start[inside], model.end[inside]]), walked.copy()
        np.maximum.at(position, ends.ravel(), walked[ends[::-1].ravel()])
        low, high = (np.bincount(each, minlength=size + 1) for each in np.sort(position[ends], axis=0))
        return position, np.cumsum(low - high)


def _always_exact(base: Balanced) -> tuple[Array, Array]:
    """A mask of the links whose status can change or that a control or rule reads, and the nodes that those read."""
    model = base.model
    nodes = np.concatenate([model.controls["node"], model.premises["node"]])
    links = np.concatenate([model.controls["link"], model.actions["link"], model.premises["link"]])
    is_exact, is_named = np.zeros(len(base.flow), bool), np.zeros(len(base.head), bool)
    is_exact[base.devices] = is_named[nodes[nodes != NONE]] = True
    is_plain = np.isin(model.link_kinds(), [LinkKind.PIPE, LinkKind.TCV])
    is_exact &= ~(is_plain & (model.initial_statuses() == Status.CLOSED))
    is_exact[links[links != NONE]] = True
    return is_exact | is_named[model.start] | is_named[model.end], np.flatnonzero(is_named)


def _link_tangents(base: Balanced, is_exact: Array) -> tuple[Array, Array]:
    """Each link's conductance, and the flow at which it is taken."""
    model = base.model
    area = np.pi / 4 * np.where(np.isfinite(model.diameter), model.diameter, 0.0) ** 2
    size = np.maximum(np.abs(base.flow), _SLOWEST * area + TINY)
    # Pumps and regulating valves are never left to their tangents, so a rough one will do to choose neighbourhoods.
    slope = np.abs(base.head[model.start] - base.head[model.end]) / np.maximum(np.abs(base.flow), TINY)
    is_pipe = np.arange(len(size)) < model.pipe_count
    lawful = np.flatnonzero(is_pipe | ~is_exact)
    pipes = pipe_constants(model, lawful)
    find_slopes(model.options, pipes, size[lawful])
    slope[lawful] = pipes.slope
    is_closed = (model.initial_statuses() <= Status.CLOSED) & (~is_exact | (np.abs(base.flow) < 10 * TINY))
    return 1 / np.where(is_closed, CLOSED_RESISTANCE, slope.clip(_LEAST_SLOPE, CLOSED_RESISTANCE)), size


def _outlet_tangents(base: Balanced) -> tuple[Array, Array]:
    outlets, size = base.model.outlets, np.abs(base.outlet_flow)
    pressure = base.head[outlets["node"]] - outlets["datum"]
    is_met = (outlets["kind"] == OutletKind.PRESSURE_DEMAND) & (pressure >= outlets["scale"])
    conductance = size / (outlets["exponent"] * np.maximum(np.abs(pressure), TINY))
    return np.where(is_met | (size < TINY), 0.0, conductance), np.maximum(size, TINY)
