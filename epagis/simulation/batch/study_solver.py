"""The Solver as studies use it: from a base case, and on arrays in place of tables."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from functools import partial

import numpy as np

from epagis.simulation import workers
from epagis.simulation.base_case import BaseCase
from epagis.simulation.batch.changes import DEMAND_FACTORS, OUT_OF_SERVICE, Changes, Column
from epagis.simulation.batch.draw_search import DrawSearch
from epagis.simulation.batch.kept import NO_ROWS, Wanted
from epagis.simulation.batch.size_search import Loading, Sizes, SizeSearch
from epagis.simulation.batch.solver import Solver
from epagis.simulation.batch.worker import Worker
from epagis.simulation.reach import supplied_nodes
from epagis_solver.batch.vectors import LANES
from epagis_solver.cases.moment import model_without
from epagis_solver.jit import Array

_LINKS_PER_BATCH = 37_500  # links times blocks: about a tenth of a second, so progress and Ctrl-C are prompt


class StudySolver(Solver):
    """A Solver of a base case. Arrays follow the rows of that case, and are in the model's units.

    A study makes a `worker`, and gives `share` a function that turns some cases into `Changes`, has the worker solve
    them, and keeps one small row for each. It then runs on all cores, an executor or a Dask cluster.
    """

    def __init__(self, base: BaseCase) -> None:
        self._start_from(base, base.prepared.columns.network)
        self.base, self._stop = base, np.zeros(1, bool)

    def worker(
        self, variables: Iterable[str], nodes: Array = NO_ROWS, links: Array = NO_ROWS, *, switchable: Array = NO_ROWS
    ) -> Worker:
        """What solves `Changes` for these results. The cases may switch or shut only the `switchable` links."""
        worker = self._worker(Wanted.of(self.base, variables, nodes, links), Changes(0, {}), switchable)
        worker.stop = self._stop
        return worker

    def share(
        self, function: Callable[[Array], Array], cases: Array, title: str | None, where: workers.Workers = workers.HERE
    ) -> Array:
        """Call a function on parts of the cases, and join its rows. With no title, no progress is reported.

        Threads share the function, so it must change nothing of its own. For other workers it is pickled.
        """
        if len(cases) == 0:
            return function(cases)
        blocks, cores = -(-len(cases) // LANES), workers.core_count()
        work = self.base.link_count * len(self.base.report_times)
        size = max(1, min(_LINKS_PER_BATCH // work, -(-blocks // (3 * cores))))
        count = min(-(-blocks // (size * cores)) * cores, blocks)  # in equal rounds, so that the cores end together
        parts = np.split(cases, np.arange(1, count) * blocks // count * LANES)
        return self.share_parts(function, parts, title, where)

    def share_parts(
        self, function: Callable[[Array], Array], parts: list[Array], title: str | None, where: workers.Workers
    ) -> Array:
        """The same, for cases that the caller has divided into one or more parts."""
        count, self._stop[0] = len(parts), False
        if where["executor"] is None and where["scheduler"] is None:
            finished = workers.on_threads((partial(function, part) for part in parts), partial(self._stop.fill, True))
        else:
            finished = workers.shared(function, parts, where["executor"], where["scheduler"])
        answers: dict[int, Array] = {}
        if title is None:
            with closing(finished):
                answers.update(answer for some in finished for answer in some)
        else:
            workers.follow(finished, answers.__setitem__, title, count, where["progress"])
        return np.concatenate([answers[number] for number in range(count)])

    def draw_search(self) -> DrawSearch:
        """For the greatest flows that junctions can give. The base case must be frozen."""
        return DrawSearch(self.base, self, self._stop)

    def size_search(
        self, sizes: Sizes, loadings: Sequence[Loading], start: Array, random: np.random.Generator
    ) -> SizeSearch:
        """For the cheapest sizes that meet the limits of the loadings, from the choice `start` of each pipe."""
        return SizeSearch(self.base, sizes, loadings, start, random)


def closures(worker: Worker, shut: Array, is_dry: Array | None = None, factors: Column | None = None) -> Changes:
    """Cases with links out of service, which `shut` masks by case and link. What they cut off draws nothing.

    A caller that knows the nodes with no water, by case, gives `is_dry`, and may give the factors of the demands too.
    Pumps and valves among those nodes are shut as well, so they must be switchable.
    """
    model, shut = worker.translator.model, shut.copy()
    junctions, machines = np.arange(model.junction_count), slice(model.pipe_count, None)
    if is_dry is None:
        cases = (model_without(model, np.flatnonzero(case), np.ones(len(junctions))) for case in shut)
        is_dry = np.reshape([~supplied_nodes(case) for case in cases], (len(shut), len(model.elevation))).astype(bool)
    for ends in (model.start, model.end):  # a pump with no water to move would never settle
        shut[:, machines] |= is_dry[:, ends[machines]]
    places, values = factors or (junctions, 1.0 - is_dry[:, junctions])
    links, changed = np.flatnonzero(shut.any(axis=0)), (values != 1).any(axis=0)
    demands = Column(places[changed], np.ascontiguousarray(values[:, changed], float))
    return Changes(len(shut), {OUT_OF_SERVICE: Column(links, shut[:, links]), DEMAND_FACTORS: demands})
