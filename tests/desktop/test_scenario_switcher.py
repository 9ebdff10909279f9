"""Scenarios, undo, pumps and tanks in the panel of the real QGIS desktop. Expected results are EPANET's."""

import numpy as np
import pytest

import epagis
from kit import qgis_desktop
from kit.qgis_village import VILLAGE, at_peak, epanet, open_village

pytestmark = [pytest.mark.skipif(qgis_desktop.MISSING, reason=qgis_desktop.WHY_MISSING), pytest.mark.slow]

J2, HILL = (501400, 5000000), (501000, 5000500)
WIDER = ("1000 150", "1000 200")


@pytest.fixture
def qgis(qgis):
    qgis.tidy_window(1366, 768, 400)
    qgis.set_setting("epagis/save_without_asking", True)
    return qgis


def name_it(qgis, button, name):
    qgis.do(button)
    qgis.type_in("", name)
    qgis.do("OK")


def switch(qgis, name):
    qgis.choose("scenario", name)
    qgis.settle()
    assert qgis.read("scenario").strip() == name, qgis.message()


def pressures(qgis):
    return qgis.values("Junctions", qgis.field_name("Junctions", "result_pressure"))


def main_diameter(model, scenario="base"):
    return epagis.apply_scenario(epagis.read(model), scenario).pipes.set_index("dc_id")["diameter"]["Main"]


def test_a_scenario_is_made_edited_run_compared_and_deleted(qgis, tmp_path):
    model = open_village(qgis, tmp_path / "shapes")
    qgis.do("Run")
    qgis.show_tab("Results")
    qgis.type_in("find", "J2", enter=True)
    base_files, base, wider = qgis.drawn_sources(), epanet(tmp_path), epanet(tmp_path, WIDER)
    name_it(qgis, "New scenario", "R&D")
    assert [each.endswith(".gpkg") and each not in base_files for each in qgis.drawn_sources()] == [True]
    assert not qgis.can_be_edited("Pipes", "shapes")

    qgis.edit("Pipes", "Main", diameter=200)
    qgis.do("Run")
    assert qgis.message().startswith("Solved"), qgis.message()
    assert pressures(qgis) == at_peak(wider)
    now, before = (line[2] for line in qgis.chart("nodes_chart")["lines"])
    assert now == pytest.approx(wider.nodes["pressure"]["J2"].tolist(), abs=0.01)
    assert before == pytest.approx(base.nodes["pressure"]["J2"].tolist(), abs=0.01)
    qgis.open_dialog("epagis:fireflow")
    assert qgis.dialog_values("MODEL", "SCENARIO") == [str(model), "R&D"]
    qgis.close_dialog()

    name_it(qgis, "New child of this scenario", "Ring")
    assert (main_diameter(model), main_diameter(model, "R&D")) == (150, 200)
    qgis.zoom(501000, 5000250, 2500)
    qgis.settle()
    qgis.draw("Pipes", [J2, HILL], diameter=100, roughness=120)
    name_it(qgis, "Rename this scenario", "Ring main")
    assert [each.strip() for each in qgis.choices("scenario")] == ["Base", "R&D", "Ring main"]
    qgis.do("Compare scenarios")
    qgis.click_in_menu("compared", "Ring main against Base")
    qgis.settle()
    ring = epanet(tmp_path, WIDER, ("[CURVES]", "New J2 7 640.3 100 120\n[CURVES]"))
    gain = (ring.nodes["pressure"] - base.nodes["pressure"])["7"].iloc[2]
    assert qgis.values("Junctions", "diff_pressure", "Ring main against Base")["7"] == pytest.approx(gain, abs=0.01)
    qgis.remove_group("Ring main against Base")

    qgis.do("Delete this scenario")
    qgis.do("Yes")
    assert (qgis.choices("scenario"), qgis.read("scenario")) == (["Base", "R&D"], "Base")
    assert (qgis.drawn_sources(), list(qgis.layer_tree())) == (base_files, ["shapes"])
    assert pressures(qgis) == at_peak(base)
    assert qgis.can_be_edited("Pipes", "shapes")


