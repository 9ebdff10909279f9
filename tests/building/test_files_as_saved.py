"""Recipes and tables as people save them give the same model as clean ones, or a message that names the cause."""

import copy
import datetime
import random
import tomllib

import openpyxl
import pytest

import epagis
from kit.recipes import all_demands, build, recipe
from kit.sketches import lines, points

pytestmark = pytest.mark.filterwarnings("ignore:.*is not UTF-8", "ignore:The junctions have no elevations")
STREET = {"A": [(0, 0), (100, 0)], "B": [(100, 0), (400, 0)]}
METERS = "meter,x,y,use,kind\n007,500025.0,5000001.5,1000.5,Café\nNA,500400,5000000,2,Büro\n"
GERMAN = METERS.replace(",", ";").replace(".", ",")
RECIPE = """title = "Saint-Étienne"
units = "LPS"
headloss = "D-W"
tolerance = 0.5
split_at_tees = true
controls = ["LINK A CLOSED AT TIME 2"]

[pipes]
source = "new/mains.gpkg"
where = "SIZE > 1"
diameter = { field = "SIZE", unit = "in", default = 4 }
roughness = { field = "KIND", map = { PVC = 0.01, CI = { 0 = 0.26, 50 = 1 } }, installed = "LAID", as_of = 2020 }
corrections = { B = { minor_loss = 2 } }

[valves]
source = "new/valves.gpkg"
type = "PRV"
setting = "3 bar"

[elevations]
value = 12.5

[[demands]]
source = "meters.csv"
demand = "use"

[[demands]]
total = "2 L/s"

[patterns]
day = [0.5, 1.5]

[times]
duration = "24:00"
"""


def from_meters(path, **keys):
    network = build(STREET, demands={"source": path, "demand": "use", "category": "kind", **keys})
    return all_demands(network), set(network.junctions["demand_category"])


EXPECTED = (pytest.approx({0: 750.375, 100: 250.125, 400: 2}), {"Café", "Büro"})


@pytest.mark.slow
@pytest.mark.parametrize(
    "data",
    [
        METERS.encode(),
        METERS.encode("utf-8-sig"),
        METERS.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        (METERS.replace("\n", "\r") + "\x1a").encode(),
        GERMAN.encode(),
        METERS.replace("é", "e\u0301").encode(),
        GERMAN.replace("1000,5", "1.000,5").encode(),
        ("sep=;\n" + GERMAN).encode(),
        METERS.replace("1000.5", '"1,000.5"').encode(),
        METERS.replace(",", " , ").encode(),
        METERS.replace("meter,x,y,use", "METER,X,Y,Use").replace("\n", ",,\n").encode(),
        ("Meters, north district\nExported;2024\n\n" + GERMAN.replace("\nNA", "\n;;;;\n\nNA")).encode(),
    ],
)
def test_csv(tmp_path, data):
    (tmp_path / "mètres 1.CSV").write_bytes(data)
    assert from_meters(tmp_path / "mètres 1.CSV") == EXPECTED


def test_a_row_of_totals_is_no_meter(tmp_path):
    (tmp_path / "m.csv").write_text(METERS + "Total,500000,5000000,1002.5,\n", encoding="utf-8")
    with pytest.warns(epagis.EpagisWarning, match="line 4 is a row of totals"):
        network = epagis.build(recipe(STREET, demands={"source": tmp_path / "m.csv", "demand": "use"}))
    assert all_demands(network) == EXPECTED[0]


def test_csv_in_a_code_page(tmp_path):
    (tmp_path / "m.csv").write_bytes(METERS.replace("Café", "Łódź").encode("cp1250"))
    assert from_meters(tmp_path / "m.csv", encoding="cp1250")[1] == {"Łódź", "Büro"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (METERS.replace("1000.5", "1000,5"), "line 2 has more cells"),
        (METERS.replace("1000.5", "lots"), "line 2: 'lots'"),
        ("x;y;use;kind\n500025;5000000;1,250;a\n", "line 2.*'1,250'.*decimal = "),
        (METERS.replace("meter,", "use,"), "two columns are called 'use'"),
        (METERS.replace("Café", '"Café'), "quotation mark"),
        ("\n\n", "is empty"),
    ],
)
def test_a_table_in_doubt_is_refused(tmp_path, text, message):
    (tmp_path / "m.csv").write_text(text, encoding="utf-8")
    with pytest.raises(epagis.DataError, match=message):
        from_meters(tmp_path / "m.csv")


