"""`epagis map`: a web map or a picture of a model and its results."""

import argparse
from pathlib import Path

from epagis.cli.common import add_model_arguments, add_overwrite_argument, read_model, refuse_existing
from epagis.errors import DataError, SimulationError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE", help=".html, .png, .svg or .pdf")
    parser.add_argument("--at", metavar="TIME", help="the report time to show, such as 8:00 (default: peak demand)")
    for flag, what in (("--nodes", "junctions (default: pressure)"), ("--links", "pipes (default: velocity)")):
        parser.add_argument(
            flag,
            metavar="VARIABLE",
            default="auto",
            type=lambda name: None if name.lower() == "none" else name,
            help=f"the result or column that colours the {what}, or none",
        )
    parser.add_argument("--no-run", action="store_true", help="draw the model as it is, without solving it")
    parser.add_argument("--tiles", metavar="URL", help="XYZ tiles to show under a web map, with {z}, {x} and {y}")
    add_overwrite_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    from epagis.maps.output import check_map_path, write_map
    from epagis.simulation.run import simulate

    check_map_path(arguments.output)
    refuse_existing(arguments, arguments.output)
    network = read_model(arguments)
    try:
        results = None if arguments.no_run else simulate(network, progress=True)
    except (DataError, SimulationError) as error:
        raise DataError(f"{error}\nTo draw the model without solving it, add --no-run.") from error
    options = {name: getattr(arguments, name) for name in ("at", "nodes", "links", "tiles")}
    write_map(network, results, arguments.output, **options)
    print(f"Wrote {arguments.output}")
    return 0
