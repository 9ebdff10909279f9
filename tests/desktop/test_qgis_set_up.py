"""Setting up, loading and unloading the plugin in the real QGIS."""

import os
from pathlib import Path

import psycopg
import pytest

import epagis
from kit import postgres_server, qgis_desktop
from kit.qgis_village import VILLAGE, at_peak, epanet, stored_pressures

pytestmark = pytest.mark.skipif(qgis_desktop.MISSING, reason=qgis_desktop.WHY_MISSING)


def test_enums_are_spelt_in_full_as_qt_6_needs(qgis):
    checked, short = qgis.enum_spellings()
    assert len(checked) > 30
    assert short == []


def test_unloading_the_plugin_ends_its_child(qgis, village):
    qgis.do("Run")
    child = qgis.child_id()
    qgis.reload_plugin()
    with pytest.raises(ProcessLookupError):
        os.kill(child, 0)
    qgis.do("Run")
    assert qgis.message().startswith("Solved")


def test_set_up_from_nothing(qgis, village, tmp_path):
    """QGIS has no uv and no epagis. It fetches them from the package servers that pip and uv are configured for."""
    named = qgis.folder / "environment"
    qgis.set_setting("epagis/python", "")
    qgis.reload_plugin()
    try:
        assert "not set up" in qgis.process("epagis:run", {"MODEL": village})
        qgis.do("Run")
        assert qgis.title() == "Set up epagis"
        qgis.press("Set up")
        qgis.wait_until(lambda: "Downloading and installing" in qgis.texts() or qgis.is_idle())
        qgis.do("Cancel")
        assert "Cancelled" in qgis.texts()

        qgis.do("Set up")
        assert qgis.title() is None, qgis.texts()
        assert stored_pressures(qgis) == at_peak(epanet(tmp_path))  # the run that asked for the set-up went ahead
        own = qgis.folder / "profiles" / "default" / "epagis" / "environment"
        assert Path(f"/proc/{qgis.child_id()}/cmdline").read_text().startswith(str(own))
        assert list(own.glob("lib/*/site-packages/epagis_solver/**/*.nbi")), "nothing was compiled"
    finally:
        qgis.set_setting("epagis/python", named)
        qgis.reload_plugin()


def test_an_existing_environment_is_tried_before_it_is_used(qgis, tmp_path):
    qgis.do("Set up…")
    qgis.type_in("environment", tmp_path)
    qgis.do("Use")
    assert "There is no Python in" in qgis.texts()
    qgis.type_in("environment", qgis_desktop.PREFIX)  # QGIS's own Python
    qgis.do("Use")
    assert "does not have this version of epagis" in qgis.texts()
    qgis.type_in("environment", qgis.folder / "environment")
    qgis.do("Use")
    assert qgis.message() == "epagis is ready."


@pytest.mark.skipif(postgres_server.programs() is None, reason="PostgreSQL with PostGIS is not installed")
def test_a_run_uses_the_login_that_was_typed_into_qgis(qgis, tmp_path):
    with postgres_server.running_server() as port:
        address = f"postgresql://postgres@127.0.0.1:{port}/postgres"
        epagis.tasks.convert(VILLAGE, f"{address}?schema=village", crs="EPSG:32633")
        with psycopg.connect(address) as connection:
            connection.execute("CREATE ROLE keeper LOGIN SUPERUSER PASSWORD 'it''s typed'")
        server = f"dbname='postgres' host=127.0.0.1 port={port} sslmode=disable"
        qgis.remember_login(server, "keeper", "it's typed")
        for name in ("pipes", "junctions"):
            qgis.add_layer(f'{server} key=fid table="village"."{name}" (geom)', name.capitalize(), "postgres")
        qgis.show_tab("Settings", "Options")
        qgis.wait_until(lambda: qgis.read("model") == "village")
        qgis.do("Run")
        assert qgis.message().startswith("Solved")
        assert stored_pressures(qgis) == at_peak(epanet(tmp_path))
        assert b"PGUSER=keeper" in Path(f"/proc/{qgis.child_id()}/environ").read_bytes().split(b"\0")
        assert "sslmode=disable" in qgis.model_location()
        qgis.start_afresh()
