"""Outages, put back into EPANET."""

import numpy as np
import pandas as pd
import pytest

import epagis
from kit.epanet_moment import MODELS, EpanetMoment
from kit.sketches import points, sketch


def scattered_valves(network):
    """A valve at one end or the other of about half the plain pipes."""
    random, pipes = np.random.default_rng(0), network.pipes.query("status == 'OPEN'")
    pipes = pipes[random.random(len(pipes)) < 0.55]
    valves = pipes[["dc_id", "geometry"]].assign(pipe=pipes["dc_id"], position=random.choice([0.01, 0.99], len(pipes)))
    return valves.assign(dc_id="V" + valves["pipe"], geometry=pipes.centroid)


@pytest.mark.slow
@pytest.mark.parametrize("with_valves", [True, False])
@pytest.mark.parametrize("name", MODELS)
def test_shutting_the_reported_valves_leaves_the_reported_shortfall_in_epanet(tmp_path, name, with_valves):
    path, hours, metre = MODELS[name]
    network, required = epagis.read(path), 32 * metre
    valves = scattered_valves(network) if with_valves else None
    pipes = epagis.outages(network, valves, at=hours, required_pressure=required)
    assert (pipes["outage_outcome"] == "solved").all()
    segments = pipes.drop_duplicates("outage_segment").sort_values("outage_rank")
    assert segments["outage_total"].is_monotonic_decreasing
    assert (segments["outage_shortfall"] > 0).sum() > 5
    worst_shortfalls = segments.nlargest(15, "outage_shortfall")
    compared = 0
    with EpanetMoment(path, hours, tmp_path) as epanet:
        before = epanet.delivered([], required)
        full = epanet.delivered([], 0.11)
        for segment in [*worst_shortfalls.itertuples(), *segments.iloc[::25].itertuples()]:
            burst = epagis.outages(network, valves, at=hours, pipe=segment.dc_id, required_pressure=required)
            assert burst["outage_shortfall"].iloc[0] == segment.outage_shortfall
            dry = burst.attrs["inside"] + burst.attrs["downstream"]
            # A segment that holds a tank or reservoir still feeds its own junctions in EPANET, but a burst drains it.
            shut = {valve[1:] if with_valves else valve.partition("@")[0] for valve in burst.attrs["valves"]}
            after = epanet.delivered(shut, required)
            if after[burst.attrs["inside"]].sum() < 0.01:
                assert after[dry].sum() < 0.01
                compared += 1
            assert segment.outage_demand == pytest.approx(full[dry].sum(), rel=1e-3, abs=0.01)
            shortfall = max((before - after).drop(dry).sum(), 0)
            assert segment.outage_shortfall == pytest.approx(shortfall, rel=0.005, abs=1e-3 * full.max())
    assert compared > 15


def test_by_hand_what_is_cut_off_inside_and_downstream():
    nodes = {"R": (0, 0), "A": (100, 0), "B": (200, 0), "C": (300, 0), "D": (400, 0), "E": (200, 100)}
    network = sketch(nodes, ["R-A", "A-B", "B-C", "C-D", "B-E", "E-A CV"])  # the check valve runs away from E
    valves = points({"V1": (110, 0), "V2": (290, 0), "V3": (200, 90)})
    burst = epagis.outages(network, valves, pipe="A-B")
    assert burst["dc_id"].tolist() == ["A-B", "B-C", "B-E"]
    assert burst.attrs == {
        "time": "0:00",
        "valves": ["V1", "V2", "V3"],
        "must_shut": ["V1"],
        "inside": ["B"],
        "downstream": ["C", "D", "E"],
    }
    assert burst.iloc[0][["outage_demand", "outage_demand_downstream", "outage_shortfall"]].tolist() == [4, 3, 0]
    assert epagis.outages(network, valves).set_index("dc_id")["outage_rank"][["R-A", "A-B", "C-D"]].tolist() == [
        1,
        2,
        3,
    ]


def test_an_unknown_pipe_is_named():
    with pytest.raises(epagis.DataError, match="no pipe 'Z'"):
        epagis.outages(sketch({"R": (0, 0), "A": (100, 0)}, ["R-A"]), pipe="Z")


