"""Pumps and valves that are drawn as points, as links.

In the DC data model such a point has one pipe that ends at it and one that starts from it. It becomes a link from a
junction on the point, with the point's ID, to a junction `<ID>dn` a metre along the outgoing pipe. A point that names
its end nodes, as WNTR's do, becomes a line between them.
"""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.errors import some_of
from epagis.model.cells import TEXT, trimmed
from epagis.model.column_names import OUTLET_PRESSURE, POINT_RESULTS
from epagis.model.conform import with_rows
from epagis.model.link_ends import REACH_METRES, TIPS, Frames, is_unjoined_point, node_places, places_of
from epagis.model.measure import metres_per_step
from epagis.model.rows import is_among
from epagis.model.schema import POINT_LAYERS
from epagis.model.shapes import with_shapes

DOWNSTREAM = "dn"
LINE_COLUMN = "line_wkt"  # the course of a link that is stored as a point, where it is not straight
_SAME_PLACE_METRES = 0.001
_NEEDS_ELEVATION = ("PRV", "PSV")

Problems = dict[tuple[str, str], str]  # by layer and ID


def with_points_as_links(frames: Frames, notes: list[str], *, dead_ends: bool = False) -> tuple[Frames, Problems]:
    """The layers with lines for points, and what is wrong with each point that had to stay one.

    With `dead_ends`, a point that lacks a pipe on either side is left out, and is no fault.
    """
    frames = frames | {layer: _named_points_as_lines(frames, layer) for layer in POINT_LAYERS}
    points = _unjoined_points(frames)
    if points is None:
        return frames, {}
    scales = metres_per_step(gpd.GeoSeries(points["place"].to_numpy(), crs=frames["pipes"].crs))
    metre = 1 / scales.mean()
    places = node_places(frames)
    points = _with_junction_names(points, frames["junctions"], places, metre)
    pipes, claims = _claims(frames["pipes"], points, places, metre, notes)
    for end, count in (("node2", "pipes_in"), ("node1", "pipes_out")):
        points[count] = np.bincount(claims[end][claims[end] >= 0], minlength=len(points))
        points[end] = pd.Series(np.arange(len(pipes)), claims[end]).groupby(level=0).first()
    points["sound"] = (points["pipes_in"] == 1) & (points["pipes_out"] == 1)
    points["idle"] = dead_ends & ~points["sound"] & (points["pipes_in"] <= 1) & (points["pipes_out"] <= 1)
    points["elevation"] = _elevations(points, frames, pipes, notes)
    frames["pipes"] = _joined_pipes(pipes, points, claims, places, scales)
    frames["junctions"] = with_rows(frames["junctions"], _new_junctions(points, places), "junctions")
    for layer in POINT_LAYERS:
        frames[layer] = _joined_points(frames[layer], points[points["layer"] == layer])
    faulty = points[~points["sound"] & ~points["idle"] & (points["place"].notna() | (points["pipes_in"] > 0))]
    return frames, {(point["layer"], point["dc_id"]): _problem(point) for point in faulty.to_dict("records")}


def _named_points_as_lines(frames: Frames, layer: str) -> gpd.GeoDataFrame:
    links: gpd.GeoDataFrame = frames[layer]
    shapes = links.geometry.to_numpy().copy()
    named = (shapely.get_type_id(shapes) == 0) & (links["node1"].notna() & links["node2"].notna()).to_numpy()
    if not named.any():
        return links
    places = node_places(frames)
    shapes[named] = shapely.shortest_line(*(places_of(links[end][named], places) for end in TIPS))
    if LINE_COLUMN in links:
        drawn = shapely.from_wkt(np.array(trimmed(links[LINE_COLUMN]).to_pylist()), on_invalid="ignore")
        shapes = np.where(named & (shapely.get_type_id(drawn) == 1), drawn, shapes)
    node_results = [] if is_unjoined_point(links).any() else [*POINT_RESULTS, OUTLET_PRESSURE]  # the nodes have them
    return with_shapes(links.drop(columns=[LINE_COLUMN, *node_results], errors="ignore"), shapes)


def _unjoined_points(frames: Frames) -> pd.DataFrame | None:
    parts = []
    for layer in POINT_LAYERS:
        if (chosen := is_unjoined_point(frames[layer])).any():
            links = pd.DataFrame(frames[layer][chosen])
            kept = links.reindex(columns=["dc_id", "type", "elevation", *POINT_RESULTS, OUTLET_PRESSURE])
            kept = kept.astype({"type": TEXT})
            place = pd.Series(links["geometry"].to_numpy(), links.index, object)
            parts.append(kept.assign(layer=layer, row=np.flatnonzero(chosen), place=place))
    return pd.concat(parts, ignore_index=True) if parts else None


