"""Fire flows, put back into EPANET."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from epanet import toolkit

import epagis
from epagis.cli import main
from epagis.simulation.batch import draw_search
from kit.epanet_moment import MODELS, EpanetMoment
from kit.sketches import points, sketch

LINE = {"R": (0, 0), "A": (400, 0), "B": (800, 0), "C": (1200, 0)}


def hazen_williams_flow(loss, length):
    """L/s in the sketches' pipes."""
    return 1000 * (loss * 120**1.852 * 0.2**4.871 / (10.667 * length)) ** (1 / 1.852)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_the_reported_flows_leave_the_reported_pressures_in_epanet(tmp_path, name):
    path, hours, metre = MODELS[name]
    network, residual, minimum = epagis.read(path), 14 * metre, 18 * metre
    required = 16 if network.options.units == "LPS" else 1000
    layer = epagis.fire_flow(network, at=hours, residual=residual, minimum=minimum, required=required)
    assert set(layer["outcome"]) <= {"solved", "low pressure"}
    assert set(layer["passes"]) == {True, False}
    assert (layer["limiting_node"] != layer["node"]).sum() > 20
    with EpanetMoment(path, hours, tmp_path) as epanet:
        static = epanet.pressures()
        np.testing.assert_allclose(layer["static_pressure"], static[layer["node"]], atol=0.02 * metre)
        customers = network.junctions.query("demand > 0")["dc_id"]
        customers = pd.Index(customers[static[customers].to_numpy() > minimum])
        for hydrant in layer[layer["outcome"] == "solved"].iloc[::3].itertuples():
            node, others = hydrant.node, customers.difference([hydrant.node])
            assert epanet.drawing(node, hydrant.hydrant_flow)[node] == pytest.approx(residual, abs=0.1 * metre)

            pressures = epanet.drawing(node, hydrant.available_flow)
            limit = residual if hydrant.limiting_node == node else minimum
            assert pressures[hydrant.limiting_node] == pytest.approx(limit, abs=0.1 * metre)
            assert pressures[others].min() > minimum - 0.1 * metre
            more = epanet.drawing(node, 1.005 * hydrant.available_flow)
            assert more[hydrant.limiting_node] < limit + 0.002 * metre

            pressures = epanet.drawing(node, required)
            assert pressures[node] == pytest.approx(hydrant.residual_pressure, abs=0.1 * metre, rel=1e-3)
            assert hydrant.passes == (pressures[node] >= residual and pressures[others].min() >= minimum)
        assert toolkit.getstatistic(epanet.project, toolkit.RELATIVEERROR) < 1e-4


def test_by_hand_on_a_line_of_pipes():
    network = sketch(LINE, ["R-A", "A-B", "B-C"])
    network.junctions["demand"] = [0, 0, 1e-6]
    network.junctions["elevation"] = [10, 10, 36]  # C has 10 m to spare
    a, b, c = epagis.fire_flow(network).itertuples()
    assert (a.static_pressure, c.static_pressure) == pytest.approx((50, 24))
    assert a.hydrant_flow == pytest.approx(hazen_williams_flow(36, 400), rel=0.005)
    assert (b.available_flow, b.limiting_node) == (pytest.approx(hazen_williams_flow(10, 800), rel=0.005), "C")
    assert (c.available_flow, c.limiting_node) == (pytest.approx(hazen_williams_flow(10, 1200), rel=0.005), "C")


def test_a_customer_under_the_minimum_is_named_and_held_to_zero():
    network = sketch(LINE, ["R-A", "A-B", "B-C CLOSED"])
    network.junctions["elevation"], network.junctions["demand"] = [10, 55, 10], [0, 1e-6, 0]
    with pytest.warns(epagis.EpagisWarning, match="customers at 'B' are under the minimum"):
        layer = epagis.fire_flow(network, required=5)
    assert (layer.attrs["low_customers"], layer["limiting_node"][0]) == (["B"], "B")
    assert layer["outcome"].tolist() == ["solved", "low pressure", "cut off"]
    assert layer["available_flow"].tolist() == pytest.approx([hazen_williams_flow(5, 400), 0, 0], rel=0.005)
    assert layer["passes"].tolist() == [True, False, False]


def test_a_flow_control_valve_caps_the_flow():
    network = sketch(LINE, ["R-A", "A-B FCV", "B-C"])
    assert epagis.fire_flow(network, ["C"])["available_flow"].item() == pytest.approx(30 - 2, rel=0.005)


