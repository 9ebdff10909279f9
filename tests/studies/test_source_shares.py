"""Each source's share of the water, against EPANET's traces and a balance by hand."""

import pytest

import epagis
from epagis.studies.sources.answer import source_shares
from kit.epanet_answers import epanet_answers
from kit.sketches import sketch


def test_one_run_gives_what_a_trace_of_each_source_gives_in_epanet(tmp_path):
    nodes = {"R1": (0, 0), "A": (300, 0), "B": (700, 0), "R2": (1500, 0), "C": (700, 300), "T": (700, 900)}
    net = sketch(nodes, ["R1-A", "A-B", "R2-B", "B-C", "A-C", "C-T"])
    net.junctions["demand"] = [10.0, 25.0, 40.0]
    net.tanks["elevation"] = 55.0
    net.times = epagis.Times(duration="30:00")
    expected = {}
    for name in ("R1", "R2"):
        net.options.quality, net.options.trace_node = "TRACE", name
        epagis.write(net, tmp_path / "trace.inp")
        expected[name] = epanet_answers(tmp_path / "trace.inp", tmp_path)
    net.options.quality, net.tanks["initial_quality"] = "CHEMICAL", 50.0  # the model's own analysis plays no part
    mean, early = source_shares(net), source_shares(net, at="2:00")
    for name, answers in expected.items():
        for layer, table in (("junction_shares", answers.nodes), ("pipe_shares", answers.links)):
            for answer, values in ((mean, table["quality"].iloc[7:].mean()), (early, table["quality"].iloc[2])):
                found = answer.layers[layer].set_index("dc_id")[f"from_{name}"]
                assert found.to_dict() == pytest.approx(values[found.index].to_dict(), abs=0.02)
    assert mean.layers["junction_shares"]["source"].tolist() == ["R1", "R2", "R1"]


def test_an_inflow_has_its_own_share_and_a_slow_end_has_a_caution():
    net = sketch({"R": (0, 0), "A": (100, 0), "B": (200, 0), "C": (900, 0)}, ["R-A", "A-B", "B-C"])
    net.junctions["demand"] = [-1.0, 3.999, 0.001]
    answer = source_shares(net, ())
    shares = answer.layers["junction_shares"].set_index("dc_id")
    assert shares.loc["B", ["from_R", "from_A", "stored"]].tolist() == pytest.approx([75, 25, 0], abs=0.02)
    assert answer.cautions[["code", "dc_id"]].to_numpy().tolist() == [["run-too-short", "C"]]
    assert answer.figures["shares"] == pytest.approx({"R": 75, "A": 25}, abs=0.05)
    with pytest.raises(epagis.DataError, match="no node 'X'"):
        source_shares(net, ["X"])
