"""Street-like towns of any size: loops, runs of pipes in series, dead ends, trunk mains, and a source to a district."""

from datetime import timedelta

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree

import epagis

_BLOCK_METRES = 120.0
_TRUNK_EVERY, _SOURCE_EVERY = 10, 40  # blocks
_SHARE_OF_LOOPS = 0.35  # of the streets that the spanning tree leaves out
_PIPES_PER_CORNER = 2.0
_DAY = [0.5, 0.4, 0.4, 0.4, 0.5, 0.8, 1.3, 1.6, 1.5, 1.2, 1.1, 1.1, 1.1, 1, 1, 1, 1.1, 1.3, 1.5, 1.4, 1.2, 1, 0.9, 0.7]


def street_town(pipes: int, seed: int = 0) -> epagis.Network:
    """A town of exactly so many pipes, with about 0.83 junctions to a pipe. It runs as a snapshot."""
    random = np.random.default_rng(seed)
    side = int(np.sqrt(pipes / _PIPES_PER_CORNER))
    row, column = np.divmod(np.arange(side * side), side)
    xy = (np.column_stack([column, row]) + random.uniform(-0.25, 0.25, (side * side, 2))) * _BLOCK_METRES
    xy += (300_000, 5_000_000)
    start, end, is_trunk = _streets(side, random)
    first_source = min(_SOURCE_EVERY // 2, side // 2 // _TRUNK_EVERY * _TRUNK_EVERY)
    fed = np.flatnonzero((row % _SOURCE_EVERY == first_source) & (column % _SOURCE_EVERY == first_source))

    # Divide streets in two until the count is right.
    divided = random.choice(len(start), pipes - len(start) - len(fed), replace=False)
    middle = len(xy) + np.arange(len(divided))
    xy = np.vstack([xy, (xy[start[divided]] + xy[end[divided]]) / 2 + random.uniform(-8, 8, (len(divided), 2))])
    far_end, end[divided] = end[divided], middle
    start, end = np.append(start, middle), np.append(end, far_end)
    diameter = np.where(np.append(is_trunk, is_trunk[divided]), 400.0, random.choice([100.0, 150.0, 200.0], len(start)))

    junction_count = len(xy)
    start, end = np.append(start, junction_count + np.arange(len(fed))), np.append(end, fed)
    diameter, xy = np.append(diameter, np.full(len(fed), 800.0)), np.vstack([xy, xy[fed] + (20, 30)])
    ids = np.append(_numbered("J", junction_count), _numbered("R", len(fed)))
    nodes = gpd.GeoDataFrame({"dc_id": ids}, geometry=shapely.points(xy), crs="EPSG:32633")
    lines = shapely.linestrings(np.stack([xy[start], xy[end]], axis=1))
    x, y = xy[:junction_count].T
    return epagis.Network(
        options=epagis.Options(units="LPS", headloss="H-W", pattern="day"),
        times=epagis.Times(quality_step=timedelta(minutes=5)),
        junctions=nodes[:junction_count].assign(
            elevation=(30 + 10 * np.sin(x / 900) * np.cos(y / 1300)).round(2),
            demand=random.uniform(0.02, 0.2, junction_count).round(3),
        ),
        reservoirs=nodes[junction_count:].assign(head=85.0),
        pipes=gpd.GeoDataFrame(
            {
                "dc_id": _numbered("P", pipes),
                "node1": ids[start],
                "node2": ids[end],
                "length": shapely.length(lines).round(1),
                "diameter": diameter,
                "roughness": random.choice([100.0, 120.0, 140.0], pipes),
            },
            geometry=lines,
            crs=nodes.crs,
        ),
        patterns=pd.DataFrame({"dc_id": "day", "multiplier": _DAY}),
    )


def _streets(side: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A grid's trunk lines, a random spanning tree, and some of the rest."""
    corner = np.arange(side * side).reshape(side, side)
    start = np.append(corner[:, :-1], corner[:-1])
    end = np.append(corner[:, 1:], corner[1:])
    is_trunk = np.append(corner[:, :-1] // side, corner[:-1] % side) % _TRUNK_EVERY == 0
    weight = np.where(is_trunk, 0.5, random.uniform(1, 2, len(start)))
    tree = minimum_spanning_tree(coo_array((weight, (start, end)), shape=(side * side,) * 2)).tocsr()
    kept = is_trunk | (np.ravel(tree[start, end]) > 0) | (random.random(len(start)) < _SHARE_OF_LOOPS)
    return start[kept], end[kept], is_trunk[kept]


def _numbered(prefix: str, count: int) -> np.ndarray:
    return np.strings.add(prefix, np.arange(1, count + 1).astype(str)).astype(object)
