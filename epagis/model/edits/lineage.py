"""Which recorded feature each present one is, or was made from. Pieces and copies share a parent."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy.spatial import KDTree

from epagis.model.equality import same_numbers
from epagis.model.rows import is_among, picked, rows_of, text_of

SAME_NUMBER = 1e-7  # relative; saving a layer in another program may cost a number its last digits
_DRAWING = ("x", "y", "x1", "y1", "x2", "y2", "drawn")  # of a point or a line, in the record
_FEW = 10_000
_STRIDE = 128


class Lineage(NamedTuple):
    parent: np.ndarray  # a row of the record, or -1 for a new feature
    same_shape: np.ndarray
    intact: np.ndarray  # it has its parent's shape and ID


def words_of(table: pa.Table, name: str, rows: Any) -> np.ndarray:
    return np.asarray(text_of(table, name, rows).to_numpy(zero_copy_only=False), object)


def numbers_of(table: pa.Table, names: str, rows: np.ndarray | None = None) -> np.ndarray:
    """Some columns side by side. Row -1 is NaN."""
    columns = [np.asarray(table[name].to_numpy(), float) for name in names.split()]
    return np.column_stack(columns if rows is None else [picked(column, rows, np.nan) for column in columns])


def near(one: np.ndarray, other: np.ndarray, reach: Any) -> np.ndarray:
    """Which places are within reach of each other. The last axis is x and y."""
    return np.asarray(np.hypot(*np.moveaxis(one - other, -1, 0)) <= reach)


def unchanged(now: pa.Table, old: pa.Table, name: str, parent: np.ndarray, margin: float | None = None) -> np.ndarray:
    """Which numbers are their parents', to within `margin` or else to within rounding."""
    one, other = now[name].to_numpy(), picked(np.asarray(old[name].to_numpy(), float), parent, np.nan)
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
    names = [name for name in _DRAWING if name in now.column_names]
    return np.asarray(np.logical_and.reduce([unchanged(now, old, name, parent, margin) for name in names]))


def point_lineage(now: pa.Table, old: pa.Table, margin: float, link_ends: Sequence[pa.Array] = ()) -> Lineage:
    """By ID, unless a point lies where a recorded one did whose own ID is not there: then it was renamed.

    `link_ends` are the names that links have for their nodes.
    """
    parent = by_id(now, old)
    intact = _same_shape(now, old, parent, margin)
    vacant = np.flatnonzero(np.bincount(parent[intact], minlength=len(old)) == 0)
    rest = np.flatnonzero(~intact)
    here, there = numbers_of(now, "x y", rest), numbers_of(old, "x y", vacant)
    # With no place to go by, a node was renamed if its row has a new ID and links still use the old one.
    undrawn = np.intersect1d(rest[np.isnan(here[:, 0]) & (parent[rest] < 0)], vacant[np.isnan(there[:, 0])])
    undrawn = undrawn[~np.isin(undrawn, parent) & _are_used(text_of(old, "dc_id", undrawn), link_ends)]
    rest, here = (each[np.isfinite(here).all(axis=1)] for each in (rest, here))
    vacant, there = (each[np.isfinite(there).all(axis=1)] for each in (vacant, there))
    same_shape = intact.copy()
    parent[undrawn], same_shape[undrawn] = undrawn, True
    if len(rest) and len(vacant):
        gaps, found = KDTree(there).query(here, distance_upper_bound=margin)
        rest, lies_on = rest[np.isfinite(gaps)], vacant[found[np.isfinite(gaps)]]
        # A point that has left its own place empty was moved onto another's, and is still itself.
        renamed = (parent[rest] < 0) | np.isin(parent[rest], lies_on) | ~np.isin(parent[rest], vacant)
        # But it has taken the ID of a deleted one if the ID of its place was passed on too, or if no link uses its own.
        renamed |= np.isin(lies_on, parent[rest]) | ~_are_used(text_of(now, "dc_id", rest), link_ends)
        parent[rest[renamed]], same_shape[rest[renamed]] = lies_on[renamed], True
        rows, twins = _drawn_alike(now, old, rest[renamed], margin, least=2)
        intact[rows] &= parent[rows] == twins
        parent[rows], same_shape[rows] = twins, True
    return Lineage(parent, same_shape, intact)


