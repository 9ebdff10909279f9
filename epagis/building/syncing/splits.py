"""The model's pipes that the GIS has cut, and the rows of scenarios that must follow them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epagis.building.syncing.cells import MatchedRows
from epagis.building.syncing.states import State, uncut_ids
from epagis.model.cells import TEXT, as_text
from epagis.model.rows import as_arrow, rows_of
from epagis.model.scenario_names import scenario_tables
from epagis.model.scenario_tables import CHANGES
from epagis.model.schema import ENDS, LINK_LAYERS
from epagis.model.split_pipes import Split, changes_of_pieces


def splits_by_gis(
    model: State, matched: MatchedRows, pipes: pd.DataFrame, new_ids: Mapping[str, str]
) -> dict[str, Split]:
    """By the ID that each pipe has now. `matched` lines up with `pipes`, the merged layer."""
    old_ids = uncut_ids(matched.cells("dc_id").model)
    in_pieces = np.flatnonzero(old_ids.notna() & old_ids.duplicated(keep=False))
    if not len(in_pieces):
        return {}
    ids, statuses, ends, lengths = (pipes[name].to_numpy() for name in ("dc_id", "status", list(ENDS), "length"))
    before, splits = model.layer("pipes"), {}
    old_ends = before[list(ENDS)].to_numpy()[rows_of(old_ids.iloc[in_pieces], before["dc_id"])]
    for old, pieces in pd.Series(in_pieces).groupby(old_ids.to_numpy()[in_pieces]):
        keeper = new_ids.get(str(old), str(old))
        rows = sorted(pieces, key=lambda row: ids[row] != keeper)
        splits[keeper] = Split(
            rows,
            ids[rows].tolist(),
            list(map(tuple, ends[rows])),
            lengths[rows] / lengths[rows].sum(),
            statuses[rows].tolist(),
            tuple(old_ends[pieces.index[0]]),
        )
    return splits


def with_scenarios_split(
    others: dict[str, Any], splits: Mapping[str, Split], tables: Mapping[str, Any]
) -> dict[str, Any]:
    """The other layers, in which a scenario's change of a pipe reaches each of its pieces."""

    def spare_junctions(split: Split) -> list[str]:
        ends = [as_arrow(tables[layer][end]) for layer in LINK_LAYERS for end in ENDS]
        return split.spare_junctions(ends, tables["junctions"]["dc_id"], tables["junctions"]["demand"].to_numpy())

    others = dict(others)
    for name in [name for name, _ in scenario_tables(others) if splits and name.lower() == CHANGES]:
        copied, cells = changes_of_pieces(others[name], splits, spare_junctions)
        longer = pd.concat([others[name], others[name].iloc[copied]], ignore_index=True)
        for field, values in cells.items():
            longer[field] = as_text(longer[field]).mask(longer.index.isin(cells.index), values.astype(TEXT))
        others[name] = longer
    return others
