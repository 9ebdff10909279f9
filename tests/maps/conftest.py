from pathlib import Path

import pytest

import epagis


@pytest.fixture(scope="session")
def town():
    """The sample town. Copy it before changing it."""
    return epagis.read(Path(__file__).parents[2] / "sample_data" / "town.inp")


@pytest.fixture(scope="session")
def results(town):
    return epagis.simulate(town)
