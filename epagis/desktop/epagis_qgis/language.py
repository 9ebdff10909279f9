"""The plugin's own words in the language of QGIS. What has no translation stays in English."""

from __future__ import annotations

import json
from functools import cache
from pathlib import Path

from qgis.core import QgsApplication

_CATALOGUES = Path(__file__).with_name("languages")


@cache
def _catalogue() -> dict[str, str]:
    file = _CATALOGUES / f"{QgsApplication.locale()[:2]}.json"
    return json.loads(file.read_text(encoding="utf-8")) if file.is_file() else {}


def tr(english: str, **values: object) -> str:
    """The `values` fill the places in braces. They are never translated, so a user's text stays as it is."""
    text = _catalogue().get(english) or english
    return text.format(**values) if values else text
