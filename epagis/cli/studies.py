"""What the commands `fireflow` and `outages` share."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from epagis.cli.common import add_overwrite_argument, read_model, refuse_existing

if TYPE_CHECKING:
    import pandas as pd

    from epagis.model.network import Network

_KNOWN_COLUMNS = ("dc_id", "pipe", "position", "status", "operable")


def add_study_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--at", metavar="TIME", help="the time in the run, such as 18:00 (default: peak demand)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to solve on (default: all cores here)")
    parser.add_argument("-o", "--output", type=Path, metavar="OUT", help=".gpkg, .gdb, .geojson, .shp, .zip or .csv")
    add_overwrite_argument(parser)


def begin_study(arguments: argparse.Namespace, points: str | None) -> Network:
    """Check the output before any work is done, and read the model."""
    from epagis.formats.writing import check_output

    if arguments.output:
        sources = [arguments.model, *([Path(_split(points)[0])] if points else [])]
        if arguments.output.resolve() in [source.resolve() for source in sources]:
            arguments.usage_error("the output would replace an input. Give it another name")
        check_output(arguments.output, model=False)
        refuse_existing(arguments, arguments.output)
    return read_model(arguments)


def _split(text: str) -> tuple[str, str | None]:
    """`FILE` or `FILE:LAYER`. The colon of a drive letter divides nothing."""
    path, _, layer = text.rpartition(":")
    return (path, layer) if len(path) > 1 and not Path(text).exists() else (text, None)


def read_points(text: str | None, network: Network, encoding: str | None) -> pd.DataFrame | None:
    """A layer of the model by its name, or one from a file."""
    from epagis.formats.sources import read_layer

    if text is None:
        return None
    own = {name.lower(): layer for name, layer in network.other_layers.items()}
    layer = own[text.lower()] if text.lower() in own else read_layer(*_split(text), encoding=encoding)
    known = {name: name.lower() for name in layer if name.lower() in _KNOWN_COLUMNS and name.lower() not in layer}
    return layer.rename(columns=known)


def write_study(arguments: argparse.Namespace, network: Network, layers: dict[str, pd.DataFrame]) -> None:
    """The first layer is the answer. The rest go with it where the format holds several."""
    from epagis.formats.writing import write_layers
    from epagis.model.network import units_of

    if arguments.output:
        if arguments.output.suffix.lower() in (".shp", ".csv"):
            layers = dict(list(layers.items())[:1])
        write_layers(layers, arguments.output, units=units_of(network))
        print(f"Wrote {arguments.output}")
