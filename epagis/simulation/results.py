"""The results of a run."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epagis.errors import warn
from epagis.model.clock import format_time
from epagis.model.network import Network, settled
from epagis.model.result_inputs import SolvedInputs
from epagis.model.result_schema import ENERGY_VARIABLES, LINK_VARIABLES, NODE_VARIABLES
from epagis.simulation.store import Rows
from epagis.simulation.variables import EngineSource, Source, Tables, Values

_VALUES_PER_BLOCK = 500_000


class RunLog(NamedTuple):
    """How a run went, for the report. `changes` needs [REPORT] STATUS YES, and `trials` STATUS FULL."""

    steps: pd.DataFrame  # time, trials, error, balanced
    changes: pd.DataFrame  # time, layer, dc_id, before, after (words), value (a level or setting), cause (text)
    trials: pd.DataFrame  # time, trial, error
    flow_balance: Mapping[str, float]  # mean flows by their titles, and their `ratio`; it needs STATUS YES too
    mass_rates: Mapping[str, float]  # the mean bulk, wall, tank and source rates, per hour


def warning_table(rows: Sequence[tuple[float | None, str, str | None, str]] = ()) -> pd.DataFrame:
    """From (seconds, kind, ID, message) rows, in order of time; those about the whole run come first."""
    table = pd.DataFrame(list(rows), columns=["time", "kind", "dc_id", "message"])
    table["time"] = pd.to_timedelta(table["time"].astype(float), unit="s")
    return table.sort_values("time", kind="stable", na_position="first", ignore_index=True)


def _no_energy() -> pd.DataFrame:
    return pd.DataFrame(columns=list(ENERGY_VARIABLES), index=pd.Index([], name="dc_id", dtype=str), dtype=float)


def _no_log() -> RunLog:
    return RunLog(
        pd.DataFrame(columns=["time", "trials", "error", "balanced"]),
        pd.DataFrame(columns=["time", "layer", "dc_id", "before", "after", "value", "cause"]),
        pd.DataFrame(columns=["time", "trial", "error"]),
        {},
        {},
    )


@dataclass(frozen=True)
class Run:
    """Everything about a run that does not depend on which report times are in view."""

    source: Source
    ids: Mapping[str, pd.Index]  # of "nodes" and "links"
    has_quality: bool
    units: tuple[str, str] | None = None  # of flow and of pressure
    analysis: tuple[str, str | None] | None = None  # the options `quality` and `trace_node`, if quality was run
    statistic: str | None = None  # set where the one row of results is a statistic over time
    energy: Callable[[], pd.DataFrame] = _no_energy
    warnings: Callable[[], pd.DataFrame] = warning_table
    log: Callable[[], RunLog] = _no_log
    mass_balance: Mapping[str, float] = field(default_factory=dict)
    inputs: SolvedInputs | None = None

    def __getstate__(self) -> dict[str, object]:
        """To be pickled, as on the way back from a worker process, the tables are made and the solver is let go."""
        made = {name: partial(_ready, getattr(self, name)()) for name in ("energy", "warnings", "log")}
        return vars(self) | made


def _ready(table: object) -> object:
    return table


def _table(run: Run, kind: str, times: pd.TimedeltaIndex, rows: Rows, name: str) -> pd.DataFrame:
    if name in ("quality", "reaction_rate") and not run.has_quality:
        warn(f"No water quality was run, so the table '{name}' of the {kind} holds only zeros, which mean nothing.")
    values = run.source.values(kind, name, rows)
    return pd.DataFrame(values, times, run.ids[kind], copy=not values.flags.owndata)


class Results:
    """The results of a run, from `simulate` or `read_results`. Values are in the model's units.

    Attributes
    ----------
    times : pandas.TimedeltaIndex
        The report times, from the start of the run.
    nodes : Mapping[str, pandas.DataFrame]
        `demand`, `head`, `pressure` and `quality`, each by report time and `dc_id`. If no water quality was run,
        `quality` is 0, as in EPANET, and asking for it gives a warning. A run of a model with leaks or emitters also
        has `leakage`. As in EPANET, `demand` includes it.
    links : Mapping[str, pandas.DataFrame]
        `flow`, `velocity`, `headloss`, `unit_headloss`, `status`, `setting`, `quality`, `reaction_rate` and
        `friction_factor`. `status` holds EPANET's codes: up to 2 is closed, 3 open and 4 active.

    Raises
    ------
    KeyError
        `nodes` or `links` was asked for a variable that it does not have.

    Examples
    --------
    >>> results = epagis.simulate(epagis.read("town.inp"), duration=2)
    >>> lowest = results.nodes["pressure"].min()  # for each node
    >>> len(results.links["flow"])
    3
    """

    def __init__(self, _run: Run, _times: pd.TimedeltaIndex, _rows: Rows | None = None) -> None:
        self._run, self._rows = _run, slice(0, len(_times)) if _rows is None else _rows
        self.times = _times
        leaks = isinstance(_run.source, EngineSource) and _run.source.has_leaks
        of_nodes = [name for name in NODE_VARIABLES if leaks or name != "leakage"]
        self.nodes: Mapping[str, pd.DataFrame] = Tables(
            "nodes", of_nodes, partial(_table, _run, "nodes", _times, self._rows)
        )
        self.links: Mapping[str, pd.DataFrame] = Tables(
            "links", LINK_VARIABLES, partial(_table, _run, "links", _times, self._rows)
        )

    @cached_property
    def energy(self) -> pd.DataFrame:
        """By pump: `utilization`, `efficiency`, `kwh_per_volume`, `mean_kw`, `peak_kw` and `daily_cost`.

        `energy.attrs["demand_charge"]` is the charge on the peak power of all pumps together.
        """
        return self._run.energy()

    @cached_property
    def warnings(self) -> pd.DataFrame:
        """`time`, `kind`, `dc_id` and `message`. A warning that repeats has one row, at its first time."""
        return self._run.warnings()

    @cached_property
    def mass_balance(self) -> pd.Series:
        """Of the quality run: `initial`, `inflow`, `outflow`, `reacted`, `final` and their `ratio`, ideally 1."""
        return pd.Series(self._run.mass_balance, dtype=float)

    def attach(self, network: Network, *, at: str | float | timedelta | None = None) -> Network:
        """A copy of the network with these results as `result_*` columns.

        Parameters
        ----------
        network
            The network that was solved. Features are matched by `dc_id`.
        at
            A report time (`"8:00"`, hours, or a timedelta), or `AVERAGED`, `MINIMUM`, `MAXIMUM` or `RANGE`. By
            default the model's STATISTIC, or else the time of highest total demand.

        Raises
        ------
        DataError
            There are no results at that time, or the network has other features or units than the one that was solved.

        Examples
        --------
        >>> net = epagis.read("town.inp")
        >>> solved = epagis.simulate(net).attach(net, at="8:00")
        >>> solved.result_time, "result_pressure" in solved.junctions
        ('8:00', True)
        """
        from epagis.simulation.result_columns import attach

        return attach(self, network, at)

    def __reduce__(self) -> tuple[type[Results], tuple[Run, pd.TimedeltaIndex, Rows]]:
        return Results, (self._run, self.times, self._rows)

    def __repr__(self) -> str:
        span = f", {format_time(self.times[0])} to {format_time(self.times[-1])}" if len(self.times) else ""
        sizes = ", ".join(f"{len(ids)} {kind}" for kind, ids in self._run.ids.items())
        return f"<Results: {sizes}, {len(self.times)} report times{span}; {len(self.warnings)} warnings>"

    def _repr_html_(self) -> str:
        from epagis.simulation.summary import results_html

        return results_html(self)


def time_index(seconds: ArrayLike) -> pd.TimedeltaIndex:
    return _time_index(np.asarray(seconds, "timedelta64[s]").astype("timedelta64[ns]").tobytes()).view()


@lru_cache(1)
def _time_index(times: bytes) -> pd.TimedeltaIndex:
    """Making one takes as long as solving a small model, and the runs of a loop all have the same times."""
    return pd.TimedeltaIndex(np.frombuffer(times, "timedelta64[ns]"), name="time")


def at_positions(results: Results, positions: slice | ArrayLike) -> Results:
    """The same run, seen at some of its report times."""
    chosen = positions if isinstance(positions, slice) else np.asarray(positions, np.int64)
    rows = results._rows
    rows = (np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows)[chosen]
    consecutive = len(rows) > 0 and (np.diff(rows) == 1).all()
    return Results(results._run, results.times[chosen], slice(rows[0], rows[-1] + 1) if consecutive else rows)


def in_blocks(results: Results) -> Iterator[Results]:
    """Consecutive report times, few enough at once that a long run need never be in memory."""
    size = max(1, _VALUES_PER_BLOCK // max(len(ids) for ids in results._run.ids.values()))
    for first in range(0, len(results.times), size):
        yield at_positions(results, slice(first, first + size))


def cut_off(results: Results, kind: str = "nodes") -> pd.DataFrame:
    """Which nodes have no open path to a source, or which open links lie among them, by report time."""
    ids, mask = results._run.ids[kind], results._run.source.cut_off(kind, results._rows)
    return pd.DataFrame(np.zeros((len(results.times), len(ids)), bool) if mask is None else mask, results.times, ids)


def shown_values(results: Results, kind: str) -> Callable[[str], Values]:
    """A function from a variable's name to its array, with NaN wherever a feature is cut off."""
    source, rows = results._run.source, results._rows
    mask = source.cut_off(kind, rows)

    def values(variable: str) -> Values:
        computed = source.values(kind, variable, rows)
        return computed if mask is None or variable in ("status", "setting") else np.where(mask, np.nan, computed)

    return values


