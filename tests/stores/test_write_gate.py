"""A write onto a model never loses what someone else has saved, and is not hindered by what it does not replace."""

import pickle
import shutil
from datetime import date

import geopandas as gpd
import pandas as pd
import pytest
from shapely import LineString, MultiLineString, Point, Polygon

import epagis
from epagis.formats import commit, gate
from epagis.outputs import update_tables
from kit.sketches import CRS
from kit.stores import hamlet, in_sqlite

pytestmark = pytest.mark.slow
STORES = ["m.gpkg", "m.gdb", "shapefiles", "m.zip", "m.geojson", "m.parquet", "postgis"]
in_every_store = pytest.mark.parametrize("place", STORES, indirect=True)
everywhere = pytest.mark.parametrize("place", [*STORES, "m.inp"], indirect=True)


def roads(name="High Street"):
    return gpd.GeoDataFrame({"name": [name]}, geometry=[LineString([(0, 5), (200, 5)])], crs=CRS)


def colleague_saves(place, roughness=61.0):
    theirs = epagis.read(place)
    theirs.pipes.loc[1, "roughness"] = roughness
    epagis.write(theirs, place)


def edited(place):
    mine = epagis.read(place)
    mine.junctions.loc[0, "demand"] = 9.0
    return mine


def assert_refused(network, place, match=None):
    with pytest.raises(epagis.EpagisError, match=match) as refusal:
        epagis.write(network, place)
    assert refusal.value.code == "changed-since-read"


def after_the_check(monkeypatch, save):
    """Someone saves at the worst moment: when the gate has compared the layers, and before the store is locked."""
    pending = [save]

    def then_save(check):
        def checked(*arguments):
            answer = check(*arguments)
            if pending:
                pending.pop()()
            return answer

        return checked

    monkeypatch.setattr(commit, "admit", then_save(commit.admit))
    monkeypatch.setattr(gate, "digest_of", then_save(gate.digest_of))


@everywhere
def test_an_edit_saved_after_the_read_is_not_lost(place):
    epagis.write(hamlet(), place)
    mine = edited(place)
    colleague_saves(place)
    for derived in (
        mine.copy(),
        mine.to_crs(4326),
        epagis.simulate(mine).attach(mine),
        pickle.loads(pickle.dumps(mine)),
    ):
        assert_refused(derived, place)
    assert_refused(epagis.convert_units(mine, "GPM"), place, "its text|'pipes' was edited at 'P2'")
    stored = epagis.read(place)
    assert (stored.pipes["roughness"].tolist(), stored.junctions["demand"].tolist()) == ([120, 61], [1, 2])


@everywhere
def test_an_edit_saved_while_the_write_is_prepared_is_not_lost(place, monkeypatch):
    epagis.write(hamlet(), place)
    mine = edited(place)
    after_the_check(monkeypatch, lambda: colleague_saves(place))
    assert_refused(mine, place)
    assert epagis.read(place).pipes["roughness"].tolist() == [120, 61]


def test_a_row_added_to_postgis_while_the_write_is_prepared_is_not_lost(address, sql, monkeypatch):
    epagis.write(hamlet(), address)
    mine = edited(address)
    after_the_check(monkeypatch, lambda: sql("INSERT INTO demands (dc_id, demand) VALUES ('J2', 5)"))
    assert_refused(mine, address, "'demands' has 1 rows, and had 0")
    assert sql("SELECT demand FROM demands") == [(5,)]


def test_a_style_saved_while_the_write_is_prepared_is_no_hindrance(tmp_path, monkeypatch):
    epagis.write(hamlet(), file := tmp_path / "m.gpkg")
    mine = edited(file)
    after_the_check(
        monkeypatch, lambda: in_sqlite(file, "CREATE TABLE notes (text); UPDATE layer_styles SET owner = 'A'")
    )
    epagis.write(mine, file)
    assert epagis.read(file).junctions["demand"].tolist() == [9, 2]


@everywhere
def test_a_script_writes_its_own_model_again_and_again(place):
    epagis.write(hamlet(), place)
    mine = epagis.read(place)
    for demand in (3.0, 4.0):
        mine.junctions["demand"] = demand
        epagis.write(mine, place)
    assert epagis.read(place).junctions["demand"].tolist() == [4, 4]
    colleague_saves(place)
    assert_refused(mine, place)
    epagis.write(hamlet(head=70.0), place)  # it was not read from there
    assert epagis.read(place).reservoirs["head"].tolist() == [70]


