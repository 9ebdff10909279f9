"""The arrays that a quality run works on, in the model's numbering.

A *vessel* is a link, or after the links a tank, and holds a queue of *parcels*. Concentrations are in the model's
own units, and masses in those units times cubic feet. Two devices keep reactions from touching every parcel:

- Age is stored as minus the time of birth, which mixes as age does and never changes. `clock` turns it back.
- A parcel's value is its stored value times its vessel's `scale`, so a first-order reaction changes only the scale.
"""

from typing import NamedTuple

import numpy as np

from epagis_solver.jit import Array
from epagis_solver.patterns import Patterns
from epagis_solver.records import record

STAGNANT_FLOW = 0.005 / 448.831
LITRES_PER_CUBIC_FOOT = 28.317

SETTINGS = record(
    kind=int,
    tolerance=float,
    reactive=bool,
    bulk_order=float,
    tank_order=float,
    wall_order=float,
    limiting_potential=float,
    viscosity=float,
    diffusivity=float,
)

STATE = record(
    begun=bool,  # has the present hydraulic step been reported and planned?
    elapsed=int,  # seconds of it that have been routed
    clock=float,  # hours since the start in an age run, and otherwise 0
    is_sorted=bool,  # as in EPANET, nodes keep their first quality until some link has had a flow
    late_count=int,
    pool_used=int,
    pool_live=int,  # the part of it that rings still occupy
    interrupted=bool,
    link_volume=float,
    inflow=float,  # the masses of the balance
    outflow=float,
    reacted=float,
    bulk_mass=float,  # these four are unsigned, and count from the report start
    wall_mass=float,
    tank_mass=float,
    source_mass=float,
)

PARCEL = record(volume=float, value=float)

# The queue is a ring of `mask + 1` parcels from `first` in the pool. Going from the `front`, where water leaves, to
# the `back` adds `stride` each time: 1 or, once the flow has turned, -1. The row fills one cache line.
VESSEL = record(
    scale=float,
    inverse_scale=float,
    content=float,  # the sum of volume times stored value
    volume=float,
    first=np.uint64,
    mask="u4",
    front="u4",
    back="u4",
    count="u4",
    stride=np.uint64,
)

REACTANT = record(
    vessel=int,
    is_first_order=bool,
    bulk=float,  # coefficients, per second
    wall=float,
    diameter=float,  # 0 for a tank
    length=float,
    transfer=float,  # ft/s to the wall, at the present flow
    mass_rate=float,  # unsigned, of the latest step
)

# A node that does more than mix: a tank, a reservoir, a source, or the traced node.
STATION = record(
    node=int,
    kind=int,
    is_traced=bool,
    quality=float,  # what a reservoir supplies, or a tank reports
    source=int,
    strength=float,
    pattern=int,
    vessel=int,
    mixing=int,
    inlet_volume=float,
    most_volume=float,
    spills=bool,
    made=float,  # the mass that a tank has given beyond what it took and held; negative if it lost some
    link_outflow=float,  # cfs, in the present hydraulic step
)

# A node in the order of flow. The links that feed it follow those of the visit before, up to `stop`.
VISIT = record(node="u4", stop="u4", station="i4", outflow="f4")
# A `late` link closes a cycle: the node that feeds it comes later than the node that it feeds.
FEED = record(link="u4", origin="u4", flow="f4", late=bool)


class Graph(NamedTuple):
    """Node n has the links `links[first[n]:first[n + 1]]`, highest first."""

    start: Array
    end: Array
    first: Array
    links: Array
    direction: Array  # of each link's flow: 1, -1, or 0 where it is stagnant
    station: Array  # of each node, or NONE


class Plan(NamedTuple):
    visits: Array
    feeds: Array
    late: Array  # positions in `feeds`
    scratch: Array  # (3, nodes)


class Water(NamedTuple):
    options: Array  # of the hydraulic run, for its times
    settings: Array
    state: Array
    graph: Graph
    plan: Plan
    leaving: Array  # the stored value of the water that leaves each node
    vessels: Array
    pool: Array
    reactants: Array
    stations: Array
    patterns: Patterns
