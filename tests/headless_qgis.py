"""Real QGIS, with no screen, in a process of its own: its Python is not the one that runs the tests."""

import json
import os
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

PYTHON = os.environ.get("QGIS_PYTHON", "/usr/bin/python3")
_FINDS_QGIS = "import importlib.util, sys; sys.exit(not importlib.util.find_spec('qgis'))"


@contextmanager
def started_qgis(profile):
    """Gives `ask(function, **arguments)`, which calls that function of qgis_probe.py."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "PROJ", "GDAL"))}
    environment |= {"QT_QPA_PLATFORM": "offscreen", "QGIS_CUSTOM_CONFIG_PATH": str(profile)}
    environment["PATH"] = os.pathsep.join([str(Path(PYTHON).parent), environment["PATH"]])
    if not Path(PYTHON).exists() or subprocess.run([PYTHON, "-c", _FINDS_QGIS], env=environment).returncode:
        pytest.skip("needs QGIS: install python3-qgis, or set QGIS_PYTHON")
    command = [PYTHON, Path(__file__).with_name("qgis_probe.py")]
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
