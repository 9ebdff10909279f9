"""Arguments that several commands share."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from epagis.errors import EpagisError

if TYPE_CHECKING:
    from epagis.model.network import Network


def add_model_arguments(parser: argparse.ArgumentParser, metavar: str = "MODEL") -> None:
    """The model to read, and what its files may leave unsaid."""
    parser.add_argument("model", metavar=metavar, type=Path, help="an INP file, .gpkg, .gdb, .zip or folder of layers")
    group = parser.add_argument_group("reading the model")
    group.add_argument("--crs", help="the CRS of a model that carries none, such as EPSG:32633")
    group.add_argument("--units", type=str.upper, help="the flow units of layers that carry none, such as LPS or GPM")
    group.add_argument("--headloss", type=str.upper, choices=["H-W", "D-W", "C-M"], help="likewise, their formula")
    group.add_argument("--encoding", help="the text encoding, such as cp1250, where the file does not say")
    group.add_argument(
        "--layer",
        action="append",
        type=_named_layer,
        default=[],
        metavar="ROLE=NAME",
        help="a layer that has another name, such as pipes=Mains; repeat it for each",
    )
    group.add_argument("--as-of", metavar="DATE", help="take only what is in service on this date, such as 2030-01-01")
    group.add_argument("--zone", type=int, metavar="N", help="take only zone N of the zone bit codes; the first is 1")


def _named_layer(text: str) -> tuple[str, str]:
    role, _, name = (part.strip() for part in text.partition("="))
    if not role or not name:
        raise argparse.ArgumentTypeError(f"'{text}' must be a role and a layer's name, as in pipes=Mains")
    return role, name


def read_model(arguments: argparse.Namespace) -> Network:
    """The model that `add_model_arguments` described."""
    from epagis.formats.reading import read

    return read(
        arguments.model,
        crs=arguments.crs,
        units=arguments.units,
        headloss=arguments.headloss,
        encoding=arguments.encoding,
        layers=dict(arguments.layer),
        as_of=arguments.as_of,
        zone=arguments.zone,
    )


def add_overwrite_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace output files that exist")


def refuse_existing(arguments: argparse.Namespace, *outputs: Path | None) -> None:
    """Stop before any work is done if an output exists and `--overwrite` was not given."""
    for output in outputs:
        taken = output is not None and (any(output.iterdir()) if output.is_dir() else output.exists())
        if taken and not arguments.overwrite:
            raise EpagisError(f"'{output}' exists. Choose another name, or add --overwrite to replace it.")
