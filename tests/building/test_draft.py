"""A draft reads layers as an analyst would, and builds as it stands."""

import numpy as np
import pytest
import rasterio
import shapely

import epagis
from epagis.building.drafting import draft
from epagis.building.drafting.fields import Fields
from epagis.building.drafting.gaps import measure_gaps
from epagis.building.drafting.survey import Found
from epagis.building.reading.rows import Rows
from kit.drafts import drafted, save
from kit.sketches import CRS, ORIGIN, layer, lines, points

STREET = {f"m{n}": [(100 * n, 0), (100 * n + 100, 0)] for n in range(4)}
ASIDE = {name: [(x, y + 3) for x, y in line] for name, line in STREET.items()}


def fields_of(**columns):
    frame = layer([shapely.Point(0, 0)] * len(next(iter(columns.values()))), **columns)
    return Fields(Found("layer", {}, Rows(frame, "layer", frame.index), frame.geometry))


# The layers of mains, sewers, valves, tanks and meters; the fields of size, material, life, position, capacity and
# yearly use; the words for ductile iron, in use, abandoned, open and closed.
LANGUAGES = [
    "WaterMains SewerMains Valves Tanks Meters DIAM MAT LIFE POSITION CAPACITY USE_M3_YEAR "
    "Ductile Active Retired Open Shut",
    "Wasserleitung Abwasserleitung Schieber Hochbehälter Zähler Nennweite Werkstoff Status Stellung Nutzinhalt "
    "Jahresverbrauch GGG in_Betrieb stillgelegt offen geschlossen",
    "canalisations_AEP canalisations_assainissement vannes réservoirs compteurs diamètre matériau état position "
    "capacité conso_annuelle Fonte_ductile en_service abandonné ouverte fermée",
    "tuberías alcantarillado válvulas depósitos contadores diámetro material estado posición capacidad consumo_anual "
    "Fundición_dúctil activo fuera_de_servicio abierta cerrada",
    "condotte fognatura saracinesche serbatoi contatori diametro materiale stato posizione volume consumo_annuo "
    "Ghisa_sferoidale attivo dismesso aperta chiusa",
    "rede_água rede_esgoto válvulas reservatórios hidrômetros diâmetro material situação posição volume consumo_anual "
    "FFD ativo desativado aberta fechada",
    "waterleiding riolering afsluiters watertoren watermeters diameter materiaal status stand inhoud jaarverbruik "
    "nodulair in_bedrijf vervallen open dicht",
]


@pytest.mark.slow
@pytest.mark.parametrize("words", LANGUAGES, ids=["en", "de", "fr", "es", "it", "pt", "nl"])
def test_a_utility_in_its_own_language_solves_from_the_draft(tmp_path, words):
    mains, sewers, valves, tanks, meters, size, material, life, position, capacity, use, *values = words.split()
    ductile, active, abandoned, opened, closed = (value.replace("_", " ") for value in values)
    columns = {size: [160, 110, 63, 63], material: ductile, life: [active, active, None, abandoned]}
    save(tmp_path, mains, lines(STREET, **columns))
    save(tmp_path, sewers, lines(ASIDE, **columns))
    save(tmp_path, valves, points({"a": (50, 0), "b": (290, 0)}, **{position: [opened, closed]}))
    save(tmp_path, tanks, points({"t": (0, 5)}, **{capacity: [100 * np.pi]}))
    save(tmp_path, meters, points({"m": (100, 4)}, **{use: [315.36]}))
    save(tmp_path, "contours", lines({x: [(x, -50), (x, 50)] for x in (-100, 500)}, elev=[110, 50]))
    made, _, network = drafted(tmp_path)
    assert network.pipes["diameter"].unique().tolist() == [160, 110, 63]
    assert network.pipes["length"].sum() == pytest.approx(305)
    assert set(network.pipes["roughness"]) == {125}
    assert (network.pipes["status"] == "CLOSED").sum() == 1
    assert network.tanks.loc[0, ["elevation", "diameter"]].tolist() == [100, 10]
    assert network.junctions["demand"].sum() == pytest.approx(0.01)
    assert "The model can run, but only its tanks feed it." in made.report
    assert epagis.simulate(network).nodes["pressure"].max(axis=None) == pytest.approx(3 + 29, abs=1.5)


