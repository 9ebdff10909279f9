"""Choose the steps, from the sources outward."""

import heapq
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from epagis.model.arrays import Array
from epagis.simulation.progress import progress_bar
from epagis.studies.flushing.layers import Reason
from epagis.studies.flushing.mains import Mains
from epagis.studies.flushing.runs import Entry, Run, RunFinder
from epagis.studies.flushing.steps import Step, step_of
from epagis.studies.flushing.trials import Trial, Trials

_RUNS_TRIED = 8  # from one entry at a time
_ENTRIES_AT_ONCE = 256
# In steps: the cost of shutting a valve and opening it again, and that of drawing twice the flow that a run needs.
_VALVE_COST, _WATER_COST = 0.25, 0.5


@dataclass(frozen=True)
class Plan:
    """The steps in an order that works, and by link the reason why it is not cleaned, or None."""

    steps: list[Step]
    reasons: Array
    failed: list[Trial]  # the fixed steps that do not hold


class Planner:
    """Moves a front of clean water through the mains.

    A link is *wanted* while a step may still flush it, and *dirty* while no step may draw on it. One that is wanted
    but not dirty was passed over, to let the front go on.
    """

    def __init__(
        self, mains: Mains, chosen: Array, fixed: Sequence[Trial], forbidden: Collection[tuple[int, int]]
    ) -> None:
        """`chosen` masks the links to clean. `forbidden` has pairs of a hydrant and a pipe that it may not flush."""
        self._mains, self._trials, self._finder = mains, Trials(mains), RunFinder(mains)
        self._fixed, self._forbidden = list(fixed), forbidden
        base = mains.base
        is_live = mains.is_open & mains.has_water[base.start] & mains.has_water[base.end]
        self._passable = mains.is_main & is_live & ~mains.is_too_wide
        self._wanted = chosen & self._passable
        self._reasons = np.full(base.link_count, None, object)
        self._reasons[chosen] = Reason.NO_HYDRANT
        self._reasons[chosen & ~is_live], self._reasons[chosen & mains.is_too_wide] = Reason.NO_WATER, Reason.TOO_WIDE
        self._is_dirty = np.zeros(base.link_count, bool)
        self._reserved = np.zeros(base.link_count, bool)  # for the fixed steps
        self._resistance = (mains.length / np.where(mains.is_main, base.diameter, 1) ** 5).tolist()
        self._distance: dict[int, float] = {}  # of each node that clean water reaches, as a resistance from a source
        self._front: list[tuple[float, Entry]] = []
        self._waiting: dict[Entry, set[int]] = {}  # for any of these links to be cleaned
        self._steps: list[Step] = []

    def plan(self) -> Plan:
        failed = self._check_fixed()
        self._screen()
        self._is_dirty = self._wanted | self._reserved
        total = self._mains.length[self._is_dirty].sum()
        self._spread((0.0, source) for source in sorted(self._mains.sources))
        with progress_bar("Planning the steps", total, False) as report:
            while self._take_fixed() or self._front or self._pass_over():
                report(total - self._mains.length[self._is_dirty].sum())
                if self._front:
                    self._try(heapq.heappop(self._front)[1])
        for trial in self._fixed:
            trial.reason = trial.reason or Reason.NO_CLEAN_WATER
        return Plan(self._steps, self._reasons, failed + self._fixed)

    def _check_fixed(self) -> list[Trial]:
        """Reserve the runs of the fixed steps that can work. Gives the others."""
        self._trials.settle(self._fixed, self._is_dirty)
        for trial in self._fixed:
            if trial.holds and (solved := self._trials.prove(trial, self._is_dirty)):
                trial.dirty_links = set(np.flatnonzero(self._trials.drawn_on(trial, solved[1])).tolist())
                self._reserved[trial.run.links] = True
        failed = [trial for trial in self._fixed if not trial.holds]
        self._fixed = [trial for trial in self._fixed if trial.holds]
        self._wanted &= ~self._reserved
        return failed

    def _screen(self) -> None:
        """Give up the links that no run could scour even if all the others were clean, so that none waits for them."""
        mains, left = self._mains, self._wanted.copy()
        entries = [entry for node in range(mains.base.node_count) for entry in self._entries_at(node)]
        with progress_bar("Testing the mains", 2 * len(entries), False) as report:
            for turn, most in enumerate((1, 3)):
                for first in range(0, len(entries), _ENTRIES_AT_ONCE):
                    report(turn * len(entries) + first)
                    some = entries[first : first + _ENTRIES_AT_ONCE]
                    trials = [Trial(run) for entry in some for run in self._runs(entry, left, most)]
                    self._trials.settle(trials, self._is_dirty)
                    self._note_reasons(trials, left)
                    for trial in trials:
                        left[trial.run.links] &= not trial.holds
        self._wanted &= ~left
        self._passable &= ~left
        self._reasons[self._wanted | self._reserved] = Reason.NO_CLEAN_WATER

    def _note_reasons(self, trials: Sequence[Trial], links: Array) -> None:
        """Give the `links` of each run's first pipe the most telling reason so far."""
        mains = self._mains
        ranks: list[Reason | None] = list(Reason)
        for trial in (trial for trial in trials if trial.reason and not mains.is_dead_end(trial.run.nodes)):
            run = trial.run.links
            for link in run[links[run] & (mains.pipe[run] == mains.pipe[run[0]])]:
                # If the way to the hydrant is a much wider main, it is a nearer hydrant that is lacking.
                if mains.scouring_flow[run].max() <= 2 * mains.scouring_flow[link]:
                    self._reasons[link] = max(self._reasons[link], trial.reason, key=ranks.index)

    def _entries_at(self, node: int) -> list[Entry]:
        mains = self._mains
        ways = mains.links_at[node] if mains.is_joint(node) else ()
        return [Entry(node, link) for link, _, can_flow in ways if can_flow and self._passable[link]]

    def _runs(self, entry: Entry, wanted: Array, most: int | None = None) -> list[Run]:
        allowed = []
        for run in self._finder.runs_from(entry, wanted, self._passable, None if self._forbidden else most):
            links = run.links[wanted[run.links]].tolist() if self._forbidden else []
            barred = [link for link in links if (run.hydrant, self._mains.pipe[link]) in self._forbidden]
            self._reasons[barred] = Reason.FORBIDDEN
            if not barred:
                allowed.append(run)
        return allowed[:most]

    def _spread(self, starts: Iterable[tuple[float, int]]) -> None:
        """Let clean water go on from these nodes, and put the entries that it reaches on the front."""
        queue = sorted(starts)
        while queue:
            distance, node = heapq.heappop(queue)
            if node in self._distance:
                continue
            self._distance[node] = distance
            for entry in self._entries_at(node):
                self._put_on_front(entry)
            for link, other, can_flow in self._mains.links_at[node]:
                if can_flow and not self._is_dirty[link]:
                    heapq.heappush(queue, (distance + self._resistance[link], other))

    def _put_on_front(self, entry: Entry) -> None:
        """Wide mains near a source come first, since the others draw on them."""
        heapq.heappush(self._front, (self._distance[entry.node] + self._resistance[entry.link], entry))

    def _try(self, entry: Entry) -> None:
        """Make the best step that starts at an entry, or else let it wait."""
        found = sorted(self._runs(entry, self._wanted), key=self._new_length)
        runs = [run for run in found if not self._reserved[run.links].any()]
        picked = np.unique(np.linspace(0, 1, _RUNS_TRIED) ** 0.6 * (len(runs) - 1) // 1).astype(int) if runs else ()
        trials = [Trial(runs[row], spares) for row in picked for spares in (False, True)]
        self._trials.settle(trials, self._is_dirty)
        for trial in sorted((trial for trial in trials if trial.holds), key=self._merit, reverse=True):
            if self._take(self._with_fewer_valves(trial)):
                self._put_on_front(entry)  # its pipe may go on beyond the hydrant
                return
        if found:
            reserved = {link for run in found for link in run.links[self._reserved[run.links]].tolist()}
            self._waiting[entry] = reserved.union(*(trial.dirty_links for trial in trials))

    def _with_fewer_valves(self, trial: Trial) -> Trial:
        """A valve that was shut in an early round may be needless once the others are."""
        while trial.shut:
            fewer = [
                Trial(trial.run, is_fixed=True, shut=[link for link in trial.shut if link != spared])
                for spared in trial.shut
            ]
            self._trials.settle(fewer, self._is_dirty)
            if (best := max([trial, *(each for each in fewer if each.holds)], key=self._merit)) is trial:
                break
            trial = best
        return trial

    def _new_length(self, run: Run) -> float:
        return float(self._mains.length[run.links[self._wanted[run.links]]].sum())

    def _merit(self, trial: Trial) -> float:
        """The length that is cleaned for the work and the water that it takes."""
        links, mains = trial.run.links, self._mains
        needed = (mains.scouring_flow[links] * mains.length[links])[self._wanted[links]].sum()
        excess = trial.flow * mains.length[links].sum() / needed - 1
        return float(self._new_length(trial.run) / (1 + _VALVE_COST * len(trial.shut) + _WATER_COST * max(excess, 0)))

    def _take(self, trial: Trial) -> bool:
        if not (solved := self._trials.prove(trial, self._is_dirty)):
            return False
        links, drawn_on = trial.run.links, self._trials.drawn_on(trial, solved[1])
        flushed = links[(self._wanted | self._reserved)[links]]
        self._steps.append(step_of(self._mains, trial, flushed, np.flatnonzero(drawn_on), *solved))
        self._wanted[flushed], self._reserved[flushed], self._reasons[flushed] = False, False, None
        # To flush a main later would be to admit that this step drew dirty water from it.
        self._wanted[drawn_on] = self._reserved[drawn_on] = False
        self._release(flushed.tolist())
        return True

    def _take_fixed(self) -> bool:
        """Make a fixed step whose supply is clean by now, if there is one."""
        for trial in self._fixed:
            is_ready = trial.run.nodes[0] in self._distance and not self._is_dirty[list(trial.dirty_links)].any()
            if trial.holds and is_ready and self._take(trial):
                self._fixed.remove(trial)
                return True
        return False

    def _release(self, links: list[int]) -> None:
        """Let steps draw on these links."""
        base, self._is_dirty[links] = self._mains.base, False
        for entry in [entry for entry, awaited in self._waiting.items() if not awaited.isdisjoint(links)]:
            del self._waiting[entry]
            self._put_on_front(entry)
        self._spread(
            (self._distance[node] + self._resistance[link], other)
            for node in {*base.start[links].tolist(), *base.end[links].tolist()} & self._distance.keys()
            for link, other, can_flow in self._mains.links_at[node]
            if can_flow and not self._is_dirty[link]
        )

    def _pass_over(self) -> bool:
        """When the front is stuck, let steps draw on the pipe that holds up the most for its length."""
        mains, dirty = self._mains, np.flatnonzero(self._is_dirty)
        is_reached = np.zeros(mains.base.node_count, bool)
        is_reached[list(self._distance)] = True
        at_front = dirty[is_reached[mains.base.start[dirty]] | is_reached[mains.base.end[dirty]]]
        if not len(at_front):
            return False
        held_up: dict[int, float] = defaultdict(float)
        for entry, awaited in self._waiting.items():
            for link in awaited if self._wanted[entry.link] else ():
                held_up[link] += mains.length[entry.link]
        link = max(at_front.tolist(), key=lambda k: (not self._reserved[k], (1 + held_up[k]) / (1 + mains.length[k])))
        self._release(dirty[mains.base.main_of[dirty] == mains.base.main_of[link]].tolist())
        return True
