"""Merge the nodes and the links, so that every link still ends at a node."""

from collections.abc import Collection
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.building.connecting.lines import with_ends
from epagis.building.syncing import demands
from epagis.building.syncing.cells import MatchedRows, merged, shapes_at, taken, tell_of_deletions
from epagis.building.syncing.changes import SHAPE, SyncLog
from epagis.building.syncing.lineage import Ground, Parents, point_parents, point_rows
from epagis.building.syncing.pieces import SHARED, descents_of, link_tables
from epagis.building.syncing.states import CUT_HERE, MARKS, UNCUT, State, Versions, uncut_ids
from epagis.building.syncing.ties import merged_ids, unique_ids
from epagis.model.baseline import Mark
from epagis.model.cells import TEXT
from epagis.model.equality import same_cells, same_shapes
from epagis.model.ids import NewIds
from epagis.model.rows import is_among, rows_of
from epagis.model.schema import ENDS, LINK_LAYERS, NODE_LAYERS
from epagis.model.shapes import line_ends, point_coordinates

Names = dict[str, str]  # the IDs that change, and what to
_REVIVED = "One side deleted it, but the other side has a link that ends there. It stays."
_STRANDED = "All its links are gone, so it was removed."


@dataclass
class MergedFeatures:
    """The six merged layers. `of_pipes` lines up with the pipes, and the names are each side's."""

    layers: dict[str, gpd.GeoDataFrame]
    of_pipes: MatchedRows
    node_names: Versions[Names]
    link_names: Versions[Names]


def merge_features(
    states: Versions[State], ground: Ground, changes: SyncLog, planned: Collection[str]
) -> MergedFeatures:
    """The nodes of the states are renamed on the way, to the IDs that they end up with.

    `planned` are the IDs of the features that scenarios add.
    """
    descents = {name: descents_of(_frames(states, name), ground) for name in LINK_LAYERS}
    nodes = {name: _node_table(name, states, descents, ground) for name in NODE_LAYERS}
    node_ids = _ids(nodes, {name: table.survives for name, table in nodes.items()}, planned)
    node_names = _names(nodes, node_ids)
    for state, names in zip(states, node_names, strict=True):
        _rename_nodes(state, names)

    degrees = [_ends_of([state.layer(name) for name in LINK_LAYERS]).value_counts() for state in states]
    gained = [each.index[each > degrees[0].reindex(each.index)] for each in degrees[1:]]
    links = {}
    for name in LINK_LAYERS:
        found = link_tables(
            name, _frames(states, name), descents[name], gained[0].union(gained[1]), ground, changes.prefer_gis
        )
        links[name] = found[0]
        tell_of_deletions(found[1], changes)
        _tell_of_joins(found[2], changes)
    link_ids = _ids(links, {name: np.ones(len(table.lead), bool) for name, table in links.items()}, planned)
    layers = {
        name: merged(table, link_ids[name], changes, shared=SHARED, apart=[UNCUT]) for name, table in links.items()
    }

    used = _ends_of(list(layers.values()))
    standing = pd.concat([node_ids[name][table.survives] for name, table in nodes.items()])
    for name, table in nodes.items():
        table, ids = MatchedRows(name, _frames(states, name), table.rows, ground.slack), node_ids[name]
        linked = is_among(ids, used)
        revived = (
            ~table.survives & linked & ~is_among(ids, standing) & ((table.rows.model >= 0) | (table.rows.gis >= 0))
        )
        was_lone = [
            (rows >= 0) & ~is_among(ids, degree.index) for rows, degree in zip(table.rows[1:], degrees[1:], strict=True)
        ]
        stranded = table.survives & ~linked & ~was_lone[0] & ~was_lone[1] & (name == "junctions")
        for which, message in ((revived, _REVIVED), (stranded, _STRANDED)):
            if which.any():
                changes.add(name, "clash", message, table.only(which).features())
        tell_of_deletions(table.only(~table.survives & ~revived), changes)
        stays = table.only((table.survives & ~stranded) | revived).in_order()
        layers[name] = merged(stays, merged_ids(stays), changes, apart=demands.COLUMNS if name == "junctions" else ())
    for name in LINK_LAYERS:
        layers[name] = _meeting_nodes(layers[name], links[name], layers, states.model, ground).drop(columns=UNCUT)
    return MergedFeatures(layers, links["pipes"], node_names, _names(links, link_ids))


def _frames(states: Versions[State], layer: str) -> Versions[gpd.GeoDataFrame]:
    frames = [state.layer(layer) for state in states]
    blank = {end: pd.array([], TEXT) for end in ENDS if layer in LINK_LAYERS}
    return Versions(*(frame if len(frame) else frame.assign(**blank) for frame in frames))


def _ends_of(links: list[gpd.GeoDataFrame]) -> pd.Series:
    return pd.concat(
        [pd.Series([], dtype=TEXT), *(frame[end] for frame in links if len(frame) for end in ENDS)], ignore_index=True
    )


