"""The units of a model, for the labels of dialogs. The ArcGIS toolbox holds a copy of this file."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

UNIT_SETTINGS = ("units", "pressure_units", "headloss")


def unit_labels(settings: Mapping[str, Any], known: Mapping[str, Any]) -> dict[str, str]:
    """The model's unit for each quantity, from its `UNIT_SETTINGS`. It is empty if they name no flow units."""
    flow, pressure, headloss = (str(settings.get(name) or "").strip().upper() for name in UNIT_SETTINGS)
    labels = dict(known["units"].get(flow, {}))
    if labels and pressure:
        labels["pressure"] = known["pressure_units"].get(pressure, "")
    if headloss != "D-W":
        labels.pop("roughness", None)
    return labels


def unit_settings_of_inp(path: str) -> dict[str, str]:
    """The `UNIT_SETTINGS` of an INP file; none if it cannot be read."""
    try:
        text = Path(path).read_bytes().replace(b"\0", b"")  # as UTF-16 has
    except OSError:
        return {}
    sections = b"".join(re.findall(rb"(?i)\[OPTIONS\]([^\[]*)", text)).decode("latin-1")
    stated = re.findall(r"(?im)^[ \t]*(units|pressure|headloss)[ \t]+(?!exponent)([^\s;]+)", sections)
    return {"units": "GPM"} | {name.lower().replace("pressure", "pressure_units"): value for name, value in stated}
