"""Outages, one burst and valve failures as `Answer`s."""

import math
from concurrent.futures import Executor
from datetime import timedelta
from typing import Any

import geopandas as gpd
import pandas as pd

from epagis.errors import counted, option, some_of
from epagis.model.amounts import Amount
from epagis.model.network import Network, units_of
from epagis.model.units import Quantity, Units
from epagis.simulation.fallback import BALANCED
from epagis.studies.answer import Answer, MapView, make_answer, study
from epagis.studies.cautions import cautions
from epagis.studies.old_results import inputs_of
from epagis.studies.outage.burst import burst_mark, harm_of, valves_around
from epagis.studies.outage.study import Outages, OutageStudy, find_outages

_WORST_SHOWN = 5


@study("Pipe outages")
def outages(
    network: Network,
    valves: gpd.GeoDataFrame | None = None,
    *,
    at: str | float | timedelta | None = None,
    pipe: str | None = None,
    minimum_pressure: Amount | None = None,
    required_pressure: Amount | None = None,
    repair_duration: str | float | timedelta | None = None,
    customers: gpd.GeoDataFrame | None = None,
    weight: str | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Answer:
    """Shut off each valve segment in turn, or that of one burst, as `epagis.outages` does.

    Returns
    -------
    Answer
        The layers `pipes`, `facilities` (the loss of each pump, reservoir and tank) and `valve_failures`. With `pipe`,
        they are `shut_off`, `burst`, `valves_to_shut`, `cut_off`, `to_notify`, `low_pressure` and `low_customers`.

    Raises
    ------
    DataError
        The model has faults, or an argument is impossible.
    SimulationError
        The model cannot be solved up to that time.

    Examples
    --------
    >>> burst = epagis.answers.outages(epagis.build("town.toml"), pipe="WM-120")
    >>> len(burst.figures["must_shut"])
    3
    """
    found = find_outages(**locals())
    return _of_all(found) if found.burst is None else _of_burst(found, found.burst, str(pipe))


@study("Valve failures")
def valve_failures(
    network: Network,
    valves: gpd.GeoDataFrame | None = None,
    *,
    at: str | float | timedelta | None = None,
    pipe: str | None = None,
    customers: gpd.GeoDataFrame | None = None,
) -> Answer:
    """Find what else is cut off if an isolation valve does not close, as `epagis.valve_failures` does.

    Returns
    -------
    Answer
        It has the layer `valve_failures`.

    Raises
    ------
    DataError
        There are no isolation valves, or the model has faults.

    Examples
    --------
    >>> epagis.answers.valve_failures(epagis.build("town.toml"), pipe="WM-120").figures
    {'valves': 4}
    """
    outage = OutageStudy(network, valves, at, customers)
    failures = outage.valve_failures(outage.segment_of(pipe))
    worst = _failure_lines(failures.nlargest(_WORST_SHOWN, "failure_demand"), units_of(outage.network))
    return make_answer(
        MapView(outage.network, closed=outage.closed_links),
        {"valve_failures": failures},
        {"Valves": f"{len(failures):,}", "Worst": worst, "Not counted": "low pressure elsewhere"},
        conditions={"time": outage.time, "design_case": "" if pipe is None else f"a burst of pipe '{pipe}'"},
        figures={"valves": len(failures)},
    )


def _of_all(found: Outages) -> Answer:
    outage, pipes, units = found.study, found.pipes, units_of(found.study.network)
    segments = pipes.drop_duplicates("outage_segment").sort_values("outage_rank", kind="stable")
    on_storage = int((segments["outage_on_storage"] > 0).sum())
    facilities = outage.facilities(found.terms)
    layers = {"pipes": inputs_of(pipes), "facilities": facilities}
    if outage.valves is not None:
        layers["valve_failures"] = outage.valve_failures(None)
    summary = {
        "Segments": ", ".join(f"{n:,} {kind}" for kind, n in segments["outage_outcome"].value_counts().items())
        or "none",
        "On tanks alone": f"after {counted(on_storage, 'outages')}{_storage_advice(segments)}" if on_storage else "",
        "Worst": _worst_lines(segments, "segment {outage_segment}, with pipe '{dc_id}'", units),
        "Worst facilities": _worst_lines(
            facilities.sort_values("outage_rank", kind="stable"), "{kind} '{dc_id}'", units
        ),
        "Method": outage.shortcut.in_words("outages", "lower no supply, by a quick solution", "the answers agree"),
    }
    view = MapView(outage.network, closed=outage.closed_links, layers={"valve_failures": pd.DataFrame()})
    told, pumps = _cautions(found, "pipes"), facilities["dc_id"][facilities["kind"] == "pump"]
    unsolved = facilities["dc_id"][facilities["outage_outcome"] != BALANCED]
    told.append(cautions("did-not-converge", "the network did not balance without it", "facilities", unsolved))
    if found.terms.repair is None:
        idle = "it is off at this time, so its loss shows only with a repair duration"
        told.append(cautions("pump-off", idle, "pumps", pumps[pumps.isin(outage.closed_links)]))
    return make_answer(view, layers, summary, conditions=found.conditions, cautions=told)


def _of_burst(found: Outages, burst: int, pipe: str) -> Answer:
    outage, pipes, units = found.study, found.pipes, units_of(found.study.network)
    (junctions, notified), row = outage.cut_off_by(burst), pipes.iloc[0]
    valves, harm = valves_around(outage, burst), harm_of(outage, found.terms, burst)
    live, label = valves[valves["must_shut"]], "Valves to shut" + (" (assumed)" if outage.valves is None else "")
    summary = {label: "\n".join(live["shut_label"]) or "none: no valve around it has water behind it"}
    if others := len(valves) - len(live):
        summary["Can stay open"] = f"{counted(others, 'valves')} with no water behind"
    summary["Pipes shut off"], downstream = some_of(pipes["dc_id"], 10), row["outage_demand_downstream"]
    for place, demand in (("inside", row["outage_demand"] - downstream), ("downstream", downstream)):
        there = junctions["dc_id"][junctions["outage_place"] == place]
        where = f"at {some_of(there, 10)}" if len(there) else "along the pipes"
        summary[f"Cut off {place}"] = f"{_flow(demand, units)} {where}" if len(there) or demand > 0 else "nothing"
    summary["Customers"] = f"{row['outage_customers']:,} cut off" if "outage_customers" in row else ""
    is_solved = row["outage_outcome"] == BALANCED
    summary["Short elsewhere"] = _flow(row["outage_shortfall"], units) if is_solved else row["outage_outcome"]
    summary["Low pressure"] = "\n".join(
        f"{counted(len(low), kind)}, down to {low['pressure_during'].min():.1f} {units.label(Quantity.PRESSURE)}"
        for name, kind in (("low_customers", "customers"), ("low_pressure", "junctions"))
        if (low := harm.layers.get(name)) is not None
    )
    if row["outage_on_storage"] > 0:
        summary["On tanks alone"] = _flow(row["outage_on_storage"], units) + _storage_advice(pipes)
    summary["During the repair"] = _repair(row, units) if "outage_volume" in row else ""
    summary["If a valve fails"] = "" if outage.valves is None else _failure_lines(live, units)
    layers = {"shut_off": pipes, "burst": burst_mark(outage, burst, pipe), "valves_to_shut": valves}
    layers |= {"cut_off": junctions} | ({} if notified is None else {"to_notify": notified}) | harm.layers
    figures = outage.valve_ids(burst) | {"pipes": pipes["dc_id"].tolist()}
    shut = some_of(live["dc_id"], 10)
    sources = outage.network.nodes().iloc[outage.sources_inside(burst)]
    told = [
        cautions(
            "source-inside", "no valve separates it from the burst, so it must be shut off or drained", str(name), ids
        )
        for name, ids in sources.groupby("layer")["dc_id"]
    ]
    return make_answer(
        MapView(outage.network, closed=outage.closed_links, layers={"valves_to_shut": live.drop(columns="must_shut")}),
        {name: inputs_of(rows) for name, rows in (layers | {"pipes": outage.network.pipes}).items()},
        summary,
        conditions=found.conditions
        | {"design_case": f"a burst of pipe '{pipe}'" + (f", with {shut} shut" if shut else "")},
        cautions=[*_cautions(found, "shut_off"), *told, *harm.cautions],
        figures=figures | ({} if notified is None else {"customers": notified["dc_id"].tolist()}),
    )


def _cautions(found: Outages, layer: str) -> list[pd.DataFrame]:
    unsolved = found.pipes["dc_id"][found.pipes["outage_outcome"] != BALANCED]
    told = [cautions("did-not-converge", "the network did not balance with its segment shut", layer, unsolved)]
    if found.study.valves is None:
        assumed = "The model has no isolation valves, so one is assumed at each end of every pipe. They may not exist."
        told.insert(0, cautions("valves-assumed", assumed))
    return told


def _worst_lines(ranked: pd.DataFrame, name: str, units: Units) -> str:
    harms = ranked.filter(regex="^outage_(total|nodes|customers|customers_low|volume|on_storage)$")
    lines = []
    for _, worst in ranked[(harms > 0).any(axis=1)].head(_WORST_SHOWN).iterrows():
        lost, short = (_flow(worst[f"outage_{column}"], units) for column in ("demand", "shortfall"))
        line = f"{name.format_map(worst)}: {_who(worst)} and {lost} cut off, {short} short elsewhere"
        if low := worst.get("outage_customers_low"):
            line += f", {counted(low, 'customers')} with low pressure"
        if worst["outage_on_storage"] > 0:
            line += f", {_flow(worst['outage_on_storage'], units)} on tanks alone"
        lines.append(f"{line}; {_repair(worst, units)}" if "outage_volume" in worst else line)
    return "\n".join(lines) or "no outage cuts anyone off or lowers a supply"


def _failure_lines(failures: pd.DataFrame, units: Units) -> str:
    lines = []
    for _, valve in failures.iterrows():
        people = f" and {counted(valve['failure_customers'], 'customers')}" if "failure_customers" in valve else ""
        further = f"; shut {valve['failure_valves']}" if valve["failure_valves"] else ""
        lines.append(f"{valve['dc_id']}: a further {_flow(valve['failure_demand'], units)}{people} cut off{further}")
    return "\n".join(lines)


def _flow(value: float, units: Units) -> str:
    return f"{value:,.4g} {units.label(Quantity.FLOW)}"


def _who(segment: Any) -> str:
    kind = "customers" if "outage_customers" in segment else "nodes"
    return counted(segment[f"outage_{kind}"], "junctions" if kind == "nodes" else kind)


def _storage_advice(pipes: pd.DataFrame) -> str:
    return "" if "outage_volume" in pipes else f". To see whether the tanks last, give {option('repair_duration')}"


def _repair(segment: Any, units: Units) -> str:
    hours, volume = segment["outage_hours_of_supply"], segment["outage_volume"]
    if math.isnan(volume):
        return "the repair's run did not converge"
    loss = (
        "nobody loses supply" if math.isnan(hours) else f"supply is lost {f'after {hours:g} h' if hours else 'at once'}"
    )
    lowest = f", lowest pressure {segment['outage_lowest_pressure']:.1f} {units.label(Quantity.PRESSURE)}"
    lowest = "" if math.isnan(segment["outage_lowest_pressure"]) else lowest
    return f"{volume:,.0f} {units.label(Quantity.VOLUME)} not delivered, {loss}{lowest}"
