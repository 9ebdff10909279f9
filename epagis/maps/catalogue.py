"""The layers that epagis knows by name: their themes, their usual symbols, and the order in which they are drawn.

Those of a model, its build and its checks are declared here. A study declares its own; see `declarations`.
"""

from collections.abc import Collection, Iterable

import pandas as pd

from epagis.maps.declarations import LayerStyle, Symbol
from epagis.maps.scales import AMBER, GREEN, INK, NO_VALUE, PINK, PLAIN_PIPE, RED, SKY, VIOLET, WARM, YELLOW
from epagis.maps.themes import BOLD, Categories, Graduated, Legend, Mark, Plain, Theme, Themes
from epagis.model.result_schema import PREFIX
from epagis.model.schema import LAYERS, SIDE_TABLES
from epagis.model.study_columns import study_layers
from epagis.model.units import Units

SERIES = ("node_series", "link_series")
_SETTINGS = ("options", "times", "report", "controls", "rules")
# Top to bottom. "on top", "points", "lines" and "areas" stand for the layers that are not named.
_ORDER = (
    *("findings", "on top", "points", "tanks", "reservoirs", "pumps", "valves", "hydrants", "isolation_valves"),
    *("node_series", "junctions", "customers", "lines", "link_series", "pipes", "customer_lines", "areas"),
)
_AT_NODES = [Graduated(PREFIX + name) for name in ("pressure", "pressure_min", "quality", "head")]
_AT_LINKS = [Graduated(PREFIX + name) for name in ("velocity", "quality", "unit_headloss", "flow")]
ZONES = Categories("pressure_zone", "Pressure zone", other=Mark("No zone", NO_VALUE))
ADDED, REMOVED = Mark("Added", GREEN, "square", BOLD), Mark("Removed", INK, "diamond", BOLD)
_SYNCED = {
    "added": ADDED,
    "removed": REMOVED,
    "changed": Mark("Changed in the GIS", VIOLET, "circle", BOLD),
    "clash": Mark("Changed in both", RED, "star", 5.0),
    "kept": Mark("Your edit is kept", SKY, "triangle", BOLD),
}
_SEVERITIES = {"error": Mark("Error", RED, "diamond", 6.0), "warning": Mark("Warning", YELLOW, "triangle", 5.0)}
_TRACED = {"yes": Mark("Stops the trace", WARM[-1], "diamond", BOLD), "no": Mark("Reached", AMBER)}
_SHUT = {"CLOSED": Mark("Closed valve", INK, "diamond", 2.8)}
_JUNCTION = Symbol("circle", 0.7, 2.8)

_STYLES = {
    "junctions": LayerStyle(
        [*_AT_NODES, ZONES, Graduated("elevation"), Plain("Junctions", NO_VALUE)], symbol=_JUNCTION
    ),
    "pipes": LayerStyle([*_AT_LINKS, ZONES, Graduated("diameter"), Plain("Pipes", PLAIN_PIPE)], lines=True),
    "tanks": LayerStyle([Plain("Tanks", INK)], symbol=Symbol("square", 4.2, 4.2, label="dc_id")),
    "reservoirs": LayerStyle([Plain("Reservoirs", INK)], symbol=Symbol("triangle", 4.2, 4.2, label="dc_id")),
    "pumps": LayerStyle([Plain("Pumps", INK)], symbol=Symbol(label="dc_id"), lines=True),
    "valves": LayerStyle([Plain("Valves", INK)], symbol=Symbol(label="dc_id"), lines=True),
    "node_series": LayerStyle(_AT_NODES, symbol=_JUNCTION),
    "link_series": LayerStyle([*_AT_LINKS, Graduated("diameter")], lines=True),
    "hydrants": LayerStyle([Plain("Hydrants", GREEN)], symbol=Symbol("pentagon", 0.7, 3.0, share=0.08)),
    "isolation_valves": LayerStyle(
        [
            Categories("status", "Status", _SHUT, Mark("Open valve", "#ffffff"), "upper"),
            Plain("Isolation valves", "#ffffff"),
        ],
        symbol=Symbol("diamond", 0.5, 2.8, share=0.07),
    ),
    "customers": LayerStyle(
        [*_AT_NODES[:2], Plain("Customers", PLAIN_PIPE)], symbol=Symbol("square", 0.5, 1.8, share=0.12)
    ),
    "high_points": LayerStyle([*_AT_NODES[1::-1], Plain("High points", AMBER)], symbol=Symbol("triangle", 1.4, 3.6)),
    "labels": LayerStyle([Plain("Labels", INK)], symbol=Symbol("circle", 0.6, 0.6, label="text")),
    "customer_lines": LayerStyle([Plain("Service lines", NO_VALUE)], symbol=Symbol(line_width=0.15)),
    "findings": LayerStyle([Categories("severity", "Severity", _SEVERITIES)]),
    "repairs": LayerStyle(
        [*(Categories(column, "Repairs", bold=True) for column in ("code", "kind")), Plain("Repairs", size=BOLD)]
    ),
    "trace": LayerStyle([Categories("stop", "Trace", _TRACED, reading="flag"), Plain("Trace", size=BOLD)]),
    "set_aside": LayerStyle([Plain("Set aside: no source", PINK)], feature="Set aside", lines=True),
    "sync_changes": LayerStyle([Categories("change", "Changes", _SYNCED)], feature="Changed"),
    "scenario": LayerStyle([Categories("scenario", "Scenario", bold=True)]),
}
_UNKNOWN = LayerStyle()


