"""INP files with sections and settings that EPANET does not have."""

import pytest
from epanet import toolkit

import epagis
from kit.inp_files import saved
from kit.stored_layers import read_quietly

MODEL = "[JUNCTIONS]\nJ 0 1\n[RESERVOIRS]\nR 40\n[PIPES]\nP R J 100 100 120\n[OPTIONS]\nUNITS LPS\n"
EXTRAS = "[VSD_PUMPS]\n;ID Node\n[REACTIONS]\nGLOBAL NewBulk 0 0\n[POLYGONS]\nZone 1 2 ;north\n[REPORT]\nCOLOUR red\n"
KEPT = [
    ["VSD_PUMPS", ""],
    ["REACTIONS", "GLOBAL NewBulk 0 0"],
    ["POLYGONS", "Zone 1 2 ;north"],
    ["REPORT", "COLOUR red"],
]


def kept(network):
    return network.other_layers["inp_extras"][["section", "text"]].fillna("").to_numpy().tolist()


@pytest.mark.parametrize("header", ["[COORDS]", "[coord]", "[COOR]", "[COORDINATE]"])
def test_a_shortened_header_is_its_section(tmp_path, header):
    with pytest.warns(epagis.EpagisWarning, match=r"line 9: read as \[COORDINATES\]"):
        network = epagis.read(saved(tmp_path, f"{MODEL}{header}\nR 0 0\nJ 100 5\n"))
    assert network.junctions.geometry[0].coords[0] == (100, 5)


def test_harmless_extras_are_told_and_change_nothing(tmp_path):
    network = read_quietly(saved(tmp_path, MODEL + EXTRAS))
    assert kept(network) == KEPT
    assert [note.split(": ")[0].split("line ")[1] for note in network.notes] == ["9", "12 and 1 more", "13"]
    plain = epagis.simulate(epagis.read(saved(tmp_path, MODEL)))
    assert epagis.simulate(network).nodes["head"].equals(plain.nodes["head"])


@pytest.mark.slow
def test_extras_come_back_from_layers_and_from_a_file_that_epanet_opens(tmp_path):
    epagis.write(read_quietly(saved(tmp_path, f"{MODEL}{EXTRAS}[COORDS]\nR 0 0\nJ 100 5")), tmp_path / "model.gpkg")
    epagis.write(read_quietly(tmp_path / "model.gpkg"), tmp_path / "again.inp")
    assert kept(read_quietly(tmp_path / "again.inp")) == KEPT
    project = toolkit.createproject()
    toolkit.open(project, str(tmp_path / "again.inp"), str(tmp_path / "again.rpt"), "")
    assert toolkit.getcount(project, toolkit.NODECOUNT) == 2
    toolkit.deleteproject(project)


@pytest.mark.parametrize(
    ("extra", "named"),
    [
        ("[VSD_PUMPS]\nPU1 J 30", r"\[VSD_PUMPS\] holds pumps that vary their speed"),
        ("[TURBINES]\nT R J 100", r"\[TURBINES\] holds turbines"),
        ("[DEMAND_ZONES]\nJ 50", r"\[DEMAND_ZONES\] is not a section"),
        ("[EMITERS]\nJ 1", r"such as \[EMITTERS\]"),
        ("[J2 10 5", r"\[J2 10 5"),
        ("[REACTIONS]\nGLOBAL NewBulk -0.5 0", "GLOBAL NewBulk -0.5 0"),
        ("[ENERGY]\nMOTOR EFFIC 90", "MOTOR EFFIC 90"),
        ("[OPTIONS]\nSURGE YES", "SURGE YES"),
    ],
)
def test_what_would_change_the_answer_is_refused_by_name(tmp_path, extra, named):
    with pytest.raises(epagis.DataError, match=named):
        epagis.read(saved(tmp_path, MODEL + extra))


@pytest.mark.parametrize("line", ["CARBON FACTOR 0.4", "Global CO2 0.4"])
def test_a_factor_for_emissions_is_kept(tmp_path, line):
    with pytest.warns(epagis.EpagisWarning, match="kept but not used"):
        network = epagis.read(saved(tmp_path, f"{MODEL}[ENERGY]\nGLOBAL EFFIC 70\n{line}"))
    assert network.other_layers["inp_extras"].to_numpy().tolist() == [["ENERGY", line]]
