"""What a legend calls each column, and its unit."""

from epagis.maps.declarations import CAUTION
from epagis.model.clock import parse_hours
from epagis.model.result_schema import ENERGY_VARIABLES, LINK_VARIABLES, NODE_VARIABLES, PREFIX, STATISTICS
from epagis.model.schema import LINK_LAYERS, TIED_LAYERS, known_columns
from epagis.model.study_columns import Heading, made_of, study_columns, study_layers
from epagis.model.units import Quantity, Units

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
    "target": "Target node",
    "inlet_link": "Link that fills it from the top",
    "inlet_level": "Level of the top inlet",
    "open_level": "Float valve: fully open at level",
    "shut_level": "Float valve: shut at level",
    "overflow": "Spills when full",
    "dc_x": "X (flow, level or percent open)",
    "dc_y": "Y (head, efficiency, volume, head loss or pressure)",
}
_TIED_TITLES = {
    "position": "Place along the pipe (0 to 1)",
    "node": "Junction",
    "distance": "Distance to the main (m)",
    "status": "Status",
    "operable": "Can be closed",
}
_OF_ANY_LAYER = {"dc_id": Heading("ID"), CAUTION: Heading("Caution")}


def describe(layer: str, column: str, units: Units | None) -> tuple[str, str]:
    """The title and the unit of a column. A user's own column keeps its name."""
    heading = heading_of(layer, column, units)
    return (column, "") if heading is None else spell(layer, heading, units)


def heading_of(layer: str, column: str, units: Units | None) -> Heading | None:
    """The heading of a result, a column of the model or a study's column; None for a user's own."""
    name, statistic = split_result(column)
    variable = (LINK_VARIABLES if holds_links(layer) else NODE_VARIABLES).get(name) or ENERGY_VARIABLES.get(name)
    if column.startswith(PREFIX) and variable:
        title = variable.title
        if name == "quality":
            title = _QUALITY_TITLES.get(units.quality if units else "", "Concentration")
        return Heading(f"{_STATISTIC_WORDS[statistic]} {title.lower()}" if statistic else title, variable.quantity)
    if declared := study_columns(layer).get(column):
        return declared
    if known := known_columns(source := made_of(layer)).get(column):
        titles = _TITLES | _TIED_TITLES if source in TIED_LAYERS else _TITLES
        return Heading(titles.get(column, column.replace("_", " ").capitalize()), known.quantity)
    if column == "layer" and layer in study_layers():
        return Heading("Layer")
    return _OF_ANY_LAYER.get(column)


def spell(layer: str, heading: Heading, units: Units | None) -> tuple[str, str]:
    """A heading's title and unit, for a model in these units."""
    if heading.like:
        title, unit = describe(layer, heading.like, units)
        return heading.title.format(title.lower()).capitalize(), unit
    if isinstance(heading.unit, Quantity):
        return heading.title, units.label(heading.unit) if units else ""
    return heading.title, heading.unit or ""


def is_answer(layer: str, column: str) -> bool:
    """Whether a column holds the answer of a study."""
    return column == CAUTION or column in study_columns(layer)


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


def time_in_words(time: str) -> str:
    """A time such as `8:00`, or a statistic, as the conditions of a map state it."""
    return f"{time.lower()} over the run" if parse_hours(time) is None else f"{time} from the start"


def holds_links(layer: str) -> bool:
    return made_of(layer) in LINK_LAYERS


def with_unit(title: str, unit: str) -> str:
    return f"{title} ({unit})" if unit else title
