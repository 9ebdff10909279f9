import shutil
import sqlite3

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely

import epagis
from epagis import outputs
from epagis.formats.sources import read_layer
from epagis.formats.stores.geopackage import database, features
from kit.sketches import CRS, points
from kit.stored_layers import every_section, files_of
from kit.stores import another_program, assert_valid_geopackages, hamlet, in_sqlite, solved, with_gdal


@pytest.fixture
def path(tmp_path):
    epagis.write(hamlet(), tmp_path / "m.gpkg")
    return tmp_path / "m.gpkg"


@pytest.mark.slow
def test_what_we_write_passes_gdals_validator(tmp_path):
    model = every_section()
    model.other_layers["mixed_z"] = gpd.GeoDataFrame(
        {"zoned": pd.date_range("2020-01-01", periods=2, tz="CET")},
        geometry=[shapely.Point(0, 0, 5), shapely.Point(1, 1)],
        crs=CRS,
    )
    results = epagis.simulate(model, quality=False)
    epagis.write(results.attach(model), new := tmp_path / "new.gpkg", series=results)
    epagis.write(hamlet(), again := tmp_path / "again.gpkg")
    epagis.write(model.to_crs("+proj=tmerc +lon_0=11.3 +ellps=bessel"), again)
    network = epagis.read(again)
    outputs.write_in_place(results.attach(network), series=results)
    assert_valid_geopackages(new, again)
    assert in_sqlite(new, "SELECT zoned FROM mixed_z")[0] == ("2019-12-31T23:00:00.000Z",)
    assert in_sqlite(again, "SELECT time FROM node_series")[0][0].endswith("Z")


def test_a_later_geopackage_keeps_its_version_and_its_layers_names(tmp_path):
    path = tmp_path / "theirs.gpkg"
    for name in ("Pipes", "Junctions"):
        layer = getattr(hamlet(), name.lower())
        pyogrio.write_dataframe(layer, path, layer=name, VERSION="1.4", GEOMETRY_NAME="shape", FID="id")
    epagis.write(hamlet(70), path)
    assert in_sqlite(path, "PRAGMA user_version") == [(10400,)]
    assert in_sqlite(path, "SELECT tbl_name FROM sqlite_master WHERE name = 'rtree_Pipes_shape_update6'") == [
        ("Pipes",)
    ]
    assert in_sqlite(path, "SELECT id, diameter FROM Pipes") == [(1, 175), (2, 175)]
    assert epagis.read(path).pipes["diameter"].tolist() == [175, 175]


def test_two_custom_crss_do_not_share_a_number(tmp_path):
    crss = {name: f"+proj=tmerc +lon_0={meridian} +ellps=bessel" for name, meridian in (("a", 11), ("b", 12))}
    for name, crs in crss.items():
        outputs.write_layers(
            {name: points({"x": (0, 0)}).set_crs(crs, allow_override=True)}, path := tmp_path / "f.gpkg"
        )
    assert [gpd.read_file(path, layer=name).crs.coordinate_operation.params[1].value for name in crss] == [11, 12]
    assert_valid_geopackages(path)


@pytest.mark.slow
def test_it_takes_results_while_qgis_has_it_open_and_qgis_can_go_on(path):
    script = """
d = sqlite3.connect(sys.argv[1], isolation_level=None)
for name in ("IsEmpty", "MinX", "MaxX", "MinY", "MaxY"): d.create_function("ST_" + name, 1, lambda shape: None)
d.executescript("PRAGMA journal_mode = WAL; UPDATE reservoirs SET head = 70")
wait()
assert 59 < d.execute("SELECT result_pressure FROM junctions").fetchone()[0] < 60
d.execute("UPDATE junctions SET elevation = 77")
"""
    with another_program(script, path):
        results = epagis.simulate(network := epagis.read(path))
        outputs.check_in_place(network)
        outputs.write_in_place(results.attach(network), series=results)
        epagis.write(results.attach(network), path)
    assert in_sqlite(path, "SELECT elevation, result_pressure > 50 FROM junctions") == [(77, 1), (77, 1)]


@pytest.mark.slow
def test_it_is_refused_while_another_program_is_saving(path, monkeypatch):
    monkeypatch.setattr(database, "_PATIENCE", 0)
    network, before = solved(path), files_of(path)
    with another_program("d = sqlite3.connect(sys.argv[1]); d.execute('BEGIN IMMEDIATE'); wait()", path):
        for write in (outputs.check_in_place, outputs.write_in_place, lambda network: epagis.write(network, path)):
            with pytest.raises(epagis.EpagisError, match="open in QGIS"):
                write(network)
    assert files_of(path) == before


@pytest.mark.slow
def test_the_users_triggers_neither_fire_nor_fail_and_stay(path):
    in_sqlite(
        path,
        """CREATE TABLE audit (what TEXT); CREATE INDEX by_size ON pipes (diameter);
        CREATE TRIGGER stamp AFTER UPDATE ON junctions BEGIN INSERT INTO audit VALUES (ST_Area(NEW.geom)); END;
        CREATE TRIGGER guard BEFORE UPDATE ON pipes BEGIN SELECT raise(ABORT, 'no'); END;
        CREATE TRIGGER born AFTER INSERT ON pipes BEGIN INSERT INTO audit VALUES ('new'); END;""",
    )
    theirs = "SELECT name, sql FROM sqlite_master WHERE name IN ('stamp', 'guard', 'born', 'by_size') ORDER BY name"
    before = in_sqlite(path, theirs)
    outputs.write_in_place(solved(path))
    epagis.write(solved(path), path)
    assert in_sqlite(path, "SELECT count(result_flow), (SELECT count(*) FROM audit) FROM pipes") == [(2, 0)]
    assert in_sqlite(path, theirs) == before


