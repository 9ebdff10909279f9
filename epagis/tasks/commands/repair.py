"""Repair the faults that a check finds."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Unpack

from epagis.errors import UsageError, option
from epagis.tasks.changed_model import ChangedModel, Changing, InPlace, change_model
from epagis.tasks.outcome import Outcome
from epagis.tasks.parameters import About
from epagis.tasks.registry import task
from epagis.tasks.shared import Model


@task("Repair a model", "Edit")
def repair(
    model: Model,
    output: ChangedModel = None,
    *,
    kinds: Annotated[
        Sequence[str],
        About(
            "Findings to repair",
            "any of coincident-nodes, near-miss, missed-tee, crossing, lone-source, duplicate-pipe and lone-node "
            "(default: the first three)",
            metavar="CODES",
        ),
    ] = (),
    ids: Annotated[
        Sequence[str],
        About(
            "Features",
            "repair only the findings of these IDs (default: all)",
            metavar="IDS",
            picks=("junctions", "tanks", "reservoirs", "pipes"),
        ),
    ] = (),
    at: Annotated[
        Sequence[str],
        About("Places", "repair only the findings at these coordinates, each as X Y", advanced=True, metavar="PLACES"),
    ] = (),
    tolerance: Annotated[
        str, About("Tolerance", "the snapping tolerance: the widest gap to close", quantity="m")
    ] = "1 m",
    in_place: InPlace = False,
    **changing: Unpack[Changing],
) -> Outcome:
    """Close the gaps and join the missed tees that a check finds.

    It snaps near misses, merges nodes that share a place, and joins tees. If asked, it also joins crossings, connects
    lone tanks and reservoirs, and deletes duplicate pipes and lone junctions. It lists each change.

    Raises
    ------
    DataError
        A kind of finding has no repair, or two features share an ID.

    Examples
    --------
    >>> epagis.tasks.repair("town.inp", "repaired.gpkg").data["repaired"]
    0
    """
    from epagis import repair

    change = partial(repair, kinds=kinds, ids=ids, at=list(map(_place, at)), tolerance=tolerance)
    return change_model(change, model, output, in_place, **changing)


def _place(text: str) -> tuple[float, float]:
    try:
        x, y = map(float, text.split())
    except ValueError:
        raise UsageError(f"In {option('at')}, '{text}' is no place. Give X and Y with a space between.") from None
    return x, y
