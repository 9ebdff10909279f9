"""`epagis check MODEL`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from epagis.cli.common import add_model_arguments, add_overwrite_argument, read_model, refuse_existing

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = 10  # of each code


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.epilog = "MODEL may also be a recipe (.toml): its layers are then checked as drawn, before any repair."
    parser.add_argument("-o", "--output", metavar="FINDINGS", type=Path, help="write the findings as a layer")
    parser.add_argument("--tolerance", default="1 m", help="the widest gap that counts as a miss (%(default)s)")
    parser.add_argument("--all", action="store_true", help=f"print every finding, not just {_SHOWN} of each code")
    add_overwrite_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    from epagis.formats.writing import check_output, write_layers
    from epagis.topology.checking import check

    if arguments.output and arguments.output.resolve() == arguments.model.resolve():
        arguments.usage_error("the findings cannot replace the model; give -o another name")
    if arguments.output:
        check_output(arguments.output, model=False)
    refuse_existing(arguments, arguments.output)
    if arguments.model.suffix.lower() == ".toml":
        from epagis.building.pipeline import run_recipe
        from epagis.building.recipe import read_recipe

        recipe = read_recipe(arguments.model, encoding=arguments.encoding)
        recipe.refuse_as_output(arguments.output)
        network = run_recipe(recipe, repair=False).network
    else:
        network = read_model(arguments)
    findings = check(network, tolerance=arguments.tolerance)
    _print_table(findings, len(findings) if arguments.all else _SHOWN)
    print(f"{arguments.model}: {tally(findings)}.")
    if arguments.output:
        write_layers({"findings": findings}, arguments.output)
        print(f"Wrote {arguments.output}")
    return int(findings["severity"].eq("error").any())


def tally(findings: pd.DataFrame) -> str:
    """Such as `no errors, 2 warnings`."""
    counts = {severity: int(findings["severity"].eq(severity).sum()) for severity in ("error", "warning")}
    return ", ".join(f"{f'{count:,}' if count else 'no'} {word}{'s' * (count != 1)}" for word, count in counts.items())


def _print_table(findings: pd.DataFrame, most: int) -> None:
    width = max(map(len, findings["code"]), default=0)
    for (severity, code), group in findings.groupby(["severity", "code"]):
        messages = group["message"].head(most).tolist()
        if len(group) > most:
            messages.append(f"and {len(group) - most:,} more; --all prints them, and -o maps them.")
        for message in messages:
            print(f"{severity:<7}  {code:<{width}}  {message}")
