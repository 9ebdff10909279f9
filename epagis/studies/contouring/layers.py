"""The layers of contours."""

import numpy as np
import pandas as pd
import shapely

from epagis.maps.declarations import CAUTION, Heading, LayerStyle, Symbol
from epagis.maps.scales import COOL, MUTED, WARM, Scale, ramp
from epagis.maps.themes import Graduated, Legend, Plain, legend_of, numbers
from epagis.model.units import Quantity, Units

_MOST_CLASSES = 16


class _Bands:
    """A class for each band, or for several where there are many. Low pressures are dark, and high heads."""

    def fit(self, layer: str, frame: pd.DataFrame, units: Units | None) -> Legend | None:
        if frame.empty or not {"low", "high", "variable", "unit"} <= set(frame):
            return None
        lows = np.unique(numbers(frame["low"]))
        if len(lows) > _MOST_CLASSES and "geometry" in frame:  # the colours are for most of the land, not for specks
            land = pd.Series(shapely.area(frame["geometry"].to_numpy())).groupby(numbers(frame["low"])).sum()
            first, last = np.searchsorted(land.cumsum() / land.sum(), [0.002, 0.99])
            lows = lows[max(first - 1, 0) : last + 2]
        step, (variable, unit) = -(-len(lows) // _MOST_CLASSES), frame[["variable", "unit"]].iloc[0]
        breaks = tuple(lows[step::step].tolist())
        colours = ramp(WARM[::-1] if variable == "pressure" else ("#e3f2f4", *COOL[:-1]), len(breaks) + 1)
        return legend_of("low", Scale(str(variable).capitalize(), str(unit), breaks, colours))


_OF_BOTH = {"variable": Heading("Variable"), "unit": Heading("Unit"), "zone": Heading("Pressure zone")}

LAYERS = {
    "bands": LayerStyle(
        themes=[_Bands()],
        columns={"low": Heading("From"), "high": Heading("To"), **_OF_BOTH},
        title="Contour bands",
        areas=True,
    ),
    "contour_lines": LayerStyle(
        themes=[Plain("Contour lines", MUTED)],
        columns={"level": Heading("Level"), "label": Heading("Label"), **_OF_BOTH},
        symbol=Symbol(line_width=0.15, label="label"),
    ),
    "plots": LayerStyle(
        themes=[Graduated("pressure")],
        columns={
            "zone": Heading("Pressure zone"),
            "elevation": Heading("Elevation", Quantity.LENGTH),
            "head": Heading("Head", Quantity.LENGTH),
            "pressure": Heading("Pressure", Quantity.PRESSURE),
            "distance": Heading("Distance to the main", Quantity.LENGTH),
        },
        symbol=Symbol("diamond", 2.0, 4.2, alert=CAUTION),
        on_top=True,
    ),
}
