"""The elevations of the junctions that are added where drawn links end in the open."""

import pytest

import epagis
from epagis.model.network import settled
from kit.gis_editor import Editor
from kit.sketches import lines, points
from kit.stored_layers import METRIC

PIPE = {"diameter": 150.0, "roughness": 140.0}
TANK = {"initial_level": 2.0, "minimum_level": 0.0, "maximum_level": 4.0, "diameter": 8.0}


@pytest.mark.parametrize(
    ("layer", "cells"), [("pumps", {"power": 5.0}), ("valves", {"type": "TCV", "setting": 1.0, "diameter": 150.0})]
)
@pytest.mark.parametrize(
    ("far_end", "x", "expected"),
    [("tanks", 1020, 20), ("tanks", 1480, 20), ("junctions", 1020, 20), ("junctions", 1480, 100)],
)
def test_both_ends_of_a_pump_or_valve_take_the_nearest_ground(layer, cells, far_end, x, expected):
    network = epagis.Network(
        reservoirs=points({"R": (0, 0)}, head=60.0),
        junctions=points({"A": (1000, 0)}, elevation=20.0),
        pipes=lines({"Main": [(0, 0), (1000, 0)]}, **PIPE),
        **METRIC,
    )
    with Editor(network) as gis:
        gis.draw(far_end, (1500, 0), dc_id="Top", elevation=100.0, **(TANK if far_end == "tanks" else {}))
        gis.draw("pipes", (1000, 0), (x, 0), **PIPE)
        gis.draw("pipes", (x + 2, 0), (1500, 0), **PIPE)
        gis.draw(layer, (x, 0), (x + 2, 0), dc_id="B", **cells)
    with pytest.warns(epagis.EpagisWarning, match="estimated the elevation"):
        network = settled(network)
    ends = getattr(network, layer).iloc[0][["node1", "node2"]]
    assert network.junctions.set_index("dc_id")["elevation"][ends].tolist() == [expected, expected]
