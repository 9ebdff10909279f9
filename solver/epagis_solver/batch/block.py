"""The arrays of `LANES` cases that are solved together, in the engine's numbering (see `hydraulics.skeleton`).

Most hold one vector for each node, link or strand. Devices, tanks and clocks are the ordinary engine's rows, one set
for each lane, so that its own kernels switch and move them. A device's `link` here holds the number of its strand.

Pipes are worked in single precision, since a loss that is right to seven digits is right enough. The matrix, whose
conductances span sixteen orders of magnitude, is in double precision.
"""

from typing import NamedTuple

import numpy as np

from epagis_solver.batch.plan import Plan
from epagis_solver.batch.vectors import LANES, vectors
from epagis_solver.codes import Formula
from epagis_solver.jit import Array
from epagis_solver.records import record

# Rows of `Block.masks`: the cases whose runs go on, those that have not yet balanced at their present time, those
# that passed the latest trial, and those that are being written out.
RUNNING, SEEKING, CONVERGED, REPORTING = range(4)
PROGRESS = record(next_check=int, report=int, is_due=bool)


class PipeLanes(NamedTuple):
    diameter: Array  # of every link
    roughness: Array
    coefficient: Array  # of the minor loss
    resistance: Array
    minor: Array
    relative_roughness: Array  # these two are for Darcy-Weisbach
    reynolds_per_flow: Array


class NodeLanes(NamedTuple):
    base_demand: Array
    demand_factor: Array
    demand: Array
    load: Array  # as `Nodes.load`, and then zeros: row `first_hanging + k` is what link k carries beyond its strand
    outflow: Array
    head: Array
    surplus: Array  # the net inflow of the nodes that pressure valves hold


class StrandLanes(NamedTuple):
    flow: Array
    single_flow: Array  # with one more row, always 0, for the branches
    loss: Array  # these three are sums over its pipes
    slope: Array
    size: Array  # of their flows
    conductance: Array
    free_flow: Array


class MatrixLanes(NamedTuple):
    coupling: Array
    ground: Array
    rhs: Array  # the heads, once solved


class OutletLanes(NamedTuple):
    scale: Array  # infinite for an emitter that this case lacks
    reference: Array
    flow: Array
    conductance: Array
    loss: Array


class Block(NamedTuple):
    """Working memory. One thread uses it, and nothing in it outlasts a call."""

    pipes: PipeLanes
    nodes: NodeLanes
    strands: StrandLanes
    matrix: MatrixLanes
    outlets: OutletLanes
    factor: Array  # of each pattern
    masks: Array
    spare: Array  # one vector, for reading its lanes one by one
    status: Array  # of each device, and its setting, as they are reported
    setting: Array
    devices: Array  # these four are by lane
    tanks: Array
    states: Array
    progress: Array
    leader: Array  # for union-find on zones


class LaneNodes(NamedTuple):
    """One lane's nodes, as the ordinary engine's status checks and rules read them."""

    elevation: Array
    head: Array
    outflow: Array


def new_block(plan: Plan) -> Block:
    state, node_count = plan.state[0], len(plan.nodes.elevation)
    link_count, pipe_count, strand_count = len(plan.pipes.diameter), len(plan.pipes.length), len(plan.strands.start)
    darcy_count = pipe_count if plan.options["formula"][0] == Formula.DARCY_WEISBACH else 0

    def singles(*counts: int) -> list[Array]:
        return [vectors(count) for count in counts]

    def doubles(*counts: int) -> list[Array]:
        return [vectors(count, np.float64) for count in counts]

    return Block(
        pipes=PipeLanes(*singles(link_count, *[pipe_count] * 4, darcy_count, darcy_count)),
        nodes=NodeLanes(
            *singles(*[node_count] * 3, state["first_hanging"] + link_count, node_count),
            *doubles(node_count, state["first_hanging"]),
        ),
        strands=StrandLanes(
            *doubles(strand_count),
            *singles(strand_count + 1, *[strand_count] * 3),
            *doubles(strand_count, strand_count),
        ),
        matrix=MatrixLanes(*doubles(len(plan.matrix.row), state["first_hanging"], state["first_hanging"])),
        outlets=OutletLanes(*doubles(*[len(plan.outlets)] * 5)),
        factor=vectors(len(plan.schedule.patterns.factor), np.float64),
        masks=vectors(4, bool),
        spare=vectors(1),
        status=vectors(len(plan.devices)),
        setting=vectors(len(plan.devices)),
        devices=np.zeros((LANES, len(plan.devices)), plan.devices.dtype),
        tanks=np.zeros((LANES, len(plan.tanks)), plan.tanks.dtype),
        states=np.zeros(LANES, plan.state.dtype),
        progress=np.zeros(LANES, PROGRESS),
        leader=np.zeros(plan.nodes.zone.max() + 1, np.int64),
    )