def _are_used(ids: pa.Array, link_ends: Sequence[pa.Array]) -> np.ndarray:
    if not len(ids) or not link_ends:
        return np.zeros(len(ids), bool)
    return is_among(ids, pa.concat_arrays([names.filter(is_among(names, ids)) for names in link_ends]))


def _drawn_alike(
    now: pa.Table, old: pa.Table, suspects: np.ndarray, margin: float, least: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """The rows that have the very drawing of recorded ones but other IDs, and those recorded rows.

    Twins, such as parallel pumps on one line, pair up in the order of their rows. If they still have the same IDs
    between them, nothing shows whether those were swapped or the rows were sorted, so each keeps its own.
    """
    names = [name for name in (*_DRAWING, "side") if name in now.column_names and name in old.column_names]
    first = [np.round(table[names[0]].to_numpy() / margin) for table in (now, old)]
    shared = np.intersect1d(first[0][suspects], first[1])
    sides = []
    for table, values in zip((now, old), first, strict=True):
        rows = np.flatnonzero(np.isin(values, shared))
        frame = pd.DataFrame(np.round(numbers_of(table, " ".join(names), rows) / margin) + 0.0, columns=names)
        groups = frame.groupby(names, dropna=False)[names[0]]
        places = {"rank": groups.cumcount(), "count": groups.transform("size")}
        sides.append(frame.assign(**places, row=rows, dc_id=pd.Series(words_of(table, "dc_id", rows), dtype=object)))
    pairs = sides[0].merge(sides[1], on=[*names, "rank", "count"], suffixes=("", "_was"))
    pairs = pairs[pairs["count"] >= least]
    group = pairs.groupby(names, dropna=False).ngroup().to_numpy()
    rows, recorded = pairs["row"].to_numpy(), pairs["row_was"].to_numpy()
    had_id = set(zip(group, pairs["dc_id_was"], strict=True))
    has_new_id = np.array([pair not in had_id for pair in zip(group, pairs["dc_id"], strict=True)], bool)
    is_other = pairs["dc_id"].isna().to_numpy()
    if "node1" in now.column_names:  # a link that was deleted and drawn again has blank ends, or a length of its own
        is_other = is_other | (pd.isna(words_of(now, "node1", rows)) != pd.isna(words_of(old, "node1", recorded)))
    if "length" in now.column_names:
        lengths = numbers_of(now, "length", rows)[:, 0], numbers_of(old, "length", recorded)[:, 0]
        is_other = is_other | ~same_numbers(*lengths, SAME_NUMBER)
    chosen = np.isin(group, group[has_new_id]) & ~np.isin(group, group[is_other])
    return rows[chosen], recorded[chosen]


def link_lineage(now: pa.Table, old: pa.Table, margin: float) -> Lineage:
    """By ID; by its line, if it was renamed; or by the end nodes and length that a piece or a copy brings with it."""
    parent = by_id(now, old)
    intact = _same_shape(now, old, parent, margin)
    is_bent_back = "side" in old.column_names and "side" in now.column_names and ~unchanged(now, old, "side", parent)
    if not (suspects := np.flatnonzero(~intact | is_bent_back)).size:
        return Lineage(parent, intact, intact)
    renamed, recorded = _drawn_alike(now, old, suspects, margin)
    intact[renamed] &= parent[renamed] == recorded
    parent[renamed] = recorded
    rest = np.setdiff1d(np.flatnonzero(~intact), renamed)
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
        # Parallel links that are not drawn have the same keys. Each that has a new ID in its old row is still itself.
        rows = strangers.index[strangers.index < len(old)].to_numpy()
        is_own = (strangers.loc[rows].to_numpy() == _keys(old, keys, rows).to_numpy()).all(axis=1)
        rows = rows[is_own & ~np.isin(rows, parent) & (np.bincount(parent + 1)[parent[rows] + 1] > 1)]
        parent[rows] = rows
    has_changed = len(strangers) or len(renamed)
    return Lineage(parent, _same_shape(now, old, parent, margin) if has_changed else intact, intact)


def _keys(table: pa.Table, names: list[str], rows: np.ndarray) -> pd.DataFrame:
    keys = pd.DataFrame({name: words_of(table, name, rows) for name in names[:2]}, dtype=object)
    if "length" in names:
        keys["length"] = np.nan_to_num(numbers_of(table, "length", rows)[:, 0].clip(-1e30, 1e30)).astype(np.float32)
    return keys
