"""Repairs of an open model. What is expected comes from the sketch, by hand, or from EPANET."""

import numpy as np
import pandas as pd
import pytest

import epagis
from epagis.studies.repairing.answer import repair
from kit.epanet_answers import epanet_answers
from kit.sketches import CRS, ORIGIN, points, sketch

NODES = {"R": (0, 0), "A": (100, 0), "B": (300, 0)}
LINKS = ["R-A", "A-B"]
PARTS = ("options", "junctions", "reservoirs", "pipes", "other_layers")
EVERY_KIND = ["coincident-nodes", "near-miss", "missed-tee", "crossing", "lone-source", "duplicate-pipe", "lone-node"]


def town(nodes, links, crs=CRS):
    return sketch(NODES | nodes, [*LINKS, *links], crs)


def ends(network):
    return {dc_id: (one, other) for dc_id, one, other in network.pipes[["dc_id", "node1", "node2"]].to_numpy()}


def codes(network):
    return epagis.check(network)["code"].tolist()


@pytest.mark.parametrize("crs", [CRS, "EPSG:4326"])
@pytest.mark.parametrize("gap", [0, 0.6])
def test_a_loose_end_is_merged_with_its_demand_and_all_that_names_it(crs, gap):
    network = town({"C": (100, gap), "D": (100, 200)}, ["C-D"], crs)
    network.controls = [epagis.Control(epagis.Action("A-B", "CLOSED"), "BELOW", 5.0, "C")]
    network.demands = pd.DataFrame({"dc_id": ["C"], "demand": [0.5]})
    mended = repair(network).network
    assert (ends(mended)["C-D"], mended.controls[0].node, mended.demands["dc_id"].tolist()) == (("A", "D"), "A", ["A"])
    assert mended.junctions.set_index("dc_id")["demand"].to_dict() == {"A": 2, "B": 1, "D": 1}
    assert mended.pipes.geometry.iloc[-1].coords[0] == mended.junctions.geometry.iloc[0].coords[0]
    assert (codes(mended), len(network.junctions)) == ([], 4)


def test_a_demand_with_another_pattern_keeps_it():
    network = town({"C": (100, 0.5), "D": (100, 200)}, ["C-D"])
    network.patterns = pd.DataFrame({"dc_id": ["night"], "multiplier": [3.0]})
    network.junctions.loc[network.junctions["dc_id"] == "C", "pattern"] = "night"
    assert repair(network).network.demands[["dc_id", "demand", "pattern"]].to_numpy().tolist() == [["A", 1, "night"]]


@pytest.mark.slow
@pytest.mark.parametrize("crs", [CRS, "EPSG:4326"])
@pytest.mark.parametrize(("node", "gap"), [("C", 0), ("C", 0.5), ("C", -0.5), ("T", 0.5)])
def test_a_tee_splits_the_main_and_shares_its_length(crs, node, gap):
    mended = repair(town({node: (150, gap), "D": (150, 200)}, [f"{node}-D"], crs)).network
    assert (ends(mended)["A-B"], ends(mended)["A-B_2"], len(mended.pipes)) == (("A", node), (node, "B"), 4)
    assert mended.pipes.set_index("dc_id")["length"][["A-B", "A-B_2"]].tolist() == pytest.approx([50, 150], abs=0.05)
    assert codes(mended) == []


def test_tees_on_a_main_that_is_itself_joined_give_epanets_answer(tmp_path):
    nodes = {"C": (150, 0.5), "D": (150, 200), "E": (150.5, 100), "F": (250, 100)}
    network = town(nodes, ["C-D", "E-F"])
    network.other_layers["hydrants"] = points({"H": (250, 0)}, pipe=["A-B"], position=[0.75])
    mended = repair(epagis.Network(**{name: getattr(network, name) for name in PARTS})).network
    assert mended.other_layers["hydrants"]["pipe"].tolist() == ["A-B_2"]
    pipes = [("R", "A", 100), ("A", "C", 50), ("C", "B", 150), ("C", "E", 99.75), ("E", "D", 99.75), ("E", "F", 99.5)]
    text = "[JUNCTIONS]\n" + "".join(f"{name} 10 1\n" for name in "ABCDEF") + "[RESERVOIRS]\nR 60\n[PIPES]\n"
    text += "".join(f"{a}{b} {a} {b} {length} 200 120\n" for a, b, length in pipes) + "[OPTIONS]\nUNITS LPS\n"
    (tmp_path / "true.inp").write_text(text)
    expected = epanet_answers(tmp_path / "true.inp", tmp_path).nodes["pressure"].iloc[0].drop("R")
    found = epagis.simulate(mended).attach(mended).junctions.set_index("dc_id")["result_pressure"]
    assert found.to_dict() == pytest.approx(expected.to_dict(), abs=1e-3)


