"""What reading stored layers tells of, beyond the edits that it follows."""

import sqlite3
from contextlib import closing

import pandas as pd
import pytest

import epagis
from kit.sketches import sketch


@pytest.fixture
def net():
    net = sketch({"R": (0, 0), "A": (100, 0), "B": (200, 0)}, ["R-A", "A-B"])
    net.patterns = pd.DataFrame({"dc_id": ["day", "night"] * 2, "multiplier": [0.5, 1.5, 1.5, 0.5]})
    net.options.pattern = "day"
    return net


def edited(net, folder, change):
    epagis.write(net, path := folder / "m.gpkg")
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(f"UPDATE patterns SET {change}")
    return path


@pytest.mark.parametrize(
    "change, told",
    [
        ("dc_id = 'homes' WHERE dc_id = 'day'", "default pattern 'day' was renamed"),
        ("dc_id = CASE dc_id WHEN 'day' THEN 'night' ELSE 'day' END", "patterns have swapped names"),
    ],
)
def test_a_rename_that_changes_the_demands_is_told(net, tmp_path, change, told):
    with pytest.warns(epagis.EpagisWarning, match=told):
        epagis.read(edited(net, tmp_path, change))


def test_new_multipliers_are_no_rename(net, tmp_path):
    assert epagis.read(edited(net, tmp_path, "multiplier = 2 WHERE multiplier = 1.5")).notes == []


def test_a_line_that_missed_its_node_when_it_was_written_is_still_told_of(net, tmp_path):
    pipes = net.pipes.assign(node1="R")
    astray = epagis.Network(options=net.options, junctions=net.junctions, reservoirs=net.reservoirs, pipes=pipes)
    epagis.write(astray, tmp_path / "m.gpkg")
    with pytest.warns(epagis.EpagisWarning, match="'A-B' are not drawn from their node1"):
        epagis.read(tmp_path / "m.gpkg")
