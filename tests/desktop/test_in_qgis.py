"""The plugin in the real QGIS desktop, worked as a user works it. Expected results are EPANET's."""

import math
import os
import shutil
import signal
import sqlite3
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import pytest

import epagis
from kit import postgres_server, qgis_desktop
from kit.qgis_village import VILLAGE, at_peak, epanet, open_village, stored_pressures

pytestmark = pytest.mark.skipif(qgis_desktop.MISSING, reason=qgis_desktop.WHY_MISSING)

J1, J2, HILL, ON_EAST = (501000, 5000000), (501400, 5000000), (501000, 5000500), (501200, 5000000)


def save_and_run(qgis):
    qgis.do("Run")
    assert qgis.title() == "Save edits"
    qgis.do("Save")
    assert qgis.message().startswith("Solved"), qgis.message()


def is_in_class(value, label):
    """For a legend's label such as `Pressure 20 – 30 m`, `Pressure < 20 m` or `Flow ≥ 2 L/s`."""
    edges = [float(word.replace("−", "-")) for word in label.split() if word[-1].isdigit()]
    low, high = [-math.inf, *edges] if "<" in label else [*edges, math.inf] if "≥" in label else edges
    return low - 1e-3 <= value < high + 1e-3


def test_draw_a_pipe_in_the_sample_town_and_see_the_pressure_change(qgis, tmp_path):
    qgis.do("Open the sample town")
    model = qgis.folder / "Documents" / "epagis sample town" / "aldermoor.gpkg"
    with pytest.warns(epagis.EpagisWarning, match="no place for"):
        epagis.tasks.convert(model, tmp_path / "town.inp")
    qgis.do("Run")
    qgis.show_tab("Results")
    layers, before, colours, child = qgis.layer_ids(), stored_pressures(qgis), qgis.map_colours(), qgis.child_id()

    # The new main brings water from the high zone to the junction of the low zone that has the least pressure.
    junctions = gpd.read_file(model, layer="junctions").set_index("dc_id")
    served = junctions[(junctions["demand"] > 0) & (junctions["result_head"] < junctions["result_head"].max() - 15)]
    low = served["result_pressure"].idxmin()
    higher = junctions[junctions["result_head"] > junctions["result_head"].max() - 5]
    high = higher.distance(junctions.geometry[low]).idxmin()
    ends = [junctions.geometry[name].coords[0][:2] for name in (high, low)]
    qgis.zoom(*ends[1], 5 * math.dist(*ends))
    qgis.settle()
    qgis.draw("Pipes", ends, diameter=50, roughness=140)
    assert "You have edited the model" in qgis.texts()
    save_and_run(qgis)

    new_pipe = ("[PIPES]", f"[PIPES]\nnew {high} {low} {math.dist(*ends)} 50 140")
    expected = epanet(tmp_path, new_pipe, text=(tmp_path / "town.inp").read_text()).nodes["pressure"][low]
    after = stored_pressures(qgis)
    assert after[low] > before[low] + 0.5
    assert "You have edited the model" not in qgis.texts()
    assert is_in_class(after[low], qgis.classes("Junctions")[low])
    assert qgis.map_colours() != colours
    assert (qgis.layer_ids(), qgis.child_id()) == (layers, child)
    assert qgis.is_being_edited("Pipes") == [True, False]

    qgis.do("Pick")
    qgis.click(ends[1])
    (label, hours, pressures), _ = qgis.chart("nodes_chart")["lines"]  # and the run before
    assert (label, hours) == (low, list(range(73)))
    assert pressures == pytest.approx(expected.tolist(), abs=0.05)


def test_edits_stay_pending_and_nothing_runs_if_the_user_declines(qgis, village):
    qgis.edit("Pipes", "Main", diameter=100)
    qgis.do("Run")
    qgis.do("Cancel")
    assert qgis.is_being_edited("Pipes") == [True, True]
    assert "result_pressure" not in gpd.read_file(village, layer="junctions").dropna(axis=1)
    assert "Save your edits to Pipes" in qgis.process("epagis:run", {"MODEL": village})


