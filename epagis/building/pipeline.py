"""From a recipe to a model."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.building.connecting.ids import with_sound_ids
from epagis.building.connecting.junctions import are_linked
from epagis.building.connecting.stages import Joining, Layers, connect, tie_companions
from epagis.building.connecting.unfed import LINES, POINTS, set_loose_valves_aside, set_unfed_aside
from epagis.building.filling.heights import (
    fill_elevations,
    height_sources,
    read_ground,
    report_missing_elevations,
    take_from_assets,
)
from epagis.building.filling.stages import allocate_demands, fill_junctions, fill_sizes
from epagis.building.reading.assets import Loader
from epagis.building.reading.geometry import is_local
from epagis.building.reading.keys import get, within
from epagis.building.reading.mapper import Mapper
from epagis.building.reading.operation import OPERATION, operation_of
from epagis.building.reading.stand_ins import WORKING_COLUMNS, duty_curves
from epagis.building.recipe import ASSET_LAYERS, Recipe, read_recipe
from epagis.building.repairs import NEED_ATTENTION, combined, common_words
from epagis.building.syncing import record
from epagis.errors import DataError, some_of, warn
from epagis.formats.readings import reading_once
from epagis.model.amounts import metres
from epagis.model.as_read import AsRead
from epagis.model.baseline import Baseline, Mark
from epagis.model.conform import conform
from epagis.model.customer_lines import customer_lines
from epagis.model.network import Network, layers_of, units_of
from epagis.model.plane import in_crs_of
from epagis.model.rows import is_among
from epagis.model.schema import LAYERS, LINK_LAYERS
from epagis.model.units import Quantity

_TOLERANCE = "0.1 m"
REACH = {"tanks": 50.0, "reservoirs": 50.0, "pumps": 2.0, "valves": 2.0, "isolation_valves": 2.0, "hydrants": 50.0}
# Layers that share their IDs. Controls name the first ones, so those keep theirs.
_ID_GROUPS = (("tanks", "reservoirs", "junctions"), ("pumps", "valves", "pipes"), ("hydrants",), ("isolation_valves",))


@dataclass(frozen=True)
class Built:
    """A model, and by category the demand that its sources gave and that was allocated."""

    network: Network
    demand_totals: pd.DataFrame
    demand_set_aside: float = 0.0  # of what was allocated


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
        Its `other_layers` hold `repairs`, a point for each change, the record that `sync` needs, and any `hydrants`,
        `isolation_valves`, `customers` and parts that were set aside.
        Faults that the recipe does not mend are still in it, for `check` to show.

    Raises
    ------
    DataError
        The recipe or one of its sources is at fault. The message names the place, and the remedy.

    Examples
    --------
    >>> net = epagis.build("town.toml")
    >>> len(net.tanks), len(net.other_layers["customers"])
    (2, 504)
    """
    return run_recipe(read_recipe(recipe, encoding=encoding)).network


@reading_once()
def run_recipe(recipe: Recipe, *, repair: bool = True) -> Built:
    """Without `repair`, nothing is snapped, split or corrected, and pipes keep their blank or repeated IDs."""
    with within(recipe.name):
        network = operation_of(recipe)
        units = units_of(network)
        unit = units.label(Quantity.LENGTH)
        joining = _joining(recipe, unit)
        if not repair:
            joining = replace(joining, tolerance=0.0, at_tees=False, at_crossings=False)
        loader = Loader(Mapper(recipe, units, {*network.patterns["dc_id"], *network.curves["dc_id"]}), correct=repair)
        drawn = {name: loader.layer(name) for name in sorted(ASSET_LAYERS, key=lambda name: name != "pipes")}
        for group in _ID_GROUPS:
            named, renamed = with_sound_ids({name: drawn[name] for name in group})
            drawn |= {name: loader.corrected_again(name, frame) for name, frame in named.items()}
            loader.repairs.append(renamed)

        layers, joined, twins = connect(drawn, joining)
        loader.repairs.append(joined)
        _correct_what_was_made(layers, loader)
        loader.repairs.append(tie_companions(layers, joining))
        measured = fill_sizes(layers, unit)
        if len(curves := duty_curves(layers["pumps"], set(network.curves["dc_id"]))):
            network.curves = pd.concat([each for each in (network.curves, curves) if len(each)], ignore_index=True)
        sources = height_sources(drawn, loader, joining.tolerance)
        fill_elevations(layers, sources, loader)
        fill_junctions(layers, loader)
        take_from_assets(layers, unit)
        demands, totals = allocate_demands(layers, loader, twins)
        read_ground(layers, sources, unit)
        aside = 0.0
        if _sets_aside(recipe) and repair:
            demands, aside = set_unfed_aside(layers, demands, units)
        set_loose_valves_aside(layers, open_too=any("reach" in e.keys for e in recipe.entries("isolation_valves")))
        report_missing_elevations(layers, loader)
        loader.warn_of_unused_corrections()

    if "customers" in layers:
        layers["customer_lines"] = customer_lines(layers["customers"], layers["pipes"])
    layers = {name: frame.drop(columns=list(WORKING_COLUMNS), errors="ignore") for name, frame in layers.items()}
    if not repair and drawn["pipes"]["asset_id"].notna().any():
        _restore_faulty_ids(layers["pipes"], drawn["pipes"])
    layers["repairs"] = in_crs_of(combined(loader.repairs), layers["pipes"])
    if is_local(loader.crs):
        layers = {name: in_crs_of(frame, gpd.GeoDataFrame(geometry=[])) for name, frame in layers.items()}
    _warn_of(layers)
    others = {
        name: frame.reset_index(drop=True)
        for name, frame in layers.items()
        if name not in LAYERS and (len(frame) or name == "repairs")
    }
    model = {name: conform(layers[name].reset_index(drop=True), name) for name in LAYERS if len(layers[name])}
    parts = {name: getattr(network, name) for name in OPERATION}
    network = Network(**model, **parts, title=network.title, demands=demands, other_layers={**others})
    network = with_marks(network, is_among(network.pipes["dc_id"], measured) * np.uint8(Mark.MEASURED))
    if repair:
        network.other_layers[record.TABLE] = record.record_of(network)
    network.provenance = replace(network.provenance, as_read=AsRead(sources=recipe.sources()))
    return Built(network, totals, aside)


