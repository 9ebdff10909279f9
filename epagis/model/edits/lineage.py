"""Which recorded feature each present one is, or was made from. Pieces and copies share a parent."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy.spatial import KDTree

SAME_NUMBER = 1e-7  # relative; saving a layer in another program may cost a number its last digits
_FEW = 10_000
_STRIDE = 128


class Lineage(NamedTuple):
    parent: np.ndarray  # a row of the record, or -1 for a new feature
    same_shape: np.ndarray
    intact: np.ndarray  # it has its parent's shape and ID


def text_of(table: pa.Table, name: str, rows: Any = None) -> pa.Array:
    """A column, or some rows of it. Row -1 is blank."""
    column = table[name].chunk(0) if table[name].num_chunks == 1 else table[name].combine_chunks()
    return column if rows is None else column.take(pa.array(rows, pa.int64(), mask=np.asarray(rows) < 0))


def words_of(table: pa.Table, name: str, rows: Any) -> np.ndarray:
    return np.asarray(text_of(table, name, rows).to_numpy(zero_copy_only=False), object)


def numbers_of(table: pa.Table, names: str, rows: np.ndarray | None = None) -> np.ndarray:
    """Some columns side by side. Row -1 is NaN."""
    columns = [table[name].to_numpy() for name in names.split()]
    return np.column_stack(columns if rows is None else [picked(column, rows, np.nan) for column in columns])


def picked(values: np.ndarray, rows: np.ndarray, blank: Any) -> np.ndarray:
    """`values[rows]`, with `blank` for row -1."""
    if not len(values):
        return np.full((*rows.shape, *values.shape[1:]), blank)
    found = values.take(rows, axis=0)
    found[rows < 0] = blank
    return np.asarray(found)


def as_arrow(names: Any) -> pa.Array:
    return names if isinstance(names, pa.Array) else pa.array(list(names), pa.large_string(), from_pandas=True)


def is_among(names: pa.Array, others: Any) -> np.ndarray:
    others = as_arrow(others)
    return np.asarray(pc.is_in(names, others, skip_nulls=True)) if len(others) else np.zeros(len(names), bool)


def rows_of(wanted: Any, ids: pa.Array) -> np.ndarray:
    """The first row that has each wanted ID, or -1."""
    wanted = as_arrow(wanted)
    if len(wanted) < _FEW < len(ids):  # hashing the few is much cheaper than hashing them all
        near = np.flatnonzero(is_among(ids, wanted))
        return picked(near, pc.index_in(wanted, ids.take(near), skip_nulls=True).fill_null(-1).to_numpy(), -1)
    return np.array(pc.index_in(wanted, ids, skip_nulls=True).fill_null(-1), np.int64)


def differ(one: pa.Array, other: pa.Array) -> np.ndarray:
    """Two blanks are the same."""
    return np.asarray(pc.coalesce(pc.not_equal(one, other), pc.not_equal(one.is_null(), other.is_null())))


def near(one: np.ndarray, other: np.ndarray, reach: Any) -> np.ndarray:
    """Which places are within reach of each other. The last axis is x and y."""
    return np.asarray(np.hypot(*np.moveaxis(one - other, -1, 0)) <= reach)


def unchanged(now: pa.Table, old: pa.Table, name: str, parent: np.ndarray, margin: float | None = None) -> np.ndarray:
    """Which numbers are their parents', to within `margin` or else to within rounding."""
    one, other = now[name].to_numpy(), picked(old[name].to_numpy(), parent, np.nan)
    same = one == other
    rest = np.flatnonzero(~same)
    same[rest] = np.isclose(one[rest], other[rest], 0 if margin else SAME_NUMBER, margin or 0, equal_nan=True)
    return np.asarray(same & (parent >= 0))


