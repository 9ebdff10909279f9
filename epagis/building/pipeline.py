"""From a recipe to a model."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import geopandas as gpd
import pandas as pd

from epagis.building.connecting.ids import with_sound_ids
from epagis.building.connecting.stages import Joining, Layers, connect
from epagis.building.filling.stages import (
    allocate_demands,
    fill_elevations,
    fill_junctions,
    fill_sizes,
    report_missing_elevations,
)
from epagis.building.reading.assets import Loader
from epagis.building.reading.geometry import is_local
from epagis.building.reading.keys import get, within
from epagis.building.reading.mapper import Mapper
from epagis.building.reading.operation import operation_of
from epagis.building.recipe import ASSET_LAYERS, Recipe, read_recipe
from epagis.building.repairs import NEED_ATTENTION, REPAIRS, combined
from epagis.errors import EpagisWarning, some_of
from epagis.model.amounts import metres
from epagis.model.conform import conform
from epagis.model.network import Network, units_of
from epagis.model.schema import LAYERS
from epagis.model.units import Quantity

_TOLERANCE = "0.1 m"
_REACH = {"tanks": 50.0, "reservoirs": 50.0, "pumps": 2.0, "valves": 2.0, "isolation_valves": 2.0, "hydrants": 50.0}
# Layers that share their IDs. Controls name the first ones, so those keep theirs.
_ID_GROUPS = (("tanks", "reservoirs", "junctions"), ("pumps", "valves", "pipes"), ("hydrants",), ("isolation_valves",))


@dataclass(frozen=True)
class Built:
    """A model, and by category the demand that its sources gave and that was allocated."""

    network: Network
    demand_totals: pd.DataFrame


def build(recipe: str | os.PathLike[str] | Mapping[str, Any], *, encoding: str | None = None) -> Network:
    """Make a model from raw asset layers. The sources are only read.

    Parameters
    ----------
    recipe
        The path of a TOML recipe, or the same as a dict. In a dict, a `source` may be a GeoDataFrame.
    encoding
        The text encoding of the recipe, and of its sources, where they are not Unicode and do not say.

    Returns
    -------
    Network
        Its `other_layers` hold `repairs`, a point for each change, and any `hydrants` and `isolation_valves`.
        Faults that the recipe does not mend are still in it, for `check` to show.
    """
    return run_recipe(read_recipe(recipe, encoding=encoding)).network


def run_recipe(recipe: Recipe, *, repair: bool = True) -> Built:
    """Without `repair`, nothing is snapped, split or corrected, and pipes keep their blank or repeated IDs."""
    with within(recipe.name):
        network = operation_of(recipe)
        units = units_of(network)
        joining = _joining(recipe, units.label(Quantity.LENGTH))
        if not repair:
            joining = replace(joining, tolerance=0.0, at_tees=False, at_crossings=False)
        loader = Loader(Mapper(recipe, units, {*network.patterns["dc_id"], *network.curves["dc_id"]}), correct=repair)
        drawn = {name: loader.layer(name) for name in sorted(ASSET_LAYERS, key=lambda name: name != "pipes")}
        for group in _ID_GROUPS:
            named, renamed = with_sound_ids({name: drawn[name] for name in group})
            drawn |= named
            loader.repairs.append(renamed)

        layers, joined = connect(drawn, joining)
        loader.repairs.append(joined)
        fill_sizes(layers, units.label(Quantity.LENGTH))
        fill_elevations(layers, drawn, loader, joining.tolerance)
        fill_junctions(layers, loader)
        report_missing_elevations(layers, loader)
        demands, totals = allocate_demands(layers, loader)

    if not repair and drawn["pipes"]["asset_id"].notna().any():
        _restore_faulty_ids(layers["pipes"], drawn["pipes"])
    layers["repairs"] = combined(loader.repairs).set_crs(loader.crs, allow_override=True)
    if is_local(loader.crs):
        layers = {name: frame.set_crs(None, allow_override=True) for name, frame in layers.items()}
    _warn_of(layers)
    others = {name: frame for name, frame in layers.items() if name not in LAYERS and (len(frame) or name == "repairs")}
    model = {name: conform(layers[name].reset_index(drop=True), name) for name in LAYERS if len(layers[name])}
    return Built(replace(network, **model, demands=demands, other_layers=others), totals)


def _joining(recipe: Recipe, unit: str) -> Joining:
    with within("tolerance"):
        tolerance = metres(recipe.keys.get("tolerance", _TOLERANCE), unit)
    reach = {}
    for layer, usual in _REACH.items():
        with within(f"[{layer}] reach"):
            given = [metres(entry.keys["reach"], unit) for entry in recipe.entries(layer) if "reach" in entry.keys]
        reach[layer] = max(given, default=max(usual, tolerance))
    at_tees, at_crossings = get(recipe.keys, "split_at_tees", bool, True), get(recipe.keys, "split_at_crossings", bool)
    return Joining(tolerance, at_tees, bool(at_crossings), reach)


def _restore_faulty_ids(pipes: gpd.GeoDataFrame, drawn: gpd.GeoDataFrame) -> None:
    faulty = drawn["asset_id"].isna() | drawn["asset_id"].duplicated(keep=False)
    pipes["dc_id"] = pipes["dc_id"].mask(pipes["dc_id"].isin(drawn["dc_id"][faulty]), pipes["asset_id"])


def _warn_of(layers: Layers) -> None:
    repairs = layers["repairs"]
    notes = [
        f"{len(group):,} of the {str(layer).replace('_', ' ')}, such as {some_of(group['dc_id'].fillna('?')[:3])}: "
        f"{group['message'].iloc[0] if group['message'].nunique() == 1 else REPAIRS[code]}"
        for (code, layer), group in repairs[repairs["code"].isin(NEED_ATTENTION)].groupby(["code", "layer"])
    ]
    if layers["junctions"]["elevation"].isna().all() and not repairs["code"].eq("no-elevation").any():
        notes.append("The junctions have no elevations, so the model cannot be solved yet. Add [elevations].")
    for note in notes:
        warnings.warn(note, EpagisWarning, stacklevel=4)
