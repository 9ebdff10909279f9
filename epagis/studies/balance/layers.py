"""The layers of a water balance."""

from epagis.maps.declarations import Heading, LayerStyle
from epagis.maps.themes import Categories, Graduated
from epagis.model.units import Quantity

_ZONE = {"zone": Heading("District")}
_FLOWS = {
    "leakage": Heading("Leakage", Quantity.FLOW),
    "net_inflow": Heading("Net inflow", Quantity.FLOW),
    "night_flow": Heading("Night flow", Quantity.FLOW),
    "night_use": Heading("Expected night use", Quantity.FLOW),
    "rise": Heading("Rise", Quantity.FLOW),
}
_INDEX = {"ili": Heading("Infrastructure leakage index"), "non_revenue_share": Heading("Non-revenue water", "%")}
_VOLUMES = {
    "system_input": "System input",
    "billed": "Billed use",
    "unbilled": "Unbilled authorised use",
    "non_revenue_water": "Non-revenue water",
    "water_losses": "Water losses",
    "apparent_losses": "Apparent losses",
    "real_losses": "Real losses",
    "unavoidable_losses": "Unavoidable real losses",
}

LAYERS = {
    "districts": LayerStyle(
        themes=[
            *(
                Graduated(name, warm=True, blank="Not known")
                for name in ("leakage", "leakage_per_km", "leakage_share", "ili", "night_flow")
            ),
            Categories("dc_id", "District"),
        ],
        columns={
            "rank": Heading("Rank by leakage (1 is the worst)"),
            **_FLOWS,
            "leakage_share": Heading("Leakage", "% of inflow"),
            "leakage_per_km": Heading("Leakage for its length", "m³ a day per km"),
            "leakage_per_connection": Heading("Leakage for its connections", "L a day each"),
            "above_lowest": Heading("Above its lowest week", Quantity.FLOW),
            "last_rise": Heading("Last rise"),
            "last_night": Heading("Last night measured"),
            "nights": Heading("Nights measured"),
            **_INDEX,
            "connections": Heading("Connections"),
            "pipe_length": Heading("Length of mains", Quantity.LENGTH),
            "mean_pressure": Heading("Average zone pressure", Quantity.PRESSURE),
            "night_use_from": Heading("Source of the night use"),
            "pressure_from": Heading("Source of the pressure"),
            "meters": Heading("Meters"),
        },
        lines=True,
    ),
    "days": LayerStyle(
        columns={
            "date": Heading("Date"),
            **_ZONE,
            "hours": Heading("Hours in the day"),
            **_FLOWS,
            "stored": Heading("Flow into the tanks", Quantity.FLOW),
            "lowest_hour": Heading("Lowest hour of the night", Quantity.FLOW),
            "night_pressure": Heading("Night pressure", Quantity.PRESSURE),
            "pressure_factor": Heading("Day's leakage over the night's"),
            "remark": Heading("Remark"),
        }
    ),
    "iwa_balance": LayerStyle(
        columns={
            **_ZONE,
            "start": Heading("First day"),
            "end": Heading("Last day"),
            "days": Heading("Days"),
            "days_measured": Heading("Days measured"),
            **{name: Heading(title, Quantity.VOLUME) for name, title in _VOLUMES.items()},
            **_INDEX,
        },
        title="IWA balance",
    ),
    "meter_faults": LayerStyle(
        columns={
            "site": Heading("Site"),
            "start": Heading("Start"),
            "end": Heading("End"),
            "hours": Heading("Hours"),
            "reason": Heading("Fault"),
        }
    ),
    "district_pipes": LayerStyle(columns=_ZONE, feature="Pipe"),
}
