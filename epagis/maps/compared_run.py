"""A second run to compare with, matched to the features that are drawn."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epagis.errors import DataError
from epagis.maps.declarations import Heading
from epagis.maps.scales import INK
from epagis.maps.themes import Diverging, Legend, Mark
from epagis.maps.titles import spell
from epagis.model.clock import parse_hours
from epagis.model.network import Network, units_of
from epagis.model.result_schema import PREFIX
from epagis.model.units import METRES_PER_FOOT, Quantity, Units

if TYPE_CHECKING:
    from epagis.simulation.results import Results

CHANGE_IN = "Change in {}"
COMPARED = {
    "junctions": ("pressure", "head", "demand", "quality"),
    "pipes": ("velocity", "flow", "unit_headloss", "quality"),
}
# The least change that is painted, in feet and seconds. The engine's own accuracy lies well within it.
_DEAD_BANDS = {
    "pressure": (Quantity.PRESSURE, 0.1 / METRES_PER_FOOT),
    "head": (Quantity.LENGTH, 0.1 / METRES_PER_FOOT),
    "velocity": (Quantity.VELOCITY, 0.01 / METRES_PER_FOOT),
    "flow": (Quantity.FLOW, 0.0035),  # 0.1 L/s
    "demand": (Quantity.FLOW, 0.00035),
    "unit_headloss": (Quantity.UNIT_HEADLOSS, 5e-5),
}


def dead_band(variable: str, units: Units | None) -> float | None:
    """The least change in a result that is painted; None where that depends on the values."""
    if units is None or variable not in _DEAD_BANDS:
        return None
    quantity, size = _DEAD_BANDS[variable]
    return float(f"{size * units.factor(quantity):.1g}")


@dataclass(frozen=True)
class ResultChange:
    """The theme of a column that holds the change in a result between two runs."""

    variable: str
    column: str
    wording: str = CHANGE_IN

    def heading(self, layer: str, units: Units | None) -> tuple[str, str]:
        """The title and the unit."""
        return spell(layer, Heading(self.wording, like=PREFIX + self.variable), units)

    def fit(self, layer: str, frame: pd.DataFrame, units: Units | None) -> Legend | None:
        """The legend for a layer's rows; None if they have no such numbers."""
        theme = Diverging(self.column, dead_band(self.variable, units), *self.heading(layer, units))
        legend = theme.fit(layer, frame, units)
        if legend is None or layer != "junctions":
            return legend
        return replace(legend, other=Mark("Cut off, or in one model only", INK))  # grey would read as no change


@dataclass(frozen=True)
class BaseRun:
    """The base model and its run. `labels` name that run and the one that is drawn."""

    network: Network
    results: Results
    labels: tuple[str, str]

    def check_against(self, network: Network, results: Results | None) -> None:
        """Refuse a base whose numbers cannot be set beside those of the other run."""
        if results is None or not results.times.equals(self.results.times):
            raise DataError("To be drawn together, both models need runs with the same report times.")
        ours, theirs = units_of(network), units_of(self.network)
        if (ours.flow, ours.pressure) != (theirs.flow, theirs.pressure):
            raise DataError(f"The base model is in {theirs.flow} and the other in {ours.flow}. Convert one of them.")

    def signs(self, links: pd.DataFrame) -> NDArray[np.float64]:
        """For each link, -1 if the base model has it the other way round, and else 1."""
        base = self.network.links().drop_duplicates("dc_id").set_index("dc_id").reindex(links["dc_id"])
        ends, base_ends = (frame[["node1", "node2"]].fillna("").to_numpy(str) for frame in (links, base))
        turned = (ends[:, 0] == base_ends[:, 1]) | (ends[:, 1] == base_ends[:, 0])
        return np.where(turned & (ends != base_ends).all(axis=1), -1.0, 1.0)

    def differences(self, attached: Network) -> dict[str, pd.DataFrame]:
        """The `diff_*` columns of the junctions and the pipes, at the time that `attached` shows."""
        at = attached.result_time if parse_hours(attached.result_time or "") is not None else None
        base, found = self.results.attach(self.network, at=at), {}
        for layer, names in COMPARED.items():
            ours = getattr(attached, layer)
            theirs = getattr(base, layer).set_index("dc_id").reindex(ours["dc_id"])
            found[layer] = pd.DataFrame({"dc_id": ours["dc_id"]})
            for name in (name for name in names if PREFIX + name in ours and PREFIX + name in theirs):
                signs = self.signs(ours) if name == "flow" else 1.0
                found[layer][f"diff_{name}"] = ours[PREFIX + name] - signs * theirs[PREFIX + name].to_numpy(float)
        return found
