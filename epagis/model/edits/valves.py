"""Close the pipes that have a closed isolation valve, and open those whose valve has opened."""

from types import SimpleNamespace

import numpy as np
import pyarrow.compute as pc
import shapely

from epagis.model.baseline import Mark
from epagis.model.closed_valves import VALVES, ClosedValves
from epagis.model.edits.draft import Change, Draft
from epagis.model.edits.joints import Joints
from epagis.model.edits.lineage import numbers_of, words_of
from epagis.model.edits.tees import cut_pipes
from epagis.model.edits.tied_points import nearest_pipes, place_points, recorded_pipes
from epagis.model.places import nearest_among, places_on_pipes
from epagis.model.plane import as_points
from epagis.model.rows import is_among, picked, text_of
from epagis.model.schema import SHUT_WORDS, TIED_LAYERS

_CANNOT_CUT = (
    "has a closed isolation valve, but a control opens it, and it has no line to cut a piece from for the valve. Draw "
    "the pipe, or open the valve, or delete the control."
)


def follow_valves(draft: Draft, joints: Joints) -> None:
    """A pipe that was closed before its valve was stays closed when the valve opens."""
    closed, marks = ClosedValves.of(draft.parts), draft.marks["pipes"]
    had_valve = _had_closed_valve(draft)
    if not len(closed.row) and not had_valve.any():
        return
    rows, parent = np.flatnonzero(had_valve), draft.parent["pipes"]
    was_closed = words_of(draft.old["pipes"], "status", parent[rows]) == "CLOSED"
    was_closed |= np.isin(parent[rows], [*draft.merged_into.values()])
    # Without a record, nobody knows whether the valve is what closed a pipe.
    keeping = closed.pipe if draft.old is draft.now else closed.pipe[~closed.needs_piece]
    freed = np.setdiff1d(rows[was_closed], keeping)
    opening = freed[(marks[freed] & Mark.HELD_CLOSED == 0) & (draft.cells("pipes", "status", freed) == "CLOSED")]
    marks[freed] &= np.uint8(~Mark.HELD_CLOSED)
    draft.set("pipes", "status", opening, np.array("OPEN", object))
    draft.log(Change.OPENED, "pipes", opening)

    marks[closed.pipe[~had_valve[closed.pipe] & ~closed.needs_piece & ~closed.is_open]] |= np.uint8(Mark.HELD_CLOSED)
    pipe = closed.pipe.copy()
    if closed.needs_piece.any():
        pipe[closed.needs_piece] = _cut_off(draft, joints, closed.row[closed.needs_piece], pipe[closed.needs_piece])
    closing = np.unique(pipe[draft.cells("pipes", "status", pipe) != "CLOSED"])
    draft.set("pipes", "status", closing, np.array("CLOSED", object))
    draft.log(Change.CLOSED, "pipes", closing)


def _had_closed_valve(draft: Draft) -> np.ndarray:
    """Which pipes are, or are pieces of, one that had a closed valve in the record."""
    parent = draft.parent["pipes"]
    if (old := draft.old.get(VALVES)) is None:
        return np.zeros(len(parent), bool)
    shut = np.flatnonzero(is_among(pc.utf8_upper(text_of(old, "status")), SHUT_WORDS))
    before = recorded_pipes(draft, text_of(old, "pipe", shut))
    under = nearest_pipes(draft, numbers_of(old, "x y", shut[before < 0]), TIED_LAYERS[VALVES]).row
    before[before < 0] = picked(parent, under, -1)
    return np.isin(parent, before[before >= 0])


def _cut_off(draft: Draft, joints: Joints, valves: np.ndarray, hosts: np.ndarray) -> np.ndarray:
    """Cut each pipe a metre beside its closed valves, and give the piece that each valve is then on."""
    places = places_on_pipes(SimpleNamespace(**draft.parts), draft.frames[VALVES], TIED_LAYERS[VALVES])
    on_host = np.flatnonzero(np.isin(places.row, hosts))
    lines, position = draft.shapes("pipes")[places.row[on_host]], places.position[on_host]
    position = np.where(joints.ends_of(places.row[on_host])[1], 1 - position, position)
    spots = as_points(numbers_of(draft.now[VALVES], "x y"))
    stated = shapely.line_interpolate_point(lines, position, normalized=True)
    spots[on_host] = np.where(shapely.is_missing(spots[on_host]), stated, spots[on_host])

    along = shapely.line_locate_point(draft.shapes("pipes")[hosts], spots[valves])
    cuts, keepers, pieces = {}, {}, hosts.copy()
    for host in np.unique(hosts).tolist():
        line, stops = draft.shapes("pipes")[host], along[hosts == host]
        length = shapely.length(line)
        keeps_start = stops.min() > length - stops.max()
        edge, room = (stops.min(), -stops.min()) if keeps_start else (stops.max(), length - stops.max())
        cut = edge + np.sign(room) * min(draft.metre, abs(room) / 2)
        if length > 0 and room == 0:  # a valve at each end: one of them is enough
            cut = length / 2
        if not 0 < cut < length:
            if draft.is_controlled(draft.cells("pipes", "dc_id", [host])[0]):
                draft.conflicts["pipes", host] = _CANNOT_CUT
            continue
        joint = int(joints.add(shapely.get_coordinates(line.interpolate(cut)))[0])
        ends, backwards = joints.ends_of(np.array([host]))
        cuts[host], keepers[host] = [(cut, joint)], int(ends[0, int(keeps_start == backwards[0])])
        pieces[hosts == host] = len(draft.frames["pipes"]) + len(cuts) - 1
    cut_pipes(draft, joints, cuts, keepers=keepers)
    draft.log(Change.SPLIT, "pipes", list(cuts))

    if "pipe" in draft.frames[VALVES] and (rows := np.flatnonzero(np.isin(places.row, list(cuts)))).size:
        piece_of = dict(zip(hosts.tolist(), pieces.tolist(), strict=True))
        both = np.append(places.row[rows], [piece_of[host] for host in places.row[rows].tolist()])
        found = nearest_among(spots[rows], draft.shapes("pipes"), np.tile(np.arange(len(rows)), 2), both)
        place_points(draft, joints, VALVES, rows, found)
    return pieces
