"""Devices against hand calculations."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import epagis
from epagis import Action, Control, Premise, Rule
from kit.devices import DAY, booster, friction, kinds, reduced_zone, series, speed_for, tank_zone
from kit.sketches import sketch

FLOWS = 35 * np.array(DAY)


def near(found, wanted, within=0.01):
    np.testing.assert_allclose(np.asarray(found, float), np.broadcast_to(wanted, np.shape(found)), atol=within)


@pytest.mark.parametrize(("units", "pressure"), [("LPS", "METERS"), ("GPM", "PSI"), ("CMH", "BAR")])
def test_a_pump_holds_a_far_pressure_at_the_speed_of_the_affinity_laws(units, pressure):
    network = booster(demand=25)
    results = epagis.simulate(epagis.convert_units(network, units, pressure_units=pressure))
    flows = FLOWS * 25 / 35
    lift = 30 + friction(flows, 1000, 200)
    near(results.links["setting"]["PU1"], speed_for(lift, flows), 5e-4)
    near(results.energy["mean_kw"], np.mean(9.81 * flows[:-1] / 1000 * lift[:-1] / 0.75), 0.02)
    assert not kinds(results)


def test_a_pump_holds_a_flow():
    network = booster()
    network.junctions["demand"], network.junctions["emitter_coefficient"] = 0.0, [0, 0, 5.0]
    network.pumps = network.pumps.assign(target=None, target_pressure=np.nan, target_flow=20.0)
    results = epagis.simulate(network)
    near(results.links["flow"]["PU1"], 20)
    near(results.links["setting"]["PU1"], speed_for(16 + friction(20, 1000, 200), 20), 5e-4)


def test_a_pump_holds_a_pressure_on_its_suction_side():
    network = sketch({"R": (0, 0), "A": (1000, 0), "B": (1010, 0), "R2": (1020, 0)}, ["R-A", "A-B PUMP", "B-R2"])
    network.junctions["demand"] = 0.0
    network.pumps = network.pumps.assign(target="A", target_pressure=45.0)
    near(friction(epagis.simulate(network).links["flow"]["A-B"], 1000, 200), 5)


def test_a_pump_holds_the_level_of_a_tank():
    network = tank_zone("PUMP")
    network.reservoirs["head"] = 45.0
    network.pumps = network.pumps.assign(power=10.0, target="T", target_pressure=2.1)
    results = epagis.simulate(network)
    near(results.nodes["pressure"]["T"][1:], 2.1)
    near(results.links["flow"]["A-T"][1:], 25 * np.array(DAY[1:]), 0.1)


def test_a_station_runs_the_fewest_pumps_that_hold_the_target():
    network = booster(demand=80, pumps=3)
    network.pipes["diameter"] = 300.0
    results, flows = epagis.simulate(network), 80 * np.array(DAY)
    speeds = np.array([speed_for(30 + friction(flows, 1000, 300), flows / count) for count in (1, 2, 3)])
    needed = (speeds > 1).sum(axis=0) + 1
    assert set(needed) == {1, 2, 3}
    wanted = speeds[needed - 1, range(len(DAY))][:, None] * (np.arange(3) < needed[:, None])
    near(results.links["setting"][["PU1", "PU2", "PU3"]], wanted, 5e-4)
    assert not kinds(results)


def test_the_next_pump_takes_over_while_a_control_or_a_rule_has_the_lead_pump_off():
    network = booster(demand=25, pumps=2)
    network.controls = [Control(Action("PU1", "CLOSED"), "TIME", 1), Control(Action("PU1", "OPEN"), "TIME", 2)]
    network.rules = [Rule("off", (Premise("SYSTEM", None, "TIME", ">=", 3),), (Action("PU1", "CLOSED"),))]
    results = epagis.simulate(network)
    near(results.nodes["pressure"]["C"], 30)
    assert (results.links["flow"]["PU2"] > 0).tolist() == [False, True, False, True, True]


def test_a_control_on_a_pressure_sees_only_the_regulated_pressure():
    network = booster(demand=25)
    network.controls = [Control(Action("B-C", "CLOSED"), "BELOW", 29.5, "C")]
    near(epagis.simulate(network).nodes["pressure"]["C"], 30)


def test_a_pump_at_its_limits_stays_there_and_says_so():
    network = booster(demand=45)
    network.pumps["minimum_speed"] = 0.8
    results, flows = epagis.simulate(network), 45 * np.array(DAY)
    near(results.links["setting"]["PU1"], speed_for(30 + friction(flows, 1000, 200), flows).clip(0.8, 1), 5e-4)
    low, high = results.warnings.query("kind == 'target-missed' and dc_id == 'PU1'")["message"].sort_values()[::-1]
    assert "too high" in low + high and "too low" in low + high


def test_with_no_demand_a_pump_holds_the_pressure_at_no_flow():
    results = epagis.simulate(booster(demand=0))
    near(results.nodes["pressure"]["C"], 30)
    near(results.links["setting"]["PU1"], speed_for(30, 0), 5e-4)


def test_a_target_that_is_cut_off_is_told():
    network = booster()
    network.controls = [Control(Action("B-C", "CLOSED"), "TIME", 1), Control(Action("B-C", "OPEN"), "TIME", 2)]
    results = epagis.simulate(network)
    assert ("target-cut-off", "PU1") in kinds(results)
    near(results.nodes["pressure"]["C"].iloc[[0, 2, 4]], 30)


@pytest.mark.parametrize("second", [30.0, 25.0])
def test_two_pumps_with_one_target_are_told_and_the_higher_pressure_holds(second):
    network = booster(demand=25, pumps=2)
    network.pumps = network.pumps.assign(lead_pump=None, target="C", target_pressure=[30.0, second])
    results = epagis.simulate(network)
    near(results.nodes["pressure"]["C"], 30)
    assert {("target-shared", "PU1"), ("target-shared", "PU2")} <= kinds(results)


def test_a_speed_from_a_control_is_told_to_have_no_effect():
    network = booster(demand=25)
    network.controls = [Control(Action("PU1", 0.5), "TIME", 1)]
    results = epagis.simulate(network)
    near(results.nodes["pressure"]["C"], 30)
    assert kinds(results) == {("target-overrules", "PU1")}


def test_a_prv_follows_its_flow():
    network = reduced_zone(setting_curve="M", setting=np.nan)
    network.curves, network.junctions["emitter_coefficient"] = series("M", dc_x=[0, 60.0], dc_y=[25, 55.0]), [0, 0, 1.0]
    flows = [brentq(lambda q, d=d: q - d - np.sqrt(25 + q / 2 - friction(q, 1000, 200)), 0, 60) for d in FLOWS]
    near(epagis.simulate(network).links["flow"]["A-B"], flows)
    in_psi = epagis.simulate(epagis.convert_units(network, "GPM")).nodes["head"]["B"]
    near(in_psi * 0.3048, 35 + np.array(flows) / 2)


def test_a_prv_follows_the_clock():
    network = reduced_zone(setting_pattern="day")
    near(epagis.simulate(network).nodes["pressure"]["B"], 30 * np.array(DAY))


def test_a_prv_holds_a_far_pressure_until_it_is_fully_open():
    results = epagis.simulate(reduced_zone(target="C", target_pressure=50.0, setting_pattern="day"))
    near(results.nodes["pressure"]["C"], np.minimum(50 * np.array(DAY), 70 - friction(FLOWS, 1010, 200)))
    assert kinds(results) == {("target-missed", "A-B")}


@pytest.mark.parametrize(("level", "loss"), [(2.0, 10.0), (0.5, 10.0), (3.0, 0.5), (2.0, 100.0)])
def test_a_float_valve_is_right_at_a_step_of_an_hour(level, loss):
    network = tank_zone()
    network.tanks["initial_level"], network.valves["setting"] = level, loss

    def inflow(depth):
        opening = np.clip((2.2 - depth) / 0.4, 1e-9, 1)
        per_flow = loss / opening**2 / (2 * 9.81 * (1000 * np.pi * 0.01) ** 2)
        return brentq(lambda q: 10 - depth - friction(q, 500, 200) - per_flow * q * q, 0, 500)

    levels = [level]
    for share in DAY[:-1]:
        rise = lambda _, y, share=share: [(inflow(y[0]) - 25 * share) / 1000 / (25 * np.pi)]  # noqa: E731
        levels.append(solve_ivp(rise, (0, 3600), levels[-1:], rtol=1e-6).y[0, -1])
    results = epagis.simulate(network)
    near(results.nodes["pressure"]["T"], levels, 0.02)
    near(results.links["flow"]["A-T"], [inflow(depth) for depth in results.nodes["pressure"]["T"]], 0.2)
    assert not kinds(results)


def test_a_top_inlet_fills_against_its_own_height_and_never_runs_back():
    network = tank_zone("")
    network.tanks = network.tanks.assign(inlet_link="A-T", inlet_level=6.0, diameter=30.0)
    network.patterns = series("day", multiplier=[1, 1, 0.9, 0.5, 1])
    network.reservoirs["pattern"] = "day"
    flows = epagis.simulate(network).links["flow"]["A-T"]
    near(friction(flows, 510, 200), [4, 4, 0, 0, 4])


@pytest.mark.parametrize(
    ("layer", "cells", "words"),
    [
        ("pumps", {"target": "nowhere"}, "no such node"),
        ("pumps", {"target": "R"}, "head is fixed"),
        ("pumps", {"target_pressure": np.nan}, "no target_pressure"),
        ("pumps", {"target_flow": 5.0}, "both a target and a target_flow"),
        ("pumps", {"minimum_speed": 1.1}, "above its maximum_speed"),
        ("valves", {"target": "C"}, "Name its tank"),
        ("valves", {"open_level": 2.5}, "shut_level above that"),
        ("valves", {"setting": 0.0}, "above 0"),
        ("valves", {"target_pressure": 3.0}, "only a PRV"),
        ("tanks", {"inlet_link": "R-A", "inlet_level": 5.0}, "does not touch it"),
        ("tanks", {"inlet_level": 5.0}, "needs both"),
    ],
)
def test_a_faulty_device_is_refused(layer, cells, words):
    network = booster() if layer == "pumps" else tank_zone()
    setattr(network, layer, getattr(network, layer).assign(**cells))
    with pytest.raises(epagis.DataError, match=words):
        epagis.simulate(network)
