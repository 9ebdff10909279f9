"""Make the plugin's own Python environment with uv. Nothing here needs QGIS, or changes QGIS's Python."""

from __future__ import annotations

import hashlib
import os
import platform
import queue
import shutil
import subprocess
import sys
import tarfile
import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path

from .child import Child, Event, TaskCancelled, TaskFailed, clean_environment, find_python, read_lines, start_process

_PYTHONS = ">=3.11,<3.14"  # Numba's wheels follow a new Python by some months
_EXTRAS = "raster,excel,postgis"
_UV = "uv.exe" if os.name == "nt" else "uv"
_UV_RELEASE = "astral-sh/uv/releases/latest/download"
_UV_BUILDS = {"Windows": "pc-windows-msvc.zip", "Darwin": "apple-darwin.tar.gz", "Linux": "unknown-linux-musl.tar.gz"}
_LINES_IN_MESSAGE = 12


def installed_python(home: Path, wheel: Path) -> Path | None:
    """The Python under `home`, if its set-up was finished, and from this very wheel."""
    record = home / "environment" / "wheel.sha256"
    is_ready = record.is_file() and record.read_text(encoding="ascii") == _digest(wheel.read_bytes())
    return find_python(home / "environment") if is_ready else None


@dataclass
class Installation:
    """One set-up under `home`. One that was cancelled, or failed, carries on from what it had downloaded."""

    home: Path
    wheel: Path
    download: Callable[[str], bytes]
    proxy: Mapping[str, str] = field(default_factory=dict)
    on_step: Callable[[int, str], None] = lambda percent, title: None
    on_line: Callable[[str], None] = lambda line: None
    is_cancelled: Callable[[], bool] = lambda: False

    def run(self) -> Path:
        folder = self.home / "environment"
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "wheel.sha256").unlink(missing_ok=True)
        self.on_step(2, "Fetching the installer, uv")
        uv = self._find_uv() or self._uv_from_pip() or self._uv_from_its_makers()
        # The system's certificates include those of a company's proxy. uv has renamed the variable.
        environment = {"UV_NATIVE_TLS": "1", "UV_SYSTEM_CERTS": "1", **clean_environment(), **self.proxy}
        environment.setdefault("UV_PYTHON_INSTALL_DIR", str(self.home / "python"))
        self.on_step(10, "Making a Python environment")
        shutil.rmtree(folder)
        self._run([uv, "venv", "--no-project", "--python", _PYTHONS, folder], environment)
        python = find_python(folder)
        if python is None:
            raise TaskFailed(f"uv made no Python in '{folder}'. A virus scanner may have removed it.")
        self.on_step(20, "Downloading and installing epagis and its libraries")
        wanted = f"epagis[{_EXTRAS}] @ {self.wheel.resolve().as_uri()}"
        self._run([uv, "pip", "install", "--python", python, "--only-binary", ":all:", wanted], environment)
        self._compile(python)
        (folder / "wheel.sha256").write_text(_digest(self.wheel.read_bytes()), encoding="ascii")
        return python

    def _find_uv(self) -> Path | None:
        found = next(self.home.glob(f"uv/**/{_UV}"), None) if os.name == "nt" else self.home / "uv" / "bin" / _UV
        if found is not None and found.is_file():
            return found
        on_path = shutil.which("uv")
        return Path(on_path) if on_path else None

    def _uv_from_pip(self) -> Path | None:
        """QGIS's pip knows a company's own package server. It writes only to our folder."""
        python = find_python(sys.exec_prefix)  # sys.executable is QGIS itself on Windows
        if python is None:
            return None
        options = ["--upgrade", "--only-binary", ":all:", "--target", str(self.home / "uv")]
        try:
            self._run([python, "-m", "pip", "install", *options, "uv"], {**os.environ, **self.proxy})
        except TaskFailed:
            return None
        return self._find_uv()

    def _uv_from_its_makers(self) -> Path:
        processor = "aarch64" if platform.machine().lower() in ("arm64", "aarch64") else "x86_64"
        name = f"uv-{processor}-{_UV_BUILDS.get(platform.system(), _UV_BUILDS['Linux'])}"
        address = f"{os.environ.get('UV_INSTALLER_GITHUB_BASE_URL', 'https://github.com')}/{_UV_RELEASE}/{name}"
        self.on_line(f"Downloading {address}")
        archive = self.download(address)
        if self.download(f"{address}.sha256").split()[:1] != [_digest(archive).encode()]:
            raise TaskFailed(f"The download of {name} is damaged. Try again.")
        program = self.home / "uv" / "bin" / _UV
        program.parent.mkdir(parents=True, exist_ok=True)
        program.write_bytes(_uv_in(archive, name))
        program.chmod(0o700)
        return program

    def _compile(self, python: Path) -> None:
        def listen(event: Event) -> None:
            if event.get("stage", "").startswith("Compiling") and event.get("total"):  # not the solver's own stages
                self.on_step(int(50 + 50 * event["done"] / event["total"]), event["stage"])

        self.on_step(50, "Compiling the solver for this computer")
        child = Child(python)
        try:
            child.call("compile_engine", {}, listen, self.is_cancelled)
        finally:
            child.stop()

    def _run(self, command: Sequence[str | Path], environment: Mapping[str, str]) -> None:
        streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        process = start_process(command, environment, **streams)
        lines, said = read_lines(process.stdout), []
        while True:
            if self.is_cancelled():
                process.kill()
                process.wait()
                raise TaskCancelled
            try:
                line = lines.get(timeout=0.1)
            except queue.Empty:
                continue
            if line is None:
                break
            said.append(line)
            self.on_line(line.rstrip())
        if process.wait():
            raise TaskFailed(
                "The set-up failed. Check the internet connection, and the proxy under Settings > Options > Network. "
                f"The installer said:\n{''.join(said[-_LINES_IN_MESSAGE:])}"
            )


def _uv_in(archive: bytes, name: str) -> bytes:
    """The program alone is read, so that no path in the archive decides where anything is written."""
    if name.endswith(".zip"):
        with zipfile.ZipFile(BytesIO(archive)) as zipped:
            return zipped.read(_UV)
    with tarfile.open(fileobj=BytesIO(archive)) as tarred:
        member = tarred.extractfile(f"{name.removesuffix('.tar.gz')}/{_UV}")
        return member.read() if member else b""


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
