"""A draft knows the common data models, and those that a user describes."""

import pandas as pd
import pytest

import epagis
from kit.drafts import along, drafted, save, street, told
from kit.sketches import lines, points

pytestmark = pytest.mark.slow


def counts(network):
    layers = {name: getattr(network, name) for name in ("reservoirs", "tanks", "pumps", "valves")}
    layers |= {name: network.other_layers.get(name, ()) for name in ("isolation_valves", "hydrants", "customers")}
    return {name: len(frame) for name, frame in layers.items() if len(frame)}


def test_the_utility_network(tmp_path):
    groups = ["Water Main"] * 6 + ["Service", "Bonding Line"]
    types = ["Distribution Main"] * 5 + ["Drain", "Residential", None]
    life = ["In Service"] * 3 + ["To Be Retired", "Under Construction"] + ["In Service"] * 3
    save(
        tmp_path, "WaterLine", lines(street(8), ASSETGROUP=groups, ASSETTYPE=types, lifecyclestatus=life, diameter=150)
    )
    devices = [
        ("Supply", "Well"),
        ("System Valve", "Pressure Zone"),
        ("Pressure Valve", "Pressure Reducing"),
        ("Pressure Valve", "Pressure Sustaining"),
        ("Pressure Valve", "Air Release"),
        ("Service Valve", "Hydrant"),
        ("Fire Hydrant", None),
        ("Storage", "Surge Tank"),
        ("Storage", "Elevated"),
        ("Anode", None),
    ]
    groups, types = zip(*devices, strict=True)
    save(tmp_path, "WaterDevice", points(along(10), assetgroup=groups, assettype=types))
    save(tmp_path, "WaterJunction", points({0: (100, 0)}, assetgroup=["Fitting"], assettype=["Reducer"]))
    made, _, network = drafted(tmp_path)
    assert counts(network) == {"reservoirs": 1, "tanks": 1, "valves": 2, "isolation_valves": 1, "hydrants": 1}
    assert sorted(network.valves["type"]) == ["PRV", "PSV"]
    assert network.pipes["length"].sum() == pytest.approx(398, abs=0.5)
    assert told(made, "Utility Network")
    assert told(made, "WaterDevice", "air valves: 1", "surge tanks: 1", "Anode")


def test_esris_older_schema(tmp_path):
    save(tmp_path, "wMain", lines(street(3), DIAMETER=200, WATERTYPE=["Potable", "Potable", "Salt"]))
    save(tmp_path, "wSystemValve", points({0: (10, 0), 1: (20, 0)}, HYDRFLAG=[0, 1]))
    save(tmp_path, "wControlValve", points({0: (50, 0), 1: (60, 0)}, VALVETYPE=["Altitude", "Pressure Reducer"]))
    kinds = ["Production Well", "Monitoring Well", "Enclosed Storage Facility"]
    save(tmp_path, "wNetworkStructure", points(along(3), FACILITYID=list("abc"), STRUCTTYPE=kinds))
    save(tmp_path, "wPump", points({0: (150, 0)}, DESIGNGPM=[100], DESHEAD=[100]))
    network = drafted(tmp_path)[2]
    assert counts(network) == {"reservoirs": 1, "tanks": 1, "pumps": 1, "valves": 1, "isolation_valves": 1}
    assert network.curves[["dc_x", "dc_y"]].iloc[0].tolist() == pytest.approx([6.309, 30.48], abs=0.001)


def test_giswater(tmp_path):
    save(tmp_path, "arc", lines(street(4), arc_id=list("abcd"), arccat_id="FD150", state=[1, 1, 0, 2]))
    catalogue = ["ORIGEN", "VC150", "VR100", "AIR-VALVE50", "DIPOSIT"]
    types = ["RESERVOIR", "SHORTPIPE", "VALVE", "UNDEFINED", "INLET"]
    save(
        tmp_path,
        "node",
        points(along(5), node_id=range(5), nodecat_id=catalogue, epa_type=types, top_elev=range(60, 65)),
    )
    network = drafted(tmp_path)[2]
    assert counts(network) == {"reservoirs": 1, "tanks": 1, "valves": 1, "isolation_valves": 1}
    assert set(network.pipes["asset_id"]) == {"a", "b"}
    assert network.tanks[["dc_id", "elevation"]].to_numpy().tolist() == [["4", 64]]


def test_qwat_with_the_numbers_of_its_value_lists(tmp_path):
    pipes = lines(street(3), id=[1, 2, 3], fk_node_a=0, fk_node_b=0, fk_status=[1301, 1307, 1304], diameter=100)
    save(tmp_path, "pipe", pipes)
    save(
        tmp_path,
        "valve",
        points(along(4), fk_pipe=1, closed=[False, False, True, True], fk_function=[6111, 6105, 6110, 6102]),
    )
    network = drafted(tmp_path)[2]
    assert network.pipes[["dc_id", "status"]].to_numpy().tolist() == [["1", "OPEN"], ["2", "OPEN"]]
    assert counts(network) == {"isolation_valves": 1}


def test_openstreetmap_with_every_shape_in_one_file(tmp_path):
    pipelines = lines(street(3), man_made="pipeline", substance=["water", "gas", None], diameter="24")
    tags = {"man_made": ["water_tower", None, None, "mast"], "emergency": [None, "fire_hydrant", None, None]}
    others = points({n: (25 * n, 0) for n in range(4)}, **tags, pipeline=[None, None, "valve", None])
    pd.concat([pipelines, others]).drop(columns="dc_id").to_file(tmp_path / "export.geojson")
    network = drafted(tmp_path)[2]
    assert network.pipes["diameter"].tolist() == [24]
    assert counts(network) == {"tanks": 1, "isolation_valves": 1, "hydrants": 1}


OWN = """
name = "Our register"
out_of_service = { tila = ["suunn*"] }

[[layers]]
name = "johdot"
role = "pipes"
columns = { diameter = "koko" }
units = { koko = "cm" }

[[layers]]
has = ["laji"]
kinds = [{ when = { laji = [7] }, role = "hydrants" }, { when = { laji = [8, 9] }, leave_out = "signs" }]
"""


def test_a_schema_of_the_users_own(tmp_path):
    save(tmp_path, "johdot", lines(street(2), koko=20, tila=["käytössä", "suunniteltu"]))
    save(tmp_path, "laitteet", points(along(3), laji=[7, 8, 9]))
    (tmp_path / "our.schema.toml").write_text(OWN, encoding="utf-8")
    made, _, network = drafted(tmp_path)
    assert (network.pipes["diameter"].tolist(), counts(network)) == ([200], {"hydrants": 1})
    assert told(made, "Our register")
    (tmp_path / "our.schema.toml").write_text(OWN.replace('"hydrants"', '"hydrant"'), encoding="utf-8")
    with pytest.raises(epagis.DataError, match=r"our.schema.toml: .* number 2: .* Did you mean 'hydrants'"):
        drafted(tmp_path)


def test_any_layer_may_hold_many_kinds(tmp_path):
    save(tmp_path, "mains", lines(street(3), DN=100))
    kinds = ["Tank", "Gate valve", "PRV", "Washout", "Hydrant", "Reducer", None]
    save(tmp_path, "objekty", points(along(7), druh=kinds))
    assert counts(drafted(tmp_path)[2]) == {"tanks": 1, "valves": 1, "isolation_valves": 1, "hydrants": 1}
