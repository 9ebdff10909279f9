"""A simplified model is judged by EPANET, by the demand that it keeps, and by its drawing."""

from datetime import timedelta

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import epagis
from kit import SAMPLE
from kit.epanet_answers import epanet_answers, wntr_network
from kit.sketches import layer, points, sketch
from kit.two_loops import with_changes

pytestmark = pytest.mark.filterwarnings("ignore:An INP file has no place")
# A bent main between two reservoirs, drawn in mixed directions, with a bypass and a branch.
NODES = {"R1": (0, 0), "A": (100, 0), "B": (200, 50), "C": (300, 0), "D": (400, 50), "E": (500, 0), "R2": (600, 0)}
NODES |= {"F": (250, -90), "G": (300, -200), "H": (300, -300)}
LINKS = ["R1-A", "B-A", "B-C", "D-C", "D-E", "E-R2", "B-F", "F-C", "C-G", "G-H"]
ENDS = ["R1-A", "E-R2"]


@pytest.fixture
def main():
    network = sketch(NODES, LINKS)
    network.reservoirs["head"] = [60.0, 50.0]
    network.pipes["diameter"] = [300.0, 150, 200, 100, 150, 300, 80, 100, 80, 80]
    network.pipes["minor_loss"] = 2.0
    return network


@pytest.fixture(scope="module")
def town():
    town = epagis.read(SAMPLE / "town.inp")
    town.times.duration = timedelta(hours=12)
    return town


def in_epanet(network, folder):
    network = network.copy()
    network.options.accuracy, network.options.quality = 1e-5, "NONE"
    epagis.write(network, folder / "model.inp")
    return epanet_answers(folder / "model.inp", folder)


def demand_by_pattern(network):
    rows = pd.concat([network.junctions[["pattern", "demand"]], network.demands[["pattern", "demand"]]])
    return rows.query("demand != 0").fillna({"pattern": ""}).groupby("pattern")["demand"].sum()


@pytest.mark.parametrize(("formula", "roughness"), [("H-W", 110.0), ("D-W", 0.5), ("C-M", 0.012)])
def test_the_merged_pipe_has_the_loss_of_those_it_replaces(main, formula, roughness, tmp_path):
    main.options.headloss, main.pipes["roughness"] = formula, roughness * np.linspace(0.9, 1.1, len(LINKS))
    small = epagis.simplify(main, diameter=200)
    assert small.junctions["dc_id"].tolist() == ["A", "E"]
    assert small.junctions["demand"].sum() == pytest.approx(8)
    before, after = in_epanet(main, tmp_path), in_epanet(small, tmp_path)
    assert after.links["flow"][ENDS].to_numpy() == pytest.approx(before.links["flow"][ENDS].to_numpy(), rel=1e-3)


def test_a_merged_main_keeps_its_shape_and_its_hydrants(main):
    hydrants = points({"on": (375, 37.5), "off": (300, -250)}, pipe=["D-C", "G-H"], position=[0.25, 0.5])
    main.other_layers["hydrants"] = hydrants
    small = epagis.simplify(
        epagis.Network(
            **{n: getattr(main, n) for n in ("options", "junctions", "reservoirs", "pipes", "other_layers")}
        ),
        200,
    )
    pipe = small.pipes[~small.pipes["dc_id"].isin(ENDS)].iloc[0]
    path = [main.junctions.set_index("dc_id").geometry[name] for name in "ABCDE"]
    assert pipe.geometry == shapely.LineString(path if pipe["node1"] == "A" else path[::-1])
    assert pipe["length"] == pytest.approx(pipe.geometry.length)
    (kept,) = small.other_layers["hydrants"].itertuples()
    assert kept.pipe == pipe["dc_id"]
    assert pipe.geometry.interpolate(kept.position, normalized=True).distance(kept.geometry) < 1e-6
    assert small.other_layers["simplified"].query("layer == 'hydrants'")["dc_id"].tolist() == ["off"]


