"""What must work on Windows. `.ci/windows` runs this under Wine; on Windows itself, run it in an empty folder.

Its argument, if any, is the address of a PostGIS database in which it may make a schema.
"""

import os
import stat
import subprocess
import sys
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

import geopandas as gpd
import numpy as np
from shapely import LineString, Point

import epagis
from epagis import tasks
from epagis.formats.sources import read_layer

HOME = Path("Wasserwerk Süd", "Водоканал 水道").absolute()
NODE, PIPE = "Knoten-Ž水", "Труба-é"
# 100 m of 150 mm pipe with C = 120 loses 10.667 * 100 * 0.003**1.852 / (120**1.852 * 0.15**4.871) m at 3 L/s.
PRESSURE = 60 - 10 - 0.0330


@contextmanager
def step(title):
    start = time.monotonic()
    yield
    print(f"ok  {title} ({time.monotonic() - start:.0f} s)", flush=True)


def one_pipe():
    works, house = Point(500_000, 5_000_000), Point(500_100, 5_000_000)
    main = {"dc_id": [PIPE], "diameter": 150, "roughness": 120}
    return epagis.Network(
        reservoirs=gpd.GeoDataFrame({"dc_id": ["R"], "head": 60}, geometry=[works]),
        junctions=gpd.GeoDataFrame({"dc_id": [NODE], "elevation": 10, "demand": 3}, geometry=[house]),
        pipes=gpd.GeoDataFrame(main, geometry=[LineString([works, house])]),
        units="LPS",
        headloss="H-W",
        crs="EPSG:32633",
    )


def assert_solved(place):
    network = epagis.read(place)
    assert (network.junctions["dc_id"][0], network.pipes["dc_id"][0]) == (NODE, PIPE)
    assert abs(network.junctions["result_pressure"][0] - PRESSURE) < 1e-3
    assert read_layer(place, "node_series")["hours"].max() == 2


def assert_refused(words, function, *arguments, **options):
    try:
        function(*arguments, **options)
    except epagis.EpagisError as error:
        assert words in str(error), error
    else:
        raise AssertionError(f"It was not refused with '{words}'.")


@contextmanager
def another_program(script, path):
    command = [sys.executable, "-c", f"import sqlite3, sys; {script}; print(flush=True); sys.stdin.read()", path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline()
        yield


def main(database=None):
    assert sys.platform == "win32"
    warnings.simplefilter("ignore", epagis.EpagisWarning)
    tasks.sample(HOME)
    os.chdir(HOME)

    with step("the main job, as a command, with compiling"):
        command = [sys.executable, "-m", "epagis", "run", "town.inp", "-o", "town.gpkg", "--map", HOME / "town.html"]
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        town = epagis.read("town.gpkg")
        supplied = sum(layer["result_demand"].sum() for layer in (town.reservoirs, town.tanks))
        assert np.isclose(-supplied, town.junctions["result_demand"].sum(), rtol=1e-4)
        assert (HOME / "town.html").stat().st_size > 100_000

    with step("a build from asset layers and a raster"):
        tasks.build(HOME / "town.toml", HOME / "gebaut-ü.gpkg")
        assert epagis.simulate(epagis.read("gebaut-ü.gpkg"), duration=0).nodes["pressure"].notna().all(axis=None)

    epagis.write(one_pipe(), inp := HOME / "сеть.inp")
    updatable = [HOME / f"сеть-ü{suffix}" for suffix in (".gpkg", "", ".gdb", ".parquet")]
    for place in [*updatable, *([f"{database}?schema=сеть"] if database else [])]:
        with step(f"{(place.suffix or 'shapefiles') if isinstance(place, Path) else 'PostGIS'}: new, again, in place"):
            tasks.convert(inp, place)
            tasks.convert(inp, place, overwrite=True)
            tasks.run(place, in_place=True, series=True, duration="2:00")
            assert_solved(place)
    for suffix in (".zip", ".geojson"):
        with step(f"{suffix}: results and series"):
            tasks.run(inp, HOME / f"сеть{suffix}", series=True, duration="2:00")
            assert_solved(HOME / f"сеть{suffix}")

    with step("a GeoPackage takes results while it is open; shapefiles and a geodatabase are refused"):
        package, shapefiles, geodatabase, _ = updatable
        hold = "d = sqlite3.connect(sys.argv[1]); d.execute('PRAGMA journal_mode = WAL');"
        hold += "d.execute('SELECT * FROM pipes').fetchall()"
        with another_program(hold, package):
            tasks.run(package, in_place=True, series=True, duration="2:00")
        for place, file in ((shapefiles, "pipes.dbf"), (geodatabase, "a00000001.gdbtable")):
            with another_program("file = open(sys.argv[1], 'rb')", place / file):
                assert_refused("open in QGIS", tasks.run, place, in_place=True)
        for place in (package, shapefiles, geodatabase):
            assert_solved(place)

    with step("the model is not replaced under another spelling, nor is a read-only file"):
        assert_refused("cannot replace", tasks.run, package, str(package).upper(), overwrite=True)
        inp.chmod(stat.S_IREAD)
        assert_refused("read-only", epagis.write, one_pipe(), inp)
        inp.chmod(stat.S_IREAD | stat.S_IWRITE)
    assert not list(HOME.rglob("*epagis-*")), "work folders were left behind"


if __name__ == "__main__":
    main(*sys.argv[1:])
