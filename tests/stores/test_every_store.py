"""What the protocol promises, in each store that can be changed."""

import warnings
from dataclasses import replace

import geopandas as gpd
import pandas as pd
import pytest
import shapely

import epagis
from epagis import outputs
from epagis.formats import in_place
from epagis.formats.sources import open_source, read_layer
from epagis.formats.stores.changes import Edits
from kit.sketches import CRS, points
from kit.stored_layers import assert_same_frame, assert_same_model, every_section, read_quietly
from kit.stores import assert_valid_geopackages, hamlet, solved

every_store = pytest.mark.parametrize("place", ["m.gpkg", "m", "m.gdb", "m.parquet", "postgis"], indirect=True)
new_stores = pytest.mark.parametrize("place", ["m.parquet", "postgis"], indirect=True)


def names_in(place):
    with open_source(place) as source:
        return {layer.name for layer in source.layers}


def with_edits(monkeypatch, **edits):
    original = in_place.stored_edits
    monkeypatch.setattr(in_place, "stored_edits", lambda network: (edits, original(network)[1]))


@pytest.mark.slow
@new_stores
def test_the_whole_model_comes_back(place):
    model = every_section()
    model.valves = model.valves.assign(
        huge=pd.array([2**63 + 5, 1], "uint64"),
        closing=pd.to_timedelta([90, None], unit="s"),
        zoned=pd.date_range("2020-01-01", periods=2, tz="CET"),
        photo=[b"\0a", None],
        checked=pd.array([True, None]),
        limit=[float("inf"), 0.1 + 0.2],
        text=["", '\\.\n"quoted", \\N \r\n水'],
        **{"a\"b'c; DROP TABLE pipes; %s {0}": 1, "Aa": 2, "aA": 3, "": 4, "xmin": 5, "ü" * 40: 6},
    )
    model.other_layers['x"; DROP TABLE pipes; -- %s'] = pd.DataFrame({"only": [None, "a", None]})
    model.other_layers["mixed"] = gpd.GeoDataFrame(
        geometry=[shapely.Point(0, 0, 5), shapely.LineString([(0, 0), (1, 1)]), None], crs=CRS
    )
    for _ in ("new", "onto itself"):
        epagis.write(model, place)
        assert_same_model(back := read_quietly(place), model)
    assert back.other_layers["mixed"].has_z.tolist() == [True, False, False]


@new_stores
@pytest.mark.parametrize("crs", [None, "EPSG:4326", "+proj=tmerc +lon_0=11.3 +x_0=100 +ellps=bessel"])
def test_any_crs_comes_back(place, crs):
    layer = gpd.GeoDataFrame({"a": [1]}, geometry=[shapely.Point(11, 48)], crs=crs)
    outputs.write_layers({"spots": layer}, place)
    assert read_layer(place).crs == layer.crs


@pytest.mark.slow
@every_store
def test_edits_change_only_the_cells_and_features_that_they_name(place, monkeypatch):
    model = hamlet()
    model.pipes["owner"] = ["Müller", "Žák"]
    epagis.write(model, place)
    network = solved(place)
    first, second = read_layer(place, "pipes").index
    west, bend, east = (
        shapely.get_coordinates(model.pipes.geometry[1])[0] + step for step in ((0, 0), (50, 500), (100, 0))
    )
    halves = [shapely.LineString([west, bend]), shapely.LineString([bend, east])]
    long_id = "P2-" + "é" * 50
    pieces = {"dc_id": [long_id, "P1"], "length": [50.25, 1 / 3], "copy_of": pd.array([second, None], "Int64")}
    with_edits(
        monkeypatch,
        pipes=Edits(
            [pd.Series([49.75], [second], name="length"), pd.Series(halves[:1], [second], name="geometry")],
            gpd.GeoDataFrame(pieces, geometry=[halves[1], model.pipes.geometry[0]], crs=CRS),
            removed=[first],
        ),
    )
    outputs.write_in_place(network)
    pipes = read_layer(place, "pipes").rename(columns=str.lower).rename(columns={"result_flo": "result_flow"})
    assert pipes["dc_id"].tolist() == ["P2", long_id, "P1"]
    assert pipes["length"].tolist() == [49.75, 50.25, 1 / 3]
    assert pipes["owner"].fillna("blank").tolist() == ["Žák", "Žák", "blank"]
    assert pipes["result_flow"].fillna(-1).tolist() == pytest.approx([2, -1, 3], abs=1e-3)
    assert shapely.hausdorff_distance(pipes.geometry.to_numpy(), [*halves, model.pipes.geometry[0]]).max() < 1e-6
    if not isinstance(place, str):
        box = (*(bend - 1), *(bend + 1))  # found through the spatial index
        found = (
            gpd.read_parquet(place / "pipes.parquet").clip(box)
            if place.suffix == ".parquet"
            else gpd.read_file(place, layer="pipes", bbox=box)
        )
        assert len(found) == 2
        if place.suffix == ".gpkg":
            assert_valid_geopackages(place)


