"""Elevations for the junctions that edits have made."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from epagis.model.cells import as_number
from epagis.model.edits.draft import Change, Draft
from epagis.model.edits.joints import Joints
from epagis.model.pipe_points import ground_between
from epagis.model.rows import picked
from epagis.model.schema import NODE_LAYERS, POINT_LAYERS

_VALUES = ("elevation", "initial_quality")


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
    _interpolate(heights, lacking.tolist(), joints.between, joints.kind != NODE_LAYERS.index("tanks"))
    _interpolate(qualities, added.tolist(), joints.between, np.ones(len(qualities), bool))
    lost, known = lacking[np.isnan(heights[lacking])], np.isfinite(heights) & np.isfinite(joints.xy).all(axis=1)
    if len(lost) and known.any():
        heights[lost] = heights[known][KDTree(joints.xy[known]).query(joints.xy[lost])[1]]
    draft.set("junctions", "elevation", joints.row[lacking], heights[lacking])
    draft.set("junctions", "initial_quality", joints.row[added], np.nan_to_num(qualities[added]))
    draft.log(Change.LEVELLED, "junctions", joints.row[lacking[np.isfinite(heights[lacking])]])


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
