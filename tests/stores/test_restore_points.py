"""Going back to a restore point gives the model as it was, in every store, and spares what is no part of that."""

import geopandas as gpd
import pandas as pd
import pytest

import epagis
from epagis.formats.restore_points import RestorePoints
from kit.qgis_village import VILLAGE

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", ["village.gpkg", "village.gdb", "shapes"])
def test_edits_go_back_and_a_new_scenario_stays(tmp_path, name):
    village = epagis.read(VILLAGE, crs="EPSG:32633")
    village.pipes["a long name of mine"] = ["x" * 300, None, "é", "b", "c"]
    village.other_layers["hydrants"] = gpd.GeoDataFrame({"dc_id": ["H"]}, geometry=village.junctions.geometry[:1])
    epagis.write(village, model := tmp_path / name)
    before, points = epagis.read(model), RestorePoints(model)
    points.keep("opened")
    edited = epagis.read(model)
    edited.pipes = edited.pipes[edited.pipes["dc_id"] != "Cross"]
    edited.other_layers["hydrants"]["dc_id"] = "H2"
    edited.options.demand_multiplier = 2
    epagis.write(edited, model)
    epagis.tasks.scenario_add(model, "2040", growth=1.5)

    ((point, changes),) = points.earlier()
    assert sorted(changes) == ["Hydrants 'H2', 'H'", "Options", "Pipes 'Cross'"]
    points.restore(point)
    after = epagis.read(model)
    columns = [column for column in before.pipes if not column.startswith("epagis_")]
    pd.testing.assert_frame_equal(
        *(each.pipes[columns].sort_values("dc_id", ignore_index=True) for each in (after, before))
    )
    assert (after.options, after.other_layers["hydrants"]["dc_id"].tolist()) == (before.options, ["H"])
    assert epagis.list_scenarios(after).index.tolist() == ["2040"]


@pytest.mark.parametrize("name", ["village.gpkg", "shapes"])
def test_the_first_customers_go_back_with_their_demands(tmp_path, name):
    epagis.write(village := epagis.read(VILLAGE, crs="EPSG:32633"), model := tmp_path / name)
    village.junctions.geometry[1:2].translate(5, 5).to_file(houses := tmp_path / "houses.gpkg")
    (points := RestorePoints(model)).keep("opened")
    epagis.tasks.fill_demands(model, houses, each="1 L/s", in_place=True)

    ((point, changes),) = points.earlier()
    assert any(line.startswith("Customers '") for line in changes)
    points.restore(point)
    after = epagis.read(model)
    assert after.junctions["demand"].sum() == village.junctions["demand"].sum()
    assert len(after.other_layers.get("customers", ())) == 0
    points.restore(points.earlier()[0][0])
    assert len(epagis.read(model).other_layers["customers"]) == 1
