"""Flushing plans, with every step replayed in EPANET."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from epanet import toolkit as en

import epagis
from epagis.cli import main
from kit.epanet_answers import wntr_network
from kit.inp_files import epanet
from kit.sketches import CRS, layer, points, sketch

pytestmark = pytest.mark.filterwarnings("ignore:An INP file has no place for the layer")

SAMPLES = Path(__file__).parents[2] / "sample_data"
LINE = {"R": (0, 0), "A": (100, 0), "B": (200, 0), "C": (300, 0)}
AREA = np.pi / 4 * 0.2**2  # m², of the sketches' pipes


def line(**others):
    network = sketch(LINE, ["R-A", "A-B", "B-C"])
    network.junctions["demand"] = 1e-6
    network.other_layers |= others
    return network


def grid(crs=CRS, assets=True):
    """Nine junctions 100 m apart. Each street has a valve 5 m from each end, and every other one a hydrant."""
    nodes = {"R": (-100, 0)} | {f"J{x}{y}": (100 * x, 100 * y) for x in range(3) for y in range(3)}
    streets = [f"J{x}{y}-J{x + 1}{y}" for x in range(2) for y in range(3)]
    streets += [f"J{x}{y}-J{x}{y + 1}" for x in range(3) for y in range(2)]
    network = sketch(nodes, ["R-J00", *streets], crs)
    network.pipes["diameter"] = [400.0] + [150.0] * len(streets)

    def along(places):
        ends = {name: [nodes[end] for end in pipe.split("-")] for name, (pipe, _) in places.items()}
        drawn = {name: shapely.LineString(ends[name]).interpolate(at).coords[0] for name, (_, at) in places.items()}
        pipes, metres = zip(*places.values(), strict=True)
        return points(drawn, crs, pipe=list(pipes), position=np.array(metres) / 100)

    if assets:
        network.other_layers["hydrants"] = along({f"H{n}": (pipe, 40) for n, pipe in enumerate(streets[::2])})
        valves = {f"V{n}{end}": (pipe, at) for n, pipe in enumerate(streets) for end, at in (("a", 5), ("b", 95))}
        network.other_layers["isolation_valves"] = along(valves)
    return network


def cut_in_epanet(project, network):
    """Cut the pipes at the hydrants, and put in each valve as a short pipe. Gives the pieces of the network's pipes."""
    kinds = [
        network.other_layers[name].assign(kind=name)
        for name in ("hydrants", "isolation_valves")
        if name in network.other_layers
    ]
    assets = pd.concat([pd.DataFrame(columns=["dc_id", "pipe", "position", "kind"]), *kinds]).sort_values("position")
    on_pipe, ground, pieces = dict(iter(assets.groupby("pipe"))), network.junctions.set_index("dc_id")["elevation"], []
    for pipe in network.pipes.itertuples():
        if pipe.dc_id not in on_pipe or pipe.status == "CLOSED":
            pieces.append((pipe.dc_id, pipe.dc_id, pipe.node1, pipe.node2, 0.0, 1.0, pipe.length))
            continue
        levels, stops = ground.reindex([pipe.node1, pipe.node2]).ffill().bfill(), []  # the link, its end, and where
        for asset in on_pipe[pipe.dc_id].itertuples():
            stops.append((f"to{asset.dc_id}", asset.dc_id, asset.position))
            stops += [(asset.dc_id, f"{asset.dc_id}+", asset.position)] if asset.kind != "hydrants" else []
        node, start = pipe.node1, 0.0
        for link, end, stop in [*stops, (pipe.dc_id, pipe.node2, 1.0)]:
            if link == pipe.dc_id:
                index = en.getlinkindex(project, link)
                en.setlinknodes(project, index, en.getnodeindex(project, node), en.getnodeindex(project, end))
            else:
                en.setjuncdata(project, en.addnode(project, end, en.JUNCTION), np.interp(stop, [0, 1], levels), 0, "")
                index = en.addlink(project, link, en.PIPE, node, end)
            length = max((stop - start) * pipe.length, 0.01)
            en.setpipedata(project, index, length, pipe.diameter, pipe.roughness, pipe.minor_loss * (stop - start))
            pieces.append((link, pipe.dc_id, node, end, start, stop, length))
            node, start = end, stop
    return pd.DataFrame(pieces, columns=["link", "pipe", "node1", "node2", "start", "stop", "length"])


