"""Write a model, or some layers, in the format that a path names."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from epagis.errors import EpagisError
from epagis.model.network import Network
from epagis.model.units import Units

if TYPE_CHECKING:
    from epagis.formats.stores.fitting import Table
    from epagis.simulation.results import Results

_STORES = {".gpkg": "geopackage", ".gdb": "geodatabase", ".geojson": "geojson", ".json": "geojson"}
_GIS_SUFFIXES = (*_STORES, ".zip", "")


def write(
    network: Network, path: str | os.PathLike[str], *, points: bool = False, series: Results | None = None
) -> None:
    """Write a model. What is at the path is replaced, once the new model is complete.

    Parameters
    ----------
    network
        The model, with any result columns.
    path
        Its suffix chooses the format: `.gpkg`, `.gdb`, `.geojson`, `.zip` (of shapefiles) or `.inp`. A path with no
        suffix is a folder of shapefiles.
    points
        Draw pumps and valves as points, as the DC data model does.
    series
        Results to add as the layers `node_series` and `link_series`, with a feature for every report time.
    """
    path = Path(path)
    if not isinstance(network, Network):
        raise TypeError(f"write takes a Network, not {type(network).__name__}. For results, give results.attach(net).")
    check_output(path)
    if _suffix(path) == ".inp":
        from epagis.formats.inp import write_inp

        if points or series is not None:
            raise EpagisError(f"Cannot write '{path}': an INP file holds neither points nor series. Write a .gpkg.")
        write_inp(network, path)
        return
    from epagis.formats.layers.finding import MODEL_TABLES
    from epagis.formats.layers.writer import model_tables

    tables = model_tables(network, points=points)
    if series is not None:
        from epagis.formats.series import series_tables

        tables += series_tables(series, network)
    _store(tables, path, superseded=MODEL_TABLES)


def write_layers(
    layers: Mapping[str, pd.DataFrame], path: str | os.PathLike[str], *, units: Units | None = None
) -> None:
    """Write layers that are no whole model, with their styles. A `.shp` takes one layer; a `.csv` stacks them."""
    from epagis.formats.layers.writer import layer_table
    from epagis.formats.stores import csv_table

    path = Path(path)
    check_output(path, model=False)
    tables = [layer_table(name, frame, units) for name, frame in layers.items()]
    if _suffix(path) != ".csv":
        _store(tables, path)
    elif len(tables) == 1:
        csv_table.write([csv_table.flattened(tables[0].frame)], path)
    else:
        flat = {table.name: csv_table.flattened(table.frame) for table in tables}
        csv_table.write([pd.concat(flat, names=["in_layer"]).reset_index(0)], path)


def check_output(path: str | os.PathLike[str], *, model: bool = True) -> None:
    """Refuse a path that `write` cannot take or, if it is not for a `model`, that `write_layers` cannot."""
    others = (".inp",) if model else (".shp", ".csv")
    if (suffix := _suffix(Path(path))) not in (*_GIS_SUFFIXES, *others):
        reason = "a shapefile holds only one layer" if suffix == ".shp" else f"epagis does not write {suffix} here"
        raise EpagisError(
            f"Cannot write '{path}': {reason}. End the name in .gpkg, .gdb, .geojson, .zip or {' or '.join(others)}, "
            "or give no suffix for a folder of shapefiles."
        )


def _suffix(path: Path) -> str:
    suffix = path.suffix.lower()
    return "" if path.is_dir() and suffix not in (*_GIS_SUFFIXES, ".inp", ".shp", ".csv") else suffix


def _store(tables: list[Table], path: Path, superseded: Collection[str] = ()) -> None:
    from epagis.formats.stores import shapefiles

    match _suffix(path):
        case "":
            shapefiles.write_folder(tables, path, superseded)
        case ".zip":
            shapefiles.write_zip(tables, path)
        case ".shp":
            shapefiles.write_single(tables, path)
        case suffix:
            import_module(f"epagis.formats.stores.{_STORES[suffix]}").write(tables, path)
