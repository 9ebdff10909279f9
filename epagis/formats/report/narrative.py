"""The parts of the report that are prose: the summary, the course of the run and its warnings."""

import heapq
import textwrap
from collections.abc import Iterator, Mapping
from datetime import timedelta
from typing import Any

import pandas as pd

from epagis.model.clock import format_time
from epagis.model.network import Network, units_of
from epagis.model.schema import LAYERS
from epagis.model.units import Quantity
from epagis.simulation.results import Results, RunLog, has_quality, stored_statistic

WIDTH = 100
_FORMULAS = {"H-W": "Hazen-Williams", "D-W": "Darcy-Weisbach", "C-M": "Chezy-Manning"}


def clock(time: timedelta) -> str:
    """Always `h:mm:ss`, so that times line up."""
    text = format_time(time)
    return text if text.count(":") == 2 else f"{text}:00"


def _dotted(facts: dict[str, object]) -> list[str]:
    return [f"{f'{name} ':.<32} {f'{v:g}' if isinstance(v, float) else v}" for name, v in facts.items()]


def summary(network: Network, results: Results, log: RunLog) -> list[str]:
    """The size of the model, its main options, and what the tables hold."""
    options, units, times = network.options, units_of(network), results.times
    facts: dict[str, object] = {"Model": network.path.name} if network.path else {}
    facts |= {layer.capitalize(): len(getattr(network, layer)) for layer in LAYERS}
    facts |= {
        "Flow units": options.units,
        "Pressure units": units.pressure,
        "Head loss formula": _FORMULAS[options.headloss],
        "Demand model": options.demand_model,
        "Demand multiplier": options.demand_multiplier,
        "Specific gravity": options.specific_gravity,
        "Viscosity": options.viscosity,
        "Hydraulic time step": clock(network.times.hydraulic_step),
        "Accuracy": options.accuracy,
        "Maximum trials": options.trials,
        "Status check frequency": options.check_frequency,
        "Maximum trials checked": options.max_check,
        "Damping limit": options.damp_limit,
        "Quality analysis": "none",
    }
    if has_quality(results):
        analyses = {"CHEMICAL": options.chemical_name, "TRACE": f"trace from node {options.trace_node}"}
        facts["Quality analysis"] = analyses.get(options.quality, options.quality.lower())
        facts["Quality time step"] = clock(network.times.quality_step or network.times.hydraulic_step / 10)
        facts["Quality tolerance"] = f"{options.tolerance:g} {units.label(Quantity.QUALITY)}"
        facts["Diffusivity"] = options.diffusivity
    if len(log.steps):
        facts["Solved up to"] = clock(log.steps["time"].iloc[-1])
    if not stored_statistic(results):
        facts["Report times"] = f"{len(times)}, {clock(times[0])} to {clock(times[-1])}" if len(times) else "none"
    return _dotted(facts | _selection(network))


def _selection(network: Network) -> dict[str, object]:
    report = network.report
    facts: dict[str, object] = {
        "Nodes reported": "all" if report.all_nodes else len(set(report.nodes)) or "none",
        "Links reported": "all" if report.all_links else len(set(report.links)) or "none",
    }
    for word, field in report.fields.items():
        limits = {"at least": field.above, "at most": field.below}
        if text := " and ".join(f"{name} {limit:g}" for name, limit in limits.items() if limit is not None):
            facts[f"Only with {word.lower()}"] = text
    return facts


def status(log: RunLog, with_trials: bool) -> Iterator[str]:
    """Each time step in turn: its trials, how it ended, and what changed."""
    parts = [(log.steps, _step), (log.changes, _change)]
    if with_trials:
        parts.insert(0, (log.trials, _trial))
    events = [zip(table["time"], map(phrase, table.itertuples()), strict=True) for table, phrase in parts]
    return (f"{clock(time):>10}: {text}" for time, text in heapq.merge(*events, key=lambda event: event[0]))


def _trial(row: Any) -> str:
    return f"    Trial {row.trial:2d}: relative flow change = {row.error:.6f}"


def _step(row: Any) -> str:
    trials = "1 trial" if row.trials == 1 else f"{row.trials} trials"
    return f"Balanced after {trials}" if row.balanced else f"Unbalanced after {trials} (flow change {row.error:.6f})"


def _change(row: Any) -> str:
    name, after = f"{row.layer[:-1].capitalize()} {row.dc_id}", _state(row.after)
    if row.layer in ("tanks", "reservoirs"):
        return f"{name} is {after}" + (f" at level {row.value:.2f}" if row.layer == "tanks" else "")
    same = row.before == row.after
    text = f"{name} is {after}" if same else f"{name} changed from {_state(row.before)} to {after}"
    if (row.cause or same) and pd.notna(row.value) and after != "closed":
        text += f" at setting {row.value:.6g}"
    return f"{text}, by {row.cause}" if row.cause else text


def _state(name: str) -> str:
    """`closed (head too high)` for `CLOSED: head too high`."""
    word, _, reason = name.lower().partition(": ")
    return f"{word} ({reason})" if reason else word


def flow_balance(balance: Mapping[str, float]) -> list[str]:
    return _dotted({title.capitalize(): f"{round(value, 3) + 0:.3f}" for title, value in balance.items()})


def mass_balance(balance: pd.Series, rates: Mapping[str, float]) -> list[str]:
    facts: dict[str, object] = {str(name).capitalize(): f"{value:.5e}" for name, value in balance.items()}
    facts["Ratio"] = f"{balance['ratio']:.5f}"
    titles = {name: "Source inflow" if name == "source" else f"{name.capitalize()} reaction" for name in rates}
    return _dotted(facts | {f"{titles[name]} per hour": f"{rate:.5e}" for name, rate in rates.items() if rate})


def warning_lines(messages: list[str]) -> Iterator[str]:
    for message in messages:
        yield from textwrap.wrap(f"WARNING: {message}", WIDTH, subsequent_indent=" " * 9)
