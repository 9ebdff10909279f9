"""Everyday steps in the real QGIS desktop, on other layers than those of the tutorial."""

import geopandas as gpd
import pytest
import shapely

import epagis
from kit import qgis_desktop
from kit.qgis_village import VILLAGE, epanet, open_village

pytestmark = pytest.mark.skipif(qgis_desktop.MISSING, reason=qgis_desktop.WHY_MISSING)

J1, J2, HILL = (501000, 5000000), (501400, 5000000), (501000, 5000500)
BUILD = "Build a model from this project's layers…"


def add_assets(qgis, folder, kind):
    ends = [(500000, 5000000), (500500, 5000000)]
    layers = {
        "mains": ({"diameter": [150.0], "roughness": [120.0]}, shapely.LineString(ends)),
        "reservoirs": ({"head": [50.0]}, shapely.Point(ends[0])),
        "junctions": ({"elevation": [10.0], "demand": [5.0]}, shapely.Point(ends[1])),
    }
    for name, (cells, shape) in layers.items():
        frame, path = gpd.GeoDataFrame(cells, geometry=[shape], crs=32633), folder / f"{name}.{kind}"
        if kind == "csv":
            frame.to_wkt().to_csv(path, index=False)
            qgis.add_layer(f"{path.as_uri()}?type=csv&wktField=geometry&crs=EPSG:32633", name, "delimitedtext")
        else:
            frame.to_file(path)
            qgis.add_layer(path, name)


@pytest.mark.parametrize("kind", ["shp", "geojson", "gpkg", "shp.zip", "csv"])
def test_a_model_is_built_from_each_kind_of_file(qgis, tmp_path, kind):
    add_assets(qgis, tmp_path, kind)
    qgis.do(BUILD)
    assert not qgis.has_spinner()
    assert qgis.read("role of mains") == "Pipes", qgis.read("report")
    qgis.type_in("file", tmp_path / "built.gpkg")
    qgis.do("Next")
    qgis.do("Build")
    assert qgis.title() is None, qgis.read("report")
    assert list(qgis.values("Pipes", "diameter", "built.gpkg").values()) == [150]


def test_an_unforeseen_error_is_told_and_leaves_no_spinner(qgis, tmp_path):
    add_assets(qgis, tmp_path, "shp")
    qgis.break_next_request()
    qgis.do(BUILD)
    assert "The plugin has failed" in qgis.read("report")
    assert not qgis.has_spinner()
    qgis.do("Cancel")
    open_village(qgis, tmp_path / "village.gpkg")
    qgis.break_next_request()
    qgis.do("Run")
    assert "The plugin has failed" in qgis.message()
    assert not qgis.has_spinner()
    qgis.do("Run")
    assert qgis.message().startswith("Solved")


@pytest.mark.parametrize("name", ["village.gpkg", "shapes"])
def test_forms_list_new_curves_and_patterns(qgis, tmp_path, name):
    def offered(layer, field, places):
        qgis.begin_drawing(layer)
        qgis.click(*places)
        if len(places) > 1:
            qgis.click_map(*places[-1], right=True)
        qgis.wait_until(qgis.title)
        found = qgis.choices(qgis.field_name(layer, field))
        qgis.do("Cancel")
        return found[1:]

    def add(page, button, dc_id):
        qgis.show_tab("Settings", page)
        qgis.do(button)
        qgis.type_in("", dc_id)
        qgis.do("OK")

    open_village(qgis, tmp_path / name)
    add("Curves", "New curve", "booster")
    assert offered("Pumps", "head_curve", [J1, HILL]) == ["booster", "duty"]
    qgis.do("Discard")
    assert offered("Pumps", "head_curve", [J1, HILL]) == ["duty"]
    add("Patterns", "New pattern", "school")
    qgis.do("Run")
    qgis.do("Save")
    assert offered("Junctions", "pattern", [(500500, 5000200)]) == ["day", "school"]


def test_run_follows_the_active_layer(qgis, village, tmp_path):
    plan = open_village(qgis, tmp_path / "plan.gpkg")
    qgis.set_active_layer("Pipes", "village.gpkg")
    assert qgis.read("model") == "village.gpkg"
    qgis.edit("Pipes", "Main", model="village.gpkg", diameter=200)
    qgis.do("Run")
    qgis.do("Save")
    expected = epanet(tmp_path, ("1000 150", "1000 200")).nodes["pressure"]["J2"].iloc[2]
    assert qgis.values("Junctions", "result_pressure", "village.gpkg")["J2"] == pytest.approx(expected, abs=0.01)
    assert "result_pressure" not in gpd.read_file(plan, layer="junctions").dropna(axis=1)

    qgis.edit("Pipes", "Main", model="village.gpkg", diameter=250)
    qgis.choose("model", "plan.gpkg")
    assert qgis.active_source() == f"{plan}|layername=pipes"
    qgis.do("Run")
    assert qgis.message() == "Solved plan.gpkg, and not village.gpkg, which you are editing."


