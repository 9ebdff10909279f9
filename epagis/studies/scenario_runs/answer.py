"""A run of all scenarios as an `Answer`."""

from collections.abc import Iterable, Iterator
from datetime import timedelta

import numpy as np
import pandas as pd

from epagis.errors import counted, some_of
from epagis.maps.titles import with_unit
from epagis.model.amounts import Amount, read_option
from epagis.model.clock import as_timedelta, format_time
from epagis.model.network import Network, settled, units_of
from epagis.model.units import Quantity
from epagis.printing import TextTable, plain_records
from epagis.scenarios.catalogue import BASE
from epagis.scenarios.stored import Stored
from epagis.studies.answer import Answer, MapView, make_answer, study
from epagis.studies.cautions import cautions
from epagis.studies.headlines import FIGURES, headline_text, is_cut_off, unit_of
from epagis.studies.scenario_runs import Runs, solve_scenarios

_SIDE_BY_SIDE = 6
_EMPTY = 0.1  # per cent of a tank's depth


@study("Scenarios")
def run_scenarios(
    network: Network,
    names: Iterable[str] | None = None,
    *,
    service_pressure: Amount | None = None,
    duration: str | float | timedelta | None = None,
    fire_flow: Amount | None = None,
    progress: bool = False,
) -> Answer:
    """Solve the base and its scenarios, as `epagis.run_scenarios` does.

    Returns
    -------
    Answer
        The table `scenario_results` has a row for each scenario, and `scenario_tanks` one for each tank in each.

    Raises
    ------
    DataError
        The model has no scenarios, or none of one of the names.

    Examples
    --------
    >>> town = epagis.add_to_scenario(epagis.read("town.inp"), "2040", growth=1.3)
    >>> epagis.answers.run_scenarios(town, duration=0).layers["scenario_results"]["scenario"].tolist()
    ['base', '2040']
    """
    runs = solve_scenarios(network := settled(network), names, service_pressure, duration, fire_flow, progress)
    units, layers = units_of(network), {"scenario_results": runs.table.round(4).reset_index()}
    if tanks := {name: each.tanks for name, each in runs.judged.items() if len(each.tanks)}:
        layers["scenario_tanks"] = pd.concat(tanks, names=["scenario"]).reset_index()
    limits = f"a service pressure of {runs.service_pressure:.4g} {units.label(Quantity.PRESSURE)}"
    if fire_flow is not None:
        required = read_option("fire_flow", fire_flow, Quantity.FLOW, units)
        limits += f"; a fire flow of {required:.4g} {units.label(Quantity.FLOW)}"
    period = "each whole run" if duration is None else f"0:00 to {format_time(as_timedelta(duration, 'duration'))}"
    failures = [f"The scenario '{name}' failed. {text}" for name, text in runs.table["failure"].dropna().items()]
    return make_answer(
        MapView(network),
        layers,
        {"Solved": f"{len(runs.judged)} of {len(runs.table)}, with the base"},
        conditions={"scenario": some_of(runs.table.index, 20), "time": period, "limits": limits},
        cautions=[*(cautions("failed", text, severity="error") for text in failures), *_cautions(runs, network)],
        figures={"scenarios": plain_records(runs.table)},
        tables=list(_tables(runs.table, network)),
    )


def _cautions(runs: Runs, network: Network) -> Iterator[pd.DataFrame]:
    stored, figures = Stored.of(network), runs.table[list(FIGURES)].astype(float)
    for name, judged in runs.judged.items():
        parent = BASE if name == BASE else [BASE, *stored.lineage(name)][-2]
        has_parent = parent != name and parent in runs.judged
        if has_parent and np.allclose(figures.loc[[name]], figures.loc[[parent]], 1e-7, 0, equal_nan=True):
            yield cautions("no-effect", f"The scenario '{name}' gives the same figures as '{parent}'.")
        empty = judged.tanks.index[judged.tanks["lowest_share"] < _EMPTY]
        yield cautions("tank-empties", f"it is at its lowest level in '{name}'", "tanks", empty)
        for layer, lowest in judged.lowest.items():
            if len(dry := lowest[np.isneginf(lowest)].index):
                yield cautions(
                    "cut-off", f"In '{name}', the supply is cut off at {counted(len(dry), layer)}: {some_of(dry)}."
                )
        for layer, limit, code in (
            ("customers", runs.service_pressure, "low-customer"),
            ("high_points", 0, "high-point"),
        ):
            lowest = judged.lowest.get(layer, pd.Series(dtype=float))
            if len(low := lowest[np.isfinite(lowest) & (lowest < limit)].sort_values().index):
                which = f"{counted(len(low), layer.replace('_', ' '))}: {some_of(low)}"
                below = "the service pressure" if layer == "customers" else "zero"
                yield cautions(code, f"In '{name}', the pressure is below {below} at {which}.")


def _tables(table: pd.DataFrame, network: Network) -> Iterator[TextTable]:
    """A column for each scenario. A figure that is 0 or blank in all of them is left out."""
    titles = {name: with_unit(title, unit_of(name, network)) for name, (title, _) in FIGURES.items()} | {
        "lowest_fire_flow": with_unit("Lowest fire flow", units_of(network).label(Quantity.FLOW)),
        "hydrants_short": "Hydrants that fall short",
        "hydrants_waived": "Hydrants that pass only with a limit waived",
        "warnings": "Warnings of the run",
    }
    figures = table[[name for name in titles if name in table]].astype(float).T
    shown = [
        name
        for name in titles
        if name in table
        and (
            name in ("below_service", "hydrants_short")
            or figures.loc[[name]].fillna(0).any(axis=None)
            or any(is_cut_off(name, run) for _, run in figures.items())
        )
    ]
    for first in range(0, len(table), _SIDE_BY_SIDE):
        part = figures.iloc[:, first : first + _SIDE_BY_SIDE]
        rows = [[titles[name], *(headline_text(name, run) for _, run in part.items())] for name in shown]
        yield TextTable([["Over the whole run", *part.columns], *rows])
