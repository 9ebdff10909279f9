"""Bring a model up to date with its GIS, and keep the modeller's work."""

import os
from collections.abc import Collection, Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Literal, cast

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.building.connecting import unfed
from epagis.building.pipeline import run_recipe, with_marks
from epagis.building.recipe import read_recipe
from epagis.building.syncing import record
from epagis.building.syncing.changes import LINES, POINTS, SyncLog
from epagis.building.syncing.demands import merge_demands
from epagis.building.syncing.features import merge_features
from epagis.building.syncing.lineage import Ground
from epagis.building.syncing.operation import merge_operation
from epagis.building.syncing.splits import splits_by_gis, with_scenarios_split
from epagis.building.syncing.states import FROM_THE_GIS, MARKS, State, Versions, state_of
from epagis.building.syncing.ties import follow_valves, merge_tied, retied_loggers
from epagis.errors import DataError, quietly, some_of, warn
from epagis.model.as_read import AsRead
from epagis.model.cells import TEXT
from epagis.model.conversion import convert_units
from epagis.model.customer_lines import customer_lines
from epagis.model.devices import device_names
from epagis.model.network import Network, conformed, settled, units_of
from epagis.model.plane import Plane, in_crs_of
from epagis.model.references import EITHER, Renames, of_either, references, renamed, renamed_columns, renamed_operation
from epagis.model.rows import is_among
from epagis.model.scenario_names import scenario_ids, with_scenarios_renamed
from epagis.model.schema import LAYERS, NODE_LAYERS
from epagis.model.split_pipes import Split, report_of_pieces
from epagis.scenarios import misfits

Prefer = Literal["model", "gis"]
AnyRecipe = str | os.PathLike[str] | Mapping[str, Any]
_FROM_THE_BUILD = ("repairs", unfed.LINES, unfed.POINTS, record.TABLE)
_DERIVED = (*_FROM_THE_BUILD, "customer_lines", LINES, POINTS)
BUILD_LAYERS = (*_DERIVED, *FROM_THE_GIS)


@dataclass(frozen=True)
class Synced:
    """The result of `sync`: the merged model and its changes.

    Attributes
    ----------
    network : Network
        The merged model.
    changes : geopandas.GeoDataFrame
        A row for each feature or value that differs between the last build, the GIS and the model. `change` is
        `added`, `removed` or `changed` for the GIS's changes, `kept` for the modeller's, and `clash` for both.
    """

    network: Network
    changes: gpd.GeoDataFrame


def sync(
    recipe: AnyRecipe | Network,
    network: Network | AnyRecipe,
    *,
    prefer: Prefer = "model",
    encoding: str | None = None,
) -> Synced:
    """Bring the changes of the GIS into a model that was built from it, and keep the edits made to the model.

    A value or a shape comes from the side that changed it since the last build or sync. A feature that either
    side deleted is removed.

    Parameters
    ----------
    recipe
        The recipe of the model, as `build` takes it.
    network
        The model, which is left as it is. It may also come first, as in other functions: ``sync(net, "town.toml")``.
    prefer
        Whose value or shape is taken where both sides changed it.
    encoding
        The text encoding of the recipe, and of its sources, where they are not Unicode and do not say.

    Returns
    -------
    Synced
        Its `network` is the merged model, and its `changes` are a layer that says what came from where.

    Raises
    ------
    DataError
        The recipe or one of its layers is at fault, or the model has another head loss formula than the recipe.

    Examples
    --------
    >>> net = epagis.build("town.toml")
    >>> net.pipes.loc[net.pipes["MATERIAL"] == "CI", "roughness"] = 85
    >>> synced = epagis.sync("town.toml", net)
    >>> synced.changes[["change", "column"]].drop_duplicates().to_numpy().tolist()
    [['kept', 'roughness']]
    """
    first, second = (recipe, network) if isinstance(recipe, Network) else (network, recipe)
    model = settled(cast(Network, first))
    if prefer not in ("model", "gis"):
        raise DataError(f"prefer must be 'model' or 'gis', not {prefer!r}.")
    return merge(model, run_recipe(read_recipe(cast(AnyRecipe, second), encoding=encoding)).network, prefer)


def edits_since_build(network: Network) -> gpd.GeoDataFrame | None:
    """The changes that the modeller has made, or None if the model has no record of its build."""
    network = conformed(network)
    if (base := record.last_build(network)) is None:
        return None
    states = Versions(
        base,
        state_of(_in_units(network, base.units)),
        replace(base, tables={n: f.copy() for n, f in base.tables.items()}),
    )
    changes, ground = SyncLog(False), _common_ground(states, network, True)
    tables = _merged_tables(states, ground, changes)[0]
    merge_operation(states, network, network, tables, changes)
    return changes.frame(network.crs)


