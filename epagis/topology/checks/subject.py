"""The model under check, and how a finding names and places its feature."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import repeat

import numpy as np
import pandas as pd

from epagis.model.columns import Columns
from epagis.model.network import Network, units_of
from epagis.model.plane import as_points, has_shape, midpoints
from epagis.model.rows import rows_of
from epagis.model.schema import LINK_LAYERS, NODE_LAYERS
from epagis.model.units import FLOW_UNITS, HEADLOSS_FORMULAS, METRES_PER_FOOT, Units
from epagis.model.validation import Finding
from epagis.topology.graph import Skeleton

_GROUPS = ("nodes", "links")


class Subject:
    """Nodes and links are known by their rows in the skeleton. Pipes come first, so their rows are also links'."""

    def __init__(self, network: Network) -> None:
        self.network, self.columns, self.pipe_count = network, Columns(network), len(network.pipes)

    @cached_property
    def skeleton(self) -> Skeleton:
        return Skeleton.of(self.network)

    @cached_property
    def _ids(self) -> dict[str, np.ndarray]:
        return {group: getattr(self.skeleton, group)["dc_id"].fillna("").to_numpy(object) for group in _GROUPS}

    @cached_property
    def _layers(self) -> dict[str, np.ndarray]:
        return {group: getattr(self.skeleton, group)["layer"].to_numpy(object) for group in _GROUPS}

    @cached_property
    def units(self) -> Units | None:
        """None if the options are themselves at fault."""
        options = self.network.options
        return units_of(self.network) if options.units in FLOW_UNITS and options.headloss in HEADLOSS_FORMULAS else None

    @cached_property
    def metres_per_length(self) -> float:
        return 1.0 if self.units is None or self.units.metric else METRES_PER_FOOT

    def length_text(self, metres: float) -> str:
        """A distance in the model's unit of length."""
        length = metres / self.metres_per_length
        return f"{length:,.{0 if length >= 100 else 2}f} {'m' if self.metres_per_length == 1 else 'ft'}"

    def name(self, group: str, row: int) -> str:
        """Such as `pipe 'P7'`."""
        return f"{self._layers[group][row][:-1]} '{self._ids[group][row]}'"

    def ids(self, group: str, rows: np.ndarray) -> np.ndarray:
        return np.asarray(self._ids[group][rows])

    def findings(
        self,
        code: str,
        group: str,
        rows: np.ndarray,
        problems: Iterable[str],
        *,
        at: np.ndarray | None = None,
        severity: str = "warning",
        others: Iterable[str | None] = repeat(None),
    ) -> Iterator[Finding]:
        """A finding for each row. Its problem is the rest of a sentence that begins with the feature's name."""
        places = self._places(group, rows) if at is None else as_points(at)
        for row, problem, place, other in zip(rows, problems, places, others, strict=False):
            name = self.name(group, row)
            message = f"{name[0].upper()}{name[1:]} {problem}"
            layer, dc_id = self._layers[group][row], self._ids[group][row]
            yield Finding(code, layer, None, dc_id, message, severity, place, other=other)

    def located(self, faults: list[Finding]) -> list[Finding]:
        """The faults that stop a run, as errors on their features."""
        layers = np.array([fault.layer for fault in faults], object)
        places = np.full(len(faults), None, object)
        for layer in set(layers) & {*NODE_LAYERS, *LINK_LAYERS, "demands", "controls"}:
            chosen = np.flatnonzero([fault.layer == layer and fault.row is not None for fault in faults])
            group = "nodes" if layer in (*NODE_LAYERS, "demands") else "links"
            if layer in ("demands", "controls"):
                ids = pd.Series([faults[i].dc_id for i in chosen], dtype=object)
                rows = rows_of(ids, getattr(self.skeleton, group)["dc_id"])
            else:
                rows = self.columns.rows(layer).start + np.array([faults[i].row for i in chosen], int)
            places[chosen[rows >= 0]] = self._places(group, rows[rows >= 0])
        return [fault._replace(geometry=at) for fault, at in zip(faults, places, strict=True)]

    def _places(self, group: str, rows: np.ndarray) -> np.ndarray:
        """A point on each feature or, for one that has no shape, on a neighbour."""
        skeleton = self.skeleton
        shapes = getattr(skeleton, group).geometry.to_numpy()[rows]
        places = midpoints(shapes)
        if (lost := ~has_shape(shapes)).any():
            ends = skeleton.end_coordinates()
            if group == "links":
                nearby = np.where(np.isnan(ends[:, 0]), ends[:, 1], ends[:, 0])
            else:
                nearby = np.full((len(skeleton.nodes) + 1, 2), np.nan)
                known = np.isfinite(ends[:, ::-1]).all(axis=2)
                nearby[skeleton.ends[known]] = ends[:, ::-1][known]
            places[lost] = as_points(nearby[rows[lost]])
        return places
