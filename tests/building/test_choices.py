"""The Build dialog's boxes and tables reach the recipe, and the model that is built from it."""

import pytest

import epagis
from epagis.tasks.commands.dock_build import draft_layers
from kit.sketches import lines, points

pytestmark = pytest.mark.slow


def test_catalogue_keys_us_units_and_darcy_weisbach(tmp_path):
    drawn = {f"m{n}": [(100 * n, 0), (100 * n + 100, 0)] for n in range(4)}
    lines(drawn, diameter_code=[21, 22, 23, 24], material=["PVC", "CI"] * 2).to_file(tmp_path / "mains.gpkg")
    points({"R": (0, 9)}, head=[50.0]).to_file(tmp_path / "reservoirs.gpkg")
    points({"J": (400, 0)}, elevation=[10.0]).to_file(tmp_path / "junctions.gpkg")
    sources = [[name, str(tmp_path / f"{name}.gpkg"), None] for name in ("mains", "reservoirs", "junctions")]
    assert "Give each key its size in the tab Sizes." in " ".join(
        draft_layers(sources, tmp_path, {}, {}, {}, {}).data["report"]
    )

    tables = {
        "mains": {"diameter": {"21": "8", "22": "254 mm", "": "4"}, "roughness": {"CI": "0.85", "": "0.005"}},
        "reservoirs": {"units": {"head": "m"}},
    }
    settings, fields = {"units": "GPM", "headloss": "D-W", "tolerance": "2"}, {"reservoirs": {"reach": "20 m"}}
    draft = draft_layers(sources, tmp_path, {}, fields, settings, tables).data
    assert draft["settings"]["tolerance"] == "2 ft"
    assert any(count == 1 and "a short pipe was added" in words for count, words in draft["repairs"])
    (tmp_path / "recipe.toml").write_text(draft["text"], encoding="utf-8")
    network = epagis.build(tmp_path / "recipe.toml")
    assert network.pipes["diameter"][:4].tolist() == pytest.approx([8, 10, 4, 4])
    assert network.pipes["roughness"][:4].tolist() == pytest.approx([0.005, 0.85] * 2)
    assert network.reservoirs["head"][0] == pytest.approx(50 / 0.3048)
