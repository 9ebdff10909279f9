"""The pipes of the simplified model: their ends, sizes and drawn shapes."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epagis.model.arrays import Array
from epagis.model.units import Quantity
from epagis.simulation.friction import diameter_for
from epagis.simulation.prepared import Prepared
from epagis.simulation.translation.links import loss_per_coefficient
from epagis.studies.simplification.fates import PipeFates
from epagis.studies.simplification.reduction import Fate, Reduction

_DECIMALS = 4


def merged_pipes(
    pipes: gpd.GeoDataFrame, prepared: Prepared, reduction: Reduction, fates: PipeFates, lead: Array, points: Array
) -> gpd.GeoDataFrame:
    """A merged pipe has the length and mean roughness of those that draw it, and the diameter that fits their loss."""
    model, units, columns, count = prepared.model, prepared.units, prepared.columns, len(pipes)
    rows = np.flatnonzero((lead == np.arange(count)) & (fates.fate == Fate.SERIES))
    edges = [reduction.edges[number] for number in fates.edge[rows].tolist()]
    start, end, length, friction, minor, flow = (
        np.array([getattr(edge, name) for edge in edges], int if name in ("start", "end") else float)
        for name in ("start", "end", "length", "friction", "minor", "flow")
    )
    drawn, merged = fates.fate == Fate.SERIES, np.isin(fates.fate, [Fate.SERIES, Fate.PARALLEL])

    def mean(values: Array, among: Array) -> Array:
        """Per length of the merged pipe."""
        totals = np.bincount(lead[among], (values[:count] * model.length[:count])[among], count)
        return np.asarray(totals[rows] / length)

    roughness = mean(model.roughness, drawn)
    diameter = diameter_for(model, friction, length, model.diameter[rows], roughness, flow)
    changed = {
        "length": (length * units.factor(Quantity.LENGTH)).round(2 * _DECIMALS),
        "diameter": (diameter * units.factor(Quantity.DIAMETER)).round(_DECIMALS),
        "roughness": (roughness * units.factor(Quantity.ROUGHNESS)).round(2 * _DECIMALS),
        "minor_loss": (minor / loss_per_coefficient(diameter)).round(_DECIMALS),
        **{name: mean(columns.number("pipes", name), merged) for name in ("leak_area", "leak_expansion")},
        "node1": prepared.ids["nodes"][start].array,
        "node2": prepared.ids["nodes"][end].array,
    }
    shapes = pipes.geometry.to_numpy()
    pieces = np.flatnonzero(drawn)
    pieces = pieces[np.lexsort((fates.order[pieces], lead[pieces]))]
    lines = _oriented(shapes[pieces], points[model.start[pieces]], points[model.end[pieces]], fates.is_reversed[pieces])
    changed["geometry"] = gpd.array.from_shapely(
        _joined(lines, np.searchsorted(rows, lead[pieces]), len(rows)), pipes.crs
    )
    kept = np.flatnonzero(lead == np.arange(count))
    cells = {name: column.array.take(kept) for name, column in pd.DataFrame(pipes, copy=False).items()}
    for name, values in changed.items():
        cells[name][np.searchsorted(kept, rows)] = values
    return gpd.GeoDataFrame(pd.DataFrame(cells), copy=False)


def _oriented(lines: Array, starts: Array, ends: Array, is_reversed: Array) -> Array:
    """Along the merged pipe. A line may be drawn from `node2` to `node1`, and a pipe may have none."""
    tips = shapely.get_point(lines, 0), shapely.get_point(lines, -1)
    with np.errstate(invalid="ignore"):
        along, against = (shapely.distance(a, starts) + shapely.distance(b, ends) for a, b in (tips, tips[::-1]))
    backwards = (against < along) != is_reversed
    lines = lines.copy()
    lines[backwards] = shapely.reverse(lines[backwards])
    return lines


def _joined(lines: Array, owner: Array, count: int) -> Array:
    has_z = bool(len(lines) and shapely.has_z(lines).all())
    coordinates, line = shapely.get_coordinates(lines, include_z=has_z, return_index=True)
    owner, is_new = owner[line], np.ones(len(line), bool)
    is_new[1:] = (coordinates[1:] != coordinates[:-1]).any(axis=1) | (owner[1:] != owner[:-1])
    # A pipe of no drawn length keeps its repeated point, since a line needs two.
    is_new |= np.bincount(owner[is_new], minlength=count)[owner] < 2
    joined = np.full(count, None, object)
    if len(owner):
        shapely.linestrings(coordinates[is_new], indices=owner[is_new], out=joined)
    return joined


def retied(points: pd.DataFrame, pipe_ids: pd.Index, fates: PipeFates, lead: Array, length: Array) -> pd.DataFrame:
    """Points such as hydrants, with the `pipe` and `position` that they now have. `pipe` is blank if it has gone."""
    rows = pipe_ids.get_indexer(pd.Index(points["pipe"]))
    moved = (rows >= 0) & (fates.fate[rows] == Fate.SERIES)
    gone = (rows >= 0) & (fates.fate[rows] > Fate.SERIES)
    points = points.assign(pipe=points["pipe"].mask(moved, pipe_ids[lead[rows]].to_numpy()).mask(gone))
    if "position" in points:
        position = pd.to_numeric(points["position"], errors="coerce").to_numpy(float)
        along = fates.length_before[rows] + np.where(fates.is_reversed[rows], 1 - position, position) * length[rows]
        drawn = fates.fate <= Fate.SERIES
        whole = np.bincount(lead[drawn], length[drawn], len(lead))[lead[rows[moved]]]
        position = position.copy()
        position[moved] = (along[moved] / whole).clip(0, 1)
        points["position"] = position
    return points