def test_a_layer_keeps_its_columns_and_may_give_the_required_flows():
    network = sketch(LINE, ["R-A", "A-B", "B-C"])
    drawn = {"H1": (100, 5), "H2": (700, -5), "H3": (700, 500)}
    hydrants = points(drawn, "EPSG:4326", need=[10, 500, 10], node=["x", "y", "z"])
    with pytest.warns(epagis.EpagisWarning, match="'H3' are over 50 m"):
        layer = epagis.fire_flow(network, hydrants, required="need")
    assert layer["node"].tolist()[:2] == ["A", "B"]
    assert layer["node_source"].tolist() == ["x", "y", "z"]
    assert layer["passes"].tolist() == [True, False, pd.NA]
    assert layer["outcome"].iloc[2] == "near no pipe"


def test_a_case_that_does_not_converge_is_recorded_and_the_rest_are_kept():
    network = sketch(LINE | {"R2": (1600, 0), "D": (0, 400)}, ["R-A", "A-B", "B-C", "R2-C CLOSED", "R-D"])
    network.controls = [  # once C is low, the pipe opens and closes for ever
        epagis.Control(epagis.Action("R2-C", "OPEN"), "BELOW", 30, "C"),
        epagis.Control(epagis.Action("R2-C", "CLOSED"), "ABOVE", 31, "C"),
    ]
    layer = epagis.fire_flow(network, ["C", "D"], required=80)
    assert layer["outcome"].tolist() == ["did not converge", "solved"]
    assert layer["passes"].tolist() == [pd.NA, True]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [({"hydrants": ["Z"]}, "no junctions 'Z'"), ({"required": "need"}, "no column"), ({"residual": -1}, "0 or more")],
)
def test_wrong_arguments(arguments, complaint):
    with pytest.raises(epagis.DataError, match=complaint):
        epagis.fire_flow(sketch(LINE, ["R-A", "A-B", "B-C"]), **arguments)


def test_no_hydrants_give_an_empty_layer():
    assert epagis.fire_flow(sketch(LINE, ["R-A", "A-B", "B-C"]), []).empty


def idle_line(*links):
    network = sketch(LINE, links or ["R-A", "A-B", "B-C"])
    network.junctions["demand"] = 0.0
    return network


def test_a_hydrant_draws_where_it_stands_at_its_own_elevation():
    network = idle_line()
    network.junctions["elevation"] = [10, 30, 10]
    drawn = {"low": (500, 3), "twin": (500, -3), "unsurveyed": (700, 3), "surveyed": (1000, 3), "first": (100, 0)}
    layer = epagis.fire_flow(network, points(drawn, elevation=[None, None, 0, 26, None]))
    assert layer["static_pressure"].tolist() == pytest.approx([45, 45, 35, 34, 50])
    by_hand = [hazen_williams_flow(*each) for each in ((31, 500), (31, 500), (21, 700), (20, 1000), (36, 100))]
    assert layer["available_flow"].tolist() == pytest.approx(by_hand, rel=0.005)
    assert layer["limiting_node"].tolist() == list(drawn)


def test_hydrants_along_the_mains_with_laterals_agree_with_epanet_on_a_model_that_has_them(tmp_path):
    town = epagis.read(MODELS["town"][0])
    mains = town.pipes[town.pipes["node2"].str.startswith("J") & town.pipes["node1"].str.startswith("J")]
    mains = mains[mains["status"] == "OPEN"].iloc[::40]
    hydrants = mains[["geometry"]].assign(dc_id="H" + mains["dc_id"], pipe=mains["dc_id"], position=0.3, elevation=None)
    layer = epagis.fire_flow(town, hydrants, at=7, lateral_length=8, lateral_diameter=100, barrel_loss=4)

    level = town.junctions.set_index("dc_id")["elevation"]
    ground = 0.7 * level[mains["node1"]].to_numpy() + 0.3 * level[mains["node2"]].to_numpy()
    taps, outlets = "T" + mains["dc_id"], "H" + mains["dc_id"]
    length, minor = mains["length"], mains["minor_loss"]
    pieces = [
        mains.assign(node2=taps, length=0.3 * length, minor_loss=0.3 * minor),
        mains.assign(dc_id="b" + mains["dc_id"], node1=taps, length=0.7 * length, minor_loss=0.7 * minor),
        mains.assign(dc_id="c" + mains["dc_id"], node1=taps, node2=outlets, length=8, diameter=100, minor_loss=4),
    ]
    added = [pd.DataFrame({"dc_id": ids, "elevation": ground, "demand": 0.0}) for ids in (taps, outlets)]
    town.junctions = pd.concat([town.junctions, *added], ignore_index=True)
    town.pipes = pd.concat(
        [town.pipes.drop(mains.index), *(each.assign(geometry=None) for each in pieces)], ignore_index=True
    )
    epagis.write(town, tmp_path / "tapped.inp")
    with EpanetMoment(tmp_path / "tapped.inp", 7, tmp_path) as epanet:
        left = [epanet.drawing(row.dc_id, row.hydrant_flow)[row.dc_id] for row in layer.itertuples()]
    assert len(left) > 8 and left == pytest.approx([14] * len(left), abs=0.15)


