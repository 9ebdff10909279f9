"""What a layer is, judged by its values and its shapes alone, for names that are in no language that we know."""

from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from epagis.building.drafting.fields import Fields
from epagis.model.plane import Plane, has_shape, in_crs_of, midpoints
from epagis.model.shapes import point_coordinates

ON_THE_MAIN = 0.3  # metres
_SAMPLE = 500
_FEWEST_HEIGHTS = 12
_MOST_TANKS = 50


class Mains:
    """The lines that other layers are measured against, in metres."""

    def __init__(self, layers: list[Fields]) -> None:
        frames = [gpd.GeoDataFrame(geometry=each.shapes) for each in layers]
        self.frame = pd.concat([in_crs_of(frame, frames[0]) for frame in frames], ignore_index=True)
        self.plane = Plane.of(self.frame)

    @cached_property
    def tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.plane.shapes(self.frame))

    def sample(self, fields: Fields) -> np.ndarray:
        shapes = fields.shapes[has_shape(fields.shapes.to_numpy())]
        frame = gpd.GeoDataFrame(geometry=shapes.iloc[:: max(1, len(shapes) // _SAMPLE)])
        return self.plane.shapes(in_crs_of(frame, self.frame))

    def share_within(self, shapes: np.ndarray, metres: float) -> float:
        return len(np.unique(self.tree.query(shapes, "dwithin", metres)[0])) / max(len(shapes), 1)

    def is_alongside(self, fields: Fields) -> bool:
        """Do these lines follow the mains, as their trenches, their casings and the roads above them do?"""
        return self.share_within(midpoints(self.sample(fields)), 3.0) > 0.8

    def is_met_by(self, fields: Fields) -> bool:
        return self.share_within(shapely.boundary(self.sample(fields)), 2.0) > 0


def role_by_values(fields: Fields, mains: Mains, ground: pd.Series) -> tuple[str | None, str]:
    """The likely role and the evidence for it, or None and what was seen. `ground` has the heights that are known."""
    count, shapes = len(fields.shapes), mains.sample(fields)
    if fields.dimension == 1:
        field = _contour_field(fields)
        fields.found.meanings |= {"elevation": [field]} if field else {}
        return ("elevations", f"{field} rises in equal steps, on lines that do not meet") if field else (None, "")
    on, near = mains.share_within(shapes, ON_THE_MAIN), mains.share_within(shapes, 50.0)
    if count <= _MOST_TANKS and near >= 0.5 and find_tank_fields(fields, ground):
        return "tanks", "they are a few places on the mains, with a level and a volume"
    if fields.dimension == 2:
        return None, ""
    heights = height_field(fields)
    if on >= 0.7 and fields.status_field():
        return "isolation_valves", "they lie on the mains, and are open or closed"
    per_km = 1000 * count / shapely.length(mains.tree.geometries).sum()
    if count >= 50 and per_km >= 10 and on < 0.3 and near >= 0.8 and not (heights and len(fields.filled) <= 3):
        return "demands", f"{count:,} points lie beside the mains"
    if heights and (count > _MOST_TANKS or near < 0.5 or on >= 0.7):
        return "elevations", f"the values of {heights} agree with their neighbours, as heights do"
    return None, "its points lie on the mains, but nothing tells what they are" if on >= 0.7 else ""


def height_field(fields: Fields) -> str | None:
    """The field that is named for elevations, or else one whose values are like the ground."""
    if named := fields.number_field("elevation"):
        return named
    xy = point_coordinates(fields.shapes.to_numpy())
    if fields.dimension or fields.found.schema or len(xy) < _FEWEST_HEIGHTS:
        return None
    xy, scores = Plane.of(fields.shapes).coordinates(xy), {}
    for field in fields.unnamed_measures:
        values = fields.numbers(field).values.to_numpy(float)
        known = np.flatnonzero(np.isfinite(values) & (values != 0) & np.isfinite(xy).all(axis=1))
        if len(known) >= max(_FEWEST_HEIGHTS, 0.3 * len(xy)) and fields.is_possible("elevation", field):
            scores[field] = _unevenness(xy[known], values[known])
    best = min((field for field in scores if scores[field] < 0.45), key=scores.__getitem__, default=None)
    fields.found.meanings |= {"elevation": [best]} if best else {}
    return best


def _unevenness(xy: np.ndarray, z: np.ndarray) -> float:
    """How much neighbours differ, as a share of how much any two points do. Infinite for what cannot be the ground."""
    distinct, whole = len(np.unique(z)), bool((z % 1 == 0).all())
    is_serial = whole and (distinct > 0.95 * len(z) or (z.min() <= 2 and z.max() > 30))  # IDs, or house numbers
    is_year = whole and 1850 <= z.min() <= z.max() <= 2100
    if distinct < 8 or np.ptp(z) < 2 or is_serial or is_year:
        return np.inf
    if any(
        np.ptp(axis) and abs(np.corrcoef(z, axis)[0, 1]) > 0.99999 and np.ptp(z) > 0.9 * np.ptp(axis) for axis in xy.T
    ):
        return np.inf  # a coordinate
    sample = np.arange(0, len(z), max(1, len(z) // _SAMPLE))
    gap, neighbour = (each[:, 1] for each in KDTree(xy).query(xy[sample], 2))
    rise = np.abs(z[sample] - z[neighbour])
    if np.quantile(rise / np.maximum(gap, 5), 0.9) > 1:
        return np.inf
    return float(rise.mean() / np.abs(z - np.median(z)).mean() / np.sqrt(2))


def _contour_field(fields: Fields) -> str | None:
    for field in fields.measures:
        values = fields.numbers(field).values
        steps = np.diff(np.unique(values.dropna())).round(6)
        if len(steps) >= 4 and (steps == steps.min()).mean() >= 0.8 and fields.is_possible("elevation", field):
            lines, levels = fields.shapes.to_numpy()[:_SAMPLE], values.to_numpy()[:_SAMPLE]
            first, second = shapely.STRtree(lines).query(lines, "intersects")
            is_serial = steps.min() == 1 and values.is_unique and values.min() <= 1
            if not is_serial and (levels[first] != levels[second]).mean() < 0.02:
                return field
    return None


def find_tank_fields(fields: Fields, ground: pd.Series) -> bool:
    """Find a level and a volume. The level suits the known ground, and the volume is a round number."""
    numbers = {field: fields.numbers(field).values.loc[lambda values: values > 0] for field in fields.unnamed_measures}
    numbers = {field: values for field, values in numbers.items() if len(values)}
    rounded = [field for field, values in numbers.items() if (values % 5 == 0).mean() >= 0.7 and values.median() >= 20]

    def is_level(field: str) -> bool:
        if ground.empty:
            return field not in rounded and bool(
                (numbers[field] % 1 != 0).any() and 15 < numbers[field].median() < 5000
            )
        return bool(numbers[field].between(ground.median() - 20, ground.max() + 120).mean() >= 0.8)

    named = fields.number_field("floor") or fields.number_field("overflow")
    levels = sorted(filter(is_level, numbers), key=lambda field: (field in rounded, numbers[field].median()))
    level = named or next(iter(levels), None)
    volume = fields.number_field("capacity") or next((field for field in rounded if field != level), None)
    if not level or not volume:
        return False
    fields.found.meanings |= {meaning: [f] for meaning, f in (("capacity", volume), ("floor", level)) if f in numbers}
    return True
