"""Every version of the stored format, in every format that it had. Never write these fixtures again."""

import shutil

import pytest

import epagis
from epagis.formats.layers import record_table
from epagis.model.result_inputs import stale_results
from epagis.outputs import write_in_place
from kit.gis_editor import Editor
from kit.stored_layers import FIXTURES, assert_same_model, every_section, read_quietly

pytestmark = pytest.mark.slow
KINDS = ["gpkg", "zip", "gdb.zip", "geojson"]
VERSION_1, VERSION_2 = [f"format-1.{kind}" for kind in KINDS], [f"format-2.{kind}" for kind in [*KINDS, "parquet.zip"]]


def opened_copy(name, folder):
    """Shapefiles, a geodatabase and GeoParquet are kept zipped."""
    if not name.endswith(".zip"):
        return folder / shutil.copy(FIXTURES / name, folder)
    is_folder = name.count(".") > 1
    shutil.unpack_archive(FIXTURES / name, folder if is_folder else folder / "shapes")
    return folder / (name.removesuffix(".zip") if is_folder else "shapes")


def assert_follows_a_split(path):
    before = read_quietly(path).pipes.iloc[0]
    with Editor(path) as gis:
        gis.split(gis["pipes"][0], 0.25)
    after = read_quietly(path)
    assert after.pipes["dc_id"].iloc[-1] == f"{before['dc_id']}_2"
    assert after.pipes["length"].iloc[[0, -1]].tolist() == pytest.approx(
        [before["length"] / 4, before["length"] * 0.75]
    )
    return after


@pytest.mark.filterwarnings("ignore:These layers have no record")
@pytest.mark.parametrize("name", VERSION_1 + VERSION_2)
def test_it_opens_whole_and_nothing_is_inferred(name, tmp_path):
    network = epagis.read(opened_copy(name, tmp_path))
    assert_same_model(network, every_section(), 1e-6 if "gdb" in name else 0)
    expected = "differs from their lines" if name in VERSION_1 else None  # they have typed lengths, and no record
    assert [note for note in network.notes if not expected or expected not in note] == []
    assert stale_results(network) is None
    assert network.provenance.origin.unrecorded == (name in VERSION_1)


@pytest.mark.parametrize("name", [name.replace("2", "3") for name in VERSION_2])
def test_version_3_opens_with_its_device(name, tmp_path):
    expected = every_section()
    expected.pumps["target"], expected.pumps["target_pressure"] = expected.junctions["dc_id"].iloc[0], 30.0
    network = epagis.read(opened_copy(name, tmp_path))
    assert_same_model(network, expected, 1e-6 if "gdb" in name else 0)
    assert network.pumps["target_pressure"].tolist() == [30.0]
    assert network.provenance.origin.about.version == "3"


@pytest.mark.parametrize("name", VERSION_2)
def test_the_record_of_version_2_tells_edits(name, tmp_path):
    assert "junctions and pipes have changed" in stale_results(assert_follows_a_split(opened_copy(name, tmp_path)))


@pytest.mark.filterwarnings("ignore:These layers have no record")
@pytest.mark.parametrize("name", VERSION_1)
def test_version_1_gets_a_record_when_it_is_written_to(name, tmp_path):
    network = epagis.read(path := opened_copy(name, tmp_path))
    epagis.write(network, path) if path.suffix == ".geojson" else write_in_place(network)
    again = epagis.read(path)
    # Only a model that is written whole gets the columns of devices.
    assert again.provenance.origin.about.version == ("3" if path.suffix == ".geojson" else "2")
    assert_same_model(again, network)
    assert_follows_a_split(path)


@pytest.mark.parametrize("name", VERSION_2)
def test_a_record_that_is_longer_than_the_first_look_at_it_tells_edits(name, tmp_path, monkeypatch):
    monkeypatch.setattr(record_table, "_FIRST_ROWS", 12)
    path = opened_copy(name, tmp_path)
    assert epagis.read(path).notes == []
    assert_follows_a_split(path)
