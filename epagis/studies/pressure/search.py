"""Find the settings by successive linear programs. Every step that is taken has passed an ordinary run."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

from epagis.errors import SimulationError
from epagis.model.arrays import Array
from epagis.model.network import Network
from epagis.model.units import Quantity
from epagis.simulation.base_case import BaseCase
from epagis.studies.pressure.needs import Floors, Needs, State, Watch, metre_of
from epagis.studies.pressure.schedule import DAY, Periods
from epagis.studies.pressure.valves import with_settings

# In metres of head.
TOLERANCE = 0.02  # what a pressure may lack, for the rounding of a run
_FIRST_STEP, _LAST_STEP, _RESOLUTION = 8.0, 0.04, 0.01
_SMALL_CHANGE, _NO_CHANGE = 0.1, 0.001
_RAISES = (0, 0.5, 1, 2, 4, 8, 16, 32, 64)
_ACCURACY, _TRIALS = 1e-5, 200
_MOST_STEPS, _FIRE_ROUNDS, _LIMITS_KEPT = 40, 3, 12
_CAUTION = 0.02  # of a step: the room that it leaves at a limit, since the limits are curved


def judged_case(network: Network, periods: Periods) -> BaseCase:
    """The run that is judged. It lasts at least a day, and reports each change of a setting or of a demand."""
    base = BaseCase.of(network)
    base = base.with_duration(max(base.duration, DAY), periods.judging_step(network.times, base.hydraulic_step))
    trials = max(network.options.trials, _TRIALS)
    return base.with_options(accuracy=_ACCURACY, trials=trials, stop_unbalanced=False, extra_trials=10)


def mean_pressure(pressure: Array, weights: Array) -> Array:
    """The average zone pressure, from pressures whose last axis begins with the weighted junctions."""
    return np.asarray(np.nan_to_num(pressure[..., : len(weights)]).clip(0) @ weights)


class _Trial(NamedTuple):
    settings: Array  # by valve and group of periods
    state: State
    cost: Array  # by group: its part of the mean pressure
    spare: Array  # by report time, and then by fire; and by place, with the hydrant last
    tanks: Array  # what each limit of a tank has to spare


class Search:
    """The settings of some PRVs of a model. The periods of one group share their settings."""

    def __init__(
        self,
        network: Network,
        valves: Sequence[str],
        periods: Periods,
        needs: Needs,
        weights: Array,
        tick: Callable[[], object],
    ) -> None:
        self.periods, self._weights, self._tick = periods, weights, tick
        blank = np.zeros((len(valves), len(periods.starts)))
        self.base = base = judged_case(with_settings(network, valves, periods, blank, every_period=True), periods)
        self.watch, self.metre = Watch(network, base, needs), metre_of(base.units)
        self.links = base.ids["links"].get_indexer(pd.Index(valves))
        self._period_at = periods.at(base.report_times)
        self._decimals = -round(np.log10(_RESOLUTION * self.metre))
        self._group_of, self._fires = np.zeros(len(periods.starts), np.int64), np.zeros(0, np.int64)

    def case(self, settings: Array) -> BaseCase:
        """With settings by valve and period. To change the engine's rows is far quicker than to prepare a model."""
        model, feet = self.base.model, settings / self.base.units.factor(Quantity.PRESSURE)
        machines, controls = model.machines.copy(), model.controls.copy()
        machines["setting"][self.links - model.pipe_count] = feet[:, self._period_at[0]]
        if feet.shape[1] > 1 and feet.size:
            controls["setting"][-feet.size :] = feet.ravel()
        return replace(self.base, model=replace(model, machines=machines, controls=controls))

    def start(self, settings: Array, today: Floors) -> tuple[Array, State]:
        """The fixed settings to begin from: these, raised as far as that brings a pressure nearer its limit."""
        asked, tried = self.watch.asked(), list[tuple[tuple[float, float], Array, State]]()
        for rise in _RAISES:
            raised = self._rounded(settings[:, None] + rise * self.metre).repeat(len(self.periods.starts), axis=1)
            state = self.watch.solve(self.case(raised), self.watch.every_fire)
            harm = max(float(-each.min(initial=0)) for each in today.spare(state))
            lacks = asked.places - state.places, asked.fires - state.fires
            lack = sum(float(np.nan_to_num(each).max(axis=0, initial=0).sum()) for each in lacks)
            rank = max(harm - TOLERANCE * self.metre, 0), lack
            if tried and rank[0] >= tried[-1][0][0] and rank[1] > tried[-1][0][1] - TOLERANCE * self.metre:
                break
            tried.append((rank, raised, state))
            if rank == (0, 0):
                break
        return tried[-1][1:]

    def lower(self, settings: Array, floors: Floors, groups: Array) -> Array:
        """From settings that keep the floors, the lowest that do. Both are by valve and period."""
        self._floors, self._group_of, every = floors, groups, self.watch.every_fire
        start = settings[:, np.unique(groups, return_index=True)[1]]
        self._fires = np.zeros(0, np.int64)
        if len(every):  # a few fires decide the settings, so only those that are found to are solved
            self._fires = self._worst_fires(start, np.inf)
        for attempt in range(_FIRE_ROUNDS + 1):
            found = self._descend(start)
            if not len(every) or not len(failed := np.setdiff1d(self._worst_fires(found, 0), self._fires)):
                break
            self._fires = np.union1d(self._fires, failed) if attempt < _FIRE_ROUNDS - 1 else np.arange(len(every))
        return found[:, groups]

    def _worst_fires(self, settings: Array, below: float) -> Array:
        """For each group and hydrant, its worst fire, if that has less than this to spare."""
        every = self.watch.every_fire
        spare = self._floors.spare(self.watch.solve(self.case(settings[:, self._group_of]), every))[2].min(axis=1)
        worst = pd.Series(spare).groupby([self._group_of[self._period_at[every[:, 0]]], every[:, 1]]).idxmin()
        return np.sort(worst.to_numpy()[spare[worst.to_numpy()] < below - self._slack])

    @property
    def _slack(self) -> float:
        return _NO_CHANGE * self.metre

    @property
    def _row_groups(self) -> Array:
        """The group of each row of a trial's `spare`."""
        times = np.append(np.arange(len(self._period_at)), self.watch.every_fire[self._fires, 0])
        return np.asarray(self._group_of[self._period_at[times]])

    def _rounded(self, settings: Array) -> Array:
        scale = 10.0**self._decimals
        return np.asarray((np.ceil(settings * scale - 1e-6) / scale).round(self._decimals).clip(0))

    def _try(self, settings: Array) -> _Trial:
        self._tick()
        state = self.watch.solve(self.case(settings[:, self._group_of]), self.watch.every_fire[self._fires])
        places, tanks, fires = self._floors.spare(state, self._fires)
        means = mean_pressure(state.places, self._weights)
        cost = np.bincount(self._group_of[self._period_at], means, settings.shape[1]) / len(means)
        spare = np.vstack([np.pad(places, ((0, 0), (0, 1)), constant_values=np.inf), fires])
        return _Trial(settings, state, cost, spare.clip(max=1e6), tanks)

    def _failing(self, trial: _Trial) -> Array:
        return np.bincount(self._row_groups, trial.spare.min(axis=1) < -self._slack, len(trial.cost)) > 0

    def _passes(self, trial: _Trial) -> bool:
        return not self._failing(trial).any() and bool((trial.tanks >= -self._slack).all())

    def _descend(self, settings: Array) -> Array:
        """All the valves move together, which inlets of one zone need. Then each moves alone, for what is left."""
        best, valves = self._try(settings), np.arange(len(self.links))
        best = self._steps(best, valves, _FIRST_STEP)
        for valve in valves if len(valves) > 1 else ():
            best = self._steps(best, valves[[valve]], _FIRST_STEP / 8)
        return self._at_outlets(best).settings

    def _steps(self, best: _Trial, valves: Array, first_step: float) -> _Trial:
        radius, slopes = np.full(len(best.cost), first_step * self.metre), None
        for _ in range(_MOST_STEPS):
            radius[radius < _LAST_STEP * self.metre] = 0
            if not radius.any():
                break
            if slopes is None:
                best = self._at_outlets(best)
                slopes = self._slopes(best, valves, radius)
            settings = best.settings.copy()
            settings[valves] = self._rounded(settings[valves] + self._step(best, radius, *slopes))
            moved, found = (settings != best.settings).any(axis=0), None
            with suppress(SimulationError):
                found = self._better(best, settings) if moved.any() else None
            taken = (found.settings != best.settings).any(axis=0) if found else np.zeros(len(radius), bool)
            if found:
                size = np.abs(found.settings - best.settings).max(axis=0)
                radius[taken] = np.where(size > 0.9 * radius, radius, np.maximum(size, radius / 4))[taken]
                best, slopes = found, None
            radius[~taken] /= np.where(moved, 2, 4)[~taken]
        return best

    def _better(self, best: _Trial, settings: Array) -> _Trial | None:
        """The trial of these settings, without the changes of the groups that fail, if it is better."""
        trial = self._try(settings)
        undone = self._failing(trial)
        if not self.base.has_tanks:  # a tank may make it pay to raise one period for the sake of another
            undone |= trial.cost >= best.cost
        undone &= (settings != best.settings).any(axis=0)
        if undone.any():
            if ((settings := np.where(undone, best.settings, settings)) == best.settings).all():
                return None
            trial = self._try(settings)
        return trial if self._passes(trial) and trial.cost.sum() < best.cost.sum() else None

    def _at_outlets(self, best: _Trial) -> _Trial:
        """A valve that is wide open, or shut, gets the setting at which it begins to act. Only there has it a slope."""
        outlets = pd.DataFrame(best.state.nodes[:, self.base.end[self.links]]).groupby(self._group_of[self._period_at])
        low, high = (each.reindex(range(len(best.cost))).to_numpy().T for each in (outlets.min(), outlets.max()))
        edge = np.fmin(np.fmax(best.settings, low - self._slack), high + self._slack)
        settings = np.where(
            np.abs(edge - best.settings) > 2 * _RESOLUTION * self.metre, self._rounded(edge), best.settings
        )
        with suppress(SimulationError):
            if (settings != best.settings).any() and self._passes(trial := self._try(settings)):
                return trial
        return best

    def _slopes(self, best: _Trial, valves: Array, radius: Array) -> tuple[Array, Array, Array]:
        """For each valve, the change of `cost`, `spare` and, by group, `tanks`, for a unit of its setting.

        A pressure depends almost only on the setting of its own period, so one run moves all the periods. A tank
        depends on them all, so a valve that could take one to its limit needs a run for each.
        """
        change, count = _SMALL_CHANGE * self.metre, len(radius)
        cost, spare = np.zeros((len(valves), count)), np.zeros((len(valves), *best.spare.shape), np.float32)
        tanks = np.zeros((len(valves), count, len(best.tanks)))

        def moved(valve: int, groups: int | slice, by: float) -> _Trial:
            settings = best.settings.copy()
            settings[valve, groups] += by
            with suppress(SimulationError):
                return self._try(settings)
            return best

        for row, valve in enumerate(valves):
            low = moved(valve, slice(None), -change)
            # Of two inlets of a zone, one may be shut, and then only a higher setting has an effect.
            high, span = (moved(valve, slice(None), change), 2 * change) if len(valves) > 1 else (best, change)
            cost[row], spare[row] = (high.cost - low.cost) / span, (high.spare - low.spare) / span
            tanks[row] = (whole := (high.tanks - low.tanks) / span) / count
            if count > 1 and (np.abs(whole) * radius.max() > best.tanks.clip(self._slack)).any():
                for group in np.flatnonzero(radius).tolist():
                    low = moved(valve, group, -change)
                    cost[row, group] = (best.cost - low.cost).sum() / change
                    tanks[row, group] = (best.tanks - low.tanks) / change
        return cost, spare, tanks

    def _step(self, best: _Trial, radius: Array, cost: Array, slopes: Array, tanks: Array) -> Array:
        """The changes, by valve and group, that lower the mean pressure most if the slopes hold."""
        (valves, count), row_groups = cost.shape, self._row_groups
        blocks, room = [], []
        for group in range(count):
            rows = row_groups == group
            slope, spare = slopes[:, rows].reshape(valves, -1), best.spare[rows].ravel()
            spare = (spare - _CAUTION * radius[group] * np.abs(slope).max(axis=0)).clip(0)
            binding = np.flatnonzero(np.abs(slope).sum(axis=0) * radius[group] > spare + self._slack)
            # Of thousands of limits, those that each valve reaches first, and that all reach first together.
            rates = np.vstack([slope[:, binding], -slope[:, binding], slope[:, binding].sum(axis=0)]).clip(1e-9)
            kept = binding[np.unique(np.argsort((spare[binding] + self._slack) / rates, axis=1)[:, :_LIMITS_KEPT])]
            blocks.append(-slope[:, kept].T)
            room.append(spare[kept])
        of_tanks = -tanks.transpose(2, 1, 0).reshape(len(best.tanks), count * valves)
        of_tanks[np.abs(of_tanks) @ radius.repeat(valves) <= best.tanks + self._slack] = 0
        limits = sparse.vstack([sparse.block_diag(blocks), sparse.coo_array(of_tanks)])
        most = np.concatenate([*room, best.tanks.clip(0) / 2])
        reach = radius.repeat(valves)
        # A little more than the slope, so that a valve which is shut goes down with the others.
        prices = cost.T.ravel() * count + 1e-4
        found = linprog(prices, limits if len(most) else None, most if len(most) else None, bounds=np.c_[-reach, reach])
        return np.reshape(found.x, (count, valves)).T if found.success else np.zeros((valves, count))
