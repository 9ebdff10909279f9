"""The client of the child process and the fetching of uv, which need no GIS. Shell scripts play the programs."""

import hashlib
import io
import os
import sys
import tarfile

import pytest

from epagis.desktop.epagis_qgis import child as client
from epagis.desktop.epagis_qgis import installation
from epagis.desktop.epagis_qgis.child import Child, TaskCancelled, TaskFailed, clean_environment

needs_a_shell = pytest.mark.skipif(sys.platform == "win32", reason="the programs are played by shell scripts")


def played_by(script, folder):
    program = folder / "python"
    program.write_text(f"#!/bin/sh\n{script}\n")
    program.chmod(0o755)
    return Child(program)


def test_the_gis_is_taken_out_of_the_childs_environment(tmp_path):
    host, other = tmp_path / "QGIS 3.40", tmp_path / "QGIS 3.40 tools"
    pointing_in = "PYTHONHOME PYTHONPATH PYTHONEXECUTABLE PROJ_LIB PROJ_DATA GDAL_DATA GDAL_DRIVER_PATH"
    given = dict.fromkeys(pointing_in.split(), str(host)) | {"PGSERVICEFILE": "kept", "HTTPS_PROXY": "kept"}
    given["Path"] = os.pathsep.join(map(str, [host / "bin", other, host / "apps" / "Qt5"]))
    cleaned = clean_environment(given, [str(host)])
    assert not cleaned.keys() & set(pointing_in.split())
    assert (cleaned["Path"], cleaned["PGSERVICEFILE"], cleaned["HTTPS_PROXY"]) == (str(other), "kept", "kept")
    assert clean_environment({"PATH": "/usr/bin"}, ["/usr"])["PATH"] == "/usr/bin"  # a QGIS that came with the system


@needs_a_shell
def test_stray_output_and_other_requests_answers_are_passed_over(tmp_path):
    lines = ["a library chatters", "[1]", '{"id": 9, "event": "outcome"}', '{"id": 1, "event": "warning"}']
    lines.append('{"id": 1, "event": "outcome", "summary": "Dörfli"}')
    child, heard = played_by("read request\n" + "\n".join(f"echo '{line}'" for line in lines), tmp_path), []
    assert child.call("run", {}, heard.append)["summary"] == "Dörfli"
    assert [event["event"] for event in heard] == ["warning"]
    child.stop()


@needs_a_shell
def test_a_child_that_ends_is_quoted(tmp_path):
    with pytest.raises(TaskFailed, match=r"(?s)stopped unexpectedly \(exit status 3\).*MemoryError"):
        played_by("echo MemoryError >&2; exit 3", tmp_path).call("run", {})


@needs_a_shell
def test_a_child_that_cannot_answer_a_cancel_is_ended(tmp_path, monkeypatch):
    monkeypatch.setattr(client, "_SECONDS_TO_STOP", 0.1)
    child = played_by("exec sleep 1000", tmp_path)
    with pytest.raises(TaskCancelled):
        child.call("run", {}, is_cancelled=lambda: True)
    assert child.process_id is None


@needs_a_shell
@pytest.mark.parametrize("is_damaged", [False, True])
def test_without_pip_uv_comes_from_its_makers_and_is_checked(tmp_path, monkeypatch, is_damaged):
    program = b"#!/bin/sh\necho no Python to be had; exit 1\n"

    def download(address):
        name = address.rpartition("/")[2].removesuffix(".sha256").removesuffix(".tar.gz")
        with tarfile.open(fileobj=(content := io.BytesIO()), mode="w") as archive:
            (member := tarfile.TarInfo(f"{name}/uv")).size = len(program)
            archive.addfile(member, io.BytesIO(program))
        digest = hashlib.sha256(content.getvalue() + b"!" * is_damaged).hexdigest()
        return f"{digest}  {name}".encode() if address.endswith(".sha256") else content.getvalue()

    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(sys, "exec_prefix", str(tmp_path))
    (wheel := tmp_path / "epagis.whl").touch()
    with pytest.raises(TaskFailed, match="is damaged" if is_damaged else "(?s)set-up failed.*no Python to be had"):
        installation.Installation(tmp_path / "home", wheel, download).run()
    assert (tmp_path / "home" / "uv" / "bin" / "uv").exists() != is_damaged
    assert installation.installed_python(tmp_path / "home", wheel) is None
