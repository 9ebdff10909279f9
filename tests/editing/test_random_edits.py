"""Random edits, made on layers as a GIS would and on a plain model by hand. EPANET solves the second."""

import os
import random
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import product

import networkx as nx
import numpy as np
import pytest
import shapely
from shapely.ops import substring

import epagis
from epagis.model.network import settled
from epagis.outputs import write_in_place
from kit.epanet_answers import epanet_answers
from kit.gis_editor import STORES, Editor, at
from kit.sketches import ORIGIN, layer, points
from kit.stored_layers import METRIC, read_quietly

SOURCE, OUTLET = (-300.0, 0.0), (-290.0, 0.0)


@dataclass(eq=False)
class Pipe:
    line: shapely.LineString  # in metres from the origin
    given: float | None  # None for a length that follows the line
    diameter: float
    minor_loss: float = 0.0
    status: str = "OPEN"
    timed: bool = False  # a control opens it after an hour
    special: bool = False  # it is or was part of a check valve or of the timed pipe

    @property
    def ends(self):
        return [key(self.line.coords[0]), key(self.line.coords[-1])]


def key(xy):
    return round(xy[0], 3), round(xy[1], 3)


class Town:
    """The model that the edits mean. Junctions are known by their places."""

    def __init__(self, seed):
        self.random = chance = random.Random(seed)
        grid = {(i, j): self.near((200 * i, 200 * j), 40) for i, j in product(range(4), repeat=2)}
        self.junctions = {xy: [chance.uniform(0, 20), chance.choice([0, 1, 2])] for xy in grid.values()}
        self.junctions[OUTLET] = [0.0, 0]
        streets = [
            (xy, grid[i + a, j + b])
            for (i, j), xy in grid.items()
            for a, b in [(0, 1), (1, 0)]
            if max(i + a, j + b) < 4
        ]
        self.pipes = []
        for start, stop in streets:
            line = shapely.LineString([start, self.near(np.add(start, stop) / 2, 15), stop])
            given = chance.choice([None, round(chance.uniform(100, 600))])
            self.pipes.append(Pipe(line, given, chance.choice([80, 100, 150]), chance.choice([0, 5, 20])))
        self.pipes.append(Pipe(shapely.LineString([OUTLET, grid[0, 0]]), 500, 200))
        self.pipes[8].status, self.pipes[8].special = "CV", True
        self.pipes[12].status, self.pipes[12].timed, self.pipes[12].special = "CLOSED", True, True
        self.valves = {key(self.pipes[n].line.interpolate(0.3, normalized=True).coords[0]): "OPEN" for n in (3, 15)}
        self.vague = set()  # junctions whose head depends on which piece a status stays with
        self.busy = set()  # pipes that cannot be edited again until a run has stored what was inferred
        self.stretched = set()  # a merge would count the length that these had before
        self.loose = set()  # ends in the open, which have no junction until then

    def near(self, xy, spread):
        return key([value + self.random.uniform(-spread, spread) for value in xy])

    def network(self):
        elevations, demands = zip(*self.junctions.values(), strict=True)
        pipes = {name: [getattr(p, name) for p in self.pipes] for name in ("diameter", "minor_loss", "status")}
        pipes |= {"length": [p.given or np.nan for p in self.pipes], "dc_id": [f"P{n}" for n in range(len(self.pipes))]}
        valves = points({f"V{n}": xy for n, xy in enumerate(self.valves)}, status="OPEN")
        network = epagis.Network(
            reservoirs=points({"R": SOURCE}, head=30.0),
            junctions=points(
                {f"J{n}": xy for n, xy in enumerate(self.junctions)}, elevation=elevations, demand=demands
            ),
            pipes=layer([p.line for p in self.pipes], roughness=110.0, **pipes),
            pumps=layer([shapely.LineString([SOURCE, OUTLET])], dc_id=["PU"], head_curve="C"),
            curves=layer([None], dc_id=["C"], dc_x=25.0, dc_y=50.0).drop(columns="geometry"),
            controls=[epagis.Control(epagis.Action("P12", "OPEN"), "TIME", 1)],
            times=epagis.Times(duration=timedelta(hours=1)),
            options=epagis.Options(**METRIC, accuracy=1e-6),
        )
        network.other_layers["isolation_valves"] = epagis.steps.tie_to_pipes(valves, network.pipes)
        return settled(network)

    def status(self, pipe):
        shut = any(s == "CLOSED" and pipe.line.distance(shapely.Point(xy)) < 0.01 for xy, s in self.valves.items())
        return "CLOSED" if shut else pipe.status

    def inp(self):
        names = {xy: f"N{n}" for n, xy in enumerate(self.junctions)}
        text = ["[JUNCTIONS]", *(f"{names[xy]} {z} {demand}" for xy, (z, demand) in self.junctions.items()), "[PIPES]"]
        for n, p in enumerate(self.pipes):
            start, stop = (names[xy] for xy in p.ends)
            text.append(
                f"L{n} {start} {stop} {p.given or p.line.length} {p.diameter} 110 {p.minor_loss} {self.status(p)}"
            )
        text += ["[CONTROLS]", *(f"LINK L{n} OPEN AT TIME 1" for n, p in enumerate(self.pipes) if p.timed)]
        text += ["[RESERVOIRS]", "R 30", "[PUMPS]", f"PU R {names[OUTLET]} HEAD C", "[CURVES]", "C 25 50"]
        return "\n".join([*text, "[TIMES]", "DURATION 1", "[OPTIONS]", "UNITS LPS", "ACCURACY 1e-6", "[END]"]), names

    def is_fed_without(self, pipe):
        graph = nx.Graph(p.ends for p in self.pipes if p is not pipe and not p.special and self.status(p) == "OPEN")
        return OUTLET in graph and nx.node_connected_component(graph, OUTLET) >= self.junctions.keys() - self.vague

    def has_valve(self, pipe):
        return any(pipe.line.distance(shapely.Point(xy)) < 0.01 for xy in self.valves)

    def pick(self, test=lambda pipe: True, special=False):
        found = [p for p in self.pipes if p not in self.busy and (special or not p.special) and test(p)]
        return self.random.choice(found) if found else None

    def plain_junction(self, *unlike):
        return self.random.choice([xy for xy in self.junctions if xy not in (*unlike, *self.vague, *self.loose)])

    def cut(self, pipe, share):
        """Gives the new junction."""
        start, stop = (self.junctions[xy][0] for xy in pipe.ends)
        pieces = [
            replace(pipe, line=substring(pipe.line, a, b, normalized=True), minor_loss=pipe.minor_loss * (b - a))
            for a, b in [(0, share), (share, 1)]
        ]
        for piece, part in zip(pieces, (share, 1 - share), strict=True):
            piece.given = pipe.given and pipe.given * part
        if pipe.timed:
            pieces[1].status, pieces[1].timed = "OPEN", False
        self.pipes[self.pipes.index(pipe)] = pieces[0]
        self.pipes.append(pieces[1])
        self.busy |= {*pieces}
        self.junctions[middle := pieces[0].ends[1]] = [start + (stop - start) * share, 0]
        self.vague |= {middle} if pipe.special else set()
        return middle