def test_the_record_puts_results_back_on_the_original_features(main, tmp_path):
    main.junctions["demand"] = 0.0
    small = epagis.simplify(main, diameter=200)
    before, after = in_epanet(main, tmp_path), in_epanet(small, tmp_path)
    record = small.other_layers["simplified"].set_index(["layer", "dc_id"])
    head, flow, junctions = after.nodes["head"].iloc[0], after.links["flow"].iloc[0], record.loc["junctions"]
    heads = junctions["share"] * junctions["went_to"].map(head) + (1 - junctions["share"]) * junctions["rest_to"].map(
        head
    )
    assert heads.to_dict() == pytest.approx(before.nodes["head"].iloc[0][list("BCDFGH")].to_dict(), abs=0.02)
    pipes = record.loc["pipes"]
    assert pipes.groupby("fate").groups["trimmed"].tolist() == ["C-G", "G-H"]
    flows = (pipes["share"] * pipes["went_to"].map(flow)).fillna(0.0)
    assert flows.to_dict() == pytest.approx(before.links["flow"].iloc[0][LINKS[1:5] + LINKS[6:]].to_dict(), abs=0.02)


def test_what_is_named_or_marked_stays(main):
    main.controls = [epagis.Control(epagis.Action("B-F", "CLOSED"), "BELOW", 5, "H", enabled=False)]
    assert set(epagis.simplify(main, 200).junctions["dc_id"]) == set("ABCEFH")
    main.controls, main.junctions["keep"] = [], np.where(main.junctions["dc_id"] == "D", "yes", None)
    small = epagis.simplify(main, 200, keep_column="keep", keep_pipes=["G-H"])
    assert set(small.junctions["dc_id"]) == set("ACDEGH")
    for given, words in (({"keep_junctions": ["Z"]}, "no junctions called 'Z'"), ({"keep_column": "x"}, "column 'x'")):
        with pytest.raises(epagis.DataError, match=words):
            epagis.simplify(main, **given)


@pytest.mark.slow
@pytest.mark.parametrize("status", ["CV", "CLOSED"])
@pytest.mark.parametrize("pipe", ["B-A", "D-C", "D-E"])
def test_no_demand_crosses_a_check_valve_or_a_closed_pipe(main, pipe, status, tmp_path):
    main.pipes.loc[main.pipes["dc_id"] == pipe, "status"] = status
    small = epagis.simplify(main, diameter=200)
    assert len(small.junctions) == 2
    assert small.pipes.set_index("dc_id")["status"][pipe] == status
    before, after = in_epanet(main, tmp_path), in_epanet(small, tmp_path)
    assert after.links["flow"][ENDS].to_numpy() == pytest.approx(before.links["flow"][ENDS].to_numpy(), abs=0.05)


def test_emitters_and_leaks_give_the_same_water(main, tmp_path):
    main.junctions["emitter_coefficient"], main.junctions["elevation"] = 0.2, np.linspace(0, 30, 8)
    main.pipes["leak_area"] = 10.0
    small = epagis.simplify(main, diameter=200)
    assert (small.pipes["leak_area"] * small.pipes["length"]).sum() == pytest.approx(10 * main.pipes["length"].sum())
    drawn = [in_epanet(each, tmp_path).nodes["demand"][["R1", "R2"]].sum(axis=None) for each in (main, small)]
    assert len(small.junctions) < len(main.junctions)
    assert drawn[1] == pytest.approx(drawn[0], rel=0.03)


def test_a_small_looped_estate_on_one_junction_is_a_branch():
    nodes = {f"J{x}_{y}": (50 * x, 50 * y) for x in range(8) for y in range(8)} | {"R": (-50, 0)}
    links = [f"J{x}_{y}-J{x + 1}_{y}" for x in range(7) for y in range(8)]
    links += [f"J{x}_{y}-J{x}_{y + 1}" for x in range(8) for y in range(7)]
    nodes |= {"A": (400, 150), "B": (500, 100), "C": (500, 200), "D": (460, 150)}
    links += ["R-J0_0", "J7_3-A", "A-B", "A-C", "A-D", "B-C", "B-D", "C-D"]
    small = epagis.simplify(sketch(nodes, links))
    assert small.junctions.set_index("dc_id")["demand"]["J7_3"] == pytest.approx(5)
    assert len(small.junctions) == 64 - 3  # the grid stays, but for three of its corners


