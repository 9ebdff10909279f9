"""Cut pipes where a node or the end of a line has come to lie on their side."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.model.cutting import SHARED_BY_LENGTH, Closures, Spans, cut
from epagis.model.edits.draft import Change, Draft
from epagis.model.edits.ends import Links
from epagis.model.edits.joints import Joints
from epagis.model.edits.pieces import open_beside_control
from epagis.model.measure import ground_lengths
from epagis.model.places import Places
from epagis.model.plane import Plane, as_points
from epagis.model.provenance import FEATURE_ID
from epagis.model.references import renamed
from epagis.model.result_schema import PREFIX
from epagis.model.rows import as_arrow, is_among, text_of
from epagis.model.scenario_names import scenario_ids
from epagis.model.schema import COLUMNS, ENDS, LINK_LAYERS

Cuts = Mapping[int, list[tuple[float, int]]]  # by pipe: how far along its line, and the joint there
_NEAR_MISS = 10  # times the reach
_FEW = 30


def make_tees(draft: Draft, joints: Joints, links: Links) -> None:
    """New nodes and loose ends join any pipe that they lie on.

    A moved node joins only a pipe that stayed where it was, so that georeferencing a crowded schematic joins nothing.
    """
    drawn = np.flatnonzero(joints.parent[: len(joints.parent) - len(draft.like["junctions"])] < 0)
    drawn = drawn[~_were_typed(draft, joints, drawn)]
    passed = _without_unused(draft, joints)
    left = np.setdiff1d(joints.find(links.old_names[~links.same_shape]), [-1, *joints.passed])
    left = left[~joints.are_linked(left) & (joints.kind[left] == 0)] if len(left) else left
    eager = np.concatenate([drawn, joints.loose_ends, passed, left]).astype(int)
    asked = np.union1d(eager, np.flatnonzero(joints.moved))
    asked = asked[np.isfinite(joints.xy[asked]).all(axis=1)]
    if not len(asked):
        return
    joint, pipe, gap = _pipes_near(draft, joints.xy[asked], _NEAR_MISS * draft.reach)
    joint, (ends, _) = asked[joint], joints.ends_of(pipe)
    hits = pd.DataFrame({"joint": joint, "pipe": pipe, "gap": gap})[(ends != joint[:, None]).all(axis=1)]
    lines = draft.shapes("pipes")[hits["pipe"]]
    hits["along"] = shapely.line_locate_point(lines, shapely.points(joints.xy[hits["joint"]]))
    inside = (hits["along"] > draft.margin) & (hits["along"] < shapely.length(lines) - draft.margin)
    snapped = (hits["gap"] <= draft.margin) & ~draft.redrawn[hits["pipe"]]
    sound = hits[inside & np.where(hits["joint"].isin(eager), hits["gap"] <= draft.reach, snapped)]
    sound = sound[sound["gap"] <= sound.groupby("joint")["gap"].transform("min") + draft.margin]
    sound = sound[~sound["joint"].isin(_stacked(draft, joints, sound["joint"].to_numpy()))]
    cuts = defaultdict(list)
    for joint, pipe, _, along in sound.sort_values(["pipe", "along"]).itertuples(index=False):
        cuts[pipe].append((along, joint))
    _note_misses(draft, joints, hits[hits["joint"].isin(joints.loose_ends) & ~hits["joint"].isin(sound["joint"])])
    _note_stacked(draft, joints)
    devices = np.flatnonzero((links.layer != "pipes") & ~links.same_shape & links.is_line)
    between = joints.find(links.names[devices]).tolist()
    cut_pipes(
        draft,
        joints,
        cuts,
        {frozenset(b): (links.layer[d], links.row[d]) for d, b in zip(devices, between, strict=True)},
    )
    draft.log(Change.TEED, "pipes", list(cuts))


def _pipes_near(draft: Draft, xy: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each pair of a place and a pipe within reach, and the gap between them."""
    lines, points = draft.shapes("pipes"), as_points(xy)
    rows = draft.pipes_around(xy, reach)
    point, pipe = shapely.STRtree(lines[rows]).query(points, "dwithin", reach)
    return point, rows[pipe], np.asarray(shapely.distance(points[point], lines[rows[pipe]]))


