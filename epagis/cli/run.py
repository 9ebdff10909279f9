"""`epagis run`: solve a model and write its results."""

from __future__ import annotations

import argparse
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from epagis.cli.common import add_model_arguments, add_overwrite_argument, read_model, refuse_existing
from epagis.errors import EpagisError, EpagisWarning, SimulationError

if TYPE_CHECKING:
    from epagis.model.network import Network
    from epagis.simulation.results import Results

_MEMORY_FOR_RESULTS = 32 * 2**20  # a longer run keeps them in temporary files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    group = parser.add_argument_group("the run")
    group.add_argument("--duration", metavar="TIME", help="in place of the model's, such as 24:00, or 0 for a snapshot")
    group.add_argument("--quality", type=_quality, metavar="age|trace:NODE|none", help="in place of the model's")
    group = parser.add_argument_group("what to write")
    target = group.add_mutually_exclusive_group()
    target.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="OUT",
        help="the model with its results (.gpkg, .gdb, .geojson, .zip, or a folder of shapefiles), or a table (.csv)",
    )
    target.add_argument("--in-place", action="store_true", help="add the result columns to the model's own layers")
    group.add_argument(
        "--at",
        metavar="TIME",
        help="the report time that the columns show, such as 8:00, or AVERAGED, MINIMUM, MAXIMUM or RANGE "
        "(default: the model's STATISTIC, or else the time of peak demand)",
    )
    group.add_argument("--series", action="store_true", help="add tables of every report time")
    group.add_argument("--points", action="store_true", help="write pumps and valves as points")
    group.add_argument("--map", type=Path, metavar="FILE", help="a web map (.html) or a picture (.png, .svg, .pdf)")
    group.add_argument("--report", type=Path, metavar="FILE", help="a text report, as the model's [REPORT] asks")
    add_overwrite_argument(parser)


def _quality(text: str) -> tuple[str, str | None]:
    kind, _, node = text.partition(":")
    if (kind.upper(), bool(node)) not in (("AGE", False), ("NONE", False), ("TRACE", True)):
        raise argparse.ArgumentTypeError(f"'{text}' must be age, none, or trace: and a node's ID")
    return kind.upper(), node or None


def run(arguments: argparse.Namespace) -> int:
    from epagis.cli.summary import describe_run

    _check_outputs(arguments)
    network = read_model(arguments)
    if arguments.in_place:
        from epagis.formats.in_place import check_in_place

        check_in_place(network)
    _override(network, arguments)
    folder = _output_folder(arguments)
    if folder:
        _place_named_files(network, folder, arguments)
    try:
        results = _solve(network, folder, arguments)
    except SimulationError as error:
        if arguments.report and error.results is not None:  # the status log is what explains a failure
            _write_report(network, error.results, arguments.report)
        raise
    print(describe_run(network, results), flush=True)
    _write(network, results, arguments)
    return 0


def _check_outputs(arguments: argparse.Namespace) -> None:
    output = arguments.output
    suffix = output.suffix.lower() if output else None
    if suffix == ".inp":
        arguments.usage_error("an INP file holds no results. Write a .gpkg, or use `epagis convert`")
    if arguments.series and not (output or arguments.in_place):
        arguments.usage_error("--series needs -o or --in-place")
    if arguments.points and suffix in (None, ".csv"):
        arguments.usage_error("--points needs -o and a GIS format")
    paths = [path.resolve() for path in (arguments.model, output, arguments.map, arguments.report) if path]
    if len(set(paths)) < len(paths):
        arguments.usage_error(
            "the model and each output need their own names. For results in the model, use --in-place"
        )
    refuse_existing(arguments, output, arguments.map, arguments.report)
    for path in filter(None, (output, arguments.map, arguments.report)):
        if not path.resolve().parent.is_dir():
            raise EpagisError(f"Cannot write '{path}': the folder '{path.parent}' does not exist. Create it.")
    if suffix not in (None, ".csv"):
        from epagis.formats.writing import check_output

        check_output(output)
    if arguments.map:
        from epagis.maps.output import check_map_path

        check_map_path(arguments.map)


