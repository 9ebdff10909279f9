"""The plugin's child reuses layers that it has read. It must never miss an edit."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pyogrio
import pytest

import epagis
from epagis.formats.stores.geopackage import recent_layers
from epagis.tasks.commands.dock_undo import read_ahead


@pytest.fixture
def model(tmp_path):
    epagis.tasks.convert(Path(__file__).with_name("village.inp"), path := tmp_path / "village.gpkg", crs="EPSG:32633")
    read_ahead(path)
    yield path
    recent_layers.remember(tmp_path)


def execute(model, statement):
    with closing(sqlite3.connect(model)) as database, database:
        database.execute(statement)


def test_only_the_edited_table_is_read_again(model, monkeypatch):
    patterns = epagis.read(model).patterns
    patterns.loc[0, "multiplier"] = 9  # what a caller does to its copy is not remembered
    execute(model, "UPDATE curves SET dc_y = 55")
    opened, read_arrow = [], pyogrio.read_arrow
    monkeypatch.setattr(pyogrio, "read_arrow", lambda *a, **k: opened.append(k["layer"]) or read_arrow(*a, **k))
    network = epagis.read(model)
    assert opened == ["curves"]
    assert network.curves["dc_y"].tolist() == [55]
    assert network.patterns["multiplier"].tolist() == [0.4, 1.0, 1.3, 0.7]


@pytest.mark.slow
def test_a_renamed_field_and_a_deleted_row_are_seen(model):
    execute(model, "ALTER TABLE curves RENAME COLUMN description TO remark")
    execute(model, "DELETE FROM patterns WHERE multiplier = 1.3")
    network = epagis.read(model)
    assert "remark" in network.curves
    assert network.patterns["multiplier"].tolist() == [0.4, 1.0, 0.7]


@pytest.mark.slow
def test_a_layer_that_is_added_or_dropped_is_seen(model):
    assert "hydrants" not in epagis.read(model).other_layers
    pyogrio.write_dataframe(epagis.read(model).junctions[["dc_id", "geometry"]], model, layer="hydrants")
    assert "hydrants" in epagis.read(model).other_layers
    for table in ("gpkg_geometry_columns", "gpkg_contents"):
        execute(model, f"DELETE FROM {table} WHERE table_name = 'hydrants'")
    execute(model, "DROP TABLE hydrants")
    assert "hydrants" not in epagis.read(model).other_layers
