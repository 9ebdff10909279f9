"""A sizing problem, and the ordinary runs that judge a design. Values are in the model's units."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from epagis.errors import DataError, option, some_of
from epagis.model.arrays import Array
from epagis.model.cells import as_text, is_blank
from epagis.model.network import Network
from epagis.model.units import Quantity
from epagis.simulation.base_case import BaseCase
from epagis.simulation.batch.changes import as_ids
from epagis.simulation.batch.size_search import Loading, Sizes, SizeSearch, widenings
from epagis.simulation.batch.study_solver import StudySolver
from epagis.simulation.limits import Limits
from epagis.simulation.refill import Refill
from epagis.simulation.solution import Solution
from epagis.studies.sizing.criteria import Criteria
from epagis.studies.sizing.options import Alternatives, options_for
from epagis.studies.sizing.requirements import Case, Requirements


class Run(NamedTuple):
    """What must hold through the whole run."""

    limits: Limits
    refill: Refill


class Judged(NamedTuple):
    design: Array
    cost: float
    loadings: Sequence[Loading]
    shortfall: float  # the sum of what it breaches, in feet and feet per second


@dataclass(frozen=True)
class Problem:
    base: BaseCase  # with a junction at each hydrant and critical point, and every demand met in full
    options: Alternatives
    sizes: Sizes
    cases: Sequence[Case]  # their limits include those of the points
    run: Run | None
    untimed: Sequence[Case]  # those that must hold at any time of the run, with the limits as they were given

    @property
    def time(self) -> int:
        return self.cases[0].time

    def base_with(self, design: Array) -> BaseCase:
        sizes = self.sizes
        return self.base.with_sizes(sizes.pieces, sizes.of(sizes.diameter, design), sizes.of(sizes.roughness, design))

    def search(self, loadings: Sequence[Loading], start: Array, random: np.random.Generator) -> SizeSearch:
        return StudySolver(self.base).size_search(self.sizes, loadings, start, random)

    def review(self, design: Array) -> Judged:
        """Its loadings are the design cases, and the worst moments of the whole run if they breach a limit."""
        base, shortfall = self.base_with(design), 0.0
        loadings = [_loading(case.given.name, snapshot, case.limits) for case, snapshot in snapshots(base, self.cases)]
        if run := self.run:
            solution = base.solve()
            for time in sorted(_worst_times(base, solution, run.limits) - {self.time}):
                loadings.append(_loading("", base.resumed_at(time).frozen(), run.limits))
            lacking = run.refill.shortfall(solution.pressure[:, run.refill.tanks])
            shortfall += float(lacking) / base.units.factor(Quantity.PRESSURE)
        if self.sizes.tapers:
            shortfall += widenings(base, self.sizes, design[None], loadings).sum()
        shortfall += sum(breach.size for each in loadings for breach in each.breaches)
        return Judged(design, float(self.options.chosen(design)["cost"].sum()), loadings, shortfall)

    def with_worst_moments(self, design: Array) -> "Problem | None":
        """With each untimed case also at the time when this design fails it most. None if there is no such time.

        Only limits that the widest sizes meet at that time count.
        """
        worst: dict[str, tuple[float, Case]] = {}
        known = {(case.given.name, case.time) for case in self.cases}
        runs = (at_every_time(self.base_with(each), self.untimed) for each in (design, self.options.widest))
        for (case, snapshot), (_, widest) in zip(*runs, strict=True):
            if (name := case.given.name, case.time) in known:
                continue
            limits = _attainable(self.base, case, widest.solve(), is_required=False)
            size = sum(breach.size for breach in _loading(name, snapshot, limits).breaches)
            if size > worst.get(name, (0.0, case))[0]:
                worst[name] = size, replace(case, limits=limits)
        return replace(self, cases=[*self.cases, *(case for _, case in worst.values())]) if worst else None

    def largest_flows(self, design: Array) -> Array:
        """Of each group, over the whole run."""
        flows = np.zeros(len(design))
        np.maximum.at(
            flows, self.sizes.owner, np.abs(self.base_with(design).solve().flow).max(axis=0)[self.sizes.pieces]
        )
        return flows


def snapshots(base: BaseCase, cases: Sequence[Case]) -> Iterator[tuple[Case, BaseCase]]:
    moments = {time: base.resumed_at(time) for time in {case.time for case in cases}}
    return ((case, case.snapshot(moments[case.time])) for case in cases)


def at_every_time(base: BaseCase, cases: Sequence[Case]) -> Iterator[tuple[Case, BaseCase]]:
    """Each case at each report time, with the tanks and pumps as the ordinary run then has them."""
    for moment in base.resumed_at_each(base.report_times.tolist()) if cases else ():
        yield from ((replace(case, time=moment.time), case.snapshot(moment)) for case in cases)


def live_pressures(solution: Solution) -> Array:
    """NaN at a node that is shut off and draws nothing."""
    return np.where(solution.is_dead, np.nan, solution.pressure)


def _worst_times(base: BaseCase, solution: Solution, limits: Limits) -> set[int]:
    """For each kind of limit, the first report time that breaches it, and the one that breaches it most."""
    times = set()
    for _, excess in limits.excesses(live_pressures(solution), solution.velocity):
        if (totals := excess.sum(axis=1)).any():
            times |= {int(base.report_times[row]) for row in (np.argmax(totals > 0), np.argmax(totals))}
    return times


def _loading(case: str, snapshot: BaseCase, limits: Limits) -> Loading:
    solution = snapshot.solve()
    limits = limits.without(solution.is_dead[0])
    breaches = limits.breaches(solution.pressure[0], solution.velocity[0])
    return Loading(snapshot.time, case, snapshot, limits, solution.flow[0], breaches)


def problem_of(network: Network, prices: pd.DataFrame, criteria: Criteria) -> Problem:
    """The caller's limits must hold. So must all else that the proof judges, wherever the widest sizes achieve it."""
    whole = BaseCase.of(network)
    ids = whole.ids["links"][: len(network.pipes)]
    if len(rows := _pipe_rows(ids, criteria.pipes)) == 0:
        raise DataError(f"There are no pipes to size. Name some with {option('pipes')}.")
    needs = Requirements.of(network, whole, rows, criteria).tapped(network, only_critical=True)
    exists = np.full(len(rows), criteria.keep_existing is True or criteria.twins or criteria.relining is not None)
    if not isinstance(criteria.keep_existing, bool):
        exists = np.isin(rows, _pipe_rows(ids, criteria.keep_existing))
    may_twin = _may_twin(network, whole, needs)[rows] & criteria.twins
    options = options_for(
        whole, rows, _groups(network, criteria.group_by)[rows], prices, exists, criteria.relining, may_twin
    )

    base = needs.base
    pieces = np.flatnonzero(np.isin(base.main_of, rows))
    main = np.searchsorted(rows, base.main_of[pieces])
    tables = options.diameter[main], options.roughness[main], options.width[main]
    sizes = Sizes(pieces, options.group[main], *tables, options.cost, criteria.taper)
    problem = Problem(base, options, sizes, needs.cases, None, needs.untimed)
    widest, run = problem.base_with(options.widest), None
    cases = [
        replace(case, limits=_attainable(base, case, snapshot.solve(), is_required=True))
        for case, snapshot in snapshots(widest, needs.cases)
    ]
    if base.duration and (criteria.whole_run or criteria.at is None):
        solution, refill = widest.solve(), Refill.of(base)
        limits = _attainable(base, needs.cases[0], solution, is_required=criteria.whole_run)
        run = Run(limits, refill.met_by(solution.pressure[:, refill.tanks]))
    return replace(problem, cases=cases, run=run)


