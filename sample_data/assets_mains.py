"""The mains of the sample town as a GIS would hold them, with faults planted in them."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from shapely.ops import substring

import epagis

INSIDE_DIAMETERS = {3: 80, 4: 100, 6: 150, 8: 200, 10: 250}  # inches: mm
LAID = {"CI": (1905, 1955), "AC": (1955, 1980), "DI": (1975, 2015), "PVC": (1975, 2000), "PE": (1995, 2022)}


def draw_mains(town: epagis.Network, random: np.random.Generator) -> tuple[gpd.GeoDataFrame, pd.DataFrame]:
    """The layer, and for each fault the code that `check` should give it, and its place."""
    drawing = _Drawing(town, random)
    for device in town.links().query("dc_id in ['Booster', 'Combe-PRV']").itertuples():
        drawing.join(drawing.at(device.node1)[0], drawing.at(device.node2)[0])  # the main runs on under its point
    for gap in (0.0, 0.0, 0.2, 0.3, -0.3):
        drawing.plant_tee(gap)
    drawing.plant_crossing()
    for gap in (0.1, 0.2, 0.25, 0.3, 0.35, 0.4):
        drawing.plant_gap(gap)
    drawing.plant_wrong_values()
    mains = drawing.mains.drop(columns=["node1", "node2"]).reset_index(drop=True)
    return mains, pd.DataFrame(drawing.faults, columns=["code", "main", "x", "y"])


class _Drawing:
    def __init__(self, town: epagis.Network, random: np.random.Generator) -> None:
        pipes, nominal = town.pipes, {inside: inches for inches, inside in INSIDE_DIAMETERS.items()}
        laid = {
            street: random.integers(*LAID[kind]) for street, kind in pipes.groupby("description")["tag"].first().items()
        }
        self.mains = pipes[["node1", "node2", "geometry"]].assign(
            FACILITYID=[f"WM-{number + 1:03d}" for number in range(len(pipes))],
            STREET=pipes["description"],
            MATERIAL=pipes["tag"],
            DIAMETER=[nominal[size] for size in pipes["diameter"]],
            INSTALLDATE=[f"{laid[street]}-06-01" for street in pipes["description"]],
            LIFECYCLESTATUS="Active",
        )
        self.places = town.junctions.set_index("dc_id").geometry
        self.order = random.permutation(self.places.index.to_numpy(object))
        # Each fault gets a spot of its own, away from the devices, the tanks and the zone boundary.
        special = town.links().query("layer != 'pipes' or status == 'CLOSED'")
        self.busy = {*special["node1"], *special["node2"], *town.tanks["dc_id"]}
        self.faults: list[tuple[str, str, float, float]] = []

    def at(self, node: str) -> list[int]:
        return self.mains.index[(self.mains["node1"] == node) | (self.mains["node2"] == node)].tolist()

    def spot(self, mains: int, through: int, least_size: int = 0) -> tuple[str, list[list[int]], list[int]]:
        """An unused node of so many mains, through which so many streets run: it, those pairs, and the other mains."""
        for node in self.order:
            met = self.mains.loc[self.at(node)]
            pairs = [
                list(rows) for rows in met.groupby(["STREET", "MATERIAL", "DIAMETER"]).groups.values() if len(rows) == 2
            ]
            nodes = {*met["node1"], *met["node2"]}
            if (
                (len(met), len(pairs)) == (mains, through)
                and met["DIAMETER"].median() >= least_size
                and not nodes & self.busy
            ):
                self.busy |= nodes
                return node, pairs, [row for row in met.index if not any(row in pair for pair in pairs)]
        raise ValueError("The town has no such spot left.")

    def note(self, code: str, row: int, place: shapely.Point | None = None) -> None:
        place = place or self.mains.geometry[row].interpolate(0.5, normalized=True)
        self.faults.append((code, self.mains["FACILITYID"][row], round(place.x, 1), round(place.y, 1)))

    def join(self, first: int, second: int) -> None:
        first, second = sorted((first, second))  # the town's pipes follow their street
        vertices = [*self.mains.geometry[first].coords, *self.mains.geometry[second].coords]
        self.mains.loc[first, "geometry"] = shapely.remove_repeated_points(shapely.LineString(vertices))
        self.mains.loc[first, "node2"] = self.mains.loc[second, "node2"]
        self.mains = self.mains.drop(index=second)

    def shorten(self, row: int, node: str, gap: float) -> None:
        """Draw a main's end short of its node or, with a negative gap, beyond it."""
        xy = shapely.get_coordinates(self.mains.geometry[row])
        end, inner = (0, 1) if self.mains["node1"][row] == node else (-1, -2)
        xy[end] = (xy[end] + gap * (xy[inner] - xy[end]) / np.hypot(*(xy[inner] - xy[end]))).round(2)
        self.mains.loc[row, "geometry"] = shapely.LineString(xy)

    def plant_tee(self, gap: float) -> None:
        node, (street,), (branch,) = self.spot(3, 1)
        self.join(*street)
        self.shorten(branch, node, gap)
        self.note("missed-tee", branch, self.places[node])

    def plant_crossing(self) -> None:
        node, streets, _ = self.spot(4, 2)
        for street in streets:
            self.join(*street)
        self.note("crossing", min(streets[0]), self.places[node])

    def plant_gap(self, gap: float) -> None:
        node, _, (branch,) = self.spot(3, 1)
        self.shorten(branch, node, gap)
        self.note("near-miss", branch, self.places[node])

    def plant_wrong_values(self) -> None:
        mains = self.mains
        thin = self.spot(3, 1, least_size=10)[1][0][0]
        blank, twice, original, copied, parted, old = (self.spot(2, 1)[1][0][0] for _ in range(6))
        for code, row in (("bottleneck", thin), ("missing-value", blank), ("duplicate-id", max(twice, original))):
            self.note(code, row)
        mains.loc[thin, "DIAMETER"] = 1  # a 10 that lost its 0
        mains.loc[blank, "FACILITYID"] = None
        mains.loc[max(twice, original), "FACILITYID"] = mains["FACILITYID"][min(twice, original)]
        line = mains.geometry[parted]
        halves = [substring(line, *part, normalized=True) for part in ((0, 0.5), (0.5, 1))]
        mains.loc[parted, "geometry"] = shapely.MultiLineString(halves)
        abandoned = mains.loc[[old]].assign(FACILITYID="WM-900", LIFECYCLESTATUS="Abandoned")
        abandoned["geometry"] = abandoned.offset_curve(2.0)
        self.mains = pd.concat([mains, mains.loc[[copied]].assign(FACILITYID="WM-901"), abandoned], ignore_index=True)
        self.note("duplicate-pipe", len(self.mains) - 2)
