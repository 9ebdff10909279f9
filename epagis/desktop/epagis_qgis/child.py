"""epagis as a child process. The ArcGIS toolbox holds a copy of this file, so it needs only the standard library."""

from __future__ import annotations

import contextlib
import json
import os
import queue
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

Event = dict[str, Any]

# These would make the child load the GIS's libraries and data in place of its own.
_HOST_VARIABLES = ("PYTHON", "GDAL_", "OGR_", "PROJ_", "GEOTIFF_", "QT_", "QGIS_", "CONDA_", "VIRTUAL_ENV", "__PYVENV")
_SEARCH_PATHS = ("PATH", "LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH", "DYLD_FRAMEWORK_PATH")
# QGIS for Windows points these at its own bundle, which would hide the system's certificates, and so a company's.
CERTIFICATE_VARIABLES = ("SSL_CERT_FILE", "SSL_CERT_DIR", "CURL_CA_BUNDLE", "REQUESTS_CA_BUNDLE")
_SYSTEM_FOLDERS = ("/", "/usr", "/usr/local")
_SECONDS_TO_STOP = 3  # a child that is compiling cannot answer, and is ended after this
_SECONDS_PER_LOOK = 0.05
_LAST_WORDS = 12  # lines


class TaskFailed(Exception):
    """A task gave no outcome. `faults` name the features to blame, and `crs` is that of their places."""

    def __init__(self, message: str, faults: Sequence[Event] = (), crs: str | None = None) -> None:
        super().__init__(message)
        self.faults, self.crs = list(faults), crs


class TaskCancelled(Exception):
    """The user stopped a task."""


def find_python(place: str | Path) -> Path | None:
    """The Python of an environment that is named by its folder, or by the program itself."""
    path = Path(str(place).strip().strip('"'))
    inside = ("Scripts/python.exe", "python.exe", "bin/python", "bin/python3", "python")
    return next((each for each in (path, *(path / name for name in inside)) if each.is_file()), None)


def lost_base(python: Path) -> str | None:
    """The folder of the Python from which this one's environment was made, if that has been uninstalled."""
    with contextlib.suppress(OSError):
        for line in (python.parent.parent / "pyvenv.cfg").read_text(encoding="utf-8", errors="replace").splitlines():
            key, _, folder = (part.strip() for part in line.partition("="))
            if key == "home" and find_python(folder) is None and not any(Path(folder).glob("python3*")):
                return folder
    return None


def clean_environment(
    environment: Mapping[str, str] | None = None, host_folders: Iterable[str] | None = None
) -> dict[str, str]:
    """The variables of this process, without those that point into the GIS that it belongs to."""
    environment = os.environ if environment is None else environment
    if host_folders is None:
        host_folders = [sys.prefix, *(environment.get(name, "") for name in ("OSGEO4W_ROOT", "QGIS_PREFIX_PATH"))]
    hosts = [Path(os.path.realpath(folder)) for folder in host_folders if folder and folder not in _SYSTEM_FOLDERS]

    def is_outside(path: str) -> bool:
        return bool(path) and not any(Path(os.path.realpath(path)).is_relative_to(host) for host in hosts)

    cleaned = {}
    for name, value in environment.items():
        if name.upper() in _SEARCH_PATHS:
            cleaned[name] = os.pathsep.join(filter(is_outside, value.split(os.pathsep)))
        elif name.upper() in CERTIFICATE_VARIABLES and not is_outside(value):
            continue
        elif not name.upper().startswith(_HOST_VARIABLES):
            cleaned[name] = value
    # Without the safe path, a file called numpy.py in the working folder would be imported.
    return cleaned | {"PYTHONUTF8": "1", "PYTHONSAFEPATH": "1"}


def start_process(command: Sequence[str | Path], environment: Mapping[str, str], **streams: Any) -> Any:
    """Start a program with no shell, and on Windows with no console window."""
    return subprocess.Popen(
        [str(word) for word in command],
        env=environment,
        encoding="utf-8",
        errors="replace",
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        **streams,
    )


def read_lines(stream: Iterable[str]) -> queue.Queue[str | None]:
    """The lines of a stream as they come, and then None. A queue can be waited on with a time limit."""
    lines: queue.Queue[str | None] = queue.Queue()

    def read() -> None:
        with contextlib.closing(stream):  # type: ignore[type-var]
            for line in stream:
                lines.put(line)
        lines.put(None)

    threading.Thread(target=read, daemon=True).start()
    return lines


