"""Tools that take a click or the selection, and that fill in the model on the map, in the real QGIS desktop."""

import pytest

import epagis
from kit import qgis_desktop
from kit.hillside import hill
from kit.qgis_village import VILLAGE, epanet, open_village

pytestmark = [pytest.mark.slow, pytest.mark.skipif(qgis_desktop.MISSING, reason=qgis_desktop.WHY_MISSING)]

J1, J2, HILL, LANE = (501000, 5000000), (501400, 5000000), (501000, 5000500), (501000, 5000400)
EAST = (501200, 4999900), (501450, 5000100)
CLICK, SELECTION = "Click on the map", "Use the selected features"


@pytest.fixture(autouse=True)
def laptop(qgis):
    qgis.tidy_window(1366, 768, 400)
    qgis.settle()


def run_tool(qgis):
    qgis.do("Run")
    qgis.wait_until(qgis.has_tool_ended)
    qgis.settle()
    log = qgis.dialog_log()
    qgis.close_dialog()
    assert "failed" not in log.lower(), log
    return log


def test_shapefiles_are_filled_in_from_the_map(qgis, tmp_path):
    path = open_village(qgis, tmp_path / "village")
    crs, elevation = "crs=EPSG:32633", qgis.field_name("Junctions", "elevation")
    contours = [[f"LineString({x} 4999000, {x} 5001000)", z] for x, z in ((499000, 0), (502000, 30))]
    qgis.add_scratch_layer(f"LineString?{crs}&field=HEIGHT:double", "Contours", contours)
    qgis.add_scratch_layer(f"Point?{crs}&field=NAME:string", "Houses", [["Point(501100 5000010)", "Mill"]])
    before = qgis.values("Junctions", elevation)
    qgis.drag_selection("Junctions", *EAST)
    qgis.open_dialog("epagis:fill_elevations")
    assert qgis.dialog_values("JUNCTIONS", "IN_PLACE") == ["(selected on the map)", True]
    qgis.fill_dialog(CONTOURS="Contours", UNIT="m")
    qgis.click_in_box("FIELD", "Choose a field", "HEIGHT")
    qgis.photograph_screen(tmp_path / "elevations.png")
    run_tool(qgis)
    assert qgis.values("Junctions", elevation) == pytest.approx(before | {"J2": 24})
    assert qgis.selected("Junctions") == ["J2"]

    qgis.add_layer(hill(tmp_path / "ridge.tif"), "ridge")
    qgis.open_dialog("epagis:fill_elevations")
    qgis.fill_dialog(RASTER="ridge", UNIT="ft", JUNCTIONS="")
    assert "Junction 'J1': the ground has no height here" in run_tool(qgis)
    assert qgis.values("Junctions", elevation) == pytest.approx(before | {"J2": 24, "Works": 3.048})

    qgis.open_dialog("epagis:fill_demands")
    qgis.fill_dialog(SOURCE="Houses", EACH="4 L/s", JUNCTIONS="", REPLACE="all")
    run_tool(qgis)
    assert qgis.values("Junctions", "demand") == pytest.approx({"Works": 0, "J1": 3, "J2": 1, "007": 0, "7": 0})
    assert list(qgis.values("Customers", "pipe").values()) == ["East"]

    qgis.open_dialog("epagis:add_point_layer")
    qgis.fill_dialog(LAYER="hydrants")
    run_tool(qgis)
    qgis.draw("Hydrants", [LANE], **{qgis.field_name("Hydrants", "dc_id"): "H1"})
    qgis.set_setting("epagis/save_without_asking", True)
    qgis.do("Run")
    assert epagis.read(path).other_layers["hydrants"]["pipe"].tolist() == ["Lane"]


@pytest.mark.filterwarnings("ignore:Inferred from your edits")
def test_tools_take_clicks_and_change_the_scenario_on_the_map(qgis, tmp_path):
    (tmp_path / "same.inp").write_text(VILLAGE.read_text().replace("Lane", "7"))  # as a junction is named
    network, path = epagis.read(tmp_path / "same.inp", crs="EPSG:32633"), tmp_path / "village.gpkg"
    network.pipes["material"] = "CI"
    epagis.write(epagis.add_to_scenario(network, "old", growth=1.1), path)
    qgis.open_file(path)
    qgis.show_tab("Studies")
    qgis.choose("direction", "Downstream")
    qgis.do("Click a feature")
    qgis.click(LANE)
    assert (list(qgis.values("Trace points", "layer")), list(qgis.values("Trace lines", "layer"))) == (["7"], ["7"])
    qgis.photograph_screen(tmp_path / "trace.png")
    qgis.do("Clear the trace")
    qgis.do("Each source's share")
    traced = epanet(tmp_path, ("UNITS LPS", "UNITS LPS\nQUALITY TRACE R")).nodes["quality"].iloc[1:].mean()
    assert qgis.values("Junction shares", "from_R") == pytest.approx(traced.drop("R").to_dict(), abs=0.02)
    assert set(qgis.classes("Pipe shares").values()) == {"Mostly from R"}
    qgis.photograph_screen(tmp_path / "shares.png")
    assert not qgis.is_cut_off()
    qgis.do("Clear the trace")

    qgis.open_dialog("epagis:trace")
    qgis.click_in_box("START", CLICK)
    qgis.click(HILL)
    assert qgis.dialog_values("START", "LAYER") == ["7", "junctions"]
    qgis.close_dialog()
    qgis.open_dialog("epagis:profile")
    qgis.click_in_box("PLACES", CLICK)
    qgis.click(J2, HILL, J1, HILL)
    qgis.photograph_screen(tmp_path / "clicks.png")
    qgis.press_in_message("Done")
    assert qgis.dialog_values("PLACES") == ["J2,J1"]
    qgis.close_dialog()
    refused = qgis.process("epagis:fill_roughness", {"MODEL": path, "PIPES": "(selected on the map)", "IN_PLACE": True})
    assert "nothing is selected" in refused

    qgis.choose("scenario", "old")
    qgis.settle()
    qgis.open_dialog("epagis:fill_roughness")
    qgis.drag_selection("Pipes", *EAST)
    qgis.click_in_box("PIPES", SELECTION)
    qgis.fill_dialog(VALUES="CI=85")
    run_tool(qgis)
    qgis.open_dialog("epagis:add_point_layer")
    qgis.fill_dialog(LAYER="hydrants")
    run_tool(qgis)
    qgis.draw("Hydrants", [LANE], dc_id="H1")
    qgis.save_layer_edits("Hydrants")
    qgis.settle()
    qgis.open_dialog("epagis:criteria")
    run_tool(qgis)
    qgis.open_dialog("epagis:assess")
    qgis.fill_dialog(ALL_SCENARIOS=True, ADD_TO_MAP=False)
    run_tool(qgis)
    qgis.set_active_layer("Pipes")
    qgis.add_scratch_layer("Point", "Mine", [])
    assert "Mine" in qgis.layer_tree()["village.gpkg: old"]
    qgis.choose("scenario", "Base")
    qgis.settle()
    assert list(qgis.layer_tree()) == ["Mine", "village.gpkg"]
    assert "Design criteria" in qgis.layer_tree()["village.gpkg"]
    base = epagis.read(path)
    assert "design_criteria" in base.other_layers
    old = epagis.apply_scenario(base, "old")
    assert set(base.pipes["roughness"]) == {120}
    assert old.pipes["dc_id"][old.pipes["roughness"] == 85].tolist() == ["East", "Cross"]
    assert old.other_layers["hydrants"]["dc_id"].tolist() == ["H1"]
