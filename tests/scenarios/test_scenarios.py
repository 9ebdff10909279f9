"""Scenarios as differences: saved, edited by hand, applied to a base that has moved on, and stored."""

import warnings
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import epagis
from epagis.scenarios import adopt_scenario, apply_scenario, list_scenarios, misfits, remove_scenario, save_scenario
from epagis.scenarios.differences import differences
from kit.epanet_answers import assert_same_hydraulics, epanet_answers
from kit.inp_files import NETWORKS
from kit.two_loops import edited, model, value, with_changes

MODELS = sorted(NETWORKS.glob("*.inp"))
RULE = "RULE shut\nIF SYSTEM TIME >= 2\nTHEN PIPE Cross STATUS IS CLOSED\n"
EXTENDED = edited(
    ("J3 10 5", "J3 10 5 day\nJ4 12 2"),
    ("Cross J2 J3 500 100 120", "Cross J2 J3 500 100 120\nSpur J3 J4 200 80 110"),
    ("Main R J1 1000 150", "Main R J1 1000 250"),
    ("J3 501000 5000300", "J3 501000 5000300\nJ4 501000 5000500"),
    ("[OPTIONS]", f"[PATTERNS]\nday 1 2 0.5\n[CONTROLS]\nLINK East CLOSED AT TIME 1\n[RULES]\n{RULE}[OPTIONS]"),
    ("[OPTIONS]", "[DEMANDS]\nJ2 1\nJ2 2 day ;shops; stalls\n[TIMES]\nDURATION 1:00\n[OPTIONS]\nDEMAND MULTIPLIER 0.5"),
)


@pytest.fixture
def base(tmp_path):
    return model(tmp_path)


@pytest.fixture
def planned(tmp_path, base):
    return save_scenario(base, "plan", model(tmp_path, EXTENDED), note="A new estate")


@pytest.mark.slow
def test_a_saved_scenario_gives_epanets_answer_for_the_edited_model(tmp_path, planned):
    (path := tmp_path / "edited.inp").write_text(EXTENDED)
    assert_same_hydraulics(epagis.simulate(apply_scenario(planned, "PLAN")), epanet_answers(path, tmp_path))
    assert len(planned.junctions) == 3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* is not UTF-8")
@pytest.mark.parametrize("first", range(0, len(MODELS) - 1, 8))
def test_any_model_can_be_a_scenario_of_any_other(first):
    base, other = epagis.read(MODELS[first]), epagis.read(MODELS[(first * 7 + 3) % len(MODELS)])
    applied = apply_scenario(save_scenario(base, "other", other), "other")
    assert differences(applied, other).rows.empty
    wanted = epagis.convert_units(other, base.options.units)
    assert [c.action.link for c in applied.controls] == [c.action.link for c in other.controls]
    assert [rule.name for rule in applied.rules] == [rule.name for rule in other.rules]
    heads = epagis.simulate(wanted, duration=0).nodes["head"] if not other.times.report_start else None
    if heads is not None:
        np.testing.assert_allclose(epagis.simulate(applied, duration=0).nodes["head"][heads.columns], heads, atol=0.02)


def test_only_the_differences_are_stored(tmp_path, base):
    wide = model(tmp_path, edited(("Main R J1 1000 150", "Main R J1 1000 250")))
    rows = save_scenario(base, "upsize", wide).other_layers["scenario_changes"]
    assert rows.iloc[:, :7].to_numpy().tolist() == [["upsize", "set", "pipes", "Main", "diameter", "250", "150"]]


@pytest.mark.slow
def test_a_correction_of_the_base_or_the_parent_reaches_a_child(planned):
    child = apply_scenario(planned, "plan")
    child.pipes.loc[child.pipes["dc_id"] == "Spur", "roughness"] = 90
    family = save_scenario(planned, "aged", child, parent="plan")
    family.reservoirs["head"] = 70.0
    rows = family.other_layers["scenario_changes"]
    assert (rows["scenario"] == "aged").sum() == 1
    rows.loc[rows["dc_id"] == "Main", "value"] = "300"
    aged = apply_scenario(family, "aged")
    assert value(aged.reservoirs, "R", "head") == 70
    assert (value(aged.pipes, "Main", "diameter"), value(aged.pipes, "Spur", "roughness")) == (300, 90)
    with pytest.raises(epagis.DataError, match="parent of 'aged'"):
        remove_scenario(family, "plan")
    with pytest.raises(epagis.DataError, match="descend from itself"):
        save_scenario(family, "plan", child, parent="aged", replace=True)
    adopted = adopt_scenario(family, "plan")
    assert value(adopted.pipes, "Spur", "roughness") == 110
    assert list_scenarios(adopted)[["changes", "fits"]].to_dict("index") == {"aged": {"changes": 1, "fits": True}}


