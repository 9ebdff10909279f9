"""Profiles, against Hazen-Williams by hand and against EPANET."""

import numpy as np
import pytest

import epagis
from epagis.tasks.commands.profile import profile as profile_task
from kit.epanet_answers import epanet_answers
from kit.hillside import LINE, hill, loss
from kit.qgis_village import VILLAGE
from kit.sketches import CRS, points, sketch


def nodes_of(answer):
    return answer.layers["profile"].dropna(subset="dc_id").set_index("dc_id")


def test_heads_and_their_range_are_epanets_and_a_pump_is_a_step(tmp_path):
    heads = epanet_answers(VILLAGE, tmp_path).nodes["head"]
    answer = epagis.profile(epagis.read(VILLAGE), ["R", "J2", "7"], at=1)
    found = nodes_of(answer)
    assert found["distance"].to_dict() == {"R": 0, "Works": 0, "J1": 1000, "J2": 1400, "007": 1900, "7": 2100}
    for column, wanted in (("head", heads.iloc[1]), ("head_min", heads.min()), ("head_max", heads.max())):
        assert found[column].to_numpy() == pytest.approx(wanted[found.index].to_numpy(), abs=0.01)
    assert found["least_head"]["7"] == 25 + 14
    answer.write(tmp_path / "profile.svg")
    assert "Range of head over the run" in (tmp_path / "profile.svg").read_text()


def test_one_place_gives_the_way_of_most_water_and_not_the_shortest():
    network = sketch({"R": (0, 0), "A": (0, 300), "B": (100, 0), "C": (200, 0)}, ["R-A", "A-B", "R-B", "B-C"])
    network.pipes.loc[network.pipes["dc_id"] == "R-B", "diameter"] = 25.0
    network.junctions.loc[network.junctions["dc_id"] == "C", "demand"] = 0.0  # so no water shows the last step
    assert list(nodes_of(epagis.profile(network, "C")).index) == ["R", "A", "B", "C"]
    assert list(nodes_of(epagis.profile(network, ["R", "C"])).index) == ["R", "B", "C"]


def test_a_link_or_a_hydrant_picks_one_of_two_parallel_pipes():
    network = sketch(LINE, ["R-A", "A-B", "B-A"])
    network.pipes.loc[2, "length"] = 900.0
    network.other_layers["hydrants"] = points({"H": (300, 0)}, pipe=["B-A"])
    for places in (["R", "B"], ["R", "link:B-A"], ["R", "H"], ["B-A"]):
        links = epagis.profile(network, places).layers["profile_links"]
        assert links["to_distance"].tolist() == [200, 600 if places == ["R", "B"] else 1100]


def test_the_line_breaks_at_a_closed_pipe_and_ends_where_no_water_is():
    network = sketch(LINE, ["R-A", "A-B CLOSED"])
    answer = epagis.profile(network, ["R", "B"])
    assert answer.layers["profile"]["head"].isna().tolist() == [False, False, True, True]
    told = answer.cautions.dropna(subset="dc_id")
    assert dict(zip(told["code"], told["dc_id"], strict=True)) == {"closed-link": "A-B", "cut-off": "B"}
    assert answer.layers["profile_links"]["caution"].notna().tolist() == [False, True]


@pytest.mark.parametrize(("crs", "units", "per_metre"), [(CRS, "LPS", 1), ("EPSG:4326", "GPM", 1 / 0.3048)])
def test_a_raster_shows_a_hill_between_two_nodes(tmp_path, crs, units, per_metre):
    network = epagis.convert_units(sketch(LINE, ["R-A", "B-A"], crs), units)
    answer = epagis.profile(network, ["R", "B"], ground=hill(tmp_path / "dem.tif", per_metre))
    top = answer.layers["profile"].nlargest(1, "ground").iloc[0]
    assert (top["distance"] / per_metre, top["ground"] / per_metre) == pytest.approx((405, 70), abs=2.5)  # half a step
    assert top["head"] / per_metre == pytest.approx(60 - loss(2, 200) - loss(1, 205), abs=0.005)
    assert answer.cautions[["code", "dc_id"]].to_numpy().tolist() == [["head-below-ground", "B-A"]]


def test_a_raster_in_feet_is_known_by_the_junctions(tmp_path):
    answer = epagis.profile(sketch(LINE, ["R-A", "A-B"]), "B", ground=hill(tmp_path / "dem.tif", 1 / 0.3048))
    assert answer.conditions["ground"] == "dem.tif, in ft"
    assert answer.layers["profile"]["ground"].max() == pytest.approx(70, abs=1)


def test_a_raster_in_the_wrong_unit_is_told(tmp_path):
    answer = epagis.profile(sketch(LINE, ["R-A", "A-B"]), "A", ground=hill(tmp_path / "dem.tif"), ground_unit="ft")
    assert answer.cautions["code"].tolist() == ["ground-differs"]


@pytest.mark.slow
def test_a_saved_route_follows_a_new_id_and_overlays_a_scenario(tmp_path):
    network, path = sketch(LINE, ["R-A", "A-B"]), tmp_path / "model.gpkg"
    busy = network.copy()
    busy.junctions["demand"] = [0.0, 30.0]
    epagis.write(epagis.save_scenario(network, "busy", busy), path)
    profile_task(path, places=["R", "link:R-A", "B"], save="Main")
    with pytest.raises(epagis.DataError) as refusal:
        profile_task(path, places=["R", "A"], save="Main")
    assert refusal.value.code == "name-taken"

    stored = epagis.read(path)
    stored.junctions.loc[stored.junctions["dc_id"] == "B", "dc_id"] = "End"
    with pytest.warns(epagis.EpagisWarning, match="new ID"):
        epagis.write(stored, path)
    profile_task(path, tmp_path / "profile.csv", route="Main", against="busy")
    last = np.genfromtxt(tmp_path / "profile.csv", delimiter=",", names=True, dtype=None, encoding="utf-8-sig")[-1]
    assert (last["dc_id"], last["other_head"]) == ("End", pytest.approx(60 - loss(30, 600), abs=0.01))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"places": ["R", "Z"]}, "no node 'Z'"),
        ({"places": ["A", "A"]}, "begins and ends at 'A'"),
        ({"places": ["A", "C"]}, "No links join 'A' and 'C'"),
        ({"route": "Main"}, "no saved route 'Main'"),
        ({}, "either the places"),
    ],
)
def test_mistakes_are_named(arguments, message):
    network = sketch({"R": (0, 0), "A": (100, 0), "R2": (0, 100), "C": (100, 100)}, ["R-A", "R2-C"])
    with pytest.raises(epagis.EpagisError, match=message):
        epagis.profile(network, **arguments)
