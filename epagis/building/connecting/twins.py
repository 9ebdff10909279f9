"""Merge given nodes that stand for one place in the network."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.building.connecting.lines import distinct_places, with_ends
from epagis.building.connecting.snaps import group_sites
from epagis.building.repairs import repairs_of
from epagis.model.cells import TEXT, as_text
from epagis.model.plane import SAME_PLACE, Plane
from epagis.model.shapes import line_ends, point_coordinates

DEMAND_COLUMNS = ["dc_id", "demand", "pattern", "demand_category"]
_BESIDE = 1.0  # metres from a tank to the junction that keeps the demand which was drawn on it


class Twins(NamedTuple):
    """`became` gives the ID that took the place of each merged junction. `demands` could not be added to its own."""

    lines: gpd.GeoDataFrame
    junctions: gpd.GeoDataFrame
    became: pd.Series
    demands: pd.DataFrame
    repairs: gpd.GeoDataFrame


def merge_twins(
    lines: gpd.GeoDataFrame, junctions: gpd.GeoDataFrame, sources: gpd.GeoDataFrame, tolerance: float
) -> Twins:
    """Merge junctions that are within the tolerance of each other, or of a tank or reservoir.

    The lines are already snapped, and their ends follow. Two nodes that a line joins stay apart, however short it is.
    """
    if junctions.empty:
        return Twins(
            lines, junctions, pd.Series([], dtype=TEXT), pd.DataFrame(columns=DEMAND_COLUMNS), _merged(junctions)
        )
    junctions, plane = junctions.reset_index(drop=True), Plane.of(lines)
    xy = point_coordinates(np.r_[sources.geometry.to_numpy(), junctions.geometry.to_numpy()])
    sites, site = distinct_places(xy)
    ends = line_ends(lines.geometry.to_numpy())
    site_of_end = pd.Index(sites @ [1, 1j]).get_indexer((ends @ [1, 1j]).ravel()).reshape(-1, 2)
    # The place that most pipes end at is the likeliest to be right.
    rank = 2.0 + np.bincount(site_of_end[site_of_end >= 0], minlength=len(sites))
    rank[site[: len(sources)]] = np.inf
    joining = site_of_end[(site_of_end >= 0).all(axis=1)]
    group = group_sites(plane.coordinates(sites), rank, joining, max(tolerance, SAME_PLACE))
    order = np.lexsort((site, -rank[site], group[site]))
    keeper = order[np.unique(group[site][order], return_index=True)[1]]  # the node that stays, by group
    ends[site_of_end >= 0] = xy[keeper[group[site_of_end[site_of_end >= 0]]]]
    lines = lines.set_geometry(with_ends(lines.geometry.to_numpy(), ends), crs=lines.crs)

    own, into = np.arange(len(junctions)), keeper[group[site[len(sources) :]]] - len(sources)
    moved = plane.distances(xy[len(sources) :], xy[into + len(sources)])
    # A tank draws no demand, so one junction stays to draw it, a little way along a pipe.
    stranded = (into < 0) & (_demand(junctions) != 0)
    shapes = junctions.geometry.to_numpy().copy()
    for source in np.unique(into[stranded]):
        first = np.flatnonzero(stranded & (into == source))[0]
        shapes[first] = _beside(lines, xy[source + len(sources)], plane)
        into[into == source] = first
    junctions = junctions.set_geometry(shapes, crs=junctions.crs)
    gone = into != own
    ids = np.r_[sources["dc_id"].to_numpy(object), junctions["dc_id"].to_numpy(object)]
    became = pd.Series(ids[into[gone] + len(sources)], junctions["dc_id"][gone].to_numpy(object), TEXT)
    repairs = _merged(junctions[gone], moved[gone])
    junctions, demands = _with_what_twins_held(junctions, np.flatnonzero(gone & (into >= 0)), into)
    return Twins(lines, junctions[~gone], became, demands, repairs)


def _merged(junctions: gpd.GeoDataFrame, distance: np.ndarray | float = np.nan) -> gpd.GeoDataFrame:
    return repairs_of("merged", junctions, layer="junctions", distance=distance)


def _demand(junctions: gpd.GeoDataFrame) -> np.ndarray:
    return junctions["demand"].fillna(0).to_numpy(float) if "demand" in junctions else np.zeros(len(junctions))


def _beside(lines: gpd.GeoDataFrame, place: np.ndarray, plane: Plane) -> shapely.Point:
    """A point on a plain, open pipe from the place, if there is one."""
    row, end = np.nonzero((line_ends(lines.geometry.to_numpy()) == place).all(axis=2))
    met = lines.iloc[row]
    plain = (met["layer"] == "pipes") & ~met.get("status", met["layer"]).isin(["CLOSED", "CV"])
    if not plain.any():
        return shapely.Point(place)
    first = int(plain.to_numpy().argmax())
    line = plane.shapes(met.iloc[[first]])[0]
    along = min(_BESIDE, line.length / 3)
    point = line.interpolate(-along if end[first] else along)
    return shapely.Point(point.x / plane.x, point.y / plane.y)


def _with_what_twins_held(
    junctions: gpd.GeoDataFrame, gone: np.ndarray, into: np.ndarray
) -> tuple[gpd.GeoDataFrame, pd.DataFrame]:
    """Demands and emitters are added, and a blank elevation is filled."""
    kept = into[gone]
    blank = pd.Series(None, junctions.index, TEXT)
    labels = {name: as_text(junctions.get(name, blank)) for name in DEMAND_COLUMNS[2:]}
    alike = np.all([text.fillna("").array[gone] == text.fillna("").array[kept] for text in labels.values()], axis=0)
    demand = _demand(junctions)
    apart = ~alike & (demand[gone] != 0)
    further = pd.DataFrame(
        {"dc_id": junctions["dc_id"].array[kept[apart]], "demand": demand[gone[apart]]}
        | {name: text.array[gone[apart]] for name, text in labels.items()}
    )
    for name, added in (("demand", alike), ("emitter_coefficient", np.ones(len(gone), bool))):
        if name in junctions:
            more = np.bincount(kept[added], junctions[name].fillna(0).to_numpy(float)[gone[added]], len(junctions))
            junctions[name] = junctions[name].mask(more != 0, junctions[name].fillna(0) + more)
    if "elevation" in junctions:
        junctions["elevation"] = junctions["elevation"].fillna(junctions["elevation"].iloc[gone].groupby(kept).first())
    return junctions, further
