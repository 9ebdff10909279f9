"""One edit at a time, on a loop whose given lengths are not those of its lines."""

import pickle
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import pandas as pd
import pytest
import shapely

import epagis
from epagis import Action, Control, Premise, Rule, tasks
from epagis.model.network import measured_pipes, settled
from kit.gis_editor import Editor, at
from kit.sketches import CRS, lines, points
from kit.stored_layers import METRIC, by_id, read_quietly, store, village

pytestmark = pytest.mark.filterwarnings("ignore:Inferred from your edits")
NODES = {"R": (0, 0), "A": (1000, 0), "B": (1400, 0), "C": (1000, 300)}
PIPES = {"Main": "RA", "East": "AB", "North": "AC", "Cross": "BC"}


def frames():
    drawn = {name: [NODES[node] for node in ends] for name, ends in PIPES.items()}
    return {
        "reservoirs": points({"R": NODES["R"]}, head=60.0),
        "junctions": points({n: NODES[n] for n in "ABC"}, elevation=[10.0, 30.0, 20.0], demand=[0.0, 5.0, 5.0]),
        "pipes": lines(drawn, length=[1200, 800, 150, None], diameter=100.0, roughness=120.0, minor_loss=[0, 8, 2, 0]),
    }


def loop(**more):
    return epagis.Network(**frames() | more, **METRIC)


@pytest.fixture
def net():
    return loop()


def valved(status="OPEN", **more):
    network = loop(**more)
    tied = {"isolation_valves": points({"V": (1100, 0)}, status=status), "hydrants": points({"H": (1300, 3)})}
    tied = {name: epagis.steps.tie_to_pipes(layer, network.pipes) for name, layer in tied.items()}
    return loop(other_layers=tied, **more)


def pipe(network, dc_id, *columns):
    return settled(network).pipes.set_index("dc_id").loc[dc_id, list(columns or ("node1", "node2", "length"))].tolist()


def pressures(network):
    return epagis.simulate(network).nodes["pressure"][["B", "C"]].to_numpy()


def tie(network, layer):
    return settled(network).other_layers[layer].loc[0, ["pipe", "position"]].tolist()


def notes(network):
    return " ".join(settled(network).notes)


def test_an_untouched_network_is_taken_as_it_is(net):
    assert settled(net) is net
    assert replace(net).notes == settled(pickle.loads(pickle.dumps(net))).notes == []


def test_a_split_shares_length_and_minor_loss(net):
    with Editor(net) as gis:
        gis.split(gis.get("pipes", "East"), 0.25)
    columns = ("node1", "node2", "length", "minor_loss")
    assert pipe(net, "East", *columns) == ["A", "J4", 200, 2]
    assert pipe(net, "East_2", *columns) == ["J4", "B", 600, 6]
    assert by_id(settled(net).junctions, "elevation")["J4"] == 15
    assert pressures(net) == pytest.approx(pressures(loop()), abs=1e-3)
    assert notes(net) == (
        "Inferred from your edits: split pipe 'East'; added junction 'J4'; estimated the elevation of junction 'J4'."
    )
    assert net.pipes["dc_id"].tolist().count("East") == 2  # the caller's frames are left alone


@pytest.mark.parametrize(
    "first, second, lengths",
    [
        ({"length": 900}, {"length": 900}, [450, 450]),  # typed before the split
        ({"length": 410}, {"length": 410}, [410, 410]),
        ({}, {"dc_id": "Mine", "length": 7}, [400, 7]),
        ({"dc_id": "One"}, {"dc_id": "Two"}, [400, 400]),
        ({"length": None}, {"length": None, "node1": None}, [200, 200]),
    ],
)
def test_what_is_typed_for_a_piece_holds(net, first, second, lengths):
    with Editor(net) as gis:
        gis.split(east := gis.get("pipes", "East"), 0.5, **second)
        east.update(first)
    pieces = settled(net).pipes.iloc[[1, 4]]
    assert pieces["length"].tolist() == lengths
    assert pieces[["node1", "node2"]].to_numpy().tolist() == [["A", "J4"], ["J4", "B"]]