@pytest.mark.slow
def test_a_scenario_that_no_longer_fits_is_named(planned):
    planned.pipes = planned.pipes[planned.pipes["dc_id"] != "Main"]
    with pytest.raises(epagis.DataError, match=r"'plan' does not fit(.|\n)*set pipes 'Main' diameter.*no such pipe"):
        apply_scenario(planned, "plan")
    assert list(misfits(planned)) == ["plan"]


def test_a_new_pipe_whose_node_has_left_the_base_is_named(base):
    network = with_changes(base, *[("add", "pipes", "N", f, v) for f, v in NEW_PIPE.items()])
    network.junctions = network.junctions[network.junctions["dc_id"] != "J2"]
    network.pipes = network.pipes[(network.pipes[["node1", "node2"]] != "J2").all(axis=1)]
    assert "'N'" in misfits(network)["s"][0]


@pytest.mark.slow
def test_a_base_that_changed_under_a_row_is_told(planned):
    planned.pipes.loc[planned.pipes["dc_id"] == "Main", "diameter"] = 200
    with pytest.warns(epagis.EpagisWarning, match="'Main' diameter.*another value"):
        assert value(apply_scenario(planned, "plan").pipes, "Main", "diameter") == 250
    planned.pipes.loc[planned.pipes["dc_id"] == "Main", ["diameter", "node2"]] = [150, "J2"]
    with pytest.warns(epagis.EpagisWarning, match="If it was split"):
        apply_scenario(planned, "plan")


NEW_PIPE = {"node1": "R", "node2": "J2", "diameter": "100", "roughness": "130"}


def test_rows_typed_by_hand(base):
    network = with_changes(
        base,
        (" Set", "Pipe", "East", "DIAMETER", "150,5"),
        ("multiply", "junctions", "*", "demand", "2"),
        ("set", "pipes", "North", "status", "shut"),
        ("set", "times", None, "duration", "3 days"),
        ("set", "options", None, "quality", "trace R"),
        ("add", "controls", None, None, "LINK North OPEN AT TIME 2"),
        ("add", "patterns", "day", "multiplier", "1; 0,5; 2"),
        *[("add", "pipes", "N", field, text) for field, text in NEW_PIPE.items()],
    )
    applied = apply_scenario(network, "s")
    assert (value(applied.pipes, "East", "diameter"), value(applied.pipes, "North", "status")) == (150.5, "CLOSED")
    assert applied.junctions["demand"].tolist() == [10, 10, 10]
    assert (applied.times.duration.days, applied.options.trace_node, len(applied.controls)) == (3, "R", 1)
    assert applied.patterns["multiplier"].tolist() == [1, 0.5, 2]
    assert value(applied.pipes, "N", "length") == pytest.approx(1400, rel=1e-3)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("set", "pipes", "East", "diamter", "150"), "no such field"),
        (("set", "pipes", "East", "diameter", "wide"), "must be a number"),
        (("set", "pipes", "East", "length", "1,200"), "must be a number"),
        (("set", "pipes", "East", None, "150"), "needs a field"),
        (("set", "mains", "East", "diameter", "150"), "choose a layer"),
        (("widen", "pipes", "East", "diameter", "150"), "choose an action"),
        (("add", "pipes", "East", "diameter", "150"), "already has"),
        (("remove", "pipes", "West", None, None), "no such pipe"),
        (("remove", "controls", "East", None, None), "no such control"),
        (("add", "controls", None, None, "shut East at noon"), "cannot be read"),
        (("set", "options", None, "units", "GPM"), "units of its model"),
        (("set", "options", None, "trials", "many"), "must be a number"),
        (("multiply", "pipes", "*", "status", "2"), "must be numbers"),
        (("add", "curves", "c", "dc_x", "1; 2"), "lists of one length"),
    ],
)
def test_a_faulty_row_is_named(base, row, message):
    with pytest.raises(epagis.DataError, match=f"Row 1 .*{message}"):
        apply_scenario(with_changes(base, row), "s")


def test_a_row_under_a_mistyped_name_is_told(base):
    network = with_changes(base, ("set", "pipes", "East", "diameter", "150"))
    network.other_layers["scenario_changes"]["scenario"] = "ss"
    with pytest.warns(epagis.EpagisWarning, match="'ss' is not in the table"):
        apply_scenario(network, "s")


