"""Fits to twins that EPANET solves, so that the true values are known."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import epagis
from epagis.studies.calibration.study import calibrate
from kit.epanet_answers import epanet_answers
from kit.two_loops import edited, model, value

DAY = edited(
    ("J3 10 5", "J3 10 5\nJ4 10 1"),
    ("Cross J2 J3 500 100 120", "Cross J2 J3 500 100 120\nSpur J3 J4 100 80 120"),
    ("J3 501000 5000300", "J3 501000 5000300\nJ4 501000 5000400"),
    ("[OPTIONS]", "[PATTERNS]\n1 0.4 0.8 1.5 1.2 1 1.4\n[TIMES]\nDURATION 11\n[OPTIONS]\nACCURACY 0.00001"),
)
ROUGH = edited(("1000 150 120", "1000 150 90"), *((f"{n} 100 120", f"{n} 100 105") for n in (400, 300, 500)), text=DAY)


def solved(folder, text):
    (path := folder / "twin.inp").write_text(text)
    return epanet_answers(path, folder)


def logged(folder, text, variable="pressure", sites=("J1", "J2", "J3"), noise=0.02):
    answers = solved(folder, text)
    table = (answers.links if variable == "flow" else answers.nodes)[variable][list(sites)]
    table = table + np.random.default_rng(1).normal(0, noise, table.shape)
    return table.rename_axis(index="time", columns="dc_id").stack().rename(variable).reset_index()


def values(fit):
    return fit.parameters.set_index("group")["value"].to_dict()


def test_the_statistics_are_those_of_epanets_report(tmp_path):
    pressure = solved(tmp_path, DAY).nodes["pressure"]
    at = {"J1": pressure["J1"].iloc[2], "J2": pressure["J2"].iloc[1:3] @ [0.75, 0.25], "J3": pressure["J3"].iloc[-1]}
    rows = [("J1", 2, at["J1"] + 3), ("J1", 2, at["J1"] - 1), ("J2", 1.25, at["J2"] - 2), ("J3", 11, at["J3"])]
    fit = calibrate(model(tmp_path, DAY), pd.DataFrame(rows, columns=["dc_id", "hours", "pressure"]))
    sites = fit.sites[["samples", "bias", "mean_error", "rms_error"]]
    np.testing.assert_allclose(sites, [[2, -1, 2, 5**0.5], [1, 2, 2, 2], [1, 0, 0, 0]], atol=1e-3)
    correlation = np.corrcoef([at["J1"] + 1, at["J2"] - 2, at["J3"]], list(at.values()))[0, 1]
    whole = fit.summary.loc[0, ["mean_error", "rms_error", "correlation"]].astype(float)
    np.testing.assert_allclose(whole, [1.5, 3.5**0.5, correlation], atol=1e-3)
    assert fit.parameters.empty


def test_a_logger_has_its_own_elevation_and_a_meter_its_own_direction(tmp_path):
    network = epagis.convert_units(model(tmp_path, DAY), "GPM")
    heads = logged(tmp_path, DAY, noise=0).assign(**{"elevation (m)": 8.0}).eval("pressure = pressure + 2")
    flows = logged(tmp_path, DAY, "flow", ["East"], noise=0).eval("flow = -flow")
    data = [heads.rename(columns={"pressure": "pressure (m)"}), flows.rename(columns={"flow": "flow (L/s)"})]
    with pytest.warns(epagis.EpagisWarning, match="At 'East' the measured flow has the opposite sign"):
        assert calibrate(network, data).sites["rms_error"].max() < 0.01


def test_roughness_is_found_and_what_no_logger_sees_is_marked(tmp_path):
    network = model(tmp_path, DAY)
    fit = calibrate(network, logged(tmp_path, ROUGH), roughness="diameter")
    table = fit.parameters.set_index("group")
    assert values(fit) == pytest.approx({"80": 120, "100": 105, "150": 90}, rel=0.01)
    assert table["verdict"].to_dict() == {"80": "not determined", "100": "determined", "150": "determined"}
    assert table.loc["100", "low"] < 105 < table.loc["100", "high"]
    assert value(fit.network.pipes, "Main", "roughness") == pytest.approx(90, rel=0.01)
    assert (network.pipes["roughness"] == 120).all()
    assert fit.summary.set_index("period").loc["held out", "rms_error"] < 0.04


def test_a_value_at_its_bound_is_marked(tmp_path):
    fit = calibrate(
        model(tmp_path, DAY), logged(tmp_path, ROUGH), roughness="diameter", roughness_range={150: (100, 130)}
    )
    row = fit.parameters.set_index("group").loc["150"]
    assert (row["value"], row["at_bound"], row["verdict"]) == (pytest.approx(100, abs=0.1), True, "at its lower bound")


def test_spikes_do_not_move_the_fit_and_what_is_held_out_is_never_seen(tmp_path):
    data = logged(tmp_path, ROUGH)
    data.loc[[4, 13], "pressure"] = 0.0
    data.loc[data["time"] >= pd.Timedelta(hours=8), "pressure"] += 5
    fit = calibrate(model(tmp_path, DAY), data, roughness="diameter", hold_out="8:00")
    assert values(fit) == pytest.approx({"80": 120, "100": 105, "150": 90}, rel=0.03)
    assert fit.summary.set_index("period").loc["held out", "bias"] == pytest.approx(-5, abs=0.15)


def test_a_sand_grain_roughness_is_found(tmp_path):
    text = DAY.replace("H-W", "D-W")
    fit = calibrate(
        model(tmp_path, text.replace(" 120", " 0.1")), logged(tmp_path, text.replace(" 120", " 2.5")), roughness="all"
    )
    assert values(fit) == pytest.approx({"all": 2.5}, rel=0.02)


@pytest.mark.filterwarnings("ignore:The demand of .* was not fitted")
def test_demand_is_found_by_group_in_all_its_categories(tmp_path):
    text = edited(("[OPTIONS]", "[DEMANDS]\nJ2 2\nJ2 3\n[OPTIONS]"), text=DAY)
    twin = edited(("J2 2\nJ2 3", "J2 2.8\nJ2 4.2"), ("J1 10 5", "J1 10 4"), text=text)
    network = model(tmp_path, text)
    network.junctions["district"] = ["west", "east", None, None]
    fit = calibrate(network, [logged(tmp_path, twin), logged(tmp_path, twin, "flow", ["Main"])], demand="District")
    assert values(fit) == pytest.approx({"east": 1.4, "west": 0.8}, abs=0.01)
    assert fit.network.demands["demand"].tolist() == pytest.approx([4.2], abs=0.03)


def test_an_isolation_valve_that_is_shut_without_record_is_found(tmp_path):
    network = model(tmp_path, DAY)
    points = shapely.points([(500500, 5000000), (501200, 5000000), (501000, 5000150)])
    network.other_layers["isolation_valves"] = gpd.GeoDataFrame({"dc_id": [*"ABC"]}, geometry=points, crs=network.crs)
    twin = edited(("East J1 J2 400 100 120", "East J1 J2 400 100 120 0 CLOSED"), text=DAY)
    fit = calibrate(network, logged(tmp_path, twin), valves=True)
    verdicts = fit.parameters.set_index("group")["verdict"]
    assert verdicts["B"] == "shut or nearly, determined"
    assert verdicts["A"] == verdicts["C"] == "no sign of a loss"
    assert fit.sites["rms_error"].max() < 0.1


def test_a_throttled_valve_gets_its_loss(tmp_path):
    text = edited(("North J1 J3 300 100 120", ""), ("[OPTIONS]", "[VALVES]\nV J1 J3 100 TCV 0.2\n[OPTIONS]"), text=DAY)
    fit = calibrate(model(tmp_path, text), logged(tmp_path, text.replace("TCV 0.2", "TCV 300")), valves=True)
    assert value(fit.network.valves, "V", "setting") == pytest.approx(300, rel=0.03)


@pytest.mark.slow
def test_hydrant_tests_half_way_along_a_pipe(tmp_path):
    cut = edited(
        ("East J1 J2 400 100 105", "East J1 H 200 100 105\nRest H J2 200 100 105"),
        ("J4 10 1", "J4 10 1\nH 10 0"),
        text=ROUGH,
    )
    drawn = edited(("H 10 0", "H 10 12 flat"), ("[PATTERNS]", "[PATTERNS]\nflat 1"), text=cut)
    static, residual = (solved(tmp_path, text).nodes["pressure"] for text in (cut, drawn))
    rows = [
        f"H1,{gauge},2019-04-23 {hour}:20,43.2,{static[node].iloc[hour]},{residual[node].iloc[hour]}"
        for gauge, node, hour in (("H1", "H", 1), ("J3", "J3", 4))
    ]
    (path := tmp_path / "tests.csv").write_text(
        "\n".join(["Flow hydrant,Test hydrant,Time,Flow (m3/h),Static,Residual", *rows])
    )
    network = model(tmp_path, DAY)
    point = [shapely.Point(501200, 5000002)]
    network.other_layers["hydrants"] = gpd.GeoDataFrame({"dc_id": ["H1"]}, geometry=point, crs=network.crs)
    fit = calibrate(network, path, roughness="diameter")
    assert values(fit) == pytest.approx({"80": 120, "100": 105, "150": 90}, rel=0.015)
    assert list(fit.network.pipes["dc_id"]) == list(network.pipes["dc_id"])


@pytest.mark.slow
def test_bulk_and_wall_decay_are_told_apart_by_pipe_size(tmp_path):
    text = edited(
        ("1000 150", "6000 400"),
        ("DURATION 11", "DURATION 48\nQUALITY TIMESTEP 0:02"),
        ("J4 10 1", "J4 10 0.1"),
        text=DAY,
    )
    text = edited(("[OPTIONS]", "[QUALITY]\nR 1\n[OPTIONS]\nQUALITY Chlorine mg/L\nTOLERANCE 0.0001"), text=text)
    twin = edited(("[QUALITY]", "[REACTIONS]\nGLOBAL BULK -0.6\nGLOBAL WALL -0.15\n[QUALITY]"), text=text)
    data = logged(tmp_path, twin, "quality", ["J1", "J2", "J4"], noise=0.002)
    fit = calibrate(
        model(tmp_path, text), data[data["time"] > pd.Timedelta(hours=24)], bulk="all", wall=True, hold_out=False
    )
    reactions = fit.network.reactions
    assert (reactions.global_bulk, reactions.global_wall) == pytest.approx((-0.6, -0.15), rel=0.05)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"roughness": "material"}, "no column 'material'.*'diameter'"),
        ({"roughness": "tag"}, "Fill in the groups"),
        ({"roughness": "all", "roughness_range": (160, 20)}, "the lesser first"),
        ({"roughness": "diameter", "roughness_range": {90: (20, 160)}}, "the groups are '80', '100', '150'"),
        ({"valves": True}, "no open valves"),
        ({"valves": ["West"]}, "loss of 'West'"),
        ({"bulk": "all"}, "no chemical"),
        ({"roughness": "all", "hold_out": 20}, "before it and after it"),
    ],
)
def test_what_cannot_be_fitted_is_refused(tmp_path, asked, message):
    data = pd.DataFrame({"dc_id": "J1", "hours": [0, 1], "pressure": 40.0})
    with pytest.raises(epagis.DataError, match=message):
        calibrate(model(tmp_path, DAY), data, **asked)


def test_quality_and_pressure_part_way_along_a_pipe(tmp_path):
    text = edited(("[OPTIONS]", "[OPTIONS]\nQUALITY AGE\nTOLERANCE 0.0001"), text=DAY)
    cut = edited(
        ("Main R J1 1000 150 120", "Main R H 250 150 120\nRest H J1 750 150 120"),
        ("J4 10 1", "J4 10 1\nH 10 0"),
        text=text,
    )
    data = [logged(tmp_path, cut, variable, ["H"], noise=0) for variable in ("quality", "pressure")]
    sites = pd.DataFrame({"site": ["H"], "pipe": "Main", "position": 0.25})
    assert calibrate(model(tmp_path, text), data, sites=sites).sites["rms_error"].tolist() == pytest.approx(
        [0, 0], abs=0.01
    )
