"""Make town.inp, the model of Aldermoor, an invented town.

Wells by the river pump into the lower town and the Castle tank. A booster on Hill Road lifts water to the hillside
and the Beacon tank, and a PRV on Combe Road lets some back down when the east end draws hard.

    python sample_data/make_town.py [TARGET]
"""

import sys
from datetime import timedelta
from itertools import pairwise
from pathlib import Path

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import shapely
from shapely.ops import substring
from town_ground import CRS, ORIGIN, height
from town_streets import Street, lay_out

import epagis

SEED = 2
LONGEST_PIPE = 150.0  # m
TANK_MAINS = {"Tower Path": "Castle", "Beacon Lane": "Beacon"}  # these serve no houses on their way up
ZONE_BOUNDARY = 256.0  # the hillside zone lies above this contour
HOUSEHOLD_DEMAND = 38.0  # L/s, over the whole town
ROUGHNESS = {"CI": 100, "AC": 130, "DI": 125, "PVC": 145, "PE": 150}
LARGE_USERS = {  # where, L/s, pattern
    "Brewery": ((1900, 190), 4.0, "works"),
    "Hospital": ((1030, 130), 2.0, "homes"),
    "School": ((1700, 1110), 0.8, "shops"),
    "Market hall": ((930, 545), 1.2, "shops"),
}
PATTERNS = {
    "homes": "0.4 0.3 0.25 0.25 0.35 0.7 1.35 1.85 1.65 1.3 1.15 1.1 1.2 1.1 1 1 1.1 1.35 1.6 1.55 1.2 1 0.75 0.5",
    "shops": "0.2 0.2 0.2 0.2 0.2 0.3 0.5 1 1.6 1.9 2 2 2.1 2 1.9 1.8 1.7 1.3 0.9 0.6 0.5 0.4 0.3 0.2",
    "works": "0.4 0.4 0.4 0.4 0.4 0.8 1.5 1.5 1.5 1.5 1.5 1.5 1.2 1.5 1.5 1.5 1.5 1.5 1 0.7 0.6 0.5 0.4 0.4",
    "tariff": "0.6 0.6 0.6 0.6 0.6 0.6 1 1 1 1 1 1 1 1 1 1 1 1.4 1.4 1.4 1 1 0.6 0.6",
}
CURVES = {
    "well": [(0, 98), (44, 76), (70, 42)],
    "booster": [(0, 52), (20, 39), (32, 19)],
    "well-efficiency": [(15, 50), (30, 72), (44, 80), (60, 71)],
}

Place = tuple[float, float]


