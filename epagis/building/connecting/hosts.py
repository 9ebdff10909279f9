"""Which pipe a point belongs to: the one that it names, the one that it was drawn on, or else the nearest."""

from collections.abc import Mapping

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.building.connecting.lines import distinct_places
from epagis.model.cells import as_text
from epagis.model.places import Places, nearest_places
from epagis.model.plane import SAME_PLACE, Plane, as_points, has_shape, in_crs_of, only
from epagis.model.shapes import line_ends, point_coordinates

NAMED_PIPE = "the pipe it names"  # a column during the build; a source's own field called pipe is not trusted
DRAWN_PIPE = "its pipe as drawn"  # another: a row of the pipes before they were snapped and cut
_AT_NODE = 0.01  # metres
_ON_PIPE = 0.1
_POINTS = ("pumps", "valves", "hydrants", "isolation_valves")


def with_drawn_pipes(layers: Mapping[str, gpd.GeoDataFrame], reach: Mapping[str, float]) -> dict[str, gpd.GeoDataFrame]:
    """The pipes and the points, with `DRAWN_PIPE`: the pipe that a point names, or the one that it lies on."""
    marked = {name: layers[name] for name in _POINTS if len(layers[name])}
    if not marked:
        return {}
    pipes, plane = layers["pipes"], Plane.of(layers["pipes"])
    tree = shapely.STRtree(plane.shapes(pipes))
    for name, points in marked.items():
        limit = max(reach[name], SAME_PLACE)
        rows = named_places(points, pipes, limit).row
        spots = as_points(plane.coordinates(point_coordinates(points.geometry.to_numpy())))
        point, line = tree.query(spots, "dwithin", min(limit, _ON_PIPE))
        near = pd.DataFrame(
            {"point": point, "line": line, "gap": shapely.distance(spots[point], tree.geometries[line])}
        )
        near = near[near["gap"] <= near.groupby("point")["gap"].transform("min") + _AT_NODE]
        near = near[rows[near["point"]] < 0].drop_duplicates("point", keep=False)
        rows[near["point"]] = near["line"]
        marked[name] = points.assign(**{DRAWN_PIPE: np.where(rows < 0, np.nan, rows)})
    return marked | {"pipes": pipes.assign(**{DRAWN_PIPE: np.arange(len(pipes), dtype=float)})}


def host_places(points: gpd.GeoDataFrame, pipes: gpd.GeoDataFrame, reach: float | None) -> tuple[Places, np.ndarray]:
    """The place of each point, and whether the GIS told its pipe. Snapping may have moved that pipe out of reach."""
    places, drawn = named_places(points, pipes, None), _places_by(DRAWN_PIPE, [DRAWN_PIPE], points, pipes, None)
    named = (places.row >= 0) & ((places.distance <= (np.inf if reach is None else reach)) | (places.row == drawn.row))
    places.fill(~named, drawn.only(~named))
    if (loose := places.row < 0).any():
        places.fill(loose, nearest_places(points[loose], pipes, reach))
    return places, named | ((drawn.row >= 0) & ~names_a_pipe(points))


def named_places(points: gpd.GeoDataFrame, pipes: gpd.GeoDataFrame, reach: float | None) -> Places:
    """The nearest place on any piece of the pipe that each point names, by the pipe's ID in the GIS or in the model."""
    return _places_by(NAMED_PIPE, ["dc_id", "asset_id"], points, pipes, reach)


def _places_by(
    column: str, keys: list[str], points: gpd.GeoDataFrame, pipes: gpd.GeoDataFrame, reach: float | None
) -> Places:
    places, keys = Places.nowhere(len(points)), [key for key in keys if key in pipes]
    if column not in points or not keys:
        return places

    def values(frame: gpd.GeoDataFrame, name: str) -> object:
        return frame[name].to_numpy(float) if name == DRAWN_PIPE else as_text(frame[name]).array

    wanted = pd.DataFrame({"name": values(points, column), "point": np.arange(len(points))}).dropna()
    names = pd.concat(pd.DataFrame({"name": values(pipes, key), "row": np.arange(len(pipes))}) for key in keys)
    pairs = wanted.merge(names).drop_duplicates()
    plane = Plane.of(pipes)
    xy = plane.coordinates(point_coordinates(in_crs_of(points, pipes).geometry.to_numpy()))
    spots, lines = as_points(xy[pairs["point"]]), plane.shapes(pipes.geometry.to_numpy()[pairs["row"]])
    lines = only(lines, has_shape(lines) & (shapely.get_dimensions(lines) == 1))
    pairs["gap"] = shapely.distance(spots, lines)
    pairs["position"] = shapely.line_locate_point(lines, spots, normalized=True)
    pairs = pairs[pairs["gap"] <= (np.inf if reach is None else reach)]
    pairs = pairs.sort_values(["gap", "row"]).drop_duplicates("point")
    places.fill(pairs["point"].to_numpy(), Places(*(pairs[name].to_numpy() for name in ("row", "position", "gap"))))
    return places


def names_a_pipe(points: gpd.GeoDataFrame) -> np.ndarray:
    return points[NAMED_PIPE].notna().to_numpy() if NAMED_PIPE in points else np.zeros(len(points), bool)


def names_missing_pipe(points: gpd.GeoDataFrame, places: Places, found: np.ndarray) -> np.ndarray:
    """Which points name a pipe, but had to go to another."""
    return np.asarray(names_a_pipe(points) & ~found & (places.row >= 0))


def guessed_at_tees(points: gpd.GeoDataFrame, pipes: gpd.GeoDataFrame, places: Places, found: np.ndarray) -> np.ndarray:
    """Which points are where three or more pipes meet, with nothing that tells one of them from the others."""
    ends = line_ends(pipes.geometry.to_numpy()).reshape(-1, 2)
    site = distinct_places(ends)[1]
    placed = np.flatnonzero(places.row >= 0)
    end = 2 * places.row[placed] + places.position[placed].round().astype(int)
    spots = point_coordinates(in_crs_of(points, pipes).geometry.to_numpy())[placed]
    at_node = Plane.of(pipes).distances(spots, ends[end]) <= np.hypot(places.distance[placed], _AT_NODE) + SAME_PLACE
    told_apart = found[placed]
    if told_apart.any():  # a main that runs through the tee has a piece on either side
        assets = pd.factorize(pipes["asset_id"].fillna(pipes["dc_id"]) if "asset_id" in pipes else pipes["dc_id"])[0]
        told_apart &= ~pd.DataFrame({"site": site, "asset": assets.repeat(2)}).duplicated(keep=False).to_numpy()[end]
    guessed = np.zeros(len(points), bool)
    guessed[placed] = at_node & (np.bincount(site)[site[end]] > 2) & ~told_apart
    return guessed
