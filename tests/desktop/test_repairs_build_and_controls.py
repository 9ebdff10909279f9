"""Repairs, the Build dialog's boxes and the control builder, in the real QGIS desktop on a laptop's screen."""

import os

import pytest

import epagis
from kit import qgis_desktop
from kit.qgis_village import VILLAGE, at_peak, epanet, open_village
from kit.sketches import ORIGIN, lines, points

pytestmark = [pytest.mark.skipif(qgis_desktop.MISSING, reason=qgis_desktop.WHY_MISSING), pytest.mark.slow]


@pytest.fixture
def qgis(qgis):
    qgis.tidy_window(1366, 768, 400)
    qgis.set_setting("epagis/save_without_asking", True)
    return qgis


def look(qgis, name, part="window"):
    """It must fit the screen. EPAGIS_PICTURES names a folder for screenshots."""
    width, height = qgis.window_size()
    assert width <= 1366 and height <= 700
    if folder := os.environ.get("EPAGIS_PICTURES"):
        qgis.photograph(f"{folder}/{name}.png", part)


def wait(qgis):
    qgis.wait_until(qgis.has_checked_typing)


def click(qgis, *texts):
    for text in texts:
        qgis.click_button(text)
        wait(qgis)


def fill(qgis, **boxes):
    """Each keyword is a box's name, with _ for a space. A list is chosen from, and any other box is typed in."""
    for name, value in boxes.items():
        name = name.replace("_", " ")
        qgis.choose(name, *value) if isinstance(value, list) else qgis.type_in(name, value)
    wait(qgis)


def pressures(qgis):
    return qgis.values("Junctions", qgis.field_name("Junctions", "result_pressure"))


def new_scenario(qgis, name):
    qgis.do("New scenario")
    qgis.type_in("", name)
    qgis.do("OK")


def test_findings_are_repaired_in_shapefiles_and_in_a_scenario(qgis, tmp_path):
    text = VILLAGE.read_text()
    for old, new in [
        ("[RESERVOIRS]", "a 10 0\nb 10 0\nT 10 1\nS 10 1\n[RESERVOIRS]"),
        ("East J1", "East a"),
        ("Lane 007", "Lane b"),
        ("[CURVES]", "Spur T S 100 100 120\n[CURVES]"),
        ("[END]", "a 501000.3 4999999.5\nb 501000 5000300.6\nT 500500 5000000.5\nS 500500 5000100\n[END]"),
    ]:
        text = text.replace(old, new)
    (tmp_path / "gaps.inp").write_text(text)
    epagis.tasks.convert(tmp_path / "gaps.inp", model := tmp_path / "shapes", crs="EPSG:32633")
    qgis.open_file(model / "pipes.shp")
    qgis.show_tab("Findings")
    click(qgis, "Check the model")
    assert qgis.finding_groups()[:2] == ["Ends that nearly meet (2)", "Tees that are not joined (1)"]
    qgis.click_finding(0)
    qgis.settle()
    look(qgis, "findings")
    click(qgis, "Snap this")
    assert "Junction 'a' was merged into 'J1'" in qgis.message()
    assert (qgis.values("Pipes", "node1")["East"], qgis.values("Pipes", "node1")["Lane"]) == ("J1", "b")
    qgis.click_group("Ends that nearly meet")
    click(qgis, "Snap all 1")
    qgis.do("Undo after Run…")
    qgis.do("Go back")
    assert (qgis.values("Pipes", "node1")["East"], qgis.values("Pipes", "node1")["Lane"]) == ("J1", "b")
    click(qgis, "Check the model")
    qgis.click_group("Ends that nearly meet")
    click(qgis, "Snap all 1")

    new_scenario(qgis, "joined")
    qgis.show_tab("Findings")
    click(qgis, "Check the model")
    qgis.type_in("filter", "side of", enter=True)
    click(qgis, "Join all 1")
    assert qgis.finding_groups() == ["Repaired just now (1)"], qgis.message()
    look(qgis, "repaired")
    qgis.do("Run")
    tee = "Main Works T 500 150 120\nRest T J1 500 150 120\nSpur T S 100 100 120"
    joined = epanet(tmp_path, ("Main Works J1 1000 150 120", tee), ("[RESERVOIRS]", "T 10 1\nS 10 1\n[RESERVOIRS]"))
    assert pressures(qgis) == at_peak(joined), qgis.message()
    qgis.choose("scenario", "Base")
    qgis.settle()
    base = epagis.read(model)
    assert (len(base.pipes), len(epagis.apply_scenario(base, "joined").pipes)) == (6, 7)


