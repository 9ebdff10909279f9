"""Layers as people save them give the same model as clean ones, or a message that names the cause."""

import shutil
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pyproj
import pytest
import shapely

import epagis
from epagis.cli import main
from epagis.formats.layers import reader
from epagis.formats.stores import archives
from epagis.model.cells import as_number
from epagis.model.dates import as_dates
from kit.sketches import CRS, lines, points
from kit.stored_layers import METRIC, assert_same_model, files_of, read_quietly, store, village


@pytest.fixture(scope="module")
def clean():
    return epagis.Network(**village(), **METRIC)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return store(village(), tmp_path_factory.mktemp("saved") / "village")


@pytest.fixture
def folder(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "mój folder")


def changed(layer, **columns):
    layers = village()
    return layers | {layer: layers[layer].assign(**columns)}


def reshaped(change):
    return {name: frame.set_geometry(frame.geometry.map(change), crs=CRS) for name, frame in village().items()}


def in_parts(shape):
    """Segments out of order, and all but the first drawn backward."""
    if shape.geom_type == "Point":
        return shapely.MultiPoint([shape])
    first, *others = zip(shape.coords[:-1], shape.coords[1:], strict=True)
    return shapely.MultiLineString([first, *(segment[::-1] for segment in reversed(others))])


def measured(shape):
    corners = ", ".join(f"{x} {y} 7" for x, y in shape.coords)
    return shapely.from_wkt(f"{shape.geom_type} M ({corners})")


FORMS = {
    "lower case": lambda: {n: f.rename(columns=str.lower) for n, f in village().items()},
    "layer names": lambda: {f"North_{n.title()}": f for n, f in village().items()},
    "singular names": lambda: {n[:-1].upper(): f for n, f in village().items()},
    "numbers as text": lambda: changed("junctions", ELEVATION=[" 5", "2.5 "], DEMAND=["1,5", "+4e0"]),
    "IDs as numbers": lambda: changed("junctions", DC_ID=[1.0, 2.0]),
    "IDs as integers": lambda: changed("junctions", DC_ID=[1, 2]),
    "stray spaces": lambda: changed("pipes", DC_ID=[" A", "B ", "C\u00a0", "D"], NODE2=[" PU ", "1", "V", " 2"]),
    "blanks": lambda: changed("pipes", MINORLOSS=["", " ", "<Null>", None], STATUS=["", None, " ", "open"]),
    "status as words": lambda: changed("pipes", STATUS=["Opened", "on", "TRUE", "Active"]),
    "status as 1": lambda: changed("pipes", STATUS=1),
    "blank lengths": lambda: changed("pipes", LENGTH=[None, 100, None, None]),
    "blank ends": lambda: changed("pipes", NODE1=None, NODE2=[None, "1", "", None]),
    "multipart": lambda: reshaped(in_parts),
    "Z": lambda: reshaped(lambda shape: shapely.force_3d(shape, 50)),
    "empty layers": lambda: village() | {"tanks": points({}, ELEVATION=[]), "curves": pd.DataFrame({"DC_ID": []})},
}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_forms_of_shapefiles(clean, tmp_path, form):
    assert_same_model(epagis.read(store(FORMS[form](), tmp_path / "v"), **METRIC), clean)


@pytest.mark.parametrize("name", ["v.gpkg", "v.gdb"])
@pytest.mark.parametrize("form", ["IDs as numbers", "multipart", "Z"])
def test_forms_of_databases(clean, tmp_path, form, name):
    assert_same_model(epagis.read(store(FORMS[form](), tmp_path / name), **METRIC), clean, 1e-3)


def test_measured_geometry(clean, tmp_path):
    for name, frame in reshaped(measured).items():
        table = frame.to_wkb(output_dimension=4, flavor="iso")
        kind = "Measured LineString" if name == "pipes" else "PointM"
        fields = table.drop(columns="geometry")
        arrays = [fields[column].to_numpy() for column in fields]
        options = {"geometry_type": kind, "crs": CRS}
        pyogrio.raw.write(
            str(tmp_path / f"{name}.shp"), table["geometry"].to_numpy(), arrays, fields.columns, **options
        )
    network = epagis.read(tmp_path, **METRIC)
    assert_same_model(network, clean)
    assert not shapely.has_m(network.pipes.geometry.to_numpy()).any()


