"""IDs that are unique, fit an INP file, and stay the same from one build to the next."""

import hashlib
import re
from collections.abc import Iterable, Mapping

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.building.repairs import combined, repairs_of
from epagis.formats.inp.fitness import LONGEST_ID
from epagis.model.cells import TEXT, as_text
from epagis.model.plane import midpoints
from epagis.model.shapes import point_coordinates

_LETTERS = np.array(list("0123456789ABCDEFGHJKMNPQRSTVWXYZ"))  # none that look like a digit
_CODE_LENGTH = 6
_UNFIT = r'[;"“”„\x00-\x1f]|^[\[‘’]'
_PREFIXES = {"pipes": "P", "junctions": "J", "tanks": "T", "reservoirs": "R", "pumps": "PU", "valves": "V"}
_PREFIXES |= {"hydrants": "H", "isolation_valves": "IV", "customers": "C"}


def place_names(prefix: str, xy: np.ndarray, geographic: bool) -> pd.Series:
    """Names made from the coordinates alone, so that edits elsewhere in the GIS do not change them."""
    cells = np.nan_to_num(xy * (1e7 if geographic else 100.0)).round().astype(np.int64).view(np.uint64)
    mixed = np.zeros(len(xy), np.uint64)
    for axis in (*cells.T, 0, 0):
        mixed = (mixed + axis) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    digits = (mixed[:, None] >> (5 * np.arange(_CODE_LENGTH, dtype=np.uint64))) % np.uint64(len(_LETTERS))
    return f"{prefix}-" + pd.Series(np.ascontiguousarray(_LETTERS[digits]).view(f"U{_CODE_LENGTH}").ravel(), dtype=TEXT)


def made_unique(ids: pd.Series, taken: Iterable[str] = ()) -> pd.Series:
    """The IDs, with `_2`, `_3` and so on after each that is taken or comes again."""
    taken = set(taken)
    names = ids.to_numpy(object, copy=True)
    again = np.flatnonzero(ids.duplicated().to_numpy() | np.fromiter(map(taken.__contains__, names), bool, len(names)))
    taken.update(names)
    last: dict[str, int] = {}
    for row in again:
        stem = name = names[row]
        while name in taken:
            last[stem] = last.get(stem, 1) + 1
            name = _fitted(f"{stem}_{last[stem]}")
        taken.add(name)
        names[row] = name
    return pd.Series(names, ids.index, TEXT)


def with_sound_ids(
    layers: Mapping[str, gpd.GeoDataFrame], taken: Iterable[str] = ()
) -> tuple[dict[str, gpd.GeoDataFrame], gpd.GeoDataFrame]:
    """Layers that share one set of IDs, with the source's in `asset_id`. An earlier layer has the first claim.

    Of features with one ID, the westernmost keeps it, whatever the order of the rows.
    """
    named, repairs, taken = {}, [], set(taken)
    for layer, frame in layers.items():
        if frame.empty:
            named[layer] = frame
            continue
        given = as_text(frame["dc_id"])
        ids, xy = given.copy(), np.zeros((len(frame), 2))
        odd = (given.isna() | given.duplicated(keep=False)).to_numpy()
        xy[odd] = point_coordinates(midpoints(frame.geometry.to_numpy()[odd]))
        geographic = bool(frame.crs and frame.crs.is_geographic)
        ids[given.isna()] = place_names(_PREFIXES[layer], xy[given.isna()], geographic).to_numpy()
        unfit = ids.str.contains(_UNFIT) | (ids.str.len() > LONGEST_ID) | ids.str.contains(r"[^\x00-\x7f]")
        ids[unfit] = [_fitted(name) for name in ids[unfit]]
        order = np.lexsort((xy[:, 1], xy[:, 0], (ids != given).to_numpy()))
        ids = made_unique(ids.iloc[order], taken).reindex(frame.index)
        taken.update(ids.to_numpy(object))
        named[layer] = frame.assign(dc_id=ids)
        if layer == "pipes" or (given.notna() & (ids != given)).any():
            named[layer].insert(1, "asset_id", given)
        if given.notna().any():  # a layer with no IDs at all is not at fault
            repairs.append(repairs_of("id-made", named[layer][given.isna()], layer=layer))
        repairs.append(repairs_of("id-changed", named[layer][given.notna() & (ids != given)], layer=layer))
    return named, combined(repairs)


def _fitted(name: str) -> str:
    """An ID that EPANET takes. One that is too long keeps its start, and ends in a digest of the whole."""
    name = re.sub(_UNFIT, "_", name)
    if len(encoded := name.encode()) <= LONGEST_ID:
        return name
    digest = hashlib.sha256(encoded).hexdigest()[:_CODE_LENGTH]
    return f"{encoded[: LONGEST_ID - 11].decode(errors='ignore')}~{digest}"
