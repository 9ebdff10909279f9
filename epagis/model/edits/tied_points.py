"""Hydrants, isolation valves and the like belong to the pipe that they lie on."""

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely

from epagis.model.cells import as_number
from epagis.model.closed_valves import VALVES
from epagis.model.edits.draft import Change, Draft
from epagis.model.edits.joints import Joints
from epagis.model.edits.lineage import numbers_of, point_lineage, words_of
from epagis.model.edits.splits import split_pipes
from epagis.model.places import Places, nearest_among, nearest_on_lines
from epagis.model.plane import as_points
from epagis.model.rows import is_among, picked, rows_of, text_of
from epagis.model.schema import ID_STARTS, TIED_LAYERS

_ON_THE_NEAREST = ("hydrants", "loggers")


def trace_points(draft: Draft) -> None:
    """Note which points are new or were moved, and which were renamed. A new one with no ID of its own gets one."""
    for layer in (layer for layer in TIED_LAYERS if layer in draft.now):
        now, old = draft.now[layer], draft.old.get(layer)
        if old is None:  # a layer that was added whole keeps the ties that it came with
            draft.moved[layer] = np.zeros(len(now), bool)
            continue
        parent, same_shape, intact = point_lineage(now, old, draft.margin)
        moved = draft.moved[layer] = ~same_shape & np.isfinite(now["x"].to_numpy())
        rows = np.flatnonzero(same_shape & ~intact)
        pairs = zip(words_of(old, "dc_id", parent[rows]), words_of(now, "dc_id", rows), strict=True)
        draft.renamed[layer] = {before: after for before, after in pairs if before and after and before != after}
        if moved.any() and "dc_id" in draft.frames[layer] and layer in ID_STARTS:
            ids, order = text_of(now, "dc_id"), np.argsort(moved, kind="stable")
            repeated = pd.Series(ids.take(order)).duplicated().to_numpy()[np.argsort(order)]
            rows = np.flatnonzero(moved & (repeated | np.asarray(ids.is_null())))
            draft.set(layer, "dc_id", rows, np.array(draft.new_ids(layer, len(rows)), object))
            draft.log(Change.NAMED, layer, rows)


def recorded_pipes(draft: Draft, names: pa.Array) -> np.ndarray:
    """The recorded pipe that each name means, or the one that it was merged into; -1 for none."""
    rows = rows_of(names, text_of(draft.old["pipes"], "dc_id"))
    return np.array([draft.merged_into.get(row, row) for row in rows.tolist()], int) if draft.merged_into else rows


def tie_points(draft: Draft, joints: Joints, layer: str) -> None:
    """Renew the `pipe` and `position` of the points that moved, or whose pipe did."""
    if layer not in draft.now or "pipe" not in (frame := draft.frames[layer]):
        return
    parent, old, moved = draft.parent["pipes"], draft.old["pipes"], draft.moved[layer]
    is_changed = np.bincount(parent + 1, minlength=len(old) + 1)[1:] == 0
    is_changed[parent[draft.redrawn & (parent >= 0)]] = True
    names, xy = draft.text(layer, "pipe"), numbers_of(draft.now[layer], "x y")
    recorded = draft.former_ties.get(layer, names)
    due = moved | is_among(recorded, text_of(old, "dc_id").filter(is_changed))
    if "node" in frame and layer == "customers":
        due &= np.asarray(draft.text(layer, "node").is_null())
    _follow_pieces(draft, layer, np.flatnonzero(due & np.isnan(xy[:, 0])))
    if not (rows := np.flatnonzero(due & np.isfinite(xy).all(axis=1))).size:
        return
    found = _choose_pipes(draft, layer, xy[rows], recorded_pipes(draft, recorded.take(rows)), moved[rows])
    before = names.take(rows).to_numpy(zero_copy_only=False)
    ids = place_points(draft, joints, layer, rows, found)
    draft.log(Change.TIED, layer, rows[(found.row >= 0) & (ids != before)])
    if (found.row < 0).any():
        draft.notes.append(f"No pipe is near the {draft.listed(layer, rows[found.row < 0])}. Move each onto its pipe.")


def place_points(draft: Draft, joints: Joints, layer: str, rows: np.ndarray, found: Places) -> np.ndarray:
    """Put places along the lines into the `pipe` and `position` of some points. Gives the IDs of the pipes."""
    tied, ids, positions = found.row >= 0, np.full(len(rows), None), found.position.copy()
    ids[tied] = draft.cells("pipes", "dc_id", found.row[tied])
    draft.set(layer, "pipe", rows, ids)
    if "position" in draft.frames[layer]:
        positions[tied] = np.where(joints.ends_of(found.row[tied])[1], 1 - positions[tied], positions[tied])
        draft.set(layer, "position", rows, positions)
    return ids