def style_of(layer: str) -> LayerStyle:
    """A layer's declaration. `trace_points` and `trace_lines` have that of `trace`, unless they have their own."""
    for name in (layer, layer.removesuffix("_points").removesuffix("_lines")):
        if found := _STYLES.get(name) or next(iter(study_layers().get(name, ())), None):
            return found
    return _UNKNOWN


def legends_for(layer: str, frame: pd.DataFrame, units: Units | None, themes: Themes | None = None) -> list[Legend]:
    """A layer's legends, the one that it opens with first. Those in `themes` come before its usual ones."""
    asked, (leading, trailing) = (themes or {}).get(layer, ()), _added_by_studies(layer, frame)
    found: dict[str, Legend] = {}
    for theme in [*asked, *leading, *style_of(layer).themes, *trailing]:
        is_last_resort = isinstance(theme, Plain) and theme not in asked
        if not (is_last_resort and found) and (legend := theme.fit(layer, frame, units)):
            found.setdefault(legend.title, legend)
    return list(found.values())


def leading_legends(layer: str, frame: pd.DataFrame, units: Units | None, themes: Themes | None) -> dict[str, Legend]:
    """By column, the legends of a model's own layer that come before its usual ones: those asked for, and a study's."""
    found: dict[str, Legend] = {}
    for theme in [*(themes or {}).get(layer, ()), *_added_by_studies(layer, frame)[0]]:
        if (legend := theme.fit(layer, frame, units)) and legend.column:
            found.setdefault(legend.column, legend)
    return found


def _added_by_studies(layer: str, frame: pd.DataFrame) -> tuple[list[Theme], list[Theme]]:
    """The themes that go before a model's layer's usual ones, and after them, from studies whose columns it has."""
    leading: list[Theme] = []
    trailing: list[Theme] = []
    has_results = any(str(name).startswith(PREFIX) for name in frame.columns)
    for style in study_layers().get(layer, ()) if layer in _STYLES else ():
        if any(name in frame for name in style.columns):
            (trailing if style.outlasted_by_results and has_results else leading).extend(style.themes)
    return leading, trailing


def symbol_of(layer: str) -> Symbol:
    """The usual symbol of a layer."""
    return style_of(layer).symbol


def is_network(layer: str) -> bool:
    """Whether a layer holds the network's own nodes or links."""
    return layer in LAYERS or layer in SERIES


def is_close_up(layers: Collection[str]) -> bool:
    """Whether the layers tell of one place, so that a map of them opens there."""
    return any(style_of(layer).close_up for layer in layers)


def holds_lines(layer: str) -> bool:
    """Whether a layer of this name holds lines. A layer that has features is judged by them instead."""
    return layer.endswith("_lines") or (style_of(layer).lines and not layer.endswith("_points"))


def drawing_order(layers: Iterable[str], lines: Iterable[str] | None = None) -> list[str]:
    """The layers from top to bottom. `lines` names those that hold lines; by default their names tell."""
    layers = list(layers)
    of_lines = set(filter(holds_lines, layers) if lines is None else lines)

    def place(layer: str) -> int:
        kind = "lines" if layer in of_lines else "on top" if style_of(layer).on_top else "points"
        kind = "areas" if style_of(layer).areas else kind
        return _ORDER.index(layer if layer in _ORDER else kind)

    return sorted(layers, key=place)


def is_shown_at_first(layer: str, layers: Collection[str]) -> bool:
    """Whether a layer is switched on when a project of these layers opens.

    A series would bury the model until it is played, and so would the records of a build.
    """
    if layer in (*SERIES, "repairs", "high_points", "customers", "customer_lines", "labels"):
        return not {"junctions", "pipes"} <= set(layers)
    return all(style_of(other).hides != layer for other in layers)


def layer_title(layer: str) -> str:
    """A layer's name in a legend. A user's own layer keeps its name."""
    style = style_of(layer)
    if style is _UNKNOWN and layer not in (*SIDE_TABLES, *_SETTINGS):
        return layer
    return style.title or layer.replace("_", " ").capitalize()


def feature_kind(layer: str) -> str:
    """What one feature of a layer is called."""
    title = layer_title(layer)
    return style_of(layer).feature or (title if title == layer else title.removesuffix("s"))
