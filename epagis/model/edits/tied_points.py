"""Hydrants, isolation valves and the like belong to the pipe that they lie on, and a closed valve closes it."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from epagis.model.baseline import Mark
from epagis.model.edits.draft import Did, Draft
from epagis.model.edits.joints import Joints
from epagis.model.edits.lineage import (
    is_among,
    numbers_of,
    picked,
    point_lineage,
    rows_of,
    text_of,
    words_of,
)
from epagis.model.edits.tees import cut_pipes, pipes_near
from epagis.model.plane import as_points
from epagis.model.schema import ID_STARTS, SHUT_WORDS, TIED_LAYERS

_VALVES = "isolation_valves"
_ANY_DISTANCE = 1e5  # metres


def follow_tied_points(draft: Draft, joints: Joints) -> None:
    layers = [layer for layer in TIED_LAYERS if layer in draft.now]
    moved = {layer: _moved(draft, layer) for layer in layers}
    if _VALVES in layers:
        _tie(draft, joints, _VALVES, moved[_VALVES])
        _close_and_open(draft, joints)
    for layer in layers:
        if layer != _VALVES:
            _tie(draft, joints, layer, moved[layer])


def _moved(draft: Draft, layer: str) -> np.ndarray:
    """Which points are new or were moved. Those of them that have no ID of their own get one."""
    now = draft.now[layer]
    if layer not in draft.old:  # a layer that was added whole keeps the ties that it came with
        return np.zeros(len(now), bool)
    moved = ~point_lineage(now, draft.old[layer], draft.margin).same_shape & np.isfinite(now["x"].to_numpy())
    ids = text_of(now, "dc_id")
    if moved.any() and "dc_id" in draft.frames[layer] and layer in ID_STARTS:
        order = np.argsort(moved, kind="stable")
        repeated = pd.Series(ids.take(order)).duplicated().to_numpy()[np.argsort(order)]
        rows = np.flatnonzero(moved & (repeated | np.asarray(ids.is_null())))
        draft.set(layer, "dc_id", rows, np.array(draft.new_ids(layer, len(rows)), object))
        draft.did(Did.NAMED, layer, rows)
    return np.asarray(moved)


def _families(draft: Draft, names: pa.Array) -> np.ndarray:
    """The recorded pipe that each name means, or the one that it was merged into; -1 for none."""
    rows = rows_of(names, text_of(draft.old["pipes"], "dc_id"))
    return np.array([draft.merged_into.get(row, row) for row in rows.tolist()], int) if draft.merged_into else rows


def _tie(draft: Draft, joints: Joints, layer: str, moved: np.ndarray) -> None:
    frame, parent, old = draft.frames[layer], draft.parent["pipes"], draft.old["pipes"]
    if "pipe" not in frame:
        return
    shaken = np.bincount(parent + 1, minlength=len(old) + 1)[1:] == 0
    shaken[parent[draft.redrawn & (parent >= 0)]] = True
    names, xy = draft.text(layer, "pipe"), numbers_of(draft.now[layer], "x y")
    due = moved | is_among(names, [*text_of(old, "dc_id").filter(shaken).to_pylist(), *draft.renamed["links"]])
    if "node" in frame and layer == "customers":
        due &= np.asarray(draft.text(layer, "node").is_null())
    undrawn = np.flatnonzero(due & np.isnan(xy[:, 0]))
    renamed = [draft.renamed["links"].get(name, name) for name in names.take(undrawn).to_pylist()]
    draft.set(layer, "pipe", undrawn, np.array(renamed, object))
    rows = np.flatnonzero(due & np.isfinite(xy).all(axis=1))
    if not len(rows):
        return
    pipe = _choose_pipes(draft, layer, xy[rows], _families(draft, names.take(rows)), moved[rows])
    before, ids = words_of(pa.table({"pipe": names}), "pipe", rows), np.full(len(rows), None)
    ids[pipe >= 0] = draft.cells("pipes", "dc_id", pipe[pipe >= 0])
    draft.set(layer, "pipe", rows, ids)
    draft.did(Did.TIED, layer, rows[(pipe >= 0) & (ids != before)])
    _place(draft, joints, layer, rows, pipe)
    if (pipe < 0).any():
        draft.notes.append(f"No pipe is near the {draft.listed(layer, rows[pipe < 0])}. Move each onto its pipe.")


def _place(draft: Draft, joints: Joints, layer: str, rows: np.ndarray, pipe: np.ndarray) -> None:
    if "position" not in draft.frames[layer]:
        return
    positions, tied = np.full(len(rows), np.nan), pipe >= 0
    points = shapely.points(numbers_of(draft.now[layer], "x y", rows[tied]))
    along = np.nan_to_num(shapely.line_locate_point(draft.shapes("pipes")[pipe[tied]], points, normalized=True))
    positions[tied] = np.where(joints.ends_of(pipe[tied])[1], 1 - along, along)
    draft.set(layer, "position", rows, positions)


def _choose_pipes(draft: Draft, layer: str, xy: np.ndarray, family: np.ndarray, moved: np.ndarray) -> np.ndarray:
    """A point that stayed where it was keeps to the pieces of its own pipe, unless it now lies right on another.

    So a closed valve does not open because its main was moved a little. Hydrants, and moved points, take the nearest.
    """
    parent, lines = draft.parent["pipes"], draft.shapes("pipes")
    kin = np.flatnonzero(np.isin(parent, family[family >= 0]))
    own = pd.DataFrame({"point": np.arange(len(xy)), "family": family})
    own = own.merge(pd.DataFrame({"pipe": kin, "family": parent[kin]}))
    own["gap"] = shapely.distance(shapely.points(xy[own["point"]]), lines[own["pipe"]])
    own = own.dropna().sort_values("gap", kind="stable").drop_duplicates("point")
    pipe, gap = np.full(len(xy), -1), np.full(len(xy), np.inf)
    pipe[own["point"]], gap[own["point"]] = own["pipe"], own["gap"]
    is_free = moved | (pipe < 0) | (layer == "hydrants")
    limit = (TIED_LAYERS[layer] or _ANY_DISTANCE) * draft.metre
    pipe[moved & (gap > limit)] = -1
    # A new pipe may be the rest of one that is shorter now, split by hand with every cell typed anew.
    drawn = np.bincount(parent[kin], shapely.length(lines[kin]), len(draft.old["pipes"]))
    has_shrunk = (
        picked(drawn + draft.reach < draft.old["pipes"]["drawn"].to_numpy(), family, False) & (parent < 0).any()
    )
    for asked, reach, only_new in (
        (~is_free & has_shrunk, limit, True),
        (~is_free & (layer == _VALVES), draft.reach, False),
        (is_free, limit, False),
    ):
        asked = np.flatnonzero(asked & (gap > draft.reach))
        nearest, distance = _nearest(draft, xy[asked], reach)
        better = (distance + draft.reach < gap[asked]) & (not only_new or parent[nearest] < 0)
        pipe[asked[better]], gap[asked[better]] = nearest[better], distance[better]
    return pipe


def _nearest(draft: Draft, xy: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The nearest pipe within reach, or -1, and how far it is."""
    nearest, distance = np.full(len(xy), -1), np.full(len(xy), np.inf)
    drawn = np.flatnonzero(np.isfinite(xy).all(axis=1))
    if len(drawn) and reach < _ANY_DISTANCE * draft.metre:
        point, pipe, gap = pipes_near(draft, xy[drawn], reach)
    elif len(drawn):
        tree = shapely.STRtree(draft.shapes("pipes"))
        (point, pipe), gap = tree.query_nearest(shapely.points(xy[drawn]), return_distance=True)
    else:
        return nearest, distance
    order = np.lexsort((pipe, gap))[::-1]
    nearest[drawn[point[order]]], distance[drawn[point[order]]] = pipe[order], gap[order]
    return nearest, distance


