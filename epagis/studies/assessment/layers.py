"""The layers of an assessment."""

from epagis.maps.declarations import Heading, LayerStyle, Symbol
from epagis.maps.scales import AMBER, BLUE, GREEN, INK, NO_VALUE, PINK, RED, SKY, VIOLET, YELLOW
from epagis.maps.themes import CAUTIONS, Categories, Graduated, Mark, Plain
from epagis.model.units import Quantity

PASS, FAIL, NOT_JUDGED = "pass", "fail", "not judged"
_ASSESSED = Categories(
    "assessment",
    "Assessment",
    {
        FAIL: Mark("Fails a criterion", RED),
        PASS: Mark("Meets the criteria", NO_VALUE),
        NOT_JUDGED: Mark("Not judged", YELLOW),
    },
)
_KINDS = Categories(
    "criterion",
    "Criterion",
    {
        "minimum_pressure": Mark("Pressure too low", RED, "circle"),
        "maximum_pressure": Mark("Pressure too high", BLUE, "circle"),
        "pressure_swing": Mark("Pressure swings", VIOLET, "circle"),
        "water_age": Mark("Water too old", GREEN, "circle"),
        "fire_flow": Mark("Fire flow too small", AMBER, "pentagon"),
        "maximum_velocity": Mark("Velocity too high", PINK, "triangle", 2.6),
        "maximum_headloss": Mark("Head loss too high", INK, "triangle", 2.2),
        "storage": Mark("Storage too small", RED, "square", 5.0),
        "minimum_level": Mark("Tank too low", AMBER, "square", 4.2),
        "refill_shortfall": Mark("Tank does not refill", VIOLET, "square", 3.4),
        "turnover": Mark("Tank turns over slowly", GREEN, "square", 2.6),
        "firm_capacity": Mark("Pumps too few", RED, "star", 6.0),
        "pump_starts": Mark("Pump starts too often", SKY, "star", 5.0),
        "pump_efficiency": Mark("Pump inefficient", GREEN, "star", 4.0),
    },
)
_OUTCOME = {"assessment": Heading("Assessment"), "fails_on": Heading("Criteria failed")}
_ZONE = {"zone": Heading("Zone")}
_PRESSURES = {
    "lowest_pressure": Heading("Lowest pressure", Quantity.PRESSURE),
    "highest_pressure": Heading("Highest pressure", Quantity.PRESSURE),
}
_STORAGE = {
    "working_volume": Heading("Working volume", Quantity.VOLUME),
    "balancing_storage": Heading("Balancing", Quantity.VOLUME),
    "fire_storage": Heading("Fire", Quantity.VOLUME),
    "emergency_storage": Heading("Emergency", Quantity.VOLUME),
    "storage_needed": Heading("Storage needed", Quantity.VOLUME),
    "storage_cover": Heading("Storage against need", "%"),
}
_WORK = {
    "daily_hours": Heading("Running", "h/d"),
    "daily_starts": Heading("Starts a day"),
    "mean_efficiency": Heading("Efficiency", "%"),
    "daily_energy": Heading("Energy", "kWh/d"),
    "daily_cost": Heading("Cost a day"),
}
# Each row states its own unit, so these numbers are never converted.
_JUDGED = {
    name: Heading(title)
    for name, title in {
        "scenario": "Scenario",
        "criterion": "Criterion",
        "verdict": "Verdict",
        "value": "Value",
        "limit": "Limit",
        "unit": "Unit",
        "time": "Time",
        "cause": "Cause",
        "explanation": "Explanation",
        "judged": "Judged",
        "failures": "Failures",
        "worst": "Worst value",
        "worst_at": "Worst place",
        "why_not": "Why it was not judged",
    }.items()
} | _ZONE