@pytest.mark.parametrize(
    ("sizes", "unit"),
    [
        ([25, 32, 32, 63, 90], "mm"),
        ([20, 25, 25], "mm"),
        ([6, 8, 8, 12, 0, -1], "in"),
        ([16, 24, 30, 36], "in"),
        ([0.75, 1, 2, 4], "in"),
        ([0.1, 0.15, 0.2], "m"),
        ([0.1524, 0.2032], "m"),
        ([96.8, 141.2, 55.4], "mm"),
        ([5.8, 7.65, 11.9], "in"),
        (["110", '2"', "DN 80", "?"], "mm"),
    ],
)
def test_the_unit_follows_from_the_series_of_sizes(sizes, unit):
    assert fields_of(diameter=sizes).size_unit("diameter") == unit


def test_fields_with_no_telling_name_are_known_by_their_values():
    fields = fields_of(
        OBJECTID=range(6),
        ID=[1, 1, None, None, None, None],
        F1=[f"WL-{n:03}" for n in range(6)],
        F2=[1, 2, 3, 1, 2, 1],
        F3=[100, 150, 100, 200, 80, 100],
        F4=["PVC", "PE100", "GG", "PVC", "?", "St"],
        F5=["Existing", "Existing", "Proposed", "Existing", "Existing", "Existing"],
        F6=["Water", "Water", "Water", "Gas", "Water", "Sewer"],
        F7=["OPEN", "CLOSED", None, "OPEN", "OPEN", "OPEN"],
        TURNSTOCLOSE=[1, 0, 1, 0, 0, 1],
    )
    assert (fields.id_field(), fields.size_fields(), fields.material_field()) == ("F1", ["F3"], "F4")
    assert (fields.idle_values(), fields.status_field()) == ({"F5": ["Proposed"], "F6": ["Gas", "Sewer"]}, "F7")


def test_sizes_and_materials_inside_catalogue_codes(tmp_path):
    codes = ["PVC110-PN16", "FD150", "PE100 63 SDR11", '8" DI']
    save(tmp_path, "arc", lines(STREET, arccat_id=codes))
    pipes = drafted(tmp_path)[2].pipes
    assert pipes[["diameter", "roughness"]].to_numpy().tolist() == [[110, 145], [150, 125], [63, 145], [203.2, 125]]


@pytest.mark.slow
def test_a_closed_valve_on_a_service_line_does_not_close_the_main(tmp_path):
    save(tmp_path, "mains", lines(STREET, DN=[100] * 4))
    save(tmp_path, "valves", points({"a": (50, 0), "b": (150, 0), "c": (250, 1.5)}, closed=[False, False, True]))
    network = drafted(tmp_path)[2]
    assert set(network.pipes["status"]) == {"OPEN"}
    assert [len(network.other_layers[name]) for name in ("isolation_valves", "set_aside_points")] == [2, 1]


@pytest.mark.parametrize(("gap", "tolerance"), [(0, 0.05), (0.15, 0.2), (0.7, 1), (4, 5)])
def test_the_tolerance_follows_the_gaps(gap, tolerance):
    drawn = {name: [start, (x - gap, y)] for name, (start, (x, y)) in STREET.items()}
    assert measure_gaps(lines(drawn, "EPSG:4326")).tolerance == tolerance


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The junctions have no elevations")
def test_other_lines_copies_and_earlier_models_are_left_out(tmp_path):
    mains = lines(STREET, DN=[100] * 4).drop(columns="dc_id")
    (tmp_path / "sewer").mkdir()
    for name in ("export.geojson", "export_copy.shp"):
        mains.to_file(tmp_path / name)
    lines(ASIDE, DN=[300] * 4).to_file(tmp_path / "sewer" / "pipes.shp")
    lines(ASIDE, phase=[3] * 4).to_file(tmp_path / "lines.shp")
    lines(ASIDE, DN=[32] * 4).to_file(tmp_path / "service_lines.shp")
    (tmp_path / "broken.shp").write_text("no shapefile")
    epagis.write(
        epagis.build(
            {"units": "LPS", "headloss": "H-W", "pipes": {"source": lines(ASIDE), "diameter": 1, "roughness": 1}}
        ),
        tmp_path / "model.gpkg",
    )
    made, keys, _ = drafted(tmp_path)
    assert [section["source"] for section in keys["pipes"]] == ["export.geojson"]
    assert {each.name for each in made.layers if each.reason} == {
        "export_copy",
        "pipes",
        "lines",
        "service_lines",
        "broken.shp",
    }
    assert "unfed" not in keys
    assert "A run still needs: a tank or a reservoir; the elevations of 5 junctions." in made.report


@pytest.mark.parametrize(("z", "used"), [([0, 0], False), ([-9999, -9999], False), ([5, 5], False), ([5, 9], True)])
def test_z_is_used_only_where_it_is_filled(tmp_path, z, used):
    save(tmp_path, "mains", layer([shapely.LineString([(0, 0, z[0]), (99, 0, z[1])])], DN=[100]))
    assert ("z = true" in draft(tmp_path, tmp_path).text) == used


