"""A length that epagis measured follows its line. One that was given stays."""

import numpy as np
import shapely

from epagis.model.baseline import Mark
from epagis.model.edits.draft import Change, Draft
from epagis.model.edits.lineage import unchanged
from epagis.model.link_ends import with_lengths
from epagis.model.rows import picked

_WORTH_TELLING = 0.05  # a line that has grown or shrunk by this share, while its length stays


def mark_lengths(draft: Draft) -> None:
    """A length that was typed is given from now on, and one that was cleared is to be measured."""
    now, old, marks = draft.now["pipes"], draft.old["pipes"], draft.marks["pipes"]
    same, blank = unchanged(now, old, "length", draft.parent["pipes"]), np.isnan(now["length"].to_numpy())
    blank |= (now["length"].to_numpy() == 0) & (draft.parent["pipes"] < 0)  # ArcGIS gives a blank in a shapefile 0
    marks[~same & ~blank] &= np.uint8(~Mark.MEASURED)
    marks[blank] |= np.uint8(Mark.MEASURED)
    draft.to_measure = blank & ~same


def measure_lengths(draft: Draft, metric: bool) -> None:
    is_measured, first = draft.marks["pipes"] & Mark.MEASURED > 0, len(draft.now["pipes"])
    due = is_measured & draft.redrawn
    due[:first] |= draft.to_measure
    if (rows := np.flatnonzero(due)).size:
        pipes = draft.frames["pipes"][["length", "geometry"]].iloc[rows]
        before, after = pipes["length"].to_numpy(), with_lengths(pipes.assign(length=np.nan), metric, draft.notes)
        lengths = after["length"].fillna(pipes["length"]).to_numpy()
        differing = np.isfinite(lengths) & ~np.isclose(before, lengths, 1e-9, 0)
        draft.set("pipes", "length", rows[differing], lengths[differing])
        draft.log(Change.MEASURED, "pipes", rows[differing])

    rows = np.flatnonzero(draft.redrawn[:first] & ~is_measured[:first])
    parent, old = draft.parent["pipes"][rows], draft.old["pipes"]
    kept = draft.cells("pipes", "length", rows) == picked(old["length"].to_numpy(), parent, np.nan)
    drawn = picked(old["drawn"].to_numpy(), parent, np.nan)
    changed = abs(shapely.length(draft.shapes("pipes")[rows]) - drawn)
    draft.log(Change.KEPT_LENGTH, "pipes", rows[kept & (changed > _WORTH_TELLING * drawn)])
