"""What the Build dialog of the QGIS plugin asks for. None of these is a command or a tool."""

from __future__ import annotations

import tomllib
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

from epagis.errors import EpagisError, quietly
from epagis.formats.readings import Readings, reading_once
from epagis.tasks.outcome import Outcome
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.shared import Model

_OF_THE_BUILD_DIALOG = Readings()  # it drafts again at each choice, and a service may take minutes to read


@task("Draft a recipe from chosen layers", "Build", listed=False)
def draft_layers(
    sources: Annotated[list[Any], About("Sources", "the name, the location and the layer of each")],
    folder: Annotated[Location, About("Folder", "where the recipe will be kept", "folder")],
    roles: Annotated[dict[str, Any], About("Roles", "what the user says that each layer holds")],
    fields: Annotated[dict[str, Any], About("Fields", "the fields and values that the user has chosen")],
    settings: Annotated[dict[str, Any], About("Settings", "the user's choices for the whole model")],
    tables: Annotated[dict[str, Any], About("Tables", "by layer, the user's units, statuses, roughness and sizes")],
) -> Outcome:
    """Draft a recipe for the build dialog. If none can be drafted yet, the report says why."""
    from epagis.building.drafting import ROLES, draft
    from epagis.building.drafting.choices import Choices, LayerChoices

    if not (roles or fields or settings or tables):  # the dialog has just opened
        _OF_THE_BUILD_DIALOG.clear()
    try:
        choices = Choices(settings, {name: LayerChoices(**chosen) for name, chosen in tables.items()})
        with quietly(), reading_once(_OF_THE_BUILD_DIALOG):
            made = draft([tuple(each) for each in sources], Path(folder), roles=roles, fields=fields, choices=choices)
    except EpagisError as error:
        return Outcome(data={"roles": ROLES, "text": "", "layers": [], "report": [str(error)]})
    recipe, places = tomllib.loads(made.text), {name: (path, layer) for name, path, layer in sources}
    layers = [asdict(each) | {"held": _roles_in(recipe, *places.get(each.name, ("", None)))} for each in made.layers]
    top = {key: value for key, value in recipe.items() if not isinstance(value, list | dict)}
    return Outcome(data=asdict(replace(made, layers=[])) | {"roles": ROLES, "layers": layers, "settings": top})


@task("List the repairs of a build", "Build", listed=False)
def built_repairs(model: Model) -> Outcome:
    """Give the repairs that change the answer, as notes with their places."""
    import geopandas as gpd

    from epagis.building.repairs import CHANGE_THE_ANSWER
    from epagis.formats.sources import open_source
    from epagis.tasks.faults import faults_of

    with open_source(model) as source:
        if (layer := source.find("repairs")) is None:
            return Outcome()
        repairs = source.read(layer)
    repairs = repairs[repairs["code"].isin(CHANGE_THE_ANSWER)]
    noun = repairs["layer"].str.removesuffix("s").str.replace("_", " ").str.capitalize()
    gap = repairs["distance"].map(" ({:.2f} m)".format).where(repairs["distance"] >= 0.005, "")
    message = noun + " '" + repairs["dc_id"].fillna("") + "': " + repairs["message"] + gap if len(repairs) else ""
    return Outcome(
        faults=faults_of(
            gpd.GeoDataFrame(repairs.assign(severity="note", code="built-" + repairs["code"], message=message))
        )
    )


def _roles_in(recipe: Mapping[str, Any], path: str, layer: str | None) -> list[str]:
    """The kinds of node and link that a drafted recipe takes from one layer."""
    from epagis.model.schema import LAYERS

    def names_it(section: Mapping[str, Any]) -> bool:
        return Path(section.get("source", "")).name == Path(path).name and section.get("layer", layer) == layer

    return [role for role in LAYERS if any(map(names_it, recipe.get(role, ())))]