LAYERS = {
    "failures": LayerStyle([_KINDS], _JUDGED, Symbol("circle", 1.6, 3.0), on_top=True, hides="zones"),
    "causes": LayerStyle(
        [Plain("Cause, by its number", "#ffffff")], _JUDGED, Symbol("diamond", 2.4, 3.0, label="cause")
    ),
    "scenario_figures": LayerStyle(
        columns={
            "scenario": Heading("Scenario"),
            "criteria_failed": Heading("Criteria failed"),
            "failures": Heading("Failures"),
            "mean_drawn": Heading("Mean demand", Quantity.FLOW),
            "peak_drawn": Heading("Peak demand", Quantity.FLOW),
            "storage_needed": _STORAGE["storage_needed"],
            "working_volume": _STORAGE["working_volume"],
            "daily_energy": _WORK["daily_energy"],
            "daily_cost": _WORK["daily_cost"],
        }
    ),
    "verdicts": LayerStyle(columns=_JUDGED),
    "service": LayerStyle(
        [
            _ASSESSED,
            Graduated("lowest_pressure"),
            Graduated("highest_pressure", low_is_bad=False),
            Graduated("pressure_swing"),
            Graduated("water_age"),
            CAUTIONS,
        ],
        {
            **_ZONE,
            "elevation": Heading("Elevation", Quantity.LENGTH),
            **_PRESSURES,
            "lowest_time": Heading("Time of the lowest"),
            "highest_time": Heading("Time of the highest"),
            "pressure_swing": Heading("Daily swing", Quantity.PRESSURE),
            "swing_time": Heading("Time of that day's lowest"),
            "water_age": Heading("Water age", "h"),
            "age_time": Heading("Time of the oldest water"),
            "cut_off": Heading("Loses its supply"),
            **_OUTCOME,
        },
        Symbol("circle", 0.9, 2.4),
        title="Service to customers",
        feature="Customer",
    ),
    "pipes": LayerStyle(
        [_ASSESSED, Graduated("peak_velocity", skewed=True), Graduated("peak_headloss", skewed=True)],
        {
            "peak_velocity": Heading("Highest velocity", Quantity.VELOCITY),
            "peak_headloss": Heading("Highest head loss", Quantity.UNIT_HEADLOSS),
            "peak_time": Heading("Time of the highest flow"),
            **_OUTCOME,
        },
    ),
    "tanks": LayerStyle(
        [_ASSESSED],
        {
            **_STORAGE,
            "lowest_level": Heading("Lowest level", Quantity.LENGTH),
            "lowest_share": Heading("Lowest", "% full"),
            "lowest_time": Heading("Time of the lowest"),
            "highest_level": Heading("Highest level", Quantity.LENGTH),
            "refill_shortfall": Heading("Shortfall in refill", "%"),
            "turnover": Heading("Turnover", "%/d"),
            **_OUTCOME,
        },
    ),
    "pumps": LayerStyle(
        columns={
            "in_station": Heading("Station"),
            **_WORK,
            "most_starts": Heading("Most starts in an hour"),
            "starts_time": Heading("Start of that hour"),
            "curve_efficiency": Heading("Efficiency by its curve", "%"),
            **_OUTCOME,
        }
    ),
    "pump_stations": LayerStyle(
        [_ASSESSED],
        {
            **_ZONE,
            "pump_count": Heading("Pumps"),
            "capacity": Heading("Capacity", Quantity.FLOW),
            "firm_capacity": Heading("Largest pump out", Quantity.FLOW),
            "other_capacity": Heading("Other stations", Quantity.FLOW),
            "station_demand": Heading("Demand", Quantity.FLOW),
            "capacity_cover": Heading("Firm capacity against demand", "%"),
            "capacity_time": Heading("Solved at"),
            **_WORK,
            **_OUTCOME,
        },
        Symbol("circle", 3.0, 4.2),
    ),
    "zones": LayerStyle(
        [Categories("zone", "Zone")],
        {
            **_ZONE,
            "mean_demand": Heading("Mean demand less inflows", Quantity.FLOW),
            "mean_drawn": Heading("Mean demand", Quantity.FLOW),
            "peak_drawn": Heading("Peak demand", Quantity.FLOW),
            "customers": Heading("Customers"),
            "pipe_length": Heading("Length of pipe", Quantity.LENGTH),
            **_PRESSURES,
            "sources": Heading("Sources"),
            "tanks": Heading("Tanks"),
            "storage_zone": Heading("Draws on the tanks of"),
            **_STORAGE,
        },
        lines=True,
    ),
}
