"""Manage a model's pressure with some valves, and rank the places for one more."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from epagis.errors import DataError, SimulationError, quietly, some_of
from epagis.model.arrays import Array
from epagis.model.devices import device_rows
from epagis.model.network import Network
from epagis.model.units import still_flow
from epagis.simulation.base_case import BaseCase
from epagis.studies.cautions import as_sentences
from epagis.studies.pressure.needs import Floors, Needs, State, Watch, metre_of
from epagis.studies.pressure.places import directions, promising_pipes
from epagis.studies.pressure.proof import breaches
from epagis.studies.pressure.schedule import Periods, best_two_periods
from epagis.studies.pressure.search import Search, judged_case, mean_pressure
from epagis.studies.pressure.valves import with_new_valves, with_settings
from epagis.topology.graph import Skeleton
from epagis.topology.zones import junction_lengths

Mode: TypeAlias = Literal["fixed", "day-night", "timed"]
_WIDE_OPEN, _LEAST_GAIN = 5.0, 0.02  # metres
_MORE_TRIED = 3


class Plan(NamedTuple):
    """Settings, and the run of the model that has them."""

    network: Network
    valves: list[str]  # the new ones come last
    pipes: list[str]  # of the new ones
    settings: Array  # by valve and period
    floors: Floors
    watch: Watch
    state: State


@dataclass
class Study:
    network: Network
    needs: Needs
    mode: Mode
    periods: Periods
    tick: Callable[[], object]  # called for each run, so that the user can cancel

    @cached_property
    def watch(self) -> Watch:
        return Watch(self.network, judged_case(self.network, self.periods), self.needs)

    @property
    def base(self) -> BaseCase:
        return self.watch.base

    @cached_property
    def today(self) -> State:
        return self.watch.solve(self.base, self.watch.every_fire)

    @cached_property
    def flow(self) -> Array:
        return self.base.solve().flow

    @cached_property
    def weights(self) -> Array:
        """Each junction's share of the mean pressure: half the length of its pipes, unless it is shut off."""
        base, lengths = self.base, self.network.pipes["length"].to_numpy(float)
        weights = junction_lengths(Skeleton.of(self.network), lengths)[: base.junction_count]
        weights *= ~np.isnan(self.today.places[:, : len(weights)]).all(axis=0)
        if not weights.any():
            raise DataError("No pipe with water leads to a junction, so there is no pressure to manage.")
        return np.asarray(weights / weights.sum())

    def mean(self, state: State) -> float:
        """The mean pressure. A run of whole days ends as it began, so its last moment does not count twice."""
        return float(mean_pressure(state.places[:-1], self.weights).mean())

    def plan(self, valves: Sequence[str], pipes: Sequence[str]) -> Plan:
        """For PRVs of the model, and new ones on these pipes. Raises `DataError` if they take away service."""
        today = Floors.of(self.watch, self.today)
        if not valves and not pipes:
            return Plan(self.network, [], [], np.zeros((0, len(self.periods.starts))), today, self.watch, self.today)
        flow = self.flow[:, self.base.ids["links"].get_indexer(pd.Index(pipes))]
        if (is_still := np.abs(flow).max(axis=0) <= still_flow(self.base.units)).any():
            raise DataError(
                f"The pipes {some_of(np.array(pipes)[is_still])} carry no water, so a PRV there has no direction. "
                "Choose other pipes."
            )
        with quietly():  # what there is to say of the model has been said
            network, added = with_new_valves(self.network, pipes, directions(flow)[0].tolist())
            every = [*valves, *added]
            search = Search(network, every, self.periods, self.needs, self.weights, self.tick)
        settings, state = search.start(np.append(self._present(valves), self._wide_open(search, pipes)), today)
        if len(harm := breaches(search.watch, today, state)):
            raise DataError(
                f"Even wide open, the valves {some_of(every)} take away service that the model gives today. A PRV "
                "stops any flow backwards. Choose other pipes.",
                as_sentences(harm).tolist(),
                code="no-design",
            )
        floors, count = Floors.of(search.watch, state), len(self.periods.starts)
        settings = fixed = search.lower(settings, floors, np.zeros(count, np.int64))
        if self.mode != "fixed":
            settings = search.lower(fixed, floors, np.arange(count))
        if self.mode == "day-night" and count > 2:
            settings = search.lower(fixed, floors, best_two_periods(settings))
        managed = with_settings(network, every, self.periods, settings)
        with quietly():  # the proof starts from the layers, as the user's own run will
            watch = Watch(managed, judged_case(managed, self.periods), self.needs)
        return Plan(managed, every, list(pipes), settings, floors, watch, watch.solve(watch.base, watch.every_fire))

    def _present(self, valves: Sequence[str]) -> Array:
        """The setting of each valve or, if it has no one setting, the one that gives at least today's pressure."""
        own = self.network.valves.set_index("dc_id").loc[list(valves)]
        outlets = self.today.nodes[:, self.base.ids["nodes"].get_indexer(pd.Index(own["node2"]))]
        is_plain = (own["status"] == "ACTIVE") & ~device_rows(own, "valves")
        is_plain &= ~own.index.isin([each.action.link for each in self.network.controls])
        edge = np.where(own["status"] == "CLOSED", np.fmin.reduce(outlets), np.fmax.reduce(outlets))
        return np.asarray(np.nan_to_num(np.where(is_plain, own["setting"], edge)))

    def _wide_open(self, search: Search, pipes: Sequence[str]) -> Array:
        base, per_length = self.base, self.base.units.pressure_per_length
        rows, outlets = base.ids["links"].get_indexer(pd.Index(pipes)), search.base.end[search.links]
        heads = np.fmax.reduce(self.today.nodes) + base.elevation * per_length
        ground = search.base.elevation[outlets[len(outlets) - len(pipes) :]] * per_length
        return np.asarray(np.fmax(heads[base.start[rows]], heads[base.end[rows]]) - ground + _WIDE_OPEN * search.metre)

    def candidates(self, plan: Plan, count: int) -> list[str]:
        """The pipes that are worth a search, for a ranking of so many."""
        ids = self.network.pipes["dc_id"]
        usable = ~ids.isin(plan.pipes).to_numpy()
        rows = promising_pipes(plan.watch, plan.watch.base, plan.floors, self.weights, usable, count + _MORE_TRIED)
        return ids.iloc[rows].tolist()

    def with_one_more(self, plan: Plan, pipe: str) -> Plan | None:
        """The plan with a further valve, and all the settings found anew. None if that does harm, or no good."""
        try:
            other = self.plan(plan.valves[: len(plan.valves) - len(plan.pipes)], [*plan.pipes, pipe])
        except (DataError, SimulationError):
            return None
        gain = self.mean(plan.state) - self.mean(other.state)
        is_sound = not len(breaches(other.watch, plan.floors, other.state))
        return other if is_sound and gain > _LEAST_GAIN * metre_of(self.base.units) else None
