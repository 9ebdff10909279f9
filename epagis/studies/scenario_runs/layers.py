"""The tables of a run of all scenarios."""

from epagis.maps.declarations import Heading, LayerStyle
from epagis.model.units import Quantity

LAYERS = {
    "scenario_tanks": LayerStyle(
        title="Tanks in each scenario",
        columns={
            "lowest_level": Heading("Lowest level", Quantity.LENGTH),
            "refill": Heading("Final level minus initial level", Quantity.LENGTH),
            "lowest_share": Heading("Lowest level", "% full"),
            "refill_share": Heading("Refill", "% full"),
        },
    )
}
