"""A pipe that a scenario splits. Each new piece starts as a copy of the base's pipe, so corrections reach it."""

import numpy as np
import pandas as pd
import shapely

from epagis.model.cells import as_number
from epagis.model.cutting import SHARED_BY_LENGTH
from epagis.model.network import Network
from epagis.model.plane import Plane
from epagis.model.rows import is_among, rows_of
from epagis.scenarios import vocabulary as words
from epagis.scenarios.variant import Variant
from epagis.scenarios.vocabulary import ADD, MULTIPLY, PIECE_OF, SET, SHAPE

_ON_THE_LINE_METRES = 0.1


def find_pieces(old: pd.DataFrame, new: pd.DataFrame, redrawn: pd.Index) -> pd.Series:
    """For each new pipe that lies on the part of an old line that its pipe has left, that pipe. All go by ID."""
    hosts, added = redrawn.intersection(old.index), new.index.difference(old.index, sort=False)
    if hosts.empty or added.empty:
        return pd.Series(dtype=object)
    plane = Plane.of(old)  # type: ignore[arg-type]
    was, now, lines = (plane.shapes(frame) for frame in (old.loc[hosts], new.loc[hosts], new.loc[added]))  # type: ignore[arg-type]
    piece, host = shapely.STRtree(shapely.buffer(was, _ON_THE_LINE_METRES)).query(lines, "covered_by")
    shared = shapely.length(shapely.intersection(lines[piece], shapely.buffer(now[host], _ON_THE_LINE_METRES)))
    is_piece = shared <= 3 * _ON_THE_LINE_METRES  # a twin lies along what is left of the pipe too
    found = pd.Series(hosts[host[is_piece]], added[piece[is_piece]])
    return found[~found.index.duplicated()]


def as_piece_rows(rows: pd.DataFrame, pieces: pd.Series) -> pd.DataFrame:
    """Rows that took the pieces for copies, with a row to add each. Lengths become shares of the whole pipe's."""
    shared = rows["dc_id"].isin([*pieces, *pieces.index]) & (rows["action"] == SET)
    shared &= rows["field"].isin(SHARED_BY_LENGTH)
    shares = as_number(rows["value"][shared]) / as_number(rows["was"][shared])
    shared = shared & np.isfinite(shares).reindex(rows.index, fill_value=False)
    rows = rows.assign(
        action=rows["action"].mask(shared, MULTIPLY),
        value=rows["value"].mask(shared, words.spelt(shares)),
        was=rows["was"].mask(shared),
    )
    added = {"action": ADD, "layer": "pipes", "dc_id": pieces.index, "field": PIECE_OF, "value": pieces.to_numpy()}
    return pd.concat([pd.DataFrame(added), rows], ignore_index=True)


def are_shares(rows: pd.DataFrame) -> pd.Series:
    """Which of a scenario's rows only share out a split pipe among its pieces."""
    pieces = rows[rows["field"] == PIECE_OF]
    of_split = rows["dc_id"].isin([*pieces["dc_id"], *pieces["value"]]) & (rows["layer"] == "pipes")
    return of_split & (rows["action"] == MULTIPLY) & rows["field"].isin(SHARED_BY_LENGTH)


def add_pieces(variant: Variant, rows: pd.DataFrame) -> pd.DataFrame:
    """Add the copies, before any other change is made. Gives the other rows."""
    is_piece = (rows["action"] == ADD) & (rows["layer"] == "pipes") & (rows["field"] == PIECE_OF)
    if is_piece.any():
        pipes, own = variant.network.pipes, rows[is_piece]
        own = variant.unless(own, ~is_among(own["value"], pipes["dc_id"]), "the pipe that it is a piece of has gone")
        own = variant.unless(own, is_among(own["dc_id"], pipes["dc_id"]), words.taken("pipes"))
        copies = pipes.iloc[rows_of(own["value"], pipes["dc_id"])].assign(dc_id=own["dc_id"].array)
        variant.network.pipes = pd.concat([pipes, copies], ignore_index=True)
    return rows[~is_piece]


def doubt_loose_pieces(variant: Variant, rows: pd.DataFrame, before: Network) -> None:
    """Earlier releases stored a piece as a new pipe with values of its own, which no correction reaches."""
    rows = rows[rows["layer"] == "pipes"]
    redrawn, added = words.setting(rows, SHAPE)["dc_id"], rows[rows["action"] == ADD]
    if redrawn.empty or added.empty:
        return
    old, new = (each.pipes.drop_duplicates("dc_id").set_index("dc_id") for each in (before, variant.network))
    pieces = find_pieces(old, new, new.index.intersection(pd.Index(redrawn)))
    for field in ("diameter", "roughness"):
        own = added[(added["field"] == field) & added["dc_id"].isin(pieces.index)]
        hosts = pieces[own["dc_id"]]
        piece, was, now = (t[field][ids].to_numpy() for t, ids in ((new, own["dc_id"]), (old, hosts), (new, hosts)))
        problem = (
            "it is a piece of a pipe that has another value in the base. If it should not, save the scenario again"
        )
        variant.doubt(own[np.isclose(was, now) & ~np.isclose(piece, was)], problem)
