"""A web map or a picture of a model and its results."""

from pathlib import Path
from typing import Annotated, Unpack

from epagis.errors import DataError, SimulationError, option, warn
from epagis.monitor import begin_stage
from epagis.tasks.outcome import Outcome
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.shared import MAP_SUFFIXES, Model, Overwrite, Reading, map_output, read_model


@task("Make a web map or a picture", "Run")
def map(
    model: Model,
    output: Annotated[
        Location, About("Map", "a .html, .png, .svg or .pdf file", "output", MAP_SUFFIXES, metavar="FILE")
    ],
    *,
    at: Annotated[
        str | None,
        About("Time to show", "the report time to show, such as 8:00 (default: peak demand)", metavar="TIME"),
    ] = None,
    nodes: Annotated[
        str,
        About(
            "Colour junctions by",
            "the result or column that colours the junctions, or none; auto is pressure",
            metavar="VARIABLE",
        ),
    ] = "auto",
    links: Annotated[
        str,
        About(
            "Colour pipes by",
            "the result or column that colours the pipes, or none; auto is velocity",
            metavar="VARIABLE",
        ),
    ] = "auto",
    no_run: Annotated[bool, About("Do not run", "draw the model as it is, without solving it")] = False,
    tiles: Annotated[
        str | None,
        About("Base map", "XYZ tiles to show under a web map, with {z}, {x} and {y}", advanced=True, metavar="URL"),
    ] = None,
    overwrite: Overwrite = False,
    **reading: Unpack[Reading],
) -> Outcome:
    """Draw a model and its results as a web map or a picture.

    Raises
    ------
    DataError
        The model cannot be read or solved.

    Examples
    --------
    >>> epagis.tasks.map("town.inp", "pressures.html").outputs[0].kind
    'page'
    """
    from epagis.maps.output import check_map_path, write_map
    from epagis.model.result_inputs import RUN_AGAIN, stale_results
    from epagis.simulation.run import simulate

    check_map_path(Path(output))
    network = read_model(model, **reading)
    try:
        results = None if no_run else simulate(network, progress=True)
    except (DataError, SimulationError) as error:
        raise DataError(f"{error}\nTo draw the model without solving it, add {option('no_run')}.") from error
    if results is not None and (stale := stale_results(network)):  # with no run, the drawing says so itself
        warn(f"{stale.removesuffix(RUN_AGAIN)} The map shows a new run.")
    begin_stage("Drawing")
    write_map(network, results, Path(output), at=at, nodes=_variable(nodes), links=_variable(links), tiles=tiles)
    return Outcome(outputs=[map_output(output)])


def _variable(name: str) -> str | None:
    return None if name.lower() == "none" else name
