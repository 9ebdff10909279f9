"""The falls of head when a few pipes are shut, with a case in each lane. Every case starts from the plan's flows."""

from typing import NamedTuple

from epagis_solver.batch import loads
from epagis_solver.batch.balance import balance
from epagis_solver.batch.block import RUNNING, Block
from epagis_solver.batch.cases import Cases, take_cases, take_model_values
from epagis_solver.batch.pipes import spread_heads
from epagis_solver.batch.plan import Plan
from epagis_solver.batch.vectors import LANES, load, store
from epagis_solver.cases.reach import Rows
from epagis_solver.codes import Status
from epagis_solver.jit import Array, entry


class Shutoffs(NamedTuple):
    """By case, in the engine's numbering."""

    strands: Rows  # those that are shut
    nodes: Rows  # those whose demand changes
    added: Array  # to the demand of each of those


@entry
def solve_shutoffs(
    plan: Plan, block: Block, cases: Cases, shutoffs: Shutoffs, first: int, base_head: Array, falls: Array
) -> None:
    """Solve the cases from `first` on, and fill in their `falls` by node. `cases` must change nothing.

    The plan's last devices are open pipes that stand for nothing. A case takes one for each strand that it shuts, so
    that the lanes need not look at every pipe that some other case shuts.
    """
    take_model_values(plan, block)
    take_cases(plan, block, cases, 0)
    store(block.factor, 0, 1.0)
    loads.set_demands(plan, block)
    strands, nodes = shutoffs.strands, shutoffs.nodes
    for lane in range(LANES):
        case = first + lane
        block.masks[RUNNING, lane] = case < len(strands.first) - 1
        if block.masks[RUNNING, lane]:
            for k in range(strands.first[case], strands.first[case + 1]):
                device = block.devices[lane, len(plan.devices) - 1 - (k - strands.first[case])]
                device.link, device.status = strands.items[k], Status.CLOSED
                block.strands.flow[device.link, lane] = 0.0
            for k in range(nodes.first[case], nodes.first[case + 1]):
                block.nodes.demand[nodes.items[k], lane] += shutoffs.added[k]
    loads.gather_loads(plan, block)
    balance(plan, block, False)
    spread_heads(plan.options[0], plan.state[0], plan.pipes, block.pipes, block.nodes, block.strands)
    for node in range(len(base_head)):
        store(falls, node, base_head[node] - load(block.nodes.head, node))
