"""Search for the cheapest design that meets the limits under some loadings.

Several chains are annealed side by side. After each round the weights of the breaches are adjusted, so that the
chains stay near the edge of what is allowed, where the cheap designs are, and poor chains give way to good ones.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from epagis.errors import passing_on_messages
from epagis.model.units import Quantity
from epagis.simulation.base_case import BaseCase
from epagis.simulation.limits import Breach, Limits
from epagis.simulation.workers import core_count
from epagis_solver.batch.annealing import (
    ANY_WIDTH,
    CHAIN,
    KINDS,
    MOVE,
    SCHEDULE,
    STILL,
    Chains,
    Choices,
    Loadings,
    Taper,
    anneal,
)
from epagis_solver.batch.block import Block, new_block
from epagis_solver.batch.plan import Plan, make_plan
from epagis_solver.batch.vectors import LANES, vectors
from epagis_solver.hydraulics.setup import find_structure
from epagis_solver.jit import Array

# Temperatures are shares of what a pipe costs on average. Which pipes become the trunk mains is settled near 1.
HOT, WARM, _COLD = 2.5, 0.15, 0.01
_ISLANDS, _CHAINS = 2, 4  # fixed, so that the design does not depend on the number of cores
_BREACHING_SHARE, _ADAPTION = 0.5, 0.3
_ACCURACY, _TRIALS = 1e-2, 30
_LEAST_ROUNDS = 300
# Work is counted in links solved, of which a core does about 10⁸ a second.
_USUAL_WORK, _MOST_WORK_IN_A_ROUND = 8e9, 3e7
# Evaluations for each pipe: the least and the most in all, and the most that one cooling can put to use.
_LEAST, _MOST, _IN_ONE_COOLING = 1_000, 100_000, 25_000
_ENOUGH_TO_MELT = 4_000


class Sizes(NamedTuple):
    """What some groups of pipes may be, from the narrowest to the widest, in the model's units."""

    pieces: Array  # the base case's pipes that are sized
    owner: Array  # the group of each piece
    diameter: Array  # these three are by piece and choice
    roughness: Array
    width: Array  # the diameter of a pipe that is newly laid, 0 for any other, and -1 where there is no pipe
    cost: Array  # by group and choice
    tapers: bool  # no new pipe may be fed only by narrower new ones

    def of(self, table: Array, designs: Array) -> Array:
        """Each piece's value, for one choice of each group. The last axis of `designs` is the groups."""
        return np.asarray(table[np.arange(len(self.pieces)), designs[..., self.owner]])

    @property
    def optional(self) -> Array:
        """The pieces that need not be laid."""
        return np.asarray(self.pieces[(self.width < 0).any(axis=1)])


class Loading(NamedTuple):
    """One moment of one design's run, as a frozen snapshot, with its limits and what it breaches."""

    time: int
    case: str  # such as "during the fire at 'H1'"; blank for a moment of the ordinary run
    snapshot: BaseCase
    limits: Limits
    flow: Array
    breaches: list[Breach]


def widenings(base: BaseCase, sizes: Sizes, designs: Array, loadings: Sequence[Loading]) -> Array:
    """By design and piece: the feet by which a new pipe is wider than all that feeds it, under the first loading."""
    flow, above, below = _courses(base, loadings)
    moves, width = flow > STILL, sizes.of(sizes.width, designs) / base.units.factor(Quantity.DIAMETER)
    feeder = np.tile(_supply(base), (len(designs), 1))
    feeder[:, below[np.setdiff1d(np.flatnonzero(moves), sizes.pieces)]] = ANY_WIDTH
    moves = moves[sizes.pieces]
    np.maximum.at(feeder.T, below[sizes.pieces], (np.where(width == 0, ANY_WIDTH, width) * moves).T)
    feeds = feeder[:, above[sizes.pieces]]
    return np.where(moves & (feeds > 0), (width - feeds).clip(0), 0.0)


def tapered(base: BaseCase, sizes: Sizes, design: Array, loadings: Sequence[Loading]) -> Array:
    """The design with the chief feeder of each such pipe made as wide, and so on upstream."""
    flow, above, below = (each[sizes.pieces] for each in _courses(base, loadings))
    design, by_flow, chief = design.copy(), np.argsort(flow), np.zeros(base.node_count, np.int64)
    chief[below[by_flow]] = by_flow
    for _ in range(len(design) if sizes.tapers else 0):
        if len(wide := np.flatnonzero(widenings(base, sizes, design[None], loadings)[0])) == 0:
            break
        feeders = chief[above[wide]]
        suffices = sizes.width[feeders] >= sizes.of(sizes.width, design)[wide, None]
        design[sizes.owner[feeders]] = np.where(suffices, sizes.cost[sizes.owner[feeders]], np.inf).argmin(axis=1)
    return design


def _courses(base: BaseCase, loadings: Sequence[Loading]) -> tuple[Array, Array, Array]:
    """The size of each link's flow in cfs, the node that it comes from, and the one that it goes to."""
    flow = loadings[0].flow / base.units.factor(Quantity.FLOW) + _lean(loadings)
    return np.abs(flow), np.where(flow > 0, base.start, base.end), np.where(flow > 0, base.end, base.start)


