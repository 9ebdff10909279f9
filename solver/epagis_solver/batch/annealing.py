"""Simulated annealing of pipe sizes, with one proposed design in each lane.

A design's energy is its cost plus a weight times each kind of breach. A chain has several lanes, which try different
moves from the same design, since most are refused. Each solution starts from the flows of the design that it differs
from, and so takes about two trials.
"""

import math
from typing import NamedTuple

import numpy as np

from epagis_solver.batch.balance import balance
from epagis_solver.batch.block import RUNNING, Block
from epagis_solver.batch.cases import take_model_values
from epagis_solver.batch.loads import gather_loads
from epagis_solver.batch.pipes import find_resistances, spread_heads
from epagis_solver.batch.plan import Plan
from epagis_solver.batch.vectors import LANES, Vector, at_least, load, single, store, where
from epagis_solver.codes import Status
from epagis_solver.jit import Array, Record, entry, expanded, inlined, kernel
from epagis_solver.records import record

KINDS = 4
TOO_LOW, TOO_HIGH, TOO_FAST, WIDENS = range(KINDS)
STILL = 1e-4  # cfs; a smaller flow has no direction to speak of
ANY_WIDTH = 1e3  # feet
MOST_CHANGES = 3
UNSOLVED = 1e12  # the breach of a design that does not balance
_MOST_DRAWS = 50

CHAIN = record(cost=float, breach=(float, KINDS), best_cost=float)
MOVE = record(
    count=int,
    pipes=(np.int64, MOST_CHANGES),
    choices=(np.int64, MOST_CHANGES),
    cost=float,
    allowed=float,  # the energy below which it is accepted
)
SCHEDULE = record(
    steps=int,
    temperature=float,
    weights=(float, KINDS),
    record=float,  # the lowest cost of a design that is known to meet the limits
    seed=np.uint64,
    breaching=(np.int64, KINDS),  # how many times a chain was seen with each kind of breach
)


class Choices(NamedTuple):
    """What each pipe may be, from the narrowest to the widest. One "pipe" may be several links, such as a street."""

    diameter: Array  # these three are by entry of `rows` and choice
    roughness: Array
    width: Array  # the diameter of a pipe that is newly laid, 0 for any other, and -1 where there is no pipe
    cost: Array  # by pipe and choice
    first_row: Array  # pipe p is the links `rows[first_row[p]:first_row[p + 1]]`
    rows: Array
    first_neighbour: Array  # the same for the pipes that it meets
    neighbours: Array
    optional_rows: Array  # the links that need not be laid, and their devices
    optional_devices: Array


class Taper(NamedTuple):
    """For the rule that no new pipe is fed only by narrower new ones. Without that rule, these are empty."""

    start: Array  # these three are by link
    end: Array
    lean: Array  # added to the flow, to give a direction to a pipe that is still
    supply: Array  # by node: ANY_WIDTH at a tank or a reservoir, and otherwise 0


class Loadings(NamedTuple):
    """The moments at which the limits must hold, each with its rows of these."""

    demand: Array
    devices: Array
    tanks: Array
    least_head: Array
    most_head: Array
    slowness: Array  # 1 / the highest velocity, by link; there are no columns if no link has one
    taper: Taper  # it holds under the first


class Chains(NamedTuple):
    state: Array  # CHAIN rows
    design: Array  # by chain and pipe
    best: Array  # the same: the cheapest that met the limits
    flows: Array  # vectors, for each loading in turn: of the strands and then the outlets
    tried_flows: Array
    breach: Array  # a vector for each kind
    moves: Array  # a MOVE for each lane
    width: Array  # a vector for each link
    feeder: Array  # and for each node: the greatest width that flows into it


