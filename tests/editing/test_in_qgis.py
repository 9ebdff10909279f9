"""Edits made in real QGIS, and then a run. EPANET solves the model that they mean, written by hand."""

from dataclasses import replace
from pathlib import Path

import pytest

import epagis
from epagis import tasks
from kit.epanet_answers import epanet_answers
from kit.gis_editor import at
from kit.headless_qgis import source, started_qgis
from kit.sketches import CRS, ORIGIN, points
from kit.stored_layers import by_id, read_quietly

pytestmark = pytest.mark.filterwarnings("ignore:Inferred from your edits")
COMMON = "[RESERVOIRS]\nR 60\n[OPTIONS]\nUNITS LPS\nACCURACY 1e-6\n"
PLACES = {"R": (0, 0), "A": (1000, 0), "B": (1400, 0), "C": (1000, 300), "D": (1400, 300), "E": (1800, 300)}
BEFORE = """[JUNCTIONS]
A 10 1\nB 30 2\nC 20 3\nD 5 0\nE 5 1
[PIPES]
Main R A 1200 150 120 4\nEast A B 800 100 110 8 CV\nNorth A C 150 100 100\nCross B C 500 80 120
Lane C D 100 80 120 1\nEnd D E 700 80 120 2\nBack B E 900 80 130 0 CV
"""
FIRST = [
    ["split", "pipes", (1100, -20), (1100, 20)],
    ["move_vertex", "junctions", PLACES["C"], (900, 300)],
    ["move_vertex", "pipes", PLACES["C"], (900, 300)],
    ["move_vertex", "pipes", (900, 300), PLACES["A"], "Cross"],
    ["paste", "pipes", "Main", 1400, 0],
    ["paste", "junctions", "B", 1000, 0],
    ["draw", "pipes", [(500, 0), (500, -250)], {"diameter": 50, "roughness": 140}],
    ["draw", "junctions", [(500, -250)], {"elevation": 2, "demand": 0.5}],
    ["reverse", "pipes", "North"],
    ["reverse", "pipes", "Back"],
]
AFTER_FIRST = """[JUNCTIONS]
A 10 1\nB 30 2\nC 20 3\nD 5 0\nE 5 1\nCut 15 0\nCopy 30 2\nTee 10 0\nHouse 2 0.5
[PIPES]
Main R Tee 600 150 120 2\nMain2 Tee A 600 150 120 2\nEast A Cut 200 100 110 2 CV\nEast2 Cut B 600 100 110 6 CV
North A C 150 100 100\nCross B A 500 80 120 0 {cross}\nBack E B 900 80 130 0 CV\nPasted B Copy 1200 150 120 4
Branch Tee House 250 50 140
"""
UNMERGED, MERGED = "Lane C D 100 80 120 1\nEnd D E 700 80 120 2\n", "Lane C E 800 80 120 3\n"
SECOND = [
    ["merge", "pipes", "Lane", "End"],
    ["move_vertex", "isolation_valves", (1600, 300), (1300, 50)],
    ["type_in", "isolation_valves", "V", "status", "CLOSED"],
]
NEW_PLACES = {"C": (900, 300), "Cut": (1100, 0), "Copy": (2400, 0), "Tee": (500, 0), "House": (500, -250)}


@pytest.fixture(scope="module")
def qgis(tmp_path_factory):
    with started_qgis(tmp_path_factory.mktemp("profile")) as ask:
        yield ask


@pytest.mark.parametrize("name", ["m.gpkg", "m"])
def test_edits_in_qgis_are_what_is_solved(qgis, tmp_path, name):
    coordinates = "".join(f"{node} {at(*xy)[0]} {at(*xy)[1]}\n" for node, xy in PLACES.items())
    bend = "[VERTICES]\nCross {} {}\n".format(*at(1200, 100))
    (tmp_path / "before.inp").write_text(f"{COMMON}{BEFORE}{bend}[COORDINATES]\n{coordinates}")
    network = epagis.read(tmp_path / "before.inp", crs=CRS)
    valves = points({"V": (1600, 300)}, status="OPEN", pipe="End", position=0.5)
    epagis.write(replace(network, other_layers={"isolation_valves": valves}), path := tmp_path / name)
    sources = {layer: source(path, layer) for layer in ("pipes", "junctions", "isolation_valves")}

    for steps, meant in (
        (FIRST, AFTER_FIRST.format(cross="OPEN") + UNMERGED),
        (SECOND, AFTER_FIRST.format(cross="CLOSED").replace("D 5 0\n", "") + MERGED),
    ):
        qgis("script", path=Path(__file__).with_name("qgis_edits.py"), sources=sources, origin=ORIGIN, steps=steps)
        tasks.run(path, in_place=True)
        (tmp_path / "meant.inp").write_text(COMMON + meant)
        wanted = epanet_answers(tmp_path / "meant.inp", tmp_path).nodes["pressure"].iloc[0].drop("R")
        stored = read_quietly(path)
        assert (stored.notes, len(stored.junctions)) == ([], len(wanted))
        found = by_id(
            stored.junctions.assign(dc_id=[p.coords[0] for p in stored.junctions.geometry]), "result_pressure"
        )
        found = {(round(x), round(y)): pressure for (x, y), pressure in found.items()}
        assert [found[at(*(PLACES | NEW_PLACES)[node])] for node in wanted.index] == pytest.approx(
            wanted.tolist(), abs=0.005
        )
