"""Devices keep regulating in batches and studies."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import epagis
from kit.devices import DAY, booster, friction, reduced_zone, speed_for, tank_zone
from kit.sketches import points


def test_each_case_of_a_batch_holds_the_target():
    demands = pd.DataFrame({"C": [5.0, 15.0, 25.0]})
    batch = epagis.Solver(booster(), duration=0).run({"junctions.demand": demands})
    flows = demands["C"] * DAY[0]
    np.testing.assert_allclose(batch.links["setting"]["PU1"], speed_for(30 + friction(flows, 1000, 200), flows), 1e-3)


def test_a_moment_has_its_timed_setting_and_a_case_can_change_it():
    solver = epagis.Solver(reduced_zone(setting_pattern="day"), at="3:00", duration=0)
    batch = solver.run({"valves.setting": pd.DataFrame({"A-B": [20.0, 30.0]})})
    np.testing.assert_allclose(batch.nodes["pressure"]["B"], [20 * DAY[3], 30 * DAY[3]], atol=0.01)


def test_a_case_cannot_set_the_speed_of_a_pump_that_finds_its_own():
    with pytest.warns(epagis.EpagisWarning, match="'PU1'.*own"):
        epagis.Solver(booster(), duration=0).run({"pumps.speed": pd.DataFrame({"PU1": [0.5]})})


def test_a_point_on_a_top_inlet_has_the_pressure_that_the_inlet_gives():
    network = tank_zone("")
    network.tanks = network.tanks.assign(inlet_link="A-T", inlet_level=6.0)
    solver = epagis.Solver(network, duration=0, points=points({"H": (505, 0)}))
    batch = solver.run({"points.demand": pd.DataFrame({"H": [0.0]})})
    np.testing.assert_allclose(friction(batch.links["flow"]["R-A"], 510, 200), 4, atol=0.01)


@pytest.mark.slow
def test_a_fire_brings_a_station_to_its_greatest_speed():
    found = epagis.fire_flow(booster(pumps=2), ["C"], at=0, residual=15, minimum_pressure=0)
    total = brentq(lambda q: speed_for(15 + friction(q, 1000, 200), q / 2) - 1, 1, 200)
    assert found["available_flow"].item() == pytest.approx(total - 35 * DAY[0], rel=0.01)


@pytest.mark.slow
def test_a_sized_design_is_checked_with_the_pump_regulating():
    prices = pd.DataFrame({"diameter": [100, 150, 200, 250], "unit_cost": [1, 2, 3, 4]})
    with pytest.warns(epagis.EpagisWarning, match="did not let this device regulate"):
        sized = epagis.size_pipes(booster(demand=25), prices, minimum_pressure=29)
    assert epagis.simulate(sized).nodes["pressure"]["C"].min() >= 29


@pytest.mark.slow
def test_a_pump_speeds_up_for_an_outage():
    network = booster(demand=25)
    twin = network.pipes.iloc[:1].assign(dc_id="twin", diameter=120.0)
    network.pipes = pd.concat([network.pipes, twin], ignore_index=True)
    with epagis.errors.quietly():  # the new pipe is noted as an edit
        found = epagis.outages(network, required_pressure=28, at="2:00").set_index("dc_id")

    def spare(flow):
        lift = 28 * (flow / 25) ** 2 + friction(flow, 500, 120) + friction(flow, 500, 200)
        return 1 - speed_for(lift, flow)

    assert found["outage_shortfall"]["A-B"] == pytest.approx(25 - brentq(spare, 1, 25), abs=0.02)


def test_simplifying_keeps_a_target():
    network = booster()
    network.pumps["target"] = "B"
    small = epagis.simplify(network)
    np.testing.assert_allclose(epagis.simulate(small).nodes["pressure"]["B"][:3], 30, atol=0.01)
