"""The effect of isolating each pipe."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated, Any, Unpack

from epagis.errors import DataError, UsageError, counted, option, some_of
from epagis.model.units import Quantity, Units
from epagis.printing import as_lines
from epagis.tasks.outcome import Outcome
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.shared import (
    LAYER_SUFFIXES,
    LayersOutput,
    MapOutput,
    Model,
    Overwrite,
    PointsCrs,
    Reading,
    Scheduler,
    StudyTime,
    check_study_outputs,
    read_model,
    read_points,
    write_study_layers,
    write_study_map,
)

if TYPE_CHECKING:
    import pandas as pd

_WORST_SHOWN = 5


@task("Pipe outages", "Studies")
def outages(
    model: Model,
    output: LayersOutput = None,
    *,
    pipe: Annotated[
        str | None, About("Burst pipe", "answer for a burst of this pipe alone (default: every pipe)", metavar="ID")
    ] = None,
    repair_duration: Annotated[
        str | None,
        About("Repair duration", "how long the segment stays shut, such as 8:00 (default: one moment)", metavar="TIME"),
    ] = None,
    at: StudyTime = None,
    valves: Annotated[
        Location | None,
        About(
            "Isolation valves",
            "a point layer (default: the model's isolation valves, or else both ends of every pipe)",
            "layer",
            metavar="FILE[:LAYER]",
        ),
    ] = None,
    customers: Annotated[
        Location | None,
        About("Customers", "a point layer (default: the model's customers)", "layer", metavar="FILE[:LAYER]"),
    ] = None,
    weight: Annotated[
        str | None,
        About(
            "Weight of each customer",
            "a column of the customers, or else of the junctions, to rank by",
            metavar="COLUMN",
        ),
    ] = None,
    minimum_pressure: Annotated[
        float | str | None,
        About(
            "Minimum pressure",
            "the pressure at which a demand stops (default: 0)",
            advanced=True,
            metavar="P",
            quantity=Quantity.PRESSURE,
        ),
    ] = None,
    required_pressure: Annotated[
        float | str | None,
        About(
            "Required pressure",
            "the pressure at which it is met in full (default: 20 psi or 14 m)",
            advanced=True,
            metavar="P",
            quantity=Quantity.PRESSURE,
        ),
    ] = None,
    map: MapOutput = None,
    notify: Annotated[
        Location | None,
        About(
            "Customers to notify",
            "for one burst, the customers that are cut off, with their own fields",
            "output",
            LAYER_SUFFIXES[::-1],
            metavar="FILE",
        ),
    ] = None,
    points_crs: PointsCrs = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    **reading: Unpack[Reading],
) -> Outcome:
    """Find the effect of isolating each pipe.

    It finds the valves to shut, who is cut off, and who else gets too little pressure. Give a repair duration to see
    whether the tanks last.

    Raises
    ------
    DataError
        The model has faults, or an argument is impossible.

    Examples
    --------
    >>> epagis.tasks.outages("town.inp", pipe="P20").data["pipes"]
    ['P20']
    """
    from epagis.model.network import settled, units_of
    from epagis.simulation.moment import seconds_of
    from epagis.simulation.progress import compile_notice
    from epagis.simulation.workers import check_workers
    from epagis.studies.outage.study import OutageStudy
    from epagis.tasks.faults import crs_of, locating_faults

    if notify and pipe is None:
        raise UsageError(f"{option('notify')} is for one burst. Give {option('pipe')} too.")
    check_workers(None, scheduler)
    check_study_outputs(output, map)
    check_study_outputs(notify, None)
    repair = None if repair_duration is None else seconds_of(repair_duration, "repair duration")
    network, encoding = settled(read_model(model, **reading)), reading.get("encoding")
    valve_layer, served = (read_points(each, network, encoding, points_crs, [weight]) for each in (valves, customers))
    if notify and served is None and "customers" not in network.other_layers:
        raise DataError(f"The model has no customers to notify. Give {option('customers')}.")
    with locating_faults(network), compile_notice(True):
        study = OutageStudy(network, valve_layer, at, served, weight)
        burst, service = (
            None if pipe is None else study.segment_of(pipe),
            study.service(minimum_pressure, required_pressure),
        )
        pipes = study.pipes(burst, service, repair, {"executor": None, "scheduler": scheduler, "progress": True})
    failures, units = None if study.valves is None else study.valve_failures(burst), units_of(network)
    if burst is None:
        layers = {"pipes": pipes} | ({} if failures is None else {"valve_failures": failures})
        outputs = write_study_layers(layers, output, network) + write_study_map({"pipes": pipes}, map, network)
        return Outcome(_describe_all(pipes, units, failures is not None), outputs)

    junctions, notified = study.cut_off_by(burst)
    found = {"shut_off": pipes, "cut_off": junctions, "valves_to_shut": failures, "to_notify": notified}
    layers = {name: layer for name, layer in found.items() if layer is not None}
    outputs = write_study_layers(layers | {"pipes": network.pipes}, output, network)
    data = {"valves": study.valves_to_shut(burst), "pipes": pipes["dc_id"].tolist()}
    if notified is not None:
        data["customers"] = notified["dc_id"].tolist()
        outputs += write_study_layers({"to_notify": notified}, notify, network)
        layers["to_notify"] = notified[["dc_id", "outage_place", notified.geometry.name]]  # a page is passed around
    outputs += write_study_map(layers, map, network)
    summary = _describe_burst(pipes, junctions, data["valves"], failures, units)
    return Outcome(summary, outputs, crs=crs_of(network), data=data)


def _describe_all(pipes: pd.DataFrame, units: Units, has_valves: bool) -> str:
    segments = pipes.drop_duplicates("outage_segment").sort_values("outage_rank", kind="stable")
    on_storage = int((segments["outage_on_storage"] > 0).sum())
    facts = {
        "Time": pipes.attrs["time"],
        "Segments": ", ".join(f"{n:,} {kind}" for kind, n in segments["outage_outcome"].value_counts().items())
        or "none",
        "Valves": "" if has_valves else "none are given, so each pipe is taken to have one at both ends",
        "On tanks alone": f"after {counted(on_storage, 'outages')}{_storage_advice(segments)}" if on_storage else "",
    }
    harms = segments.filter(regex="^outage_(total|nodes|customers|volume|on_storage)$")
    harmful = segments[(harms > 0).any(axis=1)]
    lines = [as_lines(facts), "Worst" if len(harmful) else "No outage cuts anyone off or lowers a supply."]
    for _, worst in harmful.head(_WORST_SHOWN).iterrows():
        lost, short = (_flow(worst[f"outage_{name}"], units) for name in ("demand", "shortfall"))
        line = f"  segment {worst['outage_segment']}, with pipe '{worst['dc_id']}': "
        line += f"{_who(worst)} and {lost} cut off, {short} short elsewhere"
        if worst["outage_on_storage"] > 0:
            line += f", {_flow(worst['outage_on_storage'], units)} on tanks alone"
        lines.append(f"{line}; {_repair(worst, units)}" if "outage_volume" in worst else line)
    return "\n".join(lines)


def _describe_burst(
    pipes: pd.DataFrame, junctions: pd.DataFrame, valves: list[str], failures: pd.DataFrame | None, units: Units
) -> str:
    burst = pipes.iloc[0]
    downstream = burst["outage_demand_downstream"]
    facts = {"Time": pipes.attrs["time"], "Valves to shut": ", ".join(valves) or "none can isolate it"}
    facts["Pipes shut off"] = some_of(pipes["dc_id"], 10)
    for place, demand in (("inside", burst["outage_demand"] - downstream), ("downstream", downstream)):
        there = junctions["dc_id"][junctions["outage_place"] == place]
        where = f"at {some_of(there, 10)}" if len(there) else "along the pipes"
        facts[f"Cut off {place}"] = f"{_flow(demand, units)} {where}" if len(there) or demand > 0 else "nothing"
    facts["Customers"] = f"{burst['outage_customers']:,} cut off" if "outage_customers" in burst else ""
    solved = burst["outage_outcome"] == "solved"
    facts["Short elsewhere"] = _flow(burst["outage_shortfall"], units) if solved else burst["outage_outcome"]
    if burst["outage_on_storage"] > 0:
        facts["On tanks alone"] = _flow(burst["outage_on_storage"], units) + _storage_advice(pipes)
    facts["During the repair"] = _repair(burst, units) if "outage_volume" in burst else ""
    lines = [as_lines(facts)]
    if failures is not None and len(failures):
        lines.append("If a valve does not close")
        for _, valve in failures.iterrows():
            people = f" and {counted(valve['failure_customers'], 'customers')}" if "failure_customers" in valve else ""
            further = f"; shut {valve['failure_valves']}" if valve["failure_valves"] else ""
            lines.append(
                f"  {valve['dc_id']}: a further {_flow(valve['failure_demand'], units)}{people} cut off{further}"
            )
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
