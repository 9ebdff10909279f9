import geopandas as gpd
import networkx as nx
import pytest

import epagis
from epagis.cli import main
from kit import SAMPLE
from kit.sketches import points, sketch

NODES = {"R": (0, 0), "A": (100, 0), "B": (200, 0), "C": (300, 0), "D": (400, 0), "E": (200, 100), "F": (300, 100)}


@pytest.fixture
def network():
    return sketch(NODES, ["R-A", "B-A", "B-C PRV", "C-D", "B-E", "E-F", "F-D CLOSED"])


def ids(*arguments, **options):
    """What a trace passes, and what stops it."""
    found = epagis.trace(*arguments, **options)
    return set(found["dc_id"][~found["stop"]]), set(found["dc_id"][found["stop"]])


def test_a_connected_trace_stops_at_closed_links_and_chosen_kinds(network):
    assert ids(network, "D", stop_at="prv") == ({"C", "D", "C-D"}, {"B-C", "F-D"})
    assert ids(network, "C-D", stop_at=["valves"]) == ({"C", "D", "C-D"}, {"B-C", "F-D"})
    assert ids(network, "D", stop_at=["valves", "reservoirs"], through_closed=True)[1] == {"B-C", "R"}


def test_upstream_and_downstream_follow_the_flow_and_not_the_drawing(network):
    assert ids(network, "C", direction="upstream")[0] == {"C", "B-C", "B", "B-A", "A", "R-A", "R"}
    assert ids(network, "B-E", direction="downstream")[0] == {"B-E", "E", "E-F", "F"}
    assert ids(network, "B-A", direction="downstream", stop_at="valves") == (
        {"B-A", "B", "B-E", "E", "E-F", "F"},
        {"B-C"},
    )


def test_the_result_columns_are_used_unless_a_time_is_given(network):
    solved = epagis.simulate(network).attach(network)
    solved.pipes["result_flow"] *= -1
    assert "F" in ids(solved, "E", direction="upstream")[0]
    assert "F" not in ids(solved, "E", direction="upstream", at="0:00")[0]


def test_the_valves_to_shut_for_a_burst(network):
    valves = {"v1": (10, 0), "v2": (20, 0), "v3": (200, 10), "v4": (200, 90), "v5": (290, 100)}
    network.other_layers["isolation_valves"] = points(valves)
    network.other_layers["hydrants"] = points({"H1": (203, 50)})
    stops = ["isolation_valves", "valves"]
    assert ids(network, "A", stop_at=stops) == ({"A", "B", "B-A"}, {"R-A", "B-E", "B-C", "v2", "v3"})
    assert ids(network, "H1", stop_at=stops) == ({"B-E"}, {"v3", "v4"})
    assert ids(network, "E-F", stop_at=stops) == ({"E-F", "E"}, {"B-E", "v4", "v5"})


@pytest.mark.filterwarnings("ignore:Inferred from your edits")
def test_a_closed_isolation_valve_stops_a_trace(network):
    network.other_layers["isolation_valves"] = points({"v1": (200, 50), "v2": (50, 0)}, status=["CLOSED", "OPEN"])
    assert ids(network, "F") == ({"F", "E", "E-F"}, {"B-E", "F-D", "v1"})


@pytest.mark.filterwarnings("ignore:Inferred from your edits")
def test_wrong_requests_are_named(network):
    network.pipes.loc[network.pipes["dc_id"] == "C-D", "dc_id"] = "A"
    with pytest.raises(epagis.DataError, match="layer='junctions'"):
        epagis.trace(network, "A")
    assert "D" in ids(network, "A", layer="pipes", stop_at="valves")[0]
    for arguments, message in [
        ({"start": "Z"}, "no 'Z'"),
        ({"stop_at": "cats"}, "'cats'"),
        ({"direction": "up"}, "'up'"),
    ]:
        with pytest.raises(epagis.DataError, match=message):
            epagis.trace(network, **{"start": "B"} | arguments)


def test_pressure_zones_are_named_for_what_feeds_them(network):
    zoned = epagis.pressure_zones(network)
    assert zoned.junctions["pressure_zone"].tolist() == ["R", "R", "B-C", "B-C", "R", "R"]
    assert zoned.links().set_index("dc_id")["pressure_zone"].isna().loc[lambda none: none].index.tolist() == [
        "F-D",
        "B-C",
    ]
    assert "pressure_zone" not in network.junctions


def test_the_graph_for_networkx(network):
    graph = epagis.to_networkx(network)
    assert graph["B"]["C"]["B-C"]["type"] == "PRV"
    assert nx.shortest_path_length(graph.to_undirected(), "R", "F", weight="length") == 400


@pytest.mark.slow
def test_the_command(tmp_path, capsys):
    town = str(SAMPLE / "town.inp")
    assert main(["trace", town, "Beacon", "--stop-at", "pumps,PRV", "-o", str(tmp_path / "trace.gpkg")]) == 0
    assert "Stopped at the pumps 'Booster'" in capsys.readouterr().out
    assert main(["trace", town, "--zones", "-o", str(tmp_path / "zones.gpkg")]) == 0
    junctions = epagis.read(tmp_path / "zones.gpkg").junctions
    assert set(junctions["pressure_zone"]) == {"Castle", "Beacon"}
    traced = gpd.read_file(tmp_path / "trace.gpkg", layer="trace_points")
    assert set(traced["dc_id"]) == {"Beacon", *junctions["dc_id"][junctions["pressure_zone"] == "Beacon"]}
