"""Choose the tolerance from the gaps that the mains really have."""

from dataclasses import dataclass
from itertools import pairwise

import geopandas as gpd
import numpy as np
import shapely

from epagis.building.connecting.lines import distinct_places, single_lines
from epagis.model.parts import label_parts
from epagis.model.plane import SAME_PLACE, Plane
from epagis.model.shapes import line_ends
from epagis.topology.pipe_places import crossings, lines_near

_STEPS = (0.05, 0.1, 0.2, 0.3, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0, 15.0)  # metres
_USUAL_LIMIT = 2.0  # a wider gap is closed only if the network is in pieces without that
_BACKGROUND = (2.0, 6.0)  # at these distances, an end is near another pipe by chance


@dataclass(frozen=True)
class Gaps:
    """Distances are in metres. `crossing_gain` is the share of the length that joining the crossings would add."""

    tolerance: float
    closed: int
    widest: float
    left_open: int  # up to `_USUAL_LIMIT`
    crossing_gain: float


def measure_gaps(mains: gpd.GeoDataFrame) -> Gaps:
    """The tolerance takes in the gaps that are too many to be chance, and those that part the network."""
    mains, _ = single_lines(mains)
    lines = Plane.of(mains).shapes(mains)
    lengths = shapely.length(lines)
    sites, site = distinct_places(line_ends(lines).reshape(-1, 2))
    owner = np.unique(site, return_index=True)[1] // 2
    degree, count = np.bincount(site), len(lines)

    at, touched = lines_near(sites, lines, SAME_PLACE)
    meetings = np.vstack(
        [np.column_stack([np.arange(count).repeat(2), owner[site]]), np.column_stack([owner[at], touched])]
    )
    part = label_parts(count, meetings)
    loose = np.flatnonzero((degree == 1) & (np.bincount(at, minlength=len(sites)) <= 1))
    end, other = lines_near(sites[loose], lines, _STEPS[-1])
    own = owner[loose[end]]
    gap = shapely.distance(shapely.points(sites[loose[end]]), lines[other])
    # The end of a short stub is near the main that it leaves, and that is no gap.
    real = (own != other) & ((part[own] != part[other]) | (lengths[own] > 5 * gap))
    order = np.flatnonzero(real)[np.argsort(gap[real], kind="stable")]
    end, own, other, gap = end[order], own[order], other[order], gap[order]
    nearest = gap[np.unique(end, return_index=True)[1]]

    def joined(within: float, more: np.ndarray | None = None) -> float:
        pairs = [meetings, np.column_stack([own, other])[gap <= within], *([] if more is None else [more])]
        return float(
            np.bincount(label_parts(count, np.vstack(pairs)), lengths).max(initial=0) / max(lengths.sum(), 1e-9)
        )

    by_chance = ((nearest > _BACKGROUND[0]) & (nearest <= _BACKGROUND[1])).sum() / (_BACKGROUND[1] - _BACKGROUND[0])
    shares = {step: joined(step) for step in _STEPS}
    tolerance = _STEPS[0]
    for low, high in pairwise(_STEPS):
        too_many = ((nearest > low) & (nearest <= high)).sum() > 3 * by_chance * (high - low) and high <= 1
        worthwhile = shares[high] - shares[low] > (0.01 if high <= 1 else 0.05)  # a wide tolerance joins wrongly too
        in_pieces = shares[_USUAL_LIMIT] < 0.5 and shares[_STEPS[-1]] > 0.8
        if too_many or (worthwhile and (high <= _USUAL_LIMIT or in_pieces)):
            tolerance = high
    closed = nearest[nearest <= tolerance]
    gain = joined(tolerance, crossings(lines)[0]) - shares[tolerance] if shares[tolerance] < 0.95 else 0.0
    left_open = int(((nearest > tolerance) & (nearest <= _USUAL_LIMIT)).sum())
    return Gaps(tolerance, len(closed), float(closed.max(initial=0)), left_open, gain)
