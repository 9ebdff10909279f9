"""Many cases of one model, against a loop on EPANET's toolkit: python benchmarks/batch.py

Each case changes every pipe's diameter and roughness. EPANET's project stays open and starts each case from the last,
and only its solving is timed, on one core. epagis is timed from the tables of cases to the table of pressures, on all
cores, with the Solver already made.
"""

import statistics
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from epanet import toolkit as en

import epagis
from peers import best_in_turn, epanet, heading, packaged, row, seconds

_MODELS = (("wntr", "Net3"), ("epyt", "Balerma"), ("wntr", "ky4"), ("epyt", "L-TOWN"), ("wntr", "Net6"))
_FIELDS = {"diameter": en.DIAMETER, "roughness": en.ROUGHNESS}


def _toolkit_loop(path: Path, cases: dict[str, pd.DataFrame], hours: int) -> float:
    total = 0.0
    with epanet(path) as project:
        en.settimeparam(project, en.DURATION, 3600 * hours)
        links = [en.getlinkindex(project, name) for name in cases["diameter"].columns]
        en.openH(project)
        for case in cases["diameter"].index:
            for name, table in cases.items():
                for link, value in zip(links, table.loc[case].tolist(), strict=True):
                    en.setlinkvalue(project, link, _FIELDS[name], value)
            start = time.perf_counter()
            en.initH(project, 0)
            en.runH(project)
            while en.nextH(project) > 0:
                en.runH(project)
            total += time.perf_counter() - start
        en.closeH(project)
    return total


def _pressures(solver: epagis.Solver, cases: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return solver.run({f"pipes.{name}": table for name, table in cases.items()}, variables=["pressure"]).nodes[
        "pressure"
    ]


def batch() -> None:
    for title, count, hours in (("2,000 snapshots", 2000, 0), ("64 runs of 24 hours", 64, 24)):
        heading(title, "EPANET")
        ratios = []
        for package, name in _MODELS:
            path, random = packaged(package, name), np.random.default_rng(1)
            network = epagis.read(path)
            pipes, solver = network.pipes.set_index("dc_id"), epagis.Solver(network, duration=hours)
            cases = {
                field: pd.DataFrame(random.uniform(0.8, 1.2, (count, len(pipes))), columns=pipes.index) * pipes[field]
                for field in _FIELDS
            }
            timers = partial(seconds, partial(_pressures, solver, cases)), partial(_toolkit_loop, path, cases, hours)
            ours, theirs = best_in_turn(*timers)
            ratios.append(row(name, ours, theirs))
        print(
            f"  geometric mean {statistics.geometric_mean(ratios):.1f}x, from {min(ratios):.1f}x to {max(ratios):.1f}x"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", epagis.EpagisWarning)
    batch()
