"""The steps that turn drawn layers into nodes and links, in their order."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.building.connecting.connectors import attach_nodes
from epagis.building.connecting.hosts import (
    DRAWN_PIPE,
    NAMED_PIPE,
    guessed_at_tees,
    host_places,
    names_missing_pipe,
    with_drawn_pipes,
)
from epagis.building.connecting.ids import made_unique
from epagis.building.connecting.junctions import add_junctions, are_linked
from epagis.building.connecting.point_assets import close_pipes, insert_links
from epagis.building.connecting.snaps import snap_ends
from epagis.building.connecting.splits import split_at_crossings, split_sides
from epagis.building.connecting.twins import Twins, merge_twins
from epagis.building.reading.assets import ready_for_blanks, stacked
from epagis.building.repairs import combined, repairs_of
from epagis.errors import DataError
from epagis.model.cells import TEXT
from epagis.model.column_names import declared_fields
from epagis.model.pipe_points import is_shut
from epagis.model.places import Places, nearest_places
from epagis.model.plane import SAME_PLACE, as_points, has_shape
from epagis.model.schema import LINK_LAYERS
from epagis.model.shapes import line_ends, point_coordinates

Layers = dict[str, gpd.GeoDataFrame]
_NODE_ORDER = ("tanks", "reservoirs", "junctions")  # of several nodes at one place, the first takes the pipes
_CHANGED = ("length", "minor_loss", "status", "diameter", "roughness")  # what the steps read or share out


@dataclass(frozen=True)
class Joining:
    """How to join things. Distances are in metres; `reach` is by layer."""

    tolerance: float
    at_tees: bool
    at_crossings: bool
    reach: Mapping[str, float]


class Connected(NamedTuple):
    """The layers with every link between two nodes, and the repairs that it took."""

    layers: Layers
    repairs: gpd.GeoDataFrame
    twins: Twins


def connect(drawn: Layers, joining: Joining) -> Connected:
    """The IDs of the layers must be unique."""
    repairs: list[gpd.GeoDataFrame] = []
    layers = {name: frame if name in LINK_LAYERS else _as_points(frame, name, repairs) for name, frame in drawn.items()}
    layers |= with_drawn_pipes(layers, joining.reach)
    # The steps carry only the columns that they need. `row` leads back to the others.
    links = stacked([_slim(layers[name], name) for name in LINK_LAYERS])
    is_point = (links["layer"] != "pipes") & (shapely.get_dimensions(links.geometry.to_numpy()) % 2 == 0)

    lines, snapped = snap_ends(links[~is_point], joining.tolerance, nodes=_nodes(layers, _NODE_ORDER))
    if not lines["layer"].eq("pipes").any():
        raise DataError("[pipes] gives no lines. Check its source, its layer and its where.")
    twins = merge_twins(lines, layers["junctions"], _nodes(layers, _NODE_ORDER[:2]), joining.tolerance)
    repairs += [snapped, twins.repairs]
    layers["junctions"] = twins.junctions
    nodes = _nodes(layers, _NODE_ORDER)
    pipes, devices = _split_lines(twins.lines, nodes, joining, repairs)
    for name in _NODE_ORDER[:2]:
        loose = layers[name][~_at_ends(layers[name], pipes, devices)]
        if len(loose):
            pipes, done = attach_nodes(pipes, loose, reach=joining.reach[name])
            repairs.append(done.assign(layer=done["layer"].replace("nodes", name)))
    points = _as_points(links[is_point], "links", repairs)
    if len(points):
        pipes, inserted = _inserted(pipes, points, layers, joining, repairs)
        devices = stacked([devices, inserted])
    valves = layers["isolation_valves"]
    if "status" in valves:
        pipes, done = close_pipes(pipes, valves[is_shut(valves)], reach=joining.reach["isolation_valves"])
        repairs.append(done)

    layer_of = links.set_index("dc_id")["layer"]
    links = stacked([devices, pipes.assign(layer="pipes")])
    links, junctions = add_junctions(links.assign(dc_id=_piece_ids(links)), nodes=nodes)
    for name in (name for name in LINK_LAYERS if len(layers[name])):
        layers[name] = _with_all_columns(links[links["layer"] == name], layers[name])
    layers["junctions"] = stacked([_in_use(layers["junctions"], links, repairs), junctions])
    done = combined(repairs)
    of_links = done["layer"].isin(["pipes", "links"])
    layer = done["layer"].mask(of_links, done["dc_id"].map(layer_of).fillna("pipes"))
    return Connected(layers, done.assign(layer=layer), twins)


def tie_companions(layers: Layers, joining: Joining) -> gpd.GeoDataFrame:
    """Give the hydrants and isolation valves their `pipe` and `position`. Gives the repairs."""
    pipes, repairs = layers["pipes"], []
    for name in (name for name in ("hydrants", "isolation_valves") if len(layers[name])):
        points, reach = layers[name], max(joining.reach[name], SAME_PLACE)
        places, named = host_places(points, pipes, reach)
        repairs.append(repairs_of("out-of-reach", points[places.row < 0], layer=name))
        repairs.append(repairs_of("pipe-not-found", points[names_missing_pipe(points, places, named)], layer=name))
        if name == "isolation_valves":
            repairs.append(
                repairs_of("pipe-guessed", points[guessed_at_tees(points, pipes, places, named)], layer=name)
            )
            if "status" in points and "status" in pipes:
                _tie_to_closed_pieces(points, pipes, places, reach)
        ids = pipes["dc_id"].array.take(places.row, allow_fill=True)
        layers[name] = points.assign(pipe=ids, position=places.position)
        if name == "isolation_valves" and "status" not in declared_fields(points, name):
            layers[name]["status"] = pd.Series("OPEN", points.index, TEXT)  # so that one can be closed on the map
    return combined(repairs)


def _tie_to_closed_pieces(valves: gpd.GeoDataFrame, pipes: gpd.GeoDataFrame, places: Places, reach: float) -> None:
    """At a node, an open pipe is as near to a closed valve as the piece that it closed."""
    closed, shut = np.flatnonzero(is_shut(valves)), np.flatnonzero(pipes["status"] == "CLOSED")
    if len(closed) and len(shut):
        found, _ = host_places(valves.iloc[closed], pipes.iloc[shut], reach)
        same = found.distance <= places.distance[closed] + 10 * SAME_PLACE
        places.row[closed[same]], places.position[closed[same]] = shut[found.row[same]], found.position[same]


def _nodes(layers: Layers, names: tuple[str, ...]) -> gpd.GeoDataFrame:
    return pd.concat([layers[name][["dc_id", "geometry"]] for name in names], ignore_index=True)


def _slim(frame: gpd.GeoDataFrame, layer: str) -> gpd.GeoDataFrame:
    wanted = [
        "dc_id",
        *(("asset_id", *_CHANGED) if layer == "pipes" else ("outlet", "reverse", NAMED_PIPE)),
        DRAWN_PIPE,
        "geometry",
    ]
    return frame[frame.columns.intersection(wanted)].assign(layer=layer, row=np.arange(len(frame)))


def _as_points(frame: gpd.GeoDataFrame, layer: str, repairs: list[gpd.GeoDataFrame]) -> gpd.GeoDataFrame:
    """Flat points; a tank may be drawn as its outline."""
    if frame.empty:
        return frame
    drawn = has_shape(frame.geometry.to_numpy())
    repairs.append(repairs_of("no-shape", frame[~drawn], layer=layer))
    frame = frame[drawn]
    return frame.set_geometry(as_points(point_coordinates(frame.geometry.to_numpy())), crs=frame.crs)


def _split_lines(
    lines: gpd.GeoDataFrame, nodes: gpd.GeoDataFrame, joining: Joining, repairs: list[gpd.GeoDataFrame]
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """The pipes, split, and the pumps and valves that are drawn as lines, which are never split."""
    pipes, devices = lines[lines["layer"] == "pipes"], lines[lines["layer"] != "pipes"]
    if joining.at_tees:
        ends = gpd.GeoSeries(as_points(line_ends(devices.geometry.to_numpy()).reshape(-1, 2)), crs=lines.crs)
        nodes = gpd.GeoDataFrame(geometry=pd.concat([nodes.geometry, ends]))
    else:
        nodes = nodes[~_at_ends(nodes, lines)]
    if joining.at_tees or len(nodes):
        pipes, done = split_sides(pipes, joining.tolerance, nodes, at_ends=joining.at_tees)
        repairs.append(done)
    if joining.at_crossings:
        pipes, done = split_at_crossings(pipes)
        repairs.append(done)
    return pipes, devices


def _at_ends(points: gpd.GeoDataFrame, *lines: gpd.GeoDataFrame) -> np.ndarray:
    if points.empty:
        return np.zeros(0, bool)
    ends = np.concatenate([line_ends(frame.geometry.to_numpy()).reshape(-1, 2) for frame in lines])
    return np.isin(point_coordinates(points.geometry.to_numpy()) @ [1, 1j], ends @ [1, 1j])


def _inserted(
    pipes: gpd.GeoDataFrame, points: gpd.GeoDataFrame, layers: Layers, joining: Joining, repairs: list[gpd.GeoDataFrame]
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """Pumps and valves go in together, so that two on one pipe make room for each other."""
    reach = points["layer"].map(joining.reach).to_numpy(float)
    near = (nearest_places(points, pipes).distance <= reach) | points[DRAWN_PIPE].notna().to_numpy()
    repairs.append(repairs_of("out-of-reach", points[~near], layer="links"))
    sources = {name: layers[name] for name in ("reservoirs", "tanks")}
    pipes, links, done = insert_links(pipes, points[near], reach=reach.max(), **sources)
    repairs.append(done)
    return pipes, links


def _piece_ids(links: gpd.GeoDataFrame) -> pd.Series:
    """A pipe's first piece keeps its ID. A connector yields to any asset that has the ID it was given."""
    return made_unique(links["dc_id"].iloc[np.argsort(links["row"].isna().to_numpy(), kind="stable")]).sort_index()


