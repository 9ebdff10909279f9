"""Every scenario of a model, solved side by side into one table."""

import os
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor, as_completed
from datetime import timedelta

import numpy as np
import pandas as pd

from epagis.errors import DataError, SimulationError, passing_on_messages
from epagis.model.amounts import Amount
from epagis.model.cells import TEXT
from epagis.model.network import Network
from epagis.scenarios.catalogue import BASE, apply_scenario
from epagis.scenarios.stored import Stored
from epagis.simulation.progress import compile_notice, progress_bar
from epagis.simulation.run import simulate
from epagis.studies.headlines import FIGURES, for_judging, headlines, service_pressure_of

_COUNTS = ("below_service", "cut_off", "warnings")


def run_scenarios(
    network: Network,
    names: Iterable[str] | None = None,
    *,
    service_pressure: Amount | None = None,
    duration: str | float | timedelta | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Solve the base and its scenarios on all cores, and give a row of figures for each.

    The figures are those of `Comparison.summary`, with `lowest_at`, the junction of the lowest pressure, and the
    number of `warnings`. A scenario that does not fit, or cannot be solved, has its reason in `failure`.

    Parameters
    ----------
    network
        The model that holds the scenarios.
    names
        The scenarios to run. By default all.
    service_pressure, duration, progress
        As in `compare`.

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
    stored = Stored.of(network)
    chosen = stored.names if names is None else list(map(stored.require, [names] if isinstance(names, str) else names))
    if not chosen:
        raise DataError("The model has no scenarios to run. Save one first.")
    service, rows = service_pressure_of(network, service_pressure), dict[str, dict[str, object]]()
    order = list(dict.fromkeys([BASE, *chosen]))
    threads = ThreadPoolExecutor(os.cpu_count(), "epagis", passing_on_messages())  # the engine releases the GIL
    with compile_notice(progress), progress_bar("Scenarios", len(order), progress) as show:
        running = {}
        try:
            for name in order:
                try:
                    model = for_judging(apply_scenario(network, name), duration, age=True)
                    running[threads.submit(_figures, model, service)] = name
                except DataError as error:
                    rows[name] = {"failure": str(error)}
            for future in as_completed(running):
                rows[running[future]] = future.result()
                show(len(rows))
        finally:
            threads.shutdown(cancel_futures=True)
    columns = ["lowest_pressure", "lowest_at", *list(FIGURES)[1:], "warnings", "failure"]
    table = pd.DataFrame([rows[name] for name in order], pd.Index(order, name="scenario")).reindex(columns=columns)
    return table.astype({"lowest_at": TEXT, "failure": TEXT, **dict.fromkeys(_COUNTS, "Int64")})


def _figures(network: Network, service_pressure: float) -> dict[str, object]:
    try:
        results = simulate(network)
    except (DataError, SimulationError) as error:
        return {"failure": str(error)}
    if results.times.empty:
        return {"failure": "The run reached no report time. Check the report start in the times."}
    judged = headlines(network, results, service_pressure)
    supplied = judged.lowest[np.isfinite(judged.lowest)]
    return {
        **judged.figures,
        "lowest_at": supplied.idxmin() if len(supplied) else None,
        "warnings": len(results.warnings),
    }