@pytest.mark.filterwarnings("ignore:Inferred from your edits")
def test_a_closed_valve_leaves_each_hydrant_the_water_of_its_own_side():
    network = sketch({"R": (0, 0), "A": (400, 0), "B": (800, 0), "R2": (2000, 0)}, ["R-A", "A-B", "B-R2"])
    network.junctions["demand"] = 0.0
    network.other_layers["isolation_valves"] = points({"V1": (500, 0), "V2": (700, 0)}, status=["closed", "closed"])
    layer = epagis.fire_flow(network, points({"near": (450, 1), "between": (600, 1), "far": (750, 1)}))
    by_hand = [hazen_williams_flow(36, 450), 0, hazen_williams_flow(36, 1250)]
    assert layer["available_flow"].tolist() == pytest.approx(by_hand, rel=0.005)
    assert layer["outcome"].tolist() == ["solved", "cut off", "solved"]


def test_limits_on_velocity_and_on_the_flow():
    network = idle_line()
    network.pipes.loc[1, "diameter"] = 150.0
    a, b = epagis.fire_flow(network, ["A", "B"], maximum_velocity=2, maximum_flow=50, required=55).itertuples()
    assert (a.available_flow, a.limit, a.passes) == (50, "maximum flow", False)
    assert (b.limit, b.limiting_pipe) == ("velocity", "A-B")
    assert b.available_flow == pytest.approx(2 * np.pi / 4 * 0.15**2 * 1000, rel=0.005)


def test_a_vacuum_on_a_ridge_is_named():
    network = idle_line()
    network.junctions["elevation"] = [10, 55, 10]
    cautions = epagis.fire_flow(network, ["B", "C"])["caution"]
    assert cautions.fillna("").tolist() == ["", "junction 'B' would be under a vacuum"]


def test_a_pump_beyond_its_curve_and_a_rule_that_would_act_are_named():
    network = sketch(LINE, ["R-A", "A-B PUMP", "B-C"])
    network.curves = pd.DataFrame({"dc_id": ["lift"], "dc_x": [10.0], "dc_y": [15.0]})  # it ends at 20 L/s
    network.pumps["power"], network.pumps["head_curve"] = np.nan, "lift"
    low = epagis.Premise("JUNCTION", "C", "PRESSURE", "<", 20)
    always = epagis.Premise("JUNCTION", "C", "PRESSURE", "<", 500)
    network.rules = [
        epagis.Rule("already", (always,), (epagis.Action("R-A", "CLOSED"),)),
        epagis.Rule("protect", (low,), (epagis.Action("A-B", "CLOSED"),)),
    ]
    caution = epagis.fire_flow(network, ["C"])["caution"].item()
    assert caution == "pump 'A-B' would run beyond its curve; rule 'protect' would act"
    assert epagis.fire_flow(network, ["C"], maximum_flow=5)["caution"].isna().all()


def test_the_limit_at_a_jump_is_the_customer_who_fails_just_past_it(tmp_path):
    path = Path(__file__).with_name("sustaining-valve.inp")
    layer = epagis.fire_flow(epagis.read(path), ["H1", "H2", "H3", "H4"])
    assert set(layer["limiting_node"]) == {"Low"}
    with EpanetMoment(path, 0, tmp_path) as epanet:
        for row in layer.itertuples():
            under, over = (epanet.drawing(row.node, row.available_flow * share) for share in (0.99, 1.01))
            assert under["Low"] > 14 > over["Low"]


