import numpy as np
import pandas as pd
import pytest
import shapely

import epagis
from epagis.cli import main
from kit import SAMPLE
from kit.inp_files import NETWORKS
from kit.sketches import ORIGIN, points, sketch

NODES = {"R": (0, 0), "A": (100, 0), "B": (200, 0), "C": (200, 100), "D": (100, 100)}
LINKS = ["R-A", "A-B", "B-C", "C-D", "D-A"]


def town(nodes=(), links=(), **options):
    return sketch(NODES | dict(nodes), [*LINKS, *links], **options)


def found(network, **options):
    return set(epagis.check(network, **options)[["code", "dc_id"]].fillna("").itertuples(index=False, name=None))


def test_a_clean_model_has_no_findings_but_has_the_columns():
    findings = epagis.check(town())
    assert findings.empty
    assert list(findings) == ["severity", "code", "layer", "dc_id", "message", "geometry"]
    assert findings.crs == "EPSG:32633"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* is not UTF-8")
@pytest.mark.parametrize("path", sorted(NETWORKS.glob("*.inp"))[::4], ids=lambda p: p.stem)
def test_models_that_epanet_solves_give_no_errors_and_few_warnings(path):
    findings = epagis.check(epagis.read(path))
    assert set(findings["severity"]) <= {"warning"}
    assert len(findings) <= 3


@pytest.mark.slow
@pytest.mark.parametrize("crs", ["EPSG:32633", "EPSG:4326", "EPSG:3857"])
@pytest.mark.parametrize(
    ("nodes", "links", "expected"),
    [
        ({"E": (400, 0), "F": (500, 0), "G": (450, 50)}, ["E-G", "G-F"], {("no-source", "E")}),
        ({"E": (400, 0)}, [], {("lone-node", "E")}),
        ({"T": (400, 0)}, [], {("lone-source", "T")}),
        ({"E": (300, 0), "F": (400, 0)}, ["B-E CLOSED", "E-F"], {("closed-off", "B-E")}),
        ({"E": (300, 0)}, ["E-B CV"], {("wrong-way", "E-B")}),
        ({"E": (300, 0)}, ["E-B PUMP"], {("wrong-way", "E-B")}),
        ({"E": (300, 0)}, ["E-B PRV"], {("wrong-way", "E-B")}),
        ({"E": (300, 0)}, ["B-E PRV"], set()),
        ({"E": (300, 0)}, ["R-E PRV"], {("valve-arrangement", "R-E")}),
        ({"E": (200.4, 99.7)}, ["B-E"], {("near-miss", "E")}),
        ({"E": (150, 0.4)}, ["D-E"], {("missed-tee", "E")}),
        ({"E": (150, -0.4)}, ["D-E"], {("missed-tee", "E")}),
        ({"E": (150, 3)}, ["D-E"], set()),
        ({"E": (200.4, -0.3)}, ["B-E"], set()),
        ({}, ["A-C", "B-D"], {("crossing", "A-C")}),
        ({"E": (200, 100), "F": (300, 100)}, ["B-F", "F-E"], {("coincident-nodes", "E")}),
        ({}, ["B-A"], {("duplicate-pipe", "B-A")}),
    ],
)
def test_each_fault_of_the_graph_and_the_drawing_is_found_once(nodes, links, expected, crs):
    assert found(town(nodes, links, crs=crs)) == expected


def test_a_finding_has_its_place_and_its_measure():
    (finding,) = epagis.check(town({"E": (150, 0.4)}, ["D-E"])).itertuples()
    assert finding.geometry.equals_exact(shapely.Point(ORIGIN[0] + 150, ORIGIN[1] + 0.4), 1e-6)
    assert "0.40 m from the side of pipe 'A-B'" in finding.message


def test_the_tolerance_has_a_unit():
    network = town({"E": (150, 3)}, ["D-E"])
    assert found(network, tolerance="9 ft") == set()
    assert found(network, tolerance="10 ft") == {("missed-tee", "E")}


def test_a_pipe_drawn_along_another():
    assert ("overlap", "A-E") in found(town({"E": (160, 0)}, ["A-E"]))


def test_a_link_that_a_control_opens_cuts_nothing_off():
    network = town({"E": (300, 0)}, ["B-E CLOSED"])
    network.controls.append(epagis.Control(epagis.Action("B-E", "OPEN"), "TIME", 2.0))
    assert found(network) == set()


def test_an_inflow_feeds_its_own_side_of_a_check_valve():
    network = town({"E": (300, 0)}, ["E-B CV"])
    network.junctions.loc[network.junctions["dc_id"] == "E", "demand"] = -1.0
    assert found(network) == set()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("layer", "dc_id", "column", "value", "code"),
    [
        ("pipes", "A-B", "length", 1000.0, "length-mismatch"),
        ("pipes", "A-B", "diameter", 8.0, "diameter-unit"),
        ("pipes", "A-B", "diameter", -1.0, "impossible-value"),
        ("pipes", "A-B", "diameter", np.nan, "missing-value"),
        ("pipes", "B-C", "diameter", 50.0, "bottleneck"),
        ("pipes", "A-B", "roughness", 0.1, "roughness-formula"),
        ("pipes", "A-B", "node2", "nowhere", "missing-node"),
        ("pipes", "A-B", "node2", "C", "end-mismatch"),
        ("pipes", "A-B", "node2", "A", "self-loop"),
        ("pipes", "A-B", "geometry", None, "empty-shape"),
        ("junctions", "B", "geometry", shapely.Point(), "empty-shape"),
        ("junctions", "B", "elevation", 0.0, "zero-elevation"),
        ("junctions", "B", "pattern", "absent", "undefined-pattern"),
    ],
)
def test_each_wrong_value_is_found_and_placed(layer, dc_id, column, value, code):
    network = town()
    network.junctions["elevation"] = 40.0
    frame = getattr(network, layer)
    frame.loc[frame["dc_id"] == dc_id, column] = value
    findings = epagis.check(network).set_index(["code", "layer", "dc_id"]).sort_index()
    assert findings.geometry[code, layer, dc_id].is_valid


