"""Designs are judged by EPANET, and the least cost by trying every design in it."""

import itertools
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from epanet import toolkit

import epagis
from epagis.monitor import Monitor
from kit import SAMPLE
from kit.epanet_answers import epanet_answers
from kit.inp_files import epanet
from kit.sketches import points, sketch
from kit.two_loops import edited, model

SIZES = pd.DataFrame({"diameter": [50.0, 80, 100, 150, 250], "unit_cost": [10.0, 17, 24, 45, 95]})
QUICK = {"effort": 0.05}
pytestmark = pytest.mark.filterwarnings("ignore:An INP file has no place")


@pytest.fixture
def small(tmp_path):
    return model(tmp_path)


@pytest.fixture(scope="module")
def every_design(tmp_path_factory):
    folder, rows = tmp_path_factory.mktemp("designs"), []
    lengths = model(folder).pipes["length"].to_numpy()
    with epanet(folder / "model.inp") as project:
        toolkit.setoption(project, toolkit.ACCURACY, 1e-6)
        toolkit.openH(project)
        for design in itertools.product(range(len(SIZES)), repeat=4):
            for link, size in enumerate(design, 1):
                toolkit.setlinkvalue(project, link, toolkit.DIAMETER, SIZES["diameter"][size])
            toolkit.initH(project, 10)
            toolkit.runH(project)
            pressure = [toolkit.getnodevalue(project, node, toolkit.PRESSURE) for node in (1, 2, 3)]
            velocity = max(toolkit.getlinkvalue(project, link, toolkit.VELOCITY) for link in (1, 2, 3, 4))
            rows.append([*pressure, velocity, SIZES["unit_cost"].to_numpy()[list(design)] @ lengths])
        toolkit.closeH(project)
    return pd.DataFrame(rows, columns=["J1", "J2", "J3", "velocity", "cost"])


def cost_of(sized):
    return sized.other_layers["bill_of_quantities"]["cost"].sum()


def in_epanet(network, folder):
    network = network.copy()
    network.options.accuracy, network.options.quality = 1e-5, "NONE"
    epagis.write(network, folder / "sized.inp")
    return epanet_answers(folder / "sized.inp", folder)


@pytest.mark.parametrize(
    ("limits", "query"),
    [
        ({"minimum_pressure": 30}, "J1 >= 30 and J2 >= 30 and J3 >= 30"),
        ({"minimum_pressure": 0, "maximum_velocity": 0.9}, "J1 >= 0 and J2 >= 0 and J3 >= 0 and velocity <= 0.9"),
        ({"minimum_pressure": pd.Series({"J3": 47.0, "J1": np.nan})}, "J3 >= 47 and J1 >= 0 and J2 >= 0"),
        ({"minimum_pressure": 35, "maximum_pressure": {"J1": 46}}, "35 <= J1 <= 46 and J2 >= 35 and J3 >= 35"),
    ],
    ids=["pressure", "velocity", "by node", "the widest sizes breach"],
)
def test_the_design_is_the_cheapest_of_all(small, every_design, limits, query):
    before = small.pipes.copy()
    sized = epagis.size_pipes(small, SIZES, **limits, **QUICK)
    assert cost_of(sized) == sized.pipes["size_cost"].sum() == every_design.query(query)["cost"].min()
    pd.testing.assert_frame_equal(small.pipes, before)


def test_limits_that_cannot_be_met_are_named(small):
    with pytest.raises(
        epagis.DataError, match=r"Junction 'J2': it has 49\.\d+ m at 0:00, and its minimum pressure is 55"
    ):
        epagis.size_pipes(small, SIZES, minimum_pressure={"J2": 55, "J3": 20}, **QUICK)


def test_only_the_chosen_pipes_change_and_a_size_brings_its_roughness(small):
    sizes = SIZES.assign(Roughness=[150, 150, None, None, None], product=list("abcde"))
    sized = epagis.size_pipes(small, sizes, pipes=["Cross"], minimum_pressure=20, **QUICK)
    assert sized.pipes[["diameter", "roughness"]].to_numpy().tolist() == [[150, 120], [100, 120], [100, 120], [50, 150]]
    assert sized.other_layers["bill_of_quantities"].drop(columns="size_action").to_dict("records") == [
        {"diameter": 50, "roughness": 150, "product": "a", "pipes": 1, "length": 500, "unit_cost": 10, "cost": 5000}
    ]


