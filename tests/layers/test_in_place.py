import shutil

import geopandas as gpd
import pandas as pd
import pyogrio
import pytest

import epagis
from epagis.cli import main
from epagis.outputs import check_in_place, write_in_place
from kit.sketches import points
from kit.stored_layers import FIXTURES, METRIC, assert_same_model, files_of, read_quietly, store, village

STORES = ["v.gpkg", "v", "v.gdb"]


def users_layers():
    layers = village()
    layers["junctions"] = layers["junctions"].assign(
        DC_ID=[1, 2], RESULT_PRE=[0, 0], RESULT_QUA=[9.0, 9.0], OWNER=["Müller", None], BITCODEZON=[1, 1]
    )
    layers["pipes"]["DIAMETER"] = layers["pipes"]["DIAMETER"].astype("int32")
    return layers | {"parcels": points({"x": (1, 1)})}


def solved(path, **options):
    network = read_quietly(path, **METRIC | options)
    results = epagis.simulate(network)
    return results.attach(network), results


def stored(path, layer):
    return gpd.read_file(path, layer=layer, fid_as_index=True)


def result(frame, name):
    """A result column, under its whole name or its short one."""
    return frame[next(field for field in frame if field.lower() in (name, name[:10]))].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("name", STORES)
def test_results_land_on_the_users_features_and_the_rest_stays(tmp_path, name):
    path = store(users_layers(), tmp_path / name)
    before = {layer: stored(path, layer) for layer in users_layers()}
    types = {layer: pyogrio.read_info(path, layer=layer)["dtypes"] for layer in before}
    attached, results = solved(path)
    write_in_place(attached)
    after = {layer: stored(path, layer) for layer in before}
    for layer, frame in before.items():
        own = [field for field in frame if not field.startswith("RESULT_")]
        pd.testing.assert_frame_equal(after[layer][own].to_wkb(), frame[own].to_wkb())
        now = pyogrio.read_info(path, layer=layer)
        kept = [kind for field, kind in zip(now["fields"], now["dtypes"], strict=True) if field in own]
        assert kept == [kind for field, kind in zip(frame, types[layer], strict=False) if field in own]
    pressure = results.nodes["pressure"].iloc[0]
    assert after["junctions"]["RESULT_PRE"].tolist() == pytest.approx(pressure[["1", "2"]].tolist())
    assert after["junctions"]["RESULT_QUA"].isna().all()  # from a run with water quality, and no longer true
    assert result(after["pipes"], "result_flow") == pytest.approx([5.5, 5.5, 4, 4], abs=1e-3)
    assert result(after["valves"], "result_status") == ["ACTIVE"]
    assert result(after["valves"], "result_pressure") == pytest.approx([pressure["V"]])
    assert list(after["parcels"]) == list(before["parcels"])

    again, _ = solved(path)
    assert again.result_time == "0:00"
    again.options.demand_multiplier = 2
    write_in_place(epagis.simulate(again).attach(again))
    assert list(stored(path, "pipes")) == list(after["pipes"])
    assert result(stored(path, "pumps"), "result_flow") == pytest.approx([11], abs=1e-3)
    assert sorted(entry.name for entry in tmp_path.iterdir()) in ([name], [name, "v.gdb.backup", "v.lyrx"])


def test_a_shapefiles_other_files_and_deleted_records_stay(tmp_path):
    layers = village()
    layers["junctions"] = pd.concat([layers["junctions"].iloc[:1].assign(DC_ID="gone"), layers["junctions"]])
    path = store(layers, tmp_path / "v")
    table = bytearray((path / "junctions.dbf").read_bytes())
    table[int.from_bytes(table[8:10], "little")] = ord("*")
    (path / "junctions.dbf").write_bytes(table)
    (path / "pipes.qml").write_text("<qgis>mine</qgis>")
    before = {name: data for name, data in files_of(path).items() if not name.endswith(".dbf")}
    write_in_place(solved(path)[0])
    assert before.items() <= files_of(path).items()
    assert stored(path, "junctions")["RESULT_DEM"].to_dict() == pytest.approx({1: 1.5, 2: 4})