def replay(network, plan, folder, velocity=1.5, least=14, stirring=0.4):
    """Work through the plan as a crew would, and check each step."""
    epagis.write(network, path := folder / "replay.inp")
    with epanet(path) as project:
        pieces = cut_in_epanet(project, network)
        en.settimeparam(project, en.DURATION, 0)
        en.setoption(project, en.ACCURACY, 1e-5)
        en.addpattern(project, "steady")
        links = [en.getlinkindex(project, name) for name in pieces["link"]]
        junctions = [en.getnodeindex(project, name) for name in network.junctions["dc_id"]]

        def solved():
            en.openH(project), en.initH(project, en.NOSAVE), en.runH(project)
            found = [np.array([en.getlinkvalue(project, k, what) for k in links]) for what in (en.FLOW, en.VELOCITY)]
            found += [
                np.array([en.getnodevalue(project, k, what) for k in junctions]) for what in (en.PRESSURE, en.DEMAND)
            ]
            en.closeH(project)
            return found

        def turn(names, status):
            for name in [] if pd.isna(names) else names.split("; "):
                assert (name in shut) == bool(status)
                shut.symmetric_difference_update({name})
                en.setlinkvalue(project, en.getlinkindex(project, name.partition("@")[0]), en.INITSTATUS, status)

        _, usual, before, demand = solved()
        served, shut, middle = (demand > 0) & (before >= least), set(), (pieces["start"] + pieces["stop"]) / 2
        cleaned_in = np.zeros(len(pieces))
        for part in plan.layers["flushed_mains"].itertuples():
            is_inside = middle.between(part.start + 1e-5, part.stop - 1e-5)
            cleaned_in[(pieces["pipe"] == part.dc_id) & is_inside] = part.step
        for step in plan.layers["steps"].itertuples():
            turn(step.to_shut, 0)
            assert shut == (set() if pd.isna(step.valves) else set(step.valves.split("; ")))
            hydrant = en.getnodeindex(project, step.hydrant)
            en.adddemand(project, hydrant, step.flow / en.getoption(project, en.DEMANDMULT), "steady", "")
            flow, speed, pressure, _ = solved()
            run, later = cleaned_in == step.step, cleaned_in > step.step
            assert speed[run].min(initial=np.inf) >= 0.995 * velocity
            assert pressure[served].min() >= least - 0.05
            assert 60 * step.minutes >= 3 * (pieces["length"][run] / speed[run]).sum()
            into = pieces["node2"].where(flow > 0, pieces["node1"])
            feeds = into.isin([*pieces["node1"][run], *pieces["node2"][run]]) & (abs(flow) > 0.04 * step.flow)
            assert not (later & (feeds | (speed > usual + 1.03 * stirring))).any()
            en.deletedemand(project, hydrant, en.getnumdemands(project, hydrant))
            turn(step.to_open, 1)
        assert not shut
    accounted = plan.layers["flushed_mains"]["length"].sum() + plan.layers["not_cleaned"]["length"].sum()
    return accounted / network.pipes["length"].sum()


@pytest.fixture(scope="module")
def grid_plan():
    return epagis.plan_flushing(grid(), at=0)


def test_a_line_of_pipes_is_one_step_by_hand():
    plan = epagis.plan_flushing(line(), turnovers=4)
    (step,) = plan.layers["steps"].itertuples()
    assert (step.hydrant, step.mains, step.length, step.customers) == ("C", "R-A; A-B; B-C", 300, 3)
    assert 1 <= step.flow / (1000 * 1.5 * AREA) <= 1.04
    assert step.minutes == np.ceil(4 * 300 * AREA / (step.flow / 1000) / 60)
    assert step.volume == pytest.approx(step.flow * step.minutes * 0.06, rel=1e-4)
    loss = 10.667 * 300 * (step.flow / 1000) ** 1.852 / (120**1.852 * 0.2**4.871)
    assert (step.hydrant_pressure, step.outlets) == (pytest.approx(50 - loss, abs=0.02), 1)
    assert set(plan.cautions["code"]) == {"hydrants-assumed", "valves-assumed"}


