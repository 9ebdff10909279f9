"""Screen the pipes for a new PRV, by throttling each in a few snapshots."""

import numpy as np

from epagis.model.arrays import Array
from epagis.model.units import Quantity
from epagis.simulation.base_case import BaseCase
from epagis.simulation.batch.changes import Changes, Column
from epagis.simulation.batch.study_solver import StudySolver
from epagis.simulation.translation.links import loss_per_coefficient
from epagis.studies.pressure.needs import Floors, Watch, metre_of
from epagis.studies.pressure.search import mean_pressure

_MOST_PIPES, _SNAPSHOTS = 2000, 3
_LOSSES = (3.0, 30.0, 3000.0)  # metres at the pipe's present flow. In a loop the flow falls, and the loss with it
_MOST_BACKFLOW = 0.05  # of the water that a pipe carries
_LEAST_GAIN = 0.005  # metres
_ALIKE, _SKETCH = 0.98, 64


def directions(flow: Array) -> tuple[Array, Array]:
    """For each link: does most of its water go from node1 to node2, and what share goes the other way?"""
    onward, back = flow.clip(0).sum(axis=0), -flow.clip(max=0).sum(axis=0)
    return onward >= back, np.minimum(onward, back) / np.maximum(onward + back, 1e-30)


def promising_pipes(watch: Watch, base: BaseCase, floors: Floors, weights: Array, usable: Array, count: int) -> Array:
    """The rows of the best of the `usable` pipes. Of those that lower the same area, such as one main's, only one."""
    solution, metre = base.solve(), metre_of(base.units)
    flow = solution.flow[:, : len(usable)]
    volume = np.abs(flow).mean(axis=0) * (usable & (directions(flow)[1] <= _MOST_BACKFLOW))
    pipes = np.argsort(-volume, kind="stable")[: min(_MOST_PIPES, np.count_nonzero(volume))]
    if len(pipes) == 0:
        return pipes
    by_demand = np.argsort([base.demands(factors).sum() for factors in base.pattern_factors(base.report_times)])
    rows = np.unique(by_demand[np.linspace(0, len(by_demand) - 1, _SNAPSHOTS).round().astype(int)])
    # A random projection keeps the angles between the areas, in far less memory.
    sketch = np.random.default_rng(0).standard_normal((len(weights), _SKETCH)) * np.sqrt(weights)[:, None]
    found = np.zeros((len(pipes), 1 + _SKETCH))
    for row, moment in zip(rows, base.resumed_at_each(base.report_times[rows].tolist()), strict=True):
        found += _throttled(watch, moment.frozen(), floors.places[row], weights, sketch, pipes) / len(rows)
    gain, areas, chosen = found[:, 0], found[:, 1:], list[int]()
    areas = areas / np.maximum(np.linalg.norm(areas, axis=1, keepdims=True), 1e-30)
    for place in np.argsort(-gain, kind="stable")[: np.count_nonzero(gain > _LEAST_GAIN * metre)].tolist():
        if len(chosen) < count and not (areas[chosen] @ areas[place] > _ALIKE).any():
            chosen.append(place)
    return np.asarray(pipes[chosen])


def _throttled(watch: Watch, moment: BaseCase, floors: Array, weights: Array, sketch: Array, pipes: Array) -> Array:
    """For each pipe, the fall of the mean pressure that the floors allow, and the sketch of where it falls."""
    solver, solution, units = StudySolver(moment), moment.solve(), moment.units
    worker = solver.worker(["pressure"], np.arange(moment.node_count))
    before, metre = watch.at_places(solution.pressure[0]), metre_of(units)
    spare = np.nan_to_num(before - floors, nan=np.inf).clip(0) + 0.01 * metre
    per_coefficient = loss_per_coefficient(moment.model.diameter[: moment.pipe_count])
    cfs = np.abs(solution.flow[0, : moment.pipe_count]).clip(1e-9) / units.factor(Quantity.FLOW)
    own = moment.model.minor / per_coefficient
    per_metre = (metre / units.factor(Quantity.PRESSURE) / (per_coefficient * cfs**2)).clip(max=1e7)

    def gains(part: Array) -> Array:
        places, best = np.sort(part), np.zeros((len(part), 1 + _SKETCH))
        for loss in _LOSSES:
            values = own[places] + (part[:, None] == places) * loss * per_metre[places]
            pressure = worker.values(Changes(len(part), {"pipes.minor_loss": Column(places, values)}))["pressure"][0].T
            fall = np.nan_to_num(before - watch.at_places(pressure))
            fall = fall[:, : len(weights)] / np.maximum((fall / spare).max(axis=1, keepdims=True), 1)
            gain = mean_pressure(fall, weights) - mean_pressure(-fall, weights)
            best = np.where((gain > best[:, 0])[:, None], np.column_stack([gain, fall @ sketch]), best)
        return best

    return solver.share(gains, pipes, None)
