"""Small models, and other programs' ways into our files, for the tests of the stores."""

import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path

import pytest

import epagis
from kit.sketches import CRS, lines, points

DEBIAN_PYTHON = "/usr/bin/python3"


def hamlet(head=60.0, **parts):
    """A reservoir and two junctions in a row, which draw 1 and 2 L/s."""
    return epagis.Network(
        reservoirs=points({"R": (0, 0)}, head=head),
        junctions=points({"J1": (100, 0), "J2": (200, 0)}, elevation=[10.0, 12.0], demand=[1.0, 2.0]),
        pipes=lines({"P1": [(0, 0), (100, 0)], "P2": [(100, 0), (200, 0)]}, diameter=head * 2.5, roughness=120.0),
        units="LPS",
        headloss="H-W",
        crs=CRS,
        **parts,
    )


def solved(location, **reading):
    network = epagis.read(location, **reading)
    return epagis.simulate(network).attach(network)


def in_sqlite(path, script):
    """The rows of a query, or else the script is run. No shape may change, as the spatial index is not kept up."""
    with closing(sqlite3.connect(path)) as database, database:
        for name in ("ST_IsEmpty", "ST_MinX", "ST_MaxX", "ST_MinY", "ST_MaxY"):
            database.create_function(name, 1, lambda shape: None)
        return (database.execute if script.startswith(("SELECT", "PRAGMA")) else database.executescript)(
            script
        ).fetchall()


@contextmanager
def another_program(script, *arguments):
    """Runs Python up to the script's `wait()`, and the rest of it after the block."""
    prelude = "import os, sqlite3, sys\ndef wait(): print(flush=True); sys.stdin.read()\n"
    command = [sys.executable, "-c", prelude + script, *map(str, arguments)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline()
        yield process
    assert process.returncode == 0


@cache
def _has_gdal():
    return Path(DEBIAN_PYTHON).exists() and not _run_debians_python("import osgeo_utils").returncode


def _run_debians_python(script, *arguments):
    return subprocess.run([DEBIAN_PYTHON, "-I", "-c", script, *map(str, arguments)], capture_output=True, text=True)


def with_gdal(script, *arguments):
    """What a script prints that uses GDAL's own bindings, in another version of GDAL than ours."""
    if not _has_gdal():
        pytest.skip("needs GDAL's bindings: install python3-gdal")
    done = _run_debians_python(f"import sys\nfrom osgeo import gdal, ogr\ngdal.UseExceptions()\n{script}", *arguments)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


def assert_valid_geopackages(*paths):
    script = "from osgeo_utils.samples.validate_gpkg import check\n"
    with_gdal(script + "for path in sys.argv[1:]: check(path, extra_checks=True, warning_as_error=True)", *paths)
