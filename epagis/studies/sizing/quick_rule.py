"""Size each pipe by its flow and a target velocity, as the DC Water Design Extension's economic diameters do."""

import numpy as np

from epagis.model.arrays import Array
from epagis.model.units import Quantity
from epagis.studies.sizing.problem import Problem

_MOST_PASSES = 20


def by_velocity(problem: Problem, velocity: float, passes: int = _MOST_PASSES) -> Array:
    """The cheapest size of each pipe that carries its flow no faster than this.

    New sizes change the flows in loops, so it is repeated. In the second half of the passes, sizes may only grow.
    """
    sizes, design = problem.sizes, problem.options.as_it_is
    per_fps, per_foot, per_cfs = map(problem.base.units.factor, (Quantity.VELOCITY, Quantity.DIAMETER, Quantity.FLOW))
    capacity = velocity / per_fps * np.pi / 4 * (sizes.diameter / per_foot) ** 2 * per_cfs
    flow = np.zeros(len(sizes.pieces))
    for number in range(passes):
        flow *= number > passes // 2
        for loading in problem.review(design).loadings:
            flow = np.maximum(flow, np.abs(loading.flow[sizes.pieces]))
        suffices = np.ones(sizes.cost.shape, bool)
        np.logical_and.at(suffices, sizes.owner, capacity >= np.minimum(flow, capacity.max(axis=1))[:, None])
        suffices[np.arange(len(design)), problem.options.widest] |= ~suffices.any(axis=1)
        design, before = np.where(suffices, sizes.cost, np.inf).argmin(axis=1), design
        if (design == before).all():
            break
    return design
