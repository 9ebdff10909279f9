"""The figures of an assessment, against hand calculations and EPANET."""

import math
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from epanet import toolkit as en

import epagis
from kit.sketches import points, sketch

DAY = [0.5] * 12 + [1.5] * 12


def over_a_day(net, days=1):
    net.times.duration = timedelta(days=days)
    net.patterns = pd.DataFrame({"dc_id": "1", "multiplier": DAY})
    return net


def verdicts(answer):
    return answer.layers["verdicts"].set_index("criterion")


def hill():
    """B and C fail only at the peak, for the loss in a thin main. D is too high for the source at any flow."""
    nodes = {"R": (0, 0), "A": (100, 0), "M": (600, 0), "B": (1100, 0), "C": (1200, 0), "D": (100, 100)}
    net = over_a_day(sketch(nodes, ["R-A", "A-M", "M-B", "B-C", "A-D"]))
    net.pipes["diameter"] = [300.0, 80, 80, 300, 200]
    net.junctions["elevation"], net.junctions["demand"] = [10.0, 10, 25, 26, 40], [1.0, 0, 2, 2, 1]
    return net


def pumped():
    """Two unlike pumps fill a tank. A PRV passes water on to a zone that has none."""
    nodes = {"R": (0, 0), "A": (10, 0), "B": (500, 0), "T": (900, 0), "C": (500, 10), "D": (500, 300)}
    net = over_a_day(sketch(nodes, ["R-A PUMP", "A-B", "B-T", "B-C PRV", "C-D"]), days=3)
    net.reservoirs["head"] = 10.0
    net.junctions["demand"] = [0.0, 6, 0, 4]
    net.pumps = pd.concat([net.pumps] * 2, ignore_index=True).assign(
        dc_id=["R-A", "small"], head_curve=["big", "small"], power=np.nan, status=["OPEN", "CLOSED"]
    )
    net.curves = pd.DataFrame({"dc_id": ["big", "small"], "dc_x": [30.0, 8.0], "dc_y": 43.0})
    net.energy.price = 0.2
    net.controls = [
        epagis.Control(epagis.Action("R-A", "OPEN"), "BELOW", 1.37, "T"),
        epagis.Control(epagis.Action("R-A", "CLOSED"), "ABOVE", 3.0, "T"),
    ]
    return net


def epanet_steps(net, folder):
    """Every solution of EPANET, also those between the report times."""
    epagis.write(net, folder / "net.inp")
    project, rows = en.createproject(), {}
    en.open(project, str(folder / "net.inp"), str(folder / "net.rpt"), "")
    en.openH(project)
    en.initH(project, 0)
    while True:
        time = en.runH(project)
        pumps = {name: en.getlinkindex(project, name) for name in ("R-A", "small")}
        rows[time] = {name: en.getlinkvalue(project, link, en.FLOW) for name, link in pumps.items()}
        rows[time]["kw"] = en.getlinkvalue(project, pumps["R-A"], en.ENERGY)
        rows[time]["level"] = en.getnodevalue(project, en.getnodeindex(project, "T"), en.HEAD) - 50
        if en.nextH(project) == 0:
            break
    en.close(project)
    en.deleteproject(project)
    return pd.DataFrame.from_dict(rows, "index")


@pytest.fixture(scope="module")
def of_hill():
    return epagis.assess(hill())


@pytest.fixture(scope="module")
def of_pumped():
    return epagis.assess(pumped())


def test_a_failure_has_its_criterion_value_time_and_cause(of_hill):
    loss = 10.667 * 1000 * 0.006**1.852 / (120**1.852 * 0.08**4.871)
    low = of_hill.layers["failures"].query("criterion == 'minimum_pressure'").set_index("dc_id")
    assert sorted(low.index) == ["B", "C", "D"]
    assert low.loc["B", "value"] == pytest.approx(60 - 25 - loss, abs=0.05)
    assert (low.loc["B", "time"], low.loc["B", "limit"], low.loc["B", "unit"]) == ("12:00", 25, "m")
    causes = of_hill.layers["causes"].set_index("cause").loc[low.loc[["B", "C", "D"], "cause"]]
    assert causes[["dc_id", "failures"]].to_numpy().tolist() == [["A-M", 2], ["A-M", 2], ["R", 1]]
    assert f"(2 pipes, 1,000 m) loses up to {loss:.1f} m" in causes["explanation"].iloc[0]
    service, pipes = (of_hill.layers[name].set_index("dc_id") for name in ("service", "pipes"))
    assert "M" not in service.index
    assert service.loc["B", "pressure_swing"] == pytest.approx(loss * (1 - 3**-1.852), abs=0.05)
    assert pipes.loc["A-M", "peak_velocity"] == pytest.approx(0.006 / (math.pi * 0.04**2), rel=1e-3)
    assert pipes.loc["A-M", "peak_headloss"] == pytest.approx(loss, rel=2e-3)
    assert pipes["fails_on"].dropna().to_dict() == dict.fromkeys(["A-M", "M-B"], "maximum_headloss")


