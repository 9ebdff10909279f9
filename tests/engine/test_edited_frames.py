"""Whatever is done to the frames, a run gives results or an EpagisError. CI repeats this with bounds checks on."""

import numpy as np
import pandas as pd
import pytest

import epagis
from kit.inp_files import NETWORKS
from kit.stored_layers import read_quietly

TABLES = ["junctions", "reservoirs", "tanks", "pipes", "pumps", "valves", "demands", "patterns", "curves"]
ODD_VALUES = [np.nan, None, 0, -1, 1e300, 1e25, 1e-25, np.inf, "", "x", "1", True, "PRV", "GPV", "CV", "CLOSED"]
MODELS = [
    "tank-volume-curve", "pcv-curve-and-linear", "gpv-curve-both-directions", "rules-flow-status-setting",
    "sources-setpoint-and-flowpaced", "tank-mixing-fifo", "leakage-fixed-and-expanding", "energy-prices-efficiency",
    "pda-full-partial-none", "controls-junction-pressure", "wall-order-0", "psv-active-then-open",
]  # fmt: skip


def spoilt(frame, random):
    column, row = random.choice(frame.columns.drop("geometry", errors="ignore")), random.integers(len(frame))
    match random.integers(8):
        case 0:
            return frame.iloc[np.arange(len(frame)) != row]
        case 1:
            return pd.concat([frame, frame.iloc[[row]]])
        case 2:
            return frame.drop(columns=column)
        case 3:
            return frame.assign(**{column: random.permutation(frame[column].to_numpy())})
    values = frame[column].to_numpy(object).copy()
    values[row] = ODD_VALUES[random.integers(len(ODD_VALUES))]
    return frame.assign(**{column: values})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Inferred from your edits", "ignore:The pipes have no dc_id")
@pytest.mark.parametrize("model", MODELS)
def test_random_edits(model):
    original, random = read_quietly(NETWORKS / f"{model}.inp"), np.random.default_rng(len(model))
    outcomes = set()
    for _ in range(40):
        network = original.copy()
        table = random.choice([name for name in TABLES if len(getattr(network, name))])
        setattr(network, table, spoilt(getattr(network, table), random))
        try:
            results = epagis.simulate(network, duration=6)
        except epagis.EpagisError:
            outcomes.add("refused")
        else:
            outcomes.add("solved")
            assert not results.nodes["head"].isna().any(axis=None)
            assert len(results.attach(network).pipes) == len(network.pipes)
    assert outcomes == {"refused", "solved"}


def test_a_new_index_another_order_and_other_types_change_nothing():
    network = read_quietly(NETWORKS / "rules-flow-status-setting.inp")
    wanted = epagis.simulate(network).nodes["head"]
    network.junctions = network.junctions.sample(frac=1, random_state=1).set_index("dc_id", drop=False)
    network.pipes = network.pipes.iloc[::-1].astype({"length": str, "node1": "category", "diameter": "Float64"})
    network.pipes.index = [7] * len(network.pipes)
    results = epagis.simulate(network)
    pd.testing.assert_frame_equal(results.nodes["head"], wanted, check_like=True, atol=1e-3)
    attached = results.attach(network, at=0).junctions
    np.testing.assert_allclose(attached["result_head"], wanted.iloc[0][attached.index], atol=1e-3)
