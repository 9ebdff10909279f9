"""Which pipe a point belongs to: the one that it names, or else the nearest."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.building.connecting.lines import distinct_places
from epagis.model.cells import as_text
from epagis.model.places import Places, nearest_places
from epagis.model.plane import SAME_PLACE, Plane, as_points, in_crs_of
from epagis.model.shapes import line_ends, point_coordinates

NAMED_PIPE = "the pipe it names"  # a column during the build; a source's own field called pipe is not trusted
_AT_NODE = 0.01  # metres


def host_places(points: gpd.GeoDataFrame, pipes: gpd.GeoDataFrame, reach: float | None) -> tuple[Places, np.ndarray]:
    """The place of each point, and whether it is on the pipe that the point names."""
    named = named_places(points, pipes, reach)
    found = named.row >= 0
    if not found.all():
        for mine, nearest in zip(named, nearest_places(points[~found], pipes, reach), strict=True):
            mine[~found] = nearest
    return named, found


def named_places(points: gpd.GeoDataFrame, pipes: gpd.GeoDataFrame, reach: float | None) -> Places:
    """The nearest place on any piece of the pipe that each point names, by the pipe's ID in the GIS or in the model."""
    places = Places(np.full(len(points), -1), np.full(len(points), np.nan), np.full(len(points), np.nan))
    if NAMED_PIPE not in points:
        return places
    wanted = pd.DataFrame({"name": as_text(points[NAMED_PIPE]).array, "point": np.arange(len(points))}).dropna()
    names = pd.concat(
        pd.DataFrame({"name": as_text(pipes[column]).array, "row": np.arange(len(pipes))})
        for column in pipes.columns.intersection(["dc_id", "asset_id"])
    )
    pairs = wanted.merge(names.drop_duplicates())
    plane = Plane.of(pipes)
    xy = plane.coordinates(point_coordinates(in_crs_of(points, pipes).geometry.to_numpy()))
    spots, lines = as_points(xy[pairs["point"]]), plane.shapes(pipes)[pairs["row"]]
    pairs["gap"], pairs["position"] = (
        shapely.distance(spots, lines),
        shapely.line_locate_point(lines, spots, normalized=True),
    )
    pairs = pairs[pairs["gap"] <= (np.inf if reach is None else reach)]
    pairs = pairs.sort_values(["gap", "row"]).drop_duplicates("point")
    for values, column in zip(places, ("row", "position", "gap"), strict=True):
        values[pairs["point"]] = pairs[column]
    return places


def names_in_vain(points: gpd.GeoDataFrame, places: Places, found: np.ndarray) -> np.ndarray:
    """Which points name a pipe, but had to go to another."""
    names_one = points[NAMED_PIPE].notna().to_numpy() if NAMED_PIPE in points else False
    return np.asarray(names_one & ~found & (places.row >= 0))


def guessed_at_tees(points: gpd.GeoDataFrame, pipes: gpd.GeoDataFrame, places: Places, found: np.ndarray) -> np.ndarray:
    """Which points are where three or more pipes meet, with no name that tells one of them from the others."""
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
