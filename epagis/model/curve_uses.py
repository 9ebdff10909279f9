"""What each curve is for, which only the features that use it can tell."""

import pandas as pd

from epagis.model.network import Network
from epagis.model.units import Quantity

# EPANET's name for each kind of curve, and what its x and y measure. None is a percentage.
CURVE_KINDS: dict[str, tuple[Quantity | None, Quantity | None]] = {
    "PUMP": (Quantity.FLOW, Quantity.LENGTH),
    "EFFICIENCY": (Quantity.FLOW, None),
    "VOLUME": (Quantity.LENGTH, Quantity.VOLUME),
    "HEADLOSS": (Quantity.FLOW, Quantity.LENGTH),
    "VALVE": (None, None),
    "SETTING": (Quantity.FLOW, Quantity.PRESSURE),  # our own
}


def curve_users(network: Network) -> dict[str, tuple[pd.DataFrame, str, pd.Series]]:
    """For each kind of curve, the layer and the column that name one, and the rows in which it is of that kind."""
    pumps, tanks, valves = network.pumps, network.tanks, network.valves
    return {
        "PUMP": (pumps, "head_curve", pumps["head_curve"].notna()),
        "EFFICIENCY": (pumps, "efficiency_curve", pumps["efficiency_curve"].notna()),
        "VOLUME": (tanks, "volume_curve", tanks["volume_curve"].notna()),
        "HEADLOSS": (valves, "curve", valves["curve"].notna() & (valves["type"] == "GPV")),
        "VALVE": (valves, "curve", valves["curve"].notna() & (valves["type"] == "PCV")),
        "SETTING": (valves, "setting_curve", valves["setting_curve"].notna()),
    }


def curve_uses(network: Network) -> dict[str, list[str]]:
    """The kinds that each curve is used as, by its ID. Unused curves are left out."""
    uses: dict[str, list[str]] = {}
    for kind, (frame, column, rows) in curve_users(network).items():
        for dc_id in frame[column][rows].unique():
            uses.setdefault(dc_id, []).append(kind)
    return uses


def stated_kind(description: object) -> str | None:
    """The kind in a description such as `PUMP: spare`, which is how a curve that nothing uses keeps its kind."""
    kind, colon, _ = str(description).partition(":")
    return kind if colon and kind in CURVE_KINDS else None
