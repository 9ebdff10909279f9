"""How the time of a calibration grows with the town.

    python benchmarks/calibration_scaling.py [SMALL LARGE]

Each town has 30 loggers, which record the head every hour for a day. The roughness of four groups of pipes is fitted.
"""

import sys
import time
import warnings
from datetime import timedelta

import numpy as np
import pandas as pd

import epagis
from towns import street_town

_LOGGERS, _NOISE_METRES = 30, 0.02
_AGEING = {100.0: 0.7, 150.0: 0.8, 200.0: 0.9, 400.0: 0.85, 800.0: 0.85}  # the true share of the model's roughness


def logged_town(pipes: int) -> tuple[epagis.Network, pd.DataFrame]:
    """A town, and the heads that were logged in its older self."""
    random, network = np.random.default_rng(0), street_town(pipes)
    network.times.duration = timedelta(hours=24)
    network.pipes["group"] = network.pipes["diameter"].clip(upper=400).astype(str)
    aged = network.copy()
    aged.pipes["roughness"] *= aged.pipes["diameter"].map(_AGEING)
    heads = epagis.simulate(aged).nodes["head"][random.choice(network.junctions["dc_id"], _LOGGERS, replace=False)]
    heads = (heads + random.normal(0, _NOISE_METRES, heads.shape)).set_axis(heads.index / timedelta(hours=1))
    return network, heads.rename_axis(index="hours", columns="node").stack().rename("head").reset_index()


def seconds_to_fit(pipes: int, rounds: int) -> float:
    network, heads = logged_town(pipes)
    times = []
    for _ in range(rounds):
        start, used = time.perf_counter(), time.process_time()
        epagis.calibrate(network, heads, roughness="group")
        times.append((time.perf_counter() - start, time.process_time() - used))
    print(f"{pipes:,} pipes: {min(times)[0]:.2f} s, and {min(times)[1]:.2f} s of processor time", flush=True)
    return min(times)[0]


if __name__ == "__main__":
    warnings.simplefilter("ignore", epagis.EpagisWarning)
    few, many = map(int, sys.argv[1:] or (10_000, 100_000))
    small = seconds_to_fit(few, rounds=3)  # the first round loads the engine
    print(f"{seconds_to_fit(many, rounds=2) / small:.1f} times as long, for {many / few:g} times the pipes")
