"""The moment of a run that a study varies."""

from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from epagis.errors import DataError, SimulationError
from epagis.model.clock import as_timedelta, format_time
from epagis.model.network import Network
from epagis.model.units import METRES_PER_FOOT, Quantity, Units
from epagis.simulation.background import ahead
from epagis.simulation.preparing import Prepared, prepare
from epagis.simulation.solving import Solver
from epagis.simulation.troubles import failure_of
from epagis_solver.cases.base import Base, frozen, solve_base
from epagis_solver.hydraulics.system import System
from epagis_solver.model import Model

BALANCED, UNBALANCED = "solved", "did not converge"
_MOST_PERIODS = 100_000


@dataclass(frozen=True)
class Moment:
    prepared: Prepared
    time: timedelta
    model: Model  # frozen at that time

    def base_solution(self, system: System, flow_change: float) -> Base:
        if (base := solve_base(system, flow_change)) is None:
            raise SimulationError(
                f"The network does not balance at {format_time(self.time)}, so there is nothing to compare cases with. "
                "Choose another time, or run the model to see its warnings."
            )
        return base


def moment_of(network: Network, at: str | float | timedelta | None) -> Moment:
    """Run the model up to a time, even one past its duration. By default it is the time of highest demand."""
    time = None if at is None else as_timedelta(at)
    prepared = prepare(network, quality=False, duration=time)
    seconds = _peak_time(prepared.model) if time is None else round(time.total_seconds())
    options = prepared.model.options.copy()
    options["report_start"], options["log_detail"] = options["duration"] + 1, 0  # nothing is to be kept
    solver = Solver(replace(prepared.model, options=options))
    for _ in ahead(solver.chunks(until=seconds), solver.interrupt):
        pass
    if failure := failure_of(solver, prepared.ids):
        raise SimulationError(failure)
    return Moment(prepared, timedelta(seconds=seconds), frozen(prepared.model, solver.system, solver.numbering))


def _peak_time(model: Model) -> int:
    """The start of the first pattern period with the greatest total of positive demands."""
    options, patterns = model.options[0], model.patterns
    base = np.append(model.base_demand, model.extra_demands["base"]).clip(min=0)
    totals = np.bincount(np.append(model.demand_pattern, model.extra_demands["pattern"]), base)
    first, last = (np.array([0, options["duration"]]) + options["pattern_start"]) // options["pattern_step"]
    periods = np.arange(first, min(last, first + _MOST_PERIODS) + 1)
    demand = np.zeros(len(periods))
    for pattern in np.flatnonzero(totals):
        multipliers = patterns.multipliers[patterns.first[pattern] : patterns.first[pattern + 1]]
        demand += totals[pattern] * multipliers[periods % len(multipliers)]
    return int(max(periods[demand.argmax()] * options["pattern_step"] - options["pattern_start"], 0))


def pressure_head(value: float | None, units: Units, name: str) -> float:
    """In feet, from the model's pressure unit. None is the usual service limit: 20 psi, or 14 m in a metric model."""
    if value is None:
        return 14 / METRES_PER_FOOT if units.metric else 20 / replace(units, pressure="PSI").factor(Quantity.PRESSURE)
    if not 0 <= value < np.inf:
        raise DataError(f"The {name} is {value}. Give 0 or more, in {units.label(Quantity.PRESSURE)}.")
    return value / units.factor(Quantity.PRESSURE)
