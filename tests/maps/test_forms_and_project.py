"""Editing with no plugin: the forms, the field domains and the project, in real QGIS."""

import shutil
import sqlite3
from contextlib import closing
from datetime import timedelta

import geopandas as gpd
import pandas as pd
import pytest

import epagis
from kit.headless_qgis import source
from kit.sketches import ORIGIN, points, sketch

VERTICES, SEGMENTS = 1, 2


@pytest.fixture(params=["qgis", "older_qgis"])
def either_qgis(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="module")
def network():
    nodes = {"R": (0, 0), "A": (100, 0), "B": (200, 0), "C": (200, 100), "T": (300, 100), "D": (100, 100)}
    made = sketch(nodes, ["R-A PUMP", "A-B", "B-C CLOSED", "C-T", "A-D PRV", "A-T"])
    made.pipes["roughness"] = [110.0, 140.0, 110.0, 110.0]
    made.pipes["crew"] = "north"
    made.patterns = pd.DataFrame({"dc_id": ["day", "day", "it's <b>"], "multiplier": [1.0, 2.0, 1.0]})
    made.times = epagis.Times(duration=timedelta(hours=2))
    made.other_layers["hydrants"] = points({"H1": (150, 0)})
    made.other_layers["isolation_valves"] = points({"V1": (180, 0)}, status=["OPEN"])
    return made


@pytest.fixture(scope="module")
def written(network, tmp_path_factory):
    path = tmp_path_factory.mktemp("forms") / "Old town & new.gpkg"
    results = epagis.simulate(network)
    epagis.write(results.attach(network), path, series=results)
    return path


@pytest.fixture
def model(written, tmp_path):
    """A copy in another folder, as when a model is sent to a colleague."""
    return shutil.copy(written, tmp_path / written.name)


def test_a_new_pipe_needs_only_its_diameter(either_qgis, written):
    pipes = source(written, "pipes")
    shown = either_qgis("form", source=pipes)
    boxes = shown["boxes"]
    assert [name for name, box in boxes.items() if box["tab"] == ""] == ["dc_id", "diameter", "roughness", "status"]
    assert [name for name, box in boxes.items() if box["blocks"]] == ["diameter"]
    assert [boxes[name]["value"] for name in ("dc_id", "node1", "node2", "length")] == [None] * 4
    assert (boxes["roughness"]["value"], boxes["status"]["value"]) == (110, "OPEN")
    assert boxes["status"]["choices"] == ["Open", "Closed", "Check valve (CV)"]
    assert boxes["diameter"]["label"] == "Diameter (mm)"
    assert boxes["crew"]["tab"] == "Other fields"
    assert "Results" not in shown["tabs"]
    for diameter, blocks in ((150, False), (-1, True)):
        typed = either_qgis("form", source=pipes, typed={"diameter": diameter})["boxes"]
        assert any(box["blocks"] for box in typed.values()) == blocks


def test_results_are_read_only_and_in_the_models_units(qgis, network, tmp_path):
    converted = epagis.convert_units(network, "GPM")
    epagis.write(epagis.simulate(converted).attach(converted), tmp_path / "us.gpkg")
    shown = qgis("form", source=source(tmp_path / "us.gpkg", "valves"), new=False)
    assert {box["editable"] for name, box in shown["boxes"].items() if name.startswith("result_")} == {False}
    assert {box["editable"] for name, box in shown["boxes"].items() if not name.startswith("result_")} == {True}
    labels = {name: box["label"] for name, box in shown["boxes"].items()}
    assert (labels["setting"], labels["result_flow"]) == ("Setting: pressure (psi)", "Flow (gpm)")
    assert "Results" in shown["tabs"]


def test_a_shapefile_has_the_same_form(qgis, network, tmp_path):
    epagis.write(network, tmp_path / "shapes")
    boxes = qgis("form", source=source(tmp_path / "shapes", "tanks"))["boxes"]
    assert boxes["MIXINGMODE"]["value"] == "MIXED"
    assert {name for name, box in boxes.items() if box["blocks"]} == {
        "ELEVATION",
        "INITIALLEV",
        "MAXIMUMLEV",
        "DIAMETER",
    }


def test_patterns_are_offered_once_each_and_a_project_follows_their_table(either_qgis, model):
    offered = either_qgis("form", source=source(model, "junctions"))["boxes"]["pattern"]["choices"]
    assert offered[1:] == ["day", "it's <b>"]
    either_qgis("open_project", path=model)
    either_qgis("add_row", source="Patterns", values={"dc_id": "night", "multiplier": 0.2})
    assert either_qgis("form", source="Junctions")["boxes"]["pattern"]["choices"][1:] == ["day", "it's <b>", "night"]


