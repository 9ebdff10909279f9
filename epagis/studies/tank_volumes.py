"""The water that a tank holds at a level."""

import numpy as np

from epagis.model.arrays import Array
from epagis.model.units import Quantity
from epagis.simulation.base_case import BaseCase
from epagis.simulation.translation.nodes import set_levels


def tank_volumes(base: BaseCase, node: int, levels: Array) -> Array:
    """In the model's units. Above its maximum level, a tank holds no more."""
    model = base.model
    rows = np.repeat(model.tanks[model.tanks["node"] == node], len(levels))
    set_levels(rows, levels, model.points, base.units)
    return np.asarray(rows["volume"] * base.units.factor(Quantity.VOLUME))
