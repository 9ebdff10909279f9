"""Each case of a batch is what EPANET gives for the model with those cells edited."""

import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import epagis
from epagis.simulation.batch import solver as solver_module
from epagis.simulation.batch.worker import Worker
from epagis_solver.batch.powers import exp2, log2
from kit import SAMPLE
from kit.epanet_answers import assert_near, epanet_answers
from kit.inp_files import NETWORKS
from kit.sketches import sketch
from kit.two_loops import edited, model

KINDS = ("check", "cm", "controls", "default", "dw", "emitter-e", "fcv", "gpv", "hw", "leak", "pattern", "pbv", "pcv")
KINDS += ("pda", "prv", "psv", "pump", "rules", "specific", "status", "tank-e", "tank-o", "tank-v", "tcv", "units-l")


@pytest.fixture(scope="module")
def town():
    return epagis.read(SAMPLE / "town.inp")


@pytest.fixture
def only_in_lanes(monkeypatch):
    monkeypatch.setattr(Worker, "_solve_alone", lambda *_: pytest.fail("A case was left to the ordinary engine."))


def own(network, key):
    layer, column = key.split(".")
    return getattr(network, layer).set_index("dc_id")[column]


def scattered(network, key, count, seed=0):
    values = own(network, key)
    factors = np.random.default_rng(seed).uniform(0.85, 1.15, (count, len(values)))
    return pd.DataFrame(values.to_numpy() * factors, columns=values.index)


def assert_case_is_epanets(network, tables, batch, case, folder):
    changed = network.copy()
    for key, table in tables.items():
        layer, column = key.split(".")
        for frame in (changed.junctions, changed.demands) if column == "demand_factor" else [getattr(changed, layer)]:
            given = frame["dc_id"].map(table.loc[case])
            if column == "demand_factor":
                frame["demand"] *= given.fillna(1.0).astype(float)
            else:
                frame[column] = given.fillna(frame[column])
    changed.options.accuracy, changed.options.quality = 1e-5, "NONE"
    epagis.write(changed, folder / "case.inp")
    wanted = epanet_answers(folder / "case.inp", folder)
    for found, known, names in (
        (batch.nodes, wanted.nodes, ("head", "pressure", "demand")),
        (batch.links, wanted.links, ("flow", "velocity", "status")),
    ):
        for name in names:
            table = found[name].loc[case]
            assert_near(table, known[name][table.columns], absolute=0.02, relative=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.stem for path in NETWORKS.glob("*.inp") if path.stem.startswith(KINDS)))
def test_every_element_in_the_lanes(name, tmp_path, only_in_lanes):
    network = epagis.read(NETWORKS / f"{name}.inp")
    keys = ("pipes.diameter", "pipes.roughness", "junctions.demand")
    tables = {key: scattered(network, key, 3, seed) for seed, key in enumerate(keys)}
    batch = epagis.Solver(network, accuracy=1e-5).run(tables)
    assert_case_is_epanets(network, tables, batch, 1, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("in_lanes", [True, False], ids=["lanes", "alone"])
@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("hw-minor-losses", "pipes.minor_loss", 40.0),
        ("cm-looped", "pipes.status", "CLOSED"),
        ("check-valves-open-and-close", "pipes.status", "OPEN"),
        ("cm-looped", "junctions.emitter_coefficient", 0.7),
        ("emitter-exponent", "junctions.emitter_coefficient", 0.0),
        ("pda-full-partial-none", "junctions.demand", 3.0),
        ("report-demands-replace-junction-demand", "junctions.demand_factor", 1.6),
        ("pump-3-point-parallel", "pumps.speed", 0.95),
        ("pump-3-point-parallel", "pumps.status", "CLOSED"),
        ("prv-active-open-closed", "valves.setting", 25.0),
        ("prv-active-open-closed", "valves.status", "OPEN"),
        ("fcv-active-then-open", "valves.setting", 4.0),
        ("pcv-curve-and-linear", "valves.setting", 35.0),
        ("pcv-curve-and-linear", "valves.minor_loss", 9.0),
        ("tcv-throttled-open-closed", "valves.setting", 300.0),
        ("tcv-throttled-open-closed", "valves.diameter", 77.0),
        ("cm-looped", "reservoirs.head", 222.0),
        ("tank-volume-curve", "tanks.initial_level", None),
        ("controls-tank-level", "tanks.initial_level", None),
    ],
)
def test_every_column(name, key, value, in_lanes, tmp_path, monkeypatch, request):
    if in_lanes:
        request.getfixturevalue("only_in_lanes")
    else:
        monkeypatch.setattr(Worker, "_suits_lanes", lambda *_: False)
    network = epagis.read(NETWORKS / f"{name}.inp")
    ids = getattr(network, key.split(".")[0])["dc_id"]
    if value is None:
        value = 0.8 * network.tanks["maximum_level"].iloc[-1]
    table = pd.DataFrame(value, ["case"], ids[-1:] if value == "CLOSED" or key.startswith("tanks") else ids)
    batch = epagis.Solver(network, accuracy=1e-5).run({key: table})
    assert_case_is_epanets(network, {key: table}, batch, "case", tmp_path)


