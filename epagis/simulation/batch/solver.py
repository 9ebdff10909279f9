"""A model that is checked and ordered once, and then solved for any number of cases."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from datetime import timedelta
from functools import cached_property, partial

import numpy as np
import pandas as pd

from epagis.errors import DataError, counted, some_of, warn
from epagis.model.as_read import COPIES_ON_WRITE
from epagis.model.clock import as_timedelta
from epagis.model.column_names import asset_ids
from epagis.model.columns import Columns
from epagis.model.network import Network, settled
from epagis.model.pipe_points import PipePoints
from epagis.model.schema import TIED_LAYERS
from epagis.simulation import workers
from epagis.simulation.base_case import BaseCase
from epagis.simulation.batch.changes import DEMANDS, EMITTERS, ChangeReader, Changes, Column
from epagis.simulation.batch.kept import NO_ROWS, Answers, Layout, Wanted, wanted_of
from epagis.simulation.batch.results import Batch, BatchSource
from epagis.simulation.batch.translation import SWITCHING, WORKING_FROM_A_SETTING, Translator, with_outlets_for
from epagis.simulation.batch.worker import Lanes, Worker, lanes_of
from epagis.simulation.results import time_index
from epagis_solver.batch.vectors import LANES
from epagis_solver.codes import RegulatorKind
from epagis_solver.jit import Array

_FINEST_ACCURACY = 1e-6
# In links times steps times cases. The most is about 50 ms of work, so that progress is prompt. The least is not
# worth a thread.
_MOST_WORK, _LEAST_WORK = 8_000_000, 100_000
_LAYOUTS_KEPT = 4


class Solver:
    """Solve the hydraulics of many cases of one model, far faster than one `simulate` after another.

    The model is checked and put in order once. The solver keeps its own copy, which later edits do not reach.

    Parameters
    ----------
    network
        The model that the cases change.
    duration
        In place of the model's: `"24:00"`, hours, or a timedelta. 0 gives a snapshot. With `at`, it counts from
        that time, and is by default the rest of the run.
    at
        Start at this time of the ordinary run, with its tank levels, statuses and clocks: `"18:00"`, hours, a
        timedelta, or `"peak"` for the time of highest demand.
    points
        Places part-way along pipes, at which a case can draw water and the pressure is reported. It is a point layer,
        or a table with `pipe` and `position` (0 to 1). Each has a `dc_id`, and may have its own `elevation`.
    accuracy
        In place of the model's option, from 1e-6 to 0.1. Use a small one to compare cases that differ little.

    Raises
    ------
    DataError
        The model has faults, or a point is near no pipe.
    SimulationError
        A part of the network has no source, or the model cannot be solved up to the time `at`.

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
        self,
        network: Network,
        *,
        duration: str | float | timedelta | None = None,
        at: str | float | timedelta | None = None,
        points: pd.DataFrame | None = None,
        accuracy: float | None = None,
    ) -> None:
        if accuracy is not None and not _FINEST_ACCURACY <= accuracy <= 0.1:
            raise DataError(f"The accuracy is {accuracy}. Give a number from {_FINEST_ACCURACY:g} to 0.1.")
        network = settled(network).copy()
        base = BaseCase.of(network, duration if at is None else None)
        if accuracy is not None:
            base = base.with_options(accuracy=accuracy)
        if at is not None:
            start = base.seconds_at(at)
            seconds = base.duration - start if duration is None else as_timedelta(duration, "duration").total_seconds()
            base = base.resumed_at(start).with_duration(max(round(seconds), 0))
        if points is not None:
            base = _with_points(base, network, points)
        self._start_from(base, network)
        self._lay_out(Changes(0, {}))

    def _start_from(self, base: BaseCase, network: Network) -> None:
        self._base, self._network, self._times = base, network, time_index(base.time + base.report_times)
        self._laid_out: dict[tuple[bytes, ...], tuple[Lanes, Translator]] = {}

    @cached_property
    def _reader(self) -> ChangeReader:
        return ChangeReader(Columns(self._network), self._base)

    def run(
        self,
        changes: Mapping[str, pd.DataFrame],
        *,
        variables: Iterable[str] | None = None,
        nodes: Iterable[str] | None = None,
        links: Iterable[str] | None = None,
        points: Iterable[str] | None = None,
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
            column, or False for closed and True for not closed. `points.demand` is a steady flow that a point draws.
            The columns of `patterns.multiplier` are pairs of a pattern's ID and a step, from 0.
        variables, nodes, links, points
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
        wanted = wanted_of(self._base, variables, nodes=nodes, links=links, points=points)
        cases, changed = self._reader.read(changes)
        _warn_of_idle_changes(self._base, changed)
        worker = self._worker(wanted, changed)
        answers = self._solve(worker, changed, executor, scheduler, progress)

        # The caller may go on to edit the tables that results are derived from.
        heads, roughness = (changed.columns.get(key) for key in ("reservoirs.head", "pipes.roughness"))
        heads = heads and Column(heads.places, heads.values.copy())
        table = None
        if roughness and "setting" in wanted.variables:
            table = changes["pipes.roughness"].copy(deep=False)
            roughness = roughness if COPIES_ON_WRITE else Column(roughness.places, roughness.values.copy())
        source = BatchSource(self._base, wanted, worker.layout, answers, len(cases), heads, roughness, table)
        batch = Batch(source, cases, self._times, worker.lanes.numbering)
        if answers.failures:
            warn(
                f"{counted(len(answers.failures), 'cases')} of {len(cases):,} could not be solved, and the batch lists "
                f"them in `failures`. Case {batch.failures.index[0]}: {batch.failures.iloc[0]}"
            )
        return batch

    def _worker(self, wanted: Wanted, changes: Changes, switchable: Array | None = None) -> Worker:
        lanes, translator = self._lay_out(changes, switchable)
        layout = Layout(wanted, self._base, lanes.numbering)
        return Worker(lanes, translator, layout, self._base.ids, self._base.units)

    def _lay_out(self, changes: Changes, switchable: Array | None = None) -> tuple[Lanes, Translator]:
        """The structure depends on which links are switched and where outlets may be, and never on the values."""
        switched = changes.places(*SWITCHING) if switchable is None else switchable
        demands = changes.places(DEMANDS) if self._base.model.options["pressure_driven"][0] else NO_ROWS
        key = tuple(places.tobytes() for places in (switched, changes.places(EMITTERS), demands))
        if (found := self._laid_out.get(key)) is None:
            base = with_outlets_for(self._base, changes)
            found = lanes_of(base, switched), Translator(base)
            self._laid_out = dict([*self._laid_out.items(), (key, found)][-_LAYOUTS_KEPT:])
        return found

    def _solve(
        self, worker: Worker, changes: Changes, executor: Executor | None, scheduler: str | None, progress: bool
    ) -> Answers:
        base, answers = self._base, worker.layout.new_answers(changes.count)
        work = base.link_count * (1 + base.duration // base.hydraulic_step)
        share = max(min(_MOST_WORK // work, -(-changes.count // (2 * workers.core_count()))), _LEAST_WORK // work, 1)
        size = -(-share // LANES) * LANES
        firsts = range(0, changes.count, size)
        parts = [changes.part(slice(first, first + size)) for first in firsts]
        if executor is not None or scheduler is not None:
            finished = workers.shared(worker, parts, executor, scheduler)
            spans = [range(first, first + part.count) for first, part in zip(firsts, parts, strict=True)]
            workers.follow(finished, lambda n, part: answers.put(spans[n], part), "Solving", len(parts), progress)
        elif len(parts) == 1 and work * LANES <= _MOST_WORK:
            worker.solve_into(answers, changes, 0)
        else:
            jobs = (partial(worker.solve_into, answers, part, first) for part, first in zip(parts, firsts, strict=True))
            workers.follow(workers.on_threads(jobs, worker.interrupt), lambda *_: None, "Solving", len(parts), progress)
        return answers

    def __repr__(self) -> str:
        sizes = ", ".join(f"{len(ids)} {kind}" for kind, ids in self._base.prepared.ids.items())
        return f"<Solver: {sizes}, {len(self._times)} report times>"


def _warn_of_idle_changes(base: BaseCase, changes: Changes) -> None:
    if not base.model.is_regulated:
        return
    rows = base.model.regulators
    searched = rows["link"][~np.isin(rows["kind"], [*WORKING_FROM_A_SETTING, RegulatorKind.TOP_INLET])]
    if len(idle := np.intersect1d(searched, changes.places("pumps.speed", "valves.setting"))):
        warn(
            f"The devices {some_of(base.ids['links'][idle])} find their own speeds and settings. Those of the cases "
            "have no effect, except that a speed of 0 stops a pump."
        )


def _with_points(base: BaseCase, network: Network, points: pd.DataFrame) -> BaseCase:
    if not isinstance(points, pd.DataFrame):
        raise DataError(f"The points must be a point layer or a DataFrame, not {type(points).__name__}.")
    ids = pd.Index(asset_ids(points, "point"), name="dc_id")
    if ids.has_duplicates:
        raise DataError(f"Two points are called {some_of(ids[ids.duplicated()])}. Give each its own dc_id.")
    placed = PipePoints.of(network, "hydrants", base.units, points)
    if (lost := placed.pipe < 0).any():
        raise DataError(
            f"The points {some_of(ids[lost])} name no pipe of the model, and are not within "
            f"{TIED_LAYERS['hydrants']:g} m of one. Check their `pipe`, or the CRS of both layers."
        )
    return base.with_points(ids, placed).with_a_junction_for_each_point()
