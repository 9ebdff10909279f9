"""The connected parts of a graph."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components


def label_parts(count: int, pairs: np.ndarray) -> np.ndarray:
    """Label `count` things from 0 up, so that each of `pairs` shares a label."""
    matrix = coo_array((np.ones(len(pairs), bool), (pairs[:, 0], pairs[:, 1])), shape=(count, count))
    return np.asarray(connected_components(matrix, directed=False)[1].astype(np.int64))