@pytest.mark.slow
@pytest.mark.parametrize("place", ["m.gpkg"], indirect=True)
def test_edits_are_not_stored_over_later_ones_or_in_unfit_fields(place, monkeypatch):
    model = hamlet()
    model.pipes["material"] = [1, 2]
    epagis.write(model, place)
    network = solved(place)
    with_edits(monkeypatch, pipes=Edits([pd.Series([2.5], [1], name="material")]))
    with pytest.warns(epagis.EpagisWarning, match="'material' of 'pipes' holds only whole numbers"):
        outputs.write_in_place(network)
    assert read_layer(place, "pipes")["material"].tolist() == [1, 2]
    epagis.write(replace(model, pipes=model.pipes.assign(roughness=90.0)), place)
    with pytest.raises(epagis.EpagisError, match="'pipes' was edited during the run"):
        outputs.write_in_place(network)


@pytest.mark.slow
@every_store
def test_another_model_takes_the_place_of_ours_and_of_nothing_else(place):
    epagis.write(hamlet(other_layers={"old_survey": points({"S": (1, 1)})}), place)
    parcels = points({"A": (5, 5)}, a_rather_long_name=["x" * 300])
    outputs.write_layers({"parcels": parcels}, place)
    epagis.write(hamlet(70), place)
    back = epagis.read(place)
    assert back.reservoirs["head"].tolist() == [70]
    assert list(back.other_layers) == ["parcels"]
    assert_same_frame(back.other_layers["parcels"], parcels, 1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Inferred from your edits")
@pytest.mark.parametrize("place", ["m.gpkg", "m.gdb", "postgis"], indirect=True)
def test_features_keep_their_ids(place):
    notes = pd.DataFrame({"note": ["a", "b", "c"]})
    epagis.write(hamlet(other_layers={"notes": notes}), place)
    model = hamlet(other_layers={"notes": notes[1:]})
    model.pipes["dc_id"] = ["new", "P2"]
    epagis.write(model, place)
    assert read_layer(place, "pipes")["dc_id"].to_dict() == {2: "P2", 3: "new"}
    assert read_layer(place, "notes")["note"].to_dict() == {2: "b", 3: "c"}


@pytest.mark.slow
@pytest.mark.parametrize("place", ["m.gpkg"], indirect=True)
def test_the_order_of_a_pattern_outranks_its_rows_ids(place):
    for names in ("ab", "ba"):
        patterns = pd.DataFrame({"dc_id": list(names), "multiplier": [1.0, 2.0]})
        epagis.write(hamlet(patterns=patterns), place)
        assert epagis.read(place).patterns["dc_id"].tolist() == list(names)


@pytest.mark.slow
@every_store
def test_our_own_tables_change_in_place(place):
    epagis.write(hamlet(), place)
    before = names_in(place)
    for text in ("first", "long " * 100):
        outputs.update_tables(place, {"remarks": pd.DataFrame({"a_long_field_name": [text]})})
    assert epagis.read(place).other_layers["remarks"]["a_long_field_name"].tolist() == [text]
    outputs.update_tables(place, {}, remove=["remarks"])
    assert names_in(place) == before


@pytest.mark.slow
@new_stores
def test_series_in_place(place):
    epagis.write(hamlet(), place)
    for hours in (3, 1):
        results = epagis.simulate(network := epagis.read(place), duration=hours)
        outputs.write_in_place(results.attach(network), series=results)
    series = read_layer(place, "link_series")
    assert series["result_flow"].tolist() == pytest.approx([3, 2, 3, 2], abs=1e-3)
    assert series["time"].astype(str).tolist() == ["2000-01-01 00:00:00"] * 2 + ["2000-01-01 01:00:00"] * 2


@pytest.mark.parametrize("place", ["m.gpkg", "m"], indirect=True)
def test_customers_get_their_pressures_in_place(place):
    customers = points({"C": (0, 1)}, pipe=["P1"], position=[0.0], elevation=[15.0])
    epagis.write(hamlet(other_layers={"customers": customers}), place)
    outputs.write_in_place(solved(place))
    stored = read_layer(place, "customers").rename(columns={"RESULT_PRE": "result_pressure"})
    assert stored["result_pressure"].tolist() == pytest.approx([60 - 15], abs=0.1)


@pytest.mark.parametrize("place", ["m.gpkg", "m"], indirect=True)
def test_a_study_does_not_replace_a_models_pipes(place):
    epagis.write(hamlet(), place)
    with pytest.raises(epagis.EpagisError, match="it holds a model"):
        outputs.write_layers({"pipes": hamlet().pipes[:1]}, place)


@pytest.mark.parametrize("place", ["gis.gpkg", "gis"], indirect=True)
def test_a_layer_that_has_one_of_our_names_by_chance_is_not_replaced(place):
    outputs.write_layers({"curves": points({"contour": (0, 0)})}, place)
    with pytest.raises(epagis.EpagisError, match="it has 'curves'"):
        epagis.write(hamlet(), place)
    assert names_in(place) == {"curves"}


def test_hydrants_that_were_there_are_kept_with_a_warning(tmp_path):
    outputs.write_layers({"hydrants": points({"H": (0, 0)})}, place := tmp_path / "gis")
    with warnings.catch_warnings(action="error"), pytest.raises(epagis.EpagisWarning, match="'hydrants'"):
        epagis.write(hamlet(), place)
    assert {"hydrants", "pipes"} <= names_in(place)