@pytest.mark.parametrize("rename", [False, True])
def test_controls_and_rules_do_what_they_did_after_a_split(rename):
    def controlled():
        pipes = frames()["pipes"].assign(status=["OPEN", "CLOSED", "OPEN", "OPEN"])
        shut = Rule(
            "r",
            (Premise("LINK", "East", "FLOW", ">", 1.0), Premise("SYSTEM", None, "TIME", ">=", 2.0)),
            (Action("East", "CLOSED"),),
        )
        times = epagis.Times(duration=pd.Timedelta("3h").to_pytimedelta())
        return loop(pipes=pipes, controls=[Control(Action("East", "OPEN"), "TIME", 1)], rules=[shut], times=times)

    with Editor(network := controlled()) as gis:
        piece = gis.split(east := gis.get("pipes", "East"), 0.5)
        if rename:
            east["dc_id"], piece["dc_id"] = "One", "Two"
    before = pressures(controlled())
    assert before[0, 0] == pytest.approx(before[3, 0], abs=0.01) != before[1, 0]
    assert pressures(network) == pytest.approx(before, abs=0.01)


def test_twin_pipes_that_are_split_together_stay_apart():
    twins = pd.concat([frames()["pipes"], frames()["pipes"].iloc[[1]].assign(dc_id="Twin", length=50.0)])
    with Editor(network := loop(pipes=twins)) as gis:
        gis.split(gis.get("pipes", "East"), 0.5)
        gis.split(gis.get("pipes", "Twin"), 0.5)
    assert pipe(network, "East") == ["A", "J4", 400]
    assert pipe(network, "Twin") == ["A", "J5", 25]


def test_a_new_pipe_may_be_split_before_any_run(net):
    with Editor(net) as gis:
        gis.split(gis.draw("pipes", (1400, 0), (1800, 0), dc_id="New", length=500, diameter=80, roughness=99), 0.2)
    assert [pipe(net, name)[2] for name in ("New", "New_2")] == pytest.approx([100, 400])


@pytest.mark.parametrize("joint_is", ["left", "deleted", "in use"])
def test_a_merge_adds_up_and_takes_over_the_controls(joint_is):
    def before():
        junctions = frames()["junctions"].assign(demand=[0, float(joint_is == "in use"), 5.0])
        return loop(junctions=junctions, controls=[Control(Action("Cross", "OPEN"), "TIME", 1)])

    with Editor(network := before()) as gis:
        gis.merge(gis.get("pipes", "East"), gis.get("pipes", "Cross"))
        if joint_is == "deleted":
            gis.delete("junctions", gis.get("junctions", "B"))
    assert settled(network).controls[0].action.link == "East"
    assert settled(network).pipes["length"].sum() == pytest.approx(1200 + 800 + 150 + 500)
    assert ("B" in set(settled(network).junctions["dc_id"])) == (joint_is == "in use")
    if joint_is != "in use":
        assert pipe(network, "East", "node1", "node2", "length", "minor_loss") == ["A", "C", 1300, 8]


def test_a_dragged_end_follows_and_a_given_length_stays(net):
    with Editor(net) as gis:
        gis.redraw(gis.get("pipes", "Main"), NODES["R"], NODES["B"])  # it passes over A, and does not join it
        gis.redraw(gis.get("pipes", "Cross"), NODES["B"], NODES["R"])
    assert pipe(net, "Main") == ["R", "B", 1200]
    assert pipe(net, "Cross") == ["B", "R", 1400]
    assert "kept the given length of the redrawn pipe 'Main'" in notes(net)


def test_a_typed_end_holds_and_a_typed_length_is_given_from_then_on(net):
    net.pipes.loc[3, ["node2", "length"]] = ["A", 77.0]
    assert pipe(net, "Cross") == ["B", "A", 77]
    assert not measured_pipes(net).any()


@pytest.mark.slow
def test_a_conflict_is_a_finding_until_it_is_settled(net, tmp_path):
    with Editor(net) as gis:
        gis.redraw(gis.get("pipes", "Main"), NODES["R"], NODES["C"])
        gis.get("pipes", "Main")["node2"] = "B"
    epagis.write(net, path := tmp_path / "m.gpkg")
    for network in (net, stored := read_quietly(path)):
        error = epagis.check(network).iloc[0]
        assert error[["severity", "code", "dc_id"]].tolist() == ["error", "edit-conflict", "Main"]
        assert "redrawn to junction 'C', but its node2 was changed to 'B'" in error["message"]
        with pytest.raises(epagis.DataError, match="Main"):
            epagis.simulate(network)
    stored.pipes.loc[0, "node2"] = None
    assert pipe(stored, "Main") == ["R", "C", 1200]
    assert pressures(stored).min() > 0


