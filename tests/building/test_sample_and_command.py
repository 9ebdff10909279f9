import shutil
import subprocess
import sys
import tomllib

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import epagis
from epagis.cli import main
from kit import SAMPLE
from kit.sketches import lines, points


@pytest.fixture
def sample(tmp_path, monkeypatch):
    shutil.copytree(SAMPLE, tmp_path / "sample")
    monkeypatch.chdir(tmp_path / "sample")
    return tmp_path / "sample"


@pytest.mark.slow
def test_the_built_town_has_the_sample_models_pressures(sample, capsys):
    sources = {path: path.read_bytes() for path in sample.glob("*.*")}
    assert main(["build", "town.toml", "-o", "built.gpkg"]) == 0
    printed = capsys.readouterr().out
    assert "no errors, no warnings" in printed
    assert printed.split("total")[1].split()[:2] == ["46.002", "46.002"]
    assert all(path.read_bytes() == data for path, data in sources.items())

    town, built = epagis.read("town.inp"), epagis.read("built.gpkg")
    assert set(built.other_layers) >= {"hydrants", "isolation_valves", "repairs", "customers", "customer_lines"}
    pairs = town.junctions.sjoin_nearest(built.junctions, max_distance=0.1)
    assert len(pairs) >= len(town.junctions) - 3  # the booster and the PRV are shorter than in town.inp
    expected, got = (epagis.simulate(network, quality=False).nodes["pressure"] for network in (town, built))
    assert np.abs(expected[pairs["dc_id_left"]].to_numpy() - got[pairs["dc_id_right"]].to_numpy()).max() < 0.1


@pytest.mark.slow
def test_check_finds_each_planted_fault_and_nothing_else(sample):
    assert main(["check", "town.toml", "-o", "findings.gpkg"]) == 1
    findings = gpd.read_file("findings.gpkg", layer="findings").query("code != 'no-source'")  # a gap cuts off a close
    planted = pd.read_csv("planted_faults.csv")
    assert len(findings) == len(planted)
    for fault in planted.itertuples():
        same = findings[findings["code"] == fault.code]
        assert np.hypot(same.geometry.x - fault.x, same.geometry.y - fault.y).min() < 1, fault


@pytest.mark.slow
def test_the_script_makes_the_committed_layers(tmp_path):
    subprocess.run([sys.executable, SAMPLE / "make_assets.py", tmp_path], check=True)
    for name in ("meters.csv", "planted_faults.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / name), pd.read_csv(SAMPLE / name))
    made, kept = (gpd.read_file(folder / "assets.gpkg", layer="wMain") for folder in (tmp_path, SAMPLE))
    assert made.geom_equals_exact(kept, 0.011).all()


@pytest.mark.parametrize("output", ["assets.gpkg", "."])
def test_a_source_is_never_written_over(sample, capsys, output):
    assert main(["build", "town.toml", "-o", output, "--overwrite"]) == 1
    assert "a source of the recipe" in capsys.readouterr().err


@pytest.mark.slow
def test_the_draft_of_the_sample_builds_as_it_stands(sample):
    assert main(["build", "--init", ".", "-o", "drafts/draft.toml"]) == 0
    network = epagis.build("drafts/draft.toml")
    assert (len(network.tanks), len(network.valves), len(network.other_layers["hydrants"])) == (2, 1, 85)
    assert "WM-900" not in set(network.pipes["dc_id"])
    assert network.junctions["elevation"].notna().all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The junctions have no elevations")
def test_a_draft_from_esri_style_shapefiles_in_feet(tmp_path, capsys):
    feet, street = "+proj=utm +zone=33 +units=us-ft", {"a": [(0, 0), (100, 0)], "b": [(100, 0), (200, 0)]}
    mains = lines(street, feet, DIAMETER=[6, 8], MATERIAL=["DIP", 'odd "one"'], LIFECYCLESTATUS=["Active", "Abandoned"])
    mains.rename(columns={"dc_id": "FACILITYID"}).to_file(tmp_path / "wPressurizedMain.shp")
    lines(street, feet).to_file(tmp_path / "wLateralLine.shp")
    points({"v": (50, 0)}, feet, NORMALLYOPEN=[0]).to_file(tmp_path / "wSystemValve.shp")
    assert main(["build", "--init", str(tmp_path), "-o", str(tmp_path / "r.toml")]) == 0
    text = (tmp_path / "r.toml").read_text(encoding="utf-8")
    assert tomllib.loads(text)["units"] == "GPM"
    assert "not used: wLateralLine" in text
    pipes = epagis.build(tmp_path / "r.toml").pipes
    assert pipes[["asset_id", "diameter", "roughness"]].drop_duplicates().to_numpy().tolist() == [["a", 6, 125]]
    assert pipes["status"].tolist() == ["OPEN", "CLOSED", "OPEN"]
