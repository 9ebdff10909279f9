"""Fire flows, with a hydrant in each of the Solver's lanes. Every hydrant starts from the solution with no fire."""

import math
from typing import Any, NamedTuple

from epagis_solver.batch import loads
from epagis_solver.batch.balance import balance
from epagis_solver.batch.block import RUNNING, Block, LaneNodes
from epagis_solver.batch.cases import Cases, take_cases, take_model_values
from epagis_solver.batch.pipes import spread_heads
from epagis_solver.batch.plan import Plan
from epagis_solver.batch.vectors import LANES, at_least, at_most, double, in_any, load, single, store, where
from epagis_solver.cases.draw_search import Stage, begin_search, go_on
from epagis_solver.codes import LinkKind, Status
from epagis_solver.hydraulics.timeloop import pass_time
from epagis_solver.jit import Array, Record, entry, expanded, kernel
from epagis_solver.records import NONE, TINY, record

HYDRANT = record(
    node=int,
    spare=float,  # the head above the residual pressure; with none, there is no search
    first_draw=float,
    required=float,  # a draw to test, or NaN
    # The answers. A flow is NaN where nothing balances.
    alone=float,
    available=float,
    limit=int,
    feature=int,  # a node, or the count of nodes plus a link
    head_at_required=float,
    share_at_required=float,
    storage_at_required=float,
    # What the available flow needs, each NONE if it does not: a vacuum, a pump beyond its curve, a rule that would act.
    vacuum=int,
    pump=int,
    rule=int,
    tank=int,  # the first to be emptied by it, after `storage` seconds
    storage=float,
    worsened=int,  # the feature whose waived limit it breaches the most, if any, and the share of it that it uses
    worsening=float,
)
_SHARE_OF_TANK = 0.05  # a tank that gives less of the draw than this does not supply the fire
_FAR_SHARE = 100.0  # such a solution is a worse start than the one with no fire


class BaseSolution(NamedTuple):
    """The solution with no fire."""

    head: Array
    load: Array
    flow: Array  # of each strand
    outlet_flow: Array
    devices: Array
    tanks: Array
    cause: Array  # of each device, after the rules that would act even now


class Margins(NamedTuple):
    """What some nodes and links have to spare."""

    customers: Array
    per_spare_head: Array  # 1 / the head that each can lose
    links: Array  # those that have a greatest velocity
    base_flow: Array
    per_spare_flow: Array


class Limits(NamedTuple):
    kept: Margins
    waived: Margins  # these do not limit the flow, but a breach is noted
    vacuum_head: Array  # by node
    greatest_flow: float


class Noted(NamedTuple):
    """The falls of head that the caller wants to see."""

    nodes: Array
    falls: Array  # by block, by ALONE, AVAILABLE or REQUIRED, by node and by lane


ALONE, AVAILABLE, REQUIRED = range(3)


@entry
def find_fire_flows(
    plan: Plan,
    block: Block,
    cases: Cases,
    base: BaseSolution,
    limits: Limits,
    searches: Array,
    hydrants: Array,
    noted: Noted,
) -> None:
    """Fill in the answers of the `hydrants`, which have a row for each block. `cases` must change nothing."""
    take_model_values(plan, block)
    take_cases(plan, block, cases, 0)
    store(block.factor, 0, 1.0)
    loads.set_demands(plan, block)
    loads.gather_loads(plan, block)
    for number, row in enumerate(hydrants):
        falls = noted.falls[number]
        for lane in range(LANES):
            begin_search(searches[lane], row[lane])
        while _probe(plan, block, base, limits, searches, row):
            for lane in range(LANES):
                stage = searches[lane].stage
                if stage != Stage.DONE:
                    go_on(searches[lane], row[lane], limits.greatest_flow)
                if stage == Stage.OWN and searches[lane].stage != Stage.OWN:
                    _note(noted.nodes, base.head, block.nodes.head, lane, falls[ALONE])
        _review(plan, block, base, limits, row)
        _greatest_shares(plan, block, base, limits.waived, searches, row)
        for lane in range(LANES):
            hydrant, share = row[lane], block.spare[0, lane]
            hydrant.worsened = searches[lane].feature if hydrant.available > 0.0 and share > 1.0 else NONE
            hydrant.worsening = share
            _note(noted.nodes, base.head, block.nodes.head, lane, falls[AVAILABLE])

        for lane in range(LANES):
            searches[lane].next_draw = row[lane].required
            searches[lane].stage = Stage.LAST_PROBE if row[lane].required >= 0.0 else Stage.DONE
        _probe(plan, block, base, limits, searches, row)
        for lane in range(LANES):
            hydrant, search = row[lane], searches[lane]
            is_known = search.stage != Stage.DONE and search.share_elsewhere < math.inf
            hydrant.head_at_required = block.nodes.head[hydrant.node, lane] if is_known else math.nan
            hydrant.share_at_required = search.share_elsewhere
            hydrant.storage_at_required = first_to_empty(block.tanks[lane], base.tanks, hydrant.required)[1]
            _note(noted.nodes, base.head, block.nodes.head, lane, falls[REQUIRED])
            _set_draw(plan, block.nodes.load, base.load, lane, hydrant.node, 0.0)


