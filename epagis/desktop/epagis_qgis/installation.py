"""Make a Python environment for epagis with uv. Nothing here needs a GIS, or changes the Python of one."""

from __future__ import annotations

import hashlib
import os
import platform
import queue
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from collections.abc import Callable, Mapping, Sequence
from io import BytesIO
from pathlib import Path

from .child import (
    CERTIFICATE_VARIABLES,
    Child,
    Event,
    TaskCancelled,
    TaskFailed,
    clean_environment,
    find_python,
    lost_base,
    read_lines,
    start_process,
)
from .installer_messages import explain_failure
from .package_servers import pip_settings, with_pip_settings

PYTHONS = ("3.11", "3.12", "3.13")  # Numba's wheels follow a new Python by some months
EXTRAS = ("raster", "excel", "postgis", "dask")
CONSTRAINTS = "constraints.txt"  # the tested version of each library; it lies beside the wheel
_UV = "uv.exe" if os.name == "nt" else "uv"
_UV_BUILDS = {"Windows": "pc-windows-msvc.zip", "Darwin": "apple-darwin.tar.gz", "Linux": "unknown-linux-musl.tar.gz"}
_CPP_RUNTIME = "msvcp140.dll"
_NO_CPP_RUNTIME = (
    "The solver needs the file MSVCP140.dll, which this computer lacks. Ask your IT department to install the "
    "Microsoft Visual C++ Redistributable (x64), and then set up again."
)


def installed_python(home: Path, wheel: Path) -> Path | None:
    """The Python under `home`, if its set-up was finished, and from this very wheel."""
    record = home / "environment" / "wheel.sha256"
    is_ready = record.is_file() and record.read_text(encoding="ascii") == _digest(wheel.read_bytes())
    python = find_python(home / "environment") if is_ready else None
    return None if python is None or lost_base(python) else python


