from datetime import date

import pandas as pd
import pytest

import epagis
from epagis.cli import main
from epagis.model.validation import find_faults
from kit.sketches import lines, points, sketch
from kit.stored_layers import METRIC, read_quietly, store, village


def ids(frame):
    return frame["dc_id"].tolist()


def dates(*days):
    return pd.to_datetime(list(days))


@pytest.fixture(scope="module")
def growing(tmp_path_factory):
    """D is relaid as D2 in 2010, the valve is fitted in 2000, and junction 3 and its pipe E are planned for 2030."""
    layers = village()
    more = lines({"D2": [(240, 30), (290, 40), (340, 30)], "E": [(340, 30), (400, 30)]}, DIAMETER=99, ROUGHNESS=140.0)
    layers["pipes"] = pd.concat([layers["pipes"], more.rename(columns={"dc_id": "DC_ID"})]).assign(
        INSTALLATI=dates(None, "1980-01-01", "1980-01-01", "1980-01-01", "2010-06-01", "2030-01-01").date,
        ABANDON_DA=dates("1899-12-30", None, None, "2010-06-01", None, None).date,
    )
    layers["junctions"] = points(
        {"1": (200, 0), "2": (340, 30), "3": (400, 30)},
        ELEVATION=2.0,
        DEMAND=1.0,
        INSTALLATI=[None, "1975", "1.1.2030"],
    )
    layers["valves"]["INSTALLATI"] = "2000-01-01"
    layers["controls"] = pd.DataFrame({"CONTROL": ["LINK E CLOSED AT TIME 1", "LINK A OPEN AT TIME 1"]})
    return store(layers, tmp_path_factory.mktemp("growing") / "v.gpkg")


@pytest.mark.parametrize(
    "day, pipes, valves, controls, demand",
    [
        ("1990-01-01", "A B C D", [], 1, 2),
        ("2010-05-31", "A B C D", ["V"], 1, 2),
        (date(2010, 6, 1), "A B C D2", ["V"], 1, 2),
        ("2030-01-01", "A B C D2 E", ["V"], 2, 3),
    ],
)
def test_the_network_as_of_a_date(growing, day, pipes, valves, controls, demand):
    network = read_quietly(growing, as_of=day, **METRIC)
    assert (ids(network.pipes), ids(network.valves), len(network.controls)) == (pipes.split(), valves, controls)
    assert epagis.simulate(network).links["flow"]["A"].iloc[0] == pytest.approx(demand, abs=1e-3)


def test_dates_alone_remove_nothing(growing):
    assert len(read_quietly(growing, **METRIC).pipes) == 6


def test_a_point_whose_pipe_is_not_yet_laid_is_a_dead_end(tmp_path):
    layers = village()
    layers["pipes"]["INSTALLATI"] = [None, None, None, "2030-01-01"]
    layers["controls"] = pd.DataFrame({"CONTROL": ["LINK V OPEN AT TIME 1"]})
    network = read_quietly(store(layers, tmp_path / "v"), as_of="2020-01-01", **METRIC)
    assert (ids(network.valves), find_faults(network)) == ([], [])
    assert "junctions '2' were left out with their demand" in network.notes[0]


@pytest.mark.parametrize("day, words", [("01/02/2024", "day or the month"), ("soon", "no date"), ("1/2/03", "no date")])
def test_a_doubtful_date_is_refused(growing, day, words):
    with pytest.raises(epagis.DataError, match=words):
        epagis.read(growing, as_of=day, **METRIC)


def zoned(codes):
    """R feeds A and B in zone 1, and C in zone 3. `codes` are for zone 1, zone 3, and both."""
    one, three, both = codes
    network = sketch({"R": (0, 0), "A": (9, 0), "B": (20, 0), "C": (0, 9)}, ["R-A", "A-B", "R-C", "B-C CLOSED"])
    network.reservoirs["bitcode_zone"] = both
    network.junctions["bitcode_zone"] = [one, one, three]
    network.pipes["bitcode_zone"] = [one, one, three, both]
    network.rules = [
        epagis.Rule("r", (epagis.Premise("NODE", "C", "PRESSURE", "<", 5),), (epagis.Action("R-A", "OPEN"),))
    ]
    return network


@pytest.mark.parametrize(
    "codes, name",
    [((1, 4, 5), "z.inp"), ((1.0, 4.0, 5.0), "z"), (("1", "001", "101"), "z"), (("1", "4", "5"), "z.inp")],
)
def test_one_zone_by_its_bit(tmp_path, codes, name):
    epagis.write(zoned(codes), tmp_path / name)
    first, third = (read_quietly(tmp_path / name, zone=zone) for zone in (1, 3))
    assert (ids(first.junctions), ids(first.pipes), first.rules) == (["A", "B"], ["R-A", "A-B"], [])
    assert (ids(third.junctions), ids(third.pipes), ids(third.reservoirs)) == (["C"], ["R-C"], ["R"])
    assert any("'B-C' were left out with a node" in note for note in first.notes)


def test_a_layer_with_no_zones_follows_the_others(tmp_path):
    network = zoned((1, 4, 5))
    network.pipes["bitcode_zone"] = 0
    epagis.write(network, tmp_path / "z.gpkg")
    assert ids(read_quietly(tmp_path / "z.gpkg", zone=3).pipes) == ["R-C"]


def test_hydrants_go_by_their_own_dates_and_zones(tmp_path):
    network = zoned((1, 4, 5))
    network.other_layers["hydrants"] = points(
        {"a": (1, 0), "b": (2, 0), "c": (0, 1)}, BITCODEZON=[1, 1, 4], INSTALLATI=["1990", "2040", None]
    )
    epagis.write(network, tmp_path / "z.gpkg")
    assert ids(read_quietly(tmp_path / "z.gpkg", zone=1, as_of="2020-01-01").other_layers["hydrants"]) == ["a"]


@pytest.mark.slow
def test_the_flags(tmp_path, capsys):
    epagis.write(zoned((1, 4, 5)), source := tmp_path / "z.gpkg")
    assert main(["convert", str(source), str(tmp_path / "a.inp"), "--zone", "3", "--as-of", "2020-01-01"]) == 0
    assert ids(epagis.read(tmp_path / "a.inp").pipes) == ["R-C"]
    assert main(["convert", str(source), str(tmp_path / "b.inp"), "--zone", "2"]) == 1
    assert "No pipe, pump or valve is in zone 2" in capsys.readouterr().err