def street(**customer_columns):
    """R-A-B-R2, with valves near both ends of A-B and three meters between them, whose demand is on A and B."""
    network = sketch({"R": (0, 0), "A": (100, 0), "B": (200, 0), "R2": (300, 0)}, ["R-A", "A-B", "B-R2"])
    meters = points({"m1": (125, 9), "m2": (150, 9), "m3": (175, 9), "m4": (195, 9)}, **customer_columns)
    network.other_layers["customers"] = meters.assign(pipe="A-B", position=[0.25, 0.5, 0.75, 0.95], demand=1.0)
    network.other_layers["isolation_valves"] = points({"V1": (110, 0), "V2": (190, 0)})
    network.junctions["demand"] = [1.55, 2.45]
    return network


@pytest.mark.slow
def test_customers_are_counted_where_they_are_and_listed_with_their_fields(tmp_path):
    network = street(phone=["01", "02", "03", "04"], beds=[None, None, None, 50])
    pipes = epagis.outages(network).set_index("dc_id")
    assert pipes["outage_customers"].to_dict() == {"R-A": 0, "A-B": 3, "B-R2": 1}
    assert pipes["outage_demand"].tolist() == pytest.approx([0, 3, 1])
    assert epagis.outages(network, weight="beds")["outage_rank"].tolist() == [3, 2, 1]
    epagis.write(network, tmp_path / "street.gpkg")
    epagis.tasks.outages(tmp_path / "street.gpkg", pipe="A-B", notify=tmp_path / "notify.csv", map=tmp_path / "m.html")
    assert pd.read_csv(tmp_path / "notify.csv", dtype=str)["phone"].tolist() == ["01", "02", "03"]
    assert "phone" not in (tmp_path / "m.html").read_text("utf-8")


def test_spread_demand_goes_by_the_length_shut_off_and_nodal_demand_stays():
    network = street()
    del network.other_layers["customers"]
    network.junctions["demand"], network.pipes["spread_demand"] = [2.0, 7.0], [0.0, 4.0, 0.0]
    assert epagis.outages(network)["outage_demand"].tolist() == pytest.approx([0.4, 3.2, 5.4])


def test_what_a_valve_that_does_not_close_adds():
    failures = epagis.valve_failures(street(), pipe="A-B").set_index("dc_id")
    assert failures["failure_demand"].to_dict() == pytest.approx({"V1": 0, "V2": 1})
    assert failures["failure_customers"].to_dict() == {"V1": 0, "V2": 1}
    assert epagis.outages(street(), pipe="A-B")["outage_critical_valve"].item() == "V2"


def test_a_closed_valve_carries_no_water_and_an_empty_tank_supplies_nobody():
    nodes = {"R": (0, 0), "A": (100, 0), "B": (200, 0), "T": (300, 0)}
    network, valves = sketch(nodes, ["R-A", "A-B", "B-T"]), points({"V1": (110, 0), "V2": (190, 0), "V3": (250, 0)})
    assert epagis.outages(network, valves, pipe="A-B").attrs["downstream"] == []
    assert epagis.outages(network, valves.assign(status=[None, None, "Closed"]), pipe="A-B").attrs["downstream"] == [
        "B"
    ]
    network.tanks["initial_level"] = 0.0
    assert epagis.outages(network, valves, pipe="A-B").attrs["downstream"] == ["B"]


def test_a_repair_empties_the_tank_as_a_hand_calculation_says():
    network = sketch({"R": (0, 0), "A": (100, 0), "B": (200, 0), "T": (300, 0)}, ["R-A", "A-B", "B-T"])
    network.junctions["demand"] = [0.0, 10.0]
    network.controls = [epagis.Control(epagis.Action("R-A", "OPEN"), "BELOW", 1, "T")]  # it must not end the repair
    lasts = np.pi / 4 * 10**2 * 2 / 0.01 / 3600  # 4.36 h
    now = epagis.outages(network).iloc[0]
    assert (now["outage_total"], now["outage_on_storage"]) == (0, pytest.approx(10))
    short, long = (epagis.outages(network, pipe="R-A", repair_duration=hours).iloc[0] for hours in (4, "10:00"))
    assert short["outage_volume"] == 0 and np.isnan(short["outage_hours_of_supply"])
    assert short["outage_lowest_pressure"] == pytest.approx(42 - 2 * 4 / lasts - 0.075, abs=0.02)
    assert lasts - 0.25 < long["outage_hours_of_supply"] <= lasts
    assert long["outage_volume"] == pytest.approx(36 * (10 - lasts), abs=36 * 0.125)
    assert long["outage_lowest_pressure"] == pytest.approx(0, abs=0.01)