def drawn(gis, pipe):
    """The feature of a pipe, turned to run the same way if that changes nothing."""
    line = shapely.affinity.translate(pipe.line, *ORIGIN)
    feature = next(f for f in gis["pipes"] if f["geometry"].hausdorff_distance(line) < 0.01)
    if shapely.Point(feature["geometry"].coords[0]).distance(shapely.Point(line.coords[0])) > 0.01:
        pipe.line = pipe.line.reverse()
    return feature


def split(town, gis):
    if pipe := town.pick(lambda p: not town.vague & {*p.ends}, special=True):
        share = town.random.uniform(0.4, 0.8)
        piece = gis.split(drawn(gis, pipe), share)
        piece["dc_id"] = town.random.choice([piece["dc_id"], None, f"mine{town.random.randrange(10**6)}"])
        middle = town.cut(pipe, share)
        if not pipe.special and town.random.random() < 0.5:
            town.junctions[middle] = [7.0, 1.5]
            gis.draw("junctions", middle, elevation=7.0, demand=1.5)


def tee(town, gis):
    if pipe := town.pick():
        start = town.cut(pipe, town.random.uniform(0.4, 0.6))
        stop = (start[0] + town.random.uniform(3, 9), -300 - town.random.uniform(0, 500))
        branch(town, gis, start, key(stop))


