"""The layers of a study of outages, and of one burst."""

from epagis.maps.declarations import Heading, LayerStyle, Symbol
from epagis.maps.scales import AMBER, BLUE, INK, NO_VALUE, PINK, RED, SKY, VIOLET, WARM
from epagis.maps.themes import BOLD, Categories, Graduated, Mark, Plain
from epagis.model.units import Quantity

_OF_PIPES = {
    "outage_total": Heading("Demand lost", Quantity.FLOW),
    "outage_demand": Heading("Demand cut off", Quantity.FLOW),
    "outage_shortfall": Heading("Shortfall", Quantity.FLOW),
    "outage_customers": Heading("Customers cut off"),
    "outage_customers_low": Heading("Customers with low pressure"),
    "outage_volume": Heading("Volume not delivered", Quantity.VOLUME),
    "outage_weight": Heading("Weight of the customers cut off"),
    "outage_on_storage": Heading("Demand left on tanks alone", Quantity.FLOW),
    "outage_hours_of_supply": Heading("Hours of supply"),
    "outage_lowest_pressure": Heading("Lowest pressure in the repair", Quantity.PRESSURE),
    "outage_critical_valve": Heading("Valve that matters most"),
    "outage_critical_valve_demand": Heading("Further demand if it fails", Quantity.FLOW),
    "outage_demand_downstream": Heading("Demand cut off beyond the segment", Quantity.FLOW),
    "outage_nodes": Heading("Junctions cut off"),
    "outage_nodes_downstream": Heading("Junctions cut off beyond the segment"),
    "outage_segment": Heading("Segment"),
    "outage_valves": Heading("Valves around the segment"),
    "outage_must_shut": Heading("Valves to shut, in order"),
    "outage_valve_count": Heading("Number of valves around it"),
    "outage_rank": Heading("Rank (1 is the worst)"),
    "outage_outcome": Heading("Outcome"),
}
_OF_VALVES = {
    "failure_demand": Heading("Further demand if it fails", Quantity.FLOW),
    "failure_customers": Heading("Further customers if it fails"),
    "failure_valves": Heading("Valves to shut instead"),
}
_PLACE = {"outage_place": Heading("Place")}
_ORDER = {"must_shut": Heading("Must be shut"), "shut_order": Heading("Order"), "shut_label": Heading("Label")}
_PRESSURES = {
    "pressure_before": Heading("Pressure with no burst", Quantity.PRESSURE),
    "pressure_during": Heading("Pressure with the segment shut", Quantity.PRESSURE),
}
_SHUT = {"yes": Mark("Valve to shut", RED, "diamond", 4.0), "no": Mark("No water behind it", NO_VALUE, "diamond", 2.0)}
_HARMS = ("volume", "weight", "total", "customers", "demand", "shortfall", "on_storage")
_CUT_OFF = {"inside": Mark("In the segment", AMBER, size=2.6), "downstream": Mark("Beyond it", WARM[-1], size=2.6)}
_NOTIFIED = {"inside": Mark("On the segment", BLUE, size=2.0), "downstream": Mark("Beyond it", SKY, size=2.0)}

LAYERS = {
    "pipes": LayerStyle(
        themes=[
            *(Graduated(f"outage_{name}", warm=True, skewed=True) for name in _HARMS),
            Graduated("outage_hours_of_supply", low_is_bad=True, blank="Supply lasts", warm=True, skewed=True),
            Graduated("outage_lowest_pressure", warm=True),
        ],
        columns=_OF_PIPES,
    ),
    "valve_failures": LayerStyle(
        themes=[Graduated("failure_customers", skewed=True), Graduated("failure_demand", skewed=True)],
        columns=_OF_VALVES,
        symbol=Symbol("diamond", 1.4, 3.6),
        feature="Isolation valve",
        made_of="isolation_valves",
    ),
    "facilities": LayerStyle(
        themes=[Graduated(f"outage_{name}", warm=True, skewed=True) for name in _HARMS],
        columns=_OF_PIPES | {"kind": Heading("Kind")},
        symbol=Symbol("star", 5.0, 6.0),
        title="Pumps, sources and tanks",
        feature="Facility",
    ),
    "burst": LayerStyle(
        themes=[Plain("Burst pipe", INK, "star", 6.0)],
        symbol=Symbol("star", label="dc_id"),
        title="Burst pipe",
        feature="Burst of pipe",
    ),
    "low_pressure": LayerStyle(
        themes=[Plain("Junctions with low pressure", VIOLET, size=2.6)],
        columns=_PRESSURES,
        title="Junctions with low pressure",
        feature="Junction",
        made_of="junctions",
    ),
    "low_customers": LayerStyle(
        themes=[Plain("Customers with low pressure", PINK, "square", 2.0)],
        columns=_PRESSURES,
        symbol=Symbol("square"),
        title="Customers with low pressure",
        feature="Customer",
        made_of="customers",
    ),
    "shut_off": LayerStyle(
        themes=[Plain("Pipes shut off", size=BOLD)],
        columns=_OF_PIPES,
        title="Pipes shut off",
        feature="Pipe",
        made_of="pipes",
        lines=True,
        close_up=True,
    ),
    "valves_to_shut": LayerStyle(
        themes=[Categories("must_shut", "Valves", _SHUT, reading="flag"), Plain("Valves to shut", RED, "diamond", 4.0)],
        columns=_ORDER | _OF_VALVES,
        symbol=Symbol(label="shut_label"),
        feature="Valve to shut",
        made_of="isolation_valves",
        on_top=True,
    ),
    "cut_off": LayerStyle(
        themes=[Categories("outage_place", "Cut off", _CUT_OFF), Plain("Cut off", size=2.6)],
        columns=_PLACE,
        title="Junctions cut off",
        feature="Junction",
        made_of="junctions",
    ),
    "to_notify": LayerStyle(
        themes=[Categories("outage_place", "Customers to notify", _NOTIFIED), Plain("Customers to notify", BLUE)],
        columns=_PLACE,
        symbol=Symbol("square"),
        title="Customers to notify",
        feature="Customer",
        made_of="customers",
    ),
}
