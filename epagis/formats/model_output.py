"""Write a model, or some layers, in the format that a location names."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import geopandas as gpd
import pandas as pd

from epagis.atomic import as_write_error, finish_interrupted
from epagis.errors import EpagisError, some_of, warn
from epagis.formats import gate
from epagis.formats.stores import kind_of
from epagis.locations import AnyLocation, Location, as_location, same_store
from epagis.model.network import Network
from epagis.model.schema import LAYERS, TIED_LAYERS

if TYPE_CHECKING:
    from epagis.formats.sources import Source
    from epagis.formats.stores.arrow_tables import Table
    from epagis.formats.stores.presentation import Presenter
    from epagis.simulation.results import Results


@gate.retried
def store_model(
    network: Network,
    location: AnyLocation,
    presenter: Presenter | None,
    *,
    points: bool,
    series: Results | None,
    outdated: Collection[str] = (),
) -> None:
    """See `epagis.write`. The `outdated` layers are removed, unless the network has them."""
    place = as_location(location)
    check_output(place)
    gate.refuse_part_onto_whole(network, place)
    as_read = gate.read_from(network, place)
    if isinstance(place, Path) and place.suffix.lower() == ".inp":
        from epagis.formats.inp import write_inp

        if points or series is not None:
            raise EpagisError(f"Cannot write '{place}': an INP file holds neither points nor series. Write a .gpkg.")
        with gate.admitting_file(as_read, place) as last_check:
            write_inp(network, place, last_check=last_check)
        return
    from epagis.formats.commit import commit, open_target
    from epagis.formats.layers.roles import MODEL_TABLES, SERIES
    from epagis.formats.layers.writer import model_tables
    from epagis.formats.series import series_tables

    tables = model_tables(network, points=points)
    for number, table in enumerate(tables):  # the other layers come last
        table.is_users = table.name == "labels" or number >= len(tables) - len(network.other_layers)
    if series is not None:
        tables += series_tables(series, network)
    with open_target(place, as_read.encoding if as_read else None) as target:
        gate.refuse_to_replace_sources(network, target, tables)
        _refuse_to_mix(target, tables)
        ours = {*SERIES, *outdated, *(name for name in MODEL_TABLES if name.startswith("epagis_"))}
        dropped = [each for each in target.layers if target.came_with_a_model(each) or each.name.lower() in ours]
        commit(target, tables, presenter, as_read, dropped=dropped, is_whole=True)
    written = {table.name.lower() for table in tables}
    kept = [each.name for each in target.layers if each not in dropped and each.name.lower() not in written]
    if joining := [name for name in kept if name.lower() in (*TIED_LAYERS, "labels")]:
        message = (
            f"'{place}' already had the layers {some_of(joining)}. They were kept, and will be read with this model."
        )
        warn(message)


@gate.retried
def store_layers(
    layers: Mapping[str, pd.DataFrame], location: AnyLocation, presenter: Presenter | None, network: Network | None
) -> None:
    """Write layers that tell of a `network`, but are no whole model. A `.shp` takes one layer; a `.csv` stacks them."""
    from epagis.formats.commit import commit, open_target
    from epagis.formats.layers.about import ABOUT_TABLE
    from epagis.formats.layers.roles import MODEL_TABLES
    from epagis.formats.layers.writer import layer_table

    place = as_location(location)
    check_output(place, model=False)
    tables = [layer_table(name, frame) for name, frame in layers.items()]
    if isinstance(place, Path) and place.suffix.lower() == ".csv":
        _write_csv(tables, place)
        return
    if kind_of(place) == "shapefile":
        origin = network and network.provenance.origin
        if origin and any(same_store(place, layer.file) for layer in origin.layers.values()):
            raise EpagisError(f"Cannot write '{place}': it is a layer of the model. Choose another name.")
        if len(tables) != 1:
            raise EpagisError(
                f"Cannot write '{place}': a shapefile holds one layer, and there are {len(tables)}. "
                "Give a folder (a name with no suffix), a .zip or a .gpkg."
            )
        tables[0].role, tables[0].name = tables[0].name, place.stem
    with open_target(place) as target:
        parts = [table.name for table in tables if table.name.lower() in MODEL_TABLES and target.find(table.name)]
        if parts and target.find(ABOUT_TABLE):
            raise EpagisError(
                f"Cannot write '{place}': it holds a model, whose {some_of(parts)} would be replaced. Choose another."
            )
        commit(target, tables, presenter, None, is_whole=not _has_more(target, tables))


@gate.retried
def update_tables(
    location: AnyLocation,
    tables: Mapping[str, pd.DataFrame],
    remove: Collection[str],
    presenter: Presenter | None,
    network: Network | None,
) -> None:
    """Add, replace and remove some layers of a stored model, and touch nothing else."""
    from epagis.formats.commit import commit
    from epagis.formats.in_place import refuse_unless_updatable
    from epagis.formats.layers.edits import refuse_if_renumbered
    from epagis.formats.layers.missing_tables import with_new_listing
    from epagis.formats.layers.writer import layer_table
    from epagis.formats.sources import open_source

    if network:
        refuse_if_renumbered(network)
    as_read = network.provenance.as_read if network else None
    with open_source(location, encoding=as_read.encoding if as_read else None) as opened:
        first = opened.find("pipes") or next(iter(opened.layers), None)
        target = opened.part_with(first) if first else opened
        refuse_unless_updatable(target)
        dropped = [layer for layer in target.layers if target.original_name(layer).lower() in map(str.lower, remove)]
        written = [layer_table(name, frame) for name, frame in tables.items()]
        written += with_new_listing(target, tables, remove)
        commit(target, written, presenter, gate.read_from(network, target.store.location), dropped=dropped)


def check_output(location: AnyLocation, *, model: bool = True) -> None:
    """Refuse a location that cannot take a model or, if it is not for a `model`, some layers."""
    place, others = as_location(location), (".inp",) if model else (".shp", ".csv")
    suffix = place.suffix.lower()
    if suffix and suffix not in others and kind_of(place) in ("other", "shapefile"):
        reason = "a shapefile holds only one layer" if suffix == ".shp" else f"epagis does not write {suffix} here"
        raise EpagisError(
            f"Cannot write '{place}': {reason}. End the name in .gpkg, .gdb, .parquet, .geojson, .zip or "
            f"{' or '.join(others)}, give no suffix for a folder of shapefiles, or give a postgresql:// address."
        )
    if isinstance(place, Path):
        with as_write_error(place):
            if place.is_file() and (not suffix or kind_of(place) in ("geodatabase", "geoparquet")):
                raise OSError("a file has that name, and this format is a folder")
            if place.is_dir() and suffix in (*others, ".gpkg", ".geojson", ".json", ".zip"):
                raise OSError("a folder has that name")


def is_taken(location: AnyLocation) -> bool:
    """Does the location hold anything already?"""
    place = as_location(location)
    if isinstance(place, Path):
        with as_write_error(place):
            finish_interrupted(place.absolute().parent)  # a geodatabase may be on its way back
            return any(place.iterdir()) if place.is_dir() else place.exists()
    from epagis.formats.commit import open_target

    with open_target(place) as target:
        return bool(target.layers)


def _has_more(target: Source, tables: list[Table]) -> bool:
    return not {target.original_name(layer) for layer in target.layers} <= {table.name for table in tables}


def _refuse_to_mix(target: Source, tables: list[Table]) -> None:
    """A model's tables have common names. What has such a name by chance is neither replaced nor taken for ours."""
    from epagis.formats.layers import control_tables
    from epagis.formats.layers.about import ABOUT_TABLE

    travelling = {table.name.lower() for table in tables if table.is_users and table.name != "labels"}
    is_model = any(layer.name.lower() in ("junctions", "junction") for layer in target.layers)
    is_ours = target.find(ABOUT_TABLE) is not None
    strangers = []
    for table in (table for table in tables if table.name not in LAYERS and table.name.lower() not in travelling):
        namesakes = [layer for layer in target.layers if layer.name.lower() == table.name]
        is_drawn = isinstance(table.frame, gpd.GeoDataFrame)
        strangers += [each.name for each in namesakes if each.spatial != is_drawn or not (is_model or is_ours)]
        may_be_text = table.name in control_tables.TABLES and table.frame.empty and _is_folder(target.path)
        if may_be_text and control_tables.text_beside(Path(str(target.path), "pipes"), table.name, "latin-1").strip():
            strangers.append(f"{table.name}.txt")
    if strangers:
        raise EpagisError(
            f"Cannot write '{target.path}': it has {some_of(strangers)}, which would be replaced by a part of the "
            "model or be read as one. Nothing was changed. Rename what is yours, or write to another place."
        )


def _is_folder(place: Location) -> bool:
    return isinstance(place, Path) and kind_of(place) != "geodatabase" and place.is_dir()


def _write_csv(tables: list[Table], path: Path) -> None:
    from epagis.formats.stores import csv_table

    flat = {table.name: csv_table.flattened(table.frame) for table in tables}
    csv_table.write(flat.values() if len(flat) == 1 else [pd.concat(flat, names=["in_layer"]).reset_index(0)], path)
