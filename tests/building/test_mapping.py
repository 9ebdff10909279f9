from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import epagis
from epagis.model.dates import read_years
from kit import SAMPLE
from kit.recipes import build, recipe, repairs
from kit.sketches import lines, points


def mains(**columns):
    count = len(next(iter(columns.values())))
    return lines({f"p{n}": [(100 * n, 0), (100 * n + 100, 0)] for n in range(count)}).assign(**columns)


def column(name, spec, **columns):
    return build(mains(**columns), {name: spec}).pipes[name].tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spec", "values", "expected"),
    [
        ({"field": "D", "unit": "in"}, [6, 12], [152.4, 304.8]),
        ("d", [" 152,4", "1 200"], [152.4, 1200]),
        ("D", ["1,200", "1,200.5"], [1200, 1200.5]),
        ("D", ["1.200", "99,5"], [1200, 99.5]),
        ({"field": "D", "unit": "in", "default": 4}, [0, None], [101.6, 101.6]),
        ({"field": "D", "blank": ["UNK", 9999], "default": "2 in"}, ["unk", "9999.0", "80"], [50.8, 50.8, 80]),
        ({"field": "D", "map": {"6": 150, "1.5": 40}, "default": {"field": "D"}}, [6.0, 1.5, 90], [150, 40, 90]),
        ({"field": "D", "factor": 2}, [50], [100]),
        ("0.2 m", [1], [200]),
    ],
)
def test_numbers(spec, values, expected):
    assert column("diameter", spec, D=values) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The look-up of .* has no value")
def test_a_look_up_ignores_case_and_records_where_it_fell_back():
    spec = {"field": "M", "map": {"PVC": 150, "CI": 100}, "default": 120}
    network = build(mains(M=["pvc ", "CI", None, "wood"]), {"roughness": spec})
    assert network.pipes["roughness"].tolist() == [150, 100, 120, 120]
    assert repairs(network, "default-used")["dc_id"].tolist() == ["p2", "p3"]
    with pytest.warns(epagis.EpagisWarning, match="'p0'.*roughness.*no default"):
        network = epagis.build(recipe(mains(M=["wood"]), {"roughness": spec | {"default": None}}))
    assert "missing-value" in set(epagis.check(network)["code"])


BY_AGE = {"field": "M", "installed": "LAID", "as_of": 2025, "map": {"CI": {"0": 130, "100": 80}, "PE": 150}}


@pytest.mark.parametrize(
    "laid",
    [
        1975,
        1975.0,
        "1975-03-04",
        "4/3/1975",
        "04.03.1975 12:30",
        "4 März 1975",
        "March 4, 1975",
        19750304,
        27457,
        163123200000,
        pd.Timestamp("1975-03-04"),
        "1975-03-04T10:00:00.1234+0100",
    ],
)
def test_the_year_in_any_spelling_of_a_date(laid):
    assert read_years(pd.Series([laid]))[0].tolist() == [1975]


def test_roughness_by_age():
    laid = "4/3/1975"
    assert column("roughness", BY_AGE, M=["CI", "PE", "CI"], LAID=[laid, laid, None]) == [105, 150, 80]


@pytest.mark.parametrize(
    ("words", "expected"), [([1, 0], "OPEN CLOSED"), (["open ", "Shut", "cv", None], "OPEN CLOSED CV OPEN")]
)
def test_status(words, expected):
    assert column("status", "S", S=words) == expected.split()


def test_ids_stay_as_they_were_written():
    assert column("dc_id", "N", N=[12.0, 3.0]) == ["12", "3"]
    assert column("dc_id", "N", N=["007", "NA", "nan", "1e3"]) == ["007", "NA", "nan", "1e3"]


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("state = 'ACTIVE'", ["p0", "p1"]),
        ("\"Pipe size\" > 90 AND STATE <> 'Old'", ["p0"]),
        ("[Pipe size] IN (80.5, 1000) OR UPPER(STATE) LIKE 'O%'", ["p1", "p2"]),
        ("LAID < DATE '1980-01-01'", ["p2"]),
    ],
)
def test_filters(where, expected):
    frame = mains(STATE=["Active", "active ", "Old"], LAID=pd.to_datetime(["1980-01-01", "2001-01-01", "1950-01-01"]))
    assert (
        build(frame.assign(**{"Pipe size": ["100", "80,5", "150"]}), {"where": where}).pipes["dc_id"].tolist()
        == expected
    )


def test_a_filter_says_when_blanks_fail_it():
    with pytest.warns(epagis.EpagisWarning, match="1 rows .* OR S IS NULL"):
        epagis.build(recipe(mains(S=["a", None]), {"where": "S <> 'b'"}))


def test_the_users_columns_are_kept_even_where_their_names_are_ours(tmp_path):
    frame = mains(diameter=[6], STATUS=["Active"], node1=["mine"], length=[5.0], Owner=["=x"])
    with pytest.warns(epagis.EpagisWarning, match="field length .* not in the recipe"):
        network = epagis.build(
            recipe(frame, {"diameter": {"field": "diameter", "unit": "in"}, "origin": {"value": "GIS"}})
        )
    epagis.write(network, tmp_path / "model.gpkg")
    pipe = epagis.read(tmp_path / "model.gpkg").pipes.iloc[0]
    kept = {"asset_diameter": 6, "STATUS": "Active", "asset_node1": "mine", "asset_length": 5, "Owner": "=x"}
    assert pipe[list(kept)].to_dict() == kept
    assert pipe[["diameter", "status", "length", "origin"]].tolist() == [152.4, "OPEN", 100, "GIS"]


