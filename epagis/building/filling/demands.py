"""Share demands among junctions. What goes in comes out, or is named among the repairs."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.building.connecting.hosts import NAMED_PIPE, host_places, names_missing_pipe
from epagis.building.connecting.lines import distinct_places
from epagis.building.repairs import combined, repairs_of
from epagis.errors import DataError
from epagis.model.amounts import metres
from epagis.model.cells import TEXT, as_number, as_text
from epagis.model.places import Places
from epagis.model.plane import Plane, has_shape, in_crs_of, only
from epagis.model.rows import rows_of
from epagis.model.shapes import point_coordinates

_FAR = 200.0  # metres
_ELSEWHERE = 20_000.0  # when most meters are this far off, their CRS is wrong


class Metered(NamedTuple):
    """What meters give: `places` are on `pipe_ids`, and `nodes` are the junctions of the meters that name one."""

    demands: pd.DataFrame
    repairs: gpd.GeoDataFrame
    places: Places
    pipe_ids: pd.Series
    nodes: pd.Series


def demands_from_points(
    meters: gpd.GeoDataFrame, pipes: gpd.GeoDataFrame, junctions: gpd.GeoDataFrame, *, reach: str | float | None = None
) -> tuple[pd.DataFrame, gpd.GeoDataFrame]:
    """Give each meter's demand to the two ends of its nearest pipe, the nearer end taking more.

    Parameters
    ----------
    meters
        Points in any CRS with a `demand`, and optionally `pattern` and `category`. One that has a `node` or a `pipe`
        goes to the junction or the pipe of that ID.
    pipes
        Lines drawn from `node1` to `node2`.
    junctions
        The nodes that can take a demand. Where a pipe ends at another node, its other end takes all.
    reach
        How far from a pipe a meter may be, such as ``"300 ft"``, or a number of metres. By default, any distance.

    Returns
    -------
    demands, repairs
        A table in the form of `Network.demands`, and a point for each meter that was left out or lies far off.

    Raises
    ------
    DataError
        The meters have no `demand`, the pipes have no end nodes, or the meters lie in another region.

    Examples
    --------
    >>> import geopandas as gpd
    >>> mains = gpd.read_file("assets.gpkg", layer="wMain").rename(columns={"FACILITYID": "dc_id"})
    >>> pipes, junctions = epagis.steps.add_junctions(mains)
    >>> meter = gpd.GeoDataFrame({"demand": [2.0]}, geometry=pipes[:1].interpolate(0.25, normalized=True))
    >>> demands, repairs = epagis.steps.demands_from_points(meter, pipes, junctions)
    >>> sorted(demands["demand"].round(6))
    [0.5, 1.5]
    """
    metered = allocate_meters(meters, pipes, junctions, None if reach is None else metres(reach))
    return metered.demands, metered.repairs


def allocate_meters(
    meters: gpd.GeoDataFrame,
    pipes: gpd.GeoDataFrame,
    junctions: gpd.GeoDataFrame,
    reach: float | None,
    *,
    at_place: bool = False,
) -> Metered:
    """`demands_from_points`. With `at_place`, a meter that names its pipe draws from the nearest place on it."""
    meters, (pipes, ends) = in_crs_of(meters, pipes).reset_index(drop=True), _serving(pipes, junctions)
    node, pipe = (as_text(meters.get(name, pd.Series(None, meters.index, TEXT))) for name in ("node", "pipe"))
    naming = meters.assign(**{NAMED_PIPE: pipe}) if pipe.notna().any() else meters
    places, found = host_places(naming, pipes, None)
    row, position, distance = places
    misnamed = names_missing_pipe(naming, places, found) & at_place
    pipe = pipe.mask(row >= 0) if at_place else pipe
    by_place = (node.isna() & pipe.isna()).to_numpy()
    if len(gaps := distance[by_place & (row >= 0)]) and np.median(gaps) > _ELSEWHERE:
        raise DataError(f"The demands lie {np.median(gaps) / 1000:,.0f} km from the pipes. Check their crs, x and y.")
    row[np.where(by_place, distance > (np.inf if reach is None else reach), ~found | node.notna())] = -1
    placed = np.flatnonzero(by_place & (row >= 0))
    shares = [_to_ends(placed, ends[row[placed]], position[placed], np.ones(len(placed)))]

    named = rows_of(node, as_text(junctions["dc_id"]))
    shares.append(pd.DataFrame({"item": meters.index, "junction": named, "weight": 1.0})[named >= 0])
    if (on_pipe := pipe.notna() & node.isna()).any():
        ids = as_text(pipes["dc_id"])
        pieces = pd.DataFrame({"pipe": as_text(pipes.get("asset_id", ids)).fillna(ids), "row": range(len(pipes))})
        met = pd.DataFrame({"pipe": pipe, "item": meters.index})[on_pipe].merge(pieces)
        shares.append(_to_ends(met["item"].to_numpy(), ends[met["row"]], 0.5, _lengths(pipes)[met["row"]]))
        unplaced = met[row[met["item"]] < 0].drop_duplicates("item")
        row[unplaced["item"]], position[unplaced["item"]], distance[unplaced["item"]] = unplaced["row"], 0.5, np.nan
    position[row < 0], distance[row < 0] = np.nan, np.nan
    far = placed[distance[placed] > _FAR]
    demands, lost = _shared(meters, pd.concat(shares), junctions)
    repairs = [
        lost,
        repairs_of("demand-far", meters.iloc[far], layer="demands", distance=distance[far]),
        repairs_of("pipe-not-found", meters[misnamed & (row >= 0)], layer="demands"),
    ]
    ids = pipes.get("dc_id", pd.Series(None, pipes.index, TEXT))
    return Metered(demands, combined(repairs), places, ids, node.where(named >= 0))


def demands_from_areas(
    areas: gpd.GeoDataFrame, junctions: gpd.GeoDataFrame, *, pipes: gpd.GeoDataFrame | None = None
) -> tuple[pd.DataFrame, gpd.GeoDataFrame]:
    """Spread each polygon's demand over the junctions, by the part of it that is nearest to each.

    Parameters
    ----------
    areas
        Polygons in any CRS with a `demand`, and optionally `pattern` and `category`.
    junctions
        The nodes that can take a demand.
    pipes
        If given, the demand is spread by the length of these pipes inside the polygon, and not by area.

    Returns
    -------
    demands, repairs
        A table in the form of `Network.demands`, and a point for each polygon that was left out or lies far off.

    Raises
    ------
    DataError
        The polygons have no `demand`, or lie in another region.

    Examples
    --------
    >>> import geopandas as gpd
    >>> mains = gpd.read_file("assets.gpkg", layer="wMain").rename(columns={"FACILITYID": "dc_id"})
    >>> pipes, junctions = epagis.steps.add_junctions(mains)
    >>> district = gpd.GeoDataFrame({"demand": [8.0]}, geometry=junctions[:1].buffer(300))
    >>> demands, repairs = epagis.steps.demands_from_areas(district, junctions)
    >>> float(demands["demand"].sum().round(6))
    8.0
    """
    if pipes is not None:
        return spread_in_areas(areas, junctions, pipes)[:2]
    areas, plane, shapes = _flat(areas, junctions)
    xy = plane.coordinates(point_coordinates(junctions.geometry.to_numpy()))
    if not len(xy) or not has_shape(shapes).any():
        return _shared(areas, pd.DataFrame({"item": [], "junction": [], "weight": []}, dtype=int), junctions)
    sites, site = distinct_places(xy)
    cells = _nearest_cells(sites, shapely.total_bounds(shapes))
    area, cell = shapely.STRtree(cells).query(shapes, "intersects")
    weight = shapely.area(_clipped(cells[cell], shapes[area]))
    shares = pd.DataFrame({"item": area, "junction": np.unique(site, return_index=True)[1][cell], "weight": weight})
    gaps = pd.Series(shapely.distance(shapely.points(sites[cell]), shapes[area])).groupby(area).min()
    if gaps.median() > _ELSEWHERE:
        raise DataError(f"The demands lie {gaps.median() / 1000:,.0f} km from the junctions. Check their crs.")
    far = repairs_of(
        "demand-far", areas.loc[gaps.index[gaps > _FAR]], layer="demands", distance=gaps[gaps > _FAR].to_numpy()
    )
    demands, lost = _shared(areas, shares, junctions)
    return demands, combined([lost, far])


def spread_in_areas(
    areas: gpd.GeoDataFrame, junctions: gpd.GeoDataFrame, pipes: gpd.GeoDataFrame
) -> tuple[pd.DataFrame, gpd.GeoDataFrame, pd.Series]:
    """`demands_from_areas` by length of pipe, and what each pipe took."""
    areas, plane, shapes = _flat(areas, junctions)
    pipes, ends = _serving(in_crs_of(pipes, junctions), junctions)
    lines = plane.shapes(pipes)
    area, row = shapely.STRtree(lines).query(shapes, "intersects")
    inside = shapely.length(_clipped(lines[row], shapes[area]))
    demands, lost = _shared(areas, _to_ends(area, ends[row], 0.5, inside), junctions)
    share = inside / np.maximum(np.bincount(area, inside, len(areas))[area], 1e-300)
    taken = np.bincount(row, areas["demand"].astype(float).fillna(0).to_numpy()[area] * share, len(pipes))
    return demands, lost, pd.Series(taken, pipes.index)


def _flat(areas: gpd.GeoDataFrame, junctions: gpd.GeoDataFrame) -> tuple[gpd.GeoDataFrame, Plane, np.ndarray]:
    areas, plane = in_crs_of(areas, junctions).reset_index(drop=True), Plane.of(junctions)
    shapes = plane.shapes(areas)
    return areas, plane, shapely.make_valid(only(shapes, has_shape(shapes)))


def shares_by_length(total: float, pipes: gpd.GeoDataFrame, junctions: gpd.GeoDataFrame) -> pd.Series:
    """What each pipe takes in `demands_by_length`."""
    pipes, _ = _serving(pipes, junctions)
    lengths = _lengths(pipes)
    return pd.Series(total * lengths / lengths.sum(), pipes.index)


def demands_by_length(total: float, pipes: gpd.GeoDataFrame, junctions: gpd.GeoDataFrame) -> pd.DataFrame:
    """Spread one demand, such as leakage, along pipes. Each end of a pipe takes half of its share.

    Parameters
    ----------
    total
        The demand.
    pipes
        Lines with `node1` and `node2`. Their `length` is used if they have one.
    junctions
        The nodes that can take a demand.

    Returns
    -------
    pandas.DataFrame
        A table in the form of `Network.demands`.

    Raises
    ------
    DataError
        The pipes have no end nodes, or none ends at a junction.

    Examples
    --------
    >>> import geopandas as gpd
    >>> mains = gpd.read_file("assets.gpkg", layer="wMain").rename(columns={"FACILITYID": "dc_id"})
    >>> pipes, junctions = epagis.steps.add_junctions(mains)
    >>> float(epagis.steps.demands_by_length(5.0, pipes, junctions)["demand"].sum().round(6))
    5.0
    """
    pipes, ends = _serving(pipes, junctions)
    if pipes.empty:
        raise DataError("No pipe ends at a junction, so nothing can take the demand.")
    shares = _to_ends(np.zeros(len(pipes), int), ends, 0.5, _lengths(pipes))
    return _shared(pd.DataFrame({"demand": [float(total)]}), shares, junctions)[0]


def _serving(pipes: gpd.GeoDataFrame, junctions: gpd.GeoDataFrame) -> tuple[gpd.GeoDataFrame, np.ndarray]:
    """The pipes that end at a junction, and the junction that takes each end's share."""
    if not {"node1", "node2"} <= set(pipes.columns):
        raise DataError("The pipes have no node1 and node2. Run add_junctions first.")
    ends = np.column_stack([rows_of(as_text(pipes[end]), as_text(junctions["dc_id"])) for end in ("node1", "node2")])
    ends = np.where(ends < 0, ends[:, ::-1], ends)
    return pipes[ends[:, 0] >= 0], ends[ends[:, 0] >= 0]


