"""What QGIS says while a run chatters."""

import pytest

import epagis
from kit import qgis_desktop
from kit.inp_files import saved
from kit.qgis_village import VILLAGE

pytestmark = [pytest.mark.slow, pytest.mark.skipif(qgis_desktop.MISSING, reason=qgis_desktop.WHY_MISSING)]

TOWER = """
[TANKS]
Tower 40 2 0 4 10 0
[PIPES]
Riser J1 Tower 50 150 120
[COORDINATES]
Tower 501000 4999950
[CONTROLS]
LINK Pump OPEN IF NODE Tower BELOW 1.999
LINK Pump CLOSED IF NODE Tower ABOVE 2.001
[TIMES]
DURATION 80000
REPORT TIMESTEP 1000
[END]
"""


def test_the_pump_that_slows_a_run_is_named_in_time_to_cancel(qgis, tmp_path):
    model = saved(tmp_path, VILLAGE.read_text().replace("[END]", TOWER))
    epagis.tasks.convert(model, tmp_path / "tower.gpkg", crs="EPSG:32633")
    qgis.open_file(tmp_path / "tower.gpkg")
    qgis.press("Run")
    qgis.wait_until(lambda: qgis.message().startswith("Pump 'Pump' slows the run"))
    qgis.do("Cancel")
    assert qgis.message() == "Cancelled."