def _with_junction_names(points: pd.DataFrame, junctions: Any, places: pd.Series, metre: float) -> pd.DataFrame:
    """A junction that is already on the point serves as its inlet."""
    ids, place = points["dc_id"], points["place"].to_numpy()
    up = ids.mask(is_among(ids, places.index), ids + "up").to_numpy(object, copy=True)
    tree = shapely.STRtree(junctions.geometry.to_numpy())
    point, junction = tree.query(place, "dwithin", _SAME_PLACE_METRES * metre)
    found = junctions["dc_id"].to_numpy(object)[junction]
    usable = pd.notna(found) & (found != (ids + DOWNSTREAM).to_numpy(object)[point])
    up[point[usable]] = found[usable]
    apart = shapely.distance(place, places_of(ids, places)) > REACH_METRES * metre
    up = np.where(is_among(ids, junctions["dc_id"]) & ~apart, ids, up)
    return points.assign(up=pd.array(up, TEXT), down=ids + DOWNSTREAM)


def _claims(
    pipes: Any, points: pd.DataFrame, places: pd.Series, metre: float, notes: list[str]
) -> tuple[Any, dict[str, np.ndarray]]:
    """The point that each end of each pipe is joined to, or -1. The drawing decides, and failing that the names."""
    own = points["dc_id"].mask(is_among(points["dc_id"], places.index))
    names = pd.Series(np.tile(points.index, 3), pd.concat([points["up"], points["down"], own]))
    names = names[~names.index.duplicated() & names.index.notna()]
    named = {end: np.append(names.to_numpy(), -1)[names.index.get_indexer(pipes[end])] for end in TIPS}
    tree, lines = shapely.STRtree(points["place"].to_numpy()), pipes.geometry.to_numpy()
    nodes = [places_of(pipes[end].mask(named[end] >= 0), places) for end in TIPS]
    touched = {}
    for end, tip in TIPS.items():
        tips = shapely.get_point(lines, tip)
        (pipe, point), gaps = tree.query_nearest(tips, REACH_METRES * metre, return_distance=True, all_matches=False)
        at_own_node = np.fmin(*(shapely.distance(tips[pipe], node[pipe]) for node in nodes)) <= gaps
        touched[end] = np.full(len(pipes), -1)
        touched[end][pipe[~at_own_node]] = point[~at_own_node]
    first, last = touched.values()
    turned = (first != last) & (((first >= 0) & (first == named["node2"])) | ((last >= 0) & (last == named["node1"])))
    turned &= ~(((first >= 0) & (first == named["node1"])) | ((last >= 0) & (last == named["node2"])))
    if turned.any():
        notes.append(
            f"The pipes {some_of(pipes['dc_id'][turned])} are drawn from their node2 to their node1. At a pump or "
            "valve the drawing gives the direction, so the two were swapped."
        )
        start, stop = pipes["node1"], pipes["node2"]
        pipes = pipes.assign(node1=start.mask(turned, stop), node2=stop.mask(turned, start))
        named = {
            end: np.where(turned, named[other], named[end]) for end, other in zip(TIPS, reversed(TIPS), strict=True)
        }
    claims = {end: np.where(named[end] >= 0, named[end], touched[end]) for end in TIPS}
    misnamed = [
        (claims[end] != named[end]) & ~is_among(pipes[end], points["dc_id"]) & pipes[end].notna() for end in TIPS
    ]
    if (moved := misnamed[0] | misnamed[1]).any():
        notes.append(
            f"The pipes {some_of(pipes['dc_id'][moved])} are drawn to a pump or valve but name another node. "
            "They were joined as drawn."
        )
    return pipes, claims


def _elevations(points: pd.DataFrame, frames: Frames, pipes: Any, notes: list[str]) -> pd.Series:
    """A point's own; or else that of the junction on it; or else, where it decides no flow, a neighbour's."""
    known = pd.concat([frames[layer][["dc_id", "elevation"]] for layer in ("junctions", "tanks")])
    known = known.drop_duplicates("dc_id").set_index("dc_id")["elevation"]
    own = points["elevation"].astype(float).fillna(points["up"].map(known).astype(float))
    lacking = points[own.isna() & points["sound"] & ~points["type"].isin(_NEEDS_ELEVATION)]
    before, after = pipes.iloc[lacking["node2"].astype(int)], pipes.iloc[lacking["node1"].astype(int)]
    upper, lower = (ends.map(known).to_numpy(float) for ends in (before["node1"], after["node2"]))
    take_lower = np.isnan(upper) | (~np.isnan(lower) & (after["length"].to_numpy() < before["length"].to_numpy()))
    borrowed = pd.Series(np.where(take_lower, lower, upper), lacking.index).dropna()
    if len(borrowed):
        named = some_of(points["dc_id"][borrowed.index])
        notes.append(f"The pumps or valves {named} have no elevation, and took that of the nearest node.")
    return own.fillna(borrowed)


