"""The QGIS desktop on a virtual screen, with the plugin installed from its zip, worked from another process.

`QGIS_PREFIX` names a conda environment that has QGIS 3.40. A `Desktop` has a method for each function of
`qgis_gestures.py`, which runs inside QGIS.
"""

import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from contextlib import contextmanager
from pathlib import Path

import epagis
from kit import TESTS

PREFIX = Path(os.environ.get("QGIS_PREFIX", ""))
MISSING = not (PREFIX.name and (PREFIX / "bin" / "qgis").exists() and shutil.which("Xvfb"))
WHY_MISSING = "THE QGIS PLUGIN IS NOT TESTED: install xvfb, and set QGIS_PREFIX to a conda environment with qgis=3.40"
PATIENCE = 600  # seconds; no test waits this long unless it is failing
# With these, QGIS asks no server for fonts, news or updates.
_SETTINGS = """
[PythonPlugins]
epagis_qgis=true
processing=true
db_manager=false
MetaSearch=false
grassprovider=false
[fonts]
downloadMissingFonts=false
[core]
httpsfeedqgisorg\\disabled=true
[qgis]
checkVersion=false
allowVersionCheck=false
[plugins]
automatically-check-for-updates=false
[epagis]
python={python}
"""


class Desktop:
    def __init__(self, folder, process=None):
        self.folder, self._process = folder, process

    def __getattr__(self, gesture):
        return lambda *arguments, **named: self._ask(gesture, arguments, named)

    def _ask(self, gesture, arguments, named):
        draft, answer = self.folder / "request.new", self.folder / "answer"
        draft.write_text(json.dumps([gesture, arguments, named], default=str))
        draft.replace(self.folder / "request")
        self._wait(answer.exists, f"an answer to {gesture}")
        reply = json.loads(answer.read_text())
        answer.unlink()
        assert not reply["errors"], "\n".join(reply["errors"])
        return reply["value"]

    def wait_until(self, condition):
        return self._wait(condition, "a condition", 0.05)

    def settle(self):
        """Wait until the plugin has nothing in hand and the map is drawn."""
        self.wait_until(self.is_idle)

    def do(self, text):
        """Press a button or a menu item, and wait for what it starts."""
        self.press(text)
        self.settle()

    def open_file(self, path):
        self.do("Open a model or an INP file…")
        self.choose_file(path)
        self.settle()

    def click(self, *places):
        for place in places:
            self.click_map(*place, off=2)
            self.settle()

    def draw(self, layer, points, before_ok=lambda: None, **fields):
        """Digitise a feature with QGIS's own tool, and fill in its form."""
        self.begin_drawing(layer)
        self.click(*points)
        if len(points) > 1:
            self.click_map(*points[-1], right=True)
            self.settle()
        self.wait_until(self.title)
        self.fill_form(**fields)
        before_ok()
        self.do("OK")

    def _wait(self, condition, what, pause=0.005):
        deadline = time.monotonic() + PATIENCE
        while not (value := condition()):
            has_ended = self._process is not None and self._process.poll() is not None
            assert not has_ended, f"QGIS ended:\n{(self.folder / 'qgis.log').read_text()[-3000:]}"
            assert time.monotonic() < deadline, f"QGIS never gave {what}"
            time.sleep(pause)
        return value


def launcher(folder):
    """An environment for the plugin that imports the same epagis as this process, installed or not."""
    (folder / "bin").mkdir(parents=True, exist_ok=True)
    path = shlex.quote(os.environ.get("PYTHONPATH", ""))
    script = folder / "bin" / "python"
    script.write_text(f'#!/bin/sh\nPYTHONPATH={path} exec {shlex.quote(sys.executable)} "$@"\n')
    script.chmod(0o755)
    return folder


def install(folder):
    """Write the plugin's zip, and unpack it into a new profile, as QGIS's installer does. Gives QGIS's variables."""
    profile = folder / "profiles" / "default"
    epagis.tasks.plugin_qgis(folder / "plugin.zip", overwrite=True)
    with zipfile.ZipFile(folder / "plugin.zip") as archive:
        archive.extractall(profile / "python" / "plugins")
    (profile / "QGIS").mkdir(exist_ok=True)
    (profile / "QGIS" / "QGIS3.ini").write_text(_SETTINGS.format(python=launcher(folder / "environment")))
    for name in ("Documents", "temporary"):
        (folder / name).mkdir(exist_ok=True)
    (folder / "user-dirs.dirs").write_text(f'XDG_DOCUMENTS_DIR="{folder / "Documents"}"\n')
    python = PREFIX / "share" / "qgis" / "python"
    ours = {name: value for name, value in os.environ.items() if name not in ("VIRTUAL_ENV", "EPAGIS_PYTHON")}
    return ours | {
        # What activating the environment sets. The plugin must keep all this from its child.
        "PATH": os.pathsep.join([str(PREFIX / "bin"), "/usr/bin", "/bin"]),
        "PYTHONHOME": str(PREFIX),
        "PYTHONPATH": os.pathsep.join([str(python), str(python / "plugins")]),
        "QGIS_PREFIX_PATH": str(PREFIX),
        "QT_PLUGIN_PATH": str(PREFIX / "plugins"),
        "GDAL_DATA": str(PREFIX / "share" / "gdal"),
        "PROJ_DATA": str(PREFIX / "share" / "proj"),
        "QGIS_CUSTOM_CONFIG_PATH": str(folder),
        "XDG_CONFIG_HOME": str(folder),
        "TMPDIR": str(folder / "temporary"),
        "LANG": "C.UTF-8",
        # Set-up may use the package servers that pip and uv are configured for, and nothing else.
        "UV_PYTHON_DOWNLOADS": "never",
        "UV_PYTHON_INSTALL_DIR": str(folder / "pythons"),
        "UV_INSTALLER_GITHUB_BASE_URL": (folder / "releases").as_uri(),
    }


@contextmanager
def desktop(folder):
    variables = install(folder)
    # uv must find a Python, and QGIS's own is hidden from it.
    (folder / "bin").mkdir(exist_ok=True)
    (folder / "bin" / "python3").symlink_to(Path(sys.executable).resolve())
    variables["PATH"] = variables["PATH"].replace(os.pathsep, f"{os.pathsep}{folder / 'bin'}{os.pathsep}", 1)
    screen = ["Xvfb", "-displayfd", "1", "-screen", "0", "1400x900x24", "-nolisten", "tcp"]
    with _running(screen, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as xvfb:
        variables |= {"DISPLAY": f":{int(xvfb.stdout.readline())}", "QT_QPA_PLATFORM": "xcb"}
        start = folder / "start.py"
        start.write_text(
            f"import sys\nsys.path.append({str(TESTS)!r})\n"
            f"from kit import qgis_requests\nqgis_requests.serve({str(folder)!r})\n"
        )
        command = [PREFIX / "bin" / "qgis", "--nologo", "--noversioncheck", "--profiles-path", folder, "--code", start]
        with (
            (folder / "qgis.log").open("w") as log,
            _running(command, env=variables, cwd=folder, stdout=log, stderr=log) as qgis,
        ):
            yield Desktop(folder, qgis)


@contextmanager
def _running(command, **options):
    """It is ended together with the processes that it started."""
    with subprocess.Popen(command, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGTERM if command[0] == "Xvfb" else signal.SIGKILL)