def by_id(now: pa.Table, old: pa.Table) -> np.ndarray:
    """Most rows keep their place in the layer, which saves looking them up and tells equal IDs apart."""
    ids, known, shared = text_of(now, "dc_id"), text_of(old, "dc_id"), min(len(now), len(old))
    rows = np.arange(len(now))
    if now is old and not ids.null_count:
        return rows
    kept = np.asarray(pc.equal(ids[:shared], known[:shared]).fill_null(False))
    rest = np.append(np.flatnonzero(~kept), rows[shared:])
    if len(rest) > _FEW:  # a deleted row moves all that follow it, but they stay in order
        marks = rest[::_STRIDE]
        shifts = np.append(rows_of(ids.take(marks), known) - marks, 0).repeat(_STRIDE)[: len(rest)]
        rows[rest] = (rest + shifts).clip(-1, len(old) - 1)
        rest = rest[~np.asarray(pc.equal(ids.take(rest), text_of(old, "dc_id", rows[rest])).fill_null(False))]
    rows[rest] = rows_of(ids.take(rest), known)
    return rows


def _same_shape(now: pa.Table, old: pa.Table, parent: np.ndarray, margin: float) -> np.ndarray:
    if now is old:
        return np.asarray(parent >= 0)
    names = ("x", "y") if "x" in now.column_names else ("x1", "y1", "x2", "y2", "drawn")
    return np.asarray(np.logical_and.reduce([unchanged(now, old, name, parent, margin) for name in names]))


def point_lineage(now: pa.Table, old: pa.Table, margin: float) -> Lineage:
    """By ID, unless a point lies where a recorded one did whose own ID is not there: then it was renamed."""
    parent = by_id(now, old)
    intact = _same_shape(now, old, parent, margin)
    vacant = np.flatnonzero(np.bincount(parent[intact], minlength=len(old)) == 0)
    rest = np.flatnonzero(~intact)
    here, there = numbers_of(now, "x y", rest), numbers_of(old, "x y", vacant)
    rest, here = (each[np.isfinite(here).all(axis=1)] for each in (rest, here))
    vacant, there = (each[np.isfinite(there).all(axis=1)] for each in (vacant, there))
    same_shape = intact.copy()
    if len(rest) and len(vacant):
        gaps, found = KDTree(there).query(here, distance_upper_bound=margin)
        rest, lies_on = rest[np.isfinite(gaps)], vacant[found[np.isfinite(gaps)]]
        # A point that has left its own place empty was moved onto another's, and is still itself.
        renamed = (parent[rest] < 0) | np.isin(parent[rest], lies_on) | ~np.isin(parent[rest], vacant)
        parent[rest[renamed]], same_shape[rest[renamed]] = lies_on[renamed], True
    return Lineage(parent, same_shape, intact)


def link_lineage(now: pa.Table, old: pa.Table, margin: float) -> Lineage:
    """By ID, or by the end nodes and length that a piece, a copy or a renamed link brings with it."""
    parent = by_id(now, old)
    intact = _same_shape(now, old, parent, margin)
    rest = np.flatnonzero(~intact)
    if not len(rest):
        return Lineage(parent, intact, intact)
    keys = [name for name in ("node1", "node2", "length") if name in now.column_names]
    mine, named = _keys(now, keys, rest), _keys(old, keys, parent[rest])
    strangers = mine.set_axis(rest)[(mine != named).any(axis=1).to_numpy()].dropna(subset=keys[:2])
    if len(strangers):
        possible = np.flatnonzero(is_among(text_of(old, "node1"), strangers["node1"]))
        theirs = _keys(old, keys, possible).assign(
            parent=possible, taken=np.isin(possible, parent[intact], kind="table")
        )
        theirs = theirs.sort_values("taken", kind="stable")
        # A piece may have been given both an ID and a length. Another piece then shows that there was a split.
        cut = theirs[np.isin(theirs["parent"], parent[rest]) & ~theirs["taken"]]
        for candidates, on, chosen in ((cut, keys[:2], parent[strangers.index] < 0), (theirs, keys, slice(None))):
            found = strangers[chosen].reset_index().merge(candidates.drop_duplicates(on), on=on)
            parent[found["index"]] = found["parent"]
    return Lineage(parent, _same_shape(now, old, parent, margin) if len(strangers) else intact, intact)


def _keys(table: pa.Table, names: list[str], rows: np.ndarray) -> pd.DataFrame:
    keys = pd.DataFrame({name: words_of(table, name, rows) for name in names[:2]}, dtype=object)
    if "length" in names:
        keys["length"] = np.nan_to_num(numbers_of(table, "length", rows)[:, 0].clip(-1e30, 1e30)).astype(np.float32)
    return keys