def _joined_pipes(
    pipes: Any, points: pd.DataFrame, claims: dict[str, np.ndarray], places: pd.Series, scales: np.ndarray
) -> Any:
    """Also gives each sound point its `line`, which is cut from the start of its outgoing pipe."""
    shapes, lines = pipes.geometry.to_numpy().copy(), np.full(len(points), None)
    sound = points[points["sound"] & points["place"].notna()]
    existing = places_of(sound["down"], places)
    for at, place, pipe, down in zip(sound.index, sound["place"], sound["node1"].astype(int), existing, strict=True):
        if down is None and shapes[pipe] is not None:
            lines[at], shapes[pipe] = _cut(shapes[pipe], place, scales)
        else:
            lines[at] = shapely.shortest_line(place, down or place)
    points["line"] = pd.Series(lines, dtype=object)
    names = {"node1": points["down"].where(points["sound"], points["up"]), "node2": points["up"]}
    ends = {end: pipes[end].mask(claims[end] >= 0, names[end].array[claims[end]]) for end in TIPS}
    return with_shapes(pipes.assign(**ends), shapes)


def _cut(pipe: shapely.LineString, start: shapely.Point, scales: np.ndarray) -> tuple[Any, Any]:
    """The first metre, or the first half of a shorter pipe, and the rest. Each has the cut as an added vertex."""
    corners = shapely.get_coordinates(pipe, include_z=pipe.has_z)
    along = np.append(0, np.hypot(*(np.diff(corners[:, :2], axis=0) * scales).T).cumsum())
    distance = 1.0 if along[-1] > 1 + _SAME_PLACE_METRES else along[-1] / 2
    cut = [np.interp(distance, along, axis) for axis in corners.T]
    kept = max(1, int(np.searchsorted(along, distance)))
    first = np.vstack([corners[:kept], cut])
    first[0, :2] = start.x, start.y
    return shapely.linestrings(first), shapely.linestrings(np.vstack([cut, corners[kept:]]))


def _new_junctions(points: pd.DataFrame, places: pd.Series) -> pd.DataFrame:
    """The junctions beside each point, which take over the node results that are stored on it."""
    inlets, outlets = points[points["pipes_in"] + points["pipes_out"] > 0], points[points["sound"]]
    both = [
        inlets[["elevation", *POINT_RESULTS]].assign(dc_id=inlets["up"], geometry=inlets["place"]),
        outlets[["elevation"]].assign(
            dc_id=outlets["down"],
            result_pressure=outlets[OUTLET_PRESSURE],
            geometry=shapely.get_point(outlets["line"].to_numpy(), -1),
        ),
    ]
    rows = pd.concat(both).sort_index(kind="stable").drop_duplicates("dc_id")
    rows = rows[~is_among(rows["dc_id"], places.index)]
    return rows.drop(columns=[name for name in POINT_RESULTS if rows[name].isna().all()])


def _joined_points(links: Any, points: pd.DataFrame) -> Any:
    if points.empty:
        return links
    sound = points[points["sound"]]
    shapes, ends = links.geometry.to_numpy().copy(), {end: links[end].array.copy() for end in TIPS}
    rows = sound["row"].to_numpy()
    shapes[rows], ends["node1"][rows], ends["node2"][rows] = sound["line"], sound["up"].array, sound["down"].array
    links = with_shapes(links.drop(columns=[*POINT_RESULTS, OUTLET_PRESSURE], errors="ignore").assign(**ends), shapes)
    return links[~np.isin(np.arange(len(links)), points["row"][points["idle"]])]


def _problem(point: dict[Any, Any]) -> str:
    into, out, place = point["pipes_in"], point["pipes_out"], point["place"]
    if into + out == 2:
        remedy = "Reverse the pipe that is drawn against the flow"
    elif into + out > 2:
        remedy = "Move it along one pipe, away from the branch, and split that pipe there"
    else:
        remedy = "Split the pipe that it lies on there, or snap the ends of its two pipes to it"
    where = "" if place is None else f" at ({place.x:.10g}, {place.y:.10g})"
    return (
        f"{point['layer'][:-1].capitalize()} '{point['dc_id']}'{where} is a point, so it needs one pipe drawn into it "
        f"and one drawn out of it, but has {into} in and {out} out. {remedy}."
    )
