import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import geopandas as gpd
import pandas as pd
import pyogrio
import pytest
import shapely

import epagis
from epagis.formats.stores import gdal
from epagis.model.schema import Domain
from epagis.outputs import write_layers
from kit.sketches import layer, points
from kit.stored_layers import FIXTURES, FORMATS, assert_same_frame, assert_same_model, every_section, files_of

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def model():
    return every_section()


def written(network, path, **options):
    epagis.write(network, path, **options)
    return epagis.read(path)


@pytest.mark.slow
@pytest.mark.parametrize("name", FORMATS)
def test_every_format_holds_the_whole_model(model, tmp_path, name):
    grid = 1e-6 if name.endswith(".gdb") else 0  # a geodatabase rounds coordinates
    assert_same_model(written(model, tmp_path / "Réseau d'eau" / name), model, grid)


@pytest.mark.parametrize("name", ["format-1.gpkg", "format-1"])
def test_format_version_1_still_opens_whole(model, name):
    before = files_of(FIXTURES / name)
    with pytest.warns(epagis.EpagisWarning, match="no record of what was edited"):
        assert_same_model(epagis.read(FIXTURES / name), model)
    assert files_of(FIXTURES / name) == before


@pytest.mark.parametrize("name", [name for name in FORMATS if name != "model.zip"])
def test_a_model_with_no_map_and_no_crs(model, tmp_path, name):
    text = (FIXTURES / "every-section.inp").read_text("utf-8").partition("[COORDINATES]")[0]
    (tmp_path / "bare.inp").write_text(text, "utf-8")
    bare = epagis.read(tmp_path / "bare.inp")
    assert_same_model(written(bare, tmp_path / name), bare)


def test_the_geopackage_is_version_1_2_and_sound(model, tmp_path):
    epagis.write(model, tmp_path / "m.gpkg")
    with closing(sqlite3.connect(tmp_path / "m.gpkg")) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (10200,)
        assert database.execute("PRAGMA integrity_check").fetchone() == ("ok",)
        assert database.execute("PRAGMA foreign_key_check").fetchall() == []
        assert database.execute("SELECT version, crs FROM epagis_model").fetchall() == [("3", "EPSG:32633")]
        assert database.execute("SELECT units, headloss FROM options").fetchall() == [("LPS", "D-W")]


def test_a_later_format_version_is_refused(tmp_path):
    shutil.copy(FIXTURES / "format-1.gpkg", tmp_path / "m.gpkg")
    with closing(sqlite3.connect(tmp_path / "m.gpkg")) as database, database:
        database.execute("UPDATE epagis_model SET version = '4'")
    with pytest.raises(epagis.DataError, match=r"format version 4.*later epagis"):
        epagis.read(tmp_path / "m.gpkg")


def test_shapefiles_have_the_dc_names(model, tmp_path):
    epagis.write(model, tmp_path / "m")

    def fields(file):
        return set(pyogrio.read_info(tmp_path / "m" / file)["fields"])

    assert {"DC_ID", "INITIALLEV", "MINIMUMLEV", "MAXIMUMLEV", "MINIMUMVOL", "VOLUMECURV"} <= fields("tanks.shp")
    assert {"NODE1", "NODE2", "MINORLOSS", "INSTALLATI", "MATERIAL"} <= fields("pipes.shp")
    assert {"UNITS", "HEADLOSS", "DIFFUSITY", "SPECIFICGR", "DEMANDMULT", "EMITTEREXP"} <= fields("options.dbf")
    assert {"HYDRAULICT", "RULETIMEST", "PATTERNSTA", "REPORTSTAR", "STARTCLOCK"} <= fields("times.dbf")
    assert {"pipes.prj", "pipes.cpg", "pipes.qml"} <= {file.name for file in (tmp_path / "m").iterdir()}


@pytest.mark.slow
@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:31467", "+proj=tmerc +lon_0=15.5 +ellps=bessel +units=us-ft"])
def test_shapefiles_keep_the_exact_crs(model, tmp_path, crs):
    moved = model.to_crs(crs)
    assert_same_model(written(moved, tmp_path / "m"), moved)


