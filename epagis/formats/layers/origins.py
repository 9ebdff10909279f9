"""Tie each feature of a network to the stored one that it came from, with the edits that were inferred for it."""

from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.formats.sources import LayerInfo
from epagis.model.column_names import recognised
from epagis.model.edits.draft import Draft
from epagis.model.link_ends import Frames
from epagis.model.network import Network
from epagis.model.provenance import FEATURE_ID, StoredLayer
from epagis.model.schema import COLUMNS, LAYERS


def stored_layers(
    network: Network, layers: Mapping[str, LayerInfo], stored: Frames, draft: Draft | None
) -> dict[str, StoredLayer]:
    """The six layers, and any other in which something was inferred. Takes the feature IDs out of the network."""
    found = {}
    for role in LAYERS:
        frame = getattr(network, role)
        fids = frame.pop(FEATURE_ID).to_numpy(float, na_value=np.nan) if FEATURE_ID in frame else np.empty(0)
        if role in layers:
            is_stored = ~np.isnan(fids)
            ids = frame["dc_id"].array[is_stored]
            found[role] = _stored_layer(role, layers[role], stored[role], fids[is_stored].astype(np.int64), ids, draft)
    for role in (role for role in (draft.changed if draft else ()) if role not in LAYERS and role in layers):
        found[role] = _stored_layer(role, layers[role], stored[role], stored[role].index.to_numpy(), None, draft)
    return found


def _stored_layer(
    role: str, layer: LayerInfo, frame: pd.DataFrame, fids: np.ndarray, ids: Any, draft: Draft | None
) -> StoredLayer:
    fields = {column: field for field, column in recognised(frame.columns, role).items()}
    plain = (layer.name, layer.file, frame, fids, ids, fields.get("dc_id"))
    if draft is None:
        return StoredLayer(*plain)
    edited, count = draft.frames[role], len(frame)
    changed = []
    for column, batches in draft.changed.get(role, {}).items():
        rows = np.unique(np.concatenate(batches))
        if (rows := rows[rows < count]).size:
            changed.append(edited[column].iloc[rows].set_axis(frame.index[rows]))
    like = [int(frame.index[row]) if row >= 0 else None for row in draft.like.get(role, ())]
    added = _telling(edited.iloc[count:], role, fields) if like else None
    return StoredLayer(*plain, changed, added, like, frame.index[draft.removed.get(role, [])].tolist())


def _telling(added: gpd.GeoDataFrame, role: str, fields: Mapping[str, str]) -> pd.DataFrame:
    """The model's columns of new features, less those for which a field would be added only to hold defaults."""

    def tells(name: str) -> bool:
        return name in fields or bool((added[name].notna() & (added[name] != COLUMNS[role][name].default)).any())

    ours = [name for name in added.columns if name in COLUMNS[role]]
    names = [name for name in ours if (COLUMNS[role][name].kind in ("text", "number")) and tells(name)]
    return added[[*names, "geometry"]].reset_index(drop=True)