@pytest.mark.slow
def test_the_town_keeps_its_demands_and_states_its_change(town, tmp_path):
    small = epagis.simplify(town, diameter=150)
    pd.testing.assert_series_equal(demand_by_pattern(small), demand_by_pattern(town))
    kept = small.junctions["dc_id"]
    change = (
        in_epanet(small, tmp_path).nodes["pressure"][kept] - in_epanet(town, tmp_path).nodes["pressure"][kept]
    ).abs()
    assert small.junctions["pressure_change"].to_numpy() == pytest.approx(change.max().to_numpy(), abs=0.01)
    assert f"from {len(town.junctions)} junctions to {len(kept)}" in small.notes[-1]
    wide = town.pipes.query("diameter > 150").set_index("dc_id")
    pd.testing.assert_frame_equal(small.pipes.set_index("dc_id").loc[wide.index], wide)
    assert epagis.check(small).query("severity == 'error'").empty


@pytest.mark.slow
def test_a_limit_on_the_change_merges_less(tmp_path):
    network = epagis.read(wntr_network("Net1"))
    network.times.duration, network.controls = timedelta(hours=12), []
    free = epagis.simplify(network)
    limit = free.junctions["pressure_change"].max() / 5
    held = epagis.simplify(network, maximum_change=limit)
    kept = held.junctions["dc_id"]
    change = in_epanet(held, tmp_path).nodes["pressure"][kept] - in_epanet(network, tmp_path).nodes["pressure"][kept]
    assert change.abs().max(axis=None) <= limit + 1e-3
    assert len(free.junctions) < len(kept)


@pytest.mark.slow
def test_the_task_writes_the_model_and_the_record(main, tmp_path):
    epagis.write(main, tmp_path / "main.gpkg")
    outcome = epagis.tasks.simplify(
        tmp_path / "main.gpkg", tmp_path / "small.gpkg", diameter=200, record=tmp_path / "r.csv"
    )
    small = epagis.read(tmp_path / "small.gpkg")
    assert outcome.data["junctions"] == len(small.junctions) == 2
    assert "Largest change in pressure" in outcome.summary
    assert len(small.other_layers["simplified"]) == len(pd.read_csv(tmp_path / "r.csv")) == 6 + 8


def total_demand(network):
    return network.junctions["demand"].sum() + network.demands["demand"].sum()


@pytest.mark.slow
def test_each_scenario_keeps_its_demand_or_is_left_out_by_name(main):
    main.patterns = pd.DataFrame({"dc_id": ["shops"], "multiplier": [1.0]})
    main.junctions.loc[main.junctions["dc_id"] == "H", "pattern"] = "shops"
    plans = with_changes(main, ("multiply", "junctions", "*", "demand", "2"))
    infill = main.copy()
    infill.junctions.loc[infill.junctions["dc_id"] == "C", "demand"] = 3.0
    plans = epagis.save_scenario(plans, "infill", infill)
    plans = epagis.add_to_scenario(plans, "east", growth=3, area=layer([shapely.box(350, -50, 550, 99)]))
    small = epagis.simplify(plans, 200)
    assert len(small.junctions) < len(main.junctions)
    assert [total_demand(epagis.apply_scenario(small, n)) for n in ("s", "infill", "east")] == pytest.approx(
        [16, 10, 12]
    )

    plans = epagis.add_to_scenario(
        with_changes(main, ("set", "junctions", "*", "demand", "2")), "t", growth=2, parent="s"
    )
    with pytest.warns(epagis.EpagisWarning, match="scenario '[st]' was left out"):
        assert epagis.list_scenarios(epagis.simplify(plans, 200)).empty


@pytest.mark.slow
def test_what_a_logger_or_a_scenarios_control_names_stays(main):
    main.other_layers["loggers"] = pd.DataFrame({"site": ["one"], "dc_id": ["G"]})
    plans = with_changes(main, ("add", "controls", None, None, "LINK R1-A CLOSED IF NODE D BELOW 1"))
    assert {"G", "D"} <= set(epagis.simplify(plans, 200).junctions["dc_id"])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["small.gpkg", "small.inp"])