def with_marks(network: Network, of_pipes: np.ndarray) -> Network:
    """A new network takes every length that it is given as typed. This tells it which ones follow their lines."""
    baseline = network.provenance.baseline
    assert baseline is not None
    marks = baseline.marks_for(layers_of(network))
    marks["pipes"][: len(of_pipes)] |= of_pipes  # a closed valve may have added a piece at the end
    marked = Baseline.of(layers_of(network), marks, baseline.references)
    network.provenance = replace(network.provenance, baseline=marked)
    return network


def _joining(recipe: Recipe, unit: str) -> Joining:
    with within("tolerance"):
        tolerance = metres(recipe.keys.get("tolerance", _TOLERANCE), unit)
    reach = {}
    for layer, usual in REACH.items():
        with within(f"[{layer}] reach"):
            given = [metres(entry.keys["reach"], unit) for entry in recipe.entries(layer) if "reach" in entry.keys]
        reach[layer] = max(given, default=max(usual, tolerance))
    at_tees, at_crossings = get(recipe.keys, "split_at_tees", bool, True), get(recipe.keys, "split_at_crossings", bool)
    return Joining(tolerance, at_tees, bool(at_crossings), reach)


def _sets_aside(recipe: Recipe) -> bool:
    choice = " ".join(get(recipe.keys, "unfed", str, "keep").lower().replace("_", " ").replace("-", " ").split())
    if choice not in ("keep", "set aside"):
        raise DataError(f'unfed must be "keep" or "set aside", not {recipe.keys["unfed"]!r}.')
    return choice == "set aside"


def _correct_what_was_made(layers: Layers, loader: Loader) -> None:
    """Corrections of pieces of pipe, connectors and new junctions. A junction goes when its last link does."""
    for entry in loader.mapper.recipe.entries("junctions"):
        if "source" not in entry.keys:
            with within(entry.place):
                loader.waiting.setdefault("junctions", {}).update(loader.corrections(entry.keys))
    if not any(loader.waiting.values()):
        return

    def linked(nodes: gpd.GeoDataFrame) -> Any:
        return are_linked(nodes, pd.concat([layers[name] for name in LINK_LAYERS if len(layers[name])]))

    junctions = layers["junctions"]
    was_linked = linked(junctions)
    layers |= {name: loader.corrected_again(name, layers[name]) for name in LINK_LAYERS}
    if layers["pipes"].empty:
        raise DataError("The corrections drop every pipe. Remove some of them.")
    has_demand = junctions["demand"].fillna(0) != 0 if "demand" in junctions else False
    junctions = junctions[linked(junctions) | ~was_linked | has_demand]
    layers["junctions"] = loader.corrected_again("junctions", junctions)
    dropped = junctions[~junctions["dc_id"].isin(layers["junctions"]["dc_id"])]
    if linked(dropped).any():
        raise DataError(f"The junctions {some_of(dropped['dc_id'])} cannot be dropped, as links end there. Drop those.")


def _restore_faulty_ids(pipes: gpd.GeoDataFrame, drawn: gpd.GeoDataFrame) -> None:
    faulty = drawn["asset_id"].isna() | drawn["asset_id"].duplicated(keep=False)
    pipes["dc_id"] = pipes["dc_id"].mask(pipes["dc_id"].isin(drawn["dc_id"][faulty]), pipes["asset_id"])


def _warn_of(layers: Layers) -> None:
    repairs = layers["repairs"]
    repairs = repairs[repairs["code"].isin(NEED_ATTENTION)]
    for aside in (layers[name] for name in (LINES, POINTS) if name in layers):  # its faults no longer matter
        gone = pd.MultiIndex.from_frame(aside[["layer", "dc_id"]])
        harmless = pd.MultiIndex.from_frame(repairs[["layer", "dc_id"]]).isin(gone) & (
            repairs["code"] != "out-of-reach"
        )
        repairs = repairs[~harmless]
    notes = [
        f"{len(group):,} of the {str(layer).replace('_', ' ')}, such as {some_of(group['dc_id'].fillna('?')[:3])}: "
        f"{common_words(group['message'], str(code))}"
        for (code, layer), group in repairs.groupby(["code", "layer"])
    ]
    if layers["junctions"]["elevation"].isna().all() and not repairs["code"].eq("no-elevation").any():
        notes.append("The junctions have no elevations, so the model cannot be solved yet. Fill in the elevations.")
    for note in notes:
        warn(note)
