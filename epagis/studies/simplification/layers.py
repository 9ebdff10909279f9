"""What simplifying adds to a model."""

from epagis.maps.declarations import Heading, LayerStyle
from epagis.maps.themes import Graduated
from epagis.model.units import Quantity

CHANGE = "pressure_change"

LAYERS = {
    "junctions": LayerStyle(
        themes=[Graduated(CHANGE, low_is_bad=False)],
        columns={CHANGE: Heading("Change in pressure", Quantity.PRESSURE)},
        outlasted_by_results=True,
    ),
    "simplified": LayerStyle(
        columns={
            "fate": Heading("What became of it"),
            "went_to": Heading("Went to"),
            "share": Heading("Share"),
            "rest_to": Heading("The rest went to"),
        }
    ),
}
