"""Writing a built model where one may be already."""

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
from epagis.outputs import is_taken, update_tables, write


def write_built(network: Network, output: AnyLocation) -> None:
    """A store keeps the layers that a model does not bring, but those of an earlier build must not linger."""
    stale: list[str] = []
    if is_taken(output) and as_location(output).suffix.lower() != ".inp":
        try:
            with open_source(output) as source:
                ours = BUILD_LAYERS if source.find(TABLE) else ()
                stale = [name for name in ours if name not in network.other_layers and source.find(name)]
        except EpagisError:
            pass  # it holds no model, so writing will replace it or say why not
    write(network, output)
    if stale:
        update_tables(output, {}, remove=stale)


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
    names = (folder / f"{place.stem}-before-rebuild{f'-{n}' * (n > 1)}.gpkg" for n in count(1))
    copy = next(name for name in names if not name.exists())
    with quietly():
        write(network, copy)
    return shown(copy)
