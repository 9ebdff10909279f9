"""Least-cost sizes on published problems, over five seeds: python benchmarks/sizing.py FOLDER [NAME ...] [--seeds N]

The problems are other people's data, and do not come with epagis. FOLDER has a folder for each, which holds
`model.inp`, `sizes.csv`, and `problem.json` with `min_pressure`, `best_known_cost` and, where they apply,
`max_velocity`, `fixed_pipes` and `max_pressure` (a CSV file of `node` and `max_pressure`). The usual eight are in the
Exeter set of Wang and others (2014), at github.com/MOEAFramework/RealWorldBenchmarks.
"""

import argparse
import json
import statistics
import time
import warnings
from pathlib import Path

import pandas as pd

import epagis


def _measure(folder: Path, seeds: int) -> None:
    problem, sizes = json.loads((folder / "problem.json").read_text()), pd.read_csv(folder / "sizes.csv")
    network, highest = epagis.read(folder / "model.inp"), None
    if problem.get("max_pressure"):
        highest = pd.read_csv(folder / problem["max_pressure"], dtype={"node": str}).set_index("node")["max_pressure"]
    brief = {
        "pipes": [name for name in network.pipes["dc_id"] if name not in (problem.get("fixed_pipes") or ())],
        "minimum_pressure": problem["min_pressure"],
        "maximum_pressure": highest,
        "maximum_velocity": problem.get("max_velocity"),
    }
    price = dict(zip(sizes["diameter"].astype(float).round(3), sizes["unit_cost"], strict=True))
    epagis.size_pipes(network, sizes, minimum_pressure=0, effort=1e-4)  # compiles
    costs, times, evaluations = [], [], []
    for seed in range(seeds):
        start = time.perf_counter()
        design = epagis.answers.size_pipes(network, sizes, **brief, seed=seed)
        times.append(time.perf_counter() - start)
        pipes = design.network.pipes  # the published costs include the pipes that are fixed
        costs.append((pipes["diameter"].round(3).map(price) * pipes["length"]).sum())
        evaluations.append(design.figures["evaluations"])
    best = problem["best_known_cost"]
    shares = " ".join(f"{cost / best - 1:+7.2%}" for cost in (min(costs), statistics.mean(costs), max(costs)))
    print(
        f"{folder.name:<12}{best:>13,.0f}{min(costs):>13,.0f} {shares}{statistics.mean(times):8.1f} s"
        f"{statistics.mean(evaluations):>13,.0f}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seeds", type=int, default=5)
    given = parser.parse_args()
    warnings.simplefilter("ignore", epagis.EpagisWarning)
    print(
        f"{'':<12}{'best known':>13}{'our best':>13}{'best':>8}{'mean':>8}{'worst':>8}{'time':>10}{'evaluations':>13}"
    )
    for folder in [given.folder / name for name in given.names] or sorted(given.folder.iterdir()):
        _measure(folder, given.seeds)


if __name__ == "__main__":
    main()
