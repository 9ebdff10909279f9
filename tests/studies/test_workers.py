"""The answers do not depend on where, or in what batches, the cases are solved."""

import logging
import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import dask
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster, SchedulerPlugin

import epagis
from epagis.monitor import Monitor
from epagis.simulation import workers
from epagis.simulation.batch import study_solver
from epagis_solver.batch.vectors import LANES
from kit import SAMPLE
from kit.epanet_answers import wntr_network

pytestmark = pytest.mark.filterwarnings("ignore:The customers at")
STUDIES = [epagis.fire_flow, epagis.outages]


@pytest.fixture(scope="module")
def town():
    return epagis.read(SAMPLE / "town.inp")


@pytest.mark.slow
@pytest.mark.parametrize("study", STUDIES)
def test_any_executor_and_batch_size(town, study, monkeypatch):
    wanted = study(town)
    monkeypatch.setattr(study_solver, "_LINKS_PER_BATCH", 3500)
    with ThreadPoolExecutor(1) as one_thread:
        pd.testing.assert_frame_equal(study(town, executor=one_thread), wanted, check_exact=True)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        pd.testing.assert_frame_equal(study(town, executor=processes), wanted, check_exact=True)


def test_the_model_goes_to_a_worker_once(town, monkeypatch):
    class Counting(ThreadPoolExecutor):
        def submit(self, work, name, data, cases):
            carried.append(data is not None)
            return super().submit(work, name, data, cases)

    carried = []
    monkeypatch.setattr(study_solver, "_LINKS_PER_BATCH", 1)  # one block of lanes in each batch, on any number of cores
    with Counting(1) as executor:
        epagis.fire_flow(town, town.junctions["dc_id"], executor=executor)
    assert len(carried) == math.ceil(len(town.junctions) / LANES) > 20
    assert sum(carried) == 1


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_mid_run(town):
    network = epagis.read(wntr_network("Net6"))
    hydrants = network.junctions["dc_id"][::3]
    wanted, killed = epagis.fire_flow(network, hydrants), []

    class Killer(SchedulerPlugin):
        """Kills a busy worker when the first batch of cases is finished."""

        def transition(self, key, start, finish, *_, **__):
            busy = [task.processing_on.name for task in cluster.scheduler.tasks.values() if task.processing_on]
            if finish == "memory" and "work" in str(key) and busy and not killed:
                psutil.Process(cluster.workers[busy[0]].pid).kill()
                killed.append(busy[0])

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cluster.scheduler.add_plugin(Killer())
        found = epagis.fire_flow(network, hydrants, scheduler=cluster.scheduler_address)
        assert killed
        pd.testing.assert_frame_equal(found, wanted, check_exact=True)
        pd.testing.assert_frame_equal(epagis.outages(town, executor=client.get_executor()), epagis.outages(town))


@pytest.fixture
def idle_cluster():
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None, silence_logs=logging.CRITICAL) as cluster:
        yield cluster


def test_a_scheduler_with_no_workers_gives_a_message(town, idle_cluster, monkeypatch):
    monkeypatch.setattr(workers, "_WAIT_FOR_WORKERS", 0.5)
    with pytest.raises(epagis.EpagisError, match="has had no workers"):
        epagis.fire_flow(town, scheduler=idle_cluster.scheduler_address)


def test_a_scheduler_that_is_lost_gives_a_message(town, idle_cluster):
    def close_once_it_has_tasks(*_):
        if idle_cluster.scheduler.tasks:
            idle_cluster.close()

    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        Monitor(close_once_it_has_tasks),
        pytest.raises(epagis.EpagisError, match="was lost"),
    ):
        epagis.fire_flow(town, scheduler=idle_cluster.scheduler_address)


def test_a_batch_on_a_cluster_and_a_worker_of_another_version(town, monkeypatch):
    solver = epagis.Solver(town, duration=0)
    tables = {"pipes.roughness": pd.DataFrame({town.pipes["dc_id"][0]: range(60, 160)})}
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        found = solver.run(tables, scheduler=cluster.scheduler_address).nodes["pressure"]
        pd.testing.assert_frame_equal(found, solver.run(tables).nodes["pressure"], check_exact=True)
        monkeypatch.setattr(epagis, "__version__", "0.0.1")
        with pytest.raises(epagis.EpagisError, match=r"A worker has epagis 0\.0\.1"):
            solver.run(tables, scheduler=cluster.scheduler_address)
