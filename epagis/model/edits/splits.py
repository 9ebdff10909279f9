"""The pipes that edits have split, and what must follow them."""

from collections import defaultdict
from functools import partial

import geopandas as gpd
import numpy as np

from epagis.model.edits.draft import Draft
from epagis.model.edits.lineage import words_of
from epagis.model.measure import ground_lengths
from epagis.model.scenario_names import scenario_tables
from epagis.model.scenario_tables import CHANGES
from epagis.model.schema import ENDS, LINK_LAYERS
from epagis.model.split_pipes import Split, changes_of_pieces, report_of_pieces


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
    draft.operation["report"] = report_of_pieces(report, splits)
    for table in tables:
        copied, cells = changes_of_pieces(draft.frames[table], splits, partial(_spare_junctions, draft))
        draft.add_copies(table, copied)
        for field, values in cells.items():
            draft.set(table, str(field), cells.index, values.to_numpy(object))


def _spare_junctions(draft: Draft, split: Split) -> list[str]:
    ends = [draft.text(layer, end) for layer in LINK_LAYERS for end in ENDS]
    return split.spare_junctions(ends, draft.text("junctions", "dc_id"), draft.frames["junctions"]["demand"].to_numpy())