def test_the_design_case_by_hand():
    network = sketch({"T": (0, 0), "A": (400, 0)}, ["T-A"])  # the tank holds from 50 m to 55 m, and is at 52 m

    def flow(**case):
        return epagis.fire_flow(network, **case)["available_flow"].item()

    assert flow(demand_factor=30) == pytest.approx(hazen_williams_flow(28, 400) - 30, rel=0.005)
    for level, head in (("minimum", 26), ("40%", 28), (4.5, 30.5), ({"T": "maximum"}, 31)):
        assert flow(tank_level=level) == pytest.approx(hazen_williams_flow(head, 400) - 1, rel=0.005)
    with pytest.raises(epagis.DataError, match="from 0 to 5"):
        flow(tank_level=6)

    stored = np.pi / 4 * 10**2 * 2 * 1000  # litres
    hours = stored / 21 / 3600
    short, long = (epagis.fire_flow(network, required=20, fire_duration=hours * each).iloc[0] for each in (0.98, 1.02))
    assert (short["passes"], long["passes"]) == (True, False)
    assert long["storage_hours"] == pytest.approx(stored / hazen_williams_flow(28, 400) / 3600, rel=0.015)
    assert "tank 'T' would be empty" in long["caution"]


def test_a_pump_that_is_out_stays_out_whatever_its_controls_say():
    network = sketch({"R": (0, 0), "A": (400, 0), "T": (800, 0)}, ["R-A PUMP", "T-A"])
    network.controls = [epagis.Control(epagis.Action("R-A", "OPEN"), "BELOW", 30, "A")]
    layer = epagis.fire_flow(network, pumps_out=["R-A"])
    assert layer["available_flow"].item() == pytest.approx(hazen_williams_flow(28, 400) - 1, rel=0.005)
    with pytest.raises(epagis.DataError, match="no pumps 'T-A'"):
        epagis.fire_flow(network, pumps_out=["T-A"])


def test_a_hydrants_curve_by_hand():
    curve = epagis.hydrant_curves(idle_line(), ["B"])
    assert curve["flow"].iloc[[0, -1]].tolist() == pytest.approx([0, hazen_williams_flow(50, 800)], rel=0.005)
    by_hand = 50 - 50 * (curve["flow"] / hazen_williams_flow(50, 800)) ** 1.852
    np.testing.assert_allclose(curve["pressure"], by_hand, atol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        "ID,X,Y,Need\n007,500500.5,5000002,12.5\n",
        "Hydrants\r\n\r\nID;easting;northing;need\r\n007;500500,5;5000002;12,5\r\n",
    ],
)
def test_the_command_takes_a_csv_and_lists_zero_flows_first(tmp_path, monkeypatch, capsys, text):
    monkeypatch.chdir(tmp_path)
    epagis.write(idle_line("R-A", "A-B", "B-C CLOSED"), "line.gpkg")
    (tmp_path / "hydrants.csv").write_text(text, "utf-8-sig", newline="")
    epagis.tasks.fireflow("line.gpkg", "out.csv", hydrants="hydrants.csv", required="need", map="fire.html")
    row = pd.read_csv("out.csv", dtype={"dc_id": str}).iloc[0]
    assert (row["dc_id"], row["required_flow"]) == ("007", 12.5)
    assert row["available_flow"] == pytest.approx(hazen_williams_flow(36, 500.5), rel=0.005)
    assert "Available flow" in (tmp_path / "fire.html").read_text("utf-8")
    assert main(["fireflow", "line.gpkg", "--minimum", "10"]) == 0
    assert "  'C': 0.0 L/s, cut off\n" in capsys.readouterr().out


def test_placeholder_diameters_give_no_flow_and_no_error():
    """Models that await sizing are published with diameters of 0.0001."""
    network = sketch(LINE, ["R-A", "A-B", "B-C"])
    network.pipes["diameter"], network.junctions["demand"] = 0.0001, 5000.0
    with pytest.warns(epagis.EpagisWarning, match="have no pressure even now"):
        layer = epagis.fire_flow(network)
    assert layer["available_flow"].tolist() == [0, 0, 0]
    assert set(layer["outcome"]) == {"low pressure"}


def hillside(**layers):
    network = idle_line()
    network.other_layers |= layers
    return network


