"""Which feature of the last build each feature of the model, or of the GIS, comes from.

IDs alone cannot tell: the pieces of a main are numbered afresh when it gains a tee, and a junction that the build made
is named after its place.
"""

from dataclasses import dataclass
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.building.syncing.cells import shapes_at, taken
from epagis.building.syncing.states import Versions
from epagis.model.equality import rows_by_id, same_cells, same_shapes
from epagis.model.plane import SAME_PLACE, Plane, midpoints

ON_THE_LINE = 0.02  # metres
_NEAR = 1.0  # a line with no ID of its own is still the same one if it has moved less than this
_SAME_ASSET = 5.0  # both sides added a feature under one ID; further apart than this, they are two


@dataclass(frozen=True)
class Ground:
    """How the coordinates measure up, and whether there is a last build at all."""

    plane: Plane
    recorded: bool

    @property
    def slack(self) -> float:
        return SAME_PLACE / max(self.plane.x, self.plane.y)


class Parents(NamedTuple):
    """For each line of a side: its `parent` in the base or -1, and whether it has that line's shape.

    `joined` pairs each base line that became part of another with that other's parent.
    """

    parent: np.ndarray
    intact: np.ndarray
    joined: np.ndarray


def point_parents(points: gpd.GeoDataFrame, base: gpd.GeoDataFrame, ground: Ground) -> np.ndarray:
    """By place before ID, since renumbering may give a point the old ID of another. A point that moved goes by ID."""
    namesake = rows_by_id(points["dc_id"], base["dc_id"])
    unmoved = same_shapes(points.geometry.to_numpy(), shapes_at(base, namesake), ground.slack)
    parent = _matched_by_shape(np.where(unmoved, namesake, -1), points, base, ground)
    return np.where((parent < 0) & ~np.isin(namesake, parent), namesake, parent)


def _matched_by_shape(
    parent: np.ndarray, frame: gpd.GeoDataFrame, other: gpd.GeoDataFrame, ground: Ground
) -> np.ndarray:
    loose, free = np.flatnonzero(parent < 0), np.setdiff1d(np.arange(len(other)), parent)
    if len(loose) and len(free):
        mine, theirs = shapes_at(frame, loose), shapes_at(other, free)
        near, found = shapely.STRtree(midpoints(theirs)).query(midpoints(mine), "dwithin", ground.slack)
        alike = same_shapes(mine[near], theirs[found], ground.slack)
        pairs = pd.DataFrame({"row": loose[near], "other": free[found]})[alike]
        pairs = pairs.drop_duplicates("row").drop_duplicates("other")
        parent[pairs["row"]] = pairs["other"]
    return parent


