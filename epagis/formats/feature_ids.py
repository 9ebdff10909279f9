"""The feature IDs of a layer that replaces another. Users' relations rest on them, so none is ever given twice."""

import numpy as np
import pandas as pd
import shapely

from epagis.errors import DataError
from epagis.formats.sources import LayerInfo, Source
from epagis.formats.stores.arrow_tables import Fitted
from epagis.model.cells import as_text
from epagis.model.equality import in_crs_like, rows_by_id, same_column


def keep_feature_ids(target: Source, layer: LayerInfo, fitted: Fitted) -> None:
    """Give each feature the ID that it has in `layer`, and each new one an ID that the layer has never had."""
    if fitted.table.further_rows is not None or fitted.table.name.startswith("epagis_"):
        return
    try:
        old = target.read_once(layer)
    except DataError:
        old = pd.DataFrame()
    new, stored = fitted.table.frame, old.index.to_numpy(np.int64)
    last = max(target.store.last_feature_id(layer), int(stored.max(initial=0)))
    rows = _old_rows(new, old) if len(old) else np.full(len(new), -1)
    fids = np.where(rows >= 0, np.append(stored, 0)[rows], last + np.cumsum(rows < 0))
    # The order of the model's plain tables has a meaning, and their IDs give that order.
    if not (fitted.shapes or fitted.table.is_users or (np.diff(fids) > 0).all()):
        fids = last + np.arange(1, len(new) + 1)
    fitted.fids, fitted.last_fid = fids, max(last, int(fids.max(initial=0)))


def _old_rows(new: pd.DataFrame, old: pd.DataFrame) -> np.ndarray:
    """The old row of each feature, or -1. A feature is known by its `dc_id` or, failing that, by its values."""
    ids = [next((as_text(f[c]) for c in f.columns if str(c).lower() == "dc_id"), None) for f in (new, old)]
    if ids[0] is not None and ids[1] is not None:
        return rows_by_id(ids[0], ids[1])
    old, shared = in_crs_like(old, new), [name for name in new.columns if name in old.columns]
    rows = rows_by_id(_row_keys(new, shared), _row_keys(old, shared))
    if len(old) == len(new) and shared:
        # A row that has only been edited is still in its place, and has its shape or at least half of its values.
        loose = np.flatnonzero((rows < 0) & ~np.isin(np.arange(len(old)), rows))
        same = {name: same_column(old[name].iloc[loose], new[name].iloc[loose]) for name in shared}
        edited = loose[same.get("geometry", False) | (2 * np.sum(list(same.values()), axis=0) >= len(same))]
        rows[edited] = edited
    return rows


def _row_keys(frame: pd.DataFrame, columns: list[str]) -> pd.Series:
    """A hash of each row's values."""
    cells = {"": np.zeros(len(frame))}
    for name in columns:
        values = frame[name]
        if values.dtype.name == "geometry":
            values = pd.Series(shapely.to_wkb(values.to_numpy()), dtype=object).map(bytes.hex, "ignore")
        cells[f"_{name}"] = values.astype(object).map(str, "ignore").where(values.notna(), "\x01").to_numpy(object)
    return pd.util.hash_pandas_object(pd.DataFrame(cells), index=False)
