"""A second run to compare with, matched to the features that are drawn."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epagis.errors import DataError
from epagis.maps.catalogue import COMPARED
from epagis.model.clock import parse_hours
from epagis.model.network import Network, units_of
from epagis.model.result_schema import PREFIX

if TYPE_CHECKING:
    from epagis.simulation.results import Results


@dataclass(frozen=True)
class Baseline:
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
