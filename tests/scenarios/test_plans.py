"""Growth, links out of service, tees and the table of scenarios, against EPANET and hand calculations."""

import geopandas as gpd
import pandas as pd
import pytest
import shapely

import epagis
from kit.epanet_answers import epanet_answers
from kit.sketches import layer, lines, points
from kit.two_loops import edited, model, value, with_changes

pytestmark = pytest.mark.filterwarnings("ignore:Inferred from", "ignore:An INP file has")
CATEGORIES = edited(("[OPTIONS]", "[DEMANDS]\nJ2 4 ;homes\nJ2 6 ;shops\n[OPTIONS]"))
PUMPED = edited(
    ("R 60", "R 20\n[TANKS]\nT 50 2 0 5 20 0"),
    ("Main R J1 1000 150 120", "Rise J2 T 100 200 120"),
    ("[OPTIONS]", "[PUMPS]\nDuty R J1 HEAD c\n[CURVES]\nc 20 40\n[PATTERNS]\non 1\n[TIMES]\nDURATION 6\n[OPTIONS]"),
    ("[OPTIONS]", "[ENERGY]\nGLOBAL PRICE 0.1\nDEMAND CHARGE 1\n[OPTIONS]"),
    ("[END]", "T 501500 5000000\n[END]"),
)
OPENERS = {
    "control": ("[OPTIONS]", "[CONTROLS]\nLINK Duty OPEN IF NODE T BELOW 3\n[OPTIONS]"),
    "rule": (
        "[OPTIONS]",
        "[RULES]\nRULE a\nIF TANK T LEVEL > 4\nTHEN PIPE Cross STATUS IS CLOSED\n"
        "ELSE PUMP Duty STATUS IS OPEN\n[OPTIONS]",
    ),
    "pattern": ("HEAD c", "HEAD c PATTERN on"),
}


def in_epanet(network, folder):
    epagis.write(network, folder / "written.inp")
    return epanet_answers(folder / "written.inp", folder)


def total(network):
    return network.junctions["demand"].sum() + network.demands["demand"].sum()


@pytest.mark.slow
@pytest.mark.parametrize("opener", OPENERS)
def test_nothing_starts_a_pump_that_is_out_of_service(tmp_path, opener):
    base = model(tmp_path, edited(OPENERS[opener], text=PUMPED))
    closed = base.copy()
    closed.pumps["status"] = "CLOSED"
    assert in_epanet(closed, tmp_path).links["flow"]["Duty"].max() > 1
    with pytest.warns(epagis.EpagisWarning, match="'Duty' status.*put it out of service"):
        epagis.save_scenario(base, "closed", closed)
    out = epagis.apply_scenario(epagis.add_to_scenario(base, "out", out_of_service="Duty"), "out")
    assert in_epanet(out, tmp_path).links["flow"]["Duty"].abs().max() == 0
    assert len(out.rules) == len(base.rules)


@pytest.mark.slow
def test_a_child_keeps_a_link_out_of_service_unless_it_sets_its_status(tmp_path):
    plans = epagis.add_to_scenario(model(tmp_path, PUMPED), "out", out_of_service=["Duty"])
    child = epagis.apply_scenario(plans, "out")
    child.controls = [epagis.Control(epagis.Action("Duty", "OPEN"), "TIME", 1)]
    with pytest.warns(epagis.EpagisWarning, match="out of service"):
        timed = epagis.apply_scenario(epagis.save_scenario(plans, "s", child, parent="out"), "s")
    assert in_epanet(timed, tmp_path).links["flow"]["Duty"].abs().max() == 0
    child.pumps["status"] = "OPEN"
    back = epagis.apply_scenario(epagis.save_scenario(plans, "s", child, parent="out"), "s")
    assert in_epanet(back, tmp_path).links["flow"]["Duty"].min() > 1


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("set", "pipes", "East", "diameter", "100"), "has this value already"),
        (("set", "options", None, "demand_multiplier", "1"), "has this value already"),
        (("set", "patterns", "on", "multiplier", "2"), "nothing uses this pattern"),
        (("grow", "junctions", "*", "farms", "2"), "no demand of the category 'farms'"),
        (("multiply", "junctions", "*", "demand", "1.2"), "further categories"),
    ],
)
def test_a_change_that_does_less_than_it_seems_to_is_named(tmp_path, row, message):
    network = model(tmp_path, edited(("[OPTIONS]", "[DEMANDS]\nJ2 4\nJ2 6\n[OPTIONS]"), text=PUMPED))
    with pytest.warns(epagis.EpagisWarning, match=f"Row 1 .*{message}"):
        epagis.apply_scenario(with_changes(network, row), "s")


