"""Whatever names a feature follows it, in memory and in the stored file, however the network was copied."""

import copy
import pickle
import sqlite3
from contextlib import closing
from dataclasses import replace

import pandas as pd
import pytest

import epagis
from epagis import Action, Control, Premise, Rule, tasks
from epagis.model.network import settled
from kit.gis_editor import Editor
from kit.sketches import lines, points
from kit.stored_layers import METRIC, by_id, read_quietly, village

pytestmark = pytest.mark.filterwarnings("ignore:Inferred from:epagis.EpagisWarning")
PLACES = {"R": (0, 0), "J1": (1000, 0), "J2": (1400, 0), "J3": (1000, 300)}
ENDS = {"P1": ("R", "J1"), "P2": ("J1", "J2"), "P3": ("J1", "J3"), "P4": ("J2", "J3")}
SHIFTED = {"J1": "J2", "J2": "J3", "J3": "J4", "P1": "P2", "P2": "P3", "P3": "P4", "P4": "P5"}
SWAPPED = {"J2": "J3", "J3": "J2", "P2": "P3", "P3": "P2"}
RENAMED = {"J2": "High St", "P2": "Lane"}
COPIES = {
    "itself": lambda network: network,
    "copy": epagis.Network.copy,
    "shallow": copy.copy,
    "deep": copy.deepcopy,
    "pickle": lambda network: pickle.loads(pickle.dumps(network)),
    "replace": replace,
}


def loop(**more):
    routes = {name: [PLACES[node] for node in ends] for name, ends in ENDS.items()}
    junctions = {name: place for name, place in PLACES.items() if name != "R"}
    frames = {
        "reservoirs": points({"R": PLACES["R"]}, head=60.0),
        "junctions": points(junctions, elevation=[10.0, 30.0, 20.0], demand=[0.0, 3.0, 1.0]),
        "pipes": lines(routes, length=[1000, 400, 300, 500], diameter=[200.0, 80, 150, 50], roughness=120.0),
    }
    return epagis.Network(**frames | more, **METRIC)


def full():
    """Everything that can name a feature names J2 or P2."""
    rule = Rule("r", (Premise("NODE", "J2", "PRESSURE", "<", -99.0),), (Action("P2", "OPEN"),))
    others = {
        "loggers": points({"J2": (0, 900), "P2": (0, 901)}, site=["a", "b"], variable=["pressure", "flow"]),
        "customers": points({"c": (1300, 9), "d": (1400, 9)}, pipe=["P2", None], position=0.75, node=[None, "J2"]),
    }
    network = loop(
        demands=pd.DataFrame({"dc_id": ["J2"], "demand": [2.0]}),
        controls=[Control(Action("P2", "OPEN"), "ABOVE", 999, "J2")],
        rules=[rule],
        labels=points({"x": (5, 5)}, text="School", anchor="J2").drop(columns="dc_id"),
        report=epagis.Report(nodes=["J2"], links=["P2"]),
        options=epagis.Options(**METRIC, quality="TRACE", trace_node="J2"),
        other_layers=others,
    )
    plan = network.copy()
    plan.pipes.loc[1, ["diameter", "length"]] = [60.0, 800.0]
    plan.junctions.loc[1, "demand"] = 4.0
    plan.controls = [Control(Action("P2", "OPEN"), "ABOVE", 888, "J2")]
    return epagis.save_scenario(network, "plan", plan)


def rename(target, new_ids):
    with Editor(target) as gis:
        for feature in (*gis["junctions"], *gis["pipes"]):
            feature["dc_id"] = new_ids.get(feature["dc_id"], feature["dc_id"])


def heads(network, new_ids=None):
    return epagis.simulate(network).nodes["head"].iloc[0].rename(new_ids or {}).to_dict()


def assert_followed(network, new_ids):
    node, link = new_ids["J2"], new_ids["P2"]
    (control,), (rule,), others = network.controls, network.rules, network.other_layers
    nodes = [network.demands["dc_id"][0], control.node, rule.premises[0].dc_id, network.options.trace_node]
    nodes += [*network.report.nodes, network.labels["anchor"][0], others["loggers"]["dc_id"][0]]
    links = [control.action.link, rule.actions[0].link, *network.report.links, others["loggers"]["dc_id"][1]]
    assert [*nodes, others["customers"]["node"][1]] == [node] * 8
    assert [*links, others["customers"]["pipe"][0]] == [link] * 5
    assert heads(network) == pytest.approx(heads(full(), new_ids))
    assert epagis.list_scenarios(network)["problems"].isna().all()
    plan = epagis.apply_scenario(network, "plan")
    assert heads(plan) == pytest.approx(heads(epagis.apply_scenario(full(), "plan"), new_ids))
    assert plan.controls == [Control(Action(link, "OPEN"), "ABOVE", 888, node)]


@pytest.mark.slow
@pytest.mark.parametrize("new_ids", [SHIFTED, SWAPPED, RENAMED])
def test_every_name_follows_in_memory(new_ids):
    rename(network := full(), new_ids)
    assert_followed(epagis.remove_scenario(epagis.save_scenario(network, "x", loop()), "x"), new_ids)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["m.gpkg", "shapefiles"])
