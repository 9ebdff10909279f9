"""How long a sync takes beside a build of the same layers.

    python benchmarks/scaling_sync.py [PIPES ...]

The sizes default to 20,000 and 200,000 pipes. The modeller has changed every roughness and split one pipe in 200. The
GIS has then resized one main in 100, lost one in 200, and gained a spur on one in 200. A sync may take at most twice as
long as a build. Both are timed as functions, and as tasks that also read, write and check a GeoPackage. Each figure is
the best of two calls.
"""

import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import shapely.ops

import epagis
from scaling_build import write_sources

MOST_RATIO = 2.0


def edited(model: epagis.Network, random: np.random.Generator) -> epagis.Network:
    pipes = model.pipes.assign(roughness=random.uniform(80, 140, len(model.pipes)).round(1))
    cut = (random.random(len(pipes)) < 0.005) & (pipes["length"] > 10)
    halves = [
        pipes[cut].assign(
            geometry=[shapely.ops.substring(line, *span, normalized=True) for line in pipes.geometry[cut]]
        )
        for span in ((0, 0.4), (0.4, 1))
    ]
    return replace(model, pipes=pd.concat([pipes[~cut], *halves], ignore_index=True))


def change_gis(folder: Path, random: np.random.Generator) -> None:
    mains = gpd.read_file(folder / "assets.gpkg", layer="mains")
    mains.loc[random.random(len(mains)) < 0.01, "SIZE"] = 16
    mains = mains[random.random(len(mains)) > 0.005]
    hosts = mains[random.random(len(mains)) < 0.005]
    starts = shapely.get_coordinates(hosts.interpolate(0.7, normalized=True))
    spurs = hosts.assign(
        ID=hosts["ID"] + "-spur", geometry=shapely.linestrings(np.stack([starts, starts + 12], axis=1))
    )
    pd.concat([mains, spurs]).to_file(folder / "assets.gpkg", layer="mains")


def best_of_two(call: Callable[[], object]) -> float:
    seconds = []
    for _ in range(2):
        start = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def measure(pipes: int, folder: Path) -> dict[str, tuple[float, float]]:
    """The seconds of a build and of a sync."""
    random, recipe = np.random.default_rng(1), folder / "recipe.toml"
    write_sources(pipes, folder)
    model = edited(epagis.build(recipe), random)
    epagis.write(model, folder / "model.gpkg")
    change_gis(folder, random)
    outputs = (folder / f"output{number}.gpkg" for number in range(4))
    return {
        "function": (best_of_two(lambda: epagis.build(recipe)), best_of_two(lambda: epagis.sync(recipe, model))),
        "task": (
            best_of_two(lambda: epagis.tasks.build(recipe, next(outputs))),
            best_of_two(lambda: epagis.tasks.sync(recipe, folder / "model.gpkg", next(outputs))),
        ),
    }


def main(*sizes: int) -> int:
    warnings.simplefilter("ignore", epagis.EpagisWarning)
    for pipes in sizes or (20_000, 200_000):
        with tempfile.TemporaryDirectory() as folder:
            figures = measure(pipes, Path(folder))
        for way, (build, sync) in figures.items():
            print(
                f"{pipes:>9,} pipes, as a {way:<8}  build {build:6.2f} s  sync {sync:6.2f} s  ratio {sync / build:.2f}",
                flush=True,
            )
    return int(any(sync > MOST_RATIO * build for build, sync in figures.values()))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
