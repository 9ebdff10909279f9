"""Which QGIS styles each layer gets. This runs on every write, so it imports nothing heavy."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import cycle
from xml.etree.ElementTree import Element

import geopandas as gpd
import numpy as np
import pandas as pd

from epagis.maps import qml
from epagis.maps.qgis_layer import Layer
from epagis.maps.scales import AMBER, BLUE, DISTINCT, INK, NO_VALUE, PLAIN_PIPE, RED, WARM, scale_for
from epagis.maps.titles import describe, with_unit
from epagis.model.network import Network
from epagis.model.result_schema import PREFIX
from epagis.model.schema import NODE_LAYERS
from epagis.model.units import Units
from epagis.topology.plane import line_ends, point_coordinates

_NODE_THEMES = ("result_pressure", "result_pressure_min", "result_quality", "result_head", "elevation")
_LINK_THEMES = ("result_velocity", "result_quality", "result_unit_headloss", "result_flow", "diameter")
# The columns that each layer may be graduated by. The first that it has makes the default style.
_THEMES = {
    "junctions": _NODE_THEMES,
    "node_series": _NODE_THEMES,
    "pipes": ("outage_total", "outage_demand", "outage_shortfall", *_LINK_THEMES),
    "link_series": _LINK_THEMES,
    "fire_flow": ("available_flow", "hydrant_flow"),
}
_RESULTS = ("result_pressure", "result_velocity")
_PLAIN = {"junctions": NO_VALUE, "pipes": PLAIN_PIPE, "hydrants": RED}
_PLAIN |= dict.fromkeys(("tanks", "reservoirs", "pumps", "valves"), INK)

_Theme = tuple[str, Element]  # a title and a renderer


@dataclass(frozen=True)
class Style:
    """A QGIS style. QGIS applies a layer's `default` one when it opens the layer."""

    name: str
    description: str
    qml: str
    default: bool


def styles_for(
    name: str,
    frame: pd.DataFrame,
    units: Units | None,
    field_names: Mapping[str, str] | None = None,
    *,
    backwards: Collection[str] = (),
) -> list[Style]:
    """The styles of a layer, the default first; none for a layer that we do not know.

    `field_names` gives the stored name of each column that is stored under another, as in a shapefile.
    `backwards` holds the IDs of the lines that are drawn from node2 to node1, whose arrows must be turned.
    """
    if not isinstance(frame, gpd.GeoDataFrame) or frame.active_geometry_name is None:
        return []
    layer = Layer(name, frame, field_names or {}, backwards)
    themes = [*_categories(layer), *_graduations(layer, units)]
    if name in _THEMES and layer.has("pressure_zone"):  # results come first, but zones before plain columns
        themes.insert(len(themes) if any(map(layer.has, _RESULTS)) else 0, _zones(layer))
    if not themes and name in _PLAIN:
        themes = [(name.capitalize(), qml.single(layer.symbol(_PLAIN[name])))]
    aliases = _aliases(layer, units)
    display = layer.field("dc_id") if "dc_id" in frame else None
    extras = list(_extras(layer))
    return [
        Style(title, f"{title}, styled by epagis", qml.document([renderer, *extras], aliases, display), number == 0)
        for number, (title, renderer) in enumerate(themes)
    ]


def backward_pipes(network: Network) -> list[str]:
    """The IDs of the pipes whose lines start nearer to node2 than to node1."""
    nodes = pd.concat([getattr(network, layer)[["dc_id", "geometry"]] for layer in NODE_LAYERS]).drop_duplicates(
        "dc_id"
    )
    places = pd.Series(point_coordinates(nodes["geometry"].to_numpy()) @ [1, 1j], nodes["dc_id"])
    starts = line_ends(network.pipes.geometry.to_numpy())[:, 0] @ [1, 1j]
    to_node1, to_node2 = (np.abs(places.reindex(network.pipes[end]).to_numpy() - starts) for end in ("node1", "node2"))
    return network.pipes["dc_id"][to_node2 < to_node1].dropna().astype(str).tolist()


def _graduations(layer: Layer, units: Units | None) -> Iterator[_Theme]:
    for column in filter(layer.has, _THEMES.get(layer.name, ())):
        values = pd.to_numeric(layer.frame[column], errors="coerce").to_numpy(float, na_value=np.nan)
        if column == "result_quality" and not (units.quality if units else values.any()):
            continue
        if layer.is_series:  # the depth in a tank is no pressure to judge, nor a pump's lift a head loss
            values = values[layer.frame["layer"].isin(["junctions", "pipes"])]
        scale = scale_for(layer.name, column, values, units)
        yield scale.title, layer.graduated(column, scale)


