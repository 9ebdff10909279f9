import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import epagis
from epagis import steps
from kit.recipes import build, recipe, repairs
from kit.sketches import ORIGIN, layer, lines, points

TEE = {"A": [(0, 0), (100, 0)], "B": [(30, 0.3), (30, 50)]}
STREET = {"A": [(0, 0), (100, 0)], "B": [(100, 0), (200, 0)]}


def xs(network, link):
    """The x of a link's node1 and node2."""
    row, nodes = network.links().set_index("dc_id").loc[link], network.nodes().set_index("dc_id")
    return [round(nodes.geometry[row[end]].x - ORIGIN[0], 2) for end in ("node1", "node2")]


def pumps(drawn, **columns):
    return {"source": points(drawn, **columns), "power": 5, **{name: name for name in columns}}


@pytest.mark.parametrize("crs", ["EPSG:32633", "EPSG:4326", "EPSG:3857", "+proj=utm +zone=33 +units=us-ft"])
def test_the_tolerance_and_the_lengths_are_on_the_ground(crs):
    drawn = {"A": [(0, 0), (100, 0)], "B": [(100.45, 0), (200, 0)], "C": [(200.55, 0), (300, 0)]}
    pipes = build(lines(drawn, crs)).pipes
    assert pipes["node2"][0] == pipes["node1"][1]
    assert pipes["node2"][1] != pipes["node1"][2]
    assert pipes["length"].sum() == pytest.approx(299.45, rel=1e-3)


def test_a_pipe_shorter_than_the_tolerance_survives():
    pipes = build({"A": [(0, 0), (100, 0)], "s": [(100.05, 0), (100.3, 0)], "B": [(100.35, 0), (200, 0)]}).pipes
    assert pipes["node2"][:2].tolist() == pipes["node1"][1:].tolist()
    assert (pipes["node1"] != pipes["node2"]).all()


def test_a_tee_splits_its_main_and_shares_out_its_length():
    network = build(lines(TEE, LEN=[200.0, 50.0], YEAR=[1950, 1990]), {"length": "LEN"})
    assert network.pipes[["dc_id", "asset_id", "length", "YEAR"]].to_numpy().tolist() == [
        ["A", "A", 60, 1950],
        ["A_2", "A", 140, 1950],
        ["B", "B", 50, 1990],
    ]
    assert len(network.junctions) == 4
    assert repairs(network, "tee")["distance"].tolist() == pytest.approx([0.3])
    assert len(build(TEE, split_at_tees=False).pipes) == 2


def test_crossings_are_joined_only_when_asked():
    drawn = {"A": [(0, 0), (100, 0)], "B": [(30, -50), (30, 50)]}
    assert len(build(drawn).junctions) == 4
    assert len(build(drawn, split_at_crossings=True).junctions) == 5


def test_multipart_ring_and_empty_geometry():
    shapes = [
        shapely.MultiLineString([[(0, 0, 1), (50, 0, 1)], [(50, 0, 1), (90, 0, 1)]]),
        shapely.MultiLineString([[(0, 10), (50, 10)], [(60, 10), (90, 10)]]),
        shapely.LineString([(0, 20), (50, 20), (50, 70), (0, 20)]),
        None,
    ]
    with pytest.warns(epagis.EpagisWarning, match="'none'.*no geometry"):
        network = epagis.build(recipe(layer(shapes, dc_id=["joined", "apart", "ring", "none"])))
    assert network.pipes["dc_id"].tolist() == ["joined", "apart", "apart_2", "ring", "ring_2"]


def test_ids_are_sound_and_do_not_depend_on_the_order_of_rows_or_on_edits_elsewhere():
    guid = "{6F9619FF-8B86-D011-B42D-00C04FC964FF}"
    drawn = lines({n: [(100 * n, 0), (100 * n + 100, 0)] for n in range(7)})
    drawn["dc_id"] = ["7", None, "7", "7_2", guid, "a;b", " "]

    def named(mains):
        return build(mains).pipes.set_index("dc_id").sort_index()[["node1", "node2", "asset_id"]]

    pipes = named(drawn)
    assert {"7", "7_2", "7_3", "a_b"} < set(pipes.index)
    assert pipes.index.is_unique and pipes.index.str.len().max() <= 31
    assert guid in set(pipes["asset_id"])
    assert named(drawn[::-1]).equals(pipes)
    assert named(pd.concat([lines({"new": [(-90, -90), (-9, -9)]}), drawn])).drop("new").equals(pipes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("place", "columns", "expected"),
    [
        ((40, 0.5), {}, [39.5, 40.5]),
        ((40, 0), {"reverse": [True]}, [40.5, 39.5]),
        ((100, 0), {}, [100, 101]),
        ((100, 0), {"outlet": ["A"]}, [100, 99]),
        ((100.2, 0), {}, [100, 101]),
        ((200, 0), {}, [199, 200]),
    ],
)
def test_a_point_pump_becomes_a_directed_link(place, columns, expected):
    network = build(STREET, pumps=pumps({"P": place}, **columns))
    assert xs(network, "P") == expected
    assert network.pipes["length"].sum() == pytest.approx(199)
    assert len(epagis.trace(network, "P")) == len(network.nodes()) + len(network.links())