@in_every_store
def test_what_a_format_does_to_values_is_nobodys_edit(place):
    """The second write cannot go by the stamps, so it compares what was written with what the format made of it."""
    epagis.write(hamlet(), place)
    mine = epagis.read(place).to_crs(4326)
    mine.pipes = mine.pipes[::-1].assign(
        laid=[date(1980, 5, 1), None],
        seen=pd.to_datetime(["2020-01-01 08:30:15.123456", None]),
        lined=[True, None],
        key=[2**60 + 1, 3],
        a_long_remark=[" é" * 300, ""],
        third=1 / 3,
        photo=[b"\xff\x00", None],
    )
    shapes = [
        Point(1, 2, 3.123456),
        Point(1, 2),
        Polygon([(0, 0), (1, 0), (1, 1)]),
        MultiLineString([[(0, 0), (1, 1)]]),
    ]
    mine.other_layers["sites"] = gpd.GeoDataFrame({"n": range(4)}, geometry=shapes, crs=4326)
    for roughness in (90.0, 95.0):
        mine.pipes["roughness"] = mine.other_layers["sites"]["n"] = roughness
        epagis.write(mine, place, points=True)
        as_read = mine.provenance.as_read
        as_read.layers = {name: layer._replace(stamp=None) for name, layer in as_read.layers.items()}
    assert epagis.read(place).pipes["roughness"].tolist() == [95, 95]


@in_every_store
def test_a_colleagues_change_to_a_layer_that_only_travels_is_kept(place):
    epagis.write(hamlet(other_layers={"roads": roads()}), place)
    mine, theirs = edited(place), epagis.read(place)
    theirs.other_layers["roads"] = roads("Low Street")
    epagis.write(theirs, place)
    for _ in range(2):
        epagis.write(mine, place)
        stored = epagis.read(place)
        assert (stored.other_layers["roads"]["name"][0], stored.junctions["demand"][0]) == ("Low Street", 9)
    mine.other_layers["roads"] = roads("Mill Lane")
    assert_refused(mine, place, "'roads' was edited")


@pytest.mark.parametrize("place", ["m.gpkg", "m.gdb", "shapefiles", "m.parquet", "postgis"], indirect=True)
def test_results_and_new_layers_that_others_have_stored_are_no_hindrance(place):
    epagis.write(hamlet(), place)
    mine, theirs = edited(place), epagis.read(place)
    theirs.other_layers["roads"] = roads()
    epagis.write(theirs, place)
    epagis.tasks.run(place, in_place=True)
    epagis.write(mine, place)
    stored = epagis.read(place)
    assert "roads" in stored.other_layers and stored.junctions["demand"][0] == 9


def test_two_scenarios_saved_at_once_do_not_erase_each_other(tmp_path):
    epagis.write(hamlet(), file := tmp_path / "m.gpkg")
    first, second = (epagis.save_scenario(epagis.read(file), name, edited(file)) for name in ("a", "b"))
    update_tables(file, first.other_layers, network=first)
    with pytest.raises(epagis.EpagisError, match="'scenarios' was added"):
        update_tables(file, second.other_layers, network=second)
    assert_refused(second, file)
    assert "a" in epagis.list_scenarios(epagis.read(file)).index


def test_a_model_that_was_deleted_or_copied_can_be_written(tmp_path):
    epagis.write(hamlet(), file := tmp_path / "m.gpkg")
    mine = edited(file)
    colleague_saves(shutil.copy(file, tmp_path / "copy.gpkg"))
    file.unlink()
    for place in (file, tmp_path / "copy.gpkg"):
        epagis.write(mine, place)
        assert epagis.read(place).junctions["demand"].tolist() == [9, 2]


@pytest.mark.filterwarnings("ignore:No layer has an installation_date")
def test_a_variant_or_a_part_does_not_replace_its_model(tmp_path):
    network = hamlet()
    variant = network.copy()
    variant.options.demand_multiplier = 2
    epagis.write(epagis.save_scenario(network, "summer", variant), file := tmp_path / "m.gpkg")
    for part in (epagis.apply_scenario(epagis.read(file), "summer"), epagis.read(file, as_of="2030-01-01")):
        with pytest.raises(epagis.EpagisError, match="cannot replace the model") as refusal:
            epagis.write(part, file)
        assert refusal.value.code == "part-onto-whole"
        epagis.write(part, tmp_path / "other.gpkg")
    assert "summer" in epagis.list_scenarios(epagis.read(file)).index
