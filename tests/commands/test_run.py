"""`epagis run`, `info` and `sample`, and the studies' commands, as a user types them."""

import os
import re
import signal
import subprocess
import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import epagis
from epagis.cli import main
from kit import SAMPLE
from kit.epanet_answers import epanet_answers
from kit.inp_files import SMALL, saved

TOWN = str(SAMPLE / "town.inp")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_main_job(tmp_path, capsys):
    assert main(["run", TOWN, "-o", "town.gpkg", "--at", "8:00"]) == 0
    junctions = gpd.read_file("town.gpkg", layer="junctions")
    wanted = epanet_answers(TOWN, tmp_path).nodes["pressure"][junctions["dc_id"]]
    np.testing.assert_allclose(junctions["result_pressure"], wanted.iloc[8], atol=0.01)
    assert (
        f"Lowest pressure   {wanted.min(axis=None):.2f} m at junction '{wanted.min().idxmin()}'"
        in capsys.readouterr().out
    )
    assert main(["info", "town.gpkg"]) == 0
    assert "UTM zone 33N" in capsys.readouterr().out


@pytest.mark.slow
def test_quality_and_duration_override_the_model():
    source = epagis.read(TOWN).reservoirs["dc_id"].item()
    assert main(["run", TOWN, "--quality", f"trace:{source}", "--duration", "2:00", "-o", "t.csv", "--series"]) == 0
    table = pd.read_csv("t.csv")
    assert set(table["hours"]) == {0, 1, 2}
    assert table["result_quality"].max() == pytest.approx(100)
    assert main(["run", TOWN, "--quality", "none", "-o", "t.gpkg"]) == 0
    written = epagis.read("t.gpkg")
    assert "result_quality" not in written.pipes
    assert written.options.quality == "AGE"


def test_nothing_is_replaced_unless_asked(tmp_path, capsys):
    (tmp_path / "town.gpkg").write_text("mine")
    assert main(["run", TOWN, "-o", "town.gpkg"]) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "town.gpkg").read_text() == "mine"


def test_files_that_the_model_names_stay_in_the_output_folder(tmp_path):
    (tmp_path / "out").mkdir()
    saved(tmp_path, f"{SMALL}HYDRAULICS SAVE ../a.hyd\n[REPORT]\nFILE ../b.rpt\n")
    assert main(["run", "model.inp", "-o", "out/m.gpkg"]) == 0
    written = {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*.*")}
    assert written == {"model.inp", "out/m.gpkg", "out/a.hyd", "out/b.rpt"}


@pytest.mark.parametrize(
    "arguments",
    [["-o", "x.inp"], ["--series"], ["--quality", "salt"], ["-o", "x.gpkg", "--in-place"], ["--report", TOWN]],
)
def test_wrong_usage_exits_2(arguments):
    with pytest.raises(SystemExit) as caught:
        main(["run", TOWN, *arguments])
    assert caught.value.code == 2


def test_a_fault_exits_1_and_names_the_line(tmp_path, capsys):
    saved(tmp_path, SMALL.replace("100 150", "100 -150"))
    assert main(["run", "model.inp", "-o", "m.gpkg"]) == 1
    assert "line 8" in capsys.readouterr().err
    assert not (tmp_path / "m.gpkg").exists()


def test_a_wrong_time_is_refused_before_the_run(capsys):
    assert main(["run", TOWN, "-o", "m.gpkg", "--at", "8:10"]) == 1
    said = capsys.readouterr()
    assert "the nearest is 8:00" in said.err
    assert said.out == ""


@pytest.mark.slow
def test_the_sample_and_its_studies(capsys):
    assert main(["sample", "my town"]) == 0
    assert main(["sample", "my town"]) == 1
    assert main(["build", "my town/town.toml", "-o", "town.gpkg"]) == 0
    network = epagis.read("town.gpkg")
    assert main(["fireflow", "town.gpkg", "--required", "16", "-o", "fire.gpkg"]) == 0
    assert gpd.read_file("fire.gpkg", layer="fire_flow")["dc_id"].tolist() == list(
        network.other_layers["hydrants"]["dc_id"]
    )
    assert main(["outages", "town.gpkg", "-o", "outages.gpkg"]) == 0
    worst = gpd.read_file("outages.gpkg", layer="pipes").nsmallest(1, "outage_rank").iloc[0]
    assert main(["outages", "town.gpkg", "--pipe", worst["dc_id"], "-o", "burst.gpkg"]) == 0
    said = capsys.readouterr().out
    assert all(f"{n}. {name}\n" in said for n, name in enumerate(worst["outage_must_shut"].split(", "), 1))
    assert len(gpd.read_file("burst.gpkg", layer="cut_off")) == worst["outage_nodes"]
    assert len(gpd.read_file("burst.gpkg", layer="valves_to_shut")) == worst["outage_valve_count"]


def test_a_utilitys_own_valves_are_called_by_their_ids(capsys):
    assets = SAMPLE / "assets.gpkg"
    assert main(["outages", TOWN, "--valves", f"{assets}:wSystemValve", "--pipe", "P120", "-o", "burst.gpkg"]) == 0
    to_shut, said = gpd.read_file("burst.gpkg", layer="valves_to_shut"), capsys.readouterr().out
    assert len(to_shut) > 1
    assert all(name in said for name in to_shut["FACILITYID"][to_shut["must_shut"]])


def test_help_loads_no_heavy_library():
    code = "import sys, epagis.cli\ntry: epagis.cli.main(['run', '--help'])\nfinally: print(sorted(sys.modules))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "--in-place" in done.stdout
    assert not any(f"'{name}'" in done.stdout for name in ("numpy", "pandas", "numba"))


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="Windows sends Ctrl-C to the whole console")
def test_ctrl_c_stops_a_long_run_and_leaves_no_file(tmp_path):
    endless = "[OPTIONS]\nHYDRAULICS SAVE run.hyd\n[TIMES]\nDURATION 300 DAYS\nQUALITY TIMESTEP 1 SEC\n"
    saved(tmp_path, (SAMPLE / "town.inp").read_text(encoding="utf-8").partition("[END]")[0] + endless)
    command = [sys.executable, "-m", "epagis", "run", "model.inp", "-o", "m.gpkg"]

    def hear_ctrl_c():  # a shell's background jobs ignore it
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(command, stderr=subprocess.PIPE, preexec_fn=hear_ctrl_c) as process:
        try:
            said = b""
            while b"Solving" not in said and (more := process.stderr.read1()):
                said += more
            process.send_signal(signal.SIGINT)
            said += process.communicate()[1]
        finally:
            process.kill()
    assert process.returncode == 130
    assert int(re.findall(rb"(\d+)%", said)[-1]) < 25, "the run went on"
    assert [path.name for path in tmp_path.iterdir()] == ["model.inp"]