def test_several_layers_in_several_crs_make_one_network():
    first = {"source": mains(YEAR=[1950]), "diameter": 200, "roughness": 100}
    second = {"source": lines({"p0": [(100, 0), (200, 0)]}, "EPSG:4326"), "diameter": "4 in", "roughness": 140}
    pipes = epagis.build(recipe() | {"pipes": [first, second]}).pipes
    assert pipes[["dc_id", "diameter"]].to_numpy().tolist() == [["p0", 200], ["p0_2", 101.6]]
    assert pipes["node2"][0] == pipes["node1"][1]
    assert pipes["YEAR"].dtype == "Int64"


def test_a_layer_with_no_crs():
    bare = lines({"A": [(0, 0), (100, 0)], "B": [(101, 0), (200, 0)]}).set_crs(None, allow_override=True)
    with pytest.warns(epagis.EpagisWarning, match="taken to be in ft"):
        network = epagis.build(recipe(bare, units="GPM"))
    assert (network.crs, network.pipes["length"].sum(), len(network.junctions)) == (None, 200, 3)
    assert build(bare, units="GPM", crs="m").pipes["length"][0] == pytest.approx(328.084)
    assert build(bare, crs="EPSG:32633").crs == "EPSG:32633"
    with pytest.raises(epagis.DataError, match="degrees"):
        build(lines({"A": [(0, 0), (100, 0)]}, "EPSG:4326").set_crs(None, allow_override=True))


def test_corrections():
    corrections = {"p0": {"diameter": "6 in", "status": "closed"}, "p2": "drop"}
    network = build(mains(N=[1, 2, 3]), {"corrections": corrections})
    assert network.pipes[["diameter", "status"]].to_numpy().tolist() == [[152.4, "CLOSED"], [200, "OPEN"]]
    assert len(network.other_layers["repairs"]) == 3


def test_a_template_is_converted_and_the_recipe_overrides_it():
    network = build(template=SAMPLE / "town.inp", units="GPM", patterns={"homes": [1, 2]}, times={"duration": "2 days"})
    assert network.curves.query("dc_id == 'well'").iloc[1][["dc_x", "dc_y"]].tolist() == pytest.approx(
        [697.4, 249.3], 1e-3
    )
    assert network.controls[0].value == pytest.approx(3.8 / 0.3048)
    assert network.patterns.groupby("dc_id").size()[["homes", "shops"]].tolist() == [2, 24]
    assert (network.times.duration, network.options.quality) == (timedelta(days=2), "AGE")


def test_a_template_with_no_units_is_in_the_recipes(tmp_path):
    (tmp_path / "curves.inp").write_text("[CURVES]\nduty 10 50\n")
    network = build(template=tmp_path / "curves.inp")
    assert (network.options.units, network.curves["dc_y"][0]) == ("LPS", 50)


@pytest.mark.parametrize(
    ("pipes", "keys", "message"),
    [
        ({"diameter": "DIAM"}, {}, r"\[pipes\]: diameter: .*no field 'DIAM'. Did you mean 'DIA'"),
        ({"diameter": "WORDS"}, {}, "row 1: 'big'"),
        ({"diameter": "DIA"}, {}, "'1,200'.*decimal = "),
        ({"diameter": {"field": "N", "unit": "gpm"}}, {}, "not a unit of diameter"),
        ({"diameter": {"field": "N", "units": "in"}}, {}, "Did you mean 'unit'"),
        ({"roughness": {"field": "N", "unit": "mm"}}, {}, "takes no unit"),
        ({"roughness": BY_AGE | {"field": "N", "installed": "SHORT"}}, {}, "year of four digits"),
        ({"minorloss": 1}, {}, "Did you mean 'minor_loss'"),
        ({"status": "WORDS"}, {}, "'BIG' is not one of OPEN"),
        ({"status": "IS_CLOSED"}, {}, "Say what each means"),
        ({"where": '"NN" = 1'}, {}, "no field 'NN'"),
        ({"where": "N = = 1"}, {}, "Cannot read the condition"),
        ({"where": "N > 5"}, {}, "gives no lines"),
        ({"source": "absent.shp"}, {}, "does not exist"),
        ({"tolerance": "1 m"}, {}, "Move it above"),
        ({}, {"tolerence": 1}, "Did you mean 'tolerance'"),
        ({}, {"units": None}, "what its numbers mean"),
        ({}, {"version": 2}, "Upgrade"),
        ({}, {"options": {"trials": 2.5}}, "whole number"),
        ({}, {"curves": {"c": [1, 2]}}, "must be a list such as"),
        ({}, {"controls": "LINK A OPEN"}, "Cannot read the controls"),
        ({}, {"tanks": {"source": points({"T": (0, 0)})}}, "no initial_level"),
        ({}, {"valves": {"source": points({"V": (9, 0)}), "type": "FCV", "setting": "3 bar"}}, "does not suit a FCV"),
    ],
)
def test_a_faulty_recipe_is_refused_with_its_place_and_remedy(pipes, keys, message):
    frame = mains(N=[1, 2], DIA=["1,200", "100"], WORDS=[np.nan, "big"], IS_CLOSED=[0, 1], SHORT=["1/2/03", None])
    with pytest.raises(epagis.DataError, match=message):
        epagis.build(recipe(frame, pipes, **keys))