def branch(town, gis, start=None, stop=None):
    start = start or town.plain_junction()
    stop = stop or town.random.choice([town.plain_junction(start), town.near((start[0], 1200), 100)])
    if stop not in town.junctions:
        town.junctions[stop] = [town.junctions[start][0], 0]
        town.loose.add(stop)
        if town.random.random() < 0.5:
            town.junctions[stop] = [3.0, 0.5]
            gis.draw("junctions", stop, elevation=3.0, demand=0.5)
    corners = [start, town.near(np.add(start, stop) / 2, 30), stop][:: town.random.choice([1, -1])]
    given = town.random.choice([None, 333.0])
    gis.draw("pipes", *corners, diameter=100.0, roughness=110.0, length=given)
    town.pipes.append(Pipe(shapely.LineString(corners), given, 100))
    town.busy.add(town.pipes[-1])


def paste(town, gis):
    if pipe := town.pick(lambda p: not town.has_valve(p)):
        start = town.plain_junction(*pipe.ends)
        corners = [start, town.near(start, 90), town.plain_junction(start, *pipe.ends)]
        gis.redraw(gis.paste("pipes", drawn(gis, pipe)), *corners)
        line = shapely.LineString(corners)
        town.pipes.append(replace(pipe, line=line, given=pipe.given and pipe.given * line.length / pipe.line.length))
        town.busy |= {pipe, town.pipes[-1]}


def merge(town, gis):
    for joint in town.junctions:
        pair = [p for p in town.pipes if joint in p.ends]
        if (
            len(pair) != 2
            or (town.busy | town.stretched) & {*pair}
            or any(p.special or town.has_valve(p) for p in pair)
        ):
            continue
        one, other = town.random.sample(pair, 2)
        if {*one.ends} == {*other.ends} or joint == OUTLET:
            continue
        gis.merge(drawn(gis, one), drawn(gis, other))
        if town.junctions.pop(joint)[1] or town.random.random() < 0.5:
            place = shapely.Point(at(*joint))
            gis.delete("junctions", next(f for f in gis["junctions"] if f["geometry"].distance(place) < 0.01))
        one.given = sum(p.given or p.line.length for p in pair) if one.given or other.given else None
        halves = [p.line.coords[:: 1 if p.ends[1] == joint else -1] for p in (one, other)]
        one.line, one.minor_loss = shapely.LineString(halves[0] + halves[1][-2::-1]), one.minor_loss + other.minor_loss
        town.pipes.remove(other)
        town.busy.add(one)
        return


def move_junction(town, gis):
    start = town.plain_junction(OUTLET)
    pipes = [p for p in town.pipes if start in p.ends]
    if town.busy & {*pipes} or any(map(town.has_valve, pipes)):
        return
    stop = town.near(start, 25)
    with_pipes = town.random.random() < 0.5
    gis.move_vertex(start, stop, ("junctions", "pipes") if with_pipes else ("junctions",))
    town.junctions = {stop if xy == start else xy: values for xy, values in town.junctions.items()}
    for pipe in pipes:
        pipe.line = shapely.LineString([stop if key(xy) == start else xy for xy in pipe.line.coords])
    town.busy |= {*pipes} if not with_pipes else set()
    town.stretched |= {*pipes}


def drag_end(town, gis):
    if pipe := town.pick(lambda p: not town.has_valve(p) and town.is_fed_without(p)):
        feature = drawn(gis, pipe)
        pipe.line = shapely.LineString([*pipe.line.coords[:-1], town.plain_junction(*pipe.ends)])
        gis.redraw(feature, *pipe.line.coords)
        town.busy.add(pipe)


