"""Stores that colleagues, poolers, virus scanners and other programs use too."""

import io
import shutil
import sys
import time
import zipfile
from pathlib import Path
from types import SimpleNamespace

import pytest

import epagis
from epagis.formats.stores import gdal
from kit.stores import hamlet

pytestmark = pytest.mark.filterwarnings("ignore:Inferred from your edits")
# A spur is drawn from the middle of P1, which a run must then split.
SPUR = """
INSERT INTO junctions (dc_id, elevation, demand, geom) SELECT 'J3', 10, 1, ST_Translate(geom, -50, 50)
FROM junctions WHERE dc_id = 'J1';
INSERT INTO pipes (dc_id, diameter, roughness, geom)
SELECT 'Spur', 100, 120, ST_MakeLine(ST_Translate(geom, 0, -50), geom)
FROM junctions WHERE dc_id = 'J3'"""


def run(model):
    return epagis.tasks.run(model, in_place=True)


def files_in(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.name != "epagis.json"}


@pytest.fixture
def address_of(address, schema, sql):
    """Anna owns the schema. Neither she nor Ben may create a table in public."""
    sql(f"CREATE ROLE anna_{schema} LOGIN; CREATE ROLE ben_{schema} LOGIN")
    sql(f"CREATE SCHEMA {schema} AUTHORIZATION anna_{schema}; GRANT USAGE ON SCHEMA {schema} TO ben_{schema}")
    return lambda user: address.replace("//postgres@", f"//{user}_{schema}@")


def test_a_user_who_may_store_no_styles_gets_a_project_that_names_nobody(address_of, sql):
    with pytest.warns(epagis.EpagisWarning, match="no QGIS styles"):
        epagis.write(hamlet(), address_of("anna"))
    ((content,),) = sql("SELECT content FROM qgis_projects")
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        project = archive.read(archive.namelist()[0]).decode()
    assert "renderer-v2" in project and "dbname=" in project and "user=" not in project


@pytest.mark.filterwarnings("ignore:Outside the project, the layers have no QGIS styles")
def test_a_colleague_with_rights_to_the_rows_edits_and_runs(address_of, schema, sql):
    anna, ben = address_of("anna"), address_of("ben")
    with pytest.warns(epagis.EpagisWarning, match="styles"):
        epagis.write(hamlet(), anna)
    rights = f"GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA {schema} TO ben_{schema}"
    sql(rights)
    with pytest.raises(epagis.EpagisError, match=f"only its owner, anna_{schema}, may change"):
        run(ben)
    run(anna)
    sql(f"{rights}; UPDATE reservoirs SET head = 70; {SPUR}")
    run(ben)
    # Hazen-Williams: 10.667 * 50 * (0.004**1.852 + 0.003**1.852) / (120**1.852 * 0.15**4.871) = 0.045 m
    assert sql("SELECT result_pressure FROM junctions WHERE dc_id = 'J1'")[0][0] == pytest.approx(59.955, abs=1e-3)
    run(anna)


def test_rows_that_a_colleague_writes_leave_the_next_key_free(address_of, schema, sql):
    with pytest.warns(epagis.EpagisWarning, match="styles"):
        epagis.write(network := hamlet(), address_of("anna"))
    sql(f"GRANT ALL ON ALL TABLES IN SCHEMA {schema} TO ben_{schema}")
    network.pipes["dc_id"] = ["A", "B"]
    with pytest.warns(epagis.EpagisWarning, match="styles"):
        epagis.write(network, address_of("ben"))
    assert sql("SELECT fid FROM pipes ORDER BY 1") == [(3,), (4,)]
    assert sql("INSERT INTO pipes (dc_id) VALUES ('drawn') RETURNING fid") == [(5,)]


@pytest.mark.parametrize(
    ("kind", "shape"),
    [
        ("MultiCurve", "ST_Multi(ST_ForceCurve(geom))"),
        ("CompoundCurve", "ST_ForceCurve(geom)"),
        ("LineStringM", "ST_AddMeasure(geom, 1000, 1100)"),
        ("MultiCurveZM", "ST_Multi(ST_ForceCurve(ST_AddMeasure(ST_Force3D(geom), 1000, 1100)))"),
    ],
)
def test_a_pipe_in_a_curved_or_measured_column_is_split_and_keeps_its_measures(address, sql, kind, shape):
    epagis.write(hamlet(), address)
    ((srid,),) = sql("SELECT DISTINCT ST_SRID(geom) FROM pipes")
    sql(f"{SPUR}; ALTER TABLE pipes ALTER geom TYPE geometry({kind}, {srid}) USING {shape}")
    sql(f"ALTER TABLE junctions ALTER geom TYPE geometry(PointM, {srid}) USING ST_Force3DM(geom)")
    run(address)
    assert sql("SELECT count(result_flow), sum(ST_Length(geom)) FROM pipes") == [(4, 250)]
    assert sql("SELECT count(result_pressure) FROM junctions") == [(4,)]
    halves = "SELECT ST_M((ST_DumpPoints(geom)).geom) FROM pipes WHERE dc_id NOT IN ('P2', 'Spur') ORDER BY 1"
    assert [m for (m,) in sql(halves)] == ([1000, 1050, 1050, 1100] if kind.endswith("M") else [None] * 4)