def test_a_field_that_is_not_found_is_named(tmp_path):
    layers = village()
    layers["junctions"] = layers["junctions"].rename(columns={"DEMAND": "Q", "ELEVATION": "Z"})
    notes = read_quietly(store(layers, tmp_path / "v"), **METRIC).notes
    assert ["no field for elevation" in notes[0], "no field for demand" in notes[1]] == [True, True]


def test_null_geometry(tmp_path):
    layers = village()
    layers["pipes"].loc[1, "geometry"] = None
    layers["junctions"].loc[0, "geometry"] = shapely.Point()
    network = epagis.read(store(layers, tmp_path / "v.gpkg"), **METRIC)
    assert network.junctions.geometry[0] is None
    assert epagis.simulate(network).links["flow"]["B"].iloc[0] == pytest.approx(5.5, abs=1e-3)


def test_status_0_is_closed():
    assert epagis.Network(**changed("pipes", STATUS=[1.0, 0.0, 1, 1]), **METRIC).pipes["status"][1] == "CLOSED"


def test_ids_that_look_like_something_else(tmp_path):
    names = ["007", "NA", "nan", "1e3"]
    for name in ("v", "v.gpkg"):
        assert (
            epagis.read(store(changed("pipes", DC_ID=names), tmp_path / name), **METRIC).pipes["dc_id"].tolist()
            == names
        )
    numbers = [12.0, 1.5, 123456789012345.0, 7]
    expected = ["12", "1.5", "123456789012345", "7"]
    assert epagis.Network(**changed("pipes", DC_ID=numbers), **METRIC).pipes["dc_id"].tolist() == expected


@pytest.mark.parametrize("suffix", [".shx", ".cpg"])
def test_a_missing_part_is_made_up_for_and_not_written(clean, folder, suffix):
    for file in folder.glob(f"*{suffix}"):
        file.unlink()
    before = files_of(folder)
    assert_same_model(epagis.read(folder, **METRIC), clean)
    assert files_of(folder) == before


def test_missing_prj(clean, folder):
    (folder / "junctions.prj").unlink()
    with pytest.warns(epagis.EpagisWarning, match="'junctions' have no CRS"):
        assert_same_model(epagis.read(folder, **METRIC), clean)
    for file in folder.glob("*.prj"):
        file.unlink()
    assert epagis.read(folder, **METRIC).crs is None
    assert_same_model(epagis.read(folder, crs=CRS, **METRIC), clean)


def test_a_given_crs_does_not_overrule_the_layers(saved):
    with pytest.raises(epagis.DataError, match=r"UTM zone 33N, not WGS 84\. To reproject"):
        epagis.read(saved, crs=4326, **METRIC)


def test_upper_case_file_names(clean, folder):
    for file in list(folder.iterdir()):
        file.rename(file.with_name(file.name.upper() if file.suffix != ".dbf" else file.name.title()))
    assert_same_model(epagis.read(folder, **METRIC), clean)


def test_code_pages(folder):
    pipes = village()["pipes"].assign(STREET="Łódź")
    pipes.to_file(folder / "pipes.shp", encoding="cp1250")
    assert epagis.read(folder, **METRIC).pipes["STREET"][0] == "Łódź"
    (folder / "pipes.cpg").unlink()
    assert epagis.read(folder, encoding="cp1250", **METRIC).pipes["STREET"][0] == "Łódź"
    with pytest.warns(epagis.EpagisWarning, match="encoding='cp1250'"):
        epagis.read(folder, **METRIC)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_geojson_saved_again_in_notepad(tmp_path, encoding):
    network = epagis.Network(**changed("pipes", STREET="Église"), **METRIC)
    epagis.write(network, path := tmp_path / "v.geojson")
    path.write_text(path.read_text("utf-8"), encoding, newline="\r\n")
    if encoding == "utf-8-sig":
        assert_same_model(epagis.read(path), network)
    else:
        with pytest.raises(epagis.DataError, match="Save it as UTF-8"):
            epagis.read(path)