def test_growth_reaches_every_category_and_follows_the_base(tmp_path):
    plans = epagis.add_to_scenario(model(tmp_path, CATEGORIES), "all", growth=1.5)
    plans = epagis.add_to_scenario(plans, "shops", growth=2, category="Shops")
    assert [total(epagis.apply_scenario(plans, name)) for name in ("base", "all", "shops")] == [20, 30, 26]
    plans.junctions.loc[0, "demand"] = 15.0
    assert total(epagis.apply_scenario(plans, "all")) == 45


@pytest.mark.slow
@pytest.mark.parametrize("store", ["m.gpkg", "shapefiles"])
def test_the_task_adds_growth_in_a_polygon_with_a_hole(tmp_path, store):
    base = model(tmp_path, CATEGORIES)
    base.other_layers["customers"] = points({"in": (1390, 5), "out": (1010, 5)}, demand=1.0, pipe="East")
    epagis.write(base, tmp_path / store)
    ring = shapely.box(900, -100, 1500, 100) - shapely.box(950, -50, 1050, 50)  # J2, but not J1
    layer([ring], "EPSG:4326").to_file(tmp_path / "area.gpkg")
    epagis.tasks.scenario_add(tmp_path / store, "east", growth=2, area=tmp_path / "area.gpkg")
    grown = epagis.apply_scenario(epagis.read(tmp_path / store), "east")
    assert in_epanet(grown, tmp_path).nodes["demand"].iloc[0][:3].tolist() == pytest.approx([5, 20, 5])
    assert grown.other_layers["customers"]["demand"].tolist() == [2, 1]


@pytest.mark.slow
def test_a_correction_of_the_base_reaches_both_halves_of_a_teed_pipe(tmp_path):
    def with_tee(network):
        network, new = network.copy(), lines({"Tee": [(1100, 0), (1100, -200)]}, diameter=100.0, roughness=140.0)
        network.pipes = pd.concat([network.pipes, new], ignore_index=True)
        return network

    base = model(tmp_path)
    plans = epagis.save_scenario(base, "tee", with_tee(base))
    for each in (base, plans):
        each.pipes.loc[each.pipes["dc_id"] == "East", ["diameter", "roughness", "length"]] = [80.0, 70.0, 900.0]
    epagis.write(plans, tmp_path / "plans.gpkg")
    plans = epagis.read(tmp_path / "plans.gpkg")
    plans.pipes.loc[plans.pipes["dc_id"] == "East", "dc_id"] = "Renamed"
    got, wanted = (in_epanet(each, tmp_path) for each in (epagis.apply_scenario(plans, "tee"), with_tee(base)))
    assert got.nodes["head"]["J2"].item() == pytest.approx(wanted.nodes["head"]["J2"].item(), abs=1e-3)