@pytest.mark.parametrize("name", ["m.gpkg", "m"])
def test_columns_and_layers_with_names_like_ours_stay_the_users(model, tmp_path, name):
    mine = model.copy()
    mine.tanks["Installation Date"], mine.tanks["RESULT_PRE"], mine.tanks["geom"] = "old", "mine", 4
    mine.pipes["DIAMETER"], mine.pipes["DC_ID"], mine.valves["SETTING"] = 8, "theirs", "half"
    mine.other_layers |= {"pipes": pd.DataFrame({"b": [1]}), "a/b: c": pd.DataFrame({"c": ["d"]})}
    mine.other_layers["mixed"] = layer([shapely.Point(0, 0), shapely.LineString([(0, 0), (1, 1)])], n=[1, 2])
    back = written(mine, tmp_path / name)
    back.other_layers["mixed"] = back.other_layers["mixed"].sort_values("n")
    assert_same_model(back, mine)


@pytest.mark.parametrize("name", FORMATS[:2])
def test_columns_of_unusual_types(model, tmp_path, name):
    mine = model.copy()
    mine.valves = mine.valves.assign(
        huge=pd.array([2**63 + 5, 1], "uint64"),
        kind=pd.Categorical(["a", None]),
        closing=pd.to_timedelta([90, None], unit="s"),
        zoned=pd.date_range("2020-01-01", periods=2, tz="CET"),
        photo=[b"\0a", None],
        checked=pd.array([True, None]),
        limit=float("inf"),
        **{"a\"b'c; DROP TABLE pipes": 1, "Aa": 2, "aA": 3, "": 4},
    )
    assert_same_model(written(mine, tmp_path / name), mine)


def test_a_model_with_no_pumps_as_points(model, tmp_path):
    mine = model.copy()
    mine.pumps = mine.pumps.iloc[:0]
    assert_same_model(written(mine, tmp_path / "m.gpkg", points=True), mine)


def test_a_smaller_model_replaces_a_folders_model_and_nothing_else(model, tmp_path):
    epagis.write(model, tmp_path / "m")
    (tmp_path / "m" / "notes.docx").write_text("mine")
    smaller = model.copy()
    smaller.labels, smaller.rules = smaller.labels.iloc[:0], []
    assert_same_model(written(smaller, tmp_path / "m"), smaller)
    assert (tmp_path / "m" / "notes.docx").read_text() == "mine"


@pytest.mark.slow
@pytest.mark.parametrize("first, second", [("a.gpkg", "b.gdb"), ("a.gdb", "b.gpkg")])
def test_coded_value_domains_travel_between_formats(model, tmp_path, first, second):
    domain = Domain("PipeMaterial", {"1": "Cast iron", "2": "PVC", "4": "Béton"}, "What it is made of")  # 3 is a stray
    colours = Domain("Colour", {"red": "Public"}, field_type=4)
    coded = model.copy()
    coded.provenance = replace(
        coded.provenance, domains={("pipes", "material"): domain, ("hydrants", "colour"): colours}
    )
    back = written(written(coded, tmp_path / first), tmp_path / second)
    assert back.pipes["material"].tolist() == [1, 2, 2, 3, 1]
    assert back.provenance.domains["hydrants", "colour"].labels == colours.labels
    assert gdal.read_domain(tmp_path / second, "PipeMaterial").labels == domain.labels
    field = pyogrio.read_arrow(tmp_path / second, layer="pipes")[1].schema.field("material")
    assert field.metadata[b"GDAL:OGR:domain_name"] == b"PipeMaterial"


@pytest.mark.parametrize("name", ["f.gpkg", "f.shp", "f.geojson", "f.zip", "f.gdb"])
def test_single_layers_open_in_other_programs(tmp_path, name):
    findings = points({"a": (0, 0), "b": (5, 5)}, severity=["error", "warning"])
    write_layers({"findings": findings}, tmp_path / name)
    back = gpd.read_file(tmp_path / name, layer=0 if name != "f.zip" else "findings")
    assert_same_frame(back.drop(columns="epagis_layer", errors="ignore"), findings, 1e-6)
    assert back.crs.to_epsg() == 32633


@pytest.mark.parametrize("name, hint", [("m.shp", "only one layer"), ("m.kml", r"\.gpkg"), ("m.csv", r"\.gpkg")])
def test_a_path_that_cannot_hold_a_model_is_refused(model, tmp_path, name, hint):
    with pytest.raises(epagis.EpagisError, match=hint):
        epagis.write(model, tmp_path / name)
    assert not list(tmp_path.iterdir())