def test_a_pipe_that_is_kept_costs_nothing(small, tmp_path):
    assert cost_of(epagis.size_pipes(small, SIZES, minimum_pressure=20, keep_existing=True, **QUICK)) == 0
    sized = epagis.size_pipes(small, SIZES, minimum_pressure=45, keep_existing=True, **QUICK)
    assert sized.pipes["diameter"].tolist() == [250, 100, 100, 100]
    assert sized.pipes["size_cost"].tolist() == [95_000, 0, 0, 0]


def test_the_quick_rule_sizes_by_flow():
    network = sketch({"R": (0, 0), "A": (100, 0), "B": (200, 0)}, ["R-A", "A-B"])
    network.junctions["demand"] = [12.0, 5.0]  # at 1 m/s, 17 L/s need 147 mm and 5 L/s need 79.8 mm
    assert epagis.size_pipes(network, SIZES, target_velocity=1).pipes["diameter"].tolist() == [150, 80]
    with pytest.warns(epagis.EpagisWarning, match="minimum pressure is 49"):
        epagis.size_pipes(network, SIZES, target_velocity=1, minimum_pressure=49)


@pytest.mark.filterwarnings("ignore:Junction .* and its minimum pressure is")
def test_the_limits_hold_at_the_peak(tmp_path):
    pattern = ("[OPTIONS]", "[PATTERNS]\n1 0.5 2 1\n[TIMES]\nDURATION 2\n[OPTIONS]")
    network = model(tmp_path, edited(pattern))
    at_peak, at_night = (epagis.size_pipes(network, SIZES, minimum_pressure=20, at=at, **QUICK) for at in (None, 0))
    assert in_epanet(at_peak, tmp_path).nodes["pressure"][["J1", "J2", "J3"]].min(axis=None) >= 20
    assert cost_of(at_night) < cost_of(at_peak)


@pytest.mark.slow
def test_a_fire_at_a_hydrant_part_way_along_a_pipe():
    network = sketch({"R": (0, 0), "A": (1000, 0)}, ["R-A"])
    network.junctions["demand"], network.other_layers["hydrants"] = 0.0, points({"H1": (100, 1)})
    # 100 m of pipe lose 14.9 m at 100 mm and 44.2 m at 80 mm. The whole pipe at 150 mm loses 20.7 m.
    for place, diameter in (("H1", 100), ("A", 150)):
        sized = epagis.size_pipes(network, SIZES, fire_flows={place: 30}, fire_pressure=20, **QUICK)
        assert sized.pipes["diameter"].tolist() == [diameter]
    with pytest.raises(epagis.DataError, match="during the fire at 'H1'"):
        epagis.size_pipes(network, SIZES, fire_flows={"H1": 3000}, **QUICK)


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore:Junction .* and its minimum pressure is",
    "ignore:Tank .* is empty at",
    "ignore:Tank .* does not refill",
    "ignore:Pipe .* is wider than the new pipe",
)
def test_over_the_whole_run_a_tank_may_not_run_dry(tmp_path):
    nodes = {"R": (0, 0), "A": (3000, 0), "B": (3200, 0), "T": (3000, 100)}
    network = sketch(nodes, ["R-A", "A-B", "A-T"])
    network.junctions["demand"], network.times.duration = [0.0, 10.0], timedelta(hours=24)
    at_first = epagis.size_pipes(network, SIZES, minimum_pressure=30, at=0, **QUICK)
    throughout = epagis.size_pipes(network, SIZES, minimum_pressure=30, whole_run=True, **QUICK)
    lowest = [in_epanet(each, tmp_path).nodes["pressure"][["A", "B"]].min(axis=None) for each in (at_first, throughout)]
    assert lowest[0] < 30 <= lowest[1] + 0.01
    # At 10 L/s the main loses 9 m at 150 mm, which leaves less head than the tank has, so it would drain.
    assert throughout.pipes["diameter"].tolist() == [250, 80, 50]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The run is shorter than a day")
