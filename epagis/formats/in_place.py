"""Put results on the user's own features, and leave everything else as it was."""

from __future__ import annotations

import os
import shutil
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely

from epagis.atomic import replacing, replacing_files
from epagis.errors import EpagisError, EpagisWarning
from epagis.formats.layers import about
from epagis.formats.layers.finding import SERIES
from epagis.formats.sources import LayerInfo, Source, open_source
from epagis.formats.stores import dbf, gdal, geodatabase, geopackage, shapefiles
from epagis.formats.stores.fitting import Fitted, Fitter, Table
from epagis.maps.qgis import Style, backward_pipes, styles_for
from epagis.model.cells import as_text, trimmed
from epagis.model.naming import recognised, result_names
from epagis.model.network import Network, units_of
from epagis.model.origin import Origin, StoredLayer
from epagis.model.point_links import point_results
from epagis.model.virtual_lines import POINT_LAYERS

if TYPE_CHECKING:
    from epagis.simulation.results import Results


@dataclass(frozen=True)
class _Update:
    """New values for some fields of every feature of a stored layer."""

    layer: LayerInfo
    fids: np.ndarray
    fields: Mapping[str, pa.Array]
    styles: list[Style]


def check_in_place(network: Network) -> None:
    """Refuse a model whose results cannot go back to where it was read from."""
    _origin(network)


def write_in_place(network: Network, *, series: Results | None = None) -> None:
    """Add or refresh the result columns of the layers that `network` was read from. All change, or none.

    A stored feature that is not in the network, such as one of another zone, gets blank results.
    """
    origin = _origin(network)
    file = origin.layers["pipes"].file
    # The reader has already given its warnings.
    with warnings.catch_warnings(action="ignore"), open_source(origin.path, encoding=origin.encoding) as source:
        updates = [_update(source, network, role, stored) for role, stored in origin.layers.items()]
        tables = []
        if record := source.find(about.ABOUT_TABLE):
            fids = source.read(record).index.to_numpy()
            time = pa.array([network.result_time] * len(fids), pa.large_string())
            updates.append(_Update(record, fids, {"results_at": time}, []))
        else:
            tables.append(about.About(results_at=network.result_time).table())
    if series is not None:
        from epagis.formats.series import series_tables

        tables += series_tables(series, network)
    elif any(map(source.find, SERIES)):
        message = f"The series in '{origin.path.name}' are those of an earlier run. Add --series to refresh them."
        warnings.warn(message, EpagisWarning, stacklevel=2)
    updates = [update for update in updates if update.fields]
    match file.suffix.lower():
        case ".gpkg":
            _into_geopackage(file, updates, tables)
        case ".gdb":
            _into_geodatabase(file, updates, tables)
        case _:
            _into_shapefiles(origin.path, file.parent, updates, tables)


def _origin(network: Network) -> Origin:
    origin = network._origin
    files = {layer.file for layer in origin.layers.values()} if origin else set()
    suffixes = {file.suffix.lower() for file in files}
    fits = suffixes <= {".shp", ".dbf"} or (len(files) == 1 and suffixes <= {".gpkg", ".gdb"})
    if origin is None or origin.path.suffix.lower() == ".zip" or not fits:
        raise EpagisError(
            f"Results can go in place into a GeoPackage, a geodatabase or a folder of shapefiles, which "
            f"'{network.path or 'this network'}' is not. Write them to a new file, as in -o results.gpkg."
        )
    for file in files:
        changed = shapefiles.parts_of(file).get(".dbf", file) if file.suffix.lower() == ".shp" else file
        if not os.access(changed, os.W_OK):
            raise EpagisError(f"'{changed}' is read-only, or gone. Nothing was changed. Write to a new file with -o.")
        if store := {".gpkg": geopackage, ".gdb": geodatabase}.get(file.suffix.lower()):
            store.refuse_if_open(file)
    return origin