@pytest.mark.slow
def test_controls_keep_their_order(base):
    shut, opened = (epagis.Control(epagis.Action("East", word), "TIME", 1.0) for word in ("CLOSED", "OPEN"))
    other = epagis.Control(epagis.Action("North", "CLOSED"), "TIME", 2.0)
    base.controls = [shut, other, opened]
    for wanted in ([opened, other, shut], [other, shut, opened], [shut, replace(other, value=3.0)], [], [other] * 2):
        assert apply_scenario(save_scenario(base, "s", replace(base, controls=wanted)), "s").controls == wanted


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Inferred from your edits")
def test_isolation_valves_and_the_users_columns_can_be_changed(base):
    points = shapely.points([(501200, 5000000), (501000, 5000100)])
    base.other_layers["isolation_valves"] = gpd.GeoDataFrame({"dc_id": ["V1", "V2"]}, geometry=points, crs=base.crs)
    base.pipes["laid"] = [1950, 1960, 1970, 1980]
    changed = base.copy()
    changed.other_layers["isolation_valves"]["status"] = ["CLOSED", None]
    changed.pipes["laid"] = [2030, 1960, 1970, 1980]
    changed.pipes["cost"] = 1.0
    with pytest.warns(epagis.EpagisWarning, match="column 'cost'"):
        applied = apply_scenario(save_scenario(base, "s", changed), "s")
    assert applied.other_layers["isolation_valves"]["status"].tolist()[0] == "CLOSED"
    assert applied.pipes["laid"].tolist() == [2030, 1960, 1970, 1980]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["m.gpkg", "m", "m.parquet", "m.gdb", "m.geojson"])
def test_scenarios_survive_every_layer_format(tmp_path, planned, name):
    long = pd.DataFrame({"dc_id": "long", "multiplier": np.linspace(0.5, 1.5, 168)})
    planned = save_scenario(planned, "wéek", replace(planned, patterns=long))
    epagis.write(planned, tmp_path / name)
    back = epagis.read(tmp_path / name)
    with warnings.catch_warnings(action="error", category=epagis.EpagisWarning):
        for scenario in ("plan", "wéek"):
            assert differences(apply_scenario(planned, scenario), apply_scenario(back, scenario)).rows.empty
    assert list_scenarios(back)["note"].tolist()[0] == "A new estate"


@pytest.mark.slow
def test_scenarios_survive_other_units_and_another_crs(planned):
    moved = epagis.convert_units(planned, "GPM").to_crs("EPSG:4326")
    applied = apply_scenario(moved, "plan")
    assert value(applied.pipes, "Main", "diameter") == pytest.approx(250 / 25.4)
    assert differences(apply_scenario(planned, "plan"), applied).rows.empty


def test_names_are_checked(planned, base):
    for name, message in (("Plan", "already has"), ("base", "stands for the model"), (" ", "needs a name")):
        with pytest.raises(epagis.DataError, match=message):
            save_scenario(planned, name, base)
    with pytest.raises(epagis.DataError, match="Choose from 'plan'"):
        apply_scenario(planned, "plam")
    assert list_scenarios(remove_scenario(planned, "plan")).empty


def test_a_typed_valve_status_closes_its_pipe_and_a_drawn_line_finds_its_ends(base):
    valve = gpd.GeoDataFrame(
        {"dc_id": ["V"], "status": ["OPEN"]}, geometry=[shapely.Point(501200, 5000000)], crs=base.crs
    )
    base = replace(base, other_layers={"isolation_valves": valve})
    sizes = [("add", "pipes", "N", field, "100") for field in ("diameter", "roughness")]
    network = with_changes(base, ("set", "isolation_valves", "V", "status", "closed"), *sizes)
    line = shapely.LineString([(500000, 5000000), (501000, 5000300)])
    drawn = {"scenario": ["s"], "layer": ["pipes"], "dc_id": ["N"]}
    network.other_layers["scenario_lines"] = gpd.GeoDataFrame(drawn, geometry=[line], crs=base.crs)
    with warnings.catch_warnings(action="ignore", category=epagis.EpagisWarning):
        applied = apply_scenario(network, "s")
    assert value(applied.pipes, "East", "status") == "CLOSED"
    assert (value(applied.pipes, "N", "node1"), value(applied.pipes, "N", "node2")) == ("R", "J3")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Inferred from your edits")
def test_a_split_in_the_edited_copy_is_kept_whole(base):
    hydrant = gpd.GeoDataFrame({"dc_id": ["H", "H"]}, geometry=shapely.points([(500900, 5000000)] * 2), crs=base.crs)
    base = replace(base, other_layers={"hydrants": hydrant.assign(pipe="Main", position=0.9)})
    halves = shapely.linestrings([[(500000, 5000000), (500400, 5000000)], [(500400, 5000000), (501000, 5000000)]])
    pieces = base.pipes.iloc[[0, 0]].set_geometry(halves, crs=base.crs).assign(diameter=[150, 200])
    reservoirs = base.reservoirs.assign(elevation=10.0)
    base = replace(base, reservoirs=reservoirs)
    split = replace(base, pipes=pd.concat([pieces, base.pipes.iloc[1:]], ignore_index=True))
    applied = apply_scenario(save_scenario(base, "s", split), "s")
    assert len(applied.pipes) == 5
    assert differences(split, applied).rows.empty
