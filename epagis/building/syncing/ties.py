"""Merge the hydrants, isolation valves, customers and high points, and tie them to the merged pipes."""

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.building.connecting.hosts import NAMED_PIPE, host_places
from epagis.building.connecting.ids import made_unique
from epagis.building.syncing.cells import MatchedRows, chosen, merged, taken, tell_of_deletions
from epagis.building.syncing.changes import SyncLog
from epagis.building.syncing.lineage import Ground, point_parents, point_rows
from epagis.building.syncing.states import FROM_THE_GIS, MARKS, UNCUT, State, Versions
from epagis.model.baseline import Mark
from epagis.model.cells import TEXT, as_number, as_text
from epagis.model.column_names import declared_text
from epagis.model.equality import same_cells, same_shapes
from epagis.model.pipe_points import is_shut
from epagis.model.places import is_layer, nearest_places
from epagis.model.rows import is_among, rows_of
from epagis.model.schema import TIED_LAYERS


def merged_ids(table: MatchedRows) -> pd.Series:
    """The model's ID, unless only the GIS has renamed the feature. Pieces of a renamed pipe all get its new ID."""
    ids = table.cells("dc_id")
    edited, updated = table.edits(ids)
    from_gis = np.where(table.lead == 0, table.from_gis(edited, updated, False), (table.lead == 2) & ~edited)
    return chosen(ids.model, ids.gis, from_gis).fillna(ids.base).astype(TEXT)


def unique_ids(ids: pd.Series, in_model: pd.Series) -> pd.Series:
    """Of two features that want one ID, the one that has it in the model keeps it."""
    if not ids.dropna().duplicated().any():
        return ids
    order = np.argsort(~same_cells(ids, in_model), kind="stable")
    return made_unique(ids.iloc[order].dropna()).reindex(ids.index)


def merge_tied(
    states: Versions[State], of_pipes: MatchedRows, pipes: gpd.GeoDataFrame, ground: Ground, changes: SyncLog
) -> dict[str, gpd.GeoDataFrame]:
    """`of_pipes` lines up with the merged `pipes`."""
    final = pipes.geometry.to_numpy()
    # By side: the merged pipe that each of its pipes became, if that has the very same line.
    became = []
    for ids, uncut, shapes in zip(of_pipes.cells("dc_id"), of_pipes.cells(UNCUT), of_pipes.shapes(), strict=True):
        became.append(ids.where(uncut.fillna(False).astype(bool) & same_shapes(shapes, final, ground.slack)))
    layers = {}
    for name in (name for name in FROM_THE_GIS if any(len(state.tables.get(name, ())) for state in states)):
        frames = Versions(*(state.layer(name) for state in states))
        of_model, of_gis = (point_parents(frame, frames.base, ground) for frame in frames[1:])
        table = MatchedRows(name, frames, point_rows(frames, of_model, of_gis, ground), ground.slack)
        told = SyncLog(changes.prefer_gis) if name == "high_points" else changes  # those only follow from the ground
        tell_of_deletions(table.only(~table.survives), told)
        table = table.only(table.survives).in_order()
        ids = unique_ids(merged_ids(table), table.cells("dc_id").model)
        points = merged(table, ids, told, apart=("pipe", "position"))
        _tie(points, table, Versions(*became), states, pipes)
        layers[name] = points[points["pipe"].notna()].reset_index(drop=True) if name == "high_points" else points
    return layers


def _tie(
    points: gpd.GeoDataFrame,
    table: MatchedRows,
    became: Versions[pd.Series],
    states: Versions[State],
    pipes: gpd.GeoDataFrame,
) -> None:
    """A side's `pipe` and `position` hold if neither the point nor that pipe has since changed its shape."""
    names = Versions(*map(as_text, table.cells("pipe")))
    positions = Versions(*map(as_number, table.cells("position")))
    rows = Versions(*(rows_of(name, ids) for name, ids in zip(names, became, strict=True)))
    holds = Versions(
        *(
            (present >= 0)
            & ((row >= 0) | name.isna().to_numpy())
            & same_shapes(shapes, points.geometry.to_numpy(), table.slack)
            for present, row, name, shapes in zip(table.rows, rows, names, table.shapes(), strict=True)
        )
    )
    updated = (rows.gis != rows.base) | ~same_cells(positions.gis, positions.base)
    from_gis = holds.gis & (updated | ~holds.model)
    row, position = np.where(from_gis, rows.gis, rows.model), np.where(from_gis, positions.gis, positions.model)
    if len(loose := np.flatnonzero(~holds.model & ~holds.gis)):
        assets = [
            taken(frame, "asset_id", rows_of(name.iloc[loose], frame["dc_id"])).astype(TEXT)
            for frame, name in ((state.layer("pipes"), name) for state, name in zip(states[1:], names[1:], strict=True))
        ]
        asset = assets[1].fillna(assets[0])
        reach = None if table.layer == "customers" else TIED_LAYERS[table.layer]  # the junctions hold every demand
        places, _ = host_places(points.iloc[loose].assign(**{NAMED_PIPE: asset.array}), pipes, reach)
        unplaced = points.geometry.iloc[loose].isna().to_numpy()  # a bill that only names its pipe
        row[loose] = np.where(unplaced, rows_of(asset, as_text(pipes.get("asset_id", pipes["dc_id"]))), places.row)
        position[loose] = np.where(unplaced, 0.5, places.position)
    points["pipe"] = pipes["dc_id"].array.take(row, allow_fill=True)
    points["position"] = np.where(row >= 0, position, np.nan)


def retied_loggers(loggers: pd.DataFrame, pipes: gpd.GeoDataFrame) -> pd.DataFrame:
    """The model's loggers on the merged pipes, which the GIS may have cut, moved or renamed."""
    if not is_layer(loggers) or "pipe" not in loggers:
        return loggers
    places, is_drawn = nearest_places(loggers, pipes, TIED_LAYERS["loggers"]), loggers.geometry.notna().to_numpy()
    names = pd.Series(pipes["dc_id"].array.take(places.row, allow_fill=True), loggers.index)
    loggers = loggers.assign(pipe=names.where(is_drawn, as_text(loggers["pipe"])))
    if "position" in loggers:
        loggers["position"] = np.where(is_drawn, places.position, as_number(loggers["position"]))
    return loggers


def follow_valves(model: State, of_pipes: MatchedRows, pipes: gpd.GeoDataFrame, valves: gpd.GeoDataFrame) -> None:
    """Open the pieces that a closed valve has left. The merged model then shuts the one that it is on now."""

    def closed_by(valves: gpd.GeoDataFrame) -> pd.Series:
        return declared_text(valves, "isolation_valves", "pipe")[is_shut(valves)]

    was_valved = is_among(of_pipes.features()["dc_id"], closed_by(model.layer("isolation_valves")))
    was_valved = was_valved & (of_pipes.rows.model >= 0)
    valved = is_among(pipes["dc_id"], closed_by(valves))
    held = pipes[MARKS].fillna(0).to_numpy(int) & Mark.HELD_CLOSED > 0
    in_gis = of_pipes.cells("status").gis.astype(TEXT).fillna("OPEN")
    pipes["status"] = pipes["status"].mask(was_valved & ~valved & ~held & (pipes["status"] == "CLOSED"), in_gis)
