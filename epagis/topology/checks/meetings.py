"""Features that meet, or nearly meet, on the map but not in the model."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from epagis.model.plane import SAME_PLACE, Plane, as_points, midpoints, only
from epagis.model.shapes import point_coordinates
from epagis.model.validation import Finding
from epagis.topology.checks.subject import Subject
from epagis.topology.graph import Skeleton
from epagis.topology.pipe_places import crossings, lines_near
from epagis.topology.zones import zone_labels

_NEIGHBOURS = 6  # bounds the work when the tolerance is far too large
_FITTING = 5  # in tolerances: links this short make up one fitting, whose nodes are near each other by design
_LEAST_OVERLAP = 1.0  # metres


class Sheet(NamedTuple):
    """The nodes' coordinates and the links' lines, in metres."""

    plane: Plane
    xy: np.ndarray
    lines: np.ndarray

    def on_map(self, xy: np.ndarray) -> np.ndarray:
        return np.asarray(xy / (self.plane.x, self.plane.y))


def stacked_findings(subject: Subject, sheet: Sheet, *, to_scale: bool) -> Iterator[Finding]:
    """Nodes on nodes, and pipes on pipes: these show even in a schematic."""
    skeleton = subject.skeleton
    near = SAME_PLACE if to_scale else 0.0
    fitting = skeleton.parts(~(shapely.length(sheet.lines) > near))
    placed = np.flatnonzero(np.isfinite(sheet.xy).all(axis=1))
    rows, others, _ = _nearest_apart(sheet.xy, placed, fitting, near)
    rows, others = _each_pair_once(rows, others).T[::-1]
    problems = (
        f"lies on {subject.name('nodes', other)}, with no link between them. Merge the two, or move one."
        for other in others
    )
    yield from subject.findings("coincident-nodes", "nodes", rows, problems, others=subject.ids("nodes", others))

    count = subject.pipe_count
    lines = sheet.lines[:count]
    traits = pd.DataFrame(np.sort(skeleton.ends[:count], axis=1)).assign(closed=skeleton.closed[:count])
    # Parallel mains with no vertices share a line, so a copy must also share its numbers.
    for name in ("length", "diameter", "roughness"):
        traits[name] = subject.columns.number("pipes", name).round(2)
    twins = traits[skeleton.joined[:count] & traits.duplicated(keep=False)]
    first = twins.index.to_series().groupby([twins[c] for c in twins], dropna=False).transform("first").to_numpy(int)
    rows = twins.index.to_numpy(int)
    copied = (rows != first) & ~(shapely.hausdorff_distance(lines[rows], lines[first]) > near)
    rows, first = rows[copied], first[copied]
    problems = (
        f"has the nodes, line and size of {subject.name('links', other)}. Delete it, unless two mains lie side by side."
        for other in first
    )
    yield from subject.findings("duplicate-pipe", "links", rows, problems, others=subject.ids("links", first))
    if to_scale:
        yield from _overlaps(subject, sheet, only(lines, ~np.isin(np.arange(count), rows)))


def _overlaps(subject: Subject, sheet: Sheet, lines: np.ndarray) -> Iterator[Finding]:
    """A shared stretch begins and ends at vertices, so two of one line's vertices, or one of each, lie on the other."""
    xy, owner = shapely.get_coordinates(lines, return_index=True)
    vertex, line = lines_near(xy, lines, SAME_PLACE)
    vertex, line = vertex[owner[vertex] != line], line[owner[vertex] != line]
    keys = np.sort(np.column_stack([owner[vertex], line]), axis=1) @ [len(lines), 1]
    touches = pd.DataFrame(xy[vertex]).groupby(keys)
    spread = np.hypot(*(touches.max() - touches.min()).to_numpy().T)
    first, second = np.divmod(np.unique(keys)[spread > _LEAST_OVERLAP], max(len(lines), 1))

    shared = shapely.intersection(lines[second], shapely.buffer(lines[first], 2 * SAME_PLACE, quad_segs=1))
    lengths = shapely.length(shared)
    long = lengths > _LEAST_OVERLAP
    problems = (
        f"runs on top of {subject.name('links', other)} for {subject.length_text(length)}. "
        "Delete what is drawn twice, unless two mains lie side by side."
        for other, length in zip(first[long], lengths[long], strict=True)
    )
    at = sheet.on_map(point_coordinates(midpoints(shared[long])))
    yield from subject.findings("overlap", "links", second[long], problems, at=at)


