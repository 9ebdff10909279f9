"""Merge the rows of one table, cell by cell."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.building.syncing.changes import SHAPE, YOURS_ADDED, YOURS_DELETED, SyncLog
from epagis.building.syncing.states import MARKS, UNCUT, Versions, uncut_ids
from epagis.model.baseline import Mark
from epagis.model.cells import as_number, as_text
from epagis.model.equality import same_cells, same_shapes
from epagis.model.schema import COLUMNS

# These follow from other columns, so a change in them is no news.
_UNTOLD = ("dc_id", "spread_demand", "position", "pipe", "distance", MARKS, UNCUT)


def taken(frame: pd.DataFrame, column: str, rows: np.ndarray) -> pd.Series:
    """The cells of some rows, blank for -1 and for a column that the frame lacks."""
    return _taken(pd.DataFrame(frame, copy=False)[column].array if column in frame else None, rows)


def _taken(values: Any, rows: np.ndarray) -> pd.Series:
    if values is None:
        return pd.Series(np.full(len(rows), np.nan), copy=False)
    if values.dtype.kind in "iub" and (rows < 0).any():
        values = pd.Series(values).convert_dtypes().array
    return pd.Series(values.take(rows, allow_fill=True), copy=False)


def shapes_at(frame: gpd.GeoDataFrame, rows: np.ndarray) -> np.ndarray:
    return np.asarray(np.append(frame.geometry.to_numpy(), np.array([None]))[rows])


def chosen(model: pd.Series, gis: pd.Series, from_gis: np.ndarray) -> pd.Series:
    if from_gis.all() or not from_gis.any():
        return gis if from_gis.all() else model
    parts = [model[~from_gis], gis[from_gis]]
    parts = [part for part in parts if part.notna().any()] or parts[:1]
    if len({part.dtype.kind in "fiub" for part in parts}) > 1 or len({part.dtype.kind == "M" for part in parts}) > 1:
        parts = [as_text(part) for part in parts]
    parts = [part.convert_dtypes() if part.dtype.kind in "iub" and len(parts) == 1 else part for part in parts]
    mixed: pd.Series = pd.concat(parts).reindex(model.index)
    return mixed


@dataclass
class MatchedRows:
    """The features of a layer on all sides: `rows` gives the row of each on each side, or -1.

    `lead` is 1 or 2 for a piece of a line that only the model or only the GIS has cut, and otherwise 0.
    """

    layer: str
    frames: Versions[Any]
    rows: Versions[np.ndarray]
    slack: float  # a millimetre, in the coordinates' unit
    lead: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    _arrays: list[dict[str, Any]] = field(default_factory=list)  # a GeoDataFrame is slow to give a column

    def __post_init__(self) -> None:
        self._arrays = self._arrays or [
            {str(name): values.array for name, values in pd.DataFrame(frame, copy=False).items()}
            for frame in self.frames
        ]
        self.lead = self.lead if len(self.lead) else np.zeros(len(self.rows.base), int)

    def only(self, which: np.ndarray) -> "MatchedRows":
        return replace(self, rows=Versions(*(rows[which] for rows in self.rows)), lead=self.lead[which])

    def cells(self, column: str) -> Versions[pd.Series]:
        return Versions(*(_taken(each.get(column), rows) for each, rows in zip(self._arrays, self.rows, strict=True)))

    def shapes(self) -> Versions[np.ndarray]:
        shapes = (np.append(np.asarray(each["geometry"]), np.array([None])) for each in self._arrays)
        return Versions(*(each[rows] for each, rows in zip(shapes, self.rows, strict=True)))

    @property
    def survives(self) -> np.ndarray:
        """A feature that either side deleted is removed."""
        return np.asarray((self.rows.base < 0) | ((self.rows.model >= 0) & (self.rows.gis >= 0)))

    def in_order(self) -> "MatchedRows":
        """In the model's order if the GIS adds nothing, and otherwise in the order that a build would give."""
        _, model, gis = self.rows
        return self.only(np.lexsort((model,) if (model >= 0).all() else (model, gis, gis < 0)))

    def columns(self) -> list[str]:
        """A column of the user's that they deleted from the model stays deleted."""
        base, model, gis = (frame.columns for frame in self.frames)
        deleted = base.difference(model).difference(list(COLUMNS.get(self.layer, ()))) if len(self.frames.model) else []
        return [
            name
            for name in dict.fromkeys([*model, *gis] if len(self.frames.model) else [*gis, *model])
            if name != "geometry" and name not in deleted
        ]

    def edits(self, cells: Versions[pd.Series]) -> tuple[np.ndarray, np.ndarray]:
        """Which cells the model has changed, and which the GIS has."""
        return (self.rows.model >= 0) & ~same_cells(cells.model, cells.base), (self.rows.gis >= 0) & ~same_cells(
            cells.gis, cells.base
        )

    def shape_edits(self) -> tuple[np.ndarray, np.ndarray]:
        """A link's shape and its end nodes count as one value."""
        base, model, gis = self.shapes()
        by_model, by_gis = ~same_shapes(model, base, self.slack), ~same_shapes(gis, base, self.slack)
        for end in self.frames.gis.columns.intersection(["node1", "node2"]):
            ends_by_model, ends_by_gis = self.edits(self.cells(end))
            by_model, by_gis = by_model | ends_by_model, by_gis | ends_by_gis
        return by_model & (self.rows.model >= 0), by_gis & (self.rows.gis >= 0)

    def from_gis(self, by_model: np.ndarray, by_gis: np.ndarray, prefer_gis: bool) -> np.ndarray:
        return np.asarray((self.rows.model < 0) | (by_gis & (~by_model | prefer_gis)))

    def features(self) -> pd.DataFrame:
        """The ID and the shape of each, from whichever side has it."""
        ids, shapes = self.cells("dc_id"), self.shapes()
        shape = np.where(self.rows.model >= 0, shapes.model, np.where(self.rows.gis >= 0, shapes.gis, shapes.base))
        names = uncut_ids(ids.model.fillna(ids.gis).fillna(ids.base))
        return pd.DataFrame({"dc_id": names, "geometry": shape})


