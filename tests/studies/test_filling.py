"""Elevations, demands, roughness and layers of points, filled into a model that exists. Values are worked by hand."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import epagis
from epagis import tasks
from epagis.studies.filling.demands import fill_demands
from epagis.studies.filling.elevations import fill_elevations
from epagis.studies.filling.point_layers import add_point_layer
from epagis.studies.filling.roughness import fill_roughness
from kit.hillside import hill
from kit.sketches import layer, points, sketch

NODES = {"R": (0, 0), "A": (200, 0), "B": (600, 0), "C": (600, 200)}
METERS = points({"m1": (300, 10), "m2": (610, 150)}, "EPSG:4326", USE=[86.4, 172.8], OWNER=["Ann", "Bo"])
CONTOURS = layer([shapely.LineString([(x, -300), (x, 300)]) for x in (-100, 700)], "EPSG:4326", HEIGHT=[0, 80])


@pytest.fixture
def net():
    network = sketch(NODES, ["R-A", "A-B", "B-C"])
    network.pipes = network.pipes.assign(material=["PVC", "CI", "CI"], laid=[2000, 1980, None])
    return network


def column(frame, name):
    return frame.set_index("dc_id")[name].to_dict()


def demands(network):
    rows = pd.concat([frame[["dc_id", "demand"]] for frame in (network.junctions, network.demands) if len(frame)])
    return rows.groupby("dc_id")["demand"].sum().to_dict()


def told(answer):
    return sorted(zip(answer.cautions["code"], answer.cautions["dc_id"].fillna(""), strict=True))


def test_contours_in_feet_give_the_chosen_junctions_of_a_model_in_degrees(net):
    answer = fill_elevations(net.to_crs(4326), CONTOURS, field="height", unit="ft", junctions=["B"], offset="-1 m")
    expected = {"A": 10, "B": 70 * 0.3048 - 1, "C": 10}
    assert column(answer.network.junctions, "elevation") == pytest.approx(expected, abs=0.02)
    with pytest.raises(epagis.UsageError, match="what unit"):
        fill_elevations(net, CONTOURS, field="HEIGHT")
    with pytest.raises(epagis.DataError, match="no 'Z' among its junctions"):
        fill_elevations(net, CONTOURS, field="HEIGHT", unit="m", junctions=["Z"])


def test_a_raster_renews_the_high_points_and_the_customers_in_feet(net, tmp_path):
    served = add_point_layer(epagis.convert_units(net, "GPM"), "customers", points({"top": (405, 20)})).network
    first = fill_elevations(served, hill(tmp_path / "high.tif"), unit="m").network
    assert first.junctions["elevation"].tolist() == pytest.approx([10 / 0.3048] * 3, abs=0.01)
    assert first.other_layers["high_points"]["elevation"].tolist() == pytest.approx([68 / 0.3048], abs=0.1)
    flat = fill_elevations(first, hill(tmp_path / "flat.tif", top=10), unit="m").network
    assert flat.other_layers["high_points"].empty
    assert column(first.other_layers["customers"], "elevation") == pytest.approx({"top": 70 / 0.3048}, abs=0.01)
    assert column(flat.other_layers["customers"], "elevation") == pytest.approx({"top": 10 / 0.3048}, abs=0.01)
    with pytest.raises(epagis.UsageError, match="what unit"):
        fill_elevations(net, tmp_path / "high.tif")


def test_meters_go_to_the_ends_of_their_pipes_and_replace_their_own_category(net):
    once = fill_demands(net, METERS, field="USE", unit="m3/d", category="homes")
    twice = fill_demands(once.network, METERS, field="USE", unit="m3/d", category="Homes").network
    assert demands(once.network) == demands(twice) == pytest.approx({"A": 1.75, "B": 1.75, "C": 2.5})
    assert told(once) == [("demands-kept", "")]
    assert column(twice.other_layers["customers"], "OWNER") == {"m1": "Ann", "m2": "Bo"}
    only = fill_demands(twice, METERS, each="2 L/s", replace="all", junctions=["C"]).network
    assert demands(only) == pytest.approx({"A": 1.75, "B": 1.75, "C": 1.5})
    assert column(only.other_layers["customers"], "pipe") == {"m1": "A-B", "m2": "B-C"}
    with pytest.raises(epagis.UsageError, match="how much"):
        fill_demands(net, METERS, field="USE")


def test_customers_with_no_demand_stay_unless_they_are_the_meters(net):
    drawn = add_point_layer(
        net, "customers", pd.concat([METERS[:1], points({"school": (100, 5)}, "EPSG:4326")])
    ).network
    customers = fill_demands(drawn, METERS, each=1).network.other_layers["customers"]
    assert column(customers.fillna({"demand": 0}), "demand") == {"school": 0, "m1": 1, "m2": 1}


def test_polygons_are_shared_by_area_or_by_length_and_an_inflow_stays(net):
    net.junctions.loc[net.junctions["dc_id"] == "C", "demand"] = -4.0
    block = layer([shapely.box(300, -50, 700, 50)], PEOPLE=[864])
    by_area = fill_demands(net, block, field="PEOPLE", each="400 L/d").network
    assert demands(by_area) == pytest.approx({"A": 1, "B": 3, "C": -4})
    by_length = fill_demands(net, block, total=7, by="length").network  # 300 m of A-B, and 50 m of B-C
    assert demands(by_length) == pytest.approx({"A": 3, "B": 3.5, "C": -3.5})
    assert by_length.pipes["spread_demand"].tolist() == pytest.approx([0, 6, 1])


def test_roughness_follows_material_and_age(net):
    answer = fill_roughness(net, {"ci": {0: 130, 100: 70}}, installed="laid", year=2030)
    assert column(answer.network.pipes, "roughness") == {"R-A": 120, "A-B": 100, "B-C": 70}
    assert told(answer) == [("no-age", "B-C"), ("no-value", "R-A")]
    assert fill_roughness(net, pipes=["R-A"]).network.pipes["roughness"].tolist() == [145, 120, 120]
    net.options.headloss = "D-W"
    with pytest.raises(epagis.UsageError, match="Hazen-Williams"):
        fill_roughness(net)
    in_feet = fill_roughness(epagis.convert_units(net, "GPM"), {"PVC": "0.3048 mm"}).network
    assert in_feet.pipes["roughness"][0] == pytest.approx(1)


def test_a_status_that_is_not_understood_is_refused(net):
    valves = points({"v1": (300, 0), "v2": (600, 100), "far": (0, 150)}, STATUS=["2", "1", "1"])
    with pytest.raises(epagis.DataError, match="whether '2', '1' in STATUS means closed"):
        add_point_layer(net, "isolation_valves", valves)
    answer = add_point_layer(net, "isolation_valves", valves, closed=["2"])
    assert answer.network.pipes["status"].tolist() == ["OPEN", "CLOSED", "OPEN"]
    assert ("out-of-reach", "far") in told(answer)
    with pytest.raises(epagis.DataError, match="already has 3 isolation valves"):
        add_point_layer(answer.network, "isolation_valves")


@pytest.fixture
def sources(tmp_path):
    path = tmp_path / "gis.gpkg"
    valves = points({"v": (600, 100)}, POSITION=["Fermée"])
    for name, frame in {"meters": METERS, "contours": CONTOURS, "valves": valves}.items():
        frame.to_file(path, layer=name)
    return path


@pytest.mark.slow
@pytest.mark.parametrize("name", ["model.gpkg", "shapefiles"])
def test_a_stored_model_is_changed_in_place_with_what_was_drawn(net, sources, tmp_path, name):
    path = tmp_path / name
    epagis.write(epagis.simulate(net).attach(net), path)
    place = {"filename": path, "layer": "pipes"} if path.suffix else {"filename": path / "pipes.shp"}
    stored = gpd.read_file(**place)
    spur = stored[:1].set_geometry(layer([shapely.LineString([(200, 0), (100, 100)])]).geometry)
    spur[[each for each in spur if each.lower() in ("dc_id", "node1", "node2", "length")]] = None
    spur.to_file(**place, mode="a")

    with pytest.warns(epagis.EpagisWarning):
        tasks.fill_elevations(path, contours=f"{sources}:contours", field="HEIGHT", unit="m", in_place=True)
    tasks.fill_demands(path, f"{sources}:meters", field="USE", unit="m3/d", category="homes", in_place=True)
    tasks.fill_roughness(path, values="CI:0=130,CI:100=70", installed="laid", year=2030, in_place=True)
    tasks.add_point_layer(path, "isolation_valves", source=f"{sources}:valves", status_field="POSITION", in_place=True)
    tasks.add_point_layer(path, "loggers", in_place=True)
    after = epagis.read(path)
    assert after.junctions["elevation"].tolist() == pytest.approx([30, 70, 70, 20], abs=0.01)
    assert list(demands(after).values()) == pytest.approx([1.75, 1.75, 2.5, 0])
    assert after.pipes["roughness"].tolist() == [120, 100, 70, 120]
    assert after.pipes["status"].tolist() == ["OPEN", "OPEN", "CLOSED", "OPEN"]
    assert after.pipes["laid"].tolist()[:2] == [2000, 1980]
    assert column(after.other_layers["customers"], "pipe") == {"m1": "A-B", "m2": "B-C"}
    assert after.other_layers["loggers"].empty


@pytest.mark.slow
def test_a_hydrant_that_is_drawn_on_a_new_layer_finds_its_pipe(net, tmp_path):
    epagis.write(net, path := tmp_path / "model.gpkg")
    tasks.add_point_layer(path, "hydrants", in_place=True)
    points({"H1": (300, 3)}).to_file(path, layer="hydrants", mode="a")
    with pytest.warns(epagis.EpagisWarning, match="found the pipe of hydrant 'H1'"):
        assert epagis.read(path).other_layers["hydrants"]["pipe"].tolist() == ["A-B"]


@pytest.mark.slow
def test_a_scenario_takes_the_change_and_keeps_its_growth(net, sources, tmp_path):
    epagis.write(epagis.add_to_scenario(net, "later", growth=2), path := tmp_path / "model.gpkg")
    given = {"scenario": "later", "in_place": True}
    tasks.fill_roughness(path, values="PVC=150", **given)
    tasks.fill_demands(path, f"{sources}:meters", field="USE", unit="m3/d", junctions=["C"], **given)
    tasks.add_point_layer(path, "hydrants", source=f"{sources}:meters", **given)
    base = epagis.read(path)
    later = epagis.apply_scenario(base, "later")
    assert (base.pipes["roughness"][0], later.pipes["roughness"][0]) == (120, 150)
    assert demands(base) == {"A": 1, "B": 1, "C": 1}
    assert demands(later) == pytest.approx({"A": 2, "B": 2, "C": 1.5})
    assert base.other_layers["hydrants"].empty
    assert np.allclose(later.other_layers["hydrants"]["position"], [0.25, 0.75])
    with pytest.raises(epagis.UsageError, match="Give either"):
        tasks.fill_roughness(path)
