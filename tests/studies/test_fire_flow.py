"""Fire flows, put back into EPANET."""

import numpy as np
import pandas as pd
import pytest
from epanet import toolkit

import epagis
from epanet_moment import MODELS, EpanetMoment
from sketches import points, sketch

LINE = {"R": (0, 0), "A": (400, 0), "B": (800, 0), "C": (1200, 0)}


def hazen_williams_flow(loss, length):
    """L/s in the sketches' pipes."""
    return 1000 * (loss * 120**1.852 * 0.2**4.871 / (10.667 * length)) ** (1 / 1.852)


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