def test_edits_outlive_a_crash_and_a_saved_project_takes_in_the_base(qgis, village, tmp_path):
    name_it(qgis, "New scenario", "wide")
    qgis.edit("Pipes", "Main", diameter=200)
    qgis.break_next_request()  # so the saved edit is only in the working copy, as after a crash
    qgis.save_layer_edits("Pipes")
    qgis.settle()
    assert "The plugin has failed" in qgis.message()
    qgis.save_and_reopen(project := tmp_path / "plans.qgz")
    qgis.settle()
    assert (main_diameter(village), main_diameter(village, "wide")) == (150, 200)

    qgis.start_afresh()
    corrected = epagis.read(village)
    corrected.pipes.loc[corrected.pipes["dc_id"] == "Lane", "diameter"] = 90
    epagis.write(corrected, village)
    qgis.open_project(project)
    qgis.settle()
    qgis.do("Run")
    assert qgis.read("scenario") == "wide"
    assert pressures(qgis) == at_peak(epanet(tmp_path, WIDER, ("200 80", "200 90")))
    switch(qgis, "Base")
    assert pressures(qgis) == at_peak(epanet(tmp_path, ("200 80", "200 90")))
    switch(qgis, "wide")
    qgis.edit("Pipes", "Main", diameter=250)
    qgis.do("Run")
    qgis.remove_group("village.gpkg: wide")
    qgis.settle()
    assert main_diameter(village, "wide") == 250
    assert (qgis.read("scenario"), qgis.drawn_sources()) == ("Base", ["village.gpkg"])


def test_edits_are_undone_after_a_run_and_done_again(qgis, tmp_path):
    model = open_village(qgis, tmp_path / "shapes")
    qgis.edit("Pipes", "Main", diameter=200)
    qgis.do("Run")
    sizes = {qgis.field_name("Pipes", name): 100 for name in ("diameter", "roughness")}
    qgis.draw("Pipes", [(501200, 5000000), HILL], **sizes)  # the run splits East for it
    qgis.do("Run")
    teed = pressures(qgis)
    assert len(teed) == 6, qgis.message()
    qgis.do("Undo after Run…")
    assert "East" in qgis.read("changes")
    qgis.choose("state", "As it was read")
    qgis.do("Go back")
    assert qgis.message() == "Solved, with no warnings."
    assert pressures(qgis) == at_peak(epanet(tmp_path))
    assert epagis.read(model).pipes["length"].tolist() == [1000, 400, 300, 500, 200]
    qgis.do("Undo after Run…")
    qgis.do("Go back")
    assert pressures(qgis) == pytest.approx(teed)


def test_a_pump_a_tank_and_the_time_in_a_layout(qgis, tmp_path):
    text = (
        VILLAGE.read_text()
        .replace("[PUMPS]", "[TANKS]\nT 50 2 1 5 10 0\n[PUMPS]")
        .replace("duty\n", "duty SPEED 1.1\n")
    )
    text = text.replace("[CURVES]", "Up 7 T 100 150 120\n[CURVES]").replace("[END]", "T 501100 5000500")
    (tmp_path / "tank.inp").write_text(text)
    epagis.tasks.convert(tmp_path / "tank.inp", tmp_path / "tank.gpkg", crs="EPSG:32633")
    expected = epanet(tmp_path, text=text)
    qgis.open_file(tmp_path / "tank.gpkg")
    qgis.do("Run")
    qgis.show_tab("Findings")
    assert "kWh a day" in qgis.texts()
    qgis.show_tab("Results")
    for name in ("Pump", "T"):
        qgis.type_in("find", name, enter=True)
        qgis.settle()
    qgis.slide_to(4)
    qgis.settle()
    heads = expected.nodes["head"]
    levels, chart = heads["T"] - 50, qgis.chart("nodes_chart")
    assert (chart["title"], chart["lines"][0][2]) == ("Level (m)", pytest.approx(levels.tolist(), abs=0.01))
    assert f"percent full {int((levels.iloc[4] - 1) / 4 * 100)}" in qgis.read("facts")
    curve, duty, _ = qgis.chart("duty_chart")["lines"]
    point = [expected.links["flow"]["Pump"].iloc[4], heads["Works"].iloc[4] - 10]
    assert duty[1] + duty[2] == pytest.approx(point, abs=0.01)
    assert np.interp(point[0], *curve[1:]) == pytest.approx(point[1], abs=0.05)

    qgis.show_tab("Studies")
    qgis.choose("direction", "Upstream")
    qgis.do("Click a feature")
    qgis.click(HILL)
    assert "Upstream: 7, 4:00" in qgis.layer_tree() and "stored results" not in qgis.texts()
    qgis.do("Clear the trace")

    stored = qgis.printed("[% @epagis_time %]", "Pipes")
    assert stored == ["Day 1, 04:00 (4:00 into the run)", qgis.classes("Pipes")]
    qgis.save_and_reopen(tmp_path / "sheet.qgz")
    qgis.settle()
    reopened = qgis.printed("[% @epagis_time %]", "Pipes")
    assert reopened == ["Day 1, 02:00 (2:00 into the run)", qgis.classes("Pipes")]
    assert reopened[1] != stored[1]
