"""Geometry on its way into and out of a store."""

from typing import Any

import numpy as np
import pyarrow as pa
import shapely
from shapely.geometry.base import BaseGeometry

_MULTI: dict[str, Any] = {
    "MultiPoint": shapely.MultiPoint,
    "MultiLineString": shapely.MultiLineString,
    "MultiPolygon": shapely.MultiPolygon,
}


def without_measures(shapes: np.ndarray) -> np.ndarray:
    """Drop M, the distance along a route, and keep Z. Shapely's `force_3d` would set the Z of such shapes to 0."""
    if (measured := shapely.has_m(shapes)).any():
        kept = shapes[measured]
        with_z = shapely.from_wkb(shapely.to_wkb(kept, output_dimension=3))
        shapes[measured] = np.where(shapely.has_z(kept), with_z, shapely.force_2d(kept))
    return shapes


def promoted(shapes: np.ndarray, geometry_type: str) -> np.ndarray:
    """The shapes as multipart ones, if their layer's type is so."""
    if multi := _MULTI.get(geometry_type.removesuffix(" Z")):
        return np.array(
            [s if s is None or isinstance(s, multi) else multi([] if s.is_empty else [s]) for s in shapes], object
        )
    return shapes


def as_wkb(shapes: np.ndarray, geometry_type: str) -> pa.Array:
    return pa.array(shapely.to_wkb(promoted(shapes, geometry_type), flavor="iso"), pa.binary())


def like_the_layer(shape: BaseGeometry | None, layer: np.ndarray) -> BaseGeometry | None:
    """A new shape, multipart and with or without Z as the first shape of its layer is."""
    model = next((each for each in layer if each is not None and not each.is_empty), None)
    if shape is None or model is None:
        return shape
    if model.has_z != shape.has_z:
        shape = shapely.force_3d(shape) if model.has_z else shapely.force_2d(shape)
    fitting: BaseGeometry = promoted(np.array([shape], object), model.geom_type)[0]
    return fitting
