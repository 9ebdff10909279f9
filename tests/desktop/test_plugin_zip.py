"""The plugin's zip, against the rules of QGIS's plugin repository, and the wheel that it carries."""

import ast
import base64
import csv
import hashlib
import json
import subprocess
import sys
import zipfile
from configparser import ConfigParser
from importlib.metadata import PathDistribution
from pathlib import PurePosixPath

import pytest

import epagis

REQUIRED = "name description about version qgisMinimumVersion author email tracker repository homepage"
# The repository lets an author waive these: the import of subprocess, and a call with no shell.
WAIVED = "B404,B603"


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    path = tmp_path_factory.mktemp("plugin") / "epagis_qgis.zip"
    epagis.tasks.plugin_qgis(path, repository="https://example.org/a%20b/epagis/", email="someone@example.org")
    return path


@pytest.fixture(scope="module")
def plugin(archive):
    with zipfile.ZipFile(archive) as opened:
        opened.extractall(archive.parent)
    return archive.parent / "epagis_qgis"


def test_the_zip_has_one_folder_of_source_and_is_small(archive):
    with zipfile.ZipFile(archive) as opened:
        names = [PurePosixPath(name) for name in opened.namelist()]
    assert archive.stat().st_size < 25e6
    assert {name.parts[0] for name in names} == {"epagis_qgis"}
    assert {"__init__.py", "metadata.txt", "LICENSE"} <= {name.name for name in names if len(name.parts) == 2}
    assert {name.suffix for name in names} == {".py", ".svg", ".txt", ".json", ".whl", ""}


def test_the_metadata_has_what_the_repository_requires(plugin):
    parser = ConfigParser()
    parser.read(plugin / "metadata.txt", encoding="utf-8")
    general = parser["general"]
    assert [key for key in REQUIRED.split() if not general.get(key)] == []
    assert (general["version"], general["qgisMaximumVersion"]) == (epagis.__version__, "4.99")
    assert general["tracker"] == "https://example.org/a%20b/epagis/issues"
    assert "uv" in general["about"]
    assert (plugin / general["icon"]).is_file()
    assert "MIT License" in (plugin / "LICENSE").read_text()


def test_the_plugin_imports_only_what_comes_with_qgis_and_the_standard_library_of_python_3_9(plugin):
    imported = set()
    for file in plugin.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"), feature_version=(3, 9))):
            imported |= {alias.name for alias in node.names} if isinstance(node, ast.Import) else set()
            imported |= {node.module} if isinstance(node, ast.ImportFrom) and not node.level else set()
            assert not (isinstance(node, ast.Attribute) and node.attr == "exec_"), "Qt 6 has only exec()"
    assert {name.partition(".")[0] for name in imported} - sys.stdlib_module_names == {"qgis", "processing", "psycopg2"}


def scan(plugin, *command):
    done = subprocess.run([sys.executable, "-m", *command], cwd=plugin, capture_output=True, text=True)
    return json.loads(done.stdout)


@pytest.mark.slow
def test_bandit_finds_nothing(plugin):
    report = scan(plugin, "bandit", "--quiet", "--recursive", ".", "--format", "json", "--skip", WAIVED)
    assert report["metrics"]["_totals"]["loc"] > 1000
    assert [(each["test_id"], each["filename"], each["line_number"]) for each in report["results"]] == []


@pytest.mark.slow
def test_detect_secrets_finds_only_the_secret_that_was_planted(plugin):
    (plugin / "planted.txt").write_text('password = "correct horse"\n')  # pragma: allowlist secret
    report = scan(plugin, "detect_secrets", "--cores", "1", "scan", "--all-files", "--no-verify", ".")
    assert list(report["results"]) == ["planted.txt"]


def test_the_wheel_is_whole_and_declares_its_dependencies(plugin):
    (wheel,) = plugin.glob("*.whl")
    about = f"epagis-{epagis.__version__}.dist-info"
    with zipfile.ZipFile(wheel) as opened:
        record = {name: digest for name, digest, _ in csv.reader(opened.read(f"{about}/RECORD").decode().splitlines())}
        assert set(record) == set(opened.namelist())
        for name in set(record) - {f"{about}/RECORD"}:
            assert base64.urlsafe_b64decode(record[name][7:] + "=") == hashlib.sha256(opened.read(name)).digest()
        requirements = PathDistribution(zipfile.Path(opened, f"{about}/")).requires
    assert {"epagis/_sample_data/town.inp", "epagis_solver/__init__.py", "epagis/maps/web/page/page.html"} <= set(
        record
    )
    assert not [name for name in record if "__pycache__" in name]
    assert any(each.startswith("numba") and "extra" not in each for each in requirements)
    assert any(each.startswith("rasterio") and "raster'" in each.replace('"', "'") for each in requirements)


def test_the_same_version_gives_the_same_wheel_so_that_set_up_is_not_asked_for_again(plugin, tmp_path):
    epagis.tasks.plugin_qgis(tmp_path / "again.zip")
    (wheel,) = plugin.glob("*.whl")
    with zipfile.ZipFile(tmp_path / "again.zip") as opened:
        assert opened.read(f"epagis_qgis/{wheel.name}") == wheel.read_bytes()


def test_an_output_that_is_no_zip_is_refused(tmp_path):
    with pytest.raises(epagis.tasks.UsageError, match=r"end in \.zip"):
        epagis.tasks.plugin_qgis(tmp_path / "plugin")
