"""Add junctions part-way along pipes, and side pipes from junctions. With no demand there, no result changes."""

from dataclasses import replace
from typing import Any

import numpy as np

from epagis_solver.codes import LinkKind, Status
from epagis_solver.jit import Array
from epagis_solver.model import Model
from epagis_solver.records import NONE, TINY


def with_taps(model: Model, pipes: Array, positions: Array, closures: Array) -> tuple[Model, Array]:
    """Split pipes at places, which are sorted, distinct, and strictly between 0 and 1 from the pipes' starts.

    The junction at place i is number `model.junction_count + i`, and the pipe that begins there is number
    `model.pipe_count + i`. The second result is the original of every pipe.

    `closures` lists where closed pipes are closed, as the pipe's number plus the position. Their other pieces are open.
    """
    count, pipe_count = len(pipes), model.pipe_count
    grown = _with_room(model, pipes, np.zeros(count))
    taps, pieces = model.junction_count + np.arange(count), pipe_count + np.arange(count)
    is_first, is_last = (np.diff(pipes, **{side: NONE}) != 0 for side in ("prepend", "append"))
    before, last = np.where(is_first, pipes, pieces - 1), pieces[is_last]
    first_node, last_node = grown.start[pipes], grown.end[pipes]
    grown.start[pieces], grown.end[before] = taps, taps
    grown.elevation[taps] = grown.elevation[first_node] * (1 - positions) + grown.elevation[last_node] * positions

    original = np.append(np.arange(pipe_count), pipes)
    begin, stop = np.append(np.zeros(pipe_count), positions), np.ones(len(original))
    stop[before] = positions
    grown.length[:] *= stop - begin
    grown.minor[:] *= stop - begin

    # A check valve is taken to stand at the far end, so that a draw is fed from one side only.
    ahead_of_valve = before[grown.pipe_kind[before] == LinkKind.CHECK_VALVE]
    grown.pipe_kind[ahead_of_valve], grown.pipe_status[ahead_of_valve] = LinkKind.PIPE, Status.OPEN
    split = np.append(before, last)
    closures = np.sort(closures)
    has_closure = np.isin(original[split], closures.astype(np.int64))
    low, high = (np.searchsorted(closures, original[split] + bound[split]) for bound in (begin, stop))
    opens = (has_closure & (low == high)) | (grown.pipe_status[split] < Status.CLOSED)  # a tank shuts its piece again
    grown.pipe_status[split[opens & (grown.pipe_kind[split] == LinkKind.PIPE)]] = Status.OPEN

    control, piece = np.nonzero(grown.controls["link"][:, None] == pipes)
    further = grown.controls[control]
    further["link"] = pieces[piece]
    return replace(grown, controls=np.append(grown.controls, further)), original


def with_side_pipes(model: Model, nodes: Array, like: Array, length: Array, diameter: Array, minor: Array) -> Model:
    """Add a pipe from each of the junctions `nodes` to a new junction, with the roughness of the pipe `like`."""
    grown = _with_room(model, like, model.elevation[nodes])
    added = model.pipe_count + np.arange(len(nodes))
    grown.start[added], grown.end[added] = nodes, model.junction_count + np.arange(len(nodes))
    grown.length[added], grown.diameter[added], grown.minor[added] = length, diameter, minor
    grown.pipe_kind[added], grown.pipe_status[added], grown.initial_flow[added] = LinkKind.PIPE, Status.OPEN, TINY
    return grown


def _with_room(model: Model, like: Array, elevation: Array) -> Model:
    """The model with one more junction, and one more copy of a pipe, for each pipe in `like`."""
    count, junction_count, pipe_count = len(like), model.junction_count, model.pipe_count
    pipes = np.append(np.arange(pipe_count), like)
    links = np.append(pipes, np.arange(pipe_count, len(model.start)))

    def moved(numbers: Array, first: int) -> Array:
        return np.where(numbers >= first, numbers + count, numbers).astype(numbers.dtype)

    def renumbered(rows: Array) -> Array:
        rows = rows.copy()
        for name in {"node", "start", "end", "link"} & set(rows.dtype.names or ()):
            rows[name] = moved(rows[name], pipe_count if name == "link" else junction_count)
        return rows

    copied: dict[str, Any] = {name: getattr(model, name)[links] for name in ("initial_flow", "diameter")}
    copied |= {
        name: getattr(model, name)[pipes] for name in ("length", "roughness", "minor", "pipe_kind", "pipe_status")
    }
    copied |= {
        name: renumbered(getattr(model, name))
        for name in ("tanks", "machines", "pump_energy", "controls", "premises", "actions")
    }
    return replace(
        model,
        elevation=np.insert(model.elevation, junction_count, elevation),
        base_demand=np.pad(model.base_demand, (0, count)),
        demand_pattern=np.pad(model.demand_pattern, (0, count)),
        start=moved(model.start[links], junction_count),
        end=moved(model.end[links], junction_count),
        **copied,
    )
