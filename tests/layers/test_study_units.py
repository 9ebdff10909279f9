"""A change of units reaches what studies have added to a model."""

import pandas as pd
import pytest

import epagis
from kit.sketches import points, sketch

GPM, PSI, FEET = 15.8503, 1.4216, 1 / 0.3048  # in a litre a second, a metre of water and a metre


def test_the_layers_and_columns_of_studies_are_converted():
    net = sketch({"R": (0, 0), "A": (100, 0)}, ["R-A"])
    net.pipes["outage_total"], net.pipes["outage_customers"], net.pipes["size_was"] = 2.0, 7, 254.0
    net.junctions["diff_pressure"] = -3.0
    net.other_layers = {
        "fire_flow": points(
            {"H": (50, 0)}, available_flow=20.0, static_pressure=50.0, elevation=10.0, storage_hours=4.0
        ),
        "bill_of_quantities": pd.DataFrame({"length": [100.0], "cost": [5000.0]}),
    }
    net = epagis.convert_units(net, "GPM")
    fire = net.other_layers["fire_flow"].loc[0, ["available_flow", "static_pressure", "elevation", "storage_hours"]]
    assert fire.tolist() == pytest.approx([20 * GPM, 50 * PSI, 10 * FEET, 4], 1e-4)
    assert net.pipes.loc[0, ["outage_total", "outage_customers", "size_was"]].tolist() == pytest.approx(
        [2 * GPM, 7, 10], 1e-4
    )
    assert net.junctions["diff_pressure"].item() == pytest.approx(-3 * PSI, 1e-4)
    assert net.other_layers["bill_of_quantities"].loc[0].tolist() == pytest.approx([100 * FEET, 5000])
