"""What is written means the same to EPANET and to us, and what cannot be written is named."""

import contextlib

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import epagis
from kit.inp_files import EVERYTHING, NETWORKS, SMALL, assert_same_model, epanet, epanet_view, saved, toolkit
from kit.stored_layers import read_quietly

SOME_FEATURES = ["units-lpm-pressure-bar", "rules-filltime-draintime", "trace-flow-reversal", "report-latin1-text"]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return epagis.read(saved(tmp_path_factory.mktemp("inp"), EVERYTHING))


@pytest.fixture
def network(original):
    return original.copy()


@pytest.fixture
def target(tmp_path):
    return tmp_path / "written.inp"


def written_and_read(network, target):
    epagis.write(network, target)
    return read_quietly(target)


def test_epanet_holds_the_same_model_and_so_do_we(original, target):
    back = written_and_read(original, target)
    assert epanet_view(target) == epanet_view(original.path)
    assert_same_model(back, original)
    first = target.read_bytes()
    epagis.write(back, target)
    assert target.read_bytes() == first


@pytest.mark.parametrize("name", SOME_FEATURES)
def test_other_models_come_back_the_same(name, target):
    network = read_quietly(NETWORKS / f"{name}.inp")
    assert_same_model(written_and_read(network, target), network)


@pytest.mark.slow
def test_a_geopackage_on_the_way_changes_nothing(original, tmp_path, target):
    epagis.write(original, tmp_path / "direct.inp")
    epagis.write(written_and_read(original, tmp_path / "model.gpkg"), target)
    assert target.read_text(encoding="utf-8") == (tmp_path / "direct.inp").read_text(encoding="utf-8")


def test_numbers_keep_every_digit(network, target):
    chance = np.random.default_rng(0)
    network.pipes["length"] = chance.random(9) * 10.0 ** np.arange(-12, 15, 3)
    network.patterns["multiplier"] = chance.random(len(network.patterns))
    network.options.accuracy = network.valves.loc[0, "setting"] = 0.1 + 0.2
    assert_same_model(written_and_read(network, target), network)


def test_the_time_of_a_control_is_the_same_second_to_epanet(tmp_path, target):
    times = ["1:05", "1.0833", "65 MIN", "3900 SEC", "0:00:07", "100.123456"]
    source = saved(tmp_path, SMALL + "[CONTROLS]\n" + "\n".join(f"LINK P2 CLOSED AT TIME {time}" for time in times))
    epagis.write(epagis.read(source), target)
    with epanet(source) as before, epanet(target) as after:
        for control in range(1, len(times) + 1):
            assert toolkit.getcontrol(after, control) == toolkit.getcontrol(before, control)


def test_epanet_2_2_opens_a_model_that_uses_nothing_newer(network, target):
    from wntr.epanet.toolkit import ENepanet

    network.pipes[["leak_area", "leak_expansion"]] = 0.0
    network.valves = network.valves[network.valves["type"] != "PCV"]
    network.controls, network.rules = network.controls[:-1], network.rules[:-1]
    network.options.backflow_allowed = True
    epagis.write(network, target)
    older = ENepanet(version=2.2)
    with contextlib.chdir(target.parent):  # for its scratch files
        older.ENopen(target.name, "older.rpt", "older.out")
        counts = [older.ENgetcount(what) for what in (toolkit.NODECOUNT, toolkit.LINKCOUNT, toolkit.RULECOUNT)]
        older.ENclose()
    assert counts == [12, 18, 1]


@pytest.mark.parametrize("crs", ["EPSG:32633", "+proj=tmerc +lon_0=14.2 +x_0=123456 +ellps=bessel +units=us-ft"])
def test_the_crs_rides_along_and_epanet_ignores_it(original, target, crs):
    network = epagis.read(original.path, crs=crs)
    assert written_and_read(network, target).crs == network.crs
    assert epanet_view(target) == epanet_view(original.path)
    with pytest.raises(epagis.DataError, match="To reproject it"):
        epagis.read(target, crs="EPSG:4326")


def test_the_users_columns_ride_along_and_epanet_ignores_them(network, original, target):
    network.pipes = network.pipes.assign(
        material=pd.Series(["PVC", None, 'a "b";\n[PIPES]', *"ÄÖÜßéè"], dtype=network.pipes["dc_id"].dtype),
        laid=np.arange(1990, 1999),
        breaks=pd.array([1, None, *range(7)], "Int64"),
        depth=np.linspace(1, 2, 9) / 3,
        lined=np.arange(9) > 4,
        checked=pd.date_range("2020-01-01", periods=9),
    )
    assert_same_model(written_and_read(network, target), network)
    assert epanet_view(target) == epanet_view(original.path)


