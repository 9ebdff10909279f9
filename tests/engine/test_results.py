"""Results as columns of the layers."""

import pickle

import numpy as np
import pandas as pd
import pytest

import epagis
from epagis.simulation.prepared import prepare
from epagis.simulation.run import solve
from kit.epanet_answers import epanet_answers, wntr_network

pytestmark = pytest.mark.filterwarnings("ignore:These results are stale")


@pytest.fixture(scope="module")
def net1(tmp_path_factory):
    network = epagis.read(wntr_network("Net1"))
    return network, epagis.simulate(network), epanet_answers(wntr_network("Net1"), tmp_path_factory.mktemp("epanet"))


def test_the_default_time_is_that_of_peak_demand_and_statistics_cover_the_run(net1):
    network, results, answers = net1
    attached = results.attach(network)
    assert attached.result_time == "6:00"  # Net1's pattern peaks in its fourth two-hour period
    junctions = attached.junctions.set_index("dc_id")
    pressure = answers.nodes["pressure"][junctions.index]
    wanted = {"": pressure.iloc[6], "_min": pressure.min(), "_max": pressure.max(), "_mean": pressure.mean()}
    for suffix, values in wanted.items():
        np.testing.assert_allclose(junctions[f"result_pressure{suffix}"], values, atol=1e-3)
    assert attached.pumps["result_utilization"].item() == pytest.approx(answers.energy["utilization"].item(), rel=1e-5)


def test_a_time_or_a_statistic_can_be_chosen(net1):
    network, results, answers = net1
    assert results.attach(network, at="14:00").pumps["result_status"].item() == "CLOSED"
    network = network.copy()
    network.times.statistic = "AVERAGED"
    pipes = results.attach(network).pipes
    np.testing.assert_allclose(pipes["result_flow"], answers.links["flow"][pipes["dc_id"]].abs().mean(), rtol=1e-4)


def test_what_does_not_fit_is_refused(net1):
    network, results, _ = net1
    with pytest.raises(epagis.DataError, match="the nearest is 8:00"):
        results.attach(network, at="8:10")
    with pytest.raises(epagis.DataError, match="results are in GPM and PSI"):
        results.attach(epagis.convert_units(network, "LPS"))


def test_the_users_columns_stay_and_stale_results_go(net1):
    network, results, _ = net1
    network = network.copy()
    network.pipes["owner"] = "city"
    refreshed = epagis.simulate(network, quality=False).attach(results.attach(network))
    assert (refreshed.pipes["owner"] == "city").all()
    assert "result_flow" in refreshed.pipes
    assert "result_quality" not in refreshed.pipes


def test_results_kept_on_disk_are_the_same(net1):
    network, results, _ = net1
    on_disk = solve(prepare(network), memory=0)
    for name, table in results.links.items():
        pd.testing.assert_frame_equal(on_disk.links[name], table)
    pd.testing.assert_frame_equal(on_disk.attach(network).junctions, results.attach(network).junctions)


@pytest.mark.parametrize("memory", [0, 2**30])
def test_results_can_come_back_from_another_process(net1, memory):
    network, results, _ = net1
    returned = pickle.loads(pickle.dumps(solve(prepare(network), memory=memory)))
    pd.testing.assert_frame_equal(returned.attach(network).pumps, results.attach(network).pumps)
    pd.testing.assert_frame_equal(returned.nodes["quality"], results.nodes["quality"])
    pd.testing.assert_frame_equal(returned.warnings, results.warnings)


def test_so_can_errors(net1):
    network = net1[0].copy()
    network.options.trials, network.options.unbalanced = 1, "STOP"
    with pytest.raises(epagis.SimulationError) as stopped:
        epagis.simulate(network)
    returned = pickle.loads(pickle.dumps(stopped.value))
    assert (str(returned), repr(returned.results)) == (str(stopped.value), repr(stopped.value.results))
    refused = pickle.loads(pickle.dumps(epagis.DataError("Correct these:", ["one", "two"])))
    assert (str(refused), refused.faults) == ("Correct these:\n  one\n  two", ["one", "two"])
