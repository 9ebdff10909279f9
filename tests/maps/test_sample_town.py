"""The sample town is a sound model, by EPANET's account, and is what its script makes."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import shapely
from epanet import toolkit

import epagis

FOLDER = Path(__file__).parents[2] / "sample_data"


@pytest.mark.slow
def test_the_script_makes_the_committed_model(town, tmp_path):
    subprocess.run([sys.executable, FOLDER / "make_town.py", tmp_path / "town.inp"], check=True)
    made = epagis.read(tmp_path / "town.inp")
    assert made.crs == town.crs == "EPSG:32633"
    assert made.pipes[["node1", "node2", "description"]].equals(town.pipes[["node1", "node2", "description"]])
    assert np.allclose(made.junctions[["elevation", "demand"]], town.junctions[["elevation", "demand"]], atol=0.011)
    assert (made.controls, made.rules) == (town.controls, town.rules)


def test_epagis_solves_it_with_no_warnings(results):
    assert results.warnings.empty


def test_pipes_are_as_long_as_drawn_and_meet_only_at_nodes(town):
    assert np.allclose(town.pipes["length"], town.pipes.length, atol=0.006)
    links = town.links().geometry.to_numpy()
    first, second = shapely.STRtree(links).query(links, "intersects")
    met = shapely.intersection(links[first[first < second]], links[second[first < second]])
    assert shapely.covers(town.nodes().union_all(), met).all()


@pytest.mark.filterwarnings("error")  # the toolkit raises EPANET's warnings as Python's
def test_epanet_finds_sound_pressures_and_every_device_at_work(town, tmp_path):
    project = toolkit.createproject()
    toolkit.open(project, str(FOLDER / "town.inp"), str(tmp_path / "town.rpt"), "")
    junctions = [toolkit.getnodeindex(project, name) for name in town.junctions["dc_id"]]
    devices = [toolkit.getlinkindex(project, name) for name in [*town.pumps["dc_id"], *town.valves["dc_id"]]]
    pressures, flows = [], []
    toolkit.openH(project)
    toolkit.initH(project, 0)
    while not pressures or toolkit.nextH(project):
        toolkit.runH(project)
        pressures.append([toolkit.getnodevalue(project, index, toolkit.PRESSURE) for index in junctions])
        flows.append([toolkit.getlinkvalue(project, index, toolkit.FLOW) for index in devices])
    toolkit.close(project)
    assert 25 < np.min(pressures) < np.max(pressures) < 80
    assert (np.max(flows, axis=0) > 5).all()
    assert (np.min(flows, axis=0) < 0.01).all()