def test_a_shear_stress_sets_the_flow_by_hand():
    gradient = 4 * 10 / (9806.65 * 0.2)
    needed = 1000 * (gradient * 120**1.852 * 0.2**4.871 / 10.667) ** (1 / 1.852)
    assert 1 <= epagis.plan_flushing(line(), shear=10).layers["steps"]["flow"].item() / needed <= 1.04


def test_epanet_replays_a_plan_with_real_hydrants_and_valves(grid_plan, tmp_path):
    assert replay(grid(), grid_plan, tmp_path) == pytest.approx(1)
    assert grid_plan.layers["not_cleaned"][["dc_id", "reason"]].to_numpy().tolist() == [["R-J00", "too wide"]]
    assert grid_plan.layers["steps"]["hydrant"].str.fullmatch(r"H\d").all()
    assert not grid_plan.cautions["code"].str.endswith("assumed").any()
    flushed = grid_plan.layers["flushed_mains"]
    np.testing.assert_allclose(flushed.length, flushed["length"], rtol=1e-4)


@pytest.mark.slow
def test_epanet_replays_a_plan_in_us_units_with_tanks_and_pumps(tmp_path):
    network = epagis.read(wntr_network("Net3"))
    plan = epagis.plan_flushing(network, velocity="3 ft/s", at=0)
    assert plan.figures["share_cleaned"] > 0.5
    assert replay(network, plan, tmp_path, 3, 20, 0.4 / 0.3048) == pytest.approx(1)


@pytest.mark.slow
def test_epanet_replays_a_zone_of_the_sample_town(tmp_path):
    town = epagis.build(SAMPLES / "town.toml")
    west, south, east, north = town.pipes.total_bounds
    zone = gpd.GeoDataFrame(geometry=[shapely.box(west, south, (west + east) / 2, (south + north) / 2)], crs=town.crs)
    plan = epagis.plan_flushing(town, mains=zone.to_crs(4326), at=0)
    assert plan.figures["share_cleaned"] > 0.5
    assert 0.1 < replay(town, plan, tmp_path) < 0.4
    assert set(plan.layers["step_customers"]["dc_id"]) <= set(town.other_layers["customers"]["dc_id"])


@pytest.mark.parametrize("variant", ["degrees", "gallons", "pressure-driven"])
def test_the_plan_holds_beside_other_features(variant, tmp_path):
    network, limits = grid("EPSG:4326" if variant == "degrees" else CRS), ()
    if variant == "gallons":
        network, limits = epagis.convert_units(network, "GPM"), (5, 20, 0.4 / 0.3048)
    if variant == "pressure-driven":
        network.options.demand_model, network.options.required_pressure = "PDA", 10
    plan = epagis.plan_flushing(network)
    assert plan.figures["share_cleaned"] == 1
    replay(network, plan, tmp_path, *limits)


def test_a_valve_that_is_stuck_closed_or_avoided_is_never_turned(grid_plan):
    stuck, avoided = grid_plan.layers["step_valves"]["dc_id"].unique()[:2]
    network = grid()
    valves = network.other_layers["isolation_valves"]
    valves["operable"], valves["status"] = (
        valves["dc_id"] != stuck,
        np.where(valves["dc_id"] == "V11b", "CLOSED", "OPEN"),
    )
    network.pipes.loc[network.pipes["dc_id"] == "J21-J22", "status"] = "CLOSED"
    plan = epagis.plan_flushing(network, avoid=[avoided, "H0"])
    assert {stuck, avoided, "V11b"}.isdisjoint(plan.layers["step_valves"]["dc_id"])
    assert "H0" not in set(plan.layers["steps"]["hydrant"])
    left = plan.layers["not_cleaned"]
    assert set(left["dc_id"][left["reason"] == "closed or cut off"]) == {"J21-J22"}