def make_town() -> epagis.Network:
    random = np.random.default_rng(SEED)
    streets = lay_out(random)
    ends = {street.name: _place(street.line.coords[-1]) for street in streets}
    tanks = {ends[street]: tank for street, tank in TANK_MAINS.items()}
    works = ends["Waterworks Lane"]
    wells = (works[0] - 80, works[1] - 30)

    pipes = pd.DataFrame([piece for street in streets for piece in _pipes_of(street, streets)])
    on_boundary = _crosses_boundary(pipes, low=works, high=ends["Beacon Lane"])
    pipes["status"] = np.where(on_boundary, "CLOSED", "OPEN")
    pipes, booster = _cut_in(pipes, "Hill Road")
    pipes, reducer = _cut_in(pipes, "Combe Road")
    junctions = _junctions(pipes, set(tanks), random)
    names = dict(zip(map(_place, shapely.get_coordinates(junctions.geometry)), junctions["dc_id"], strict=True))
    names |= tanks | {wells: "Wells"}

    pipes["dc_id"] = [f"P{number + 1}" for number in range(len(pipes))]
    pipes["length"] = shapely.length(pipes["geometry"]).round(2)
    pipes["roughness"] = pipes["tag"].map(ROUGHNESS)
    valve = {"dc_id": "Combe-PRV", "type": "PRV", "diameter": 100, "setting": 32, "geometry": reducer.reverse()}
    return epagis.Network(
        title="Aldermoor, the sample town of epagis\nAn invented town: two pressure zones, three days, water age",
        options=epagis.Options(units="LPS", headloss="H-W", pattern="homes", quality="AGE"),
        times=epagis.Times(duration=timedelta(hours=72), quality_step=timedelta(minutes=5)),
        energy=epagis.Energy(efficiency=72, price=0.18, pattern="tariff"),
        junctions=_layer(junctions),
        reservoirs=_layer(pd.DataFrame([{"dc_id": "Wells", "head": 214, "geometry": shapely.Point(wells)}])),
        tanks=_layer(_tanks(tanks)),
        pipes=_layer(_connected(pipes, names)),
        pumps=_layer(_connected(_pumps(wells, works, booster), names)),
        valves=_layer(_connected(pd.DataFrame([valve]), names)),
        demands=_large_users(junctions),
        patterns=pd.DataFrame(
            [(name, float(factor)) for name, day in PATTERNS.items() for factor in day.split()],
            columns=["dc_id", "multiplier"],
        ),
        curves=pd.DataFrame(
            [(name, *point) for name, points in CURVES.items() for point in points], columns=["dc_id", "dc_x", "dc_y"]
        ),
        controls=[
            epagis.Control(epagis.Action("Well-1", "OPEN"), "BELOW", 3.8, "Castle"),
            epagis.Control(epagis.Action("Well-1", "CLOSED"), "ABOVE", 4.8, "Castle"),
            epagis.Control(epagis.Action("Well-2", "CLOSED"), "ABOVE", 4.5, "Castle"),
            epagis.Control(epagis.Action("Well-2", "CLOSED"), "CLOCKTIME", 6.5),
            epagis.Control(epagis.Action("Booster", "OPEN"), "BELOW", 1.8, "Beacon"),
            epagis.Control(epagis.Action("Booster", "CLOSED"), "ABOVE", 3.7, "Beacon"),
        ],
        rules=[_night_pumping()],
    )


def _pipes_of(street: Street, streets: list[Street]) -> list[dict]:
    """The street's main, cut at every corner and wherever it would be too long."""
    line = street.line
    met = shapely.intersection(line, [s.line for s in streets if s is not street and s.line.crosses(line)])
    corners = shapely.points([s.line.coords[end] for s in streets for end in (0, -1)])
    corners = np.r_[corners[shapely.dwithin(line, corners, 0.001)], shapely.get_parts(met)]
    stops = sorted({round(line.project(corner), 2): corner for corner in corners}.items())
    pieces = []
    for (start, first), (end, last) in pairwise(stops):
        cuts = np.linspace(start, end, 2 if street.name in TANK_MAINS else int((end - start) / LONGEST_PIPE) + 2)
        nodes = [first, *shapely.line_interpolate_point(line, cuts[1:-1]), last]
        for cut, (node1, node2) in zip(pairwise(cuts), pairwise(nodes), strict=True):
            bends = substring(line, cut[0] + 2, cut[1] - 2).coords[1:-1]
            pieces.append(shapely.LineString(map(_place, [*node1.coords, *bends, *node2.coords])).simplify(0.25))
    common = {"description": street.name, "tag": street.material, "diameter": street.diameter}
    return [common | {"geometry": piece} for piece in pieces]


def _crosses_boundary(pipes: pd.DataFrame, low: Place, high: Place) -> list[bool]:
    """Which pipes join the zone of `low` to that of `high`."""
    graph = nx.Graph(map(_ends, pipes["geometry"]))
    hillside = nx.node_connected_component(graph.subgraph(n for n in graph if height(*n) > ZONE_BOUNDARY), high)
    lower_town = nx.node_connected_component(graph.subgraph(set(graph) - hillside), low)
    return [(start in lower_town) != (end in lower_town) for start, end in map(_ends, pipes["geometry"])]


def _cut_in(pipes: pd.DataFrame, street: str) -> tuple[pd.DataFrame, shapely.LineString]:
    """Open the street's pipe on the zone boundary, and make a gap in it for a pump or a valve."""
    (row,) = pipes.index[(pipes["description"] == street) & (pipes["status"] == "CLOSED")]
    line = pipes.loc[row, "geometry"]
    cuts = [0, line.length / 2 - 4, line.length / 2 + 4, line.length]
    below, gap, above = (shapely.LineString(map(_place, substring(line, *cut).coords)) for cut in pairwise(cuts))
    halves = pipes.loc[[row, row]].assign(geometry=[below, above], status="OPEN")
    return pd.concat([pipes[:row], halves, pipes[row + 1 :]], ignore_index=True), shapely.LineString(_ends(gap))


