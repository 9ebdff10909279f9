"""A model that is checked and ordered once, and then solved for any number of cases."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from datetime import timedelta
from functools import partial

import pandas as pd

from epagis.errors import DataError, counted, warn
from epagis.model.columns import Columns
from epagis.model.network import Network, settled
from epagis.simulation import workers
from epagis.simulation.batch.changes import ChangeReader, Changes, Column
from epagis.simulation.batch.kept import Answers, Layout, wanted_of
from epagis.simulation.batch.results import Batch, Variables
from epagis.simulation.batch.translation import DEMANDS, EMITTERS, SWITCHING, Translator, with_outlets_for
from epagis.simulation.batch.worker import Lanes, Worker, lanes_of
from epagis.simulation.chunks import report_times
from epagis.simulation.prepared import prepare
from epagis.simulation.results import time_index
from epagis_solver.batch.vectors import LANES

_FINEST_ACCURACY = 1e-6
# In links times steps times cases. The most is about 50 ms of work, so that progress is prompt. The least is not
# worth a thread.
_MOST_WORK, _LEAST_WORK = 8_000_000, 100_000
_LAYOUTS_KEPT = 4


class Solver:
    """Solve the hydraulics of many cases of one model, far faster than one `simulate` after another.

    The model is checked and put in order once. Later edits of the network do not reach the solver.

    Parameters
    ----------
    network
        The model that the cases change.
    duration
        In place of the model's: `"24:00"`, hours, or a timedelta. 0 gives a snapshot.
    accuracy
        In place of the model's option, from 1e-6 to 0.1. Use a small one to compare cases that differ little.

    Raises
    ------
    DataError
        The model has faults.
    SimulationError
        A part of the network has no source.

    Examples
    --------
    >>> import pandas as pd
    >>> town = epagis.read("town.inp")
    >>> solver = epagis.Solver(town, duration=0)
    >>> roughness = town.pipes.set_index("dc_id")["roughness"]
    >>> table = pd.DataFrame({"new": roughness, "old": 0.7 * roughness}).T
    >>> pressure = solver.run({"pipes.roughness": table}).nodes["pressure"]
    >>> pressure.index.names, len(pressure)
    (FrozenList(['case', 'time']), 2)
    """

    def __init__(
        self, network: Network, *, duration: str | float | timedelta | None = None, accuracy: float | None = None
    ) -> None:
        network = settled(network)
        self._prepared = prepared = prepare(network, duration=duration, quality=False)
        options = prepared.model.options.copy()
        options["log_detail"] = 0
        if accuracy is not None:
            if not _FINEST_ACCURACY <= accuracy <= 0.1:
                raise DataError(f"The accuracy is {accuracy}. Give a number from {_FINEST_ACCURACY:g} to 0.1.")
            options["accuracy"] = accuracy
        self._model = replace(prepared.model, options=options)
        self._reader = ChangeReader(Columns(network), prepared)
        self._times = time_index(report_times(self._model))
        self._laid_out: dict[tuple[bytes, ...], tuple[Lanes, Translator]] = {}
        self._lay_out(Changes(0, {}))

    def run(
        self,
        changes: Mapping[str, pd.DataFrame],
        *,
        variables: Iterable[str] | None = None,
        nodes: Iterable[str] | None = None,
        links: Iterable[str] | None = None,
        executor: Executor | None = None,
        scheduler: str | None = None,
        progress: bool = False,
    ) -> Batch:
        """Solve the cases. The answer of each does not depend on the others, or on how they are shared out.

        Parameters
        ----------
        changes
            Tables with a row for each case and a column for each `dc_id` that changes, in the model's units. A key
            names a layer and its column: `pipes.diameter`, `pipes.roughness`, `pipes.minor_loss`, `pipes.status`,
            `pumps.speed`, `pumps.status`, `valves.setting`, `valves.status`, `valves.diameter`, `valves.minor_loss`,
            `junctions.demand`, `junctions.emitter_coefficient`, `reservoirs.head` or `tanks.initial_level`. The key
            `junctions.demand_factor` multiplies all the demand categories of a junction. A status is a word of the
            column, or False for closed and True for not closed.
        variables, nodes, links
            The results to keep, and the IDs to keep them for. By default, all are kept.
        executor, scheduler
            Where to solve: a `concurrent.futures` executor, or the address of a Dask scheduler. By default, on all
            the cores of this computer.
        progress
            Show a progress bar if it takes long.

        Returns
        -------
        Batch
            A case that cannot be solved is listed in its `failures`, with a warning, and the others are kept.

        Raises
        ------
        DataError
            A table has an unknown ID or an impossible value. Nothing is solved.

        Examples
        --------
        >>> import pandas as pd
        >>> town = epagis.read("town.inp")
        >>> pipes = town.pipes["dc_id"][:50]
        >>> one_shut = pd.DataFrame({pipe: pipes != pipe for pipe in pipes}).set_index(pipes)
        >>> batch = epagis.Solver(town, duration=0).run({"pipes.status": one_shut}, variables=["flow"], links=pipes)
        >>> batch.links["flow"].shape
        (50, 50)
        """
        workers.check_workers(executor, scheduler)
        prepared, wanted = self._prepared, wanted_of(self._prepared, variables, nodes, links)
        cases, changed = self._reader.read(changes)
        lanes, translator = self._lay_out(changed)
        layout = Layout(wanted, self._model, prepared.units, lanes.numbering, len(self._times))
        worker = Worker(lanes, translator, layout, prepared.ids, prepared.units)
        answers = self._solve(worker, changed, executor, scheduler, progress)

        heads = changed.columns.get("reservoirs.head")
        heads = heads and Column(heads.places, heads.values.copy())
        found = Variables(self._model, prepared.units, wanted, layout, answers, len(cases), heads)
        batch = Batch(found, cases, self._times, prepared.ids, lanes.numbering)
        if answers.failures:
            warn(
                f"{counted(len(answers.failures), 'cases')} of {len(cases):,} could not be solved, and the batch lists "
                f"them in `failures`. Case {batch.failures.index[0]}: {batch.failures.iloc[0]}"
            )
        return batch

    def _lay_out(self, changes: Changes) -> tuple[Lanes, Translator]:
        """The structure depends on which links are switched and where outlets may be, and never on the values."""
        switched, pressure_driven = changes.places(*SWITCHING), self._model.options["pressure_driven"][0]
        outlets = changes.places(EMITTERS), changes.places(*[DEMANDS] * int(pressure_driven))
        key = tuple(places.tobytes() for places in (switched, *outlets))
        if (found := self._laid_out.get(key)) is None:
            model = with_outlets_for(self._prepared, self._model, changes)
            found = lanes_of(model, self._prepared.units, switched), Translator(self._prepared, model)
            self._laid_out = dict([*self._laid_out.items(), (key, found)][-_LAYOUTS_KEPT:])
        return found

    def _solve(
        self, worker: Worker, changes: Changes, executor: Executor | None, scheduler: str | None, progress: bool
    ) -> Answers:
        options, answers = self._model.options[0], worker.layout.new_answers(changes.count)
        work = len(self._model.start) * int(1 + options["duration"] // options["hydraulic_step"])
        share = max(min(_MOST_WORK // work, -(-changes.count // (2 * workers.core_count()))), _LEAST_WORK // work, 1)
        size = -(-share // LANES) * LANES
        firsts = range(0, changes.count, size)
        parts = [changes.part(first, first + size) for first in firsts]
        if executor is not None or scheduler is not None:
            finished = workers.shared(worker, parts, executor, scheduler)
            workers.follow(finished, lambda n, part: answers.put(firsts[n], part), "Solving", len(parts), progress)
        elif len(parts) == 1 and work * LANES <= _MOST_WORK:
            worker.solve_into(answers, changes, 0)
        else:
            jobs = (partial(worker.solve_into, answers, part, first) for part, first in zip(parts, firsts, strict=True))
            workers.follow(workers.on_threads(jobs, worker.interrupt), lambda *_: None, "Solving", len(parts), progress)
        return answers

    def __repr__(self) -> str:
        sizes = ", ".join(f"{len(ids)} {kind}" for kind, ids in self._prepared.ids.items())
        return f"<Solver: {sizes}, {len(self._times)} report times>"