def test_every_name_follows_in_the_stored_file(tmp_path, name):
    epagis.write(full(), path := tmp_path / name)
    rename(path, SHIFTED)
    tasks.run(path, in_place=True)
    stored = read_quietly(path)
    assert stored.notes == []
    assert_followed(stored, SHIFTED)


@pytest.mark.parametrize("how", COPIES)
@pytest.mark.parametrize("edit_first", [False, True])
def test_nothing_depends_on_how_a_network_was_copied(how, edit_first):
    network = loop(demands=pd.DataFrame({"dc_id": ["J2"], "demand": [2.0]}))
    expected = heads(network, SWAPPED)
    network = network if edit_first else COPIES[how](network)
    network.junctions["dc_id"] = ["J1", "J3", "J2"]
    network = COPIES[how](network) if edit_first else network
    assert network.demands["dc_id"].tolist() == ["J2"]  # copying follows nothing
    assert heads(network) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    "column, value", [("length", None), ("node2", None), ("node2", "J3"), ("status", "CV"), ("minor_loss", 90.0)]
)
def test_an_edit_in_memory_gives_what_it_gives_in_a_file(tmp_path, column, value):
    network = loop(pipes=loop().pipes.assign(length=777.0))
    epagis.write(network, path := tmp_path / "m.gpkg")
    network.pipes.loc[1, column] = value
    with Editor(path) as gis:
        gis.get("pipes", "P2")[column] = value
    assert heads(network) == pytest.approx(heads(read_quietly(path)))


def test_a_value_that_bears_on_no_other_cell_costs_no_inference():
    network = loop()
    network.pipes.loc[1, ["length", "minor_loss", "status"]] = [9.0, 2.0, "CLOSED"]
    assert settled(network) is network


def test_names_that_the_user_renumbered_too_are_not_renumbered_twice(tmp_path):
    before = loop(demands=pd.DataFrame({"dc_id": ["J2"], "demand": [2.0]}))
    epagis.write(before, path := tmp_path / "m.gpkg")
    rename(path, SHIFTED)
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE demands SET dc_id = 'J3'")
    with Editor(path) as gis:
        for pipe in gis["pipes"]:
            pipe["node1"], pipe["node2"] = (SHIFTED.get(pipe[end], pipe[end]) for end in ("node1", "node2"))
    assert heads(read_quietly(path)) == pytest.approx(heads(before, SHIFTED))


def test_a_name_that_may_be_old_or_new_is_told():
    rename(network := loop(), SWAPPED)
    network.controls.append(Control(Action("P2", "OPEN"), "TIME", 1))
    with pytest.warns(epagis.EpagisWarning, match="The controls name 'P2', and those IDs have passed"):
        epagis.simulate(network)


@pytest.mark.parametrize("layer", ["pipes", "junctions"])
def test_a_deleted_features_name_does_not_pass_to_the_next(layer):
    network = loop(controls=[Control(Action("P2", "OPEN"), "ABOVE", 999, "J2" if layer == "junctions" else "J1")])
    with Editor(network) as gis:
        for each, dc_id in [("pipes", "P2"), ("pipes", "P4"), ("junctions", "J2")]:
            gis.delete(each, gis.get(each, dc_id))
    rename(network, {"P3": "P2", "J3": "J2"})
    with pytest.raises(epagis.DataError, match=f"2~deleted' was deleted from the {layer}"):
        epagis.simulate(network)


@pytest.mark.parametrize(
    "bends, ids",
    [((0, 0), ["A", "B"]), ((0, 0), ["2", "3"]), ((40, -40), ["2", "1"]), ((40, 90), ["2", "1"]), (None, ["A", "B"])],
)
def test_parallel_pumps_keep_their_own_controls(bends, ids):
    routes = {name: [(0, 0), (500, bend), (1000, 0)] for name, bend in zip("12", bends or (0, 0), strict=True)}
    pumps = lines(routes, power=[1.0, 2.0], node1="R", node2="J1")
    controls = [Control(Action(name, "OPEN"), "TIME", 1) for name in "12"]
    network = loop(pumps=pumps if bends else pumps.assign(geometry=None), controls=controls)
    network.pumps["dc_id"] = ids
    assert [control.action.link for control in settled(network).controls] == ids


def test_sorting_parallel_pumps_renames_nothing():
    pumps = lines(dict.fromkeys("12", (PLACES["R"], PLACES["J1"])), power=[1.0, 2.0])
    network = loop(pumps=pumps, controls=[Control(Action("1", "OPEN"), "TIME", 1)])
    network.pumps = network.pumps.sort_values("power", ascending=False)
    assert settled(network).controls == network.controls