def test_what_cannot_be_judged_does_not_pass(of_hill):
    assert verdicts(of_hill).loc["storage", ["verdict", "why_not"]].tolist() == ["not judged", "the model has no tanks"]
    snapshot = epagis.assess(pumped(), duration=0)
    unjudged = ["pressure_swing", "water_age", "storage", "refill_shortfall", "turnover", "pump_starts"]
    assert set(verdicts(snapshot).loc[unjudged, "verdict"]) == {"not judged"}
    assert "snapshot" in set(snapshot.cautions["code"])


def test_water_may_be_older_than_the_models_run():
    net = sketch({"R": (0, 0), "A": (1000, 0)}, ["R-A"])
    net.times.duration, net.junctions["demand"] = timedelta(days=1), 0.1
    answer = epagis.assess(net)
    assert answer.layers["service"]["water_age"][0] == pytest.approx(math.pi * 0.01 * 1000 / 1e-4 / 3600, abs=0.5)
    assert verdicts(answer).loc["water_age", "verdict"] == "fail"
    assert verdicts(epagis.assess(net, {"age_run": "2 d"})).loc["water_age", "verdict"] == "not judged"


def test_storage_counts_the_zone_behind_a_valve(of_pumped):
    tank = of_pumped.layers["tanks"].iloc[0]
    assert tank["working_volume"] == pytest.approx(math.pi * 25 * 5, rel=1e-4)
    assert tank["balancing_storage"] == pytest.approx(0.5 * 0.010 * 12 * 3600, rel=1e-3)
    assert tank["fire_storage"] == pytest.approx(0.032 * 2 * 3600, rel=1e-3)
    assert tank["emergency_storage"] == pytest.approx(0.010 * 8 * 3600, rel=0.01)
    assert tank["storage_cover"] == pytest.approx(100 * 392.7 / (216 + 230.4 + 288), rel=0.01)
    zones = of_pumped.layers["zones"].set_index("zone").loc[["T", "B-C"]]
    assert zones["peak_drawn"].tolist() == pytest.approx([9, 6], rel=1e-4)
    assert zones[["customers", "pipe_length", "sources", "storage_zone"]].to_numpy().tolist() == [
        [1, 890, "pump R-A", "T"],
        [1, 290, "valve B-C", "T"],
    ]


def test_tanks_and_pumps_are_followed_between_report_times(of_pumped, tmp_path):
    steps = epanet_steps(pumped(), tmp_path)
    hours, is_on = np.diff(steps.index) / 3600, steps["R-A"].to_numpy() > 0.01
    tank, pump = of_pumped.layers["tanks"].iloc[0], of_pumped.layers["pumps"].iloc[0]
    assert tank["lowest_level"] == pytest.approx(1.37, abs=0.002)
    assert steps["level"][steps.index % 3600 == 0].min() > 1.375
    falls, mean = -np.diff(steps["level"]).clip(max=0).sum(), np.trapezoid(steps["level"], steps.index) / (3 * 86400)
    assert tank["turnover"] == pytest.approx(100 * falls / 3 / mean, rel=0.005)
    assert pump["daily_starts"] == pytest.approx((is_on[1:] & ~is_on[:-1]).sum() / 3)
    assert pump["daily_hours"] == pytest.approx(hours[is_on[:-1]].sum() / 3, rel=1e-3)
    assert pump["daily_energy"] == pytest.approx(hours @ steps["kw"][:-1] / 3, rel=1e-3)
    assert pump["daily_cost"] == pytest.approx(0.2 * pump["daily_energy"], rel=1e-3)
    assert of_pumped.layers["pump_stations"]["daily_hours"][0] == pytest.approx(pump["daily_hours"], rel=1e-3)


def test_firm_capacity_is_that_of_the_standby_pump_alone(of_pumped, tmp_path):
    station = of_pumped.layers["pump_stations"].iloc[0]
    time = pd.Timedelta(station["capacity_time"] + ":00")
    net = pumped()
    net.tanks["initial_level"] = epanet_steps(net, tmp_path)["level"][time.total_seconds()]
    net.controls, net.pumps["status"], net.times.pattern_start = [], ["CLOSED", "OPEN"], time.to_pytimedelta()
    net.times.duration = timedelta(0)
    assert station["firm_capacity"] == pytest.approx(epanet_steps(net, tmp_path)["small"][0], rel=1e-3)
    assert station["station_demand"] == pytest.approx(10, rel=1e-3)
    assert station["fails_on"] == "firm_capacity"


