"""The DC Water Design data model, in layers that epagis did not write."""

from datetime import timedelta

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import epagis
from epagis.model.validation import find_faults
from kit.sketches import ORIGIN, layer, lines, points
from kit.stored_layers import METRIC, assert_same_model, by_id, every_section, read_quietly, store, village


def made(layers):
    return epagis.Network(**layers, **METRIC)


def local(shape):
    return (shapely.get_coordinates(shape) - ORIGIN).round(6).tolist()


def ends(links):
    return dict(zip(links["dc_id"], zip(links["node1"], links["node2"], strict=True), strict=True))


@pytest.mark.parametrize("outgoing", ["V", "Vdn", None])
def test_a_point_becomes_a_link_to_a_junction_a_metre_on(outgoing):
    layers = village()
    layers["pipes"].loc[3, "NODE1"] = outgoing
    network = made(layers)
    assert ends(network.valves) == {"V": ("V", "Vdn")}
    assert ends(network.pipes) == {"A": ("R", "PU"), "B": ("PUdn", "1"), "C": ("1", "V"), "D": ("Vdn", "2")}
    assert by_id(network.junctions, "elevation") == {"1": 5, "2": 2.5, "PU": 4, "PUdn": 4, "V": 3, "Vdn": 3}
    assert local(by_id(network.junctions, "geometry")["Vdn"]) == [[241, 30]]
    assert local(network.valves.geometry[0]) == [[240, 30], [241, 30]]
    assert local(network.pipes.geometry[3]) == [[241, 30], [340, 30]]
    assert network.pipes["length"].tolist() == [100, 100, 70, 100]
    assert not network.notes


def test_the_second_junction_is_halfway_along_a_short_pipe():
    layers = village()
    layers["junctions"] = points({"1": (200, 0), "2": (240.5, 30)}, ELEVATION=1.0)
    layers["pipes"].loc[3, "geometry"] = lines({"D": [(240, 30), (240.5, 30)]}).geometry[0]
    assert local(by_id(made(layers).junctions, "geometry")["Vdn"]) == [[240.25, 30]]


def test_the_metre_is_a_metre_in_degrees_too():
    network = made({name: frame.to_crs(4326) for name, frame in village().items()})
    assert network.valves.to_crs(32633).length[0] == pytest.approx(1, abs=1e-3)


def test_the_village_solves_as_by_hand(tmp_path):
    results = epagis.simulate(epagis.read(store(village(), tmp_path / "v"), **METRIC))
    loss = 10.667 * 100 * 0.004**1.852 / (120**1.852 * 0.15**4.871)
    assert results.links["flow"].iloc[0][["PU", "V"]].tolist() == pytest.approx([5.5, 4], abs=1e-3)
    assert results.nodes["pressure"].iloc[0]["2"] == pytest.approx(22.5 + 3 - 2.5 - loss, abs=1e-3)


def test_a_point_may_share_its_id_with_a_node_elsewhere():
    layers = village()
    layers["pumps"]["DC_ID"] = "1"
    layers["pipes"] = layers["pipes"].replace({"NODE1": {"PU": "1"}, "NODE2": {"PU": "1"}})
    network = made(layers)
    assert ends(network.pumps) == {"1": ("1up", "1dn")}
    assert ends(network.pipes) == {"A": ("R", "1up"), "B": ("1dn", "1"), "C": ("1", "V"), "D": ("Vdn", "2")}


def test_a_junction_under_the_point_is_its_inlet(tmp_path):
    layers = village()
    layers["junctions"] = points({"1": (200, 0), "2": (340, 30), "3": (240, 30)}, ELEVATION=3.0, DEMAND=1.0)
    layers["pipes"] = layers["pipes"].replace({"NODE1": {"V": "3"}, "NODE2": {"V": "3"}})
    network = made(layers)
    assert ends(network.valves) == {"V": ("3", "Vdn")}
    epagis.write(network, tmp_path / "v.gpkg", points=True)
    assert_same_model(epagis.read(tmp_path / "v.gpkg"), network)


def test_the_drawing_gives_the_direction_where_the_names_are_stale():
    layers = village()
    layers["pipes"].loc[2:3, "geometry"] = layers["pipes"].geometry[2:].reverse()
    with pytest.warns(epagis.EpagisWarning, match="'C', 'D' are drawn from their node2"):
        network = made(layers)
    assert [ends(network.pipes)[pipe] for pipe in "CD"] == [("Vdn", "1"), ("2", "V")]


def test_a_pipe_split_at_a_new_valve_joins_it_as_drawn():
    layers = village()
    layers["pipes"].loc[2:3, ["NODE1", "NODE2"]] = ["1", "2"]
    with pytest.warns(epagis.EpagisWarning, match="joined as drawn"):
        assert_same_model(made(layers), made(village()))


def _both_pipes_end_at_it(layers):
    layers["pipes"].loc[3, ["NODE1", "NODE2", "geometry"]] = ["2", "V", layers["pipes"].geometry[3].reverse()]