def test_an_estate_in_a_town_with_pumps_and_tanks_is_repeatable(tmp_path):
    town, sizes = epagis.read(SAMPLE / "town.inp"), pd.read_csv(SAMPLE / "prices.csv")
    town.times.duration = timedelta(hours=9)
    estate = town.pipes[-25:]
    ends = sorted(set(estate["node1"]).union(estate["node2"]).intersection(town.junctions["dc_id"]))
    given = {"pipes": estate["dc_id"], "minimum_pressure": 20, "limits_at": "sized", "whole_run": True, "effort": 0.005}
    sized, again = (epagis.size_pipes(town, sizes, **given) for _ in range(2))
    pd.testing.assert_frame_equal(sized.pipes, again.pipes)
    assert in_epanet(sized, tmp_path).nodes["pressure"][ends].min(axis=None) >= 19.99


def test_a_search_that_is_cancelled_or_late_gives_its_best_so_far(small, every_design):
    feasible = every_design.query("J1 >= 30 and J2 >= 30 and J3 >= 30")["cost"]
    monitor = Monitor(lambda stage, done, total: stage == "Searching" and monitor.cancel())
    with monitor, pytest.warns(epagis.EpagisWarning, match="cut short"):
        cancelled = epagis.size_pipes(small, SIZES, minimum_pressure=30)
    with pytest.warns(epagis.EpagisWarning, match="cut short"):
        late = epagis.size_pipes(small, SIZES, minimum_pressure=30, effort=1e6, time_limit=0.05)
    for sized in (cancelled, late):
        assert cost_of(sized) in feasible[feasible < feasible.max()].to_numpy()


@pytest.mark.parametrize(
    ("sizes", "given", "words"),
    [
        (SIZES.drop(columns="unit_cost"), {}, "one 'unit_cost'"),
        (SIZES.assign(unit_cost=["1", "2", "dear", "4", "5"]), {}, "Row 3 has the unit_cost 'dear'"),
        (SIZES.assign(diameter=100), {}, "diameter 100 twice"),
        (SIZES[:0], {}, "no sizes"),
        (SIZES, {"pipes": ["Nowhere"]}, "no pipes called 'Nowhere'"),
        (SIZES, {"pipes": []}, "no pipes to size"),
        (SIZES, {"minimum_pressure": {"J9": 20}}, "no such junctions"),
        (SIZES, {"minimum_pressure": 30, "maximum_pressure": 20}, "above the maximum"),
        (SIZES, {"fire_flows": {"J1": -5}}, "not a number above 0"),
        (SIZES, {"effort": 0}, "above 0"),
    ],
)
def test_bad_input_is_refused(small, sizes, given, words):
    with pytest.raises(epagis.DataError, match=words):
        epagis.size_pipes(small, sizes, **given)


@pytest.mark.slow
def test_the_task_writes_a_model_a_scenario_and_a_bill(small, tmp_path, every_design):
    small.junctions["needs"], small.pipes["tag"] = [30, 30, 30], "New"
    epagis.write(small, stored := tmp_path / "model.gpkg")
    SIZES.to_csv(prices := tmp_path / "prices.csv", sep=";", decimal=",", index=False)
    outputs = {"output": tmp_path / "sized.gpkg", "save_as": "sized", "bill": tmp_path / "bill.csv"}
    outcome = epagis.tasks.size(stored, prices, minimum_pressure="needs", where={"tag": "new"}, **outputs, **QUICK)
    least = every_design.query("J1 >= 30 and J2 >= 30 and J3 >= 30")["cost"].min()
    assert outcome.data["cost"] == pd.read_csv(outputs["bill"])["cost"].sum() == least
    written, scenario = epagis.read(outputs["output"]), epagis.apply_scenario(epagis.read(stored), "sized")
    assert cost_of(written) == least
    assert written.pipes["diameter"].tolist() == scenario.pipes["diameter"].tolist() != small.pipes["diameter"].tolist()
    with pytest.raises(epagis.DataError) as refusal:
        epagis.tasks.size(stored, prices, minimum_pressure=70, **QUICK)
    assert {(fault.id, fault.x) for fault in refusal.value.located} >= {("J2", 501400)}