def test_zero_is_no_suspect_by_the_sea():
    network = town()
    network.junctions["elevation"] = [0.0, 2.0, 5.0, 3.0]
    assert found(network) == set()


def test_a_control_on_a_missing_link_and_a_tank_with_no_size():
    network = town({"T": (300, 0)}, ["B-T"])
    network.controls.append(epagis.Control(epagis.Action("gone", "OPEN"), "TIME", 2.0))
    network.tanks[["diameter", "maximum_level"]] = 0.0
    assert found(network) == {("bad-control", "gone"), ("tank-levels", "T")}


def test_one_cause_gives_one_finding():
    network = epagis.read(SAMPLE / "town.inp")
    assert found(network) == set()
    network.pipes["diameter"] /= 25
    network.pipes["length"] /= 0.3048
    network.options.headloss = "D-W"
    assert found(network) == {("diameter-unit", ""), ("length-unit", ""), ("roughness-formula", "")}


def test_a_schematic_gives_one_warning():
    network = town({"E": (150, 0.4)}, ["D-E", "A-C", "B-D"])
    network.pipes["length"] = 2.0 ** np.arange(8) * 20
    assert found(network) == {("schematic", "")}


@pytest.mark.filterwarnings("ignore:Inferred from your edits")
def test_a_drawing_with_no_crs_takes_its_scale_from_the_lengths():
    network = town({"E": (150, 0.4)}, ["D-E"])
    for layer in ("junctions", "reservoirs", "tanks", "pipes", "pumps", "valves"):
        frame = getattr(network, layer).set_crs(None, allow_override=True)
        setattr(network, layer, frame.set_geometry(frame.scale(1000, 1000, origin=(0, 0))))
    assert found(network) == {("missed-tee", "E")}


@pytest.mark.filterwarnings("ignore:Inferred from your edits")
def test_edited_frames_and_an_empty_model():
    network = town({"E": (150, 0.4)}, ["D-E"])
    network.pipes = network.pipes.iloc[::-1].set_axis(list("aabbcc"))
    network.junctions = pd.concat([network.junctions, network.junctions.iloc[:1]])
    assert found(network) == {("missed-tee", "E"), ("lone-node", "J6"), ("coincident-nodes", "J6")}
    assert found(epagis.Network(units="LPS", headloss="H-W")) == {("no-source", ""), ("no-links", "")}


@pytest.mark.filterwarnings("ignore:Pump .* is a point, so it needs")
def test_a_pump_that_is_still_a_point():
    network = town({"E": (300, 0)}, ["B-E PUMP", "C-E"])
    network.pumps = network.pumps.assign(node1=None, node2=None, geometry=network.pumps.centroid)
    findings = epagis.check(network)
    assert set(findings["dc_id"]) == {"B-E"}
    assert findings.geometry.notna().all()


@pytest.mark.slow
def test_the_command_prints_writes_and_fails_only_on_errors(tmp_path, capsys):
    import geopandas as gpd

    epagis.write(town({"E": (150, 0.4)}, ["D-E"]), tmp_path / "warned.gpkg")
    epagis.write(town({"E": (400, 0)}), tmp_path / "faulty.gpkg")
    assert main(["check", str(tmp_path / "warned.gpkg")]) == 0
    assert "warning  missed-tee  Junction 'E'" in capsys.readouterr().out
    assert main(["check", str(tmp_path / "faulty.gpkg"), "-o", str(tmp_path / "findings.gpkg")]) == 1
    assert gpd.read_file(tmp_path / "findings.gpkg", layer="findings")["code"].tolist() == ["lone-node"]
    assert main(["check", str(SAMPLE / "town.inp"), "-o", str(tmp_path / "none.gpkg")]) == 0


@pytest.mark.parametrize("units", ["LPS", "GPM"])
@pytest.mark.parametrize(("column", "factor", "code"), [("diameter", 50, "diameter-unit"), ("length", 1e4, "odd-size")])
def test_absurd_sizes_are_found_in_any_units(units, column, factor, code):
    network = town()
    network.pipes.loc[1, "length"] *= 10
    network.pipes.loc[1, column] *= factor
    assert (code, "A-B") in found(epagis.convert_units(network, units))


def test_an_open_valve_may_be_on_a_short_closed_pipe_that_a_control_opens():
    network = sketch({"R": (0, 0), "A": (400, 0), "B": (401, 0), "R2": (800, 0)}, ["R-A", "A-B CLOSED", "R2-B"])
    network.other_layers["isolation_valves"] = points({"V": (400.5, 0)}, status=["open"])
    assert "valve-mismatch" in set(epagis.check(network)["code"])
    network.controls = [epagis.Control(epagis.Action("A-B", "OPEN"), "BELOW", 30, "B")]
    assert "valve-mismatch" not in set(epagis.check(network)["code"])