def _shut(valves: pa.Table) -> np.ndarray:
    return np.flatnonzero(is_among(pc.utf8_upper(text_of(valves, "status")), SHUT_WORDS))


def _under(draft: Draft, valves: pa.Table, rows: np.ndarray) -> np.ndarray:
    return _nearest(draft, numbers_of(valves, "x y", rows), (TIED_LAYERS[_VALVES] or 0) * draft.metre)[0]


def _close_and_open(draft: Draft, joints: Joints) -> None:
    now, old, parent = draft.now[_VALVES], draft.old.get(_VALVES, draft.now[_VALVES][:0]), draft.parent["pipes"]
    shut, was_shut = _shut(now), _shut(old)
    if not (len(shut) or len(was_shut)):
        return
    ties = draft.text(_VALVES, "pipe").take(shut) if "pipe" in draft.frames[_VALVES] else [None] * len(shut)
    host = rows_of(ties, draft.text("pipes", "dc_id"))
    host[host < 0] = _under(draft, now, shut[host < 0])
    before = _families(draft, text_of(old, "pipe", was_shut))
    before[before < 0] = picked(parent, _under(draft, old, was_shut[before < 0]), -1)
    shut, host = shut[host >= 0], host[host >= 0]

    was_valved = np.isin(parent, before[before >= 0])
    were_closed = np.flatnonzero(was_valved)
    were_closed = were_closed[words_of(draft.old["pipes"], "status", parent[were_closed]) == "CLOSED"]
    were_closed = np.union1d(were_closed, np.flatnonzero(was_valved & np.isin(parent, [*draft.merged_into.values()])))
    marks, freed = draft.marks["pipes"], np.setdiff1d(were_closed, host)
    opening = freed[(marks[freed] & Mark.HELD_CLOSED == 0) & (draft.cells("pipes", "status", freed) == "CLOSED")]
    marks[freed] &= np.uint8(~Mark.HELD_CLOSED)
    draft.set("pipes", "status", opening, np.array("OPEN", object))
    draft.did(Did.OPENED, "pipes", opening)

    # A pipe that was recorded as open under a closed valve came so from elsewhere, and keeps its results.
    due = ~was_valved[host] | np.isin(host, were_closed)
    is_fresh, shut, host = ~was_valved[host][due], shut[due], host[due]
    ids, statuses = (draft.cells("pipes", column, host) for column in ("dc_id", "status"))
    has_own_life = is_fresh & ((statuses == "CV") | np.array(list(map(draft.is_controlled, ids)), bool))
    marks[host[is_fresh & ~has_own_life & (statuses == "CLOSED")]] |= np.uint8(Mark.HELD_CLOSED)
    host[has_own_life] = _cut_off(draft, joints, shut[has_own_life], host[has_own_life])
    closing = np.unique(host[draft.cells("pipes", "status", host) != "CLOSED"])
    draft.set("pipes", "status", closing, np.array("CLOSED", object))
    draft.did(Did.CLOSED, "pipes", closing)