def _junctions(pipes: pd.DataFrame, tanks: set[Place], random: np.random.Generator) -> pd.DataFrame:
    """A junction at each pipe end, with a demand that follows the length of street that it serves."""
    ends = pipes.assign(place=pipes["geometry"].map(_ends), served=shapely.length(pipes["geometry"])).explode("place")
    served = ends[~ends["place"].isin(tanks)].groupby("place", sort=False)["served"].sum()
    x, y = np.array(list(served.index)).T
    from_market = np.hypot(x - 930, y - 545)
    weight = served.to_numpy() * (1 + 1.2 * np.exp(-((from_market / 450) ** 2))) * random.lognormal(0, 0.3, len(x))
    return pd.DataFrame(
        {
            "dc_id": [f"J{number + 1}" for number in range(len(x))],
            "elevation": height(x, y).round(2),
            "demand": (HOUSEHOLD_DEMAND * weight / weight.sum()).round(3),
            "pattern": np.where(from_market < 150, "shops", "homes"),
            "geometry": shapely.points(x, y),
        }
    )


def _large_users(junctions: pd.DataFrame) -> pd.DataFrame:
    tree = shapely.STRtree(junctions["geometry"])
    return pd.DataFrame(
        [
            (junctions["dc_id"][tree.nearest(shapely.Point(place))], demand, pattern, name)
            for name, (place, demand, pattern) in LARGE_USERS.items()
        ],
        columns=["dc_id", "demand", "pattern", "demand_category"],
    )


def _tanks(names: dict[Place, str]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "dc_id": names.values(),
            "elevation": [round(float(height(*place)), 1) for place in names],
            "initial_level": [3.0, 2.5],
            "minimum_level": 0.5,
            "maximum_level": [5.0, 4.0],
            "diameter": [22.0, 14.0],
            "geometry": shapely.points(list(names)),
        }
    )


def _pumps(wells: Place, works: Place, booster: shapely.LineString) -> pd.DataFrame:
    side_by_side = [shapely.LineString([wells, works]).offset_curve(side) for side in (22, -22)]
    bends = [map(_place, substring(line, 18, line.length - 18).coords) for line in side_by_side]
    return pd.DataFrame(
        {
            "dc_id": ["Well-1", "Well-2", "Booster"],
            "head_curve": ["well", "well", "booster"],
            "efficiency_curve": ["well-efficiency", "well-efficiency", None],
            "description": ["Duty pump", "Night pump", "Lifts water to the hillside zone"],
            "geometry": [*(shapely.LineString([wells, *bend, works]) for bend in bends), booster],
        }
    )


def _night_pumping() -> epagis.Rule:
    return epagis.Rule(
        "night-pumping",
        (
            epagis.Premise("SYSTEM", None, "CLOCKTIME", ">=", 22.0),
            epagis.Premise("SYSTEM", None, "CLOCKTIME", "<", 6.0, logic="OR"),
            epagis.Premise("TANK", "Castle", "LEVEL", "<", 3.5),
        ),
        (epagis.Action("Well-2", "OPEN"),),
        comment="The second well pump starts only on the night tariff",
    )


def _connected(links: pd.DataFrame, names: dict[Place, str]) -> pd.DataFrame:
    node1, node2 = zip(*([names[end] for end in _ends(line)] for line in links["geometry"]), strict=True)
    return links.assign(node1=node1, node2=node2)


def _layer(frame: pd.DataFrame) -> gpd.GeoDataFrame:
    placed = shapely.transform(frame["geometry"].to_numpy(), lambda xy: (xy + ORIGIN).round(2))
    return gpd.GeoDataFrame(frame.drop(columns="geometry"), geometry=placed, crs=CRS)


def _ends(line: shapely.LineString) -> tuple[Place, Place]:
    return _place(line.coords[0]), _place(line.coords[-1])


def _place(xy: Place) -> Place:
    return round(float(xy[0]), 2), round(float(xy[1]), 2)


if __name__ == "__main__":
    epagis.write(make_town(), sys.argv[1] if len(sys.argv) > 1 else Path(__file__).with_name("town.inp"))