def merged(
    table: MatchedRows, ids: pd.Series, changes: SyncLog, *, shared: Collection[str] = (), apart: Collection[str] = ()
) -> gpd.GeoDataFrame:
    """The rows of the table, with each cell from the side that changed it. The columns in `apart` are left blank.

    The columns in `shared` are amounts that the pieces of a cut line share by their lengths.
    """
    if not len(table.lead):
        return gpd.GeoDataFrame(table.frames.model.iloc[:0].copy())
    base, model, gis = table.rows
    shapes, whole = table.shapes(), table.lead == 0
    by_model, by_gis = table.shape_edits()
    shape_from_gis = np.where(whole, table.from_gis(by_model, by_gis, changes.prefer_gis), table.lead == 2)
    ids = ids.reset_index(drop=True)
    features = pd.DataFrame({"dc_id": ids, "geometry": np.where(shape_from_gis, shapes.gis, shapes.model)})
    both = by_model & by_gis
    agreed = both.copy()
    agreed[both] = same_shapes(shapes.model[both], shapes.gis[both], table.slack)
    known = base >= 0
    changes.add_cells(
        table.layer, SHAPE, features, None, known & by_model & ~both, known & by_gis & ~both, both & ~agreed
    )
    changes.add(table.layer, "added", "It is new in the GIS.", features[(base < 0) & (model < 0)])
    changes.add(table.layer, "kept", YOURS_ADDED, features[(base < 0) & (gis < 0)])

    columns: dict[str, Any] = {}
    for name in table.columns():
        if name in ("dc_id", *apart):
            columns[name] = ids if name == "dc_id" else np.nan
            continue
        cells = table.cells(name)
        if name in ("node1", "node2"):
            columns[name] = chosen(cells.model, cells.gis, shape_from_gis)
            continue
        edited, updated = table.edits(cells)
        if name in shared:
            cells, edited, updated = _by_length(table, cells, features["geometry"].to_numpy(), edited, updated)
        if name == "length" and MARKS in table.frames.gis:  # a measured length is no edit: it follows its line
            measured = Versions(*(marks.fillna(0).to_numpy(int) & Mark.MEASURED > 0 for marks in table.cells(MARKS)))
            edited, updated = edited & ~(measured.base & measured.model), updated & ~(measured.base & measured.gis)
        from_gis = table.from_gis(edited, updated, changes.prefer_gis)
        if name in shared:  # an amount that only follows the line comes from the side that drew it
            follows = ~edited & ~updated
            from_gis = np.where(follows | (both & edited & updated), shape_from_gis, from_gis)
        clash = edited & updated & ~(both & (name in shared))
        clash[clash] = ~same_cells(cells.model[clash], cells.gis[clash])
        columns[name] = chosen(cells.model, cells.gis, from_gis)
        if name not in _UNTOLD:
            changes.add_cells(
                table.layer, name, features, cells, known & edited & ~updated, known & updated & ~edited, clash
            )
    gone = table.frames.base.columns.difference(table.frames.gis.columns).intersection(list(columns))
    frame = pd.DataFrame(columns, index=features.index)
    frame = frame.drop(columns=[name for name in gone if frame[name].isna().all()])
    return gpd.GeoDataFrame(frame, geometry=features["geometry"].to_numpy(), crs=table.frames.gis.crs)


