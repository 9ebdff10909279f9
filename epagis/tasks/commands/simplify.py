"""Make a model smaller, and put its results back on the assets."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Any, Unpack

from epagis.model.units import Quantity
from epagis.tasks.outcome import Outcome
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.scenario_shared import read_either
from epagis.tasks.shared import (
    MODEL_SUFFIXES,
    LayersOutput,
    MapOutput,
    Model,
    Overwrite,
    Reading,
    StudyTime,
    check_study_outputs,
    read_model,
)


@task("Simplify a model", "Build")
def simplify(
    model: Model,
    output: Annotated[
        Location, About("Simplified model", "the smaller model", "output", MODEL_SUFFIXES, metavar="OUT")
    ],
    *,
    diameter: Annotated[
        float | str | None,
        About(
            "Largest diameter",
            "trim and merge only the pipes up to this diameter (default: all)",
            metavar="D",
            quantity=Quantity.DIAMETER,
        ),
    ] = None,
    maximum_change: Annotated[
        float | str | None,
        About(
            "Largest change in pressure",
            "the limit on the change in any pressure; less is merged until it is met",
            metavar="P",
            quantity=Quantity.PRESSURE,
        ),
    ] = None,
    keep_column: Annotated[
        str | None,
        About(
            "Column of features to keep",
            "a column in which 1 or yes marks the junctions and pipes to keep",
            metavar="COLUMN",
        ),
    ] = None,
    keep_junctions: Annotated[
        Sequence[str] | None, About("Junctions to keep", "their IDs", metavar="ID,ID", picks=("junctions",))
    ] = None,
    keep_pipes: Annotated[
        Sequence[str] | None, About("Pipes to keep", "their IDs", metavar="ID,ID", picks=("pipes",))
    ] = None,
    duration: Annotated[
        str | None,
        About(
            "Duration",
            "the period over which pressures are compared (default: the model's)",
            advanced=True,
            metavar="TIME",
        ),
    ] = None,
    record: Annotated[
        Location | None,
        About(
            "Where each feature went",
            "a table of the merged and removed features; a model in a GIS format holds it too",
            "output",
            (".csv",),
            advanced=True,
            metavar="FILE",
        ),
    ] = None,
    map: MapOutput = None,
    overwrite: Overwrite = False,
    **reading: Unpack[Reading],
) -> Outcome:
    """Trim branches and merge pipes, with nearly the same pressures.

    All demand is kept with its patterns, and merged mains keep their drawn shape. Pumps, valves, tanks, and whatever a
    control, a logger or a scenario names all stay. The table `simplified` says where each feature went.

    Raises
    ------
    DataError
        The model has faults, or the limit on the change in pressure cannot be met.
    SimulationError
        The model cannot be solved.

    Examples
    --------
    >>> outcome = epagis.tasks.simplify("town.inp", "small.gpkg", diameter=150)
    >>> outcome.data["junctions"] < outcome.data["junctions_before"]
    True
    """
    from epagis import answers
    from epagis.outputs import check_output
    from epagis.tasks.answered import outcome_of
    from epagis.tasks.faults import locating_faults

    check_output(output)
    check_study_outputs(record, map)
    network = read_model(model, **reading)
    with locating_faults(network):
        answer = answers.simplify(
            network,
            diameter,
            keep_junctions=keep_junctions,
            keep_pipes=keep_pipes,
            keep_column=keep_column,
            maximum_change=maximum_change,
            duration=duration,
            progress=True,
        )
    return outcome_of(answer, output, map, table=record)


@task("Put results back on the assets", "Build", command="results-on-assets")
def results_on_assets(
    model: Annotated[Location, About("Full model", "the model that was simplified", "model", MODEL_SUFFIXES)],
    simplified: Annotated[Location, About("Simplified model", "the smaller model, to solve", "model", MODEL_SUFFIXES)],
    output: LayersOutput = None,
    *,
    at: StudyTime = None,
    record: Annotated[
        Location | None,
        About(
            "Where each feature went",
            "the table that simplifying wrote, if the simplified model is an INP file",
            "file",
            (".csv",),
            advanced=True,
            metavar="FILE",
        ),
    ] = None,
    map: MapOutput = None,
    overwrite: Overwrite = False,
    **reading: Unpack[Reading],
) -> Outcome:
    """Solve a simplified model, and give its flows and pressures on the features of the full one.

    Every pipe gets its flow, in the direction that it has in the full model. Every junction and customer gets its
    pressure.

    Raises
    ------
    DataError
        The two models do not belong together.
    SimulationError
        The simplified model cannot be solved.

    Examples
    --------
    >>> _ = epagis.tasks.simplify("town.inp", "skeleton.gpkg", diameter=150, duration="0")
    >>> epagis.tasks.results_on_assets("town.inp", "skeleton.gpkg", "on_assets.gpkg", at="8:00").data["time"]
    '8:00'
    """
    from pathlib import Path

    from epagis import results_on_assets
    from epagis.formats.spreadsheets import read_table
    from epagis.tasks.answered import outcome_of

    check_study_outputs(output, map)
    whole: Any = {**reading, "scenario": None}
    full, small = (read_either(each, **whole) for each in (model, simplified))
    table = read_table(Path(record), encoding=reading.get("encoding")) if record else None
    answer = results_on_assets(full, small, scenario=reading.get("scenario"), at=at, record=table, progress=True)
    return outcome_of(answer, output, map)
