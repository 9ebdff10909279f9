"""What sizing adds to a model."""

import pandas as pd

from epagis.maps.declarations import Heading, LayerStyle, Symbol
from epagis.maps.scales import AMBER, BLUE, GREEN, INK, MUTED, NO_VALUE, PINK, RED, VIOLET
from epagis.maps.themes import BOLD, Categories, Graduated, Legend, Mark, Plain
from epagis.model.units import Quantity, Units

_ACTIONS = {
    "new": Mark("Lay a new pipe", BLUE, size=BOLD),
    "replace": Mark("Replace", RED, size=BOLD),
    "twin": Mark("Lay a twin", VIOLET, size=BOLD),
    "reline": Mark("Reline", GREEN, size=BOLD),
    "leave": Mark("Leave as it is", MUTED),
    "lay nothing": Mark("Lay nothing", PINK),
}


class _Work:
    """What to do with each main. Where every pipe is new, the diameters tell more."""

    def fit(self, layer: str, frame: pd.DataFrame, units: Units | None) -> Legend | None:
        if "size_action" not in frame or (done := set(frame["size_action"].dropna())) <= {"new"}:
            return None
        marks = {action: mark for action, mark in _ACTIONS.items() if action in done}
        return Categories("size_action", "Work", marks, Mark("Not sized", NO_VALUE)).fit(layer, frame, units)


LAYERS = {
    "pipes": LayerStyle(
        themes=[_Work(), Graduated("diameter", each_value=True), Graduated("size_cost")],
        columns={
            "size_action": Heading("Work"),
            "size_was": Heading("Diameter before", Quantity.DIAMETER),
            "size_cost": Heading("Cost"),
        },
        outlasted_by_results=True,
    ),
    "junctions": LayerStyle(
        themes=[Graduated("size_pressure", low_is_bad=True)],
        columns={"size_pressure": Heading("Lowest pressure", Quantity.PRESSURE)},
        outlasted_by_results=True,
    ),
    "design_cautions": LayerStyle([Plain("Caution about the design", AMBER, "triangle", BOLD)], on_top=True),
    "size_labels": LayerStyle(
        [Plain("Pipe and its size", INK)], symbol=Symbol(smallest=0, largest=0, label="label"), title="Sizes"
    ),
    "bill_of_quantities": LayerStyle(
        columns={
            "size_action": Heading("Work"),
            "diameter": Heading("Diameter", Quantity.DIAMETER),
            "pipes": Heading("Pipes"),
            "length": Heading("Length", Quantity.LENGTH),
            "unit_cost": Heading("Unit cost", per=Quantity.LENGTH),
            "cost": Heading("Cost"),
        }
    ),
}
