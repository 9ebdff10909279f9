"""Every result variable, against EPANET's own output file."""

from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pytest

import epagis
from epagis.model.network import units_of
from epagis.model.units import Quantity
from epagis.simulation.results import run_log
from kit.epanet_answers import assert_near, assert_same_hydraulics, assert_same_quality, epanet_answers, wntr_network
from kit.inp_files import NETWORKS, saved
from kit.stored_layers import read_quietly

pytestmark = pytest.mark.filterwarnings("ignore:No water quality was run")
MODELS = [*sorted(NETWORKS.glob("*.inp")), *map(wntr_network, ["Net1", "Net2", "Net3", "ky4"])]


@pytest.fixture(scope="module", params=MODELS, ids=lambda path: path.stem)
def case(request, tmp_path_factory):
    network = read_quietly(request.param)
    return network, epagis.simulate(network), epanet_answers(request.param, tmp_path_factory.mktemp("epanet"))


def test_heads_and_flows(case):
    _, results, answers = case
    assert_same_hydraulics(results, answers)


def test_head_loss_and_friction(case):
    network, results, answers = case
    wanted, length = answers.links["unit_headloss"], network.pipes.set_index("dc_id")["length"]
    per_unit = (length / 1000).reindex(wanted.columns, fill_value=1.0)
    assert_near(results.links["headloss"], wanted * per_unit, absolute=0.002)
    assert_near(results.links["unit_headloss"], wanted, absolute=0.002 / per_unit)
    # Heads are stored in single precision, so a friction factor means little where the loss is tiny.
    measurable = (wanted * per_unit).abs() > 0.02
    friction = answers.links["friction_factor"]
    assert_near(results.links["friction_factor"], friction, absolute=1e-6, relative=0.01, where=measurable)


def test_status_and_setting(case):
    network, results, answers = case
    assert_near(results.links["status"], answers.links["status"], absolute=0, relative=0)
    wanted = answers.links["setting"].copy()
    wanted[network.pipes["dc_id"]] *= units_of(network).factor(Quantity.ROUGHNESS)  # EPANET stores it in feet
    assert_near(results.links["setting"], wanted, absolute=1e-6, relative=1e-5)


def test_energy(case):
    _, results, answers = case
    assert_near(results.energy.reindex(answers.energy.index), answers.energy, absolute=1e-4)
    assert results.energy.attrs["demand_charge"] == pytest.approx(answers.demand_charge, rel=1e-4)


def test_quality_and_reaction_rate(case):
    network, results, answers = case
    assert_same_quality(results, answers)
    rates = answers.links["reaction_rate"]
    assert_near(results.links["reaction_rate"], rates, absolute=0.01 * rates.max(axis=None), share=0.01)
    if network.options.quality == "CHEMICAL" and network.times.duration:
        assert run_log(results).mass_rates == pytest.approx(answers.mass_rates, rel=0.005)
    if network.options.quality != "NONE" and network.times.duration:
        assert results.mass_balance["ratio"] == pytest.approx(answers.mass_ratio, abs=0.002)


@pytest.mark.parametrize("mixing", ["MIXED", "2COMP 0.3", "FIFO", "LIFO"])
@pytest.mark.parametrize("quality", ["AGE", "TRACE 9", "Chlorine mg/L"])
@pytest.mark.parametrize("spills", [False, True])
def test_tank_mixing_with_each_kind_of_quality(tmp_path, mixing, quality, spills):
    text = wntr_network("Net1").read_text().partition("[END]")[0]
    if spills:  # with no controls the pump keeps the tank full
        text = "\n".join(line for line in text.splitlines() if "LINK 9" not in line)
        text = text.replace("[TANKS]", "[TANKS]\n2 850 120 100 150 50.5 0 * YES\n[ROUGHNESS]")
    path = saved(tmp_path, f"{text}\n[MIXING]\n2 {mixing}\n[OPTIONS]\nQUALITY {quality}\n[TIMES]\nDURATION 60\n")
    results, answers = epagis.simulate(read_quietly(path)), epanet_answers(path, tmp_path)
    assert_same_quality(results, answers)
    assert_near(results.nodes["quality"], answers.nodes["quality"][["2"]], absolute=0.02)


@pytest.mark.slow
def test_a_large_model_whose_switching_times_hang_on_rounding(tmp_path):
    """The last bit of a resistance can move a late switch of Net6's pumps, so the test tries several last bits."""
    path = wntr_network("Net6")
    network, answers = read_quietly(path), epanet_answers(path, tmp_path)
    first_day = SimpleNamespace(
        **{kind: {name: t.iloc[:25] for name, t in getattr(answers, kind).items()} for kind in ("nodes", "links")}
    )
    for _ in range(12):
        assert_same_hydraulics(epagis.simulate(network, duration=24), first_day)
        with suppress(AssertionError):
            assert_same_hydraulics(epagis.simulate(network), answers)
            return
        network.pipes["length"] = np.nextafter(network.pipes["length"], np.inf)
    pytest.fail("No run agrees with EPANET for all 96 hours.")


def test_a_full_grid_whose_factor_has_long_columns(tmp_path):
    cells = [(x, y) for x in range(45) for y in range(45)]
    junctions = "".join(f"{x}_{y} {x % 7} 0.1\n" for x, y in cells)
    across = "".join(f"a{x}_{y} {x - 1}_{y} {x}_{y} 100 {150 + 50 * (y % 3)} 120\n" for x, y in cells if x)
    down = "".join(f"d{x}_{y} {x}_{y - 1} {x}_{y} 80 200 110\n" for x, y in cells if y)
    pipes = f"{across}{down}feed R 0_0 10 600 130\n"
    path = saved(tmp_path, f"[JUNCTIONS]\n{junctions}[RESERVOIRS]\nR 80\n[PIPES]\n{pipes}[OPTIONS]\nUNITS LPS")
    assert_same_hydraulics(epagis.simulate(epagis.read(path)), epanet_answers(path, tmp_path))
