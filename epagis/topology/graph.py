"""The network as a graph."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa

from epagis.model.cells import TEXT
from epagis.model.conform import conform_column
from epagis.model.network import Network, settled
from epagis.model.parts import label_parts
from epagis.model.rows import as_arrow, rows_of
from epagis.model.schema import COLUMNS, ENDS, LINK_LAYERS, NODE_LAYERS
from epagis.model.shapes import point_coordinates


def to_networkx(network: Network) -> nx.MultiDiGraph:
    """The network as a networkx graph.

    Parameters
    ----------
    network
        The model. Links whose end nodes do not exist are left out.

    Returns
    -------
    networkx.MultiDiGraph
        Nodes are keyed by ID. Edges run from `node1` to `node2` and are keyed by the link's ID. Both carry `layer`
        and every column that is not blank; nodes also carry `pos`, for drawing.

    Raises
    ------
    TypeError
        If `network` is no `Network`.

    Examples
    --------
    >>> epagis.to_networkx(epagis.read("town.inp")).number_of_edges()
    491
    """
    network = settled(network)
    graph = nx.MultiDiGraph(crs=network.crs)
    for layer in NODE_LAYERS:
        graph.add_nodes_from((row["dc_id"], row) for row in _records(getattr(network, layer), layer) if "dc_id" in row)
    for _, node in graph.nodes(data=True):
        if "geometry" in node and not node["geometry"].is_empty:
            node["pos"] = node["geometry"].centroid.coords[0]
    for layer in LINK_LAYERS:
        rows = _records(getattr(network, layer), layer)
        joined = [row for row in rows if row.get("node1") in graph and row.get("node2") in graph]
        graph.add_edges_from((row["node1"], row["node2"], row.get("dc_id"), row) for row in joined)
    return graph


def _records(frame: pd.DataFrame, layer: str) -> list[dict[str, Any]]:
    frame = pd.DataFrame(frame).assign(layer=layer)
    rows = zip(frame.to_numpy(object), frame.notna().to_numpy(), strict=True)
    names = frame.columns.to_numpy(object)
    return [dict(zip(names[known], values[known], strict=True)) for values, known in rows]


@dataclass(frozen=True)
class Skeleton:
    """The few columns that decide how a network hangs together, in the order of `nodes()` and `links()`.

    `ends` holds the rows in `nodes` of each link's two nodes, or -1 for a node that does not exist.
    """

    nodes: gpd.GeoDataFrame
    links: gpd.GeoDataFrame
    ends: np.ndarray

    @classmethod
    def of(cls, network: Network) -> Skeleton:
        nodes = _stack(network, NODE_LAYERS, ["dc_id"])
        links = _stack(network, LINK_LAYERS, ["dc_id", *ENDS, "status", "type"])
        return cls(nodes, links, np.column_stack([rows_of(links[end], nodes["dc_id"]) for end in ENDS]))

    @cached_property
    def joined(self) -> np.ndarray:
        """Which links have both their nodes."""
        return np.asarray(self.ends.min(axis=1) >= 0)

    @cached_property
    def degree(self) -> np.ndarray:
        """How many link ends each node has."""
        return np.bincount(self.ends[self.ends >= 0], minlength=len(self.nodes))

    @cached_property
    def sources(self) -> np.ndarray:
        """Which nodes are reservoirs or tanks."""
        return self.nodes["layer"].ne("junctions").to_numpy()

    @cached_property
    def closed(self) -> np.ndarray:
        """Which links are closed at the start."""
        return self.links["status"].eq("CLOSED").to_numpy()

    @cached_property
    def one_way(self) -> np.ndarray:
        """Which links let water pass only from `node1` to `node2`."""
        links = self.links
        regulating = links["type"].isin(["PRV", "PSV"]) & links["status"].ne("OPEN")
        return (regulating | links["layer"].eq("pumps") | links["type"].eq("CV") | links["status"].eq("CV")).to_numpy()

    @cached_property
    def coordinates(self) -> np.ndarray:
        """The x and y of each node; NaN where it has none."""
        return point_coordinates(self.nodes.geometry.to_numpy())

    def end_coordinates(self) -> np.ndarray:
        """Where each link's nodes are, by (link, end, axis)."""
        return np.asarray(np.vstack([self.coordinates, [np.nan, np.nan]])[self.ends])

    def reached(self, starts: np.ndarray, forwards: np.ndarray, backwards: np.ndarray) -> np.ndarray:
        """Which nodes can be reached from those in `starts`, given which links may be passed each way."""
        # Nodes joined both ways act as one, which leaves networkx a graph of only the one-way links.
        part = self.parts(forwards & backwards)
        one_way = self.joined & (forwards != backwards)
        edges = part[np.vstack([self.ends[one_way & forwards], self.ends[one_way & backwards, ::-1]])]
        graph = nx.DiGraph(list(zip(*edges.T.tolist(), strict=True)))
        graph.add_edges_from(("start", first) for first in np.unique(part[starts]).tolist())
        return np.isin(part, list(nx.descendants(graph, "start")) if starts.any() else [])

    def parts(self, through: np.ndarray) -> np.ndarray:
        """A label for each node, shared by those that the links in `through` join."""
        return label_parts(len(self.nodes), self.ends[through & self.joined])


def _stack(network: Network, layers: tuple[str, ...], names: list[str]) -> gpd.GeoDataFrame:
    # A plain frame gives its columns faster than a GeoDataFrame.
    frames = {layer: pd.DataFrame(getattr(network, layer), copy=False) for layer in layers}
    parts = {name: [_text(frame, layer, name) for layer, frame in frames.items()] for name in names}
    parts["layer"] = [pa.repeat(pa.scalar(layer, pa.large_string()), len(frame)) for layer, frame in frames.items()]
    columns: dict[str, Any] = {name: pd.array(pa.concat_arrays(each), TEXT) for name, each in parts.items()}
    shapes = [
        each["geometry"].to_numpy() if "geometry" in each else np.full(len(each), None) for each in frames.values()
    ]
    columns["geometry"] = gpd.array.from_shapely(np.concatenate(shapes), network.crs)
    return gpd.GeoDataFrame(pd.DataFrame(columns, copy=False), copy=False)


def _text(frame: pd.DataFrame, layer: str, name: str) -> pa.Array:
    """A column of the schema, or blanks if the layer has no such column."""
    column = COLUMNS[layer].get(name)
    return as_arrow(conform_column(frame, layer, column)) if column else pa.nulls(len(frame), pa.large_string())
