"""`epagis outages`: the effect of isolating each pipe."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from epagis.cli.common import add_model_arguments
from epagis.cli.studies import add_study_arguments, begin_study, read_points, write_study
from epagis.errors import counted, some_of

if TYPE_CHECKING:
    import pandas as pd

    from epagis.model.network import Network

_WORST_SHOWN = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument(
        "--valves",
        metavar="FILE[:LAYER]",
        help="the isolation valves (default: the model's layer `isolation_valves`, or else both ends of every pipe)",
    )
    parser.add_argument("--pipe", metavar="ID", help="answer for a burst of this pipe alone")
    parser.add_argument("--minimum-pressure", type=float, metavar="P", help="where a demand stops (0)")
    parser.add_argument("--required-pressure", type=float, metavar="P", help="where it is met in full (20 psi or 14 m)")
    add_study_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from epagis.model.network import units_of
    from epagis.model.units import Quantity
    from epagis.studies.outage import outages

    network = begin_study(arguments, arguments.valves)
    valves = read_points(arguments.valves, network, arguments.encoding)
    valves = network.other_layers.get("isolation_valves") if valves is None else valves
    names = ("at", "pipe", "minimum_pressure", "required_pressure", "scheduler")
    pipes = outages(network, valves, progress=True, **{name: getattr(arguments, name) for name in names})
    unit = units_of(network).label(Quantity.FLOW)
    if arguments.pipe is None:
        print(_describe_all(pipes, unit))
        write_study(arguments, network, {"pipes": pipes})
    else:
        print(_describe_burst(pipes, unit))
        write_study(arguments, network, _burst_layers(network, pipes, valves))
    return 0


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
    from epagis.cli.summary import as_lines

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
    from epagis.cli.summary import as_lines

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