@kernel
def _note(nodes: Array, base_head: Array, head: Array, lane: int, falls: Array) -> None:
    for k in range(len(nodes)):
        falls[k, lane] = base_head[nodes[k]] - head[nodes[k], lane]


@kernel
def _probe(plan: Plan, block: Block, base: BaseSolution, limits: Limits, searches: Array, hydrants: Array) -> bool:
    """Solve each lane whose search goes on for its next draw, and measure its shares. Says whether there was any."""
    roughly = False  # all searches begin together, so they are rough together
    for lane in range(LANES):
        search = searches[lane]
        roughly |= search.stage == Stage.ROUGH
        block.masks[RUNNING, lane] = search.stage != Stage.DONE
        if search.stage != Stage.DONE:
            is_close = search.draw > 0.0 and max(search.share_elsewhere, abs(search.own_share)) < _FAR_SHARE
            block.spare[0, lane] = search.next_draw / search.draw if is_close else 0.0
            search.earlier_draw, search.draw = search.draw, search.next_draw
            search.earlier_own_share, search.earlier_share_elsewhere = search.own_share, search.share_elsewhere
            _set_draw(plan, block.nodes.load, base.load, lane, hydrants[lane].node, search.draw)
            _restore_devices(block, base, lane, is_close)
    if not in_any(load(block.masks, RUNNING)):
        return False
    _guess_flows(plan, block, base)
    balance(plan, block, roughly)
    spread_heads(plan.options[0], plan.state[0], plan.pipes, block.pipes, block.nodes, block.strands)
    _measure(plan, block, base, limits, searches, hydrants)
    return True


@kernel
def _set_draw(plan: Plan, lanes: Array, base_load: Array, lane: int, node: int, draw: float) -> None:
    """Add it to the load of the node, and of all that the node hangs from."""
    first_hanging = plan.state[0].first_hanging
    lanes[node, lane] = base_load[node] + draw
    while node >= first_hanging:
        node = int(plan.pipes.start[node - first_hanging])
        lanes[node, lane] = base_load[node] + draw


@expanded
def _restore_devices(block: Block, base: BaseSolution, lane: int, goes_on: bool) -> None:
    """A status that follows the heads is a good guess for the next probe. One that a control gave would stick."""
    for d in range(len(base.devices)):
        device, before = block.devices[lane, d], base.devices[d]
        if device.cause != 0 or not goes_on:
            device.status, device.setting, device.cause = before.status, before.setting, 0
    for t in range(len(base.tanks)):
        block.tanks[lane, t] = base.tanks[t]
        block.nodes.head[base.tanks[t].node, lane] = base.tanks[t].initial_head


@expanded
def _guess_flows(plan: Plan, block: Block, base: BaseSolution) -> None:
    """Scale the pipes' extra flows of the latest probe by the ratio in `block.spare`. A ratio of 0 starts afresh."""
    running, ratio, flows = load(block.masks, RUNNING), double(load(block.spare, 0)), block.strands.flow
    afresh, pipe_count = running & (ratio <= 0.0), plan.state[0].first_machine - plan.state[0].first_strand
    for s in range(len(flows)):
        flow = load(flows, s)
        if s < pipe_count:
            flow = where(running, base.flow[s] + ratio * (flow - base.flow[s]), flow)
        store(flows, s, where(afresh, base.flow[s], flow))
    for k in range(len(base.outlet_flow)):
        store(block.outlets.flow, k, where(afresh, base.outlet_flow[k], load(block.outlets.flow, k)))


