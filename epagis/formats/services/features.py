"""Features that arrive as JSON, page by page, as one frame."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import shapely
from pyproj import CRS

from epagis.formats.stores.restored_frames import as_frame

Vertices = Sequence[Sequence[float | None]]


class Features:
    """The features so far."""

    def __init__(self) -> None:
        self._rows: list[Mapping[str, Any]] = []
        self._shapes = [np.empty(0, object)]

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, rows: Sequence[Mapping[str, Any]], shapes: np.ndarray) -> None:
        self._rows += rows
        self._shapes.append(shapes)

    def frame(
        self, types: Mapping[str, pa.DataType | None], crs: CRS | str | None, *, spatial: bool = True
    ) -> pd.DataFrame:
        """A field that `types` does not know takes the type of its values. Rows are numbered from 1."""
        given = dict.fromkeys(chain.from_iterable(dict.fromkeys(map(tuple, self._rows))))
        kinds = {name.casefold(): kind for name, kind in types.items()}
        names = [*given, *(name for name in types if name.casefold() not in map(str.casefold, given))]
        columns = {
            name: typed_column([row.get(name) for row in self._rows], kinds.get(name.casefold())) for name in names
        }
        frame = as_frame(pa.table(columns)).reindex(range(len(self))).set_axis(pd.RangeIndex(1, len(self) + 1))
        if not spatial:
            return frame
        shapes = gpd.array.from_shapely(np.concatenate(self._shapes), crs=crs)
        return gpd.GeoDataFrame(frame.rename(columns={"geometry": "geometry_1"}), geometry=shapes)


def typed_column(values: list[Any], kind: pa.DataType | None) -> pa.Array:
    """Values that do not fit their field's type are kept as they came or, if they are of several types, as text."""
    with suppress(pa.ArrowException, OverflowError):
        column = pa.array(values)
        if pa.types.is_null(column.type):
            return column.cast(kind or pa.string())
        with suppress(pa.ArrowException):
            column = column.cast(kind) if kind else column
        if not pa.types.is_nested(column.type):
            return column
    return pa.array([v if v is None or isinstance(v, str) else json.dumps(v, ensure_ascii=False) for v in values])


def points(places: Vertices) -> np.ndarray:
    return np.asarray(shapely.points(_coordinates(places)) if places else [], object)


def lines(features: Sequence[Sequence[Vertices]]) -> np.ndarray:
    """For the paths of each feature, a line, a multipart line, or None."""
    paths = [path if len(path) > 1 else [path[0], path[0]] for paths in features for path in paths if path]
    counts = np.array([sum(map(bool, paths)) for paths in features], int)
    shapes = np.full(len(features), None, object)
    if paths:
        path_of_vertex = np.repeat(np.arange(len(paths)), list(map(len, paths)))
        parts = np.asarray(shapely.linestrings(_coordinates([*chain.from_iterable(paths)]), indices=path_of_vertex))
        feature = np.repeat(np.arange(len(features)), counts)
        alone = counts[feature] == 1
        shapes[feature[alone]] = parts[alone]
        if not alone.all():
            shapely.multilinestrings(parts[~alone], indices=feature[~alone], out=shapes)
    return shapes


def area(rings: Sequence[Vertices]) -> shapely.Geometry | None:
    """An area from its rings, whichever way they turn: a ring inside another is a hole."""
    closed = [shapely.Polygon(_coordinates(ring)) for ring in rings if len(ring) > 2]
    if len(closed) < 2:
        return closed[0] if closed else None
    whole = shapely.make_valid(closed[0])
    for ring in closed[1:]:
        whole = shapely.symmetric_difference(whole, shapely.make_valid(ring))
    return whole


def is_north_first(crs: CRS | None) -> bool:
    return crs is not None and [axis.direction for axis in crs.axis_info[:2]] == ["north", "east"]


def with_axes_swapped(frame: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    def swapped(coordinates: np.ndarray) -> np.ndarray:
        return np.column_stack([coordinates[:, 1], coordinates[:, 0], coordinates[:, 2:]])

    shapes = shapely.transform(frame.geometry.to_numpy(), swapped, include_z=None)  # type: ignore[call-overload]
    return frame.set_geometry(gpd.array.from_shapely(shapes, frame.crs))


def _coordinates(vertices: Vertices) -> np.ndarray:
    """X, Y and, if any vertex has one, Z. A vertex with no Z among others that have one gets NaN."""
    try:
        found = np.array(vertices, float)[:, :3]
    except ValueError:
        found = np.array([[*vertex, None][:3] for vertex in vertices], float)
    return found[:, :2] if np.isnan(found[:, 2:]).all() else found