def cut_pipes(
    draft: Draft,
    joints: Joints,
    cuts: Cuts,
    devices: Mapping[frozenset[int], tuple[str, int]] | None = None,
    keepers: Mapping[int, int] | None = None,
) -> None:
    """Cut pipes at joints. A piece that lies under a pump or valve between the same two joints gives way to it.

    The piece at node1 stays in the pipe's row, unless `keepers` names a joint at the end of another.
    """
    if not cuts:
        return
    hosts, found = np.fromiter(cuts, int), []
    lines, (all_ends, backwards) = draft.shapes("pipes")[hosts], joints.ends_of(hosts)
    names = {end: draft.cells("pipes", end, hosts) for end in ENDS}
    counts = np.array([len(each) for each in cuts.values()])
    cut_rows = np.arange(len(hosts)).repeat(counts)
    positions = np.array([along for each in cuts.values() for along, _ in each]) / shapely.length(lines)[cut_rows]
    by_host = np.split(cut(lines, Plane(), cut_rows, positions).shapes, np.cumsum(counts + 1)[:-1])
    for place, (host, ends) in enumerate(zip(hosts.tolist(), all_ends.tolist(), strict=True)):
        step = -1 if backwards[place] else 1
        nodes = [ends[0], *(joint for _, joint in cuts[host][::step]), ends[1]]
        shapes = by_host[place][::step]
        labels = [names["node1"][place], *joints.names(nodes[1:-1]), names["node2"][place]]
        ground = ground_lengths(gpd.GeoSeries(shapes, crs=draft.crs))
        shares = ground / ground.sum()
        for joint, along in zip(nodes[1:-1], np.cumsum(shares), strict=False):
            joints.between[joint] = (ends[0], ends[1], along)
        pieces = []
        for shape, pair, label, share in zip(shapes, pairwise(nodes), pairwise(labels), shares, strict=True):
            layer, row = (devices or {}).get(frozenset(pair), (None, 0))
            if layer and shapely.hausdorff_distance(shape, draft.shapes(layer)[row]) <= draft.reach:
                draft.log(Change.INSERTED, layer, [row])
            else:
                pieces.append((host, shape, *label, share, (keepers or {}).get(host) in pair))
        found += sorted(pieces, key=lambda piece: not piece[-1])
    table = pd.DataFrame(found, columns=["host", "geometry", *ENDS, "share", "keeps"])
    rows, is_added = table["host"].to_numpy(copy=True), table["host"].duplicated().to_numpy()
    ids = draft.piece_ids("links", draft.cells("pipes", "dc_id", rows[is_added]).tolist())
    rows[is_added] = draft.add_pieces(rows[is_added])
    draft.redrawn[rows] = True
    draft.set("pipes", "dc_id", rows[is_added], np.array(ids, object))
    for column in ("geometry", *ENDS):
        draft.set("pipes", column, rows, table[column].to_numpy(object))
    for name in (name for name in SHARED_BY_LENGTH if name in draft.frames["pipes"]):
        shares = table["share"] / (1 if name == "length" else table.groupby("host")["share"].transform("sum"))
        draft.set("pipes", name, rows, draft.cells("pipes", name, rows).astype(float) * shares.to_numpy())
    if not keepers:
        _leave_one_check_valve(draft, rows, table["host"].to_numpy(), table["share"].to_numpy())
    open_beside_control(draft, [(host, rows[at[1:]]) for host, at in table.groupby("host").indices.items()])


