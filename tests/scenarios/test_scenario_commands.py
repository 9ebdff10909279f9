"""Scenarios, comparison and calibration from the command line."""

import importlib.util
import re
import shutil
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest

import epagis
from epagis.cli import main
from kit import SAMPLE
from kit.epanet_answers import epanet_answers
from kit.two_loops import edited, model, value

WIDE = edited(("Main R J1 1000 150", "Main R J1 1000 250"))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(command, status=0):
        try:
            found = main(command.split())
        except SystemExit as stop:
            found = stop.code
        assert found == status, capsys.readouterr()
        return "".join(capsys.readouterr())

    return run


@pytest.mark.slow
def test_the_life_of_a_scenario(run, tmp_path):
    store = "shapefiles"
    epagis.write(model(tmp_path), store)
    Path("wide.inp").write_text(WIDE)
    run(f"scenario save {store} upsize --from wide.inp --note Bigger")
    assert "--overwrite" in run(f"scenario save {store} upsize --from wide.inp", 1)
    assert re.search(r"upsize +base +1 +yes +Bigger", run(f"scenario list {store}"))

    assert "edited pipes 'Main' diameter: 150 to 250" in run(
        f"compare {store} --scenario upsize -o d.gpkg --map d.html"
    )
    run(f"scenario run {store} -o all.csv")
    wanted = epanet_answers(tmp_path / "wide.inp", tmp_path).nodes["pressure"].iloc[0]
    assert value(gpd.read_file("d.gpkg", layer="junctions"), "J2", "other_pressure") == pytest.approx(
        wanted["J2"], abs=0.01
    )
    assert pd.read_csv("all.csv")["lowest_pressure"][1] == pytest.approx(wanted["J2"], abs=0.01)

    run(f"scenario apply {store} upsize -o built.inp")
    assert value(epagis.read("built.inp").pipes, "Main", "diameter") == 250
    run(f"scenario remove {store} upsize")
    assert "no scenarios" in run(f"scenario list {store}")
    assert value(epagis.read(store).pipes, "Main", "diameter") == 150


def test_mistakes_get_a_remedy(run, tmp_path):
    model(tmp_path)
    Path("wide.inp").write_text(WIDE)
    assert "GeoPackage" in run("scenario save model.inp upsize --from wide.inp", 2)
    assert "--scenario" in run("compare model.inp", 2)
    assert "--roughness" in run("calibrate model.inp wide.inp --fitted f.gpkg", 2)


@pytest.mark.slow
def test_the_sample_loggers_give_back_their_twin_as_a_scenario(run):
    for name in ("loggers.csv", "logger_sites.csv"):
        shutil.copy(SAMPLE / name, name)
    epagis.write(epagis.read(SAMPLE / "town.inp"), "town.gpkg")
    told = run("calibrate town.gpkg loggers.csv --sites logger_sites.csv --roughness tag --save-as fit -o s.gpkg")
    assert "Used 870 of 876 samples" in told
    fitted = epagis.apply_scenario(epagis.read("town.gpkg"), "fit").pipes.groupby("tag")["roughness"].mean()
    assert fitted[["CI", "AC", "DI"]].tolist() == pytest.approx([70, 110, 125], rel=0.03)
    assert gpd.read_file("s.gpkg", layer="sites")["rms_error"].max() < 0.07
    assert len(gpd.read_file("s.gpkg", layer="samples_left_out")) == 6


def test_the_page_needs_no_network_and_keeps_names_as_text(run, tmp_path):
    model(tmp_path)
    name = "</script><b>x"
    Path("data.csv").write_text(f"site,pressure\n{name},40\nJ2,39")
    Path("sites.csv").write_text(f"site,dc_id\n{name},J1")
    run("calibrate model.inp data.csv --sites sites.csv --page p.html")
    page = Path("p.html").read_text(encoding="utf-8")
    assert name not in page
    assert page.count("&lt;/script&gt;&lt;b&gt;x") >= 2
    assert not re.search(r"<(script|link)[^>]*(src|href)=\"?https?:", page)


def test_the_sample_loggers_are_what_their_script_makes():
    spec = importlib.util.spec_from_file_location("make_loggers", SAMPLE / "make_loggers.py")
    spec.loader.exec_module(script := importlib.util.module_from_spec(spec))
    made = script.make_loggers(epagis.read(SAMPLE / "town.inp"))[0]
    assert (SAMPLE / "loggers.csv").read_text().startswith("GENERATED")
    stored = pd.read_csv(SAMPLE / "loggers.csv", skiprows=1, index_col=0)
    assert stored.to_numpy() == pytest.approx(made.to_numpy(), abs=0.03, nan_ok=True)