def test_any_raster_of_the_ground_is_used_and_a_picture_is_not(tmp_path):
    save(tmp_path, "mains", lines(STREET, DN=[100] * 4))
    for name, driver, kind, east in (
        ("ground.bil", "EHdr", "float32", 0),
        ("a_photo.tif", "GTiff", "uint8", 0),
        ("far.tif", "GTiff", "float32", 9000),
    ):
        place = rasterio.Affine(100, 0, ORIGIN[0] - 100 + east, 0, -100, ORIGIN[1] + 100)
        with rasterio.open(tmp_path / name, "w", driver, 6, 2, 1, CRS, place, kind) as raster:
            raster.write(np.full((2, 6), 42, kind), 1)
    _, keys, network = drafted(tmp_path)
    assert [section.get("source") for section in keys["elevations"]] == ["ground.bil", None]
    assert set(network.junctions["elevation"]) == {42}


@pytest.fixture
def untidy(tmp_path):
    drawn = STREET | {"m1": [(200, 0), (100, 0)], "loose": [(0, 90), (100, 90)]}
    save(
        tmp_path,
        "pipes",
        lines(drawn, id=[11, 12, 13, 14, 15], size=["160", "n.c.", '4"', None, "160"], other=[90] * 5),
    )
    save(tmp_path, "wells", points({"w": (0, 0)}, elevation=[80]))
    kinds = ["gate", "PRV", "air valve"]
    save(
        tmp_path,
        "valves",
        points(
            {"a": (300, 0), "b": (150, 0), "c": (50, 0)},
            type=kinds,
            setting=[None, 3.5, None],
            main=[14, 12, 11],
            ref=list("abc"),
        ),
    )
    save(tmp_path, "nodes", points({"a": (100, 0), "b": (400, 0)}, z=[20, 26], demand=[1, 2]))
    return tmp_path


@pytest.mark.slow
def test_untidy_layers_solve_and_every_guess_is_marked(untidy):
    made, keys, network = drafted(untidy)
    assert made.report[0] == "Of 0.5 km of mains, 80.0% is joined in one piece. The rest is in 1 part."
    assert any("the size of 2 features" in sentence for sentence in made.report)
    assert keys["valves"][0]["corrections"] == {"b": {"reverse": True}}
    assert network.other_layers["isolation_valves"][["dc_id", "pipe"]].to_numpy().tolist() == [["a", "14"]]
    pressures = epagis.simulate(network).nodes["pressure"].iloc[0]
    assert pressures[network.valves["node2"][0]] == pytest.approx(35.7, abs=0.05)
    facts = ("version", "split_at_tees", "source", "layer")
    assert [
        line
        for line in made.text.splitlines()
        if line[:1].isalpha() and "CHECK" not in line and not line.startswith(facts)
    ] == []


@pytest.mark.slow
def test_the_users_choices_take_the_place_of_guesses(untidy):
    sources = [
        (title, untidy / "gis.gpkg", name) for title, name in (("Mains", "pipes"), ("Source", "wells"), ("N", "nodes"))
    ]
    choices = {"roles": {"Source": "tanks", "N": None}, "fields": {"Mains": {"diameter": "other", "roughness": 99}}}
    made, _, network = drafted(untidy, sources=sources, **choices)
    assert [(each.name, each.role) for each in made.layers] == [("Mains", "pipes"), ("Source", "tanks"), ("N", None)]
    assert network.pipes[["diameter", "roughness"]].drop_duplicates().to_numpy().tolist() == [[90, 99]]
    assert made.layers[1].guessed == ["maximum_level", "diameter"]


@pytest.mark.slow
def test_a_section_that_cannot_build_is_commented_out_with_its_reason(tmp_path):
    save(tmp_path, "mains", lines(STREET, DN=[100] * 4))
    (tmp_path / "meters.csv").write_text("x,y,usage\n900000,5000000,100\n")
    made, keys, _ = drafted(tmp_path)
    assert "demands" not in keys
    assert any("km from the pipes" in sentence for sentence in made.report)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The junctions have no elevations")
def test_the_suggestions_build_once_their_marks_are_taken_off(tmp_path):
    save(tmp_path, "mains", lines(STREET, DN=[100] * 4))
    text = draft(tmp_path, tmp_path).text.replace("# [[demands]]\n# total", "[[demands]]\ntotal")
    (tmp_path / "r.toml").write_text(text, encoding="utf-8")
    assert epagis.build(tmp_path / "r.toml").junctions["demand"].sum() == pytest.approx(10)
