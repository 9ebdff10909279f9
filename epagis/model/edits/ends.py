"""The end nodes of the links that an edit has touched."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import shapely
from scipy.spatial import KDTree

from epagis.model.baseline import Mark, Record
from epagis.model.edits.draft import Change, Draft
from epagis.model.edits.joints import Joints, are_points, is_backwards
from epagis.model.edits.lineage import near, numbers_of, words_of
from epagis.model.equality import same_texts
from epagis.model.parts import label_parts
from epagis.model.rows import is_among, picked, text_of
from epagis.model.schema import ENDS, LINK_LAYERS, NODE_LAYERS


@dataclass
class Links:
    """The touched links of all three layers. What has two columns is in the order node1, node2."""

    layer: np.ndarray
    row: np.ndarray
    parent: np.ndarray
    same_shape: np.ndarray
    ids: np.ndarray
    names: np.ndarray  # of the end nodes
    tips: np.ndarray  # by (link, end, axis)
    drawn: np.ndarray
    status: np.ndarray
    old_ids: np.ndarray
    old_names: np.ndarray
    old_tips: np.ndarray
    old_drawn: np.ndarray
    old_status: np.ndarray
    disputed: np.ndarray
    is_line: np.ndarray
    rejoined: np.ndarray  # it has other end nodes now, and no split, merge or copy explains that

    def by_layer(self, chosen: np.ndarray) -> list[tuple[str, np.ndarray]]:
        return [(layer, np.flatnonzero(chosen & (self.layer == layer))) for layer in LINK_LAYERS]

    def tell(self, draft: Draft, what: Change, chosen: np.ndarray) -> None:
        for layer, links in self.by_layer(chosen):
            draft.log(what, layer, self.row[links])


def follow_ends(draft: Draft, joints: Joints) -> Links:
    """An end that was moved goes to what it touches now. One that was not keeps its node, or the one typed."""
    disturbed = joints.disturbed_names()
    layers = [_touched(draft, layer, disturbed) for layer in LINK_LAYERS]
    links = Links(*map(np.concatenate, zip(*(vars(each).values() for each in layers), strict=True)))
    is_new, is_line = (links.parent < 0)[:, None], links.is_line[:, None]
    reach = np.clip(np.nan_to_num(links.drawn) / 3, draft.margin, draft.reach)[:, None]

    blank, old_node = pd.isna(links.names), joints.old.find(links.old_names)
    old_place = joints.old.place(old_node)
    was_backwards = is_backwards(links.old_tips, old_place)
    links.old_tips = _swapped(links.old_tips, was_backwards)
    was_attached = near(links.old_tips, old_place, draft.reach)
    disputed = links.disputed[:, None] & ~was_attached
    typed = ~blank & ((links.names != links.old_names) | disputed)

    # A name that was left alone means the node that it meant before, whatever that is called now.
    successor = picked(joints.successor, old_node, -1)
    links.old_names = _renamed(links.old_names, draft.renamed["nodes"])
    links.names = np.where(typed | blank, links.names, links.old_names)
    node = joints.find(links.names)
    place = joints.place(node)

    def fit(tips: np.ndarray) -> np.ndarray:
        return np.asarray((near(tips, place, reach) | (~typed & near(tips, links.old_tips, draft.margin))).sum(axis=1))

    along, against = fit(links.tips), fit(links.tips[:, ::-1])
    backwards = np.where(along == against, was_backwards, against > along)
    links.tips = _swapped(links.tips, backwards)
    moved = (~near(links.tips, links.old_tips, draft.margin) & ~links.same_shape[:, None]) | disputed
    astray = is_line & ~near(links.tips, place, reach) & ~((node >= 0) & np.isnan(place[..., 0]))
    node_moved = picked(joints.moved, node, False) & (node == successor)
    # An end that lay off its node and has moved with it, as in georeferencing, says nothing new.
    carried = node_moved & np.isfinite(links.old_tips[..., 0]) & ~near(links.old_tips, old_place, draft.margin)

    follows = astray & np.where(blank, moved | pd.notna(links.old_names), moved & ~typed & ~carried)
    left_behind = astray & ~moved & ~typed & ~blank & was_attached & (node_moved | (node < 0))
    found, doubtful = _touched_joints(joints, links.tips, reach, follows | left_behind)
    replaced = left_behind & (found >= 0) & ((node < 0) | (picked(joints.parent, found, 0) < 0))
    stretched = left_behind & ~replaced & node_moved
    _stretch(draft, links, stretched, place, backwards)
    in_the_open = follows & (found < 0) & ~doubtful
    found[in_the_open] = _new_junctions(draft, joints, links, in_the_open, reach)
    before = links.names.copy()
    links.names[follows | replaced] = joints.names(found[follows | replaced])
    links.rejoined = (links.names != before).any(axis=1) & ((links.parent >= 0) | pd.notna(links.ids))
    for link, end in zip(*np.nonzero(in_the_open), strict=True):
        if (other := found[link, 1 - end] if follows[link, 1 - end] else node[link, 1 - end]) >= 0:
            joints.beside.append((found[link, end], other, links.layer[link] == "pipes"))

    is_pipe, is_check = links.layer == "pipes", links.status == "CV"
    newly_one_way = is_pipe & is_check & (links.old_status != "CV")
    turned = links.is_line & (~is_pipe | is_check) & backwards & (~was_backwards | newly_one_way) & ~typed.any(axis=1)
    links.names = _swapped(links.names, turned)
    links.tell(draft, Change.TURNED, turned)
    _report_conflicts(draft, joints, links, astray & moved & typed & ~is_new, before, reach)
    for layer, chosen in links.by_layer(np.ones(len(links.row), bool)):
        for side, end in enumerate(ENDS):
            draft.set(layer, end, links.row[chosen], links.names[chosen, side])
    return links


def _touched(draft: Draft, layer: str, disturbed: pa.Array) -> Links:
    """The links that differ from the record, their relatives, and those at a node that differs."""
    now, old, lineage = draft.now[layer], draft.old[layer], draft.lineage[layer]
    parent = lineage.parent
    touched = ~lineage.intact | (np.bincount(parent + 1, minlength=1)[parent + 1] > 1)
    touched |= draft.marks[layer] & Mark.DISPUTED > 0
    for end in ENDS:
        names = text_of(now, end)
        touched |= is_among(names, disturbed)
        if (blank := np.flatnonzero(names.is_null())).size:
            touched[blank] |= ~same_texts(names.take(blank), text_of(old, end, parent[blank]))
    if layer == "pipes":
        checks = np.flatnonzero(pc.equal(text_of(now, "status"), "CV").fill_null(False))
        touched[checks] |= words_of(old, "status", parent[checks]) != "CV"
    if layer != "pipes":
        touched &= ~are_points(now)  # they are joints
    rows = np.flatnonzero(touched)

    def recorded(record: Record, at: np.ndarray) -> list[np.ndarray]:
        table = record[layer]
        return [
            words_of(table, "dc_id", at),
            np.column_stack([words_of(table, end, at) for end in ENDS]),
            numbers_of(table, "x1 y1 x2 y2", at).reshape(-1, 2, 2),
            numbers_of(table, "drawn", at)[:, 0],
            words_of(table, "status", at) if layer == "pipes" else np.full(len(at), None),
        ]

    present, past = recorded(draft.now, rows), recorded(draft.old, parent[rows])
    disputed = draft.marks[layer][rows] & Mark.DISPUTED > 0
    draft.marks[layer] &= np.uint8(~Mark.DISPUTED)
    is_line = shapely.get_type_id(draft.shapes(layer)[rows]) == shapely.GeometryType.LINESTRING
    is_line &= np.isfinite(present[2]).all(axis=(1, 2))
    first = [np.full(len(rows), layer, object), rows, parent[rows], lineage.same_shape[rows]]
    columns = [*first, *present, *past, disputed, is_line, np.zeros(len(rows), bool)]
    return Links(*columns)


def _swapped(pairs: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    return np.where(chosen.reshape((-1,) + (1,) * (pairs.ndim - 1)), pairs[:, ::-1], pairs)


def _renamed(names: np.ndarray, renamed: dict[str, str]) -> np.ndarray:
    if not renamed:
        return names
    return np.array([renamed.get(name, name) for name in names.ravel()], object).reshape(names.shape)


def _touched_joints(
    joints: Joints, tips: np.ndarray, reach: np.ndarray, asked: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The nearest joint within reach of each end, or -1, and the ends at which several nodes are as near."""
    found, doubtful = np.full(asked.shape, -1), np.zeros(asked.shape, bool)
    if asked.any():
        tip, joint, gap = joints.around(tips[asked], joints.draft.reach)
        pairs = pd.DataFrame({"tip": np.flatnonzero(asked)[tip], "joint": joint, "gap": gap})
        pairs = pairs[gap <= np.broadcast_to(reach, asked.shape)[asked][tip]]
        pairs = pairs[pairs["gap"] <= pairs.groupby("tip")["gap"].transform("min")]
        nearest = pairs.drop_duplicates("tip")
        rivals = pairs["tip"][joints.kind[pairs["joint"]] < len(NODE_LAYERS)]
        found.flat[nearest["tip"].to_numpy()] = nearest["joint"].to_numpy()
        doubtful.flat[rivals[rivals.duplicated()].to_numpy()] = True
    return np.where(doubtful, -1, found), doubtful


