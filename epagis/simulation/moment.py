"""A moment of a run: finding the peak, and running up to it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from epagis.errors import DataError, SimulationError
from epagis.model.clock import as_timedelta
from epagis.simulation.background import ahead
from epagis.simulation.chatter import ChatterWatch
from epagis.simulation.hydraulic_run import HydraulicRun
from epagis.simulation.troubles import failure_of
from epagis_solver.cases.moment import pattern_factors
from epagis_solver.codes import Outcome
from epagis_solver.hydraulics.setup import Structure
from epagis_solver.model import Model

_MOST_PERIODS = 100_000


def run_until(
    model: Model, seconds: int, ids: Mapping[str, pd.Index], structure: Structure | None = None
) -> HydraulicRun:
    """An ordinary run up to a time. Raises `SimulationError` if it stops early."""
    return next(run_through(model, [seconds], ids, structure))


def run_through(
    model: Model, times: Iterable[int], ids: Mapping[str, pd.Index], structure: Structure | None = None
) -> Iterator[HydraulicRun]:
    """One ordinary run, paused at each of these rising times. Raises `SimulationError` if it stops early."""
    run = HydraulicRun(model, structure=structure)
    watch = ChatterWatch(run, ids)
    for seconds in times:
        chunks = run.chunks(until=seconds)
        for _ in watch.over(ahead(chunks, run.interrupt)) if seconds else chunks:
            pass
        if failure := failure_of(run, ids):
            raise SimulationError(failure)
        yield run
        run.state["outcome"] = Outcome.RUNNING


def with_options(model: Model, **values: object) -> Model:
    """The model with other values of the engine's options."""
    options = model.options.copy()
    for name, value in values.items():
        options[name] = value
    return replace(model, options=options)


def peak_time(model: Model) -> int:
    """The start of the first pattern period with the greatest total of positive demands."""
    options = model.options[0]
    base = np.append(model.base_demand, model.extra_demands["base"]).clip(min=0)
    patterns = np.append(model.demand_pattern, model.extra_demands["pattern"])
    totals = np.bincount(patterns, base, len(model.patterns.factor))
    first, last = (np.array([0, options["duration"]]) + options["pattern_start"]) // options["pattern_step"]
    starts = np.arange(first, min(last, first + _MOST_PERIODS) + 1) * options["pattern_step"] - options["pattern_start"]
    demand = [
        (pattern_factors(model, part) * totals).sum(axis=1) for part in np.array_split(starts, -(-len(starts) // 256))
    ]
    return int(max(starts[np.concatenate(demand).argmax()], 0))


def seconds_of(duration: str | float | timedelta, name: str) -> int:
    """A duration that must be longer than 0."""
    if (seconds := round(as_timedelta(duration, name).total_seconds())) <= 0:
        raise DataError(f"The {name} is {duration}. Give one that is longer than 0, such as 2:00.")
    return seconds