def _node_table(
    layer: str, states: Versions[State], descents: dict[str, tuple[Parents, Parents]], ground: Ground
) -> MatchedRows:
    frames = _frames(states, layer)
    of_model, of_gis = (point_parents(frame, frames.base, ground) for frame in frames[1:])
    free = np.setdiff1d(np.arange(len(frames.base)), of_gis)
    if len(free) and len(loose := np.flatnonzero(of_gis < 0)):
        # A node that has moved has a new ID, but is still at the same end of the same links.
        moves = []
        for name, (_, descent) in descents.items():
            base, _, gis = _frames(states, name)
            rows = np.flatnonzero(~descent.intact & (descent.parent >= 0))
            for end in ENDS:
                old, new = taken(base, end, descent.parent[rows]), taken(gis, end, rows)
                moves.append(
                    pd.DataFrame(
                        {
                            "old": rows_of(old, frames.base["dc_id"].iloc[free]),
                            "new": rows_of(new, frames.gis["dc_id"].iloc[loose]),
                        }
                    )
                )
        pairs = pd.concat(moves).query("old >= 0 and new >= 0")
        places = (
            ground.plane.shapes(shapes_at(f, r[pairs[c]]))
            for f, r, c in ((frames.base, free, "old"), (frames.gis, loose, "new"))
        )
        pairs = (
            pairs.assign(gap=shapely.distance(*places)).sort_values("gap").drop_duplicates("old").drop_duplicates("new")
        )
        of_gis[loose[pairs["new"]]] = free[pairs["old"]]
    return MatchedRows(layer, frames, point_rows(frames, of_model, of_gis, ground), ground.slack)


def _ids(
    tables: dict[str, MatchedRows], staying: dict[str, np.ndarray], planned: Collection[str]
) -> dict[str, pd.Series]:
    """The layers share one set of IDs."""
    ids = pd.concat([merged_ids(table) for table in tables.values()], ignore_index=True)
    if ids.str.contains(CUT_HERE, regex=False).any():
        ids = uncut_ids(ids)
    in_model = pd.concat([table.cells("dc_id").model.astype(TEXT) for table in tables.values()], ignore_index=True)
    ids = unique_ids(ids.where(np.concatenate(list(staying.values()))), in_model).fillna(ids)
    if planned:  # an asset keeps its own ID, since it may be the very one that was planned
        of_asset = pd.concat([table.cells("asset_id").gis.astype(TEXT) for table in tables.values()], ignore_index=True)
        colliding = is_among(ids, planned) & ~same_cells(ids, in_model) & ~same_cells(ids, of_asset)
        ids[colliding] = NewIds([ids, planned]).pieces_of(ids[colliding].tolist())
    stops = np.cumsum([len(table.lead) for table in tables.values()])
    return {
        name: ids.iloc[stop - len(table.lead) : stop].reset_index(drop=True)
        for (name, table), stop in zip(tables.items(), stops, strict=True)
    }


def _names(tables: dict[str, MatchedRows], ids: dict[str, pd.Series]) -> Versions[Names]:
    """An ID whose feature was cut stays with the piece that still has it, or else goes to the first."""
    names: Versions[Names] = Versions({}, {}, {})
    for name, table in tables.items():
        for renamed, old in zip(names, table.cells("dc_id"), strict=True):
            differs = old.notna() & (old != ids[name])
            if differs.any():
                differs &= ~is_among(old, old[~differs])
                renamed.update(reversed(list(zip(old[differs], ids[name][differs], strict=True))))
    return names


def _rename_nodes(state: State, names: Names) -> None:
    columns = (
        dict.fromkeys((*NODE_LAYERS, "demands"), ("dc_id",))
        | dict.fromkeys(LINK_LAYERS, ENDS)
        | {"customers": ("node",)}
    )
    for layer, frame in state.tables.items() if names else ():
        for column in frame.columns.intersection(list(columns.get(layer, ()))):
            frame[column] = frame[column].map(names).astype(TEXT).fillna(frame[column])


def _tell_of_joins(table: MatchedRows, changes: SyncLog) -> None:
    """Lines of the base that are in no piece of the result, though their neighbours are."""
    if not len(table.lead):
        return
    by_model = table.rows.model < 0
    tell_of_deletions(table.only(by_model), changes)
    tell_of_deletions(table.only(~by_model & (table.rows.gis < 0)), changes, joined=True)
    changes.add(table.layer, "clash", changes.settled, table.only(~by_model & (table.rows.gis >= 0)).features(), SHAPE)


def _meeting_nodes(
    links: gpd.GeoDataFrame, table: MatchedRows, layers: dict[str, gpd.GeoDataFrame], model: State, ground: Ground
) -> gpd.GeoDataFrame:
    """Draw the ends of one side's line to the nodes that the other side has moved."""
    shapes = links.geometry.to_numpy()

    def places(nodes: list[gpd.GeoDataFrame]) -> np.ndarray:
        ids = pd.concat([frame["dc_id"] for frame in nodes])
        xy = np.vstack([*(point_coordinates(frame.geometry.to_numpy()) for frame in nodes), [np.nan, np.nan]])
        return np.stack([xy[rows_of(links[end], ids)] for end in ENDS], axis=1)

    if links.empty:
        return links
    ends, wanted = line_ends(shapes), places([layers[name] for name in NODE_LAYERS])
    gaps = [np.abs(ends - each).max(axis=2) for each in (wanted, wanted[:, ::-1])]
    off = (np.minimum(*(each.max(axis=1) for each in gaps)) > ground.slack) & (shapely.get_type_id(shapes) == 1)
    if not off.any():
        return links
    unmoved = (np.abs(wanted - places([model.layer(name) for name in NODE_LAYERS])) <= ground.slack).all(axis=(1, 2))
    uncut = table.cells(UNCUT).model.fillna(False).to_numpy(bool)
    off &= ~(unmoved & uncut & same_shapes(shapes, table.shapes().model, ground.slack))  # the modeller left it so
    backwards = gaps[1].sum(axis=1) < gaps[0].sum(axis=1)
    moved = shapes.copy()
    moved[off] = with_ends(shapes[off], np.where(backwards[:, None, None], wanted[:, ::-1], wanted)[off])
    if MARKS in links:
        measured = off & (links[MARKS].fillna(0).to_numpy(int) & Mark.MEASURED > 0)
        new, old = (shapely.length(ground.plane.shapes(each[measured])) for each in (moved, shapes))
        links.loc[measured, "length"] *= new / old
    return links.set_geometry(moved, crs=links.crs)
