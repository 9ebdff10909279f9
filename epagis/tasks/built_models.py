"""Writing a built model where one may be already."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

from epagis.building.syncing.changes import in_words
from epagis.building.syncing.merge import BUILD_LAYERS, edits_since_build
from epagis.building.syncing.record import TABLE
from epagis.errors import EpagisError, quietly
from epagis.formats.model_input import read
from epagis.formats.sources import open_source
from epagis.locations import AnyLocation, as_location, shown
from epagis.model.network import Network
from epagis.outputs import is_taken, write, write_model


def write_built(network: Network, output: AnyLocation, replaced: Network | None = None) -> None:
    """A store keeps the layers that a model does not bring, but those of an earlier build must not linger.

    `replaced` is the model that was found there, and whose edits the user has been told of. No later edit may be lost.
    """
    outdated: Collection[str] = ()
    if is_taken(output) and as_location(output).suffix.lower() != ".inp":
        with suppress(EpagisError), open_source(output) as source:  # else writing will replace it or say why not
            outdated = BUILD_LAYERS if source.find(TABLE) else ()
    if replaced is not None:
        found = replaced.provenance
        network.provenance = replace(network.provenance, read_from=found.read_from, as_read=found.as_read)
    write_model(network, output, outdated=outdated)


def edits_at(location: AnyLocation) -> tuple[Network | None, str | None]:
    """The model that is stored there, and in words the edits made since its build: empty for none, None if unknown."""
    try:
        with quietly():
            network = read(location)
    except EpagisError:
        return None, None
    try:
        edits = edits_since_build(network)
    except EpagisError:
        edits = None
    return network, None if edits is None else ", ".join(in_words(edits))


def keep_copy(network: Network, location: AnyLocation, folder: Path) -> str:
    """Write the model that is about to be replaced beside it or, for a database, in `folder`. Gives where."""
    place = as_location(location)
    folder = place.parent if isinstance(place, Path) else folder
    names = (folder / f"{place.stem}-before-rebuild{f'-{n}' if n > 1 else ''}.gpkg" for n in count(1))
    copy = next(name for name in names if not name.exists())
    with quietly():
        write(network, copy)
    return shown(copy)
