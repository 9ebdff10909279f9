"""One quality step: water moves through the links, and mixes at the nodes."""

import numpy as np

from epagis_solver.codes import Analysis, NodeKind, SourceKind
from epagis_solver.jit import Array, Integer, Record, inlined, kernel, prefetch
from epagis_solver.quality import water as w
from epagis_solver.quality.parcels import back_of, front_of, push, take
from epagis_solver.quality.tanks import mix_tank
from epagis_solver.quality.visit_order import downstream_of
from epagis_solver.quality.water import Graph, Water
from epagis_solver.records import NONE

_TRACED = 100.0
_AHEAD = np.uint64(6)


@kernel
def transport(water: Water, seconds: float) -> float:
    """Gives the mass that the sources added.

    A link is filled when the node that it feeds is visited, and not the node that feeds it. The result is the same,
    and its row and ring are fetched once and not twice.
    """
    settings, state, plan = water.settings[0], water.state[0], water.plan
    vessels, pool, leaving, feeds = water.vessels, water.pool, water.leaving, plan.feeds
    tolerance, clock, reactive = settings.tolerance, state.clock, settings.reactive
    tick = seconds / 3600 if settings.kind == Analysis.AGE else 0.0  # how far the clock has moved
    delivered = added = 0.0
    position = np.uint64(0)
    for visit in plan.visits:
        inflow = mass = 0.0
        while position < visit.stop:
            feed = feeds[position]
            position += np.uint64(1)
            _fetch_ahead(feeds, position, vessels, pool)
            if feed.flow > 0.0:
                vessel, volume = vessels[feed.link], feed.flow * seconds
                if not feed.late:
                    push(state, vessel, pool, volume, leaving[feed.origin], tolerance)
                taken, taken_mass = take(vessel, pool, volume)
                inflow, mass = inflow + taken, mass + taken_mass
        node, outflow = visit.node, visit.outflow * seconds
        if visit.station == NONE or water.stations[visit.station].kind == NodeKind.JUNCTION:
            supplied = max(-outflow, 0.0)
            if inflow + supplied > 0.0:
                leaving[node] = (mass - supplied * clock) / (inflow + supplied)
            elif reactive:
                leaving[node] = _still_water(water.graph, vessels, pool, node, leaving[node] - tick)
        else:
            outflow = 0.0
        if visit.station != NONE:
            station = water.stations[visit.station]
            _serve_station(state, station, vessels, pool, leaving, inflow, mass, seconds, tolerance)
            added += _add_source(state, station, water.patterns.factor, leaving, outflow, seconds)
        delivered += max(outflow, 0.0) * (leaving[node] + clock)
    for late in plan.late[: state.late_count]:
        feed = feeds[late]
        if feed.flow > 0.0:
            push(state, vessels[feed.link], pool, feed.flow * seconds, leaving[feed.origin], tolerance)
    state.outflow += delivered
    return added


@inlined
def _fetch_ahead(feeds: Array, position: Integer, vessels: Array, pool: Array) -> None:
    """The order of flow jumps about in memory, but is known: fetch a vessel early, and then its two end parcels."""
    if position + _AHEAD + _AHEAD < np.uint64(len(feeds)):
        prefetch(vessels[feeds[position + _AHEAD + _AHEAD].link])
        vessel = vessels[feeds[position + _AHEAD].link]
        prefetch(front_of(vessel, pool))
        prefetch(back_of(vessel, pool))


@inlined
def _still_water(graph: Graph, vessels: Array, pool: Array, node: int, before: float) -> float:
    """A junction that nothing flows into takes the mean of the parcels that touch it, if there are any."""
    total, count = 0.0, 0
    for k in graph.links[graph.first[node] : graph.first[np.uint64(node) + np.uint64(1)]]:
        vessel = vessels[k]
        if vessel.count > 0:
            parcel = front_of(vessel, pool) if downstream_of(graph, k) == node else back_of(vessel, pool)
            total, count = total + parcel.value * vessel.scale, count + 1
    return total / count if count > 0 else before


@inlined
def _serve_station(
    state: Record,
    station: Record,
    vessels: Array,
    pool: Array,
    leaving: Array,
    inflow: float,
    mass: float,
    seconds: float,
    tolerance: float,
) -> None:
    if station.kind == NodeKind.TANK:
        gain = inflow - station.link_outflow * seconds
        mix_tank(state, station, vessels[station.vessel], pool, inflow, mass, gain, tolerance)
        leaving[station.node] = station.quality
    elif station.kind == NodeKind.RESERVOIR:
        state.outflow += mass + inflow * state.clock
        leaving[station.node] = station.quality - state.clock


@kernel
def _add_source(state: Record, station: Record, factor: Array, leaving: Array, outflow: float, seconds: float) -> float:
    """Dose the water that leaves a node, and give the mass added. `outflow` is a junction's demand, as a volume."""
    volume, value, dose = station.link_outflow * seconds + max(outflow, 0.0), leaving[station.node], 0.0
    if station.is_traced:
        dose = _TRACED - value
        station.quality = _TRACED
    elif station.source != NONE and volume > w.STAGNANT_FLOW * seconds:
        dose = station.strength * factor[station.pattern]
        if station.source == SourceKind.CONCENTRATION and station.kind == NodeKind.JUNCTION:
            dose *= max(-outflow, 0.0) / volume
        elif station.source == SourceKind.MASS:
            dose *= seconds / 60.0 / (volume * w.LITRES_PER_CUBIC_FOOT)
        elif station.source == SourceKind.SETPOINT:
            dose = max(dose - value, 0.0)
    if station.kind != NodeKind.RESERVOIR:
        leaving[station.node] += dose
        state.inflow += dose * volume
        return dose * volume
    if dose != 0.0:  # at a reservoir EPANET replaces the quality, and keeps it when the source stops
        leaving[station.node] = station.quality = dose
    state.inflow += station.quality * volume
    return dose * volume
