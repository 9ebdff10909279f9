"""The layers that epagis knows by name: their themes, their usual symbols, and the order in which they are drawn."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from epagis.maps.scales import AMBER, BLUE, GREEN, INK, NO_VALUE, PINK, PLAIN_PIPE, RED, SKY, VIOLET, WARM, YELLOW
from epagis.maps.themes import Categories, Diverging, Graduated, Legend, Mark, Plain, Shape, Theme, Themes
from epagis.model.result_schema import PREFIX
from epagis.model.schema import COLUMNS, LAYERS, LINK_LAYERS, SIDE_TABLES
from epagis.model.units import METRES_PER_FOOT, Quantity, Units

SERIES = ("node_series", "link_series")
_SETTINGS = ("options", "times", "report", "controls", "rules")
_BOLD = 3.6  # millimetres


@dataclass(frozen=True)
class Look:
    """How a layer's points are drawn, in millimetres. They shrink toward `smallest` where they would crowd."""

    shape: Shape = "circle"
    smallest: float = 2.0
    largest: float = 4.2
    line_width: float = 1.1
    share: float = 0.25  # of the distance between the features
    label: str | None = None  # the column that names each feature on the map
    alert: str | None = None  # a column whose name is written beside each feature that has a value in it


_LOOKS = {
    "junctions": Look("circle", 0.7, 2.8),
    "node_series": Look("circle", 0.7, 2.8),
    "tanks": Look("square", 4.2, 4.2, label="dc_id"),
    "reservoirs": Look("triangle", 4.2, 4.2, label="dc_id"),
    "pumps": Look(label="dc_id"),
    "valves": Look(label="dc_id"),
    "hydrants": Look("pentagon", 0.7, 3.0, share=0.08),
    "isolation_valves": Look("diamond", 0.5, 2.8, share=0.07),
    "customers": Look("square", 0.5, 1.8, share=0.12),
    "high_points": Look("triangle", 1.4, 3.6),
    "labels": Look("circle", 0.6, 0.6, label="text"),
    "customer_lines": Look(line_width=0.15),
    "fire_flow": Look("pentagon", 1.4, 3.6, alert="caution"),
    "valve_failures": Look("diamond", 1.4, 3.6),
    "to_notify": Look("square"),
    "suspect_valves": Look(label="dc_id"),
    "valves_to_shut": Look(label="dc_id"),
    "sites": Look("diamond", 5.0, 5.0, label="site"),
}
# Top to bottom. "points" and "lines" stand for the layers that are not named.
_ORDER = (
    *("findings", "valves_to_shut", "points", "tanks", "reservoirs", "pumps", "valves", "hydrants", "isolation_valves"),
    *("node_series", "junctions", "customers", "lines", "link_series", "pipes", "customer_lines"),
)
_TITLES = {"to_notify": "Customers to notify", "cut_off": "Junctions cut off", "shut_off": "Pipes shut off"}
_KINDS = {
    "to_notify": "Customer",
    "cut_off": "Junction",
    "shut_off": "Pipe",
    "valve_failures": "Isolation valve",
    "set_aside": "Set aside",
    "set_aside_points": "Set aside",
    "sync_changes": "Changed",
    "sync_changes_points": "Changed",
    "fire_flow": "Fire flow at",
    "valves_to_shut": "Valve to shut",
    "changes": "Changed",
    "changed_links": "Changed",
}
_NODE_COLUMNS = ("result_pressure", "result_pressure_min", "result_quality", "result_head")
_LINK_COLUMNS = ("result_velocity", "result_quality", "result_unit_headloss", "result_flow")
_OUTAGES = (
    *(Graduated(f"outage_{name}") for name in ("volume", "weight", "total", "customers", "demand", "shortfall")),
    Graduated("outage_on_storage"),
    Graduated("outage_hours_of_supply", low_is_bad=True, blank="Supply lasts"),
    Graduated("outage_lowest_pressure"),
)
_ZONES = Categories("pressure_zone", "Pressure zone", other=Mark("No zone", NO_VALUE))
_CHANGES = {
    "added": Mark("Added", GREEN, "square", _BOLD),
    "removed": Mark("Removed", INK, "diamond", _BOLD),
    "edited": Mark("Edited", VIOLET, "circle", _BOLD),
}
_SYNCED = {
    "added": _CHANGES["added"],
    "removed": _CHANGES["removed"],
    "changed": Mark("Changed in the GIS", VIOLET, "circle", _BOLD),
    "clash": Mark("Changed in both", RED, "star", 5.0),
    "kept": Mark("Your edit is kept", SKY, "triangle", _BOLD),
}
_SERVICE = {
    "falls below": Mark("Falls below the service pressure", RED, "diamond", _BOLD),
    "rises above": Mark("Rises above the service pressure", BLUE, "triangle", _BOLD),
    "stays below": Mark("Stays below the service pressure", AMBER, "square", 2.6),
}
_SEVERITIES = {"error": Mark("Error", RED, "diamond", 6.0), "warning": Mark("Warning", YELLOW, "triangle", 5.0)}
_VERDICTS = {"yes": Mark("Gives the required flow", BLUE), "no": Mark("Falls short", RED, "diamond", _BOLD)}
_CAUTIONS = {"yes": Mark("Has a caution", AMBER, "triangle", _BOLD), "no": Mark("Has no caution", BLUE)}
_PLACES = {"inside": Mark("In the segment", AMBER, size=2.6), "downstream": Mark("Beyond it", WARM[-1], size=2.6)}
_NOTIFIED = {"inside": Mark("On the segment", BLUE, size=2.0), "downstream": Mark("Beyond it", SKY, size=2.0)}
_TRACED = {"yes": Mark("Stops the trace", WARM[-1], "diamond", _BOLD), "no": Mark("Reached", AMBER)}
_OPEN = Mark("Open valve", "#ffffff")

