"""The effect of isolating each pipe."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Unpack

from epagis.errors import counted, some_of
from epagis.tasks.outcome import Outcome, as_lines
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.shared import (
    LayersOutput,
    Model,
    Overwrite,
    Reading,
    Scheduler,
    read_model,
    read_points,
    write_study_layers,
)

if TYPE_CHECKING:
    import pandas as pd

    from epagis.model.network import Network

_WORST_SHOWN = 5


@task("Pipe outages", "Studies")
def outages(
    model: Model,
    output: LayersOutput = None,
    *,
    valves: Annotated[
        Location | None,
        About(
            "Isolation valves",
            "the isolation valves (default: the model's layer `isolation_valves`, or else both ends of every pipe)",
            "layer",
            metavar="FILE[:LAYER]",
        ),
    ] = None,
    pipe: Annotated[str | None, About("Burst pipe", "answer for a burst of this pipe alone", metavar="ID")] = None,
    minimum_pressure: Annotated[
        float | None, About("Minimum pressure", "where a demand stops (0)", metavar="P")
    ] = None,
    required_pressure: Annotated[
        float | None, About("Required pressure", "where it is met in full (20 psi or 14 m)", metavar="P")
    ] = None,
    at: Annotated[
        str | None, About("Time", "the time in the run, such as 18:00 (default: peak demand)", metavar="TIME")
    ] = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    **reading: Unpack[Reading],
) -> Outcome:
    """Find the effect of isolating each pipe."""
    from epagis.model.network import units_of
    from epagis.model.units import Quantity
    from epagis.outputs import check_output
    from epagis.studies.outage import outages

    if output:
        check_output(output, model=False)
    network = read_model(model, **reading)
    points = read_points(valves, network, reading.get("encoding"))
    points = network.other_layers.get("isolation_valves") if points is None else points
    pipes = outages(
        network,
        points,
        progress=True,
        at=at,
        pipe=pipe,
        minimum_pressure=minimum_pressure,
        required_pressure=required_pressure,
        scheduler=scheduler,
    )
    unit = units_of(network).label(Quantity.FLOW)
    if pipe is None:
        return Outcome(_describe_all(pipes, unit), write_study_layers({"pipes": pipes}, output, network))
    outputs = write_study_layers(_burst_layers(network, pipes, points), output, network)
    return Outcome(
        _describe_burst(pipes, unit),
        outputs,
        data={"valves": list(pipes.attrs["valves"]), "pipes": pipes["dc_id"].tolist()},
    )


def _burst_layers(network: Network, pipes: pd.DataFrame, valves: pd.DataFrame | None) -> dict[str, pd.DataFrame]:
    from epagis.model.naming import asset_ids

    places = {name: place for place in ("inside", "downstream") for name in pipes.attrs[place]}
    junctions = network.junctions.assign(outage_place=network.junctions["dc_id"].map(places))
    layers = {"shut_off": pipes, "cut_off": junctions[junctions["outage_place"].notna()], "pipes": network.pipes}
    if valves is not None:
        valves = valves.assign(dc_id=asset_ids(valves, "valve"))
        layers["valves_to_shut"] = valves[valves["dc_id"].isin(pipes.attrs["valves"])]
    return layers


def _describe_all(pipes: pd.DataFrame, unit: str) -> str:
    segments = pipes.drop_duplicates("outage_segment").sort_values("outage_rank", kind="stable")
    outcomes = ", ".join(f"{count:,} {outcome}" for outcome, count in segments["outage_outcome"].value_counts().items())
    lines = [as_lines({"Time": pipes.attrs["time"], "Segments": outcomes or "none"}), "Worst"]
    for worst in segments.head(_WORST_SHOWN).itertuples():
        lines.append(
            f"  segment {worst.outage_segment}, with pipe '{worst.dc_id}': {counted(worst.outage_nodes, 'junctions')} "
            f"and {worst.outage_demand:,.4g} {unit} cut off, {worst.outage_shortfall:,.4g} {unit} short elsewhere"
        )
    return "\n".join(lines)


def _describe_burst(pipes: pd.DataFrame, unit: str) -> str:
    burst, facts = pipes.iloc[0], pipes.attrs
    downstream = burst["outage_demand_downstream"]
    lines = {"Time": facts["time"], "Valves to shut": ", ".join(facts["valves"]) or "none can isolate it"}
    lines["Pipes shut off"] = some_of(pipes["dc_id"], 10)
    for place, demand in (("inside", burst["outage_demand"] - downstream), ("downstream", downstream)):
        lines[f"Cut off {place}"] = (
            f"{demand:,.4g} {unit} at {some_of(facts[place], 10)}" if facts[place] else "nothing"
        )
    solved = burst["outage_outcome"] == "solved"
    lines["Short elsewhere"] = f"{burst['outage_shortfall']:,.4g} {unit}" if solved else burst["outage_outcome"]
    return as_lines(lines)
