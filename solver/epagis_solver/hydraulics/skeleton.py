"""Shrink the network to the nodes whose heads Newton's method must find. No approximation is made.

A *branch* pipe leads only to fixed demands, so its flow is their sum. Pipes in series form a *strand* with one
unknown flow: each *inner* pipe carries that flow plus the demands further along, and the strand's last pipe carries
just that flow. A *device*, a link whose status can change, is a strand by itself. Only the ends of strands, the
*core*, enter the matrix; in real networks that is a tenth to a third of the nodes.

An open throttle valve that nothing moves counts as a pipe, since some models have thousands.

Each other node hangs from one branch or inner pipe. Links are numbered branches, inner pipes, last pipes, devices, so
that link k feeds hanging node k, and comes before the link that feeds its own start.
"""

from dataclasses import dataclass

import numpy as np

from epagis_solver.codes import LinkKind, Status
from epagis_solver.hydraulics.valve import held_nodes
from epagis_solver.jit import Array, entry
from epagis_solver.model import Model
from epagis_solver.parts import highest_connected
from epagis_solver.records import NONE


@dataclass(frozen=True)
class Skeleton:
    """All in the model's numbering."""

    links: Array  # in the engine's order
    backwards: Array  # the engine runs them from end to start, away from the core
    hanging: Array  # the node that each branch and inner pipe feeds
    branch_count: int
    strand: Array  # of each inner pipe
    strand_start: Array
    strand_end: Array
    devices: Array
    is_still: Array  # by link


def find_skeleton(model: Model, switchable: Array | None = None, loaded: Array | None = None) -> Skeleton:
    """The skeleton of a model whose every node has a path to a fixed head.

    `switchable` links become devices too, and `loaded` junctions are taken to draw water whatever their demand is now.
    """
    is_device = _device_links(model)
    if switchable is not None:
        is_device[switchable] = True
    devices = np.flatnonzero(is_device)
    start, end = model.start, model.end
    in_core = np.zeros(len(model.elevation), bool)
    in_core[model.junction_count :] = in_core[start[devices]] = in_core[end[devices]] = True
    in_core[model.outlets["node"]] = in_core[model.controls["node"][model.controls["node"] != NONE]] = True

    is_still = np.zeros(len(start), bool) if model.options["exact"][0] else _still_links(model, loaded)
    if is_still.any():
        in_core[_nodes_that_round(model, is_still)] = True

    far_end, depth, strand, origin = np.zeros((4, len(start)), np.int64)
    degree, links_xor, hanging = np.zeros((3, len(in_core)), np.int64)
    placed = is_device.copy()
    branch_count = _peel_branches(start, end, in_core, placed, degree, links_xor, hanging, far_end)
    strand_count = _walk_strands(start, end, in_core | (degree != 2), placed, links_xor, far_end, depth, strand, origin)

    # Deepest first puts each pipe before the one that feeds it, and keeps one strand's pipes apart in memory, so
    # that their sums do not wait for each other.
    inner = np.flatnonzero(depth > 0)
    inner = inner[np.argsort(-depth[inner])]
    closing = np.flatnonzero(depth < 0)
    last = np.empty(strand_count, np.int64)
    last[strand[closing]] = closing
    links = np.concatenate([links_xor[hanging[:branch_count]], inner, last, devices])
    far_end[devices] = end[devices]
    return Skeleton(
        links=links,
        backwards=far_end[links] != end[links],
        hanging=far_end[links[: branch_count + len(inner)]],
        branch_count=branch_count,
        strand=strand[inner],
        strand_start=np.concatenate([origin[:strand_count], start[devices]]),
        strand_end=far_end[links[branch_count + len(inner) :]],
        devices=devices,
        is_still=is_still,
    )


