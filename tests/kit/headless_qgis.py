"""Real QGIS, with no screen, in a process of its own: its Python is not the one that runs the tests."""

import json
import os
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

_FINDS_QGIS = "import importlib.util, sys; sys.exit(not importlib.util.find_spec('qgis'))"


def _installations():
    """The Python and the variables of each QGIS: first the conda one in `QGIS_PREFIX`, then the system's."""
    plain = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "PROJ", "GDAL"))}
    found = [(Path(os.environ.get("QGIS_PYTHON", "/usr/bin/python3")), plain)]
    if prefix := os.environ.get("QGIS_PREFIX"):
        places = {"PYTHONPATH": "share/qgis/python", "GDAL_DATA": "share/gdal", "PROJ_DATA": "share/proj"}
        own = {name: str(Path(prefix, place)) for name, place in places.items()} | {"QGIS_PREFIX_PATH": prefix}
        found.insert(0, (Path(prefix, "bin", "python"), plain | own))
    return [(python, env) for python, env in found if python.exists() and not _run(python, env, _FINDS_QGIS)]


def _run(python, environment, code):
    return subprocess.run([python, "-c", code], env=environment, check=False).returncode


@contextmanager
def started_qgis(profile, *, older=False):
    """Gives `ask(function, **arguments)`, which calls that function of qgis_probe.py. `older` takes a second QGIS."""
    if len(installed := _installations()) <= older:
        pytest.skip("needs QGIS: set QGIS_PREFIX to a conda environment with it, and install python3-qgis")
    python, environment = installed[older]
    environment |= {"QT_QPA_PLATFORM": "offscreen", "QGIS_CUSTOM_CONFIG_PATH": str(profile)}
    environment["TZ"] = "America/Chicago"  # few users live in UTC
    environment["PATH"] = os.pathsep.join([str(python.parent), environment["PATH"]])
    command = [python, Path(__file__).with_name("qgis_probe.py")]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, text=True
    ) as process:

        def ask(function, **arguments):
            print(json.dumps([function, arguments], default=str), file=process.stdin, flush=True)
            reply = json.loads(process.stdout.readline())
            assert "error" not in reply, reply["error"]
            assert not reply["complaints"], reply["complaints"]
            return reply["value"]

        yield ask


def source(path, layer):
    """What QGIS calls a layer of a GeoPackage, or of a folder of shapefiles."""
    return f"{path}|layername={layer}" if Path(path).suffix else str(Path(path, f"{layer}.shp"))
