"""Comparisons and the table of all scenarios, against two runs of EPANET."""

import numpy as np
import pytest

import epagis
from epagis.scenarios import save_scenario
from epagis.studies.comparison import compare
from epagis.studies.scenario_runs import run_scenarios
from kit.epanet_answers import epanet_answers
from kit.sketches import points, sketch
from kit.two_loops import edited, model, value, with_changes

TIMED = edited(("[OPTIONS]", "[PATTERNS]\n1 1 1.6 0.5 1.2\n[TIMES]\nDURATION 3\n[OPTIONS]\nQUALITY AGE"))
WIDE = edited(("Main R J1 1000 150", "Main R J1 1000 250"), text=TIMED)
PUMPED = edited(
    ("R 60", "R 20"),
    ("Main R J1 1000 150 120", ""),
    ("[OPTIONS]", "[PUMPS]\nMain R J1 HEAD c\n[CURVES]\nc 20 40\n[ENERGY]\nGLOBAL PRICE 0.1\n[OPTIONS]"),
    text=TIMED,
)


def answers(folder, text):
    (path := folder / "answer.inp").write_text(text)
    return epanet_answers(path, folder)


def test_differences_are_epanets_whatever_the_units_and_crs(tmp_path):
    other = epagis.convert_units(model(tmp_path, WIDE), "GPM").to_crs("EPSG:4326")
    found = compare(model(tmp_path, TIMED), other, at="3:00")
    old, new = answers(tmp_path, TIMED), answers(tmp_path, WIDE)
    for layer, kind, name in (("junctions", "nodes", "pressure"), ("pipes", "links", "velocity")):
        table = found.layers[layer].set_index("dc_id")
        change = (getattr(new, kind)[name] - getattr(old, kind)[name])[table.index]
        np.testing.assert_allclose(table[f"diff_{name}"], change.iloc[3], atol=0.005)
        np.testing.assert_allclose(table[f"diff_{name}_worst"], change.iloc[1], atol=0.005)
    assert found.changes.iloc[:, :6].to_numpy().tolist() == [["edited", "pipes", "Main", "diameter", "150", "250"]]
    assert found.changes.geometry[0].x == pytest.approx(500500)
    ages = [each.nodes["quality"][["J1", "J2", "J3"]].mean(axis=1) @ [1, 1.6, 0.5, 1.2] / 4.3 for each in (old, new)]
    np.testing.assert_allclose(found.summary.loc["mean_age", ["base", "other"]].astype(float), ages, atol=0.01)


def test_the_default_time_is_the_peak_and_a_reversed_pipe_carries_the_same_water(tmp_path):
    found = compare(model(tmp_path, TIMED), model(tmp_path, edited(("East J1 J2", "East J2 J1"), text=TIMED)))
    assert found.time == "1:00"
    assert found.layers["pipes"][["diff_flow", "diff_flow_worst"]].abs().max(axis=None) < 1e-3


@pytest.mark.slow
def test_who_falls_below_and_who_rises_above(tmp_path):
    narrow, wide = model(tmp_path, TIMED), model(tmp_path, WIDE)
    lowest = answers(tmp_path, TIMED).nodes["pressure"].min()
    limit = (lowest["J1"] + lowest["J3"]) / 2
    for base, other, word in ((narrow, wide, "rises above"), (wide, narrow, "falls below")):
        found = compare(base, other, service_pressure=limit, at="2:00")
        assert found.layers["junctions"]["service"].fillna("").tolist() == ["", word, word]


@pytest.mark.slow
def test_a_junction_that_is_cut_off_falls_below(tmp_path):
    shut = [("set", "pipes", name, "status", "CLOSED") for name in ("East", "Cross")]
    with pytest.warns(epagis.EpagisWarning, match="In the other model"):
        found = compare(with_changes(model(tmp_path), *shut), scenario="s")
    assert value(found.layers["junctions"], "J2", "service") == "falls below"
    assert found.summary.loc[["cut_off", "demand"], "difference"].tolist() == pytest.approx([1, -5], abs=1e-3)


