"""A table that a model once had, and that is gone, is warned of."""

import warnings

import pandas as pd
import pytest

import epagis
from kit.sketches import points
from kit.stores import hamlet, in_sqlite

pytestmark = pytest.mark.slow


def supplied():
    return hamlet(
        demands=pd.DataFrame({"dc_id": ["J1"], "demand": [20.0]}),
        other_layers={"isolation_valves": points({"V": (50, 0)})},
    )


def drop(file, table):
    forget = "".join(
        f"DELETE FROM gpkg_{each} WHERE table_name = '{table}';" for each in ("contents", "geometry_columns")
    )
    in_sqlite(file, f"DROP TABLE {table}; {forget}")


def missing(place):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        epagis.read(place)
    return [str(each.message) for each in said if "once had" in str(each.message)]


@pytest.mark.parametrize("table", ["demands", "isolation_valves", "times", "junctions"])
@pytest.mark.parametrize("lists_its_tables", [True, False])
def test_a_missing_table_is_named(tmp_path, table, lists_its_tables):
    epagis.write(supplied(), file := tmp_path / "m.gpkg")
    if not lists_its_tables:
        in_sqlite(file, "ALTER TABLE epagis_model DROP COLUMN tables")
    assert missing(file) == []
    drop(file, table)
    (note,) = missing(file)
    assert f"the table '{table}'" in note and "Copy the table back" in note


def test_the_warning_outlasts_a_run_and_ends_when_the_model_is_written(tmp_path):
    epagis.write(supplied(), folder := tmp_path / "m")
    for name in ("demands", "rules"):  # the rules were empty
        (folder / f"{name}.dbf").unlink()
    with pytest.warns(epagis.EpagisWarning, match="each junction draws only its first demand"):
        epagis.tasks.run(folder, in_place=True)
        assert len(missing(folder)) == 1
        epagis.write(epagis.read(folder), folder)
    assert missing(folder) == []


def test_a_table_that_was_filled_in_a_gis_is_listed_by_the_next_run(tmp_path):
    epagis.write(hamlet(), file := tmp_path / "m.gpkg")
    in_sqlite(file, "INSERT INTO demands (dc_id, demand) VALUES ('J1', 5)")
    epagis.tasks.run(file, in_place=True)
    drop(file, "demands")
    assert len(missing(file)) == 1
