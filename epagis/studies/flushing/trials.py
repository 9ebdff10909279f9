"""Find the valves to shut and the flow to draw, so that a run is scoured with clean water."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from epagis.errors import SimulationError
from epagis.model.arrays import Array
from epagis.simulation.batch.changes import DRAWS, OUT_OF_SERVICE, Changes, Column
from epagis.simulation.batch.study_solver import StudySolver
from epagis.studies.flushing.layers import Reason
from epagis.studies.flushing.mains import Mains
from epagis.studies.flushing.runs import Run

_TRICKLE = 0.03  # of the hydrant's flow: a smaller inflow to a run is not counted
_LEAST, _AIM, _MOST = 1.003, 1.012, 1.04  # of the scouring flow, in the slowest part of a run
_LEAST_DRAW, _MOST_DRAW = 0.5, 2.5  # times the scouring flow of the widest part
_MOST_ROUNDS, _MOST_VALVES = 14, 12
_FARTHEST_VALVE = 60  # links away from the one whose flow it must stop
_VALUES_AT_ONCE = 1_000_000  # cases times links


@dataclass(eq=False)
class Trial:
    """A run, with the links that are shut and the flow that is drawn so far. If it holds, it can be a step."""

    run: Run
    spares_valves: bool = False  # clean water may join the run, at the cost of a greater flow
    is_fixed: bool = False  # its valves are given, and so is its flow unless that is NaN
    shut: list[int] = field(default_factory=list)
    flow: float = np.nan
    holds: bool = False
    reason: Reason | None = None
    dirty_links: set[int] = field(default_factory=set)  # those that were in its way


class Trials:
    """Solves trials side by side. Each round shuts more valves or corrects the flow, until a trial holds or fails."""

    def __init__(self, mains: Mains) -> None:
        base = mains.base
        self._mains, self._base = mains, base.with_options(accuracy=1e-4)
        nodes, links = np.arange(base.node_count), np.arange(base.link_count)
        switchable = np.flatnonzero(mains.has_valve)
        self._worker = StudySolver(self._base).worker(["pressure", "flow"], nodes, links, switchable=switchable)
        self._at_once = max(16, _VALUES_AT_ONCE // base.link_count)

    def settle(self, trials: Sequence[Trial], is_dirty: Array) -> None:
        """Give each trial its valves and its flow, or else its reason."""
        for first in range(0, len(trials), self._at_once):
            going = list(trials[first : first + self._at_once])
            keeps_flow = {trial for trial in going if not np.isnan(trial.flow)}
            for trial in going:
                if trial not in keeps_flow:
                    trial.flow = _rounded_up(_AIM * self._mains.scouring_flow[trial.run.links].max())
            for rounds_left in range(_MOST_ROUNDS, 0, -1):
                values = self._worker.values(self._changes(going))
                pressures, flows = (np.ascontiguousarray(values[name][0].T) for name in ("pressure", "flow"))
                for trial, pressure, flow in zip(going, pressures, flows, strict=True):
                    self._advance(trial, pressure, flow, is_dirty, trial in keeps_flow, rounds_left)
                if not (going := [trial for trial in going if not trial.holds and trial.reason is None]):
                    break
            for trial in going:
                trial.reason = Reason.NO_VALVES

    def prove(self, trial: Trial, is_dirty: Array) -> tuple[Array, Array] | None:
        """The pressures and flows of an ordinary run of the whole model, if the trial holds in that too."""
        case = replace(self._base, model=self._worker.translator.model_of(self._changes([trial])))
        trial.holds, trial.reason = False, Reason.UNBALANCED
        try:
            solution = case.solve()
        except SimulationError:
            return None
        pressure, flow = solution.pressure[0], solution.flow[0]
        if (self._mains.has_water & ~case.has_water()).any():
            trial.reason = Reason.NO_VALVES
        elif (self.drawn_on(trial, flow) & is_dirty).any():
            trial.reason = Reason.NO_CLEAN_WATER
        elif self._scouring(trial.run, flow) >= 1:
            trial.reason = self._lack_of_pressure(trial, pressure)
        trial.holds = trial.reason is None
        return (pressure, flow) if trial.holds else None

    def drawn_on(self, trial: Trial, flow: Array) -> Array:
        """By link: does it feed the run, or is its sediment stirred up? Such a main must be clean."""
        return np.asarray(np.logical_or(*self._feeding_and_stirred(trial, flow)))

    def _changes(self, trials: Sequence[Trial]) -> Changes:
        outlets, outlet = np.unique(self._base.points.node[[each.run.hydrant for each in trials]], return_inverse=True)
        draws = np.zeros((len(trials), len(outlets)))
        draws[np.arange(len(trials)), outlet] = [trial.flow for trial in trials]
        links = np.unique(np.array([link for trial in trials for link in trial.shut], np.int64))
        shut = np.zeros((len(trials), len(links)), bool)
        for row, trial in zip(shut, trials, strict=True):
            row[np.searchsorted(links, trial.shut)] = True
        return Changes(len(trials), {DRAWS: Column(outlets, draws), OUT_OF_SERVICE: Column(links, shut)})

    def _advance(
        self, trial: Trial, pressure: Array, flow: Array, is_dirty: Array, keeps_flow: bool, rounds_left: int
    ) -> None:
        if np.isnan(flow[0]):
            trial.reason = Reason.UNBALANCED
            return
        run, base = trial.run, self._base
        feeding, stirred = (np.flatnonzero(mask) for mask in self._feeding_and_stirred(trial, flow))
        stirred, into = stirred[is_dirty[stirred]], np.where(flow[feeding] > 0, base.end[feeding], base.start[feeding])
        dirty = [*feeding[is_dirty[feeding]].tolist(), *stirred.tolist()]
        trial.dirty_links.update(dirty)
        scouring, lack = self._scouring(run, flow), self._lack_of_pressure(trial, pressure)
        if lack and trial.shut and scouring < _MOST:  # more valves or more flow would lower the pressure further
            trial.reason = lack
            return
        if not trial.is_fixed:
            bypasses = (into != run.nodes[0]) & (not trial.spares_valves and scouring < _LEAST)
            unwanted = feeding[is_dirty[feeding] | bypasses]
            if self._stop(trial, unwanted, flow) or self._stop(trial, self._outfalls(stirred, flow), flow):
                return
        widest = self._mains.scouring_flow[run.links].max()
        better = _rounded_up(max(trial.flow * _AIM / max(scouring, 1e-3), _LEAST_DRAW * widest))
        is_final = keeps_flow or better == trial.flow or rounds_left < 3
        if dirty and scouring < _MOST:
            trial.reason = Reason.NO_CLEAN_WATER
        elif scouring >= (1 if keeps_flow else _LEAST) and (scouring <= _MOST or is_final):
            trial.reason = Reason.NO_CLEAN_WATER if dirty else lack
            trial.holds = trial.reason is None
        elif scouring < _LEAST and (keeps_flow or lack or better > _MOST_DRAW * widest):
            trial.reason = lack if lack and better <= _MOST_DRAW * widest else Reason.NO_VALVES
        else:
            trial.flow = better

    def _feeding_and_stirred(self, trial: Trial, flow: Array) -> tuple[Array, Array]:
        base, size = self._base, np.abs(flow)
        on_run = np.zeros(base.node_count, bool)
        on_run[trial.run.nodes] = True
        feeding = on_run[np.where(flow > 0, base.end, base.start)] & (size > _TRICKLE * trial.flow)
        stirred = size > self._mains.stirring_flow
        feeding[trial.run.links] = stirred[trial.run.links] = False
        return feeding, stirred

    def _scouring(self, run: Run, flow: Array) -> float:
        """The flow toward the hydrant in the slowest part of a run, over the flow that scours that part."""
        onward = np.where(self._base.start[run.links] == run.nodes[:-1], flow[run.links], -flow[run.links])
        needed = self._mains.scouring_flow[run.links]
        return float((onward[needed > 0] / needed[needed > 0]).min())

    def _lack_of_pressure(self, trial: Trial, pressure: Array) -> Reason | None:
        base, criteria, hydrant = self._base, self._mains.criteria, trial.run.hydrant
        at_outlet = pressure[base.points.node[hydrant]] - base.point_height[hydrant]
        is_low = pressure < self._mains.least_pressure
        if is_low[self._mains.watched.node].any():
            return Reason.CUSTOMERS
        return (
            Reason.HYDRANT if is_low.any() or criteria.outlets_for(trial.flow, at_outlet) > criteria.outlets else None
        )

    def _outfalls(self, links: Array, flow: Array) -> Array:
        """Those of the links whose water goes on into none of the others."""
        starts, ends, is_forward = self._base.start[links], self._base.end[links], flow[links] > 0
        is_upstream = np.zeros(self._base.node_count, bool)
        is_upstream[np.where(is_forward, starts, ends)] = True
        return np.asarray(links[~is_upstream[np.where(is_forward, ends, starts)]])

    def _stop(self, trial: Trial, links: Array, flow: Array) -> bool:
        """Shut the nearest valve on the way of each link's water. Gives whether there was any."""
        count = len(trial.shut)
        for link in links[np.argsort(-np.abs(flow[links]))].tolist():
            for candidate in self._along_the_flow(link, trial.run, flow):
                if candidate in trial.shut or len(trial.shut) == _MOST_VALVES:
                    break
                if self._mains.has_valve[candidate] and not self._mains.cuts_off(candidate, trial.shut):
                    trial.shut.append(candidate)
                    break
        return len(trial.shut) > count

    def _along_the_flow(self, link: int, run: Run, flow: Array) -> Iterator[int]:
        """A link, and those that carry most of its water: upstream and then downstream, as far as the run."""
        yield link
        base, on_run = self._base, set(run.nodes.tolist())
        for way in (-1, 1):
            node = int(base.end[link] if way * flow[link] > 0 else base.start[link])
            for _ in range(_FARTHEST_VALVE):
                onward = [
                    (way * flow[each] * (1 if base.start[each] == node else -1), each, other)
                    for each, other, _ in self._mains.links_at[node]
                ]
                size, following, other = max(onward)
                if size <= 0 or node in on_run:
                    break
                yield following
                node = other


def _rounded_up(flow: float) -> float:
    """To three figures, which is as fine as a crew can measure it."""
    step = 10.0 ** (np.floor(np.log10(flow)) - 2)
    return float(f"{np.ceil(flow / step - 1e-9) * step:.3g}")