@pytest.mark.parametrize("layers", [("junctions", "pipes"), ("junctions",)])
def test_a_moved_junction_takes_its_pipes_along(net, layers):
    with Editor(net) as gis:
        gis.move_vertex(NODES["B"], (1000, -100), layers)
    assert pipe(net, "East") == ["A", "B", 800]
    assert pipe(net, "Cross") == ["B", "C", 400]
    assert pipe(net, "Cross", "geometry")[0].coords[0] == at(1000, -100)


def test_georeferencing_a_crowded_schematic_changes_nothing():
    def crowded():  # B lies on Main without being joined to it
        network = loop()
        with Editor(network) as gis:
            gis.move_vertex(NODES["B"], (400, 0))
        return epagis.Network(
            **{name: getattr(network, name).set_crs(None, allow_override=True) for name in frames()}, **METRIC
        )

    network = crowded()
    for name in frames():
        frame = getattr(network, name)
        setattr(network, name, frame.set_geometry(frame.affine_transform([0, 3, -3, 0, 7e6, -2e6])))
    assert settled(network).pipes.drop(columns="geometry").equals(crowded().pipes.drop(columns="geometry"))


def test_reversing_turns_round_only_what_has_a_direction():
    def one_way():
        pipes = frames()["pipes"].assign(status=["OPEN", "CV", "OPEN", "OPEN"])
        ends = {"X": [NODES["A"], (1200, 200), NODES["C"]]}
        return loop(
            pipes=pipes,
            pumps=lines(ends, power=1.0),
            valves=lines({"Y": ends["X"]}, diameter=50, type="TCV", setting=1),
        )

    with Editor(network := one_way()) as gis:
        for feature in (*gis["pipes"], *gis["pumps"], *gis["valves"]):
            gis.reverse(feature)
    links = settled(network).links()
    assert (links["node1"] + links["node2"]).tolist() == ["RA", "BA", "AC", "BC", "CA", "CA"]
    network = settled(network)
    network.pipes.loc[2, "status"] = "CV"  # it is drawn from C to A by now
    assert pipe(network, "North") == ["C", "A", 150]


def test_new_pipes_make_tees_and_junctions(net):
    with Editor(net) as gis:
        gis.draw("pipes", (1300, 0.02), (1300, -200), diameter=80, roughness=100, length=0.0)  # as ArcGIS leaves it
        gis.draw("junctions", (1000, 100), demand=2.0)
    assert pipe(net, "P5") == ["J5", "J6", pytest.approx(200.02)]
    assert [pipe(net, name) for name in ("East", "East_2")] == [["A", "J5", 600], ["J5", "B", 200]]
    assert pipe(net, "North_2") == ["J4", "C", pytest.approx(100)]
    heights = by_id(settled(net).junctions, "elevation")
    assert [heights[name] for name in ("J4", "J5", "J6")] == pytest.approx([10 + 10 / 3, 25, 25])


@pytest.mark.filterwarnings("ignore:The new junction .* nearly touches")
def test_an_end_that_just_misses_is_told(net):
    with Editor(net) as gis:
        gis.draw("pipes", NODES["C"], (1300, 0.5), diameter=80, roughness=100)
    assert "junction 'J4' nearly touches pipe 'East', but is not joined" in notes(net)


@pytest.mark.filterwarnings("ignore:The junction .* was moved onto")
def test_a_junction_dropped_on_another_is_told_and_deleting_one_joins_them(net):
    with Editor(net) as gis:
        gis.draw("pipes", NODES["C"], (900, 400), diameter=80, roughness=100)
    net = settled(net)
    with Editor(net) as gis:
        gis.move_vertex((900, 400), NODES["B"])
    assert "junction 'J4' was moved onto junction 'B'" in notes(net)
    with Editor(net) as gis:
        gis.delete("junctions", gis.get("junctions", "J4"))
    assert pipe(net, "P5") == ["C", "B", 500]


@pytest.mark.parametrize("by", ["drawing over it", "cutting a gap"])
def test_a_valve_goes_into_a_pipe(net, by):
    with Editor(net) as gis:
        if by == "cutting a gap":
            gis.split(middle := gis.split(gis.get("pipes", "Main"), 0.5), 0.02)
            gis.delete("pipes", middle)
        gis.draw("valves", (500, 0), (510, 0), diameter=100, type="PRV", setting=35.0)
    assert pipe(net, "Main") == ["R", "J4", 600]
    assert pipe(net, "Main_2") == ["J5", "A", pytest.approx(588)]
    assert len(settled(net).pipes) == 5
    assert epagis.simulate(net).nodes["pressure"]["J5"].iloc[0] == pytest.approx(35)