@pytest.mark.slow
def test_a_repair_agrees_with_a_run_of_epanet(tmp_path):
    town = epagis.read(MODELS["town"][0])
    worst = epagis.outages(town, at=7, repair_duration=12).sort_values("outage_rank").iloc[[0, 1, 5]]
    for burst in worst.itertuples():
        with EpanetMoment(MODELS["town"][0], 7, tmp_path, keep_controls=True) as epanet:
            assert burst.outage_volume == pytest.approx(epanet.undelivered(burst.dc_id, 12), rel=0.015)
    assert worst["outage_volume"].min() > 10


def crossroads():
    """Around B: a wide feed, a narrow feed, a house, a well, and a pump that a control may start."""
    nodes = {"R": (0, 0), "A": (100, 0), "B": (200, 0), "C": (300, 0), "R2": (400, 0), "House": (200, 100)}
    nodes |= {"Well": (200, -100), "P": (300, 100), "R3": (400, 200)}
    network = sketch(nodes, ["R-A", "A-B", "B-C", "C-R2", "B-House", "B-Well", "B-P", "R3-P PUMP CLOSED"])
    network.pipes["diameter"] = [300.0, 300.0, 100.0, 100.0, 25.0, 50.0, 150.0]
    network.junctions["demand"] = [1, 1, 1, 0.1, -0.5, 0]
    network.controls = [epagis.Control(epagis.Action("R3-P", "OPEN"), "BELOW", 5, "P")]
    valves = {"wide": (110, 0), "narrow": (290, 0), "house": (200, 50), "well": (200, -50), "pump": (250, 50)}
    network.other_layers["isolation_valves"] = points(valves)
    return network


def test_only_valves_with_water_behind_them_are_to_be_shut_and_the_widest_is_last(tmp_path):
    answer = epagis.answers.outages(crossroads(), pipe="A-B")
    valves = answer.layers["valves_to_shut"]
    assert valves["dc_id"].tolist() == ["well", "narrow", "pump", "wide", "house"]
    assert valves["must_shut"].tolist() == [True] * 4 + [False]
    assert answer.summary["Valves to shut"] == "1. well\n2. narrow\n3. pump\n4. wide"
    assert epagis.outages(crossroads())["outage_must_shut"][1] == "well, narrow, pump, wide"
    answer.write(tmp_path / "burst.html")
    assert '"notes":["1. well","2. narrow","3. pump","4. wide"]' in (tmp_path / "burst.html").read_text("utf-8")
    assert answer.layers["burst"].distance(points({"middle": (155, 0)})).item() < 0.01


@pytest.mark.slow
def test_the_valves_to_shut_in_place_of_one_that_fails_have_water_behind_them():
    network = crossroads()
    failures = epagis.valve_failures(network, pipe="R-A").set_index("dc_id")
    assert failures["failure_valves"]["wide"] == "well, narrow, pump"


def test_assumed_valves_and_a_source_inside_the_segment_are_told():
    assumed = epagis.answers.outages(sketch({"R": (0, 0), "A": (100, 0), "B": (200, 0)}, ["R-A", "A-B"]), pipe="A-B")
    assert assumed.summary["Valves to shut (assumed)"] == "1. A-B@A"
    assert assumed.cautions["code"].tolist() == ["valves-assumed"]
    told = epagis.answers.outages(crossroads(), pipe="R-A").cautions
    assert told.query("code == 'source-inside'")["dc_id"].tolist() == ["R"]


@pytest.mark.parametrize("valves", [None, points({"V": (150, 0)})])
def test_the_loss_of_each_pump_source_and_tank(valves):
    nodes = {"R": (0, 0), "A": (100, 0), "B": (200, 0), "T": (300, 0), "C": (100, 100)}
    network = sketch(nodes, ["R-A", "A-B", "B-T", "A-C PUMP"])
    network.junctions["demand"], network.pumps["power"] = [0.0, 8.0, 2.0], 0.2
    lost = epagis.answers.outages(network, valves, repair_duration=10).layers["facilities"].set_index("dc_id")
    assert lost["kind"].to_dict() == {"A-C": "pump", "R": "reservoir", "T": "tank"}
    assert lost["outage_demand"].tolist() == pytest.approx([2, 0, 0])
    assert lost["outage_on_storage"].tolist() == pytest.approx([0, 10, 0])
    lasts = np.pi / 4 * 10**2 * 2 / 0.01 / 3600
    assert lost["outage_volume"].tolist() == pytest.approx([72, 36 * (10 - lasts), 0], abs=36 * 0.125)