@pytest.mark.slow
def test_the_table_has_tanks_leakage_the_demand_charge_and_fire_flow(tmp_path):
    base = model(tmp_path, edited(("[OPTIONS]", "[EMITTERS]\nJ1 0.1\n[LEAKAGE]\nEast 5 0.1\n[OPTIONS]"), text=PUMPED))
    plans = epagis.add_to_scenario(base, "out", out_of_service="Duty")
    plans = epagis.add_to_scenario(plans, "same", out_of_service="Duty", parent="out")
    answer = epagis.answers.run_scenarios(plans, fire_flow="10 L/s")
    table = answer.layers["scenario_results"].set_index("scenario")
    tanks = answer.layers["scenario_tanks"].set_index("scenario")
    for name in ("base", "out"):
        wanted = in_epanet(variant := epagis.apply_scenario(plans, name), tmp_path)
        level, drawn = wanted.nodes["head"]["T"] - 50, wanted.nodes["demand"][["J1", "J2", "J3"]].sum(axis=1).mean()
        assert table.loc[name, ["demand", "leakage"]].tolist() == pytest.approx([15, drawn - 15], abs=0.01)
        assert tanks.loc[name, ["lowest_level", "refill"]].tolist() == pytest.approx(
            [level.min(), level.iloc[-1] - 2], abs=0.002
        )
        assert table.loc[name, "lowest_tank"] == pytest.approx(level.min() * 20, abs=0.05)
        assert table.loc[name, "demand_charge"] == pytest.approx(wanted.energy["peak_kw"].item(), abs=0.01)
        tested = epagis.fire_flow(variant, required=10)
        assert table.loc[name, "lowest_fire_flow"] == pytest.approx(tested["available_flow"].min(), abs=1e-3)
    assert answer.cautions.query("code == 'no-effect'")["message"].str.contains("'same'").tolist() == [True]


@pytest.mark.slow
def test_a_comparison_judges_customers_and_high_points_where_they_stand(tmp_path):
    base = model(tmp_path)
    narrow = model(tmp_path, edited(("Main R J1 1000 150", "Main R J1 1000 125")))
    was, now = (in_epanet(each, tmp_path).nodes["head"][["J1", "J2"]].iloc[0].mean() for each in (base, narrow))
    tie, between = {"pipe": "East", "position": 0.5}, (was + now) / 2
    for each in (base, narrow):
        homes = {"hill": (1200, 20), "vale": (1200, -20)}
        each.other_layers["customers"] = points(homes, elevation=[between - 14, 10], name="Ada", **tie)
        each.other_layers["high_points"] = points({"crest": (1200, 0)}, elevation=between, **tie)
    with pytest.warns(epagis.EpagisWarning, match="rises above the hydraulic grade"):
        answer = epagis.answers.compare(base, narrow)
    assert answer.layers["junctions"]["service"].isna().all()
    assert value(answer.layers["customers"], "hill", "other_lowest") == pytest.approx(now - between + 14, abs=0.01)
    told = answer.cautions.query("code != 'note'")
    assert told[["code", "dc_id"]].to_numpy().tolist() == [["low-customer", "hill"], ["high-point", "crest"]]
    answer.write(tmp_path / "found.gpkg")
    assert "name" not in gpd.read_file(tmp_path / "found.gpkg", layer="customers")


def test_a_piece_that_an_earlier_release_stored_as_a_new_pipe_is_named(tmp_path):
    piece = {"node1": "X", "node2": "J2", "diameter": "150", "roughness": "120"}
    plans = with_changes(
        model(tmp_path),
        ("add", "junctions", "X", "elevation", "10"),
        ("set", "pipes", "East", "node2", "X"),
        ("set", "pipes", "East", "geometry", None),
        *[("add", "pipes", "East_2", field, text) for field, text in piece.items()],
    )
    halves = {"East": [(1000, 0), (1100, 0)], "East_2": [(1100, 0), (1400, 0)]}
    plans.other_layers["scenario_lines"] = lines(halves, scenario="s").assign(layer="pipes")
    plans.other_layers["scenario_points"] = points({"X": (1100, 0)}, scenario="s").assign(layer="junctions")
    assert "'East_2' diameter): it is a piece" in epagis.list_scenarios(plans)["problems"].item()