def test_a_model_is_built_with_boxes_and_tables_alone(qgis, tmp_path):
    drawn = {"a": [(0, 0), (500, 0)], "b": [(501.5, 0), (900, 0)], "c": [(200, 0), (200, 300)]}
    drawn |= {"d": [(200, 300), (900, 0)], "e": [(900, 0), (900, -200)]}
    cells = {"diameter": [15, 10, 10, 10, 8], "material": ["PVC", "ZZ", "CI", "CI", "PVC"]}
    cells |= {"status": ["active"] * 4 + ["K7"], "gate": ["p", "p", "p", "q", "p"]}
    lines(drawn, **cells).to_file(tmp_path / "mains.shp")
    points({"R": (0, 0)}, head=[200.0]).to_file(tmp_path / "reservoirs.geojson")
    points({"J": (900, 0)}, elevation=[10.0], demand=[18.0]).to_file(tmp_path / "junctions.gpkg")
    for name in ("mains.shp", "reservoirs.geojson", "junctions.gpkg"):
        qgis.add_layer(tmp_path / name, name.partition(".")[0])
    (tmp_path / "h.csv").write_text(f"name,x,y\nH1,{ORIGIN[0] + 100},{ORIGIN[1] + 3}\n")
    qgis.add_layer(
        f"{(tmp_path / 'h.csv').as_uri()}?type=csv&xField=x&yField=y&crs=EPSG:32633", "hydrants", "delimitedtext"
    )
    spots = [[f"POINT ({ORIGIN[0] + x} {ORIGIN[1] + y})", 10.0] for x in (-50, 1000) for y in (-300, 400)]
    qgis.add_scratch_layer("Point?crs=EPSG:32633&field=elevation:double", "spot heights", spots)
    qgis.do("Build a model from this project's layers…")
    assert "'K7' (1). Give their meanings in the tab Status values" in qgis.read("report")

    qgis.type_in("tolerance", "wide", enter=True)
    wait(qgis)
    assert qgis.read("report").startswith("In the box Tolerance") and "Next" not in qgis.live_buttons()
    qgis.type_in("tolerance", "2", enter=True)
    wait(qgis)
    fill(qgis, units=[each for each in qgis.choices("units") if "CMH" in each or "m³/h" in each])
    fill(qgis, unit_of_diameter=["cm"])
    fill(qgis, status=["gate"])
    look(qgis, "build-fields", "front")
    qgis.click_layer_tab("Status values")
    fill(qgis, status_K7=["Left out"], gate_q=["Closed"])
    look(qgis, "build-statuses", "front")
    qgis.click_layer_tab("Roughness")
    qgis.type_in("roughness of ZZ", "rough", enter=True)
    wait(qgis)
    assert "In the table Roughness, 'rough' will not do for 'ZZ'" in qgis.read("report")
    qgis.type_in("roughness of ZZ", "95,5", enter=True)
    qgis.type_in("roughness of CI", "80", enter=True)
    wait(qgis)
    look(qgis, "build-roughness", "front")
    typical = float(qgis.read("roughness of PVC"))
    qgis.select_in_build("reservoirs")
    fill(qgis, unit_of_head=["ft"])
    qgis.type_in("file", tmp_path / "built.gpkg")
    click(qgis, "Next")
    assert "Its end was moved" in qgis.read("repairs") and "0.75 m" in qgis.read("repairs")
    look(qgis, "build-repairs", "front")
    click(qgis, "Build")
    assert qgis.title() is None, qgis.read("report")
    assert {"Ends that the build snapped (2)", "Tees that the build joined (1)"} <= set(qgis.finding_groups())
    look(qgis, "built")

    for network in (epagis.read(tmp_path / "built.gpkg"), epagis.build(tmp_path / "built.toml")):
        assert network.pipes.set_index("dc_id")[["diameter", "roughness", "status"]].T.to_dict("list") == {
            **{dc_id: [pytest.approx(150), typical, "OPEN"] for dc_id in ("a", "a_2")},
            "b": [pytest.approx(100), 95.5, "OPEN"],
            "c": [pytest.approx(100), 80, "OPEN"],
            "d": [pytest.approx(100), 80, "CLOSED"],
        }
        assert (network.options.units, network.reservoirs["head"][0]) == ("CMH", pytest.approx(60.96))
        assert len(network.other_layers["hydrants"]) == 1
        assert network.junctions["elevation"].tolist() == pytest.approx([10] * 4)


