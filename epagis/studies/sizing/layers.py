"""What sizing adds to a model."""

from epagis.maps.declarations import Heading, LayerStyle
from epagis.maps.themes import Graduated
from epagis.model.units import Quantity

LAYERS = {
    "pipes": LayerStyle(
        themes=[Graduated("diameter", each_value=True), Graduated("size_cost")],
        columns={"size_was": Heading("Diameter before", Quantity.DIAMETER), "size_cost": Heading("Cost")},
        outlasted_by_results=True,
    ),
    "bill_of_quantities": LayerStyle(
        columns={
            "diameter": Heading("Diameter", Quantity.DIAMETER),
            "pipes": Heading("Pipes"),
            "length": Heading("Length", Quantity.LENGTH),
            "unit_cost": Heading("Unit cost"),
            "cost": Heading("Cost"),
        }
    ),
}
