"""`epagis build RECIPE -o OUT` and `epagis build --init SOURCE`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from epagis.cli.check import tally
from epagis.cli.common import add_overwrite_argument, refuse_existing

if TYPE_CHECKING:
    from epagis.building.pipeline import Built


def add_arguments(parser: argparse.ArgumentParser) -> None:
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("recipe", metavar="RECIPE", nargs="?", type=Path, help="a TOML file that names the layers")
    what.add_argument("--init", metavar="SOURCE", type=Path, help="draft a recipe from a file or folder of layers")
    parser.add_argument(
        "-o",
        "--output",
        metavar="OUT",
        type=Path,
        help="the model: a .gpkg, .gdb, .inp or folder. With --init, the recipe, which is otherwise printed",
    )
    parser.add_argument("--encoding", help="the text encoding, such as cp1250, of files that do not state theirs")
    add_overwrite_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.init:
        return _draft(arguments)
    if arguments.output is None:
        arguments.usage_error("name the model to write, as in -o model.gpkg")
    if arguments.output.suffix.lower() == ".toml":
        arguments.usage_error("the model cannot be a .toml file; to draft a recipe, use --init SOURCE")

    from epagis.building.pipeline import run_recipe
    from epagis.building.recipe import read_recipe
    from epagis.formats.writing import check_output, write
    from epagis.topology.checking import check

    recipe = read_recipe(arguments.recipe, encoding=arguments.encoding)
    recipe.refuse_as_output(arguments.output)
    check_output(arguments.output)
    refuse_existing(arguments, arguments.output)
    built = run_recipe(recipe)
    _print_summary(built)
    write(built.network, arguments.output)
    findings = check(built.network)
    advice = f" To see them: epagis check {arguments.output}" if len(findings) else ""
    print(f"Wrote {arguments.output}: {tally(findings)}.{advice}")
    return 0


def _draft(arguments: argparse.Namespace) -> int:
    from epagis.atomic import replacing
    from epagis.building.drafting import draft_recipe

    output = arguments.output
    if output and output.suffix.lower() != ".toml":
        arguments.usage_error("with --init, -o names the recipe, as in -o recipe.toml")
    refuse_existing(arguments, output)
    text = draft_recipe(arguments.init, output.parent if output else Path(), encoding=arguments.encoding)
    if output is None:
        print(text, end="")
        return 0
    with replacing(output) as scratch:
        scratch.write_text(text, encoding="utf-8")
    print(f"Wrote {output}. Settle the lines marked CHECK, then run: epagis build {output} -o model.gpkg")
    return 0


def _print_summary(built: Built) -> None:
    from epagis.model.network import units_of
    from epagis.model.schema import LAYERS
    from epagis.model.units import Quantity

    network, totals = built.network, built.demand_totals
    layers = {name: getattr(network, name) for name in LAYERS} | network.other_layers
    repairs = layers.pop("repairs")
    print("Layers")
    for name, frame in layers.items():
        print(f"  {name:<20}{len(frame):>10,}")
    if len(repairs):
        print("Repairs")
    for code, count in repairs["code"].value_counts(sort=False).items():
        print(f"  {code:<20}{count:>10,}")
    if len(totals):
        print(f"{f'Demand ({units_of(network).label(Quantity.FLOW)})':<22}{'given':>10}{'allocated':>12}")
        rows = [*totals.itertuples()] if len(totals) > 1 else []
        for category, given, allocated in [*rows, ("total", *totals.sum())]:
            print(f"  {category or 'no category':<20}{given:>10.6g}{allocated:>12.6g}")