def test_a_closed_zone_sets_the_design_flow_against_the_peak():
    net = pumped()
    net.controls = []
    net.pipes.loc[net.pipes["dc_id"] == "B-T", "status"] = "CLOSED"
    station = epagis.assess(net, {"water_age": None}).layers["pump_stations"].iloc[0]
    assert station[["capacity", "firm_capacity", "station_demand"]].tolist() == pytest.approx([38, 8, 15], rel=1e-3)
    assert "design flow" in station["caution"]


def test_a_tank_that_runs_empty_is_the_cause():
    net = pumped()
    net.controls, net.pumps["status"], net.junctions["demand"] = [], ["CLOSED", "OPEN"], [0.0, 10, 0, 4]
    net.options.demand_model, net.options.required_pressure = "PDA", 20.0
    answer = epagis.assess(net, {"water_age": None})
    assert verdicts(answer).loc["minimum_level", "worst"] == 0
    assert verdicts(answer).loc["refill_shortfall", "verdict"] == "fail"
    low = answer.layers["failures"].query("criterion == 'minimum_pressure'")
    assert low["explanation"].tolist() == ["Tank 'T' is empty at that time."] * 2


def test_customers_are_judged_where_they_stand_and_fail_when_cut_off():
    net = hill()
    net.pipes.loc[net.pipes["dc_id"] == "A-D", "status"] = "CLOSED"
    net.options.demand_model, net.options.required_pressure = "PDA", 5.0
    places = {"top": (20, -5), "dry": (105, 90), "far": (9000, 9000)}
    net.other_layers["customers"] = points(places, elevation=[38.0, 10, 10], demand=[1.0, 1, 1])
    answer = epagis.assess(net, duration=0)
    service = answer.layers["service"].set_index("dc_id")
    assert service["assessment"].to_dict() == {
        "top": "fail",
        "dry": "fail",
        "far": "not judged",
        "B": "pass",
        "C": "pass",
    }
    assert service.loc["top", "lowest_pressure"] == pytest.approx(22, abs=0.01)
    assert "cut off" in answer.layers["failures"].set_index("dc_id").loc["dry", "explanation"]
    assert "near no pipe" in service.loc["far", "caution"]


def test_hydrants_keep_their_own_required_flow():
    net = hill()
    net.other_layers["hydrants"] = points({"H1": (50, 2), "H2": (1150, 2)}, required_flow=[50.0, None], ZONE="mine")
    with pytest.warns(epagis.EpagisWarning, match="with no fire"):
        answer = epagis.assess(net, {"water_age": None})
    tested = answer.layers["fire_flow"]
    assert tested[["required_flow", "assessment", "ZONE_source"]].to_numpy().tolist() == [
        [50, "pass", "mine"],
        [32, "fail", "mine"],
    ]


@pytest.mark.slow
def test_stored_criteria_mean_the_same_in_other_units(tmp_path):
    epagis.write(pumped(), path := tmp_path / "net.gpkg")
    epagis.tasks.criteria(path, values={"minimum_pressure": 35})
    epagis.tasks.criteria(path, values={"fire_duration": "90 min", "turnover": "off"})
    net = epagis.read(path)
    metric, customary = epagis.assess(net), epagis.assess(epagis.convert_units(net, "GPM").to_crs(4326))
    assert verdicts(customary).loc["minimum_pressure", "limit"] == pytest.approx(35 / 0.3048 * 0.4333)
    assert verdicts(metric).loc["turnover", "why_not"] == "switched off"
    pd.testing.assert_frame_equal(*(verdicts(each)[["verdict", "failures"]] for each in (metric, customary)))
    assert customary.layers["tanks"]["fire_storage"][0] == pytest.approx(0.032 * 5400 / 0.3048**3, rel=1e-3)