@pytest.mark.parametrize("inside", ["", "Réseau 2024/", "a\\b\\"])
def test_zips(clean, saved, tmp_path, inside):
    with zipfile.ZipFile(tmp_path / "V.ZIP", "w") as archive:
        archive.writestr("__MACOSX/._pipes.shp", "resource fork")
        for file in saved.iterdir():
            archive.writestr(inside + file.name, file.read_bytes())
    assert_same_model(epagis.read(tmp_path / "V.ZIP", **METRIC), clean)


def test_a_zip_that_swells_is_not_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "LARGE_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "v.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("pipes.dbf", bytes(2**23))
    with pytest.raises(epagis.DataError, match="unpack it yourself"):
        epagis.read(tmp_path / "v.zip", **METRIC)


def test_a_zip_of_too_many_files_is_not_unpacked(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "MOST_FILES", 3)
    with pytest.raises(epagis.DataError, match="in 25 files"):
        epagis.read(shutil.make_archive(tmp_path / "v", "zip", saved), **METRIC)


@pytest.mark.parametrize("name", ["pipes.dbf", "pipes.shp", "v.gpkg", "v.zip", "v.geojson"])
@pytest.mark.parametrize("share", [0, 0.7])
def test_a_file_cut_short_is_refused(clean, folder, name, share):
    if name.startswith("v."):
        epagis.write(clean, folder / name)
    data = (folder / name).read_bytes()
    (folder / name).write_bytes(data[: int(share * len(data))])
    with pytest.raises(epagis.DataError, match=name):
        epagis.read(folder / name if name.startswith("v.") else folder, **METRIC)


def test_a_table_that_no_longer_matches_its_shapes_is_refused(folder, tmp_path):
    shutil.copy(store({"pipes": village()["pipes"].iloc[1:]}, tmp_path / "fewer") / "pipes.dbf", folder)
    with pytest.raises(epagis.DataError, match="3 rows for 4 shapes"):
        epagis.read(folder, **METRIC)


@pytest.mark.slow
def test_named_layers(clean, tmp_path, capsys):
    layers = village()
    layers["Mains"], layers["wHydrant"] = layers.pop("pipes"), points({"H": (1, 1)})
    path = store(layers, tmp_path / "v.gpkg")
    with pytest.raises(epagis.DataError, match=r"no layer of pipes.*'Mains'.*layers=.'pipes': 'NAME'"):
        epagis.read(path, **METRIC)
    network = epagis.read(path, layers={"pipes": "mains", "hydrants": "wHydrant"}, **METRIC)
    assert network.other_layers.pop("hydrants")["dc_id"].tolist() == ["H"]
    assert_same_model(network, clean)
    command = ["convert", str(path), str(tmp_path / "v2.gpkg"), "--from-units", "LPS", "--headloss", "H-W"]
    assert main([*command, "--layer", "pipes=Sewers"]) == 1
    assert "no layer 'Sewers'" in capsys.readouterr().err
    assert main([*command, "--layer", "pipes=Mains"]) == 0


def test_two_models_in_a_folder_are_not_mixed(tmp_path):
    store({f"north_{n}": f for n, f in village().items()}, tmp_path)
    store({f"south_{n}": f for n, f in changed("junctions", DEMAND=9.0).items() if n != "valves"}, tmp_path)
    with pytest.raises(epagis.DataError, match="several models"):
        epagis.read(tmp_path, **METRIC)
    south = read_quietly(tmp_path, layers={"pipes": "south_pipes"}, **METRIC)
    assert (south.junctions["demand"][0], len(south.valves)) == (9, 0)