@pytest.mark.parametrize("name", ["shapes", "village.gdb"])
def test_formats_that_qgis_holds_open_take_results_too(qgis, tmp_path, name):
    open_village(qgis, tmp_path / name)
    qgis.edit("Pipes", "Main", diameter=125)
    save_and_run(qgis)
    expected = epanet(tmp_path, ("1000 150", "1000 125"))
    assert qgis.values("Junctions", "RESULT_PRE" if name == "shapes" else "result_pressure") == at_peak(expected)
    qgis.show_tab("Results")
    qgis.slide_to(0)
    qgis.settle()
    assert is_in_class(expected.nodes["pressure"]["J2"].iloc[0], qgis.classes("Junctions")["J2"])


@pytest.mark.skipif(postgres_server.programs() is None, reason="PostgreSQL with PostGIS is not installed")
def test_a_model_in_postgis_is_found_edited_and_run(qgis, tmp_path):
    with postgres_server.running_server() as port:
        address = f"postgresql://postgres@127.0.0.1:{port}/postgres?schema=village"
        epagis.tasks.convert(VILLAGE, address, crs="EPSG:32633")
        for name in ("pipes", "junctions"):
            source = f'dbname=postgres host=127.0.0.1 port={port} user=postgres key=fid table="village"."{name}" (geom)'
            qgis.add_layer(source, name.capitalize(), "postgres")
        qgis.show_tab("Settings", "Options")
        qgis.wait_until(lambda: qgis.read("model") == "village")
        qgis.type_in("demand_multiplier", "1.1")
        qgis.edit("Pipes", "Main", diameter=125)
        save_and_run(qgis)
        expected = epanet(tmp_path, ("1000 150", "1000 125"), ("[OPTIONS]", "[OPTIONS]\nDEMAND MULTIPLIER 1.1"))
        assert stored_pressures(qgis) == at_peak(expected)
        assert is_in_class(stored_pressures(qgis)["J2"], qgis.classes("Junctions")["J2"])
        qgis.start_afresh()


def test_the_map_shows_any_variable_at_any_time_and_the_file_stays(qgis, village, tmp_path):
    expected = epanet(tmp_path)
    qgis.do("Run")
    qgis.show_tab("Results")
    qgis.choose("pipes", "Flow")
    seen = set()
    for position in (0, 1, 2):
        qgis.slide_to(position)
        qgis.settle()
        for layer, table in (("Junctions", expected.nodes["pressure"]), ("Pipes", expected.links["flow"].abs())):
            classes = qgis.classes(layer)
            assert all(is_in_class(table[name].iloc[position], label) for name, label in classes.items())
            seen.add(tuple(classes.values()))
    assert len(seen) >= 5
    assert stored_pressures(qgis) == at_peak(expected)

    qgis.press("Play")
    qgis.wait_until(lambda: "04:00" in qgis.read("clock"))
    qgis.do("Play")
    qgis.slide_to(0)
    qgis.do("Store this time")
    assert stored_pressures(qgis)["J2"] == pytest.approx(expected.nodes["pressure"]["J2"].iloc[0], abs=0.01)

    # A saved project shows the stored results, whatever time was on the map.
    qgis.slide_to(2)
    qgis.settle()
    qgis.save_and_reopen(tmp_path / "project.qgz")
    qgis.settle()
    assert all(is_in_class(stored_pressures(qgis)[name], label) for name, label in qgis.classes("Junctions").items())
    assert qgis.read("model") == "village.gpkg"