def _leave_one_check_valve(draft: Draft, rows: np.ndarray, hosts: np.ndarray, shares: np.ndarray) -> None:
    """Open the pieces of a check valve that do not hold the valve. They are given in order from `node1`."""
    is_check_valve, hosts_of = draft.cells("pipes", "status", rows) == "CV", pd.Series(shares).groupby(hosts)
    start, stop = ((hosts_of.cumsum() - less) / hosts_of.transform("sum") for less in (shares, 0))
    spans = Spans(np.arange(len(rows)), start.to_numpy(), stop.to_numpy())
    opened = rows[~Closures.of(is_check_valve, Places.nowhere(0)).keep_status(spans)]
    draft.set("pipes", "status", opened, np.array("OPEN", object))
    draft.log(Change.OPENED, "pipes", opened)


def _were_typed(draft: Draft, joints: Joints, chosen: np.ndarray) -> np.ndarray:
    """Which joints the user has joined by name."""
    names, typed = joints.ids.take(chosen), np.zeros(len(chosen), bool)
    for ends in (text_of(draft.now[layer], end) for layer in LINK_LAYERS for end in ENDS if len(chosen)):
        typed |= is_among(names, ends.filter(is_among(ends, names)))
    return typed


def _without_unused(draft: Draft, joints: Joints) -> np.ndarray:
    """Remove the junctions that a merge has left with no link and no data. Gives the other joints that it passed."""
    passed = np.unique(np.array(joints.passed, int))
    lone = passed[(joints.kind[passed] == 0) & ~joints.are_linked(passed)] if len(passed) else passed
    if not len(lone):
        return passed
    junctions = pd.DataFrame(draft.frames["junctions"].iloc[joints.row[lone]])
    bare = pd.Series(True, junctions.index)
    for names in (draft.named("nodes"), as_arrow(scenario_ids(draft.parts["other_layers"], "nodes"))):
        bare &= ~is_among(junctions["dc_id"], renamed(names, draft.renamed["nodes"]))
    for name in (name for name in junctions.columns if name not in ("geometry", FEATURE_ID)):
        if name in ("demand", "emitter_coefficient"):
            bare &= junctions[name] == 0
        elif name in ("source_strength", "description", "tag") or name not in COLUMNS["junctions"]:
            bare &= junctions[name].isna() | str(name).startswith(PREFIX)
    unused = lone[bare.to_numpy()]
    draft.removed["junctions"] += joints.row[unused].tolist()
    draft.log(Change.REMOVED, "junctions", joints.row[unused])
    return np.setdiff1d(passed, unused)


def _stacked(draft: Draft, joints: Joints, chosen: np.ndarray) -> np.ndarray:
    """The chosen joints that lie on an earlier one of them. A pipe is cut once at one place."""
    chosen = np.unique(chosen)
    if len(chosen) < 2:
        return chosen[:0]
    asked, other, _ = joints.around(joints.xy[chosen], draft.margin)
    return np.asarray(chosen[asked][(other < chosen[asked]) & np.isin(other, chosen)])


def _note_misses(draft: Draft, joints: Joints, hits: pd.DataFrame) -> None:
    nearest = hits.sort_values("gap").drop_duplicates("joint")
    if len(nearest):
        draft.notes.append(
            f"The new {draft.listed('junctions', joints.row[nearest['joint']])} nearly touches "
            f"{draft.listed('pipes', nearest['pipe'].unique())}, but is not joined to it. If it should be, snap the "
            "end of the line to it."
        )


def _note_stacked(draft: Draft, joints: Joints) -> None:
    moved = np.flatnonzero(joints.moved & np.isfinite(joints.xy).all(axis=1))
    if not 0 < len(moved) < len(joints.moved):
        return
    asked, other, _ = joints.around(joints.xy[moved], draft.margin)
    for one, two in [(a, b) for a, b in zip(moved[asked], other, strict=True) if not joints.moved[b]][:_FEW]:
        draft.notes.append(
            f"The {joints.listed(one)} was moved onto {joints.listed(two)}, but they are still two nodes and no water "
            "passes between them. To join their pipes, delete one of them."
        )