def _attainable(base: BaseCase, case: Case, widest: Solution, *, is_required: bool) -> Limits:
    """The limits of a case at the nodes, with those of its points and with no vacuum, as far as `widest` meets them."""
    pressure, limits = live_pressures(widest), case.limits
    lowest, highest = np.fmin.reduce(pressure), np.fmax.reduce(pressure)
    least, most, fastest = limits.least.copy(), limits.most.copy(), limits.fastest.copy()
    if not is_required:
        least[lowest < least], most[highest > most] = np.nan, np.nan
        fastest[widest.velocity.max(axis=0) > fastest] = np.nan
    junctions = np.flatnonzero(lowest[: base.prepared.model.junction_count] >= 0)
    least[junctions] = np.fmax(least[junctions], 0.0)
    need, nodes = case.at_points + base.point_height, base.points.node
    holds = (lowest[nodes] >= need) | ((np.arange(len(nodes)) == case.hydrant) & is_required)
    np.fmax.at(least, nodes[holds], need[holds])
    return Limits(least, most, fastest, base.units)


def _pipe_rows(ids: pd.Index, wanted: Iterable[str] | None) -> Array:
    names = ids if wanted is None else as_ids(wanted if isinstance(wanted, str) else list(wanted))
    rows = ids.get_indexer(names)
    if (rows < 0).any():
        raise DataError(f"The model has no pipes called {some_of(names[rows < 0])}. Check their IDs.")
    return np.unique(rows)


def _groups(network: Network, column: str | None) -> Array:
    """A number for each pipe. One with a blank cell is a group by itself."""
    alone = -1 - np.arange(len(network.pipes))
    if column is None:
        return alone
    if column not in network.pipes:
        raise DataError(f"The pipes have no column '{column}'. They have {some_of(network.pipes.columns, 30)}.")
    cells = network.pipes[column]
    return np.where(is_blank(cells), alone, pd.factorize(as_text(cells).str.strip().str.casefold())[0])


def _may_twin(network: Network, whole: BaseCase, needs: Requirements) -> Array:
    """A twin would pass by its main's check valve or closure, and would not reach a hydrant part-way along it."""
    model, points = whole.model, needs.points
    may = as_text(network.pipes["status"]).fillna("OPEN").str.upper().eq("OPEN").to_numpy(bool)
    is_inside = (points["layer"] == "hydrants") & (needs.base.points.node >= model.junction_count)
    barred = np.concatenate([model.controls["link"], model.actions["link"], points["pipe"][is_inside]])
    return np.asarray(may & ~np.isin(np.arange(len(may)), barred))