def test_several_features_are_charted_and_a_second_click_takes_one_away(qgis, village, tmp_path):
    expected = epanet(tmp_path)
    qgis.do("Run")
    qgis.show_tab("Results")
    qgis.do("Pick")
    qgis.click(J1, J2, ON_EAST, J1)
    qgis.type_in("find", "7", enter=True)  # not 007
    qgis.settle()
    nodes, links = qgis.chart("nodes_chart"), qgis.chart("links_chart")
    assert (nodes["title"], links["title"]) == ("Pressure (m)", "Flow (L/s)")
    assert [line[0] for line in nodes["lines"] + links["lines"]] == ["J2", "7", "East"]
    for lines, table in ((nodes["lines"], expected.nodes["pressure"]), (links["lines"], expected.links["flow"])):
        for name, _, values in lines:
            assert values == pytest.approx(table[name].tolist(), abs=0.01)
    assert f"Junction 7: pressure {expected.nodes['pressure']['7'].iloc[2]:.4g}" in qgis.read("facts")


def test_a_users_own_style_survives_a_run_and_can_be_had_back(qgis, village):
    qgis.style_by_hand("Pipes", "diameter")
    qgis.do("Run")
    qgis.show_tab("Results")
    assert qgis.legend("Pipes") == ["Mine"]
    qgis.choose("pipes", "Velocity")
    qgis.settle()
    assert "Velocity" in qgis.legend("Pipes")[0]
    qgis.choose("pipes", "Your own style")
    qgis.settle()
    assert qgis.legend("Pipes") == ["Mine"]


@pytest.mark.parametrize(
    ("layer", "feature", "change", "place", "words"),
    [("Junctions", "7", {"elevation": 90}, HILL, "pressure"), ("Pipes", "East", {"diameter": -1}, ON_EAST, "diameter")],
    ids=["a warning", "an error"],
)
def test_a_click_on_a_finding_zooms_to_it(qgis, village, layer, feature, change, place, words):
    qgis.edit(layer, feature, **change)
    qgis.do("Run")
    qgis.do("Save")
    qgis.show_tab("Findings")
    left, _, right, _ = qgis.extent()
    qgis.click_finding(next(row for row, text in enumerate(qgis.findings()) if words in text and feature in text))
    qgis.settle()
    box = qgis.extent()
    assert box[2] - box[0] < 0.8 * (right - left)
    assert math.dist([(box[0] + box[2]) / 2, (box[1] + box[3]) / 2], place) < 201  # on the feature
    assert qgis.selected(layer) == [feature]


def start_a_long_run(qgis):
    qgis.show_tab("Settings", "Options")
    for name, text in {"duration": "80000", "hydraulic_step": "0:01", "report_step": "1000"}.items():
        qgis.type_in(name, text)
    qgis.choose("quality", "Water age")
    qgis.do("Save")
    qgis.press("Run")
    qgis.wait_until(lambda: "Solving" in qgis.texts())


def run_for_six_hours(qgis):
    qgis.show_tab("Settings", "Options")
    for name, text in {"duration": "6", "hydraulic_step": "1", "report_step": "1"}.items():
        qgis.type_in(name, text)
    save_and_run(qgis)


def test_a_long_run_is_cancelled_and_leaves_the_model_as_it_was(qgis, village, tmp_path):
    start_a_long_run(qgis)
    qgis.do("Cancel")
    assert qgis.message() == "Cancelled."
    assert "result_pressure" not in gpd.read_file(village, layer="junctions").dropna(axis=1)
    run_for_six_hours(qgis)
    assert stored_pressures(qgis) == at_peak(epanet(tmp_path))


def test_a_child_that_dies_is_reported_and_the_next_run_works(qgis, village, tmp_path):
    start_a_long_run(qgis)
    os.kill(qgis.child_id(), signal.SIGKILL)
    qgis.settle()
    assert "stopped unexpectedly" in qgis.message()
    run_for_six_hours(qgis)
    assert stored_pressures(qgis) == at_peak(epanet(tmp_path))

    os.kill(idle := qgis.child_id(), signal.SIGKILL)  # while idle, it takes the results over time with it
    qgis.wait_until(lambda: qgis.child_id() != idle)
    qgis.show_tab("Results")
    qgis.slide_to(0)
    qgis.settle()
    assert "no longer in memory" in qgis.texts()


