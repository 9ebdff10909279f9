"""A scenario is edited in its working copy, with a GIS. The edits must reach the scenario, and nothing else."""

import sqlite3
from contextlib import closing

import geopandas as gpd
import pytest
import shapely

import epagis
from epagis import tasks
from epagis.tasks.commands.dock_scenarios import working_copy_open, working_copy_store
from kit.qgis_village import VILLAGE

pytestmark = pytest.mark.slow


@pytest.fixture
def model(tmp_path):
    tasks.convert(VILLAGE, path := tmp_path / "village.gpkg", crs="EPSG:32633")
    return path


def opened(model, name):
    return working_copy_open(model, model.parent / "copies", name).data["path"]


def store(model):
    return working_copy_store(model, model.parent / "copies").data["stored_as"]


def execute(path, *statements):
    with closing(sqlite3.connect(path)) as database, database:
        for name in ("ST_IsEmpty", "ST_MinX", "ST_MaxX", "ST_MinY", "ST_MaxY"):  # the triggers of the index name them
            database.create_function(name, 1, lambda shape: 0)
        for statement in statements:
            database.execute(statement)


def cells(model, name, layer, field):
    return getattr(epagis.apply_scenario(epagis.read(model), name), layer).set_index("dc_id")[field].to_dict()


def test_growth_and_links_out_of_service_outlast_edits(model):
    tasks.scenario_add(model, "2040", growth=1.25, out_of_service=["Cross", "East"])
    copy = opened(model, "2040")
    assert epagis.profile(epagis.read(copy), "J2").conditions["scenario"] == "2040"
    execute(
        copy,
        "UPDATE junctions SET demand = 10 WHERE dc_id = 'J1'",
        "UPDATE pipes SET status = 'OPEN' WHERE dc_id = 'East'",
    )
    execute(model, "UPDATE junctions SET demand = 8 WHERE dc_id = 'J2'")  # a correction of the base, meanwhile
    assert store(model) == {"2040": "2040"}
    assert cells(model, "2040", "junctions", "demand") == {"Works": 0, "J1": 10, "J2": 10, "007": 6.25, "7": 1.25}
    assert cells(model, "base", "junctions", "demand")["J1"] == 5
    rows = epagis.read(model).other_layers["scenario_changes"]
    assert rows[["action", "dc_id"]].values.tolist() == [["set", "J1"], ["out of service", "Cross"], ["grow", "*"]]
    assert store(model) == {}


def test_a_tee_follows_the_base_after_a_second_sitting(model):
    tasks.scenario_new(model, "spur")
    spur = shapely.LineString([(501100, 5000000), (501100, 4999900)])
    drawn = gpd.GeoDataFrame({"diameter": [80.0], "roughness": [120.0]}, geometry=[spur], crs=32633)
    drawn.to_file(opened(model, "spur"), layer="pipes", mode="a")
    execute(opened(model, "spur"), "UPDATE pipes SET roughness = 90 WHERE dc_id = 'Main'")
    store(model)
    execute(model, "UPDATE pipes SET length = 800 WHERE dc_id = 'East'")
    lengths = cells(model, "spur", "pipes", "length")
    assert [lengths["East"], lengths["East_2"]] == pytest.approx([200, 600])


def test_a_value_that_no_factor_can_give_is_kept_with_a_warning(model):
    tasks.scenario_add(model, "night", growth=0)
    execute(opened(model, "night"), "UPDATE junctions SET demand = 2 WHERE dc_id = 'J1'")
    with pytest.warns(epagis.EpagisWarning, match="as plain values"):
        store(model)
    assert cells(model, "night", "junctions", "demand") == {"Works": 0, "J1": 2, "J2": 0, "007": 0, "7": 0}


def test_neither_the_users_nor_a_colleagues_change_of_a_scenario_is_lost(model):
    tasks.scenario_new(model, "plan")
    execute(opened(model, "plan"), "UPDATE pipes SET diameter = 200 WHERE dc_id = 'Main'")
    tasks.scenario_add(model, "plan", growth=2)
    with pytest.warns(epagis.EpagisWarning, match=r"kept as 'plan \(2\)'"):
        store(model)
    assert cells(model, "plan", "junctions", "demand")["J1"] == 10
    assert [cells(model, name, "pipes", "diameter")["Main"] for name in ("plan", "plan (2)")] == [150, 200]


def test_a_copy_whose_edits_cannot_be_stored_is_not_replaced(model):
    tasks.scenario_new(model, "plan")
    copy = opened(model, "plan")
    execute(copy, "UPDATE pipes SET diameter = 200 WHERE dc_id = 'Main'", "UPDATE controls SET control = control")
    execute(copy, "INSERT INTO controls (control) VALUES ('LINK Main SIDEWAYS')")
    with pytest.warns(epagis.EpagisWarning, match="Your edits are safe"):
        opened(model, "plan")
    execute(copy, "DELETE FROM controls")
    store(model)
    assert cells(model, "plan", "pipes", "diameter")["Main"] == 200


def test_a_renamed_scenario_keeps_its_rows_and_its_children(model):
    tasks.scenario_add(model, "2040", growth=2)
    tasks.scenario_new(model, "dry", parent="2040")
    with pytest.raises(epagis.DataError, match="already has a scenario 'dry'"):
        tasks.scenario_rename(model, "2040", "DRY")
    tasks.scenario_rename(model, "2040", "2045")
    assert epagis.list_scenarios(epagis.read(model))["parent"].fillna("").to_dict() == {"2045": "", "dry": "2045"}
    assert cells(model, "dry", "junctions", "demand")["J1"] == 10
