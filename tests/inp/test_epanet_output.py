"""EPANET's binary output as Results, against what its toolkit says during the run."""

import contextlib
import random

import numpy as np
import pandas as pd
import pytest

import epagis
from epagis.formats import epanet_output as reader
from epagis.simulation.results import result_units
from kit.inp_files import EVERYTHING, SMALL, epanet, epanet_output, saved, toolkit
from kit.stored_layers import read_quietly

NODE_VALUES = {"demand": toolkit.DEMAND, "head": toolkit.HEAD, "pressure": toolkit.PRESSURE}
LINK_VALUES = {"flow": toolkit.FLOW, "velocity": toolkit.VELOCITY, "headloss": toolkit.HEADLOSS}


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    return epanet_output(saved(tmp_path_factory.mktemp("inp"), EVERYTHING))


def test_values_are_those_of_the_toolkit(tmp_path, output):
    results, compared = epagis.read_results(output), []
    with epanet(saved(tmp_path, EVERYTHING)) as project:
        toolkit.openH(project)
        toolkit.initH(project, 0)
        while True:
            if (time := pd.Timedelta(seconds=toolkit.runH(project))) in results.times:
                compared.append(time.seconds / 3600)
                for tables, codes, value, index in (
                    (results.nodes, NODE_VALUES, toolkit.getnodevalue, toolkit.getnodeindex),
                    (results.links, LINK_VALUES, toolkit.getlinkvalue, toolkit.getlinkindex),
                ):
                    for name, code in codes.items():
                        row = tables[name].loc[time].drop(["PU1", "PU2", "PU3"] * (name == "velocity"))
                        wanted = [value(project, index(project, dc_id), code) for dc_id in row.index]
                        np.testing.assert_allclose(row, wanted, rtol=1e-4, atol=1e-4, err_msg=name)
            if not toolkit.nextH(project):
                break
    assert compared == [2, 4, 6, 8]
    assert results.links["status"].iloc[0][["P1", "V1", "V7"]].tolist() == [3, 4, 2]
    assert results.links["setting"].iloc[0][["P1", "V1"]].tolist() == pytest.approx([115, 30])
    assert results.nodes["quality"]["R1"].tolist() == pytest.approx([0.9] * 4)


def test_they_attach_to_the_layers(output):
    results = epagis.read_results(output)
    attached = results.attach(epagis.read(output.with_suffix(".inp")), at="4:00")
    pressures = results.nodes["pressure"]["J2"]
    assert attached.junctions["result_pressure"][1] == pytest.approx(pressures["4h"])
    assert attached.junctions["result_pressure_min"][1] == pytest.approx(pressures.min())
    assert attached.pumps["result_utilization"][0] == 100


def test_a_model_in_other_units_refuses_them(tmp_path, output):
    results, network = epagis.read_results(output), epagis.read(output.with_suffix(".inp"))
    network.options.pressure_units = "BAR"
    with pytest.raises(epagis.DataError, match="results are in LPS and METERS"):
        results.attach(network)
    with pytest.raises(epagis.DataError, match="other units"):
        epagis.write_report(network, results, tmp_path / "model.rpt")


def test_a_statistic_is_one_row(tmp_path, output):
    path = saved(tmp_path, EVERYTHING.replace("STATISTIC           NONE", "STATISTIC MAXIMUM"))
    results = epagis.read_results(epanet_output(path))
    np.testing.assert_allclose(results.nodes["head"].iloc[0], epagis.read_results(output).nodes["head"].max())
    assert results.attach(epagis.read(path)).result_time == "MAXIMUM"


def test_a_node_that_is_cut_off_has_empty_columns_and_the_warning_is_kept(tmp_path):
    path = saved(tmp_path, SMALL + "[STATUS]\nP2 CLOSED")
    results = epagis.read_results(epanet_output(path))
    assert results.attach(epagis.read(path)).junctions["result_pressure"].isna().tolist() == [False, True]
    assert "negative pressure" in results.warnings["message"][0]


@pytest.mark.parametrize(
    ("name", "saved_as", "named"), [("Jé", "utf-8", None), ("Jé", "cp1252", None), ("Уз", "cp1251", "cp1251")]
)
def test_ids_match_those_of_the_model(tmp_path, name, saved_as, named):
    path = saved(tmp_path, SMALL.replace("J2", name).encode(saved_as))
    results = epagis.read_results(epanet_output(path), encoding=named)
    junctions = results.attach(read_quietly(path, encoding=named)).junctions.set_index("dc_id")
    assert junctions["result_demand"][name] == pytest.approx(2)


@pytest.mark.parametrize("version", [2.0, 2.2])
def test_the_output_of_older_versions(tmp_path, version):
    from wntr.epanet.toolkit import ENepanet

    path = saved(tmp_path, SMALL + "[TIMES]\nDURATION 2")
    with contextlib.chdir(tmp_path):  # for its scratch files
        program = ENepanet(version=version)
        program.ENopen(path.name, "older.rpt", "older.out")
        program.ENsolveH()
        program.ENsolveQ()
        program.ENclose()
    older, newer = epagis.read_results(tmp_path / "older.out"), epagis.read_results(epanet_output(path))
    assert result_units(older) == ("LPS", "METERS")
    pd.testing.assert_frame_equal(older.nodes["pressure"], newer.nodes["pressure"])


def test_a_large_file_is_mapped(output, monkeypatch):
    flows = epagis.read_results(output).links["flow"]
    monkeypatch.setattr(reader, "_LARGEST_IN_MEMORY", 0)
    pd.testing.assert_frame_equal(epagis.read_results(output).links["flow"], flows)


@pytest.mark.parametrize(
    ("size", "message"), [(0, "not EPANET's"), (7, "not EPANET's"), (500, "cut short"), (-28, "cut short")]
)
def test_a_file_that_is_cut_short_is_refused(tmp_path, output, size, message):
    with pytest.raises(epagis.DataError, match=message):
        epagis.read_results(saved(tmp_path, output.read_bytes()[:size], "short.out"))


def test_other_files_are_refused(tmp_path, output):
    with epanet(saved(tmp_path, SMALL)) as project:
        toolkit.solveH(project)
        toolkit.savehydfile(project, str(tmp_path / "run.hyd"))
    for path, message in ((tmp_path / "run.hyd", "hydraulics file"), (output.with_suffix(".rpt"), "not EPANET's")):
        with pytest.raises(epagis.DataError, match=message):
            epagis.read_results(path)


def test_a_damaged_file_gives_results_or_a_clear_error(tmp_path, output):
    words, chance, refused = np.fromfile(output, "<i4"), random.Random(0), 0
    for place in [*range(15), *range(221, 600, 5), -3, -2, -1]:
        damaged = words.copy()
        damaged[place] = chance.choice([-1, 0, 99, 2**31 - 1])
        try:
            results = epagis.read_results(saved(tmp_path, damaged.tobytes(), "damaged.out"))
        except epagis.DataError:
            refused += 1
        else:
            assert (results.links["headloss"].shape, len(results.energy)) == ((4, 19), 3)
    assert refused > 10