def test_a_customer_on_a_hill_loses_supply_though_its_main_keeps_its_pressure():
    """With the reservoir at 60 m shut off, the tank holds 52 m."""
    network = sketch({"R": (0, 0), "A": (100, 0), "B": (200, 0), "T": (300, 0)}, ["R-A", "A-B", "B-T"])
    network.pipes["diameter"], network.junctions["demand"] = [1000.0, 1000.0, 100.0], [0.1, 0.1]
    meters = points({"Hill": (150, 30), "Road": (150, -5)}, elevation=[45, None])
    network.other_layers["customers"] = meters.assign(pipe="A-B", position=0.5, demand=0.1)
    network.other_layers["high_points"] = points({"Top": (170, 0)}, elevation=[55])
    every = epagis.outages(network, repair_duration=1).set_index("dc_id")
    assert every["outage_customers_low"].to_dict() == {"R-A": 1, "A-B": 0, "B-T": 0}
    assert every["outage_shortfall"]["R-A"] == pytest.approx(0.1 * (1 - (7 / 14) ** 0.5), rel=0.01)
    assert every["outage_lowest_pressure"]["R-A"] == pytest.approx(7, abs=0.03)
    answer = epagis.answers.outages(network, pipe="R-A")
    (hill,) = answer.layers["low_customers"].itertuples()
    assert hill.dc_id == "Hill" and (hill.pressure_before, hill.pressure_during) == pytest.approx((15, 7), abs=0.02)
    assert answer.cautions.query("code == 'vacuum'")["dc_id"].tolist() == ["Top"]


def test_a_customer_on_a_shut_pipe_has_the_pressure_of_its_own_side():
    network = street(elevation=[None, None, None, 45])  # m4 is beyond V2, at B
    network.reservoirs["head"] = [90.0, 50.0]
    (low,) = epagis.answers.outages(network, pipe="A-B").layers["low_customers"].itertuples()
    assert (low.dc_id, low.pressure_during) == ("m4", pytest.approx(5, abs=0.01))


def test_a_burst_names_the_tank_that_it_empties_and_the_junctions_that_it_lowers():
    network = sketch({"R": (0, 0), "A": (100, 0), "B": (200, 0), "T": (300, 0)}, ["R-A", "A-B", "B-T"])
    network.junctions["demand"] = [0.0, 10.0]
    answer = epagis.answers.outages(network, pipe="R-A", repair_duration=10)
    assert "Tank 'T': it is empty within 4:30" in str(answer)  # 4.36 h
    assert answer.layers["low_pressure"]["dc_id"].tolist() == ["B"]


def test_a_pump_given_as_the_burst_pipe_is_named_as_a_pump():
    network = sketch({"R": (0, 0), "A": (400, 0), "T": (800, 0)}, ["R-A PUMP", "T-A"])
    with pytest.raises(epagis.DataError, match=r"'R-A' is a pump, not a pipe.*facilities"):
        epagis.outages(network, pipe="R-A")


def test_a_customer_who_is_cut_off_is_not_also_counted_as_low_when_a_standby_pump_starts():
    network = sketch({"R": (0, 0), "A": (400, 0), "B": (800, 0), "R2": (1200, 0)}, ["R-A", "A-B", "R2-B PUMP CLOSED"])
    network.reservoirs["head"] = [60.0, 15.0]
    network.curves = pd.DataFrame({"dc_id": ["lift"], "dc_x": [2.0], "dc_y": [5.0]})  # it leaves 10 m
    network.pumps["power"], network.pumps["head_curve"] = np.nan, "lift"
    network.controls = [epagis.Control(epagis.Action("R2-B", "OPEN"), "TIME", 0.25)]
    network.other_layers["customers"] = points({"House": (600, 5)})
    answer = epagis.answers.outages(network, pipe="R-A", repair_duration=1)
    row = answer.layers["shut_off"].iloc[0]
    assert (row["outage_customers"], row["outage_customers_low"]) == (1, 0)
    assert "low_customers" not in answer.layers