def test_a_huge_or_broken_stranger_does_not_stop_the_model(clean, folder, monkeypatch):
    monkeypatch.setattr(reader, "MOST_OTHER_FEATURES", 1)
    store({"parcels": points({"a": (0, 0), "b": (1, 1)})}, folder)
    (folder / "roads.shp").write_text("broken")
    network = read_quietly(folder, **METRIC)
    assert_same_model(network, clean)
    assert ["'parcels'" in network.notes[0], "'roads'" in network.notes[1]] == [True, True]


def test_layers_in_differing_crss(clean, tmp_path):
    layers = village()
    layers["junctions"], layers["valves"] = layers["junctions"].to_crs(4326), layers["valves"].to_crs(3857)
    layers["pipes"] = layers["pipes"].drop(columns=["NODE1", "NODE2"])
    with pytest.warns(epagis.EpagisWarning, match="'junctions', 'valves' were reprojected"):
        assert_same_model(epagis.read(store(layers, tmp_path / "v"), **METRIC), clean, 1e-6)


@pytest.mark.parametrize("crs", [4326, 3857, 2263, 32618])
@pytest.mark.parametrize("units, per_metre", [("LPS", 1), ("GPM", 1 / 0.3048)])
def test_blank_lengths_are_true_to_the_ground(crs, units, per_metre):
    east, north, _ = pyproj.Geod(ellps="WGS84").fwd(-74, 40.7, 60, 1000)
    pipes = gpd.GeoDataFrame({"dc_id": ["P"]}, geometry=[shapely.LineString([(-74, 40.7), (east, north)])], crs=4326)
    network = epagis.Network(pipes=pipes.to_crs(crs), units=units, headloss="H-W")
    assert network.pipes["length"][0] == pytest.approx(1000 * per_metre, rel=4e-4)  # UTM's own scale error


def test_lengths_with_no_crs_are_not_measured_silently():
    pipes = lines({"P": [(0, 0), (30, 40)]})
    with pytest.warns(epagis.EpagisWarning, match="as if coordinates were in metres"):
        assert epagis.Network(pipes=pipes.set_crs(None, allow_override=True), **METRIC).pipes["length"][0] == 50
    with pytest.warns(epagis.EpagisWarning, match="seem to be in degrees"):
        network = epagis.Network(pipes=pipes.to_crs(4326).set_crs(None, allow_override=True), **METRIC)
    assert np.isnan(network.pipes["length"][0])


@pytest.mark.parametrize(
    "cells, numbers",
    [
        (["1,200", "350,5"], [1.2, 350.5]),
        (["1,200", "350.5"], [1200, 350.5]),
        (["1.200", "1.200,5"], [1200, 1200.5]),
        (["1.200", "7"], [1.2, 7]),
        (["1,200,000", "1,200"], [1200000, 1200]),
        (["1 200,5", "1'200.25", "\u22123"], [1200.5, 1200.25, -3]),
        (["0.1234567890123456789", "0,125"], [0.1234567890123456789, 0.125]),
        (["1,200", "350"], [np.nan, 350]),
        (["1.200", "3,5"], [np.nan, 3.5]),
        (["inf", "12 m", "1 2"], [np.nan] * 3),
    ],
)
def test_numbers_in_text(cells, numbers):
    np.testing.assert_array_equal(as_number(pd.Series(cells)), numbers)


def test_a_doubtful_number_is_named():
    with pytest.raises(epagis.DataError, match=r"(?s)length of the pipes.*thousands.*'B' has '1,200'"):
        epagis.Network(**changed("pipes", LENGTH=["100", "1,200", "70", "100"]), **METRIC)


@pytest.mark.parametrize(
    "cells",
    [
        ["2024-02-01", "2024/02/13"],
        ["01/02/2024", "13/02/2024"],
        ["2/1/2024 0:00", "2/13/2024 0:00"],
        [20240201, 20240213.0],
        ["1 Feb 2024", "2024-02-13T23:00:00Z"],
    ],
)
def test_dates_in_text(cells):
    assert as_dates(pd.Series(cells), "it").dt.strftime("%F").tolist() == ["2024-02-01", "2024-02-13"]
