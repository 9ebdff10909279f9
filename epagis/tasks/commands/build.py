"""Make a model from raw asset layers, or draft the recipe for that."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from epagis.errors import EpagisError, UsageError, option
from epagis.locations import shown
from epagis.monitor import begin_stage
from epagis.tasks.guards import refuse_existing, suffix_of
from epagis.tasks.outcome import Outcome, Output
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.shared import GIS_SUFFIXES, MODEL_SUFFIXES, Encoding, Overwrite

if TYPE_CHECKING:
    from epagis.building.pipeline import Built


@task("Build a model from asset layers", "Build")
def build(
    recipe: Annotated[
        Location | None, About("Recipe", "a TOML file that names the layers", "file", (".toml",), positional=True)
    ] = None,
    output: Annotated[
        Location | None,
        About(
            "Model or recipe",
            "the model to write; for a draft, the recipe, which is otherwise printed",
            "output",
            (*MODEL_SUFFIXES, ".toml"),
            guarded=False,
            metavar="OUT",
        ),
    ] = None,
    *,
    init: Annotated[
        Location | None,
        About(
            "Draft a recipe from",
            "draft a recipe from this file or folder of layers, or from the address of a web service",
            "model",
            GIS_SUFFIXES,
            metavar="SOURCE",
        ),
    ] = None,
    encoding: Encoding = None,
    overwrite: Overwrite = False,
) -> Outcome:
    """Make a model from raw asset layers.

    A recipe says which layers and fields to use. This task can also draft that recipe. To follow later changes of the
    GIS, sync the model: a rebuild discards your edits.

    Raises
    ------
    DataError
        The recipe or one of its layers is at fault.

    Examples
    --------
    >>> epagis.tasks.build("town.toml", "built.gpkg").outputs[0].kind
    'model'
    """
    if init and not recipe:
        return _draft(init, output, encoding, overwrite)
    if init or not recipe:
        raise UsageError(f"Give either a recipe, or {option('init')} to draft one.")
    if output is None:
        raise UsageError(f"Name the model to write, as in {option('output', 'model.gpkg')}.")
    if suffix_of(output) == ".toml":
        raise UsageError(f"The model cannot be a .toml file. To draft a recipe, use {option('init')}.")

    from epagis.building.pipeline import run_recipe
    from epagis.building.rebuild import model_at, write_built
    from epagis.building.recipe import read_recipe
    from epagis.building.syncing.changes import in_words
    from epagis.outputs import check_output
    from epagis.tasks.faults import crs_of, faults_of, tally
    from epagis.topology.checks import check

    steps = read_recipe(Path(recipe), encoding=encoding)
    steps.refuse_as_output(output)
    check_output(output)
    old = model_at(output)
    if old and old.edits is not None and len(old.edits) and not overwrite:
        edits = ", ".join(in_words(old.edits))
        raise EpagisError(
            f"'{shown(output)}' exists, and was edited after it was built: {edits}. To keep those edits, sync the "
            f"model with its recipe. To discard them, add {option('overwrite')}."
        )
    refuse_existing(output, overwrite=overwrite)
    begin_stage("Building")
    built = run_recipe(steps)
    summary = _describe(built)
    begin_stage("Writing")
    write_built(built.network, output, old, Path(recipe).parent)
    findings = check(built.network)
    advice = " Check the model to see them." if len(findings) else ""
    written = Output(shown(output), "model", note=f": {tally(findings)}.{advice}")
    return Outcome(summary, [written], faults_of(findings), crs_of(built.network))


def _draft(source: Location, output: Location | None, encoding: str | None, overwrite: bool) -> Outcome:
    from epagis.atomic import replacing
    from epagis.building.drafting import draft

    if output and suffix_of(output) != ".toml":
        raise UsageError(f"With {option('init')}, the output is the recipe, as in {option('output', 'recipe.toml')}.")
    refuse_existing(output, overwrite=overwrite)
    begin_stage("Reading the layers")
    drafted = draft(source, Path(output).parent if output else Path(), encoding=encoding)
    if output is None:
        return Outcome(drafted.text.rstrip("\n"))
    with replacing(Path(output)) as scratch:
        scratch.write_text(drafted.text, encoding="utf-8")
    written = Output(shown(output), "file", note=". Settle the lines marked CHECK, then build from it.")
    return Outcome("\n".join(drafted.report), [written])


def _describe(built: Built) -> str:
    from epagis.building.syncing.record import TABLE
    from epagis.model.network import units_of
    from epagis.model.schema import LAYERS
    from epagis.model.units import Quantity

    network, totals = built.network, built.demand_totals
    layers = {name: getattr(network, name) for name in LAYERS} | network.other_layers
    repairs = layers.pop("repairs")
    layers.pop(TABLE, None)
    lines = ["Layers"]
    for name, frame in layers.items():
        lines.append(f"  {name:<20}{len(frame):>10,}")
    if len(repairs):
        lines.append("Repairs")
    for code, count in repairs["code"].value_counts(sort=False).items():
        lines.append(f"  {code:<20}{count:>10,}")
    if len(totals):
        lines.append(f"{f'Demand ({units_of(network).label(Quantity.FLOW)})':<22}{'given':>10}{'allocated':>12}")
        rows = [*totals.itertuples()] if len(totals) > 1 else []
        for category, given, allocated in [*rows, ("total", *totals.sum())]:
            lines.append(f"  {category or 'no category':<20}{given:>10.6g}{allocated:>12.6g}")
    if built.demand_set_aside:
        lines.append(f"  {'of which set aside':<30}{built.demand_set_aside:>12.6g}")
    return "\n".join(lines)
