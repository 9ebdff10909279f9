"""Size each pipe by its flow and a target velocity, as the DC Water Design Extension's economic diameters do."""

import numpy as np

from epagis.model.arrays import Array
from epagis.model.units import Quantity
from epagis.studies.sizing.price_list import KEPT
from epagis.studies.sizing.problem import Problem

_MOST_PASSES = 20


def widest(problem: Problem) -> Array:
    """An existing pipe that may be kept is left as it is."""
    is_kept = problem.options.size == KEPT
    return np.asarray(np.where(is_kept.any(axis=1), is_kept.argmax(axis=1), is_kept.shape[1] - 1))


def by_velocity(problem: Problem, velocity: float, passes: int = _MOST_PASSES) -> Array:
    """The cheapest size of each pipe that carries its flow no faster than this.

    New sizes change the flows in loops, so it is repeated. In the second half of the passes, sizes may only grow.
    """
    options, design = problem.options, widest(problem)
    per_fps, per_foot, per_cfs = map(problem.base.units.factor, (Quantity.VELOCITY, Quantity.DIAMETER, Quantity.FLOW))
    capacity = velocity / per_fps * np.pi / 4 * (options.diameter / per_foot) ** 2 * per_cfs
    flow = np.zeros(len(design))
    for number in range(passes):
        flow *= number > passes // 2
        for loading in problem.review(design):
            np.maximum.at(flow, problem.owner, np.abs(loading.flow[problem.pipes]))
        suffices = capacity >= np.minimum(flow, capacity.max(axis=1))[:, None]
        design, before = np.where(suffices, options.cost, np.inf).argmin(axis=1), design
        if (design == before).all():
            break
    return design
