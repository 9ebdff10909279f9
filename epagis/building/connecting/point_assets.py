"""Attach point assets to the pipes: pumps and valves in them, hydrants along them."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from epagis.building.connecting.hosts import guessed_at_tees, host_places, names_a_pipe, names_missing_pipe
from epagis.building.connecting.lines import distinct_places, rows_for, single_lines, with_ends
from epagis.building.connecting.snaps import node_coordinates
from epagis.building.repairs import combined, repairs_of
from epagis.errors import DataError, some_of
from epagis.model.amounts import metres
from epagis.model.cells import as_text
from epagis.model.cutting import Pieces, cut
from epagis.model.places import Places, nearest_places
from epagis.model.plane import SAME_PLACE, Plane, in_crs_of
from epagis.model.shapes import line_ends, point_coordinates

_WIDTH = 1.0  # metres of pipe that a pump, a valve or a closure takes


def tie_to_pipes(
    points: gpd.GeoDataFrame, pipes: gpd.GeoDataFrame, *, reach: str | float | None = None
) -> gpd.GeoDataFrame:
    """Tie points, such as hydrants, to their nearest pipes.

    Parameters
    ----------
    points
        Points in any CRS.
    pipes
        Lines with a `dc_id`.
    reach
        How far from a pipe a point may be, such as ``"30 ft"``, or a number of metres. By default, any distance.

    Returns
    -------
    geopandas.GeoDataFrame
        The points with `pipe` and `position` (0 to 1 along the drawn line). Both are blank for a point out of reach.

    Raises
    ------
    DataError
        The reach cannot be read.

    Examples
    --------
    >>> import geopandas as gpd
    >>> mains = gpd.read_file("assets.gpkg", layer="wMain").rename(columns={"FACILITYID": "dc_id"})
    >>> hydrants = epagis.steps.tie_to_pipes(gpd.read_file("assets.gpkg", layer="wHydrant"), mains)
    >>> int(hydrants["position"].count())
    85
    """
    places, _ = host_places(points, pipes, None if reach is None else max(metres(reach), SAME_PLACE))
    return points.assign(pipe=as_text(pipes["dc_id"]).array.take(places.row, allow_fill=True), position=places.position)


def insert_links(
    pipes: gpd.GeoDataFrame,
    points: gpd.GeoDataFrame,
    *,
    reach: str | float = 2.0,
    reservoirs: gpd.GeoDataFrame | None = None,
    tanks: gpd.GeoDataFrame | None = None,
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """Put pumps or valves that are drawn as points into their pipes, as short directed lines.

    Each takes the place of a metre of its nearest pipe, and points the way that the pipe is drawn. Points at the same
    spot end up in parallel. Two pipes that stop short on either side of a point are first drawn to it.

    Parameters
    ----------
    pipes
        Lines in any CRS, already snapped and split.
    points
        The pumps or valves. Two optional columns settle a direction: `outlet`, the `dc_id` of the pipe on the
        downstream side, and `reverse`, true to point against the pipe.
    reach
        How far from a pipe a point may be, such as ``"6 ft"``, or a number of metres.
    reservoirs, tanks
        A link keeps a short pipe between itself and these, since EPANET asks that of most valves. On a pipe that
        ends at a reservoir, it leads away from the reservoir.

    Returns
    -------
    pipes, links, repairs
        The pipes with gaps, the lines that fill them, and a point for each change. A link out of reach is a line of
        no length, which joins nothing.

    Raises
    ------
    DataError
        The pipes are not lines, or an `outlet` names no pipe within reach.

    Examples
    --------
    >>> import geopandas as gpd
    >>> mains = gpd.read_file("assets.gpkg", layer="wMain").rename(columns={"FACILITYID": "dc_id"})
    >>> booster = gpd.read_file("assets.gpkg", layer="wBooster")
    >>> pipes, pumps, repairs = epagis.steps.insert_links(mains, booster)
    >>> pumps.length.round(2).tolist()
    [1.0]
    """
    pipes, tidied = single_lines(pipes)
    points = in_crs_of(points, pipes).reset_index(drop=True)
    limit = max(metres(reach), SAME_PLACE)
    pipes, bridged = _bridge_gaps(
        pipes, points, limit, [node_coordinates(nodes, pipes) for nodes in (reservoirs, tanks)]
    )
    places, named = host_places(points, pipes, limit)
    guessed = guessed_at_tees(points, pipes, places, named) & _outlets(points).isna().to_numpy()
    misnamed = names_missing_pipe(points, places, named)
    # Between two pipes, it is their directions that count, and not which of them the point was drawn on.
    at_tee = guessed_at_tees(points, pipes, places, np.zeros(len(points), bool))
    unsure = _choose_hosts(pipes, points, places, ~named | ~(at_tee | names_a_pipe(points)), limit)
    placed = places.row >= 0
    at_reservoir, at_tank = (_ends_at(pipes, node_coordinates(nodes, pipes)) for nodes in (reservoirs, tanks))
    pieces, slot = _make_room(pipes, places.row[placed], places.position[placed], keep_clear=at_reservoir | at_tank)

    xy = point_coordinates(points.geometry.to_numpy())
    shapes = np.full(len(points), None, object)
    drawn = np.isfinite(xy).all(axis=1)
    shapes[drawn] = shapely.linestrings(np.stack([xy[drawn], xy[drawn]], axis=1))
    shapes[placed] = pieces.shapes[slot]

    told = _told_to_reverse(pipes, points, places)
    from_reservoir = np.append(at_reservoir[:, 1] & ~at_reservoir[:, 0], False)[places.row] & told.isna().to_numpy()
    turned = told.eq(True).fillna(False).to_numpy(bool) | from_reservoir
    shapes[turned] = shapely.reverse(shapes[turned])

    unsure &= told.isna().to_numpy() & ~from_reservoir
    kept = ~np.isin(np.arange(len(pieces.parent)), slot)
    repairs = [
        tidied,
        bridged,
        repairs_of("inserted", points[placed], layer="links", distance=places.distance[placed]),
        repairs_of("reversed", points[from_reservoir], layer="links"),
        repairs_of("direction-unsure", points[unsure], layer="links"),
        repairs_of("pipe-guessed", points[guessed & ~unsure], layer="links"),
        repairs_of("pipe-not-found", points[misnamed], layer="links"),
        repairs_of("out-of-reach", points[~placed], layer="links"),
    ]
    links = points.drop(columns=["outlet", "reverse"], errors="ignore").set_geometry(shapes, crs=pipes.crs)
    return rows_for(pipes, pieces.shapes[kept], pieces.parent[kept]), links, combined(repairs)


def _bridge_gaps(
    pipes: gpd.GeoDataFrame, points: gpd.GeoDataFrame, reach: float, nodes: list[np.ndarray]
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """Join two dead ends at a point that lies in the gap between them, as where a symbol was left room."""
    plane, shapes = Plane.of(pipes), pipes.geometry.to_numpy()
    ends = line_ends(shapes).reshape(-1, 2)
    site = distinct_places(np.vstack([ends, *nodes]))[1]
    dead = np.flatnonzero(np.bincount(site)[site[: len(ends)]] == 1)
    distance = nearest_places(points, pipes, reach).distance
    spots = point_coordinates(points.geometry.to_numpy())[np.isfinite(distance)]
    gaps, found = KDTree(plane.coordinates(ends[dead])).query(plane.coordinates(spots), 2, distance_upper_bound=reach)
    pairs = np.append(dead, -1)[found]
    in_gap = (pairs[:, 1] >= 0) & (gaps[:, 0] <= distance[np.isfinite(distance)] + SAME_PLACE)
    in_gap &= pairs[:, 0] // 2 != pairs[:, 1] // 2
    moved, first = np.unique(pairs[in_gap], return_index=True)
    ends[moved] = spots[in_gap][first // 2]
    repairs = repairs_of("snapped", pipes.iloc[moved // 2], at=ends[moved], distance=gaps[in_gap].ravel()[first])
    return pipes.set_geometry(with_ends(shapes, ends.reshape(-1, 2, 2)), crs=pipes.crs), repairs


def _choose_hosts(
    pipes: gpd.GeoDataFrame, points: gpd.GeoDataFrame, places: Places, free: np.ndarray, reach: float
) -> np.ndarray:
    """Move `places` to the outlet of each point, or to the likeliest pipe at a node. Gives where none is likeliest."""
    unsure = np.zeros(len(points), bool)
    plane, ends = Plane.of(pipes), line_ends(pipes.geometry.to_numpy())
    site = distinct_places(ends.reshape(-1, 2))[1].reshape(-1, 2)
    spots = point_coordinates(points.geometry.to_numpy())
    for point in np.flatnonzero(free & (places.row >= 0)):
        row, end = places.row[point], round(places.position[point])
        if plane.distances(spots[point], ends[row, end]) > places.distance[point] + SAME_PLACE:
            continue
        # At a node, the one pipe that starts there is the outlet, or else the one that ends there is the inlet.
        starting, ending = (np.flatnonzero(site[:, side] == site[row, end]) for side in (0, 1))
        if len(starting) == 1 or len(ending) == 1:
            places.row[point], places.position[point] = (starting[0], 0) if len(starting) == 1 else (ending[0], 1)
        else:
            unsure[point] = True
    outlets = _outlets(points)
    for point in np.flatnonzero(outlets.notna()):
        outlet, alone = outlets.iloc[point], np.array([point])
        rows = np.flatnonzero(as_text(pipes["dc_id"]) == outlet)
        found = nearest_places(points.iloc[alone], pipes.iloc[rows], reach)
        if found.row[0] < 0:
            name = some_of(points.get("dc_id", points.index.to_series()).iloc[alone])
            raise DataError(f"The outlet of {name} is '{outlet}', but no such pipe is within {reach:g} m of it.")
        places.row[point], places.position[point] = rows[found.row[0]], found.position[0]
        places.distance[point] = found.distance[0]
    return unsure


def _outlets(points: gpd.GeoDataFrame) -> pd.Series:
    return as_text(points.get("outlet", pd.Series(None, points.index, object)))


def _told_to_reverse(pipes: gpd.GeoDataFrame, points: gpd.GeoDataFrame, places: Places) -> pd.Series:
    """Whether the user's columns turn each link against its pipe; missing where they say nothing."""
    told = points.get("reverse", pd.Series(None, points.index, object)).astype("boolean")
    lengths = np.append(shapely.length(Plane.of(pipes).shapes(pipes)), np.nan)[places.row]
    # An outlet pipe that ends at the point is drawn toward it. One that runs past it shows no direction of its own.
    toward = (places.position > 0.5) & ((1 - places.position) * lengths <= _WIDTH)
    at_end = toward | (places.position * lengths <= _WIDTH)
    return told.mask(_outlets(points).notna() & at_end, toward)