def test_a_dead_end_that_is_idle_in_the_model_can_be_given_a_demand(only_in_lanes):
    network = sketch({"R": (0, 0), "A": (100, 0), "B": (600, 0)}, ["R-A", "A-B"])
    network.junctions["demand"] = [1.0, 0.0]
    batch = epagis.Solver(network).run({"junctions.demand": pd.DataFrame({"B": [0.0, 30.0]})})
    by_hand = 10.667 * 500 * 0.030**1.852 / (120**1.852 * 0.2**4.871)
    assert batch.links["flow"]["A-B"].tolist() == pytest.approx([0, 30])
    assert batch.links["headloss"]["A-B"].tolist() == pytest.approx([0, by_hand], rel=1e-3, abs=1e-5)
    assert batch.links["unit_headloss"]["A-B"].iloc[1] == pytest.approx(2 * by_hand, rel=1e-3)


def test_a_grid_whose_matrix_has_long_columns(tmp_path, only_in_lanes):
    nodes = {f"J{x}_{y}": (50 * x, 50 * y) for x in range(24) for y in range(24)}
    links = [f"J{x}_{y}-J{x + 1}_{y}" for x in range(23) for y in range(24)]
    links += [f"J{x}_{y}-J{x}_{y + 1}" for x in range(24) for y in range(23)]
    network = sketch(nodes | {"R": (-5, 0)}, [*links, "R-J0_0"])
    network.junctions["demand"] = 0.2
    tables = {"pipes.diameter": scattered(network, "pipes.diameter", 2)}
    assert_case_is_epanets(network, tables, epagis.Solver(network, accuracy=1e-5).run(tables), 1, tmp_path)


def test_shut_off_valves_change_like_the_pipes_that_they_become(only_in_lanes):
    nodes = {"R": (0, 0), "A": (100, 0), "B": (200, 0), "C": (150, 80)}
    network = sketch(nodes, ["R-A", "A-B SOV", "A-C", "C-B"])
    tables = {
        "valves.status": pd.DataFrame({"A-B": [True, False]}),
        "pipes.status": pd.DataFrame({"A-C": [False, True]}),
    }
    flow = epagis.Solver(network).run(tables).links["flow"]
    assert flow[["A-B", "A-C"]].to_numpy() == pytest.approx(np.array([[2, 0], [0, 2]]), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("duration", [0, 6])
def test_answers_do_not_depend_on_the_batch(town, duration, monkeypatch):
    solver, table = epagis.Solver(town, duration=duration), scattered(town, "pipes.diameter", 37)

    def solved(table, **where):
        batch = solver.run({"pipes.diameter": table}, **where)
        return pd.concat([batch.nodes["pressure"], batch.links["flow"], batch.links["status"]], axis=1).sort_index()

    wanted = solved(table)
    assert wanted.index.names == ["case", "time"]
    pd.testing.assert_frame_equal(solved(table[::-1]), wanted, check_exact=True)
    pd.testing.assert_frame_equal(solved(table.loc[[20]]), wanted.loc[[20]], check_exact=True)
    monkeypatch.setattr(solver_module, "_LEAST_WORK", 1)
    with ThreadPoolExecutor(3) as threads:
        pd.testing.assert_frame_equal(solved(table, executor=threads), wanted, check_exact=True)
    if duration:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
            pd.testing.assert_frame_equal(solved(table, executor=processes), wanted, check_exact=True)


def test_only_what_is_asked_for_is_kept(town):
    solver, tables = epagis.Solver(town, duration=2), {"pipes.roughness": scattered(town, "pipes.roughness", 5)}
    nodes, links = town.junctions["dc_id"][[7, 3]], [town.pumps["dc_id"][0], town.pipes["dc_id"][9]]
    whole = solver.run(tables)
    part = solver.run(tables, variables=["head", "headloss", "setting"], nodes=nodes, links=links)
    pd.testing.assert_frame_equal(part.nodes["head"], whole.nodes["head"][nodes])
    for name in ("headloss", "setting"):
        pd.testing.assert_frame_equal(part.links[name], whole.links[name][links])
    with pytest.raises(KeyError, match="Choose from head"):
        part.nodes["pressure"]
    assert solver.run({"pipes.roughness": tables["pipes.roughness"][:0]}).nodes["pressure"].empty


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"pipes.diameter": {"Main": [100, 0]}}, "Case 1 gives 'Main' the value 0"),
        ({"pipes.roughness": {"Main": [np.nan]}}, "a number above 0"),
        ({"junctions.demand": {"J1": [np.inf]}}, "a finite number"),
        ({"junctions.demand": {"J1": ["much"]}}, "the value much"),
        ({"pipes.status": {"Main": ["ajar"]}}, "OPEN, CLOSED, CV"),
        ({"pipes.status": {"Main": [None]}}, "OPEN, CLOSED, CV"),
        ({"pipes.diameter": {"J1": [100]}}, "no such pipes"),
        ({"pipes.colour": {"Main": [1]}}, "cannot change 'pipes.colour'"),
        ({"pipes.diameter": {"Main": [90]}, "pipes.roughness": {"Main": [90, 80]}}, "different rows"),
        ({}, "one or more tables"),
    ],
)
def test_bad_cases_are_refused(changes, words, tmp_path):
    with pytest.raises(epagis.DataError, match=words):
        epagis.Solver(model(tmp_path)).run({key: pd.DataFrame(table) for key, table in changes.items()})


