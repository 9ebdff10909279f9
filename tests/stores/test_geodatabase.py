import shutil
import struct

import numpy as np
import pyogrio
import pytest

import epagis
from epagis import outputs
from epagis.formats.sources import read_layer
from epagis.formats.stores import gdal
from kit.sketches import CRS
from kit.stored_layers import FIXTURES, files_of
from kit.stores import hamlet, solved, with_gdal


@pytest.fixture
def path(tmp_path):
    epagis.write(hamlet(), tmp_path / "m.gdb")
    return tmp_path / "m.gdb"


def holds(path, data):
    return any(data in file.read_bytes() for file in path.glob("*.gdbtable"))


def test_gdal_is_still_where_we_reach_for_it():
    """If this fails, pyogrio has moved its library or GDAL a function: see `stores/gdal.py`."""
    assert gdal.library().GDALGetDriverByName(b"OpenFileGDB")


@pytest.mark.filterwarnings("ignore:These layers have no record")
def test_results_in_place_keep_a_bezier_curve(tmp_path):
    shutil.unpack_archive(FIXTURES / "bezier.gdb.zip", tmp_path)
    path, controls = tmp_path / "m.gdb", struct.pack("<4d", 500215, 5000010, 500215, 5000040)
    assert holds(path, controls)
    outputs.write_in_place(network := solved(path))
    assert holds(path, controls)
    assert read_layer(path, "pipes")["result_flow"].tolist() == network.pipes["result_flow"].tolist()


@pytest.mark.filterwarnings("ignore:Measured")
def test_results_in_place_keep_blank_measures(path):
    places = hamlet().junctions.get_coordinates().to_numpy()
    shapes = np.array([struct.pack("<BI4d", 1, 3001, x, y, 0, 0) for x, y in places], object)
    origins = {"ZORIGIN": "-0.0101", "ZSCALE": "10000", "MORIGIN": "0", "MSCALE": "10000"}  # Z is stored as 102, M as 1
    fields = {"dc_id": np.array(["J1", "J2"], object), "elevation": np.array([10.0, 12]), "demand": np.ones(2)}
    options = {"geometry_type": "Measured 3D Point", "crs": CRS, "layer_options": origins}
    pyogrio.raw.write(
        path, shapes, list(fields.values()), list(fields), layer="junctions", driver="OpenFileGDB", **options
    )
    for file in path.glob("*.gdbtable"):  # GDAL cannot write a blank M, which is stored as 0
        file.write_bytes(file.read_bytes().replace(b"\x66\x01\x02J", b"\x66\x00\x02J"))
    outputs.write_in_place(solved(path))
    assert holds(path, b"\x66\x00\x02J")
    assert read_layer(path, "junctions")["result_demand"].tolist() == pytest.approx([1, 1])


@pytest.mark.slow
def test_a_table_with_gaps_defaults_and_indexes_reads_rightly_in_another_gdal(path):
    outputs.write_in_place(solved(path))
    prepare = """
source = gdal.OpenEx(sys.argv[1], gdal.OF_UPDATE); layer = source.GetLayerByName("junctions")
fields = ("place", ogr.OFTString, "'none'"), ("year", ogr.OFTInteger, "1999"), ("photo", ogr.OFTBinary, None)
for name, kind, default in fields:
    field = ogr.FieldDefn(name, kind); field.SetDefault(default); layer.CreateField(field)
feature = layer.GetFeature(2); layer.DeleteFeature(2); feature.SetFID(5000); feature["place"] = "ü" * 300
feature["year"] = 1999; layer.CreateFeature(feature)
source.ExecuteSQL("CREATE INDEX by_pressure ON junctions(result_pressure)"); source = None
"""
    with_gdal(prepare, path)
    network = epagis.read(path)
    network.reservoirs["head"] = 90.0
    outputs.write_in_place(epagis.simulate(network).attach(network))
    query = """
source = ogr.Open(sys.argv[1]); layer = source.GetLayerByName("junctions")
layer.SetAttributeFilter("result_pressure > 70 AND result_pressure < 79")
print([(each.GetFID(), each["dc_id"], len(each["place"]), each["year"], each.geometry().GetX()) for each in layer])
"""
    assert with_gdal(query, path) == str([(5000, "J2", 300, 1999, hamlet().junctions.geometry.x.tolist()[1])])


@pytest.mark.slow
def test_a_layer_in_a_relationship_is_not_replaced(path):
    script = """
source = gdal.OpenEx(sys.argv[1], gdal.OF_UPDATE)
source.CreateLayer("leaks", geom_type=ogr.wkbNone).CreateField(ogr.FieldDefn("pipe"))
link = gdal.Relationship("pipe_leaks", "pipes", "leaks", gdal.GRC_ONE_TO_MANY)
link.SetLeftTableFields(["dc_id"]); link.SetRightTableFields(["pipe"]); link.SetRelatedTableType("feature")
source = None; source = gdal.OpenEx(sys.argv[1], gdal.OF_UPDATE); assert source.AddRelationship(link); source = None
"""
    with_gdal(script, path)
    before = files_of(path)
    with pytest.raises(epagis.EpagisError, match=r"'pipes'.* has relationships"):
        epagis.write(epagis.read(path), path)
    assert files_of(path) == before
    outputs.write_in_place(solved(path))
    assert with_gdal("print(gdal.OpenEx(sys.argv[1]).GetRelationshipNames())", path) == "['pipe_leaks']"


def test_a_folder_of_other_files_is_not_taken_for_a_geodatabase(tmp_path):
    (path := tmp_path / "m.gdb").mkdir()
    (path / "notes.txt").write_text("mine")
    with pytest.raises(epagis.EpagisError, match="no geodatabase"):
        epagis.write(hamlet(), path)
    assert files_of(path) == {"m.gdb/notes.txt": b"mine"}
