"""The layer of a fire flow study."""

from epagis.maps.declarations import CAUTION, Heading, LayerStyle, Symbol
from epagis.maps.scales import AMBER, BLUE, NO_VALUE, RED
from epagis.maps.themes import BOLD, CAUTIONS, Categories, Graduated, Mark
from epagis.model.units import Quantity

PASS, WAIVED, FAIL = "pass", "limit waived", "fail"
_VERDICTS = {
    PASS: Mark("Gives the required flow", BLUE),
    WAIVED: Mark("Gives it only with a limit waived", AMBER, "triangle", BOLD),
    FAIL: Mark("Falls short", RED, "diamond", BOLD),
}
_PASSES = {"yes": _VERDICTS[PASS], "no": _VERDICTS[FAIL]}  # a layer that was stored with no `verdict` has only these

LAYERS = {
    "fire_flow": LayerStyle(
        themes=[
            Categories("verdict", "Verdict", _VERDICTS, Mark("No verdict", NO_VALUE)),
            Categories("passes", "Passes", _PASSES, Mark("No verdict", NO_VALUE), "flag"),
            Graduated("available_flow", low_is_bad=True),
            Graduated("hydrant_flow", low_is_bad=True),
            Graduated("residual_pressure"),
            Graduated("static_pressure"),
            Graduated("storage_hours", low_is_bad=True, blank="Storage lasts"),
            CAUTIONS,
        ],
        columns={
            "static_pressure": Heading("Static pressure", Quantity.PRESSURE),
            "residual_pressure": Heading("Residual pressure", Quantity.PRESSURE),
            "hydrant_flow": Heading("Hydrant flow", Quantity.FLOW),
            "available_flow": Heading("Available flow", Quantity.FLOW),
            "required_flow": Heading("Required flow", Quantity.FLOW),
            "verdict": Heading("Verdict"),
            "passes": Heading("Passes"),
            "limit": Heading("Limit"),
            "limiting_node": Heading("Limiting place"),
            "limiting_pipe": Heading("Limiting pipe"),
            "storage_hours": Heading("Hours of storage"),
            "proved": Heading("Proved by an ordinary run"),
            "lowest_pressure": Heading("Lowest customer in that run", Quantity.PRESSURE),
            "outcome": Heading("Outcome"),
        },
        symbol=Symbol("pentagon", 1.4, 3.6, alert=CAUTION),
        feature="Fire flow at",
        made_of="hydrants",
        hides="hydrants",
    )
}
