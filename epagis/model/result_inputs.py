"""Which inputs gave the result columns, so that results that are out of date can be told from fresh ones.

Each part of the model has a digest. It leaves out the order of rows, geometry, the user's own columns and whatever is
at its default, so it survives every format and a later version that has more columns.
"""

import copy
import zlib
from collections.abc import Hashable, Iterator
from dataclasses import fields, is_dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from epagis.errors import warn
from epagis.model.as_read import snapshot
from epagis.model.cells import TEXT, column_arrays
from epagis.model.columns import Columns
from epagis.model.network import Network, settled
from epagis.model.provenance import Provenance
from epagis.model.result_schema import PREFIX
from epagis.model.schema import COLUMNS, LAYERS
from epagis.model.stable_hashes import mixed, text_hashes

SETTINGS = "options"
RUN_AGAIN = " Run the model again."
_TABLES = (*LAYERS, "demands", "patterns", "curves")
_OPERATION = ("controls", "rules", "options", "times", "reactions", "energy")
_FEW_ROWS = 50_000
_WITHOUT_EFFECT = ("description", "tag", "demand_category", "comment", "map_file", "start_date", "time_zone")


def input_digests(network: Network) -> str:
    """Such as `pipes:1f0c22ab options:9d3e0a41`."""
    columns = Columns(network)
    digests = {table: _table_digest(columns, table) for table in _TABLES if columns.size(table)}
    digests |= {name: _digest(getattr(network, name)) for name in ("controls", "rules") if getattr(network, name)}
    return " ".join([*(f"{name}:{digest:08x}" for name, digest in digests.items()), settings_digest(network)])


def settings_digest(network: Network) -> str:
    return f"{SETTINGS}:{_digest([network.options, network.times, network.reactions, network.energy]):08x}"


class SolvedInputs:
    """The inputs of a run, out of reach of later edits. They are digested only if a network differs from them."""

    def __init__(self, network: Network, columns: Columns) -> None:
        """`columns` are those that the run has read, whose frames are mostly the network's own."""
        self._network = twin = copy.copy(network)
        self._tables = {name: _kept(getattr(network, name), name, columns) for name in _TABLES}
        vars(twin).update(dict.fromkeys(_TABLES), **{name: copy.copy(getattr(network, name)) for name in _OPERATION})
        vars(twin).update(other_layers={}, labels=None, provenance=Provenance())

    def digests(self, attached: Network, of_attached: str) -> str:
        """`attached` states the quality analysis that was run, which may not be the model's own."""
        solved, analysis = copy.copy(self._network), attached.options
        vars(solved).update({name: _as_frame(kept) for name, kept in self._tables.items()})
        solved.options = replace(solved.options, quality=analysis.quality, trace_node=analysis.trace_node)
        is_same = all(getattr(solved, name) == getattr(attached, name) for name in _OPERATION)
        is_same = is_same and all(_has_same_inputs(solved, attached, table) for table in _TABLES)
        return of_attached if is_same else input_digests(solved)


def _kept(frame: pd.DataFrame, table: str, columns: Columns) -> pd.DataFrame | dict[Hashable, Any]:
    """A small table is quicker to copy by its arrays, and a large one to share until it is changed."""
    if len(frame) > _FEW_ROWS:
        return snapshot(frame)
    arrays = columns.cells(table) if columns.frame(table) is frame else column_arrays(frame)
    return {
        name: cells.__arrow_array__() if isinstance(cells, pd.arrays.ArrowStringArray) else cells.copy()
        for name, cells in (arrays.items() if len(frame) else ())
        if name in COLUMNS[table]
    }


def _as_frame(kept: pd.DataFrame | dict[Hashable, Any]) -> pd.DataFrame:
    if isinstance(kept, pd.DataFrame):
        return kept
    return pd.DataFrame({n: pd.array(c, TEXT) if isinstance(c, pa.ChunkedArray) else c for n, c in kept.items()})


def mark_results(attached: Network, solved: SolvedInputs | None = None) -> None:
    """Note which inputs gave the result columns: those that were `solved`, or else the network's own."""
    own = input_digests(attached)
    digests = own if solved is None else solved.digests(attached, own)
    attached.provenance = replace(attached.provenance, result_inputs=digests)
    if changed := _changed_parts(digests, own):
        warn(f"These results are stale: the {changed} of the network have changed since it was solved.{RUN_AGAIN}")


def stale_results(network: Network) -> str | None:
    """A warning if the model has changed since its result columns were made."""
    recorded = network.provenance.result_inputs
    if not recorded or not any(str(name).startswith(PREFIX) for layer in LAYERS for name in getattr(network, layer)):
        return None
    changed = _changed_parts(recorded, input_digests(settled(network)))
    return f"The stored results are stale: the {changed} have changed since that run.{RUN_AGAIN}" if changed else None


def _changed_parts(one: str, other: str) -> str:
    """Such as `pipes and options`."""
    names = {part.partition(":")[0] for part in {*one.split()} ^ {*other.split()}}
    changed = [name for name in (*_TABLES, "controls", "rules", SETTINGS) if name in names]
    return " and ".join(filter(None, [", ".join(changed[:-1]), *changed[-1:]]))


def _has_same_inputs(one: Network, other: Network, table: str) -> bool:
    these, those = (pd.DataFrame(getattr(network, table)).reset_index(drop=True) for network in (one, other))
    return len(these) == len(those) == 0 or all(
        name in these and name in those and these[name].equals(those[name])
        for name in COLUMNS[table]
        if name in these or name in those
    )


def _table_digest(columns: Columns, table: str) -> int:
    rows = text_hashes(columns.text(table, "dc_id"))
    if table in ("patterns", "curves"):  # here the order within an ID counts
        rows = mixed(rows + pd.Series(rows).groupby(rows).cumcount().to_numpy(np.uint64))
    for name, column in COLUMNS[table].items():
        if column.asset or name in ("dc_id", *_WITHOUT_EFFECT):
            continue
        if column.kind == "text":
            text = columns.text(table, name)
            stated = np.asarray(pc.not_equal(text, column.default or "").fill_null(False))
            values = text_hashes(text) if stated.any() else rows
        else:
            with np.errstate(over="ignore"):  # single precision hides what saving a number as text does to it
                numbers = columns.number(table, name).astype(np.float32) + np.float32(0)
            stated = ~np.isnan(numbers) if column.default is None else numbers != column.default
            values = numbers.view(np.uint32).astype(np.uint64)
        if stated.any():
            rows = np.where(stated, mixed(rows ^ mixed(values + np.uint64(zlib.crc32(name.encode())))), rows)
    return int(rows.sum()) >> 32


def _digest(value: object) -> int:
    return zlib.crc32(" ".join(_words(value)).encode())


def _words(value: object) -> Iterator[str]:
    if is_dataclass(value):
        for field in fields(value):
            if field.name not in _WITHOUT_EFFECT and (part := getattr(value, field.name)) != field.default:
                yield field.name
                yield from _words(part)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _words(item)
    else:
        yield f"{float(value):.7g}" if isinstance(value, Real) else str(value)