def test_a_stored_simplified_model_warns_of_its_travel_times(main, tmp_path, name):
    epagis.answers.simplify(main, 200).write(tmp_path / name)
    with pytest.warns(epagis.EpagisWarning, match="simplified, so its travel times"):
        results = epagis.simulate(epagis.read(tmp_path / name), duration=1, quality="age")
    assert results.warnings["message"].str.contains("simplified").any()
    assert epagis.simulate(epagis.read(tmp_path / name)).warnings.empty


def test_the_stated_change_counts_those_who_were_removed(tmp_path):
    network = sketch({"R": (0, 0), "A": (100, 0), "B": (900, 0)}, ["R-A", "A-B"])
    network.pipes["diameter"] = [200.0, 50.0]
    head = in_epanet(network, tmp_path).nodes["head"].iloc[0]
    answer = epagis.answers.simplify(network, 100)
    assert answer.figures["largest_change"] == pytest.approx(head["A"] - head["B"], abs=0.01)
    assert "removed junction 'B'" in answer.summary["Largest change in pressure"]
    assert len(epagis.simplify(network, 100, maximum_change=1).junctions) == 2


@pytest.mark.parametrize("case", ["through", "from both ends", "closed", "leaking"])
def test_results_on_the_assets_are_epanets_for_the_full_model(main, case, tmp_path):
    if case == "from both ends":
        main.reservoirs["head"], main.junctions["demand"] = 60.0, 3.0
    main.pipes.loc[main.pipes["dc_id"] == "D-C", "status"] = "CLOSED" if case == "closed" else "OPEN"
    main.junctions["emitter_coefficient"] = 0.1 * (case == "leaking")
    answer = epagis.results_on_assets(main, epagis.simplify(main, 200))
    wanted = in_epanet(main, tmp_path)
    pipes, junctions = (answer.layers[name].set_index("dc_id") for name in ("pipe_results", "junction_results"))
    assert pipes["flow"].to_dict() == pytest.approx(wanted.links["flow"].iloc[0].to_dict(), abs=0.1)
    for name in ("pressure", "demand"):
        assert junctions[name].to_numpy() == pytest.approx(wanted.nodes[name].iloc[0][junctions.index], abs=0.05)
    assert answer.cautions.query("code != 'note'").empty


@pytest.mark.slow
def test_the_task_gives_the_town_flows_of_the_right_sign(town, tmp_path):
    epagis.write(town, tmp_path / "town.gpkg")
    epagis.tasks.simplify(tmp_path / "town.gpkg", tmp_path / "small.inp", diameter=150, record=tmp_path / "r.csv")
    files = [tmp_path / name for name in ("town.gpkg", "small.inp", "assets.gpkg")]
    with pytest.raises(epagis.DataError, match="no table 'simplified'"):
        epagis.tasks.results_on_assets(*files)
    epagis.tasks.results_on_assets(*files, at="7:00", record=tmp_path / "r.csv")
    flow = gpd.read_file(files[2], layer="pipe_results").set_index("dc_id")["flow"]
    wanted = in_epanet(town, tmp_path).links["flow"].iloc[7][flow.index]
    flowing = wanted.abs() > 0.05
    assert (np.sign(flow[flowing]) == np.sign(wanted[flowing])).all()
    assert (flow - wanted).abs().max() < 0.01 * wanted.abs().max()


def test_later_edits_of_the_simplified_model_are_told_on_the_assets(main):
    small = epagis.simplify(main, diameter=200)
    small.junctions.loc[0, "demand"] += 20
    small.pipes["roughness"] = 60.0
    assert {"other-demand", "other-loss"} <= set(epagis.results_on_assets(main, small).cautions["code"])
    small.pipes = small.pipes[small.pipes["dc_id"].isin(ENDS)]
    with pytest.raises(epagis.DataError, match="nothing that stands for"):
        epagis.results_on_assets(main, small)
