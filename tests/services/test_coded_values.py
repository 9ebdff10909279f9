"""Coded domains and subtypes, in a service and in a geodatabase."""

import tomllib
import zipfile

import pandas as pd
import pyarrow as pa
import pyogrio
import pytest
import shapely

import epagis
from epagis.formats.stores import gdal
from epagis.formats.stores.coded_values import in_words
from epagis.model.schema import Domain
from kit import recipes
from kit.sketches import CRS
from kit.web_services import SERVICE, ArcGIS, coded, esri_field, street

# The type 1 is a distribution main in one group, and a wire in the other. The size 99 is in no domain.
ROWS = {"NAME": ["M0", "M1", "M2", "M3"], "ASSETGROUP": [1, 1, 1, 50], "ASSETTYPE": [1, 2, 1, 1], "SIZE": [7, 9, 7, 99]}
SIZES = {7: '6"', 9: '12"'}
GROUPS = {1: ("Water Main", {1: "Distribution Main", 2: "Transmission Main"}), 50: ("Bonding Line", {1: "Wire"})}


def build(source, pipes=()):
    return recipes.build(source, pipes, crs=CRS)


def service(serve, newer):
    listed, field, code = ("subtypes", "subtypeField", "code") if newer else ("types", "typeIdField", "id")
    kinds = [
        {code: number, "name": name, "domains": {"assettype": coded(types), "SIZE": {"type": "inherited"}}}
        for number, (name, types) in GROUPS.items()
    ]
    made = ArcGIS(4, **{field: "assetgroup", listed: kinds})
    made.about["fields"] = [*made.about["fields"][:2], esri_field("SIZE", "Double", coded(SIZES))]
    for feature, row in zip(made.features, pd.DataFrame(ROWS).to_dict("records"), strict=True):
        feature["attributes"] |= row
    return serve(made).url + SERVICE


def geodatabase(folder):
    """GDAL cannot make subtypes, so they are put into the layer's definition in the form that ArcGIS gives them."""
    path = folder / "water.gdb"
    domains = {"Sizes": SIZES} | {f"Types{number}": types for number, (_, types) in GROUPS.items()}
    gdal.add_domains(path, [Domain(n, {str(code): word for code, word in d.items()}) for n, d in domains.items()], ())
    shapes = shapely.to_wkb([shapely.LineString(line) for _, line in street(4)])
    fields = [pa.field(name, pa.string() if name == "NAME" else pa.int32()) for name in ROWS]
    fields[-1] = fields[-1].with_metadata({"GDAL:OGR:domain_name": "Sizes"})
    table = pa.table(ROWS | {"shape": shapes}, pa.schema([*fields, pa.field("shape", pa.binary())]))
    pyogrio.write_arrow(table, path, "WaterLine", "OpenFileGDB", "shape", "LineString", CRS, append=True)
    kinds = "".join(
        f"<Subtype><SubtypeName>{name}</SubtypeName><SubtypeCode>{number}</SubtypeCode><FieldInfos><SubtypeFieldInfo>"
        f"<FieldName>assettype</FieldName><DomainName>Types{number}</DomainName></SubtypeFieldInfo></FieldInfos></Subtype>"
        for number, (name, _) in GROUPS.items()
    )
    items = path / "a00000004.gdbtable"
    stored = items.read_bytes()
    # They take the place of the long text of the CRS, so that the row keeps its length.
    start, stop = stored.rindex(b"<Extent"), stored.rindex(b"</SpatialReference>") + len("</SpatialReference>")
    text = f"<SubtypeFieldName>ASSETGROUP</SubtypeFieldName><Subtypes>{kinds}</Subtypes>".encode()
    assert len(text) <= stop - start
    items.write_bytes(stored[:start] + text.ljust(stop - start) + stored[stop:])
    return path


@pytest.fixture(params=["types", "subtypes", "geodatabase", "zip"])
def source(request, serve, tmp_path):
    if request.param in ("types", "subtypes"):
        return service(serve, request.param == "subtypes")
    path = geodatabase(tmp_path)
    if request.param == "geodatabase":
        return str(path)
    with zipfile.ZipFile(tmp_path / "water.zip", "w") as archive:
        for file in path.iterdir():
            archive.write(file, file.relative_to(tmp_path))
    return archive.filename


def test_codes_become_the_words_of_their_own_subtype(source):
    pipes = build(source, {"coded_values": "words", "diameter": {"field": "SIZE", "unit": "mm"}}).pipes
    assert pipes["ASSETGROUP"].tolist() == ["Water Main"] * 3 + ["Bonding Line"]
    assert pipes["ASSETTYPE"].tolist() == ["Distribution Main", "Transmission Main", "Distribution Main", "Wire"]
    assert pipes["diameter"].tolist() == pytest.approx([152.4, 304.8, 152.4, 99])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The junctions have no elevations")
def test_a_draft_reads_the_words(source, tmp_path):
    epagis.tasks.build(init=source, output=tmp_path / "r.toml")
    assert tomllib.loads((tmp_path / "r.toml").read_text("utf-8"))["pipes"][0]["coded_values"] == "words"
    pipes = epagis.convert_units(epagis.build(tmp_path / "r.toml"), "LPS").pipes
    assert pipes["diameter"].tolist() == pytest.approx([152.4, 304.8, 152.4])


@pytest.mark.parametrize("coded_values", ["words", "codes"])
@pytest.mark.parametrize(
    ("where", "chosen"),
    [
        ("ASSETGROUP = 1 AND ASSETTYPE <> 2", ["M0", "M2"]),
        ("ASSETGROUP = 'water main' AND SIZE >= 8", ["M1"]),
        ("ASSETTYPE IN ('2', 'Wire')", ["M1", "M3"]),
        ("ASSETTYPE NOT IN ('Wire', 2)", ["M0", "M2"]),
        ("ASSETTYPE LIKE '%Main'", ["M0", "M1", "M2"]),
    ],
)
def test_a_condition_may_name_codes_or_words(serve, coded_values, where, chosen):
    pipes = build(service(serve, True), {"coded_values": coded_values, "where": where}).pipes
    assert pipes["NAME"].tolist() == chosen


@pytest.mark.parametrize("coded_values", ["words", "codes"])
def test_a_map_may_name_codes_or_words(serve, coded_values):
    roughness = {"field": "ASSETTYPE", "map": {"Distribution Main": 100, "2": 110, "wire": 90}}
    pipes = build(service(serve, True), {"coded_values": coded_values, "roughness": roughness}).pipes
    assert pipes["roughness"].tolist() == [100, 110, 100, 90]


def test_a_service_gives_words_and_a_file_its_codes_unless_the_recipe_says(serve, tmp_path):
    assert build(service(serve, True)).pipes["SIZE"].tolist() == ['6"', '12"', '6"', "99"]
    assert build(geodatabase(tmp_path)).pipes["SIZE"].tolist() == ROWS["SIZE"]


def test_a_code_that_is_taken_for_a_size_is_warned_of(tmp_path):
    with pytest.raises(epagis.EpagisWarning, match='its code 7 stands for 6"'):
        build(geodatabase(tmp_path), {"diameter": {"field": "SIZE", "unit": "in"}})


def test_codes_match_however_their_numbers_are_stored():
    frame = pd.DataFrame({"a": pd.array([0.1, 6, None], "float32"), "b": ["007", "7", None]})
    domains = {"a": Domain("a", {"0.1": "tenth", "6.0": "six"}), "B": Domain("b", {"007": "agent"})}
    assert in_words(frame, domains, None).fillna("").to_numpy().tolist() == [["tenth", "agent"], ["six", "7"], ["", ""]]