def meeting_findings(subject: Subject, sheet: Sheet, tolerance: float) -> Iterator[Finding]:
    """Near misses, tees and crossings, for a drawing that is to scale."""
    skeleton, count = subject.skeleton, subject.pipe_count
    tolerance = max(tolerance, SAME_PLACE)
    fitting = skeleton.parts(~(shapely.length(sheet.lines) > _FITTING * tolerance))
    placed = np.isfinite(sheet.xy).all(axis=1)
    part = skeleton.parts(np.ones(len(skeleton.links), bool))

    nodes, others, gaps = _nearest_apart(sheet.xy, np.flatnonzero(placed), fitting, tolerance)
    missed = (skeleton.degree[nodes] <= 1) | (part[nodes] != part[others])
    at_node = np.isin(np.arange(len(placed)), nodes[missed | (gaps <= SAME_PLACE)])
    pairs = _each_pair_once(nodes[missed & (gaps > SAME_PLACE)], others[missed & (gaps > SAME_PLACE)])
    pairs = np.where(np.diff(skeleton.degree[pairs]) < 0, pairs[:, ::-1], pairs)
    problems = (
        f"is {subject.length_text(gap)} from {subject.name('nodes', other)}, but not joined to it. Snap them together."
        for other, gap in zip(pairs[:, 1], np.linalg.norm(np.diff(sheet.xy[pairs], axis=1)[:, 0], axis=1), strict=True)
    )
    yield from subject.findings("near-miss", "nodes", pairs[:, 0], problems, others=subject.ids("nodes", pairs[:, 1]))

    loose = np.flatnonzero(placed & ~at_node)
    tees = _tees(skeleton, sheet, count, loose, fitting, part, tolerance)
    problems = (
        f"is {'on' if gap <= SAME_PLACE else f'{subject.length_text(gap)} from'} the side of "
        f"{subject.name('links', pipe)}, but not joined to it. Split that pipe here."
        for pipe, gap in zip(tees["pipe"], tees["gap"], strict=True)
    )
    hosts = subject.ids("links", tees["pipe"].to_numpy())
    yield from subject.findings("missed-tee", "nodes", tees["node"].to_numpy(), problems, others=hosts)

    yield from _crossings(subject, sheet, np.r_[pairs[:, 0], tees["node"]], fitting, tolerance)


def _tees(
    skeleton: Skeleton, sheet: Sheet, count: int, nodes: np.ndarray, fitting: np.ndarray, part: np.ndarray, reach: float
) -> pd.DataFrame:
    """Nodes on a pipe that is not theirs, and dead ends or other parts' nodes near one: node, pipe and gap."""
    lines, xy = only(sheet.lines, skeleton.joined)[:count], sheet.xy[nodes]
    which, pipe = lines_near(xy, lines, reach)
    node = nodes[which]
    foreign = (fitting[skeleton.ends[pipe]] != fitting[node, None]).all(axis=1)
    node, pipe = node[foreign], pipe[foreign]
    gap = shapely.distance(as_points(sheet.xy[node]), lines[pipe])
    loose = (skeleton.degree[node] <= 1) | (part[node] != part[skeleton.ends[pipe, 0]])
    from_ends = np.linalg.norm(sheet.xy[skeleton.ends[pipe]] - sheet.xy[node, None], axis=2).min(axis=1)
    met = (gap <= np.where(loose, reach, SAME_PLACE)) & ~(from_ends <= gap + SAME_PLACE)
    near = pd.DataFrame({"node": node, "pipe": pipe, "gap": gap})[met]
    return pd.DataFrame(near.sort_values(["node", "gap"]).drop_duplicates("node"))


def _crossings(
    subject: Subject, sheet: Sheet, reported: np.ndarray, fitting: np.ndarray, tolerance: float
) -> Iterator[Finding]:
    """Mains of different pressure zones cross by design, as do those that meet at a node anyway."""
    skeleton, count = subject.skeleton, subject.pipe_count
    pairs, xy = crossings(only(sheet.lines, skeleton.joined)[:count])
    first, second = skeleton.ends[pairs[:, 0]], skeleton.ends[pairs[:, 1]]
    zone, part = zone_labels(skeleton), skeleton.parts(np.ones(len(skeleton.links), bool))
    kin = (zone[first[:, 0]] == zone[second[:, 0]]) | (part[first[:, 0]] != part[second[:, 0]])
    meet = (fitting[first][:, :, None] == fitting[second][:, None, :]).any(axis=(1, 2))
    overshoot = KDTree(sheet.xy[reported]).query(xy, distance_upper_bound=2 * tolerance)[0] < np.inf
    odd = np.flatnonzero(kin & ~meet & ~overshoot)
    odd = odd[np.unique(pairs[odd], axis=0, return_index=True)[1]]
    problems = (
        f"crosses {subject.name('links', other)} with no node. If they are joined, split both here."
        for other in pairs[odd, 1]
    )
    others = subject.ids("links", pairs[odd, 1])
    yield from subject.findings("crossing", "links", pairs[odd, 0], problems, at=sheet.on_map(xy[odd]), others=others)


def _nearest_apart(xy: np.ndarray, nodes: np.ndarray, fitting: np.ndarray, reach: float) -> tuple[np.ndarray, ...]:
    """The nodes that have a node of another fitting within reach, the nearest such, and the gap."""
    # A tree of many equal points is slow, so each place is searched through its first node.
    places, first, place = np.unique(xy[nodes] @ [1, 1j], return_index=True, return_inverse=True)
    points = np.column_stack([places.real, places.imag])
    gaps, found = KDTree(points).query(points, k=_NEIGHBOURS, distance_upper_bound=reach * (1 + 1e-9) + 1e-100)
    gaps, others = gaps[place], np.append(nodes[first], -1)[found[place]]
    apart = (others >= 0) & (fitting[others] != fitting[nodes, None])
    rows = np.flatnonzero(apart.any(axis=1))
    slot = apart[rows].argmax(axis=1)
    return nodes[rows], others[rows, slot], gaps[rows, slot]


def _each_pair_once(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.unique(np.sort(np.column_stack([first, second]), axis=1), axis=0)
