"""Renamed patterns and curves. Nothing follows their names, so the renames that cause no error are warned of."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from epagis.model.column_names import field_numbers, field_text
from epagis.model.rows import is_among, rows_of
from epagis.model.stable_hashes import mixed

_VALUES = {"patterns": ("multiplier",), "curves": ("dc_x", "dc_y")}
_DEFAULT = "default pattern"


def series_digests(parts: Mapping[str, Any]) -> dict[str, int]:
    """Checksums of the names, of the values, and of which name has which values. Their number is fixed."""
    digests, default = {}, parts["options"].pattern
    for table in (table for table in _VALUES if len(parts[table])):
        ids = field_text(parts[table], "dc_id").fill_null("")
        if table == "patterns" and is_among([default], ids)[0]:
            digests[_DEFAULT] = zlib.crc32(default.encode())
        first = rows_of(ids, ids)
        order = np.argsort(first, kind="stable")
        starts = np.flatnonzero(np.diff(first[order], prepend=-1))
        rows = (np.arange(len(ids)) - starts.repeat(np.diff(starts, append=len(ids)))).astype(np.uint64)
        for column in _VALUES[table]:
            with np.errstate(over="ignore"):  # single precision hides what saving a number as text does to it
                numbers = field_numbers(parts[table], column)[order].astype(np.float32)
            rows = mixed(mixed(rows) + numbers.view(np.uint32))
        names = np.array([zlib.crc32(name.encode()) for name in ids.take(order[starts]).to_pylist()], np.uint64)
        values = np.add.reduceat(rows, starts)
        for kind, hashes in {"names": names, "values": values, "pairs": mixed(names) ^ values}.items():
            digests[f"{table} {kind}"] = int(mixed(hashes).sum()) >> 32
    return digests


def series_notes(parts: Mapping[str, Any], recorded: Mapping[str, int]) -> list[str]:
    """What has happened to the names since the `recorded` digests, where it changes the results."""
    now, notes, default = parts["provenance"].baseline.references, [], parts["options"].pattern
    for table in _VALUES:
        same = [now.get(key) == recorded.get(key) for key in (f"{table} names", f"{table} values", f"{table} pairs")]
        if same == [True, True, False]:
            notes.append(
                f"Some {table} have swapped names. Whatever names one of them now gets the other's values. If you did "
                f"not mean that, swap the names in the cells that use those {table} too."
            )
    if _DEFAULT not in now and recorded.get(_DEFAULT) == zlib.crc32(str(default).encode()):
        notes.append(
            f"The default pattern '{default}' was renamed or deleted, so demands that name no pattern are now "
            "constant. If you renamed it, put its new name in the option `pattern`."
        )
    return notes
