"""Junctions part-way along pipes, and side pipes from junctions. With no demand there, no result changes."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from epagis.model.cutting import Spans
from epagis_solver.codes import LinkKind, Status
from epagis_solver.jit import Array
from epagis_solver.model import Model
from epagis_solver.records import TINY


class Pieces(NamedTuple):
    """The pieces of the pipes that are cut, in order along each pipe."""

    link: Array  # its number. The first piece that has the pipe's status keeps the pipe's number
    pipe: Array
    share: Array  # of the pipe's length
    has_status: Array  # it is closed, or a check valve, when its pipe is


UNCUT = Pieces(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0, bool))


def with_taps(model: Model, spans: Spans, has_status: Array, elevation: Array) -> tuple[Model, Pieces]:
    """Cut pipes into these pieces. The junction at cut i, with `elevation[i]`, is number `junction_count + i`."""
    pipe, is_first = spans.parent, np.diff(spans.parent, prepend=-1) != 0
    is_added = np.ones(len(pipe), bool)
    is_added[np.flatnonzero(has_status)[np.unique(pipe[has_status], return_index=True)[1]]] = False
    link = np.where(is_added, model.pipe_count + np.cumsum(is_added) - 1, pipe)
    grown, after = _with_room(model, pipe[is_added], elevation), np.flatnonzero(~is_first)
    grown.start[link[after]] = grown.end[link[after - 1]] = model.junction_count + np.arange(len(after))
    grown.length[link] *= spans.share
    grown.minor[link] *= spans.share
    grown.pipe_kind[link[~has_status]] = LinkKind.PIPE
    # A full or empty tank shuts its own piece again.
    held = (grown.pipe_status[link] < Status.CLOSED) & (grown.pipe_kind[link] == LinkKind.PIPE)
    grown.pipe_status[link[~has_status | held]] = Status.OPEN

    further = has_status & is_added
    control, piece = np.nonzero(grown.controls["link"][:, None] == pipe[further])
    controls = grown.controls[control]
    controls["link"] = link[further][piece]
    for inlet in np.flatnonzero(np.isin(grown.regulators["link"], pipe)):  # its outlet is on the piece at the tank
        pieces, tank = link[pipe == grown.regulators["link"][inlet]], grown.regulators["node"][inlet]
        grown.regulators["link"][inlet] = pieces[-1] if grown.end[pieces[-1]] == tank else pieces[0]
    return replace(grown, controls=np.append(grown.controls, controls)), Pieces(link, pipe, spans.share, has_status)


def with_side_pipes(model: Model, nodes: Array, like: Array, length: Array, diameter: Array, minor: Array) -> Model:
    """Add a pipe from each of the junctions `nodes` to a new junction, with the roughness of the pipe `like`."""
    grown = _with_room(model, like, model.elevation[nodes])
    added = model.pipe_count + np.arange(len(nodes))
    grown.start[added], grown.end[added] = nodes, model.junction_count + np.arange(len(nodes))
    grown.length[added], grown.diameter[added], grown.minor[added] = length, diameter, minor
    grown.pipe_kind[added], grown.pipe_status[added], grown.initial_flow[added] = LinkKind.PIPE, Status.OPEN, TINY
    return grown


def _with_room(model: Model, like: Array, elevation: Array) -> Model:
    """The model with one more junction, and one more copy of a pipe, for each pipe in `like`.

    The new junctions have the last pattern, which is always 1.
    """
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
        for name in ("tanks", "machines", "pump_energy", "controls", "premises", "actions", "regulators")
    }
    return replace(
        model,
        elevation=np.insert(model.elevation, junction_count, elevation),
        base_demand=np.pad(model.base_demand, (0, count)),
        demand_pattern=np.pad(model.demand_pattern, (0, count), constant_values=len(model.patterns.factor) - 1),
        start=moved(model.start[links], junction_count),
        end=moved(model.end[links], junction_count),
        **copied,
    )
