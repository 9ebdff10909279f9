"""Set-up as an office's computer meets it. The real uv meets servers on loopback, and a stand-in plays the rest."""

import hashlib
import io
import os
import platform
import shutil
import sys
import tarfile
import threading
import tomllib
from contextlib import contextmanager
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from uv import find_uv_bin

from epagis.desktop.epagis_qgis import installation
from epagis.desktop.epagis_qgis.child import TaskFailed
from epagis.desktop.epagis_qgis.installation import CONSTRAINTS, EXTRAS, Installation, installed_python
from epagis.desktop.wheel import zipped
from kit import TESTS
from kit.installer import played_uv

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the programs are played by scripts")
SHIPPED = Path(installation.__file__).with_name(CONSTRAINTS)
SERVE = """print('{"id": 1, "event": "outcome"}')"""


def wheel_of(folder, name, version, requires="", tag="py3-none-any"):
    about = f"{name}-{version}.dist-info"
    texts = {
        f"{about}/METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{requires}",
        f"{about}/WHEEL": f"Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: {tag}\n",
        f"{about}/RECORD": "",
        f"{name}/__main__.py": SERVE,
    }
    folder.mkdir(parents=True, exist_ok=True)
    (path := folder / f"{name}-{version}-{tag}.whl").write_bytes(zipped({k: v.encode() for k, v in texts.items()}))
    return path


@pytest.fixture
def set_up(tmp_path, monkeypatch):
    """Of an epagis that needs one library, on a computer with no settings for pip or uv."""
    for name in list(os.environ):
        if name.upper().startswith(("PIP_", "UV_")) or name.upper().endswith("_PROXY"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("UV_PYTHON_DOWNLOADS", "never")
    monkeypatch.setenv("UV_NO_CONFIG", "1")
    monkeypatch.setenv("UV_HTTP_RETRIES", "0")
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "python3").symlink_to(Path(sys.executable).resolve())
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.setattr(sys, "exec_prefix", str(tmp_path / "QGIS"))
    wheel = wheel_of(tmp_path / "Anna Müller", "epagis", "1", "Requires-Dist: library\n")
    wheel.with_name(CONSTRAINTS).write_text("library==1\nuv==0.9.0\n", encoding="utf-8")
    return Installation(tmp_path / "home", wheel, lambda address: pytest.fail(address))


@contextmanager
def mirror_in_pip_ini(set_up, handler):
    """QGIS has a pip, whose settings name a server on loopback. uv is the real one."""
    (program := set_up.home / "uv" / "bin" / "uv").parent.mkdir(parents=True)
    program.symlink_to(find_uv_bin())
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        address = f"http://anna:hunter2@127.0.0.1:{server.server_port}"  # pragma: allowlist secret
        (pip := Path(sys.exec_prefix, "python")).parent.mkdir()
        pip.write_text(f"#!/bin/sh\necho \"install.index-url='{address}'\"\necho \"global.index-url='{address}/old'\"")
        pip.chmod(0o755)
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield
        finally:
            server.shutdown()


def test_the_tested_version_comes_from_pips_mirror_and_all_stays_in_one_folder(set_up, tmp_path):
    for version in "12":
        wheel_of(tmp_path / "mirror" / "library", "library", version)
    set_up.on_line = (log := []).append
    with mirror_in_pip_ini(set_up, partial(SimpleHTTPRequestHandler, directory=tmp_path / "mirror")):
        python = set_up.run()
    assert python == installed_python(set_up.home, set_up.wheel)
    assert [each.name for each in set_up.home.glob("environment/lib/*/*/library-*")] == ["library-1.dist-info"]
    assert list(set_up.home.glob("cache/**/library/__main__.py"))
    assert log and "hunter2" not in "".join(log)


@pytest.mark.parametrize(
    ("version", "tag", "advice"),
    [
        ("2", "py3-none-any", "lacks a version"),
        ("1", "py3-none-win32", "not made for this"),
    ],
)
def test_a_library_that_cannot_be_had_is_explained(set_up, tmp_path, version, tag, advice):
    wheel_of(tmp_path / "mirror" / "library", "library", version, tag=tag)
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "mirror")
    with mirror_in_pip_ini(set_up, handler), pytest.raises(TaskFailed, match=advice):
        set_up.run()
    assert installed_python(set_up.home, set_up.wheel) is None


@pytest.mark.parametrize(
    ("status", "advice"), [(403, "refused the download"), (407, "proxy asks for a user"), (503, "cannot be reached")]
)
def test_a_servers_refusal_is_explained(set_up, status, advice):
    class Refusing(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(status)

    with mirror_in_pip_ini(set_up, Refusing), pytest.raises(TaskFailed, match=advice) as caught:
        set_up.run()
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("said", "advice"),
    [
        ("error sending request\n  cause: invalid peer\n certificate: UnknownIssuer", "certificate is not trusted"),
        ("Failed to download numba: Nicht genug Speicherplatz. (os error 112)", "The disk is full"),
        ("failed to rename file: Zugriff verweigert (os error 5)", "A virus scanner"),
    ],
)
def test_each_cause_has_its_own_advice(set_up, said, advice):
    played_uv(set_up.home, install=said)
    with pytest.raises(TaskFailed, match=advice) as caught:
        set_up.run()
    assert str(caught.value).endswith(said)


