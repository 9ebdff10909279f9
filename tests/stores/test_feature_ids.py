"""The ID of a deleted feature is never given to another, by epagis or by a GIS that adds one later."""

import pandas as pd
import pytest

import epagis
from epagis.formats.sources import read_layer
from kit.sketches import lines, points
from kit.stores import hamlet, in_sqlite, with_gdal

pytestmark = pytest.mark.slow
with_lasting_ids = pytest.mark.parametrize("place", ["m.gpkg", "m.gdb", "postgis"], indirect=True)


def with_third_pipe(name):
    network = hamlet()
    added = lines({name: [(0, 0), (100, 50), (200, 0)]}, diameter=100.0, roughness=100.0)
    network.pipes = pd.concat([network.pipes, added], ignore_index=True)
    return network


@pytest.mark.filterwarnings("ignore:Inferred from your edits")
@with_lasting_ids
def test_a_new_pipe_does_not_get_the_id_of_a_deleted_one(place):
    for network in (with_third_pipe("Old"), hamlet(), hamlet(), with_third_pipe("New")):
        epagis.write(network, place)
    assert read_layer(place, "pipes")["dc_id"].to_dict() == {1: "P1", 2: "P2", 4: "New"}


@with_lasting_ids
def test_nor_in_a_layer_that_was_emptied_or_that_has_no_dc_id(place):
    def meters(x, owner):
        return points({"M": (x, 5)}, owner=owner).drop(columns="dc_id")

    for layer, fids in [
        (meters(1, "A"), [1]),
        (meters(1, "B"), [1]),
        (meters(2, "C"), [2]),
        (meters(2, "C")[:0], []),
        (meters(2, "C"), [3]),
    ]:
        epagis.write(hamlet(other_layers={"meters": layer}), place)
        assert read_layer(place, "meters").index.tolist() == fids


@pytest.mark.filterwarnings("ignore:Inferred from your edits")
@with_lasting_ids
def test_nor_does_a_feature_that_another_program_adds(place, request):
    for network in (with_third_pipe("Old"), hamlet()):
        epagis.write(network, place)
    statement = "INSERT INTO pipes (dc_id) VALUES ('New')"
    if isinstance(place, str):
        request.getfixturevalue("sql")(statement)
    elif place.suffix == ".gpkg":
        in_sqlite(place, statement)
    else:
        script = "d = ogr.Open(sys.argv[1], 1); p = d.GetLayer('pipes')\n"
        script += "p.CreateFeature(ogr.Feature(p.GetLayerDefn())); d = None"
        with_gdal(script, place)
    assert read_layer(place, "pipes").index.tolist() == [1, 2, 4]