def test_a_pump_in_a_gap_joins_the_pipes_on_both_sides():
    network = build({"A": [(0, 0), (98.5, 0)], "B": [(101.5, 0), (200, 0)]}, pumps=pumps({"P": (100, 0)}))
    assert [xs(network, link) for link in "APB"] == [[0, 100], [100, 101], [101, 200]]


def test_pumps_at_a_well_work_in_parallel_and_lead_away_from_it():
    well = {"source": points({"R": (200, 0)}), "head": 20}
    network = build(STREET, reservoirs=well, pumps=pumps({"P1": (200, 0), "P2": (200, 0)}), junctions={"demand": 3})
    assert xs(network, "P1") == xs(network, "P2") == [199.5, 198.5]
    assert epagis.simulate(network).links["flow"].iloc[0][["P1", "P2"]].sum() == pytest.approx(
        9, rel=1e-4
    )  # three junctions lie beyond


def test_a_valve_takes_its_pipes_diameter_and_holds_its_pressure():
    valve = {"source": points({"V": (50, 0)}), "type": "PRV", "setting": "2 bar"}
    network = build(
        STREET, reservoirs={"source": points({"R": (0, 0)}), "head": 90}, valves=valve, demands={"total": 5}
    )
    assert network.valves["diameter"].tolist() == [200]
    assert epagis.simulate(network).nodes["pressure"][network.valves["node2"][0]].iloc[0] == pytest.approx(
        20.4, abs=0.02
    )


def test_a_pump_drawn_as_a_line_is_snapped():
    drawn = {"A": [(0, 0), (100, 0)], "B": [(110, 0), (200, 0)]}
    network = build(drawn, pumps={"source": lines({"P": [(110.2, 0), (99.8, 0)]}), "power": "10 hp"})
    assert xs(network, "P") == [110.1, 99.9]
    assert network.pumps["power"].tolist() == pytest.approx([7.457])
    assert set(repairs(network, "snapped")["layer"]) == {"pipes", "pumps"}


@pytest.mark.parametrize(
    ("place", "pipes"), [((200.3, 0), 2), ((50, 0.2), 3), ((50, 20), 4), ((210, 5), 3), ((100, 9), 3)]
)
def test_a_tank_is_attached_wherever_it_lies(place, pipes):
    outline = layer([shapely.Point(place).buffer(4)], dc_id=["T"])
    tanks = {"source": outline, "initial_level": 2, "maximum_level": 4, "diameter": 8}
    network = build(lines(STREET, YEAR=[1950, 1960]), tanks=tanks)
    assert len(network.pipes) == pipes
    assert network.pipes["YEAR"].dtype.kind == "i"
    assert epagis.check(network).empty


def test_what_is_out_of_reach_is_reported():
    with pytest.warns(epagis.EpagisWarning, match="No pipe is within reach"):
        network = epagis.build(
            recipe(STREET, pumps=pumps({"P": (50, 9)}), hydrants={"source": points({"H": (50, 9)}), "reach": "5 m"})
        )
    assert set(repairs(network, "out-of-reach")["dc_id"]) == {"P", "H"}


def test_hydrants_and_valves_are_tied_and_a_closed_valve_closes_the_pipe_there():
    valves = {"source": points({"v1": (25, 0), "v2": (160, 0)}, "EPSG:4326", OPEN=[1, 0]), "status": "OPEN"}
    network = build(STREET, isolation_valves=valves, hydrants={"source": points({"H": (75, 3)}, pipe=["mine"])})
    tied = network.other_layers["isolation_valves"]
    assert tied["pipe"].tolist() == ["A", "B_2"]
    assert tied["position"].tolist() == pytest.approx([0.25, 0.5], abs=1e-4)
    assert network.pipes["status"].tolist() == ["OPEN", "OPEN", "CLOSED", "OPEN"]
    assert xs(network, "B_2") == [159.5, 160.5]
    assert network.other_layers["hydrants"][["pipe", "position", "asset_pipe"]].iloc[0].tolist() == ["A", 0.75, "mine"]


def test_a_layer_of_junctions_names_the_nodes_that_it_has():
    fittings = points({"F1": (100.2, 0), "F2": (150, 0.1), "stray": (150, 40)}, Z=[7.0, np.nan, 9.0])
    network = build(STREET, junctions={"source": fittings, "elevation": "Z"}, split_at_tees=False)
    assert network.pipes["node2"].tolist()[:2] == ["F1", "F2"]
    assert network.junctions.set_index("dc_id")["elevation"][["F1", "F2"]].tolist() == [7, 10]
    assert repairs(network, "node-left-out")["dc_id"].tolist() == ["stray"]


