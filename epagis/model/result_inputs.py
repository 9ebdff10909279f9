"""Which inputs gave the result columns, so that results that are out of date can be told from fresh ones.

Each part of the model has a digest. It leaves out the order of rows, geometry, the user's own columns and whatever is
at its default, so it survives every format and a later version that has more columns.
"""

import zlib
from collections.abc import Iterator
from dataclasses import fields, is_dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from epagis.model.columns import Columns
from epagis.model.network import Network, settled
from epagis.model.result_schema import PREFIX
from epagis.model.schema import COLUMNS, LAYERS

SETTINGS = "options"
RUN_AGAIN = " Run the model again."
_TABLES = (*LAYERS, "demands", "patterns", "curves")
_WITHOUT_EFFECT = ("description", "tag", "demand_category", "comment", "map_file", "start_date", "time_zone")


def input_digests(network: Network) -> str:
    """Such as `pipes:1f0c22ab options:9d3e0a41`."""
    columns = Columns(network)
    digests = {table: _table_digest(columns, table) for table in _TABLES if columns.size(table)}
    digests |= {name: _digest(getattr(network, name)) for name in ("controls", "rules") if getattr(network, name)}
    return " ".join([*(f"{name}:{digest:08x}" for name, digest in digests.items()), settings_digest(network)])


def settings_digest(network: Network) -> str:
    return f"{SETTINGS}:{_digest([network.options, network.times, network.reactions, network.energy]):08x}"


def mark_results(attached: Network, solved: Network | None = None) -> None:
    """Note that the result columns of `attached` came from the inputs of `solved`, or else from its own."""
    attached.provenance = replace(attached.provenance, result_inputs=input_digests(solved or attached))


def stale_results(network: Network) -> str | None:
    """A warning if the model has changed since its result columns were made."""
    recorded = network.provenance.result_inputs
    if not recorded or not any(str(name).startswith(PREFIX) for layer in LAYERS for name in getattr(network, layer)):
        return None
    differing = {*recorded.split()} ^ {*input_digests(settled(network)).split()}
    names = {part.partition(":")[0] for part in differing}
    changed = [name for name in (*_TABLES, "controls", "rules", SETTINGS) if name in names]
    if not changed:
        return None
    listed = " and ".join(filter(None, [", ".join(changed[:-1]), changed[-1]]))
    return f"The stored results are stale: the {listed} have changed since that run.{RUN_AGAIN}"


def _table_digest(columns: Columns, table: str) -> int:
    rows = _text_hashes(columns.text(table, "dc_id"))
    if table in ("patterns", "curves"):  # here the order within an ID counts
        rows = _mixed(rows + pd.Series(rows).groupby(rows).cumcount().to_numpy(np.uint64))
    for name, column in COLUMNS[table].items():
        if column.asset or name in ("dc_id", *_WITHOUT_EFFECT):
            continue
        if column.kind == "text":
            text = columns.text(table, name)
            stated = np.asarray(pc.not_equal(text, column.default or "").fill_null(False))
            values = _text_hashes(text) if stated.any() else rows
        else:
            with np.errstate(over="ignore"):  # single precision hides what saving a number as text does to it
                numbers = columns.number(table, name).astype(np.float32) + np.float32(0)
            stated = ~np.isnan(numbers) if column.default is None else numbers != column.default
            values = numbers.view(np.uint32).astype(np.uint64)
        if stated.any():
            rows = np.where(stated, _mixed(rows ^ _mixed(values + np.uint64(zlib.crc32(name.encode())))), rows)
    return int(rows.sum()) >> 32


def _text_hashes(text: pa.Array) -> np.ndarray:
    coded = pc.dictionary_encode(text.fill_null(""))
    hashes = pd.util.hash_array(coded.dictionary.to_numpy(zero_copy_only=False), categorize=False)
    return np.asarray(hashes[coded.indices.to_numpy()])


def _mixed(values: np.ndarray) -> np.ndarray:
    return np.asarray(pd.util.hash_array(values))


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
