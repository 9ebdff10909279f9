"""The moment of a run that a study varies."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import TypedDict

import numpy as np
import pandas as pd

from epagis.errors import DataError, SimulationError
from epagis.model.clock import as_timedelta, format_time
from epagis.model.network import Network
from epagis.model.units import METRES_PER_FOOT, Quantity, Units
from epagis.simulation.background import ahead
from epagis.simulation.hydraulic_run import HydraulicRun
from epagis.simulation.prepared import Prepared, prepare
from epagis.simulation.troubles import failure_of
from epagis_solver.cases.moment import pattern_factors, resumed
from epagis_solver.hydraulics.setup import Structure
from epagis_solver.model import Model

BALANCED, UNBALANCED = "solved", "did not converge"
_MOST_PERIODS = 100_000


class Workers(TypedDict):
    """Where a study's cases are solved, and whether it shows its progress."""

    executor: Executor | None
    scheduler: str | None
    progress: bool


@dataclass(frozen=True)
class Moment:
    prepared: Prepared
    time: timedelta
    model: Model  # goes on from that time

    def unbalanced(self) -> SimulationError:
        return SimulationError(
            f"The network does not balance at {format_time(self.time)}, so there is nothing to compare cases with. "
            "Choose another time, or run the model to see its warnings."
        )


def moment_of(network: Network, at: str | float | timedelta | None) -> Moment:
    """Run the model up to a time, even one past its duration. By default it is the time of highest demand."""
    time = None if at is None else as_timedelta(at)
    prepared = prepare(network, quality=False, duration=time)
    seconds = peak_time(prepared.model) if time is None else round(time.total_seconds())
    model = run_until(prepared.model, seconds, prepared.ids, prepared.structure())
    return Moment(prepared, timedelta(seconds=seconds), model)


def run_until(model: Model, seconds: int, ids: dict[str, pd.Index], structure: Structure | None = None) -> Model:
    """The model that goes on from there."""
    options = model.options.copy()
    options["report_start"], options["log_detail"] = options["duration"] + 1, 0  # nothing is to be kept
    run = HydraulicRun(replace(model, options=options), structure=structure)
    for _ in ahead(run.chunks(until=seconds), run.interrupt) if seconds else run.chunks(until=0):
        pass
    if failure := failure_of(run, ids):
        raise SimulationError(failure)
    return resumed(model, run.system, run.numbering, seconds)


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


def pressure_head(value: float | None, units: Units, name: str) -> float:
    """In feet, from the model's pressure unit. None is the usual service limit: 20 psi, or 14 m in a metric model."""
    if value is None:
        return 14 / METRES_PER_FOOT if units.metric else 20 / replace(units, pressure="PSI").factor(Quantity.PRESSURE)
    if not 0 <= value < np.inf:
        raise DataError(f"The {name} is {value}. Give 0 or more, in {units.label(Quantity.PRESSURE)}.")
    return value / units.factor(Quantity.PRESSURE)
