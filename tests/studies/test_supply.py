"""Intermittent supply, against EPANET's tank model, hand calculations and the water balance."""

from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from epanet import toolkit as en

import epagis
from kit.sketches import sketch

SAMPLE = Path(__file__).parents[2] / "sample_data"
LINE = {"R": (0, 0), "A": (100, 0), "B": (200, 0), "C": (300, 0)}


def line(middle="A-B"):
    """The junctions are 50 m below the reservoir, and want 1 L/s each. The pipes lose next to nothing."""
    net = sketch(LINE, ["R-A", middle, "B-C"])
    net.pipes["diameter"] = 600.0
    net.junctions["zone"] = [None, "east", "east"]
    return net


def turns(*rows, kind="zone", **more):
    return pd.DataFrame(rows, columns=[kind, "start", "end"]).assign(**more)


def supply(net, rota=None, **options):
    """A connection passes 4 L/s at the full pressure, so three hours give half of a day's demand."""
    usual = {"days": 1, "inlet_height": 0, "connection_flow": 4, "required_pressure": 50, "step": "30 min"}
    answer = epagis.intermittent_supply(net, rota, **usual | options)
    assert abs(answer.figures["balance_error"]) < 1e-3
    assert "unbalanced" not in set(answer.cautions["code"])
    return answer


def column(answer, name, layer="junctions"):
    return answer.layers[layer][name].tolist()


def test_one_period_agrees_with_epanets_tank_model(tmp_path):
    ground, demand, hours = np.array([10.0, 30.0, 48.0]), np.array([3.0, 2.0, 1.0]), 4
    net = sketch(LINE, ["R-A", "A-B", "B-C"])
    net.pipes["diameter"], net.pipes["length"] = 80.0, 500.0
    net.junctions["elevation"], net.junctions["demand"] = ground, demand
    net.times.duration = timedelta(hours=hours)
    lengths = 10 * 130**1.852 * 0.05**4.871 / (10.667 * (demand / 1000) ** 1.852)
    widths = np.sqrt(demand * 3.6 * hours * 4 / np.pi)
    text = ["[RESERVOIRS]\nR 60\n[JUNCTIONS]", *(f"{n} {z}" for n, z in zip("ABC", ground, strict=True)), "[TANKS]"]
    text += [f"T{n} {z} 0 0 1 {d} 0" for n, z, d in zip("ABC", ground, widths, strict=True)]
    text += ["[PIPES]", *(f"{a}{b} {a} {b} 500 80 120" for a, b in ("RA", "AB", "BC"))]
    text += [f"P{n} {n} T{n} {length} 50 130 0 CV" for n, length in zip("ABC", lengths, strict=True)]
    (path := tmp_path / "tanks.inp").write_text(
        "\n".join([*text, f"[TIMES]\nDURATION {hours}\nHYDRAULIC TIMESTEP 0:01\n[OPTIONS]\nUNITS LPS\n[END]"])
    )
    en.open(project := en.createproject(), str(path), str(tmp_path / "report"), "")
    en.solveH(project)
    levels = np.array([en.getnodevalue(project, en.getnodeindex(project, f"T{n}"), en.HEAD) for n in "ABC"]) - ground
    en.deleteproject(project)

    answer = epagis.intermittent_supply(net)
    assert 0.1 < levels[2] < 0.9
    assert column(answer, "share") == pytest.approx(levels, abs=0.01)
    assert "empty-mains" in set(answer.cautions["code"])
    assert "filling of empty mains is left out" in str(answer)
    assert net.tanks.empty
    assert net.junctions["demand"].tolist() == demand.tolist()


def test_a_zone_gets_what_its_hours_pass():
    answer = supply(line(), turns(("east", "6:00", "9:00")))
    assert column(answer, "share") == pytest.approx([1, 0.5, 0.5], abs=1e-3)
    assert column(answer, "supply_hours") == pytest.approx([24, 3, 3])
    strings = ["1" * 24, *["0" * 6 + "111" + "0" * 15] * 2]
    assert column(answer, "supply_string") == column(answer, "supply_string", "pipes") == strings
    found = [answer.figures[name] for name in ("mean_share", "tenth_percentile", "evenness")]
    assert found == pytest.approx([2 / 3, 0.5, 1 - (2 / 9) / (2 / 3)], abs=1e-3)
    assert answer.figures["balance"]["sources"] == pytest.approx(2 * 86.4, rel=1e-3)


