"""A run warns of velocities that no main can have."""

import math
from datetime import timedelta

import pandas as pd
import pytest

import epagis
from kit.sketches import sketch

NODES = {"R": (0, 0), "A": (10, 0), "B": (20, 0)}


def warned(network):
    return epagis.simulate(network).warnings.query("kind == 'velocity'").set_index("dc_id")["message"]


@pytest.mark.parametrize("units", ["LPS", "GPM"])
@pytest.mark.parametrize(("velocity", "pipes"), [(9.9, []), (10.1, ["A-B"])])
def test_a_narrow_pipe_is_named_above_ten_metres_a_second(units, velocity, pipes):
    network = sketch(NODES, ["R-A", "A-B"])
    network.pipes["diameter"] = [200.0, 50.0]
    network.junctions["demand"] = [0, 1000 * velocity * math.pi / 4 * 0.05**2]
    found = warned(epagis.convert_units(network, units))
    assert found.index.tolist() == pipes
    assert found.str.contains("much narrower").all()


def test_water_that_pours_into_a_tank_names_both_ends():
    network = sketch({"R": (0, 0), "A": (10, 0), "T": (20, 0)}, ["R-A", "A-T"])
    network.reservoirs["head"] = 120.0
    assert "pours from 'R' into 'T'" in warned(network)["A-T"]


def test_a_peak_of_demand_is_found_at_its_time():
    network = sketch(NODES, ["R-A", "A-B"])
    network.patterns = pd.DataFrame({"dc_id": "peak", "multiplier": [1.0, 500.0, 1.0]})
    network.junctions["pattern"], network.times.duration = [None, "peak"], timedelta(hours=2)
    assert "15.9 m/s at 1:00, which no main can have. Check the demands" in warned(network)["A-B"]
