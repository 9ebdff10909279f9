"""Where lines pass near points, and where they cross."""

import numpy as np
import shapely

from epagis.model.plane import SAME_PLACE
from epagis.model.shapes import line_ends

_BATCH = 50_000  # points at a time, since each takes some hundred bytes as a geometry


def lines_near(xy: np.ndarray, lines: np.ndarray, reach: float) -> np.ndarray:
    """The rows of the coordinates, and of the lines, that are within reach of each other."""
    tree, pairs = shapely.STRtree(lines), [np.empty((2, 0), int)]
    for first in range(0, len(xy), _BATCH):
        found = tree.query(shapely.points(xy[first : first + _BATCH]), "dwithin", reach)
        pairs.append(found + np.array([[first], [0]]))
    return np.hstack(pairs)


def crossings(lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where lines, in metres, cross away from their ends: the pairs of rows, and the coordinates."""
    pairs = shapely.STRtree(lines).query(lines).T
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    pairs = pairs[shapely.crosses(lines[pairs[:, 0]], lines[pairs[:, 1]])]
    met = shapely.intersection(lines[pairs[:, 0]], lines[pairs[:, 1]])
    xy, pair = shapely.get_coordinates(met, return_index=True)
    ends = line_ends(lines[pairs[pair].ravel()]).reshape(-1, 4, 2)
    inside = (np.linalg.norm(ends - xy[:, None], axis=2) > SAME_PLACE).all(axis=1)
    return pairs[pair[inside]], xy[inside]