def _zones(layer: Layer) -> _Theme:
    names = sorted(set(map(str, layer.frame["pressure_zone"].dropna())))
    zones = [(name, name, layer.symbol(colour)) for name, colour in zip(names, cycle(DISTINCT))]
    return "Pressure zone", qml.categorized(
        layer.field("pressure_zone"), [*zones, ("", "None", layer.symbol(NO_VALUE))]
    )


def _categories(layer: Layer) -> Iterator[_Theme]:
    """Styles for the layers that tell of kinds, not amounts."""
    name = layer.name.removesuffix("_points").removesuffix("_lines")
    if name == "findings" and "severity" in layer.frame:
        severities = [
            ("error", "Error", layer.highlight(RED, "diamond", 6)),
            ("warning", "Warning", layer.highlight("#f0e442", "triangle", 5)),
        ]
        yield "Severity", qml.categorized(layer.field("severity"), severities)
    elif name == "repairs" and (column := next(filter(layer.has, ("code", "kind")), None)):
        kinds = sorted(set(map(str, layer.frame[column].dropna())))
        symbols = map(layer.highlight, cycle(DISTINCT), cycle(("circle", "square", "triangle", "diamond", "star")))
        yield "Repairs", qml.categorized(layer.field(column), list(zip(kinds, kinds, symbols, strict=False)))
    elif name == "trace" and "stop" in layer.frame:
        parts = [
            ("stop", "Stops the trace", layer.highlight(WARM[-1], "diamond")),
            ("reached", "Reached", layer.symbol(AMBER, bold=True)),
        ]
        yield "Trace", qml.categorized(f"if({layer.truth('stop')}, 'stop', 'reached')", parts)
    elif name in ("trace", "repairs"):
        yield name.capitalize(), qml.single(layer.highlight(AMBER))
    elif name == "fire_flow" and layer.has("passes"):
        passes = layer.truth("passes")
        verdicts = [
            ("yes", "Gives the required flow", layer.symbol(BLUE)),
            ("no", "Falls short", layer.highlight(RED, "diamond")),
            ("none", "No verdict", layer.symbol(NO_VALUE)),
        ]
        yield (
            "Passes",
            qml.categorized(f"CASE WHEN {passes} THEN 'yes' WHEN NOT {passes} THEN 'no' ELSE 'none' END", verdicts),
        )
    elif name == "shut_off":
        yield "Shut off", qml.single(layer.highlight(AMBER))
    elif name == "valves_to_shut":
        yield "To shut", qml.single(layer.highlight(RED, "diamond", 4.6))
    elif name == "cut_off" and "outage_place" in layer.frame:
        places = [
            ("inside", "In the segment", layer.highlight(AMBER, size=2.6)),
            ("downstream", "Beyond it", layer.highlight(WARM[-1], size=2.6)),
        ]
        yield "Cut off", qml.categorized(layer.field("outage_place"), places)
    elif name == "isolation_valves":
        states = [("CLOSED", "Closed", layer.highlight(RED, "diamond")), ("", "Open", layer.symbol("#ffffff"))]
        yield "Status", qml.categorized(f"upper({layer.field('status')})" if layer.has("status") else "''", states)


def _extras(layer: Layer) -> Iterator[Element]:
    if layer.name in ("tanks", "reservoirs", "pumps", "valves", "valves_to_shut"):
        yield layer.labels()
    if layer.is_series and layer.has("time") and layer.has("hours"):
        steps = np.diff(np.unique(layer.frame["hours"]))
        yield qml.temporal(layer.stored("time"), round(3600 * steps.min()) if len(steps) else 0)


def _aliases(layer: Layer, units: Units | None) -> dict[str, str]:
    """Titles for the columns that have a unit, and for results."""
    described = {str(column): describe(layer.name, str(column), units) for column in layer.frame.columns}
    return {
        layer.stored(column): with_unit(title, unit)
        for column, (title, unit) in described.items()
        if unit or (column.startswith(PREFIX) and title != column and column.removeprefix(PREFIX) not in layer.frame)
    }