class Installation:
    """One set-up under `home`. One that was cancelled, or failed, carries on from what it had downloaded."""

    def __init__(  # no dataclass, since that needs a module that was imported, and ArcGIS only runs a toolbox's text
        self,
        home: Path,
        wheel: Path,
        download: Callable[[str], bytes],
        proxy: Mapping[str, str] | None = None,
        on_step: Callable[[int, str], None] = lambda percent, title: None,
        on_line: Callable[[str], None] = lambda line: None,
        is_cancelled: Callable[[], bool] = lambda: False,
    ) -> None:
        self.home, self.wheel, self.download, self.proxy = home, wheel, download, proxy or {}
        self.on_step, self.on_line, self.is_cancelled = on_step, on_line, is_cancelled

    def run(self) -> Path:
        try:
            return self._set_up()
        except OSError as error:
            number = getattr(error, "winerror", None) or error.errno
            raise self._failure(f"{error} (os error {number})") from error  # as uv would word it

    @property
    def _constraints(self) -> Path:
        return self.wheel.resolve().with_name(CONSTRAINTS)

    def _set_up(self) -> Path:
        folder = self.home / "environment"
        self.home.mkdir(parents=True, exist_ok=True)
        self.on_step(2, "Fetching the installer, uv")
        uv = self._find_uv() or self._uv_from_pip() or self._uv_from_its_makers()
        defaults = {
            "UV_NATIVE_TLS": "1",  # the system's certificates include those of a company's proxy
            "UV_SYSTEM_CERTS": "1",  # the same, by its newer name
            "UV_PYTHON_INSTALL_DIR": str(self.home / "python"),
            "UV_CACHE_DIR": str(self.home / "cache"),  # the environment's files are links into it
        }
        environment = {**defaults, **clean_environment(), **self.proxy}
        self.on_step(10, "Making a Python environment")
        _remove_environment(folder)
        python = self._make_environment(uv, folder, environment)
        self.on_step(20, "Downloading and installing epagis and its libraries")
        self._install(uv, python, environment)
        has_runtime = platform.system() != "Windows" or _provide_cpp_runtime(folder)
        try:
            self._compile(python)
        except TaskFailed as error:
            if has_runtime:
                raise
            raise TaskFailed(f"{_NO_CPP_RUNTIME}\n\n{error}") from error
        (folder / "wheel.sha256").write_text(_digest(self.wheel.read_bytes()), encoding="ascii")
        return python

    def _make_environment(self, uv: Path, folder: Path, environment: Mapping[str, str]) -> Path:
        """A Python of our own cannot be uninstalled under us. One is borrowed only if none can be downloaded."""
        wanted = f">={PYTHONS[0]},<={PYTHONS[-1]}.99"
        if platform.system() == "Windows":  # the libraries are made neither for 32 bits nor for ARM
            wanted = f"cpython-{wanted}-windows-x86_64-none"
        command: list[str | Path] = [uv, "venv", "--no-project", "--python", wanted, folder]
        try:
            self._run(command, {**environment, "UV_PYTHON_PREFERENCE": "only-managed"})
        except TaskFailed as download_failure:
            self.on_line("Looking for a Python on this computer")
            _remove_environment(folder)
            try:
                self._run(command, {**environment, "UV_PYTHON_PREFERENCE": "only-system"})
            except TaskFailed:
                raise download_failure from None
        python = find_python(folder)
        if python is None:
            raise TaskFailed(f"uv made no Python in '{folder}'. A virus scanner may have removed it.")
        return python

    def _install(self, uv: Path, python: Path, environment: Mapping[str, str]) -> None:
        settings = pip_settings(self._pip("config", "list", is_shown=False), os.environ)
        environment, options = with_pip_settings(environment, settings)
        if (platform.system(), platform.machine()) == ("Darwin", "x86_64"):
            self.on_line("The tested versions are not made for Intel Macs. Taking the newest that are.")
        else:
            options += ["--constraint", self._constraints.as_uri()]  # uv would split a path at its spaces
        wanted = f"epagis[{','.join(EXTRAS)}] @ {self.wheel.resolve().as_uri()}"
        self._run([uv, "pip", "install", "--python", python, "--only-binary", ":all:", *options, wanted], environment)

    def _find_uv(self) -> Path | None:
        found = next(self.home.glob(f"uv/**/{_UV}"), None) if os.name == "nt" else self.home / "uv" / "bin" / _UV
        if found is not None and found.is_file():
            return found
        on_path = shutil.which("uv")
        return Path(on_path) if on_path else None

    def _pip(self, *arguments: str, is_shown: bool = True) -> str:
        """What the pip of the GIS prints. That is nothing if it fails, or if there is none."""
        python = find_python(sys.exec_prefix)  # sys.executable is the GIS itself on Windows
        if python is None:
            return ""
        unwanted = set(CERTIFICATE_VARIABLES) - set(clean_environment())
        environment = {name: value for name, value in os.environ.items() if name not in unwanted}
        try:
            return self._run(
                [python, "-m", "pip", *arguments], {**environment, "PYTHONUTF8": "1", **self.proxy}, is_shown
            )
        except (TaskFailed, OSError):
            return ""

    def _uv_version(self) -> str:
        return self._constraints.read_text(encoding="utf-8").partition("\nuv==")[2].split()[0]

    def _uv_from_pip(self) -> Path | None:
        """pip knows a company's own package server. It writes only to our folder."""
        options = ["--upgrade", "--no-user", "--no-cache-dir", "--only-binary", ":all:"]
        self._pip("install", *options, "--target", str(self.home / "uv"), f"uv<={self._uv_version()}")
        return self._find_uv()

    def _uv_from_its_makers(self) -> Path:
        processor = "aarch64" if platform.machine().lower() in ("arm64", "aarch64") else "x86_64"
        name = f"uv-{processor}-{_UV_BUILDS.get(platform.system(), _UV_BUILDS['Linux'])}"
        site = os.environ.get("UV_INSTALLER_GITHUB_BASE_URL", "https://github.com")
        address = f"{site}/astral-sh/uv/releases/download/{self._uv_version()}/{name}"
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

    def _run(self, command: Sequence[str | Path], environment: Mapping[str, str], is_shown: bool = True) -> str:
        """What a program prints. It is kept out of the log unless `is_shown`, since settings may hold a password."""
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
            if is_shown:
                self.on_line(line.rstrip())
        if process.wait():
            raise self._failure("".join(said))
        return "".join(said)

    def _failure(self, said: str) -> TaskFailed:
        return TaskFailed(explain_failure(said, home=self.home, constraints=self._constraints))


def _remove_environment(folder: Path) -> None:
    """Windows refuses to rename a folder that is in use, whereas removing it would stop half-way."""
    if not folder.exists():
        return
    old = Path(tempfile.mkdtemp(prefix="old-", dir=folder.parent))
    try:
        folder.rename(old / folder.name)
    except PermissionError as error:
        raise TaskFailed(
            f"epagis is in use, from '{folder}'. Close every other window of QGIS and ArcGIS, and try again."
        ) from error
    finally:
        for each in folder.parent.glob("old-*"):
            shutil.rmtree(each, ignore_errors=True)


def _provide_cpp_runtime(environment: Path) -> bool:
    """Numba needs Microsoft's C++ library, which neither Windows nor Python brings. The GIS has a copy for itself."""
    if Path(os.environ.get("SYSTEMROOT", "C:/Windows"), "System32", _CPP_RUNTIME).is_file():
        return True
    folders = [Path(sys.executable).parent, Path(sys.exec_prefix)]
    if root := os.environ.get("OSGEO4W_ROOT"):
        folders.insert(0, Path(root, "bin"))
    library = next((folder / _CPP_RUNTIME for folder in folders if (folder / _CPP_RUNTIME).is_file()), None)
    if library is None:
        return False
    # Python looks for a module's libraries beside that module, and not on the path.
    for folder in {module.parent for module in environment.glob("Lib/site-packages/numba/**/*.pyd")}:
        shutil.copyfile(library, folder / _CPP_RUNTIME)
    return True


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
