"""Writing a built model where one may be already. No edit of the old one is lost without a warning and a copy."""

import copy
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import shapely

from epagis.building.syncing.changes import in_words
from epagis.building.syncing.merge import BUILD_LAYERS, edits_since_build
from epagis.building.syncing.record import TABLE
from epagis.errors import EpagisError, quietly, warn
from epagis.formats.model_input import read
from epagis.formats.sources import open_source
from epagis.locations import AnyLocation, as_location, shown
from epagis.model.network import Network
from epagis.outputs import is_taken, write


class OldModel(NamedTuple):
    """A model that a rebuild is to replace."""

    network: Network
    edits: pd.DataFrame | None  # those made since its build; None if it has no record of that


def model_at(location: AnyLocation) -> OldModel | None:
    """The model that is stored there, if there is one that can be read."""
    if not is_taken(location):
        return None
    try:
        with quietly():
            network = read(location)
    except EpagisError:
        return None
    return OldModel(network, _edits_of(network))


def write_built(
    network: Network, output: AnyLocation, old: OldModel | None = None, folder: Path | None = None, **how: Any
) -> None:
    """Write a built or synced model. A store keeps its other layers, but not those of an earlier build.

    No edit that was saved after `old` was read may be lost. If `old` is in a database, its copy goes in `folder`.
    """
    outdated: Collection[str] = ()
    if is_taken(output) and not _is_inp(output):
        with suppress(EpagisError), open_source(output) as source:  # else writing will replace it or say why not
            outdated = BUILD_LAYERS if source.find(TABLE) else ()
    if old is not None:
        _tell_of_lost_edits(old, network, output, folder or Path())
        network, found = copy.copy(network), old.network.provenance
        if found.as_read and network.provenance.as_read:  # the layers that it was built from stay protected
            found.as_read.sources = network.provenance.as_read.sources
        network.provenance = replace(network.provenance, read_from=found.read_from, as_read=found.as_read)
    write(network, output, outdated=outdated, **how)


def _edits_of(network: Network) -> pd.DataFrame | None:
    with suppress(EpagisError), quietly():
        return edits_since_build(network)
    return None


def _tell_of_lost_edits(old: OldModel, new: Network, output: AnyLocation, folder: Path) -> None:
    lost = f"any edits of '{shown(output)}', which has no record of its build"
    if (edits := old.edits) is not None:
        if len(edits) and (again := _edits_of(new)) is not None:  # a script makes the same edits after each build
            edits = edits[~_keys(edits).isin(_keys(again))]
        if edits.empty:
            return
        lost = f"these edits of '{shown(output)}': {', '.join(in_words(edits))}"
    kept = "" if _is_inp(output) else f" The old model is kept as '{_keep_copy(old.network, output, folder)}'."
    warn(f"The rebuild discards {lost}.{kept} A sync keeps edits.")


def _keys(edits: pd.DataFrame) -> pd.MultiIndex:
    cells = pd.DataFrame(edits[["layer", "dc_id", "column", "model", "message"]]).fillna("")
    return pd.MultiIndex.from_frame(cells.assign(shape=shapely.to_wkb(edits["geometry"].to_numpy())))


def _is_inp(location: AnyLocation) -> bool:
    return as_location(location).suffix.lower() == ".inp"


def _keep_copy(network: Network, location: AnyLocation, folder: Path) -> str:
    place = as_location(location)
    folder = place.parent if isinstance(place, Path) else folder
    names = (folder / f"{place.stem}-before-rebuild{f'-{n}' if n > 1 else ''}.gpkg" for n in count(1))
    name = next(name for name in names if not name.exists())
    with quietly():
        write(network, name)
    return shown(name)
