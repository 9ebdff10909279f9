"""HYDRAULICS SAVE and USE, each way between epagis and EPANET."""

import pytest
from epanet import toolkit

import epagis
from kit.epanet_answers import assert_same_hydraulics, assert_same_quality, epanet_answers, wntr_network
from kit.inp_files import epanet, saved

NET3 = wntr_network("Net3").read_text().partition("[END]")[0]


def with_option(folder, option):
    return saved(folder, f"{NET3}\n[OPTIONS]\nHYDRAULICS {option}\n")


@pytest.fixture
def answers(tmp_path):
    return epanet_answers(saved(tmp_path, NET3), tmp_path)


def test_epanet_uses_the_file_that_we_save(tmp_path, answers, monkeypatch):
    epagis.simulate(epagis.read(with_option(tmp_path, "SAVE ours.hyd")), output_folder=tmp_path)
    monkeypatch.chdir(tmp_path)
    path = with_option(tmp_path, "USE ours.hyd")
    with epanet(path) as project:
        toolkit.solveQ(project)
    theirs = epagis.read_results(path.with_suffix(".out"))
    assert_same_hydraulics(theirs, answers)
    assert_same_quality(theirs, answers)


def test_we_use_the_file_that_epanet_saves(tmp_path, answers):
    with epanet(saved(tmp_path, NET3)) as project:
        toolkit.solveH(project)
        toolkit.savehydfile(project, str(tmp_path / "theirs.hyd"))
    network = epagis.read(with_option(tmp_path, r"USE C:\models\theirs.hyd"))
    network.junctions["demand"] *= 2  # shows if it is solved and not read
    results = epagis.simulate(network)
    assert_same_hydraulics(results, answers)
    assert_same_quality(results, answers)


@pytest.mark.parametrize("name", ["../escape.hyd", r"..\..\escape.hyd", "{outside}/escape.hyd"])
def test_the_file_stays_in_the_output_folder(tmp_path, name):
    (folder := tmp_path / "out").mkdir()
    network = epagis.read(with_option(tmp_path, "SAVE " + name.format(outside=tmp_path)))
    epagis.simulate(network, duration=0, output_folder=folder)
    assert list(tmp_path.rglob("*.hyd")) == [folder / "escape.hyd"]


def test_it_replaces_no_other_kind_of_file_and_needs_a_folder(tmp_path):
    path = with_option(tmp_path, "SAVE model.inp")
    with pytest.raises(epagis.EpagisError, match="no hydraulics file"):
        epagis.simulate(epagis.read(path), output_folder=tmp_path)
    assert "no output folder" in epagis.simulate(epagis.read(path), duration=0).warnings["message"].iloc[0]


def test_a_file_that_does_not_fit_is_refused(tmp_path):
    epagis.simulate(epagis.read(with_option(tmp_path, "SAVE run.hyd")), output_folder=tmp_path)
    network = epagis.read(with_option(tmp_path, "USE run.hyd"))
    with pytest.raises(epagis.DataError, match="seconds of duration, where the model has 3600"):
        epagis.simulate(network, duration=1)
    reordered = network.copy()
    reordered.pipes = reordered.pipes.iloc[::-1]
    with pytest.raises(epagis.DataError, match="another order"):
        epagis.simulate(reordered)
    (tmp_path / "run.hyd").write_bytes((tmp_path / "run.hyd").read_bytes()[:-3000])
    with pytest.raises(epagis.DataError, match="cut short"):
        epagis.simulate(network)