@pytest.mark.slow
def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    rows = [["Meters"], [], [None, "meter", "x", "y", "use", "kind", "read"]]
    rows += [[None, "007", 500025, 5000001.5, "1000,5", "Café", datetime.date(2024, 1, 2)], []]
    for row in [*rows, [None, 8, 500400, 5000000, 2, "Büro"]]:
        book.active.append(row)
    book.save(tmp_path / "m.xlsx")
    assert from_meters(tmp_path / "m.xlsx") == EXPECTED
    book.create_sheet("Notes").append(["none"])
    book.save(tmp_path / "m.xlsx")
    assert from_meters(tmp_path / "m.xlsx", layer="sheet") == EXPECTED
    with pytest.raises(epagis.DataError, match="several sheets"):
        from_meters(tmp_path / "m.xlsx")
    (tmp_path / "m.xlsx").write_text("not a workbook")
    with pytest.raises(epagis.DataError, match="Save it again"):
        from_meters(tmp_path / "m.xlsx")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("réseau d'eau")
    (folder / "new").mkdir()
    lines(STREET, SIZE=[6, 8], KIND=["PVC", "CI"], LAID=[2000, 1995]).to_file(folder / "new" / "mains.gpkg")
    points({"V": (50, 0)}).to_file(folder / "new" / "valves.gpkg")
    (folder / "meters.csv").write_text(METERS, encoding="utf-8")
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(
    "data",
    [
        RECIPE.encode("utf-8-sig"),
        RECIPE.encode("utf-16"),
        RECIPE.encode("cp1252"),
        (RECIPE.replace("\n", "\r\n") + "\x1a").encode(),
        RECIPE.replace("\n", "\r").replace(" = ", "\t=\t").encode(),
        RECIPE.replace('= "', "= “").replace('"\n', "”\n").replace('",', "”,").encode(),
        RECIPE.replace("= 0.", "= 0,").replace("12.5", "12,5").encode(),
        RECIPE.replace("new/", "new\\").replace("true", "TRUE").encode(),
        RECIPE.replace('"new/', '".\\new\\').replace('"LPS"', '"lps"').encode(),
    ],
)
def test_recipe(folder, data):
    (folder / "recipe.TOML").write_bytes(data)
    network = epagis.build(folder / "recipe.TOML")
    assert network.title == "Saint-Étienne"
    assert network.pipes["roughness"].tolist() == pytest.approx([0.01, 0.01, 0.63])
    assert set(network.junctions["elevation"]) == {12.5}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[0.5, 1.5]", "[0,5, 1,5]", "line 31.*decimal comma"),
        ("12.5", "1,250", "line 21 is not TOML"),
        ('"LPS"', "LPS", "line 2"),
    ],
)
def test_a_recipe_in_doubt_is_refused(folder, old, new, message):
    (folder / "doubt.toml").write_text(RECIPE.replace(old, new), encoding="utf-8")
    with pytest.raises(epagis.DataError, match=message):
        epagis.build(folder / "doubt.toml")


ODD_VALUES = [
    0,
    -1,
    1e308,
    10**30,
    float("nan"),
    True,
    "",
    " ",
    "x",
    "SIZE",
    "KIND",
    "1 m",
    "\0",
    "a" * 300,
    [],
    [[]],
    [1, "a"],
]
ODD_VALUES += [
    {},
    {"field": 3},
    {"value": "x"},
    {"field": "KIND"},
    datetime.date(2020, 1, 1),
    None,
    "meters.csv",
    "new",
]
KEYS = ["default", "map", "unit", "where", "crs", "x", "reach", "blank", "table", "match", "total", "z", "layer", "by"]
KEYS += [
    "dc_id",
    "length",
    "status",
    "junctions",
    "tanks",
    "template",
    "value",
    "decimal",
    "encoding",
    "material",
    "node",
]


def spoilt_keys(chance):
    keys = table = tomllib.loads(RECIPE)
    while chance.random() < 0.8 and (inner := [v for v in table.values() if isinstance(v, dict | list)]):
        below = chance.choice(inner)
        below = chance.choice(below) if isinstance(below, list) else below
        table = below if isinstance(below, dict) else table
    key = chance.choice(list(table) if chance.random() < 0.6 else KEYS)
    if chance.random() < 0.15:
        table.pop(key, None)
    else:
        table[key] = copy.deepcopy(chance.choice(ODD_VALUES))
    return keys


def spoilt_text(chance):
    at = chance.randrange(len(RECIPE))
    return RECIPE[:at] + chance.choice(["", *"\"'[]{}=,.\n\\#-0e“\t"]) + RECIPE[at + chance.choice([0, 1, 1, 9]) :]


@pytest.mark.slow
def test_a_spoilt_recipe_gives_a_whole_network_or_names_its_fault(folder, monkeypatch):
    monkeypatch.chdir(folder)
    chance, built, refusals = random.Random(0), [], []
    assert len(epagis.build(tomllib.loads(RECIPE)).pipes) == 3
    for _ in range(30):
        (folder / "fuzz.toml").write_text(spoilt_text(chance), encoding="utf-8")
        for spoilt in ("fuzz.toml", spoilt_keys(chance)):
            try:
                built.append(epagis.build(spoilt))
            except epagis.EpagisError as error:
                refusals.append(str(error))
    assert min(len(built), len(refusals)) >= 3  # some slips are harmless, and most are not
    assert [message for message in refusals if not message.startswith(("fuzz.toml", "The recipe"))] == []
    for network in built:
        assert set(network.links()[["node1", "node2"]].stack()) <= set(network.nodes()["dc_id"])
        assert network.pipes["length"].gt(0).all()