@pytest.mark.parametrize(("tank", "hours"), [(0, 3), ("7200 L", 5), ("cistern", 4)])
def test_a_small_tank_lasts_for_its_hours(tank, hours):
    net = line()
    net.junctions["cistern"] = 3.6
    assert column(supply(net, turns(("east", 6, 9)), tank=tank), "share")[1] == pytest.approx(hours / 24, abs=1e-3)


def test_no_water_reaches_a_roof_above_the_grade():
    net = line()
    net.junctions["roof"] = [0, 37.5, 51]
    shares = column(supply(net, turns(("east", 6, 9)), inlet_height="roof"), "share")
    assert shares == pytest.approx([1, 0.5 * 0.25 ** (1 / 1.852), 0], abs=1e-3)


def test_turns_follow_the_clock_over_midnight_and_the_days():
    net = line()
    net.times.start_clocktime = timedelta(hours=20)
    answer = supply(net, turns(("east", "22:00", "1:00"), day=2, every=2), days=2, storage_days=2)
    assert column(answer, "supply_string")[2] == "0" * 26 + "111" + "0" * 19
    assert column(answer, "share")[2] == pytest.approx(0.25, abs=1e-3)
    weekly = supply(line(), turns(("east", 0, 24), day="Sat-Mon, Wed"), days=7, warm_up=0, step="1:00")
    assert column(weekly, "supply_string")[2][::24] == "1010011"


def test_other_units_give_the_same_shares():
    net = epagis.convert_units(line(), "GPM", pressure_units="KPA")
    answer = supply(net, turns(("east", 6, 9)), connection_flow="4 L/s", required_pressure="50 m", tank="7200 L")
    assert column(answer, "share") == pytest.approx([1, 5 / 24, 5 / 24], abs=1e-3)


@pytest.mark.parametrize("rota", [turns(("A-B", 6, 9), kind="valve"), turns(("east", 6, 9))])
def test_a_regulating_valve_works_in_its_turns(rota):
    net = line("A-B PRV")
    net.valves = net.valves.assign(target="C", target_pressure=12.5)
    shares = column(supply(net, rota), "share")
    assert shares[1:] == pytest.approx([0.5 * 0.25 ** (1 / 1.852)] * 2, abs=2e-3)


@pytest.mark.parametrize("rota", [turns(("A-B", 6, 9), kind="valve"), turns(("east", 6, 9))])
def test_a_constant_power_pump_starts_again_for_each_turn(rota):
    net = line("A-B PUMP")
    net.junctions.loc[1:, "elevation"] = 60.0
    net.pumps["power"] = 9.81 * 0.008 * 50  # it lifts 8 L/s by 50 m
    assert column(supply(net, rota), "share") == pytest.approx([1, 0.5, 0.5], abs=2e-3)


def test_a_control_cannot_open_what_the_rota_shuts(tmp_path):
    epagis.write(line(), path := tmp_path / "m.inp")
    controls = "[CONTROLS]\nLINK A-B OPEN AT CLOCKTIME 2 AM\nLINK A-B CLOSED AT CLOCKTIME 8 AM\n[END]"
    path.write_text(path.read_text().split("[END]")[0] + controls)
    assert column(supply(epagis.read(path), turns(("A-B", 6, 9), kind="valve")), "supply_hours") == [24, 2, 2]


def test_customers_on_each_side_of_an_isolation_valve():
    net = line()
    net.pipes.loc[1, "status"] = "CLOSED"
    net.other_layers["isolation_valves"] = pd.DataFrame(
        {"dc_id": ["IV"], "pipe": "A-B", "position": 0.7, "status": "CLOSED"}
    )
    net.other_layers["customers"] = pd.DataFrame(
        {"dc_id": ["near", "far"], "pipe": "A-B", "position": [0.6, 0.8], "demand": 1.0, "name": ["Ann", "Bo"]}
    )
    answer = supply(net, turns(("IV", 6, 9), kind="valve"))
    assert column(answer, "share", "customers") == pytest.approx([1, 0.5], abs=1e-3)
    assert column(answer, "name", "customers") == ["Ann", "Bo"]
    assert sum(column(answer, "supply_wanted")) == pytest.approx(3 * 86.4, rel=1e-4)
    with pytest.raises(epagis.DataError, match="cannot open"):
        supply(net, turns(("A-B", 6, 9), kind="valve"))


