"""DXF and KML as sources."""

import zipfile

import pytest
import shapely

import epagis
from epagis.formats.drawings import read_drawing
from kit.recipes import build

pytestmark = pytest.mark.filterwarnings("ignore:The junctions have no elevations")


def line(layer, x1, y1, x2, y2):
    return f"0 LINE 8 {layer} 10 {x1} 20 {y1} 11 {x2} 21 {y2}"


def dxf(path, *entities, block=line(0, -1, 0, 1, 0)):  # noqa: B008
    blocks = f"0 SECTION 2 BLOCKS 0 BLOCK 8 0 2 GATE 70 0 10 0 20 0 {block} 0 ENDBLK 0 ENDSEC"
    text = f"0 SECTION 2 HEADER 0 ENDSEC {blocks} 0 SECTION 2 ENTITIES {' '.join(entities)} 0 ENDSEC 0 EOF"
    path.write_text("\n".join(text.split()) + "\n")
    return path


PLAN = (
    line("PVC110", 0, 0, 200, 0),
    line("PVC63", 200, 0, 400, 0),
    line("ROADS", 0, 5, 400, 5),
    line("SEWER_PVC200", 0, -5, 400, -5),
    line("PVC110", 0, 0, 297, 210) + " 67 1",  # on a sheet, and not on the ground
    "0 INSERT 8 VALVES 66 1 2 GATE 10 100 20 0 0 ATTRIB 8 VALVES 2 ID 1 V7 10 100 20 1 0 SEQEND",
    "0 TEXT 8 VALVES 10 101 20 0 1 label",
    "0 CIRCLE 8 HYDRANTS 10 300 20 1 40 0.5",
    "0 LWPOLYLINE 8 TANK 90 4 70 1 10 -10 20 -5 10 0 20 -5 10 0 20 5 10 -10 20 5",
)


def drafted(source, folder):
    epagis.tasks.build(init=source, output=folder / "r.toml")
    return epagis.build(folder / "r.toml")


@pytest.mark.slow
def test_a_draft_tells_the_assets_of_a_drawing_by_their_layers(tmp_path):
    network = drafted(dxf(tmp_path / "plan.dxf", *PLAN), tmp_path)
    lengths = network.pipes.groupby("Layer")[["length", "diameter"]].agg({"length": "sum", "diameter": "max"})
    assert lengths.to_dict("index") == {
        "PVC110": {"length": pytest.approx(200, abs=5.1), "diameter": 110},  # an end may move to the tank's centre
        "PVC63": {"length": pytest.approx(200), "diameter": 63},
    }
    assert network.other_layers["isolation_valves"]["dc_id"].tolist() == ["V7"]
    assert (len(network.other_layers["hydrants"]), len(network.tanks)) == (1, 1)


def test_a_recipe_chooses_by_the_field_layer(tmp_path):
    plan = dxf(tmp_path / "plan.dxf", *PLAN)
    keys = {"layer": "all lines", "where": "Layer LIKE 'PVC%'"}
    network = build(plan, keys | {"diameter": {"field": "Layer", "map": {"PVC110": 99.4, "PVC63": 57}}}, crs="m")
    assert network.pipes["diameter"].tolist() == [99.4, 57]
    assert read_drawing(plan)["all texts"]["Text"].tolist() == ["label"]


def test_a_drawing_of_lines_alone_needs_no_layer(tmp_path):
    assert len(build(dxf(tmp_path / "plan.dxf", *PLAN[:2]), crs="m").pipes) == 2


def test_mains_inside_a_block_are_warned_of(tmp_path):
    plan = dxf(tmp_path / "plan.dxf", *PLAN, block=line("PVC110", 0, 0, 0, 300))
    with pytest.warns(epagis.EpagisWarning, match="'GATE' are too large to be symbols"):
        read_drawing(plan)


def placemark(name, shape, more=""):
    return f"<Placemark><name>{name}</name>{more}{shape}</Placemark>"


def kml_line(*places):
    return f"<LineString><coordinates>{' '.join(places)}</coordinates></LineString>"


def folder(name, *inside):
    return f"<Folder><name>{name}</name>{''.join(inside)}</Folder>"


def kml(*inside):
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document><name>Town</name>{"".join(inside)}</Document></kml>'


POINT = "<Point><coordinates>15.0005, 45, 0</coordinates></Point>"
DATA = '<ExtendedData><Data name="DN"><value>150</value></Data></ExtendedData>'
TABLE = "<description><![CDATA[<table><tr><td>DN</td>\n<td>100</td></tr><tr><td>Age</td><td>&lt;Null&gt;</td></tr>]]>"
TOWN = kml(
    folder(
        "Water",
        folder(
            "Mains",
            placemark("a", kml_line("15,45,0", "15.001,45,0"), DATA),
            placemark("b", kml_line("15.001,45", "15.002,45"), f"{TABLE}</description>"),
        ),
        folder("Valves", placemark("v", POINT)),
    ),
    folder("Sewer", folder("Mains", placemark("s", kml_line("15,45.001", "15.002,45.001"), DATA))),
)


@pytest.mark.parametrize("name", ["town.kml", "town.kmz"])
def test_a_draft_tells_the_assets_of_a_kml_by_their_folders(tmp_path, name):
    if name.endswith("z"):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr("doc.kml", TOWN)
    else:
        (tmp_path / name).write_text(TOWN)
    network = drafted(tmp_path, tmp_path)
    assert network.pipes[["Name", "Folder", "diameter"]].to_numpy().tolist() == [
        ["a", "Water/Mains", 150],
        ["b", "Water/Mains", 100],
    ]
    assert network.pipes["length"].tolist() == pytest.approx([78.85, 78.85], 1e-3)  # 0.001° at 45° north
    assert len(network.other_layers["isolation_valves"]) == 1


def test_a_placemark_of_several_shapes_is_in_each_of_their_layers(tmp_path):
    shapes = f"<MultiGeometry>{POINT}{kml_line('15,45,7', '16,45,8')}{kml_line('17,45,9', '18,45,9')}</MultiGeometry>"
    (tmp_path / "a.kml").write_text(kml(placemark("a", shapes)))
    layers = read_drawing(tmp_path / "a.kml")
    assert layers["all points"][["Folder", "geometry"]].to_numpy().tolist() == [["Town", shapely.Point(15.0005, 45)]]
    assert layers["all lines"].geometry[1].wkt == "MULTILINESTRING Z ((15 45 7, 16 45 8), (17 45 9, 18 45 9))"


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("a.kml", kml(placemark("p7", kml_line("15,45", "16"))), "placemark p7 has faulty coordinates"),
        ("a.kml", TOWN[:200], "Cannot read 'a.kml'"),
        ("a.kml", f'<!DOCTYPE kml [<!ENTITY a "b">]>{TOWN}', "declares XML entities"),
        ("a.dxf", "no drawing", "Cannot read 'a.dxf'"),
        ("a.dwg", "AC1032", "as DXF"),
    ],
)
def test_a_faulty_drawing_is_named(tmp_path, name, text, said):
    (tmp_path / name).write_text(text)
    with pytest.raises(epagis.DataError, match=said):
        build(tmp_path / name, {"layer": "all lines"})
