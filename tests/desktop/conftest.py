import warnings

import pytest

from kit import qgis_desktop
from kit.qgis_village import open_village

if qgis_desktop.MISSING:
    warnings.warn(qgis_desktop.WHY_MISSING, stacklevel=1)


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with qgis_desktop.desktop(tmp_path_factory.mktemp("qgis")) as desktop:
        desktop.tidy_window(1400, 860, 400)
        yield desktop


@pytest.fixture
def qgis(running):
    running.start_afresh()
    running.settle()
    return running


@pytest.fixture
def village(qgis, tmp_path):
    return open_village(qgis, tmp_path / "village.gpkg")
