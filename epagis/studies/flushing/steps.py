"""A step that has been proved, and the order in which a crew takes the steps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epagis.model.arrays import Array
from epagis.model.units import METRES_PER_FOOT, Quantity, still_flow
from epagis.simulation.reach import supplied, ways_between
from epagis.studies.flushing.mains import Mains
from epagis.studies.flushing.trials import Trial

_NOTICED_FALL = 10 / METRES_PER_FOOT  # feet of pressure
_METRES_PER_MOVEMENT = 300.0  # a crew would sooner drive so far than work one more valve


@dataclass(frozen=True, eq=False)
class Step:
    """A trial that holds, with what its ordinary run gave. Places are those that `Mains.watched` has."""

    trial: Trial
    flushed: Array  # the links of its run that no earlier step cleans
    drawn_on: Array  # the links that must be clean before it
    stirred: Array  # those of them whose velocity rises enough to lift sediment
    velocity: Array  # along its run
    minutes: int
    hydrant_pressure: float
    lowest_pressure: float  # of the customers who are not too low already
    discoloured: Array  # the places that get water from the run
    affected: Array  # those, and the places whose pressure falls noticeably
    pressures: Array  # at the affected places


def step_of(mains: Mains, trial: Trial, flushed: Array, drawn_on: Array, pressure: Array, flow: Array) -> Step:
    base, watched, run = mains.base, mains.watched, trial.run
    carried, per_velocity = np.abs(flow[run.links]), mains.flow_per_velocity[run.links]
    # Water that leaves by a side main does not count toward the turnovers.
    seconds = (mains.length[run.links] * per_velocity / np.minimum(carried, trial.flow)).sum()
    usual, now = (watched.pressures(each, mains.has_water) for each in (mains.pressure, pressure))
    is_customer = (watched.layer != "high_points") & ~np.isnan(usual)
    is_beyond = is_customer & _downstream(mains, run.nodes[1:], flow)[watched.node]
    affected = np.flatnonzero(
        is_beyond | (is_customer & (usual - now > _NOTICED_FALL * base.units.factor(Quantity.PRESSURE)))
    )
    served = now[is_customer & ~mains.is_low]
    return Step(
        trial,
        flushed,
        drawn_on,
        drawn_on[np.abs(flow[drawn_on]) > mains.stirring_flow[drawn_on]],
        carried / per_velocity,
        int(np.ceil(mains.criteria.turnovers * seconds / 60)),
        pressure[base.points.node[run.hydrant]] - base.point_height[run.hydrant],
        served.min() if len(served) else np.nan,
        np.flatnonzero(is_beyond),
        affected,
        now[affected],
    )


def _downstream(mains: Mains, nodes: Array, flow: Array) -> Array:
    """By node: does any water come to it from these nodes?"""
    base, moving = mains.base, np.flatnonzero(np.abs(flow) > still_flow(mains.base.units))
    starts, ends = np.where(flow[moving] > 0, *(np.array([base.start, base.end])[::way, moving] for way in (1, -1)))
    return supplied(ways_between(starts, ends, nodes, np.zeros(base.node_count)))


def in_working_order(steps: Sequence[Step], places: Array) -> list[Step]:
    """Each after the steps that clean its supply, and otherwise the one with the least driving and valve work next.

    `places` has the coordinates of each step's hydrant, in metres.
    """
    cleaned_by = {link: number for number, step in enumerate(steps) for link in step.flushed.tolist()}
    needs = [
        {cleaned_by.get(link, number) for link in (*step.drawn_on.tolist(), *step.trial.run.links.tolist())}
        & set(range(number))
        for number, step in enumerate(steps)
    ]
    followers: list[list[int]] = [[] for _ in steps]
    for number, earlier in enumerate(needs):
        for each in earlier:
            followers[each].append(number)
    ready, order = [number for number, earlier in enumerate(needs) if not earlier], list[int]()
    while ready:
        last = order[-1] if order else ready[0]
        shut, metres = set(steps[last].trial.shut), np.nan_to_num(np.linalg.norm(places[ready] - places[last], axis=1))
        saved = np.array([2 * len(shut.intersection(steps[number].trial.shut)) for number in ready])
        order.append(taken := ready.pop(int(np.argmin(metres / _METRES_PER_MOVEMENT - saved))))
        for follower in followers[taken]:
            needs[follower].remove(taken)
            if not needs[follower]:
                ready.append(follower)
    return [steps[number] for number in order]
