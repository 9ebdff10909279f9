"""Make a model smaller, with nearly the same pressures at the junctions that stay."""

import gc
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from epagis.errors import DataError, option
from epagis.model.amounts import Amount, read_option
from epagis.model.clock import format_time
from epagis.model.network import Network, settled, units_of
from epagis.model.units import Quantity
from epagis.monitor import begin_stage
from epagis.simulation.prepared import prepare
from epagis.simulation.progress import compile_notice
from epagis.simulation.results import Results, at_positions, feature_ids, in_blocks, shown_values
from epagis.simulation.run import simulate, solve
from epagis.studies.simplification.candidates import graph_of, marked, usual_of
from epagis.studies.simplification.layers import CHANGE
from epagis.studies.simplification.rebuilt import rebuilt
from epagis.studies.simplification.reduction import Reduction

TRAVEL_TIMES = "Travel times are not those of the full model, so do not use this one for water quality."
# With a limit, the error that one merged pipe may have, as a share of the limit, in each attempt.
_TOLERANCES = (math.inf, 1.0, 0.3, 0.1, 0.03, 0.01, 0.001, 0.0)


@dataclass(frozen=True)
class Simplified:
    """The model, and the largest change in pressure with its junction and its time."""

    network: Network
    change: float
    junction: str | None
    time: timedelta

    def describe_change(self) -> str:
        """Such as `0.2 m, at junction 'J1' at 7:00`."""
        place = f", at junction '{self.junction}' at {format_time(self.time)}" if self.change else ""
        return f"{self.change:.3g} {units_of(self.network).label(Quantity.PRESSURE)}{place}"


def simplify(
    network: Network,
    diameter: Amount | None = None,
    *,
    keep_junctions: Iterable[str] | None = None,
    keep_pipes: Iterable[str] | None = None,
    keep_column: str | None = None,
    maximum_change: Amount | None = None,
    duration: str | float | timedelta | None = None,
    progress: bool = False,
) -> Network:
    """Trim branches, and merge pipes in series and in parallel into pipes with the same head loss.

    All demand is kept, with its patterns, and merged pipes keep their drawn shape. Pumps, valves, tanks, sources, and
    whatever a control, a rule or a scenario names all stay. A closed pipe or a check valve may only grow longer.
    Both models are run, to measure the change in pressure. Travel times are not kept, so do not use the result for
    water quality. `epagis.answers.simplify` gives the same as an `Answer`.

    Parameters
    ----------
    network
        The model, which is not changed.
    diameter
        Only pipes up to this diameter are trimmed or merged. By default, all may be. Like `maximum_change`, it is a
        number in the model's units, or has a unit, such as "6 in".
    keep_junctions, keep_pipes
        The IDs of features that must stay.
    keep_column
        A column of the junctions or the pipes, in which 1, yes or True marks what must stay.
    maximum_change
        Merge less, until the pressure at no remaining junction changes by more than this.
    duration
        The period over which pressures are compared, in place of the model's.
    progress
        Show a progress bar if the runs are long.

    Returns
    -------
    Network
        Its junctions have the column `pressure_change`, and its last note states the largest. The table
        `other_layers["simplified"]` says where each feature went.

    Raises
    ------
    DataError
        The model has faults, a feature to keep is unknown, or `maximum_change` cannot be met.
    SimulationError
        The model cannot be solved.

    Examples
    --------
    >>> town = epagis.read("town.inp")
    >>> small = epagis.simplify(town, diameter=150, maximum_change=0.5)
    >>> len(small.junctions) < len(town.junctions), bool(small.junctions["pressure_change"].max() <= 0.5)
    (True, True)
    """
    return find_simplified(**locals()).network


def find_simplified(
    network: Network,
    diameter: Amount | None,
    keep_junctions: Iterable[str] | None,
    keep_pipes: Iterable[str] | None,
    keep_column: str | None,
    maximum_change: Amount | None,
    duration: str | float | timedelta | None,
    progress: bool,
) -> Simplified:
    """The work of `simplify`, which has the same arguments."""
    network = settled(network)
    diameter = read_option("diameter", diameter, Quantity.DIAMETER, units_of(network))
    maximum_change = read_option("maximum_change", maximum_change, Quantity.PRESSURE, units_of(network))
    for name, value in (("diameter", diameter), ("maximum_change", maximum_change)):
        if value is not None and not value > 0:
            raise DataError(f"{option(name)} is {value}. Give a number above 0.")
    if keep_column is not None and keep_column not in network.junctions and keep_column not in network.pipes:
        raise DataError(f"Neither the junctions nor the pipes have a column '{keep_column}'. Check its name.")
    with compile_notice(progress):
        prepared = prepare(network, duration=duration, quality=False)
        junctions = marked(network, "junctions", keep_junctions, keep_column)
        pipes = marked(network, "pipes", keep_pipes, keep_column)
        before = solve(prepared, progress=progress)
    usual = usual_of(before, len(network.junctions))
    graph = graph_of(network, prepared, diameter or math.inf, junctions, pipes, usual)
    limit, unit = maximum_change or math.inf, prepared.units.label(Quantity.PRESSURE)
    attempts = []
    for tolerance in _TOLERANCES:
        begin_stage("Simplifying")
        with _without_collecting():
            reduction = Reduction(graph, tolerance * limit / prepared.units.factor(Quantity.PRESSURE))
            small = rebuilt(network, prepared, reduction, usual.pressure)
        attempts.append(
            found := _compared(small, before, simulate(small, quality=False, duration=duration, progress=progress))
        )
        if found.change <= limit:
            small.notes = [*small.notes, _note(network, found)]
            return Simplified(small.copy(), found.change, found.junction, found.time)
    best = min(attempts, key=lambda each: each.change)
    raise DataError(
        f"No simplified model keeps every pressure within {limit:g} {unit}. The nearest differs by {best.change:.3g} "
        f"{unit}, at junction '{best.junction}' at {format_time(best.time)}. A control that acts a moment earlier or "
        f"later can cause this. Raise {option('maximum_change')}, or compare a shorter {option('duration')}."
    )


@contextmanager
def _without_collecting() -> Iterator[None]:
    """A reduction makes an object for each pipe and no cycles. Looking for them would double its time."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


def _compared(small: Network, before: Results, after: Results) -> Simplified:
    """Gives the junctions their largest change in pressure. One that is cut off in either model has none just then."""
    count, first = len(small.junctions), 0
    places = feature_ids(before, "nodes").get_indexer(feature_ids(after, "nodes")[:count])
    largest, when = np.zeros(count), np.zeros(count, int)
    for block in in_blocks(before):
        same = at_positions(after, slice(first, first + len(block.times)))
        old, new = (shown_values(each, "nodes")("pressure") for each in (block, same))
        change = np.nan_to_num(np.abs(new[:, :count] - old[:, places]))
        when = np.where(change.max(axis=0) > largest, first + change.argmax(axis=0), when)
        largest, first = np.maximum(largest, change.max(axis=0)), first + len(block.times)
    small.junctions[CHANGE] = largest.round(4)
    if count == 0:
        return Simplified(small, 0.0, None, timedelta(0))
    worst = int(largest.argmax())
    time = pd.Timedelta(before.times[when[worst]]).to_pytimedelta()
    return Simplified(small, float(largest[worst]), small.junctions["dc_id"].iloc[worst], time)


def _note(network: Network, found: Simplified) -> str:
    return (
        f"This model was simplified from {len(network.junctions):,} junctions to {len(found.network.junctions):,}. The "
        f"largest change in pressure was {found.describe_change()}. {TRAVEL_TIMES}"
    )
