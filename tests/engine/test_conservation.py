"""Water and substances are neither made nor lost, or else the run says where."""

import itertools

import numpy as np
import pytest

import epagis
from kit.inp_files import NETWORKS, saved
from kit.stored_layers import read_quietly

CURVE = "[CURVES]\nV 0 0\nV 2 116\nV 6 250\n"


def town(tmp_path, tank, source, extra="", link="[PIPES]\nP2 T J 500 200 120"):
    """A reservoir and a tank that both join one junction."""
    text = f"[JUNCTIONS]\nJ -5 5\n[RESERVOIRS]\nR {source}\n[TANKS]\nT {tank}\n[PIPES]\nP1 R J 1000 200 120\n{link}\n"
    return read_quietly(saved(tmp_path, f"{text}[TIMES]\nDURATION 24\n[OPTIONS]\nUNITS LPS\n{extra}"))


def only(results, kind):
    return results.warnings[results.warnings["kind"] == kind]


@pytest.mark.parametrize("curve", ["", "V"])
@pytest.mark.parametrize(("source", "limit"), [(40, "maximum_level"), (4, "minimum_level")])
def test_a_tank_of_any_round_size_stops_at_its_limit(tmp_path, curve, source, limit):
    network = town(tmp_path, f"10 2.65 0.3 5 10 0 {curve}", source, CURVE)
    for floor, diameter, low, high in itertools.product((10, 16, 21.5), (5, 8, 10), (0, 0.3), (4, 5, 6)):
        network.tanks[["elevation", "diameter", "minimum_level", "maximum_level"]] = [[floor, diameter, low, high]]
        nodes = epagis.simulate(network).nodes
        assert nodes["head"]["T"].iloc[-1] == pytest.approx(floor + network.tanks[limit][0], abs=0.01)
        assert not nodes["demand"]["T"].iloc[-12:].any(), (floor, diameter, low, high)


@pytest.mark.parametrize("valve", ["GPV G", "PBV 2"])
def test_a_valve_passes_nothing_to_a_full_tank(tmp_path, valve):
    extra = "[CURVES]\nG 0 0\nG 100 10\n"
    results = epagis.simulate(town(tmp_path, "10 2.65 0.3 5 10 0", 30, extra, f"[VALVES]\nP2 J T 200 {valve}"))
    assert results.nodes["head"]["T"].iloc[-1] == pytest.approx(15)
    assert results.links["flow"]["P1"].iloc[-1] == pytest.approx(5, abs=0.01)  # the demand alone


def test_water_that_an_empty_tank_gives_is_told_with_its_volume(tmp_path):
    network = town(tmp_path, "16 2.65 0.3 5 10 0 V", 6, CURVE)
    network.junctions["elevation"] = 1.0
    results = epagis.simulate(network)
    (warning,) = only(results, "water-balance").itertuples()
    # It stops a third of a second short of empty at 0:50:04, and gives about 36 L/s until the step ends at 1:00.
    assert (warning.dc_id, warning.time.total_seconds()) == ("T", 3004)
    assert float(warning.message.split()[3]) == pytest.approx(0.036 * 596, rel=0.02)


def test_a_tank_that_overflows_loses_water_without_a_warning(tmp_path):
    assert epagis.simulate(town(tmp_path, "10 2.65 0.3 5 10 0 * YES", 30)).warnings.empty


def test_a_substance_that_is_made_is_blamed_on_the_tank(tmp_path):
    extra = "QUALITY Chlorine mg/L\n[QUALITY]\nR 1\nT 1\n[CURVES]\nV 0 0\nV 6 0.001\n"
    results = epagis.simulate(town(tmp_path, "16 2.65 0.3 5 10 0 V", 6, extra))
    assert results.mass_balance["ratio"] > 1.1
    assert only(results, "mass-balance")["dc_id"].tolist() == ["T"]
    assert only(results, "volume-curve")["dc_id"].tolist() == ["T"]


def test_a_substance_drawn_through_a_closed_pipe_is_blamed_on_the_junction(tmp_path):
    extra = "QUALITY Chlorine\n[JUNCTIONS]\nK 0 20\n[PIPES]\nP3 J K 10 100 120 0 CLOSED\n[QUALITY]\nR 1\nJ 1\n"
    results = epagis.simulate(town(tmp_path, "10 2.65 0.3 5 10 0", 30, extra))
    (warning,) = only(results, "mass-balance").itertuples()
    assert "'K'" in warning.message


@pytest.mark.parametrize("allowed", [True, False])
def test_an_emitter_that_draws_water_in_is_named(tmp_path, allowed):
    extra = "[JUNCTIONS]\nB 70 0\n[PIPES]\nP3 J B 1 500 120\n[EMITTERS]\nB 1\nJ 0.1\n"
    network = town(tmp_path, "10 2.65 0.3 5 10 0", 30, extra)
    network.options.backflow_allowed = allowed
    results = epagis.simulate(network, duration=0)
    found = only(results, "emitter-inflow")
    assert found["dc_id"].tolist() == ["B"] * allowed
    if allowed:
        assert f"{np.sqrt(-results.nodes['pressure']['B'].iloc[0]):.3g} L/s" in found["message"].iloc[0]


def test_an_emitter_that_opens_a_step_late_is_named():
    """EPANET gives HILL 3.163 m and no flow at 18:00, where its coefficient of 2.2 calls for 3.91 L/s."""
    network = epagis.read(NETWORKS / "emitter-backflow-no.inp")
    (warning,) = only(epagis.simulate(network), "emitter-late").itertuples()
    assert (warning.dc_id, "at 18:00" in warning.message, "3.91 L/s" in warning.message) == ("HILL", True, True)
    assert only(epagis.simulate(network, duration=17), "emitter-late").empty


@pytest.mark.parametrize(
    ("points", "code", "words"),
    [
        ("0 0, 2 116, 6 250", None, None),
        ("0 0, 6 3", None, None),  # a standpipe
        ("0 0, 2 116, 6 100", "volume-curve", "does not rise from level 2 to 6"),
        ("0 0, 116 2, 250 6", "volume-curve", "swapped"),
        ("0 0, 6 0.25", "volume-curve", "holds almost nothing"),
        ("0 0, 4 200", "tank-levels", "covers only 0 to 4"),
    ],
)
def test_check_finds_volume_curves_that_no_tank_has(tmp_path, points, code, words):
    curve = "[CURVES]\n" + "".join(f"V {point}\n" for point in points.split(","))
    found = epagis.check(town(tmp_path, "10 2.65 0.3 5 10 0 V", 30, curve))
    found = found[found["code"].isin(["volume-curve", "tank-levels"])]
    assert found[["code", "dc_id"]].to_numpy().tolist() == ([[code, "T"]] if code else [])
    assert all(words in message for message in found["message"])