@pytest.mark.slow
def test_a_model_written_onto_its_own_file_keeps_what_the_user_put_there(path):
    script = """
options = ["RASTER_TABLE=dem", "APPEND_SUBDATASET=YES"]
raster = gdal.GetDriverByName("GPKG").Create(sys.argv[1], 4, 4, 1, gdal.GDT_Float32, options)
raster.SetGeoTransform([0, 1, 0, 4, 0, -1]); raster.SetProjection("EPSG:32633")
raster.GetRasterBand(1).Fill(11); raster = None
vectors = ogr.Open(sys.argv[1], 1)
kerbs = vectors.CreateLayer("kerbs", vectors.GetLayerByName("pipes").GetSpatialRef(), ogr.wkbCircularStringM)
kerb = ogr.Feature(kerbs.GetLayerDefn()); kerb.SetFID(70)
kerb.SetGeometry(ogr.CreateGeometryFromWkt("CIRCULARSTRING M (0 0 1, 1 1 2, 2 0 3)")); kerbs.CreateFeature(kerb)
vectors.ExecuteSQL("UPDATE pipes SET fid = fid * 10"); vectors = None
"""
    with_gdal(script, path)
    in_sqlite(
        path,
        """INSERT INTO qgis_projects VALUES ('mine', '{}', '00');
        UPDATE qgis_projects SET metadata = '{}', content = '00';
        UPDATE gpkg_contents SET description = 'Surveyed in 2019' WHERE table_name = 'pipes';
        CREATE TABLE leaks (pipe INTEGER REFERENCES pipes (fid) ON DELETE CASCADE); INSERT INTO leaks VALUES (20);
        CREATE VIEW leaking AS SELECT dc_id FROM pipes JOIN leaks ON pipe = fid;""",
    )
    queries = [f"SELECT * FROM {table}" for table in ("dem", "kerbs", "qgis_projects", "leaking")]
    queries += ["SELECT fid FROM pipes", "SELECT description FROM gpkg_contents WHERE table_name = 'pipes'"]
    before = [in_sqlite(path, query) for query in queries]
    epagis.write(epagis.pressure_zones(epagis.read(path)), path)
    assert [in_sqlite(path, query) for query in queries] == before
    assert before[3] == [("P2",)]
    assert "pressure_zone" in read_layer(path, "junctions")


@pytest.mark.slow
def test_an_edit_that_qgis_saved_before_it_crashed_is_kept(path):
    script = """
d = sqlite3.connect(sys.argv[1])
for name in ("IsEmpty", "MinX", "MaxX", "MinY", "MaxY"): d.create_function("ST_" + name, 1, lambda shape: None)
d.executescript("PRAGMA journal_mode = WAL; UPDATE reservoirs SET head = 70"); wait(); os._exit(0)
"""
    with another_program(script, path):
        pass
    outputs.write_in_place(solved(path))
    assert in_sqlite(path, "SELECT head, result_head FROM reservoirs") == [(70, 70)]


@pytest.mark.slow
def test_the_journal_of_a_deleted_file_is_not_played_into_a_new_one(path):
    script = "d = sqlite3.connect(sys.argv[1]); d.executescript('PRAGMA journal_mode = WAL; DROP TABLE pipes')\n"
    script += "wait(); os._exit(0)"
    with another_program(script, path):
        path.unlink()
        with pytest.raises(epagis.EpagisError, match="open in QGIS"):
            epagis.write(hamlet(70), path)
    epagis.write(hamlet(70), path)
    assert in_sqlite(path, "SELECT diameter FROM pipes") == [(175,), (175,)]


@pytest.mark.slow
@pytest.mark.parametrize("failure", [sqlite3.OperationalError("database or disk is full"), KeyboardInterrupt()])
def test_a_failure_or_a_kill_in_the_transaction_leaves_the_old_model(path, tmp_path, monkeypatch, failure):
    network, before, update = solved(path), files_of(path), features.update

    def failing(connection, **arguments):
        connection.execute("PRAGMA cache_size = 1")  # so that the file itself is changed before the end
        update(connection, **arguments)
        connection.execute("CREATE TABLE ballast AS SELECT zeroblob(1000000)")
        (tmp_path / "killed").mkdir()
        for file in tmp_path.glob("m.gpkg*"):
            shutil.copy(file, tmp_path / "killed")
        raise failure

    monkeypatch.setattr(features, "update", failing)
    with pytest.raises((epagis.EpagisError, KeyboardInterrupt), match=r"disk is full\. Nothing was changed|^$"):
        outputs.write_in_place(network)
    assert files_of(path) == before
    killed = tmp_path / "killed" / "m.gpkg"
    assert files_of(killed) != before
    assert "result_pressure" not in epagis.read(killed).junctions
    assert files_of(killed) == before


@pytest.mark.filterwarnings("ignore:Measured")
def test_z_is_kept_where_there_is_m_too(tmp_path):
    wkb = shapely.to_wkb(shapely.from_wkt(["POINT ZM (1 2 31 7)", "POINT M (1 2 7)", "POINT Z (1 2 42)"]), flavor="iso")
    pyogrio.raw.write(path := tmp_path / "zm.gpkg", wkb, [], [], geometry_type="Unknown", crs=CRS)
    np.testing.assert_array_equal(read_layer(path).geometry.z, [31, np.nan, 42])
