"""Class breaks and colours, shared by QGIS styles, the web map and pictures so that all three look alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from epagis.maps.titles import describe, holds_links, split_result, with_unit
from epagis.model.units import Units

INK = "#1d2b3a"
MUTED = "#66737f"
NO_VALUE = "#b4b9bf"
STOPPED = "#8b97a3"  # a pump that is off, or a valve that is shut
PLAIN_PIPE = "#5d7f9e"
WATER, GROUND, EARTH = "#2666ae", "#8a7355", "#ece4d6"  # of a profile

# Each ramp darkens steadily, so that its order survives every kind of colour blindness, and a grey print.
WARM = ("#fde68a", "#fbb84e", "#f4803f", "#dc4a4f", "#a52a6b", "#5b1a6e")
COOL = ("#9fd0d6", "#5cb4cb", "#2f8fc2", "#2666ae", "#253f8e", "#161d52")
# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, RED, GREEN, AMBER, PINK, SKY = DISTINCT = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9"
YELLOW, VIOLET = "#f0e442", "#c03fd6"
# From zero outward. Orange against blue stays apart for every reader.
FALLING = ("#f9c58d", "#ee8a3c", "#c9501a", "#8a2a0b")
RISING = ("#a9d3ea", "#5ba6d6", "#2670b8", "#123f82")
UNCHANGED = "#d9dcdf"

AREA_OPACITY = 0.6  # so that a base map shows through
MOST_SYMBOLS = 100  # with more pumps and valves than this to draw, throttle valves give way

_MOST_BREAKS = 6
_LEAST_BAND = 1e-3
_SKEWED = ("demand", "flow", "velocity", "headloss", "unit_headloss")
_BY_MAGNITUDE = ("flow", "headloss")
# Limits that designers work to, by unit.
_CUSTOMARY = {
    ("pressure", "m"): (20, 30, 40, 50, 60, 80),
    ("pressure", "psi"): (20, 40, 60, 80, 100, 120),
    ("pressure", "kPa"): (200, 300, 400, 500, 600, 800),
    ("pressure", "bar"): (2, 3, 4, 5, 6, 8),
    ("pressure", "ft"): (50, 100, 150, 200, 250),
    ("velocity", "m/s"): (0.05, 0.1, 0.25, 0.5, 1, 2),
    ("velocity", "ft/s"): (0.1, 0.5, 1, 2, 3, 5),
    ("unit_headloss", "m/km"): (0.1, 0.5, 1, 2, 5, 10),
    ("unit_headloss", "ft/1000 ft"): (0.1, 0.5, 1, 2, 5, 10),
    ("diameter", "mm"): (100, 150, 200, 300, 500),
    ("diameter", "in"): (6, 8, 12, 16, 24),
}


@dataclass(frozen=True)
class Scale:
    """Classes of one variable. A value on a break belongs to the class above it."""

    title: str
    unit: str
    breaks: tuple[float, ...]
    colours: tuple[str, ...]
    by_magnitude: bool = False  # the sign is a direction, which arrows show
    values: tuple[float, ...] = ()  # where each class holds one value, such as a pipe size

    @property
    def heading(self) -> str:
        return with_unit(self.title, self.unit)

    @property
    def labels(self) -> list[str]:
        if self.values:
            return [format_number(value) for value in self.values]
        edges = [format_number(edge) for edge in self.breaks]
        if not edges:
            return ["all"]
        dash = "to" if self.breaks[0] < 0 else "–"  # a dash beside a minus sign is hard to read
        return [f"< {edges[0]}", *(f"{low} {dash} {high}" for low, high in pairwise(edges)), f"≥ {edges[-1]}"]

    def classify(self, values: ArrayLike) -> np.ndarray:
        """The class of each value; -1 for a blank."""
        # In single precision, as results are, so that a result of 0.1 is not below the break 0.1.
        values = np.asarray(values, np.float32)
        classes = np.digitize(np.abs(values) if self.by_magnitude else values, np.array(self.breaks, np.float32))
        return np.where(np.isnan(values), -1, classes)

    def colour(self, values: ArrayLike) -> np.ndarray:
        return np.asarray(np.array([*self.colours, NO_VALUE])[self.classify(values)])


def scale_for(
    layer: str,
    column: str,
    values: ArrayLike,
    units: Units | None,
    breaks: ArrayLike | None = None,
    *,
    low_is_bad: bool | None = None,
    warm: bool = False,
    skewed: bool = False,
) -> Scale:
    """Classes for one column of a layer. Dark draws the eye, so a pressure is dark at the low end."""
    title, unit = describe(layer, column, units)
    name, _ = split_result(column)
    is_cool = holds_links(layer) and not warm
    name = "pressure" if name.endswith("_pressure") else name
    by_magnitude = name in _BY_MAGNITUDE
    if breaks is None:
        sample = np.asarray(values, float).ravel()
        sample = sample[np.isfinite(sample)]
        breaks = _choose_breaks(name, unit, np.abs(sample) if by_magnitude else sample, skewed or name in _SKEWED)
    edges = tuple(np.unique(np.asarray(breaks, float)).tolist())
    warm_ramp = WARM[1:] if holds_links(layer) else WARM  # a line in the palest would be lost
    colours = ramp(COOL if is_cool else warm_ramp, len(edges) + 1)
    dark_at_low = name == "pressure" if low_is_bad is None else low_is_bad
    return Scale(title, unit, edges, colours[::-1] if dark_at_low else colours, by_magnitude)


def diverging_scale(title: str, unit: str, values: ArrayLike, dead_band: float | None = None) -> Scale:
    """Classes that mirror one another about zero, with a grey one for the values within `dead_band` of it."""
    sizes = np.abs(np.asarray(values, float)).ravel()
    sizes = sizes[np.isfinite(sizes)]
    band = dead_band or round_step(max(0.02 * sizes.max(initial=0), _LEAST_BAND))
    beyond = sizes[sizes >= band]
    high = float(np.percentile(beyond, 95)) if len(beyond) else band
    decades = range(int(np.floor(np.log10(band))), int(np.ceil(np.log10(high))) + 1)
    steps = [edge for n in decades for factor in (1, 2, 5) if 1.5 * band <= (edge := float(f"{factor}e{n}")) <= high]
    most = len(RISING) - 1
    edges = [band, *steps[:: -2 if len(steps) > most + 1 else -1][:most][::-1]]
    colours = (*FALLING[: len(edges)][::-1], UNCHANGED, *RISING[: len(edges)])  # small changes stay pale
    return Scale(title, unit, (*(-edge for edge in edges[::-1]), *edges), colours)


def class_edges(breaks: Sequence[float]) -> list[float]:
    """The breaks for QGIS and ArcGIS, which put a value on a break in the class below. We put it in the class above."""
    return [edge - max(abs(edge) * 1e-7, 1e-12) for edge in breaks]


def format_number(value: float) -> str:
    plain = np.format_float_positional(value + 0.0, 7, fractional=False, trim="-")
    return (plain if len(plain) < 11 else f"{value:.7g}").replace("-", "−")


def format_distance(length: float, *, metric: bool) -> str:
    return f"{length / 1000:g} km" if metric and length >= 1000 else f"{length:,g} {'m' if metric else 'ft'}"


def ramp(anchors: tuple[str, ...], count: int) -> tuple[str, ...]:
    """`count` colours, evenly spaced along the anchors."""
    channels = np.array([list(bytes.fromhex(anchor[1:])) for anchor in anchors]).T
    places = np.linspace(0, len(anchors) - 1, count) if count > 1 else [len(anchors) / 2]
    mixed = np.array([np.interp(places, range(len(anchors)), channel) for channel in channels]).T
    return tuple(f"#{bytes(colour.round().astype(np.uint8)).hex()}" for colour in mixed)


def round_step(least: float) -> float:
    """The first of 1, 2, 5, 10, 20... (or their tenths) that is at least `least`."""
    decade = 10.0 ** np.floor(np.log10(least))
    return float(next(factor * decade for factor in (1, 2, 5, 10) if factor * decade >= least * (1 - 1e-9)))


def typical_diameter(diameters: ArrayLike) -> float:
    """The diameter that is drawn at the ordinary line width."""
    values = np.asarray(diameters, float)
    return float(np.median(values[values > 0])) if (values > 0).any() else 1.0


def relative_widths(diameters: ArrayLike) -> np.ndarray:
    """Line widths in proportion to diameter, within bounds, with 1 for a typical pipe."""
    return np.asarray(np.nan_to_num(np.clip(np.asarray(diameters, float) / typical_diameter(diameters), 0.6, 3), nan=1))


def _choose_breaks(name: str, unit: str, values: np.ndarray, skewed: bool) -> list[float]:
    breaks = list(_CUSTOMARY.get((name, unit), ()))
    if len(values) and (not breaks or _hides_the_spread(breaks, values)):
        breaks = (_widening_breaks(values) if skewed else []) or _even_breaks(values)
    return [0, *breaks] if name == "pressure" and (values < 0).any() else breaks


def _hides_the_spread(breaks: list[float], values: np.ndarray) -> bool:
    """Whether nearly everything falls off one end of the customary classes."""
    low, high = np.percentile(values, [15, 85])
    return bool(0 <= low < high and (low >= breaks[-1] or high < breaks[0]))


def _even_breaks(values: np.ndarray) -> list[float]:
    low, high = np.percentile(values, [2, 98], method="nearest")
    if low == high:
        low, high = values.min(), values.max()
    if high - low <= 1e-6 * abs(high):
        return [float(f"{low:.3g}")] if low else []
    step = round_step((high - low) / _MOST_BREAKS)
    return [float(f"{step * n:.12g}") for n in range(int(np.floor(low / step)) + 1, int(np.floor(high / step)) + 1)]


def _widening_breaks(values: np.ndarray) -> list[float]:
    """Breaks from the series 1, 2, 5, 10, for values that span orders of magnitude; none if they do not."""
    if not (values > 0).any():
        return []
    low, high = np.percentile(values[values > 0], [15, 98])
    low = max(low, high / 1e4)
    decades = range(int(np.floor(np.log10(low))), int(np.ceil(np.log10(high))) + 1)
    for factors in ((1, 2, 5), (1, 3), (1,)):
        breaks = [edge for n in decades for factor in factors if low <= (edge := float(f"{factor}e{n}")) <= high]
        if len(breaks) <= _MOST_BREAKS:
            break
    return breaks if len(breaks) >= 3 else []