def test_controls_and_rules_are_built_from_lists_and_checked_as_they_are_typed(qgis, tmp_path):
    model = open_village(qgis, tmp_path / "shapes")
    qgis.show_tab("Settings", "Controls")
    click(qgis, "New control…")
    assert (qgis.choices("set kind"), qgis.read("faults")) == (["Pump", "Pipe"], "Fill in the empty boxes.")
    fill(qgis, set_kind=["Pipe"], set_id="Crss", set_state=["closed"], when_id=["007"], when_value="1000")
    assert "'Crss', which does not exist" in qgis.read("faults") and "OK" not in qgis.live_buttons()
    assert qgis.unit_shown("when value") == "m"
    look(qgis, "control", "front")
    fill(qgis, set_id=["Cross"], when_kind=["System"], when_property=["time into"], when_value="1:00")
    click(qgis, "OK")
    assert qgis.read("controls") == "LINK Cross CLOSED AT TIME 1:00"
    qgis.do("Save")

    new_scenario(qgis, "fast")
    qgis.show_tab("Settings", "Controls")
    qgis.edit("Pipes", "Lane", status="CV")  # not yet saved
    qgis.type_in("controls", "LINK Lane OPEN AT TIME 2\nLINK Cross CLOSED IF NODE 007 BELOW 5 ;low")
    qgis.type_in("rules", "RULE 1\nIF TANK")
    wait(qgis)
    assert "'Lane', a check valve" in qgis.read("faults of controls")
    assert "line 2" in qgis.read("faults of rules")
    look(qgis, "controls-page")
    qgis.click_in_line("controls", 1)
    click(qgis, "Edit control…")
    shown = [qgis.read(name) for name in ("set id", "set state", "when id", "when relation", "when value")]
    assert shown == ["Cross", "closed", "007", "is below", "5"]
    fill(qgis, when_value="6")
    click(qgis, "OK")
    assert qgis.read("controls") == "LINK Lane OPEN AT TIME 2\nLINK Cross CLOSED IF NODE 007 BELOW 6 ;low"
    qgis.type_in("controls", "LINK Cross CLOSED AT TIME 1")
    qgis.type_in("rules", "")

    click(qgis, "New rule…", "Add a condition", "Add an action for Else")
    fill(qgis, if_1_kind=["System"], if_1_relation=["is at least"], if_1_value="2 AM", name="fast")
    fill(qgis, if_2_kind=["Pipe"], if_2_id=["Cross"], if_2_status=["closed"], priority="2")
    fill(qgis, then_1_state=["to the speed"], then_1_value="1.1", else_1_state=["to the speed"], else_1_value="x")
    assert "OK" not in qgis.live_buttons()
    fill(qgis, else_1_value="1")
    look(qgis, "rule", "front")
    click(qgis, "OK", "Edit rule…")
    assert [qgis.read(name) for name in ("if 1 value", "if 2 status", "then 1 value")] == ["2:00 AM", "closed", "1.1"]
    fill(qgis, then_1_value="1.2")
    click(qgis, "OK")
    qgis.do("Run")
    rule = "RULE f\nIF SYSTEM CLOCKTIME >= 2 AM\nAND LINK Cross STATUS IS CLOSED\nTHEN PUMP Pump SETTING IS 1.2"
    added = f"[CONTROLS]\nLINK Cross CLOSED AT TIME 1\n[RULES]\n{rule}\nELSE PUMP Pump SETTING IS 1\n[OPTIONS]"
    assert pressures(qgis) == at_peak(epanet(tmp_path, ("[OPTIONS]", added))), qgis.message()
    qgis.choose("scenario", "Base")
    qgis.settle()
    base = epagis.read(model)
    assert (len(base.controls), base.rules, len(epagis.apply_scenario(base, "fast").rules)) == (1, [], 1)
