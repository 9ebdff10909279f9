"""What a legend calls each column, and its unit."""

import re

from epagis.model.clock import parse_hours
from epagis.model.result_schema import ENERGY_VARIABLES, LINK_VARIABLES, NODE_VARIABLES, PREFIX, STATISTICS
from epagis.model.schema import COLUMNS, LINK_LAYERS
from epagis.model.units import Quantity, Units

_COMPARED = re.compile(r"(diff|base|other)_(\w+?)(_worst)?")
_COMPARED_WORDS = {
    ("diff", False): "change in {}",
    ("diff", True): "largest change in {}",
    **{(run, worst): f"{{}} in the {run} model" for run in ("base", "other") for worst in (False, True)},
}
_QUALITY_TITLES = {"h": "Water age", "%": "Traced share", "": "Quality"}
_STATISTIC_WORDS = dict(zip(STATISTICS, ("Lowest", "Highest", "Mean"), strict=True))
_TITLES = {
    "dc_id": "ID",
    "demand": "Base demand",
    "node1": "Start node",
    "node2": "End node",
    "status": "Initial status",
    "dc_subtype": "Subtype",
    "bitcode_zone": "Zone bits",
    "minor_loss": "Minor loss coefficient",
    "energy_price": "Price per kWh",
    "energy_pattern": "Price pattern",
    "speed": "Relative speed",
    "overflow": "Spills when full",
    "dc_x": "X (flow, level or percent open)",
    "dc_y": "Y (head, efficiency, volume or head loss)",
}
_MADE_OF = {"link_series": "pipes", "shut_off": "pipes", "cut_off": "junctions"}
_PLACED_LAYERS = (
    *("hydrants", "isolation_valves", "customers", "high_points"),
    *("fire_flow", "valves_to_shut", "valve_failures", "to_notify"),
)
_PLACED_COLUMNS = {
    "pipe": ("Pipe", None),
    "position": ("Place along the pipe (0 to 1)", None),
    "node": ("Junction", None),
    "elevation": ("Elevation", Quantity.LENGTH),
    "diameter": ("Diameter", Quantity.DIAMETER),
    "demand": ("Base demand", Quantity.FLOW),
    "category": ("Category", None),
    "pattern": ("Pattern", None),
    "distance": ("Distance to the main (m)", None),
    "status": ("Status", None),
    "operable": ("Can be closed", None),
    **{name: (name.capitalize(), None) for name in ("limit", "caution", "outcome", "passes")},
}
_STUDY_COLUMNS = {
    "dc_id": ("ID", None),
    "static_pressure": ("Static pressure", Quantity.PRESSURE),
    "residual_pressure": ("Residual pressure", Quantity.PRESSURE),
    "hydrant_flow": ("Hydrant flow", Quantity.FLOW),
    "available_flow": ("Available flow", Quantity.FLOW),
    "required_flow": ("Required flow", Quantity.FLOW),
    "outage_total": ("Demand lost", Quantity.FLOW),
    "outage_demand": ("Demand cut off", Quantity.FLOW),
    "outage_shortfall": ("Shortfall", Quantity.FLOW),
    "outage_customers": ("Customers cut off", None),
    "outage_volume": ("Volume not delivered", Quantity.VOLUME),
    "outage_weight": ("Weight of the customers cut off", None),
    "outage_on_storage": ("Demand left on tanks alone", Quantity.FLOW),
    "outage_hours_of_supply": ("Hours of supply", None),
    "outage_lowest_pressure": ("Lowest pressure in the repair", Quantity.PRESSURE),
    "outage_critical_valve": ("Valve that matters most", None),
    "outage_critical_valve_demand": ("Further demand if it fails", Quantity.FLOW),
    "outage_demand_downstream": ("Demand cut off beyond the segment", Quantity.FLOW),
    "outage_nodes": ("Junctions cut off", None),
    "outage_nodes_downstream": ("Junctions cut off beyond the segment", None),
    "outage_segment": ("Segment", None),
    "outage_valves": ("Valves to shut", None),
    "outage_valve_count": ("Number of valves to shut", None),
    "outage_rank": ("Rank (1 is the worst)", None),
    "outage_outcome": ("Outcome", None),
    "outage_place": ("Place", None),
    "failure_demand": ("Further demand if it fails", Quantity.FLOW),
    "failure_customers": ("Further customers if it fails", None),
    "failure_valves": ("Valves to shut instead", None),
    "limiting_node": ("Limiting junction", None),
    "limiting_pipe": ("Limiting pipe", None),
    "storage_hours": ("Hours of storage", None),
    "bias": ("Bias", None),
    "mean_error": ("Mean error", None),
    "rms_error": ("RMS error", None),
}


def describe(layer: str, column: str, units: Units | None) -> tuple[str, str]:
    """The title and the unit of a column. A user's own column keeps its name."""
    name, statistic = split_result(column)
    variable = (LINK_VARIABLES if holds_links(layer) else NODE_VARIABLES).get(name) or ENERGY_VARIABLES.get(name)
    if column.startswith(PREFIX) and variable:
        title, quantity = variable.title, variable.quantity
        if name == "quality":
            title = _QUALITY_TITLES.get(units.quality if units else "", "Concentration")
        title = f"{_STATISTIC_WORDS[statistic]} {title.lower()}" if statistic else title
    elif compared := _COMPARED.fullmatch(column):
        title, unit = describe(layer, PREFIX + compared[2], units)
        wording = _COMPARED_WORDS[compared[1], bool(compared[3])]
        return (column, "") if title.startswith(PREFIX) else (wording.format(title.lower()).capitalize(), unit)
    elif known := COLUMNS.get(_MADE_OF.get(layer, layer), {}).get(column):
        title, quantity = _TITLES.get(column, column.replace("_", " ").capitalize()), known.quantity
    elif layer in _PLACED_LAYERS and column in _PLACED_COLUMNS:
        title, quantity = _PLACED_COLUMNS[column]
    else:
        title, quantity = _STUDY_COLUMNS.get(column, (column, None))
    return title, units.label(quantity) if units else ""


def is_answer(column: str) -> bool:
    """Whether a column holds the answer of a study."""
    return column in (*_STUDY_COLUMNS, "passes", "caution", "limit") and column != "dc_id"


def split_result(column: str) -> tuple[str, str]:
    """`result_pressure_min` as "pressure" and "min". Other columns have no statistic."""
    name = column.removeprefix(PREFIX)
    stem, _, statistic = name.rpartition("_")
    return (stem, statistic) if column.startswith(PREFIX) and statistic in STATISTICS else (name, "")


def describe_time(result_time: str) -> str:
    """`Network.result_time` in words."""
    if parse_hours(result_time) is None:
        return f"Results over the run: {result_time.lower()}"
    return f"Results at {result_time} from the start"


def holds_links(layer: str) -> bool:
    return layer in (*LINK_LAYERS, "link_series")


def with_unit(title: str, unit: str) -> str:
    return f"{title} ({unit})" if unit else title
