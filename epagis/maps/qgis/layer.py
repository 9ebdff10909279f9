"""One layer as QGIS will see it, and the symbols and renderers that suit it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import geopandas as gpd
import numpy as np
import shapely
from numpy.typing import NDArray

from epagis.maps.catalogue import SERIES, holds_lines, is_network, style_of, symbol_of
from epagis.maps.qgis import qml
from epagis.maps.qgis.markup import Xml
from epagis.maps.scales import INK, MOST_SYMBOLS, PLAIN_PIPE, STOPPED, typical_diameter
from epagis.maps.themes import FALSE_WORDS, TRUE_WORDS, Legend, Mark, numbers
from epagis.model.units import Units, still_flow

_METRES_PER_DEGREE = 111_000
_WHITE = "#ffffff"
_DEVICE_SIZE = 4.4
_DEVICES = ("pumps", "valves")


@dataclass
class Layer:
    """A layer's rows under our column names, and how expressions reach them."""

    name: str
    frame: gpd.GeoDataFrame
    field_names: Mapping[str, str]  # the stored names, where they differ from the frame's
    backwards: Collection[str] = ()  # the IDs of lines that are drawn from node2 to node1
    expressions: Mapping[str, str] = field(default_factory=dict)  # for columns that no field holds
    units: Units | None = None
    _renderers: dict[Legend, qml.Renderer] = field(default_factory=dict, init=False)

    @property
    def is_series(self) -> bool:
        return self.name in SERIES and "layer" in self.frame

    @cached_property
    def shapes(self) -> NDArray[np.object_]:
        shapes = self.frame.geometry.to_numpy()
        return np.asarray(shapes[shapely.get_num_coordinates(shapes) > 0])

    @cached_property
    def is_lines(self) -> bool:
        return bool(shapely.get_dimensions(self.shapes[0]) == 1) if len(self.shapes) else holds_lines(self.name)

    def has(self, column: str) -> bool:
        if column in self.expressions:
            return True
        return column in self.frame and (self.frame.empty or bool(self.frame[column].notna().any()))

    def stored(self, column: str) -> str:
        return self.field_names.get(column, column)

    def field(self, column: str) -> str:
        """The column as an expression refers to it."""
        return f"({self.expressions[column]})" if column in self.expressions else qml.quoted(self.stored(column))

    def renderer(self, legend: Legend) -> qml.Renderer:
        """The renderer that draws a legend. A style and the project both ask for it."""
        if legend not in self._renderers:
            self._renderers[legend] = self._renderer(legend)
        return self._renderers[legend]

    def _renderer(self, legend: Legend) -> qml.Renderer:
        classes = [(mark.label, self._symbol(mark)) for mark in legend.marks]
        other = [(legend.other.label, self._symbol(legend.other))] if legend.other else []
        if legend.column is None:
            return qml.single(classes[0][1])
        if legend.scale is None:
            keys = [*legend.keys, *[""] * len(other)]
            return qml.categorized(self._key(legend.column, legend), keys, classes + other)
        value = f"abs({self.field(legend.column)})" if legend.scale.by_magnitude else self.field(legend.column)
        apart = [(f"{self.field('layer')} = '{kind}'", kind[:-1].title(), self._own(kind)) for kind in self._kinds]
        return qml.graduated(value, legend.scale.breaks, classes, other[0], apart)

    @cached_property
    def labelling(self) -> Xml | None:
        """Names beside the features, and the symbols of pumps and valves once more.

        QGIS draws labels over every layer, so no junction hides a pump or a valve, whatever the order of the layers.
        """
        rules = [self._raised(kind) for kind in _DEVICES if self.is_lines and kind in (self.name, *self._kinds)]
        if (column := symbol_of(self.name).label) and self.has(column):
            has_room = f"{self._spacing:.4g} * {self._millimetres_per_unit} > 35"  # or they would bury the map
            rules.append(qml.text_label(self.field(column), has_room, lines=self.is_lines))
        if (column := symbol_of(self.name).alert) and self.has(column):
            is_filled = f"coalesce({self.field(column)}, '') <> ''"
            rules.append(qml.text_label(qml.literal(column), is_filled, lines=self.is_lines))
        return qml.labelling(rules) if rules else None

    def _key(self, column: str, legend: Legend) -> str:
        """An expression for a feature's category. Some formats hold flags as numbers or as text."""
        cell = self.field(column)
        if legend.reading == "flag":
            yes, no = (f"lower(to_string({cell})) IN {words!r}" for words in (TRUE_WORDS, FALSE_WORDS))
            return f"CASE WHEN {yes} THEN 'yes' WHEN {no} THEN 'no' ELSE '' END"
        if legend.reading == "filled":
            return f"if(coalesce(to_string({cell}), '') = '', 'no', 'yes')"
        return f"upper({cell})" if legend.reading == "upper" else cell

    def _symbol(self, mark: Mark) -> qml.Symbol:
        usual = symbol_of(self.name)
        if style_of(self.name).areas:
            return [qml.fill(mark.colour)]
        if mark.size is not None:
            line, point = (
                qml.stroke(mark.colour, 1.3),
                qml.marker(mark.shape or usual.shape, mark.colour, mark.size, 0.35),
            )
            return [line if self.is_lines else point]
        if self.name in (*_DEVICES, "tanks", "reservoirs"):
            return self._own(self.name, mark.colour)
        if self.is_lines:
            line = self._pipe(mark.colour) if is_network(self.name) else qml.stroke(mark.colour, usual.line_width)
            return [line, *self._arrow(mark.colour)]
        room = f"{self._spacing * usual.share:.4g} * {self._millimetres_per_unit}"
        size = f"clamp({usual.smallest}, {room}, {usual.largest})"
        in_legend = max(2.2, 0.8 * usual.largest)
        return [qml.marker(mark.shape or usual.shape, mark.colour, in_legend, outline=f"{INK}90", size=size)]

    def _own(self, kind: str, colour: str = INK) -> qml.Symbol:
        """The symbol of a tank, a reservoir, a pump or a valve."""
        if kind not in _DEVICES:
            usual = symbol_of(kind)
            return [qml.marker(usual.shape, colour, usual.largest, outline=_WHITE)]
        crowded = kind == "valves" and self._has_crowd_of_valves
        markers = self._device(kind, colour, **({"enabled": self._valve_has_room} if crowded else {}))
        line = qml.stroke(PLAIN_PIPE, 0.25) if crowded else qml.stroke(colour, 0.5)
        return [line, qml.at_middle(*markers)] if self.is_lines else markers

    def _device(self, kind: str, colour: str, **look: str) -> list[qml.Part]:
        """The markers of a pump or a valve, which turn grey while it is off or shut."""
        grey = {"fillColor": f"if({self._closed}, '{STOPPED}', NULL)"} if self._closed else {}
        if kind == "pumps":
            body = qml.marker("circle", colour, _DEVICE_SIZE, outline=_WHITE, turn=0, **look, **grey)
            look |= {"angle": f"90{self._about_turn}"} if self._about_turn else {}
            return [body, qml.marker("arrow", _WHITE, 2.7, outline=_WHITE, turn=90, **look)]
        return [  # a bow tie
            qml.marker("filled_arrowhead", colour, _DEVICE_SIZE, outline=_WHITE, turn=turn, **look, **grey)
            for turn in (0, 180)
        ]

    def _raised(self, kind: str) -> qml.Label:
        # No function that asks the layer, such as is_selected: it would freeze QGIS when a drawing is cancelled.
        shown = ["true"]
        if self.is_series:
            shown.append(f"{self.field('layer')} = '{kind}'")
        if kind == "valves" and self._has_crowd_of_valves:
            shown.append(self._valve_has_room)
        drawn = self._device(kind, INK)
        # The pumps of a station overlap. One that runs is on top, and the order is the same in every drawing.
        height = f"if({self._closed or 'false'}, 0, 1) + 1 / (2 + abs($id))"
        has_crs = self.frame.crs is not None
        return qml.symbol_label(drawn, _DEVICE_SIZE, " AND ".join(shown), has_crs=has_crs, height=height)

    def _pipe(self, colour: str) -> qml.Part:
        expressions = {"outlineWidth": self._width}
        if self._closed:
            expressions["outlineStyle"] = f"if({self._closed}, 'dot', 'solid')"
        return qml.stroke(colour, 0.6, **expressions)

    def _arrow(self, colour: str) -> list[qml.Part]:
        """An arrow that follows the flow, on lines that are long enough on the screen to carry one."""
        if not self._has_flows:
            return []
        flow = self.field("result_flow")
        flows = f"abs({flow}) > {still_flow(self.units):.3g}"
        has_room = f"coalesce({flows} AND length($geometry) * {self._millimetres_per_unit} > 10, false)"
        turn = f"if({flow} < 0, 270, 90){self._about_turn}"
        look = {"angle": turn, "enabled": has_room, "size": f"1.2 + 1.7 * {self._width}"}
        return [qml.at_middle(qml.marker("triangle", colour, 2.0, outline=colour, turn=90, **look))]

    @cached_property
    def _has_flows(self) -> bool:
        return self.has("result_flow")

    @cached_property
    def _about_turn(self) -> str:
        """What to add to an arrow's angle, so that it is right on a line that is drawn from node2 to node1."""
        listed = ", ".join(map(qml.literal, self.backwards))
        return f" + if({self.field('dc_id')} IN ({listed}), 180, 0)" if listed and self.has("dc_id") else ""

    @cached_property
    def _kinds(self) -> list[str]:
        """The kinds of feature in a series that have a symbol of their own."""
        present = set(self.frame["layer"].unique()) if self.is_series else set()
        return [kind for kind in ("tanks", "reservoirs", *_DEVICES) if kind in present]

    @cached_property
    def _has_crowd_of_valves(self) -> bool:
        valves = self.frame[self.frame["layer"] == "valves"] if self.is_series else self.frame
        return bool((valves["dc_id"].nunique() if self.is_series else len(valves)) > MOST_SYMBOLS)

    @property
    def _valve_has_room(self) -> str:
        """An expression for whether one of a crowd of valves gets its symbol."""
        control = f"{self.field('type')} IS NOT 'TCV'" if self.has("type") else "false"
        return f"({control} OR {self._spacing:.4g} * {self._millimetres_per_unit} > 20)"

    @cached_property
    def _closed(self) -> str:
        """An expression for whether a link is closed; empty if the layer does not say."""
        statuses = [self.field(column) for column in ("result_status", "status") if self.has(column)]
        return f"coalesce({', '.join(statuses)}) ILIKE 'CLOSED%'" if statuses else ""

    @cached_property
    def _width(self) -> str:
        """An expression for the width of a pipe's line."""
        usual = 0.5 if len(self._places) < 2000 else 0.3
        if self.frame.empty or not self.has("diameter"):
            return str(usual)
        typical = typical_diameter(numbers(self.frame["diameter"]))
        return f"{usual} * clamp(0.6, coalesce({self.field('diameter')} / {typical:g}, 1), 3)"

    @cached_property
    def _places(self) -> NDArray[np.complex128]:
        """Where the features are, as complex numbers. A series has each place many times, but it counts once."""
        places = shapely.bounds(self.shapes)[:, :2] @ [1, 1j]
        return np.asarray(np.unique(places) if self.is_series else places)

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
