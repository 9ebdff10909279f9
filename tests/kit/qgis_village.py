"""The small model that the tests of the plugin work on, and EPANET's answers for it."""

import pytest

import epagis
from kit import TESTS
from kit.epanet_answers import epanet_answers

VILLAGE = TESTS / "desktop" / "village.inp"


def open_village(qgis, path):
    epagis.tasks.convert(VILLAGE, path, crs="EPSG:32633")
    qgis.open_file(path if path.suffix == ".gpkg" else path / ("gdb" if path.suffix else "pipes.shp"))
    return path


def epanet(folder, *changes, text=None):
    """EPANET's answers for the village, or another INP text, after some replacements in it."""
    text = text or VILLAGE.read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new, 1)
    (folder / "expected.inp").write_text(text)
    return epanet_answers(folder / "expected.inp", folder)


def stored_pressures(qgis):
    return qgis.values("Junctions", "result_pressure")


def at_peak(answers):
    return pytest.approx(answers.nodes["pressure"].drop(columns="R").iloc[2].to_dict(), abs=0.01)
