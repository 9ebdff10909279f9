"""What simplifying adds to a model, and the layers of its results on the assets."""

from epagis.maps.declarations import Heading, LayerStyle, Symbol
from epagis.maps.themes import Graduated
from epagis.model.units import Quantity

CHANGE = "pressure_change"

_FATE = {"fate": Heading("What became of it")}
_PRESSURE = {"pressure": Heading("Pressure", Quantity.PRESSURE)}

LAYERS = {
    "pipe_results": LayerStyle(
        themes=[Graduated("velocity"), Graduated("flow")],
        columns=_FATE | {"flow": Heading("Flow", Quantity.FLOW), "velocity": Heading("Velocity", Quantity.VELOCITY)},
        title="Results at pipes",
        feature="Pipe",
        made_of="pipes",
        hides="pipes",
        lines=True,
    ),
    "junction_results": LayerStyle(
        themes=[Graduated("pressure", low_is_bad=True), Graduated("head")],
        columns=_FATE
        | _PRESSURE
        | {"head": Heading("Head", Quantity.LENGTH), "demand": Heading("Demand", Quantity.FLOW)},
        symbol=Symbol("circle", 0.7, 2.8),
        title="Results at junctions",
        feature="Junction",
        made_of="junctions",
        hides="junctions",
    ),
    "customer_results": LayerStyle(
        themes=[Graduated("pressure", "Pressure at customers", low_is_bad=True)],
        columns=_PRESSURE,
        symbol=Symbol("square", 0.5, 1.8, share=0.12),
        title="Results at customers",
        feature="Customer",
        made_of="customers",
    ),
    "junctions": LayerStyle(
        themes=[Graduated(CHANGE, low_is_bad=False)],
        columns={CHANGE: Heading("Change in pressure", Quantity.PRESSURE)},
        outlasted_by_results=True,
    ),
    "simplified": LayerStyle(
        columns={
            **_FATE,
            "went_to": Heading("Went to"),
            "share": Heading("Share"),
            "rest_to": Heading("The rest went to"),
            CHANGE: Heading("Change in pressure", Quantity.PRESSURE),
        }
    ),
}
