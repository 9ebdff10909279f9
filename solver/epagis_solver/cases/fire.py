"""The most that can be drawn at a node before a pressure falls to its limit.

A draw uses up a *share* of the head that a node has to spare, and the answer is the draw at which the share is 1.
The share grows nearly as a power of the draw, so a secant on their logarithms needs three or four solutions.
"""

import math

import numpy as np

from epagis_solver.cases.base import Base, balances
from epagis_solver.compiling import Array, Record, entry, expanded, inlined, kernel
from epagis_solver.hydraulics.flows import gather_loads
from epagis_solver.hydraulics.system import System
from epagis_solver.records import NONE, record

# `spare` is the head above the residual pressure. The last five are the answers, NaN where there is none.
HYDRANT = record(
    node=int,
    spare=float,
    first_draw=float,
    required=float,
    alone=float,
    available=float,
    limiting_node=int,
    head_at_required=float,
    share_at_required=float,
)
# One solution. Its shares, the hydrant's own and the greatest among the customers, are infinite if it did not balance.
PROBE = record(draw=float, own_share=float, customer_share=float, customer=int)

MOST_DRAW = 1e4  # cfs; a node that can give this much is as good as a reservoir
_LEAST_DRAW = 1e-5
_TOLERANCE = 0.004
_FLOW_CHANGE = 0.005  # of the draw: ACCURACY alone is relative to all the flows, among which one hydrant's is lost
_USUAL_POWER = 1.852
_MOST_PROBES, _SECANT_PROBES = 60, 8


@entry
def find_fire_flows(system: System, base: Base, inverse_spare: Array, probes: Array, hydrants: Array) -> None:
    """`inverse_spare` is 1 / the head that each customer can lose, and 0 elsewhere. `probes` has two rows."""
    latest, previous = probes[0], probes[1]
    for hydrant in hydrants:
        own, inverse_spare[hydrant.node] = inverse_spare[hydrant.node], 0.0
        latest.draw = previous.draw = 0.0
        hydrant.alone = hydrant.available = 0.0
        hydrant.limiting_node = hydrant.node
        if hydrant.spare > 0.0:
            _probe(system, base, inverse_spare, probes, hydrant, hydrant.first_draw)
            hydrant.alone = hydrant.available = _search(system, base, inverse_spare, probes, hydrant, False)
            if hydrant.alone != 0.0 and latest.customer_share > 1.0 - 5 * _TOLERANCE:
                draw = _search(system, base, inverse_spare, probes, hydrant, True)
                if not draw >= hydrant.alone:
                    hydrant.available, hydrant.limiting_node = draw, latest.customer
        hydrant.head_at_required = hydrant.share_at_required = math.nan
        if hydrant.required > 0.0:
            _probe(system, base, inverse_spare, probes, hydrant, hydrant.required)
            if latest.customer_share < math.inf:
                hydrant.head_at_required = system.nodes.head[hydrant.node]
                hydrant.share_at_required = latest.customer_share
        inverse_spare[hydrant.node] = own


@expanded
def _search(system: System, base: Base, inverse_spare: Array, probes: Array, hydrant: Record, customers: bool) -> float:
    """The draw at which a share is 1, going on from the latest probe. NaN if it lies where nothing balances."""
    latest, previous = probes[0], probes[1]
    low, high, high_share = 0.0, math.inf, 0.0
    for count in range(_MOST_PROBES):
        share = latest.customer_share if customers else latest.own_share
        if share <= 1.0:
            low = latest.draw
        else:
            high, high_share = latest.draw, share
        if low >= MOST_DRAW:
            return MOST_DRAW
        if high - low <= _TOLERANCE / 4 * low or high <= _LEAST_DRAW:  # a jump, as where a pump gives out
            return low if high_share < math.inf else math.nan
        earlier = previous.customer_share if customers else previous.own_share
        draw = _next_draw(latest.draw, share, previous.draw, earlier)
        if previous.draw > 0.0 and abs(draw / latest.draw - 1.0) <= _TOLERANCE and abs(share - 1.0) <= 2 * _TOLERANCE:
            return draw
        if not low < draw < high or (count >= _SECANT_PROBES and count % 2 == 0):
            draw = 4.0 * low if high == math.inf else high / 4.0 if low == 0.0 else math.sqrt(low * high)
        _probe(system, base, inverse_spare, probes, hydrant, min(draw, MOST_DRAW))
    return math.nan


@kernel
def _next_draw(draw: float, share: float, earlier_draw: float, earlier_share: float) -> float:
    if not 1e-6 < share < math.inf:
        return math.nan
    power = _USUAL_POWER
    if earlier_draw > 0.0 and earlier_share > 0.0:
        measured = math.log(share / earlier_share) / math.log(draw / earlier_draw)
        power = measured if 0.1 < measured < 100.0 else power
    return draw * min(max(share ** (-1.0 / power), 0.05), 6.0)


@kernel
def _probe(system: System, base: Base, inverse_spare: Array, probes: Array, hydrant: Record, draw: float) -> None:
    """Solve with a draw at the hydrant, starting from the latest solution's extra flows, scaled to this draw."""
    latest, previous, state = probes[0], probes[1], system.state[0]
    nodes, flow = system.nodes, system.links.flow
    for d in range(len(base.devices)):
        system.devices[d].status, system.devices[d].setting = base.devices[d].status, base.devices[d].setting
    if latest.draw > 0.0 and latest.customer_share < 100.0 and abs(latest.own_share) < 100.0:
        ratio = draw / latest.draw
        for k in range(state.first_machine):
            flow[k] = base.flow[k] + ratio * (flow[k] - base.flow[k])
    else:
        for k in range(len(flow)):
            flow[k] = base.flow[k]
        for k in range(len(base.outlet_flow)):
            system.outlets[k].flow = base.outlet_flow[k]
    previous.draw, previous.own_share, previous.customer_share = latest.draw, latest.own_share, latest.customer_share

    gather_loads(state.first_hanging, system.links, system.outlets, nodes)
    node = hydrant.node
    nodes.load[node] += draw
    while node >= state.first_hanging:
        node = np.int64(system.links.start[node - state.first_hanging])
        nodes.load[node] += draw
    system.options[0].flow_change = max(_FLOW_CHANGE * draw, 1e-4)

    latest.draw, latest.own_share, latest.customer_share, latest.customer = draw, math.inf, math.inf, NONE
    if balances(system):
        latest.own_share = (base.head[hydrant.node] - nodes.head[hydrant.node]) / hydrant.spare
        latest.customer_share, latest.customer = _greatest_share(base.head, nodes.head, inverse_spare)


@inlined
def _greatest_share(before: Array, head: Array, inverse_spare: Array) -> tuple[float, int]:
    greatest, customer = 0.0, NONE
    for node in range(len(head)):
        share = (before[node] - head[node]) * inverse_spare[node]
        if share > greatest:
            greatest, customer = share, node
    return greatest, customer
