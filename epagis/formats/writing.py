"""Write a model in the format that a path names."""

import os
from pathlib import Path

from epagis.errors import EpagisError
from epagis.model.network import Network


def write(network: Network, path: str | os.PathLike[str]) -> None:
    """Write a model."""
    from epagis.formats.inp import write_inp

    if Path(path).suffix.lower() != ".inp":
        raise EpagisError(f"Cannot write '{path}': it is not an INP file.")
    write_inp(network, path)
