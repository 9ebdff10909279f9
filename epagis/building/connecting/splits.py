"""Split pipes where other pipes or nodes meet their sides."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from epagis.building.connecting.lines import distinct_places, rows_for, single_lines, with_ends
from epagis.building.connecting.snaps import node_coordinates
from epagis.building.repairs import combined, repairs_of
from epagis.model.amounts import metres
from epagis.model.cutting import cut
from epagis.model.parts import label_parts
from epagis.model.plane import SAME_PLACE, Plane
from epagis.model.shapes import line_ends
from epagis.topology.pipe_places import crossings, lines_near

_STUB = 4  # in tolerances: a pipe this short is near its neighbours because it is short, not because it meets them


def split_at_tees(
    pipes: gpd.GeoDataFrame, tolerance: str | float, *, nodes: gpd.GeoDataFrame | None = None
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """Split each pipe where another ends on its side, and move that end onto it.

    Parameters
    ----------
    pipes
        Lines in any CRS, after `snap_ends`. Pieces keep every column; `length` and `minor_loss` are shared out.
    tolerance
        A distance on the ground, such as ``"2 ft"``, or a number of metres.
    nodes
        Points that split a pipe too. They stay where they are, and the pipe bends to them.

    Returns
    -------
    pipes, repairs
        The pieces in order, and a point for each split.

    Raises
    ------
    DataError
        The layer does not hold lines, or the distance cannot be read.

    Examples
    --------
    >>> import geopandas as gpd
    >>> mains = gpd.read_file("assets.gpkg", layer="wMain").rename(columns={"FACILITYID": "dc_id"})
    >>> pieces, repairs = epagis.steps.split_at_tees(mains, "0.5 m")
    >>> set(repairs["code"])
    {'tee'}
    """
    return split_sides(pipes, metres(tolerance), nodes, at_ends=True)


def split_sides(
    pipes: gpd.GeoDataFrame, reach: float, nodes: gpd.GeoDataFrame | None, *, at_ends: bool
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """`split_at_tees`, at the nodes alone unless `at_ends`."""
    pipes, tidied = single_lines(pipes)
    plane, shapes, reach = Plane.of(pipes), pipes.geometry.to_numpy(), max(reach, SAME_PLACE)
    sites, site = distinct_places(np.vstack([line_ends(shapes).reshape(-1, 2), node_coordinates(nodes, pipes)]))
    ends = site[: 2 * len(pipes)].reshape(-1, 2)
    fixed = np.isin(np.arange(len(sites)), site[2 * len(pipes) :])

    touches = _touches(plane.shapes(shapes), plane.coordinates(sites), ends, reach)
    touches = touches[fixed[touches["site"]] | at_ends]
    # A node stays put, as does an end that meets two pipes at once; any other end moves onto the pipe.
    fixed[touches["site"][touches["site"].duplicated()]] = True
    group = _shared_cuts(touches, ends, fixed, reach)
    touches = touches.assign(group=group[touches["site"]], fixed=fixed[touches["site"]])
    cuts = touches.sort_values("fixed", ascending=False, kind="stable").drop_duplicates(["host", "group"])
    cuts = cuts.sort_values(["host", "position"])

    pieces = cut(shapes, plane, cuts["host"].to_numpy(), cuts["position"].to_numpy())
    before = cuts["host"].to_numpy() + np.arange(len(cuts))
    targets = sites[np.unique(group, return_index=True)[1]]
    targets[cuts["group"]] = line_ends(pieces.shapes[before])[:, 1]
    targets[group[fixed]] = sites[fixed]
    joints = targets[cuts["group"]]

    new_ends = targets[group[ends]][pieces.parent]
    new_ends[before, 1] = new_ends[before + 1, 0] = joints
    repairs = repairs_of("tee", pipes.iloc[cuts["host"]], at=joints, distance=cuts["gap"].to_numpy())
    return rows_for(pipes, with_ends(pieces.shapes, new_ends), pieces.parent), combined([tidied, repairs])


def _touches(lines: np.ndarray, xy: np.ndarray, ends: np.ndarray, reach: float) -> pd.DataFrame:
    """The sites that meet the side of a line: site, host, gap, along (metres) and position, in order on each host."""
    points, lengths = np.asarray(shapely.points(xy)), shapely.length(lines)
    site, host = lines_near(xy, lines, reach)
    # A site near the host's end was for snapping to join, and snapping had a reason not to.
    from_ends = np.linalg.norm(xy[ends[host]] - xy[site, None], axis=2).min(axis=1)
    apart = from_ends > np.where(np.isin(site, ends), reach, SAME_PLACE)
    site, host = site[apart], host[apart]
    near = pd.DataFrame({"site": site, "host": host, "gap": shapely.distance(points[site], lines[host])})
    near = near[near["gap"] <= reach].sort_values(["gap", "site"])
    near["along"] = shapely.line_locate_point(lines[near["host"]], points[near["site"]])
    near = near[near["along"].between(SAME_PLACE, lengths[near["host"]] - SAME_PLACE)]

    near = near[~_joined_by_stub(near, ends, ends[lengths <= _STUB * reach])]
    near = near[near["gap"] <= near.groupby("site")["gap"].transform("min") + SAME_PLACE]
    return near.assign(position=near["along"] / lengths[near["host"]]).sort_values(["host", "along", "site"])


def _joined_by_stub(near: pd.DataFrame, ends: np.ndarray, stubs: np.ndarray) -> np.ndarray:
    """Which touches have a stub to an end of their host, or to a touch of it that comes earlier in `near`."""
    touches = near[["site", "host"]].assign(order=np.arange(len(near)))
    hosts = touches["host"].unique()
    host_ends = pd.DataFrame({"site": ends[hosts].ravel(), "host": hosts.repeat(2), "order": -1})
    hops = pd.DataFrame(np.vstack([stubs, stubs[:, ::-1]]), columns=["site", "far"])
    on_host = pd.concat([touches, host_ends]).rename(columns={"site": "far", "order": "far_order"})
    paths = touches.merge(hops).merge(on_host)
    return touches["order"].isin(paths["order"][paths["far_order"] < paths["order"]]).to_numpy()


def _shared_cuts(touches: pd.DataFrame, ends: np.ndarray, fixed: np.ndarray, reach: float) -> np.ndarray:
    """Label all sites, so that those which meet one host at nearly the same place, as at a cross, share a label."""
    site = touches["site"].to_numpy()
    pairs = np.column_stack([site[:-1], site[1:]])
    close = (np.diff(touches["host"]) == 0) & (np.diff(touches["along"]) <= reach) & ~fixed[pairs].all(axis=1)
    one_pipe = np.isin(np.sort(pairs) @ [len(fixed), 1], np.sort(ends) @ [len(fixed), 1])
    pairs = pairs[close & ~one_pipe]
    # A run of close sites may still hold both ends of a pipe, or two nodes: such a run stays apart.
    group = label_parts(len(fixed), pairs)
    spoilt = np.r_[
        group[ends[group[ends[:, 0]] == group[ends[:, 1]], 0]], np.flatnonzero(np.bincount(group, fixed) > 1)
    ]
    return label_parts(len(fixed), pairs[~np.isin(group[pairs[:, 0]], spoilt)])


def split_at_crossings(pipes: gpd.GeoDataFrame) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """Split pipes wherever they cross, so that they join there.

    Parameters
    ----------
    pipes
        Lines in any CRS. Pieces keep every column; `length` and `minor_loss` are shared out.

    Returns
    -------
    pipes, repairs
        The pieces in order, and a point for each split.

    Raises
    ------
    DataError
        The layer does not hold lines.

    Examples
    --------
    >>> import geopandas as gpd
    >>> mains = gpd.read_file("assets.gpkg", layer="wMain").rename(columns={"FACILITYID": "dc_id"})
    >>> pieces, repairs = epagis.steps.split_at_crossings(mains)
    >>> set(repairs["code"])
    {'crossing'}
    """
    pipes, tidied = single_lines(pipes)
    plane, shapes = Plane.of(pipes), pipes.geometry.to_numpy()
    lines = plane.shapes(shapes)
    pairs, xy = crossings(lines)
    # Three pipes through one point cross at three places that differ by rounding.
    joint = label_parts(len(xy), KDTree(xy).query_pairs(SAME_PLACE, output_type="ndarray"))
    xy = xy[np.unique(joint, return_index=True)[1]]
    cuts = pd.DataFrame({"host": pairs.ravel(), "joint": joint.repeat(2)}).drop_duplicates()
    cuts["position"] = shapely.line_locate_point(
        lines[cuts["host"]], shapely.points(xy[cuts["joint"]]), normalized=True
    )
    cuts = cuts.sort_values(["host", "position"])

    pieces = cut(shapes, plane, cuts["host"].to_numpy(), cuts["position"].to_numpy())
    before = cuts["host"].to_numpy() + np.arange(len(cuts))
    ends, joints = line_ends(pieces.shapes), xy[cuts["joint"]] / (plane.x, plane.y)
    ends[before, 1] = ends[before + 1, 0] = joints
    repairs = repairs_of("crossing", pipes.iloc[cuts["host"]], at=joints)
    return rows_for(pipes, with_ends(pieces.shapes, ends), pieces.parent), combined([tidied, repairs])