@pytest.mark.slow
def test_scenarios_stand_side_by_side_and_may_have_their_own_limits():
    net = epagis.add_to_scenario(epagis.add_to_scenario(pumped(), "2040", growth=1.2), "lax", growth=1.2)
    net.other_layers["design_criteria"] = pd.DataFrame(
        [
            ["minimum_pressure", "1", "bar", "B-C", "lax"],
            ["minimum_pressure", "35 m", None, None, None],
            ["water_age", "off", None, None, None],
            ["storage", "50", None, "Nowhere", None],
        ],
        columns=["Criterion", "Value", "Unit", "Zone", "Scenario"],
    )
    answer = epagis.assess(net, scenarios=True)
    low = answer.layers["failures"].query("criterion == 'minimum_pressure'")
    assert low[["scenario", "dc_id"]].to_numpy().tolist() == [["base", "D"], ["2040", "D"]]
    assert low["explanation"].iloc[0] == "Valve 'B-C' gives too little head for this ground."
    assert answer.layers["scenario_figures"]["peak_drawn"].tolist() == pytest.approx([15, 18, 18], rel=1e-4)
    assert "unknown-zone" in set(answer.cautions["code"])


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([["minimum_presure", "20", "m"]], "Row 1: 'minimum_presure' is no criterion"),
        ([["minimum_pressure", "20", None]], "has no unit"),
        ([["water_age", "20", "m"]], "not a unit of water_age"),
        ([["fire_duration", "off", None]], "cannot be switched off"),
        ([["turnover", "-1", "%"]], "Give 0 or more"),
        ([["turnover", "1", "%"], ["Turnover", "2", "%"]], "Row 2: Row 1 sets turnover too"),
    ],
)
def test_a_faulty_criterion_is_refused_by_its_row(rows, words):
    net = hill()
    net.other_layers["design_criteria"] = pd.DataFrame(rows, columns=["criterion", "value", "unit"])
    with pytest.raises(epagis.DataError, match=words):
        epagis.assess(net)


@pytest.mark.parametrize(("out", "capacities"), [(["small"], [30, 0]), (["R-A"], [8, 0]), (["R-A", "small"], [0, 0])])
def test_a_pump_that_is_out_of_service_adds_no_capacity(out, capacities):
    net = pumped()
    net.controls, net.pumps["status"] = [], "OPEN"
    net.pipes.loc[net.pipes["dc_id"] == "B-T", "status"] = "CLOSED"
    net = epagis.apply_scenario(epagis.add_to_scenario(net, "repair", out_of_service=out), "repair")
    answer = epagis.assess(net, {"water_age": None}, duration=0)
    assert answer.layers["pump_stations"].loc[0, ["capacity", "firm_capacity"]].tolist() == pytest.approx(capacities)
    assert answer.cautions.query("code == 'out-of-service'")["dc_id"].tolist() == out


def test_a_standby_that_is_out_of_service_is_not_started_and_the_verdict_tells_of_that_scenario(tmp_path):
    net = pumped()
    net.curves["dc_x"] = 30.0
    net = epagis.add_to_scenario(net, "repair", out_of_service=["small"])
    answer = epagis.assess(net, {"water_age": None}, scenarios=True)
    firm = answer.layers["verdicts"].query("criterion == 'firm_capacity'")
    assert (firm["verdict"].tolist(), firm["worst"].iloc[1]) == (["pass", "fail"], 0)
    assert f"'repair' fails {answer.figures['fail'] + 1}." in answer.summary["Other scenarios"]


def test_old_water_is_put_down_to_the_tank_that_supplies_the_customer():
    """Each tank feeds the junction beside it, since the main between those is very thin."""
    net = over_a_day(sketch({"T1": (0, 0), "A": (100, 0), "B": (900, 0), "T2": (1000, 0)}, ["T1-A", "A-B", "B-T2"]))
    net.pipes["diameter"], net.junctions["demand"] = [200.0, 20, 200], 0.5
    net.tanks["initial_quality"], net.options.quality = [100.0, 200.0], "AGE"
    layers = epagis.assess(net, {"age_run": 24}).layers
    old = layers["failures"].query("criterion == 'water_age'")
    assert dict(zip(old["dc_id"], old["explanation"].str[:9], strict=True)) == {"A": "Tank 'T1'", "B": "Tank 'T2'"}


def test_a_chapter_may_be_a_path_or_a_folder(of_hill, tmp_path):
    epagis.answers.fire_flow(hill(), ["A"], required=5, at=0).write(tmp_path / "fire.gpkg")
    of_hill.write(tmp_path / "last-time.gpkg")
    for chapters in (str(tmp_path / "fire.gpkg"), [tmp_path], [tmp_path / "fire.gpkg", tmp_path]):
        answer = epagis.assess(hill(), duration=0, chapters=chapters)
        assert [each.conditions["study"] for each in answer._chapters] == ["Fire flow"]


def test_the_system_curve_of_a_station_leaves_out_a_pump_that_is_out_of_service():
    net = epagis.apply_scenario(epagis.add_to_scenario(pumped(), "repair", out_of_service=["small"]), "repair")
    net.times.duration = timedelta(0)
    for pump, shown in (("R-A", ["R-A"]), ("small", ["small", "R-A"])):
        answer = epagis.system_curve(net, pump, station=True, flows=[0])
        assert sorted(answer.figures["pumps"]) == sorted(shown)
        assert answer.cautions["code"].eq("out-of-service").sum() == 1