def _cut_off(draft: Draft, joints: Joints, valves: np.ndarray, hosts: np.ndarray) -> np.ndarray:
    """Give valves a piece of pipe of their own, where a control or a check valve decides the status of their pipe."""
    lines = draft.shapes("pipes")[hosts]
    along = shapely.line_locate_point(lines, shapely.points(numbers_of(draft.now[_VALVES], "x y", valves)))
    usable = np.isfinite(along) & (shapely.length(lines) > 0)
    cuts, keepers, pieces = {}, {}, hosts.copy()
    for host in np.unique(hosts[usable]).tolist():
        line, stops = draft.shapes("pipes")[host], along[usable & (hosts == host)]
        keeps_start = stops.min() > line.length - stops.max()
        edge, room = (stops.min(), -stops.min()) if keeps_start else (stops.max(), line.length - stops.max())
        cut = edge + np.sign(room) * min(draft.metre, abs(room) / 2)
        if not 0 < cut < line.length:
            continue
        joint = int(joints.add(shapely.get_coordinates(line.interpolate(cut)))[0])
        ends, backwards = joints.ends_of(np.array([host]))
        cuts[host], keepers[host] = [(cut, joint)], int(ends[0, int(keeps_start == backwards[0])])
        pieces[hosts == host] = len(draft.frames["pipes"]) + len(cuts) - 1
    names = draft.cells("pipes", "dc_id", list(cuts))
    cut_pipes(draft, joints, cuts, keepers=keepers)
    draft.did(Did.SPLIT, "pipes", list(cuts))
    if "pipe" in draft.frames[_VALVES]:
        ties = draft.text(_VALVES, "pipe")
        for host, name in zip(cuts, names, strict=True):
            rows, both = np.flatnonzero(is_among(ties, [name])), np.array([host, pieces[hosts == host][0]])
            points = as_points(numbers_of(draft.now[_VALVES], "x y", rows))
            pipe = both[np.nan_to_num(shapely.distance(points[:, None], draft.shapes("pipes")[both])).argmin(axis=1)]
            draft.set(_VALVES, "pipe", rows, draft.cells("pipes", "dc_id", pipe))
            _place(draft, joints, _VALVES, rows, pipe)
    return pieces
