"""The forms in which asset registers hold a network, and the faults that come with them."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import epagis
from kit.recipes import all_demands, build, recipe, repairs
from kit.sketches import CRS, ORIGIN, layer, lines, points

STREET = {"A": [(0, 0), (100, 0)], "B": [(100, 0), (400, 0)]}
WORKS = {"source": points({"R": (0, 0)}), "head": 60}
TANK = {"initial_level": 2, "maximum_level": 4, "diameter": 8}


def warned(match, *arguments, **keys):
    with pytest.warns(epagis.EpagisWarning) as caught:
        network = epagis.build(recipe(*arguments, **keys))
    assert [str(each.message) for each in caught if pd.Series([str(each.message)]).str.contains(match).item()]
    return network


def heights(network):
    """The elevation of each junction, by its x."""
    return dict(zip((network.junctions.geometry.x - ORIGIN[0]).round(2), network.junctions["elevation"], strict=True))


def test_twin_junctions_merge_with_their_demands_and_patterns():
    drawn = {"A": [(0, 0), (100, 0)], "B": [(100.3, 0), (400, 0)]}
    given = {"N1": (100, 0), "N2": (100.3, 0), "N3": (400, 0), "N4": (400, 0)}
    nodes = points(given, q=[1, 2, 3, 4], p=[None, None, "day", "night"], z=[np.nan, 7, 8, 8])
    network = build(
        drawn,
        junctions={"source": nodes, "demand": "q", "pattern": "p", "elevation": "z"},
        demands={"source": pd.DataFrame({"n": ["N2"], "q": [0.5]}), "node": "n", "demand": "q"},
        reservoirs=WORKS,
        patterns={"day": [1], "night": [0.5]},
    )
    assert network.junctions.set_index("dc_id")["elevation"].to_dict() == {"N1": 7, "N3": 8}
    assert repairs(network, "merged")["dc_id"].tolist() == ["N2", "N4"]
    assert epagis.simulate(network).links["flow"].iloc[0].tolist() == pytest.approx([8.5, 5], rel=1e-4)


def test_two_junctions_that_a_short_pipe_joins_stay_apart():
    drawn = {"A": [(0, 0), (100, 0)], "S": [(100, 0), (100.2, 0)], "B": [(100.2, 0), (400, 0)]}
    network = build(drawn, junctions={"source": points({"N1": (100, 0), "N2": (100.2, 0)})})
    assert network.pipes.loc[1, ["node1", "node2"]].tolist() == ["N1", "N2"]


@pytest.mark.parametrize(("offset", "demand"), [(0.0001, 0), (0.3, 0), (0, 2), (0.0001, 2)])
def test_a_tank_beside_a_junction_is_joined_and_the_demand_is_kept(offset, demand):
    tanks = {"source": points({"T": (400 + offset, 0)}), **TANK}
    network = build(STREET, tanks=tanks, junctions={"source": points({"N": (400, 0)}, q=[demand]), "demand": "q"})
    assert epagis.check(network).empty
    assert network.pipes["length"].min() > 0.9
    assert epagis.simulate(network).nodes["demand"]["T"].iloc[0] == pytest.approx(-demand, abs=1e-3)


@pytest.mark.filterwarnings("ignore:.* do not show its direction", "ignore:.* so its pipe is a guess")
@pytest.mark.parametrize("seed", range(2))
def test_nodes_and_assets_a_hair_apart_make_no_pipe_without_length(seed):
    random = np.random.default_rng(seed)

    def spots(prefix, count):
        xy = random.integers(0, 4, (count, 2)) * 20.0 + random.choice([0, 1e-5, 1e-3, 0.1], (count, 1)) * random.normal(
            size=(count, 2)
        )
        return {f"{prefix}{n}": tuple(each) for n, each in enumerate(xy)}

    drawn = {
        name: [a, b]
        for (name, a), b in zip(spots("p", 30).items(), spots("p", 30).values(), strict=True)
        if np.ptp([a, b], axis=0).max() > 1
    }
    network = epagis.build(
        recipe(
            drawn,
            junctions={"source": points(spots("N", 40)), "demand": 1},
            tanks={"source": points(spots("T", 2)), **TANK},
            pumps={"source": points(spots("U", 3)), "power": 5},
            isolation_valves={"source": points(spots("v", 6)), "status": "CLOSED"},
        )
    )
    assert min(network.pipes["length"].min(), network.pipes.length.min()) >= 0.0005
    assert network.junctions["demand"].sum() == 40
    assert not {"self-loop", "missing-node", "end-mismatch"} & set(epagis.check(network)["code"])


def test_unfed_parts_are_set_aside_with_their_length_and_demand():
    meters = points({"m1": (50, 5), "m2": (20, 55)}, q=[3, 0.25])
    network = warned(
        r"1 part .* 40 m of pipe \(9.1%\) and a demand of 0.25 L/s",
        STREET | {"LOOSE": [(0, 50), (40, 50)]},
        unfed="set aside",
        reservoirs=WORKS,
        demands={"source": meters, "demand": "q"},
        hydrants={"source": points({"H": (10, 52)})},
    )
    others = network.other_layers
    assert others["set_aside"][["dc_id", "part", "part_length", "part_demand"]].to_numpy().tolist() == [
        ["LOOSE", 1, 40, 0.25]
    ]
    assert others["set_aside_points"]["layer"].tolist() == ["junctions", "junctions", "hydrants", "customers"]
    assert others["customers"]["dc_id"].tolist() == ["m1"]
    assert epagis.simulate(network).links["flow"]["A"].iloc[0] == pytest.approx(3)


def test_with_no_source_nothing_is_set_aside():
    assert len(warned("nothing was set aside", STREET, unfed="set aside").pipes) == 2


def mains(**columns):
    count = len(next(iter(columns.values())))
    return lines({f"p{n}": [(100 * n, 0), (100 * n + 100, 0)] for n in range(count)}, **columns)


def test_sizes_that_state_their_own_unit():
    sizes = {"200": 200, '2"': 50.8, "1.25 in": 31.75, "DN150": 150, "dn 80": 80, "1 1/2": 38.1, '1-1/4"': 31.75}
    sizes |= {"¾": 19.05, "1½″": 38.1, "Ø110": 110, "63x5,8": 51.4, "0.3 m": 300, "4''": 101.6, '2" 1/2': 63.5}
    network = build(mains(S=list(sizes)), {"diameter": {"field": "S", "unit": "mm"}})
    assert network.pipes["diameter"].tolist() == pytest.approx(list(sizes.values()))
    assert build(mains(S=["6", "DN254"]), {"diameter": "S"}, units="GPM").pipes["diameter"].tolist() == [6, 10]


@pytest.mark.parametrize("size", ["160/63", "150x100", "2 inches or so", "12/4"])
def test_a_size_that_could_mean_two_things_is_refused(size):
    with pytest.raises(epagis.DataError, match=size):
        build(mains(S=["100", size]), {"diameter": "S"})


def test_a_catalogue_matches_blank_keys_and_names_what_it_lacks():
    table = pd.DataFrame({"m": ["PE", None], "dn": [100, 100], "inside": [90, 99]})
    spec = {"table": table, "match": {"M": "m", "D": "dn"}, "field": "inside"}
    frame = mains(M=["PE", None, "CI"], D=[100, 100, 150])
    network = warned("M = 'CI' with D = '150'", frame, {"diameter": spec})
    assert network.pipes["diameter"].tolist()[:2] == [90, 99]
    assert "D = '150'" in repairs(build(frame, {"diameter": spec | {"default": 80}}), "default-used")["message"].item()


@pytest.mark.slow
def test_a_tank_by_its_capacity_and_its_overflow():
    def tank(**keys):
        built = build(STREET, tanks={"source": points({"T": (400, 0)}, V=[100_000 * np.pi], TOP=[54]), **keys})
        return built.tanks.loc[0, ["elevation", "initial_level", "maximum_level", "diameter"]].tolist()

    capacity = {"field": "V", "unit": "L"}
    assert tank(capacity=capacity, maximum_level=4, initial_level=1) == [10, 1, 4, 10]
    assert tank(capacity=capacity, diameter=10, initial_fill=0.5) == [10, 2, 4, 10]
    assert tank(capacity=capacity, overflow_elevation="TOP", elevation=50, initial_fill=0.75) == [50, 3, 4, 10]
    assert tank(diameter=10, overflow_elevation="TOP", maximum_level=4, initial_level=1) == [50, 1, 4, 10]


def test_a_pump_runs_at_its_duty_point_and_the_junctions_beside_it_take_its_elevation():
    pumps = {"source": points({"P": (50, 0)}, Q=["36"], H=[25], Z=[12]), "duty_flow": {"field": "Q", "unit": "m3/h"}}
    nodes = {"source": points({"N1": (100, 0), "N2": (400, 0)}, Z=[14, 20], q=[0, 10]), "elevation": "Z", "demand": "q"}
    network = build(
        STREET, pumps=pumps | {"duty_head": "H", "elevation": "Z"}, reservoirs=WORKS, junctions=nodes, elevations=[]
    )
    assert heights(network) == {49.5: 12, 50.5: 12, 100: 14, 400: 20}
    assert epagis.simulate(network).links["headloss"]["P"].iloc[0] == pytest.approx(-25, abs=0.01)


def test_a_source_at_the_level_of_the_ground():
    network = build(STREET, reservoirs={"source": points({"R": (0, 0)}), "above_ground": "-2 m"})
    assert network.reservoirs["head"].tolist() == [8]


SLOPE = [(x, y) for x in (-50, 150, 450) for y in (-80, 90)]  # on the plane z = 100 + x / 10


@pytest.mark.parametrize(
    "source",
    [
        {"source": layer(map(shapely.Point, SLOPE), "EPSG:4326", H=[100 + x / 10 for x, _ in SLOPE]), "field": "H"},
        {"source": layer([shapely.Point(x, y, 100 + x / 10) for x, y in SLOPE]), "z": True},
        {"source": lines({x: [(x, -99), (x, 99)] for x in (-50, 150, 450)}, H=[95, 115, 145]), "field": "H"},
    ],
    ids=["spot heights", "z", "contours"],
)
def test_elevations_between_spot_heights_or_contours(source):
    assert heights(build(STREET, elevations=source | {"unit": "m"})) == pytest.approx(
        {0: 100, 100: 110, 400: 140}, abs=0.01
    )


def test_a_node_far_beyond_the_heights_gets_none():
    spots = {"source": points({"a": (0, 9), "b": (90, 9), "c": (50, 40)}, H=[5, 6, 7]), "field": "H", "unit": "m"}
    found = heights(warned("No source gives an elevation", STREET, elevations=spots))
    assert found == pytest.approx({0: 5, 100: 6, 400: np.nan}, nan_ok=True)


def test_elevations_along_the_pipes():
    nodes = {"source": points({"N0": (0, 0), "N1": (400, 0)}, Z=[10, 30]), "elevation": "Z"}
    network = build(STREET | {"spur": [(100, 0), (120, 50)]}, junctions=nodes, elevations={"along_pipes": True})
    assert heights(network) == {0: 10, 100: 15, 120: 15, 400: 30}
    assert len(repairs(network, "elevation-estimated")) == 2


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("hour;homes;shops\n0;0,5;1\n6;1,5;2\n12;1;3\n18;1;4\n", None),
        ("Time,homes,shops\n6:00 AM,1.5,2\n12:00 PM,1,3\n6:00 PM,1,4\n12:00 AM,0.5,1\n", None),
        ("time,homes,shops\n0:00,0.5,1\n6:00,1.5,2\n12:00,1,3\n18:00,1,4\n24:00,0.5,1\n", None),
        ("pattern,hour,multiplier\nhomes,6,0.5\nhomes,12,1.5\nhomes,18,1\nhomes,24,1\n", None),
        ("hour,use\n0,10\n6,30\n12,20\n18,20\n", {"field": "use", "normalize": True}),
    ],
)
def test_patterns_from_a_table(tmp_path, text, keys):
    (tmp_path / "p.csv").write_text(text)
    table = {"table": tmp_path / "p.csv"}
    network = build(patterns={"homes": table | keys} if keys else table)
    assert network.patterns.query("dc_id == 'homes'")["multiplier"].tolist() == [0.5, 1.5, 1, 1]
    assert network.times.pattern_step == pd.Timedelta(hours=6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hour,homes\n0,1\n1,\n2,1\n", "line 3 has no multiplier"),
        ("hour,homes\n0,1\n1,2\n3,1\n", "equal steps"),
        ("hour,homes\n0,1\n2,2\n", "step of 2:00"),
    ],
)
def test_a_table_of_patterns_that_would_be_misread_is_refused(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(epagis.DataError, match=message):
        build(patterns={"table": tmp_path / "p.csv"}, times={"pattern_step": "1:00"})


TEE = STREET | {"SPUR": [(100, 0), (100, 40)]}


@pytest.mark.slow
@pytest.mark.parametrize("pipe", ["A", "B", "SPUR"])
def test_a_valve_at_a_tee_goes_into_the_pipe_that_it_names(pipe):
    valve = points({"V": (100, 0)}, ON=[pipe])
    network = build(TEE, isolation_valves={"source": valve, "status": "CLOSED", "pipe": "ON"})
    closed = network.pipes[network.pipes["status"] == "CLOSED"]
    assert (closed["asset_id"].item(), closed["dc_id"].item()) == (
        pipe,
        network.other_layers["isolation_valves"]["pipe"].item(),
    )
    network = build(TEE, valves={"source": valve, "type": "TCV", "setting": 1, "pipe": "ON"})
    assert network.pipes.set_index("dc_id")["length"][pipe] == shapely.LineString(TEE[pipe]).length - 1


@pytest.mark.slow
def test_a_guess_at_a_tee_and_a_wrong_name_are_warnings():
    network = warned("'V'.* is a guess", TEE, isolation_valves={"source": points({"V": (100, 0)}), "status": "CLOSED"})
    assert (
        network.other_layers["isolation_valves"]["pipe"].item()
        == network.pipes.query("status == 'CLOSED'")["dc_id"].item()
    )
    warned(
        "'V'.* is a guess",
        {"A": STREET["A"], "B": STREET["B"], "S": [(100, 40), (100, 0)]},
        pumps={"source": points({"V": (100, 0)}), "power": 5},
    )
    warned(
        "'V'.* went to the nearest", TEE, isolation_valves={"source": points({"V": (50, 0)}, ON=["SPUR"]), "pipe": "ON"}
    )


def test_a_meter_draws_from_the_pipe_that_it_names():
    meters = {"source": points({"m": (110, 30)}, ON=["B"], q=[3]), "demand": "q", "pipe": "ON"}
    assert all_demands(build(TEE, demands=meters | {"by": "place"})) == pytest.approx({100: 2.9, 400: 0.1})
    assert all_demands(build(TEE, demands=meters)) == {100: 1.5, 400: 1.5}


@pytest.mark.slow
def test_odd_readings_and_an_empty_file_are_named(tmp_path):
    rows = "".join(f"m{n},500050,5000001,{use}\n" for n, use in enumerate([120, 150, -40, 999_999, 90]))
    (tmp_path / "m.csv").write_text("meter,x,y,use\n" + rows)
    meters = {"source": tmp_path / "m.csv", "dc_id": "meter", "demand": {"field": "use", "unit": "m3/yr"}}
    network = warned("'m2'.* negative.* line 4 of 'm.csv'", STREET, demands=meters)
    assert repairs(network, "demand-absurd")["dc_id"].tolist() == ["m3"]
    build(STREET, demands=meters | {"corrections": {"m2": "drop", "m3": {"demand": "100 m3/yr"}}})
    (tmp_path / "m.csv").write_text("meter,x,y,use\n")
    warned("'m.csv' has no rows", STREET, demands=meters)


@pytest.mark.slow
def test_corrections_take_the_ids_that_the_build_made():
    drawn = lines({"A": [(0, 0), (400, 0)], "S": [(100, 0), (100, 50)], None: [(0, 90), (40, 90)]})
    tanks = {"source": points({"T": (400, 20)}), **TANK}
    first = build(drawn, tanks=tanks)
    stray, tee = first.pipes["dc_id"][first.pipes["dc_id"].str.startswith("P-")].item(), first.pipes["node2"][0]
    corrections = {stray: "drop", "A_2": {"diameter": 90}, "T-link": {"roughness": 60}}
    network = build(
        drawn, {"corrections": corrections}, tanks=tanks, junctions={"corrections": {tee: {"elevation": 3}}}
    )
    pipes = network.pipes.set_index("dc_id")
    assert pipes["diameter"].to_dict() == {"A": 200, "A_2": 90, "S": 200, "T-link": 200}
    assert (pipes["roughness"]["T-link"], network.junctions.set_index("dc_id")["elevation"][tee]) == (60, 3)
    assert len(build(drawn, {"corrections": {"A_2": "drop"}}).junctions) == 5
    warned("'A_9' were not used", drawn, {"corrections": {"A_9": "drop"}})


def test_no_advice_is_given_that_would_break_the_build():
    build(mains(status=["en service"]), reservoirs=WORKS | {"source": points({"R": (0, 0)}, source_type=["Spring"])})


@pytest.mark.parametrize(("reverse", "codes"), [(False, []), (True, ["prv-never-opens"])])
def test_a_prv_that_faces_uphill_is_found(reverse, codes):
    valve = {"source": points({"V": (250, 0)}), "type": "PRV", "setting": 30, "reverse": reverse}
    network = build(STREET, reservoirs=WORKS, tanks={"source": points({"T": (400, 0)}), **TANK}, valves=valve)
    assert epagis.check(network)["code"].tolist() == codes


def hill(tmp_path, top):
    """Level ground at 10 m, with a ridge across the street at x = 250."""
    ground = np.maximum(10, top - np.abs(np.arange(-50, 450, 10) + 5 - 255) / 2) * np.ones((20, 1))
    place = rasterio.Affine(10, 0, ORIGIN[0] - 55, 0, -10, ORIGIN[1] + 100)
    with rasterio.open(tmp_path / "dem.tif", "w", "GTiff", 50, 20, 1, CRS, place, "float32") as raster:
        raster.write(ground.astype("float32"), 1)
    return {"source": tmp_path / "dem.tif", "unit": "m"}


@pytest.mark.parametrize(
    ("top", "demand", "by_check", "by_run"), [(65, 0, True, True), (55, 20, False, True), (55, 1, False, False)]
)
def test_a_high_point_above_the_hydraulic_grade_is_found(tmp_path, top, demand, by_check, by_run):
    meters = {"source": points({"m": (400, 0)}), "demand": demand}
    network = build(STREET, {"diameter": 100}, reservoirs=WORKS, elevations=hill(tmp_path, top), demands=meters)
    assert network.other_layers["high_points"][["pipe", "position", "elevation"]].to_numpy().tolist() == [
        ["B", 0.5, top]
    ]
    assert ("high-point" in set(epagis.check(network)["code"])) == by_check
    told = epagis.simulate(network).warnings
    assert told["dc_id"][told["kind"] == "high-point"].tolist() == ["B"] * by_run


@pytest.mark.slow
def test_customers_keep_their_place_and_fields_and_get_a_pressure(tmp_path):
    meters = points({"m1": (175, 30), "m2": (400, -5)}, q=[4, 8], street=["High", "Low"])
    demands = [{"source": meters, "demand": "q", "pattern": "day"}, {"total": 2}]
    keys = {
        "reservoirs": WORKS,
        "elevations": hill(tmp_path, 55),
        "patterns": {"day": [0.5, 1]},
        "times": {"duration": 1},
    }
    network = build(STREET, {"diameter": 150}, demands=demands, **keys)
    assert network.pipes["spread_demand"].tolist() == pytest.approx([0.5, 1.5])
    assert network.other_layers["customer_lines"].length.tolist() == pytest.approx([30, 5])
    results = epagis.simulate(network)
    epagis.write(results.attach(network, at=1), tmp_path / "m.gpkg")
    customer = epagis.read(tmp_path / "m.gpkg").other_layers["customers"].iloc[0]
    assert customer[["dc_id", "pipe", "position", "demand", "distance", "elevation", "street"]].tolist() == [
        "m1",
        "B",
        0.25,
        4,
        30,
        17.5,
        "High",
    ]
    heads = results.nodes["head"][network.pipes.loc[1, ["node1", "node2"]]] @ [0.75, 0.25]
    assert customer[["result_pressure", "result_pressure_max"]].tolist() == pytest.approx(
        [heads.iloc[1] - 17.5, heads.iloc[0] - 17.5], abs=1e-3
    )
