"""Which QGIS styles each layer gets. This runs on every write, so it imports nothing heavy."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import cycle
from xml.etree.ElementTree import Element

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.maps import qml
from epagis.maps.qgis_layer import Layer
from epagis.maps.scales import INK, NO_VALUE, PLAIN_PIPE, WARM, describe, ramp, scale_for, with_unit
from epagis.model.result_schema import ENERGY_VARIABLES, LINK_VARIABLES, NODE_VARIABLES, PREFIX, STATISTICS
from epagis.model.schema import COLUMNS, LINK_LAYERS
from epagis.model.units import Quantity, Units

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_RED, _AMBER, _BLUE, _GREEN, _PINK, _SKY = _DISTINCT = "#d55e00", "#e69f00", "#0072b2", "#009e73", "#cc79a7", "#56b4e9"

_NODE_THEMES = ("result_pressure", "result_pressure_min", "result_quality", "result_head", "elevation")
_LINK_THEMES = ("result_velocity", "result_quality", "result_unit_headloss", "result_flow", "diameter")
# The columns that each layer may be graduated by. The first that it has makes the default style.
_THEMES = {
    "junctions": _NODE_THEMES,
    "node_series": _NODE_THEMES,
    "pipes": ("outage_shortfall", "outage_demand", *_LINK_THEMES),
    "link_series": _LINK_THEMES,
    "fire_flow": ("available_flow",),
}
_PLAIN = {"junctions": NO_VALUE, "pipes": PLAIN_PIPE, "hydrants": _RED}
_PLAIN |= dict.fromkeys(("tanks", "reservoirs", "pumps", "valves"), INK)
_STATISTIC_WORDS = dict(zip(STATISTICS, ("lowest", "highest", "mean"), strict=True))
_STUDY_COLUMNS = {
    "static_pressure": ("Static pressure", Quantity.PRESSURE),
    "residual_pressure": ("Residual pressure", Quantity.PRESSURE),
    "hydrant_flow": ("Hydrant flow", Quantity.FLOW),
    "available_flow": ("Available flow", Quantity.FLOW),
    "required_flow": ("Required flow", Quantity.FLOW),
    "outage_demand": ("Demand cut off", Quantity.FLOW),
    "outage_shortfall": ("Shortfall", Quantity.FLOW),
}

_Theme = tuple[str, Element]  # a title and a renderer


@dataclass(frozen=True)
class Style:
    """A QGIS style. QGIS applies a layer's `default` one when it opens the layer."""

    name: str
    description: str
    qml: str
    default: bool


def styles_for(
    name: str, frame: pd.DataFrame, units: Units | None, field_names: Mapping[str, str] | None = None
) -> list[Style]:
    """The styles of a layer, the default first; none for a layer that we do not know.

    `field_names` gives the stored name of each column that is stored under another, as in a shapefile.
    """
    if not isinstance(frame, gpd.GeoDataFrame) or frame.active_geometry_name is None:
        return []
    layer = Layer(name, frame, field_names or {})
    themes = [*_categories(layer), *_graduations(layer, units)]
    if not themes and name in _PLAIN:
        themes = [(name.capitalize(), qml.single(layer.symbol(_PLAIN[name])))]
    aliases = {layer.stored(column): alias for column in frame.columns if (alias := _alias(name, column, units))}
    display = layer.field("dc_id") if "dc_id" in frame else None
    extras = list(_extras(layer))
    return [
        Style(title, f"{title}, styled by epagis", qml.document([renderer, *extras], aliases, display), number == 0)
        for number, (title, renderer) in enumerate(themes)
    ]


def _graduations(layer: Layer, units: Units | None) -> Iterator[_Theme]:
    for column in filter(layer.has, _THEMES.get(layer.name, ())):
        values = pd.to_numeric(layer.frame[column], errors="coerce").to_numpy(float, na_value=np.nan)
        if column == "result_quality" and not (units.quality if units else values.any()):
            continue
        scale = scale_for(column.removeprefix(PREFIX).removesuffix("_min"), values, units, links=layer.is_lines)
        if column in _STUDY_COLUMNS:
            title, quantity = _STUDY_COLUMNS[column]
            colours = ramp(WARM[::-1] if column == "available_flow" else WARM, len(scale.colours))
            scale = replace(scale, title=title, unit=units.label(quantity) if units else "", colours=colours)
        yield (
            f"Lowest {scale.title.lower()}" if column.endswith("_min") else scale.title,
            layer.graduated(column, scale),
        )


