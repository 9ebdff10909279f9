"""What each curve is for, which only the features that use it can tell."""

from epagis.model.network import Network
from epagis.model.units import Quantity

# EPANET's name for each kind of curve, and what its x and y measure. None is a percentage.
CURVE_KINDS: dict[str, tuple[Quantity | None, Quantity | None]] = {
    "PUMP": (Quantity.FLOW, Quantity.LENGTH),
    "EFFICIENCY": (Quantity.FLOW, None),
    "VOLUME": (Quantity.LENGTH, Quantity.VOLUME),
    "HEADLOSS": (Quantity.FLOW, Quantity.LENGTH),
    "VALVE": (None, None),
}


def curve_uses(network: Network) -> dict[str, list[str]]:
    """The kinds that each curve is used as, by its ID. Unused curves are left out."""
    valves = network.valves
    users = {
        "PUMP": network.pumps["head_curve"],
        "EFFICIENCY": network.pumps["efficiency_curve"],
        "VOLUME": network.tanks["volume_curve"],
        "HEADLOSS": valves["curve"][valves["type"] == "GPV"],
        "VALVE": valves["curve"][valves["type"] == "PCV"],
    }
    uses: dict[str, list[str]] = {}
    for kind, ids in users.items():
        for dc_id in ids.dropna().unique():
            uses.setdefault(dc_id, []).append(kind)
    return uses


def stated_kind(description: object) -> str | None:
    """The kind in a description such as `PUMP: spare`, which is how a curve that nothing uses keeps its kind."""
    kind, colon, _ = str(description).partition(":")
    return kind if colon and kind in CURVE_KINDS else None