def _override(network: Network, arguments: argparse.Namespace) -> None:
    """The model that is written is the one that was solved, so that its units fit its results."""
    from epagis.model.clock import as_timedelta

    if arguments.duration is not None:
        network.times = replace(network.times, duration=as_timedelta(arguments.duration, "duration"))
    kind, node = arguments.quality or ("NONE", None)
    if kind == "NONE":
        return
    if kind != network.options.quality and (network.nodes()["initial_quality"] > 0).any():
        unit = "ages in hours" if kind == "AGE" else "percentages in the tanks"
        warnings.warn(f"As in EPANET, the model's initial qualities now count as {unit}.", EpagisWarning, stacklevel=1)
    network.options = replace(network.options, quality=kind, trace_node=node)


def _output_folder(arguments: argparse.Namespace) -> Path | None:
    first = arguments.model if arguments.in_place else arguments.output or arguments.report or arguments.map
    return first and first.resolve().parent


def _place_named_files(network: Network, folder: Path, arguments: argparse.Namespace) -> None:
    """Files that the model names go in the output's folder, whatever path it gives them."""
    from epagis.simulation.hydraulics_file import bare_name

    if network.options.hydraulics == "SAVE":
        refuse_existing(arguments, folder / bare_name(network.options.hydraulics_file, ".hyd"))
    if network.report.file and not arguments.report:
        path = folder / bare_name(network.report.file, ".rpt")
        # A model may not choose to replace just any file, even with --overwrite.
        if path.exists() and not (arguments.overwrite and path.suffix.lower() == ".rpt"):
            message = f"The report that the model asks for was not written, as '{path}' exists. Use --report."
            warnings.warn(message, EpagisWarning, stacklevel=1)
        elif path not in (other.resolve() for other in (arguments.output, arguments.map) if other):
            arguments.report = path


def _solve(network: Network, folder: Path | None, arguments: argparse.Namespace) -> Results:
    from epagis.simulation.attaching import moment_among
    from epagis.simulation.chunks import report_times
    from epagis.simulation.preparing import prepare
    from epagis.simulation.progress import compile_notice
    from epagis.simulation.results import time_index
    from epagis.simulation.run import solve

    with compile_notice(True):
        prepared = prepare(network, quality=arguments.quality != ("NONE", None))
        if arguments.at is not None:  # a wrong time should not cost a whole run
            moment_among(time_index(report_times(prepared.model)), arguments.at)
        return solve(prepared, progress=True, output_folder=folder, memory=_MEMORY_FOR_RESULTS)


def _write(network: Network, results: Results, arguments: argparse.Namespace) -> None:
    output, series = arguments.output, results if arguments.series else None
    if output and output.suffix.lower() == ".csv":
        from epagis.formats.series import write_results_csv

        write_results_csv(results, network, output, at=arguments.at, series=arguments.series)
        print(f"Wrote {output}")
    elif output or arguments.in_place:
        from epagis.formats.in_place import write_in_place
        from epagis.formats.writing import write

        attached = results.attach(network, at=arguments.at)
        if output:
            write(attached, output, points=arguments.points, series=series)
        else:
            write_in_place(attached, series=series)
        shown = str(attached.result_time)
        print(f"Wrote {output or arguments.model}, with the results {'at ' if ':' in shown else ''}{shown.lower()}")
    if arguments.report:
        _write_report(network, results, arguments.report)
    if arguments.map:
        from epagis.maps.output import write_map

        write_map(network, results, arguments.map, at=arguments.at)
        print(f"Wrote {arguments.map}")


def _write_report(network: Network, results: Results, path: Path) -> None:
    from epagis.formats.report import write_report

    write_report(network, results, path)
    print(f"Wrote {path}")
