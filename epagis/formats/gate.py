"""The gate for writes: a write onto a model may replace only what was read from it.

There are two steps. `admit` compares the layers that are about to be replaced with those that were read, unless their
stamps show that nobody has saved them. Then the store, under its lock, makes sure that the stamps have not moved since.
If they have, it raises `SavedMeanwhile`, and a function that is `retried` begins again.
"""

import hashlib
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, ParamSpec

import numpy as np
import pandas as pd

from epagis.atomic import SavedMeanwhile, as_write_error, unchanged_since_now
from epagis.errors import DataError, EpagisError, UsageError, some_of
from epagis.formats.stores import kind_of
from epagis.locations import Location, same_store
from epagis.model import scenario_tables
from epagis.model.as_read import AsRead, LayerAsRead
from epagis.model.column_names import result_names
from epagis.model.equality import differing_rows, same_tables
from epagis.model.network import Network
from epagis.model.schema import LAYERS, TIED_LAYERS

if TYPE_CHECKING:
    from epagis.formats.sources import LayerInfo, Source
    from epagis.formats.stores.arrow_tables import Table

_P = ParamSpec("_P")
_ATTEMPTS = 3
_ABOUT, _TYPED_IN_ABOUT = "epagis_model", ["title", "crs"]
# A run makes these anew from the rest, as it does the result columns. Nobody's work is in them.
_DERIVED = ("epagis_record", "node_series", "link_series", "customer_lines")
# These name the model's features or are in its units, so another's version may not fit the model that is written.
_BOUND_TO_THE_MODEL = (*TIED_LAYERS, *scenario_tables.TABLES, "labels", "epagis_build")


class Admitted(NamedTuple):
    tables: Sequence["Table"]
    dropped: Collection["LayerInfo"]
    spared: Collection[str] = ()  # the layers, in lower case, that stay as someone else has left them


def retried(write: Callable[_P, None]) -> Callable[_P, None]:
    """Begin a write again if someone saves while it is prepared. What they saved may be no hindrance, as a style is."""

    @wraps(write)
    def attempts(*args: _P.args, **kwargs: _P.kwargs) -> None:
        for _ in range(_ATTEMPTS - 1):
            with suppress(SavedMeanwhile):
                return write(*args, **kwargs)
        return write(*args, **kwargs)

    return attempts


def read_from(network: Network | None, place: Location) -> AsRead | None:
    """What the network knows of the store at `place`, if it was read from there."""
    if network is None or (as_read := network.provenance.as_read) is None:
        return None
    stores: set[Location | None] = {layer.store for layer in as_read.layers.values()}
    return (
        as_read if any(store and _is_at(store, place) for store in stores or {network.provenance.read_from}) else None
    )


def refuse_part_onto_whole(network: Network, place: Location) -> None:
    """A whole model may be written back to its own store. A part or a variant of it would lose the rest."""
    part, source = network.provenance.part, network.provenance.read_from
    if part and source and same_store(source, place):
        raise UsageError(
            f"This network is only {part} of '{place}', so it cannot replace the model: the rest would be lost. "
            "Nothing was changed. Write it under another name. To make a scenario part of the base, adopt it.",
            code="part-onto-whole",
        )


def refuse_to_replace_sources(network: Network, target: "Source", tables: Sequence["Table"]) -> None:
    """A built model may be stored beside the asset layers that it was built from, but not in their place."""
    sources = network.provenance.as_read.sources if network.provenance.as_read else ()
    if not any(same_store(source, target.path) for source in sources) or target.find(_ABOUT):
        return
    namesakes = [layer.name for table in tables if (layer := target.find(table.name))]
    if namesakes or not target.store.can_update:
        raise DataError(
            f"Writing '{target.path}' would replace {some_of(namesakes) or 'all'} of the layers that the model was "
            "built from. Nothing was changed. Write elsewhere.",
            code="output-is-source",
        )


def digest_of(file: Path) -> bytes | None:
    """The digest of a file's bytes, or None if it cannot be read."""
    with suppress(OSError), file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").digest()
    return None


@contextmanager
def admitting_file(as_read: AsRead | None, file: Path) -> Iterator[Callable[[], None]]:
    """The gate for an INP file. It gives the check to make just before the file is replaced."""
    with as_write_error(file):
        last_check = unchanged_since_now(file)
    if as_read and digest_of(file) not in (None, as_read.digest):
        raise changed_since_read(file, "its text is not the same")
    yield last_check
    if as_read:
        as_read.digest = digest_of(file)