def test_a_temporary_output_is_not_taken_for_the_model(qgis, village):
    qgis.process("epagis:run", {"MODEL": village, "OUTPUT": "TEMPORARY_OUTPUT"})
    qgis.settle()
    assert qgis.choices("model") == ["village.gpkg"]
    assert qgis.values("Junctions", "result_pressure", "Run a model (temporary)")["J2"] > 0
    assert not qgis.can_be_edited("Pipes", "Run a model (temporary)")


def test_answers_show_only_under_their_own_model_and_project(qgis, village, tmp_path):
    other = open_village(qgis, tmp_path / "other.gpkg")
    qgis.show_tab("Studies")
    qgis.choose("other", "village.gpkg")
    qgis.do("Compare")
    summary = qgis.read("compare_summary")
    qgis.choose("model", "village.gpkg")
    assert summary not in qgis.texts()
    qgis.show_tab("Findings")
    qgis.process("epagis:check", {"MODEL": other})
    assert "other.gpkg" not in qgis.texts()
    qgis.show_tab("Studies")
    qgis.choose("model", "other.gpkg")
    assert summary in qgis.texts()

    qgis.start_afresh()
    qgis.open_file(other)
    assert summary not in qgis.texts()


@pytest.mark.parametrize("is_before_the_run", [False, True])
def test_the_slider_moves_a_map_whose_class_break_was_changed(qgis, tmp_path, is_before_the_run):
    epagis.tasks.run(VILLAGE, model := tmp_path / "solved.gpkg", crs="EPSG:32633")
    qgis.open_file(model)
    if not is_before_the_run:
        qgis.do("Run")
    low, high = list(qgis.class_ranges("Junctions").values())[1]
    qgis.move_break("Junctions", 1, (low + high) / 2)
    ranges, pressures = qgis.class_ranges("Junctions"), epanet(tmp_path).nodes["pressure"]
    for _ in range(2):
        qgis.do("Run")
        qgis.show_tab("Results")
        qgis.choose("pipes", "Flow")
        assert qgis.read("junctions") == "Your own style"
        for position in (0, 2, 1):
            qgis.slide_to(position)
            qgis.settle()
            for name, label in qgis.classes("Junctions").items():
                assert ranges[label][0] <= pressures[name].iloc[position] <= ranges[label][1]
    assert qgis.class_ranges("Junctions") == ranges


def test_a_pipe_with_no_flow_has_no_arrow(qgis, tmp_path):
    text = VILLAGE.read_text().replace("7 25 1 day", "7 25 0\nEnd 20 0")
    text = text.replace("[CURVES]", "Shut 7 End 300 80 120 0 CLOSED\nBack End R 900 80 120\n[CURVES]")
    (tmp_path / "still.inp").write_text(text.replace("[END]", "End 500500 5000500"))
    epagis.tasks.convert(tmp_path / "still.inp", tmp_path / "still.gpkg", crs="EPSG:32633")
    qgis.open_file(tmp_path / "still.gpkg")
    qgis.do("Run")
    assert qgis.values("Pipes", "result_flow")["Lane"] != 0  # a closed pipe passes a trace of water
    assert set(qgis.with_arrows("Pipes")) - {"Cross"} == {"East", "Main", "North"}


def test_a_drawn_pump_stands_on_one_level(qgis, village):
    inlet, outlet, top = (501400, 5000150), (501400, 5000250), (501400, 5000500)
    qgis.draw("Tanks", [top], elevation=100, initial_level=2, minimum_level=0, maximum_level=4, diameter=8)
    qgis.draw("Pipes", [J2, inlet], diameter=100)
    qgis.draw("Pipes", [outlet, top], diameter=100)
    qgis.draw("Pumps", [inlet, outlet], dc_id="Booster", power=2)
    qgis.do("Run")
    qgis.do("Save")
    elevations = qgis.values("Junctions", "elevation")
    assert [elevations[qgis.values("Pumps", end)["Booster"]] for end in ("node1", "node2")] == [10, 10]


def test_zones_open_coloured_by_zone(qgis, village, tmp_path):
    qgis.do("Run")
    qgis.process("epagis:trace", {"MODEL": village, "DIRECTION": "zones", "OUTPUT": tmp_path / "zones.gpkg"})
    qgis.settle()
    for layer in ("Junctions", "Pipes"):
        assert set(qgis.classes(layer, "zones.gpkg").values()) == {"Pressure zone Pump"}