def test_a_pump_cannot_be_split():
    with Editor(network := loop(pumps=lines({"X": [NODES["A"], NODES["C"]]}, power=1.0))) as gis:
        gis.split(gis["pumps"][0], 0.5, "pumps")
    with pytest.raises(epagis.DataError, match="Pump 'X' was cut into pieces"):
        epagis.simulate(network)


def test_a_copy_on_the_same_nodes_is_a_twin(net):
    with Editor(net) as gis:
        gis.redraw(gis.paste("pipes", gis.get("pipes", "East")), NODES["A"], (1200, -90), NODES["B"])
    assert pipe(net, "East_2") == pipe(net, "East") == ["A", "B", 800]


def test_rows_that_a_script_adds_with_their_ends_hold(net):
    template = net.pipes.iloc[[0]].assign(dc_id="New", node1="R", node2="C")  # with the line of another pipe
    net.pipes = pd.concat([net.pipes, template])
    assert pipe(net, "New") == ["R", "C", 1200]


def test_a_junction_may_become_a_tank(net):
    with Editor(net) as gis:
        gis.delete("junctions", gis.get("junctions", "C"))
        gis.draw("tanks", NODES["C"], elevation=40, initial_level=2, maximum_level=4, diameter=9)
    assert pipe(net, "North") == ["A", "T1", 150]


def test_deleting_what_is_named_says_so():
    rule = Rule("top", (Premise("NODE", "B", "PRESSURE", "<", 9.0),), (Action("Main", "OPEN"),))
    network = loop(
        controls=[Control(Action("East", "CLOSED"), "TIME", 1)],
        rules=[rule],
        demands=pd.DataFrame({"dc_id": ["B"], "demand": 1}),
    )
    with Editor(network) as gis:
        for layer, dc_id in [("pipes", "East"), ("pipes", "Cross"), ("junctions", "B")]:
            gis.delete(layer, gis.get(layer, dc_id))
    with pytest.raises(epagis.DataError) as refusal:
        epagis.simulate(network)
    demand, control, rule = refusal.value.faults
    assert demand.startswith("A demand") and demand.endswith("'B' was deleted from the junctions.")
    assert control.startswith("Control 1") and control.endswith("'East' was deleted from the pipes.")
    assert rule.startswith("Rule 'top'") and rule.endswith("'B' was deleted from the junctions.")


@pytest.mark.filterwarnings("ignore:The customers at .* with no fire")
def test_hydrants_and_valves_belong_to_the_pipe_that_they_lie_on():
    with Editor(network := valved()) as gis:
        gis.reverse(gis.split(gis.get("pipes", "East"), 0.5))
        gis.redraw(gis["isolation_valves"][0], (1000, 60))
    assert tie(network, "hydrants") == ["East_2", 0.5]
    assert tie(network, "isolation_valves") == ["North", 0.2]
    assert epagis.fire_flow(network)["node"].tolist() == ["J4"]


@pytest.mark.parametrize("typed", [{}, {"dc_id": "East_2", "node1": None, "length": 1.0}])
def test_customers_keep_to_the_pieces_of_their_own_main(typed):
    customers = points({"c": (1380, 40)}, pipe="East", position=0.95)  # it is nearer to Cross
    customers = pd.concat([customers, points({"d": (1300, -6)}, pipe="East", position=0.75)], ignore_index=True)
    with Editor(network := loop(other_layers={"customers": customers})) as gis:
        gis.split(gis.get("pipes", "East"), 0.5, **typed)
    found = settled(network).other_layers["customers"]
    assert found.loc[1, ["pipe", "position"]].tolist() == ["East_2", 0.5]
    assert found.loc[0, "pipe"] in ("East", "East_2")


