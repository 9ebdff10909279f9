"""`epagis convert SOURCE TARGET`."""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epagis.cli.common import add_model_arguments, add_overwrite_argument, read_model, refuse_existing
from epagis.errors import DataError, EpagisWarning
from epagis.model.units import FLOW_UNITS, PRESSURE_UNITS

if TYPE_CHECKING:
    from epagis.model.network import Network


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser, "SOURCE")
    parser.add_argument("target", metavar="TARGET", type=Path, help="an INP file, .gpkg, .zip or folder of shapefiles")
    group = parser.add_argument_group("converting it", conflict_handler="resolve")  # --units means more here
    flow_units: dict[str, Any] = {"type": str.upper, "choices": list(FLOW_UNITS), "metavar": "UNITS"}
    group.add_argument("--units", **flow_units, help="convert to these flow units, and to their system: %(choices)s")
    group.add_argument("--from-units", **flow_units, help="the flow units of layers that carry none")
    group.add_argument(
        "--pressure-units",
        type=str.upper,
        choices=list(PRESSURE_UNITS),
        metavar="UNITS",
        help="convert pressures to these: %(choices)s",
    )
    group.add_argument("--to-crs", metavar="CRS", help="reproject to this CRS, such as EPSG:4326")
    group.add_argument("--points", action="store_true", help="write pumps and valves as points, in GIS formats")
    add_overwrite_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    from epagis.formats.writing import check_output, write
    from epagis.model.conversion import convert_units, reprojected
    from epagis.model.summary import features_of

    if arguments.points and arguments.target.suffix.lower() == ".inp":
        arguments.usage_error("--points is for GIS formats; in an INP file pumps and valves are links")
    check_output(arguments.target, model=True)
    refuse_existing(arguments, arguments.target)
    network = _read_source(arguments)
    if arguments.units or arguments.pressure_units:
        units = arguments.units or network.options.units
        network = convert_units(network, units, pressure_units=arguments.pressure_units)
    if arguments.to_crs:
        network = reprojected(network, arguments.to_crs)
    write(network, arguments.target, points=arguments.points)
    crs = network.crs.name if network.crs else "no CRS"
    print(f"Wrote {arguments.target}: {features_of(network)}; {network.options.units}; {crs}")
    return 0


def _read_source(arguments: argparse.Namespace) -> Network:
    """Layers that carry no units are in `--from-units` or, failing that, already in `--units`, as for any command."""

    def read_as(units: str | None) -> Network:
        return read_model(argparse.Namespace(**vars(arguments) | {"units": units}))

    try:
        return read_as(arguments.from_units)
    except DataError as error:
        if arguments.from_units or not arguments.units or "--units" not in str(error):
            raise
    network = read_as(arguments.units)
    warnings.warn(
        f"'{arguments.model}' does not say which units it is in, so it was taken to be in {arguments.units} already. "
        "If it is not, give its units with --from-units.",
        EpagisWarning,
        stacklevel=2,
    )
    return network