def _ends_at(pipes: gpd.GeoDataFrame, xy: np.ndarray) -> np.ndarray:
    """Which ends of the pipes lie on any of `xy`, by (pipe, end)."""
    return np.isin(line_ends(pipes.geometry.to_numpy()) @ [1, 1j], xy @ [1, 1j])


def _make_room(
    pipes: gpd.GeoDataFrame, rows: np.ndarray, positions: np.ndarray, keep_clear: np.ndarray
) -> tuple[Pieces, np.ndarray]:
    """Cut a short piece out of a pipe at each place, and give the piece of each. No pipe is ever used up."""
    plane, shapes = Plane.of(pipes), pipes.geometry.to_numpy()
    along = positions * shapely.length(plane.shapes(shapes[rows]))
    spots, spot = distinct_places(np.column_stack([rows, along.round(2)]))
    host = spots[:, 0].astype(int)
    length = shapely.length(plane.shapes(shapes[host]))
    along = np.minimum(spots[:, 1], length)
    first, last = np.diff(host, prepend=-1) != 0, np.diff(host, append=-1) != 0

    # Each place has the stretch up to halfway to its neighbours, and takes at most a third of that.
    low = np.where(first, 0, (along + np.roll(along, 1)) / 2)
    high = np.where(last, length, (along + np.roll(along, -1)) / 2)
    width = np.minimum(_WIDTH, (high - low) / 3)
    at_start = first & (along <= width) & ~keep_clear[host, 0]
    at_stop = last & (length - along <= width) & ~keep_clear[host, 1]
    start = (along - width / 2).clip(low + width / 2, high - 1.5 * width)
    start = np.select([at_start, at_stop], [0, length - width], start)

    cuts = np.column_stack([start, start + width]) / length[:, None]
    needed = ~np.column_stack([at_start, at_stop])
    pieces = cut(shapes, plane, host.repeat(2)[needed.ravel()], cuts[needed])
    cuts_so_far = np.cumsum(needed.ravel())[::2]
    return pieces, (host + cuts_so_far)[spot]