@kernel
def _greatest_shares(
    plan: Plan, block: Block, base: BaseSolution, margins: Margins, searches: Array, hydrants: Array
) -> None:
    """Put each lane's greatest share of a margin in `block.spare`, and whose margin that is in its search."""
    head, carried = block.nodes.head, plan.state[0].first_hanging
    for lane in range(LANES):
        block.spare[0, lane] = hydrants[lane].node
    own, greatest, feature = load(block.spare, 0), single(0.0), single(NONE)
    for c, node in enumerate(margins.customers):
        share = single((base.head[node] - load(head, node)) * margins.per_spare_head[c])
        is_greater = (share > greatest) & (abs(own - node) > 0.5)  # the hydrant's own node has the residual instead
        greatest, feature = where(is_greater, share, greatest), where(is_greater, node, feature)
    for j, k in enumerate(margins.links):
        flow = load(block.strands.single_flow, plan.pipes.strand[k]) + load(block.nodes.load, carried + k)
        used = at_least(abs(flow) - margins.base_flow[j], 0.0) * margins.per_spare_flow[j]
        feature = where(used * used > greatest, len(head) + k, feature)
        greatest = at_least(greatest, used * used)

    store(block.spare, 0, feature)
    for lane in range(LANES):
        searches[lane].feature = int(block.spare[0, lane])
    store(block.spare, 0, greatest)


@expanded
def _measure(plan: Plan, block: Block, base: BaseSolution, limits: Limits, searches: Array, hydrants: Array) -> None:
    _greatest_shares(plan, block, base, limits.kept, searches, hydrants)
    for lane in range(LANES):
        search, node = searches[lane], hydrants[lane].node
        if search.stage != Stage.DONE and block.masks[RUNNING, lane]:
            search.own_share = (base.head[node] - block.nodes.head[node, lane]) / hydrants[lane].spare
            search.share_elsewhere = block.spare[0, lane]
        elif search.stage != Stage.DONE:
            search.own_share = search.share_elsewhere = math.inf


@expanded
def _review(plan: Plan, block: Block, base: BaseSolution, limits: Limits, hydrants: Array) -> None:
    """Note what is doubtful in each lane's solution, which is that of its available flow."""
    deepest, place = single(0.0), single(NONE)
    for node in range(len(limits.vacuum_head)):
        margin = single(load(block.nodes.head, node) - limits.vacuum_head[node])
        place, deepest = where(margin < deepest, node, place), at_most(deepest, margin)
    store(block.spare, 0, place)
    has_rules = len(plan.schedule.rules) > 0
    if has_rules:
        loads.total_outflows(plan, block)
    for lane in range(LANES):
        hydrant = hydrants[lane]
        hydrant.vacuum = hydrant.pump = hydrant.rule = hydrant.tank = NONE
        hydrant.storage = math.inf
        if hydrant.available > 0.0:
            hydrant.vacuum = int(block.spare[0, lane])
            hydrant.pump = pump_beyond_curve(block.devices[lane], block.strands.flow[:, lane], base.flow)
            hydrant.tank, hydrant.storage = first_to_empty(block.tanks[lane], base.tanks, hydrant.available)
            if has_rules:
                hydrant.rule = _acting_rule(plan, block, base, lane, hydrant)


@kernel
def pump_beyond_curve(devices: Array, flow: Array, base_flow: Array) -> int:
    """The one that the fire pushes furthest beyond it."""
    worst, found = 1.0, NONE
    for d, pump in enumerate(devices):
        if pump.kind == LinkKind.PUMP and pump.status > Status.CLOSED and pump.setting > 0.0:
            excess = flow[pump.link] / max(pump.setting * pump.most_flow, 1.01 * base_flow[pump.link])
            if excess > worst:
                worst, found = excess, d
    return found


@kernel
def first_to_empty(tanks: Array, base_tanks: Array, draw: float) -> tuple[int, float]:
    """Among the tanks that supply the draw, at their present outflows. Gives the tank and its seconds."""
    first, soonest = NONE, math.inf
    for t, tank in enumerate(tanks):
        if tank.area > 0.0 and tank.inflow < min(-TINY, base_tanks[t].inflow - _SHARE_OF_TANK * draw):
            seconds = (tank.least_volume - tank.volume) / tank.inflow
            if seconds < soonest:
                first, soonest = t, seconds
    return first, soonest


@expanded
def _acting_rule(plan: Plan, block: Block, base: BaseSolution, lane: int, hydrant: Record) -> int:
    """Let a second pass, in which the rules act. Gives one that would not have without the fire."""
    state, devices = block.states[lane], block.devices[lane]
    nodes: Any = LaneNodes(plan.nodes.elevation, block.nodes.head[:, lane], block.nodes.outflow[:, lane])
    base_demand, flow = state.system_demand, block.strands.flow[:, lane]
    nodes.outflow[hydrant.node] += hydrant.available
    state.system_demand, state.pattern_period = base_demand + hydrant.available, 0
    pass_time(plan.options[0], state, plan.schedule, devices, block.tanks[lane], plan.points, nodes, flow, 1)
    state.system_demand = base_demand
    for d, device in enumerate(devices):
        if device.cause < 0 and device.cause != base.cause[d]:
            return int(-device.cause - 1)
    return NONE
