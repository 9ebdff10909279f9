"""A translation has the places for values that its English has. A text with no translation stays in English."""

import json
from pathlib import Path
from string import Formatter

import pytest

import epagis.desktop

PLUGIN = Path(epagis.desktop.__file__).with_name("epagis_qgis")
LANGUAGES = ["ar", "de", "es", "fr", "it", "nl", "pl", "pt"]


def places(text):
    return sorted(name for _, name, _, _ in Formatter().parse(text) if name)


@pytest.mark.parametrize("language", LANGUAGES)
def test_a_catalogue_keeps_the_places(language):
    catalogue = json.loads((PLUGIN / "languages" / f"{language}.json").read_text("utf-8"))
    assert catalogue
    assert [text for text, translated in catalogue.items() if places(text) != places(translated)] == []