def test_options_patterns_curves_and_controls_are_edited_in_the_dock(qgis, village, tmp_path):
    qgis.show_tab("Settings", "Options")
    qgis.type_in("demand_multiplier", "1,1")
    qgis.show_tab("Settings", "Curves")
    qgis.set_cell("curve_table", 0, 1, "55")
    solved, points = qgis.chart("curve_chart")["lines"]
    assert points[1:] == [[20], [55]]
    assert (solved[2][0], solved[1][-1], solved[2][-1]) == pytest.approx((55 * 4 / 3, 40, 0))  # EPANET's rule

    qgis.show_tab("Settings", "Patterns")
    qgis.do("New pattern")
    qgis.type_in("", "unused")
    qgis.do("OK")
    qgis.choose("pattern", "day")
    qgis.copy("0,5\r\n1\r\n1,4\r\n0,8\r\n0,6\r\n0,3\r\n")  # so its rows lie on both sides of the new pattern's
    qgis.do("Replace all with the copied numbers")
    qgis.set_cell("pattern_table", 1, 0, "1,200")
    assert "not a number" in qgis.texts()
    assert qgis.chart("pattern_chart")["lines"][0][2][:6] == [0.5, 1, 1.4, 0.8, 0.6, 0.3]
    qgis.show_tab("Settings", "Controls")
    qgis.type_in("controls", "LINK Cross CLOSED AT TIME 1\nLINK Cross OPEN AT TIME 5")
    save_and_run(qgis)

    expected = epanet(
        tmp_path,
        ("duty 20 50", "duty 20 55"),
        ("0.4 1.0 1.3 0.7", "0.5 1 1.4 0.8 0.6 0.3"),
        (
            "[OPTIONS]",
            "[CONTROLS]\nLINK Cross CLOSED AT TIME 1\nLINK Cross OPEN AT TIME 5\n[OPTIONS]\nDEMAND MULTIPLIER 1.1",
        ),
    )
    qgis.show_tab("Results")
    qgis.type_in("find", "J2", enter=True)
    qgis.settle()
    assert qgis.chart("nodes_chart")["lines"][0][2] == pytest.approx(
        expected.nodes["pressure"]["J2"].tolist(), abs=0.01
    )


def test_the_dock_does_not_save_over_a_colleagues_pattern(qgis, village):
    def stored():
        return gpd.read_file(village, layer="patterns")["multiplier"].tolist()

    qgis.show_tab("Settings", "Patterns")
    with closing(sqlite3.connect(village)) as database, database:
        database.execute("UPDATE patterns SET multiplier = 1.5 WHERE multiplier = 1.3")
    qgis.do("Add a row")
    qgis.do("Save")
    assert "Someone else has saved" in qgis.message()
    assert stored() == [0.4, 1.0, 1.5, 0.7]
    qgis.do("Discard")
    qgis.set_cell("pattern_table", 0, 0, "0.5")
    qgis.do("Save")
    qgis.set_cell("pattern_table", 1, 0, "0.9")
    qgis.do("Save")
    assert stored() == [0.5, 0.9, 1.5, 0.7]


def test_an_inp_file_is_opened_and_saved_again(qgis, tmp_path):
    source = tmp_path / "Dörfli.inp"
    source.write_text(VILLAGE.read_text())
    qgis.open_file(source)
    qgis.choose_crs("EPSG:32633")
    qgis.do("OK")
    assert epagis.read(tmp_path / "Dörfli.gpkg").crs.to_epsg() == 32633
    assert "Pipes" in qgis.layer_tree()["Dörfli.gpkg"]
    qgis.do("Save as an INP file…")
    qgis.choose_file(tmp_path / "again.inp")
    qgis.settle()
    again = epanet(tmp_path, text=(tmp_path / "again.inp").read_text()).nodes["pressure"]
    assert again["J2"].tolist() == pytest.approx(epanet(tmp_path).nodes["pressure"]["J2"].tolist(), abs=1e-4)