def merge(model: Network, built: Network, prefer: Prefer) -> Synced:
    """`built` is a fresh build of the GIS as it is now."""
    if model.options.headloss != built.options.headloss:
        raise DataError(
            f"The model uses the head loss formula {model.options.headloss}, and the recipe {built.options.headloss}, "
            "so their roughnesses cannot be merged. Give both the same formula."
        )
    model, base = conformed(model), record.last_build(model)
    recorded = base is not None
    if base is None:
        warn(
            "The model has no record of its last build, so it is not known who changed what. Each value that differs "
            "is a clash, and nothing is removed: what only the model has stays, and what only the GIS has is added."
        )
        base = State({"demands": built.demands.iloc[:0]}, {}, [], [], _units(built), built.crs)
    # The model's units and CRS stay, unless the recipe has changed its own.
    units = _units(model if _units(built) == base.units else built)
    if built.crs and model.crs and base.crs and built.crs != base.crs:
        model = model.to_crs(built.crs)
    mine, theirs = _in_units(model, base.units), _in_units(built, base.units)
    states = Versions(base, state_of(mine), state_of(theirs))
    changes = SyncLog(prefer == "gis")
    planned = [name for group in ("nodes", "links") for name in scenario_ids(model.other_layers, group, added=True)]
    tables, renames, splits = _merged_tables(states, _common_ground(states, model, recorded), changes, planned)
    renames = {**renames, EITHER: of_either(renames, pd.concat([getattr(mine, n)["dc_id"] for n in NODE_LAYERS]))}
    mine = copy(mine)
    vars(mine).update(renamed_operation(vars(mine), renames))
    parts = merge_operation(states, mine, theirs, tables, changes)
    told = changes.frame(model.crs)

    marks = tables["pipes"].pop(MARKS).fillna(0).to_numpy(np.uint8)
    others = with_scenarios_split(_other_layers(mine, built, tables, renames), splits, tables)
    parts["report"] = report_of_pieces(parts["report"], splits)
    labels = renamed_columns({"labels": mine.labels}, renames)["labels"]
    frames = {name: tables[name] for name in (*LAYERS, "demands")} | _devices_renamed(tables, theirs, renames)
    network = Network(**frames, **parts, labels=labels, backdrop=mine.backdrop, other_layers=others, path=model.path)
    network = _in_units(with_marks(network, marks), units)
    known = model.provenance
    as_read = known.as_read or AsRead()
    as_read.sources = built.provenance.as_read.sources if built.provenance.as_read else ()
    network.provenance = replace(
        network.provenance, domains=known.domains, read_from=known.read_from, as_read=as_read, part=known.part
    )
    _warn_of_loose_ends(network)
    return Synced(network, told)


def _devices_renamed(tables: Mapping[str, Any], built: Network, renames: Renames) -> dict[str, Any]:
    """The layers whose devices name features, with the new IDs. A name that the GIS gives is new already."""
    layers: dict[str, Any] = {}
    for layer, field, group, names in device_names(tables):
        given = set(getattr(built, layer)[field].dropna())
        new = renamed(names, {old: name for old, name in renames[group].items() if old not in given})
        layers[layer] = layers.get(layer, tables[layer]).assign(**{field: pd.array(new, TEXT)})
    return layers


def _units(network: Network) -> tuple[str, str]:
    units = units_of(network)
    return units.flow, units.pressure


def _in_units(network: Network, units: tuple[str, str]) -> Network:
    if _units(network) == units:
        return network
    with quietly():
        network = convert_units(network, units[0])
        return network if _units(network) == units else convert_units(network, units[0], pressure_units=units[1])


def _common_ground(states: Versions[State], model: Network, recorded: bool) -> Ground:
    """Bring every side to the model's CRS."""
    for state in states:
        state.crs = model.crs
        state.tables = {
            n: in_crs_of(f, model.pipes) if isinstance(f, gpd.GeoDataFrame) else f for n, f in state.tables.items()
        }
    return Ground(Plane.of(states.gis.layer("pipes")), recorded)


def _merged_tables(
    states: Versions[State], ground: Ground, changes: SyncLog, planned: Collection[str] = ()
) -> tuple[dict[str, Any], Renames, dict[str, Split]]:
    """Also gives the IDs of the model's nodes and links that have changed, and its pipes that are now in pieces."""
    features = merge_features(states, ground, changes, planned)
    tables: dict[str, Any] = features.layers
    tables["demands"] = merge_demands(states, tables["junctions"], changes)
    tables |= merge_tied(states, features.of_pipes, tables["pipes"], ground, changes)
    follow_valves(states.model, features.of_pipes, tables["pipes"], tables.get("isolation_valves", pd.DataFrame()))
    for state, nodes, links in zip(states, features.node_names, features.link_names, strict=True):
        vars(state).update(renamed_operation(vars(state), {"nodes": nodes, "links": links}))
    splits = splits_by_gis(states.model, features.of_pipes, tables["pipes"], features.link_names.model)
    return tables, {"nodes": features.node_names.model, "links": features.link_names.model}, splits


def _other_layers(
    model: Network, built: Network, tables: Mapping[str, Any], renames: Renames
) -> dict[str, pd.DataFrame]:
    replaced = {*_DERIVED, *(name for name in FROM_THE_GIS if name in tables)}
    others = {name: frame for name, frame in model.other_layers.items() if name not in replaced}
    others = renamed_columns(with_scenarios_renamed(others, renames), renames)
    others |= {name: tables[name] for name in FROM_THE_GIS if len(tables.get(name, ()))}
    if "loggers" in others:
        others["loggers"] = retied_loggers(others["loggers"], tables["pipes"])
    if len(tables.get("customers", ())):
        others["customer_lines"] = customer_lines(tables["customers"], tables["pipes"])
    for name in (name for name in _FROM_THE_BUILD if name in built.other_layers):
        frame = built.other_layers[name]
        others[name] = in_crs_of(frame, model.pipes) if isinstance(frame, gpd.GeoDataFrame) else frame
    return others


def _warn_of_loose_ends(network: Network) -> None:
    found = references(vars(network))
    named = [name for at in found if at.holder in ("controls", "rules") for name in found[at].to_pylist()]
    ids = pd.Series(sorted(set(filter(None, named))), dtype=TEXT)
    if len(gone := ids[~is_among(ids, pd.concat([getattr(network, layer)["dc_id"] for layer in LAYERS]))]):
        message = f"Controls or rules name {some_of(gone)}, which the model no longer has. Correct or delete them."
        warn(message)
    for name, problems in misfits(network).items():
        message = f"The scenario '{name}' no longer fits the model. {' '.join(problems[:3])}"
        warn(message)