def reasons(network, **arguments):
    left = epagis.plan_flushing(network, **arguments).layers["not_cleaned"]
    return {(row.dc_id, round(row.length)): row.reason for row in left.itertuples()}


@pytest.mark.slow
def test_each_main_that_is_not_cleaned_has_its_reason():
    beyond = reasons(line(hydrants=points({"H": (160, 3)})))
    assert beyond == {("A-B", 40): "no hydrant", ("B-C", 100): "no hydrant"}
    hill = line()
    hill.junctions["elevation"] = [10, 10, 43]  # C has 3 m to spare, and each pipe loses 1.3 m
    assert reasons(hill) == {("B-C", 100): "too little pressure for customers"}
    hill.junctions["elevation"], hill.junctions["demand"] = [10, 10, 50], [1e-6, 0, 0]
    assert reasons(hill, outlets=1) == {("B-C", 100): "too little pressure at the hydrant"}
    assert reasons(hill, outlets=2) == {}


def test_a_loop_with_no_valves_cannot_be_flushed_one_side_at_a_time():
    nodes = {"R": (0, 0), "A": (100, 0), "B": (200, 50), "C": (200, -50), "D": (300, 0)}
    network = sketch(nodes, ["R-A", "A-B", "A-C", "B-D", "C-D"])
    left = reasons(network, valves=points({"V": (50, 0)}), hydrants=["A", "D"])
    assert {pipe for pipe, _ in left} <= {"A-B", "A-C", "B-D", "C-D"}
    assert len(left) >= 2


def test_a_step_that_stirs_a_main_outside_the_selection_says_so():
    plan = epagis.plan_flushing(line(), mains=["B-C"])
    assert plan.layers["flushed_mains"]["dc_id"].tolist() == ["B-C"]
    assert "it speeds up 'R-A', 'A-B' by over 0.4 m/s" in plan.layers["steps"]["caution"].item()
    zone = layer([shapely.box(240, -10, 400, 10)])
    assert epagis.plan_flushing(line(), mains=zone).layers["flushed_mains"]["dc_id"].tolist() == ["B-C"]


@pytest.mark.slow
def test_fixed_steps_stay_and_forbidden_ones_never_return(grid_plan, tmp_path):
    steps = grid_plan.layers["steps"].set_index("step")
    last, kept = len(steps), ["hydrant", "mains", "flow"]
    second = epagis.plan_flushing(grid(), velocity=1.2, earlier=grid_plan, fix=[last], forbid=[1])
    third = epagis.plan_flushing(grid(), velocity=1.2, earlier=second)
    for plan in (second, third):
        own, roles = plan.layers["steps"], plan.layers["step_pipes"]
        assert own.loc[own["decision"].isin(["fix"]), kept].to_numpy().tolist() == [steps.loc[last, kept].tolist()]
        at_hydrant = roles["step"].isin(own["step"][own["hydrant"] == steps["hydrant"][1]])
        assert set(roles["dc_id"][at_hydrant & (roles["role"] == "flushed")]).isdisjoint(steps["mains"][1].split("; "))
        replay(grid(), plan, tmp_path, 1.2)


