"""What named a whole pipe now names its pieces: the rows of scenarios, and the report's list."""

from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.model.cells import TEXT, as_number
from epagis.model.column_names import plain
from epagis.model.cutting import SHARED_BY_LENGTH
from epagis.model.edits.draft import Draft
from epagis.model.edits.ends import ENDS
from epagis.model.edits.lineage import words_of
from epagis.model.measure import ground_lengths
from epagis.model.rows import is_among, rows_of
from epagis.model.scenario_names import ends_text, rows_as_text, scenario_tables, stored_fields
from epagis.model.scenario_tables import CHANGES
from epagis.model.schema import LINK_LAYERS

_SHARED = tuple(map(plain, SHARED_BY_LENGTH))
_OF_THE_WHOLE = (*ENDS, "geometry")  # a scenario that changes these means the pipe as it was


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


def split_pipes(draft: Draft) -> list[Split]:
    """The recorded pipes that are in pieces now."""
    families = defaultdict(list)
    for piece, keeper in draft.piece_of.items():
        while keeper in draft.piece_of:
            keeper = draft.piece_of[keeper]
        families[keeper].append(piece)
    splits, nodes = [], draft.renamed["nodes"]
    for keeper, pieces in families.items():
        if (parent := draft.parent["pipes"][keeper]) >= 0:
            rows = [keeper, *pieces]
            ids, statuses, *ends = (draft.cells("pipes", name, rows).tolist() for name in ("dc_id", "status", *ENDS))
            ground = ground_lengths(gpd.GeoSeries(draft.shapes("pipes")[rows], crs=draft.crs))
            shares = ground / ground.sum() if (ground > 0).all() else np.full(len(rows), 1 / len(rows))
            first, second = (words_of(draft.old["pipes"], end, [parent])[0] or "" for end in ENDS)
            old_ends = nodes.get(first, first), nodes.get(second, second)
            splits.append(Split(rows, ids, list(zip(*ends, strict=True)), shares, statuses, old_ends))
    return splits


def follow_splits(draft: Draft) -> None:
    report = draft.operation["report"]
    tables = [name for name, _ in scenario_tables(draft.parts["other_layers"]) if name.lower() == CHANGES]
    if not draft.piece_of or not (tables or report.links):
        return
    splits = {split.ids[0]: split for split in split_pipes(draft)}
    if splits.keys() & report.links:
        links = [piece for link in report.links for piece in (splits[link].ids if link in splits else [link])]
        draft.operation["report"] = replace(report, links=list(dict.fromkeys(links)))
    for table in tables:
        _follow_in_changes(draft, table, splits)


def _follow_in_changes(draft: Draft, table: str, splits: dict[str, Split]) -> None:
    """Each row for a whole pipe becomes a row for each piece, so that the scenario gives the results that it gave."""
    rows, fields = rows_as_text(draft.frames[table]), stored_fields(draft.frames[table])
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
            own[number], *others = _for_pieces(row.to_dict(), split)
            added += [(number, cells) for cells in others]
            if row["action"] == "remove":
                blank = {"layer": "junctions", "link_ends": None}
                added += [(number, row.to_dict() | blank | {"dc_id": node}) for node in _inner_junctions(draft, split)]
    new_rows = draft.add_copies(table, np.array([number for number, _ in added], int))
    cells = pd.DataFrame([*own.values(), *(each for _, each in added)], [*own, *new_rows], dtype=object)
    for name in (name for name in ("layer", "dc_id", "value", "was", "link_ends") if name in fields and len(cells)):
        draft.set(table, fields[name], cells.index, cells[name].to_numpy(object))


def _for_pieces(row: dict[Any, Any], split: Split) -> list[dict[str, Any]]:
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


def _inner_junctions(draft: Draft, split: Split) -> list[str]:
    """The junctions between the pieces that would be left with no link, and have no demand."""
    inner = [node for node, count in Counter(node for ends in split.ends for node in ends).items() if count == 2]
    ends = [draft.text(layer, end) for layer in LINK_LAYERS for end in ENDS]
    uses = Counter(name for names in ends for name in names.filter(is_among(names, inner)).to_pylist())
    rows = rows_of(inner, draft.text("junctions", "dc_id"))
    demands = draft.frames["junctions"]["demand"].to_numpy()
    return [node for node, row in zip(inner, rows, strict=True) if uses[node] == 2 and row >= 0 and demands[row] == 0]