def test_a_geopackages_feature_ids_and_styles_stay(tmp_path):
    layers = village()
    layers["pipes"]["fid"] = [40, 7, 1000, 8]
    layers["layer_styles"] = pd.DataFrame(
        {"f_table_name": ["pipes"], "styleName": "mine", "styleQML": "<qgis/>", "useAsDefault": True}
    )
    path = store(layers, tmp_path / "v.gpkg")
    write_in_place(solved(path)[0])
    assert stored(path, "pipes")["result_flow"].to_dict() == pytest.approx({7: 5.5, 8: 4, 40: 5.5, 1000: 4}, abs=1e-3)
    styles = gpd.read_file(path, layer="layer_styles").set_index("f_table_name")
    assert styles.loc[["pipes"], "styleName"].tolist() == ["mine"]
    assert "result_pressure" in styles.loc["junctions", "styleQML"].iloc[0]


@pytest.mark.slow
def test_features_outside_the_selection_get_blank_results(tmp_path):
    layers = village()
    abandoned = layers["pipes"].iloc[[3]].assign(ABANDON_DA="2001-01-01")  # with the same ID as its successor
    layers["pipes"] = pd.concat([abandoned, layers["pipes"]]).assign(result_flow=99.0)
    path = store(layers, tmp_path / "v.gpkg")
    write_in_place(solved(path, as_of="2020-01-01")[0])
    assert stored(path, "pipes")["result_flow"].fillna(-1).tolist() == pytest.approx([-1, 5.5, 5.5, 4, 4], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", STORES)
def test_series_in_place_replace_earlier_ones(tmp_path, name):
    path = store(village(), tmp_path / name)
    network = epagis.read(path, **METRIC)
    for hours in (3, 1):
        results = epagis.simulate(network, duration=hours)
        write_in_place(results.attach(network), series=results)
    assert len(stored(path, "link_series")) == 2 * 6
    assert not epagis.read(path, **METRIC).other_layers
    with pytest.warns(epagis.EpagisWarning, match="earlier run"):
        write_in_place(results.attach(network))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:These layers have no record")
@pytest.mark.parametrize("name", ["format-1.gpkg", "format-1"])
def test_our_own_files_take_results_in_place(tmp_path, name):
    path = (shutil.copy if "." in name else shutil.copytree)(FIXTURES / name, tmp_path / name)
    network = epagis.read(path)
    attached = epagis.simulate(network, quality=False).attach(network, at="2:00")
    write_in_place(attached)
    assert_same_model(epagis.read(path), attached)


@pytest.mark.slow
def test_points_that_name_their_nodes_take_results_in_place(tmp_path):
    epagis.write(epagis.read(FIXTURES / "every-section.inp"), path := tmp_path / "m.gpkg", points=True)
    network = epagis.read(path)
    write_in_place(attached := epagis.simulate(network, quality=False).attach(network))
    assert_same_model(epagis.read(path), attached)


@pytest.mark.slow
def test_shapefiles_in_a_folder_each_still_open_afterwards(tmp_path):
    for name, frame in village().items():
        store({name: frame}, tmp_path / name)
    attached, results = solved(tmp_path)
    write_in_place(attached, series=results)
    assert epagis.read(tmp_path, **METRIC).pumps["result_flow"].tolist() == pytest.approx([5.5], abs=1e-3)


@pytest.mark.slow
def test_the_command(tmp_path):
    path = store(village(), tmp_path / "v.gpkg")
    command = ["run", str(path), "--units", "LPS", "--headloss", "H-W"]
    before = files_of(other := store(village(), tmp_path / "other"))
    assert main([*command, "-o", str(other)]) == 1
    assert files_of(other) == before
    assert main([*command, "--in-place", "--series"]) == 0
    assert result(stored(path, "pumps"), "result_flow") == pytest.approx([5.5], abs=1e-3)
    assert len(stored(path, "node_series")) == 7


def test_what_cannot_take_results_in_place(tmp_path):
    archive = shutil.make_archive(tmp_path / "v", "zip", store(village(), tmp_path / "v"))
    for network in (epagis.read(archive, **METRIC), epagis.read(FIXTURES / "every-section.inp")):
        with pytest.raises(epagis.EpagisError, match="Write them to a new file"):
            check_in_place(network)


def test_layers_edited_during_the_run_are_left_alone(tmp_path):
    path = store(village(), tmp_path / "v")
    attached, _ = solved(path)
    store({"pipes": village()["pipes"].iloc[::-1]}, path)
    before = files_of(path)
    with pytest.raises(epagis.EpagisError, match="'pipes' was edited"):
        write_in_place(attached)
    assert files_of(path) == before
