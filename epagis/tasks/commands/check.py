"""List the faults of a model."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Unpack

from epagis.errors import option
from epagis.locations import shown
from epagis.monitor import begin_stage
from epagis.tasks.guards import suffix_of
from epagis.tasks.outcome import Outcome
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.shared import LAYER_SUFFIXES, Model, Overwrite, Reading, layers_output, read_model

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = 10  # of each code


@task("Check a model", "Edit")
def check(
    model: Model,
    output: Annotated[
        Location | None,
        About("Findings", "write the findings as a layer", "output", LAYER_SUFFIXES, metavar="FINDINGS"),
    ] = None,
    *,
    tolerance: Annotated[
        str,
        About(
            "Tolerance", "the snapping tolerance: the widest gap that is reported as a missed connection", quantity="m"
        ),
    ] = "1 m",
    all: Annotated[
        bool, About("List all", f"list every finding in the summary, not just {_SHOWN} of each code", advanced=True)
    ] = False,
    overwrite: Overwrite = False,
    **reading: Unpack[Reading],
) -> Outcome:
    """List the faults of a model.

    The model may also be a recipe (.toml). Its layers are then checked as they are drawn, before any repair.

    Raises
    ------
    DataError
        The model cannot be read. Faults in a model that can be read are in the outcome.

    Examples
    --------
    >>> epagis.tasks.check("town.inp").failed
    False
    """
    from epagis.outputs import check_output, write_layers
    from epagis.tasks.faults import crs_of, faults_of, tally
    from epagis.topology.checks import check

    if output:
        check_output(output, model=False)
    if suffix_of(model) == ".toml":
        from epagis.building.pipeline import run_recipe
        from epagis.building.recipe import read_recipe

        recipe = read_recipe(Path(model), encoding=reading.get("encoding"))
        recipe.refuse_as_output(Path(output) if output else None)
        network = run_recipe(recipe, repair=False).network
    else:
        network = read_model(model, **reading)
    begin_stage("Checking")
    findings = check(network, tolerance=tolerance)
    lines = [*_table(findings, len(findings) if all else _SHOWN), f"{shown(model)}: {tally(findings)}."]
    if output:
        write_layers({"findings": findings}, output)
    outputs = [layers_output(output, "findings")] if output else []
    failed = bool(findings["severity"].eq("error").any())
    return Outcome("\n".join(lines), outputs, faults_of(findings), crs_of(network), failed=failed)


def _table(findings: pd.DataFrame, most: int) -> list[str]:
    width, lines = max(map(len, findings["code"]), default=0), []
    for (severity, code), group in findings.groupby(["severity", "code"]):
        messages = group["message"].head(most).tolist()
        if len(group) > most:
            messages.append(
                f"and {len(group) - most:,} more; {option('all')} lists them, and {option('output')} maps them."
            )
        lines += [f"{severity:<7}  {code:<{width}}  {message}" for message in messages]
    return lines
