"""Read a model from whatever a path holds."""

import os
from collections.abc import Mapping
from datetime import date
from pathlib import Path

from epagis.model.network import Network


def read(
    path: str | os.PathLike[str],
    *,
    crs: object = None,
    units: str | None = None,
    headloss: str | None = None,
    encoding: str | None = None,
    layers: Mapping[str, str] | None = None,
    as_of: str | date | None = None,
    zone: int | str | None = None,
) -> Network:
    """Read a model."""
    from epagis.formats.inp import read_inp

    if Path(path).suffix.lower() != ".inp":
        from epagis.formats.layers.reader import read_layers

        return read_layers(Path(path), encoding=encoding, layers=layers or {})
    return read_inp(path, crs=crs, encoding=encoding)