def _by_length(
    table: MatchedRows, cells: Versions[pd.Series], shapes: np.ndarray, edited: np.ndarray, updated: np.ndarray
) -> tuple[Versions[pd.Series], np.ndarray, np.ndarray]:
    """Each side's amount as the share of it that falls to a piece. Cutting alone is then no change."""
    cut = table.lead > 0
    rounded = cut | ~table.cells(UNCUT).base.astype("boolean").fillna(True).to_numpy(bool)
    if not rounded.any():
        return cells, edited, updated
    with np.errstate(all="ignore"):
        shares = (np.where(cut, shapely.length(shapes) / shapely.length(each), 1) for each in table.shapes())
        cells = Versions(*(as_number(values) * share for values, share in zip(cells, shares, strict=True)))
    edited, updated = (
        np.where(rounded, changed & ~same_cells(values, cells.base, 1e-3), changed)
        for changed, values in ((edited, cells.model), (updated, cells.gis))
    )
    return cells, edited, updated


def tell_of_deletions(table: MatchedRows, changes: SyncLog, *, joined: bool = False) -> None:
    """`table` holds the features that are not in the result, or that are `joined` to the next piece of their pipe."""
    if not len(table.lead):
        return
    _, model, gis = table.rows
    edited, updated = table.shape_edits()
    for name in (name for name in table.columns() if name not in _UNTOLD):
        more = table.edits(table.cells(name))
        edited, updated = edited | more[0], updated | more[1]
    # Where one side put a valve into a pipe, the other's edits of that pipe live on in its other pieces.
    whole = table.cells(UNCUT).base.astype("boolean").fillna(True).to_numpy(bool)
    edited, updated, features, layer = edited & whole, updated & whole, table.features(), table.layer
    removed, deleted = (gis < 0) & (model >= 0), (model < 0) & (gis >= 0)
    gone = "is now one with the next piece of its pipe" if joined else "is no longer in the GIS, or was set aside"
    changes.add(layer, "removed", f"It {gone}.", features[removed & ~edited])
    changes.add(layer, "clash", f"It {gone}, so your edits of it are lost.", features[removed & edited])
    changes.add(layer, "kept", YOURS_DELETED, features[deleted & ~updated])
    message = "The GIS changed it, but you had deleted it. It stays deleted."
    changes.add(layer, "clash", message, features[deleted & updated])