@pytest.mark.parametrize("hydrants", [["B"], points({"H": (800, 0)})])
@pytest.mark.parametrize(("x", "length"), [(600, 600), (800, 800), (1000, 800)])
def test_a_customer_is_judged_where_it_stands(hydrants, x, length):
    network = hillside(customers=points({"Hill": (x, 40), "Road": (x, -5)}, elevation=[40, None]))  # Hill has 20 m
    row = epagis.fire_flow(network, hydrants, required=100).iloc[0]
    assert row["available_flow"] == pytest.approx(hazen_williams_flow(6, length), rel=0.005)
    assert row["hydrant_flow"] == pytest.approx(hazen_williams_flow(36, 800), rel=0.005)
    assert (row["limit"], row["limiting_node"], row["passes"]) == ("customer pressure", "Hill", False)


def test_a_customer_at_the_hydrants_own_junction_is_judged():
    network = hillside(customers=points({"Hill": (800, 40)}, elevation=[40], node=["B"]))
    assert epagis.fire_flow(network, ["B"])["available_flow"].item() == pytest.approx(
        hazen_williams_flow(6, 800), rel=0.005
    )


def test_a_high_point_keeps_out_of_a_vacuum():
    row = epagis.fire_flow(hillside(high_points=points({"Top": (600, 0)}, elevation=[55])), ["C"]).iloc[0]
    assert (row["limit"], row["limiting_node"]) == ("high point", "Top")
    assert row["available_flow"] == pytest.approx(hazen_williams_flow(5, 600), rel=0.005)


def test_a_fire_that_lowers_a_low_customer_says_by_how_much_and_another_does_not():
    network = sketch(LINE | {"D": (0, 400)}, ["R-A", "A-B", "B-C", "R-D"])
    network.junctions["demand"] = 0.0
    network.other_layers["customers"] = points({"Hill": (600, 40)}, elevation=[50])
    with pytest.warns(epagis.EpagisWarning, match="'Hill' are under the minimum"):
        answer = epagis.answers.fire_flow(network, ["C", "D"], maximum_flow=hazen_williams_flow(4, 600))
    told = answer.cautions.set_index("code")
    assert (told["dc_id"]["worsens-breach"], told["dc_id"]["low-already"]) == ("C", "Hill")
    assert "customer 'Hill' is too low with no fire, and would fall from 10.00 to 6.00 m" in str(answer)


def two_zones():
    """A lower zone with a source and a tank, and a booster to a zone with no tank."""
    nodes = LINE | {"T": (400, 400), "D": (1200, 400), "E": (1600, 400), "F": (800, -400)}
    network = sketch(nodes, ["R-A", "A-B", "B-C", "T-A", "C-D PUMP", "D-E", "B-F"])
    network.reservoirs["head"], network.pipes["diameter"], network.pumps["power"] = 54.0, 150.0, 0.2
    network.junctions["elevation"] = [10, 10, 10, 10, 41, 10]
    network.other_layers["customers"] = points({"Hill": (810, -200)}, elevation=[35])
    return network


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* with no fire")
@pytest.mark.parametrize("limits", [{"required": 8}, {"required": 14}, {"required": 5, "maximum_velocity": 0.9}])
@pytest.mark.parametrize(
    "worse_and_worse",
    [
        [{"demand_factor": factor} for factor in np.arange(0.5, 8, 0.25)],
        [{"demand_factor": 2, "tank_level": f"{share}%"} for share in range(100, -1, -10)],
        [{"demand_factor": 2}, {"demand_factor": 2, "pumps_out": ["C-D"]}],
    ],
)
def test_a_worse_case_never_turns_a_fail_into_a_clean_pass(limits, worse_and_worse):
    network = two_zones()
    layers = [epagis.fire_flow(network, **limits, **case) for case in worse_and_worse]
    has_failed = np.logical_or.accumulate([~layer["passes"].to_numpy(bool) for layer in layers])
    is_clean = np.array([layer["passes"] & layer["caution"].isna() for layer in layers], bool)
    assert has_failed.any()
    assert not (has_failed & is_clean).any()
    assert not (has_failed & np.array([layer["verdict"] == "pass" for layer in layers], bool)).any()


def test_a_design_case_that_leaves_customers_dry_is_told_at_each_hydrant():
    caution = epagis.fire_flow(two_zones(), ["A"], pumps_out=["C-D"])["caution"].item()
    assert "the customers at 'D', 'E' have no water in this design case" in caution


