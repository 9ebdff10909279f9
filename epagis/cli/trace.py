"""`epagis trace MODEL ID` and `epagis trace MODEL --zones`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from epagis.cli.common import add_model_arguments, add_overwrite_argument, read_model, refuse_existing
from epagis.errors import some_of

if TYPE_CHECKING:
    from epagis.model.network import Network


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument("start", metavar="ID", nargs="?", help="the node, link or hydrant to start from")
    way = parser.add_mutually_exclusive_group()
    for direction, meaning in {
        "upstream": "find where its water comes from",
        "downstream": "find where its water goes",
        "zones": "with no ID: give the model a column pressure_zone",
    }.items():
        way.add_argument(f"--{direction}", dest="direction", action="store_const", const=direction, help=meaning)
    parser.add_argument(
        "--stop-at",
        metavar="KINDS",
        action="extend",
        type=lambda text: text.split(","),
        default=[],
        help="pumps, valves, tanks, reservoirs, isolation_valves, or a type such as PRV; commas between several",
    )
    parser.add_argument("--through-closed", action="store_true", help="pass closed links and valves")
    parser.add_argument(
        "--id-in", metavar="LAYER", type=str.lower, help="the layer of the ID, if a node and a link share it"
    )
    parser.add_argument("--at", metavar="TIME", help="the time whose flows to follow; by default, the peak of demand")
    parser.add_argument("-o", "--output", metavar="OUT", type=Path, help="write the trace, or the model with its zones")
    add_overwrite_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    zones = arguments.direction == "zones"
    if zones == (arguments.start is not None):
        arguments.usage_error("give either the ID to start from, or --zones")
    if arguments.at and arguments.direction not in ("upstream", "downstream"):
        arguments.usage_error("--at goes with --upstream or --downstream")
    if not zones and arguments.output and arguments.output.resolve() == arguments.model.resolve():
        arguments.usage_error("the trace cannot replace the model; give -o another name")
    refuse_existing(arguments, arguments.output)
    (_zones if zones else _trace)(read_model(arguments), arguments)
    if arguments.output:
        print(f"Wrote {arguments.output}")
    return 0


def _trace(network: Network, arguments: argparse.Namespace) -> None:
    from epagis.model.schema import LINK_LAYERS
    from epagis.topology.tracing import trace

    direction = arguments.direction or "connected"
    options = {name: getattr(arguments, name) for name in ("stop_at", "through_closed", "at")}
    found = trace(network, arguments.start, direction=direction, layer=arguments.id_in, **options)
    print(f"{direction.capitalize()} {'to' if direction == 'connected' else 'of'} '{arguments.start}':")
    for layer, group in found.groupby("layer", sort=False):
        print(f"  {len(group):>7,}  {layer:<16}  {some_of(group['dc_id'])}")
    for layer, group in found[found["stop"]].groupby("layer", sort=False):
        print(f"Stopped at the {str(layer).replace('_', ' ')} {some_of(group['dc_id'], 20)}.")
    if arguments.output:
        from epagis.formats.writing import write_layers

        lines = found["layer"].isin(LINK_LAYERS)
        write_layers({"trace_points": found[~lines], "trace_lines": found[lines]}, arguments.output)


def _zones(network: Network, arguments: argparse.Namespace) -> None:
    from epagis.formats.writing import write
    from epagis.model.network import units_of
    from epagis.model.units import Quantity
    from epagis.topology.zones import pressure_zones

    zoned, unit = pressure_zones(network), units_of(network).label(Quantity.LENGTH)
    junctions = zoned.junctions.groupby("pressure_zone")["elevation"].agg(["size", "min", "max"])
    width = max([4, *map(len, junctions.index)])
    print(f"{'Zone':<{width}}  Junctions  Elevation ({unit})")
    for name, count, low, high in junctions.sort_values("size", ascending=False, kind="stable").itertuples():
        print(f"{name:<{width}}  {count:>9,}  {low:.1f} to {high:.1f}")
    if arguments.output:
        write(zoned, arguments.output)
