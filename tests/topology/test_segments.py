import pandas as pd
import pytest

import epagis
from epagis.model.places import places_on_pipes
from epagis.topology.segments import valve_segments
from kit.sketches import points, sketch

NODES = {"R": (0, 0), "A": (100, 0), "B": (200, 0), "C": (200, 100), "D": (300, 0)}


@pytest.fixture
def network():
    return sketch(NODES, ["R-A", "A-B", "B-C", "C-A", "B-D"])


def outage(network, segments, link):
    """The valves to shut, the links stopped and the nodes inside, for a burst of one link."""
    links, nodes = network.links()["dc_id"], network.nodes()["dc_id"]
    segment = segments.of_link[links.tolist().index(link)]
    return (
        set(segments.valves["dc_id"][segments.valves_to_shut(segment)]),
        set(links[segments.stretches.link[segments.stretches.segment == segment]]),
        set(nodes[segments.of_node == segment]),
    )


def test_with_no_valves_each_link_is_its_own_segment(network):
    segments = valve_segments(network, None)
    assert len(set(segments.of_link)) == 5
    assert outage(network, segments, "A-B") == ({"A-B@A", "A-B@B"}, {"A-B"}, set())


@pytest.mark.parametrize("crs", ["EPSG:32633", "EPSG:4326"])
def test_a_pipe_belongs_to_the_segment_of_its_longest_stretch(network, crs):
    segments = valve_segments(network, points({"v1": (90, 1), "v2": (210, 0)}, crs))
    assert outage(network, segments, "R-A") == ({"v1"}, {"R-A"}, {"R"})
    assert outage(network, segments, "A-B") == ({"v1", "v2"}, {"R-A", "A-B", "B-C", "C-A", "B-D"}, {"A", "B", "C"})
    assert outage(network, segments, "B-D") == ({"v2"}, {"B-D"}, {"D"})


def test_the_stretch_between_two_valves_is_a_segment(network):
    valves = pd.DataFrame({"dc_id": ["far", "near"], "pipe": "A-B", "position": [0.9, 0.1]})
    segments = valve_segments(network, valves)
    assert len(segments) == 2
    assert outage(network, segments, "A-B") == ({"near", "far"}, {"A-B"}, set())


def test_a_valve_that_a_loop_bypasses_need_not_be_shut(network):
    segments = valve_segments(network, points({"inlet": (90, 0), "in loop": (150, 0)}))
    assert outage(network, segments, "B-C")[0] == {"inlet"}


def test_closed_valves_divide_and_stuck_ones_do_not(network):
    valves = points({"shut": (210, 0), "stuck": (90, 0)}, status=["Closed", "Open"], operable=False)
    segments = valve_segments(network, valves)
    assert len(segments) == 2
    assert outage(network, segments, "A-B")[::2] == (set(), {"R", "A", "B", "C"})


def test_shut_off_valves_of_the_model_count():
    network = sketch(NODES, ["R-A", "A-B SOV", "B-C", "B-D"])
    assert outage(network, valve_segments(network, points({})), "B-C") == ({"A-B"}, {"A-B", "B-C", "B-D"}, set("BCD"))


def test_valves_far_from_any_pipe_are_named(network):
    with pytest.warns(epagis.EpagisWarning, match="'far'"):
        assert len(valve_segments(network, points({"near": (90, 0), "far": (50, 40)}))) == 2
    with pytest.raises(epagis.DataError, match="CRS"):
        valve_segments(network, points({"far": (50, 40)}))


def test_position_counts_from_node1_however_the_pipe_is_drawn(network):
    network.pipes["geometry"] = network.pipes.reverse()
    row, position, distance = places_on_pipes(network, points({"h": (125, -3)}))
    assert (row[0], position[0], distance[0]) == pytest.approx((1, 0.25, 3))
