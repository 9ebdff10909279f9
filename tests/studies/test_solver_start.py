"""A Solver that starts at a time, draws along pipes or changes patterns gives what EPANET does."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import epagis
from epagis.simulation.base_case import BaseCase
from epagis.simulation.batch import draw_search
from epagis.simulation.batch.study_solver import StudySolver, closures
from epagis.simulation.batch.worker import Worker
from kit import SAMPLE
from kit.epanet_answers import assert_near, epanet_answers, wntr_network
from kit.epanet_moment import EpanetMoment
from kit.sketches import points, sketch

LOOP = {"R": (0, 0), "A": (400, 0), "B": (1200, 0), "C": (800, 300)}


@pytest.fixture(params=["lanes", "alone"])
def either_engine(request, monkeypatch):
    if request.param == "lanes":
        monkeypatch.setattr(Worker, "_solve_alone", lambda *_: pytest.fail("A case was left to the ordinary engine."))
    else:
        monkeypatch.setattr(Worker, "_suits_lanes", lambda *_: False)


def in_epanet(network, folder):
    network = network.copy()
    network.options.accuracy, network.options.quality = 1e-5, "NONE"
    epagis.write(network, folder / "case.inp")
    return epanet_answers(folder / "case.inp", folder)


def assert_same(batch, case, wanted, rows=slice(None)):
    for found, known, name in ((batch.nodes, wanted.nodes, "pressure"), (batch.links, wanted.links, "flow")):
        table = found[name].loc[case]
        assert_near(table, known[name].iloc[rows][table.columns], absolute=0.05, relative=2e-3)


@pytest.mark.parametrize(("name", "hour"), [("Net1", 14), ("Net3", 5), ("Net3", 16)])
def test_a_later_start_goes_on_as_the_ordinary_run_does(name, hour, either_engine, tmp_path):
    network = epagis.read(wntr_network(name))
    network.times.duration = timedelta(hours=24)
    pump = network.pumps["dc_id"].iloc[-1]
    unchanged = {"junctions.demand_factor": pd.DataFrame({network.junctions["dc_id"][0]: [1.0]})}
    solver, wanted = epagis.Solver(network, at=hour, accuracy=1e-5), in_epanet(network, tmp_path)
    batch = solver.run(unchanged)
    assert batch.times.tolist() == [timedelta(hours=each) for each in range(hour, 25)]
    assert_same(batch, 0, wanted, slice(hour, None))
    # A change of speed leaves the pump on or off as the controls had it by then.
    assert_same(solver.run({"pumps.speed": pd.DataFrame({pump: [1.0]})}), 0, wanted, slice(hour, None))


def test_a_draw_at_the_peak(tmp_path):
    town = epagis.read(SAMPLE / "town.inp")
    pipe = town.pipes[town.pipes["node1"] == "J40"]["dc_id"].iloc[0]
    at_junction = pd.DataFrame({"dc_id": ["H"], "pipe": [pipe], "position": [0.0]})
    solver = epagis.Solver(town, at="peak", duration=0, points=at_junction, accuracy=1e-5)
    batch = solver.run({"points.demand": pd.DataFrame({"H": [12.0]})})
    demand = in_epanet(town, tmp_path).nodes["demand"][town.junctions["dc_id"]].sum(axis=1).to_numpy()
    assert batch.times.tolist() == [timedelta(hours=int(demand.argmax()))]
    with EpanetMoment(SAMPLE / "town.inp", demand.argmax(), tmp_path) as epanet:
        wanted = epanet.drawing("J40", 12.0)
    assert batch.nodes["pressure"].iloc[0].to_dict() == pytest.approx(wanted.to_dict(), abs=0.02)
    assert batch.points["pressure"]["H"].item() == pytest.approx(wanted["J40"], abs=0.02)


@pytest.mark.parametrize("status", ["OPEN", "CLOSED"])
def test_draws_along_a_pipe_are_those_of_junctions_there(status, either_engine, tmp_path):
    whole = sketch(LOOP, ["R-A", "A-B", "A-C", "C-B"])
    cut = sketch(LOOP | {"H": (600, 0), "K": (1000, 0)}, ["R-A", "A-H", "H-K", "K-B", "A-C", "C-B"])
    whole.junctions["elevation"], whole.options.demand_multiplier = [4.0, 12.0, 0.0], 2.0
    cut.junctions["elevation"], cut.junctions["demand"] = [4.0, 12.0, 0.0, 6.0, 15.0], [2.0, 6.0, 2.0, 20.0, 5.0]
    whole.junctions["demand"], cut.pipes.loc[2, "status"] = 1.0, status
    cut.pipes["diameter"], cut.pipes["minor_loss"] = [200, 125, 125, 125, 200, 200], [0, 2, 4, 2, 0, 0]
    changes = {
        "points.demand": {"H": 20.0, "K": 3.0, "twin": 2.0},
        "junctions.demand": {"B": 3.0},
        "pipes.diameter": {"A-B": 125.0},
        "pipes.minor_loss": {"A-B": 8.0},
        "pipes.status": {"A-B": status},
    }
    places = points({"H": (600, 3), "K": (1000, -3), "twin": (1000, 3)}, elevation=[np.nan, 15.0, 15.0])
    solver = epagis.Solver(whole, points=places, accuracy=1e-5)
    batch = solver.run({key: pd.DataFrame([row]) for key, row in changes.items()})
    wanted = in_epanet(cut, tmp_path)
    found = pd.concat([batch.nodes["pressure"], batch.points["pressure"]], axis=1).iloc[0]
    pressure, head = (wanted.nodes[name].iloc[0] for name in ("pressure", "head"))
    assert found.to_dict() == pytest.approx(pressure.to_dict() | {"twin": pressure["K"]}, abs=0.01)
    assert batch.links["flow"].columns.tolist() == ["R-A", "A-B", "A-C", "C-B"]
    assert batch.links["flow"]["A-B"].item() == pytest.approx(wanted.links["flow"]["A-H"].item(), abs=0.01)
    loss = abs(head["A"] - head["B"]) if status == "OPEN" else 0
    assert batch.links["unit_headloss"]["A-B"].item() == pytest.approx(loss / 0.8, rel=3e-3)


def test_each_case_has_its_own_multipliers(either_engine, tmp_path):
    network = epagis.read(wntr_network("Net1"))
    steps = pd.DataFrame(np.random.default_rng(0).uniform(0.5, 1.8, (18, 3)), columns=[7, 0, 3])
    batch = epagis.Solver(network, accuracy=1e-5).run({"patterns.multiplier": pd.concat({"1": steps}, axis=1)})
    for case in (2, 17):
        network.patterns.loc[[7, 0, 3], "multiplier"] = steps.loc[case].to_numpy()
        assert_same(batch, case, in_epanet(network, tmp_path))


@pytest.mark.parametrize(
    ("columns", "words"),
    [([("1", 12)], "Its steps are 0 to 11"), ([("2", 0)], "no patterns called '2'"), (["1"], "and a step")],
)
def test_multipliers_that_the_model_lacks_are_refused(columns, words):
    solver = epagis.Solver(epagis.read(wntr_network("Net1")))
    with pytest.raises(epagis.DataError, match=words):
        solver.run({"patterns.multiplier": pd.DataFrame([[1.0]], columns=pd.Index(columns))})


def test_a_point_on_no_pipe_is_refused():
    with pytest.raises(epagis.DataError, match="'far' name no pipe"):
        epagis.Solver(sketch(LOOP, ["R-A", "A-B", "A-C"]), points=points({"near": (9, 1), "far": (0, 900)}))


def test_later_edits_do_not_reach_the_solver():
    network = epagis.read(wntr_network("Net1"))
    solver = epagis.Solver(network, duration=0)
    network.tanks.loc[0, "maximum_level"] = 500.0
    with pytest.raises(epagis.DataError, match="minimum and maximum levels"):
        solver.run({"tanks.initial_level": pd.DataFrame({"2": [400.0]})})


def test_a_batch_and_a_run_have_the_same_variables():
    network = epagis.read(SAMPLE / "town.inp")
    pipe = network.pipes["dc_id"][3]
    roughness = pd.DataFrame({pipe: [77.0]})
    batch = epagis.Solver(network, duration=2, accuracy=1e-5).run({"pipes.roughness": roughness})
    roughness.iloc[0, 0] = 1.0  # too late to count
    network.pipes.loc[3, "roughness"], network.options.accuracy = 77.0, 1e-5
    results = epagis.simulate(network, duration=2, quality=False)
    assert batch.links["setting"][pipe].tolist() == [77] * 3
    for ours, theirs in ((batch.nodes, results.nodes), (batch.links, results.links)):
        for name, table in ours.items():
            assert table.to_numpy() == pytest.approx(theirs[name].to_numpy(), abs=0.02, rel=1e-3), name
    with pytest.warns(epagis.EpagisWarning, match="No water quality was run"):
        results.nodes["quality"]


def test_hydrants_that_the_lanes_cannot_settle_go_to_the_ordinary_engine(monkeypatch, tmp_path):
    town, ids = epagis.read(SAMPLE / "town.inp"), ["J40", "J100", "J7", "J200"]
    asked = {"at": 7, "required": "25 L/s", "residual": "1.5 bar", "maximum_velocity": 2.5, "fire_duration": 90}
    in_lanes = epagis.fire_flow(town, ids, **asked)

    def unsettled(_, hydrants):
        hydrants = hydrants.copy()
        hydrants["available"] = np.nan
        return hydrants

    monkeypatch.setattr(draw_search._Searcher, "_in_lanes", unsettled)
    alone = epagis.fire_flow(town, ids, **asked)
    pd.testing.assert_frame_equal(pd.DataFrame(alone), pd.DataFrame(in_lanes), rtol=0.01)
    with EpanetMoment(SAMPLE / "town.inp", 7, tmp_path) as epanet:
        left = [epanet.drawing(name, flow)[name] for name, flow in zip(ids, alone["hydrant_flow"], strict=True)]
    assert left == pytest.approx([15.3] * 4, abs=0.15)


def test_closures_drop_the_parts_that_they_cut_off(either_engine, tmp_path):
    network = sketch(LOOP | {"D": (1600, 0)}, ["R-A", "A-B", "A-C", "C-B", "B-D"])
    network.junctions["demand"] = 10.0
    solver = StudySolver(BaseCase.at(network, 0))
    worker = solver.worker(["pressure"], np.arange(3), switchable=np.arange(5))
    shut = np.array([[False, True, False, False, True]])
    pressure = worker.values(closures(worker, shut))["pressure"].ravel()
    network.pipes.loc[1, "status"], network.junctions.loc[3, "demand"] = "CLOSED", 0.0
    assert pressure == pytest.approx(
        in_epanet(network, tmp_path).nodes["pressure"].iloc[0][[*"ABC"]].tolist(), abs=0.01
    )


def test_the_options_of_studies_take_units():
    town = epagis.read(SAMPLE / "town.inp")
    lateral = {"tank_level": 1.524, "lateral_length": 3.048, "lateral_diameter": 101.6, "maximum_flow": 20}
    in_words = {"tank_level": "5 ft", "lateral_length": "10 ft", "lateral_diameter": "4 in", "maximum_flow": "72 m3/h"}
    flows = [epagis.fire_flow(town, ["J40"], required=15, **each) for each in (lateral, in_words)]
    pd.testing.assert_frame_equal(*map(pd.DataFrame, flows), rtol=1e-4)
    totals = [epagis.outages(town, pipe="P1", required_pressure=each)["outage_total"] for each in (60.96, "200 ft")]
    pd.testing.assert_series_equal(*totals, rtol=1e-4)
    sizes = pd.DataFrame({"diameter": [50, 100, 150, 200], "unit_cost": [1, 2, 3, 4]})
    line = sketch({"R": (0, 0), "A": (100, 0)}, ["R-A"])
    line.junctions["demand"] = 1.0
    limits = {"minimum_pressure": {"A": "1 bar"}, "fire_flows": {"A": "36 m3/h"}, "fire_pressure": "5 psi"}
    sized = epagis.size_pipes(line, sizes, target_velocity="3 ft/s", **limits)
    assert sized.pipes["diameter"].tolist() == [150]  # 11 L/s is 1.4 m/s in 100 mm, and 0.62 m/s in 150 mm