def test_with_no_python_to_download_or_borrow_the_remedy_is_named(set_up, tmp_path):
    (tmp_path / "bin" / "python3").unlink()
    with mirror_in_pip_ini(set_up, BaseHTTPRequestHandler), pytest.raises(TaskFailed, match="no 64-bit Python"):
        set_up.run()


class TestOnWindows:
    @pytest.fixture(autouse=True)
    def windows(self, monkeypatch, tmp_path):
        monkeypatch.setattr(platform, "system", lambda: "Windows")
        monkeypatch.setenv("SYSTEMROOT", str(tmp_path / "Windows"))
        monkeypatch.setenv("OSGEO4W_ROOT", str(tmp_path / "OSGeo4W"))

    def test_only_a_python_for_x86_64_is_downloaded_or_borrowed(self, set_up):
        calls = played_uv(set_up.home, **{"only-managed": "error sending request"})
        set_up.run()
        assert [call["UV_PYTHON_PREFERENCE"] for call in calls()[:2]] == ["only-managed", "only-system"]
        assert all(call["words"][-2].endswith("-windows-x86_64-none") for call in calls()[:2])

    @pytest.mark.parametrize(("folders", "copies"), [(["OSGeo4W/bin"], 2), (["OSGeo4W/bin", "Windows/System32"], 0)])
    def test_numba_gets_the_cpp_library_of_qgis_if_windows_lacks_it(self, set_up, tmp_path, folders, copies):
        for folder in folders:
            (tmp_path / folder).mkdir(parents=True)
            (tmp_path / folder / "msvcp140.dll").touch()
        played_uv(set_up.home)
        set_up.run()
        assert sum(module.with_name("msvcp140.dll").exists() for module in set_up.home.rglob("*.pyd")) == copies

    def test_a_cpp_library_that_is_nowhere_is_named(self, set_up):
        played_uv(set_up.home, compile="DLL load failed while importing _typeconv")
        with pytest.raises(TaskFailed, match=r"MSVCP140.dll.*Redistributable"):
            set_up.run()

    def test_an_environment_that_is_in_use_is_left_whole(self, set_up, monkeypatch):
        def refuse(*_):
            raise PermissionError

        played_uv(set_up.home)
        python = set_up.run()
        monkeypatch.setattr(Path, "rename", refuse)
        with pytest.raises(TaskFailed, match="Close every other window"):
            set_up.run()
        assert installed_python(set_up.home, set_up.wheel) == python


def test_set_up_is_asked_for_again_once_a_borrowed_python_is_gone(set_up, tmp_path):
    played_uv(set_up.home)
    set_up.run()
    (set_up.home / "environment" / "pyvenv.cfg").write_text(f"home = {tmp_path / 'bin'}\n")
    assert installed_python(set_up.home, set_up.wheel)
    shutil.rmtree(tmp_path / "bin")
    assert installed_python(set_up.home, set_up.wheel) is None


@pytest.mark.parametrize("is_damaged", [False, True])
def test_without_pip_uv_comes_from_its_makers_and_is_checked(set_up, is_damaged):
    program = b"#!/bin/sh\necho no Python to be had; exit 1\n"

    def download(address):
        assert "/releases/download/0.9.0/" in address
        name = address.rpartition("/")[2].removesuffix(".sha256").removesuffix(".tar.gz")
        with tarfile.open(fileobj=(content := io.BytesIO()), mode="w") as archive:
            (member := tarfile.TarInfo(f"{name}/uv")).size = len(program)
            archive.addfile(member, io.BytesIO(program))
        digest = hashlib.sha256(content.getvalue() + b"!" * is_damaged).hexdigest()
        return f"{digest}  {name}".encode() if address.endswith(".sha256") else content.getvalue()

    set_up.download = download
    with pytest.raises(TaskFailed, match="is damaged" if is_damaged else "(?s)set-up failed.*no Python to be had"):
        set_up.run()
    assert (set_up.home / "uv" / "bin" / "uv").exists() != is_damaged
    assert installed_python(set_up.home, set_up.wheel) is None


def test_every_library_is_pinned_to_a_version_that_epagis_allows():
    """If this fails, run packaging/renew_constraints.py."""
    pins = dict(line.split("==") for line in SHIPPED.read_text().splitlines()[1:])
    project = tomllib.loads((TESTS.parent / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [each for extra in EXTRAS for each in project["optional-dependencies"][extra]]
    for needed in map(Requirement, [*project["dependencies"], *extras, "uv"]):
        assert pins[canonicalize_name(needed.name)] in needed.specifier
