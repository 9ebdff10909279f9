"""What named a whole pipe now names its pieces: the rows of scenarios, and the report's list."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from epagis.model.cells import TEXT, as_number
from epagis.model.column_names import plain
from epagis.model.cutting import SHARED_BY_LENGTH
from epagis.model.options import Report
from epagis.model.rows import is_among, rows_of
from epagis.model.scenario_names import ends_text, rows_as_text, stored_fields

_SHARED = tuple(map(plain, SHARED_BY_LENGTH))
_OF_THE_WHOLE = ("node1", "node2", "geometry")  # a scenario that changes these means the pipe as it was


class Split(NamedTuple):
    """The pieces of one pipe. The first has kept its ID."""

    rows: list[int]
    ids: list[str]
    ends: list[tuple[str, str]]
    shares: np.ndarray
    statuses: list[str]
    old_ends: tuple[str, str]  # under the IDs that those nodes have now

    def place_of(self, position: float) -> tuple[str, float]:
        """The piece that holds a position of the whole pipe, and the position on it."""
        node, left, place = self.old_ends[0], list(range(len(self.rows))), (self.ids[0], position)
        while (piece := next((each for each in left if node in self.ends[each]), None)) is not None:
            left.remove(piece)
            is_forward, share = self.ends[piece][0] == node, self.shares[piece]
            along = min(position / share, 1.0)
            place = self.ids[piece], along if is_forward else 1 - along
            if position <= share:
                break
            node, position = self.ends[piece][int(is_forward)], position - share
        return place

    def spare_junctions(self, link_ends: list[pa.Array], junction_ids: Any, demands: np.ndarray) -> list[str]:
        """The junctions between the pieces that have no other link, and no demand."""
        inner = [node for node, count in Counter(node for ends in self.ends for node in ends).items() if count == 2]
        uses = Counter(name for names in link_ends for name in names.filter(is_among(names, inner)).to_pylist())
        rows = rows_of(inner, junction_ids)
        return [
            node for node, row in zip(inner, rows, strict=True) if uses[node] == 2 and row >= 0 and demands[row] == 0
        ]


def report_of_pieces(report: Report, splits: Mapping[str, Split]) -> Report:
    """The report, listing every piece of each pipe that it listed."""
    if not splits.keys() & report.links:
        return report
    links = [piece for link in report.links for piece in (splits[link].ids if link in splits else [link])]
    return replace(report, links=list(dict.fromkeys(links)))


def changes_of_pieces(
    changes: pd.DataFrame, splits: Mapping[str, Split], spare_junctions: Callable[[Split], list[str]]
) -> tuple[np.ndarray, pd.DataFrame]:
    """Turn each row for a whole pipe into a row for each piece, so that its scenario gives the results that it gave.

    Gives the rows to copy to the end of the table, and the cells to put into the longer table, by row and field.
    """
    rows, fields = rows_as_text(changes), stored_fields(changes)
    rows = rows[(rows["layer"] == "pipes") & is_among(rows["dc_id"], splits)]
    rows = rows.astype(object).where(rows.notna(), None)
    own: dict[Any, dict[str, Any]] = {}
    added: list[tuple[Any, dict[Any, Any]]] = []
    for (_, dc_id), group in rows.groupby(["scenario", "dc_id"], sort=False):
        split = splits[str(dc_id)]
        group = group[group["action"] != "add"]
        is_of_whole = group["link_ends"].isna() | (group["link_ends"] == ends_text(*split.old_ends))
        if not is_of_whole.all() or any(plain(field or "") in _OF_THE_WHOLE for field in group["field"]):
            continue
        for number, row in group.iterrows():
            own[number], *others = rows_for_pieces(row.to_dict(), split)
            added += [(number, cells) for cells in others]
            if row["action"] == "remove":
                blank = {"layer": "junctions", "link_ends": None}
                added += [(number, row.to_dict() | blank | {"dc_id": node}) for node in spare_junctions(split)]
    numbers = [*own, *range(len(changes), len(changes) + len(added))]
    cells = pd.DataFrame([*own.values(), *(each for _, each in added)], numbers, dtype=object)
    names = [name for name in ("layer", "dc_id", "value", "was", "link_ends") if name in fields and len(cells)]
    return np.array([number for number, _ in added], int), cells[names].rename(columns=fields)


def rows_for_pieces(row: dict[Any, Any], split: Split) -> list[dict[str, Any]]:
    """One row of a scenario for a whole pipe, as rows for its pieces."""
    field, pieces = plain(row["field"] or ""), []
    for dc_id, ends, share in zip(split.ids, split.ends, split.shares, strict=True):
        cells = row | {"dc_id": dc_id, "link_ends": ends_text(*(end or "" for end in ends))}
        if row["action"] == "set" and field in _SHARED:
            numbers = as_number(pd.Series([row["value"], row["was"]], ["value", "was"], TEXT)).dropna()
            cells |= {name: f"{number * share:.12g}" for name, number in numbers.items()}
        pieces.append(cells)
    if field == "status" and row["was"] == "CV" and "CV" in split.statuses:  # the others are open already
        return [cells for cells, status in zip(pieces, split.statuses, strict=True) if status == "CV"]
    # One closed piece shuts the main, and a control of the scenario can then open it again.
    shuts = field == "status" and (row["value"] or "").upper() == "CLOSED" and (row["was"] or "OPEN") == "OPEN"
    return pieces[:1] if shuts else pieces
