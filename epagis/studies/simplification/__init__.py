"""Make a model smaller, with nearly the same pressures for everyone whom it supplies."""

import gc
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from epagis.errors import DataError, SimulationError, option, warn
from epagis.model.amounts import Amount, read_option
from epagis.model.network import Network, settled, units_of
from epagis.model.simplified import RECORD
from epagis.model.units import Quantity
from epagis.monitor import begin_stage
from epagis.simulation.prepared import prepare
from epagis.simulation.progress import compile_notice
from epagis.simulation.run import simulate, solve
from epagis.studies.simplification.candidates import graph_of, marked, usual_of
from epagis.studies.simplification.change import Change, pressure_changes
from epagis.studies.simplification.layers import CHANGE
from epagis.studies.simplification.rebuilt import rebuilt
from epagis.studies.simplification.reduction import Reduction
from epagis.studies.simplification.scenarios import carry_scenarios, named_in, variants_of

# With a limit, the error that one merged pipe or trimmed branch may have, as a share of the limit, in each attempt.
_TOLERANCES = (math.inf, 1.0, 0.3, 0.1, 0.03, 0.01, 0.001, 0.0)


class Simplified(NamedTuple):
    """The model, and the largest change in pressure of its base and of each scenario."""

    network: Network
    change: Change
    in_scenarios: dict[str, Change]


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
    whatever a control, a rule, a logger or a scenario names all stay. A closed pipe or a check valve is merged
    only in series. A scenario that would mean something else is left out, with a warning. Both models are run, to
    measure the change in pressure. A later water quality run or fire study of the result gives a warning.
    `epagis.answers.simplify` gives the same as an `Answer`.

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
        Merge less, until the pressure changes by no more than this at any junction that stays, and at any demand or
        customer, even one that was removed.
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
    variants = variants_of(network)
    graph = graph_of(network, prepared, diameter or math.inf, junctions, pipes, named_in(network, variants), usual)
    limit, attempts = maximum_change or math.inf, []
    for tolerance in _TOLERANCES:
        begin_stage("Simplifying")
        with _without_collecting():
            reduction = Reduction(graph, tolerance * limit / prepared.units.factor(Quantity.PRESSURE))
            small = rebuilt(network, prepared, reduction, usual.pressure)
        after = simulate(small, quality=False, duration=duration, progress=progress)
        changes, change = pressure_changes(network, small, small.other_layers[RECORD], before, after)
        attempts.append(change)
        if change.size <= limit:
            break
    else:
        raise DataError(
            f"No simplified model keeps every pressure within {limit:g} {change.unit}. The nearest differs by "
            f"{min(attempts)}. A control that acts a moment earlier or later can cause this. Raise "
            f"{option('maximum_change')}, or compare a shorter {option('duration')}."
        )
    small = _with_changes(small, prepared.ids["nodes"], changes)
    notes = [
        f"The scenario '{name}' was left out of the simplified model, because {reason}."
        for name, reason in carry_scenarios(small, network, variants).items()
    ]
    in_scenarios = dict(_scenario_changes(variants, small, duration))
    notes += [
        f"In the scenario '{name}', simplifying changes a pressure by {each}, which is over the limit."
        for name, each in in_scenarios.items()
        if each.size > limit
    ]
    for note in notes:
        warn(note)
    told = f"{len(network.junctions):,} junctions to {len(small.junctions):,}"
    small.notes = [
        *small.notes,
        *notes,
        f"This model was simplified from {told}. The largest change in pressure was {change}.",
    ]
    return Simplified(small.copy(), change, in_scenarios)


def _scenario_changes(
    variants: dict[str, Network], small: Network, duration: str | float | timedelta | None
) -> Iterator[tuple[str, Change]]:
    """For each scenario that was kept and that the full model can solve."""
    for name, variant in variants_of(small).items():
        if name not in variants:
            continue
        begin_stage("Checking the scenarios")
        try:
            before = simulate(variants[name], quality=False, duration=duration)
        except (DataError, SimulationError):
            continue
        try:
            after = simulate(variant, quality=False, duration=duration)
        except (DataError, SimulationError) as error:
            warn(f"The scenario '{name}' cannot be solved in the simplified model. {error}")
        else:
            yield name, pressure_changes(variants[name], variant, small.other_layers[RECORD], before, after)[1]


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


def _with_changes(small: Network, ids: pd.Index, changes: np.ndarray) -> Network:
    """With the change in pressure at each junction, in the record for those that have gone."""
    by_id, record = pd.Series(changes.round(4), ids), small.other_layers[RECORD]
    small.junctions[CHANGE] = by_id[small.junctions["dc_id"]].to_numpy()
    small.other_layers[RECORD] = record.assign(
        **{CHANGE: record["dc_id"].map(by_id).where(record["layer"] == "junctions").astype(float)}
    )
    return small
