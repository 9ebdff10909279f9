import warnings

import pandas as pd
import pytest

import epagis
from kit.sketches import CRS, lines, points
from kit.stored_layers import METRIC, by_id, read_quietly, store

INP = """
[JUNCTIONS]
 A 10 30 day
 B 12 40
 C 12 0
 D 5 20
 E 5 20
[RESERVOIRS]
 R 100
[TANKS]
 T 150 5 1 20 40 1300
[PIPES]
 P1 A B 1000 12 0.5 0.2 Open
 P2 B T 500 10 0.4 0 CV
 P3 C D 300 8 0.3 0 Closed
[PUMPS]
 PU R A POWER 15 SPEED 0.9
[VALVES]
 V1 B C 8 PRV 35 0
 V2 D E 6 FCV 25 0
[PATTERNS]
 day 1 2
[EMITTERS]
 D 0.7
[QUALITY]
 R 0.8
[REACTIONS]
 BULK P1 -0.3
 WALL P1 -0.6
 TANK T -0.2
[MIXING]
 T 2COMP 0.4
[ENERGY]
 PUMP PU PRICE 0.15
[OPTIONS]
 UNITS {units}
 HEADLOSS D-W
 QUALITY Chlorine mg/L
[COORDINATES]
 R 0 0
 A 10 0
 B 20 0
 C 30 0
 D 40 0
 E 50 0
 T 20 10
"""


@pytest.mark.parametrize("units, kind, as_points", [("GPM", "geojson", True), ("CMH", "shapefile", False)])
def test_wntrs_layers_give_the_numbers_of_the_inp_that_it_read(tmp_path, units, kind, as_points):
    wntr = pytest.importorskip("wntr")
    (inp := tmp_path / "m.inp").write_text(INP.format(units=units))
    (tmp_path / "out").mkdir()
    with warnings.catch_warnings(action="ignore"), pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path / "out")
        model = wntr.network.WaterNetworkModel(str(inp))
        getattr(wntr.network, f"write_{kind}")(model, "m", pumps_as_points=as_points, valves_as_points=as_points)
    original, network = epagis.read(inp), read_quietly(tmp_path / "out", units=units, headloss="D-W", crs=CRS)
    assert f"WNTR's layers: their base SI units were converted to {units}" in network.notes[0]
    compared = {
        "junctions": "elevation demand pattern emitter_coefficient",
        "reservoirs": "head initial_quality",
        "tanks": "elevation initial_level maximum_level diameter minimum_volume mixing_model bulk_coefficient",
        "pipes": "node1 node2 length diameter roughness minor_loss status bulk_coefficient wall_coefficient",
        "pumps": "node1 node2 power speed status energy_price",
        "valves": "node1 node2 diameter type setting status",
    }
    for layer, columns in compared.items():
        got, wanted = (getattr(each, layer).set_index("dc_id")[columns.split()] for each in (network, original))
        pd.testing.assert_frame_equal(got, wanted, rtol=1e-6 if kind == "geojson" else 1e-4, atol=0)
    assert network.pumps.geometry[0] == original.pumps.geometry[0]
    assert by_id(network.patterns, "multiplier") == {"day": 1}


def named(frame):
    return frame.rename(columns={"dc_id": "name"})


def gusnet():
    junctions = points({"A": (10, 0), "": (100, 0), "C": (110, 0)}, elevation=5.0, base_demand=[0, 1.0, 2.0])
    tank = {"elevation": 30, "init_level": 2, "min_level": 0, "max_level": 5, "tank_diameter": 12}
    pipes = lines({"P": [(13, 2), (100, 0)], "": [(100, 0), (100, 50)]}, diameter=150.0, roughness=120.0)
    return {
        "junctions": named(junctions.assign(demand_pattern=[None, "1 2 0.5", "1.0 2.0  0.5"])),
        "reservoirs": named(points({"R": (0, 0)}, base_head=10.0, head_pattern="1 1.1")),
        "tanks": named(points({"T": (100, 50)}, **tank)),
        "pipes": named(pipes.assign(length=[90, None], check_valve=[True, False])),
        "pumps": named(lines({"PU": [(0, 0), (10, 0)]}, pump_type="HEAD", pump_curve="(0, 50), (10, 40.5)", power=3.0)),
        "valves": named(
            lines({"V": [(100, 0), (110, 0)]}, valve_type="PRV", diameter=99, pressure_setting=20, flow_setting=7)
        ).assign(valve_status="Active"),
    }