def test_a_joined_field_is_not_offered_to_group_pipes(qgis, village):
    rows = [["", name, age] for name, age in [("Main", "old"), ("East", "new"), ("Lane", "new")]]
    qgis.add_scratch_layer("None?field=dc_id:string&field=age:string", "Ages", rows)
    qgis.join("Pipes", "Ages", "dc_id")
    qgis.show_tab("Results")
    qgis.show_tab("Studies")
    assert qgis.values("Pipes", "Ages_age")["Main"] == "old"
    assert qgis.choices("roughness") == ["For each diameter", "One value for all pipes", "No"]


def test_a_curve_is_pasted_with_its_heading(qgis, village):
    qgis.show_tab("Settings", "Curves")
    qgis.copy("Flow of pump 1\tHead\r\n(L/s)\t(m)\r\n0\t60\r\n20\t50,5\r\n35\t30\r\n")
    qgis.do("Replace all with the copied numbers")
    pasted = [[0, 20, 35], [60, 50.5, 30]]
    assert qgis.chart("curve_chart")["lines"][1][1:] == pasted
    assert "The heading 'Flow of pump 1 Head (L/s) (m)' was left out." in qgis.texts()
    qgis.copy("1O\t60\r\n20\t50\r\n")
    qgis.do("Replace all with the copied numbers")
    assert qgis.chart("curve_chart")["lines"][1][1:] == pasted
    assert "Copy two columns" in qgis.texts()


def test_findings_are_grouped_counted_and_filtered_with_causes_first(qgis, tmp_path):
    names = [f"N{number}" for number in range(250)]
    text = VILLAGE.read_text().replace(
        "[RESERVOIRS]", "".join(f"{name} 10 0\n" for name in [*names, "A", "B"]) + "[RESERVOIRS]"
    )
    places = "".join(f"{name} {500000 + 5 * number} 5000700\n" for number, name in enumerate(names))
    text = text.replace("[END]", f"{places}A 501400.5 5000000\nB 501500 5000000")
    (tmp_path / "gaps.inp").write_text(text.replace("[CURVES]", "Spur A B 100 100 120\n[CURVES]"))
    epagis.write(epagis.read(tmp_path / "gaps.inp", crs="EPSG:32633"), tmp_path / "gaps.gpkg")
    qgis.open_file(tmp_path / "gaps.gpkg")
    qgis.show_tab("Findings")
    qgis.do("Check the model")
    groups = ["Ends that nearly meet (1)", "Parts with no source (1)", "Junctions with no link (250)"]
    assert qgis.finding_groups() == groups
    assert qgis.findings()[-1] == "50 more. Click to list them."
    qgis.click_finding(-1)
    assert len(set(qgis.findings())) == 252
    qgis.click_finding(-1)
    assert f"'{qgis.selected('Junctions')[0]}'" in qgis.findings()[-1]

    qgis.choose("severity", "Warnings")
    assert (qgis.finding_groups(), qgis.read("count")) == (groups[:1], "1 of 252 shown")
    qgis.choose("severity", "All")
    qgis.type_in("filter", "n249", enter=True)
    assert qgis.finding_groups() == ["Junctions with no link (1)"]
    qgis.click_finding(0)
    assert qgis.selected("Junctions") == ["N249"]
    qgis.do("Check the model")
    assert qgis.finding_groups() == groups


def test_tools_list_the_scenarios_of_the_chosen_model(qgis, tmp_path):
    epagis.tasks.convert(VILLAGE, model := tmp_path / "village.gpkg", crs="EPSG:32633")
    names = ["Summer", "R&D park"]
    for multiplier, name in enumerate(names, 2):
        changed = epagis.read(model)
        changed.options.demand_multiplier = multiplier
        epagis.write(changed, edited := tmp_path / f"{multiplier}.gpkg")
        epagis.tasks.scenario_save(model, name, edited)
    qgis.open_file(model)
    qgis.open_dialog("epagis:run")
    assert qgis.pick_scenario("SCENARIO", "R&D park") == [names, "R&D park"]
    qgis.fill_dialog(MODEL=VILLAGE)
    assert qgis.pick_scenario("SCENARIO")[0] == []
    qgis.close_dialog()
    qgis.open_dialog("epagis:scenario_run")
    qgis.pick_scenario("ONLY", "Summer")
    assert qgis.pick_scenario("ONLY", "R&D park")[1] == "Summer,R&D park"
    qgis.close_dialog()


@pytest.mark.slow
def test_the_panel_opens_wide_enough_on_a_laptop(tmp_path):
    with qgis_desktop.desktop(tmp_path) as qgis:
        qgis.resize_window(1366, 768)
        open_village(qgis, tmp_path / "village.gpkg")
        qgis.do("Run")
        for tabs in (["Results"], ["Findings"], ["Settings", "Options"], ["Studies"]):
            qgis.show_tab(*tabs)
            qgis.settle()
            assert not qgis.is_cut_off(), tabs
        assert 350 < qgis.panel_width() <= 1366 / 3
