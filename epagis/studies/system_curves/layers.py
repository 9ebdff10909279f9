"""The layers of a system curve."""

from epagis.maps.declarations import CAUTION, Heading, LayerStyle, Symbol
from epagis.maps.themes import CAUTIONS, Graduated
from epagis.model.units import Quantity

_CURVE = {
    "pumps_running": Heading("Pumps running"),
    "flow": Heading("Flow", Quantity.FLOW),
    "head": Heading("Head", Quantity.LENGTH),
}
_EFFICIENCY = {"efficiency": Heading("Efficiency", "%")}
_BAND = {
    "head_min": Heading("Lowest head of the run", Quantity.LENGTH),
    "head_max": Heading("Highest head of the run", Quantity.LENGTH),
}
_OF_A_PUMP = {
    "station_flow": Heading("Flow of the station", Quantity.FLOW),
    "speed": Heading("Relative speed"),
    "best_flow_share": Heading("Share of the best-efficiency flow", "%"),
}

LAYERS = {
    "system_curve": LayerStyle(columns=_CURVE | _BAND),
    "pump_curves": LayerStyle(columns=_CURVE | _EFFICIENCY),
    "run_points": LayerStyle(columns=_CURVE | {"hours": Heading("Time", "h")}, title="Operating points of the run"),
    "operating_points": LayerStyle(
        themes=[CAUTIONS, Graduated("efficiency", low_is_bad=True)],
        columns=_CURVE | _EFFICIENCY | _OF_A_PUMP,
        symbol=Symbol("circle", 3.0, 4.2, alert=CAUTION),
        feature="Pump",
    ),
}