def test_the_answer_is_proved_and_says_what_was_studied(tmp_path):
    answer = epagis.answers.fire_flow(two_zones(), ["A", "F"], required=8, tank_level="50%", fire_duration=1)
    assert answer.layers["fire_flow"]["proved"].tolist() == [True, True]
    assert answer.layers["fire_flow"]["lowest_pressure"].tolist() == pytest.approx([14, 14], abs=0.1)
    assert answer.conditions == {
        "study": "Fire flow",
        "scenario": "base",
        "time": "0:00",
        "design_case": "tank level 50%",
        "limits": "8 L/s required; 14 m at the hydrant; 14 m at customers; storage for 1:00",
    }
    answer.write(tmp_path / "fire.html")
    assert "tank level 50%" in (tmp_path / "fire.html").read_text("utf-8")


def test_a_flow_that_an_ordinary_run_does_not_bear_out_is_told(monkeypatch):
    search = draw_search._Searcher._in_lanes

    def too_high(searcher, hydrants):
        found = search(searcher, hydrants)
        found["available"] *= 1.05
        return found

    monkeypatch.setattr(draw_search._Searcher, "_in_lanes", too_high)
    assert epagis.answers.fire_flow(idle_line(), ["B"]).cautions["code"].tolist() == ["not-proved"]


def test_a_hydrant_whose_ground_was_guessed_on_a_steep_pipe_is_told():
    network = idle_line()
    network.junctions["elevation"] = [10, 30, 30]
    drawn = {"steep": (600, 0), "surveyed": (610, 0), "near an end": (790, 0), "level": (1000, 0), "climb": (100, 0)}
    told = epagis.answers.fire_flow(network, points(drawn, elevation=[None, 21, None, None, None])).cautions
    assert told.query("code == 'ground-guessed'")["dc_id"].tolist() == ["steep", "climb"]


@pytest.mark.parametrize("study", [epagis.fire_flow, epagis.outages])
def test_a_study_of_a_simplified_model_warns(study):
    small = epagis.simplify(sketch(LINE, ["R-A", "A-B", "B-C"]), keep_junctions=["C"])
    with pytest.warns(epagis.EpagisWarning, match="This model was simplified"):
        study(small)


@pytest.mark.filterwarnings("ignore:.* with no fire")
def test_a_pass_that_rests_on_a_waived_limit_is_a_class_of_its_own():
    """B has 1 m to spare, and its own demand takes nearly all of that."""
    network = sketch(LINE | {"D": (0, 400)}, ["R-A", "A-B", "B-C", "R-D"])
    limit = hazen_williams_flow(1, 800)
    network.junctions["elevation"], network.junctions["demand"] = [10, 45, 10, 10], [0, limit - 1, 0, 0]
    usual, harsh = (epagis.answers.fire_flow(network, ["C", "D"], required=3, demand_factor=f) for f in (1, 1.2))
    assert usual.layers["fire_flow"]["verdict"].tolist() == ["fail", "pass"]
    assert harsh.layers["fire_flow"]["verdict"].tolist() == ["limit waived", "pass"]
    assert harsh.layers["fire_flow"]["passes"].tolist() == [True, True]
    assert harsh.summary["Required flow"] == "1 pass, 1 pass only with a limit waived, 0 fail"


@pytest.mark.filterwarnings("ignore:.* with no fire")
def test_a_small_fall_at_a_place_that_is_always_low_is_told_once():
    network = hillside(customers=points({"Hill": (600, 40)}, elevation=[50]))
    network.junctions["elevation"] = [61, 10, 10]
    small, large = (hazen_williams_flow(fall, 600) for fall in (0.2, 0.5))
    told = epagis.answers.fire_flow(network, ["C"], maximum_flow=small).cautions.query("code != 'note'")
    assert told[["code", "dc_id"]].to_numpy().tolist() == [["low-already", "Hill"], ["vacuum-already", "A"]]
    verdicts = [epagis.fire_flow(network, ["C"], required=flow)["verdict"].item() for flow in (small, large)]
    assert verdicts == ["pass", "limit waived"]


def test_the_stored_answer_has_the_sources_and_states_the_lateral(tmp_path):
    answer = epagis.answers.fire_flow(two_zones(), ["A"], lateral_length=8, lateral_diameter=100)
    assert answer.conditions["design_case"] == "as in the run; laterals: length 8 m, diameter 100 mm"
    for _ in range(2):
        answer.write(tmp_path / "fire.gpkg")
    assert {"tanks", "reservoirs", "pumps", "pipes"} <= set(gpd.list_layers(tmp_path / "fire.gpkg")["name"])
