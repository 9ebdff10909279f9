"""The `Answer` of a study, the declarations of its layers, and the rule that tasks call only public functions."""

import ast
import inspect
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import pytest

import epagis
from epagis.maps.catalogue import is_network
from epagis.maps.declarations import study_layers
from epagis.studies.cautions import caution_table, cautions, with_caution_column
from kit.sketches import points, sketch

PACKAGE = Path(epagis.__file__).parent


def imports_of(path):
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    named = [f"{node.module}.{each.name}" for node in nodes if isinstance(node, ast.ImportFrom) for each in node.names]
    return named + [each.name for node in nodes if isinstance(node, ast.Import) for each in node.names]


def default_style(path, layer):
    with closing(sqlite3.connect(path)) as database:
        query = "select styleQML from layer_styles where f_table_name = ? and useAsDefault"
        return database.execute(query, [layer]).fetchone()[0]


@pytest.fixture
def street():
    return sketch({"R": (0, 0), "A": (100, 0), "B": (200, 0), "C": (300, 0)}, ["R-A", "A-B", "B-C"])


@pytest.fixture
def shut(street):
    other = street.copy()
    other.pipes.loc[2, "status"] = "CLOSED"
    return other


def test_tasks_import_no_private_module_of_a_study():
    tasks = (PACKAGE / "tasks" / "commands").glob("*.py")
    private = {path.stem for path in tasks if any(name.startswith("epagis.studies") for name in imports_of(path))}
    assert private == set()


@pytest.mark.parametrize("name", epagis.answers.__all__)
def test_a_study_takes_the_arguments_of_its_namesake(name):
    ours, theirs = (inspect.signature(getattr(module, name)).parameters for module in (epagis.answers, epagis))
    assert [(p.name, p.kind, p.default) for p in ours.values()] == [
        (p.name, p.kind, p.default) for p in theirs.values()
    ]


def test_declarations_import_only_the_maps_and_the_model_and_share_only_the_models_layers():
    imported = [name for path in PACKAGE.glob("studies/*/layers.py") for name in imports_of(path)]
    assert {name.split(".")[1] for name in imported if name.startswith("epagis")} == {"maps", "model"}
    shared = {name for name, styles in study_layers().items() if len(styles) > 1 and not is_network(name)}
    assert shared <= {"customers"}  # the model's own too, though it holds no nodes or links


@pytest.mark.slow
def test_a_stored_study_layer_is_styled_again_without_importing_any_study(street, tmp_path):
    street.other_layers["fire_flow"] = points({"H": (50, 0)}, available_flow=[9.0], passes=[False])
    epagis.write(street, tmp_path / "stored.geojson")
    code = (
        "import sys, epagis; epagis.tasks.convert(*sys.argv[1:]);"
        "print([name for name in sys.modules if name.startswith('epagis.studies')])"
    )
    paths = [tmp_path / "stored.geojson", tmp_path / "again.gpkg"]
    assert subprocess.check_output([sys.executable, "-c", code, *paths], text=True).strip() == "[]"
    assert "Falls short" in default_style(paths[1], "fire_flow")


def test_a_users_column_is_not_taken_for_a_studys(street, tmp_path):
    street.junctions = street.junctions.assign(service="domestic", change="none")
    epagis.write(street, tmp_path / "mine.gpkg")
    assert "Other junctions" not in default_style(tmp_path / "mine.gpkg", "junctions")


@pytest.mark.slow
def test_python_writes_and_prints_what_the_task_does(street, shut, tmp_path):
    paths = [tmp_path / name for name in ("today.gpkg", "shut.gpkg")]
    for network, path in zip((street, shut), paths, strict=True):
        epagis.write(network, path)
    with pytest.warns(epagis.EpagisWarning, match="cut off"):
        outcome = epagis.tasks.compare(*paths, tmp_path / "task.gpkg", service_pressure="1 bar")
        answer = epagis.answers.compare(*map(epagis.read, paths), service_pressure="1 bar")
    answer.write(tmp_path / "python.gpkg")

    assert (outcome.summary, outcome.data) == (str(answer), answer.figures)
    assert answer.conditions == {
        "study": "Comparison",
        "model": "shut.gpkg against today.gpkg",
        "scenario": "base",
        "time": "0:00 from the start",
        "limits": "a service pressure of 10.2 m",
    }
    for layer in answer.layers:
        assert gpd.read_file(tmp_path / "task.gpkg", layer=layer).equals(
            gpd.read_file(tmp_path / "python.gpkg", layer=layer)
        )
        assert default_style(tmp_path / "task.gpkg", layer) == default_style(tmp_path / "python.gpkg", layer)
    about = gpd.read_file(tmp_path / "python.gpkg", layer="about_comparison").set_index("name")["text"]
    assert about["Limits"] == "a service pressure of 10.2 m"
    assert about["cut-off"] == "Junction 'C': it is cut off in the other model."

    place = street.junctions.geometry[2]
    assert [(f.code, f.layer, f.id, f.x, f.y) for f in outcome.faults] == [
        ("cut-off", "junctions", "C", place.x, place.y),
        ("false-flow", "pipes", "A-B", place.x - 150, place.y),  # it still carries the demand of C
    ]
    assert answer.layers["junctions"].dropna(subset="caution")["dc_id"].tolist() == ["C"]
    assert answer.cautions["code"].tolist() == ["cut-off", "false-flow", "note"]  # the warning is kept too