class Child:
    """`epagis serve`, started when it is first needed and again after it has ended. Tasks take turns."""

    def __init__(self, python: Path, variables: Mapping[str, str] | None = None) -> None:
        self.python, self.variables = python, dict(variables or {})
        self._process: Any = None
        self._turn = threading.Lock()
        self._requests = 0

    @property
    def process_id(self) -> int | None:
        process = self._process
        return process.pid if process is not None and process.poll() is None else None

    def call(
        self,
        task: str,
        arguments: Mapping[str, Any],
        listen: Callable[[Event], None] = lambda event: None,
        is_cancelled: Callable[[], bool] = lambda: False,
    ) -> Event:
        """Run a task and return its outcome. `listen` is given its progress and warnings."""
        while not self._turn.acquire(timeout=_SECONDS_PER_LOOK):
            if is_cancelled():
                raise TaskCancelled
        try:
            if self.process_id is None:
                self._start()
            self._requests += 1
            self._send({"id": self._requests, "task": task, "arguments": dict(arguments)})
            return self._await_outcome(listen, is_cancelled)
        finally:
            self._turn.release()

    def stop(self) -> None:
        """End the process. No file is harmed, since epagis replaces a file only when the new one is whole."""
        if self._process is not None:
            self._process.kill()
            self._process.wait()
            with contextlib.suppress(OSError):
                self._process.stdin.close()

    def _start(self) -> None:
        self.stop()
        environment = clean_environment() | self.variables
        libraries = self.python.parent / "Library" / "bin"
        if libraries.is_dir():  # a conda environment on Windows finds its libraries on the path
            environment["PATH"] = os.pathsep.join([str(libraries), environment.get("PATH", "")])
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        try:
            self._process = start_process([self.python, "-m", "epagis", "serve"], environment, **pipes)
        except OSError as error:
            raise TaskFailed(f"Cannot start '{self.python}': {error.strerror}. Set up epagis again.") from error
        self._answers = read_lines(self._process.stdout)
        self._last_words: deque[str] = deque(maxlen=_LAST_WORDS)
        self._listener = threading.Thread(target=self._keep_last_words, args=[self._process.stderr], daemon=True)
        self._listener.start()

    def _keep_last_words(self, stream: Any) -> None:
        words = self._last_words
        with stream:
            for line in stream:
                words.append(line)

    def _send(self, message: Event) -> None:
        line = json.dumps(message) + "\n"
        with contextlib.suppress(OSError, ValueError):  # it has ended, which the end of its answers will show
            self._process.stdin.write(line)
            self._process.stdin.flush()

    def _await_outcome(self, listen: Callable[[Event], None], is_cancelled: Callable[[], bool]) -> Event:
        deadline = None
        while True:
            if deadline is None and is_cancelled():
                self._send({"cancel": self._requests})
                deadline = time.monotonic() + _SECONDS_TO_STOP
            if deadline is not None and time.monotonic() > deadline:
                self.stop()
                raise TaskCancelled
            try:
                event = self._as_event(self._answers.get(timeout=_SECONDS_PER_LOOK))
            except queue.Empty:
                continue
            if event.get("id") != self._requests:
                continue
            if event["event"] == "outcome":
                return event
            if event["event"] == "cancelled":
                raise TaskCancelled
            if event["event"] == "error":
                raise TaskFailed(event["message"], event.get("faults") or (), event.get("crs"))
            listen(event)

    def _as_event(self, line: str | None) -> Event:
        if line is None:
            raise TaskFailed(self._explain_end())
        with contextlib.suppress(ValueError):
            if isinstance(event := json.loads(line), dict):
                return event
        self._last_words.append(line)  # a library printed it
        return {}

    def _explain_end(self) -> str:
        self._listener.join(_SECONDS_TO_STOP)
        self.stop()
        words = "".join(self._last_words).strip()
        if folder := lost_base(self.python):
            return f"epagis used the Python in '{folder}', which has been removed. Set up epagis again."
        if "No module named" in words or "invalid choice: 'serve'" in words:
            return f"'{self.python}' does not have this version of epagis. Set up epagis again.\n{words}"
        return (
            f"epagis stopped unexpectedly (exit status {self._process.returncode}). Try again. "
            f"If it stops again, the computer may be short of memory.\n{words}"
        ).strip()
