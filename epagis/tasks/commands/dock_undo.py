"""What the QGIS plugin asks for in order to take back edits that were saved for a run."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from epagis.errors import EpagisError
from epagis.locations import is_address
from epagis.tasks import session
from epagis.tasks.outcome import Outcome
from epagis.tasks.parameters import About
from epagis.tasks.registry import task
from epagis.tasks.shared import Model


@task("Read a model ahead", "Set-up", listed=False)
def read_ahead(
    model: Model, after_run: Annotated[bool, About("After a run", "it has just been run")] = False
) -> Outcome:
    """Keep the model as a restore point. Of a small GeoPackage, the next run then reads only what was edited."""
    from epagis.formats.stores.geopackage import recent_layers

    if not is_address(model):
        recent_layers.remember(Path(model))
    kept = session.last_run(model) if after_run else None
    session.restore_points(model).keep("run" if kept else "opened", kept.read_from if kept else None)
    return Outcome()


@task("List the restore points", "Run", listed=False)
def undo_list(model: Model) -> Outcome:
    """Give the earlier states of the model, the latest first, each with what has been changed since."""
    from epagis.formats.restore_points import MOST_PIPES

    points = session.restore_points(model)
    if points.is_too_large:
        raise EpagisError(f"Earlier states are not kept of a model with over {MOST_PIPES:,} pipes. Edit a scenario.")
    listed = [
        {"number": point.number, "occasion": point.occasion, "time": f"{point.time:%H:%M:%S}", "changes": changes}
        for point, changes in points.earlier()
    ]
    return Outcome(data={"points": listed})


@task("Go back to a restore point", "Run", listed=False)
def undo_to(model: Model, number: Annotated[int, About("Number", "of the restore point")]) -> Outcome:
    """Store the model as it was at a restore point."""
    points = session.restore_points(model)
    if (point := next((each for each in points.points if each.number == number), None)) is None:
        raise EpagisError("That state of the model is no longer in memory. Nothing was changed.")
    points.restore(point)
    return Outcome()