@entry
def anneal(plan: Plan, block: Block, choices: Choices, loadings: Loadings, chains: Chains, schedule: Array) -> None:
    """Take `steps` steps at one temperature. With none, it only measures the chains' designs."""
    task, width = schedule[0], LANES // len(chains.state)
    take_model_values(plan, block)
    for lane in range(LANES):
        design, move = chains.design[lane // width], chains.moves[lane]
        move.count, move.cost, move.allowed = 0, 0.0, math.inf
        for pipe in range(len(design)):
            _give(choices, block, chains.width, lane, pipe, design[pipe])
            move.cost += choices.cost[pipe, design[pipe]]
    find_resistances(plan.options[0].formula, plan.viscosity, plan.pipes, block.pipes, 0, len(plan.pipes.length))
    for step in range(task.steps + 1):
        for lane in range(LANES if step else 0):
            move = chains.moves[lane]
            _propose(choices, chains.design[lane // width], chains.state[lane // width], move, task)
            for j in range(move.count):
                _give(choices, block, chains.width, lane, move.pipes[j], move.choices[j])
        _update_resistances(plan, block, choices, chains.moves)
        # A record is solved once more from its own flows, or the search would keep those that only seem to hold.
        for again in range(2):
            _evaluate(plan, block, choices, loadings, chains, chains.tried_flows if again else chains.flows, step == 0)
            if not _has_record(chains, task):
                break
        for chain in range(len(chains.state)):
            _decide(choices, block, chains, chain, width, task)
        _update_resistances(plan, block, choices, chains.moves)


@inlined
def _random(task: Record) -> float:
    """SplitMix64, as a number above 0 and below 1."""
    task.seed += np.uint64(0x9E3779B97F4A7C15)
    bits = np.uint64(task.seed)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel
def _below(task: Record, count: int) -> int:
    return int(_random(task) * count)


@kernel
def _energy(cost: float, breach: Array, task: Record) -> float:
    for kind in range(KINDS):
        cost += task.weights[kind] * breach[kind]
    return cost


@kernel
def _propose(choices: Choices, design: Array, chain: Record, move: Record, task: Record) -> None:
    """Draw moves until one is cheap enough that it could be accepted. The others need no solution."""
    pipe_count, choice_count = choices.cost.shape
    energy = _energy(chain.cost, chain.breach, task)
    for _ in range(_MOST_DRAWS):
        pipe, kind, step = _below(task, pipe_count), _random(task), 2 * _below(task, 2) - 1
        move.count, move.cost = 0, chain.cost
        for j in range(1 if kind < 0.4 else 2 if kind < 0.85 else 3):
            choice = design[pipe] + step
            if _random(task) < 0.15:
                choice = _below(task, choice_count) if _random(task) < 0.3 else choice + step
            is_new = j == 0 or (pipe != move.pipes[0] and pipe != move.pipes[max(move.count - 1, 0)])
            if is_new and 0 <= choice < choice_count and choice != design[pipe]:
                move.pipes[move.count], move.choices[move.count] = pipe, choice
                move.count += 1
                move.cost += choices.cost[pipe, choice] - choices.cost[pipe, design[pipe]]
            # The next pipe is mostly one that lies near, and mostly goes the other way.
            step = -step if _random(task) < 0.8 else step
            if _random(task) < 0.3:
                pipe = _below(task, pipe_count)
                continue
            for _ in range(1 + _below(task, 3)):
                first, stop = choices.first_neighbour[pipe], choices.first_neighbour[pipe + 1]
                pipe = choices.neighbours[first + _below(task, stop - first)] if stop > first else pipe
        move.allowed = energy - task.temperature * math.log(_random(task))
        if move.count > 0 and move.cost < move.allowed:
            return
    move.count, move.cost, move.allowed = 0, chain.cost, math.inf


@inlined
def _give(choices: Choices, block: Block, width: Array, lane: int, pipe: int, choice: int) -> None:
    for j in range(choices.first_row[pipe], choices.first_row[pipe + 1]):
        block.pipes.diameter[choices.rows[j], lane] = choices.diameter[j, choice]
        block.pipes.roughness[choices.rows[j], lane] = choices.roughness[j, choice]
        width[choices.rows[j], lane] = choices.width[j, choice]


@expanded
def _update_resistances(plan: Plan, block: Block, choices: Choices, moves: Array) -> None:
    for move in moves:
        for j in range(move.count):
            for k in choices.rows[choices.first_row[move.pipes[j]] : choices.first_row[move.pipes[j] + 1]]:
                find_resistances(plan.options[0].formula, plan.viscosity, plan.pipes, block.pipes, k, k + 1)


@expanded
def _evaluate(
    plan: Plan, block: Block, choices: Choices, loadings: Loadings, chains: Chains, flows: Array, is_first: bool
) -> None:
    """Solve every lane under each loading, starting from `flows`, and sum its breaches."""
    nodes, strands, outlets = block.nodes, block.strands, block.outlets
    strand_count = len(strands.flow)
    low = high = fast = single(0.0)
    store(block.masks, RUNNING, True)
    for c in range(len(loadings.demand)):
        first = c * (strand_count + len(outlets.flow))
        if is_first or len(loadings.demand) > 1:
            for node in range(len(nodes.demand)):
                store(nodes.demand, node, loadings.demand[c, node])
            gather_loads(plan, block)
        if is_first or len(loadings.demand) > 1 or len(plan.pressure_controls) > 0:
            for lane in range(LANES):
                _take_settings(loadings, c, block, lane)
        for j in range(len(choices.optional_rows)):
            d = choices.optional_devices[j]
            for lane in range(LANES):
                block.devices[lane, d].status = loadings.devices[c, d].status
                if chains.width[choices.optional_rows[j], lane] < 0:
                    block.devices[lane, d].status = Status.CLOSED
        for s in range(strand_count):
            store(strands.flow, s, load(flows, first + s))
        for k in range(len(outlets.flow)):
            store(outlets.flow, k, load(flows, first + strand_count + k))
        balance(plan, block, False)
        spread_heads(plan.options[0], plan.state[0], plan.pipes, block.pipes, nodes, strands)
        for s in range(strand_count):
            store(chains.tried_flows, first + s, load(strands.flow, s))
        for k in range(len(outlets.flow)):
            store(chains.tried_flows, first + strand_count + k, load(outlets.flow, k))
        for node in range(len(nodes.head)):
            head = load(nodes.head, node)
            low = low + at_least(single(loadings.least_head[c, node] - head), 0.0)
            high = high + at_least(single(head - loadings.most_head[c, node]), 0.0)
        for k in range(loadings.slowness.shape[1]):
            flow, diameter = _flow(plan, block, k), load(block.pipes.diameter, k)
            fast = fast + at_least(abs(flow) * loadings.slowness[c, k] / (math.pi / 4 * diameter * diameter) - 1.0, 0.0)
        if c == 0:
            _sum_widenings(plan, block, loadings.taper, chains)
    store(chains.breach, TOO_LOW, low)
    store(chains.breach, TOO_HIGH, high)
    store(chains.breach, TOO_FAST, fast)
    for lane in range(LANES):
        if not (block.masks[RUNNING, lane] and chains.breach[TOO_LOW, lane] < UNSOLVED):
            for kind in range(KINDS):
                chains.breach[kind, lane] = UNSOLVED
            for row in range(len(flows)):
                chains.tried_flows[row, lane] = chains.flows[row, lane]
            _take_settings(loadings, 0, block, lane)


@inlined
def _flow(plan: Plan, block: Block, k: int) -> Vector:
    carried = load(block.nodes.load, plan.state[0].first_hanging + k)
    return load(block.strands.single_flow, plan.pipes.strand[k]) + carried


@expanded
def _sum_widenings(plan: Plan, block: Block, taper: Taper, chains: Chains) -> None:
    feeder, total = chains.feeder, single(0.0)
    for node in range(len(taper.supply)):
        store(feeder, node, taper.supply[node])
    for k in range(len(taper.lean)):
        flow, width = _flow(plan, block, k) + taper.lean[k], load(chains.width, k)
        feeds = where(abs(width) > 0.0, width, ANY_WIDTH)
        store(feeder, taper.end[k], at_least(load(feeder, taper.end[k]), where(flow > STILL, feeds, 0.0)))
        store(feeder, taper.start[k], at_least(load(feeder, taper.start[k]), where(flow < -STILL, feeds, 0.0)))
    for k in range(len(taper.lean)):
        flow = _flow(plan, block, k) + taper.lean[k]
        above = where(flow > 0.0, load(feeder, taper.start[k]), load(feeder, taper.end[k]))
        excess = at_least(load(chains.width, k) - above, 0.0)
        total = total + single(where((abs(flow) > STILL) & (above > 0.0), excess, 0.0))
    store(chains.breach, WIDENS, total)


@inlined
def _take_settings(loadings: Loadings, c: int, block: Block, lane: int) -> None:
    for d in range(loadings.devices.shape[1]):
        block.devices[lane, d] = loadings.devices[c, d]
    for t in range(loadings.tanks.shape[1]):
        block.tanks[lane, t] = loadings.tanks[c, t]
        block.nodes.head[loadings.tanks[c, t].node, lane] = loadings.tanks[c, t].initial_head


@inlined
def _holds(breach: Array, lane: int) -> bool:
    return bool(breach[TOO_LOW, lane] + breach[TOO_HIGH, lane] + breach[TOO_FAST, lane] + breach[WIDENS, lane] == 0.0)


@kernel
def _has_record(chains: Chains, task: Record) -> bool:
    found = False
    for lane in range(LANES):
        found |= chains.moves[lane].cost < task.record and _holds(chains.breach, lane)
    return found


@expanded
def _decide(choices: Choices, block: Block, chains: Chains, number: int, width: int, task: Record) -> None:
    """Take the first of a chain's moves that is accepted, and give all its lanes that design."""
    chain, design, lanes, taken = (
        chains.state[number],
        chains.design[number],
        range(number * width, (number + 1) * width),
        -1,
    )
    for lane in lanes:
        move = chains.moves[lane]
        if move.cost < task.record and _holds(chains.breach, lane):
            task.record = chain.best_cost = move.cost
            task.record *= 1.0 - 1e-9  # sums of the same costs differ in rounding
            for pipe in range(len(design)):
                chains.best[number, pipe] = design[pipe]
            for j in range(move.count):
                chains.best[number, move.pipes[j]] = move.choices[j]
        if taken < 0 and _energy(move.cost, chains.breach[:, lane], task) < move.allowed:
            taken = lane
    if taken >= 0:
        move = chains.moves[taken]
        chain.cost = move.cost
        for kind in range(KINDS):
            chain.breach[kind] = chains.breach[kind, taken]
        for j in range(move.count):
            design[move.pipes[j]] = move.choices[j]
            for lane in lanes:
                _give(choices, block, chains.width, lane, move.pipes[j], move.choices[j])
        for row in range(len(chains.flows)):
            flow = chains.tried_flows[row, taken]
            for lane in lanes:
                chains.flows[row, lane] = flow
    for lane in lanes:
        for pipe in chains.moves[lane].pipes[: chains.moves[lane].count]:
            _give(choices, block, chains.width, lane, pipe, design[pipe])
    for kind in range(KINDS):
        task.breaching[kind] += chain.breach[kind] > 0.0