def _lean(loadings: Sequence[Loading]) -> Array:
    """A pipe that is still under the first loading, such as a spur to a hydrant, runs as it does under the others."""
    flows = np.array([each.flow for each in loadings]) / loadings[0].snapshot.units.factor(Quantity.FLOW)
    total = flows.sum(axis=0)
    return np.where((np.abs(flows[0]) < STILL) & (np.abs(total) > STILL), 2 * STILL * np.sign(total), 0.0)


def _supply(base: BaseCase) -> Array:
    return np.where(np.arange(base.node_count) < base.junction_count, 0.0, ANY_WIDTH)


class _Island(NamedTuple):
    """What one thread works on."""

    block: Block
    chains: Chains
    schedule: Array


class SizeSearch:
    """Simulated annealing of sizes. `records` lists ever cheaper designs that met the limits."""

    def __init__(
        self, base: BaseCase, sizes: Sizes, loadings: Sequence[Loading], start: Array, random: np.random.Generator
    ) -> None:
        self._sizes, self._random = sizes, random
        self._plan, self._choices, self._loadings, flows = _laid_out(base, sizes, loadings)
        self._islands = [self._new_island(start, flows) for _ in range(_ISLANDS)]
        matrix = self._plan.matrix
        self._work = len(loadings) * (base.link_count + 0.4 * (len(matrix.row) + len(matrix.target)))
        prices = sizes.cost[sizes.cost > 0]
        self._least_price = prices.min() if len(prices) else 1.0
        self._weights = np.full(KINDS, 0.1 * self._pipe_cost())
        self._weight_range = self._weights[0] * 1e-4, self._weights[0] * 1e9
        self.records: list[Array] = []
        self.evaluations, self._record, self.was_hurried = 0, np.inf, False
        self._round(map, 0, 0.0)  # it compiles, if need be, on this thread

    def _new_island(self, start: Array, flows: Array) -> _Island:
        design = np.tile(start.astype(np.int64), (_CHAINS, 1))
        saved, tried = vectors(len(flows), np.float64), vectors(len(flows), np.float64)
        saved[:] = flows[:, None]
        spare = vectors(len(self._plan.pipes.diameter)), vectors(len(self._plan.nodes.elevation))
        state, moves = np.zeros(_CHAINS, CHAIN), np.zeros(LANES, MOVE)
        chains = Chains(state, design, design.copy(), saved, tried, vectors(KINDS), moves, *spare)
        return _Island(new_block(self._plan), chains, np.zeros(1, SCHEDULE))

    def _gathered(self, name: str) -> Array:
        return np.concatenate([getattr(island.chains, name) for island in self._islands])

    def _pipe_cost(self) -> float:
        """The mean cost of the pipes that the chains pay for."""
        designs = self._gathered("design")
        costs = self._sizes.cost[np.arange(designs.shape[1]), designs]
        return float(costs.sum() / np.count_nonzero(costs) if costs.any() else self._least_price)

    def least_breaching(self) -> Array:
        return np.asarray(self._gathered("design")[np.argmin(self._gathered("state")["breach"] @ self._weights)])

    def run(self, effort: float, hot: float, hurry: Callable[[], float]) -> Iterator[float]:
        """Anneal, and give the share that is done after each round. It skips ahead to the share that `hurry` gives."""
        pipe_count = len(self._sizes.cost)
        each = effort * np.clip(_USUAL_WORK / self._work / pipe_count, _LEAST, _MOST)
        coolings = max(1, int(each // _IN_ONE_COOLING)) if hot == HOT else 1
        hot = max(hot * min(1.0, each / _ENOUGH_TO_MELT), WARM)
        all_steps = each * pipe_count / (LANES * _ISLANDS)
        steps = int(max(1, min(all_steps / (coolings * _LEAST_ROUNDS), _MOST_WORK_IN_A_ROUND / (LANES * self._work))))
        done, range_of_heat = 0.0, np.log(hot / _COLD)
        with ThreadPoolExecutor(
            min(core_count(), _ISLANDS), thread_name_prefix="epagis", initializer=passing_on_messages()
        ) as threads:
            while done < 1 and self._record > 0:
                temperature = hot * np.exp(-range_of_heat * (done * coolings % 1)) * self._pipe_cost()
                self._round(threads.map, steps, temperature)
                before, planned = done, min(done + steps / all_steps, 1.0)
                done = min(max(planned, hurry()), 1.0)
                self.was_hurried |= done > planned
                self._adjust_weights(steps)
                self._resample(temperature / (range_of_heat * coolings * (done - before)))
                yield done

    def _round(self, each: Callable[..., Iterator[None]], steps: int, temperature: float) -> None:
        def work(island: _Island) -> None:
            anneal(self._plan, island.block, self._choices, self._loadings, island.chains, island.schedule)

        for island in self._islands:
            island.chains.state["best_cost"] = np.inf
            island.schedule[0] = (steps, temperature, self._weights, self._record, self._random.integers(2**63), 0)
        list(each(work, self._islands))
        self.evaluations += steps * LANES * _ISLANDS
        costs = self._gathered("state")["best_cost"]
        if costs.min() < self._record:
            self._record = costs.min() * (1 - 1e-9)
            self.records.append(self._gathered("best")[costs.argmin()])

    def _adjust_weights(self, steps: int) -> None:
        share = sum(island.schedule["breaching"][0] for island in self._islands) / ((steps + 1) * _ISLANDS * _CHAINS)
        self._weights = np.clip(self._weights * np.exp(_ADAPTION * (share - _BREACHING_SHARE)), *self._weight_range)

    def _resample(self, scale: float) -> None:
        """Each chain has as many heirs as its energy earns, as in population annealing."""
        states, width = self._gathered("state"), LANES // _CHAINS
        energy = states["cost"] + states["breach"] @ self._weights
        bounds = np.cumsum(np.exp((energy.min() - energy) / scale))
        marks = (np.arange(len(states)) + self._random.random()) / len(states) * bounds[-1]
        designs = self._gathered("design")
        flows = np.hstack([island.chains.flows[:, ::width] for island in self._islands])
        for island, parents in zip(self._islands, np.searchsorted(bounds, marks).reshape(_ISLANDS, -1), strict=True):
            island.chains.design[:] = designs[parents]
            island.chains.flows[:] = flows[:, parents].repeat(width, axis=1)


def _laid_out(base: BaseCase, sizes: Sizes, loadings: Sequence[Loading]) -> tuple[Plan, Choices, Loadings, Array]:
    """All the loadings in one numbering, and the flows that they start from."""
    switchable, units = find_structure(base.model, sizes.optional).skeleton.devices, base.units
    per_cfs, per_foot, per_fps = (units.factor(each) for each in (Quantity.FLOW, Quantity.PRESSURE, Quantity.VELOCITY))
    plans = [make_plan(replace(each.snapshot.model, initial_flow=each.flow / per_cfs), switchable) for each in loadings]
    plan, numbering = plans[0]
    plan.options["accuracy"], plan.options["trials"] = _ACCURACY, _TRIALS
    nodes, links, elevation = np.argsort(numbering.node), np.argsort(numbering.link), base.model.elevation
    slowness = np.nan_to_num([per_fps / loading.limits.fastest[links] for loading in loadings]).astype(np.float32)
    is_reversed = numbering.sign < 0
    start, end = numbering.node[np.where(is_reversed, [base.end, base.start], [base.start, base.end])]
    lean = np.where(is_reversed, -1, 1) * _lean(loadings)
    taper = start[links], end[links], lean[links].astype(np.float32), _supply(base)[nodes].astype(np.float32)
    tables = Loadings(
        demand=np.array([each.nodes.base_demand for each, _ in plans], np.float32),
        devices=np.stack([each.devices for each, _ in plans]),
        tanks=np.stack([each.tanks for each, _ in plans]),
        least_head=np.nan_to_num(
            [(each.limits.least / per_foot + elevation)[nodes] for each in loadings], nan=-np.inf, neginf=-np.inf
        ),
        most_head=np.nan_to_num(
            [(each.limits.most / per_foot + elevation)[nodes] for each in loadings], nan=np.inf, posinf=np.inf
        ),
        slowness=slowness if slowness.any() else np.zeros((len(loadings), 0), np.float32),
        taper=Taper(*(each if sizes.tapers else each[:0] for each in taper)),
    )
    ends = np.append(base.start[sizes.pieces], base.end[sizes.pieces])
    touches = csr_array((np.ones(len(ends)), (np.tile(sizes.owner, 2), ends)))
    meets = csr_array(touches @ touches.T)
    meets.setdiag(0)
    meets.eliminate_zeros()
    meets.sort_indices()
    by_owner = np.argsort(sizes.owner, kind="stable")
    choices = Choices(
        diameter=np.ascontiguousarray(sizes.diameter[by_owner] / units.factor(Quantity.DIAMETER)),
        roughness=np.ascontiguousarray(sizes.roughness[by_owner] / units.factor(Quantity.ROUGHNESS)),
        width=np.ascontiguousarray(sizes.width[by_owner] / units.factor(Quantity.DIAMETER)),
        cost=np.ascontiguousarray(sizes.cost),
        first_row=np.append(0, np.cumsum(np.bincount(sizes.owner))),
        rows=numbering.link[sizes.pieces[by_owner]].astype(np.int64),
        first_neighbour=meets.indptr.astype(np.int64),
        neighbours=meets.indices.astype(np.int64),
        optional_rows=numbering.link[sizes.optional].astype(np.int64),
        optional_devices=np.searchsorted(numbering.device_link, sizes.optional),
    )
    return (
        plan,
        choices,
        tables,
        np.concatenate([np.append(each.strands.flow, each.outlets["flow"]) for each, _ in plans]),
    )
