"""Bring a built model up to date with its GIS."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from epagis.errors import UsageError, option
from epagis.locations import same_store, shown
from epagis.monitor import begin_stage
from epagis.tasks.guards import refuse_existing, suffix_of
from epagis.tasks.outcome import Outcome, Output, as_lines
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.shared import GIS_SUFFIXES, Encoding, Overwrite, layers_output, read_model

if TYPE_CHECKING:
    import geopandas as gpd

    from epagis.model.network import Network

_CLASHES_LISTED = 10


@task("Update a model from the GIS", "Build")
def sync(
    recipe: Annotated[Location, About("Recipe", "the TOML file that the model was built from", "file", (".toml",))],
    model: Annotated[Location, About("Model", "the model that was built, with your edits", "model", GIS_SUFFIXES)],
    output: Annotated[
        Location | None,
        About(
            "Updated model or changes",
            "the updated model, which may replace the old one; in a dry run, the layers of changes",
            "output",
            GIS_SUFFIXES,
            guarded=False,
            metavar="OUT",
        ),
    ] = None,
    *,
    dry_run: Annotated[bool, About("Dry run", "only show what would change")] = False,
    prefer: Annotated[
        Literal["model", "gis"], About("In a clash, prefer", "whose value is taken where both sides changed it")
    ] = "model",
    encoding: Encoding = None,
    overwrite: Overwrite = False,
) -> Outcome:
    """Bring the changes of the GIS into a model, and keep your edits.

    Each value comes from the side that changed it since the last build or sync. If both did, that is a clash, and
    your value stays. A feature that either side deleted is removed.

    Raises
    ------
    DataError
        The recipe, one of its layers or the model is at fault.

    Examples
    --------
    >>> _ = epagis.tasks.build("town.toml", "built.gpkg")
    >>> epagis.tasks.sync("town.toml", "built.gpkg", dry_run=True).data["clashes"]
    0
    """
    if output is None and not dry_run:
        raise UsageError(f"Name the model to write, as in {option('output', 'new.gpkg')}, or use {option('dry_run')}.")
    if output and dry_run and same_store(output, model):
        raise UsageError(f"A dry run leaves the model as it is. Give {option('output')} another name.")
    if output and suffix_of(output) == ".inp":
        raise UsageError(
            "An INP file cannot hold the record that the next sync needs. Write a .gpkg, and convert that."
        )

    from epagis.building.pipeline import run_recipe
    from epagis.building.rebuild import write_built
    from epagis.building.recipe import read_recipe
    from epagis.building.syncing.changes import as_layers
    from epagis.building.syncing.merge import merge
    from epagis.outputs import check_output, write_layers
    from epagis.tasks.faults import crs_of, faults_of, tally
    from epagis.topology.checks import check

    steps = read_recipe(Path(recipe), encoding=encoding)
    if output:
        steps.refuse_as_output(output)
        check_output(output, model=not dry_run)
        refuse_existing(output, overwrite=overwrite)
    edited = read_model(model)
    begin_stage("Building")
    built = run_recipe(steps).network
    begin_stage("Merging")
    synced = merge(edited, built, prefer)
    network, changes = synced.network, synced.changes
    clashes = changes[changes["change"] == "clash"]
    sentences = _sentences(clashes)
    faults = faults_of(clashes.assign(severity="warning", code="clash", message=sentences))
    counts = changes["change"].value_counts()
    data = {name: int(counts.get(name, 0)) for name in ("added", "removed", "changed", "kept")} | {
        "clashes": len(clashes)
    }
    summary = _describe(changes, sentences, {"before": edited, "in the GIS": built, "after": network})

    outputs = []
    if output and dry_run:
        layers = as_layers(changes)
        write_layers(layers, output, network=network)
        outputs = [layers_output(output, *reversed(layers))]
    elif output:
        begin_stage("Writing")
        arrived = as_layers(changes[changes["change"] != "kept"])
        network.other_layers |= {name: layer for name, layer in arrived.items() if len(layer)}
        write_built(network, output)
        findings = check(network)
        faults += faults_of(findings)
        outputs = [Output(shown(output), "model", note=f": {tally(findings)}.")]
    return Outcome(summary, outputs, faults, crs_of(network), data)


def _sentences(clashes: gpd.GeoDataFrame) -> list[str]:
    sentences = []
    cells = clashes[["layer", "dc_id", "column", "last_build", "gis", "model", "message"]].fillna("").to_numpy()
    for layer, dc_id, column, was, gis, yours, message in cells:
        values = f" (was {was or 'blank'}; GIS {gis or 'blank'}; yours {yours or 'blank'})" if gis or yours else ""
        about = f", {column}{values}" if column else ""
        sentences.append(f"'{dc_id}' in the {layer.replace('_', ' ')}{about}: {message}")
    return sentences


def _describe(changes: gpd.GeoDataFrame, clashes: list[str], networks: dict[str, Network]) -> str:
    from epagis.building.syncing.changes import in_words
    from epagis.model.network import units_of
    from epagis.model.units import Quantity

    kind = changes["change"]
    units, demands = units_of(networks["after"]), []
    for when, each in networks.items():
        total = each.junctions["demand"].sum() + each.demands["demand"].sum()
        total *= units.factor(Quantity.FLOW) / units_of(each).factor(Quantity.FLOW)
        demands.append(f"{total:.6g} {units.label(Quantity.FLOW)} {when}")
    facts = {
        "From the GIS": ", ".join(in_words(changes[~kind.isin(["kept", "clash"])])) or "nothing",
        "Your edits kept": ", ".join(in_words(changes[kind == "kept"])) or "none",
        "Base demand": ", ".join(demands),
        "Clashes": f"{len(clashes):,}" if clashes else "none",
    }
    untold = len(clashes) - _CLASHES_LISTED
    more = [f"and {untold:,} more, which are in the layers of changes"] if untold > 0 else []
    return "\n  ".join([as_lines(facts), *clashes[:_CLASHES_LISTED], *more])