def test_a_feature_has_all_its_cautions_and_its_place_in_the_models_crs(street):
    hydrants = points({"H1": (50, 0), "H2": (150, 0), "H3": (250, 0)}, "EPSG:4326")
    parts = [
        cautions("a", ["one", "two"], "taps", ["H3", "H1"]),
        cautions("b", "three", "taps", ["H3"]),
        cautions("c", "All."),
    ]
    table = caution_table(parts, {"taps": hydrants}, street)
    assert with_caution_column("taps", hydrants, table)["caution"].fillna("").tolist() == ["two", "", "one; three"]
    assert table.geometry[1].distance(street.pipes.geometry[0].centroid) < 0.001
    assert table.geometry[3] is None


@pytest.mark.slow
def test_a_study_that_makes_a_model_writes_the_model(street, tmp_path):
    answer = epagis.answers.simplify(street, "40 in", keep_junctions=["C"])
    assert answer.conditions["limits"] == "pipes up to 1016 mm"
    assert answer.network.pipes.equals(epagis.simplify(street, 1016, keep_junctions=["C"]).pipes)
    for name in ("small.gpkg", "small.inp", "record.csv", "small.png"):
        answer.write(tmp_path / name)
    small = epagis.read(tmp_path / "small.gpkg")
    assert small.pipes["length"].sum() == pytest.approx(300) and len(small.pipes) < 3
    assert "pressure_change" not in epagis.read(tmp_path / "small.inp").junctions
    assert "pressure_change" in answer.network.junctions
    assert (tmp_path / "record.csv").read_text(encoding="utf-8-sig").startswith("layer,dc_id,fate")

    assert "Change in pressure" in default_style(tmp_path / "small.gpkg", "junctions").partition("</renderer-v2>")[0]
    epagis.tasks.run(tmp_path / "small.gpkg", tmp_path / "run.gpkg")
    assert "Change in pressure" not in default_style(tmp_path / "run.gpkg", "junctions").partition("</renderer-v2>")[0]


@pytest.mark.slow
def test_no_page_holds_a_customers_own_fields(street, tmp_path):
    def with_customers(**owners):
        network, places = street.copy(), {name: (50 + 10 * n, 5) for n, name in enumerate(owners)}
        network.other_layers["customers"] = points(places, pipe="R-A", position=0.5, owner=list(owners.values()))
        return network

    before = with_customers(Kept="secret-before", Gone="secret-gone")
    after = with_customers(Kept="secret-after", New="secret-new")
    answer = epagis.answers.compare(before, after)
    assert {"secret-before", "secret-after"} <= set(answer.layers["changes"][["base", "other"]].stack())
    answer.write(tmp_path / "answer.html")
    answer.write(tmp_path / "answer.svg")
    customers = after.other_layers["customers"]
    after.other_layers["set_aside_points"] = customers.assign(layer="customers")
    layers = {"customers": customers, "to_notify": customers, "changes": answer.layers["changes"]}
    epagis.plot.write_map(after, None, tmp_path / "layers.html", layers=layers)
    for name in ("answer.html", "answer.svg", "layers.html"):
        text = (tmp_path / name).read_text(encoding="utf-8")
        assert "Kept" in text and "secret-" not in text


@pytest.mark.slow
def test_a_studys_map_does_not_draw_the_results_that_were_stored(street, tmp_path):
    epagis.write(epagis.simulate(street).attach(street), tmp_path / "solved.gpkg")
    epagis.tasks.outages(tmp_path / "solved.gpkg", map=tmp_path / "outages.html")
    epagis.answers.simplify(epagis.read(tmp_path / "solved.gpkg")).write(tmp_path / "small.html")
    for name in ("outages.html", "small.html"):
        data = (tmp_path / name).read_text(encoding="utf-8").partition('id="data"')[2].partition("</script>")[0]
        assert '"name":"diameter"' in data and '"name":"result_' not in data
