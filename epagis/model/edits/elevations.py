"""Elevations for the junctions that edits have made."""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from epagis.model.cells import as_number
from epagis.model.edits.draft import Change, Draft
from epagis.model.edits.joints import Joints
from epagis.model.pipe_points import ground_between
from epagis.model.rows import picked
from epagis.model.schema import NODE_LAYERS, POINT_LAYERS

_VALUES = ("elevation", "initial_quality")
_BESIDE, _FAR, _FARTHEST = 1e-9, 1e9, 1e12  # lengths that rank a neighbour, whatever the unit of the drawing


def fill_elevations(draft: Draft, joints: Joints) -> None:
    """Between the ends of the pipe that one lies on; at a loose end, that of the other end, or of the nearest node."""
    added = np.arange(len(joints.row) - len(draft.like["junctions"]), len(joints.row))
    placed = np.array([joint for joint in joints.between if joint >= 0], int)
    wanted = np.union1d(added, placed[(joints.kind[placed] == 0) & (joints.parent[placed] < 0)])
    if not len(wanted):
        return
    heights, qualities = (_of_joints(draft, joints, name) for name in _VALUES)
    lacking = wanted[np.isnan(heights[wanted])]
    qualities[added] = np.nan
    is_ground = joints.kind != NODE_LAYERS.index("tanks")
    between = joints.between | {joint: (node, node, 0.0) for joint, node in _nearest_along(joints, heights, is_ground)}
    _interpolate(heights, lacking.tolist(), between, is_ground)
    _interpolate(qualities, added.tolist(), between, np.ones(len(qualities), bool))
    lost, known = lacking[np.isnan(heights[lacking])], np.isfinite(heights) & np.isfinite(joints.xy).all(axis=1)
    if len(lost) and known.any():
        heights[lost] = heights[known][KDTree(joints.xy[known]).query(joints.xy[lost])[1]]
    draft.set("junctions", "elevation", joints.row[lacking], heights[lacking])
    draft.set("junctions", "initial_quality", joints.row[added], np.nan_to_num(qualities[added]))
    draft.log(Change.LEVELLED, "junctions", joints.row[lacking[np.isfinite(heights[lacking])]])


def _nearest_along(joints: Joints, heights: np.ndarray, is_ground: np.ndarray) -> list[tuple[int, int]]:
    """Each junction that was added in the open, with the nearest node along the drawn links that can give it a level.

    A pump or a valve counts as having no length, so both its ends get one level. Along a pipe, a tank comes last.
    """
    links = pd.DataFrame(joints.beside, columns=["joint", "other", "is_pipe"])
    links = links[~links["joint"].isin(list(joints.between))].sort_values("is_pipe").drop_duplicates(["joint", "other"])
    if links.empty:
        return []
    joint, other, is_pipe = (links[name].to_numpy() for name in links)
    is_given = ~np.isin(other, joint)
    lengths = np.nan_to_num(np.hypot(*(joints.xy[joint] - joints.xy[other]).T)) + _FAR * ~is_ground[other]
    has_no_level = is_given & np.isnan(heights[other]) & ~np.isin(other, list(joints.between))
    costs = np.where(is_pipe, lengths, 0) + _FARTHEST * has_no_level + _BESIDE
    if not is_given.any():
        return []
    graph = csr_array((costs, (other, joint)), shape=(len(heights),) * 2)
    nearest = dijkstra(graph, indices=np.unique(other[is_given]), min_only=True, return_predecessors=True)[2]
    return [(each, nearest[each]) for each in np.unique(joint).tolist() if nearest[each] >= 0]


def _of_joints(draft: Draft, joints: Joints, name: str) -> np.ndarray:
    """A reservoir's head is not the ground, so it has an elevation only if its layer gives one."""
    values = np.full(len(joints.row), np.nan)
    for kind, layer in enumerate((*NODE_LAYERS, *POINT_LAYERS)):
        if isinstance(column := draft.frames[layer].get(name), pd.Series):
            values[joints.kind == kind] = as_number(column).to_numpy()[joints.row[joints.kind == kind]]
    return values


def _interpolate(
    values: np.ndarray, blank: list[int], between: dict[int, tuple[int, int, float]], counts: np.ndarray
) -> None:
    """A joint waits for those that it lies between. Where they wait for each other, one side has to do.

    A value that does not count, such as a tank's bottom for the ground, is used only if there is no other.
    """
    waiting, patient = {joint: between[joint] for joint in blank if joint in between}, True
    while waiting:
        count = len(waiting)
        for joint, (start, stop, along) in list(waiting.items()):
            ends = np.array([start, stop])
            levels = picked(values, ends, np.nan)
            if (patient and (start in waiting or stop in waiting)) or np.isnan(levels).all():
                continue
            values[joint] = ground_between(levels, counts[ends], along)
            del waiting[joint]
        if len(waiting) == count and not patient:
            return
        patient = len(waiting) < count