def test_added_and_removed_features_controls_and_energy(tmp_path):
    text = edited(
        ("Cross J2 J3 500 100 120", "Link J3 J2 500 80 120\n[CONTROLS]\nLINK Link CLOSED AT TIME 2"), text=PUMPED
    )
    found = compare(model(tmp_path, TIMED), model(tmp_path, text))
    listed = {tuple(row) for row in found.changes[["change", "layer", "dc_id"]].fillna("").to_numpy()}
    assert listed == {
        ("edited", "reservoirs", "R"),
        ("removed", "pipes", "Main"),
        ("removed", "pipes", "Cross"),
        ("added", "pipes", "Link"),
        ("added", "pumps", "Main"),
        ("added", "curves", "c"),
        ("added", "controls", "Link"),
        ("edited", "options", ""),
    }
    assert "diameter 80" in found.changes.query("layer == 'pipes' and dc_id == 'Link'")["other"].item()
    pipes = found.layers["pipes"]
    assert value(pipes, "Cross", "change") == "removed"
    assert np.isnan(value(pipes, "Cross", "diff_flow"))
    energy = answers(tmp_path, text).energy.iloc[0]
    assert found.summary.loc["cost", "difference"] == pytest.approx(energy["daily_cost"], rel=1e-3)
    assert found.summary.loc["energy", "difference"] == pytest.approx(energy["daily_cost"] / 0.1, rel=1e-3)


def test_runs_of_different_lengths_are_compared_where_they_overlap(tmp_path):
    with pytest.warns(epagis.EpagisWarning, match="the 2 that they share"):
        found = compare(model(tmp_path, TIMED), model(tmp_path, WIDE.replace("DURATION 3", "DURATION 1")))
    assert found.base_results.times.equals(found.other_results.times)


def test_one_scenario_that_fails_does_not_lose_the_others(tmp_path):
    network = with_changes(model(tmp_path, TIMED), ("remove", "pipes", "West", None, None))
    table = run_scenarios(save_scenario(network, "wide", model(tmp_path, WIDE)))
    assert list(table.index) == ["base", "s", "wide"]
    assert "no such pipe" in table.loc["s", "failure"]
    for name, text in (("base", TIMED), ("wide", WIDE)):
        lowest = answers(tmp_path, text).nodes["pressure"][["J1", "J2", "J3"]].min()
        assert table.loc[name, "lowest_pressure"] == pytest.approx(lowest.min(), abs=0.005)
        assert table.loc[name, "lowest_at"] == lowest.idxmin()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:In the other model")
def test_a_place_that_is_cut_off_is_the_worst_and_is_said_to_be_cut_off():
    network = sketch({"R": (0, 0), "A": (400, 0), "B": (800, 0), "C": (1200, 0)}, ["R-A", "A-B PUMP", "B-C"])
    network.junctions["elevation"], network.pumps["power"] = [10, 10, 60], 0.5
    network.controls = [epagis.Control(epagis.Action("A-B", "OPEN"), "BELOW", 1, "C")]
    network.other_layers["customers"] = points({"River": (200, 5), "Hill": (1190, 5)})
    shut = network.copy()
    shut.pumps["status"], shut.controls = "CLOSED", []
    network = save_scenario(network, "out", shut)

    answer = epagis.answers.compare(network, scenario="out")
    assert answer.summary["Pressure falls at 0:00"] == "2 junctions cut off: 'B', 'C'"
    assert answer.summary["Newly cut off in the run"].endswith("1 customer: 'Hill'")
    assert answer.layers["changes"]["feature_change"].tolist() == ["edited", "edited"]
    assert answer.cautions.query("code == 'false-flow'")["dc_id"].tolist() == ["R-A"]
    for text in map(str, (answer, epagis.answers.run_scenarios(network))):
        lowest = [line for line in text.splitlines() if line.startswith("Lowest pressure")]
        assert len(lowest) == 2 and all("cut off" in line for line in lowest)
    out = run_scenarios(network).loc["out"]
    assert out[["lowest_pressure", "lowest_customer_pressure", "customers_cut_off"]].tolist() == [0, 0, 1]
    assert out["lowest_at"] == "B"