@pytest.mark.slow
def test_a_pump_that_is_a_point_keeps_its_control(tmp_path):
    before = epagis.Network(**village(), **METRIC)
    before.controls = [Control(Action(before.pumps["dc_id"][0], "CLOSED"), "TIME", 1)]
    epagis.write(before, path := tmp_path / "m.gpkg", points=True)
    with Editor(path) as gis:
        gis["pumps"][0]["dc_id"] = "Booster"
    tasks.run(path, in_place=True)
    after = read_quietly(path)
    assert (after.notes, after.controls[0].action.link) == ([], "Booster")
    assert heads(after)["2"] == pytest.approx(heads(before)["2"], abs=0.01)


def test_a_node_that_is_not_drawn_can_be_renamed():
    network = loop(junctions=loop().junctions.assign(geometry=None), pipes=loop().pipes.assign(geometry=None))
    network.junctions.loc[1, "dc_id"] = "School"
    assert heads(network) == pytest.approx(heads(loop(), {"J2": "School"}))


@pytest.mark.slow
def test_scenarios_and_loggers_follow_a_split(tmp_path):
    gone = full()
    gone.pipes = gone.pipes.drop(index=3)
    before = epagis.save_scenario(full(), "gone", gone)
    before.other_layers["loggers"] = points({"P2": (1350, 0)}, site="b", variable="flow")
    before.other_layers["customers"] = pd.DataFrame({"dc_id": ["c"], "pipe": "P2", "position": 0.625})
    epagis.write(before, path := tmp_path / "m.gpkg")
    with Editor(path) as gis:
        gis.split(gis.get("pipes", "P2"), 0.25)
        gis.split(gis.get("pipes", "P4"), 0.5)
    tasks.run(path, in_place=True)
    after = read_quietly(path)
    assert after.other_layers["loggers"]["dc_id"].tolist() == ["P2_2"]
    assert after.other_layers["customers"].loc[0, ["pipe", "position"]].tolist() == ["P2_2", 0.5]
    assert after.report.links == ["P2", "P2_2"]
    assert epagis.list_scenarios(after)["problems"].isna().all()
    for name in ("plan", "gone"):
        expected, found = (heads(epagis.apply_scenario(each, name)) for each in (before, after))
        assert {node: found[node] for node in expected} == pytest.approx(expected, abs=1e-3)


def with_new_main(network, x, **cells):
    network = network.copy()
    with Editor(network) as gis:
        gis.draw("pipes", PLACES["J3"], (x, 700), diameter=80, roughness=100, **cells)
    return network


@pytest.mark.slow
def test_made_ids_avoid_those_of_scenarios_and_a_typed_one_is_refused():
    base = epagis.save_scenario(loop(), "estate", with_new_main(loop(), 500))
    planned = epagis.apply_scenario(with_new_main(base, 1500), "estate")
    assert (len(planned.pipes), len(planned.junctions)) == (6, 5)
    with pytest.raises(epagis.DataError, match=r"already has that pipe\. If the two are different, give"):
        epagis.apply_scenario(with_new_main(base, 1500, dc_id="P5"), "estate")


@pytest.mark.slow
def test_a_scenarios_own_feature_makes_way_for_a_renumbering():
    base = epagis.save_scenario(loop(), "estate", with_new_main(loop(), 500))
    rename(base, SHIFTED)
    with pytest.warns(epagis.EpagisWarning, match="now called"):
        planned = epagis.apply_scenario(base, "estate")
    assert planned.pipes.iloc[-1][["dc_id", "node1", "node2"]].tolist() == ["P5_2", "J4", "J4_2"]


@pytest.mark.slow
def test_two_scenarios_with_the_same_made_ids_can_both_be_adopted():
    base = loop()
    for name, x in (("west", 500), ("east", 1500)):
        base = epagis.save_scenario(base, name, settled(with_new_main(loop(), x)))
    with pytest.warns(epagis.EpagisWarning, match="the scenario 'east' adds its own"):
        base = epagis.adopt_scenario(base, "west")
    both = epagis.adopt_scenario(base, "east")
    assert by_id(both.pipes, "node2") | {"P5": "J4", "P5_2": "J4_2"} == by_id(both.pipes, "node2")
    assert both.junctions.geometry.x.nunique() == 4


@pytest.mark.slow
def test_scenario_tables_are_not_stored_alone_after_a_renumbering(tmp_path):
    epagis.write(full(), path := tmp_path / "m.gpkg")
    rename(path, SWAPPED)
    with pytest.raises(epagis.EpagisError, match="Run the model in place first"):
        tasks.scenario_remove(path, "plan")


@pytest.mark.parametrize("part", ["pipes", "options", "controls"])
def test_results_of_a_network_that_was_edited_since_are_stale(part):
    results = epagis.simulate(network := loop(), duration=1, quality="age")
    assert "stale-results" not in set(epagis.check(results.attach(network))["code"])
    if part == "pipes":
        network.pipes.loc[1, "diameter"] = 400.0
    elif part == "options":
        network.options.demand_multiplier = 2
    else:
        network.controls.append(Control(Action("P2", "CLOSED"), "TIME", 0))
    with pytest.warns(epagis.EpagisWarning, match=f"stale: the {part} of the network"):
        attached = results.attach(network)
    assert "stale-results" in set(epagis.check(attached)["code"])
