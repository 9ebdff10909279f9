"""A town as it is on the ground, kept with no help from epagis. Its features have places, and no IDs.

Values are in metres, millimetres and L/s. EPANET solves it from an INP file that is written here.
"""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import shapely
from epanet import toolkit as en

from kit.inp_files import epanet

WORKS, HEAD, GROUND = (0.0, 0.0), 80.0, 10.0
CORNERS = [(400.0 * column, 300.0 * row) for column in (1, 2, 3) for row in (0, 1, 2)]
STREETS = {"Trunk": (WORKS, CORNERS[0])} | {
    f"S{first}{second}": (CORNERS[first], CORNERS[second])
    for first in range(9)
    for second in (first + 1, first + 3)
    if second < 9 and (second - first == 3 or second % 3)
}
# With both valves closed and the control's street shut, every corner still has water.
VALVES = {"S14": (571.0, 300.0), "S58": (1033.0, 600.0)}
CONTROLLED = "S67"
# Each has a hydrant, a customer and a logger. The value is their surveyed elevation, if any.
PROBES = {(123.0, 0.0): None, (400.0, 411.0): 27.0, (513.0, 300.0): None, (607.0, 300.0): None, (907.0, 0.0): None}


@dataclass
class Pipe:
    street: str
    start: tuple[float, float]
    end: tuple[float, float]
    diameter: float = 150.0
    roughness: float = 120.0
    planned: dict[str, float] = field(default_factory=dict)  # its diameter in a scenario

    @property
    def line(self):
        return shapely.LineString([self.start, self.end])

    def point(self, share):
        return tuple(round(a + share * (b - a), 3) for a, b in zip(self.start, self.end, strict=True))

    def holds(self, place):
        return place not in (self.start, self.end) and self.line.distance(shapely.Point(place)) < 1e-6


@dataclass
class Junction:
    elevation: float = GROUND
    demand: float = 0.0
    further_demand: float = 0.0
    planned: dict[str, float] = field(default_factory=dict)  # its demand in a scenario


class TrueTown:
    def __init__(self):
        self.pipes = [Pipe(street, *ends) for street, ends in STREETS.items()]
        self.junctions = {corner: Junction() for corner in CORNERS}
        self.closed = set()

    def ground(self, pipe, place):
        """A reservoir's head says nothing of the ground, so a pipe from one is level."""
        levels = [self.junctions[end].elevation for end in (pipe.start, pipe.end) if end != WORKS]
        return float(np.interp(pipe.line.project(shapely.Point(place), normalized=True), [0, 1], (levels * 2)[:2]))

    def split(self, pipe, place, elevation=None):
        self.junctions[place] = Junction(self.ground(pipe, place) if elevation is None else elevation)
        self.pipes.append(Pipe(pipe.street, place, pipe.end, pipe.diameter, pipe.roughness, dict(pipe.planned)))
        pipe.end = place

    def pressures(self, folder, scenario=None):
        """By place, at the junctions and the probes, once the control has shut its street."""
        nodes = {
            place: (j.elevation, j.planned.get(scenario, j.demand) + j.further_demand)
            for place, j in self.junctions.items()
        }
        links = []
        for pipe in self.pipes:
            valve = VALVES[pipe.street] if pipe.street in self.closed else None
            marks = [*PROBES, *([valve, (valve[0] + 0.01, valve[1])] if valve else [])]
            inside = sorted(filter(pipe.holds, marks), key=lambda place: pipe.line.project(shapely.Point(place)))
            nodes |= {place: (PROBES.get(place) or self.ground(pipe, place), 0.0) for place in inside}
            for start, end in pairwise([pipe.start, *inside, pipe.end]):
                is_shut = start == valve or (pipe.street == CONTROLLED and start == STREETS[CONTROLLED][0])
                size = pipe.planned.get(scenario, pipe.diameter)
                links.append((start, end, np.hypot(*np.subtract(start, end)), size, pipe.roughness, is_shut))
        names = {WORKS: "R"} | {place: f"N{number}" for number, place in enumerate(nodes)}
        text = ["[OPTIONS]", "UNITS LPS", "ACCURACY 0.00001", "[RESERVOIRS]", f"R {HEAD}", "[JUNCTIONS]"]
        text += [f"{names[place]} {elevation} {demand}" for place, (elevation, demand) in nodes.items()]
        text += ["[PIPES]"] + [
            f"L{number} {names[start]} {names[end]} {length} {size} {roughness} 0 {'CLOSED' if is_shut else 'OPEN'}"
            for number, (start, end, length, size, roughness, is_shut) in enumerate(links)
        ]
        (path := folder / "truth.inp").write_text("\n".join([*text, "[END]\n"]))
        found = pressures_in_epanet(path, hours=0)
        # Which piece of the controlled street is shut is left open, so nothing inside it is asked for.
        unsure = shapely.LineString(STREETS[CONTROLLED])
        asked = (place for place in [*self.junctions, *PROBES] if not unsure.contains(shapely.Point(place)))
        return {place: found[names[place]] for place in asked}


def pressures_in_epanet(path, hours):
    """In metres, by node ID."""
    with epanet(path) as project:
        en.setoption(project, en.PRESS_UNITS, en.METERS)
        en.openH(project)
        en.initH(project, en.NOSAVE)
        while en.runH(project) < 3600 * hours:
            en.nextH(project)
        nodes = range(1, en.getcount(project, en.NODECOUNT) + 1)
        return {en.getnodeid(project, node): en.getnodevalue(project, node, en.PRESSURE) for node in nodes}