_THEMES: dict[str, Sequence[Theme]] = {
    "junctions": [*map(Graduated, _NODE_COLUMNS), _ZONES, Graduated("elevation"), Plain("Junctions", NO_VALUE)],
    "pipes": [
        *_OUTAGES,
        *map(Graduated, _LINK_COLUMNS),
        *(_ZONES, Graduated("diameter"), Plain("Pipes", PLAIN_PIPE)),
    ],
    "node_series": [*map(Graduated, _NODE_COLUMNS)],
    "link_series": [*map(Graduated, _LINK_COLUMNS), Graduated("diameter")],
    **{name: [Plain(name.capitalize(), INK)] for name in ("tanks", "reservoirs", "pumps", "valves")},
    "hydrants": [Plain("Hydrants", GREEN)],
    "isolation_valves": [
        Categories("status", "Status", {"CLOSED": Mark("Closed valve", INK, "diamond", 2.8)}, _OPEN, "upper"),
        Plain("Isolation valves", "#ffffff"),
    ],
    "customers": [*map(Graduated, _NODE_COLUMNS[:2]), Plain("Customers", PLAIN_PIPE)],
    "high_points": [*map(Graduated, _NODE_COLUMNS[1::-1]), Plain("High points", AMBER)],
    "labels": [Plain("Labels", INK)],
    "customer_lines": [Plain("Service lines", NO_VALUE)],
    "findings": [Categories("severity", "Severity", _SEVERITIES)],
    "repairs": [
        *(Categories(column, "Repairs", bold=True) for column in ("code", "kind")),
        Plain("Repairs", size=_BOLD),
    ],
    "trace": [Categories("stop", "Trace", _TRACED, reading="flag"), Plain("Trace", size=_BOLD)],
    "fire_flow": [
        Categories("passes", "Passes", _VERDICTS, Mark("No verdict", NO_VALUE), "flag"),
        *map(Graduated, ("available_flow", "hydrant_flow", "residual_pressure", "static_pressure")),
        Graduated("storage_hours", low_is_bad=True, blank="Storage lasts"),
        Categories("caution", "Cautions", _CAUTIONS, reading="filled"),
    ],
    "shut_off": [Plain("Pipes shut off", size=_BOLD)],
    "valves_to_shut": [Plain("Valves to shut", RED, "diamond", 4.0)],
    "cut_off": [Categories("outage_place", "Cut off", _PLACES), Plain("Cut off", size=2.6)],
    "to_notify": [Categories("outage_place", "Customers to notify", _NOTIFIED), Plain("Customers to notify", BLUE)],
    "valve_failures": [Graduated("failure_customers"), Graduated("failure_demand")],
    "set_aside": [Plain("Set aside: no source", PINK)],
    "sync_changes": [Categories("change", "Changes", _SYNCED)],
    "changes": [Categories("change", "Changes", _CHANGES)],
    "changed_links": [Categories("change", "Changes", _CHANGES)],
    "scenario": [Categories("scenario", "Scenario", bold=True)],
    "sites": [Diverging("bias"), Graduated("rms_error"), Graduated("mean_error")],
}
COMPARED = {
    "junctions": ("pressure", "head", "demand", "quality"),
    "pipes": ("velocity", "flow", "unit_headloss", "quality"),
}
# The least change that is painted, in feet and seconds. The engine's own accuracy lies well within it.
_DEAD_BANDS = {
    "pressure": (Quantity.PRESSURE, 0.1 / METRES_PER_FOOT),
    "head": (Quantity.LENGTH, 0.1 / METRES_PER_FOOT),
    "velocity": (Quantity.VELOCITY, 0.01 / METRES_PER_FOOT),
    "flow": (Quantity.FLOW, 0.0035),  # 0.1 L/s
    "demand": (Quantity.FLOW, 0.00035),
    "unit_headloss": (Quantity.UNIT_HEADLOSS, 5e-5),
}


