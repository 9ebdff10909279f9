"""What the QGIS plugin asks for in order to show a scenario on the map, and to keep the edits that are made there."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, TypeAlias

from epagis.errors import EpagisError, warn
from epagis.monitor import begin_stage
from epagis.tasks import session
from epagis.tasks.outcome import Outcome
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.scenario_shared import Name
from epagis.tasks.shared import Model

Folder: TypeAlias = Annotated[Location, About("Folder", "where the model's working copies are kept", "folder")]


@task("Show a scenario", "Plan", listed=False)
def working_copy_open(model: Model, folder: Folder, name: Name) -> Outcome:
    """Give the path of a scenario's working copy, and the layers whose edits a scenario can hold.

    A copy whose edits cannot be stored is given as it is, so that the user can correct them.
    """
    from epagis.scenarios.vocabulary import PARTS
    from epagis.scenarios.working_copies import WorkingCopy

    copy = WorkingCopy.of(model, Path(folder), name)
    begin_stage("Reading")
    try:
        copy.store_edits()
    except EpagisError as error:
        warn(_not_stored(copy.path, error))
    else:
        if copy.renew(name):
            session.restore_points(copy.path).points.clear()  # they would bring back the values of an older base
    return Outcome(data={"path": str(copy.path), "layers": [*PARTS, "customer_lines"]})


@task("Store the edits of scenarios", "Plan", listed=False)
def working_copy_store(
    model: Model,
    folder: Folder,
    name: Annotated[str | None, About("Scenario", "the one to store (default: those whose files have changed)")] = None,
) -> Outcome:
    """Put the saved edits of working copies into the model's scenario tables. Gives the names that they went to."""
    from epagis.scenarios.working_copies import WorkingCopy

    names: dict[str, str] = {}
    for copy in [WorkingCopy.of(model, Path(folder), name)] if name else WorkingCopy.all_in(model, Path(folder)):
        try:
            names |= copy.store_edits(unless_untouched=not name)
        except EpagisError as error:
            if name:
                raise EpagisError(_not_stored(copy.path, error), code=error.code) from error
            warn(_not_stored(copy.path, error))
    return Outcome(data={"stored_as": names})


@task("Delete a working copy", "Plan", listed=False)
def working_copy_discard(model: Model, folder: Folder, name: Name) -> Outcome:
    """Delete the working copy of a scenario that has been renamed or removed."""
    from epagis.scenarios.working_copies import WorkingCopy

    (copy := WorkingCopy.of(model, Path(folder), name)).discard()
    session.restore_points(copy.path).points.clear()
    return Outcome()


def _not_stored(path: Path, error: EpagisError) -> str:
    return f"Your edits are safe in '{path.name}', but the model's scenario does not have them yet. {error}"