def close_pipes(
    pipes: gpd.GeoDataFrame, valves: gpd.GeoDataFrame, *, reach: str | float = 2.0
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """Close a metre of pipe at each valve, so that both sides stay in service up to it.

    Parameters
    ----------
    pipes
        Lines in any CRS.
    valves
        The points of the closed valves.
    reach
        How far from a pipe a valve may be, such as ``"6 ft"``, or a number of metres.

    Returns
    -------
    pipes, repairs
        The pieces in order, with a `status`, and a point for each closure.

    Raises
    ------
    DataError
        The pipes are not lines, or the reach cannot be read.

    Examples
    --------
    >>> import geopandas as gpd
    >>> mains = gpd.read_file("assets.gpkg", layer="wMain").rename(columns={"FACILITYID": "dc_id"})
    >>> valves = gpd.read_file("assets.gpkg", layer="wSystemValve")
    >>> pipes, repairs = epagis.steps.close_pipes(mains, valves[valves["CURROPEN"] == 0])
    >>> int((pipes["status"] == "CLOSED").sum())
    5
    """
    pipes, tidied = single_lines(pipes)
    places, _ = host_places(valves, pipes, max(metres(reach), SAME_PLACE))
    placed = places.row >= 0
    pieces, slot = _make_room(pipes, places.row[placed], places.position[placed], np.zeros((len(pipes), 2), bool))
    pipes = rows_for(pipes, pieces.shapes, pieces.parent)
    pipes["status"] = pipes.get("status", pd.Series("OPEN", pipes.index)).mask(pipes.index.isin(slot), "CLOSED")
    closed = repairs_of("closed", in_crs_of(valves, pipes)[placed], layer="isolation_valves")
    return pipes, combined([tidied, closed])
