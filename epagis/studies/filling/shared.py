"""What the ways of filling in a model have in common."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.building.reading.assets import Loader
from epagis.building.reading.geometry import model_crs
from epagis.building.reading.mapper import Mapper
from epagis.building.reading.rows import Rows, rows_in
from epagis.building.recipe import Recipe
from epagis.building.repairs import NEED_ATTENTION, combined
from epagis.errors import DataError, option, some_of
from epagis.model.cells import as_text
from epagis.model.column_names import declared_fields
from epagis.model.network import Network, settled, units_of
from epagis.model.plane import in_crs_of
from epagis.model.units import Quantity
from epagis.studies.cautions import cautions
from epagis.studies.old_results import without_results

Ids: TypeAlias = Iterable[str] | str | None


def to_change(network: Network) -> Network:
    """A model with layers of its own, and no results."""
    changed = without_results(settled(network))
    if changed.pipes.empty:
        raise DataError("The model has no pipes yet. Draw some, and save your edits.")
    return changed


def loader_for(network: Network) -> Loader:
    """The build's reader, set to the model's units and CRS."""
    units = units_of(network)
    crs = network.crs or model_crs(None, network.pipes.geometry, "the pipes", units.label(Quantity.LENGTH))
    return Loader(Mapper(Recipe({}, "", Path()), units, set(network.patterns["dc_id"])), crs=crs)


def rows_of_source(source: pd.DataFrame, network: Network) -> Rows:
    """A layer of the user's, in the model's CRS."""
    if not isinstance(source, gpd.GeoDataFrame) or source.geometry.isna().all():
        raise DataError("The layer has no features with a place. Choose another, or clear its selection or filter.")
    rows = rows_in(in_crs_of(source, network.pipes), "the layer")
    return Rows(rows.frame, rows.name, rows.labels, in_recipe=False)


def chosen_rows(frame: pd.DataFrame, ids: Ids, layer: str) -> np.ndarray:
    """Which features have these IDs. With none, all of them."""
    wanted = pd.Index([ids] if isinstance(ids, str) else [str(each) for each in ([] if ids is None else ids)])
    if len(unknown := wanted.difference(pd.Index(frame["dc_id"]))):
        raise DataError(f"The model has no {some_of(unknown)} among its {layer}. Check {option(layer)}.")
    return np.asarray(frame["dc_id"].isin(wanted)) if len(wanted) else np.ones(len(frame), bool)


def with_fields_set_aside(frame: Any, layer: str, names: Iterable[str]) -> Any:
    """The user's fields that would pass for these columns of the model become `asset_NAME`, as in a build."""
    for name in names:
        while field := declared_fields(frame, layer).get(name):
            kept = f"asset_{field}"
            while kept in frame:
                kept = f"asset_{kept}"
            frame = frame.rename(columns={field: kept})
    return frame


def repair_cautions(
    repairs: Iterable[gpd.GeoDataFrame], layers: Mapping[str, str] | None = None
) -> Iterator[pd.DataFrame]:
    """The repairs that a build would warn of. `layers` gives other names to their layers."""
    table = combined(repairs)
    for (code, layer), rows in table[table["code"].isin([*NEED_ATTENTION, "id-changed"])].groupby(["code", "layer"]):
        messages = rows["message"].str[:1].str.lower() + rows["message"].str[1:]
        yield cautions(str(code), messages, (layers or {}).get(str(layer), str(layer)), as_text(rows["dc_id"]))
