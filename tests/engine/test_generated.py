"""Generated networks keep the conservation laws, survive a round trip, and agree with EPANET."""

import numpy as np
import pandas as pd
import pytest

import epagis
from kit.epanet_answers import assert_same_hydraulics, assert_same_quality, epanet_answers
from kit.inp_files import saved

PER_LITRE = {"LPS": 1.0, "CMH": 3.6, "MLD": 0.0864, "GPM": 15.85, "CFS": 0.0353}
ROUGHNESS = {"H-W": (90, 140), "D-W": (0.05, 1.0), "C-M": (0.01, 0.014)}


def generated(seed):
    """A looped zone with a pump and a tank, and below a valve a branched one."""
    random = np.random.default_rng(seed)
    units, headloss = random.choice(list(PER_LITRE)), random.choice(list(ROUGHNESS))
    flow, (metre, millimetre) = PER_LITRE[units], (3.28, 1 / 25.4) if units in ("GPM", "CFS") else (1.0, 1.0)
    upper, count = random.integers(4, 25), random.integers(30, 40)
    ends = [(random.integers(node), node) for node in range(1, upper)]
    ends += [random.choice(upper, 2, replace=False) for _ in range(random.integers(1, 8))]
    ends += [(random.integers(upper, node), node) for node in range(upper + 1, count)]
    ends = [[f"J{node}" for node in random.permutation(pair)] for pair in ends] + [["T", f"J{upper - 1}"]]
    valve = random.choice([f"PRV {25 * (1.42 if metre > 1 else 1)}", "TCV 40", "PBV 5"])
    sections = {
        "JUNCTIONS": [f"J{n} {random.uniform(0, 15) * metre} {random.uniform(0.2, 1.5) * flow}" for n in range(count)],
        "RESERVOIRS": [f"R {5 * metre}"],
        "TANKS": [f"T {55 * metre} {4 * metre} 0 {9 * metre} {random.uniform(14, 20) * metre} 0"],
        "PIPES": [
            f"P{k} {start} {end} {random.uniform(50, 600) * metre} {random.choice([150, 200, 300]) * millimetre} "
            f"{random.uniform(*ROUGHNESS[headloss])} {random.choice([0, 0, 2])}"
            for k, (start, end) in enumerate(ends)
        ],
        "PUMPS": ["U R J0 HEAD pump"],
        "VALVES": [f"V J{random.integers(upper)} J{upper} {200 * millimetre} {valve}"],
        "CURVES": [f"pump {45 * flow} {60 * metre}"],
        "PATTERNS": ["1 " + " ".join(map(str, random.uniform(0.4, 1.6, 6)))],
        "EMITTERS": [f"J{n} {0.05 * flow}" for n in random.choice(count, random.integers(3), replace=False)],
        "CONTROLS": [f"LINK U CLOSED IF NODE T ABOVE {5 * metre}", f"LINK U OPEN IF NODE T BELOW {3 * metre}"],
        "MIXING": [f"T {random.choice(['MIXED', 'FIFO', 'LIFO'])}"],
        "QUALITY": ["R 1"],
        "REACTIONS": [f"ORDER BULK {random.choice([1, 2])}", "GLOBAL BULK -0.6", f"GLOBAL WALL {-0.1 * metre}"],
        "TIMES": ["DURATION 18", "QUALITY TIMESTEP 0:05"],
        "OPTIONS": [
            f"UNITS {units}",
            f"HEADLOSS {headloss}",
            "ACCURACY 1e-5",
            "TOLERANCE 0.0001",
            f"QUALITY {random.choice(['AGE', 'Chlorine', 'TRACE R'])}",
            f"DEMAND MODEL {random.choice(['DDA', 'DDA', 'PDA'])}",
            "REQUIRED PRESSURE 40",
        ],
    }
    return "".join(f"[{name}]\n" + "".join(f"{line}\n" for line in lines) for name, lines in sections.items())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_a_generated_network(tmp_path, seed):
    path = saved(tmp_path, generated(seed))
    network = epagis.read(path)
    results = epagis.simulate(network)

    links, flow = network.links().set_index("dc_id"), results.links["flow"].T.astype(float)
    gain = flow.groupby(links["node2"]).sum().sub(flow.groupby(links["node1"]).sum(), fill_value=0)
    assert (gain - results.nodes["demand"].T).abs().max(axis=None) < 1e-4 * flow.abs().max(axis=None)
    assert results.mass_balance["ratio"] == pytest.approx(1, abs=1e-3)

    answers = epanet_answers(path, tmp_path)
    assert_same_hydraulics(results, answers)
    assert_same_quality(results, answers)

    epagis.write(network, tmp_path / "layers.gpkg")
    epagis.write(epagis.read(tmp_path / "layers.gpkg"), tmp_path / "again.inp")
    again = epagis.simulate(epagis.read(tmp_path / "again.inp"))
    for name in ("head", "quality"):
        pd.testing.assert_frame_equal(again.nodes[name], results.nodes[name], check_exact=True)