def has_quality(results: Results) -> bool:
    return results._run.has_quality


def variables_of(results: Results, kind: str) -> list[str]:
    """The variables of the "nodes" or "links" that mean something in this run."""
    names = results.nodes if kind == "nodes" else results.links
    return [name for name in names if has_quality(results) or name not in ("quality", "reaction_rate")]


def solved_inputs(results: Results) -> SolvedInputs | None:
    """The network as it was when it was solved. None for results that were read from a file."""
    return results._run.inputs


def run_log(results: Results) -> RunLog:
    return results._run.log()


def feature_ids(results: Results, kind: str) -> pd.Index:
    """The IDs of the "nodes" or "links", in the order of the tables' columns."""
    return results._run.ids[kind]


def as_solved(network: Network, results: Results) -> Network:
    """The network with the quality analysis that was run, which may not be its own, so that units and names fit."""
    network, analysis = settled(network), results._run.analysis
    if analysis is None or analysis == (network.options.quality, network.options.trace_node):
        return network
    twin = copy.copy(network)
    twin.options = replace(network.options, quality=analysis[0], trace_node=analysis[1])
    return twin


def stored_statistic(results: Results) -> str | None:
    """The statistic over time that the one row of results holds, if it is not a report time."""
    return results._run.statistic


def result_units(results: Results) -> tuple[str, str] | None:
    """The units of flow and of pressure, if they are known."""
    return results._run.units
