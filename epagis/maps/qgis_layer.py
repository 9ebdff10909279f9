"""One layer as QGIS will see it, and the symbols and renderers that suit it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from xml.etree.ElementTree import Element

import geopandas as gpd
import numpy as np
import shapely

from epagis.maps import qml
from epagis.maps.scales import INK, NO_VALUE, Scale, typical_diameter

_METRES_PER_DEGREE = 111_000
_SHAPES = {"tanks": "square", "reservoirs": "triangle", "hydrants": "pentagon", "isolation_valves": "diamond"}


@dataclass
class Layer:
    name: str
    frame: gpd.GeoDataFrame
    field_names: Mapping[str, str]  # the stored names, where they differ from the frame's

    @cached_property
    def shapes(self) -> np.ndarray:
        shapes = self.frame.geometry.to_numpy()
        return shapes[shapely.get_num_coordinates(shapes) > 0]

    @cached_property
    def is_lines(self) -> bool:
        if len(self.shapes):
            return bool(shapely.get_dimensions(self.shapes[0]) == 1)
        return self.name in ("pipes", "pumps", "valves", "link_series", "segments", "trace")

    def has(self, column: str) -> bool:
        return column in self.frame.columns and bool(self.frame[column].notna().any())

    def stored(self, column: str) -> str:
        return self.field_names.get(column, column)

    def field(self, column: str) -> str:
        """The column as an expression refers to it."""
        return '"{}"'.format(self.stored(column).replace('"', '""'))

    def symbol(self, colour: str) -> Element:
        """How a feature of this layer is drawn in one colour."""
        if self.name in ("pumps", "valves"):
            device = _pump(colour) if self.name == "pumps" else _valve(colour)
            return qml.symbol(qml.stroke(colour, 0.5), qml.at_middle(*device)) if self.is_lines else qml.symbol(*device)
        if self.name in ("tanks", "reservoirs"):
            return qml.symbol(qml.marker(_SHAPES[self.name], colour, 4.2, outline="#ffffff"))
        if self.is_lines:
            return qml.symbol(self._pipe(colour), *self._arrow(colour))
        size = f"clamp(0.7, {self._spacing / 4:.4g} * {self._millimetres_per_unit}, 2.8)"
        return qml.symbol(qml.marker(_SHAPES.get(self.name, "circle"), colour, 2.2, outline=f"{INK}90", size=size))

    def highlight(self, colour: str, shape: str = "circle") -> Element:
        """A symbol that stands out over the network at any scale."""
        return qml.symbol(qml.stroke(colour, 1.3) if self.is_lines else qml.marker(shape, colour, 3.6))

    def graduated(self, column: str, scale: Scale) -> Element:
        symbols = [self.symbol(colour) for colour in scale.colours]
        return qml.graduated(self.field(column), scale, symbols, self.symbol(NO_VALUE), "No value")

    def labels(self) -> Element:
        """IDs, but only when zoomed in if the layer has so many that they would bury the map."""
        return qml.labelling(self.field("dc_id"), f"{self._spacing:.4g} * {self._millimetres_per_unit} > 35")

    def _pipe(self, colour: str) -> Element:
        expressions = {}
        if self.has("diameter"):
            relative = f"coalesce({self.field('diameter')} / {self._typical_diameter:g}, 1)"
            expressions["outlineWidth"] = f"{0.5 if len(self.shapes) < 2000 else 0.3} * clamp(0.6, {relative}, 3)"
        if status := next(filter(self.has, ("result_status", "status")), None):
            expressions["outlineStyle"] = f"if({self.field(status)} ILIKE 'CLOSED%', 'dot', 'solid')"
        return qml.stroke(colour, 0.6, **expressions)

    def _arrow(self, colour: str) -> list[Element]:
        """An arrow that follows the flow, on lines that are long enough on the screen to carry one."""
        if not self.has("result_flow"):
            return []
        flow = self.field("result_flow")
        has_room = f"coalesce(abs({flow}) > 1e-6 AND length($geometry) * {self._millimetres_per_unit} > 10, false)"
        turn = f"if({flow} < 0, 270, 90)"
        return [qml.at_middle(qml.marker("triangle", colour, 2.0, outline=colour, angle=turn, enabled=has_room))]

    @cached_property
    def _typical_diameter(self) -> float:
        return typical_diameter(self.frame["diameter"])

    @cached_property
    def _spacing(self) -> float:
        """Roughly how far apart the features are, in the layer's units."""
        places = np.unique(shapely.bounds(self.shapes)[:, :2] @ [1, 1j])
        if len(places) < 10:
            return 1e9
        spans = np.ptp(np.percentile([places.real, places.imag], [5, 95], axis=1), axis=0)
        return float(np.sqrt(spans.max() * max(spans.min(), spans.max() / 10) / len(places)))

    @cached_property
    def _millimetres_per_unit(self) -> str:
        """An expression for the size of the layer's unit on the screen."""
        crs = self.frame.crs
        if crs is None or not crs.axis_info:
            return "(250 / @map_extent_width)"  # with no CRS the map's scale means nothing
        metres = _METRES_PER_DEGREE if crs.is_geographic else crs.axis_info[0].unit_conversion_factor
        return f"({1000 * metres:g} / @map_scale)"


def _pump(colour: str) -> list[Element]:
    return [
        qml.marker("circle", colour, 4.0, outline="#ffffff"),
        qml.marker("equilateral_triangle", "#ffffff", 2.8, outline=colour, angle="90"),
    ]


def _valve(colour: str) -> list[Element]:
    """A bow tie: two arrowheads whose tips meet."""
    return [qml.marker("filled_arrowhead", colour, 4.0, outline="#ffffff", angle=turn) for turn in ("0", "180")]