def legends_for(layer: str, frame: pd.DataFrame, units: Units | None, themes: Themes | None = None) -> list[Legend]:
    """A layer's legends, the one that it opens with first. Those in `themes` come before its usual ones."""
    asked = list((themes or {}).get(layer, ()))
    compared = _comparisons(layer, units) if any(str(column).startswith("diff_") for column in frame) else []
    usual = [*compared, *_THEMES.get(layer, _THEMES.get(_family(layer), ()))]
    found: dict[str, Legend] = {}
    for theme in [*asked, *usual]:
        is_last_resort = isinstance(theme, Plain) and theme not in asked
        if not (is_last_resort and found) and (legend := theme.fit(layer, frame, units)):
            found.setdefault(legend.title, legend)
    return list(found.values())


def dead_band(variable: str, units: Units | None) -> float | None:
    """The least change in a result that a comparison paints; None where that depends on the values."""
    if units is None or variable not in _DEAD_BANDS:
        return None
    quantity, size = _DEAD_BANDS[variable]
    return float(f"{size * units.factor(quantity):.1g}")


def look_of(layer: str) -> Look:
    """The usual symbol of a layer."""
    return _LOOKS.get("sites" if layer.endswith("_sites") else layer, Look())


def is_network(layer: str) -> bool:
    """Whether a layer holds the network's own nodes or links."""
    return layer in LAYERS or layer in SERIES


def is_ordinary(layer: str, column: str) -> bool:
    """Whether a column is one that any model or run has, and not the answer of a study."""
    return column in COLUMNS[layer] or column.startswith(PREFIX) or column == _ZONES.column


def is_close_up(layers: Collection[str]) -> bool:
    """Whether the layers tell of one place, as those of a burst do, so that a map of them opens there."""
    return "shut_off" in layers


def holds_lines(layer: str) -> bool:
    """Whether a layer of this name holds lines. A layer that has features is judged by them instead."""
    return layer in (*LINK_LAYERS, "link_series", "changed_links", "set_aside") or layer.endswith("_lines")


def drawing_order(layers: Iterable[str], lines: Iterable[str] | None = None) -> list[str]:
    """The layers from top to bottom. `lines` names those that hold lines; by default their names tell."""
    layers = list(layers)
    lines = set(filter(holds_lines, layers) if lines is None else lines)
    return sorted(layers, key=lambda n: _ORDER.index(n if n in _ORDER else "lines" if n in lines else "points"))


def is_shown_at_first(layer: str, layers: Collection[str]) -> bool:
    """Whether a layer is switched on when a project of these layers opens.

    A series would bury the model until it is played, and so would the records of a build.
    """
    if layer in (*SERIES, "repairs", "high_points", "customers", "customer_lines", "labels"):
        return not {"junctions", "pipes"} <= set(layers)
    return not (layer == "hydrants" and "fire_flow" in layers)


def layer_title(layer: str) -> str:
    """A layer's name in a legend. A user's own layer keeps its name."""
    known = layer in (*SIDE_TABLES, *_SETTINGS) or layer in _THEMES or _family(layer) in _THEMES
    known = known or layer in _LOOKS or layer.endswith("_sites")
    return _TITLES.get(layer, layer.replace("_", " ").capitalize()) if known else layer


def feature_kind(layer: str) -> str:
    """What one feature of a layer is called."""
    title = layer_title(layer)
    return _KINDS.get(layer, title if title == layer else title.removesuffix("s"))


def _family(layer: str) -> str:
    return layer.removesuffix("_points").removesuffix("_lines")


def _comparisons(layer: str, units: Units | None) -> list[Theme]:
    themes: list[Theme] = [
        Diverging(f"diff_{name}{ending}", dead_band(name, units))
        for name in COMPARED.get(layer, ())
        for ending in ("", "_worst")
    ]
    if layer == "junctions":
        themes.append(Categories("service", "Service pressure", _SERVICE, Mark("Other junctions", NO_VALUE)))
    return themes