def _a_branch(layers):
    branch = lines({"E": [(240, 30), (200, 0)]}, NODE1="V", NODE2="1", DIAMETER=99, ROUGHNESS=99.0)
    layers["pipes"] = pd.concat([layers["pipes"], branch.rename(columns={"dc_id": "DC_ID"})])


def _on_an_unsplit_pipe(layers):
    layers["pipes"] = layers["pipes"].iloc[:3].copy()
    layers["pipes"].loc[2, ["NODE2", "geometry"]] = ["2", lines({"C": [(200, 0), (200, 30), (340, 30)]}).geometry[0]]


@pytest.mark.filterwarnings("ignore:These layers have no record")
@pytest.mark.parametrize(
    "spoil, words",
    [
        (_both_pipes_end_at_it, "2 in and 0 out. Reverse"),
        (_a_branch, "1 in and 2 out. Move"),
        (_on_an_unsplit_pipe, "0 in and 0 out. Split"),
    ],
)
def test_a_point_without_one_pipe_in_and_one_out_is_reported(tmp_path, spoil, words):
    spoil(layers := village())
    message = rf"Valve 'V' at \(500240, 5000030\).*{words}"
    with pytest.warns(epagis.EpagisWarning, match=message):
        network = epagis.read(store(layers, tmp_path / "v"), **METRIC)
    assert [(fault.code, fault.dc_id) for fault in find_faults(network)] == [("virtual-line", "V")]
    with pytest.raises(epagis.DataError, match=message):
        epagis.simulate(network)


@pytest.mark.parametrize("name", ["v", "v.gpkg"])
def test_points_are_written_as_they_were_drawn(tmp_path, name):
    layers = village()
    network = made(layers)
    attached = epagis.simulate(network).attach(network)
    epagis.write(attached, tmp_path / name, points=True)
    back = {n: gpd.read_file(tmp_path / name, layer=n).rename(columns=str.lower) for n in layers}
    for each in layers:
        assert back[each]["dc_id"].tolist() == layers[each]["DC_ID"].tolist()
        assert back[each].geom_equals_exact(layers[each], 0).all()
    assert (back["pumps"]["properties"][0], back["valves"]["setting"][0]) == ("POWER 2.5", "22.5")
    assert back["valves"]["result_flo" if name == "v" else "result_flow"][0] == pytest.approx(4, abs=1e-3)
    assert back["valves"]["result_out" if name == "v" else "result_pressure_out"][0] == pytest.approx(22.5)
    again = epagis.read(tmp_path / name)
    assert by_id(again.junctions, "result_pressure") == by_id(attached.junctions, "result_pressure")
    assert set(again.valves.columns) == set(attached.valves.columns)


@pytest.mark.parametrize("name", ["m", "m.gpkg"])
def test_links_that_are_no_virtual_lines_lose_nothing_as_points(tmp_path, name):
    model = every_section()
    epagis.write(model, tmp_path / name, points=True)
    assert set(gpd.read_file(tmp_path / name, layer="valves").geom_type) == {"Point"}
    assert_same_model(epagis.read(tmp_path / name), model)


def test_a_users_fields_do_not_stand_in_for_those_that_a_point_lacks(tmp_path):
    network = made(village())
    network.pumps["POWER"], network.valves["FROM_NODE"] = 99, "theirs"
    epagis.write(network, tmp_path / "v", points=True)
    assert_same_model(epagis.read(tmp_path / "v"), network)


def test_a_pumps_properties():
    layers = village()
    layers["pumps"]["PROPERTIES"] = ' head "my curve"  Speed 0,8 PATTERN 007'
    pump = made(layers).pumps.iloc[0]
    assert (pump["head_curve"], pump["speed"], pump["pattern"]) == ("my curve", 0.8, "007")
    layers["pumps"]["PROPERTIES"] = "POWER"
    with pytest.raises(epagis.DataError, match="'PU' has 'POWER'"):
        made(layers)


@pytest.mark.parametrize(
    "kind, setting, status, written",
    [("SOV", "OPEN", "OPEN", "OPEN"), ("sov", "Normally closed", "CLOSED", "CLOSED"), ("CV", "OPEN", "OPEN", "CV")],
)
def test_shut_off_and_check_valves_are_valves_in_layers_and_pipes_in_an_inp(tmp_path, kind, setting, status, written):
    layers = village()
    layers["valves"] = layers["valves"].assign(TYPE=kind, SETTING=setting)
    network = made(layers)
    assert network.valves[["type", "status"]].to_numpy().tolist() == [[kind.upper(), status]]
    epagis.write(network, tmp_path / "v.inp")
    pipes = (tmp_path / "v.inp").read_text().partition("[PIPES]")[2].partition("[")[0]
    row = next(line.upper().split() for line in pipes.splitlines() if line.split()[:1] == ["V"])
    assert (row[1:3], row[7]) == (["V", "VDN"], written)
    epagis.write(network, tmp_path / "v", points=True)
    assert_same_model(epagis.read(tmp_path / "v"), network)