def test_ok_on_an_untouched_form_changes_nothing(either_qgis, model):
    names = ["Junctions", "Reservoirs", "Tanks", "Pipes", "Pumps", "Valves", "Isolation valves", "Options", "Times"]
    either_qgis("open_project", path=model)
    assert [name for name in names if either_qgis("form", source=name, new=False)["changed"]] == []


@pytest.mark.parametrize("name", ["model.gpkg", "model.gdb"])
def test_the_pieces_of_a_split_pipe_keep_every_value(qgis, network, tmp_path, name):
    """QGIS resets a field that has a domain, unless it is told not to."""
    epagis.write(network, tmp_path / name)
    cut = [(ORIGIN[0] + 190, ORIGIN[1] + 30), (ORIGIN[0] + 210, ORIGIN[1] + 30)]
    qgis("split", source=source(tmp_path / name, "pipes"), cut=cut)
    pipes = gpd.read_file(tmp_path / name, layer="pipes").query("dc_id == 'B-C'")
    assert pipes[["status", "roughness", "length"]].to_numpy().tolist() == [["CLOSED", 140, 100]] * 2


def test_a_geopackage_has_a_domain_for_each_field_of_fixed_choices(written):
    with closing(sqlite3.connect(written)) as database:
        rows = database.execute(
            "SELECT table_name, column_name, value FROM gpkg_data_columns JOIN gpkg_data_column_constraints "
            "USING (constraint_name) WHERE constraint_type = 'enum'"
        ).fetchall()
    domains = pd.DataFrame(rows).groupby([0, 1])[2].agg(set)
    assert domains["pipes", "status"] == {"OPEN", "CLOSED", "CV"}
    assert domains["isolation_valves", "status"] == domains["pumps", "status"] == {"OPEN", "CLOSED"}
    assert domains["tanks", "mixing_model"] == {"MIXED", "2COMP", "FIFO", "LIFO"}
    assert {"PRV", "GPV", "PCV"} < domains["valves", "type"]


def test_a_geodatabase_has_them_too(qgis, network, tmp_path):
    epagis.write(network, tmp_path / "model.gdb")  # which holds no QGIS styles
    boxes = qgis("form", source=source(tmp_path / "model.gdb", "pipes"))["boxes"]
    assert {"Open", "Closed", "Check valve (CV)"} <= set(boxes["status"]["choices"])


def test_the_project_opens_ready_to_edit_wherever_the_file_is(either_qgis, model):
    project = either_qgis("open_project", path=model)
    assert (project["crs"], project["snapping"], project["topological"]) == ("EPSG:32633", True, True)
    assert project["seconds"] == 3 * 3600
    drawn = {layer["name"]: layer for layer in project["layers"] if "legend" in layer}
    shown = [name for name, layer in drawn.items() if layer["shown"]]
    assert shown == ["Tanks", "Reservoirs", "Pumps", "Valves", "Hydrants", "Isolation valves", "Junctions", "Pipes"]
    assert [drawn[name]["snaps"] for name in ("Junctions", "Pipes", "Link series")] == [
        VERTICES,
        VERTICES + SEGMENTS,
        0,
    ]
    assert {layer["file"] for layer in drawn.values()} == {str(model)}
    assert all(layer["legend"] == layer["recorded"] for layer in drawn.values())
    assert {"Pressure", "Head", "Elevation"} <= set(drawn["Junctions"]["styles"])
    others = {layer["name"]: layer["shown"] for layer in project["layers"] if "legend" not in layer}
    assert {"Patterns", "Curves", "Options", "Controls"} <= set(others)
    assert not others["OpenStreetMap"]
    assert not [name for name in others if "epagis" in name]


def test_a_run_in_place_renews_the_project_but_not_a_style_of_the_users(qgis, network, tmp_path):
    epagis.write(network, tmp_path / "model.gpkg")
    qgis("save_style", source=source(tmp_path / "model.gpkg", "junctions"), colour="#123456", name="Mine")
    epagis.tasks.run(tmp_path / "model.gpkg", in_place=True)
    layers = {layer["name"]: layer for layer in qgis("open_project", path=tmp_path / "model.gpkg")["layers"]}
    assert layers["Junctions"]["legend"] == "=#123456"
    assert layers["Pipes"]["legend"].startswith("Velocity < ")
    assert {"Hydrants", "Patterns", "Options"} <= set(layers)


def test_a_model_with_no_crs_has_a_project(qgis, tmp_path):
    (tmp_path / "bare.inp").write_text(
        "[JUNCTIONS]\nJ 0 1\n[RESERVOIRS]\nR 9\n[PIPES]\nP R J 9 9 99\n[OPTIONS]\nUNITS GPM\n"
    )
    epagis.write(epagis.read(tmp_path / "bare.inp"), tmp_path / "bare.gpkg")
    project = qgis("open_project", path=tmp_path / "bare.gpkg")
    assert project["crs"] == ""
    assert "OpenStreetMap" not in [layer["name"] for layer in project["layers"]]
