"""Layers that a web map or a picture draws with the network: its hydrants and valves, and a study's answers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from epagis.maps.catalogue import drawing_order, layer_title, legends_for, style_of, symbol_of
from epagis.maps.privacy import without_customers_fields
from epagis.maps.themes import Legend, Plain, Themes
from epagis.maps.titles import is_answer
from epagis.model.network import Network, units_of
from epagis.model.schema import LAYERS
from epagis.model.study_columns import made_of

Layers = Mapping[str, pd.DataFrame]
# The model's own layers that are drawn unasked.
_UNASKED = ("hydrants", "isolation_valves", "customers", "set_aside", "set_aside_points")


@dataclass(frozen=True)
class Overlay:
    """Points or lines, with one simple shape for each row."""

    name: str
    title: str
    frame: pd.DataFrame
    shapes: NDArray[np.object_]
    is_lines: bool
    legends: Sequence[Legend]
    asked_for: bool  # such a layer lies on top, and decides what the map opens with

    @property
    def is_areas(self) -> bool:
        """Whether its lines are the outlines of areas to fill."""
        return self.is_lines and style_of(self.name).areas

    @property
    def notes(self) -> list[str]:
        """What is written beside each feature on the map; blank for most."""
        symbol = symbol_of(self.name)
        if symbol.alert in self.frame:
            return [str(symbol.alert) if text else "" for text in self.frame[symbol.alert].astype("string").fillna("")]
        return self.frame[symbol.label].astype("string").fillna("").tolist() if symbol.label in self.frame else []

    def transformed(self, project: Callable[[NDArray[np.float64]], NDArray[np.float64]]) -> "Overlay":
        """The overlay in other coordinates."""
        return replace(self, shapes=shapely.transform(self.shapes, project))


def overlays_of(network: Network, layers: Layers, themes: Themes | None) -> list[Overlay]:
    """The overlays from top to bottom. Rows with no shape are left out."""
    own = {name: frame for name, frame in network.other_layers.items() if name in _UNASKED}
    frames = own | {name: frame for name, frame in layers.items() if name not in LAYERS}
    found = []
    for name, frame in frames.items():
        if isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name:
            placed = frame.to_crs(network.crs) if frame.crs and network.crs else frame
            placed = _for_page(name, placed)
            legends = legends_for(name, placed, units_of(network), themes) or [Plain(name).fit(name, placed, None)]
            found += _by_kind(name, placed, legends, asked_for=name in layers)
    order = drawing_order([each.name for each in found], [each.name for each in found if each.is_lines])
    return sorted(found, key=lambda each: (not each.asked_for, each.is_lines, order.index(each.name)))


def with_columns(network: Network, layers: Layers) -> Network:
    """The network with the further columns of any of its own layers among `layers`, matched by ID.

    A study's columns that are given replace those that the model had stored.
    """
    joined = {}
    for name in (name for name in LAYERS if name in layers):
        own, given = getattr(network, name), pd.DataFrame(layers[name]).drop_duplicates("dc_id")
        own = own.drop(columns=[c for c in given.columns if c in own and is_answer(name, str(c))])
        further = given.set_index("dc_id")[[c for c in given.columns if c not in own and c != "geometry"]]
        joined[name] = own.join(further, on="dc_id")
    shown = network.copy() if joined else network
    for name, frame in joined.items():
        setattr(shown, name, frame)
    return shown


def _for_page(name: str, frame: Any) -> Any:
    """A layer without what must not be passed around."""
    if for_page := style_of(name).for_page:
        return for_page(frame)
    return without_customers_fields(name, frame, is_customers=made_of(name) == "customers")


def _outlines(polygons: NDArray[np.object_]) -> NDArray[np.object_]:
    """One line for each polygon, which fills as it does: it goes out to each hole, round it the other way, and back."""
    rings, owner = shapely.get_rings(shapely.orient_polygons(polygons), return_index=True)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    ends = np.searchsorted(ring, np.arange(len(rings)), "right")
    starts = xy[np.searchsorted(owner[ring], owner)]
    lines = shapely.linestrings(np.insert(xy, ends, starts, axis=0), indices=np.insert(owner[ring], ends, owner))
    return np.asarray(lines, object)


def _by_kind(name: str, frame: gpd.GeoDataFrame, legends: Sequence[Legend], *, asked_for: bool) -> list[Overlay]:
    parts, rows = shapely.get_parts(frame.geometry.to_numpy(), return_index=True)
    dimensions = np.where(np.isfinite(shapely.bounds(parts)).all(axis=1), shapely.get_dimensions(parts), -1)
    outline = _outlines if style_of(name).areas else shapely.get_exterior_ring
    parts[dimensions == 2] = outline(parts[dimensions == 2])
    attributes = pd.DataFrame(frame).drop(columns=frame.active_geometry_name)
    return [
        Overlay(name, layer_title(name), attributes.iloc[rows[chosen]], parts[chosen], is_lines, legends, asked_for)
        for is_lines, chosen in ((False, dimensions == 0), (True, dimensions > 0))
        if chosen.any()
    ]