def admit(target: "Source", as_read: AsRead, tables: Sequence["Table"], dropped: Collection["LayerInfo"]) -> "Admitted":
    """What to write and to drop, so that others' work is spared. Refuses if it cannot be.

    A layer that only travels with the model, and that only the other side has changed, stays as they left it.
    """
    from epagis.formats.sources import open_source

    store, kept_tables, kept_dropped = target.store, {table.name: table for table in tables}, list(dropped)
    homes = {home for home in {layer.store for layer in as_read.layers.values()} if _is_at(home, store.location)}
    read = {name.casefold(): layer for name, layer in as_read.layers.items() if layer.store in homes}
    if store.can_update:
        is_safe = not target.layers  # it has been deleted, so nothing can be lost
    else:
        is_safe = store.stamp("") is None or {store.stamp("")} == {layer.stamp for layer in read.values()}
    if is_safe:
        return Admitted(tables, dropped)
    ours = {table.name.casefold(): table for table in tables}
    with nullcontext(target) if store.can_update else open_source(store.location, encoding=as_read.encoding) as source:
        stored = {layer.name.casefold(): layer for layer in source.layers}
        conflicts, spared = [], []
        for key in (key for key in {**read, **stored} if key not in _DERIVED):
            then, layer = read.get(key), stored.get(key)
            table = ours.get(source.original_name(layer).casefold() if layer else key) or ours.get(key)
            if table is None and (layer is None or (store.can_update and layer not in dropped)):
                continue
            if then is None and table is None and layer is not None and layer in dropped:
                kept_dropped.remove(layer)  # it is new, so this network never knew of it
                continue
            if not (change := _change(source, layer, then)):
                continue
            now = source.read_once(layer) if layer else None
            if table and now is not None and same_tables(now, table.frame):
                continue
            if table and then and _only_travels(table, then):
                spared.append(key)
                kept_tables.pop(table.name)
                kept_tables |= {} if now is None else {table.name: replace(table, frame=now)}
            else:
                conflicts.append(f"'{layer.name if layer else key}' {change}")
    if conflicts:
        more = f"; and {len(conflicts) - 5} more layers" if len(conflicts) > 5 else ""
        raise changed_since_read(target.path, "; ".join(conflicts[:5]) + more)
    return Admitted(list(kept_tables.values()), kept_dropped, spared)


def changed_since_read(place: object, how: str) -> EpagisError:
    return EpagisError(
        f"'{place}' was changed after this model was read from it: {how}. Writing would lose that work, so nothing "
        "was changed. Run the task again, or read the model again and repeat your changes. To keep both versions, "
        "write yours under another name.",
        code="changed-since-read",
    )


def without_results(frame: pd.DataFrame) -> pd.DataFrame:
    """The columns that hold somebody's work, under their long names or a shapefile's."""
    short = {name.lower() for layer in LAYERS for name in result_names(layer).values()}
    names = {column: str(column).lower() for column in frame.columns}
    return frame.drop(columns=[column for column, name in names.items() if name.startswith("result_") or name in short])


def _is_at(store: Location, place: Location) -> bool:
    """A folder is not the GeoPackage in it: writing the one does not replace the other."""
    return kind_of(store) == kind_of(place) and same_store(store, place)


def _change(source: "Source", layer: "LayerInfo | None", then: LayerAsRead | None) -> str | None:
    """What has happened to a layer since it was read, in words."""
    if layer is None:
        assert then is not None
        is_in_a_subfolder = isinstance(then.file, Path) and then.file != then.store and then.file.exists()
        return None if is_in_a_subfolder else "was deleted"
    if then and then.stamp is not None and then.stamp == source.store.stamp(layer.name):
        return None
    if then and then.frame is None:
        return "may have been edited"
    now = _under_stored_names(source.read_once(layer), source.stored_names[layer.name])
    old = _under_stored_names(then.frame, then.fields) if then and then.frame is not None else None
    if layer.name.lower() == _ABOUT:  # the rest of it tells of the last write or run
        sides = (now, pd.DataFrame() if old is None else old)
        now, old = (
            each.rename(columns=str.lower).reset_index().reindex([0], columns=_TYPED_IN_ABOUT) for each in sides
        )
        return "has another title or CRS" if differing_rows(old, now).any() else None
    if then is None or old is None:
        return "was added"
    if len(now) != len(old):
        return f"has {len(now):,} rows, and had {len(old):,}"
    if not then.is_written and getattr(now, "crs", None) != getattr(old, "crs", None):
        return "has another CRS"
    if fields := set(now.columns) ^ set(old.columns):
        return f"has gained or lost the fields {some_of(sorted(fields))}"
    if not (
        rows := np.flatnonzero(differing_rows(old.sort_index(), now.sort_index(), exactly=not then.is_written))
    ).size:
        return None
    ids = next((now[field].sort_index().iloc[rows] for field in now.columns if field.lower() == "dc_id"), None)
    return "was edited" if ids is None else f"was edited at {some_of(ids)}"


def _under_stored_names(frame: pd.DataFrame, fields: Mapping[str, str]) -> pd.DataFrame:
    return without_results(frame).rename(columns=fields)


def _only_travels(table: "Table", then: LayerAsRead) -> bool:
    """Is this a layer of the user's that means nothing to the model, and that is still as it was read?"""
    is_free = table.is_users and table.name.lower() not in _BOUND_TO_THE_MODEL
    return is_free and then.frame is not None and same_tables(then.frame, table.frame)