def test_the_steps_do_what_the_recipe_does_and_leave_their_input_alone():
    mains = lines(TEE | {"C": [(100.2, 0), (200, 0)]})
    before = mains.copy()
    pipes, _ = steps.snap_ends(mains, "0.5 m")
    pipes, _ = steps.split_at_tees(pipes, "0.5 m")
    pipes, junctions = steps.add_junctions(pipes)
    built = build(mains)
    assert pipes[["node1", "node2"]].equals(built.pipes[["node1", "node2"]])
    assert junctions.geometry.equals(built.junctions.geometry)
    assert mains.equals(before)


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore:.* so its pipe is a guess",
    "ignore:.* do not show its direction",
    "ignore:.* It has no geometry",
    "ignore:.* No pipe is within reach",
)
@pytest.mark.parametrize("seed", range(8))
def test_any_scribble_builds_into_links_between_two_nodes_and_loses_no_pipe(seed):
    random = np.random.default_rng(seed)

    def spots(count):
        return random.integers(0, 6, (count, 2)) * 4.0 + random.choice([0, 0, 0.3, 1], (count, 1)) * random.normal(
            size=(count, 2)
        )

    drawn = {f"p{n}": spots(random.integers(2, 4)) for n in range(40)}
    drawn = {name: xy for name, xy in drawn.items() if np.ptp(xy, axis=0).any()}
    mains = lines(drawn, ["EPSG:32633", "EPSG:4326"][seed % 2])
    network = epagis.build(
        recipe(
            mains,
            tolerance=[0.2, 1.0, 3.0][seed % 3],
            split_at_crossings=seed % 4 < 2,
            reservoirs={"source": points({f"R{n}": xy for n, xy in enumerate(spots(3))}), "head": 50},
            pumps=pumps({f"U{n}": xy for n, xy in enumerate(spots(5))}),
            isolation_valves={"source": points({f"v{n}": xy for n, xy in enumerate(spots(5))}), "status": "CLOSED"},
            demands={"total": 7},
        )
    )
    assert set(network.pipes["asset_id"].dropna()) == set(drawn)
    assert isinstance(network.pipes, gpd.GeoDataFrame)
    assert network.junctions["demand"].sum() == pytest.approx(7)
    faults = {
        "self-loop",
        "missing-node",
        "duplicate-id",
        "end-mismatch",
        "impossible-value",
        "missing-value",
        "lone-node",
    }
    assert not faults & set(epagis.check(network)["code"])


@pytest.mark.parametrize("keys", [{"pipe": "ON"}, {}], ids=["named", "drawn"])
@pytest.mark.parametrize("role", ["isolation_valves", "hydrants"])
def test_a_point_stays_on_its_pipe_when_snapping_moves_that_pipe(role, keys):
    drawn = STREET | {"service": [(99.6, 0.2), (99.6, 10)]}
    point = {"source": points({"V": (99.6, 0.25)}, ON=["service"]), "reach": "0.3 m", **keys}
    assert build(drawn, **{role: point}).other_layers[role]["pipe"].tolist() == ["service"]


@pytest.mark.slow
def test_a_closed_valve_and_a_prv_stay_on_a_pipe_that_snapping_moves():
    drawn = STREET | {"service": [(99.6, 0.2), (99.6, 10)]}
    point = {"source": points({"V": (99.6, 0.25)})}
    pipes = build(drawn, isolation_valves=point | {"status": "CLOSED"}).pipes
    assert pipes["asset_id"][pipes["status"] == "CLOSED"].tolist() == ["service"]
    pipes = build(drawn, valves=point | {"type": "PRV", "setting": 20}).pipes
    assert pipes["length"].round().tolist() == [100, 100, 9]


def test_a_valve_with_no_status_in_the_gis_is_open():
    network = build(STREET, isolation_valves={"source": points({"V": (50, 0)})})
    assert network.other_layers["isolation_valves"]["status"].tolist() == ["OPEN"]


def test_no_water_passes_back_through_a_check_valve_pipe_that_a_branch_feeds():
    """The GIS does not tell on which side of the tee the valve is, so both pieces stay check valves."""
    mains = lines(TEE, S=["CV", "OPEN"])
    sources = {"source": points({"low": (0, 0), "high": (30, 50)}, H=[40, 60]), "head": "H"}
    network = build(mains, pipes={"status": "S"}, reservoirs=sources)
    assert epagis.simulate(network).links["flow"]["A"].iloc[0] == pytest.approx(0, abs=1e-3)
