"""The layers of a study of intermittent supply."""

import pandas as pd

from epagis.maps.declarations import Heading, LayerStyle
from epagis.maps.scales import BLUE, NO_VALUE, RED
from epagis.maps.themes import Categories, Diverging, Graduated, Legend, Mark
from epagis.model.units import Quantity, Units

GAINS, LOSES, SAME = "gains", "loses", "same"
NO_CHANGE = 0.02  # in a share
# A declared `share` would let a customer's own field of that name onto pages, so on maps ours has another name.
ON_MAPS = "supply_share"
_BREAKS = (0.25, 0.5, 0.75, 0.95)
_MARKS = {
    LOSES: Mark("Gets less water", RED, "diamond"),
    GAINS: Mark("Gets more water", BLUE, "triangle"),
    SAME: Mark("Gets the same", NO_VALUE),
}


class _Share(Graduated):
    """A user's layer may have a column `share` of its own, so this theme asks for the supply string too."""

    def fit(self, layer: str, frame: pd.DataFrame, units: Units | None) -> Legend | None:
        return super().fit(layer, frame, units) if "supply_string" in frame else None


_TIMES = {"supply_hours": Heading("Hours of supply"), "supply_string": Heading("Supply string")}
_HOURS = Graduated("supply_hours", low_is_bad=True)
_HOUSEHOLDS = LayerStyle(
    themes=[
        Categories("supply_outcome", "Against the base", _MARKS, Mark("No demand to compare", "#e8e8e8")),
        Diverging("supply_change", NO_CHANGE),
        *(_Share(name, "Share received", "", _BREAKS, True, "No demand", warm=True) for name in ("share", ON_MAPS)),
        _HOURS,
    ],
    columns=_TIMES
    | {
        ON_MAPS: Heading("Share received"),
        "supply_wanted": Heading("Volume wanted", Quantity.VOLUME),
        "supply_received": Heading("Volume received", Quantity.VOLUME),
        "supply_tank": Heading("Household tank", Quantity.VOLUME),
        "supply_base_share": Heading("Share received in the base"),
        "supply_change": Heading("Change in the share"),
        "supply_base_hours": Heading("Hours of supply in the base"),
        "supply_outcome": Heading("Against the base"),
    },
)

LAYERS = {"junctions": _HOUSEHOLDS, "customers": _HOUSEHOLDS, "pipes": LayerStyle([_HOURS], _TIMES)}