def _stretch(draft: Draft, links: Links, chosen: np.ndarray, place: np.ndarray, backwards: np.ndarray) -> None:
    """Draw the ends of lines after the nodes that were moved without them."""
    links.tips[chosen] = place[chosen]
    drawn_tips = _swapped(links.tips, backwards)
    for layer, some in links.by_layer(chosen[:, 0] | chosen[:, 1]):
        rows = links.row[some]
        lines = draft.shapes(layer)[rows]
        corners, counts = shapely.get_coordinates(lines, include_z=True), shapely.get_num_coordinates(lines)
        last = np.cumsum(counts) - 1
        corners[last - counts + 1, :2], corners[last, :2] = drawn_tips[some, 0], drawn_tips[some, 1]
        lines = shapely.set_coordinates(lines, corners)
        draft.set(layer, "geometry", rows, lines)
        draft.log(Change.STRETCHED, layer, rows)
        links.drawn[some] = shapely.length(lines)
        if layer == "pipes":
            draft.redrawn[rows] = True


def _new_junctions(draft: Draft, joints: Joints, links: Links, chosen: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """A junction for each place at which the chosen ends meet."""
    if not chosen.any():
        return np.empty(0, int)
    link, xy = np.nonzero(chosen)[0], links.tips[chosen]
    pairs = KDTree(xy).query_pairs(draft.reach, output_type="ndarray")
    pairs = pairs[near(xy[pairs[:, 0]], xy[pairs[:, 1]], reach[link[pairs], 0].min(axis=1, initial=np.inf))]
    ends = pd.DataFrame({"site": label_parts(len(xy), pairs), "layer": links.layer[link], "parent": links.parent[link]})
    # Where only the pieces of split pipes meet, each pipe gets a junction of its own, and stays apart from the others.
    is_cut = (ends.groupby(["site", "layer", "parent"])["site"].transform("size") == 2) & (ends["parent"] >= 0)
    only_cuts = is_cut.groupby(ends["site"]).transform("all")
    junction = ends.assign(parent=ends["parent"].where(only_cuts, -1)).groupby(["site", "parent"], sort=False).ngroup()
    first = np.unique(junction, return_index=True)[1]
    added = joints.add(xy[first])
    joints.loose_ends += added[~only_cuts.to_numpy()[first]].tolist()
    return np.asarray(added[junction])


def _report_conflicts(
    draft: Draft, joints: Joints, links: Links, clashing: np.ndarray, typed: np.ndarray, reach: np.ndarray
) -> None:
    found, _ = _touched_joints(joints, links.tips, reach, clashing)
    for link, end in zip(*np.nonzero(clashing), strict=True):
        layer, row = links.layer[link], int(links.row[link])
        where = f"to {joints.listed(found[link, end])}" if found[link, end] >= 0 else "to end elsewhere"
        draft.marks[layer][row] |= Mark.DISPUTED
        draft.conflicts[layer, row] = (
            f"was redrawn {where}, but its {ENDS[end]} was changed to '{typed[link, end]}'. Clear its {ENDS[end]} to "
            "follow the drawing, or move the end of the line to that node."
        )