def _categories(layer: Layer) -> Iterator[_Theme]:
    """Styles for the layers that tell of kinds, not amounts."""
    name = layer.name.removesuffix("_points").removesuffix("_lines")
    if name == "findings" and "severity" in layer.frame:
        severities = [
            ("error", "Error", layer.highlight(_RED, "diamond")),
            ("warning", "Warning", layer.highlight("#f0e442", "triangle")),
        ]
        yield "Severity", qml.categorized(layer.field("severity"), severities)
    elif name == "repairs" and (column := next(filter(layer.has, ("code", "kind")), None)):
        kinds = sorted(set(map(str, layer.frame[column].dropna())))
        symbols = map(layer.highlight, cycle(_DISTINCT), cycle(("circle", "square", "triangle", "diamond", "star")))
        yield "Repairs", qml.categorized(layer.field(column), list(zip(kinds, kinds, symbols, strict=False)))
    elif name in ("trace", "repairs"):
        yield name.capitalize(), qml.single(layer.highlight(_AMBER))
    elif name == "segments" and layer.has("segment"):
        palette = ", ".join(f"'{colour}'" for colour in (*_DISTINCT, INK))
        colour = f"array_get(array({palette}), {layer.field('segment')} % {len(_DISTINCT) + 1})"
        yield "Segments", qml.single(qml.symbol(qml.stroke(_BLUE, 0.9, outlineColor=colour)))
    elif name == "fire_flow" and layer.has("passes"):
        passes = layer.field("passes")
        verdicts = [
            ("yes", "Gives the required flow", layer.symbol(_BLUE)),
            ("no", "Falls short", layer.highlight(_RED, "diamond")),
            ("", "No verdict", layer.symbol(NO_VALUE)),
        ]
        yield "Passes", qml.categorized(f"CASE WHEN {passes} THEN 'yes' WHEN NOT {passes} THEN 'no' END", verdicts)
    elif name == "isolation_valves":
        states = [("CLOSED", "Closed", layer.highlight(_RED, "diamond")), ("", "Open", layer.symbol("#ffffff"))]
        yield "Status", qml.categorized(f"upper({layer.field('status')})" if layer.has("status") else "''", states)


def _extras(layer: Layer) -> Iterator[Element]:
    if layer.name in ("tanks", "reservoirs", "pumps", "valves"):
        yield layer.labels()
    if layer.name.endswith("_series") and layer.has("time") and layer.has("hours"):
        steps = np.diff(np.unique(layer.frame["hours"]))
        yield qml.temporal(layer.stored("time"), round(3600 * steps.min()) if len(steps) else 0)


def _alias(layer: str, column: object, units: Units | None) -> str | None:
    """A column's name with its unit, for those that have one."""
    if units is None or not isinstance(column, str):
        return None
    if column.startswith(PREFIX):
        return _result_alias(column.removeprefix(PREFIX), units, links=layer in (*LINK_LAYERS, "link_series"))
    if known := COLUMNS.get(layer, {}).get(column):
        title, quantity = column.replace("_", " ").capitalize(), known.quantity
        title = "Base demand" if column == "demand" else title
    else:
        title, quantity = _STUDY_COLUMNS.get(column, ("", None))
    return with_unit(title, units.label(quantity)) if units.label(quantity) else None


def _result_alias(name: str, units: Units, *, links: bool) -> str | None:
    if name in ENERGY_VARIABLES:
        return ENERGY_VARIABLES[name].title
    stem, _, statistic = name.rpartition("_")
    variable, word = (stem, _STATISTIC_WORDS[statistic]) if statistic in STATISTICS else (name, "result")
    if variable not in (LINK_VARIABLES if links else NODE_VARIABLES):
        return None
    title, unit = describe(variable, units, links=links)
    return with_unit(f"{title}, {word}", unit)