def test_a_new_model_is_drawn_from_nothing(qgis, tmp_path):
    qgis.do("New model…")
    qgis.type_in("file", tmp_path / "mine")
    qgis.choose_crs("EPSG:32633")
    qgis.do("OK")
    qgis.zoom(500250, 5000000, 1000)
    qgis.settle()
    qgis.draw("Reservoirs", [(500000, 5000000)], head=50)
    qgis.draw("Junctions", [(500500, 5000000)], elevation=10, demand=5)
    qgis.draw("Pipes", [(500000, 5000000), (500500, 5000000)], diameter=100, roughness=100)
    save_and_run(qgis)
    (length,) = qgis.values("Pipes", "length").values()
    loss = 10.667 * length * 0.005**1.852 / (100**1.852 * 0.1**4.871)  # Hazen and Williams
    assert length == pytest.approx(500, abs=3)
    assert list(stored_pressures(qgis).values()) == pytest.approx([40 - loss], abs=0.01)


def test_a_click_on_a_pipe_shows_the_valves_to_shut(qgis, tmp_path):
    network = epagis.read(VILLAGE, crs="EPSG:32633")
    places = {"west": (501010, 5000000), "east": (501390, 5000000), "far": (501000, 5000400)}
    shapes = gpd.points_from_xy(*zip(*places.values(), strict=True), crs=network.crs)
    network.other_layers["isolation_valves"] = gpd.GeoDataFrame({"dc_id": list(places)}, geometry=shapes)
    epagis.write(network, tmp_path / "valved.gpkg")
    qgis.open_file(tmp_path / "valved.gpkg")
    qgis.show_tab("Studies")
    qgis.do("Click a burst pipe")
    qgis.click((501000, 5000450), ON_EAST)
    assert set(qgis.layer_tree()) == {"Burst of East", "valved.gpkg"}
    assert set(qgis.values("Valves to shut", "dc_id")) == {"west", "east"}
    assert "west" in qgis.read("outages_summary")
    qgis.do("Clear")
    assert set(qgis.layer_tree()) == {"valved.gpkg"}


def test_a_copy_is_edited_and_compared(qgis, village, tmp_path):
    qgis.show_tab("Studies")
    qgis.do("Make a copy to edit…")
    qgis.type_in("file", tmp_path / "plan.gpkg")
    qgis.do("OK")
    qgis.edit("Pipes", "Main", model="plan.gpkg", diameter=200)
    qgis.choose("model", "village.gpkg")
    qgis.choose("other", "plan.gpkg")
    qgis.do("Compare")
    qgis.do("Save")
    gain = epanet(tmp_path, ("1000 150", "1000 200")).nodes["pressure"] - epanet(tmp_path).nodes["pressure"]
    found = qgis.values("Junctions", "diff_pressure", "Compared with plan.gpkg")
    assert found["J2"] == pytest.approx(gain["J2"].iloc[2], abs=0.01)
    assert qgis.choices("model") == ["plan.gpkg", "village.gpkg"]  # the comparison is not taken for a model


def test_roughness_is_calibrated_to_a_logger(qgis, village, tmp_path):
    truth = epanet(tmp_path, text=VILLAGE.read_text().replace(" 120\n", " 90\n")).nodes["pressure"]
    rows = [f"{site},{hour},{truth[site].iloc[hour]}" for site in ("J1", "J2") for hour in range(7)]
    (tmp_path / "loggers.csv").write_text("\n".join(["dc_id,hours,pressure", *rows]))
    qgis.show_tab("Studies")
    qgis.type_in("observed", tmp_path / "loggers.csv")
    qgis.do("Show agreement")
    bias = (epanet(tmp_path).nodes["pressure"] - truth).mean()
    assert qgis.values("Sites", "bias") == pytest.approx(bias[["J1", "J2"]].to_dict(), abs=0.01)
    assert Path(qgis.pages()[0]).read_text().count("J2")

    qgis.choose("roughness", "One value")
    qgis.do("Calibrate…")
    qgis.type_in("file", tmp_path / "fitted.gpkg")
    qgis.do("OK")
    assert qgis.values("Pipes", "roughness", "fitted.gpkg")["Main"] == pytest.approx(90, abs=1)


