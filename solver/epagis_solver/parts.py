"""Which nodes hang together, by union-find."""

import numpy as np

from epagis_solver.jit import Array, entry, inlined


@inlined
def root_of(leader: Array, node: int) -> int:
    root = np.int64(node)
    while leader[root] != root:
        leader[root] = leader[leader[root]]
        root = np.int64(leader[root])
    return int(root)


@inlined
def join(leader: Array, a: int, b: int) -> None:
    """Merge two parts. The higher root leads, so a part that holds a high-numbered node has a high root."""
    first, second = root_of(leader, a), root_of(leader, b)
    leader[min(first, second)] = max(first, second)


def highest_connected(node_count: int, start: Array, end: Array) -> Array:
    """For each node, the highest-numbered node that the links connect it to."""
    leader = np.arange(node_count, dtype=np.int64)
    _join_all(leader, start.astype(np.uint32), end.astype(np.uint32))
    return leader


@entry
def _join_all(leader: Array, start: Array, end: Array) -> None:
    for k in range(len(start)):
        join(leader, start[k], end[k])
    for node in range(len(leader) - 1, -1, -1):
        leader[node] = leader[leader[node]]