def _lengths(pipes: gpd.GeoDataFrame) -> np.ndarray:
    if "length" in pipes and (stated := as_number(pipes["length"])).gt(0).all():
        return stated.to_numpy()
    return shapely.length(Plane.of(pipes).shapes(pipes))


def _to_ends(items: np.ndarray, ends: np.ndarray, position: np.ndarray | float, weight: np.ndarray) -> pd.DataFrame:
    weights = np.column_stack([weight * (1 - position), weight * position])
    return pd.DataFrame({"item": items.repeat(2), "junction": ends.ravel(), "weight": weights.ravel()})


def _clipped(shapes: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """Most shapes lie wholly inside their area, which is far quicker to test than to intersect."""
    shapely.prepare(areas)
    cut, clipped = ~shapely.contains_properly(areas, shapes), shapes.copy()
    clipped[cut] = shapely.intersection(shapes[cut], areas[cut])
    return clipped


def _nearest_cells(sites: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The Thiessen polygon of each site. Four far corners close the outer ones, clear of `bounds`."""
    low, high = np.minimum(sites.min(axis=0), bounds[:2]), np.maximum(sites.max(axis=0), bounds[2:])
    middle, size = (low + high) / 2, max(np.hypot(*(high - low)), 1.0)
    corners = 3 * size * np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)])
    diagram = shapely.voronoi_polygons(shapely.multipoints(np.vstack([sites - middle, corners])), ordered=True)
    return shapely.make_valid(shapely.transform(shapely.get_parts(diagram)[: len(sites)], lambda xy: xy + middle))


def _shared(
    items: pd.DataFrame, shares: pd.DataFrame, junctions: gpd.GeoDataFrame
) -> tuple[pd.DataFrame, gpd.GeoDataFrame]:
    """Each item's demand divided by its weights, and summed for each junction, pattern and category."""
    if "demand" not in items:
        raise DataError("The layer has no column demand. Add one, in the model's flow units.")
    demand = items["demand"].astype(float).fillna(0).to_numpy()
    shares = shares[shares["weight"] > 0]
    item, weight = shares["item"].to_numpy(int), shares["weight"].to_numpy(float)
    totals = np.bincount(item, weight, len(items))
    labels = {"pattern": "pattern", "demand_category": "category"}
    table = pd.DataFrame(
        {
            "junction": shares["junction"].to_numpy(int),
            "demand": demand[item] * weight / totals[item],
            **{n: as_text(items.get(c, pd.Series(None, items.index, TEXT))).array[item] for n, c in labels.items()},
        }
    )
    table = table[table["demand"] != 0].groupby(["junction", *labels], dropna=False, as_index=False).sum()
    table["dc_id"] = as_text(junctions["dc_id"]).array[table["junction"].to_numpy()]
    lost = repairs_of("demand-left-out", items[(totals == 0) & (demand != 0)], layer="demands")
    return table[["dc_id", "demand", *labels]], combined([lost])
