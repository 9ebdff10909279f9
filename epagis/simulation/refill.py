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
    least: Array  # by report time and tank
    margin: Array  # what a tank may lack at the end, and must have above its lowest level
    empty: Array  # the level at which it counts as empty
    row: int | None  # the report time that ends the last whole day

    @classmethod
    def of(cls, base: BaseCase) -> Self:
        """No tank runs empty, and each is back at its first level after the last whole day.

        A tank that controls refill may be anywhere in its cycle then, so it need only be above their highest level.
        """
        tanks, times = base.model.tanks[base.model.tanks["area"] > 0], base.report_times
        controls = base.model.controls[base.model.controls["condition"] == Condition.BELOW]
        calls = np.full(base.node_count, np.nan)
        np.fmax.at(calls, controls["node"], controls["head"])
        heads = np.array(
            [tanks["lowest_head"], tanks["highest_head"], np.fmin(tanks["initial_head"], calls[tanks["node"]])]
        )
        lowest, highest, wanted = (heads - base.model.elevation[tanks["node"]]) * base.units.factor(Quantity.PRESSURE)
        margin = _MARGIN * (highest - lowest)
        least = np.tile(lowest + margin, (len(times), 1))
        row = int(np.abs(times - base.duration // DAY * DAY).argmin()) if base.duration >= DAY else None
        if row is not None:
            least[row] = np.maximum(least[row], wanted - margin)
        return cls(tanks["node"].astype(np.int64), least, margin, lowest + margin / 2, row)