def _with_all_columns(links: gpd.GeoDataFrame, source: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """A connector comes from no asset, so it has blanks for an asset's columns."""
    rest = pd.DataFrame(source).drop(columns=["geometry", "outlet", "reverse"], errors="ignore").reset_index(drop=True)
    rows = links["row"].fillna(-1).to_numpy(int)
    if (rows < 0).any():
        rest = ready_for_blanks(rest)
    rest = rest.reindex(rows).reset_index(drop=True).assign(dc_id=links["dc_id"].array)
    for position, name in enumerate(("node1", "node2"), 1):
        rest.insert(position, name, links[name].astype(TEXT).reset_index(drop=True))
    if links["layer"].eq("pipes").any():
        rest = rest.assign(**{name: links[name].array for name in links.columns.intersection(list(_CHANGED))})
    return gpd.GeoDataFrame(rest, geometry=links.geometry.array)


def _in_use(junctions: gpd.GeoDataFrame, links: gpd.GeoDataFrame, repairs: list[gpd.GeoDataFrame]) -> gpd.GeoDataFrame:
    """A layer of fittings has many that no modelled pipe meets. One with a demand stays, for `check` to show."""
    linked = are_linked(junctions, links)
    has_demand = junctions["demand"].fillna(0) != 0 if "demand" in junctions else False
    repairs.append(repairs_of("node-left-out", junctions[~(linked | has_demand)], layer="junctions"))
    repairs.append(repairs_of("out-of-reach", junctions[~linked & has_demand], layer="junctions"))
    kept: gpd.GeoDataFrame = junctions[linked | has_demand]
    return kept
