"""Demands at each lane's own time, and what leaves each node."""

from epagis_solver.batch.block import Block
from epagis_solver.batch.matrix import add
from epagis_solver.batch.outlets import in_use
from epagis_solver.batch.plan import Plan
from epagis_solver.batch.vectors import LANES, at_least, at_most, load, single, store, where
from epagis_solver.codes import OutletKind
from epagis_solver.jit import expanded


@expanded
def set_demands(plan: Plan, block: Block) -> None:
    """From the base demands and the patterns' present factors."""
    nodes, total = block.nodes, single(0.0)
    for node in range(len(nodes.demand)):
        factor = single(load(block.factor, plan.nodes.pattern[node])) * load(nodes.demand_factor, node)
        demand = load(nodes.base_demand, node) * factor
        store(nodes.demand, node, demand)
        total = total + at_least(demand, 0.0)
    for extra in plan.schedule.extra_demands:
        demand = extra.base * single(load(block.factor, extra.pattern)) * load(nodes.demand_factor, extra.node)
        add(nodes.demand, extra.node, demand)
        total = total + at_least(demand, 0.0)
    store(block.spare, 0, total)
    for lane in range(LANES):
        block.states[lane].system_demand = block.spare[0, lane]


@expanded
def gather_loads(plan: Plan, block: Block) -> None:
    """Pass each hanging node's fixed demand up toward the core."""
    nodes, state = block.nodes, plan.state[0]
    for node in range(len(nodes.demand)):
        store(nodes.load, node, load(nodes.demand, node))
    for k in range(len(plan.outlets)):
        if plan.outlets[k].kind == OutletKind.PRESSURE_DEMAND:
            demand = load(nodes.demand, plan.outlets[k].node)
            store(block.outlets.reference, k, demand)
            store(nodes.load, plan.outlets[k].node, at_most(demand, 0.0))
    for k in range(state.first_strand):
        add(nodes.load, plan.pipes.start[k], load(nodes.load, state.first_hanging + k))


@expanded
def total_outflows(plan: Plan, block: Block) -> None:
    nodes, outlets = block.nodes, block.outlets
    for node in range(len(nodes.demand)):
        store(nodes.outflow, node, load(nodes.demand, node))
    for k in range(len(plan.outlets)):
        flow = load(outlets.flow, k)
        if plan.outlets[k].kind == OutletKind.PRESSURE_DEMAND:
            flow = flow - load(outlets.reference, k)
        add(nodes.outflow, plan.outlets[k].node, single(where(in_use(outlets, k), flow, 0.0)))
    for lane in range(LANES):
        for tank in block.tanks[lane]:
            nodes.outflow[tank.node, lane] = tank.inflow
