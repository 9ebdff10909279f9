from pathlib import Path

import pytest

import epagis
from kit.headless_qgis import started_qgis


@pytest.fixture(scope="session")
def town():
    """The sample town. Copy it before changing it."""
    return epagis.read(Path(__file__).parents[2] / "sample_data" / "town.inp")


@pytest.fixture(scope="session")
def results(town):
    return epagis.simulate(town)


@pytest.fixture(scope="session")
def qgis(tmp_path_factory):
    with started_qgis(tmp_path_factory.mktemp("profile")) as ask:
        yield ask


@pytest.fixture(scope="session")
def older_qgis(tmp_path_factory):
    with started_qgis(tmp_path_factory.mktemp("profile"), older=True) as ask:
        yield ask
