"""The plugin's Processing algorithms in the real QGIS: alone, in batches, in models and in qgis_process."""

import subprocess
from pathlib import Path

import geopandas as gpd
import pytest

import epagis
from kit import qgis_desktop
from kit.qgis_village import VILLAGE, at_peak, epanet, stored_pressures

pytestmark = pytest.mark.skipif(qgis_desktop.MISSING, reason=qgis_desktop.WHY_MISSING)


def test_algorithms_load_styled_layers_and_take_memory_layers(qgis, tmp_path):
    results = qgis.process("epagis:run", {"MODEL": VILLAGE, "CRS": "EPSG:32633", "OUTPUT": tmp_path / "out.gpkg"})
    assert "Pressure" in qgis.legend("Junctions")[0]
    assert stored_pressures(qgis) == at_peak(epanet(tmp_path))
    assert results["MAIN_LAYER"].endswith("layername=junctions")

    qgis.add_scratch_layer("Point?crs=EPSG:32633&field=dc_id:string", "Mine", [["POINT (501200 5000001)", "H1"]])
    results = qgis.process(
        "epagis:fireflow", {"MODEL": results["OUTPUT"], "HYDRANTS": "Mine", "OUTPUT": "TEMPORARY_OUTPUT"}
    )
    assert gpd.read_file(results["OUTPUT"], layer="fire_flow")["dc_id"].tolist() == ["H1"]
    assert len(qgis.legend("Fire flow")) > 2
    refusal = qgis.process("epagis:run", {"MODEL": VILLAGE, "OUTPUT": tmp_path / "out.gpkg"})
    assert '"Overwrite"' in refusal
    assert "--" not in refusal


def test_every_algorithm_has_a_dialog_with_help(qgis):
    from epagis.tasks.registry import declarations

    for task in declarations():
        help_text, parameters = qgis.open_and_close_dialog(f"epagis:{task['name']}")
        assert {each["name"].upper() for each in task["parameters"]} <= set(parameters)
        assert len(help_text) > len(task["help"])


def test_a_dialog_shows_the_units_of_the_chosen_model(qgis, tmp_path):
    epagis.tasks.convert(VILLAGE, tmp_path / "us.gpkg", crs="EPSG:32633", units="GPM")
    qgis.open_dialog("epagis:fireflow")
    for model, units in ((VILLAGE, ("L/s", "m", "mm")), (tmp_path / "us.gpkg", ("gpm", "psi", "in"))):
        qgis.fill_dialog(MODEL=str(model))
        qgis.wait_until(lambda flow=units[0]: qgis.units_in_dialog().get("REQUIRED") == flow)
        shown = qgis.units_in_dialog()
        assert (shown["REQUIRED"], shown["RESIDUAL"], shown["LATERAL_DIAMETER"]) == units
    qgis.fill_dialog(RESIDUAL="1 bar", REQUIRED="500")
    assert (qgis.units_in_dialog()["RESIDUAL"], qgis.units_in_dialog()["REQUIRED"]) == ("", "gpm")
    qgis.close_dialog()


def test_an_amount_is_a_number_or_text_with_a_unit(qgis):
    def required(flow):
        given = {"MODEL": VILLAGE, "CRS": "EPSG:32633", "REQUIRED": flow, "RESIDUAL": 10.5}
        results = qgis.process("epagis:fireflow", given | {"OUTPUT": "TEMPORARY_OUTPUT"})
        return gpd.read_file(results["OUTPUT"], layer="fire_flow")["required_flow"].iloc[0]

    assert [required(flow) for flow in (1.125, "90 m3/h")] == pytest.approx([1.125, 25])


def test_the_batch_dialog_simplifies_two_models_and_a_tool_sizes_one(qgis, tmp_path):
    rows = [{"MODEL": str(VILLAGE), "CRS": "EPSG:32633", "OUTPUT": str(tmp_path / f"{name}.gpkg")} for name in "ab"]
    qgis.run_in_batch_dialog("epagis:simplify", rows)
    qgis.settle()
    log = qgis.dialog_log()
    qgis.close_dialog()
    for name in "ab":
        assert len(epagis.read(tmp_path / f"{name}.gpkg").junctions) < len(epagis.read(VILLAGE).junctions), log

    (tmp_path / "prices.csv").write_text("diameter,unit_cost\n100,10\n300,50\n")
    sizing = {"MODEL": VILLAGE, "CRS": "EPSG:32633", "PRICES": tmp_path / "prices.csv", "MINIMUM_PRESSURE": 10}
    results = qgis.process("epagis:size", sizing | {"OUTPUT": tmp_path / "sized.gpkg"})
    assert "SUMMARY" in results, results
    assert set(qgis.values("Pipes", "diameter", "sized.gpkg").values()) <= {100, 300}


def test_algorithms_chain_in_a_graphical_model(qgis, tmp_path):
    count = qgis.count_in_a_model(VILLAGE, tmp_path / "solved.gpkg", '"result_pressure" > 30')
    assert count == (epanet(tmp_path).nodes["pressure"].iloc[2] > 30).sum() > 0


@pytest.mark.slow
def test_the_manuals_command_for_qgis_process_runs_a_model(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "qgis.md").read_text("utf-8")
    (words,) = [line.split() for line in page.splitlines() if line.startswith("qgis_process ")]
    model = VILLAGE.read_text().replace("DURATION 6:00", "DURATION 9:00")
    (tmp_path / "town.inp").write_text(model)
    variables = qgis_desktop.install(tmp_path) | {"QT_QPA_PLATFORM": "offscreen"}
    variables["EPAGIS_PYTHON"] = str(tmp_path / "environment")
    command = [qgis_desktop.PREFIX / "bin" / words[0], *words[1:]]
    done = subprocess.run(command, env=variables, cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr
    pressure = gpd.read_file(tmp_path / "town.gpkg", layer="junctions").set_index("dc_id")["result_pressure"]["J2"]
    assert pressure == pytest.approx(epanet(tmp_path, text=model).nodes["pressure"]["J2"].iloc[8], abs=0.01)
