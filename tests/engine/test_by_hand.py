"""Results against formulas worked out in SI units, apart from any solver."""

import math

import numba
import numpy as np
import pytest

import epagis
from epagis_solver import vector_math
from kit.inp_files import saved

G = 9.81
AREA = math.pi / 4 * 0.2**2


def solved(tmp_path, text, headloss="H-W"):
    return epagis.simulate(epagis.read(saved(tmp_path, f"{text}\n[OPTIONS]\nUNITS LPS\nHEADLOSS {headloss}\n")))


def one_pipe(roughness, minor=0, demand=30):
    return f"[JUNCTIONS]\nJ 10 {demand}\n[RESERVOIRS]\nR 60\n[PIPES]\nP R J 1000 200 {roughness} {minor}"


def test_hazen_williams(tmp_path):
    loss = 10.667 * 1000 * 0.03**1.852 / (120**1.852 * 0.2**4.871)
    results = solved(tmp_path, one_pipe(120))
    assert results.nodes["pressure"]["J"].item() == pytest.approx(50 - loss, abs=0.005)
    assert results.links["velocity"]["P"].item() == pytest.approx(0.03 / AREA, rel=1e-4)


def test_darcy_weisbach_with_a_minor_loss(tmp_path):
    velocity = 0.03 / AREA
    reynolds = velocity * 0.2 / 1.022e-6
    friction = 0.25 / math.log10(0.0001 / (3.7 * 0.2) + 5.74 / reynolds**0.9) ** 2
    results = solved(tmp_path, one_pipe(0.1, minor=8), "D-W")
    loss = (friction * 1000 / 0.2 + 8) * velocity**2 / (2 * G)
    assert results.links["headloss"]["P"].item() == pytest.approx(loss, rel=1e-3)


def test_manning(tmp_path):
    loss = 1000 * (0.012 * 0.03 / AREA) ** 2 / (0.2 / 4) ** (4 / 3)
    assert solved(tmp_path, one_pipe(0.012), "C-M").links["headloss"]["P"].item() == pytest.approx(loss, rel=0.01)


def test_a_metric_pump_power_is_in_kilowatts(tmp_path):
    results = solved(tmp_path, "[JUNCTIONS]\nJ 0 20\n[RESERVOIRS]\nR 0\n[PUMPS]\nU R J POWER 10")
    assert results.nodes["head"]["J"].item() == pytest.approx(10_000 / (1000 * G * 0.02), rel=2e-3)
    assert results.energy.at["U", "mean_kw"] == pytest.approx(10 / 0.75, rel=1e-4)


def test_a_tank_falls_by_what_is_drawn(tmp_path):
    text = "[JUNCTIONS]\nJ 0 10\n[TANKS]\nT 30 5 0 6 10 0\n[PIPES]\nP T J 100 200 120\n[TIMES]\nDURATION 5"
    levels = solved(tmp_path, text).nodes["pressure"]["T"]
    assert levels.to_numpy() == pytest.approx(5 - np.arange(6) * 36 / (math.pi * 25), abs=1e-3)


@pytest.mark.parametrize("days", [0.25, 30])  # a long run folds the running factor back into the parcels
def test_age_and_decay_along_a_pipe(tmp_path, days):
    travel_hours = 1000 * AREA / 0.003 / 3600
    times = f"[TIMES]\nDURATION {days} DAYS\nQUALITY TIMESTEP 30 SEC"
    text = f"{one_pipe(120, demand=3)}\n{times}\n[OPTIONS]\nTOLERANCE 1e-5\n"
    age = solved(tmp_path, text + "QUALITY AGE").nodes["quality"]["J"]
    assert age.iloc[-1] == pytest.approx(travel_hours, abs=0.01)
    decay = solved(tmp_path, text + "QUALITY Cl\n[QUALITY]\nR 2\n[REACTIONS]\nGLOBAL BULK -3")
    assert decay.nodes["quality"]["J"].iloc[-1] == pytest.approx(2 * math.exp(-3 * travel_hours / 24), rel=2e-3)
    assert decay.mass_balance["inflow"] == pytest.approx(2 * 3 * 86400 * days, rel=1e-4)
    assert decay.mass_balance["ratio"] == pytest.approx(1, abs=1e-6)


def test_a_disabled_pressure_control_does_nothing(tmp_path):
    text = f"{one_pipe(120)}\nQ R J 1000 200 120\n[CONTROLS]\nLINK Q CLOSED IF NODE J ABOVE 5"
    assert solved(tmp_path, text).links["flow"]["Q"].item() == 0
    assert solved(tmp_path, text + " DISABLED").links["flow"]["Q"].item() == pytest.approx(15, rel=1e-4)


def test_the_tabulated_power_and_logarithm_are_as_good_as_the_library_ones():
    rising, falling = vector_math.power_function(0.852), vector_math.power_function(-0.9)

    @numba.njit
    def tabulated(values):
        return [(rising(x), falling(x), vector_math.log(x)) for x in values]

    values = np.geomspace(1e-20, 1e12, 20_000)
    found = np.array(tabulated(values))
    np.testing.assert_allclose(found[:, :2], np.column_stack([values**0.852, values**-0.9]), rtol=5e-14)
    np.testing.assert_allclose(found[:, 2], np.log(values), rtol=5e-14, atol=1e-14)  # it passes through 0


def test_a_node_behind_a_still_valve_keeps_its_age_and_its_links_have_no_flow(tmp_path):
    beyond = "[JUNCTIONS]\nK 10 0\nH 10 0\n[PIPES]\nQ J K 10 100 120\n[VALVES]\nV K H 100 TCV 0"
    results = solved(tmp_path, f"{one_pipe(120)}\n{beyond}\n[TIMES]\nDURATION 5\n[OPTIONS]\nQUALITY AGE")
    assert results.nodes["quality"][["K", "H"]].iloc[-1].tolist() == pytest.approx([5, 0], abs=1e-6)
    assert (results.links["flow"][["Q", "V"]] == 0).all(axis=None)
