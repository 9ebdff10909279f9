"""The levels that tanks must keep through a run, if they are to last from day to day."""

from typing import NamedTuple, Self

import numpy as np

from epagis.model.units import Quantity
from epagis.simulation.base_case import BaseCase
from epagis_solver.codes import Condition
from epagis_solver.jit import Array
from epagis_solver.records import DAY

_MARGIN = 0.02  # of the range between a tank's lowest and highest level


class Refill(NamedTuple):
    """Levels are pressures, in the model's units."""

    tanks: Array  # their nodes
    floor: Array  # below it a tank counts as empty
    wanted: Array  # at the end of the last whole day
    margin: Array  # what it may lack then
    last_day: tuple[int, int] | None  # the report times at which that day begins and ends

    @classmethod
    def of(cls, base: BaseCase) -> Self:
        """A tank that controls fill may be anywhere in its cycle at the end, so it need only be where they leave it."""
        tanks, times = base.model.tanks[base.model.tanks["area"] > 0], base.report_times
        controls = base.model.controls[base.model.controls["condition"] == Condition.BELOW]
        calls = np.full(base.node_count, np.nan)
        np.fmax.at(calls, controls["node"], controls["head"])
        heads = np.array(
            [tanks["lowest_head"], tanks["highest_head"], np.fmin(tanks["initial_head"], calls[tanks["node"]])]
        )
        lowest, highest, wanted = (heads - base.model.elevation[tanks["node"]]) * base.units.factor(Quantity.PRESSURE)
        margin = _MARGIN * (highest - lowest)
        end = base.duration // DAY * DAY
        first, last = (int(np.abs(times - time).argmin()) for time in (end - DAY, end))
        floor = np.minimum(lowest + margin, wanted - margin / 10)  # a tank may start empty
        return cls(tanks["node"].astype(np.int64), floor, wanted, margin, (first, last) if end else None)

    def lacks(self, levels: Array) -> tuple[Array, Array]:
        """How far each tank is below its floor at each time, and how far from refilled. The times come first in
        `levels`, and the tanks last. A tank that has settled to a lower cycle refills too.
        """
        low, (first, last) = (self.floor - levels).clip(0), self.last_day or (0, 0)
        return low, (np.minimum(self.wanted, levels[first]) - self.margin - levels[last]).clip(0)

    def shortfall(self, levels: Array) -> Array:
        low, unfilled = self.lacks(levels)
        return np.asarray((low.sum(axis=0) + unfilled).sum(axis=-1))

    def met_by(self, levels: Array) -> Self:
        """With only the limits that these levels meet."""
        low, unfilled = self.lacks(levels)
        is_empty = low.any(axis=0)
        wanted = np.where(is_empty | (unfilled > 0), -np.inf, self.wanted)
        return self._replace(floor=np.where(is_empty, -np.inf, self.floor), wanted=wanted)