def test_a_model_is_built_from_memory_layers_by_choosing_fields(qgis, tmp_path):
    crs = "crs=EPSG:32633"
    line = "LINESTRING (500000 5000000, 500500 5000000)"
    qgis.add_scratch_layer(f"LineString?{crs}&field=fid:string&field=bore:int", "Water mains", [[line, "a", 4]])
    qgis.add_scratch_layer(f"Point?{crs}&field=top:double", "Thing", [["POINT (500000 5000000)", 50.0]])
    qgis.add_scratch_layer(f"Point?{crs}&field=z:double", "Junctions", [["POINT (500500 5000000)", 10.0]])
    qgis.do("Build a model from this project's layers…")
    assert qgis.read("role of Water mains") == "Pipes"
    for layer, name, text in [
        ("Water mains", "diameter", "bore"),
        ("Thing", "role of Thing", "Reservoirs"),
        ("Thing", "head", "top"),
        ("Junctions", "elevation", "z"),
    ]:
        qgis.select_in_build(layer)
        qgis.choose(name, text)
        qgis.settle()
    qgis.type_in("demand", "5", enter=True)
    qgis.settle()
    qgis.type_in("file", tmp_path / "built.gpkg")
    qgis.do("Next")
    assert '"bore"' in qgis.read("recipe")
    qgis.do("Build")
    assert qgis.title() is None, qgis.read("report")
    assert "built.gpkg" in qgis.layer_tree()
    for network in (epagis.read(tmp_path / "built.gpkg"), epagis.build(tmp_path / "built.toml")):
        inch = 25.4 if network.options.units == "LPS" else 1
        assert network.pipes["diameter"].tolist() == pytest.approx([4 * inch])
        assert (network.reservoirs["head"].tolist(), network.junctions["demand"].sum()) == ([50], 5)

    def head_after_a_run():
        qgis.do("Run")
        assert qgis.message().startswith("Solved"), qgis.message()
        return list(qgis.values("Reservoirs", "result_head", "built.gpkg").values())

    qgis.change_scratch_layer("Thing", "top", 60.0)  # it is neither saved nor in any file
    assert head_after_a_run() == [60]
    qgis.do("Follow the source layers")
    qgis.change_scratch_layer("Thing", "top", 70.0)
    assert head_after_a_run() == [60]
    qgis.do("Follow the source layers")
    qgis.save_and_reopen(tmp_path / "sketch.qgz")  # which empties the temporary layers
    qgis.settle()
    assert head_after_a_run() == [60]


def test_the_project_in_a_copied_geopackage_opens_the_copy(qgis, tmp_path):
    epagis.tasks.convert(VILLAGE, tmp_path / "village.gpkg", crs="EPSG:32633")
    copy = shutil.copy(tmp_path / "village.gpkg", tmp_path / "plan B.gpkg")
    qgis.open_project(f"geopackage:{copy}?projectName=epagis")
    assert qgis.source_of("Pipes") == f"{copy}|layername=pipes"


def test_the_menu_changes_the_units_and_adds_a_background(qgis, village, tmp_path):
    qgis.do("Change the units…")
    qgis.choose("units", "gpm")
    qgis.type_in("file", tmp_path / "inches.gpkg")
    qgis.do("OK")
    assert qgis.values("Pipes", "diameter", "inches.gpkg")["Main"] == pytest.approx(150 / 25.4)
    qgis.set_setting("epagis/background", f"{tmp_path.as_uri()}/{{z}}/{{x}}/{{y}}.png")
    for _ in range(2):
        qgis.do("Add a background map")
    assert list(qgis.layer_tree()) == ["inches.gpkg", "village.gpkg", "Background"]


def test_the_plugin_speaks_the_language_of_qgis(qgis, village):
    try:
        qgis.set_setting("locale/overrideFlag", True)
        qgis.set_setting("locale/userLocale", "de_CH")
        qgis.reload_plugin()
        qgis.do("Berechnen")
        assert qgis.message() == "Berechnet, ohne Warnungen."
    finally:
        qgis.set_setting("locale/overrideFlag", False)
        qgis.reload_plugin()
