"""Tie each feature of a network to the stored one that it came from, with the edits that were inferred for it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.errors import DataError
from epagis.formats.inp.words import quoted
from epagis.formats.layers import settings
from epagis.formats.sources import LayerInfo
from epagis.model.cells import TEXT, as_text
from epagis.model.column_names import recognised
from epagis.model.link_ends import Frames
from epagis.model.network import Network
from epagis.model.provenance import FEATURE_ID, StoredLayer
from epagis.model.scenario_names import stored_fields
from epagis.model.schema import COLUMNS, LAYERS

if TYPE_CHECKING:
    from epagis.model.edits.draft import Draft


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


def stored_settings(network: Network, layers: Mapping[str, LayerInfo], stored: Frames) -> dict[str, StoredLayer]:
    """The tables of settings, with the cells that name features under the IDs that those have in the network."""
    return {
        table: StoredLayer(layers[table].name, layers[table].file, frame, frame.index.to_numpy(), None, None, changed)
        for table, frame in stored.items()
        if (changed := _naming_cells(frame, table, network))
    }


def _naming_cells(frame: pd.DataFrame, table: str, network: Network) -> list[pd.Series]:
    """A cell belongs to the setting that is its field's name, or else that stands in the cell before it."""
    cells = pd.DataFrame({name: as_text(frame[name]) for name in frame.columns if name != "geometry"})
    changed = []
    for (field, texts), (_, before) in zip(cells.items(), cells.shift(axis=1).items(), strict=True):
        old, names = texts.dropna().to_dict(), before.to_dict()
        new = {
            row: _with_ids(table, str(field), text, network) or _with_ids(table, str(names[row]), text, network)
            for row, text in old.items()
        }
        if new := {row: text for row, text in new.items() if text not in (None, old[row])}:
            changed.append(pd.Series(new, name=field, dtype=TEXT))
    return changed


def _with_ids(table: str, setting: str, text: str, network: Network) -> str | None:
    """The text of a setting with the IDs that the network has for it. None if it names no feature."""
    try:
        parts = settings.from_cells({table: {setting: text}}, [])
    except DataError:
        return None
    if parts["options"].trace_node and (node := network.options.trace_node):
        return f"TRACE {quoted(node)}" if parts["options"].quality == "TRACE" else node
    kind = next((kind for kind in ("nodes", "links") if getattr(parts["report"], kind)), None)
    return kind and str(settings.to_tables(network)["report"][kind].iloc[0])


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
    added = None if not like else _telling(edited.iloc[count:], role, fields)
    return StoredLayer(*plain, changed, added, like, frame.index[draft.removed.get(role, [])].tolist())


def _telling(added: gpd.GeoDataFrame, role: str, fields: Mapping[str, str]) -> pd.DataFrame:
    """The model's columns of new features, less those for which a field would be added only to hold defaults."""
    if role not in COLUMNS:  # rows of a scenario; the user's own fields come with the row that each is a copy of
        return added[list(stored_fields(added).values())].reset_index(drop=True)

    def tells(name: str) -> bool:
        return name in fields or bool((added[name].notna() & (added[name] != COLUMNS[role][name].default)).any())

    ours = [name for name in added.columns if name in COLUMNS[role]]
    names = [name for name in ours if (COLUMNS[role][name].kind in ("text", "number")) and tells(name)]
    return added[[*names, "geometry"]].reset_index(drop=True)