def test_customers_without_demands_share_their_junctions():
    net = line()
    net.other_layers["customers"] = pd.DataFrame({"dc_id": ["one", "two"], "pipe": "B-C", "position": [0.7, 0.9]})
    assert column(supply(net), "supply_wanted", "customers") == pytest.approx([43.2, 43.2], rel=1e-4)


def test_a_tank_that_keeps_running_empty_gives_only_what_it_gets():
    net = sketch(
        {"R": (0, 0), "A": (50, 0), "D": (70, 0), "T": (99, 0), "B": (200, 0)}, ["R-A", "A-D FCV", "D-T", "T-B"]
    )
    net.valves["setting"], net.tanks["diameter"], net.junctions["demand"] = 0.4, 2.0, [0, 0, 1.0]
    answer = supply(net, step=None)
    assert column(answer, "share")[2] == pytest.approx(0.4, abs=0.01)
    assert "tank-empty" in set(answer.cautions["code"])


def test_leaks_run_only_while_there_is_water():
    net = line()
    net.junctions["emitter_coefficient"] = [0, 0, 0.1]
    net.junctions.loc[1, "elevation"] = 0.0  # a low house must not draw water in through the leak
    balance = supply(net, turns(("east", 6, 9))).figures["balance"]
    assert balance["leaks"] == pytest.approx(0.1 * 50**0.5 * 3 * 3.6, rel=2e-3)


def test_a_zone_behind_a_shut_zone_is_told():
    net = line()
    net.junctions["zone"] = [None, "near", "far"]
    answer = supply(net, turns(("near", 6, 9), ("far", 12, 15)))
    told = answer.cautions.set_index("code")
    assert "'far' is cut off for 100 %" in told.loc["zone-blocked", "message"]
    assert told.loc["cut-off", "dc_id"] == "C"


def test_two_rotas_show_who_gains_and_loses():
    net = sketch({"R": (0, 0), "A": (99, 0), "B": (0, 99), "C": (-99, 0)}, ["R-A", "R-B", "R-C"])
    net.junctions["zone"] = list("abc")
    answer = supply(net, turns(("a", 6, 9), ("b", 6, 9)), base_rota=turns(("a", 6, 12), ("b", "6:00", "7:30")))
    assert column(answer, "supply_change") == pytest.approx([-0.5, 0.25, 0], abs=2e-3)
    assert column(answer, "supply_outcome") == ["loses", "gains", "same"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("zone,start,end\nwest,6,9", "line 2 names the zone 'west'"),
        ("valve,start,end\nV9,6,9", "line 2 names 'V9'"),
        ("zone,start,end\neast,6,9\neast,6.30,9", "line 3 has '6.30' as its start"),
        ("zone,start,end\neast,6,6", "starts and ends at one time"),
        ("zone,start,end,day\neast,6,9,2", "as its day"),
        ("zone,valve,start,end\neast,A-B,6,9", "either one zone or one valve"),
        ("zone,hours\neast,3", "needs the columns"),
    ],
)
def test_a_faulty_rota_is_refused(tmp_path, text, message):
    (path := tmp_path / "rota.csv").write_text(text)
    with pytest.raises(epagis.DataError, match=message):
        supply(line(), path)


@pytest.mark.slow
def test_the_task_compares_a_scenario_of_a_town_with_tanks_and_controls(tmp_path):
    town = epagis.read(SAMPLE / "town.inp")
    narrow = town.copy()
    narrow.pipes["diameter"] *= 0.8
    epagis.write(epagis.save_scenario(town, "narrow", narrow), model := tmp_path / "town.gpkg")
    outcome = epagis.tasks.supply(
        model, tmp_path / "out.gpkg", rota=SAMPLE / "rota.csv", days=1, scenario="narrow", base_scenario="base"
    )
    assert abs(outcome.data["balance_error"]) < 1e-3
    assert outcome.data["share_of_volume"] < outcome.data["base"]["share_of_volume"]
    assert outcome.data["loses"] > 0
    assert "did not settle" not in outcome.summary
    assert epagis.read(model).tanks["dc_id"].tolist() == ["Castle", "Beacon"]
