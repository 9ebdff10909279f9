"""Cut pipes: the lines of the pieces, what the pieces share, and which of them stay closed.

A cut changes no result. Leakage is stated per length, so each piece keeps it as it is, like the diameter.
"""

from typing import Any, NamedTuple

import numpy as np
import shapely

from epagis.model.places import Places
from epagis.model.plane import Plane
from epagis.model.rows import picked

SHARED_BY_LENGTH = ("length", "minor_loss", "spread_demand")
_INSIDE = 1e-7  # a valve at the very end of a pipe is still on it


class Spans(NamedTuple):
    """The pieces of pipes, in order: the row that each came from, and where on it each starts and stops (0 to 1)."""

    parent: np.ndarray
    start: np.ndarray
    stop: np.ndarray

    @classmethod
    def of(cls, count: int, rows: np.ndarray, positions: np.ndarray) -> "Spans":
        """Of `count` pipes, cut at some places. With the cuts in order, cut i ends the piece `rows[i] + i`."""
        parent, start = np.r_[np.arange(count), rows].astype(int), np.r_[np.zeros(count), positions]
        order = np.lexsort((start, parent))
        parent, start = parent[order], start[order]
        return cls(parent, start, np.where(np.diff(parent, append=-1) == 0, np.roll(start, -1), 1.0))

    @property
    def share(self) -> np.ndarray:
        """Each piece's part of the columns that are `SHARED_BY_LENGTH`."""
        return np.asarray(self.stop - self.start)


class Closures(NamedTuple):
    """For each pipe, the first and the last position at which it is shut when it is closed. NaN where nothing tells."""

    first: np.ndarray
    last: np.ndarray

    @classmethod
    def of(cls, is_check_valve: np.ndarray, closed_valves: Places) -> "Closures":
        """At the closed isolation valves. A check valve stands at `node2`, so a draw is fed from one side only."""
        first, last = np.full((2, len(is_check_valve)), np.nan)
        np.fmin.at(first, closed_valves.row, closed_valves.position)
        np.fmax.at(last, closed_valves.row, closed_valves.position)
        return cls(*(np.where(is_check_valve & np.isnan(at), 1.0, at) for at in (first, last)))

    def of_pipes(self, rows: np.ndarray) -> "Closures":
        return Closures(*(picked(at, rows, np.nan) for at in self))

    def or_at(self, position: Any) -> "Closures":
        """With a position for the pipes where nothing tells."""
        return Closures(*(np.where(np.isnan(at), position, at) for at in self))

    def side_of(self, position: np.ndarray) -> np.ndarray:
        """-1 for a position that is open to `node1`, 1 for one that is open to `node2`, and 0 for one shut in."""
        first, last = (at.clip(_INSIDE, 1 - _INSIDE) for at in self)
        return np.select([position <= first, position > last], [-1, 1], 0)

    def keep_status(self, spans: Spans) -> np.ndarray:
        """Which pieces keep their pipe's CLOSED or CV. The others are open. Where nothing tells, all keep it."""
        closures = self.of_pipes(spans.parent)
        return np.asarray((closures.side_of(spans.stop) >= 0) & (closures.side_of(spans.start) <= 0))


class Pieces(NamedTuple):
    """Lines after cutting, in order: each piece's geometry, the row that it came from, and where on it it starts."""

    shapes: np.ndarray
    parent: np.ndarray
    start: np.ndarray


def cut(shapes: np.ndarray, plane: Plane, rows: np.ndarray, positions: np.ndarray) -> Pieces:
    """Cut lines at positions between 0 and 1, the way that they are drawn, into the pieces of `Spans.of`."""
    parent, start, stop = Spans.of(len(shapes), rows, positions)
    pieces, changed = shapes[parent], np.isin(parent, rows)
    if changed.any():
        hosts, host = np.unique(parent[changed], return_inverse=True)
        pieces[changed] = _stretches(shapes[hosts], plane, host, start[changed], stop[changed])
    return Pieces(pieces, parent, start)


def _stretches(shapes: np.ndarray, plane: Plane, rows: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """The part of `shapes[rows]` between two positions. All lines are laid along one axis, a metre apart."""
    has_z = shapely.has_z(shapes)
    xy, owner = shapely.get_coordinates(shapes, include_z=bool(has_z.any()), return_index=True)
    along = np.r_[0, np.cumsum(np.where(np.diff(owner) == 0, plane.distances(xy[1:, :2], xy[:-1, :2]), 1.0))]
    first, last = along[np.searchsorted(owner, rows)], along[np.searchsorted(owner, rows, "right") - 1]
    low, high = (np.where(at == 1, last, first + at * (last - first)) for at in (start, stop))

    inner = np.searchsorted(along, low + 1e-6)
    counts = np.maximum(np.searchsorted(along, high - 1e-6) - inner, 0) + 2
    offsets = np.cumsum(counts) - counts
    piece = np.repeat(np.arange(len(rows)), counts)
    vertices = xy[(np.arange(len(piece)) - offsets[piece] + inner[piece] - 1).clip(0, len(xy) - 1)]
    for slots, at in ((offsets, low), (offsets + counts - 1, high)):
        vertices[slots] = np.column_stack([np.interp(at, along, axis) for axis in np.nan_to_num(xy).T])
    pieces = np.asarray(shapely.linestrings(vertices, indices=piece))
    return np.where(has_z[rows], pieces, shapely.force_2d(pieces)) if has_z.any() else pieces
