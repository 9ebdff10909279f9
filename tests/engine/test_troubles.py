"""What a run says when the network is in trouble."""

from datetime import timedelta

import pandas as pd
import pytest

import epagis
from kit.inp_files import NETWORKS, SMALL, saved
from kit.sketches import sketch

LINE = {"R": (0, 0), "A": (100, 0), "B": (200, 0), "C": (300, 0)}


def only(results, kind):
    return results.warnings[results.warnings["kind"] == kind]


def test_a_sound_network_has_no_warnings():
    assert epagis.simulate(sketch(LINE, ["R-A", "A-B", "B-C"])).warnings.empty


def test_nodes_cut_off_are_named_and_their_columns_are_empty(tmp_path):
    network = epagis.read(saved(tmp_path, SMALL + "[CONTROLS]\nLINK P2 CLOSED AT TIME 2\n[TIMES]\nDURATION 3\n"))
    results = epagis.simulate(network)
    (warning,) = results.warnings.itertuples()
    assert (warning.time, warning.kind, warning.dc_id) == (timedelta(hours=2), "cut-off", "J2")
    assert "2 steps from 2:00 to 3:00" in warning.message
    assert results.nodes["pressure"]["J2"].iloc[-1] < -1e5
    junctions = results.attach(network, at="3:00").junctions
    assert junctions["result_pressure"].isna().tolist() == [False, True]
    assert junctions["result_pressure_min"].iloc[1] == pytest.approx(48, abs=0.1)


def test_negative_pressure_gives_the_node_and_the_depth():
    network = sketch(LINE, ["R-A", "A-B", "B-C"])
    network.junctions.loc[network.junctions["dc_id"] == "B", "elevation"] = 70
    (warning,) = only(epagis.simulate(network), "negative-pressure").itertuples()
    assert warning.dc_id == "B"
    assert "-10 m" in warning.message


@pytest.mark.parametrize(
    ("model", "kind"), [("pump-1-point-shutoff", "pump-head"), ("fcv-active-then-open", "valve-setting")]
)
def test_pumps_and_valves_that_cannot_deliver(model, kind):
    results = epagis.simulate(epagis.read(NETWORKS / f"{model}.inp"))
    warning = only(results, kind).iloc[0]
    assert "cannot deliver" in warning["message"]
    statuses = results.links["status"][warning["dc_id"]]
    assert statuses[statuses.index >= warning["time"]].iloc[0] == {"pump-head": 0, "valve-setting": 6}[kind]


def test_a_part_with_no_source_is_named():
    with pytest.raises(epagis.SimulationError, match="reservoir or tank to the junctions 'B', 'C'"):
        epagis.simulate(sketch(LINE, ["R-A", "B-C"]))


def test_an_unbalanced_run_stops_with_its_results_or_goes_on_with_a_warning():
    network = epagis.read(NETWORKS / "cm-looped.inp")
    network.options.trials, network.options.unbalanced, network.options.extra_trials = 1, "STOP", 0
    with pytest.raises(epagis.SimulationError, match=r"stopped at 0:00.*did not balance in 1 trials") as caught:
        epagis.simulate(network, duration=5)
    assert list(caught.value.results.times) == [timedelta(0)]
    network.options.unbalanced = "CONTINUE"
    results = epagis.simulate(network, duration=5)
    assert results.times[-1] == timedelta(hours=5)
    assert only(results, "unbalanced")["time"].tolist() == [timedelta(0)]


@pytest.mark.parametrize(
    ("lines", "step"),
    [
        ("REPORT TIMESTEP 1 SEC", "report"),
        ("HYDRAULIC TIMESTEP 1 SEC", "hydraulic"),
        ("QUALITY TIMESTEP 1 SEC\n[OPTIONS]\nQUALITY AGE", "quality"),
    ],
)
def test_a_tiny_step_over_a_huge_duration_is_refused(tmp_path, lines, step):
    network = epagis.read(saved(tmp_path, f"{SMALL}[TIMES]\nDURATION 36500 DAYS\n{lines}\n"))
    with pytest.raises(epagis.DataError, match=f"Lengthen 'times.{step}_step'"):
        epagis.simulate(network)


def test_a_run_leaves_the_network_as_it_was():
    network = epagis.read(NETWORKS / "age-dead-end-and-tank.inp")
    before = network.copy()
    epagis.simulate(network, quality=False, duration="2:00").attach(network)
    assert (network.times, network.options) == (before.times, before.options)
    pd.testing.assert_frame_equal(network.tanks, before.tanks)
