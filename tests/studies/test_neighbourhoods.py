"""Large models are studied in neighbourhoods. Here those are made small, so that a town of 1,200 pipes needs them."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import epagis
from epagis.simulation import reach
from epagis.simulation.batch import near_draws, screening
from epagis.studies.outage import screened
from kit.epanet_moment import EpanetMoment
from kit.sketches import points, sketch

SIDE = 28


def town(headloss="H-W"):
    """Streets with loops and dead ends, a reservoir, a tank, a pump, and a zone behind a PRV."""
    random = np.random.default_rng(3)
    nodes = {f"J{x}_{y}": (100 * x, 100 * y) for x in range(SIDE) for y in range(SIDE)}
    links = [f"J{x}_{y}-J{x + 1}_{y}" for x in range(SIDE - 1) for y in range(SIDE)]
    links += [
        f"J{x}_{y}-J{x}_{y + 1}" for x in range(SIDE) for y in range(SIDE - 1) if x % 9 == 0 or random.random() < 0.5
    ]
    nodes |= {
        "R": (-100, 0),
        "T": (2800, 2700),
        "R2": (2800, 0),
        "V": (-100, 1400),
        "W": (-200, 1400),
        "X": (-300, 1400),
    }
    network = sketch(nodes, [*links, "R-J0_0", "T-J27_27", "R2-J27_0 PUMP", "J0_14-V", "V-W PRV", "W-X"])
    pipes, junctions = network.pipes, network.junctions
    corners = pipes["dc_id"].str.extract(r"J(\d+)_(\d+)-J(\d+)_(\d+)").fillna("0").astype(int).to_numpy() % 9
    is_main = (corners[:, [0, 2]].sum(axis=1) == 0) | (corners[:, [1, 3]].sum(axis=1) == 0)
    pipes["diameter"] = np.where(is_main, 300.0, random.choice([80.0, 100.0], len(pipes)))
    junctions["demand"], junctions["elevation"] = 0.25, random.uniform(5, 15, len(junctions)).round(1)
    network.reservoirs["head"] = [60.0, 45.0]
    if headloss == "D-W":
        network.options.headloss, pipes["roughness"] = headloss, 0.1
    return network


@pytest.fixture
def small(monkeypatch):
    monkeypatch.setattr(near_draws, "_SMALLEST", 400)
    monkeypatch.setattr(screening, "_SMALLEST", 250)


def in_full(study, network, **asked):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(near_draws, "_SMALLEST", 10**9)
        patch.setattr(screened, "_FEWEST_CASES", 10**9)
        return study(network, **asked)


def count_in(answer):
    return int(answer.summary["Method"].split()[0].replace(",", ""))


@pytest.mark.slow
def test_flows_from_neighbourhoods_leave_the_residual_pressure_in_epanet(small, tmp_path):
    answer = epagis.answers.fire_flow(network := town())
    assert count_in(answer) > 300
    assert "16 of them were solved again in full" in answer.summary["Method"]
    epagis.write(network, tmp_path / "town.inp")
    with EpanetMoment(tmp_path / "town.inp", 0, tmp_path) as epanet:
        for row in answer.layers["fire_flow"][::20].itertuples():
            under, over = (epanet.drawing(row.dc_id, row.hydrant_flow * share)[row.dc_id] for share in (0.99, 1.01))
            assert under > 14 > over


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["hilltop", "emitters", "pressure-driven", "velocity"])
def test_neighbourhoods_give_the_flows_and_verdicts_of_the_full_solution(small, variant):
    network, asked = town("D-W" if variant == "emitters" else "H-W"), {}
    if variant == "hilltop":  # more than are in every neighbourhood, and each limits hydrants that are far from it
        head = epagis.simulate(network).nodes["head"].iloc[0][network.junctions["dc_id"]].to_numpy()
        network.junctions.loc[::50, "elevation"] = head[::50] - 14.6
    elif variant == "emitters":
        network.junctions["emitter"] = np.where(np.arange(len(network.junctions)) % 7, np.nan, 0.02)
    elif variant == "pressure-driven":
        network.options.demand_model, network.options.required_pressure = "PDA", 42.0
    else:
        asked["maximum_velocity"] = 3.0
    asked["required"] = in_full(epagis.fire_flow, network, **asked)["available_flow"].quantile(0.3)
    answer, full = epagis.answers.fire_flow(network, **asked), in_full(epagis.fire_flow, network, **asked)
    quick = answer.layers["fire_flow"]
    assert count_in(answer) > 50
    for column in ("available_flow", "hydrant_flow"):
        np.testing.assert_allclose(quick[column], full[column], rtol=0.01)
    assert quick["verdict"].tolist() == full["verdict"].tolist()
    assert set(full["verdict"]) == {"pass", "fail"}


@pytest.mark.slow
def test_a_sample_that_differs_sends_every_hydrant_to_the_full_solution(small, monkeypatch):
    search = near_draws._NearSearcher.__call__

    def too_high(searcher, cases):
        found = search(searcher, cases)
        found["hydrant"]["available"] *= 1.05
        return found

    monkeypatch.setattr(near_draws._NearSearcher, "__call__", too_high)
    answer, full = epagis.answers.fire_flow(town()), in_full(epagis.fire_flow, town())
    assert answer.summary["Method"].startswith("all were solved in full")
    np.testing.assert_allclose(answer.layers["fire_flow"]["available_flow"], full["available_flow"], rtol=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["some short", "tight", "valves and customers"])
def test_screening_passes_no_outage_that_lowers_a_supply(small, variant):
    network, random = town(), np.random.default_rng(1)
    asked = {"required_pressure": 37 if variant == "some short" else 29}
    if variant == "tight":  # nobody is short, but some nearly are
        pressure = epagis.simulate(network).nodes["pressure"].iloc[0]
        asked["required_pressure"] = pressure.filter(like="J").min() - 0.2
    if variant == "valves and customers":
        middles = network.pipes.geometry.interpolate(0.3, normalized=True)
        asked["valves"] = network.pipes[["dc_id", "geometry"]].set_geometry(middles)[random.random(len(middles)) < 0.8]
        houses = {f"C{k}": (x, 100 * y + 3) for k, (x, y) in enumerate(random.integers(0, (2700, SIDE), (300, 2)))}
        asked["customers"] = points(houses, elevation=random.uniform(10, 22.5, len(houses)))
    answer, full = epagis.answers.outages(network, **asked), in_full(epagis.outages, network, **asked)
    harms = full.filter(regex="shortfall|customers_low").sum(axis=1)
    assert count_in(answer) > 50
    assert (harms > 0).sum() >= 3
    columns = full.columns[full.columns.str.startswith("outage_")].drop("outage_rank")
    pd.testing.assert_frame_equal(answer.layers["pipes"][columns], full[columns], rtol=0.01, atol=1e-4)


@pytest.mark.slow
def test_a_sample_that_does_harm_sends_every_outage_to_the_full_solution(monkeypatch):
    shares = screening.Screen.shares
    monkeypatch.setattr(screening.Screen, "shares", lambda *given: np.minimum(shares(*given), 0.99))
    answer = epagis.answers.outages(town(), required_pressure=37)
    assert answer.summary["Method"].startswith("all were solved in full")
    full = in_full(epagis.outages, town(), required_pressure=37)
    np.testing.assert_allclose(answer.layers["pipes"]["outage_shortfall"], full["outage_shortfall"], atol=1e-4)


def test_the_places_that_lose_their_ways_are_those_that_networkx_finds(monkeypatch):
    monkeypatch.setattr(reach, "_PLACES_AT_ONCE", 50)
    random = np.random.default_rng(0)
    (starts, ends), segment, sources = random.integers(0, 60, (2, 110)), random.integers(0, 40, 60), [0, 1]
    ways, shut = reach.ways_between(starts, ends, np.array(sources), segment), random.integers(-1, 42, (80, 2))

    def reached(pair):
        graph = nx.DiGraph([*zip(starts, ends, strict=True), *(("source", place) for place in sources)])
        graph.remove_nodes_from(np.flatnonzero(np.isin(segment, pair)))
        return nx.descendants(graph, "source")

    lost = np.vstack([reach.lost_without(ways, shut[rows]).toarray() for rows in reach.batches(shut, ways)])
    assert [set(np.flatnonzero(row)) for row in lost] == [reached([]) - reached(pair) for pair in shut]
    assert lost.sum() > 200
