"""A Network straight from a user's frames."""

from dataclasses import replace

import pandas as pd
import pytest
import shapely

import epagis
from kit.sketches import layer, lines, points
from kit.stored_layers import METRIC, assert_same_frame, assert_same_model, village


def plain_frames():
    return {
        "reservoirs": points({"R": (0, 0)}, Head=50).set_index("dc_id"),
        "junctions": points({"J": (300, 400)}, Elevation=10, Demand=5).rename(columns={"dc_id": "Name"}),
        "pipes": lines({"P": [(0, 0), (300, 400)]}, diameter=100, roughness=100, MATERIAL="CI").rename_geometry("geom"),
    }


def test_the_least_that_solves():
    network = epagis.Network(**plain_frames(), units="lps", headloss="h-w")
    loss = 10.667 * 500 * 0.005**1.852 / (100**1.852 * 0.1**4.871)
    assert epagis.simulate(network).nodes["pressure"]["J"].iloc[0] == pytest.approx(40 - loss, abs=1e-3)
    assert network.pipes["MATERIAL"].tolist() == ["CI"]


def test_the_users_frames_are_left_alone():
    frames = village()
    network = epagis.Network(**frames, **METRIC)
    network.pipes.loc[0, ["length", "geometry"]] = [1, None]
    network.reservoirs.loc[0, ["head", "geometry"]] = [1, None]
    for name, frame in village().items():
        assert_same_frame(frames[name], frame)


def test_making_it_again_changes_nothing():
    network = epagis.Network(**village(), **METRIC)
    assert_same_model(replace(network), network)


def test_whole_numbers_stay_whole_beside_added_junctions():
    frames = village()
    frames["junctions"]["asset"] = [2**60 + 1, 5]
    assert epagis.Network(**frames, **METRIC).junctions["asset"].tolist()[:3] == [2**60 + 1, 5, pd.NA]


def test_features_with_no_ids_are_numbered():
    frames = plain_frames()
    frames["pipes"], frames["junctions"] = (
        frames["pipes"].drop(columns="dc_id"),
        frames["junctions"].drop(columns="Name"),
    )
    with pytest.warns(epagis.EpagisWarning, match="junctions and pipes have no dc_id"):
        network = epagis.Network(**frames, **METRIC)
    assert network.pipes[["dc_id", "node1", "node2"]].to_numpy().tolist() == [["P1", "R", "J1"]]


def test_an_end_is_not_joined_to_a_far_or_doubtful_node():
    frames = plain_frames() | {"junctions": points({"J": (300, 401), "K": (0, 0)}, elevation=1)}
    with pytest.warns(epagis.EpagisWarning, match="'P' end where several nodes lie"):
        network = epagis.Network(**frames, **METRIC)
    assert network.pipes[["node1", "node2"]].isna().all(axis=None)


def test_a_tank_may_be_an_outline():
    tanks = layer([shapely.box(0, 0, 4, 2)], dc_id=["T"])
    with pytest.warns(epagis.EpagisWarning, match="middles"):
        assert epagis.Network(tanks=tanks, **METRIC).tanks.geometry[0] == points({"T": (2, 1)}).geometry[0]


@pytest.mark.parametrize(
    "arguments, words",
    [
        ({}, 'units="LPS"'),
        ({"units": "litres", "headloss": "H-W"}, "Choose from"),
        ({"units": "GPM", "options": epagis.Options(**METRIC)}, "options say LPS"),
        ({"pipes": points({"P": (0, 0)}), **METRIC}, "'P' are not drawn as lines"),
        ({"pipes": [1], **METRIC}, "not list"),
        ({"crs": "here", **METRIC}, "not a coordinate reference system"),
    ],
)
def test_mistakes_are_named(arguments, words):
    with pytest.raises(epagis.DataError, match=words):
        epagis.Network(**arguments)


def test_the_notebook_summary_keeps_text_as_text():
    html = epagis.Network(**village(), **METRIC, title="<script>x</script>")._repr_html_()
    assert "&lt;script&gt;" in html
    assert "6 junctions, 1 reservoir, 4 pipes, 1 pump, 1 valve" in html


def test_the_private_shortcuts_to_a_frames_arrays_are_still_in_pandas():
    """If this fails, epagis still gives the right answers, but small runs are slower. See model/cells.py."""
    frame = pd.DataFrame({"a": [1.0], "b": [2.0]})
    assert [list(array) for array in frame._iter_column_arrays()] == [[1.0], [2.0]]
    assert list(frame._get_column_array(1)) == [2.0]
