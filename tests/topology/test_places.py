"""One point on a pipe has one elevation and one pressure, whoever asks. Expected values are worked out by hand."""

import geopandas as gpd
import pandas as pd
import pytest
from shapely import LineString, Point

import epagis

X, Y, CRS = 500_000, 5_000_000, "EPSG:32633"


def points(places, **columns):
    return gpd.GeoDataFrame(
        {"dc_id": list(places), **columns}, geometry=[Point(X + x, Y) for x in places.values()], crs=CRS
    )


def mains(routes, **columns):
    shapes = [LineString([(X + x, Y) for x in route]) for route in routes.values()]
    return gpd.GeoDataFrame(
        {"dc_id": list(routes), "diameter": 200.0, "roughness": 120.0, **columns}, geometry=shapes, crs=CRS
    )


def between_levels(status="OPEN", minor_loss=0.0, demand=0.0, **others):
    """The main P runs from A, at 10 m and beside a head of 60 m, to B, at 20 m and beside a head of 80 m."""
    return epagis.Network(
        units="LPS",
        headloss="H-W",
        reservoirs=points({"West": -10, "East": 410}, head=[60.0, 80.0]),
        junctions=points({"A": 0, "B": 400}, elevation=[10.0, 20.0], demand=demand),
        pipes=mains(
            {"W": (-10, 0), "P": (0, 400), "E": (400, 410)},
            status=["OPEN", status, "OPEN"],
            minor_loss=[0, minor_loss, 0],
        ),
        other_layers=others,
    )


def pressures(net, x, **columns):
    """As a customer, as a logger, and as a logger on a hydrant."""
    net.other_layers |= {name: points({"S": x}, **columns) for name in ("customers", "hydrants")}
    net.other_layers["loggers"] = points({"L": x}, **columns).rename(columns={"dc_id": "site"})
    sites = epagis.calibrate(net, pd.DataFrame({"site": ["L", "S"], "pressure": 30.0})).sites
    customers = epagis.simulate(net).attach(net).other_layers["customers"]
    return [*customers["result_pressure"], *sites["computed_mean"]]


@pytest.mark.parametrize(("columns", "pressure"), [({}, 32), ({"elevation": 0}, 32), ({"Elevation": 14}, 28)])
def test_a_water_tower_is_not_the_ground_and_0_is_not_surveyed(columns, pressure):
    net = epagis.Network(
        units="LPS",
        headloss="H-W",
        tanks=points({"T": 0}, elevation=40.0, initial_level=2.0, maximum_level=4.0, diameter=10.0),
        junctions=points({"A": 400}, elevation=10.0, demand=0.01),
        pipes=mains({"P": (0, 400)}),
    )
    assert pressures(net, 100, **columns) == pytest.approx([pressure] * 3, abs=0.01)
    assert epagis.fire_flow(net)["static_pressure"].item() == pytest.approx(pressure, abs=0.01)


@pytest.mark.parametrize(
    ("valve", "x", "pressure"), [(40, 100, 80 - 12.5), (360, 300, 60 - 17.5), (360, 380, 80 - 19.5)]
)
def test_a_point_has_the_head_of_its_side_of_the_closed_valve(valve, x, pressure):
    net = between_levels("CLOSED", isolation_valves=points({"V": valve}, status="CLOSED"))
    assert pressures(net, x) == pytest.approx([pressure] * 3, abs=0.01)
    assert epagis.fire_flow(net)["static_pressure"].item() == pytest.approx(pressure, abs=0.01)


def test_a_check_valve_stands_at_the_far_end():
    net = between_levels("CV")
    assert pressures(net, 300) == pytest.approx([60 - 17.5] * 3, abs=0.01)
    assert epagis.fire_flow(net)["static_pressure"].item() == pytest.approx(60 - 17.5, abs=0.01)


def test_a_minor_loss_is_shared_by_length():
    net = between_levels(minor_loss=50.0)
    assert pressures(net, 200) == pytest.approx([70 - 15] * 3, abs=0.01)  # the network is symmetrical


def test_a_customer_between_two_closed_valves_has_no_pressure():
    valves = points({"V": 100, "W": 300}, status="CLOSED")
    net = between_levels("CLOSED", isolation_valves=valves, customers=points({"in": 200, "out": 0}))
    customers = epagis.simulate(net).attach(net).other_layers["customers"]
    assert customers["result_pressure"].tolist() == pytest.approx([float("nan"), 50], abs=0.01, nan_ok=True)


def test_a_change_of_units_reaches_every_declared_column():
    tie = {"pipe": "P", "position": 0.25}
    net = between_levels(
        hydrants=points({"H": 100}, ELEVATION="15.24", required_flow=10, lateral_length=3.048, lateral_diameter=152.4),
        isolation_valves=points({"V": 100}, diameter=203.2),
        customers=points({"C": 100}, demand=1.0, elevation=15.24, **tie),
        high_points=points({"HP": 100}, elevation=30.48, **tie),
        loggers=points({"A": 0}, site="L", elev=15.24),
    )
    net = epagis.simulate(net).attach(net)
    us = epagis.convert_units(net, "GPM").other_layers
    assert us["hydrants"]["ELEVATION"].item() == "50"
    sizes = us["hydrants"][["required_flow", "lateral_length", "lateral_diameter"]].iloc[0].tolist()
    assert sizes == pytest.approx([158.5, 10, 6], 1e-4)
    assert us["isolation_valves"]["diameter"].item() == pytest.approx(8)
    assert us["customers"][["demand", "elevation"]].iloc[0].tolist() == pytest.approx([15.85, 50], 1e-4)
    assert [us["high_points"]["elevation"].item(), us["loggers"]["elev"].item()] == pytest.approx([100, 50])
    for name in ("result_pressure", "result_pressure_mean"):
        assert us["customers"][name].item() == pytest.approx(net.other_layers["customers"][name].item() * 1.4216, 1e-4)


