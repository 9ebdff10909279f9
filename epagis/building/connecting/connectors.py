"""Join tanks and sources that lie off the pipes."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.building.connecting.lines import distinct_places, single_lines
from epagis.building.connecting.splits import split_sides
from epagis.building.repairs import combined, repairs_of
from epagis.model.amounts import metres
from epagis.model.cells import as_text
from epagis.model.places import nearest_places
from epagis.model.plane import SAME_PLACE, Plane, as_points, in_crs_of
from epagis.model.shapes import line_ends, point_coordinates

_INHERITED = ["diameter", "roughness"]
_SLIVER = 0.5  # metres: a connector this near the end of a main goes to that end


def attach_nodes(
    pipes: gpd.GeoDataFrame, nodes: gpd.GeoDataFrame, *, reach: str | float = 50.0
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """Join tanks or reservoirs to the nearest main, each by a new pipe of that main's diameter and roughness.

    A main that ends near the node is preferred, even if another passes at half that distance. A node
    that lies on a main just splits it.

    Parameters
    ----------
    pipes
        Lines in any CRS, already snapped and split.
    nodes
        Points with a `dc_id`. The new pipe of `T1` is `T1-link`, and is drawn from the node.
    reach
        How far from a pipe a node may be, such as ``"150 ft"``, or a number of metres.

    Returns
    -------
    pipes, repairs
        The pipes with the new ones after them, and a point for each change.

    Raises
    ------
    DataError
        The pipes are not lines, or the reach cannot be read.

    Examples
    --------
    >>> import geopandas as gpd
    >>> mains = gpd.read_file("assets.gpkg", layer="wMain").rename(columns={"FACILITYID": "dc_id"})
    >>> tank = gpd.GeoDataFrame({"dc_id": ["T1"]}, geometry=mains.centroid[:1].translate(10, 10))
    >>> pipes, repairs = epagis.steps.attach_nodes(mains, tank)
    >>> pipes["dc_id"].iloc[-1]
    'T1-link'
    """
    pipes, tidied = single_lines(pipes)
    nodes, limit = in_crs_of(nodes, pipes), max(metres(reach), SAME_PLACE)
    places = nearest_places(nodes, pipes, limit)
    lost = repairs_of("out-of-reach", nodes[places.row < 0], layer="nodes")
    nodes = nodes[places.row >= 0]
    rows, positions, gaps = (values[places.row >= 0] for values in places)
    plane, starts = Plane.of(pipes), point_coordinates(nodes.geometry.to_numpy())
    hosts, ends = pipes.geometry.to_numpy()[rows], line_ends(pipes.geometry.to_numpy()).reshape(-1, 2)
    feet = shapely.line_interpolate_point(plane.shapes(hosts), positions, normalized=True)
    stops = shapely.get_coordinates(feet) / (plane.x, plane.y)
    nearer_end = ends[2 * rows + positions.round().astype(int)]
    stops = np.where(plane.distances(stops, nearer_end)[:, None] <= _SLIVER, nearer_end, stops)

    site = distinct_places(ends)[1]
    dead_ends = np.flatnonzero(np.bincount(site)[site] == 1)
    tree = shapely.STRtree(as_points(plane.coordinates(ends[dead_ends])))
    (node, end), distances = tree.query_nearest(
        as_points(plane.coordinates(starts)), max_distance=limit, return_distance=True, all_matches=False
    )
    meant = distances <= 2 * gaps[node]
    stops[node[meant]], rows[node[meant]] = ends[dead_ends[end[meant]]], dead_ends[end[meant]] // 2

    lengths = plane.distances(starts, stops)
    off = lengths > SAME_PLACE
    stops[~off] = starts[~off]
    sizes = pd.DataFrame(pipes[pipes.columns.intersection(_INHERITED)]).iloc[rows[off]]
    added = gpd.GeoDataFrame(
        sizes.assign(dc_id=(as_text(nodes["dc_id"])[off].str[:20] + "-link").array),
        geometry=shapely.linestrings(np.stack([starts, stops], axis=1)[off]),
        crs=pipes.crs,
    )
    joints = gpd.GeoDataFrame(geometry=as_points(stops), crs=pipes.crs)
    pipes, split = split_sides(pipes, SAME_PLACE, joints, at_ends=False)
    joined = repairs_of("connector", nodes[off], layer="nodes", distance=lengths[off])
    return pd.concat([pipes, added], ignore_index=True) if off.any() else pipes, combined([tidied, lost, split, joined])
