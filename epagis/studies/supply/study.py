"""One run of a model with household tanks and a rota."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epagis.errors import DataError, option
from epagis.model.arrays import Array
from epagis.model.network import Network
from epagis.model.units import Quantity
from epagis.simulation.base_case import BaseCase
from epagis.simulation.households import Households, Supplied, Timetable, run_households
from epagis.studies.supply.households import Places, Sizes
from epagis.studies.supply.rota import DAY, ZONE, Rota
from epagis.studies.supply.shutting import shutting_of

FILLING_HOURS = 4  # in which the usual connection passes a day's demand
_MOST_OF_A_TURN = 0.95


class Plan(NamedTuple):
    """What two runs that are compared have in common. Times are in seconds, and nothing before `first` is counted."""

    first: int
    last: int
    step: int
    sample_step: int
    is_one_period: bool  # the tanks only fill
    required_pressure: float
    storage_days: float
    sizes: Sizes
    zone_column: str | None

    @property
    def seconds_per_hour(self) -> float:
        """The seconds of the run for each hour that is reported. Over days, the hours are those of a mean day."""
        return 3600.0 if self.is_one_period else 3600 * (self.last - self.first) / DAY


@dataclass(frozen=True)
class Supply:
    """Arrays are by place. Volumes are 0 for a place that is no household."""

    places: Places
    base: BaseCase  # as it was run
    run: Supplied
    wanted: Array
    got: Array
    tank: Array
    blocked: dict[str, float]  # zones that other shut links cut off, with the share of their turns in which they do

    @property
    def share(self) -> Array:
        return share_of(self.got, self.wanted)

    @property
    def balance_error(self) -> float:
        """What is not accounted for, as a share of the water that moved."""
        sources, *others = self.run.balance.values()
        moved = max(np.abs([sources, *others]).sum() / 2, 1e-2 * self.wanted.sum())
        return float((sources - sum(others)) / moved)


def share_of(got: Array, wanted: Array) -> Array:
    return np.asarray(np.divide(got, wanted, out=np.full(len(wanted), np.nan), where=wanted > 0).clip(max=1))


def supply_of(network: Network, rota: Rota, plan: Plan) -> Supply:
    places = Places.of(network, BaseCase.of(network).with_duration(plan.last))
    shutting = shutting_of(network, places.base, rota, plan.zone_column)
    options = shutting.base.model.options[0]
    changes, is_open = rota.timetable(int(options["start_clocktime"]), plan.last)
    samples = np.arange(plan.first, plan.last, plan.sample_step)
    gates_open = ~(~is_open @ shutting.is_shut_by)
    times = Timetable(plan.first, plan.last, plan.step, samples, shutting.gates, changes, gates_open)
    rows, homes = _households(places, plan)
    levels = np.where(places.node < 0, np.inf, places.ground)
    run = run_households(shutting.base, homes, times, places.node, levels)

    wanted, got, tank = np.zeros((3, len(places.node)))
    wanted[rows], got[rows] = (run.wanted, run.used) if homes.use else (_wanted(places, plan)[rows], run.received)
    tank[rows] = homes.tank
    open_seconds = dict(zip(rota.subjects, np.diff([*changes.clip(min=plan.first), plan.last]) @ is_open, strict=True))
    fed = {
        name: run.fed_seconds[nodes].max() / seconds
        for name, nodes in shutting.zones.items()
        if (seconds := open_seconds[ZONE, name])
    }
    blocked = {name: 1 - share for name, share in fed.items() if share < _MOST_OF_A_TURN}
    return Supply(places, shutting.base, run, wanted, got, tank, blocked)


def _wanted(places: Places, plan: Plan) -> Array:
    """The volume that each place wants in the counted time."""
    base, options = places.base, places.base.model.options[0]
    length, offset = options["pattern_step"], options["pattern_start"]
    edges = np.unique([plan.first, *np.arange(-offset % length, plan.last, length).clip(min=plan.first), plan.last])
    per_flow = base.units.factor(Quantity.VOLUME) / base.units.factor(Quantity.FLOW)
    return np.asarray(places.demands(np.diff(edges) @ base.pattern_factors(edges[:-1])) * per_flow)


def _households(places: Places, plan: Plan) -> tuple[Array, Households]:
    """The places that have a demand, and their tanks."""
    base, wanted, seconds = places.base, _wanted(places, plan), plan.last - plan.first
    usual_tank = wanted if plan.is_one_period else wanted / seconds * DAY * plan.storage_days
    mean = wanted / seconds * base.units.factor(Quantity.FLOW) / base.units.factor(Quantity.VOLUME)
    usual_flow = mean if plan.is_one_period else mean * 24 / FILLING_HOURS
    tank, inlet, flow = map(places.values, Sizes._fields, plan.sizes, (Quantity.VOLUME, Quantity.LENGTH, Quantity.FLOW))
    rows = np.flatnonzero((wanted > 0) & (places.node >= 0))
    if len(rows) == 0:
        raise DataError("No junction or customer has a demand, so there is nobody to supply. Give the model demands.")
    if (flow[rows] == 0).any():
        raise DataError(f"{option('connection_flow')} is 0 for some households. Give more, or leave it blank.")

    def use(time: int) -> Array:
        return np.asarray(places.demands(base.pattern_factors(np.array([time]))[0])[rows])

    return rows, Households(
        places.node[rows],
        places.ground[rows],
        np.where(np.isnan(tank), usual_tank, tank)[rows],
        inlet[rows],
        np.where(np.isnan(flow), usual_flow, flow)[rows],
        plan.required_pressure,
        None if plan.is_one_period else use,
    )