def test_a_level_outside_its_tank_is_refused(town):
    with pytest.raises(epagis.DataError, match="minimum and maximum levels"):
        epagis.Solver(town).run({"tanks.initial_level": pd.DataFrame({town.tanks["dc_id"][0]: [999.0]})})


def test_a_case_that_fails_is_reported_and_the_others_are_kept(tmp_path):
    network = model(tmp_path, edited(("HEADLOSS H-W", "HEADLOSS H-W\nTRIALS 1\nUNBALANCED STOP")))
    table = pd.DataFrame({"East": [100, 1, 100]}, ["same", "choked", "again"])
    with pytest.warns(epagis.EpagisWarning, match="1 case of 3 could not be solved"):
        batch = epagis.Solver(network).run({"pipes.diameter": table})
    assert batch.failures.index.tolist() == ["choked"]
    assert "did not balance" in batch.failures["choked"]
    for table in (*batch.nodes.values(), batch.links["flow"], batch.links["status"], batch.links["headloss"]):
        assert table.loc["choked"].isna().all(axis=None)
        assert table.loc[["same", "again"]].notna().all(axis=None)


def test_answers_that_cannot_happen_are_warned_of(tmp_path):
    tables = {
        "pipes.status": pd.DataFrame({"North": [True, True, False], "Cross": [True, True, False]}),
        "junctions.demand": pd.DataFrame({"J2": [5, 90, 5]}),
        "junctions.emitter_coefficient": pd.DataFrame({"J2": [0, 0.1, 0]}),
    }
    found = epagis.Solver(model(tmp_path)).run(tables).warnings.set_index(["case", "kind"])["dc_id"]
    assert 0 not in found
    assert found[1].to_dict() == {"emitter-inflow": "J2", "negative-pressure": "J2"}
    assert found[2, "cut-off"] == "J3"


def test_a_tank_that_makes_water_is_warned_of(only_in_lanes):
    network = sketch({"T": (0, 0), "A": (100, 0), "R": (200, 0)}, ["T-A", "A-R CLOSED"])
    network.times.duration = timedelta(hours=1)
    network.junctions["demand"] = 10.0
    tables = {"tanks.initial_level": pd.DataFrame({"T": [2.0, 1e-6]})}
    found = epagis.Solver(network).run(tables).warnings
    assert found.query("kind == 'water-balance'")[["case", "dc_id"]].to_numpy().tolist() == [[1, "T"]]


def test_powers_are_as_exact_as_single_precision():
    values = np.geomspace(1e-12, 1e6, 16 * 50, dtype=np.float32).reshape(-1, 16)
    powers = np.array([exp2(-0.148 * log2(row)) for row in values])
    assert powers == pytest.approx(values.astype(float) ** -0.148, rel=1e-6)


@pytest.mark.slow
def test_the_lanes_and_the_search_run_as_plain_python(tmp_path):
    network = model(tmp_path)
    code = """if True:
        import epagis, pandas as pd
        network = epagis.read("model.inp")
        batch = epagis.Solver(network, duration=1).run({"pipes.diameter": pd.DataFrame({"East": [80, 150]})})
        sizes = pd.DataFrame({"diameter": [100, 150], "unit_cost": [1, 2]})
        sized = epagis.size_pipes(network, sizes, minimum_pressure=30, effort=1e-3)
        print(*batch.nodes["pressure"]["J2"], *sized.pipes["diameter"])
    """
    plain = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=plain, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    compiled = epagis.Solver(network, duration=1).run({"pipes.diameter": pd.DataFrame({"East": [80, 150]})})
    wanted = [*compiled.nodes["pressure"]["J2"], 150, 100, 100, 100]
    assert list(map(float, done.stdout.split())) == pytest.approx(wanted, rel=1e-5)
