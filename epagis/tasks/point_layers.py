"""Hydrants, valves or customers from a layer, or from a table with coordinates."""

from collections.abc import Sequence
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.building.reading.geometry import COORDINATE_FIELDS, shapes_of
from epagis.building.reading.rows import Rows
from epagis.errors import DataError, option
from epagis.formats.sources import read_layer
from epagis.formats.spreadsheets import TEXT_SUFFIXES, WORKBOOK_SUFFIXES, read_table
from epagis.locations import shown
from epagis.model.network import Network
from epagis.tasks.guards import split_layer, suffix_of
from epagis.tasks.parameters import Location

_NUMBERS = ("position", "elevation")
_KNOWN_COLUMNS = ("dc_id", "pipe", "status", "operable", *_NUMBERS)
_HEADERS = [name for pair in COORDINATE_FIELDS for name in pair]


def read_point_layer(
    source: Location, network: Network, encoding: str | None, crs: str | None, numbers: Sequence[str]
) -> gpd.GeoDataFrame:
    own = {name.lower(): layer for name, layer in network.other_layers.items()}
    path, name = split_layer(source)
    if (layer := own.get(str(source).lower())) is None:
        if suffix_of(path) in TEXT_SUFFIXES + WORKBOOK_SUFFIXES:
            table = read_table(Path(path), sheet=name, encoding=encoding, expected=_HEADERS)
            layer = _as_points(table, Path(path).name, "line", crs, numbers)
        elif not isinstance(layer := read_layer(path, name, encoding=encoding), gpd.GeoDataFrame):
            layer = _as_points(layer, shown(source), "row", crs, numbers)  # as a GIS hands over a table of its map
        if isinstance(layer, gpd.GeoDataFrame) and layer.crs is None and crs:
            layer = layer.set_crs(crs)
    if not isinstance(layer, gpd.GeoDataFrame):
        if not {"pipe", "position"} <= {str(name).lower() for name in layer}:
            raise DataError(
                f"'{shown(source)}' has no coordinates. Call its columns x and y, or longitude and latitude. "
                f"If x and y are not in the model's CRS, give {option('points_crs')}."
            )
        layer = gpd.GeoDataFrame(layer, geometry=np.full(len(layer), None))
    known = {
        name: name.lower() for name in map(str, layer) if name.lower() in _KNOWN_COLUMNS and name.lower() not in layer
    }
    return layer.rename(columns=known) if known else layer


def _as_points(
    table: pd.DataFrame, source: str, row_word: str, crs: str | None, numbers: Sequence[str]
) -> pd.DataFrame:
    """A table with no coordinates stays a table."""
    rows = Rows(table.reset_index(drop=True), source, table.index, row_word, in_recipe=False)
    shapes = shapes_of(rows, {"crs": crs} if crs else {})
    wanted = [name for name in (*numbers, *_NUMBERS) if rows.find(name)]
    frame = rows.frame.assign(**{str(rows.find(name)): rows.numbers(name) for name in wanted})
    frame = frame.rename(columns={rows.find(name): name for name in numbers if rows.find(name)})
    return (
        frame if shapes is None else gpd.GeoDataFrame(frame.drop(columns="geometry", errors="ignore"), geometry=shapes)
    )
