"""What several tasks refuse alike, before they read anything."""

import pytest

import epagis
from epagis.errors import UsageError


@pytest.fixture
def files(tmp_path):
    (model := tmp_path / "model.gpkg").touch()
    (table := tmp_path / "table.csv").touch()
    return model, table


@pytest.mark.parametrize("part", [{"zone": 1}, {"as_of": "2020"}])
def test_a_part_of_a_model_is_not_kept_as_a_scenario(files, part):
    with pytest.raises(UsageError, match="only a part of the model is fitted"):
        epagis.tasks.calibrate(*files, roughness=["tag"], save_as="new", **part)
    with pytest.raises(UsageError, match="only a part of the model is sized"):
        epagis.tasks.size(*files, save_as="new", **part)
    with pytest.raises(UsageError, match="only a part of the model is studied"):
        epagis.tasks.pressure(files[0], save_as="new", **part)


@pytest.mark.parametrize("task", ["calibrate", "leaks"])
def test_the_charts_must_be_named_as_a_page(files, tmp_path, task):
    with pytest.raises(UsageError, match=r"End `page` in \.html"):
        getattr(epagis.tasks, task)(*files, page=tmp_path / "charts.txt")