def test_a_pooler_gets_its_connection_back_with_the_settings_that_it_had(address, monkeypatch):
    import psycopg

    query, seen = "SELECT count(*) FROM pg_settings WHERE source = 'session' AND name !~ '^transaction'", []

    def commit(connection, usual=psycopg.Connection.commit):
        during = connection.execute(query).fetchone()[0]
        usual(connection)
        seen.append((during > 0, connection.execute(query).fetchone()[0]))
        connection.rollback()

    monkeypatch.setattr(psycopg.Connection, "commit", commit)
    epagis.write(hamlet(), address)
    assert seen == [(True, 0), (True, 0)]  # after reading, and after writing


@pytest.mark.parametrize("name", ["town!;2.gpkg", "town.gdb", "shapes", "town.geojson"])
def test_marks_in_a_path_are_harmless(tmp_path, name):
    epagis.write(hamlet(), model := tmp_path / "!Projects" / name)
    assert epagis.read(model).pipes["dc_id"].tolist() == ["P1", "P2"]
    assert [each.name for each in tmp_path.iterdir()] == ["!Projects"]


def test_gdal_is_found_when_pyogrio_has_renamed_its_private_module(monkeypatch):

    monkeypatch.setitem(sys.modules, "pyogrio._renamed", sys.modules["pyogrio._ogr"])
    monkeypatch.delitem(sys.modules, "pyogrio._ogr")
    assert gdal.library.__wrapped__().GDALGetDriverByName(b"OpenFileGDB")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["town.inp", "town.gdb", "shapes"])
@pytest.mark.parametrize("refusals", [2, 1000])
def test_a_rename_waits_for_a_virus_scanner_but_not_for_ever(tmp_path, monkeypatch, name, refusals):
    epagis.write(hamlet(60), model := tmp_path / name)
    asked = []

    def replace(old, new, usual=Path.replace):
        asked.append(old)
        if "new" in old.parts and asked.count(old) <= refusals:
            error = PermissionError(13, "The file is being used by another process")
            error.winerror = 32
            raise error
        return usual(old, new)

    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    if refusals == 2:
        epagis.write(hamlet(70), model)
    else:
        with pytest.raises(epagis.EpagisError, match=r"used by another process\. Nothing was changed"):
            epagis.write(hamlet(70), model)
    assert epagis.read(model).reservoirs["head"].tolist() == [70 if refusals == 2 else 60]


@pytest.mark.slow
def test_a_geodatabase_is_kept_as_another_program_last_saved_it(tmp_path):
    model, backup = tmp_path / "town.gdb", tmp_path / "town.gdb.backup"
    epagis.write(hamlet(60), model)
    assert not backup.exists()
    first = files_in(model)
    run(model)
    run(model)
    assert files_in(backup) == first != files_in(model)

    epagis.write(hamlet(70), edited := tmp_path / "elsewhere" / "town.gdb")
    shutil.rmtree(model)
    shutil.copytree(edited, model)
    run(model)
    assert files_in(backup) == files_in(edited)
    assert epagis.read(backup.rename(tmp_path / "restored.gdb")).reservoirs["head"].tolist() == [70]


def test_a_backup_of_the_users_own_is_left_alone(tmp_path):
    epagis.write(hamlet(), model := tmp_path / "town.gdb")
    own = files_in(shutil.copytree(model, tmp_path / "town.gdb.backup"))
    with pytest.warns(epagis.EpagisWarning, match="something of yours has that name"):
        epagis.write(hamlet(70), model)
    assert files_in(tmp_path / "town.gdb.backup") == own


def test_a_full_disk_is_named_whatever_gdal_says_of_it(tmp_path, monkeypatch):
    def fail(*_, **__):
        raise RuntimeError("Error while writing batch to OGR layer")

    monkeypatch.setattr("pyogrio.write_arrow", fail)
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=0))
    with pytest.raises(epagis.EpagisError, match="the disk is full") as caught:
        epagis.write(hamlet(), tmp_path / "town.gdb")
    assert caught.value.code == "disk-full"