def test_a_change_of_units_names_the_numbers_that_it_cannot_convert():
    net = between_levels(
        hydrants=points({"H": 100}, OBJECTID=7, NEEDED=25, make="AVK"), customers=points({"C": 9}, demand=140.0)
    )
    with pytest.warns(epagis.EpagisWarning) as told:
        us = epagis.convert_units(net, "GPM").other_layers
    assert [str(each.message).split(" were")[0] for each in told] == [
        "The columns 'NEEDED' of the hydrants",
        "The columns 'demand' of the customers",
    ]
    assert (us["hydrants"]["NEEDED"].item(), us["customers"]["demand"].item()) == (25, 140)


def test_faulty_points_are_found_and_stop_no_run():
    net = between_levels(
        hydrants=points({"H1": 100, "H2": 200, "H3": 300}, Elevation=["high", "150", None], required_flow=[1, 1, -1]),
        isolation_valves=points({"V": 50}, status="half"),
        customers=points({"C": 100}, pipe="gone", position=7),
        high_points=points({"HP": 100}, elevation="?"),
        loggers=pd.DataFrame({"site": ["L"], "dc_id": ["Z"]}),
    )
    found = epagis.check(net)
    assert set(found["severity"]) == {"warning"}
    assert set(zip(found["code"], found["dc_id"], strict=True)) == {
        *(("doubtful-value", name) for name in ("H1", "H3", "V", "C", "HP")),
        *(("unknown-name", name) for name in ("C", "L")),
        ("odd-elevation", "H2"),
    }
    assert epagis.simulate(net).attach(net).other_layers["customers"]["result_pressure"].notna().all()


def test_faulty_points_do_not_stop_a_stored_model_from_being_read(tmp_path):
    epagis.write(between_levels(hydrants=points({"H": 100}, required_flow=-1.0)), tmp_path / "m.gpkg")
    assert epagis.check(epagis.read(tmp_path / "m.gpkg"))["code"].tolist() == ["doubtful-value"]


def test_a_point_on_the_pipe_to_a_tank_is_asked_for_its_elevation():
    net = epagis.Network(
        units="LPS",
        headloss="H-W",
        tanks=points({"T": 400}, elevation=50.0, initial_level=2.0, maximum_level=5.0, diameter=10.0),
        junctions=points({"A": 0}, elevation=10.0, demand=1.0),
        pipes=mains({"P": (0, 400)}),
        other_layers={"hydrants": points({"Foot": 20, "Up": 300, "Known": 350}, elevation=[None, None, 12.0])},
    )
    found = epagis.check(net).query("code == 'unknown-ground'")
    assert found["dc_id"].tolist() == ["Up"]
    assert "taken as 10.0" in found["message"].item() and "nearer 40.0" in found["message"].item()


def test_a_logger_keeps_to_the_pipe_that_it_names():
    loggers = pd.DataFrame({"site": ["L"], "pipe": ["P"], "position": [0.5]})
    sites = epagis.calibrate(between_levels(loggers=loggers), pd.DataFrame({"site": ["L"], "pressure": 30.0})).sites
    assert sites["computed_mean"].item() == pytest.approx(70 - 15, abs=0.01)


@pytest.mark.filterwarnings("ignore:The errors are more than noise", "ignore:This model holds fitted values")
def test_a_fitted_loss_adds_to_that_of_a_pipe_which_a_logger_cuts():
    def model(loss):
        loggers = pd.DataFrame({"site": ["L"], "pipe": ["P"], "position": [0.25]})
        return between_levels(minor_loss=loss, loggers=loggers)

    flow = abs(epagis.simulate(model(300.0)).links["flow"]["E"].item())
    observed = pd.DataFrame({"site": ["L", "E"], "variable": ["pressure", "flow"], "value": [47.5, -flow]})
    fitted = epagis.calibrate(model(200.0), observed, valves=["P"])
    computed = fitted.samples.set_index("site")["computed"]["E"]
    assert epagis.simulate(fitted.network).links["flow"]["E"].item() == pytest.approx(computed, 1e-3)


def test_loggers_follow_their_pipe_through_a_store(tmp_path):
    loggers = points({"L": 300}, pipe="P", position=0.75).rename(columns={"dc_id": "site"})
    epagis.write(between_levels(loggers=loggers), tmp_path / "m.gpkg")
    net = epagis.read(tmp_path / "m.gpkg")
    net.junctions = pd.concat([net.junctions, points({"T": 200}, elevation=15.0)], ignore_index=True)
    with pytest.warns(epagis.EpagisWarning, match="Inferred"):
        net = epagis.convert_units(net, "LPS")
    logger = net.other_layers["loggers"].iloc[0]
    assert net.pipes.set_index("dc_id").loc[logger["pipe"], ["node1", "node2"]].tolist() == ["T", "B"]
    assert logger["position"] == pytest.approx(0.5)


@pytest.mark.slow
def test_a_change_of_crs_moves_the_loggers_of_a_plain_table(tmp_path):
    epagis.write(between_levels(loggers=pd.DataFrame({"site": ["L"], "x": [X + 200], "y": [Y]})), tmp_path / "a.gpkg")
    epagis.tasks.convert(tmp_path / "a.gpkg", tmp_path / "b.gpkg", to_crs="EPSG:4326")
    sites = epagis.calibrate(epagis.read(tmp_path / "b.gpkg"), pd.DataFrame({"site": ["L"], "pressure": 30.0})).sites
    assert sites["computed_mean"].item() == pytest.approx(70 - 15, abs=0.01)
