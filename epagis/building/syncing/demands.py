"""Merge the demands of the junctions, category by category, wherever each is kept."""

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.building.syncing.cells import MatchedRows, chosen, shapes_at
from epagis.building.syncing.changes import SyncLog
from epagis.building.syncing.states import State, Versions
from epagis.model.cells import TEXT
from epagis.model.equality import rows_by_id, same_cells
from epagis.model.rows import is_among, rows_of

COLUMNS = ("demand", "pattern", "demand_category")
_FIRST = "epagis first"  # whether the demand is kept in the layer of junctions


def merge_demands(states: Versions[State], junctions: gpd.GeoDataFrame, changes: SyncLog) -> pd.DataFrame:
    """Fill the demand columns of the merged junctions, and give the further demands. One that is absent counts as 0."""
    frames = Versions(*map(_listed, states))
    keys = [frame["dc_id"] + "\t" + frame["demand_category"].fillna("") for frame in frames]
    every = keys[1]
    for more in (keys[2], keys[0]):
        every = pd.concat([every, more[rows_by_id(more, every) < 0]], ignore_index=True)
    table = MatchedRows("junctions", frames, Versions(*(rows_by_id(every, each) for each in keys)), 0.0)
    table = table.only(is_among(_filled(table.cells("dc_id")), junctions["dc_id"])).in_order()
    ids, categories = _filled(table.cells("dc_id")), _filled(table.cells("demand_category"))
    features = pd.DataFrame({"dc_id": ids, "geometry": shapes_at(junctions, rows_of(ids, junctions["dc_id"]))})

    amounts = Versions(*(cells.astype(float).fillna(0) for cells in table.cells("demand")))
    edited = ~same_cells(amounts.model, amounts.base) & is_among(ids, states.model.layer("junctions")["dc_id"])
    updated = ~same_cells(amounts.gis, amounts.base)
    from_gis = ~edited & (updated | (table.rows.model < 0)) | (edited & updated & changes.prefer_gis)
    columns = {"dc_id": ids, "demand": chosen(amounts.model, amounts.gis, from_gis), "demand_category": categories}
    _tell(changes, features, "demand", amounts, edited, updated)
    for name in (name for name in table.columns() if name not in columns):
        cells = table.cells(name)
        edited, updated = table.edits(cells)
        columns[name] = chosen(cells.model, cells.gis, table.from_gis(edited, updated, changes.prefer_gis))
        if name == "pattern":
            _tell(changes, features, name, cells, edited & (table.rows.base >= 0), updated & (table.rows.base >= 0))
    demands = pd.DataFrame(columns)[table.survives | (columns["demand"] != 0)]

    first = demands.pop(_FIRST).astype(bool)
    first &= ~demands["dc_id"].where(first).duplicated()
    own = demands[first].set_index("dc_id").reindex(junctions["dc_id"])
    junctions["demand"] = own["demand"].fillna(0.0).to_numpy()
    for name in COLUMNS[1:]:
        junctions[name] = own[name].astype(TEXT).array
    order = dict.fromkeys([*states.model.tables["demands"].columns, *demands.columns])
    further: pd.DataFrame = demands[~first].reindex(columns=list(order)).reset_index(drop=True)
    return further


def _listed(state: State) -> pd.DataFrame:
    own = pd.DataFrame(state.layer("junctions")).reindex(columns=["dc_id", *COLUMNS])
    own = own[(own["demand"].fillna(0) != 0) | own["pattern"].notna() | own["demand_category"].notna()]
    parts = [own.assign(**{_FIRST: True}), state.tables["demands"].assign(**{_FIRST: False})]
    listed = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    return listed.astype(dict.fromkeys(("dc_id", *COLUMNS[1:]), TEXT))


def _filled(cells: Versions[pd.Series]) -> pd.Series:
    return cells.model.fillna(cells.gis).fillna(cells.base)


def _tell(
    changes: SyncLog,
    features: pd.DataFrame,
    column: str,
    cells: Versions[pd.Series],
    edited: np.ndarray,
    updated: np.ndarray,
) -> None:
    changes.add_cells(
        "junctions",
        column,
        features,
        cells,
        edited & ~updated,
        updated & ~edited,
        edited & updated & ~same_cells(cells.model, cells.gis),
    )
