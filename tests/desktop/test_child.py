"""The client of the child process, which needs no GIS. Shell scripts play the programs."""

import os
import sys

import pytest

from epagis.desktop.epagis_qgis import child as client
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
def test_an_uninstalled_python_is_named(tmp_path):
    (tmp_path / "Scripts").mkdir()
    (tmp_path / "pyvenv.cfg").write_text(f"home = {tmp_path / 'Python312'}\n")
    with pytest.raises(TaskFailed, match=r"Python312', which has been removed. Set up epagis again"):
        played_by("exit 103", tmp_path / "Scripts").call("run", {})


def test_the_certificates_of_the_gis_are_dropped_and_the_users_own_are_kept(tmp_path):
    names = ("SSL_CERT_FILE", "SSL_CERT_DIR", "CURL_CA_BUNDLE", "REQUESTS_CA_BUNDLE")
    root = {"OSGEO4W_ROOT": str(tmp_path / "OSGeo4W")}
    of_qgis, own = (dict.fromkeys(names, str(tmp_path / folder / "ca.crt")) for folder in ("OSGeo4W/bin", "company"))
    assert not clean_environment(root | of_qgis).keys() & set(names)
    assert clean_environment(root | own).items() >= own.items()