@pytest.mark.parametrize(
    "settings, closed", [(["0", "0"], [1, 1]), (["shut", "1"], [1, 0]), ([0.0, 1.0], [1, 0]), ([0.0, 0.0], [0, 0])]
)
def test_a_shut_off_valves_setting_as_0_or_1(settings, closed):
    valves = pd.DataFrame({"dc_id": ["a", "b"], "type": "SOV", "setting": settings})
    assert (made({"valves": valves}).valves["status"] == "CLOSED").tolist() == closed


def test_a_general_purpose_valves_setting_is_its_curve():
    layers = village()
    layers["valves"] = layers["valves"].assign(TYPE="GPV", SETTING=12.0)
    valve = made(layers).valves.iloc[0]
    assert valve["curve"] == "12"
    assert np.isnan(valve["setting"])


def test_the_extensions_side_tables(tmp_path):
    options = {"UNITS": "CMH", "HEADLOSS": "D-W", "HYDRAULICS": "USE", "QUALITY": "TRACE R", "VISCOSITY": None}
    options |= {"DIFFUSITY": "1,5", "TRIALS": 40.0, "UNBALANCED": "Continue 10", "PATTERN": "NONE", "DEMANDMULT": 1.2}
    times = {"DURATION": "3 DAYS", "RULETIMEST": "6 MINUTES", "REPORTSTAR": 2, "STARTCLOCK": "3:30 PM"}
    tables = {
        "epanet_options": pd.DataFrame([options]),
        "epanet_times": pd.DataFrame([times]),
        "epanet_report": pd.DataFrame([{"STATUS": "FULL", "NODES": "1 2", "LINKS": "NONE", "LINKSTATUS": "YES"}]),
        "patterns": pd.DataFrame({"DC_ID": ["a", "b", "b"], "MULTIPLIER": ["1 0.5  2", "3", "4"]}),
        "curves": pd.DataFrame({"DC_ID": ["c", "c"], "DC_X": [0, 5], "DC_Y": [9, 4]}),
    }
    folder = store(village() | tables, tmp_path / "v")
    (folder / "Controls.TXT").write_bytes(
        b'"Control"\r\n"PIPE A  CLOSED AT TIME 24"\r\n"LINK V 9 IF NODE 1 BELOW 3"\r\n'
    )
    network = epagis.read(folder)
    assert network.options == epagis.Options(
        units="CMH",
        headloss="D-W",
        quality="TRACE",
        trace_node="R",
        diffusivity=1.5,
        trials=40,
        unbalanced="CONTINUE",
        extra_trials=10,
        pattern="NONE",
        demand_multiplier=1.2,
    )
    hours = {"duration": 72, "rule_step": 0.1, "report_start": 2, "start_clocktime": 15.5}
    assert network.times == epagis.Times(**{name: timedelta(hours=h) for name, h in hours.items()})
    assert network.report == epagis.Report(
        status="FULL", nodes=["1", "2"], fields={"STATE": epagis.ReportField(shown=True)}
    )
    assert network.patterns["dc_id"].tolist() == list("aaabb")
    assert network.patterns["multiplier"].tolist() == [1, 0.5, 2, 3, 4]
    assert network.curves["dc_y"].tolist() == [9, 4]
    assert network.controls == [
        epagis.Control(epagis.Action("A", "CLOSED"), "TIME", 24),
        epagis.Control(epagis.Action("V", 9), "BELOW", 3, "1"),
    ]
    assert not network.other_layers


def test_faulty_settings_are_named_together(tmp_path):
    tables = {"options": pd.DataFrame([{"UNITS": "litres", "TRIALS": "many"}])}
    with pytest.raises(epagis.DataError, match=r"(?s)UNITS is 'litres'.*LPS.*TRIALS is 'many'"):
        epagis.read(store(village() | tables, tmp_path / "v"))


def test_units_are_never_guessed_or_overruled(tmp_path):
    with pytest.raises(epagis.DataError, match="units='LPS' headloss='H-W'"):
        epagis.read(store(village(), tmp_path / "v"))
    store({"options": pd.DataFrame([{"UNITS": "GPM", "HEADLOSS": "H-W"}])}, tmp_path / "v")
    with pytest.raises(epagis.DataError, match="has units GPM, not LPS"):
        epagis.read(tmp_path / "v", **METRIC)


def test_a_table_with_our_name_but_not_our_fields_is_kept_and_named(tmp_path):
    meters = layer([shapely.Point(1, 1)], METER=["m"], LITRES=[3.0])
    network = read_quietly(store(village() | {"demands": meters}, tmp_path / "v"), **METRIC)
    assert network.other_layers["demands"]["LITRES"].tolist() == [3]
    assert "'demands' has no effect" in network.notes[0]
