"""Every scenario of a model, solved side by side into one table."""

import os
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor, as_completed
from datetime import timedelta
from typing import NamedTuple

import pandas as pd

from epagis.errors import DataError, SimulationError, option, passing_on_messages
from epagis.model.amounts import Amount, read_option
from epagis.model.cells import TEXT
from epagis.model.network import Network, units_of
from epagis.model.units import Quantity
from epagis.scenarios.catalogue import BASE, apply_scenario
from epagis.scenarios.stored import Stored
from epagis.simulation.progress import compile_notice, progress_bar
from epagis.simulation.run import simulate
from epagis.studies.headlines import FIGURES, Headlines, for_judging, headlines, service_pressure_of

FIRE_FIGURES = ("lowest_fire_flow", "hydrants_short", "hydrants_waived")
_COUNTS = ("below_service", "cut_off", "customers_below", "customers_cut_off", *FIRE_FIGURES[1:], "warnings")


def run_scenarios(
    network: Network,
    names: Iterable[str] | None = None,
    *,
    service_pressure: Amount | None = None,
    duration: str | float | timedelta | None = None,
    fire_flow: Amount | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Solve the base and its scenarios on all cores, and give a row of figures for each.

    The figures are those of `Comparison.summary`, with `lowest_at`, the junction of the lowest pressure, and the
    number of `warnings`. A scenario that does not fit, or cannot be solved, has its reason in `failure`.
    `epagis.answers.run_scenarios` gives the same as an `Answer`.

    Parameters
    ----------
    network
        The model that holds the scenarios.
    names
        The scenarios to run. By default all.
    service_pressure, duration, progress
        As in `compare`.
    fire_flow
        The flow that each hydrant must give. With it, `epagis.fire_flow` is run for each scenario, which gives
        `lowest_fire_flow` and the numbers of `hydrants_short` and `hydrants_waived`.

    Raises
    ------
    DataError
        The model has no scenarios, or none of one of the names.

    Examples
    --------
    >>> town = epagis.read("town.inp")
    >>> summer = town.copy()
    >>> summer.options.demand_multiplier = 1.3
    >>> table = epagis.run_scenarios(epagis.save_scenario(town, "summer", summer), duration=0)
    >>> round(float(table.loc["summer", "demand"] / table.loc["base", "demand"]), 2)
    1.3
    """
    return solve_scenarios(**locals()).table


class Runs(NamedTuple):
    """A row of figures for each scenario, what they were drawn from, and the service pressure."""

    table: pd.DataFrame
    judged: dict[str, Headlines]
    service_pressure: float


def solve_scenarios(
    network: Network,
    names: Iterable[str] | None,
    service_pressure: Amount | None,
    duration: str | float | timedelta | None,
    fire_flow: Amount | None,
    progress: bool,
) -> Runs:
    """The work of `run_scenarios`, which has the same arguments."""
    stored = Stored.of(network)
    chosen = stored.names if names is None else list(map(stored.require, [names] if isinstance(names, str) else names))
    if not chosen:
        raise DataError("The model has no scenarios to run. Save one first.")
    service, rows = service_pressure_of(network, service_pressure), dict[str, dict[str, object]]()
    required = read_option("fire_flow", fire_flow, Quantity.FLOW, units_of(network))
    if required is not None and not required > 0:
        raise DataError(f"{option('fire_flow')} is {fire_flow}. Give the flow that each hydrant must give.")
    order, judged, models = list(dict.fromkeys([BASE, *chosen])), dict[str, Headlines](), dict[str, Network]()
    threads = ThreadPoolExecutor(os.cpu_count(), "epagis", passing_on_messages())  # the engine releases the GIL
    with compile_notice(progress), progress_bar("Scenarios", len(order), progress) as show:
        running = {}
        try:
            for name in order:
                try:
                    models[name] = for_judging(apply_scenario(network, name), duration, age=True)
                    running[threads.submit(_judged, models[name], service)] = name
                except DataError as error:
                    rows[name] = {"failure": str(error)}
            for future in as_completed(running):
                try:
                    judged[running[future]], rows[running[future]] = future.result()
                except (DataError, SimulationError) as error:
                    rows[running[future]] = {"failure": str(error)}
                show(len(rows))
        finally:
            threads.shutdown(cancel_futures=True)
    columns = ["lowest_pressure", "lowest_at", *list(FIGURES)[1:], "warnings", "failure"]
    if required is not None:
        columns[-2:-2] = FIRE_FIGURES
        for name in judged:  # one at a time, since each takes all the cores
            rows[name] |= _fire_figures(models[name], required, progress)
    table = pd.DataFrame([rows[name] for name in order], pd.Index(order, name="scenario")).reindex(columns=columns)
    types = {"lowest_at": TEXT, "failure": TEXT} | {name: "Int64" for name in _COUNTS if name in table}
    return Runs(table.astype(types), {name: judged[name] for name in order if name in judged}, service)


def _judged(network: Network, service_pressure: float) -> tuple[Headlines, dict[str, object]]:
    results = simulate(network)
    if results.times.empty:
        raise DataError("The run reached no report time. Check the report start in the times.")
    judged = headlines(network, results, service_pressure)
    lowest = judged.lowest["junctions"]
    lowest_at = lowest.idxmin() if len(lowest) else None
    return judged, {**judged.figures, "lowest_at": lowest_at, "warnings": len(results.warnings)}


def _fire_figures(network: Network, required: float, progress: bool) -> dict[str, object]:
    from epagis.studies.fire import fire_flow
    from epagis.studies.fire.layers import FAIL, WAIVED

    try:
        tested = fire_flow(network, required=required, progress=progress)
    except (DataError, SimulationError) as error:
        return {"failure": f"The fire flow was not found. {error}"}
    counts = {"hydrants_short": tested["verdict"].eq(FAIL).sum(), "hydrants_waived": tested["verdict"].eq(WAIVED).sum()}
    return {"lowest_fire_flow": tested["available_flow"].min(), **counts}
