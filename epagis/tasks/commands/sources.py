"""The share of the water that comes from each source."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Unpack

from epagis.model.schema import NODE_LAYERS
from epagis.tasks.outcome import Outcome
from epagis.tasks.parameters import About
from epagis.tasks.registry import task
from epagis.tasks.shared import LayersOutput, MapOutput, Model, Overwrite, Reading, check_study_outputs, read_model


@task("Each source's share", "Operate", command="sources")
def source_shares(
    model: Model,
    output: LayersOutput = None,
    *,
    sources: Annotated[
        Sequence[str],
        About(
            "Sources", "the IDs of nodes (default: the reservoirs and the inflows)", metavar="IDS", picks=NODE_LAYERS
        ),
    ] = (),
    at: Annotated[
        str | None, About("Time", "a time of the run (default: the mean of its last day)", metavar="TIME")
    ] = None,
    duration: Annotated[
        str | None,
        About("Duration", "such as 240:00 (default: the model's, or three days for a snapshot)", metavar="TIME"),
    ] = None,
    map: MapOutput = None,
    overwrite: Overwrite = False,
    **reading: Unpack[Reading],
) -> Outcome:
    """Find how much of the water at each junction and in each pipe comes from each source.

    One run follows all the sources. The map shows the main one, and the fields hold each one's share.

    Raises
    ------
    DataError
        The model has faults, or a source is unknown.
    SimulationError
        The model cannot be solved.

    Examples
    --------
    >>> epagis.tasks.source_shares("town.inp", "shares.gpkg", duration="72:00").data["stored"] < 50
    True
    """
    from epagis import source_shares
    from epagis.tasks.answered import outcome_of
    from epagis.tasks.faults import locating_faults

    check_study_outputs(output, map)
    network = read_model(model, **reading)
    with locating_faults(network):
        answer = source_shares(network, sources, at=at, duration=duration, progress=True)
    return outcome_of(answer, output, map)