def test_a_step_of_the_users_own_gets_its_flow_or_is_left_out_with_a_reason():
    own = pd.DataFrame({"hydrant": ["B"], "mains": ["A-B"], "decision": ["Fix"]})
    assert epagis.plan_flushing(line(), earlier=own).layers["steps"]["mains"].tolist() == ["R-A", "A-B", "B-C"]
    told = epagis.plan_flushing(line(), earlier=own.assign(flow=5)).cautions.set_index("code")["message"]
    assert told["fixed-step-fails"].startswith("The fixed step at hydrant 'B' was left out: its flow and valves")


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"velocity": 0}, "above 0"),
        ({"mains": ["Z"]}, "no pipes 'Z'"),
        ({"mains": []}, "is empty"),
        ({"avoid": ["Z"]}, "is called 'Z'"),
        ({"fix": [1]}, "give the plan"),
        ({"earlier": pd.DataFrame({"step": [1], "hydrant": "C", "mains": "B-C"}), "fix": [2]}, "no step '2'"),
        ({"earlier": pd.DataFrame({"hydrant": ["C"], "mains": "A-B", "decision": "fix"})}, "no open way"),
        ({"earlier": pd.DataFrame({"hydrant": ["C"], "mains": "B-C", "decision": "keep"})}, "decision 'keep'"),
    ],
)
def test_wrong_arguments(arguments, complaint):
    with pytest.raises(epagis.EpagisError, match=complaint):
        epagis.plan_flushing(line(), **arguments)


@pytest.mark.slow
def test_a_plan_with_no_step_and_one_with_no_drawing_are_written(tmp_path):
    empty = epagis.plan_flushing(line(), maximum_diameter=100)
    assert empty.figures["steps"] == 0
    epagis.write(line(), path := tmp_path / "bare.inp")
    path.write_text(path.read_text().partition("[COORDINATES]")[0])
    for name, plan in {"empty": empty, "bare": epagis.plan_flushing(epagis.read(path))}.items():
        plan.write(tmp_path / f"{name}.gpkg")
        plan.write(tmp_path / f"{name}.html")
        assert len(gpd.read_file(tmp_path / f"{name}.gpkg", layer="steps")) == plan.figures["steps"]
    assert "Open hydrant C" in (tmp_path / "bare.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_command_writes_a_sheet_for_each_step_and_plans_again_from_its_layers(tmp_path):
    network = grid()
    network.other_layers["hydrants"]["dc_id"] = [f"<H{n}>" for n in range(6)]
    model, first, second, book = (str(tmp_path / name) for name in ("m.gpkg", "1.gpkg", "2.gpkg", "book.html"))
    epagis.write(network, model)
    assert main(["flush", model, "-o", first, "--book", book]) == 0
    steps, page = gpd.read_file(first, layer="steps"), Path(book).read_text(encoding="utf-8")
    sheets = page.split('<section class="sheet')[1:]
    assert "<H" not in page
    for step, sheet in zip(steps.itertuples(), sheets, strict=True):
        valves = [] if pd.isna(step.valves) else step.valves.split("; ")
        assert sheet.count('<g class="valve">') == len(valves)
        assert all(text in sheet for text in (f"{step.flow:g} L/s", f"{step.minutes} min", *valves))
    assert main(["flush", model, "-o", second, "--earlier", first, "--fix", "1,2", "--forbid", "3"]) == 0
    assert gpd.read_file(second, layer="steps")["decision"].eq("fix").sum() == 2
    assert gpd.read_file(second, layer="forbidden_steps")["mains"].tolist() == [steps["mains"][2]]


@pytest.mark.parametrize("given_as", ["answer", "path", "task"])
def test_a_fixed_step_keeps_its_flow_when_the_model_has_changed_units(given_as, tmp_path):
    first, us = epagis.plan_flushing(line()), epagis.convert_units(line(), "GPM")
    first.write(stored := tmp_path / "first.gpkg")
    if given_as == "task":
        epagis.write(us, tmp_path / "us.gpkg")
        epagis.tasks.flush(tmp_path / "us.gpkg", tmp_path / "2.gpkg", velocity=4, earlier=f"{stored}:steps", fix=["1"])
        steps = gpd.read_file(tmp_path / "2.gpkg", layer="steps")
    else:
        steps = epagis.plan_flushing(us, velocity=4, earlier=first if given_as == "answer" else stored, fix=[1])
        steps = steps.layers["steps"]
    gallons = first.layers["steps"]["flow"][0] * 60 / 3.785411784
    assert steps["flow"][steps["decision"] == "fix"].tolist() == pytest.approx([gallons], rel=1e-3)
