"""The layers of pressure management."""

from epagis.maps.declarations import Heading, LayerStyle, Symbol
from epagis.maps.scales import AMBER, GREEN, INK, PINK, RED, VIOLET
from epagis.maps.themes import BOLD, Categories, Diverging, Graduated, Mark, Plain
from epagis.model.units import Quantity

_SETTINGS = {
    "lowest_setting": Heading("Lowest setting", Quantity.PRESSURE),
    "highest_setting": Heading("Highest setting", Quantity.PRESSURE),
}
_MEANS = {
    "mean_before": Heading("Mean pressure before", Quantity.PRESSURE),
    "mean_after": Heading("Mean pressure after", Quantity.PRESSURE),
}
_FALL, _SAVING = Heading("Fall in mean pressure", Quantity.PRESSURE), Heading("Saving", "m³/d")
_LOWEST = Heading("Lowest pressure after", Quantity.PRESSURE)
_WORK = {"reset": Mark("PRV with new settings", VIOLET, "diamond", BOLD), "new": Mark("New PRV", PINK, "diamond", BOLD)}
_LIMITS = {
    "service": Mark("Critical point", RED, "triangle", BOLD),
    "fire flow": Mark("Critical hydrant", AMBER, "triangle", BOLD),
    "tank": Mark("Critical tank", INK, "triangle", BOLD),
}

LAYERS = {
    "prvs": LayerStyle(
        themes=[Categories("work", "Work", _WORK)],
        columns=_SETTINGS
        | {
            "work": Heading("Work"),
            "on_pipe": Heading("On pipe"),
            "lowest_flow": Heading("Lowest flow", Quantity.FLOW),
            "highest_flow": Heading("Highest flow", Quantity.FLOW),
            "inlet_pressure": Heading("Highest inlet pressure", Quantity.PRESSURE),
            "greatest_drop": Heading("Greatest drop", Quantity.PRESSURE),
        },
        symbol=Symbol("diamond", label="dc_id"),
        title="PRVs",
        feature="Valve",
        on_top=True,
    ),
    "prv_settings": LayerStyle(
        columns={
            "from_time": Heading("From"),
            "to_time": Heading("To"),
            "setting": Heading("Setting", Quantity.PRESSURE),
        },
        title="PRV settings",
    ),
    "prv_places": LayerStyle(
        themes=[Plain("Place for one more PRV, by rank", GREEN, "star", BOLD)],
        columns=_SETTINGS
        | {"rank": Heading("Rank"), "pressure_fall": _FALL, "saving": _SAVING}
        | {"diameter": Heading("Diameter", Quantity.DIAMETER)},
        symbol=Symbol("star", label="rank"),
        title="Places for a PRV",
        feature="Pipe",
        on_top=True,
    ),
    "pressure_changes": LayerStyle(
        themes=[Diverging("pressure_fall"), Graduated("mean_after"), Graduated("lowest_after", low_is_bad=True)],
        columns=_MEANS
        | {"pressure_fall": _FALL, "lowest_after": _LOWEST}
        | {"lowest_before": Heading("Lowest pressure before", Quantity.PRESSURE)},
        made_of="junctions",
        hides="junctions",
    ),
    "critical_points": LayerStyle(
        themes=[Categories("limit", "Limit", _LIMITS)],
        columns={"of_layer": Heading("Layer"), "limit": Heading("Limit"), "lowest_after": _LOWEST, "at": Heading("At")},
        symbol=Symbol("triangle", label="dc_id"),
        on_top=True,
    ),
    "district_leakage": LayerStyle(
        columns={
            "zone": Heading("District"),
            "leakage_before": Heading("Leakage before", Quantity.FLOW),
            "leakage_after": Heading("Leakage after", Quantity.FLOW),
            "saving": _SAVING,
        }
    ),
    "mean_pressures": LayerStyle(columns=_MEANS | {"hours": Heading("Time", "h")}),
}
