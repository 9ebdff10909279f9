"""Households that fill their own tanks as fast as they can, and use the water from there."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epagis.model.units import METRES_PER_FOOT, Quantity
from epagis.simulation.base_case import BaseCase
from epagis.simulation.conservation import Trouble
from epagis.simulation.drawn_run import DrawnRun, Outlets
from epagis.simulation.progress import progress_bar
from epagis.simulation.troubles import troubles_of
from epagis_solver.jit import Array

_DEPTH = 1 / METRES_PER_FOOT  # of a full tank
_POWER = 1 / 1.852  # a connection follows Hazen and Williams
_LEAST_HEAD = 1e-3  # feet; less counts as no pressure
_SUCTION = 1 / METRES_PER_FOOT
_EXPECTED = ("cut-off", "target-cut-off", "emitter-inflow")  # a rota causes the first two, and a straight law the last


class Households(NamedTuple):
    """In the model's units. Each has a demand, and its tank starts empty."""

    node: Array
    ground: Array
    tank: Array  # its volume
    inlet: Array  # the height of a top inlet above the ground; NaN for a tank that fills from the bottom
    connection: Array  # the flow at the required pressure
    required_pressure: float
    use: Callable[[int], Array] | None  # the flow that each wants to use at a time; None if they only fill


class Timetable(NamedTuple):
    """In seconds from the start of the run. Nothing before `first` is counted."""

    first: int
    last: int
    step: int
    samples: Array  # the times at which to note who has water
    gates: Array
    changes: Array  # the times at which the gates are set, from 0
    is_open: Array  # by change and gate


class Supplied(NamedTuple):
    """What the counted part of a run gave. Volumes are in the model's unit."""

    received: Array  # by household
    used: Array
    wanted: Array
    wet_seconds: Array  # by place
    is_wet: Array  # by sample and place
    fed_seconds: Array  # by node: joined to a reservoir or a tank, whatever its pressure
    is_fed: Array  # by sample and node
    is_sucked: Array  # by link: it carried water out of a part whose pressure was well below 0
    ran_empty: Array  # the nodes of the network's tanks that did
    balance: dict[str, float]
    unsettled: list[int]
    troubles: list[Trouble]


