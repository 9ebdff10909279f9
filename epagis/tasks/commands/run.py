"""Solve a model and write its results."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple, Unpack

from epagis.errors import EpagisError, SimulationError, UsageError, option, warn
from epagis.locations import folder_of, is_address, same_store, shown
from epagis.monitor import begin_stage
from epagis.tasks import session
from epagis.tasks.guards import refuse_existing, suffix_of
from epagis.tasks.outcome import Outcome, Output
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.shared import GIS_SUFFIXES, MapOutput, Model, Overwrite, Reading, map_output, read_model

if TYPE_CHECKING:
    from epagis.model.network import Network
    from epagis.simulation.results import Results

_MEMORY_FOR_RESULTS = 32 * 2**20  # a longer run keeps them in temporary files


class RunOutputs(NamedTuple):
    """What a run is to write, as the parameters of `run` say."""

    output: Location | None = None
    in_place: bool = False
    at: str | None = None
    series: bool = False
    points: bool = False
    map: Location | None = None
    report: Location | None = None
    overwrite: bool = False


@task("Run a model", "Run")
def run(
    model: Model,
    output: Annotated[
        Location | None,
        About(
            "Model with results",
            "the model with its results (.gpkg, .gdb, .geojson, .zip, or a folder of shapefiles), or a table (.csv)",
            "output",
            (*GIS_SUFFIXES, ".csv"),
            metavar="OUT",
        ),
    ] = None,
    *,
    in_place: Annotated[bool, About("Results in place", "add the result columns to the model's own layers")] = False,
    duration: Annotated[
        str | None, About("Duration", "such as 24:00, or 0 for a snapshot (default: the model's)", metavar="TIME")
    ] = None,
    quality: Annotated[
        str | None,
        About(
            "Water quality",
            "age, chemical, none, or trace: and a node's ID (default: the model's)",
            metavar="age|trace:NODE|none",
        ),
    ] = None,
    at: Annotated[
        str | None,
        About(
            "Time to show",
            "the report time that the columns show, such as 8:00, or AVERAGED, MINIMUM, MAXIMUM or RANGE "
            "(default: the model's STATISTIC, or else the time of peak demand)",
            metavar="TIME",
        ),
    ] = None,
    series: Annotated[bool, About("Time series", "add tables of every report time")] = False,
    points: Annotated[
        bool, About("Pumps and valves as points", "write pumps and valves as points", advanced=True)
    ] = False,
    map: MapOutput = None,
    report: Annotated[
        Location | None,
        About("Report", "a text report, as the model's [REPORT] asks", "output", (".rpt", ".txt"), metavar="FILE"),
    ] = None,
    overwrite: Overwrite = False,
    **reading: Unpack[Reading],
) -> Outcome:
    """Solve a model and write its results.

    The results become columns of the layers, in a new file or in the model itself.

    Raises
    ------
    DataError
        The model has faults. The error's `located` lists them with their places.
    SimulationError
        The network cannot be solved.

    Examples
    --------
    >>> outcome = epagis.tasks.run("town.inp", "solved.gpkg", duration="0")
    >>> outcome.outputs[0].path
    'solved.gpkg'
    """
    _check_outputs(output, in_place, series, points, map, report)
    if in_place and reading.get("scenario") not in (None, "base"):
        raise UsageError(f"The model's layers show its base. For a scenario's results, give {option('output')}.")
    network = read_model(model, **reading)
    if in_place:
        from epagis.outputs import check_in_place

        check_in_place(network)
    outputs = RunOutputs(output, in_place, at, series, points, map, report, overwrite)
    return solve_and_keep(model, network, outputs, duration=duration, quality=quality).store()


def solve_and_keep(
    model: Location, network: Network, wanted: RunOutputs, *, duration: str | None = None, quality: str | None = None
) -> session.KeptRun:
    """Solve, and leave the writing for later. The plugin shows the results in between."""
    from epagis.model.clock import as_timedelta
    from epagis.simulation.results import as_solved
    from epagis.tasks.faults import locating_faults, warnings_as_faults

    at, report = wanted.at, wanted.report
    if duration is not None:  # the model that is written is the one that was solved
        network.times = replace(network.times, duration=as_timedelta(duration, "duration"))
    folder = _output_folder(model if wanted.in_place else wanted.output, report, wanted.map)
    if folder:
        others = wanted.output, wanted.map
        report = _place_named_files(network, folder, others, wanted.overwrite, has_report=bool(report)) or report
    try:
        with locating_faults(network):
            results = _solve(network, folder, at, quality=quality or True)
    except SimulationError as error:
        if error.results is not None:
            error.located = warnings_as_faults(network, error.results.warnings)
            if report:  # the status log is what explains a failure
                _write_report(network, error.results, report)
                error.add_note(f"Wrote {shown(report)}")
        raise
    network = as_solved(network, results)
    attached = cache(partial(results.attach, network, at=at))
    store = partial(_store, model, network, results, attached, wanted._replace(report=report))
    solved = session.KeptRun(model, network, results, attached, store, copy(network.provenance.as_read))
    session.keep_run(solved)
    return solved


def _store(
    model: Location, network: Network, results: Results, attached: Callable[[], Network], wanted: RunOutputs
) -> Outcome:
    from epagis.tasks.faults import crs_of, warnings_as_faults
    from epagis.tasks.run_summary import describe_run

    output, at, map, report = wanted.output, wanted.at, wanted.map, wanted.report
    begin_stage("Writing")
    outputs = []
    if output and suffix_of(output) == ".csv":
        from epagis.formats.series import write_results_csv

        write_results_csv(results, network, Path(output), at=at, series=wanted.series)
        outputs.append(Output(shown(output), "table"))
    elif output or wanted.in_place:
        outputs.append(_write_model(model, attached(), results if wanted.series else None, wanted))
    if report:
        outputs.append(_write_report(network, results, report))
    if map:
        from epagis.maps.output import write_map

        write_map(network, results, Path(map), at=at)
        outputs.append(map_output(map))
    faults = warnings_as_faults(network, results.warnings[~results.warnings["message"].isin(network.notes)])
    return Outcome(describe_run(network, results), outputs, faults, crs_of(network))


def _check_outputs(
    output: Location | None, in_place: bool, series: bool, points: bool, map: Location | None, report: Location | None
) -> None:
    suffix = suffix_of(output)
    if output and in_place:
        raise UsageError(f"Give either {option('output')} or {option('in_place')}, not both.")
    if suffix == ".inp":
        raise UsageError("An INP file holds no results. Write a .gpkg, or convert the model instead.")
    if series and not (output or in_place):
        raise UsageError(f"{option('series')} needs {option('output')} or {option('in_place')}.")
    if points and suffix in (None, ".csv"):
        raise UsageError(f"{option('points')} needs {option('output')} in a GIS format.")
    for path in (Path(location) for location in (output, map, report) if location and not is_address(location)):
        if not path.resolve().parent.is_dir():
            raise EpagisError(f"Cannot write '{path}': the folder '{path.parent}' does not exist. Create it.")
    if output and suffix != ".csv":
        from epagis.outputs import check_output

        check_output(output)
    if map:
        from epagis.maps.output import check_map_path

        check_map_path(Path(map))


def _output_folder(*outputs: Location | None) -> Path | None:
    return next(filter(None, (folder_of(output) for output in outputs if output)), None)


def _place_named_files(
    network: Network, folder: Path, outputs: tuple[Location | None, ...], overwrite: bool, *, has_report: bool
) -> Path | None:
    """Files that the model names go in the output's folder, whatever path it gives them. Gives the report's path."""
    from epagis.simulation.hydraulics_file import bare_name

    if network.options.hydraulics == "SAVE":
        refuse_existing(folder / bare_name(network.options.hydraulics_file, ".hyd"), overwrite=overwrite)
    if has_report or not network.report.file:
        return None
    path = folder / bare_name(network.report.file, ".rpt")
    # A model may not choose to replace just any file, even when outputs may be overwritten.
    if path.exists() and not (overwrite and path.suffix.lower() == ".rpt"):
        message = f"The report that the model asks for was not written, as '{path}' exists. Use {option('report')}."
        warn(message)
        return None
    return None if any(output and same_store(path, output) for output in outputs) else path


def _solve(network: Network, folder: Path | None, at: str | None, *, quality: bool | str) -> Results:
    from epagis.simulation.chunks import report_times
    from epagis.simulation.prepared import prepare
    from epagis.simulation.progress import compile_notice
    from epagis.simulation.result_columns import moment_among
    from epagis.simulation.results import time_index
    from epagis.simulation.run import solve

    begin_stage("Solving")
    with compile_notice(True):
        prepared = prepare(network, quality=quality)
        if at is not None:  # a wrong time should not cost a whole run
            moment_among(time_index(report_times(prepared.model)), at)
        return solve(prepared, progress=True, output_folder=folder, memory=_MEMORY_FOR_RESULTS)


def _write_model(model: Location, attached: Network, series: Results | None, wanted: RunOutputs) -> Output:
    from epagis.outputs import write, write_in_place

    if output := wanted.output:
        write(attached, output, points=wanted.points, series=series)
    else:
        write_in_place(attached, series=series)
    time = str(attached.result_time)
    when = f"at {time}" if ":" in time else time.lower()
    return Output(shown(output or model), "model", note=f", with the results {when}")


def _write_report(network: Network, results: Results, path: Location) -> Output:
    from epagis.formats.report import write_report

    write_report(network, results, path)
    return Output(shown(path), "file")