def _update(source: Source, network: Network, role: str, stored: StoredLayer) -> _Update:
    layer = next((each for each in source.layers if (each.name, each.file) == (stored.name, stored.file)), None)
    features = source.read(layer) if layer else pd.DataFrame()
    rows = features.index.get_indexer(pd.Index(stored.fids))
    if layer is None or (rows < 0).any() or _have_other_ids(features, rows, stored):
        raise EpagisError(f"The layer '{stored.name}' was edited during the run. Nothing was changed. Run it again.")
    frame = getattr(network, role)
    results = pd.DataFrame(frame[[name for name in result_names(role) if name in frame]])
    if (
        role in POINT_LAYERS
        and "geometry" in features
        and (shapely.get_dimensions(features["geometry"].array) == 0).any()
    ):
        results = results.assign(**point_results(frame, network.junctions))
    results = results.set_axis(frame["dc_id"])
    results = results[~results.index.duplicated()].reindex(stored.ids).set_axis(stored.fids).reindex(features.index)

    names = recognised(features.columns, role)
    fields = {column: source.stored_names[layer.name][name] for name, column in names.items()}
    results = results.reindex(columns=[name for name in result_names(role) if name in results or name in fields])
    is_short = layer.file.suffix.lower() in (".shp", ".dbf")
    fields = {name: result_names(role)[name] if is_short else name for name in results.columns} | fields
    shown = features.rename(columns=names).assign(**results)
    return _Update(
        layer,
        features.index.to_numpy(),
        {fields[name]: _as_field(results[name], name) for name in results.columns},
        styles_for(
            role, shown, units_of(network), fields, backwards=backward_pipes(network) if role == "pipes" else ()
        ),
    )


def _have_other_ids(features: pd.DataFrame, rows: np.ndarray, stored: StoredLayer) -> bool:
    if stored.id_field not in features:
        return stored.id_field is not None
    ids = as_text(features[stored.id_field]).iloc[rows]
    return bool((ids.notna() & (ids != stored.ids)).any())


def _as_field(values: pd.Series, name: str) -> pa.Array:
    if name == "result_status":
        return pa.array(trimmed(values).to_pylist(), pa.large_string())
    return pa.array(values.to_numpy(float, na_value=np.nan), from_pandas=True)


def _into_geopackage(path: Path, updates: list[_Update], tables: list[Table]) -> None:
    before = path.stat()
    with replacing(path) as scratch:
        shutil.copyfile(path, scratch)
        styles = {update.layer.name: update.styles for update in updates}
        for table in tables:
            geopackage.write_layer(fitted := Fitted(table, table.name, Fitter(geopackage.LIMITS)), scratch)
            styles[table.name] = table.styles(fitted.field_names)
        with geopackage.editing(scratch) as database:
            for update in updates:
                geopackage.set_fields(database, update.layer.name, update.fields, update.fids)
            for layer, ours in styles.items():
                geopackage.add_styles(database, layer, ours)
        geopackage.refuse_if_open(path)
        if (path.stat().st_mtime_ns, path.stat().st_size) != (before.st_mtime_ns, before.st_size):
            raise OSError("another program saved it meanwhile")


def _into_geodatabase(path: Path, updates: list[_Update], tables: list[Table]) -> None:
    with replacing(path) as scratch:
        shutil.copytree(path, scratch)
        for update in updates:
            gdal.set_fields(scratch, update.layer.name, update.fields, update.fids)
        for table in tables:
            geodatabase.write_layer(Fitted(table, table.name, Fitter(geodatabase.LIMITS)), scratch)
        geodatabase.refuse_if_open(path)


def _into_shapefiles(folder: Path, home: Path, updates: list[_Update], tables: list[Table]) -> None:
    """Only the .dbf of a layer changes, so its .shp and its indexes stay as they are. New tables go in `home`."""
    names = {table.name for table in tables}
    with replacing_files(folder, outdated=lambda file: shapefiles.is_outdated(file, names)) as scratch:
        for update in updates:
            table = shapefiles.parts_of(update.layer.file)[".dbf"]
            copy = scratch / table.relative_to(folder)
            copy.parent.mkdir(parents=True, exist_ok=True)
            dbf.copy_with_fields(table, copy, update.fields, update.fids)
            shapefiles.write_style(update.styles, copy.with_name(f"{update.layer.file.stem}.qml"), table.parent)
        inner = scratch / home.relative_to(folder)
        inner.mkdir(parents=True, exist_ok=True)
        for new in tables:
            shapefiles.write_layer(fitted := Fitted(new, new.name, Fitter(shapefiles.LIMITS)), inner)
            shapefiles.write_style(new.styles(fitted.field_names), inner / f"{new.name}.qml", home)