def run_households(base: BaseCase, homes: Households, times: Timetable, nodes: Array, levels: Array) -> Supplied:
    """Run a model whose demands are those of the households. The places to watch are at these nodes and levels."""
    length, volume_unit, flow_unit, pressure_unit = map(
        base.units.factor, (Quantity.LENGTH, Quantity.VOLUME, Quantity.FLOW, Quantity.PRESSURE)
    )
    count, size, from_below = len(homes.node), homes.tank / volume_unit, np.isnan(homes.inlet)
    bottom = (homes.ground + np.nan_to_num(homes.inlet)) / length
    rise = np.divide(_DEPTH, size, out=np.zeros(count), where=from_below & (size > 0))
    scale = np.full(count, homes.required_pressure / pressure_unit)
    outlets = Outlets(homes.node, bottom, scale, homes.connection / flow_unit, np.full(count, _POWER), np.zeros(count))
    drawn = DrawnRun(base, outlets, times.gates, times.last, times.step)
    datum, most = drawn.outlets.datum[:count], drawn.outlets.most[:count]
    watch, ledger = _Watch(base, times, nodes, levels / length), _Ledger(drawn, count)
    stored, use, (received, used, wanted) = np.zeros(count), np.zeros(count), np.zeros((3, count))
    options = base.model.options[0]
    period_length, offset = int(options["pattern_step"]), int(options["pattern_start"])
    changes, now, period, change, is_counted = [*times.changes.tolist(), times.last], 0, -1, 0, False
    with progress_bar("Solving", times.last, False) as show:
        while now < times.last:
            if not is_counted and now >= times.first:
                is_counted = True
                ledger.begin(stored.sum())
            if now >= changes[change]:
                drawn.set_gates(times.is_open[change])
                change += 1
            stop = min((now // times.step + 1) * times.step, changes[change], times.last if is_counted else times.first)
            if homes.use:
                if period != (period := (now + offset) // period_length):
                    use = homes.use(now) / flow_unit
                stop = min(stop, (period + 1) * period_length - offset)
            # A tank that fills within the step takes just what it has room for.
            most[:] = np.maximum(size - stored, 0.0) / (stop - now) + use
            halfway = stored + (drawn.flow[:count] - use) * ((stop - now) / 2)
            datum[:] = bottom + rise * np.minimum(np.maximum(halfway, 0.0), size)
            seconds = drawn.step(stop)
            is_fed = drawn.is_fed
            volumes = drawn.flow * is_fed[drawn.outlets.node] * seconds  # a closed link passes a trickle
            stored += volumes[:count]
            taken = np.minimum(use * seconds, stored)
            stored -= taken
            if is_counted:
                received, used, wanted = received + volumes[:count], used + taken, wanted + use * seconds
                watch.note(drawn, is_fed, now, seconds)
                ledger.enter(volumes, seconds)
            now += seconds
            show(now)
    balance = ledger.closed(stored.sum(), used.sum())
    return Supplied(
        received * volume_unit,
        used * volume_unit,
        wanted * volume_unit,
        watch.wet_seconds,
        watch.is_wet,
        watch.fed_seconds,
        watch.is_fed,
        watch.is_sucked,
        base.model.tanks["node"][ledger.ran_empty],
        {name: float(volume * volume_unit) for name, volume in balance.items()},
        drawn.unsettled,
        [each for each in troubles_of(drawn.run, base.ids, base.units) if each[1] not in _EXPECTED],
    )


class _Watch:
    """When each place has water."""

    def __init__(self, base: BaseCase, times: Timetable, nodes: Array, levels: Array) -> None:
        self._nodes, self._levels, self._samples, self._next = nodes, levels + _LEAST_HEAD, times.samples.tolist(), 0
        self._start, self._end = base.start.astype(np.int64), base.end.astype(np.int64)
        self._floor = np.where(
            np.arange(base.node_count) < base.junction_count, base.model.elevation - _SUCTION, -np.inf
        )
        self.wet_seconds, self.fed_seconds = np.zeros(len(nodes)), np.zeros(base.node_count)
        self.is_wet, self.is_fed = (np.zeros((len(times.samples), n), bool) for n in (len(nodes), base.node_count))
        self.is_sucked = np.zeros(base.link_count, bool)

    def note(self, drawn: DrawnRun, is_fed: Array, now: int, seconds: int) -> None:
        head = drawn.head
        is_wet = is_fed[self._nodes] & (head[self._nodes] > self._levels)
        self.wet_seconds += is_wet * seconds
        self.fed_seconds += is_fed * seconds
        while self._next < len(self._samples) and self._samples[self._next] < now + seconds:
            self.is_wet[self._next], self.is_fed[self._next] = is_wet, is_fed
            self._next += 1
        if (is_low := is_fed & (head < self._floor)).any():
            numbering = drawn.run.numbering
            flow = drawn.run.system.links.flow[numbering.link] * numbering.sign
            notable = max(1e-3 * drawn.flow.sum(), 1e-4)
            first, second = is_low[self._start], is_low[self._end]
            self.is_sucked |= (first & ~second & (flow > notable)) | (second & ~first & (flow < -notable))


class _Ledger:
    """Where the water came from and went. The sources' side is read from the network, and the rest from the outlets."""

    def __init__(self, drawn: DrawnRun, household_count: int) -> None:
        self._drawn, self._count, tanks = drawn, household_count, drawn.run.system.tanks
        self._inflow, self._volume, self._least = tanks["inflow"], tanks["volume"], tanks["least_volume"]
        self._is_tank, self._demand = tanks["area"] > 0, drawn.run.system.nodes.demand
        self._gained, self._put_in, self._leaked = np.zeros(len(tanks)), 0.0, 0.0
        self.ran_empty = np.zeros(len(tanks), bool)
        self.begin(0.0)

    def begin(self, at_homes: float) -> None:
        self._at_first = at_homes, self._volume[self._is_tank].sum(), self._drawn.spilled

    def enter(self, volumes: Array, seconds: int) -> None:
        self._gained += self._inflow * seconds
        self._put_in -= self._demand.sum() * seconds
        self._leaked += volumes[self._count :].sum()
        self.ran_empty |= self._is_tank & (self._volume <= self._least - self._inflow)

    def closed(self, at_homes: float, used: float) -> dict[str, float]:
        of_reservoirs = self._gained[~self._is_tank]
        return {
            "sources": self._put_in - of_reservoirs.clip(max=0).sum(),
            "used": used,
            "household_tanks": at_homes - self._at_first[0],
            "network_tanks": self._volume[self._is_tank].sum() - self._at_first[1],
            "leaks": self._leaked,
            "spilled": self._drawn.spilled - self._at_first[2] + of_reservoirs.clip(min=0).sum(),
        }
