"""How the time and memory of `build` and `check` grow with the number of pipes.

    python benchmarks/scaling_build.py [SMALL LARGE]

The sizes default to 20,000 and 200,000 pipes. Ten times the pipes may take at most 13 times as long, in under 2 GB.
Each figure is the best of three calls in a process of its own, so start-up and imports do not flatter the ratio.
"""

import json
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import psutil
import rasterio
import shapely

import epagis

MOST_SLOWDOWN, MOST_BYTES = 1.3, 2e9
CRS, ORIGIN, BLOCK = "EPSG:32633", np.array([500_000.0, 5_000_000.0]), 80.0
RECIPE = """
units = "LPS"
headloss = "H-W"
tolerance = "0.5 m"
split_at_crossings = true
reservoirs = { source = "assets.gpkg", layer = "sources", dc_id = "ID", head = 160 }
valves = { source = "assets.gpkg", layer = "reducers", dc_id = "ID", type = "PRV", setting = 40 }
hydrants = { source = "assets.gpkg", layer = "hydrants", dc_id = "ID" }
isolation_valves = { source = "assets.gpkg", layer = "valves", dc_id = "ID", status = "OPEN" }
elevations = { source = "dem.tif", unit = "m" }
demands = { source = "meters.csv", demand = { field = "use", unit = "m3/yr" }, category = "class" }

[pipes]
source = "assets.gpkg"
layer = "mains"
dc_id = "ID"
diameter = { field = "SIZE", unit = "in" }
roughness = { field = "MATERIAL", map = { PVC = 150, CI = 100 }, default = 120 }
"""


def write_sources(pipes: int, folder: Path) -> None:
    """A grid of bent mains. One end in ten misses its node, and one main in ten runs on through a tee."""
    random = np.random.default_rng(0)
    side = round((pipes / 2) ** 0.5) + 1
    grid = np.stack(np.meshgrid(np.arange(side), np.arange(side)), axis=-1) * BLOCK + ORIGIN
    grid += random.uniform(-15, 15, grid.shape)
    starts = np.vstack([grid[:, :-1].reshape(-1, 2), grid[:-1].reshape(-1, 2)])
    stops = np.vstack([grid[:, 1:].reshape(-1, 2), grid[1:].reshape(-1, 2)])
    bends = (starts + stops) / 2 + random.uniform(-4, 4, starts.shape)
    first = np.arange(0, side * (side - 1) - 1, 5)
    first = first[(stops[first] == starts[first + 1]).all(axis=1)]
    bends[first], stops[first] = stops[first], stops[first + 1]
    vertices = np.delete(np.stack([starts, bends, stops], axis=1), first + 1, axis=0)
    missed = random.random((len(vertices), 2, 1)) < 0.1
    vertices[:, ::2] += missed * random.uniform(-0.15, 0.15, (len(vertices), 2, 2))
    mains = shapely.linestrings(vertices)

    def along(share: float, offset: float = 0.0) -> np.ndarray:
        chosen = random.choice(mains, max(1, int(share * pipes)))
        spots = shapely.line_interpolate_point(chosen, random.uniform(0.1, 0.9, len(chosen)), normalized=True)
        return shapely.get_coordinates(spots) + offset

    def write(name: str, shapes: np.ndarray, **choices: list) -> None:
        columns = {column: random.choice(values, len(shapes)) for column, values in choices.items()}
        ids = [f"{name[:2]}{number}" for number in range(len(shapes))]
        gpd.GeoDataFrame({"ID": ids, **columns}, geometry=shapes, crs=CRS).to_file(folder / "assets.gpkg", layer=name)

    write("mains", mains, SIZE=[6, 8, 12], MATERIAL=["PVC", "CI", "DI"])
    write("sources", shapely.points(along(0.0002, 10.0)))
    write("reducers", shapely.points(along(0.001)))
    write("hydrants", shapely.points(along(0.2, 3.0)))
    write("valves", shapely.points(along(0.5)), OPEN=[0, *[1] * 199])
    meters = pd.DataFrame(along(1.0, 6.0).round(2), columns=["x", "y"])
    meters["use"], meters["class"] = (
        random.uniform(50, 400, len(meters)).round(),
        random.choice(["a", "b"], len(meters)),
    )
    meters.to_csv(folder / "meters.csv", index=False)

    cells = int(side * BLOCK / 20) + 10
    heights = 100 + 10 * np.sin(np.arange(cells) / 40)[:, None] * np.cos(np.arange(cells) / 55)
    transform = rasterio.Affine(20, 0, ORIGIN[0] - 100, 0, -20, ORIGIN[1] - 100 + 20 * cells)
    with rasterio.open(folder / "dem.tif", "w", "GTiff", cells, cells, 1, CRS, transform, "float32") as raster:
        raster.write(heights.astype("float32"), 1)
    (folder / "recipe.toml").write_text(RECIPE, encoding="utf-8")


def measure(task: str, folder: Path) -> dict[str, float]:
    """The seconds that a task takes, and the most memory that its process held."""
    warnings.simplefilter("ignore", epagis.EpagisWarning)
    process, held = psutil.Process(), [0]

    def watch() -> None:
        while True:
            held[0] = max(held[0], process.memory_info().rss)
            time.sleep(0.01)

    threading.Thread(target=watch, daemon=True).start()
    network = epagis.read(folder / "model.gpkg") if task == "check" else None
    seconds = []
    for _ in range(3):
        result, start = None, time.perf_counter()
        result = epagis.check(network) if network else epagis.build(folder / "recipe.toml")
        seconds.append(time.perf_counter() - start)
    if task == "build":
        epagis.write(result, folder / "model.gpkg")
    return {"seconds": min(seconds), "bytes": held[0]}


def main(small: int = 20_000, large: int = 200_000) -> int:
    figures = {}
    for pipes in (small, large):
        with tempfile.TemporaryDirectory() as folder:
            write_sources(pipes, Path(folder))
            for task in ("build", "check"):
                done = subprocess.run([sys.executable, __file__, task, folder], check=True, stdout=subprocess.PIPE)
                figures[task, pipes] = found = json.loads(done.stdout)
                print(f"{task} {pipes:>9,} pipes {found['seconds']:8.2f} s {found['bytes'] / 1e6:7,.0f} MB", flush=True)
    failed = False
    for task in ("build", "check"):
        ratio, allowed = (
            figures[task, large]["seconds"] / figures[task, small]["seconds"],
            MOST_SLOWDOWN * large / small,
        )
        failed |= ratio > allowed or figures[task, large]["bytes"] > MOST_BYTES
        print(f"{task}: {ratio:.1f} times as long for {large / small:g} times the pipes (at most {allowed:g})")
    return int(failed)


if __name__ == "__main__":
    if sys.argv[1:2] in (["build"], ["check"]):
        print(json.dumps(measure(sys.argv[1], Path(sys.argv[2]))))
    else:
        sys.exit(main(*map(int, sys.argv[1:])))
