"""Write [COORDINATES], [VERTICES] and [LABELS]."""

import numpy as np
import pandas as pd
import shapely

from epagis.formats.inp.layout import one_line, table
from epagis.formats.inp.words import format_number, quoted
from epagis.formats.inp.write_elements import stacked
from epagis.model.network import Network
from epagis.model.schema import LINK_LAYERS, NODE_LAYERS

_SAME_PLACE = 1e-6  # of the link's length: an end this near its node is that node, not a vertex


def map_sections(network: Network) -> dict[str, list[str]]:
    nodes = stacked(network, NODE_LAYERS, ["dc_id"])["dc_id"]
    links = stacked(network, LINK_LAYERS, ["dc_id", "node1", "node2"])
    places = _places(_shapes(network, NODE_LAYERS))
    located = np.isfinite(places).all(axis=1)
    spare = np.vstack([places, [np.nan, np.nan]])  # where an undefined node, -1, lies
    starts, ends = (spare[pd.Index(nodes).get_indexer(links[end])] for end in ("node1", "node2"))
    owners, vertices = _vertices(_shapes(network, LINK_LAYERS), starts, ends)
    return {
        "COORDINATES": table({"Node": nodes[located], "X": places[located, 0], "Y": places[located, 1]}),
        "VERTICES": table({"Link": links["dc_id"].iloc[owners], "X": vertices[:, 0], "Y": vertices[:, 1]}),
        "LABELS": _labels(network),
    }


def _shapes(network: Network, layers: tuple[str, ...]) -> np.ndarray:
    return np.concatenate([np.asarray(getattr(network, layer).geometry.array) for layer in layers])


def _places(shapes: np.ndarray) -> np.ndarray:
    """The x and y of each point, or of the middle of any other shape; NaN where there is none."""
    shapes, other = shapes.copy(), shapely.get_type_id(shapes) > 0
    shapes[other] = shapely.centroid(shapes[other])
    return np.asarray(shapely.bounds(shapes)[:, :2])


def _vertices(lines: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points of each line from its start node to its end node, without those two, and the link of each."""
    parted = shapely.get_type_id(lines) == shapely.GeometryType.MULTILINESTRING
    lines[parted] = shapely.line_merge(lines[parted])
    points, owners = shapely.get_coordinates(lines, return_index=True)
    drawn, first, counts = np.unique(owners, return_index=True, return_counts=True)
    last, starts, ends = first + counts - 1, starts[drawn], ends[drawn]

    def gaps(at_start: np.ndarray, at_end: np.ndarray) -> np.ndarray:
        return np.asarray(np.hypot(*(np.stack([points[at_start] - starts, points[at_end] - ends]).transpose(2, 0, 1))))

    backward = np.nansum(gaps(last, first), axis=0) < np.nansum(gaps(first, last), axis=0)
    order = np.arange(len(points))
    points = points[np.where(np.repeat(backward, counts), np.repeat(first + last, counts) - order, order)]
    at_start, at_end = gaps(first, last) <= _SAME_PLACE * shapely.length(lines[drawn])
    doubled = (counts == 2) & (points[first] == points[last]).all(axis=1)  # how a lone vertex is kept
    kept = np.asarray(np.isfinite(points).all(axis=1))
    kept[first[at_start]] = kept[last[at_end | (doubled & ~at_start)]] = False
    return owners[kept], points[kept]


def _labels(network: Network) -> list[str]:
    labels = network.labels
    rows = zip(_places(np.asarray(labels.geometry.array)), one_line(labels["text"]), labels["anchor"], strict=True)
    return [
        f' {format_number(x)}  {format_number(y)}  "{text.as_py() or ""}"  {"" if pd.isna(at) else quoted(at)}'.rstrip()
        for (x, y), text, at in rows
        if np.isfinite(x + y)
    ]
