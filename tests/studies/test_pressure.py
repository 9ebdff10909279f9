"""Pressure management, against hand calculations, searches of every setting, and EPANET."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import shapely

import epagis
from epagis import Action, Control, DataError
from kit.epanet_answers import epanet_answers
from kit.sketches import CRS, layer, points, sketch

FACTORS = [0.2] * 6 + [1.0] * 6 + [2.0] * 6 + [1.0] * 6
LINE = {"R": (0, 0), "A": (200, 0), "B": (210, 0), "C": (1210, 0)}


def loss(flow, length=1000.0, diameter=0.2):
    """Hazen and Williams, for L/s."""
    return 10.667 * length * (flow / 1000 / 120) ** 1.852 / diameter**4.871


def daily(network, **demands):
    network.junctions["demand"] = network.junctions["dc_id"].map(demands).fillna(0.0)
    network.patterns = pd.DataFrame({"dc_id": "day", "multiplier": FACTORS})
    network.junctions["pattern"] = "day"
    network.times = replace(network.times, duration=timedelta(hours=24))
    return network


def line(valve=" PRV", crs=CRS):
    network = daily(sketch(LINE, ["R-A", f"A-B{valve}", "B-C"], crs), C=20.0)
    network.valves["setting"] = 45.0
    return network


def branches():
    """A hill with a short main, and a long low street."""
    nodes = {"R": (0, 0), "A": (100, 0), "H": (100, 300), "B": (300, 0), "C": (1300, 0), "D": (2300, 0)}
    network = daily(sketch(nodes, ["R-A", "A-H", "B-A", "B-C", "C-D"]), H=1.0, B=1.0, C=2.0, D=2.0)
    network.junctions.loc[network.junctions["dc_id"] == "H", "elevation"] = 38.0
    return network


def settings(answer):
    return answer.layers["prv_settings"]["setting"].tolist()


def codes(answer):
    return set(answer.cautions["code"])


def pressures(network):
    return epagis.simulate(network).nodes["pressure"]


def test_a_fixed_setting_covers_the_loss_at_the_peak():
    answer = epagis.manage_pressure(line(), minimum_pressure=20)
    assert settings(answer) == pytest.approx([20 + loss(40)], abs=0.05)
    assert answer.layers["critical_points"]["dc_id"].tolist() == ["C"]
    assert answer.summary["Verdict"] == "every limit is met"
    assert not answer.network.controls
    fall = 45 - settings(answer)[0]  # at B and C, which have 1,000 of the 1,100 m
    assert answer.figures["mean_pressure_before"] - answer.figures["mean_pressure"] == pytest.approx(fall / 1.1, 1e-3)


def test_timed_settings_follow_the_clock_in_epanet(tmp_path):
    network = line()
    network.times = replace(network.times, start_clocktime=timedelta(hours=3))
    answer = epagis.manage_pressure(network, minimum_pressure=20, mode="timed")
    assert answer.layers["prv_settings"]["from_time"].tolist() == ["3:00", "9:00", "15:00", "21:00"]
    assert settings(answer) == pytest.approx([20 + loss(flow) for flow in (4, 20, 40, 20)], abs=0.05)
    epagis.write(answer.network, tmp_path / "managed.inp")
    assert epanet_answers(tmp_path / "managed.inp", tmp_path).nodes["pressure"]["C"].between(19.99, 20.06).all()


@pytest.mark.slow
def test_day_and_night_takes_the_best_hours_or_the_stated_ones():
    best = epagis.manage_pressure(line(), minimum_pressure=20, mode="day-night")
    assert best.layers["prv_settings"]["from_time"].tolist() == ["12:00", "18:00"]
    assert settings(best) == pytest.approx([20 + loss(40), 20 + loss(20)], abs=0.05)
    stated = epagis.manage_pressure(line(), minimum_pressure=20, mode="day-night", night="0:30-5:00")
    assert settings(stated) == pytest.approx([20 + loss(4), 20 + loss(40)], abs=0.05)


def test_a_setting_that_is_too_low_is_raised():
    network = line()
    network.valves["setting"] = 10.0
    answer = epagis.manage_pressure(network, minimum_pressure=20)
    assert settings(answer) == pytest.approx([20 + loss(40)], abs=0.05)
    assert "no-gain" in codes(answer)


@pytest.mark.slow
def test_what_cannot_be_met_gets_no_worse():
    answer = epagis.manage_pressure(line(""), ["R-A"], minimum_pressure=45, mode="timed")
    before, after = pressures(line(""))["C"], pressures(answer.network)["C"]
    assert after.to_numpy() == pytest.approx(before.clip(upper=45).to_numpy(), abs=0.06)
    assert answer.cautions.query("code == 'low-already'")["dc_id"].tolist() == ["C"]


@pytest.mark.slow
def test_a_fire_flow_holds_at_any_time():
    network = line()
    network.other_layers["hydrants"] = points({"H1": (710, 1)})
    answer = epagis.manage_pressure(network, minimum_pressure=20, fire_flows={"H1": 40}, fire_pressure=15)
    assert settings(answer) == pytest.approx([15 + loss(80, 500) + loss(40, 500)], abs=0.1)
    assert answer.layers["critical_points"][["dc_id", "limit"]].to_numpy().tolist() == [["H1", "fire flow"]]


def test_a_customer_above_the_main_keeps_its_pressure():
    network = line("")
    network.other_layers["customers"] = points({"K": (960, 5)}, elevation=[22.0], pipe=["B-C"], position=[0.75])
    answer = epagis.manage_pressure(network, "B-C", minimum_pressure=20)
    assert settings(answer) == pytest.approx([32 + loss(40, 250)], abs=0.06)
    assert answer.network.pipes["length"].sum() == pytest.approx(1210)
    assert answer.layers["critical_points"]["dc_id"].tolist() == ["K"]


def test_the_minimum_may_differ_by_junction():
    answer = epagis.manage_pressure(branches(), ["B-A"], minimum_pressure={"C": 30.0})
    assert pressures(answer.network)["C"].min() == pytest.approx(30, abs=0.05)


def test_two_inlets_share_the_flow():
    nodes = LINE | {"D": (2210, 0), "E": (2220, 0), "R2": (2420, 0)}
    network = daily(sketch(nodes, ["R-A", "A-B PRV", "B-C", "D-C", "E-D PRV", "R2-E"]), C=40.0)
    network.valves["setting"] = [45.0, 30.0]
    assert settings(epagis.manage_pressure(network, minimum_pressure=20)) == pytest.approx([20 + loss(40)] * 2, abs=0.6)


@pytest.mark.parametrize("mode", ["fixed", "timed"])
def test_a_tank_still_fills(mode):
    network = daily(sketch(LINE | {"T": (1500, 0)}, ["R-A", "A-B PRV", "B-C", "C-T"]), C=8.0)
    network.tanks["elevation"], network.valves["setting"] = 40.0, 40.0
    answer = epagis.manage_pressure(
        network, minimum_pressure=15, mode=mode, interval="6:00" if mode == "timed" else None
    )
    levels = pressures(answer.network)["T"]
    spare = levels.iloc[-1] - 2, levels.min() - 5 / 4  # it starts at 2 m, and keeps a quarter of its 5 m
    assert -0.03 <= min(spare) < 0.05
    assert answer.layers["critical_points"]["dc_id"].tolist() == ["T"]
    assert "tank-lower" in codes(answer)
    assert answer.figures["mean_pressure"] < answer.figures["mean_pressure_before"] - 2


def test_a_valve_that_would_stop_a_tank_feeding_back_is_refused():
    network = daily(sketch(LINE | {"T": (1500, 0)}, ["R-A", "A-B", "B-C", "C-T"]), C=40.0)
    network.tanks["elevation"], network.tanks["diameter"] = 45.0, 40.0
    network.patterns["multiplier"] = [0.1] * 23 + [3.0]
    with pytest.raises(DataError, match="Junction 'C'") as error:
        epagis.manage_pressure(network, ["C-T"], minimum_pressure=20)
    assert error.value.code == "no-design"


@pytest.mark.slow
def test_the_ranking_agrees_with_trying_every_pipe():
    network = branches()
    means = {
        pipe: epagis.manage_pressure(network, [pipe], minimum_pressure=20).figures["mean_pressure"]
        for pipe in network.pipes["dc_id"]
    }
    answer = epagis.manage_pressure(network, minimum_pressure=20, places=2)
    ranked = answer.layers["prv_places"]
    assert ranked["dc_id"].tolist() == sorted(means, key=means.get)[:2] == ["B-A", "B-C"]
    assert ranked["pressure_fall"][0] == pytest.approx(answer.figures["mean_pressure"] - means["B-A"])


@pytest.mark.slow
@pytest.mark.parametrize(("units", "crs"), [("GPM", "EPSG:4326"), ("CMH", "EPSG:2263")])
def test_other_units_and_crs_give_the_same(units, crs):
    other = epagis.convert_units(line("", crs), units)
    answer = epagis.manage_pressure(other, ["R-A"], minimum_pressure="20 m", leakage="2 L/s")
    metric = epagis.manage_pressure(line(""), ["R-A"], minimum_pressure=20, leakage=2)
    assert answer.figures["saving"] == pytest.approx(metric.figures["saving"], 0.01)


@pytest.mark.parametrize("exponent", [0.5, 1.0, 1.5])
def test_leakage_is_the_measured_one_and_falls_by_its_exponent(exponent):
    network = daily(sketch(LINE, ["R-A", "A-B PRV", "B-C"]), C=0.1)
    network.valves["setting"], network.pipes["dma"] = 40.0, [None, "Low"]
    answer = epagis.manage_pressure(
        network, minimum_pressure=36, leakage={"Low": 1.0}, districts="dma", leakage_exponent=exponent
    )
    left = 0.9**exponent
    assert answer.layers["district_leakage"].iloc[0, 1:].tolist() == pytest.approx([1, left, 86.4 * (1 - left)], 0.02)
    assert answer.figures["demand"] == pytest.approx(0.105, 0.01)
    results = epagis.simulate(answer.network)
    assert results.nodes["leakage"].sum(axis=1).mean() == pytest.approx(answer.figures["leakage"], 1e-3)
    assert (results.nodes["demand"] - results.nodes["leakage"])["C"][:24].tolist() == pytest.approx(
        np.multiply(FACTORS, 0.1), abs=2e-3
    )


def test_districts_may_be_polygons_and_their_demands_may_include_the_leakage():
    network = branches()
    areas = layer([shapely.box(400, -50, 2400, 50)], zone=["Street"], leakage=[1.0]).to_crs(4326)
    answer = epagis.manage_pressure(network, ["B-C"], minimum_pressure=20, leakage=areas, leakage_in_demands=True)
    table = answer.layers["district_leakage"].set_index("zone")
    assert table["leakage_before"].tolist() == pytest.approx([1, 1], 1e-3)
    assert table["saving"]["Street"] == pytest.approx(table["saving"]["Whole model"], 1e-3)
    assert answer.figures["demand"] == pytest.approx(6 * np.mean(FACTORS) - 1, 1e-3)


@pytest.fixture(scope="module")
def balance():
    """In L/s. The street loses 1, and 2 from the tenth day."""
    clock = pd.date_range("2024-05-06", periods=24 * 14, freq="h", name="time")
    flows = 6 * np.tile(FACTORS, 14) + np.where(np.arange(len(clock)) < 24 * 9, 1.0, 2.0)
    network = branches()
    network.times.start_date = clock[0].date()
    return epagis.water_balance(network, pd.DataFrame({"R-A (L/s)": flows}, clock), leakage_exponent=0)


@pytest.mark.parametrize("given", ["answer", "file", "layer"])
def test_a_balance_in_other_units_loses_the_same_water(balance, given, tmp_path):
    if given != "answer":
        balance.write(path := tmp_path / "balance.gpkg")
        balance = path if given == "file" else (path, "districts")
    answer = epagis.manage_pressure(epagis.convert_units(branches(), "GPM"), ["B-C"], leakage=balance)
    assert answer.figures["leakage_before"] == pytest.approx(2 * 15.85, 1e-3)
    assert "rose by 15.85 gpm" in str(answer)
    assert not codes(answer) & {"leakage-added", "outside-districts"}


def test_a_balance_that_does_not_fit_the_model_is_told(balance):
    network = branches()
    network.pipes.loc[network.pipes["dc_id"] == "C-D", "dc_id"] = "Relaid"
    with pytest.warns(epagis.EpagisWarning, match="new ID"):
        answer = epagis.manage_pressure(network, ["B-C"], leakage=balance, leakage_in_demands=True)
    assert "leakage-taken-twice" in codes(answer)
    assert "outside the districts: 'Relaid'. The districts list 1 pipe that" in str(answer)


def test_a_scenario_of_leaks_outlives_the_removal_of_a_main():
    network = branches()
    leaky = epagis.add_leakage(network, "1 L/s")
    network = epagis.save_scenario(network, "leaky", leaky)
    network.pipes = network.pipes[network.pipes["dc_id"] != "C-D"]
    network.junctions = network.junctions[network.junctions["dc_id"] != "D"]
    with pytest.warns(epagis.EpagisWarning, match="'C-D'.*its leaks are left out"):
        left = epagis.apply_scenario(network, "leaky")
    assert left.pipes["leak_area"].tolist() == pytest.approx(leaky.pipes["leak_area"][:4].tolist())


def test_a_device_and_earlier_settings_are_replaced():
    network = line()
    network.valves["target"], network.valves["target_pressure"] = "C", 30.0
    timed = epagis.manage_pressure(network, minimum_pressure=20, mode="timed")
    assert "device-replaced" in codes(timed)
    assert timed.network.valves["target"].isna().all()
    fixed = epagis.manage_pressure(timed.network, minimum_pressure=20)
    assert {"controls-replaced", "no-gain"} <= codes(fixed)
    assert settings(fixed) == pytest.approx([20 + loss(40)], abs=0.05)
    assert not fixed.network.controls


def test_a_part_behind_a_closed_valve_is_told_and_sets_no_limit():
    network = branches()
    network.other_layers["isolation_valves"] = points({"V": (100, 150)}, status=["CLOSED"])
    network.options = replace(network.options, demand_model="PDA", required_pressure=25.0)
    with pytest.warns(epagis.EpagisWarning, match="closed pipe 'A-H'"):
        answer = epagis.manage_pressure(network, ["R-A"])
    assert answer.cautions.query("code == 'cut-off'")["dc_id"].tolist() == ["H"]
    assert pressures(answer.network)["D"].min() == pytest.approx(25, abs=0.06)


def test_a_model_with_no_drawing_gets_its_valve(tmp_path):
    text = "[RESERVOIRS]\nR 60\n[JUNCTIONS]\nC 10 20\n[PIPES]\nP C R 2000 200 120\n[OPTIONS]\nUNITS LPS\n"
    (tmp_path / "bare.inp").write_text(text)
    answer = epagis.manage_pressure(epagis.read(tmp_path / "bare.inp"), "P", minimum_pressure=20)
    assert settings(answer) == pytest.approx([20 + loss(20)], abs=0.05)
    assert "no-peak" in codes(answer)
    answer.write(tmp_path / "layers.gpkg")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"links": ["X"]}, "no PRV or pipe called 'X'"),
        ({"night": "22-6"}, "only for the mode day-night"),
        ({"mode": "day-night", "night": "22:00"}, "its start and its end"),
        ({"mode": "timed", "interval": "7:00"}, "evenly"),
        ({"leakage": -1}, "0 or more"),
        ({"leakage": {"North": 1}}, "no column 'zone'"),
        ({"leakage": "5000 L/s"}, "cannot lose"),
        ({"leakage": 30, "leakage_in_demands": True}, "more than all its demands"),
        ({"fire_flows": {"X": 10}}, "no junctions 'X'"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(DataError, match=message):
        epagis.manage_pressure(line(), **arguments)


def test_a_valve_that_a_control_switches_is_refused():
    network = line()
    network.controls = [Control(Action("A-B", "CLOSED"), "BELOW", 1.0, "A")]
    with pytest.raises(DataError, match="would undo"):
        epagis.manage_pressure(network, ["A-B"])


@pytest.mark.slow
def test_the_task_keeps_a_scenario_that_an_ordinary_run_proves(tmp_path):
    network, model = branches(), tmp_path / "model.gpkg"
    network.pipes["zone"] = ["Hill", "Hill", "Street", "Street", "Street"]
    epagis.write(network, model)
    (table := tmp_path / "leakage.csv").write_text("zone;leakage\nStreet;1,5\nHill;\n")
    outcome = epagis.tasks.pressure(
        model,
        tmp_path / "out.gpkg",
        links=["B-A"],
        mode="timed",
        minimum_pressure="20 m",
        district_leakage=table,
        save_as="managed",
        map=tmp_path / "report.html",
    )
    stored = epagis.read(model)
    before, after = (epagis.simulate(epagis.apply_scenario(stored, name)) for name in ("managed-before", "managed"))
    assert after.nodes["pressure"]["D"].between(19.99, 20.06).all()
    lost = [each.nodes["leakage"][:24].sum(axis=1).mean() for each in (before, after)]
    assert lost[0] == pytest.approx(1.5, 1e-3)
    assert outcome.data["saving"] == pytest.approx(86.4 * (lost[0] - lost[1]), 1e-3)
    assert "District 'Hill' has a blank" in outcome.summary
    assert "PRV-B-A" in (tmp_path / "report.html").read_text(encoding="utf-8")

    solved, page = tmp_path / "solved.gpkg", tmp_path / "run.html"
    run = epagis.tasks.run(model, solved, scenario="managed-before", map=page)
    assert "leaks and emitters 1.50 L/s" in run.summary
    assert epagis.read(solved).junctions["result_leakage_mean"].sum() == pytest.approx(1.5, 1e-2)
    assert "leakage" not in epagis.simulate(stored).nodes
    again = epagis.tasks.pressure(model, links=["B-A"], save_as="managed", overwrite=True)
    assert "Do not compare 'managed' with 'managed-before'" in again.summary