def nearest_pipes(draft: Draft, xy: np.ndarray, metres: float) -> Places:
    """The nearest place on a pipe within reach."""
    if not np.isfinite(xy).any():
        return Places.nowhere(len(xy))
    rows = draft.pipes_around(xy, metres / min(draft.plane.x, draft.plane.y))
    spots, lines = as_points(draft.plane.coordinates(xy)), draft.plane.shapes(draft.shapes("pipes")[rows])
    found = nearest_on_lines(spots, lines, metres)
    return found._replace(row=picked(rows, found.row, -1))


def nearest_piece(draft: Draft, xy: np.ndarray, point: np.ndarray, pipe: np.ndarray) -> Places:
    """The nearest place on the pipes that each point is paired with."""
    rows, line = np.unique(pipe, return_inverse=True)
    spots, lines = as_points(draft.plane.coordinates(xy)), draft.plane.shapes(draft.shapes("pipes")[rows])
    found = nearest_among(spots, lines, point, line)
    return found._replace(row=picked(rows, found.row, -1))


def _follow_pieces(draft: Draft, layer: str, rows: np.ndarray) -> None:
    """A point that is not drawn goes to the piece that holds its position."""
    if not len(rows) or not draft.piece_of:
        return
    splits, frame = {split.ids[0]: split for split in split_pipes(draft)}, draft.frames[layer]
    given = as_number(frame["position"]).to_numpy()[rows] if "position" in frame else np.full(len(rows), np.nan)
    ids, positions = draft.text(layer, "pipe").take(rows).to_numpy(zero_copy_only=False).copy(), given.copy()
    for at in np.flatnonzero(is_among(ids, splits)):
        ids[at], positions[at] = splits[ids[at]].place_of(np.nan_to_num(given[at], nan=0.5))
    draft.set(layer, "pipe", rows, ids)
    if "position" in frame:
        draft.set(layer, "position", rows, positions)


def _choose_pipes(draft: Draft, layer: str, xy: np.ndarray, family: np.ndarray, moved: np.ndarray) -> Places:
    """A point that stayed where it was keeps to the pieces of its own pipe, unless it now lies right on another.

    So a closed valve does not open because its main was moved a little. Hydrants, and moved points, take the nearest.
    """
    parent, limit, touching = draft.parent["pipes"], TIED_LAYERS[layer], draft.reach / draft.metre
    kin = np.flatnonzero(np.isin(parent, family[family >= 0]))
    own = pd.DataFrame({"point": np.arange(len(xy)), "family": family})
    own = own.merge(pd.DataFrame({"pipe": kin, "family": parent[kin]}))
    found = nearest_piece(draft, xy, own["point"].to_numpy(), own["pipe"].to_numpy())
    is_free = moved | (found.row < 0) | (layer in _ON_THE_NEAREST)
    lost = moved & (found.distance > limit)
    found.fill(lost, Places.nowhere(lost.sum()))
    # A new pipe may be the rest of one that is shorter now, split by hand with every cell typed anew.
    drawn = np.bincount(parent[kin], shapely.length(draft.shapes("pipes")[kin]), len(draft.old["pipes"]))
    has_shrunk = picked(drawn + draft.reach < draft.old["pipes"]["drawn"].to_numpy(), family, False)
    for chosen, reach, only_new in (
        (~is_free & has_shrunk & (parent < 0).any(), limit, True),
        (~is_free & (layer == VALVES), touching, False),
        (is_free, limit, False),
    ):
        gap = np.nan_to_num(found.distance, nan=np.inf)
        asked = np.flatnonzero(chosen & (gap > touching))
        nearest = nearest_pipes(draft, xy[asked], reach)
        better = (nearest.distance + touching < gap[asked]) & (not only_new or parent[nearest.row] < 0)
        found.fill(asked[better], nearest.only(better))
    return found


def follow_loggers(draft: Draft) -> None:
    """A logger that measures a pipe which was split measures the piece that it is on."""
    if "loggers" not in draft.now or not draft.piece_of:
        return
    pieces = {split.ids[0]: split.rows for split in split_pipes(draft)}
    xy = numbers_of(draft.now["loggers"], "x y")
    for reference in (each for each in draft.references if each.holder == "loggers" and each.field != "pipe"):
        names = draft.text("loggers", reference.field)
        chosen = np.asarray(draft.references[reference].is_valid()) & is_among(names, pieces) & np.isfinite(xy[:, 0])
        if reference.group != "links":
            chosen &= ~is_among(names, pa.concat_arrays(draft.ids_of("nodes")))
        if (rows := np.flatnonzero(chosen)).size:
            pairs = [(at, row) for at, name in enumerate(names.take(rows).to_pylist()) for row in pieces[name]]
            found = nearest_piece(draft, xy[rows], *np.array(pairs).T)
            draft.set("loggers", reference.field, rows, draft.cells("pipes", "dc_id", found.row))