def test_crossings_are_joined_only_where_asked():
    network = town({"C": (150, -50), "D": (150, 50), "E": (250, -50), "F": (250, 50)}, ["C-D", "E-F", "D-F"])
    assert repair(network).figures["repaired"] == 0
    mended = repair(network, "crossing", at=[tuple(np.add(ORIGIN, (250, 0)))]).network
    (new,) = set(mended.junctions["dc_id"]) - set("ABCDEF")
    assert sorted(dc_id for dc_id, pair in ends(mended).items() if new in pair) == ["A-B", "A-B_2", "E-F", "E-F_2"]
    assert codes(mended) == ["crossing"]


def test_a_lone_tank_is_connected_and_what_is_spare_is_deleted():
    network = town({"T": (200, 30), "T2": (200, 300), "X": (50, 70), "Y": (50, 90)}, ["B-A"])
    network.junctions.loc[network.junctions["dc_id"] == "X", "demand"] = 0
    answer = repair(network, ["duplicate-pipe", "lone-node"])
    answer = repair(answer.network, EVERY_KIND)
    pipes = answer.network.pipes
    assert sorted(pipes["length"]) == pytest.approx([30, 100, 100, 100], abs=0.05)
    assert pipes[pipes["node1"] == "T"][["diameter", "roughness"]].to_numpy().tolist() == [[200, 120]]
    assert {"X", "Y"} & set(answer.network.junctions["dc_id"]) == {"Y"}
    far, kept = answer.cautions["message"]
    assert "'T2' is on a pipe, or over 50.00 m" in far and "'Y' was kept" in kept


def test_what_would_lose_a_demand_is_left_and_told():
    answer = repair(town({"T": (300, 0.5)}, []), ids=["T", "Z"])
    assert answer.figures["repaired"] == 0
    assert "the demand would be lost" in str(answer) and "no such finding for 'Z'" in str(answer)
    with pytest.raises(epagis.DataError, match="no repair for 'overlap'"):
        repair(town({}, []), "overlap")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["model.gpkg", "shapes"])
def test_the_task_changes_a_stored_model_or_only_its_scenario(tmp_path, name):
    network, model = (
        town({"C": (100, 0.5), "D": (100, 200), "E": (200, 0.5), "F": (200, 99)}, ["C-D", "E-F"]),
        tmp_path / name,
    )
    network.pipes["owner"] = "us"
    epagis.write(network, model)
    epagis.tasks.scenario_new(model, "mended")
    outcome = epagis.tasks.repair(model, in_place=True, scenario="mended", ids="E")
    assert "Pipe 'A-B' was split, and joined to 'E'." in outcome.summary
    assert "missed-tee" not in codes(epagis.apply_scenario(epagis.read(model), "mended"))
    assert "missed-tee" in codes(epagis.read(model))
    epagis.tasks.repair(model, in_place=True, kinds="near-miss")
    stored = epagis.read(model)
    assert (ends(stored)["C-D"], set(stored.pipes["owner"])) == (("A", "D"), {"us"})
    assert codes(epagis.apply_scenario(stored, "mended")) == []


@pytest.mark.slow
def test_layers_with_other_names_are_not_left_beside_a_repaired_copy(tmp_path):
    network, model = town({"C": (200, 0.5), "D": (200, 99)}, ["C-D"]), tmp_path / "theirs.gpkg"
    for name in ("pipes", "junctions", "reservoirs"):
        getattr(network, name).dropna(axis=1, how="all").to_file(model, layer=f"north_{name}")
    before = model.read_bytes()
    with pytest.raises(epagis.EpagisError, match=r"Nothing was changed.*'north_pipes'"):
        epagis.tasks.repair(model, in_place=True, units="LPS", headloss="H-W")
    assert model.read_bytes() == before
