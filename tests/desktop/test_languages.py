"""Every word of the plugin is in every language, with the same places for values."""

import ast
import json
from pathlib import Path
from string import Formatter

import pytest

import epagis.desktop
from epagis.tasks.manifest import manifest

PLUGIN = Path(epagis.desktop.__file__).with_name("epagis_qgis")
LANGUAGES = ["ar", "de", "es", "fr", "it", "nl", "pl", "pt"]


def english():
    texts, known = set(), manifest()
    for file in PLUGIN.rglob("*.py"):
        for call in (node for node in ast.walk(ast.parse(file.read_text("utf-8"))) if isinstance(node, ast.Call)):
            place = {"tr": 0, "self.on_step": 1}.get(ast.unparse(call.func))
            if place is not None and isinstance(call.args[place], ast.Constant):
                texts.add(call.args[place].value)
    texts |= {task[part] for task in known["tasks"] for part in ("title", "group")}
    return texts | {setting[part] for setting in known["settings"] for part in ("label", "group")}


def places(text):
    return sorted(name for _, name, _, _ in Formatter().parse(text) if name)


@pytest.mark.parametrize("language", LANGUAGES)
def test_a_catalogue_is_complete_and_keeps_the_places(language):
    catalogue = json.loads((PLUGIN / "languages" / f"{language}.json").read_text("utf-8"))
    assert english() - catalogue.keys() == set()
    assert [text for text, translated in catalogue.items() if places(text) != places(translated)] == []
