"""Warnings of velocities that no main can have."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from epagis.model.clock import format_time
from epagis.model.units import METRES_PER_FOOT, Quantity, Units
from epagis.simulation.chunks import report_times
from epagis.simulation.conservation import Trouble
from epagis.simulation.hydraulic_run import HydraulicRun
from epagis_solver.jit import Array
from epagis_solver.model import Model

_ABSURD = 10 / METRES_PER_FOOT  # ft/s; mains are designed for 3 m/s or less, and a fire may draw 5
_MOST_NAMED, _VALUES_AT_ONCE = 10, 1_000_000


def velocity_troubles(run: HydraulicRun, ids: Mapping[str, pd.Index], units: Units) -> Iterator[Trouble]:
    """The fastest of the pipes that are absurdly fast at a report time, each with the likely cause."""
    model, flows, count = run.model, run.tables["flow"], run.model.pipe_count
    area, step = np.pi / 4 * model.diameter[:count] ** 2, max(1, _VALUES_AT_ONCE // max(count, 1))
    most_flow, greatest, when = (_ABSURD * area).astype(np.float32), np.zeros(count), np.zeros(count, np.int64)
    for first in range(0, flows.length, step):
        block = np.abs(flows[first : min(first + step, flows.length)][:, :count])
        peak = block.max(axis=0)
        faster = np.flatnonzero((peak > most_flow) & (peak > greatest))
        greatest[faster], when[faster] = peak[faster], first + block[:, faster].argmax(axis=0)
    fast = np.flatnonzero(greatest)
    named = fast[np.argsort(-greatest[fast] / area[fast], kind="stable")[:_MOST_NAMED]]
    for pipe in named.tolist():
        row, velocity = when[pipe], greatest[pipe] / area[pipe] * units.factor(Quantity.VELOCITY)
        time, cause = (
            report_times(model)[row],
            _cause(model, pipe, greatest[pipe], run.tables["outflow"][row : row + 1][0], ids),
        )
        message = (
            f"Pipe '{ids['links'][pipe]}' has a velocity of {velocity:.3g} {units.label(Quantity.VELOCITY)} at "
            f"{format_time(time)}, which no main can have. {cause}"
        )
        if pipe == named[0] and len(fast) > len(named):
            message += f" It is the fastest of {len(fast):,} such pipes."
        yield time, "velocity", ids["links"][pipe], message


def _cause(model: Model, pipe: int, flow: float, outflows: Array, ids: Mapping[str, pd.Index]) -> str:
    demands, stored = np.split(outflows, [model.junction_count])
    if flow > demands.clip(min=0).sum() and stored.min() < 0 < stored.max():
        giver, taker = ids["nodes"][model.junction_count + np.array([stored.argmin(), stored.argmax()])]
        return (
            f"It carries more than the whole demand, as water pours from '{giver}' into '{taker}'. A control valve "
            "or a closed valve may be missing between them, or a level may be wrong."
        )
    pipes, ends = slice(model.pipe_count), [model.start[pipe], model.end[pipe]]
    beside = np.isin(model.start[pipes], ends) | np.isin(model.end[pipes], ends)
    if model.diameter[pipe] <= model.diameter[pipes][beside].max() / 2:
        return "It is much narrower than a pipe that it joins. Check its diameter."
    return "Check the demands beyond it, the diameters, and the units of both."