def _device_links(model: Model) -> Array:
    # A tank can shut its pipes, and a pressure valve takes its flow from those of the node that it holds.
    watched = np.arange(len(model.elevation)) >= model.junction_count
    machines = model.machines
    watched[held_nodes(machines)] = True
    is_device = watched[model.start] | watched[model.end]
    is_device[model.pipe_count :] |= (machines["kind"] != LinkKind.TCV) | (machines["status"] == Status.CLOSED)
    is_device[: model.pipe_count] |= (model.pipe_kind != LinkKind.PIPE) | (model.pipe_status != Status.OPEN)
    named = np.concatenate([model.controls["link"], model.actions["link"], model.premises["link"]])
    is_device[named[named != NONE]] = is_device[model.regulators["link"]] = True
    return is_device


def _still_links(model: Model, loaded: Array | None) -> Array:
    """The links of dead ends that have no demand."""
    start, end, draws = model.start, model.end, np.ones(len(model.elevation), bool)
    draws[: model.junction_count] = model.base_demand != 0
    draws[model.extra_demands["node"]] = draws[model.outlets["node"]] = True
    if loaded is not None:
        draws[loaded] = True
    is_still = np.zeros(len(start), bool)
    degree, links_xor, peeled = np.zeros((3, len(draws)), np.int64)
    _peel_branches(start, end, draws, is_still, degree, links_xor, peeled, np.empty(len(start), np.int64))
    return is_still


def _nodes_that_round(model: Model, is_still: Array) -> Array:
    """The nodes of the still links that no open pipes join to a fixed head, and their neighbours.

    A pipe with no flow has a conductance of 1e7. In a trial where its zone hangs by closed links, of 1e-8, its
    rounding in the matrix sets EPANET's heads there, and so the trials that follow. Elsewhere it is only noise.
    """
    start, end = model.start, model.end
    plain = np.flatnonzero((model.pipe_kind == LinkKind.PIPE) & (model.pipe_status == Status.OPEN))
    near = np.zeros(len(model.elevation), bool)
    near[start[is_still]] = near[end[is_still]] = True
    near &= highest_connected(len(near), start[plain], end[plain]) < model.junction_count
    touching = near[start] | near[end]
    return np.append(start[touching], end[touching])


@entry
def _peel_branches(
    start: Array,
    end: Array,
    in_core: Array,
    placed: Array,
    degree: Array,
    links_xor: Array,
    peeled: Array,
    far_end: Array,
) -> int:
    """Take off dead ends until none is left, listing their nodes in `peeled`.

    `links_xor` is the exclusive-or of a node's remaining links. It names the last one, and from one of two gives
    the other, so no adjacency lists are needed.
    """
    for k in range(len(start)):
        if not placed[k]:
            for node in (start[k], end[k]):
                degree[node] += 1
                links_xor[node] ^= k
    count = 0
    for node in range(len(degree)):
        if degree[node] == 1 and not in_core[node]:
            peeled[count] = node
            count += 1
    done = 0
    while done < count:
        node = peeled[done]
        done += 1
        k = links_xor[node]
        placed[k], far_end[k] = True, node
        feeder = start[k] + end[k] - node
        degree[feeder] -= 1
        links_xor[feeder] ^= k
        if degree[feeder] == 1 and not in_core[feeder]:
            peeled[count] = feeder
            count += 1
    return count


@entry
def _walk_strands(
    start: Array,
    end: Array,
    in_core: Array,
    placed: Array,
    links_xor: Array,
    far_end: Array,
    depth: Array,
    strand: Array,
    origin: Array,
) -> int:
    """Follow each run of pipes from core node to core node. `depth` counts its inner pipes, and is -1 for its last."""
    count = 0
    for first in range(len(start)):
        if placed[first] or not (in_core[start[first]] or in_core[end[first]]):
            continue
        node = origin[count] = start[first] if in_core[start[first]] else end[first]
        k, steps = first, 1
        while True:
            node = start[k] + end[k] - node
            placed[k], far_end[k], strand[k], depth[k] = True, node, count, steps
            if in_core[node]:
                break
            k, steps = links_xor[node] ^ k, steps + 1
        depth[k] = -1
        count += 1
    return count