@pytest.mark.parametrize("name", ["g.gpkg", "g"])
def test_gusnets_layers(tmp_path, name):
    path = store(gusnet(), tmp_path / name)
    with pytest.raises(epagis.DataError, match=r"Gusnet's layers.*units="):
        epagis.read(path)
    network = read_quietly(path, **METRIC)
    assert "Gusnet's layers: their numbers were taken to be in EPANET's units for LPS" in network.notes[0]
    assert network.pipes[["dc_id", "node1", "node2", "length", "diameter", "status"]].to_numpy().tolist() == [
        ["P", "A", "J1", 90, 150, "CV"],
        ["P1", "J1", "T", 50, 150, "OPEN"],
    ]
    assert network.junctions["pattern"].tolist()[1:] == ["pattern1", "pattern1"]
    assert network.patterns["multiplier"].tolist() == [1, 2, 0.5, 1, 1.1]
    assert network.curves[["dc_x", "dc_y"]].to_numpy().tolist() == [[0, 50], [10, 40.5]]
    assert (network.pumps["power"].isna().all(), network.tanks["diameter"][0]) == (True, 12)
    assert epagis.simulate(network).nodes["pressure"]["C"].iloc[0] == pytest.approx(20)


def test_layers_between_wntrs_and_gusnets_are_not_guessed_at(tmp_path):
    layers = gusnet()
    layers["pipes"]["diameter"] = 0.15
    with pytest.raises(epagis.DataError, match="seem to be in metres"):
        epagis.read(store(layers, tmp_path / "a.gpkg"), **METRIC)
    layers = {name: gusnet()[name] for name in ("junctions", "reservoirs", "pipes")}
    layers["pipes"]["start_node_name"] = "A"
    with pytest.raises(epagis.DataError, match="cannot be in metres"):
        epagis.read(store(layers, tmp_path / "b.gpkg"), **METRIC)


@pytest.mark.parametrize("newer", [False, True])
def test_qgisreds_layers(tmp_path, newer):
    def keyed(frame, key):
        return frame.rename(columns={"dc_id": key if newer else "Id"})

    tank = {"Elevation": 30, "IniLevel": 2, "MinLevel": 1, "MaxLevel": 5, "Diameter": 12, "MixingMod": "FIFO"}
    pipe = {"Diameter": 6.0, "RoughCoeff": 110.0, "LossCoeff": 0.5, "IniStatus": "CV", "Descrip": "main"}
    options = [
        ("Hydraulics", "UNITS", "GPM"),
        ("Hydraulics", "HEADLOSS", "H-W"),
        ("Quality", "QUALITY TYPE", "Age"),
        ("Times", "DURATION", "24:00"),
        ("Report", "HEADLOSS", "Yes"),
        ("Energy", "GLOBAL EFFICIENCY", "66"),
    ]
    layers = {
        "Junctions": keyed(points({"A": (9, 0), "B": (50, 0)}, Elevation=5.0, BaseDem=[9.0, 2.0]), "JunctionID"),
        "Reservoirs": keyed(points({"R": (0, 0)}, TotalHead=10.0), "ReservID"),
        "Tanks": keyed(points({"T": (90, 0)}, **tank), "TankID"),
        "Pipes": keyed(lines({"P": [(9, 0), (50, 0)], "Q": [(50, 0), (90, 0)]}, Length=99.0, **pipe), "PipeID"),
        "Pumps": keyed(lines({"PU": [(0, 0), (9, 0)]}, **{"PumpCurvID" if newer else "IdHFCurve": "c"}), "PumpID"),
        "Demands": keyed(points({"1": (9, 0), "2": (9, 0)}, BaseDem=[3.0, 4.0], IdPattern=["p", None]), "DemandID"),
        "Sources": keyed(points({"s": (0, 0)}, SourceType="MASS", BaseValue=1.5), "SourceID"),
        "IsolationValves": keyed(points({"i": (30, 0)}, Status="OPEN"), "IsoValveID"),
        "Curves": pd.DataFrame({"CurveID": ["c"], "Xvalue": [50.0], "Yvalue": [40.0], "Type": "PUMP"}),
        "Patterns": pd.DataFrame({"PatternID": "p", "Order": [10, 2], "Factor": [0.5, 1.5]}),
        "Options": pd.DataFrame(options, columns=["Category", "Name", "Value"]),
        "Controls": pd.DataFrame({"Link": ["P"], "Level": [3]}),
    }
    network = read_quietly(store({f"Town_{name}": frame for name, frame in layers.items()}, tmp_path))
    assert "QGISRed's layers" in network.notes[0]
    assert "'Town_Controls' has no effect" in network.notes[1]
    assert (network.options.units, network.options.quality, network.energy.efficiency) == ("GPM", "AGE", 66)
    assert network.pipes.loc[0, ["node1", "node2", "roughness", "minor_loss", "status", "description"]].tolist() == [
        *("A", "B", 110, 0.5, "CV", "main")
    ]
    assert network.reservoirs.loc[0, ["head", "source_type", "source_strength"]].tolist() == [10, "MASS", 1.5]
    assert network.other_layers["isolation_valves"]["dc_id"].tolist() == ["i"]
    demand = epagis.simulate(network, quality=False).nodes["demand"]
    assert len(demand) == 25
    assert demand["A"].iloc[:2].tolist() == pytest.approx([3 * 1.5 + 4, 3 * 0.5 + 4])