def test_a_shut_off_valve_is_a_pipe_to_epanet_and_a_valve_again_to_us(network, target):
    network.valves.loc[2, ["type", "setting", "status"]] = ["SOV", np.nan, "CLOSED"]
    back = written_and_read(network, target)
    assert back.valves.set_index("dc_id").loc["V3", ["type", "status"]].tolist() == ["SOV", "CLOSED"]
    assert len(back.pipes) == 9
    assert "V3 J2 J8 1.0000 80.0000 140.0000 0.0000 CLOSED" in epanet_view(target)["PIPES"]


def test_a_line_drawn_backward_has_its_vertices_from_its_start_node(network, original, target):
    plain = network.pipes["status"] != "CV"  # reversing a check valve would turn it round
    network.pipes.loc[plain, "geometry"] = network.pipes.geometry[plain].reverse()
    assert_same_model(written_and_read(network, target), original)


def test_ids_with_spaces_reach_epanet_whole(tmp_path, target):
    network = epagis.read(saved(tmp_path, SMALL))
    long = "High Street at the old mill 12"
    network.junctions.loc[1, "dc_id"] = network.pipes.loc[1, "node2"] = network.pipes.loc[1, "dc_id"] = long
    network.pipes.loc[1, "description"] = "1 2 3 OPEN"
    network.controls = [epagis.Control(epagis.Action(long, "CLOSED"), "ABOVE", 70, long)]
    assert_same_model(written_and_read(network, target), network)
    with epanet(target) as project:
        assert (toolkit.getnodeid(project, 2), toolkit.getlinkid(project, 2)) == (long, long)
        assert toolkit.getcontrol(project, 1)[-2:] == [2, pytest.approx(70)]


@pytest.mark.filterwarnings("ignore:Inferred from your edits")
def test_every_unfit_id_is_named_and_nothing_is_written(network, target):
    unfit = ["x" * 32, "Ж" * 16, "a;b", "[north]", '"q', "two\nlines", "P9"]
    network.pipes.loc[:6, "dc_id"] = unfit
    network.patterns["dc_id"] = network.patterns["dc_id"].replace("RUN", "RUN 2")
    target.write_text("as it was")
    with pytest.raises(epagis.DataError) as caught:
        epagis.write(network, target)
    for name in [*unfit, "RUN 2"]:
        assert any(repr(name) in fault for fault in caught.value.faults), name
    assert target.read_text() == "as it was"


@pytest.mark.filterwarnings("ignore:Inferred from your edits")
def test_accented_ids_that_fit_only_in_a_code_page_are_written_in_it(network, target):
    network.pipes.loc[7, "dc_id"] = "é" * 31
    with pytest.warns(epagis.EpagisWarning, match="Windows-1252"):
        assert written_and_read(network, target).pipes["dc_id"][7] == "é" * 31
    assert len(epanet_view(target)["PIPES"]) == 9


def test_values_with_no_form_are_named(network, target):
    network.pipes.loc[0, "diameter"], network.pipes.loc[1, "length"] = np.nan, np.inf
    network.options.chemical_name, network.options.headloss = "Cl\n[END]", "Manning"
    network.report.nodes = ["a;b"]
    with pytest.raises(epagis.DataError) as caught:
        epagis.write(network, target)
    for phrase in ("diameter is blank in 'P1'", "infinite in 'P2'", "chemical_name", "'Manning'", "report.nodes"):
        assert phrase in str(caught.value)


def test_text_stays_text(network, original, target):
    network.title = "[PIPES]\nP0 J1 J2\n  [END]"
    network.pipes.loc[0, "description"] = "one\n[JUNCTIONS]\nJ0 1"
    network.pipes.loc[1, "description"] = "long " * 400 + "J1 J2"
    network.pipes.loc[2, "tag"] = "a;b"
    network.labels.loc[0, "text"] = 'The "old" mill; closed'
    network.curves.loc[0, "description"] = "two\nlines"
    with pytest.warns(epagis.EpagisWarning, match="the description of 'HC' was shortened or put on one line"):
        back = written_and_read(network, target)
    pd.testing.assert_frame_equal(back.pipes, network.pipes)
    assert back.title == "[PIPES]\nP0 J1 J2\n[END]"
    assert back.labels["text"][0] == 'The "old" mill; closed'
    seen, before = epanet_view(target), epanet_view(original.path)
    assert [len(seen[name]) for name in ("JUNCTIONS", "PIPES")] == [len(before["JUNCTIONS"]), len(before["PIPES"])]


def test_an_edited_comment_outranks_the_whole_text_that_rides_along(network, target):
    network.pipes.loc[:1, "description"] = ["first\nsecond", "third\nfourth"]
    epagis.write(network, target)
    target.write_text(target.read_text().replace(";first second", ";Relined"))
    assert epagis.read(target).pipes["description"][:2].tolist() == ["Relined", "third\nfourth"]


def test_what_the_file_has_no_place_for_is_named(network, target):
    network.other_layers["hydrants"] = gpd.GeoDataFrame(geometry=[shapely.Point(0, 0)])
    network.junctions["result_pressure"] = 30.0
    with pytest.warns(epagis.EpagisWarning, match="no place for the layer 'hydrants', the result columns"):
        epagis.write(network, target)