def line_descent(lines: gpd.GeoDataFrame, base: gpd.GeoDataFrame, ground: Ground, *, of_gis: bool) -> Parents:
    """A line that is not as it was descends from the nearest line of its asset that is not as it was either.

    A line under a new ID descends from the line that it lies on. In the GIS it must also have that line's size and
    roughness, or else it is a new main on the old route.
    """
    parent = rows_by_id(lines["dc_id"], base["dc_id"])
    parent[~same_shapes(lines.geometry.to_numpy(), shapes_at(base, parent), ground.slack)] = -1
    intact = parent >= 0
    loose, free = np.flatnonzero(~intact), np.setdiff1d(np.arange(len(base)), parent)
    if not (len(loose) and len(free)):
        return Parents(parent, intact, np.empty((0, 2), int))
    mine, theirs = ground.plane.shapes(shapes_at(lines, loose)), ground.plane.shapes(shapes_at(base, free))
    my_middles, their_middles = midpoints(mine), midpoints(theirs)

    def named(column: str) -> pd.DataFrame:
        sides = (("mine", taken(lines, column, loose)), ("theirs", taken(base, column, free)))
        first, second = (pd.DataFrame({"key": ids.astype(object), side: ids.index}).dropna() for side, ids in sides)
        return first.merge(second)[["mine", "theirs"]].assign(kin=True)

    near = [
        shapely.STRtree(theirs).query(my_middles, "dwithin", _NEAR),
        shapely.STRtree(mine).query(their_middles, "dwithin", _NEAR)[::-1],
    ]
    namesakes = named("dc_id")
    namesakes = namesakes[~_passed_on(namesakes, my_middles, theirs, near[0])]
    pairs = pd.concat(
        [
            named("asset_id"),
            namesakes,
            pd.DataFrame(np.hstack(near).T, columns=["mine", "theirs"]).assign(kin=False),
        ]
    )
    pairs = pairs.drop_duplicates(["mine", "theirs"]).reset_index(drop=True)
    i, j = pairs["mine"].to_numpy(int), pairs["theirs"].to_numpy(int)
    nameless = (taken(lines, "asset_id", loose[i]).isna() & taken(base, "asset_id", free[j]).isna()).to_numpy()
    alike = np.ones(len(pairs), bool)
    for column in ("diameter", "roughness") if of_gis else ():
        alike &= same_cells(taken(lines, column, loose[i]), taken(base, column, free[j]))
    reach = np.where(alike, np.where(nameless, _NEAR, ON_THE_LINE), np.where(nameless, ON_THE_LINE, -1))
    pairs["gap"] = np.nan_to_num(shapely.distance(my_middles[i], theirs[j]), nan=1e9).round(3)
    pairs["back"] = shapely.distance(their_middles[j], mine[i]).round(3)

    best = pairs[pairs["kin"] | (pairs["gap"] <= reach)].sort_values(
        ["gap", "kin", "back"], ascending=[True, False, True]
    )
    best = best.drop_duplicates("mine")
    parent[loose[best["mine"]]] = free[best["theirs"]]
    intact[loose] = (parent[loose] >= 0) & same_shapes(
        shapes_at(lines, loose), shapes_at(base, parent[loose]), ground.slack
    )
    swallowed = ~pairs["theirs"].isin(best["theirs"]) & (parent[loose[i]] >= 0) & ~intact[loose[i]]
    swallowed &= pairs["back"] <= np.where(pairs["kin"], _NEAR, reach)
    joins = pairs[swallowed].sort_values("back").drop_duplicates("theirs")
    return Parents(parent, intact, np.column_stack([free[joins["theirs"]], parent[loose[joins["mine"]]]]))


def _passed_on(namesakes: pd.DataFrame, middles: np.ndarray, old_lines: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Which old lines still have a line on them, while their ID is now on one that lies elsewhere."""
    covered = near[1][shapely.distance(middles[near[0]], old_lines[near[1]]) <= ON_THE_LINE]
    mine, theirs = namesakes["mine"].to_numpy(int), namesakes["theirs"].to_numpy(int)
    return np.asarray(np.isin(theirs, covered) & (shapely.distance(middles[mine], old_lines[theirs]) > _NEAR))


def children(parent: np.ndarray, count: int) -> np.ndarray:
    """The first row that descends from each row of the base, or -1."""
    child, rows = np.full(count, -1), np.flatnonzero(parent >= 0)[::-1]
    child[parent[rows]] = rows
    return child


def additions(
    frames: Versions[gpd.GeoDataFrame], of_model: np.ndarray, of_gis: np.ndarray, ground: Ground
) -> Versions[np.ndarray]:
    """The rows that have no parent. One that both sides added, under one ID or in one place, is one feature."""
    mine, theirs = np.flatnonzero(of_model < 0), np.flatnonzero(of_gis < 0)
    model, gis = frames.model.iloc[mine], frames.gis.iloc[theirs]
    twin = rows_by_id(model["dc_id"], gis["dc_id"])
    if ground.recorded:
        middles = (ground.plane.shapes(midpoints(each)) for each in (model.geometry.to_numpy(), shapes_at(gis, twin)))
        twin[shapely.distance(*middles) > _SAME_ASSET] = -1
    twin = _matched_by_shape(twin, model, gis, ground)
    only_gis = np.delete(theirs, twin[twin >= 0])
    blank = np.full(len(only_gis), -1)
    return Versions(
        np.full(len(mine) + len(only_gis), -1), np.r_[mine, blank], np.r_[np.append(theirs, -1)[twin], only_gis]
    )


def point_rows(
    frames: Versions[gpd.GeoDataFrame], of_model: np.ndarray, of_gis: np.ndarray, ground: Ground
) -> Versions[np.ndarray]:
    count = len(frames.base)
    known = (np.arange(count), children(of_model, count), children(of_gis, count))
    return Versions(*map(np.concatenate, zip(known, additions(frames, of_model, of_gis, ground), strict=True)))
