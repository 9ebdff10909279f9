"""Pressure zones: the parts of a network that share one hydraulic grade."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.errors import warn
from epagis.model.cells import TEXT
from epagis.model.network import Network, conformed
from epagis.model.schema import LAYERS
from epagis.topology.graph import Skeleton

_REGULATING = ("PRV", "PSV", "PBV", "FCV")


def pressure_zones(network: Network, *, column: str = "pressure_zone") -> Network:
    """Divide a network into pressure zones, at pumps, regulating valves and closed links.

    Parameters
    ----------
    network
        The model, which is left as it is.
    column
        The name of the new column.

    Returns
    -------
    Network
        A copy whose six layers have the column. A zone is named after its tank, or else its reservoir, the pump or
        valve that feeds it, or one of its nodes. A link between two zones has none.

    Raises
    ------
    DataError
        If a cell cannot take its column's type.

    Examples
    --------
    >>> zoned = epagis.pressure_zones(epagis.read("town.inp"))
    >>> "Beacon" in set(zoned.junctions["pressure_zone"])
    True
    """
    zoned = conformed(network).copy()
    if any(column in getattr(zoned, layer) for layer in LAYERS):
        warn(f"The column '{column}' was replaced with the new zones.")
    skeleton = Skeleton.of(zoned)
    zone = zone_labels(skeleton)
    of_node = np.array([*zone_names(skeleton, zone)[zone], None], object)
    first, second = of_node[skeleton.ends].T
    names, start = np.r_[of_node[:-1], np.where(first == second, first, of_node[-1:])], 0
    for layer in LAYERS:
        frame = getattr(zoned, layer)
        frame[column] = pd.array(names[start : start + len(frame)], TEXT)
        start += len(frame)
    return zoned


def zone_labels(skeleton: Skeleton) -> np.ndarray:
    """The zone of each node, numbered from 0."""
    return skeleton.parts(~(skeleton.closed | _changes_grade(skeleton)))


def _changes_grade(skeleton: Skeleton) -> np.ndarray:
    links = skeleton.links
    return (links["layer"].eq("pumps") | (links["type"].isin(_REGULATING) & links["status"].ne("OPEN"))).to_numpy()


def zone_names(skeleton: Skeleton, zone: np.ndarray) -> np.ndarray:
    """The name of each zone, by its number."""
    nodes, ends = skeleton.nodes, skeleton.ends
    feeding = np.flatnonzero(_changes_grade(skeleton) & skeleton.joined)
    feeding = feeding[zone[ends[feeding, 0]] != zone[ends[feeding, 1]]]
    rank = nodes["layer"].map({"tanks": 0, "reservoirs": 1, "junctions": 3})
    candidates = pd.concat(
        [
            pd.DataFrame({"zone": zone, "rank": rank, "name": nodes["dc_id"]}),
            pd.DataFrame({"zone": zone[ends[feeding, 1]], "rank": 2, "name": skeleton.links["dc_id"].array[feeding]}),
        ]
    )
    names = candidates.sort_values(["zone", "rank", "name"]).drop_duplicates("zone")["name"].fillna("zone")
    repeat = names.groupby(names.to_numpy(object)).cumcount().to_numpy() + 1  # a node and a link may share an ID
    return np.array([name if n == 1 else f"{name} ({n})" for name, n in zip(names, repeat, strict=True)], object)


def zone_lines(network: Network, of_pipe: np.ndarray, count: int) -> gpd.array.GeometryArray:
    """The pipes of each zone as one shape. `of_pipe` is the zone of each pipe, or -1 for none."""
    parts, rows = shapely.get_parts(network.pipes.geometry.to_numpy(), return_index=True)
    is_line = (shapely.get_type_id(parts) == shapely.GeometryType.LINESTRING) & ~shapely.is_empty(parts)
    is_line &= of_pipe[rows] >= 0
    parts, zone, shapes = parts[is_line], of_pipe[rows[is_line]], np.full(count, None)
    if len(parts):
        shapely.multilinestrings(parts[np.argsort(zone, kind="stable")], indices=np.sort(zone), out=shapes)
    return gpd.array.from_shapely(shapes, network.crs)


def junction_lengths(skeleton: Skeleton, lengths: np.ndarray) -> np.ndarray:
    """The weight of each node in the average zone pressure: half the `lengths` of its pipes, or 0 if no junction."""
    halves = np.bincount(skeleton.ends[: len(lengths)].ravel(), np.repeat(lengths / 2, 2), len(skeleton.nodes))
    return np.where(skeleton.sources, 0.0, halves)
