"""The points that lines can end at: the nodes, and the pumps and valves that are drawn as points."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely
from scipy.spatial import KDTree

from epagis.model.baseline import Record
from epagis.model.edits.draft import Change, Draft
from epagis.model.edits.lineage import numbers_of, words_of
from epagis.model.ids import id_group
from epagis.model.rows import as_arrow, is_among, picked, rows_of, text_of
from epagis.model.schema import LINK_LAYERS, NODE_LAYERS, POINT_LAYERS

_KINDS = (*NODE_LAYERS, *POINT_LAYERS)
_FEW = 30  # up to so many places are looked for without building a tree


class JointTable:
    """The joints of a record, end to end."""

    def __init__(self, record: Record) -> None:
        self.rows = {layer: np.arange(len(record[layer])) for layer in NODE_LAYERS}
        self.rows |= {layer: np.flatnonzero(are_points(record[layer])) for layer in POINT_LAYERS}
        self.kind = np.repeat(np.arange(len(_KINDS)), [len(rows) for rows in self.rows.values()])
        self.row = np.concatenate(list(self.rows.values()))
        ids = [text_of(record[layer], "dc_id", self.rows[layer] if layer in POINT_LAYERS else None) for layer in _KINDS]
        self.ids = pa.concat_arrays(ids)
        xy = [numbers_of(record[layer], "x y") for layer in NODE_LAYERS]
        self.xy = np.vstack(xy + [numbers_of(record[layer], "x1 y1", self.rows[layer]) for layer in POINT_LAYERS])

    def find(self, names: Any) -> np.ndarray:
        """The joint of each name, or -1. A point also goes by the names of the junctions that it stands for."""
        names = np.asarray(names, object)
        found = rows_of(names.ravel(), self.ids)
        points = np.flatnonzero(self.kind >= len(NODE_LAYERS))
        if len(points) and (lost := np.flatnonzero(found < 0)).size:
            stems = [name[:-2] if name and name[-2:] in ("up", "dn") else None for name in names.ravel()[lost]]
            found[lost] = picked(points, rows_of(stems, self.ids.take(points)), -1)
        return found.reshape(names.shape)

    def place(self, joints: np.ndarray) -> np.ndarray:
        return picked(self.xy, joints, np.nan)

    def names(self, joints: Any) -> np.ndarray:
        return words_of(pa.table({"dc_id": self.ids}), "dc_id", joints)


def are_points(links: pa.Table) -> np.ndarray:
    unjoined = np.asarray(links["node1"].is_null()) & np.asarray(links["node2"].is_null())
    return np.asarray(unjoined & (links["drawn"].to_numpy() == 0))


class Joints(JointTable):
    """The joints as they are now, each with an ID of its own, and what has happened to them."""

    def __init__(self, draft: Draft) -> None:
        super().__init__(draft.now)
        self.draft, self.old = draft, JointTable(draft.old)
        self.parent = np.full(len(self.row), -1)  # among the old joints; a copy has none
        self.moved = np.zeros(len(self.row), bool)
        for kind, layer in enumerate(_KINDS):
            self._trace(kind, layer)
        draft.mark_reused_ids("nodes")
        self.ids = pa.concat_arrays([draft.text(layer, "dc_id").take(self.rows[layer]) for layer in _KINDS])
        self.successor = np.full(len(self.old.row), -1)
        self.successor[self.parent[self.parent >= 0]] = np.flatnonzero(self.parent >= 0)
        self.between: dict[int, tuple[int, int, float]] = {}  # the two joints that one lies between, and how far along
        self.beside: list[
            tuple[int, int, bool]
        ] = []  # a new junction, its link's other end, and whether that is a pipe
        self.loose_ends: list[int] = []  # the junctions that were added where a line ends in the open
        self.passed: list[int] = []  # the joints that are left inside a merged pipe

    def _trace(self, kind: int, layer: str) -> None:
        draft, rows, joints = self.draft, self.rows[layer], np.flatnonzero(self.kind == kind)
        parent, same_shape, intact = (each[rows] for each in draft.lineage[layer])
        blank = np.asarray(text_of(draft.now[layer], "dc_id", rows).is_null())
        parent = np.where(blank, -1, parent)
        sharing = np.flatnonzero((parent >= 0) & (np.bincount(parent + 1, minlength=1)[parent + 1] > 1))
        sharing = sharing[np.lexsort((~same_shape[sharing], ~intact[sharing]))]
        copies = sharing[pd.Series(parent[sharing]).duplicated().to_numpy()]
        ids = words_of(draft.now[layer], "dc_id", rows[copies])
        twins = copies[ids == words_of(draft.old[layer], "dc_id", parent[copies])]
        parent[copies] = -1
        unnamed = rows[np.union1d(np.flatnonzero(blank), twins)]
        if len(unnamed):
            draft.set(layer, "dc_id", unnamed, np.array(draft.new_ids(layer, len(unnamed)), object))
            draft.log(Change.NAMED, layer, unnamed)
        old_joint = np.full(len(draft.old[layer]), -1)
        old_joint[self.old.rows[layer]] = np.flatnonzero(self.old.kind == kind)
        self.parent[joints] = picked(old_joint, parent, -1)
        self.moved[joints] = (self.parent[joints] >= 0) & ~same_shape
        renamed = np.flatnonzero((parent >= 0) & same_shape & ~intact)
        before = words_of(draft.old[layer], "dc_id", parent[renamed])
        after = words_of(draft.now[layer], "dc_id", rows[renamed])
        new_ids = {old: new for old, new in zip(before, after, strict=True) if old not in (None, new)}
        draft.renamed[id_group(layer)] |= new_ids
        draft.log(Change.RENAMED, layer, rows[renamed])
        if layer in POINT_LAYERS and new_ids:  # the junctions that a point stands for are named after it
            nodes = {old + end: new + end for old, new in new_ids.items() for end in ("", "up", "dn")}
            is_real = is_among(nodes, self.old.ids.filter(self.old.kind < len(NODE_LAYERS)))
            draft.renamed["nodes"] |= compress(nodes.items(), ~is_real)

    def disturbed_names(self) -> pa.Array:
        """The recorded IDs of the joints that were moved, renamed or deleted."""
        names = self.old.ids.filter((self.successor < 0) | picked(self.moved, self.successor, False))
        outlets = [f"{name}dn" for name in self.old.ids.filter(self.old.kind >= len(NODE_LAYERS)).to_pylist()]
        return pa.concat_arrays([names, as_arrow([*self.draft.renamed["nodes"], *(outlets if len(names) else ())])])

    def layer_of(self, joint: int) -> str:
        return _KINDS[self.kind[joint]]

    def listed(self, joint: int) -> str:
        return self.draft.listed(self.layer_of(joint), [self.row[joint]])

    def around(self, xy: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each pair of a place and a joint within reach, and the gap between them. The nearest come first."""
        if len(xy) <= _FEW:
            close = [np.flatnonzero(abs(self.xy[:, 0] - x) <= reach) for x in xy[:, 0]]
            known = np.unique(np.concatenate([np.empty(0, int), *close]))
        else:
            known = np.arange(len(self.xy))
        known = known[np.isfinite(self.xy[known]).all(axis=1)]
        pairs = KDTree(xy).sparse_distance_matrix(KDTree(self.xy[known]), reach, output_type="ndarray")
        pairs = pairs[np.lexsort((pairs["j"], pairs["v"]))]
        return pairs["i"], known[pairs["j"]], pairs["v"]

    def add(self, xy: np.ndarray) -> np.ndarray:
        """New junctions."""
        ids = self.draft.new_ids("junctions", len(xy))
        rows, first = self.draft.add_junctions(ids, xy), len(self.row)
        self.ids, self.xy = pa.concat_arrays([self.ids, as_arrow(ids)]), np.vstack([self.xy, xy])
        self.row = np.append(self.row, rows)
        self.kind, self.parent, self.moved = (
            np.append(each, np.full(len(xy), blank))
            for each, blank in ((self.kind, 0), (self.parent, -1), (self.moved, False))
        )
        return first + np.arange(len(xy))

    def are_linked(self, joints: Sequence[int] | np.ndarray) -> np.ndarray:
        """Which of some joints a link names."""
        names = as_arrow(self.names(joints))
        ends = [self.draft.text(layer, end) for layer in LINK_LAYERS for end in ("node1", "node2")]
        return is_among(names, pa.concat_arrays([each.filter(is_among(each, names)) for each in ends]))

    def ends_of(self, pipes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The joints at node1 and node2 of some pipes, and which of the pipes are drawn from node2 to node1."""
        ends = self.find(np.column_stack([self.draft.cells("pipes", end, pipes) for end in ("node1", "node2")]))
        lines = self.draft.shapes("pipes")[pipes]
        tips = np.stack([shapely.bounds(shapely.get_point(lines, tip))[:, :2] for tip in (0, -1)], axis=1)
        return ends, is_backwards(tips, self.place(ends))


def is_backwards(tips: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Both are by (line, end, axis)."""
    along, against = (np.nansum(np.linalg.norm(each - nodes, axis=2), axis=1) for each in (tips, tips[:, ::-1]))
    return np.asarray(against < along)