@pytest.mark.slow
def test_a_valve_closes_and_opens_its_pipe():
    def turned(network, status):
        network.other_layers["isolation_valves"]["status"] = status
        return settled(network)

    closed = turned(valved(), "closed")
    assert epagis.simulate(closed).links["flow"]["East"].iloc[0] == 0
    closed.pipes.loc[1, "status"] = "OPEN"
    assert pipe(closed, "East", "status") == ["CLOSED"]
    with Editor(closed) as gis:
        gis.move_vertex(NODES["B"], (1400, -90))  # the pipe leaves the valve behind
    assert pipe(closed, "East", "status") == ["CLOSED"]
    assert pipe(turned(settled(closed), "OPEN"), "East", "status") == ["OPEN"]
    abandoned = valved(pipes=frames()["pipes"].assign(status=["OPEN", "CLOSED", "OPEN", "OPEN"]))
    assert pipe(turned(turned(abandoned, "CLOSED"), "OPEN"), "East", "status") == ["CLOSED"]


@pytest.mark.parametrize("status", ["CV", "OPEN"])
def test_a_closed_valve_outranks_a_control_and_spares_a_check_valve(status):
    def network():
        controls = [Control(Action("East", "OPEN"), "TIME", 0)] * (status == "OPEN")
        return valved(pipes=frames()["pipes"].assign(status=["OPEN", status, "OPEN", "OPEN"]), controls=controls)

    (closed := network()).other_layers["isolation_valves"]["status"] = "CLOSED"
    closed = settled(closed)
    assert epagis.simulate(closed).links["flow"]["East"].iloc[0] == pytest.approx(0, abs=1e-3)
    assert [tie(closed, name)[0] for name in ("isolation_valves", "hydrants")] == ["East_2", "East"]
    closed.other_layers["isolation_valves"]["status"] = "OPEN"
    assert pipe(closed, "East", "status") == [status]
    assert pressures(closed) == pytest.approx(pressures(network()), abs=1e-3)


def test_a_branch_off_a_check_valve_is_fed_from_node1():
    heads = points({"Low": (0, 0), "High": (400, 0)}, head=[60.0, 80.0])
    main = lines({"P": [(0, 0), (400, 0)]}, diameter=100.0, roughness=120.0, status="CV")
    net = epagis.Network(reservoirs=heads, pipes=main, **METRIC)
    with Editor(net) as gis:
        gis.draw("junctions", (100, 0), dc_id="Tee", elevation=10.0)
    assert settled(net).pipes["status"].tolist() == ["OPEN", "CV"]
    results = epagis.simulate(net)
    assert results.nodes["pressure"]["Tee"].iloc[0] == pytest.approx(60 - 10, abs=0.01)
    assert results.links["flow"].iloc[0].tolist() == pytest.approx([0, 0], abs=1e-3)


def test_measured_lengths_stay_measured_in_other_units_and_in_degrees(net):
    net = epagis.convert_units(net, "GPM").to_crs(4326)
    assert net.notes == []
    net.junctions.loc[1, "geometry"] = points({"B": (1000, -100)}, 4326).geometry[0]
    assert pipe(net, "Cross")[2] == pytest.approx(400 / 0.3048, 1e-3)


@pytest.mark.slow
def test_edits_among_pumps_and_valves_that_are_points(tmp_path):
    epagis.write(before := epagis.Network(**village(), **METRIC), path := tmp_path / "m.gpkg", points=True)
    with Editor(path) as gis:
        gis.split(gis.get("pipes", "D"), 0.5)
        gis.draw("valves", (50, 0), diameter=150, type="TCV", setting="0", elevation=1.0)
    tasks.run(path, in_place=True)
    after = read_quietly(path)
    assert (after.notes, len(after.pipes), len(after.valves)) == ([], 6, 2)
    assert by_id(after.junctions, "result_pressure")["2"] == pytest.approx(
        epagis.simulate(before).nodes["pressure"]["2"].iloc[0], abs=0.01
    )


@pytest.mark.slow
def test_a_run_tells_and_stores_what_it_inferred(tmp_path):
    network = valved(controls=[Control(Action("North", "OPEN"), "TIME", 1)])
    network.pipes["street"] = ["High", "Mill", None, None]
    epagis.write(network, path := tmp_path / "m.gpkg")
    with Editor(path) as gis:
        gis.draw("pipes", (1200, 0), (1200, -50), diameter=80, roughness=100)
        gis.get("pipes", "North")["dc_id"], gis["isolation_valves"][0]["status"] = "Hill", "CLOSED"
    with pytest.warns(epagis.EpagisWarning, match="Inferred from your edits: made a tee on pipe 'East'"):
        tasks.run(path, in_place=True)
    stored = Editor(path)
    assert [stored.get("pipes", "East_2")[name] for name in ("street", "length", "status")] == ["Mill", 400, "OPEN"]
    assert stored.get("pipes", "East")["status"] == "CLOSED"
    assert stored.get("junctions", "J5")["result_pressure"] > 0
    assert stored["hydrants"][0]["pipe"] == "East_2"
    again = read_quietly(path)
    assert (again.notes, again.controls[0].action.link) == ([], "Hill")
    assert "stale-results" not in set(epagis.check(again)["code"])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["foreign", "damaged digests", "damaged drawing"])
