"""The streets of the sample town: a few roads laid out by coordinates, and districts that grow from them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.interpolate import make_interp_spline
from shapely import LineString, Point, Polygon
from town_ground import height

STEP = 12.0  # metres between vertices
REACH = 48.0  # a street that comes this near to another joins it
CORNER_GAP = 30.0  # corners are at least this far apart, unless they make a crossroads

# Points and headings are complex numbers: east is real, north is imaginary.
Grain = Callable[[complex], complex]


@dataclass(frozen=True)
class Street:
    name: str
    line: LineString
    material: str
    diameter: int


@dataclass(frozen=True)
class District:
    """Where streets grow, and how. They run along or across the `grain`, or else wind freely."""

    outline: Polygon
    grain: Grain | None
    gaps: tuple[float, float]  # between streets along the grain, and between those across it
    lengths: tuple[float, float]
    winding: float  # radians a step
    endings: tuple[str, ...]
    material: str
    joins: float = 1.0  # the share of streets that join the one they meet


def along_contours(at: complex) -> complex:
    x, y = at.real, at.imag
    return 1j * complex(height(x + 1, y) - height(x - 1, y), height(x, y + 1) - height(x, y - 1))


def _outline(*xy: float) -> Polygon:
    return Polygon(np.reshape(xy, (-1, 2)))


def _curve(*xy: float) -> LineString:
    """A smooth line through the points."""
    points = np.reshape(xy, (-1, 2)).astype(float)
    chainage = np.r_[0, np.hypot(*np.diff(points, axis=0).T).cumsum()]
    spline = make_interp_spline(chainage, points, bc_type="natural")
    return LineString(spline(np.linspace(0, chainage[-1], int(chainage[-1] / STEP) + 2)))


# fmt: off
ROADS = [  # name, material, diameter, points. An end near an earlier road is drawn onto it.
    ("High Street", "CI", 250, (330, 400, 560, 455, 760, 520, 930, 545, 1100, 520, 1290, 490)),
    ("Valley Road", "DI", 200, (1290, 490, 1520, 490, 1800, 560, 2080, 590, 2330, 560)),
    ("East Road", "PVC", 100, (2330, 560, 2500, 545, 2690, 590)),
    ("West Road", "PVC", 100, (330, 400, 170, 390, -40, 450)),
    ("Waterworks Lane", "DI", 250, (560, 455, 575, 340, 520, 230, 430, 170)),
    ("Bridge Street", "CI", 150, (930, 545, 950, 420, 1010, 290, 1020, 130)),
    ("Castle Street", "CI", 250, (890, 542, 860, 660, 770, 790, 690, 900)),
    ("Tower Path", "DI", 250, (690, 900, 630, 985, 560, 1020, 500, 1085)),
    ("North Wall", "CI", 150, (690, 497, 672, 600, 700, 680, 830, 715, 980, 775, 1130, 760, 1175, 650, 1200, 503)),
    ("South Wall", "CI", 100, (745, 515, 765, 420, 800, 365, 930, 345, 1080, 362, 1130, 420, 1145, 512)),
    ("Hill Road", "DI", 200, (1010, 540, 1040, 680, 1110, 820, 1190, 930, 1230, 1060, 1330, 1190, 1480, 1290)),
    ("Beacon Lane", "DI", 200, (1480, 1290, 1560, 1370, 1575, 1470, 1630, 1570)),
    ("Station Road", "CI", 150, (1370, 485, 1400, 350, 1500, 250, 1700, 215, 1900, 190)),
    ("Combe Road", "DI", 150, (1880, 575, 1900, 720, 2000, 870, 2050, 1040, 2010, 1200, 2050, 1380)),
    ("Ridge Way", "DI", 150, (1400, 1240, 1520, 1130, 1700, 1110, 1860, 1170, 2010, 1200)),
    ("Meadow Drive", "PE", 150, (2130, 588, 2170, 720, 2300, 820, 2440, 790, 2480, 670, 2440, 548)),
    ("Orchard Drive", "AC", 100, (400, 415, 360, 540, 400, 670, 540, 745, 680, 765, 770, 790)),
    ("Park Crescent", "PVC", 100, (1990, 585, 1990, 480, 2070, 400, 2190, 400, 2260, 470, 2270, 570)),
    ("Linden Crescent", "PE", 100, (2235, 790, 2215, 890, 2310, 960, 2460, 935, 2570, 850, 2565, 750, 2477, 715)),
    ("Sunny Bank", "PVC", 100, (215, 388, 215, 520, 250, 650, 330, 715, 400, 670)),
    ("Quay Side", "CI", 100, (572, 330, 690, 270, 850, 225, 1018, 235, 1200, 265, 1330, 270, 1425, 312)),
    ("Scar Lane", "AC", 100, (735, 838, 830, 900, 880, 1020, 905, 1150, 990, 1270, 1160, 1310, 1330, 1190)),
]
DISTRICTS = [
    District(_outline(680, 500, 670, 690, 980, 785, 1150, 775, 1205, 500, 1110, 350, 780, 345),
             lambda at: np.exp(1j * (0.15 + 0.3 * np.sin(at.real / 90) + 0.25 * np.cos(at.imag / 60))),
             (40, 40), (160, 300), 0.0, ("Lane", "Row", "Gate"), "CI"),
    District(_outline(1150, 400, 1200, 640, 1480, 720, 1780, 690, 1850, 520, 1800, 330, 1640, 130, 1380, 170),
             lambda at: np.exp(1j * (1.62 + (at.real - 1400) / 2400)), (46, 110), (150, 380), 0.0,
             ("Street", "Terrace"), "CI"),
    District(_outline(780, 820, 800, 1130, 1000, 1330, 1280, 1460, 1500, 1370, 1750, 1370, 1960, 1440, 2240, 1330,
                      2300, 1080, 2080, 900, 1860, 680, 1480, 700, 1150, 660),
             along_contours, (56, 130), (300, 800), 0.0, ("Road", "Avenue", "View", "Rise"), "AC"),
    District(_outline(1900, 600, 2050, 920, 2330, 990, 2620, 880, 2680, 640, 2560, 400, 2260, 270, 1980, 290,
                      1860, 420),
             None, (56, 56), (70, 150), 0.04, ("Way", "Grove"), "PE", joins=0.3),
    District(_outline(140, 300, 170, 620, 300, 820, 560, 860, 780, 830, 690, 620, 720, 400, 640, 270, 380, 270),
             None, (56, 56), (90, 300), 0.04, ("Gardens", "Walk"), "PVC", joins=0.8),
    District(_outline(640, 270, 740, 440, 1030, 340, 1200, 480, 1380, 400, 1330, 220, 1060, 170, 800, 200),
             None, (62, 62), (150, 320), 0.025, ("Wharf", "Street"), "CI"),
]
NAMES = """Abbey Acorn Alder Apple Ash Aspen Baker Barley Beech Bell Birch Bramble Brewery Brook Candle Cedar Chapel
Cherry Chestnut Church Clover Cooper Copper Corn Crown Dairy Dyer Elder Elm Falcon Fern Field Finch Flax Forge Foundry
Fountain Fox Glebe Gorse Granary Guild Hare Harvest Hawthorn Hazel Heather Heron Holly Hop Ivy Juniper Kestrel Kiln
Larch Lark Laurel Lime Linnet Malt Maple Market Mason Mill Moss Mulberry Oak Otter Pear Pine Plough Poplar Potter
Primrose Quarry Reed Robin Rope Rose Rowan Saddler Salt School Sorrel Spring Swan Sycamore Tanner Thistle Thorn Vine
Walnut Weaver Well Wheat Willow Wool Wren Yew""".split()  # noqa: SIM905
# fmt: on


def lay_out(random: np.random.Generator) -> list[Street]:
    """Every street, each starting on an earlier one."""
    streets: list[Street] = []
    for name, material, diameter, points in ROADS:
        streets.append(Street(name, _drawn_onto(streets, points), material, diameter))
    for district in DISTRICTS:
        # Through streets come first, and closes fill the ground that is left.
        for shortest, tries in ((200, 400), (100, 600), (55, 700)):
            for _ in range(tries):
                _try_street(streets, district, shortest, random)
    return streets


def _drawn_onto(streets: list[Street], points: tuple[float, ...]) -> LineString:
    xy, others = np.reshape(points, (-1, 2)).astype(float), shapely.MultiLineString([s.line for s in streets])
    for end in (0, -1):
        if others.distance(Point(xy[end])) < 15:
            xy[end] = shapely.shortest_line(others, Point(xy[end])).coords[0]
    return _curve(*xy.ravel())


def _try_street(streets: list[Street], district: District, shortest: float, random: np.random.Generator) -> None:
    """Add a street from a random place in the district, if there is room for it."""
    lines = np.array([street.line for street in streets])
    lines = lines[shapely.dwithin(shapely.envelope(lines), district.outline.envelope, 100)]
    others, corners, lengths = shapely.multilinestrings(lines), _corners(lines), shapely.length(lines)
    parent = random.choice(lines, p=lengths / lengths.sum())
    start = _cornered(_at(parent.interpolate(random.random(), normalized=True)), corners, parent)
    if start is None or not district.outline.dwithin(_point(start), 20):
        return
    shapely.prepare(others)
    chainage = parent.project(_point(start))
    heading = (_at(parent.interpolate(chainage + 2)) - _at(parent.interpolate(max(chainage - 2, 0)))) * 1j
    path, joined = _grow(start, heading / abs(heading) * random.choice([-1, 1]), district, others, corners, random)
    if len(path) < 4 or (line := _line(*path)).length < shortest * (0.6 if joined else 1):
        return
    is_close = not joined and line.length < 110
    ending = random.choice(("Close", "Court", "Place") if is_close else district.endings)
    names = [name for stem in NAMES if (name := f"{stem} {ending}") not in {street.name for street in streets}]
    streets.append(Street(random.choice(names), line, district.material, 80 if is_close else 100))


def _grow(
    start: complex,
    heading: complex,
    district: District,
    others: shapely.Geometry,
    corners: np.ndarray,
    random: np.random.Generator,
) -> tuple[list[complex], bool]:
    """The vertices of a new street, and whether it ends on another."""
    across = district.grain is not None and abs(np.sin(np.angle(heading / district.grain(start)))) > 0.7
    gap, bend = district.gaps[int(across)], random.normal(0, district.winding)
    joins, path = random.random() < district.joins, [start]
    for step in range(int(random.uniform(*district.lengths) / STEP)):
        here = path[-1]
        if district.grain is None:
            bend = 0.95 * bend + random.normal(0, district.winding / 4)
        else:
            off = np.angle((district.grain(here) * (1j if across else 1) / heading) ** 2) / 2
            bend = np.clip(off, -0.16, 0.16)
        heading *= np.exp(1j * bend)
        if others.intersects(ahead := _line(here + heading, here + REACH * heading)):
            met = others.intersection(ahead)
            end = _cornered(_at(shapely.shortest_line(met, _point(here)).interpolate(0)), corners, others)
            square = others.distance(_point(here)) > 0.72 * met.distance(_point(here))
            if joins and square and end is not None and abs(np.angle((end - here) / heading)) < 0.3:
                return [*path, end], True
            break
        here += STEP * heading
        crowded = others.distance(_point(here)) < min(0.8 * STEP * (step + 1), 0.7 * REACH)
        side = 1j * heading * min(gap, 45 * (step + 1))
        abreast = step > 0 and others.intersects(_line(here - side, here + side))
        if crowded or abreast or not district.outline.contains(_point(here)):
            break
        path.append(here)
    return ([] if across and district.grain is along_contours and len(path) > 8 else path), False


def _cornered(at: complex, corners: np.ndarray, street: shapely.Geometry) -> complex | None:
    """Where a new corner near `at` goes: there, on a corner beside it, or nowhere."""
    nearest = corners[np.abs(corners - at).argmin()]
    if abs(nearest - at) > CORNER_GAP:
        return at
    is_free = (np.abs(corners - nearest) < 1).sum() == 1
    return nearest if is_free and abs(nearest - at) < 16 and street.distance(_point(nearest)) < 0.01 else None


def _corners(lines: np.ndarray) -> np.ndarray:
    return shapely.get_coordinates(shapely.get_point(lines[:, None], [0, -1])) @ [1, 1j]


def _at(point: Point) -> complex:
    return complex(point.x, point.y)


def _point(at: complex) -> Point:
    return Point(at.real, at.imag)


def _line(*path: complex) -> LineString:
    return LineString([(at.real, at.imag) for at in path])
