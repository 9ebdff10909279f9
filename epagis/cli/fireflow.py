"""`epagis fireflow`: the flow that each hydrant can give."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from epagis.cli.common import add_model_arguments
from epagis.cli.studies import add_study_arguments, begin_study, read_points, write_study

if TYPE_CHECKING:
    import pandas as pd

_LOWEST_SHOWN = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--hydrants",
        metavar="FILE[:LAYER]",
        help="a point layer (default: the model's layer `hydrants`, or else every junction)",
    )
    where.add_argument("--junctions", nargs="*", metavar="ID", help="these junctions or, with no IDs, all of them")
    parser.add_argument("--residual", type=float, metavar="P", help="pressure left at the hydrant (20 psi or 14 m)")
    parser.add_argument("--minimum", type=float, metavar="P", help="pressure left at every customer (the residual)")
    parser.add_argument("--required", type=_flow_or_column, metavar="FLOW", help="a flow to test, or a column of them")
    add_study_arguments(parser)


def _flow_or_column(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def run(arguments: argparse.Namespace) -> int:
    from epagis.model.network import units_of
    from epagis.model.units import Quantity
    from epagis.studies.fire import fire_flow

    network = begin_study(arguments, arguments.hydrants)
    hydrants = read_points(arguments.hydrants, network, arguments.encoding)
    if arguments.junctions is not None:
        hydrants = arguments.junctions or network.junctions["dc_id"]
    options = {name: getattr(arguments, name) for name in ("at", "residual", "minimum", "required", "scheduler")}
    layer = fire_flow(network, hydrants, progress=True, **options)
    print(_describe(layer, units_of(network).label(Quantity.FLOW)))
    write_study(arguments, network, {"fire_flow": layer, "pipes": network.pipes})
    return 0


def _describe(layer: pd.DataFrame, unit: str) -> str:
    from epagis.cli.summary import as_lines

    flows = layer["available_flow"].dropna()
    outcomes = ", ".join(f"{count:,} {outcome}" for outcome, count in layer["outcome"].value_counts().items())
    facts = {"Time": layer.attrs["time"], "Hydrants": outcomes or "none"}
    if len(flows):
        facts["Available flow"] = f"{flows.min():,.1f} to {flows.max():,.1f} {unit}, median {flows.median():,.1f}"
    if "passes" in layer:
        facts["Required flow"] = f"{layer['passes'].sum():,} pass, {(~layer['passes']).sum():,} fail"
    lowest = layer[layer["outcome"] == "solved"].nsmallest(_LOWEST_SHOWN, "available_flow")
    lines = [
        f"  '{name}': {flow:,.1f} {unit}, limited by the pressure at '{node}'"
        for name, flow, node in zip(lowest["dc_id"], lowest["available_flow"], lowest["limiting_node"], strict=True)
    ]
    return "\n".join([as_lines(facts), *(["Lowest", *lines] if lines else [])])
