"""Places for nodes that have no coordinates, such that distances on the map follow those through the network."""

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components, dijkstra, laplacian
from scipy.sparse.linalg import spsolve

_MOST_PAIRS = 600_000  # bounds the work on a large network
_MOST_LANDMARKS = 100
_ROUNDS = 120


def place_missing(xy: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """`xy` with its blanks filled. `ends` holds the two node rows of each link. Known places stay as they are."""
    places = xy[:, 0] + 1j * xy[:, 1]
    known = np.isfinite(places)
    if known.all():
        return xy
    graph = _in_one_piece(len(xy), ends)
    free = np.flatnonzero(~known)
    landmarks, hops = _landmarks(graph, free)
    if known.any():
        step = _link_length(places, graph)
        weights = csr_array(laplacian(graph))
        # Each free node starts at the mean of its neighbours.
        places[free] = spsolve(weights[free][:, free].astype(complex), -weights[free][:, known] @ places[known])
    else:
        step, places = 1.0, _scaled_classically(hops)
    # Dead ends start on top of one another, and need a nudge to part.
    places[free] += 0.1 * step * np.exp(2j * np.pi * np.random.default_rng(0).random(len(free)))

    near = coo_array((graph + graph @ graph)[free])
    rows, others = near.row[free[near.row] != near.col], near.col[free[near.row] != near.col]
    apart = 2.0 - graph[free[rows], others] if len(rows) else np.empty(0)
    far, far_rows = np.nonzero(hops[:, free] > 2)
    pairs = np.r_[rows, far_rows], np.r_[others, landmarks[far]]
    _relax(places, free, *pairs, step * np.r_[apart, hops[far, free[far_rows]]])
    return np.column_stack([places.real, places.imag])


def _in_one_piece(count: int, ends: np.ndarray) -> csr_array:
    """Which nodes are neighbours, with separate parts chained together so that they are drawn side by side."""
    parts = connected_components(coo_array((np.ones(len(ends)), ends.T), shape=(count, count)), directed=False)[1]
    firsts = np.unique(parts, return_index=True)[1]
    pairs = np.vstack([ends[ends[:, 0] != ends[:, 1]], np.column_stack([firsts[:-1], firsts[1:]])])
    pairs = pairs.astype(np.int32)  # the shortest paths of SciPy 1.14 take no wider indices
    return csr_array((np.ones(2 * len(pairs)), np.vstack([pairs, pairs[:, ::-1]]).T), shape=(count, count)).sign()


def _landmarks(graph: csr_array, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes far from one another, and the number of links from each to every node."""
    chosen, hops, nearest = [], [], np.full(len(among), np.inf)
    for _ in range(min(len(among), _MOST_LANDMARKS, max(_MOST_PAIRS // len(among), 4))):
        chosen.append(among[nearest.argmax()])
        hops.append(dijkstra(graph, indices=chosen[-1], unweighted=True))
        nearest = np.minimum(nearest, hops[-1][among])
    return np.array(chosen), np.array(hops)


def _link_length(places: np.ndarray, graph: csr_array) -> float:
    """How long a link is usually drawn."""
    start, end = graph.nonzero()
    lengths = np.abs(places[start] - places[end])
    if (lengths > 0).any():
        return float(np.median(lengths[lengths > 0]))
    first, *others = np.flatnonzero(np.isfinite(places))
    lengths = np.abs(places[others] - places[first]) / dijkstra(graph, indices=first, unweighted=True)[others]
    return float(lengths.max(initial=0)) or 1.0


def _scaled_classically(hops: np.ndarray) -> np.ndarray:
    """A first layout, by multidimensional scaling of the distances to the landmarks, with its long axis level."""
    squares = hops**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    _, strengths, axes = np.linalg.svd(centred, full_matrices=False)
    places = np.sqrt(strengths[:2]) * [1, 1j][: len(axes)] @ axes[:2]
    return np.asarray(places * hops.max() / (np.ptp(places.real) or 1) + 0j)


def _relax(places: np.ndarray, free: np.ndarray, rows: np.ndarray, others: np.ndarray, wanted: np.ndarray) -> None:
    """Move each node `free[rows]` toward its `wanted` distance from `others`, by stress majorisation."""
    weights = wanted**-2.0
    shares = weights / np.bincount(rows, weights)[rows]
    mean = csr_array((shares, (rows, np.arange(len(rows)))), shape=(len(free), len(rows)))
    for _ in range(_ROUNDS):
        offsets = places[free][rows] - places[others]
        places[free] += 0.9 * (mean @ (offsets * (wanted / np.maximum(np.abs(offsets), 1e-12) - 1)))
