"""Gates in series with links. A gate shuts the way whatever the link's own controls, rules and regulator do."""

from dataclasses import replace

import numpy as np

from epagis.simulation.base_case import BaseCase
from epagis.simulation.taps import with_side_pipes
from epagis_solver.codes import Status
from epagis_solver.jit import Array

_LENGTH, _DIAMETER = 1.0, 4.0  # feet


def with_gates(base: BaseCase, links: Array) -> tuple[BaseCase, Array]:
    """The case with a short, wide pipe after each of these links, and those pipes. Before a tank, it comes first."""
    model, count = base.model, len(links)
    gates = model.pipe_count + np.arange(count)
    if count == 0:
        return base, gates
    is_after = model.end[links] < model.junction_count
    nodes = np.where(is_after, model.end[links], model.start[links])
    like = np.zeros(count, np.int64)
    grown = with_side_pipes(model, nodes, like, np.full(count, _LENGTH), np.full(count, _DIAMETER), np.zeros(count))
    moved, joints = np.where(links < model.pipe_count, links, links + count), grown.end[gates]
    grown.start[gates] = np.where(is_after, grown.end[moved], grown.start[moved])
    grown.end[moved[is_after]], grown.start[moved[~is_after]] = joints[is_after], joints[~is_after]
    grown.machines["start"], grown.machines["end"] = grown.start[grown.pipe_count :], grown.end[grown.pipe_count :]
    return replace(base, model=grown, ids=base.ids_with(base.ids["nodes"][nodes], links)), gates


def with_links_open(base: BaseCase, links: Array) -> BaseCase:
    """The case with these pipes open at its start, and these pumps running."""
    model = base.model
    statuses, machines = model.pipe_status.copy(), model.machines.copy()
    statuses[links[links < model.pipe_count]] = Status.OPEN
    rows = links[links >= model.pipe_count] - model.pipe_count
    machines["status"][rows] = Status.OPEN
    machines["setting"][rows] = np.where(machines["setting"][rows] > 0, machines["setting"][rows], 1.0)
    return replace(base, model=replace(model, pipe_status=statuses, machines=machines))
