"""What a link's geometry tells where its cells are blank: its end nodes and its length."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.errors import option, some_of
from epagis.model.measure import model_lengths, units_per_metre
from epagis.model.schema import LINK_LAYERS, NODE_LAYERS

Frames = dict[str, Any]  # by table
TIPS = {"node1": 0, "node2": -1}
REACH_METRES = 0.1  # how far the end of a line may be from the point that it is meant to touch


def is_unjoined_point(links: gpd.GeoDataFrame) -> np.ndarray:
    """Which pumps or valves name no end node and are no line: the DC data model's virtual lines."""
    unjoined = (links["node1"].isna() & links["node2"].isna() & links["dc_id"].notna()).to_numpy()
    return unjoined & (shapely.get_type_id(links.geometry.to_numpy()) <= shapely.GeometryType.POINT)


def node_places(frames: Frames) -> pd.Series:
    """The point of each node, by ID."""
    ids = pd.concat([frames[layer]["dc_id"] for layer in NODE_LAYERS])
    places = pd.Series(np.concatenate([frames[layer].geometry.to_numpy() for layer in NODE_LAYERS]), ids, object)
    return places[~places.index.duplicated() & places.index.notna()]


def places_of(ids: Any, places: pd.Series) -> np.ndarray:
    """The points of some nodes; None for a node that is unknown or has none."""
    return np.append(places.to_numpy(), np.array([None]))[places.index.get_indexer(pd.Index(ids))]


def with_end_nodes(frames: Frames, notes: list[str], share: float | None = None) -> Frames:
    """Fill each blank end of a line with the point that it touches, or that is within a `share` of its length."""
    frames, tree = dict(frames), None
    for layer in LINK_LAYERS:
        for end, tip in TIPS.items():
            links = frames[layer]
            rows = np.flatnonzero(links[end].isna())
            rows = rows[shapely.get_type_id(links.geometry.to_numpy()[rows]) == shapely.GeometryType.LINESTRING]
            if not len(rows):
                continue
            if tree is None:
                ids, is_node, tree = _joints(frames)
            lines = links.geometry.to_numpy()[rows]
            lengths = shapely.length(lines)
            reach = (
                share * lengths if share else np.minimum(REACH_METRES * units_per_metre(links.geometry), lengths / 3)
            )
            (asked, found), gaps = tree.query_nearest(shapely.get_point(lines, tip), return_distance=True)
            asked, found = (each[gaps <= reach[asked]] for each in (asked, found))
            rivals = pd.DataFrame({"line": asked, "node": ids[found]})[is_node[found]].drop_duplicates()["line"]
            doubtful = np.unique(rivals[rivals.duplicated()])
            names = links[end].to_numpy(object, copy=True)
            names[rows[asked]] = ids[found]
            names[rows[doubtful]] = None
            frames[layer] = links.assign(**{end: pd.array(names, links[end].dtype)})
            if len(doubtful):
                named = some_of(links["dc_id"].iloc[rows[doubtful]])
                notes.append(f"The {layer} {named} end where several nodes lie. Fill in their {end}.")
    return frames


def _joints(frames: Frames) -> tuple[np.ndarray, np.ndarray, shapely.STRtree]:
    nodes = [frames[layer] for layer in NODE_LAYERS]
    points = [frames[layer][is_unjoined_point(frames[layer])] for layer in ("pumps", "valves")]
    ids = np.concatenate([frame["dc_id"].to_numpy(object) for frame in nodes + points])
    tree = shapely.STRtree(np.concatenate([frame.geometry.to_numpy() for frame in nodes + points]))
    return ids, np.arange(len(ids)) < sum(map(len, nodes)), tree


def with_lengths(pipes: gpd.GeoDataFrame, metric: bool, notes: list[str]) -> gpd.GeoDataFrame:
    """Measure the pipes whose length is blank, in the model's unit."""
    blank = pipes["length"].isna().to_numpy() & ~shapely.is_missing(pipes.geometry.to_numpy())
    if not blank.any():
        return pipes
    lines = pipes.geometry[blank]
    measured = model_lengths(lines, metric)
    if lines.crs is None and (np.abs(lines.total_bounds) <= [180, 90, 180, 90]).all() and np.median(measured) < 0.05:
        notes.append(
            "Blank lengths were not measured: the layers have no CRS, and seem to be in degrees. "
            f"Give the CRS, as in {option('crs', 'EPSG:4326')}."
        )
        return pipes
    if lines.crs is None:
        notes.append(
            f"The layers have no CRS, so blank lengths were measured as if coordinates were in "
            f"{'metres' if metric else 'feet'}. If they are not, give the CRS ({option('crs')})."
        )
    lengths = pipes["length"].to_numpy(copy=True)
    lengths[blank] = measured
    return pipes.assign(length=lengths)
