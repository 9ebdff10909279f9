"""A sizing problem, and the ordinary runs that judge a design. Values are in the model's units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epagis.model.arrays import Array
from epagis.simulation.base_case import BaseCase
from epagis.simulation.batch.size_search import Loading, Sizes, SizeSearch
from epagis.simulation.batch.study_solver import StudySolver
from epagis.simulation.limits import Limits
from epagis.studies.sizing.price_list import Options


class Fire(NamedTuple):
    name: str
    node: int
    flow: float
    limits: Limits


@dataclass(frozen=True)
class Problem:
    base: BaseCase  # with a junction at each hydrant, and every demand met in full
    pipes: Array  # its pipes that are sized
    owner: Array  # which of those to be sized each one is, or is a piece of
    options: Options
    limits: Limits
    time: int
    whole_run: bool
    fires: Sequence[Fire] = ()

    def base_with(self, design: Array) -> BaseCase:
        options = self.options
        diameter, roughness = (options.of(each, design)[self.owner] for each in (options.diameter, options.roughness))
        return self.base.with_sizes(self.pipes, diameter, roughness)

    def search(self, loadings: Sequence[Loading], start: Array, random: np.random.Generator) -> SizeSearch:
        sizes = Sizes(self.pipes, self.owner, self.options.diameter, self.options.roughness, self.options.cost)
        return StudySolver(self.base).size_search(sizes, loadings, start, random)

    def review(self, design: Array) -> list[Loading]:
        """The design moment, each fire, and the worst moments of the whole run if they breach a limit."""
        base = self.base_with(design)
        peak = base.resumed_at(self.time).frozen()
        loadings = [_loading(None, peak, self.limits)]
        loadings += [_loading(fire.name, peak.with_draw(fire.node, fire.flow), fire.limits) for fire in self.fires]
        for time in self._worst_times(base) if self.whole_run else ():
            loadings.append(_loading(None, base.resumed_at(time).frozen(), self.limits))
        return loadings

    def largest_flows(self, design: Array) -> Array:
        """Of each pipe that is sized, over the whole run."""
        flows = np.zeros(len(design))
        np.maximum.at(flows, self.owner, np.abs(self.base_with(design).solve().flow).max(axis=0)[self.pipes])
        return flows

    def _worst_times(self, base: BaseCase) -> list[int]:
        """For each kind of limit, the first report time that breaches it, and the one that breaches it most."""
        solution, times = base.solve(), set()
        for _, excess in self.limits.excesses(np.where(solution.is_dead, np.nan, solution.pressure), solution.velocity):
            if (totals := excess.sum(axis=1)).any():
                times |= {int(base.report_times[row]) for row in (np.argmax(totals > 0), np.argmax(totals))}
        return sorted(times - {self.time})


def _loading(fire: str | None, snapshot: BaseCase, limits: Limits) -> Loading:
    solution = snapshot.solve()
    limits = limits.without(solution.is_dead[0])
    breaches = limits.breaches(solution.pressure[0], solution.velocity[0])
    return Loading(snapshot.time, fire, snapshot, limits, solution.flow[0], breaches)
