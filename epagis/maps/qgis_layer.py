"""One layer as QGIS will see it, and the symbols and renderers that suit it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from xml.etree.ElementTree import Element

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.maps import qml
from epagis.maps.scales import INK, MOST_SYMBOLS, NO_VALUE, PLAIN_PIPE, STOPPED, Scale, typical_diameter

_METRES_PER_DEGREE = 111_000
_SHAPES = {"tanks": "square", "reservoirs": "triangle", "hydrants": "pentagon", "isolation_valves": "diamond"}


@dataclass
class Layer:
    name: str
    frame: gpd.GeoDataFrame
    field_names: Mapping[str, str]  # the stored names, where they differ from the frame's
    backwards: Collection[str] = ()  # the IDs of lines that are drawn from node2 to node1

    @property
    def is_series(self) -> bool:
        return self.name in ("node_series", "link_series") and "layer" in self.frame

    @cached_property
    def shapes(self) -> np.ndarray:
        shapes = self.frame.geometry.to_numpy()
        return shapes[shapely.get_num_coordinates(shapes) > 0]

    @cached_property
    def is_lines(self) -> bool:
        if len(self.shapes):
            return bool(shapely.get_dimensions(self.shapes[0]) == 1)
        return self.name in ("pipes", "pumps", "valves", "link_series") or self.name.endswith("_lines")

    def has(self, column: str) -> bool:
        return column in self._filled_columns

    @cached_property
    def _filled_columns(self) -> set[str]:
        plain = pd.DataFrame(self.frame)
        return set(plain.columns[plain.notna().any().to_numpy()])

    def stored(self, column: str) -> str:
        return self.field_names.get(column, column)

    def field(self, column: str) -> str:
        """The column as an expression refers to it."""
        return '"{}"'.format(self.stored(column).replace('"', '""'))

    def truth(self, column: str) -> str:
        """An expression for a column of flags, which some formats hold as numbers or as text."""
        return f"(lower(to_string({self.field(column)})) IN ('1', 't', 'true'))"

    def symbol(self, colour: str, *, bold: bool = False) -> Element:
        """How a feature of this layer is drawn in one colour."""
        if self.name in ("pumps", "valves"):
            device = self._device(self.name)
            line = qml.stroke(PLAIN_PIPE, 0.25) if self._has_crowd_of_valves else qml.stroke(colour, 0.5)
            return qml.symbol(line, qml.at_middle(*device)) if self.is_lines else qml.symbol(*device)
        if self.name in ("tanks", "reservoirs"):
            return qml.symbol(qml.marker(_SHAPES[self.name], colour, 4.2, outline="#ffffff"))
        if self.is_lines:
            devices = [qml.at_middle(*self._device("pumps"), *self._device("valves"))] if self.is_series else []
            return qml.symbol(qml.stroke(colour, 1.1) if bold else self._pipe(colour), *self._arrow(colour), *devices)
        size = f"clamp(0.7, {self._spacing / 4:.4g} * {self._millimetres_per_unit}, 2.8)"
        look = {"size": size}
        if self.is_series:  # tanks and reservoirs keep their symbols; a NULL leaves the class's own
            kind = self.field("layer")
            look = {
                "size": f"if({kind} = 'junctions', {size}, 4.2)",
                "name": f"map('tanks', 'square', 'reservoirs', 'triangle')[{kind}]",
                "fillColor": f"if({kind} = 'junctions', NULL, '{INK}')",
            }
        return qml.symbol(qml.marker(_SHAPES.get(self.name, "circle"), colour, 2.2, outline=f"{INK}90", **look))

    def highlight(self, colour: str, shape: str = "circle", size: float = 3.6) -> Element:
        """A symbol that stands out over the network at any scale."""
        return qml.symbol(qml.stroke(colour, 1.3) if self.is_lines else qml.marker(shape, colour, size, 0.35))

    def graduated(self, column: str, scale: Scale) -> Element:
        symbols = [self.symbol(colour) for colour in scale.colours]
        return qml.graduated(self.field(column), scale, symbols, self.symbol(NO_VALUE), "No value")

    def labels(self) -> Element:
        """IDs, but only when zoomed in if the layer has so many that they would bury the map."""
        shown = f"{self._spacing:.4g} * {self._millimetres_per_unit} > 35"
        return qml.labelling(self.field("dc_id"), shown, lines=self.is_lines)

    def _pipe(self, colour: str) -> Element:
        expressions = {"outlineWidth": self._width}
        if self._closed:
            expressions["outlineStyle"] = f"if({self._closed}, 'dot', 'solid')"
        return qml.stroke(colour, 0.6, **expressions)

    def _arrow(self, colour: str) -> list[Element]:
        """An arrow that follows the flow, on lines that are long enough on the screen to carry one."""
        if not self.has("result_flow"):
            return []
        flow = self.field("result_flow")
        has_room = f"coalesce(abs({flow}) > 1e-6 AND length($geometry) * {self._millimetres_per_unit} > 10, false)"
        turn = f"if({flow} < 0, 270, 90)"
        if len(self.backwards):
            turn += f" + if({self.field('dc_id')} IN ({', '.join(map(qml.literal, self.backwards))}), 180, 0)"
        look = {"angle": turn, "enabled": has_room, "size": f"1.2 + 1.7 * {self._width}"}
        return [qml.at_middle(qml.marker("triangle", colour, 2.0, outline=colour, **look))]

    def _device(self, kind: str) -> list[Element]:
        """The markers of a pump or a valve, which turn grey while it is off or shut."""
        look = {}
        if self.is_series:
            look["enabled"] = f"{self.field('layer')} = '{kind}'"
        if kind == "valves" and self._has_crowd_of_valves:
            zoomed_in = f"{self._spacing:.4g} * {self._millimetres_per_unit} > 20"
            control = f"{self.field('type')} IS NOT 'TCV'" if self.has("type") else "false"
            look["enabled"] = f"{look.get('enabled', 'true')} AND ({control} OR {zoomed_in})"

        def part(shape: str, colour: str, size: float, angle: str) -> Element:
            grey = {"fillColor": f"if({self._closed}, '{STOPPED}', NULL)"} if self._closed and colour == INK else {}
            # In a series they are part of every class's symbol. With no size of their own they stay out of its legend.
            own, sized = (0.0, {"size": str(size)}) if self.is_series else (size, {})
            return qml.marker(shape, colour, own, outline="#ffffff", angle=angle, **look, **grey, **sized)

        if kind == "pumps":
            return [part("circle", INK, 4.4, "0"), part("triangle", "#ffffff", 1.9, "90")]
        return [part("filled_arrowhead", INK, 4.0, turn) for turn in ("0", "180")]  # a bow tie

    @cached_property
    def _has_crowd_of_valves(self) -> bool:
        valves = self.frame[self.frame["layer"] == "valves"] if self.is_series else self.frame
        return (valves["dc_id"].nunique() if self.is_series else len(valves)) > MOST_SYMBOLS

    @cached_property
    def _closed(self) -> str:
        """An expression for whether a link is closed; empty if the layer does not say."""
        status = next(filter(self.has, ("result_status", "status")), None)
        return f"{self.field(status)} ILIKE 'CLOSED%'" if status else ""

    @cached_property
    def _width(self) -> str:
        """An expression for the width of a pipe's line."""
        usual = 0.5 if len(self._places) < 2000 else 0.3
        if not self.has("diameter"):
            return str(usual)
        typical = typical_diameter(pd.to_numeric(self.frame["diameter"], errors="coerce"))
        return f"{usual} * clamp(0.6, coalesce({self.field('diameter')} / {typical:g}, 1), 3)"

    @cached_property
    def _places(self) -> np.ndarray:
        """Where the features are, as complex numbers. A series has each place many times, but it counts once."""
        return np.unique(shapely.bounds(self.shapes)[:, :2] @ [1, 1j])

    @cached_property
    def _spacing(self) -> float:
        """Roughly how far apart the features are, in the layer's units."""
        places = self._places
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
