"""The arrays that a hydraulic run works on, in the engine's numbering (see `skeleton`).

Nodes are core junctions in elimination order, then fixed heads, then hanging nodes. Wherever a record names a
`link`, it here holds the device's number.
"""

from typing import NamedTuple

from epagis_solver.jit import Array
from epagis_solver.patterns import Patterns
from epagis_solver.records import record
from epagis_solver.sparse.ldl import Matrix

STATE = record(
    first_fixed=int,  # node ranges
    first_hanging=int,
    first_inner=int,  # link ranges
    first_strand=int,
    first_device=int,
    first_machine=int,
    time=int,
    pattern_period=int,
    next_report=int,
    system_demand=float,
    trials=int,  # of the latest solution
    error=float,
    singular_node=int,
    ended_by=int,  # of the latest step; see `EndedBy`
    ender=int,
    outcome=int,
    interrupted=bool,  # set from another thread
    event_count=int,
    peak_kilowatts=float,
    rounds=int,  # of the regulators' search: the solutions so far, who moved last, and how many did
    turn=int,
    movers=int,
)


class Nodes(NamedTuple):
    elevation: Array
    base_demand: Array
    pattern: Array
    demand: Array  # in full, whatever the pressure
    load: Array  # the fixed demand of the node and of all that hangs from it
    outflow: Array  # delivered demand, emitters and leaks; net inflow for a tank
    head: Array
    surplus: Array  # what flows in and is not drawn; known only where a valve may hold the pressure


class Pipes(NamedTuple):
    """A pipe's loss near its present flow is `intercept + slope · flow`."""

    resistance: Array
    minor: Array
    relative_roughness: Array  # roughness / (3.7 · diameter), for Darcy-Weisbach
    reynolds_per_flow: Array
    slope: Array
    intercept: Array
    viscous: Array  # the two steps toward a Darcy-Weisbach friction factor
    logarithm: Array
    throttles: Array  # which of them are valves, and have only a minor loss


class Links(NamedTuple):
    start: Array
    end: Array
    flow: Array
    strand: Array  # of each inner pipe


class Strands(NamedTuple):
    """A strand's flow is `free_flow + conductance · (start head - end head)`."""

    start: Array
    end: Array
    place: Array  # in Matrix.coupling
    slope: Array  # the sums over its pipes
    intercept: Array
    conductance: Array
    free_flow: Array
    flow: Array


class Watched(NamedTuple):
    """The few devices, outlets and strands that a trial must look at, of what may be thousands."""

    at_held_nodes: Array  # at the node whose pressure a PRV or PSV may hold, the valve included
    outlets_at_held_nodes: Array
    at_fixed_heads: Array
    constant_power: Array
    still_strands: Array  # in dead ends that have no demand


class Movement(NamedTuple):
    """How far some flows moved in a trial. All are without sign."""

    changes: float  # the sum of the changes
    flows: float  # the sum of the new flows
    largest: float  # the largest change


class System(NamedTuple):
    """What it takes to balance the network at one time."""

    options: Array
    state: Array
    nodes: Nodes
    links: Links
    pipes: Pipes
    strands: Strands
    matrix: Matrix
    devices: Array
    watched: Watched
    tanks: Array
    outlets: Array
    points: Array
    pressure_controls: Array  # on junctions; they act within a solution
    regulators: Array
    scratch: Array  # one integer for each node, which holds nothing between uses


class Schedule(NamedTuple):
    """What changes the network between solutions."""

    patterns: Patterns
    extra_demands: Array
    controls: Array
    rules: Array
    premises: Array
    actions: Array


class Numbering(NamedTuple):
    """Where the model's nodes and links are in the engine's arrays."""

    node: Array
    link: Array
    sign: Array  # -1 where the engine runs a link backwards, and 0 where its flow can be nothing but rounding
    device_link: Array  # the model's link of each device