def test_layers_with_no_record_are_solved_as_their_columns_say_and_a_run_warns(tmp_path, kind):
    network, path = valved(pipes=frames()["pipes"].assign(length=None)), tmp_path / "m.gpkg"
    if kind == "foreign":
        store({name: getattr(network, name) for name in frames()} | network.other_layers, path)
    else:
        epagis.write(network, path)
        with closing(sqlite3.connect(path)) as database, database:
            database.execute("DELETE FROM epagis_record WHERE part = ?", [2 if "digests" in kind else 20])
    with Editor(path) as gis:
        gis.redraw(gis.get("pipes", "Main"), NODES["R"], (0, 300), NODES["C"])
        gis["isolation_valves"][0]["status"] = "CLOSED"
        gis.redraw(gis["hydrants"][0], (1003, 200))
    network.pipes.loc[1, "status"] = "CLOSED"  # a closed valve needs no record
    assert pressures(read_quietly(path, **METRIC)) == pytest.approx(pressures(network))
    with pytest.warns(epagis.EpagisWarning) as caught:
        tasks.run(path, in_place=True, **METRIC)
    said = " ".join(str(warning.message) for warning in caught)
    for words in ["no record", "'Main' are not drawn", "'Main' have a length", "closed pipe 'East'", "'H' lie nearer"]:
        assert words in said
    with Editor(path) as gis:  # from that run on, they have one
        gis.split(gis.get("pipes", "North"), 0.5)
    assert pipe(read_quietly(path, **METRIC), "North_2") == ["J4", "C", 150]


@pytest.mark.slow
def test_results_know_when_they_are_stale(net, tmp_path):
    epagis.write(epagis.simulate(net).attach(net), fresh := tmp_path / "fresh.gpkg")
    with Editor(fresh) as gis:  # none of this changes a result
        gis["pipes"].reverse()
        gis.reverse(gis.get("pipes", "Main"))
        gis.get("pipes", "Main")["description"] = "relined"
    assert "stale" not in tasks.info(fresh).summary
    assert "stale-results" not in set(epagis.check(epagis.convert_units(read_quietly(fresh), "GPM"))["code"])
    assert "by the stored results" in tasks.trace(fresh, "B", direction="upstream").summary

    with Editor(stale := shutil.copy(fresh, tmp_path / "stale.gpkg")) as gis:
        gis.get("pipes", "East")["status"] = "CLOSED"
    assert "stale: the pipes have changed" in tasks.check(stale).summary
    for job in (
        tasks.info,
        lambda model: tasks.trace(model, "B"),
        lambda model: tasks.map(model, tmp_path / "m.html", no_run=True),
    ):
        with pytest.warns(epagis.EpagisWarning, match="stale"):
            job(stale)
    with pytest.warns(epagis.EpagisWarning, match="solved again"):
        assert tasks.trace(stale, "B", direction="upstream").data["pipes"] == ["Cross", "North", "Main"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["new.gpkg", "new"])
def test_a_model_drawn_from_nothing(tmp_path, name):
    tasks.new(path := tmp_path / name, units="LPS", crs=CRS)
    with Editor(path) as gis:
        gis.draw("reservoirs", (0, 0), head=50.0)
        gis.draw("junctions", (300, 400), elevation=10.0, demand=5.0)
        gis.draw("pipes", (0, 0), (300, 400), diameter=100.0, roughness=100.0)
        gis.draw("hydrants", (150, 201))
    tasks.run(path, in_place=True)
    loss = 10.667 * 500 * 0.005**1.852 / (100**1.852 * 0.1**4.871)
    network = read_quietly(path)
    assert by_id(network.junctions, "result_pressure") == {"J1": pytest.approx(40 - loss, abs=1e-3)}
    assert network.other_layers["hydrants"].loc[0, ["dc_id", "pipe"]].tolist() == ["H1", "P1"]
    assert shapely.equals(network.pipes.geometry[0], shapely.LineString([at(0, 0), at(300, 400)]))
