"""The order in which a step visits the nodes, upstream first, and what feeds each."""

import numpy as np

from epagis_solver.jit import Array, inlined, kernel
from epagis_solver.quality.parcels import turn
from epagis_solver.quality.water import STAGNANT_FLOW, Graph, Plan
from epagis_solver.records import NONE


@kernel
def follow_flows(direction: Array, vessels: Array, flow: Array) -> bool:
    """Note each link's direction, and say whether any changed.

    As in EPANET, parcels turn round only when the flow does so from one step to the next, not by way of a standstill.
    """
    changed = False
    for k in range(len(flow)):
        now = 1 if flow[k] >= STAGNANT_FLOW else -1 if flow[k] <= -STAGNANT_FLOW else 0
        if now != direction[k]:
            if now == -direction[k]:
                turn(vessels[k])
            direction[k], changed = now, True
    return changed


@inlined
def downstream_of(graph: Graph, link: int) -> int:
    """A stagnant link counts as running from its start to its end."""
    return graph.start[link] if graph.direction[link] < 0 else graph.end[link]


@kernel
def sort_nodes(graph: Graph, plan: Plan) -> int:
    """Fill in the visits and their feeds, and give the number of late feeds.

    Any topological order would do but for cycles, where the results depend on which link is cut. So this is EPANET's.
    """
    waiting, ready, trail = plan.scratch[0], plan.scratch[1], plan.scratch[2]
    node_count = len(waiting)
    for node in range(node_count):
        waiting[node] = 0
    for k in range(len(graph.start)):
        waiting[downstream_of(graph, k)] += graph.direction[k] != 0
    ready_count = trail_length = lowest = feed_count = late_count = 0
    for node in range(node_count):
        ready[ready_count] = node
        ready_count += waiting[node] == 0
    for place in range(node_count):
        if ready_count > 0:
            ready_count -= 1
            node = ready[ready_count]
        else:
            node, trail_length, lowest = _break_cycle(graph, waiting, trail, trail_length, lowest)
        here = np.uint32(node)
        waiting[here], trail[trail_length] = NONE, here
        trail_length += 1
        for k in graph.links[graph.first[here] : graph.first[here + 1]]:
            other = graph.start[k] ^ graph.end[k] ^ here
            if downstream_of(graph, k) == here:
                feed = plan.feeds[feed_count]
                feed.link, feed.origin, feed.late = k, other, waiting[other] != NONE
                if feed.late:
                    plan.late[late_count] = feed_count
                    late_count += 1
                feed_count += 1
            elif graph.direction[k] != 0 and waiting[other] > 0:
                waiting[other] -= 1
                ready[ready_count] = other
                ready_count += waiting[other] == 0
        visit = plan.visits[place]
        visit.node, visit.stop, visit.station = here, feed_count, graph.station[here]
    return late_count


@inlined
def _break_cycle(graph: Graph, waiting: Array, trail: Array, trail_length: int, lowest: int) -> tuple[int, int, int]:
    """A waiting neighbour of the latest placed node that has one, or else the lowest waiting node."""
    while trail_length > 0:
        placed = trail[trail_length - 1]
        for k in graph.links[graph.first[placed] : graph.first[placed + 1]]:
            other = np.int64(graph.start[k] ^ graph.end[k]) ^ placed
            if waiting[other] > 0:
                return int(other), trail_length, lowest
        trail_length -= 1
    while waiting[lowest] <= 0:
        lowest += 1
    return lowest, trail_length, lowest


@kernel
def load_flows(graph: Graph, plan: Plan, stations: Array, flow: Array, outflow: Array) -> None:
    """Copy a solution into the plan, where a step reads it in order."""
    for feed in plan.feeds:
        feed.flow = abs(flow[feed.link])
    for visit in plan.visits:
        visit.outflow = outflow[visit.node]
    for station in stations:
        station.link_outflow = 0.0
        for k in graph.links[graph.first[station.node] : graph.first[station.node + 1]]:
            if downstream_of(graph, k) != station.node:
                station.link_outflow += abs(flow[k])
