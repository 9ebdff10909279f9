"""Intermittent supply: python benchmarks/supply.py [FOLDER]

FOLDER holds the models of Abdelazeem and Meyer (2024), as pairs NAME_PDA.inp and NAME_CV-Tank.inp. They are in
github.com/Omar-Abdelazeem/IWS-Modelling-Methods. EPANET solves the tank model, and epagis makes its own tanks in the
plain one. The aims are 3 times EPANET's speed, and under a minute for a week with 10,000 households.
"""

import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from epanet import toolkit as en

import epagis
from peers import best_in_turn, epanet, heading, row, seconds
from towns import street_town

_HOUSEHOLDS, _ZONES = 10_000, 4


def _in_epanet(path: Path) -> None:
    with epanet(path) as project:
        en.solveH(project)


def published(folder: Path) -> None:
    heading("Published tank models, whole study", "EPANET")
    for plain in sorted(folder.glob("*_PDA.inp")):
        tanks, network = plain.with_name(plain.name.replace("_PDA", "_CV-Tank")), epagis.read(plain)
        network.reservoirs["head"] = epagis.read(tanks).reservoirs["head"]  # they differ in one pair
        ours = partial(epagis.intermittent_supply, network, required_pressure=10)
        row(
            plain.stem.removesuffix("_PDA"),
            *best_in_turn(partial(seconds, ours), partial(seconds, partial(_in_epanet, tanks))),
        )


def week() -> None:
    """Customers stand along the pipes, and four zones take turns."""
    town, random = street_town(_HOUSEHOLDS // 2), np.random.default_rng(0)
    pipes = town.pipes[
        town.pipes["node1"].isin(town.junctions["dc_id"]) & town.pipes["node2"].isin(town.junctions["dc_id"])
    ]
    town.other_layers["customers"] = pd.DataFrame(
        {
            "dc_id": [f"C{n}" for n in range(_HOUSEHOLDS)],
            "pipe": random.choice(pipes["dc_id"], _HOUSEHOLDS),
            "position": random.uniform(0.05, 0.95, _HOUSEHOLDS),
            "demand": town.junctions["demand"].sum() / _HOUSEHOLDS,
        }
    )
    x, y = (each > each.median() for each in (town.junctions.geometry.x, town.junctions.geometry.y))
    town.junctions["zone"] = (2 * x + y).astype(str)
    rota = pd.DataFrame({"zone": [str(n) for n in range(_ZONES)], "start": range(5, 5 + _ZONES)})
    start, processor = time.perf_counter(), time.process_time()
    figures = epagis.intermittent_supply(town, rota.assign(end=rota["start"] + 5)).figures
    print(
        f"\nA week with {figures['households']:,} households: {time.perf_counter() - start:.1f} s "
        f"({time.process_time() - processor:.1f} s of processor). The mean share is {figures['mean_share']:.2f}, and "
        f"the balance closes to {100 * abs(figures['balance_error']):.4f} %."
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if len(sys.argv) > 1:
        published(Path(sys.argv[1]))
    week()
