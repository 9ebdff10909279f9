"""Bring together the ends of lines that miss each other."""

import heapq
import math
from collections.abc import Iterable

import geopandas as gpd
import numpy as np
from scipy.spatial import KDTree

from epagis.building.connecting.lines import distinct_places, single_lines, with_ends
from epagis.building.repairs import combined, repairs_of
from epagis.model.amounts import metres
from epagis.model.parts import label_parts
from epagis.model.plane import SAME_PLACE, Plane, in_crs_of
from epagis.model.shapes import line_ends, point_coordinates

_NEIGHBOURS = 12  # bounds the work when the tolerance is far too large


def snap_ends(
    lines: gpd.GeoDataFrame, tolerance: str | float, *, nodes: gpd.GeoDataFrame | None = None
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """Move the ends of lines that lie within a tolerance of each other onto one point.

    The nearest are joined first. No end moves further than the tolerance, no line is joined to itself, and no line
    is lost, however short.

    Parameters
    ----------
    lines
        Lines in any CRS. Multipart lines become single ones, and Z is dropped.
    tolerance
        A distance on the ground, such as ``"2 ft"``, or a number of metres.
    nodes
        Points that stay where they are and draw ends to them, such as tanks.

    Returns
    -------
    lines, repairs
        The lines with their ends moved, and a point for each change.

    Raises
    ------
    DataError
        The layer does not hold lines, or the distance cannot be read.

    Examples
    --------
    >>> import geopandas as gpd
    >>> mains = gpd.read_file("assets.gpkg", layer="wMain").rename(columns={"FACILITYID": "dc_id"})
    >>> snapped, repairs = epagis.steps.snap_ends(mains, "0.5 m")
    >>> bool(repairs["distance"].max() < 0.5)
    True
    """
    lines, tidied = single_lines(lines)
    plane, shapes = Plane.of(lines), lines.geometry.to_numpy()
    ends = line_ends(shapes).reshape(-1, 2)
    sites, site = distinct_places(np.vstack([ends, node_coordinates(nodes, lines)]))
    site_of_end = site[: len(ends)]
    # The node, or else the place where most ends meet already, is the likeliest to be right.
    rank = np.bincount(site_of_end, minlength=len(sites)).astype(float)
    rank[site[len(ends) :]] = np.inf

    reach = max(metres(tolerance), SAME_PLACE)
    group = group_sites(plane.coordinates(sites), rank, site_of_end.reshape(-1, 2), reach)
    targets = _meeting_points(sites, rank, group)[group[site_of_end]]
    gaps = plane.distances(ends, targets)
    moved = np.flatnonzero(gaps > SAME_PLACE)
    repairs = repairs_of("snapped", lines.iloc[moved // 2], at=targets[moved], distance=gaps[moved])
    return lines.set_geometry(with_ends(shapes, targets.reshape(-1, 2, 2)), crs=lines.crs), combined([tidied, repairs])


def node_coordinates(nodes: gpd.GeoDataFrame | None, lines: gpd.GeoDataFrame) -> np.ndarray:
    """The coordinates, in the CRS of `lines`, of those nodes that have any."""
    if nodes is None:
        return np.empty((0, 2))
    xy = point_coordinates(in_crs_of(nodes, lines).geometry.to_numpy())
    return np.asarray(xy[np.isfinite(xy).all(axis=1)])


def _meeting_points(sites: np.ndarray, rank: np.ndarray, group: np.ndarray) -> np.ndarray:
    """For each group: its site of highest rank or, if it holds only loose ends, their mean."""
    order = np.lexsort((-rank, group))
    best = order[np.unique(group[order], return_index=True)[1]]
    offsets = np.column_stack([np.bincount(group, axis, len(best)) for axis in (sites - sites[best][group]).T])
    return np.asarray(sites[best] + np.where(rank[best, None] > 1, 0, offsets / np.bincount(group)[:, None]))


def group_sites(xy: np.ndarray, rank: np.ndarray, links: np.ndarray, reach: float) -> np.ndarray:
    """Label the sites that become one node. Most clumps can simply merge; the rest are settled one pair at a time."""
    pairs = _near_pairs(xy, reach)
    clump = label_parts(len(xy), pairs)
    contested = np.bincount(clump, np.isinf(rank)) > 1
    contested[clump[links[clump[links[:, 0]] == clump[links[:, 1]], 0]]] = True
    contested[clump[np.linalg.norm(xy - _meeting_points(xy, rank, clump)[clump], axis=1) > reach]] = True

    hard = contested[clump]
    groups = _Groups(xy, rank, np.flatnonzero(hard), links[hard[links].all(axis=1)], reach)
    joined = groups.merge_nearest_first(pairs[hard[pairs[:, 0]]].tolist())
    return label_parts(len(xy), np.vstack([pairs[~hard[pairs[:, 0]]], np.array(joined, int).reshape(-1, 2)]))


def _near_pairs(xy: np.ndarray, reach: float) -> np.ndarray:
    _, others = KDTree(xy).query(xy, k=_NEIGHBOURS + 1, distance_upper_bound=reach * (1 + 1e-9))
    site, slot = np.nonzero(others[:, 1:] < len(xy))
    pairs = np.sort(np.column_stack([site, others[site, slot + 1]]), axis=1)
    return np.column_stack(np.divmod(np.unique(pairs[:, 0] * len(xy) + pairs[:, 1]), len(xy)))


class _Groups:
    """Sites that merge into groups, by the distance between the groups' centres, under the rules of `snap_ends`."""

    def __init__(self, xy: np.ndarray, rank: np.ndarray, sites: np.ndarray, links: np.ndarray, reach: float) -> None:
        self.reach = reach
        self.place = dict(zip(sites.tolist(), (xy[sites, 0] + 1j * xy[sites, 1]).tolist(), strict=True))
        self.rank = dict(zip(self.place, rank[sites].tolist(), strict=True))
        self.members = {site: [site] for site in self.place}  # the members of a group share one list
        self.far_ends: dict[int, list[int]] = {site: [] for site in self.place}
        for first, second in links.tolist():
            self.far_ends[first].append(second)
            self.far_ends[second].append(first)

    def merge_nearest_first(self, pairs: Iterable[list[int]]) -> list[tuple[int, int]]:
        """Merge what may be merged, and give the pairs that were."""
        queue = [(abs(self.place[a] - self.place[b]), a, b) for a, b in pairs]
        heapq.heapify(queue)
        joined = []
        while queue:
            queued_gap, a, b = heapq.heappop(queue)
            first, second = self.members[a], self.members[b]
            if first is second:
                continue
            # Centres, not nearest members: one stray end must not chain two nodes together.
            gap = abs(self._centre(first) - self._centre(second))
            if gap > queued_gap:
                heapq.heappush(queue, (gap, a, b))
            elif self._may_merge(first, second):
                first.extend(second)
                self.members.update(dict.fromkeys(second, first))
                joined.append((a, b))
        return joined

    def _centre(self, group: list[int]) -> complex:
        best = min(group, key=lambda site: (-self.rank[site], site))
        return self.place[best] if self.rank[best] > 1 else sum(self.place[site] for site in group) / len(group)

    def _may_merge(self, first: list[int], second: list[int]) -> bool:
        both = first + second
        if sum(math.isinf(self.rank[site]) for site in both) > 1:
            return False
        if any(self.members[far] is second for site in first for far in self.far_ends[site]):
            return False
        if self._short_hops(first) & self._short_hops(second):
            return False  # two short pipes in a row would fold onto each other
        centre = self._centre(both)
        return all(abs(self.place[site] - centre) <= self.reach for site in both)

    def _short_hops(self, group: list[int]) -> set[int]:
        """The groups that lines shorter than the tolerance lead to."""
        hops = ((site, far) for site in group for far in self.far_ends[site])
        return {self.members[far][0] for site, far in hops if abs(self.place[site] - self.place[far]) <= self.reach}