def clear_ends(town, gis):
    """Drag an end, and clear both end nodes."""
    if pipe := town.pick(lambda p: not town.has_valve(p) and town.is_fed_without(p)):
        feature, stop = drawn(gis, pipe), town.plain_junction(*pipe.ends)
        pipe.line = shapely.LineString([*pipe.line.coords[:-1], stop])
        gis.redraw(feature, *pipe.line.coords)
        feature["node1"] = feature["node2"] = None
        town.busy.add(pipe)


def reverse(town, gis):
    if pipe := town.pick(lambda p: not town.vague & {*p.ends}, special=True):
        gis.reverse(drawn(gis, pipe))
        pipe.line = pipe.line.reverse()


def type_length(town, gis):
    if pipe := town.pick():
        pipe.given = drawn(gis, pipe)["length"] = town.random.uniform(50, 900)
        town.busy.add(pipe)


def delete(town, gis):
    if pipe := town.pick(lambda p: not town.has_valve(p) and town.is_fed_without(p)):
        gis.delete("pipes", drawn(gis, pipe))
        town.pipes.remove(pipe)


def turn_valve(town, gis):
    """Close one or open one, where it is or on another pipe."""
    place = town.random.choice(list(town.valves))
    feature = next(f for f in gis["isolation_valves"] if f["geometry"].distance(shapely.Point(at(*place))) < 0.01)
    status = town.valves.pop(place)
    if town.random.random() < 0.5 and (pipe := town.pick(lambda p: not town.has_valve(p))):
        place = key(pipe.line.interpolate(0.2, normalized=True).coords[0])
        gis.redraw(feature, place)
    host = min(town.pipes, key=lambda p: p.line.distance(shapely.Point(place)))
    town.valves[place] = feature["status"] = "CLOSED" if status == "OPEN" and town.is_fed_without(host) else "OPEN"


EDITS = [split, split, tee, branch, paste, merge, merge, move_junction, drag_end, clear_ends, reverse, reverse]
EDITS += [type_length, delete, turn_valve, turn_valve]


def assert_solves_as(town, network, folder):
    text, names = town.inp()
    (folder / "meant.inp").write_text(text)
    wanted, found = epanet_answers(folder / "meant.inp", folder), epagis.simulate(network)
    solved = found.attach(network)
    assert (len(solved.junctions), len(solved.pipes)) == (len(town.junctions), len(town.pipes))
    for xy in town.junctions.keys() - town.vague:
        dc_id = solved.junctions["dc_id"].iloc[solved.junctions.distance(shapely.Point(at(*xy))).argmin()]
        pressures = found.nodes["pressure"][dc_id].tolist()
        assert pressures == pytest.approx(wanted.nodes["pressure"][names[xy]].tolist(), abs=0.005), (xy, dc_id)
    return solved


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Inferred from your edits")
@pytest.mark.parametrize("seed", range(int(os.environ.get("EPAGIS_EDIT_SEEDS", 8))))
def test_random_edits_solve_as_the_model_that_they_mean(seed, tmp_path):
    """The first seeds try each store, and the rest edit frames in memory."""
    town = Town(seed)
    network = town.network()
    path = tmp_path / STORES[seed] if seed < len(STORES) else None
    if path:
        epagis.write(network, path)
    for _ in range(3):
        town.busy, town.loose, town.stretched = set(), set(), set()
        with Editor(path or network) as gis:
            for edit in town.random.choices(EDITS, k=8):
                edit(town, gis)
        solved = assert_solves_as(town, read_quietly(path) if path else network, tmp_path)
        if not path:
            network = solved
        elif path.suffix == ".geojson":
            epagis.write(solved, path)
        else:
            write_in_place(solved)
    if path:
        network = read_quietly(path)
        assert network.notes == []
        assert_solves_as(town, network, tmp_path)
